"""The Isc, Voc, Pmp, Jsc and area that a file states, held against its points."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from tracer.physics.diode import Array
from tracer.storage.curves.units import Unit, find_unit

# Each key point's symbol, its dimension, and the base unit that `FileCurve.stated` holds it in.
STATED_POINTS = {
    "i_sc": ("Isc", "current", "A"),
    "j_sc": ("Jsc", "current_density", "A/cm²"),
    "v_oc": ("Voc", "voltage", "V"),
    "p_mp": ("Pmp", "power", "W"),
}
# An Isc or a Voc with no unit can be checked but for its prefix. Pmp may even be a density.
BARE = {"i_sc": "bare_i_sc", "v_oc": "bare_v_oc"}
CHECKED = (*STATED_POINTS, *BARE.values())
STATED = (*CHECKED, "area")
_SPELLINGS = {
    "i_sc": "isc|icc|ik|shortcircuitcurrent|kurzschlussstrom",
    "j_sc": "jsc|shortcircuitcurrentdensity",
    "v_oc": "[vu]oc|vco|opencircuitvoltage|leerlaufspannung",
    "p_mp": "pmax|pmpp?|max(imum)?power",
}
_AS_MEASURED = "(meas|measured|opc|raw)?"  # "Isc STC" and "nominal Isc" are not of the points

TOLERANCE = 0.05  # instruments smooth and extrapolate their key points, by a few percent at most
_FAR = 30.0  # a slip of the unit, not another irradiance or a nameplate value
_MOST_AMPS_PER_CM2 = 0.5  # over ten suns
_NEAR_AXIS = 0.1  # of the span: a point this close to 0 V gives Isc
_NEAR_OPEN = 0.1  # of Isc: a point this close to 0 A gives Voc
_DARK = 0.005  # of the largest current: with less at 0 V, the key points are noise
_FEWEST_POINTS = 5
_CURRENT_UNITS = ("A", "mA", "µA", "mA/cm2", "A/cm2", "A/m2")


@lru_cache(maxsize=1024)
def read_key_point(text: str) -> tuple[str, Unit | None] | None:
    """Which measured key point a name such as `V_oc [mV]` stands for, and its unit."""
    text = unicodedata.normalize("NFKC", text[:80]).strip("#:= ")
    parts = re.fullmatch(r"(.+?)(?:\s*[(\[]([^()\[\]]*)[)\]]|[/,_ ]+([mµμu]?[AVW](?:/\S+)?))", text)
    name, written = (parts[1], parts[2] or parts[3] or "") if parts else (text, "")
    unit = find_unit(written)
    if written and not unit:
        return None
    name = re.sub(r"[\W_]", "", name.lower())
    for key, spellings in _SPELLINGS.items():
        if re.fullmatch(f"{_AS_MEASURED}({spellings}){_AS_MEASURED}", name):
            return key, unit
    return None


def in_unit(key: str, unit: Unit | None) -> str | None:
    """The key point that `key` is when given in `unit`: an Isc in mA/cm² is a Jsc."""
    if unit is None:
        return BARE.get(key)
    if key == "i_sc" and unit.dimension == "current_density":
        return "j_sc"
    return key if unit.dimension == STATED_POINTS[key][1] else None


def rough_key_points(voltage: Array, current: Array) -> dict[str, float]:
    """Those of Isc, Voc and Pmp that the points reach, whichever signs they have."""
    known = np.isfinite(voltage + current)
    v, i = voltage[known], current[known]
    if len(v) < _FEWEST_POINTS:
        return {}
    nearest = np.abs(v).argmin()
    if abs(v[nearest]) > _NEAR_AXIS * np.ptp(v) or abs(i[nearest]) <= _DARK * np.abs(i).max():
        return {}
    i_sc, i = abs(float(i[nearest])), i * np.sign(i[nearest])
    if i[v.argmin()] < i[v.argmax()]:  # the voltage is reversed
        v = -v
    order = np.argsort(v, kind="stable")
    v, i = v[order], i[order]
    found = {"i_sc": i_sc}
    peak = int((v * i * (v > 0)).argmax())
    past = peak + int((i[peak:] <= 0).argmax())
    if past > peak:
        found["v_oc"] = float(np.interp(0, i[[past, past - 1]], v[[past, past - 1]]))
    elif i[-1] < _NEAR_OPEN * i_sc:
        found["v_oc"] = float(v[-1])
    # Between points that lie far apart, the maximum may be well above the highest of them.
    if 0 < peak < len(v) - 1 and v[peak + 1] - v[peak - 1] < 4 * TOLERANCE * v[peak]:
        found["p_mp"] = float(v[peak] * i[peak])
    return {key: value for key, value in found.items() if value > 0}


def agree(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=TOLERANCE)


def area_of(stated: Mapping[str, float]) -> float | None:
    """The area in cm², as stated or as Isc over Jsc."""
    if "area" in stated:
        return stated["area"]
    return stated["i_sc"] / stated["j_sc"] if {"i_sc", "j_sc"} <= stated.keys() else None


def voltage_unit(points: Mapping[str, float], stated: Mapping[str, float]) -> str | None:
    """The unit in which the `points`, as written, give the stated Voc."""
    if "v_oc" not in points or "v_oc" not in stated:
        return None
    return next((u for u in ("V", "mV") if agree(_base(points["v_oc"], u), stated["v_oc"])), None)


def current_unit(
    points: Mapping[str, float], stated: Mapping[str, float], is_density: bool
) -> str | None:
    """The unit in which the `points`, as written, come closest to the stated Isc, Jsc or Pmp."""
    area, misses = area_of(stated), {}
    for unit in _CURRENT_UNITS:
        dense = "/" in unit
        to_amps = area if dense else 1.0
        to_density = 1.0 if dense else area and 1 / area
        wanted = (
            ("i_sc", "i_sc", to_amps),
            ("j_sc", "i_sc", to_density),
            ("p_mp", "p_mp", to_amps),
        )
        for key, own, factor in wanted:
            if factor and key in stated and own in points and (dense or not is_density):
                value = _base(points[own], unit) * factor
                if agree(value, stated[key]):
                    misses[unit] = round(abs(value / stated[key] - 1), 6)
                break
    return min(misses, key=misses.__getitem__, default=None)


def exceeds_sunlight(current: Array, area: float) -> bool:
    return bool(np.mean(np.abs(current) > _MOST_AMPS_PER_CM2 * area) > 0.5)


def compare(
    voltage: Array, current: Array, stated: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    """For each key point that is both stated and reached: the stated value, and the points'."""
    if stated.keys() <= {"area"}:
        return {}
    points = rough_key_points(voltage, current)
    if "i_sc" in points and stated.get("area"):
        points["j_sc"] = points["i_sc"] / stated["area"]
    said = {key: abs(value) for key, value in stated.items() if value}
    for key, bare in BARE.items():
        if bare in said and key in points:
            thousands = round((math.log10(points[key]) - math.log10(said[bare])) / 3)
            said.setdefault(key, said[bare] * 1000.0**thousands)
    return {key: (said[key], points[key]) for key in points if key in said}


def as_written(key: str, value: float, stated: Mapping[str, float]) -> str:
    """A stated value from `compare`, without the prefix that was tried on one that has no unit."""
    written = value if stated.get(key) else abs(stated[BARE[key]])
    return f"{written:.4g} {STATED_POINTS[key][2] if written == value else '(no unit)'}"


def is_far(stated: float, found: float) -> bool:
    return not stated / _FAR < found < stated * _FAR


def _base(value: float, unit: str) -> float:
    return (find_unit(unit) or Unit("")).to_base(value)
