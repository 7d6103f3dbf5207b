"""What the residuals say about the noise."""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.curves.block import Index, Mask, median
from tracer.analysis.fit.model import Bounds, steepness
from tracer.analysis.fit.solver import Solution, curvature
from tracer.analysis.robust import MAD_TO_SIGMA
from tracer.physics.diode import Array


@dataclass(frozen=True, slots=True, eq=False)
class Scatter:
    """The residuals of each curve, allowing for each point's leverage."""

    free: Mask  # the parameters that are not held
    inverse: Array  # (JᵀJ)⁻¹, zero for held parameters
    influence: Array  # ∂θ/∂I at each point: (JᵀJ)⁻¹Jᵀ
    slack: Array  # 1 − leverage: the share of a point's error that its residual shows
    squares: Array  # squared residuals, made up for that
    steep: Array  # (dI/dV)²
    count: Index  # points fitted
    freedom: Array  # and less the free parameters
    variance: Array  # the usual estimate, for even and independent noise
    typical: Array  # the same from the median, which outliers do not move

    @classmethod
    def of(cls, solution: Solution, bounds: Bounds) -> "Scatter":
        """Examine a solution."""
        free = bounds.lower < bounds.upper
        jacobian, residual = solution.terms[:, :5], solution.residual
        inverse = np.asarray(np.linalg.inv(curvature(solution.gram, free)), float) * free[:, None]
        influence = inverse @ jacobian
        slack = np.maximum(1 - np.einsum("cpn,cpn->cn", influence, jacobian), 1e-6)
        squares = residual * residual / slack
        steep = steepness(solution.theta, solution.terms) ** 2
        count = solution.keep.sum(axis=1)
        freedom = np.maximum(count - free.sum(axis=1), 1.0)
        variance = solution.cost / freedom + 1e-32  # never less than rounding error
        typical = MAD_TO_SIGMA**2 * median(squares, solution.keep, count)
        return cls(
            free, inverse, influence, slack, squares, steep, count, freedom, variance, typical
        )

    def __getitem__(self, rows: Mask | Index) -> "Scatter":
        return Scatter(*(getattr(self, name)[rows] for name in self.__slots__))

    def __setitem__(self, rows: Mask | Index, other: "Scatter") -> None:
        for name in self.__slots__:
            getattr(self, name)[rows] = getattr(other, name)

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


def neighbour_correlation(values: Array) -> Array:
    """The correlation of each point's value with the next point's."""
    together = np.vecdot(values[..., 1:], values[..., :-1])
    return np.asarray(together / (np.vecdot(values, values) + 1e-300))
