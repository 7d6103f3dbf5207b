"""How far each sweep lies from a model, at the irradiance that its own Isc implies.

A wrong temperature moves Voc, and shade changes the shape. The shape is that of the curve scaled by
its own Isc and Voc, which the sensors' errors hardly touch.
"""

import numpy as np

from tracer.analysis.calibrate.level import NOISY_BELOW, REJECTED_AT
from tracer.analysis.observations import Observations
from tracer.analysis.robust import MAD_TO_SIGMA
from tracer.physics.coefficients import Coefficients
from tracer.physics.diode import Array

PARTS = ("voc_outlier", "shape_outlier")
_BELOW_KNEE = np.array([[0.35], [0.7], [0.88]])  # of Vmp
_ABOVE_KNEE = np.array([[0.3], [0.65]])  # of the way from Vmp to Voc
_EMPHASIS = np.array([[1.0]] * 5 + [[2.0]])  # the last point is the maximum
_PART_OF_ROW = [0, 1, 1, 1, 1, 1, 1]
_LEAST_SCATTER = 0.002  # no law is closer than this to a real module


class Misfit:
    """Residuals have a row for Voc and six for the shape, and a column a sweep."""

    def __init__(self, seen: Observations) -> None:
        i_sc, v_oc, i_mp, v_mp, _ = seen.measured
        voltage = np.vstack([_BELOW_KNEE * v_mp, v_mp + _ABOVE_KNEE * (v_oc - v_mp)])
        self._seen = seen
        self._x = np.vstack([voltage, v_mp]) / v_oc
        self._y = np.vstack([seen.fitted.current(voltage), i_mp]) / i_sc
        self._precision = 1 / np.hypot(1.0, NOISY_BELOW / seen.irradiance)

    def residuals(self, law: Coefficients) -> Array:
        """Relative errors; those of the shape are distances at right angles to the curve."""
        params = law.at(self._seen.irradiance, self._seen.temperature)
        il, i0, rs, rsh, a = params
        i_sc, v_oc = params.current(0.0), params.voltage(0.0)
        current = self._y * i_sc
        junction = self._x * v_oc + current * rs
        diode = i0 * np.exp(np.minimum(junction / a, 650.0))
        slope = diode / a + 1 / rsh
        excess = il + i0 - diode - junction / rsh - current
        steepness = np.sqrt((slope * v_oc) ** 2 + ((1 + slope * rs) * i_sc) ** 2)
        end = np.log(v_oc / self._seen.measured[1])
        return np.asarray(np.vstack([end, _EMPHASIS * excess / steepness]) * self._precision)


def judge(residuals: Array) -> tuple[Array, Array]:
    """The weight of each residual, and each part's distance as a share of that which rejects it.

    A sweep's weight stays near 1 within the scatter, and falls smoothly to 0 as any part nears 1.
    """
    sizes = np.vstack([np.abs(residuals[0]), np.sqrt(np.mean(residuals[1:] ** 2, axis=0))])
    few = 1 + 3 / sizes.shape[1]  # a fit to few sweeps hides some of their scatter
    scatter = np.maximum(few * MAD_TO_SIGMA * np.median(sizes, axis=1), _LEAST_SCATTER)[:, None]
    distance = np.minimum(sizes / (REJECTED_AT * scatter), 1e3)
    trust = np.maximum(1 - distance.max(axis=0) ** 4, 0.0)
    return trust / scatter[_PART_OF_ROW], distance
