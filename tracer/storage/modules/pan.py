"""PVsyst's .PAN files, read as the keys of a module file.

The layout is `Key=value` lines in nested blocks. Keys that matter here occur once in a file, so
the nesting is ignored, and with it the indentation that editors and mail disturb.
"""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tracer.errors import InputError, UnavailableError
from tracer.physics import pvsyst
from tracer.physics.datasheet import NoSolution
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE
from tracer.physics.other_ratings import LOW_LIGHT
from tracer.storage.modules.keys import TypedKeys
from tracer.storage.text import decode
from tracer.storage.toml_file import MAX_BYTES, validate

# The module file's key for each of the file's, which messages name in its place.
_RATINGS = {"cells_in_series": "NCelS", "i_sc": "Isc", "v_oc": "Voc", "i_mp": "Imp", "v_mp": "Vmp"}
_OPTIONAL = {"p_mp": "PNom", "bypass_diodes": "NDiode", "bifaciality": "BifacialityFactor"}
_LAW = {"ideality": "Gamma", "resistance_series": "RSerie", "resistance_shunt": "RShunt"}
_MORE_LAW = {"dark_shunt": "Rp_0", "shunt_exponent": "Rp_Exp", "ideality_per_kelvin": "muGamma"}
_MORE_LAW |= {"recombination": "D2MuTau"}
PAN_NAMES = _RATINGS | _OPTIONAL | {f"pvsyst.{k}": name for k, name in (_LAW | _MORE_LAW).items()}
PAN_NAMES |= {"alpha_sc": "muISC", "beta_voc": "muVocSpec", "gamma_pmp": "muPmpReq"}
PAN_NAMES |= {"area": "Width and Height", "low_light_efficiency": "RelEffic200"}
PAN_NAMES |= {"angle_table": "IAMProfile"}

PAN_TECHNOLOGIES = {"mono-si": "mtSiMono", "multi-si": "mtSiPoly", "hjt": "mtHIT", "cdte": "mtCdTe"}
PAN_TECHNOLOGIES |= {"cigs": "mtCIS", "a-si-tandem": "mtuCSi_aSiH"}
_TECHNOLOGIES = {written.lower(): name for name, written in PAN_TECHNOLOGIES.items()}
OUR_SOURCE = "Written by tracer"  # the DataSource of a file whose parameters are our model
_DARK_SHUNT = 4.0  # times RShunt, where Rp_0 is missing: the usual figure in files
_BETA_GAP = 0.25  # muVocSpec lies within a fifth of the law's own β unless it is left over or wrong
_ASHRAE_ANGLES = (0, 20, 30, 40, 50, 55, 60, 65, 70, 75, 80, 85)  # °


def is_pan(path: Path) -> bool:
    """By its name, or else by its first line."""
    if path.suffix.lower() == ".pan":
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return decode(file.read(64)).lstrip().startswith("PVObject_")
    return False


