"""The maker's own model, as a PVsyst .PAN file gives it.

    n   = n_ref + μ·ΔT
    I0  = I0_ref·(T/T_ref)³·exp(q·Eg/(n·k)·(1/T_ref − 1/T))
    Rsh = B + (Rsh_dark − B)·exp(−e·G/1000), with B ≥ 0 such that Rsh is the rated one at STC

These are the equations of pvlib's `calcparams_pvsyst`, which would take a second to import.
"""

import math

import numpy as np

from tracer.physics.datasheet import Datasheet, NoSolution, Pvsyst
from tracer.physics.diode import (
    K_OVER_Q,
    STC_KELVIN,
    STC_TEMPERATURE,
    ZERO_CELSIUS,
    Array,
    ParamArrays,
    Params,
)
from tracer.physics.three_points import MAX_EXPONENT

_MOST_POWER_GAP = 0.03  # PVsyst itself meets Vmp·Imp; rounding in the file moves it by 0.1 %
# eV. A file holds none. With those of silicon and CIGS, real files give the γ that they state.
_BAND_GAPS = {"cigs": 1.03, "cdte": 1.5, "a-si": 1.7, "a-si-tandem": 1.7}
_SILICON_BAND_GAP = 1.121


def band_gap(technology: str | None) -> float:
    """In eV, of the technology that a file names."""
    return _BAND_GAPS.get(technology or "", _SILICON_BAND_GAP)


def nearest_technology(name: str) -> str:
    """Among those that public files name."""
    if name.startswith("a-si"):
        return "a-si-tandem"
    return name if name in ("multi-si", "hjt", *_BAND_GAPS) else "mono-si"


def solve(d: Datasheet) -> Params:
    """The file's model at STC, if it agrees with the file's ratings."""
    stc = through_ends(d)
    if abs((p_mp := stc.key_points().p_mp) / (d.v_mp * d.i_mp) - 1) > _MOST_POWER_GAP:
        raise NoSolution(
            f"its ideality and resistances give {p_mp:.4g} W, and the ratings "
            f"{d.v_mp * d.i_mp:.4g} W. They are not of the same module."
        )
    return stc


def through_ends(d: Datasheet) -> Params:
    """The file's n, Rs and Rsh, with the IL and I0 that give Isc and Voc."""
    law = law_of(d)
    if law.recombination:
        raise NoSolution("its thin-film term (D2MuTau) has no place among the five parameters.")
    a, rs, rsh = law.ideality * d.thermal_voltage, law.resistance_series, float(_shunt(law, 1.0))
    diode_at_voc = d.i_sc * (1 + rs / rsh) - d.v_oc / rsh
    if not (2 < d.v_oc / a < MAX_EXPONENT and d.i_sc * rs < d.v_oc and diode_at_voc > 0):
        raise NoSolution("its ideality and resistances allow no curve through Isc and Voc.")
    i0 = diode_at_voc / (math.exp(d.v_oc / a) - math.exp(d.i_sc * rs / a))
    return Params(i0 * math.expm1(d.v_oc / a) + d.v_oc / rsh, i0, rs, rsh, a)


def translate(d: Datasheet, stc: Params, suns: Array, temperature: Array) -> ParamArrays:
    """The law, around any parameters at STC."""
    law, warming = law_of(d), temperature - STC_TEMPERATURE
    ratio = (temperature + ZERO_CELSIUS) / STC_KELVIN
    ideality = np.maximum(stc.nNsVth / d.thermal_voltage + law.ideality_per_kelvin * warming, 0.1)
    barrier = law.band_gap / (K_OVER_Q * STC_KELVIN * ideality)
    return ParamArrays(
        photocurrent=(stc.photocurrent + d.alpha_sc * warming) * suns,
        saturation_current=stc.saturation_current * ratio**3 * np.exp(barrier * (1 - 1 / ratio)),
        resistance_series=stc.resistance_series,
        resistance_shunt=stc.resistance_shunt * _shunt(law, suns) / _shunt(law, 1.0),
        nNsVth=ideality * d.thermal_voltage * ratio,
    )


def _shunt(law: Pvsyst, suns: Array | float) -> Array:
    fade = math.exp(-law.shunt_exponent)
    base = max((law.resistance_shunt - law.dark_shunt * fade) / (1 - fade), 0.0)
    return np.asarray(base + (law.dark_shunt - base) * np.exp(-law.shunt_exponent * suns))


def law_of(d: Datasheet) -> Pvsyst:
    """The parameters, which only some datasheets have."""
    if d.pvsyst is None:
        raise NoSolution("it needs the maker's parameters. Give a .PAN file.")
    return d.pvsyst
