"""Mistakes that people make when copying a datasheet, each named in its message."""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, ZERO_CELSIUS
from tracer.storage.modules.keys import KNOWN_TECHNOLOGIES, CommonKeys, Slope, TypedKeys
from tracer.storage.toml_file import suggest

LEAST_CELL_VOLTAGE = 0.42  # V at open circuit; the poorest commercial cells reach 0.5
_MOST_JUNCTION_VOLTAGE = 1.2  # V; GaAs and perovskites come closest
_MOST_AMPS = 50.0  # the largest modules give about 20
_EFFICIENCIES = (0.01, 0.4)  # from a see-through film to the best stacked cells
_PERCENT_AS_ABSOLUTE = "a percent typed as an absolute value"
_SILICON = ("mono-si", "multi-si", "hjt")

# Each coefficient's unit; then in %/K the range of real modules, and that of ordinary ones.
_UNIT = {"alpha_sc": "A", "beta_voc": "V", "gamma_pmp": "W"}
_REAL = {"alpha_sc": (-0.12, 0.25), "beta_voc": (-0.7, -0.05), "gamma_pmp": (-0.9, -0.03)}
_USUAL = {"alpha_sc": (0.01, 0.12), "beta_voc": (-0.5, -0.15), "gamma_pmp": (-0.6, -0.15)}


class Level(Enum):
    """How sure it is that a value is wrong."""

    IMPOSSIBLE = "always refused"
    UNLIKELY = "refused unless check_values = false"
    ODD = "a warning"


class Mistake(NamedTuple):
    """A key, and what is probably wrong with it."""

    level: Level
    key: str
    message: str


def find_mistakes(keys: CommonKeys) -> Iterator[Mistake]:
    """Causes come before their consequences, so the first refusal is the one to report."""
    if isinstance(keys, TypedKeys):
        coefficients = _swapped_coefficients, _coefficients
        unusual = coefficients if keys.extras().get("technology") == "perovskite" else ()
        for check in (_points, _cells, *coefficients, _power, _nmot_power, _area):
            strict = keys.check_values and check not in unusual  # a perovskite's γ can be positive
            yield from (s for s in check(keys) if strict or s.level is Level.IMPOSSIBLE)
    yield from _extras(keys)


