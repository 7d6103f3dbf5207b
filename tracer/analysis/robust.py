"""Statistics that outliers do not move, and day numbers that need no time zone."""

import numpy as np

from tracer.physics.diode import Array
from tracer.quantities import DAY

MAD_TO_SIGMA = 1.4826  # for a normal distribution


def sigma_about_zero(residuals: Array) -> float:
    """The standard deviation of residuals, from their median absolute value."""
    return MAD_TO_SIGMA * float(np.median(np.abs(residuals)))


def row_sigmas(values: Array) -> Array:
    """Each row's standard deviation, from its median absolute deviation."""
    centre = np.median(values, axis=-1, keepdims=True)
    return np.asarray(MAD_TO_SIGMA * np.median(np.abs(values - centre), axis=-1))


def day_numbers(time: Array) -> Array:
    """The day of each POSIX time. Days are cut opposite to the sweeps' mean hour, so at night."""
    sample = time[np.isfinite(time)][:: len(time) // 5000 + 1]
    noon = np.angle(np.exp(2j * np.pi * sample / DAY).sum()) / (2 * np.pi)
    return np.asarray(np.round(time / DAY - noon))
