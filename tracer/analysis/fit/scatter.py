"""What the residuals say about the noise, and so about the parameters' uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tracer.analysis.curve_block import median
from tracer.analysis.fit.model import KNEE, A, Limits, steepness
from tracer.analysis.fit.solver import Solution, curvature
from tracer.physics.diode import Array

MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, slots=True, eq=False)
class Scatter:
    """The residuals of each curve, in the light of how hard each point pulls on the fit."""

    inverse: Array  # (JᵀJ)⁻¹, zero for held parameters
    influence: Array  # ∂θ/∂I at each point
    squares: Array  # squared residuals, made up for what the fit absorbs of each
    freedom: Array  # points less free parameters
    variance: Array  # the usual estimate for even, independent noise
    typical: Array  # the same from the median, which outliers do not move

    @classmethod
    def of(cls, solution: Solution, limits: Limits) -> "Scatter":
        """Examine a solution."""
        free = limits.lower < limits.upper
        jacobian = solution.terms[:, :5]
        inverse = np.linalg.inv(curvature(solution.gram, free)) * free[:, :, None]
        influence = inverse @ jacobian
        leverage = np.einsum("bkp,bkp->bp", influence, jacobian)
        squares = solution.residual**2 / np.maximum(1 - leverage, 1e-6)
        freedom = np.maximum(solution.keep.sum(axis=1) - free.sum(axis=1), 1.0)
        typical = MAD_TO_SIGMA**2 * median(squares, solution.keep)
        return cls(inverse, influence, squares, freedom, solution.cost / freedom, typical)


def point_variances(solution: Solution, scatter: Scatter) -> tuple[Array, Array]:
    """The variances of current and of voltage that make up var = σi² + σv²·(dI/dV)².

    Noise in the voltage shows as larger residuals on the steep part. It is taken to be there only
    where a score test (Breusch-Pagan) finds it.
    """
    keep, squares = solution.keep, scatter.squares
    count = keep.sum(axis=1)
    steep = steepness(solution.theta, solution.terms) ** 2
    centred = (steep - (steep.sum(axis=1) / count)[:, None]) * keep
    score = np.vecdot(centred, squares) / np.sqrt(2 * np.vecdot(centred, centred))
    uneven = score > 3 * scatter.variance
    if not np.count_nonzero(uneven):
        return scatter.variance, np.zeros(len(keep))
    of_current = np.maximum(scatter.typical, 1e-6 * scatter.variance)
    of_voltage = np.vecdot(steep, squares) / np.vecdot(steep, steep)
    for _ in range(3):  # Fisher scoring
        weight = keep / (of_current[:, None] + of_voltage[:, None] * steep) ** 2
        lever = weight * steep
        rest = squares - of_voltage[:, None] * steep
        of_current = np.maximum(np.vecdot(weight, rest) / weight.sum(axis=1), of_current / 4)
        rest = squares - of_current[:, None]
        of_voltage = np.maximum(np.vecdot(lever, rest) / np.vecdot(lever, steep), of_voltage / 4)
    return np.where(uneven, of_current, scatter.variance), np.where(uneven, of_voltage, 0.0)


def half_widths(solution: Solution, scatter: Scatter) -> Array:
    """Half the 95 % intervals of (IL, ln I0, Rs, g, a), from the linearised model."""
    of_current, of_voltage = point_variances(solution, scatter)
    steep = steepness(solution.theta, solution.terms) ** 2
    variance = of_current[:, None] + of_voltage[:, None] * steep + 1e-32

    knee, a = solution.theta[:, KNEE, None], solution.theta[:, A, None]
    influence = scatter.influence.copy()
    influence[:, KNEE] = (influence[:, A] * (knee / a) - influence[:, KNEE]) / a
    spread = np.vecdot(influence * influence, variance[:, None])

    widening = _correlation_factor(solution.residual / np.sqrt(variance), scatter.freedom)
    quantile = stdtrit(
        np.maximum(scatter.freedom / widening, np.minimum(scatter.freedom, 3)), 0.975
    )
    return np.asarray(np.sqrt(spread * widening[:, None]) * quantile[:, None])


def _correlation_factor(residual: Array, freedom: Array) -> Array:
    """How many neighbouring points are worth one independent point: (1 + ρ)/(1 − ρ) for AR(1).

    The fit absorbs part of any slow error, which biases the residuals' ρ low; that is undone.
    Correlation within 1.5 standard errors of none is ignored and phased in above that.
    """
    seen = np.vecdot(residual[:, 1:], residual[:, :-1]) / (np.vecdot(residual, residual) + 1e-300)
    rho = seen + (4 + 6 * np.maximum(seen, 0)) / (freedom + 5)
    rho *= np.minimum(np.maximum(rho * np.sqrt(freedom) - 1.5, 0.0), 1.0)
    return np.asarray((1 + rho) / np.maximum(1 - rho, 2 / (freedom + 1)))