def cells_per_string(cells: int, v_oc: float) -> int | None:
    """The cells in series, if `cells` looks like the count of several strings in parallel."""
    if v_oc / cells >= LEAST_CELL_VOLTAGE:
        return None
    counts = (cells // strings for strings in range(2, 9) if cells % strings == 0)
    return next((count for count in counts if 0.55 <= v_oc / count <= 0.85), None)


def _points(k: TypedKeys) -> Iterator[Mistake]:
    for key, peak, end_key, end in (
        ("v_mp", k.v_mp, "v_oc", k.v_oc),
        ("i_mp", k.i_mp, "i_sc", k.i_sc),
    ):
        if peak >= end:
            message = f"{peak:g} is not below {end_key}, {end:g}. Are the two swapped?"
            yield Mistake(Level.IMPOSSIBLE, key, message)
        elif peak <= end / 2:
            message = (
                f"{peak:g} is not above half of {end_key}, {end:g}, as it is on any diode curve. "
                "Check both, and their units."
            )
            yield Mistake(Level.IMPOSSIBLE, key, message)
    if k.i_sc > _MOST_AMPS:
        message = f"{k.i_sc:g} A is beyond any one module. Give A, not mA; for strings, parallel."
        yield Mistake(Level.UNLIKELY, "i_sc", message)
    if k.v_mp * k.i_mp > 0.92 * k.v_oc * k.i_sc:
        message = "v_mp·i_mp is over 92 % of v_oc·i_sc, beyond any cell. Take all four at STC."
        yield Mistake(Level.UNLIKELY, "v_mp", message)


def _cells(k: TypedKeys) -> Iterator[Mistake]:
    cells, volts = k.cells_in_series, k.v_oc / k.cells_in_series
    technology = k.extras().get("technology")
    found = f"{cells} cells would give {volts:.2f} V each"
    if count := cells_per_string(cells, k.v_oc):
        kind = "half-cut" if cells == 2 * count else "cut or shingled"
        message = f"{found}. A {kind} module has strings in parallel: count one, probably {count}."
        yield Mistake(Level.UNLIKELY, "cells_in_series", message)
    elif volts < LEAST_CELL_VOLTAGE:
        swapped = 0.5 < k.i_sc / cells < 0.8
        advice = "Are currents and voltages swapped?" if swapped else "Count one string's cells."
        level = Level.UNLIKELY if volts > 0.1 else Level.IMPOSSIBLE
        yield Mistake(level, "cells_in_series", f"{found}, which is too little. {advice}")
    elif volts > 3.5:
        message = f"{found}, which is too much. Count the cells of one module, and give v_oc in V."
        yield Mistake(Level.UNLIKELY if volts < 7 else Level.IMPOSSIBLE, "cells_in_series", message)
    elif volts > 0.8 and technology in _SILICON:
        message = f"{found}, more than silicon does. Check the count."
        yield Mistake(Level.ODD, "cells_in_series", message)
    elif volts > _MOST_JUNCTION_VOLTAGE and not _may_be_stacked(k, technology):
        message = f"{found}, more than one junction does. Count all the cells along one string, "
        message += 'not those of one bypass diode. For stacked cells, add technology = "other".'
        yield Mistake(Level.ODD, "cells_in_series", message)


def _may_be_stacked(k: TypedKeys, technology: str | None) -> bool:
    """Stacked amorphous cells give themselves away by a low fill factor at a low current."""
    if k.technology is None:
        return k.datasheet().fill_factor < 0.7 and k.i_sc < 7
    return technology not in ("cdte", "cigs") and k.technology_key() not in (
        "c-si",
        "si",
        "silicon",
    )


def _swapped_coefficients(k: TypedKeys) -> Iterator[Mistake]:
    alpha, beta = k.alpha_sc, k.beta_voc
    swap = "alpha_sc and beta_voc look swapped: "
    swap += "alpha_sc is for Isc, and beta_voc, negative, for Voc."
    crossed = alpha.percent(k.i_sc) < _REAL["alpha_sc"][0] < beta.percent(k.v_oc)
    if alpha.unit[-1] == "V" or beta.unit[-1] == "A":
        yield Mistake(Level.IMPOSSIBLE, "alpha_sc" if alpha.unit[-1] == "V" else "beta_voc", swap)
    elif alpha.number < 0 <= beta.number or crossed:
        yield Mistake(Level.UNLIKELY, "alpha_sc", swap)


def _coefficients(k: TypedKeys) -> Iterator[Mistake]:
    p_mp = k.p_mp or k.v_mp * k.i_mp
    yield from _coefficient("alpha_sc", k.alpha_sc, k.i_sc)
    yield from _tiny_alpha(k)
    yield from _coefficient("beta_voc", k.beta_voc, k.v_oc)
    yield from _beta_against_band_gap(k)
    if k.gamma_pmp:
        yield from _coefficient("gamma_pmp", k.gamma_pmp, p_mp)
        gentler = k.gamma_pmp.percent(p_mp) > k.beta_voc.percent(k.v_oc) + 0.04
        if gentler and k.extras().get("technology") in _SILICON:
            message = "silicon loses power faster than voltage. Is it swapped with beta_voc?"
            yield Mistake(Level.ODD, "gamma_pmp", message)


def _coefficient(key: str, slope: Slope, stc_value: float) -> Iterator[Mistake]:
    unit, (low, high) = _UNIT[key], _REAL[key]
    if slope.unit[-1] not in ("%", unit):
        message = (
            f"{slope} is in the wrong unit: use %/K or {unit}/K. Are two coefficients swapped?"
        )
        yield Mistake(Level.IMPOSSIBLE, key, message)
    percent = slope.percent(stc_value)
    if low <= percent <= high:
        return
    found = f"{slope}" if slope.unit == "%" else f"{slope} is {percent:.3g} %/K, which"
    advice = _rereading(key, slope, stc_value) or "Check the number and its unit."
    level = Level.UNLIKELY if low - 0.6 < percent < high + 0.35 else Level.IMPOSSIBLE
    yield Mistake(level, key, f"{found} is outside the {low} to {high} %/K of modules. {advice}")


def _tiny_alpha(k: TypedKeys) -> Iterator[Mistake]:
    """α may be near 0, so a value that is far too small is still within its range."""
    tiny = 0 < k.alpha_sc.percent(k.i_sc) < 0.7 * _USUAL["alpha_sc"][0]
    if tiny and (advice := _rereading("alpha_sc", k.alpha_sc, k.i_sc)):
        yield Mistake(Level.ODD, "alpha_sc", f"{k.alpha_sc} is very small. {advice}")


def _rereading(key: str, slope: Slope, stc_value: float) -> str | None:
    """Advice, if another sign or unit would make the coefficient an ordinary one."""
    readings = [(Slope(-slope.number, slope.unit), "The sign looks wrong")]
    if slope.unit == "%":
        readings += [(Slope(100 * slope.number, "%"), "This looks like a fraction")]
    else:
        readings += [(Slope(slope.number, "%"), f"This looks like {_PERCENT_AS_ABSOLUTE}")]
    readings += [(Slope(slope.number, m + _UNIT[key]), "The unit looks wrong") for m in ("", "m")]
    for meant, cause in readings:
        if _USUAL[key][0] <= meant.percent(stc_value) <= _USUAL[key][1]:
            return f'{cause}: did you mean "{meant}"?'
    return None


def _beta_against_band_gap(k: TypedKeys) -> Iterator[Mistake]:
    """Along β, a silicon cell's Voc reaches about 1.25 V at 0 K.

    That catches a percent typed as V/K, and the reverse, where the value alone looks possible.
    """
    beta, volts = k.beta_voc, k.v_oc / k.cells_in_series

    def at_0_k(slope: Slope) -> float:
        return volts * (1 - (STC_TEMPERATURE + ZERO_CELSIUS) * slope.percent(k.v_oc) / 100)

    meant = Slope(beta.number, "V" if beta.unit == "%" else "%")
    error = abs(at_0_k(beta) - 1.25)
    if error > 0.25 and volts < 0.78:
        found = f"{beta} is unlike any cell of {volts:.2f} V."
        if abs(at_0_k(meant) - 1.25) < 0.15:
            mistake = "an absolute value typed as a percent"
            mistake = mistake if beta.unit == "%" else _PERCENT_AS_ABSOLUTE
            message = f'{found} This looks like {mistake}: did you mean "{meant}"?'
            ordinary = -0.47 < beta.percent(k.v_oc) < -0.2  # then the cell count may be the mistake
            yield Mistake(Level.ODD if ordinary else Level.UNLIKELY, "beta_voc", message)
        elif error > 0.35:
            yield Mistake(Level.ODD, "beta_voc", f"{found} Check the number and its unit.")
    elif beta.percent(k.v_oc) > _USUAL["beta_voc"][1] and beta.unit == "V" and volts < 1.1:
        message = f'{beta} is only {beta.percent(k.v_oc):.2f} %/K. Did you mean "{meant}"?'
        yield Mistake(Level.ODD, "beta_voc", message)


def _power(k: TypedKeys) -> Iterator[Mistake]:
    product = k.v_mp * k.i_mp
    gap = (k.p_mp or product) / product - 1
    if abs(gap) > 0.015:
        message = (
            f"{k.p_mp:g} W is {abs(gap):.1%} {'above' if gap > 0 else 'below'} v_mp·i_mp, "
            f"{product:.5g} W. Check that all three are for the same module at STC."
        )
        yield Mistake(Level.UNLIKELY if abs(gap) > 0.1 else Level.ODD, "p_mp", message)


def _nmot_power(k: TypedKeys) -> Iterator[Mistake]:
    if k.p_mp_nmot and not 0.6 < (share := k.p_mp_nmot / (k.v_mp * k.i_mp)) < 0.85:
        message = f"{k.p_mp_nmot:g} W is {share:.0%} of the power at STC, where 75% is usual. "
        yield Mistake(Level.IMPOSSIBLE, "p_mp_nmot", message + "Give Pmp at 800 W/m² and NMOT.")


def _area(k: TypedKeys) -> Iterator[Mistake]:
    low, high = _EFFICIENCIES
    if k.area and not low <= (efficiency := k.v_mp * k.i_mp / k.area / STC_IRRADIANCE) <= high:
        message = f"{k.area:g} m² would make the module {100 * efficiency:.2g} % efficient. "
        yield Mistake(Level.UNLIKELY, "area", message + "Give one module's area in m².")


def _extras(k: CommonKeys) -> Iterator[Mistake]:
    if k.noct is not None and not 20 < k.noct <= 90:
        message = f"{k.noct:g} is not a cell's temperature in 20 °C air. Give °C, usually about 45."
        yield Mistake(Level.IMPOSSIBLE, "noct", message)
    if k.bifaciality is not None and not 0 <= k.bifaciality <= 1:
        meant = f"{k.bifaciality / 100:g}" if 1 < k.bifaciality <= 100 else "0.7"
        message = f"{k.bifaciality:g} is not between 0 and 1. Give a fraction, as in {meant}."
        yield Mistake(Level.IMPOSSIBLE, "bifaciality", message)
    if (share := k.low_light_efficiency) is not None and not 30 <= share <= 130:
        meant = f"{100 * share:g}" if 0.7 < share < 1.1 else "96.5"
        meant = f"{100 + share:g}" if -30 < share < 0 else meant
        message = f"{share:g} is not a percentage of the efficiency at STC. Write it as in {meant}."
        yield Mistake(Level.IMPOSSIBLE, "low_light_efficiency", message)
    if k.p_mp_nmot and k.noct is None and k.cec is None:
        message = "it needs the temperature of that row. Add noct: the datasheet's NMOT or NOCT."
        yield Mistake(Level.IMPOSSIBLE, "p_mp_nmot", message)
    if k.r_s0 and k.r_sh0 and k.r_s0 >= k.r_sh0:
        message = "the slope at open circuit must be far below r_sh0. Are the two swapped?"
        yield Mistake(Level.IMPOSSIBLE, "r_s0", message)
    if k.technology_key() not in KNOWN_TECHNOLOGIES:
        advice = suggest(k.technology_key(), {*filter(None, KNOWN_TECHNOLOGIES.values()), "other"})
        message = f"{k.technology!r} is not known, so the ratings alone are used. {advice}"
        yield Mistake(Level.ODD, "technology", message)
