"""Points to set aside: spikes, as opposed to noise, steps or a curve that one diode does not fit.

Anything doubtful is first left out, so that spikes cannot hide each other. Then every point is
taken back unless the fit of the others convicts it.
"""

import numpy as np

from tracer.analysis.curves.block import Block, Index, Mask, median, pick, rows_of
from tracer.analysis.fit.model import RESIDUAL, Bounds, linearise, steepness
from tracer.analysis.fit.scatter import Scatter
from tracer.analysis.fit.search import first_guess
from tracer.analysis.fit.solver import Solution, best_trial, solve
from tracer.analysis.robust import student_t
from tracer.physics.diode import Array

FALSE_ALARMS = 1e-5  # the chance, for a curve with Gaussian noise, that a point looks an outlier
# However quiet the curve, a point this close to it stays: in units of Isc and of Voc.
NEAR_IN_CURRENT = 0.005
NEAR_IN_VOLTAGE = 0.0015
MOST = 0.2  # of the points; more than that are not exceptions
_ALWAYS_ALLOWED = 3  # outliers, however short the curve
_FEWEST_KEPT = 7  # five parameters, and two points to show the noise
_SPARSE = 64  # points; up to here a fit can bend to a single spike
_LAST_POINTS = (1, 0, 2, 3, 4, 5, 6)  # the trials: which point from the end to leave out; 0 is none
_PENALTY = 20.0  # fall in deviance that one more outlier must bring
_ROUNDS, _STEPS = 6, 15  # of leaving more out, and of the solver in each
_ROUGH = 1e-4  # of the sum of squares: a step that gains less moves the fit by 1 % of the noise

# These empirical figures only choose what to examine; `_convict` decides. Those named VARIANCES
# are squared residuals over the typical one.
_SUSPECT_T = 5.0  # Student's t of the worst point, against a fit without it
_SUSPECT_VARIANCES = 30.0  # 5.5 σ: from the median, so a second spike does not hide the first
_JUMP_VARIANCES = 4.0  # 2 σ: an outlier lies over 5 σ out, and its neighbour under half as far
_DRAGGED_RMS = 0.015  # of Isc
_DOUBTFUL_VARIANCES = 6.0  # 2.4 σ, for the one worst point of a round
_GROSS_VARIANCES = 50.0  # 7 σ: such points go together
_JAGGED_STEPS, _LEAST_JAG = 4.0, 0.01  # median steps between points, and a share of Isc

_SUDDEN = 2.0**2  # a spike has twice its neighbours' residual; misfit is shared with them
_VOLTAGE_MARGIN = 2.0**2  # only the few steep points tell of noise in V, so it may well be double
# A burst is two points, and one more for every so many. At an end, a run is more likely a step.
_BURST_EVERY, _BURST_EVERY_AT_END = 25, 200


def may_have_outliers(scatter: Scatter) -> Mask:
    """A quick test that passes nearly all clean curves."""
    worst, variance, freedom = scatter.squares.max(axis=1), scatter.variance, scatter.freedom
    alone = worst * (freedom - 1 + _SUSPECT_T**2) > _SUSPECT_T**2 * freedom * variance
    # Several spikes together can drag a fit so far that none stands out from it.
    could_hide = (scatter.count <= _SPARSE) | (variance > 2 * scatter.typical)
    dragged = could_hide & (variance > _DRAGGED_RMS**2)
    suspect = alone | dragged | (worst > _SUSPECT_VARIANCES * scatter.typical)
    if np.count_nonzero(suspect):
        suspect &= (scatter.squares > scatter.slack * _near(scatter.steep)).any(axis=1)
    return np.asarray(suspect)


def smooth_misfit(solution: Solution, scatter: Scatter) -> Mask:
    """Whether the residuals, however large, nowhere jump as at a spike: most shaded curves."""
    jumps = np.diff(solution.residual / np.sqrt(scatter.slack)) * solution.keep[:, 1:]
    smooth = (jumps * jumps).max(axis=1) < _JUMP_VARIANCES * scatter.variance
    return np.asarray(smooth & (scatter.count > _SPARSE))


def find_outliers(theta: Array, block: Block, bounds: Bounds) -> Mask:
    """Mark each curve's outliers. `theta` is the fit of all its points.

    The last points have no neighbours to vouch for them, and on a sparse curve a fit bends to a
    spike among them. So each is left out in turn, and the trial that explains the curve best wins.
    """
    curves, width = block.used.shape
    trials = np.array(_LAST_POINTS[:1] if width > _SPARSE else _LAST_POINTS)
    rows = np.tile(np.arange(curves), len(trials))
    doubtful = _jagged(block)[rows]
    block, bounds = block[rows], bounds[rows]
    doubtful |= np.arange(width) == (block.count - trials.repeat(curves))[:, None]
    keep = block.used & ~doubtful
    keep = np.where((keep.sum(axis=1) >= _FEWEST_KEPT)[:, None], keep, block.used)

    start = theta[rows]
    if (fewer := rows_of((keep != block.used).any(axis=1))).size:
        start[fewer] = first_guess(block[fewer].only(keep[fewer]), bounds[fewer])
    solution = _leave_out_more(start, block, keep, bounds)
    outliers, cost = _take_back(solution, block, bounds, curves)
    count = outliers.sum(axis=1)
    outliers[count > np.maximum(MOST * block.count, _ALWAYS_ALLOWED)] = False
    score = np.log(cost + 1e-12) + _PENALTY * count / (block.count - 5)
    return outliers[best_trial(score, curves)]