def read_pan(path: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The keys of a module file that says the same, and warnings."""
    pan = _Pan(path)
    for key, stc in (("GRef", STC_IRRADIANCE), ("TRef", STC_TEMPERATURE)):
        if (value := pan.number(key)) not in (None, stc):
            raise InputError(f"{path}: {key}: the ratings are for {value:g}, not STC's {stc:g}.")
    data: dict[str, Any] = {key: pan.required(name) for key, name in _RATINGS.items()}
    data |= pan.numbers(_OPTIONAL)
    data["name"] = " ".join(filter(None, map(pan.text, ("Manufacturer", "Model"))))[:200] or None
    kind = pan.text("Technol").lower()
    data["technology"] = _TECHNOLOGIES.get(kind, "a-si" if "asi" in kind else None)
    data["alpha_sc"] = f"{pan.required('muISC'):.9f} mA/K"
    gamma = pan.number("muPmpReq")
    data["gamma_pmp"] = f"{gamma:.9f} %/K" if gamma else None
    data["area"] = (pan.number("Width") or 0) * (pan.number("Height") or 0) or None
    data["angle_table"] = pan.angle_table()
    if len(law := pan.numbers(_LAW)) == len(_LAW):
        usual = {"dark_shunt": _DARK_SHUNT * law["resistance_shunt"]}
        usual["band_gap"] = pvsyst.band_gap(data["technology"])
        data["pvsyst"] = law | usual | {k: v for k, v in pan.numbers(_MORE_LAW).items() if v}
        if pan.text("DataSource") == OUR_SOURCE:
            data |= {"method": "pvsyst", "name": pan.text("Model")[:200] or None}
    beta, low_light = _by_its_law(data, path)
    stated = pan.number("RelEffic200")
    data["low_light_efficiency"] = 100 + stated if stated else low_light
    data["beta_voc"], warnings = _beta(pan, beta, gamma)
    return {key: value for key, value in data.items() if value is not None}, warnings


def pan_name(key: str) -> str:
    """A dotted key of `read_pan`, as a .PAN file spells it."""
    return PAN_NAMES.get(key) or PAN_NAMES.get(key.partition(".")[0], key)


def _by_its_law(data: dict[str, Any], path: Path) -> tuple[float | None, float | None]:
    """β in mV/K and the low-light efficiency of the file's own model."""
    if "pvsyst" not in data:
        return None, None
    given = {key: value for key, value in data.items() if value is not None}
    d = validate(TypedKeys, given | {"beta_voc": "-0.3 %/K"}, path, name=pan_name).datasheet()
    try:
        stc = pvsyst.solve(d)
    except NoSolution:
        return None, None
    suns, temp_cell = np.array([1, 1, LOW_LIGHT / STC_IRRADIANCE]), np.array([25.0, 50.0, 25.0])
    with np.errstate(all="ignore"):
        _, v_oc, _, _, p_mp = pvsyst.translate(d, stc, suns, temp_cell).key_points()
    beta, low_light = 1000 * (v_oc[1] - v_oc[0]) / 25, 100 * p_mp[2] / p_mp[0] / suns[2]
    return (float(beta), round(float(low_light), 2)) if beta < 0 < low_light else (None, None)


def _beta(pan: "_Pan", of_law: float | None, gamma: float | None) -> tuple[str, tuple[str, ...]]:
    """PVsyst does not compute with muVocSpec, so files often leave it at 0, or wrong."""
    stated, origin = pan.number("muVocSpec") or 0.0, "from the file's own model"
    if of_law is None:  # then only a gross error shows
        from_gamma = 10 * (gamma or 0.0) * pan.required("Voc")
        if stated < 0 and not stated > from_gamma / 2:
            return f"{stated:.9f} mV/K", ()
        if not from_gamma:
            raise InputError(f"{pan.path}: muVocSpec: missing. Add β of Voc, in mV/K and negative.")
        of_law, origin = from_gamma, "as for the power"
    elif abs(stated / of_law - 1) <= _BETA_GAP:
        return f"{stated:.9f} mV/K", ()
    warning = (
        f"{pan.path}: muVocSpec: {stated:g} mV/K does not fit the rest of the file. "
        f"{of_law:.4g} mV/K is used, {origin}."
    )
    return f"{of_law:.9f} mV/K", (warning,) if stated else ()


class _Pan:
    """The values of a file, by their keys in any case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        self._points: list[str] = []
        in_profile = False
        for line in self._lines():
            key, _, value = (part.strip() for part in line.partition("="))
            key = key.lower()
            in_profile = key == "iamprofile" or (in_profile and not key.startswith("end of"))
            if in_profile and key.startswith("point_"):
                self._points.append(value)
            elif value:
                self._values.setdefault(key, value)

    def _lines(self) -> list[str]:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise UnavailableError(f"{self.path}: {error.strerror}. Check the path.") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{self.path}: over 1 MB, too large for a .PAN file. Check the path.")
        if not (text := decode(data)).strip():
            raise InputError(f"{self.path}: the file is empty. Copy it again.")
        if not re.search(r"PVObject_\s*=\s*pvModule", text, re.IGNORECASE):
            raise InputError(
                f"{self.path}: this is not a module in PVsyst's text format. If it is an old, "
                "binary .PAN file, save it again from a recent PVsyst."
            )
        if not re.search(r"End of PVObject\s+pvModule", text, re.IGNORECASE):
            raise InputError(f"{self.path}: the file is cut short. Copy it again.")
        return text.splitlines()

    def text(self, key: str) -> str:
        return self._values.get(key.lower(), "")

    def number(self, key: str) -> float | None:
        return self._parsed(key, text) if (text := self.text(key)) else None

    def numbers(self, names: dict[str, str]) -> dict[str, float]:
        values = {key: self.number(name) for key, name in names.items()}
        return {key: value for key, value in values.items() if value is not None}

    def required(self, key: str) -> float:
        if (value := self.number(key)) is None:
            raise InputError(f"{self.path}: {key}: missing. Add it, or save the file from PVsyst.")
        return value

    def angle_table(self) -> list[list[float]] | None:
        """The maker's profile, or ASHRAE's formula if the file chooses it. Defaults say nothing."""
        mode, b0 = self.text("IAMMode").lower(), self.number("B0_IAM")
        if mode == "ashrae" and b0:
            secants = ((angle, 1 / math.cos(math.radians(angle))) for angle in _ASHRAE_ANGLES)
            return [[angle, round(max(1 - b0 * (s - 1), 0.0), 4)] for angle, s in secants]
        if mode not in ("", "userprofile"):
            return None
        points = self._points[: int(self.number("NPtsEff") or len(self._points))]
        rows = [[self._parsed("IAMProfile", x) for x in point.split(",")] for point in points]
        return [row for row in rows if any(row)] or None  # unused points are written as zeros

    def _parsed(self, key: str, text: str) -> float:
        with suppress(ValueError):
            if abs(value := float(text.replace("−", "-").replace(",", "."))) < 1e12:
                return value
        raise InputError(f"{self.path}: {key}: {text!r:.40} is not a number. Correct the value.")
