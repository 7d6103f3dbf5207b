"""Translation by IEC 60891: every measured point is moved, and the new curve is measured.

Its coefficients come from sweeps at scattered conditions, or from a module's model. The standard
varies one condition at a time, which the sky does not. Its criteria are kept, and met by least
squares: B1 and B2 make the translated Voc agree, then Rs and κ the translated Pmp.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache

import numpy as np

from tracer.analysis.curves.key_points import measure_curves
from tracer.analysis.observations import Observations
from tracer.physics import iec60891
from tracer.physics.diode import STC_IRRADIANCE, STC_KELVIN, Array, stack_points
from tracer.physics.iec60891 import Shift
from tracer.physics.model import ModuleModel
from tracer.physics.technology import TECHNOLOGIES, technology_of

_SCALING = "iec60891-2"
_BEYOND = np.linspace(0.0, 1.0, 25)[1:, None] ** 2  # closest together towards the knee
# Where a model stands in for sweeps.
_IRRADIANCES = (600.0, 700.0, 800.0, 900.0, 1000.0, 1100.0)
_TEMPERATURES = (15.0, 25.0, 45.0, 65.0)
_STEPS = 3  # of Gauss-Newton; the problems are nearly linear


def by_iec(
    procedure: str, seen: Observations, curves: Sequence[tuple[Array, Array]], model: ModuleModel
) -> tuple[Array, list[str]]:
    """The key points at STC, and the procedure that gave each sweep's.

    Procedure 2 serves where there is no fit: the others would lift a shaded step as if it were lit.
    """
    known, fitted = Procedures.of(model), np.isfinite(seen.fitted.photocurrent)
    both = zip(known.shift(procedure, seen), known.shift(_SCALING, seen), strict=True)
    shift = Shift(*(np.where(fitted, wanted, scaling) for wanted, scaling in both))
    extensions = zip(*(side.T for side in _beyond_voc(seen, shift)), strict=True)
    moved = [
        Shift(*row).apply(np.append(voltage, more_v), np.append(current, more_i))
        for row, (voltage, current), (more_v, more_i) in zip(
            np.column_stack(shift).tolist(), curves, extensions, strict=True
        )
    ]
    points = stack_points([measured.points for measured in measure_curves(moved)])
    return points, np.where(fitted, procedure, _SCALING).tolist()


def _beyond_voc(seen: Observations, shift: Shift) -> tuple[Array, Array]:
    """Points of the fitted curve past Voc, down to the current that the shift lifts to zero.

    Procedures 1 and 4 need them to reach the new Voc, and a load cannot measure them.
    """
    fit = seen.fitted
    current = _BEYOND * np.where(shift.lift > 0, -shift.lift / shift.gain, np.nan)
    return seen.measured[1] + fit.voltage(current) - fit.voltage(0.0), current


@dataclass(frozen=True, slots=True)
class Procedures:
    """All that the three procedures need to know of a module."""

    alpha: float  # A/K
    beta: float  # V/K
    i_sc: float  # A; this and the next make α and β relative
    v_oc: float  # V
    gap: float  # V, Ns·ε
    rs: float = 0.0
    kappa: float = 0.0
    rs_prime: float = 0.0
    kappa_prime: float = 0.0
    b1: float = 0.0
    b2: float = 0.0

    @staticmethod
    @lru_cache(maxsize=64)
    def of(model: ModuleModel) -> "Procedures":
        """The module file's coefficients; those it lacks come from the model's own curves."""
        cool, stc, warm = model.at_many(STC_IRRADIANCE, [15.0, 25.0, 65.0]).key_points().T
        alpha, beta = ((warm - cool)[:2] / 50).tolist()
        gap = model.datasheet.cells_in_series * iec60891.SILICON_EPSILON
        if technology_of(model.datasheet).band_gap != TECHNOLOGIES["mono-si"].band_gap:
            gap = float(stc[1] - STC_KELVIN * beta)  # Voc at 0 K
        given = {key: value for key, value in asdict(model.iec60891).items() if value is not None}
        start = Procedures(alpha, beta, float(stc[0]), float(stc[1]), gap, **given)
        irradiance, temp_cell = (grid.ravel() for grid in np.meshgrid(_IRRADIANCES, _TEMPERATURES))
        curves = model.at_many(irradiance, temp_cell)
        seen = Observations(irradiance, temp_cell, curves.key_points(), curves)
        return start.fitted_to(seen, asdict(model.iec60891).keys() - given.keys())

    def fitted_to(self, seen: Observations, names: set[str]) -> "Procedures":
        """With the coefficients in `names` chosen so that the translated sweeps agree."""
        result = self
        for pair, translated in (
            (("b1", "b2"), lambda p: p.shift("iec60891-2", seen).apply(seen.measured[1], 0.0)[0]),
            (("rs", "kappa"), lambda p: _power(seen, p.shift("iec60891-1", seen))),
            (("rs_prime", "kappa_prime"), lambda p: _power(seen, p.shift("iec60891-2", seen))),
        ):
            result = _least_spread(result, [name for name in pair if name in names], translated)
        return result

    def shift(self, procedure: str, seen: Observations) -> Shift:
        """How `procedure` moves each curve."""
        at, (i_sc, v_oc) = (seen.irradiance, seen.temperature), seen.measured[:2]
        if procedure == "iec60891-1":
            return iec60891.procedure_1(
                *at, i_sc, alpha=self.alpha, beta=self.beta, rs=self.rs, kappa=self.kappa
            )
        if procedure == "iec60891-2":
            return iec60891.procedure_2(
                *at,
                v_oc,
                alpha=self.alpha / self.i_sc,
                beta=self.beta / self.v_oc,
                rs=self.rs_prime,
                kappa=self.kappa_prime,
                b1=self.b1,
                b2=self.b2,
            )
        rs = seen.fitted.resistance_series
        return iec60891.procedure_4(*at, i_sc, alpha=self.alpha, rs=rs, gap=self.gap)


def _power(seen: Observations, shift: Shift) -> Array:
    """The maximum power of the shifted fitted curves: the top of ever narrower parabolas."""
    il, i0, rs, rsh, a = seen.fitted
    junction = seen.measured[3] + seen.measured[2] * rs
    for width in (0.5 * a, 0.3 * a, 0.1 * a):
        u = junction + width * np.array([[-1.0], [0.0], [1.0]])
        current = il - i0 * np.expm1(u / a) - u / rsh
        left, middle, right = np.prod(shift.apply(u - current * rs, current), axis=0)
        bend = np.maximum(2 * middle - left - right, 1e-12 * np.abs(middle))
        step = np.clip((right - left) / (2 * bend), -4.0, 4.0)
        junction = junction + step * width
    return np.asarray(middle + step * (right - left) / 2 - step**2 * bend / 2)


def _least_spread(
    start: Procedures, names: list[str], translated: Callable[[Procedures], Array]
) -> Procedures:
    """Vary the coefficients in `names` until the `translated` values lie closest together."""
    result, step = start, 1e-6
    for _ in range(_STEPS if names else 0):
        values = translated(result)
        trials = (replace(result, **{name: getattr(result, name) + step}) for name in names)
        slopes = [(translated(trial) - values) / step for trial in trials]
        terms = np.column_stack([*slopes, np.ones_like(values)])
        known = np.isfinite(terms).all(axis=1)
        changes = np.linalg.lstsq(terms[known], -values[known])[0].tolist()
        moves = zip(names, changes, strict=False)
        result = replace(result, **{name: getattr(result, name) + by for name, by in moves})
    return result