def _take_back(solution: Solution, block: Block, bounds: Bounds, curves: int) -> tuple[Mask, Array]:
    """The points still convicted once the rest are back in the fit, and its sum of squares."""
    rows = np.arange(len(block.count))
    outliers, cost = block.used & ~solution.keep, solution.cost.copy()
    while True:
        convicted = _convict(solution, block, bounds)
        changed = (convicted != outliers[rows]).any(axis=1)
        outliers[rows] = convicted
        # Once no trial of a curve has an outlier left, it does not matter which wins.
        changed &= np.isin(rows % curves, np.flatnonzero(outliers.any(axis=1)) % curves)
        if not changed.any():
            return outliers, cost
        rows, block, bounds = rows[changed], block[changed], bounds[changed]
        keep = block.used & ~convicted[changed]
        solution, _ = solve(solution.theta[changed], block, keep, bounds, _STEPS)
        cost[rows] = solution.cost


def _leave_out_more(start: Array, block: Block, keep: Mask, bounds: Bounds) -> Solution:
    """Fit the points in `keep`, dropping the worst for as long as it stands out."""
    solution = _refit(start, block, keep, bounds)
    fewest = np.maximum((1 - MOST) * block.count - 2, _FEWEST_KEPT)
    rows = np.arange(len(keep))
    for _ in range(_ROUNDS):
        scatter = Scatter.of(solution[rows], bounds[rows])
        squares, typical = scatter.squares, scatter.typical[:, None]
        worst = squares == squares.max(axis=1, keepdims=True)
        gross = (squares > _GROSS_VARIANCES * typical) & (squares > _SUDDEN * _beside(squares))
        doubtful = (worst & (squares > _DOUBTFUL_VARIANCES * typical)) | gross
        doubtful &= squares > scatter.slack * _near(scatter.steep) / 4  # half the distance
        dropped = doubtful.sum(axis=1)
        going = (dropped > 0) & (scatter.count - dropped >= fewest[rows])
        if not going.any():
            break
        rows = rows[going]
        keep = solution.keep[rows] & ~doubtful[going]
        solution[rows] = _refit(solution.theta[rows], block[rows], keep, bounds[rows])
    return solution


def _refit(theta: Array, block: Block, keep: Mask, bounds: Bounds) -> Solution:
    """Go on from `theta`, unless the curve is so sparse that it may have bent to a spike."""
    if keep.shape[1] <= _SPARSE:
        return solve(first_guess(block.only(keep), bounds), block, keep, bounds, _STEPS)[0]
    return solve(theta, block, keep, bounds, _STEPS, _ROUGH)[0]


def _jagged(block: Block) -> Mask:
    """Points that break the curve's fall."""
    off = np.abs(block.current - block.smoothed()) * block.used
    noise = median(np.abs(np.diff(block.current)), block.used[:, 1:], block.count - 1)
    # A spike on the steep part also shifts the running median at its neighbours.
    largest = off >= np.minimum(_beside(off), 0.5)
    return np.asarray(largest & (off > np.maximum(_JAGGED_STEPS * noise, _LEAST_JAG)[:, None]))


def _convict(solution: Solution, block: Block, bounds: Bounds) -> Mask:
    """Those of the points left out that lie far outside what the others predict, and alone."""
    scatter = Scatter.of(solution, bounds)
    of_current, of_voltage = scatter.noise(solution.keep)
    terms = linearise(solution.theta, block.voltage, block.current, block.used, bounds)
    jacobian, residual = terms[:, :5], terms[:, RESIDUAL]
    steep = steepness(solution.theta, terms) ** 2
    least = np.maximum(scatter.variance, block.resolution() ** 2 / 12)  # a reading's rounding
    variance = np.maximum(of_current + _VOLTAGE_MARGIN * of_voltage * steep, least[:, None])

    def with_prediction(variance: Array) -> Array:
        """Add what such errors at the other points would do to the fitted curve here."""
        covariance = (scatter.influence * variance[:, None]) @ scatter.influence.mT
        return np.asarray(variance + (jacobian * (covariance @ jacobian)).sum(axis=1))

    quantile = student_t(scatter.freedom, FALSE_ALARMS / 2 / block.count)[:, None]
    limit = np.maximum(quantile**2 * with_prediction(variance), with_prediction(_near(steep)))
    squares = residual * residual
    far = ~solution.keep & (squares > limit)
    sudden = squares > _SUDDEN * _beside(np.where(far, 0.0, squares))
    return np.asarray(far & sudden & _brief(np.sign(residual) * far, block.count))


def _brief(side: Array, count: Index) -> Mask:
    """Whether each point's run on one `side` of the curve is short enough for a burst."""
    run = (np.diff(side, prepend=np.nan) != 0).cumsum().reshape(side.shape)
    at_end = (run == run[:, :1]) | (run == pick(run, count - 1)[:, None])
    longest = 2 + count[:, None] // np.where(at_end, _BURST_EVERY_AT_END, _BURST_EVERY)
    return np.asarray(np.bincount(run.ravel())[run] <= longest)


def _near(steep: Array) -> Array:
    return NEAR_IN_CURRENT**2 + NEAR_IN_VOLTAGE**2 * steep


def _beside(values: Array) -> Array:
    """The larger of each element's two neighbours."""
    larger = np.zeros_like(values)
    larger[:, 1:] = values[:, :-1]
    larger[:, :-1] = np.maximum(larger[:, :-1], values[:, 1:])
    return larger
