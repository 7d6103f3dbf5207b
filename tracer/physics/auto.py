"""The default method, and the coefficients of our law from a datasheet alone.

Three points and the maximum fix four of the five parameters. The ideality is left over, and it
decides the behaviour at low irradiance. It is estimated here from what the datasheet shows of the
junction, not from β, which says little about it. Ratings at other conditions then refine it.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import (
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMPERATURE,
    Array,
    Params,
    thermal_voltage,
)
from tracer.physics.other_ratings import other_ratings
from tracer.physics.technology import technology_of
from tracer.physics.three_points import peaked, softest

_JUNCTION_VOLTS_AT_0_K = 1.25  # where Voc, extrapolated along β, ends: the CEC list's median cell
_USUAL_SHARE_OF_GAP = 0.5  # Voc over that voltage, again the list's median
_SHARES_OF_GAP = (0.35, 0.7)  # wider than the list's 0.4 to 0.6: only an odd β is cut off
# Empirical, like the technologies' figures: how the ideality follows the two signs of quality.
_USUAL_SOFTEST = 1.6  # three points that allow this ideality leave the technology's as it is
_KNEE_EXPONENT, _GAP_EXPONENT = 0.3, -0.8
_SHORT_OF_SOFTEST = 0.97  # at the softest curve itself, Rs is 0 or Rsh is infinite
_SERIES_PER_KELVIN = 0.002  # half that of a metal: contacts do not share the rise
_MAX_SOFTENING = 0.02  # 1/K: bounds what an odd γ can do, as calibration does
# Standard errors of the estimate from STC alone, which weigh it against the other ratings.
_SLOPE_ERROR, _LEAKAGE_ERROR = 0.12, 1.5  # of their logarithms
_GAMMA_ERROR, _GUESSED_GAMMA_ERROR = 1e-4, 4e-4  # 1/K
_MOST_SHIFT, _SETTLED = 3.0, 0.05  # times those errors


def auto(d: Datasheet, ideality: float | None = None) -> Params:
    """The curve through all three points, with its maximum at (Vmp, Imp)."""
    if ideality is not None:
        return peaked(d, ideality * d.thermal_voltage)
    return peaked(d, _junction(d).knee)


def auto_coefficients(d: Datasheet, stc: Params, ideality: float | None = None) -> Coefficients:
    """Our law around `stc`, matching α, β and, where the datasheet gives it, γ."""
    if ideality:
        a = ideality * d.thermal_voltage
        return _law(d, stc, _Junction(a, a, d.gamma_pmp and d.gamma_pmp / d.p_mp))
    return _law(d, stc, _junction(d))


class _Junction(NamedTuple):
    """What three points leave open."""

    knee: float  # V, nNsVth at STC
    voc_slope: float  # V, dVoc/d(ln G)
    gamma: float | None  # 1/K
    leakage: float = 1.0  # times the technology's share of the shunt that stays in the dark


@lru_cache(maxsize=16)
def _junction(d: Datasheet) -> _Junction:
    """The estimate from STC, moved towards the other ratings as far as their errors warrant."""
    limit, rounding = softest(d), technology_of(d).rounding
    usual_slope, stated_gamma = _voc_slope(d, limit), d.gamma_pmp and d.gamma_pmp / d.p_mp

    def with_slope(slope: float) -> _Junction:
        knee = min(slope * (limit / slope) ** rounding, _SHORT_OF_SOFTEST * limit)
        return _Junction(knee, max(slope, min(usual_slope, _ideal_slope(d))), stated_gamma)

    usual = with_slope(usual_slope)
    if not (rows := other_ratings(d)):
        return usual
    irradiance, temp_cell, p_mp, errors = np.array([row[1:] for row in rows]).T
    curve = cache(partial(peaked, d))
    warm = bool((temp_cell != STC_TEMPERATURE).any())  # only then is there anything to learn of γ
    gamma = stated_gamma or (_gamma(_law(d, curve(usual.knee), usual), d.v_mp) if warm else 0.0)
    gamma_error = _GAMMA_ERROR if stated_gamma else _GUESSED_GAMMA_ERROR

    def shifted(x: Array) -> _Junction:
        trial = with_slope(usual_slope * math.exp(_SLOPE_ERROR * x[0]))
        moved = gamma + gamma_error * x.item(2) if warm else None
        return trial._replace(leakage=math.exp(_LEAKAGE_ERROR * x[1]), gamma=moved)

    def misfit(x: Array) -> Array:
        trial = shifted(x)
        power = _law(d, curve(trial.knee), trial).at(irradiance, temp_cell).key_points()[-1]
        return np.append(np.log(power / p_mp) / errors, x)

    x = _least_squares(misfit, 3 if warm else 2)
    return shifted(x) if warm else shifted(x)._replace(gamma=stated_gamma)


def _least_squares(misfit: Callable[[Array], Array], unknowns: int) -> Array:
    """By Gauss and Newton, from zero. Importing SciPy's would take longer than all of this."""
    x, nudge = np.zeros(unknowns), 0.01
    now = misfit(x)
    for _ in range(12):
        slopes = np.array([misfit(x + nudge * unit) - now for unit in np.eye(unknowns)]).T / nudge
        step = np.clip(x - np.linalg.lstsq(slopes, now)[0], -_MOST_SHIFT, _MOST_SHIFT) - x
        while np.abs(step).max() > _SETTLED and (then := misfit(x + step)) @ then > now @ now:
            step /= 2
        if not np.abs(step).max() > _SETTLED:
            return np.asarray(x + step)
        x, now = x + step, then
    return x


