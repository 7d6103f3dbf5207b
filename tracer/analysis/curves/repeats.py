"""Judge drift in a curve whose points have no times, from a second curve traced just after it."""

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.sweep import Role
from tracer.physics.diode import Array

LARGE_CHANGE = 0.01  # it cannot be corrected without times, so less is allowed than with them
REPEAT_SIGMAS = 6.0  # how far a difference must stand out of the noise
VOLTAGE_SLACK = 0.01  # of Voc: where the curve is steep, current shows the voltage, not G
REACH = 0.02  # of Voc, either side of a point, over which its slope is taken
WIDEST_SPACING = 0.08  # of Voc between two points; a wider one may hide a step
COMPARED_BELOW = 0.92  # of Voc; above, the curve says next to nothing of the irradiance


def compare_repeat(
    role: NDArray[np.uint8] | None, v: Array, i: Array
) -> tuple[Array, Array, float | None, bool]:
    """The curve less its repeat, the change of G in percent, and whether that spoils it.

    The repeat's points have the role CHECK.
    """
    if role is None or not (again := role == Role.CHECK).any():
        return v, i, None, False
    first = ~again & np.isfinite(v * i)
    v_again, i_again, v, i = v[again], i[again], v[first], i[first]
    if len(v) < 5 or not min(v.max(), i.max()) > 0:
        return v, i, None, False
    order, v_oc, i_sc = np.argsort(v), v.max(), i.max()
    x, y, at = v[order] / v_oc, i[order] / i_sc, v_again / v_oc
    gap = np.diff(x)[np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)]
    inside = (at < COMPARED_BELOW) & (gap < WIDEST_SPACING) & np.isfinite(i_again)
    if not (at := at[inside]).size:
        return v, i, None, False
    changes = i_again[inside] / i_sc - np.interp(at, x, y)
    slope = np.abs(np.interp(at - REACH, x, y) - np.interp(at + REACH, x, y)) / (2 * REACH)
    allowed = np.maximum(REPEAT_SIGMAS * _noise(x, y) + VOLTAGE_SLACK * slope, LARGE_CHANGE)
    worst = int((np.abs(changes) / allowed).argmax())
    differs = bool(abs(changes[worst]) > allowed[worst])
    return v, i, 100 * float(changes[worst] if differs else np.median(changes)), differs


def _noise(x: Array, y: Array) -> float:
    """Of a difference of two readings. Second differences are blind to slopes and a few steps."""
    bends = np.abs(np.diff(y[x < 0.7], 2))
    return float(np.quantile(bends, 0.6)) / 2**0.5 if bends.size else 0.0
