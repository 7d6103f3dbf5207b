"""The 95 % intervals of the parameters, from the model linearised at the optimum.

Independent noise gives the usual covariance. Noise that wanders, as the irradiance does, is another
matter: the fit takes its slowest part for IL and Rsh, and the residuals show only the rest. So that
noise is written as cosines along the sweep, whose variances fall as in a first-order process:

    e(x) = Σ c_j·cos(π·j·x)        var c_j = level/(j² + corner²)        0 < x < 1

The cosines that the residuals do show give the level and the corner, and so the size of the others.
"""

from functools import cache, lru_cache

import numpy as np

from tracer.analysis.curves.block import Index, rows_of
from tracer.analysis.fit.model import KNEE, A
from tracer.analysis.fit.scatter import Scatter, neighbour_correlation
from tracer.analysis.fit.solver import Solution, curvature
from tracer.analysis.robust import student_t
from tracer.physics.diode import Array

WANDERING = 1.5  # standard errors of the residuals' correlation; 7 % of clean curves pass too
_EYE = np.eye(5)[None]
_COSINES = 12  # the faster ones average out like independent noise
_POINTS_A_COSINE = 3  # of those beyond the parameters, so that some are left to show white noise
# The cases that are weighed. The slowest noise holds for as long as the sweep; the fastest is even
# over all the cosines. Sizes are the cosines' mean variance over that of white noise.
_CORNERS = np.geomspace(1 / np.pi, _COSINES, 4)
_ODDS = (
    _CORNERS[:, None] ** -0.5
)  # beforehand: irradiance wanders slowly, and too wide is the safer error
_SIZES = np.geomspace(0.1, 1e4, 11)
_SHAPES = 1 / (np.arange(_COSINES) ** 2 + _CORNERS[:, None] ** 2)
_SHAPES[:, 0] /= 2  # a constant has twice a cosine's power


def half_widths(solution: Solution, scatter: Scatter) -> Array:
    """Half the intervals of (IL, ln I0, Rs, g, a)."""
    theta, residual = solution.theta, solution.residual
    # How ln I0 = −knee/a moves with the knee and with a.
    gradient = _EYE.repeat(len(theta), axis=0)
    gradient[:, KNEE, KNEE] = -1 / theta[:, A]
    gradient[:, KNEE, A] = theta[:, KNEE] / theta[:, A] ** 2
    of_current, of_voltage = scatter.noise(solution.keep)
    variance = np.vecdot(gradient @ scatter.inverse, gradient) * of_current

    if (rows := rows_of(of_voltage)).size:
        steep = of_voltage[rows] * scatter.steep[rows]
        influence = gradient[rows] @ scatter.influence[rows]
        variance[rows] += np.vecdot(influence * influence, steep[:, None])
        residual = residual.copy()  # slow errors are in the current, so steep points say little
        residual[rows] /= of_current[rows] + steep
    squares = variance * np.array([_student(n) for n in scatter.freedom.tolist()])[:, None]

    # The fit takes up enough of independent noise to leave a correlation of about −4/points.
    correlation = neighbour_correlation(residual) + 4 / scatter.count
    seen = correlation * np.sqrt(scatter.freedom) > WANDERING
    if (rows := rows_of(seen & (scatter.freedom >= 3 * _POINTS_A_COSINE))).size:
        noise = of_current[rows] + of_voltage[rows] * scatter.steep[rows]
        cosines = np.array([_cosines(n, noise.shape[1]) for n in scatter.count[rows].tolist()])
        slow = _slow_variances(solution[rows], scatter, rows, noise, cosines)
        moves = gradient[rows] @ (scatter.influence[rows] @ cosines.mT)
        squares[rows] += _student(_COSINES) * np.vecdot(moves * moves, slow[:, None])
    return np.asarray(np.sqrt(squares))


def _slow_variances(
    solution: Solution, scatter: Scatter, rows: Index, noise: Array, cosines: Array
) -> Array:
    """The variance of each cosine's amplitude: the mean of the cases, weighed by likelihood."""
    # In units of each point's noise, and less what the parameters can take up.
    terms = np.concatenate([solution.terms, cosines], axis=1) / np.sqrt(noise)[:, None]
    gram = terms @ terms.mT
    taken = gram[:, :5, 5:] * scatter.free[rows, :, None]
    left = gram[:, 5:, 5:] - taken.mT @ np.linalg.solve(curvature(gram, scatter.free[rows]), taken)
    total, along, overlap = left[:, 0, 0], left[:, 0, 1:], left[:, 1:, 1:]

    power = np.maximum(overlap.diagonal(0, 1, 2), 0.0)
    ridge = 1e-6 * power.max(axis=1, keepdims=True)
    amplitudes = np.linalg.solve(overlap + np.eye(_COSINES) * ridge[:, None], along[:, :, None])
    rest = np.maximum(total - np.vecdot(along, amplitudes[:, :, 0]), 1e-6 * total)
    white = (rest / np.maximum(scatter.freedom[rows] - (power > ridge).sum(axis=1), 1))[:, None]

    # What the residuals hold of each cosine, and what each case expects, over white noise's share.
    found = along * along / (white * (power + ridge))
    expected = _SHAPES @ (overlap * overlap) / (power + ridge)[:, None]
    unit = (power > ridge).sum(axis=1, keepdims=True) / expected.sum(axis=2)
    spread = 1 + (unit[:, :, None] * expected)[:, :, None] * _SIZES[:, None]
    deviance = (found[:, None, None] / spread).sum(axis=3) + np.log(spread.prod(axis=3))
    weight = _ODDS * np.exp((deviance.min(axis=(1, 2), keepdims=True) - deviance) / 2)
    levels = np.vecdot(weight, _SIZES) * unit * white / weight.sum(axis=(1, 2))[:, None]
    return np.asarray((levels[:, None] @ _SHAPES)[:, 0])


@lru_cache(maxsize=256)
def _cosines(count: int, width: int) -> Array:
    """The cosines at a curve's points; zero in the padding, and for those too fast for it."""
    table = np.zeros((_COSINES, width))
    orders = np.arange(min(_COSINES, count // _POINTS_A_COSINE))
    table[: len(orders), :count] = np.cos(np.pi * np.outer(orders, np.arange(count) + 0.5) / count)
    return table


@cache
def _student(freedom: float) -> float:
    """The square of Student's t for a 95 % interval."""
    return float(student_t(freedom)) ** 2
