"""A model under the laws that yield tools know, PVsyst's and De Soto's, and what that costs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tracer.physics import pvsyst
from tracer.physics.datasheet import Datasheet, NoSolution, Pvsyst
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array, Params
from tracer.physics.technology import technology_name

_TEMPERATURES = {  # of IEC 61853-1: °C, at each irradiance in W/m²
    100: (15, 25),
    200: (15, 25),
    400: (15, 25, 50),
    600: (15, 25, 50, 75),
    800: (15, 25, 50, 75),
    1000: (15, 25, 50, 75),
    1100: (25, 50, 75),
}
NODES = tuple((g, t) for g, temperatures in _TEMPERATURES.items() for t in temperatures)
NODE_G, NODE_T = np.array(NODES, dtype=float).T
_STC, _WARM = NODES.index((1000, 25)), NODES.index((1000, 50))

_STC_WEIGHT = 10.0  # PVsyst wants the curve to meet the power at STC
_SHUNT_EXPONENT = 5.5  # PVsyst's manual advises against changing it
_DIGITS = 5  # that are kept, so that a file holds the very parameters that were judged


@dataclass(frozen=True, slots=True)
class ExportError:
    """An export's Pmp against the model's own, over the 22 conditions of IEC 61853-1."""

    rms_percent: float
    worst_percent: float  # with its sign
    irradiance: float  # W/m², of the worst
    cell_temperature: float  # °C

    @classmethod
    def of(cls, exported: Array, own: Array) -> "ExportError":
        """From the two powers at each node."""
        errors = 100 * (exported / own - 1)
        worst = int(np.abs(errors).argmax())
        return cls(math.sqrt(np.mean(errors**2)), errors.item(worst), *NODES[worst])

    def __str__(self) -> str:
        where = f"{self.irradiance:g} W/m² and {self.cell_temperature:g} °C"
        return f"{self.rms_percent:.2f} % RMS, at worst {self.worst_percent:+z.1f} % at {where}"


def pvsyst_points(d: Datasheet) -> Array:
    """The key points at each node, by the PVsyst parameters of `d`."""
    return pvsyst.translate(d, pvsyst.through_ends(d), NODE_G / STC_IRRADIANCE, NODE_T).key_points()


def fit_pvsyst(d: Datasheet, stc: Params, points: Array) -> Datasheet:
    """One module of the array `d`, with the ratings and the PVsyst parameters of a model.

    The model has `stc`, and the key `points` at the nodes. Isc, Voc and α are kept; n, its slope,
    Rs and the shunts are fitted to the power at every node and to Vmp at STC.
    """
    from scipy.optimize import least_squares  # slow to import

    if not (points > 0).all():
        raise NoSolution("the model gives no power at some conditions of IEC 61853-1. Check it.")
    amps, volts = d.parallel, d.series
    points = points / np.array([amps, volts, amps, volts, amps * volts])[:, None]
    i_sc, v_oc, i_mp, v_mp, p_mp = map(_rounded, points[:, _STC])
    alpha = _rounded((points[0, _WARM] - points[0, _STC]) / (NODE_T[_WARM] - STC_TEMPERATURE))
    one = replace(d.wired(1, 1), i_sc=i_sc, v_oc=v_oc, i_mp=i_mp, v_mp=v_mp, p_mp=p_mp)
    one = replace(one, alpha_sc=alpha, technology=pvsyst.nearest_technology(technology_name(d)))
    ohms, ideality = v_oc / i_sc, stc.nNsVth / d.thermal_voltage
    band_gap = pvsyst.band_gap(one.technology)

    def law(x: Array) -> list[float]:
        n, slope, rs, log_shunt, log_rise = x.tolist()
        shunt = ohms * math.exp(log_shunt)
        shunts = shunt, shunt * math.exp(log_rise), _SHUNT_EXPONENT
        return [ideality * n, ohms * rs, *shunts, ideality * n * slope / 100]

    def sheet(values: list[float]) -> Datasheet:
        return replace(one, pvsyst=replace(Pvsyst(*values), band_gap=band_gap))

    def misses(x: Array) -> Array:
        ratios = pvsyst_points(sheet(law(x))) / points - 1
        return np.append(ratios[4], [_STC_WEIGHT * ratios[4, _STC], ratios[3, _STC]])

    # The shunt rises in the dark by less than e^exponent, past which STC would get another.
    low, high = np.array([(0.4, 2.5), (-0.9, 0.9), (0, 0.45), (0.7, 9), (0, 5.4)]).T
    shunt = math.log(min(stc.resistance_shunt * amps / volts / ohms, 300))
    start = np.array([1, 0, stc.resistance_series * amps / volts / ohms, shunt, math.log(4)])
    with np.errstate(all="ignore"):
        found = least_squares(misses, start.clip(low, high), bounds=(low, high))
    return sheet(list(map(_rounded, law(found.x))))


def pvsyst_arguments(d: Datasheet) -> dict[str, float]:
    """The PVsyst parameters of `d`, as `pvlib.pvsystem.calcparams_pvsyst` names them."""
    stc, law = pvsyst.through_ends(d), pvsyst.law_of(d)
    return {
        "alpha_sc": d.alpha_sc,
        "gamma_ref": law.ideality,
        "mu_gamma": law.ideality_per_kelvin,
        "I_L_ref": stc.photocurrent,
        "I_o_ref": stc.saturation_current,
        "R_sh_ref": law.resistance_shunt,
        "R_sh_0": law.dark_shunt,
        "R_s": law.resistance_series,
        "cells_in_series": d.cells_in_series,
        "R_sh_exp": law.shunt_exponent,
        "EgRef": law.band_gap,
    }


def _rounded(value: float) -> float:
    return round(float(f"{value:.{_DIGITS}g}"), 9)
