"""The coefficients of IEC 60891, from sweeps at scattered conditions or from a module's model.

The standard varies one condition at a time, which the sky does not. Its criteria are kept, and met
by least squares: B1 and B2 make the translated Voc agree, then Rs and κ the translated Pmp.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import lru_cache

import numpy as np

from tracer.analysis.stc.batch import Batch
from tracer.physics import iec60891
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, ZERO_CELSIUS, Array
from tracer.physics.iec60891 import Shift
from tracer.physics.model import ModuleModel
from tracer.physics.technology import TECHNOLOGIES, technology_of

# Where a model stands in for sweeps.
_IRRADIANCES = (600.0, 700.0, 800.0, 900.0, 1000.0, 1100.0)
_TEMPERATURES = (15.0, 25.0, 45.0, 65.0)
_STEPS = 3  # of Gauss-Newton; the problems are nearly linear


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
            gap = float(stc[1] - (STC_TEMPERATURE + ZERO_CELSIUS) * beta)  # Voc at 0 K
        given = {key: value for key, value in asdict(model.iec60891).items() if value is not None}
        start = Procedures(alpha, beta, float(stc[0]), float(stc[1]), gap, **given)
        light, heat = (grid.ravel() for grid in np.meshgrid(_IRRADIANCES, _TEMPERATURES))
        curves = model.at_many(light, heat)
        batch = Batch(light, heat, curves.key_points(), curves, np.zeros_like(light))
        return start.fitted_to(batch, asdict(model.iec60891).keys() - given.keys())

    def fitted_to(self, batch: Batch, names: set[str]) -> "Procedures":
        """With the coefficients in `names` chosen so that the translated sweeps agree."""
        result = self
        for pair, translated in (
            (("b1", "b2"), lambda p: p.shift("iec60891-2", batch).apply(batch.measured[1], 0.0)[0]),
            (("rs", "kappa"), lambda p: _power(batch, p.shift("iec60891-1", batch))),
            (("rs_prime", "kappa_prime"), lambda p: _power(batch, p.shift("iec60891-2", batch))),
        ):
            result = _least_spread(result, [name for name in pair if name in names], translated)
        return result

    def shift(self, procedure: str, batch: Batch) -> Shift:
        """How `procedure` moves each curve of the batch."""
        at, (i_sc, v_oc) = (batch.irradiance, batch.temperature), batch.measured[:2]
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
        rs = batch.fitted.resistance_series
        return iec60891.procedure_4(*at, i_sc, alpha=self.alpha, rs=rs, gap=self.gap)


def _power(batch: Batch, shift: Shift) -> Array:
    """The maximum power of the shifted fitted curves: the top of ever narrower parabolas."""
    il, i0, rs, rsh, a = batch.fitted
    junction = batch.measured[3] + batch.measured[2] * rs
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
