"""Bounded Levenberg-Marquardt, on every curve of a block at once."""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.curves.block import Block, Index, Mask, rows_of
from tracer.analysis.fit.model import RESIDUAL, A, Bounds, linearise, linearise_near, newton_step
from tracer.physics.diode import Array

MAX_STEPS = 120
CONVERGED = 1e-7  # stop once a step promises less than this share of the sum of squares
# Two steps are enough where the second promises less than these shares of the sum of squares and of
# the first step, and the predicted current is then right to within this share of Isc.
_LAST_STEP, _FAST, _BALANCED = 1e-4, 1e-2, 1e-6
_FIRST_DAMPING = 1e-9
_ROUNDING = 1e-26  # a sum of squares that is all rounding error
LEAST_DAMPING = 1e-12
_LEAST_SHARE = np.array([0.0, 0.0, 0.0, 0.0, 0.5])
_EYE = np.eye(5)
_NEVER_SINGULAR = _EYE * 1e-60


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """Where the search ended for each curve."""

    theta: Array
    terms: Array  # of `linearise`, at θ
    gram: Array  # terms·termsᵀ: JᵀJ, bordered by Jᵀr and the sum of squares
    keep: Mask  # the points that were fitted

    @property
    def residual(self) -> Array:
        """Measured minus modelled current; 0 at the points not kept."""
        return self.terms[:, RESIDUAL]

    @property
    def cost(self) -> Array:
        """The sum of squared residuals."""
        return self.gram[:, RESIDUAL, RESIDUAL]

    def __getitem__(self, rows: Mask | Index) -> "Solution":
        return Solution(self.theta[rows], self.terms[rows], self.gram[rows], self.keep[rows])

    def __setitem__(self, rows: Mask | Index, other: "Solution") -> None:
        for name in self.__slots__:
            getattr(self, name)[rows] = getattr(other, name)


def two_steps(theta: Array, block: Block, bounds: Bounds) -> tuple[Solution, Mask]:
    """A shortcut from a good start, and for which curves it reached the optimum.

    It never solves the equation outright. The modelled current starts from the measured one, and
    each step corrects both θ and that current.
    """
    voltage, current, keep = block.voltage, block.current, block.used
    model, promises = current + newton_step(current, theta, voltage, bounds), []
    for _ in range(2):
        terms = linearise_near(model, theta, voltage, current, keep, bounds)
        now = Solution(theta, terms, terms @ terms.mT, keep)
        target, promised = _step(now, _FIRST_DAMPING, bounds)
        residual = now.residual - ((target - theta)[:, None] @ terms[:, :5])[:, 0]
        theta, model = target, current - residual
        promises.append(promised)
    correction = keep * newton_step(model, theta, voltage, bounds)
    np.subtract(residual, correction, now.residual)
    now.cost[:] = cost = np.vecdot(now.residual, now.residual)
    small = np.abs(promised) < np.minimum(_LAST_STEP * cost, _FAST * promises[0])
    done = small & (np.vecdot(correction, correction) < _BALANCED**2)
    return Solution(theta, terms, now.gram, keep.copy()), done


def solve(
    theta: Array,
    block: Block,
    keep: Mask,
    bounds: Bounds,
    steps: int = MAX_STEPS,
    converged: float = CONVERGED,
) -> tuple[Solution, Mask]:
    """Minimise the squared error of the current at the points in `keep`, starting from `theta`.

    Also says which curves settled within `steps`. A curve leaves the search as soon as it has, so
    it takes the same steps in any company.
    """
    voltage, current, keep = block.voltage, block.current, keep.copy()
    now = _evaluate(theta.copy(), voltage, current, keep, bounds)
    result: Solution | None = None
    rows = np.arange(len(theta))
    damping = np.full(len(theta), _FIRST_DAMPING)
    settled = np.ones(len(theta), dtype=bool)
    for _ in range(steps):
        target, promised = _step(now, damping[:, None, None], bounds)
        going = np.abs(promised) > converged * now.cost + _ROUNDING
        if (count := np.count_nonzero(going)) == 0:
            break
        if count < len(rows):
            if result is None:
                result = now
            else:
                result[rows[~going]] = now[~going]
            bounds, rows = bounds[going], rows[going]
            voltage, current, keep = voltage[going], current[going], keep[going]
            target, promised, damping = target[going], promised[going], damping[going]
        trial = _evaluate(target, voltage, current, keep, bounds)
        gained = (now.cost[going] - trial.cost) / np.abs(promised)
        if gained.min() > 0.5:
            damping = np.maximum(damping * 0.1, LEAST_DAMPING)
        else:
            damping = _adjust(damping, gained)
            if (worse := rows_of(~(gained > 0))).size:
                trial[worse] = now[rows_of(going)[worse]]
        now = trial
    else:
        settled[rows] = False
    if result is None:
        return now, settled
    result[rows] = now
    return result, settled