def _law(d: Datasheet, stc: Params, junction: _Junction) -> Coefficients:
    cell, (_, voc_slope, gamma, leakage) = technology_of(d), junction
    shunted = d.v_oc / stc.resistance_shunt / d.i_sc
    base = Coefficients(
        **asdict(stc),
        alpha=d.alpha_sc / d.i_sc,
        beta=d.beta_voc / d.v_oc,
        delta=voc_slope / d.v_oc,
        dark_shunt_share=min(leakage * (cell.ohmic_share + cell.leakage / max(shunted, 1e-9)), 1.0),
        photocurrent_exponent=cell.photocurrent_exponent,
    )
    if gamma is None:
        return _softened(base, cell.softening)
    # γ is linear in the softening, so two trials place it.
    step = 1e-3
    first, second = (_gamma(_softened(base, trial), d.v_mp) for trial in (0.0, step))
    softening = step * (gamma - first) / (second - first)
    return _softened(base, min(max(softening, -_MAX_SOFTENING), _MAX_SOFTENING))


def _voc_slope(d: Datasheet, softest_a: float) -> float:
    """The likely dVoc/d(ln G) in V: the technology's ideality, adjusted by two signs of quality.

    A round knee, and a Voc far below the band gap, both point to recombination in the depletion
    region, which raises the ideality. Junctions are counted from Voc at 0 K rather than from the
    cells, which makes stacked, cut and shingled cells alike.
    """
    ideal, cell = _ideal_slope(d), technology_of(d)
    if cell.rounding:  # collection shapes the knee, which then says nothing of the junction
        return cell.ideality * ideal
    softness = softest_a / ideal / _USUAL_SOFTEST
    voc_quality = _share_of_gap(d) / _USUAL_SHARE_OF_GAP
    ideality = cell.ideality * softness**_KNEE_EXPONENT * voc_quality**_GAP_EXPONENT
    return float(max(ideality, 1.0) * ideal)  # no junction is better than ideal


def _ideal_slope(d: Datasheet) -> float:
    junctions = d.v_oc / _share_of_gap(d) / _JUNCTION_VOLTS_AT_0_K
    return junctions * thermal_voltage(STC_TEMPERATURE)


def _share_of_gap(d: Datasheet) -> float:
    return float(np.clip(d.v_oc / (d.v_oc - STC_KELVIN * d.beta_voc), *_SHARES_OF_GAP))


def _softened(law: Coefficients, per_kelvin: float) -> Coefficients:
    """`law` with n and Rs changing alike with temperature, and the same α of Isc."""
    series = _SERIES_PER_KELVIN + per_kelvin
    shunted_at_isc = law.resistance_series / (law.resistance_series + law.resistance_shunt)
    alpha = law.alpha + series * shunted_at_isc
    return replace(law, alpha=alpha, ideality_per_kelvin=per_kelvin, series_per_kelvin=series)


def _gamma(law: Coefficients, v_mp: float) -> float:
    """(dPmp/dT)/Pmp at STC. At a maximum, the shift of Vmp has no first-order effect."""
    cool, warm = law.at(STC_IRRADIANCE, STC_TEMPERATURE + np.array([-1.0, 1.0])).current(v_mp)
    return float((warm - cool) / (warm + cool))
