"""What the residuals say about the noise, and so about the parameters' uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tracer.analysis.curve_block import MAD_TO_SIGMA, Index, Mask, median
from tracer.analysis.fit.model import KNEE, A, Limits, columns, steepness
from tracer.analysis.fit.solver import Solution, curvature
from tracer.physics.diode import Array


@dataclass(frozen=True, slots=True, eq=False)
class Scatter:
    """The residuals of each curve, in the light of how hard each point pulls on the fit."""

    influence: Array  # ∂θ/∂I at each point: (JᵀJ)⁻¹Jᵀ, zero for held parameters
    slack: Array  # 1 − leverage: the share of a point's error that its residual shows
    squares: Array  # squared residuals, made up for that
    steep: Array  # (dI/dV)²
    count: Index  # points fitted
    freedom: Array  # and less the free parameters
    variance: Array  # the usual estimate, for even and independent noise
    typical: Array  # the same from the median, which outliers do not move

    @classmethod
    def of(cls, solution: Solution, limits: Limits) -> "Scatter":
        """Examine a solution."""
        free = limits.lower < limits.upper
        jacobian, residual = solution.terms[:, :5], solution.residual
        influence = (np.linalg.inv(curvature(solution.gram, free)) * free[:, None]) @ jacobian
        slack = np.maximum(1 - (influence * jacobian).sum(axis=1), 1e-6)
        squares = residual * residual / slack
        steep = steepness(solution.theta, solution.terms) ** 2
        count = solution.keep.sum(axis=1)
        freedom = np.maximum(count - free.sum(axis=1), 1.0)
        variance = solution.cost / freedom + 1e-32  # never less than rounding error
        typical = MAD_TO_SIGMA**2 * median(squares, solution.keep, count)
        return cls(influence, slack, squares, steep, count, freedom, variance, typical)

    def __getitem__(self, rows: Mask | Index) -> "Scatter":
        return Scatter(*(getattr(self, name)[rows] for name in self.__slots__))

    def noise(self, keep: Mask) -> tuple[Array, Array]:
        """σi² and σv² as columns, such that a point's variance is σi² + σv²·(dI/dV)².

        Noise in the voltage shows as larger residuals on the steep part. It is taken to be there
        only where a score test (Breusch-Pagan) finds it.
        """
        centred = (self.steep - (self.steep.sum(axis=1) / self.count)[:, None]) * keep
        score = np.vecdot(centred, self.squares) / np.sqrt(2 * np.vecdot(centred, centred))
        uneven = score > 3 * self.variance
        of_current, of_voltage = self.variance.copy(), np.zeros(len(keep))
        if np.count_nonzero(uneven):
            of_current[uneven], of_voltage[uneven] = self[uneven]._two_noises(keep[uneven])
        return of_current[:, None], of_voltage[:, None]

    def _two_noises(self, keep: Mask) -> tuple[Array, Array]:
        """σi² and σv² by a few steps towards their maximum likelihood."""
        steep, squares = self.steep, self.squares
        of_current = np.maximum(self.typical, 1e-6 * self.variance)
        of_voltage = np.vecdot(steep, squares) / np.vecdot(steep, steep)
        for _ in range(3):
            from_voltage = of_voltage[:, None] * steep
            weight = keep / (of_current[:, None] + from_voltage) ** 2
            estimate = np.vecdot(weight, squares - from_voltage) / weight.sum(axis=1)
            of_current = np.maximum(estimate, of_current / 4)
            weight *= steep
            estimate = np.vecdot(weight, squares - of_current[:, None]) / np.vecdot(weight, steep)
            of_voltage = np.maximum(estimate, of_voltage / 4)
        return of_current, of_voltage


def half_widths(solution: Solution, scatter: Scatter) -> Array:
    """Half the 95 % intervals of (IL, ln I0, Rs, g, a), from the linearised model."""
    of_current, of_voltage = scatter.noise(solution.keep)
    variance = of_current + of_voltage * scatter.steep

    _, knee, _, _, a = columns(solution.theta)
    influence = scatter.influence.copy()
    influence[:, KNEE] = (influence[:, A] * (knee / a) - influence[:, KNEE]) / a
    spread = np.vecdot(influence * influence, variance[:, None])

    rho = neighbour_correlation(solution.residual / np.sqrt(variance))
    return np.asarray(
        np.sqrt(spread) * _coverage_factor(*columns(np.array([rho, scatter.freedom]).T))
    )


def neighbour_correlation(residual: Array) -> Array:
    """The correlation of each residual with the next."""
    together = np.vecdot(residual[:, 1:], residual[:, :-1])
    return np.asarray(together / (np.vecdot(residual, residual) + 1e-300))


def _coverage_factor(seen: Array, freedom: Array) -> Array:
    """Standard errors to a 95 % limit: Student's t, widened as for AR(1) noise of correlation ρ.

    Then (1 + ρ)/(1 − ρ) neighbouring points are worth one independent point. The fit absorbs part
    of any slow error, which makes the correlation `seen` in the residuals too low; that is undone.
    Correlation within 1.5 standard errors of none is ignored, and phased in above that.
    """
    rho = seen + (4 + 3 * (seen + abs(seen))) / (freedom + 5)
    rho = rho * np.minimum(np.maximum(rho * np.sqrt(freedom) - 1.5, 0.0), 1.0)
    worth_one = (1 + rho) / np.maximum(1 - rho, 2 / (freedom + 1))
    independent = np.maximum(freedom / worth_one, np.minimum(freedom, 3.0))
    return np.asarray(np.sqrt(worth_one) * stdtrit(independent, 0.975))