def best_trial(score: Array, curves: int) -> Index:
    """Each curve's row of lowest score, where several trials of all curves follow each other."""
    best: Index = np.fmin(score, np.inf).reshape(-1, curves).argmin(axis=0)
    return best * curves + np.arange(curves)


def curvature(gram: Array, free: Mask, damping: Array | float = LEAST_DAMPING) -> Array:
    """The damped JᵀJ, with the identity's row and column for each parameter that is not free."""
    matrix = gram[:, :5, :5] * (1 + _EYE * damping) + _NEVER_SINGULAR
    if np.count_nonzero(free) == free.size:
        return matrix
    return np.where(free[:, :, None] & free[:, None, :], matrix, _EYE)


def _evaluate(theta: Array, voltage: Array, current: Array, keep: Mask, bounds: Bounds) -> Solution:
    terms = linearise(theta, voltage, current, keep, bounds)
    return Solution(theta, terms, terms @ terms.mT, keep)


def _step(now: Solution, damping: Array | float, bounds: Bounds) -> tuple[Array, Array]:
    """The next θ, and the fall in the sum of squares that the linear model promises there."""
    theta, pull = now.theta, now.gram[:, :5, RESIDUAL]
    free = np.where(pull > 0, theta < bounds.upper, theta > bounds.lower)
    step = _newton(now.gram, pull, free, damping)
    target, promised = theta + step, np.vecdot(step, pull)
    # The linear model says nothing of an `a` that is less than half of what it was.
    wild = (bounds.clip(target) != target) | (target < theta * _LEAST_SHARE)
    if not np.count_nonzero(wild):
        return target, promised
    rows = wild.any(axis=1)
    tamed = _tame(now, step, free, damping, bounds)
    step = tamed - theta
    instead = np.vecdot(step, 2 * pull - np.vecdot(now.gram[:, :5, :5], step[:, None]))
    target[rows], promised[rows] = tamed[rows], instead[rows]
    return target, promised


def _tame(now: Solution, step: Array, free: Mask, damping: Array | float, bounds: Bounds) -> Array:
    """Shorten a step. A parameter that meets its bound stays there; the others make up for it."""
    theta = now.theta
    wanted = theta + step * (-0.5 / np.minimum(step[:, A] / theta[:, A], -0.5))[:, None]
    target = bounds.clip(wanted)
    for _ in range(3):
        stopped = (target != wanted) & free
        if not np.count_nonzero(stopped):
            break
        free = free & ~stopped
        forced = np.where(free, 0.0, target - theta)
        pull = now.gram[:, :5, RESIDUAL] - np.vecdot(now.gram[:, :5, :5], forced[:, None])
        moving = free & stopped.any(axis=1, keepdims=True)
        wanted = np.where(moving, theta + _newton(now.gram, pull, free, damping), target)
        target = bounds.clip(wanted)
    return target


def _newton(gram: Array, pull: Array, free: Mask, damping: Array | float) -> Array:
    matrix = curvature(gram, free, damping)
    return np.asarray(np.linalg.solve(matrix, (pull * free)[:, :, None])[:, :, 0])


def _adjust(damping: Array, gained: Array) -> Array:
    """Less damping after a step that kept its promise, more after one that fell short."""
    less, more = np.maximum(damping * 0.1, LEAST_DAMPING), np.maximum(damping * 5, 1e-7)
    return np.where(gained > 0.5, less, np.where(gained > 0.1, damping, more))
