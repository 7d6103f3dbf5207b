"""Key points at STC from bright sweeps, with the uncertainty that their scatter shows.

Each sweep comes translated to STC by its own curve and the module file's coefficients. The sensor
sets only the level of the current. Voltage and shape are read against Isc, which is free of the
sensor's errors, so any trend left in them is the coefficients' and can be taken out.
"""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.curves.block import Mask
from tracer.analysis.robust import row_sigmas
from tracer.physics.diode import STC_TEMPERATURE, Array

# Standard uncertainties, as shares. How far a module's own coefficients lie from its datasheet's:
_PER_KELVIN = 3e-4  # of Voc, of Vmp and of Imp/Isc
_PER_LOG_G = 0.012  # the same, per unit of ln G
_LEAST_DISTANCE = 0.2  # least |ln(G/1000)|; below it, a residual is put down to temperature
_ALPHA = 1.5e-4  # of Isc, which outdoors cannot be told from the seasons' spectrum
_CURVATURE = 0.8e-4  # per K: what a linear temperature coefficient leaves
_LEAST_SCATTER = 0.003  # of one independent reading of voltage or shape
_N_EFF_A_DAY = 4  # a day's sweeps share its weather, so count as at most this many
_OUTLIER, _NEVER_AN_OUTLIER = 3.5, 0.01  # times the scatter, and a share


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays of five are for Isc, Voc, Imp, Vmp and Pmp. Errors are standard ones, as shares."""

    points: Array
    kept: Mask
    each: Array  # ln of each sweep's five, with the trends taken out
    scatter: float  # of Isc against the sensor, from sweep to sweep
    translation: Array
    repeatability: Array


def estimate(
    at_stc: Array, i_sc: Array, temperature: Array, day: Array, gap: float = 0.0
) -> Estimate:
    """From the sweeps' five key points at STC, their measured Isc, and their conditions.

    `gap` is the share by which Pmp at STC would differ if the model's curve had carried it there.
    Resistance beyond the model's was taken as constant, but a thin film's falls as G rises.
    """
    ln = np.log(at_stc)
    shape = np.array([ln[1], ln[2] - ln[0], ln[3]])
    away = np.array([temperature - STC_TEMPERATURE, np.log(i_sc) - np.median(ln[0])])
    per_log_g = float(np.hypot(_PER_LOG_G, gap / max(abs(away[1].mean()), _LEAST_DISTANCE)))
    kept = _agree(np.array([ln[0], *shape]))
    for _ in range(2):
        n_eff = float(np.minimum(np.unique(day[kept], return_counts=True)[1], _N_EFF_A_DAY).sum())
        slopes, covariance = _trends(shape[:, kept], away[:, kept], n_eff, per_log_g)
        v_oc, i_mp, v_mp = shape - slopes @ away
        each = np.array([ln[0], v_oc, ln[0] + i_mp, v_mp, ln[0] + i_mp + v_mp])
        kept = _agree(np.array([ln[0], v_oc, i_mp, v_mp]))
    used, distance = each[:, kept], away[:, kept].mean(axis=1)
    of_shape = np.hypot(np.sqrt(distance @ covariance @ distance), _CURVATURE * distance[0])
    of_level = _ALPHA * distance[0]
    return Estimate(
        points=np.exp(used.mean(axis=1)),
        kept=kept,
        each=each,
        scatter=float(row_sigmas(ln[0])),
        translation=np.hypot(
            of_level * np.array([1, 0, 1, 0, 1]), of_shape * np.array([0, 1, 0.5, 1, 1.1])
        ),
        repeatability=_repeatability(used, day[kept], n_eff),
    )


def _agree(values: Array) -> Mask:
    """The sweeps, a column each, that lie with the others in every row."""
    limit = np.maximum(_OUTLIER * row_sigmas(values), _NEVER_AN_OUTLIER)[:, None]
    near = (np.abs(values - np.median(values, axis=1, keepdims=True)) <= limit).all(axis=0)
    return np.asarray(near if near.sum() > 1 else np.ones_like(near))


def _trends(values: Array, away: Array, n_eff: float, per_log_g: float) -> tuple[Array, Array]:
    """Each row's slopes against cell temperature and ln G, and their covariance.

    This is ridge regression, with a prior of zero on each slope.
    """
    x = away - away.mean(axis=1, keepdims=True)
    y = values - values.mean(axis=1, keepdims=True)
    prior = np.diag(np.array([_PER_KELVIN, per_log_g]) ** -2)
    slopes = np.zeros((len(y), 2))
    for _ in range(3):
        noise = max(float((y - slopes @ x).std(axis=1).max()), _LEAST_SCATTER)
        weight = n_eff / x.shape[1] / noise**2
        covariance = np.linalg.inv(weight * x @ x.T + prior)
        slopes = weight * y @ x.T @ covariance
    return slopes, covariance


def _repeatability(each: Array, day: Array, n_eff: float) -> Array:
    """The standard error of the mean, by `n_eff` samples or by days, whichever is the larger."""
    off = each - each.mean(axis=1, keepdims=True)
    error = off.std(axis=1, ddof=1) / np.sqrt(n_eff)
    days, which = np.unique(day, return_inverse=True)
    if len(days) > 1:
        sums = np.array([np.bincount(which, row) for row in off])
        by_day = np.sqrt((sums**2).sum(axis=1) * len(days) / (len(days) - 1)) / len(day)
        error = np.maximum(error, by_day)
    return np.asarray(error)
