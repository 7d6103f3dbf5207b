"""Statistics that outliers do not move, and day numbers that need no time zone."""

from datetime import date, tzinfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from tracer.physics.diode import Array
from tracer.quantities import DAY, local

MAD_TO_SIGMA = 1.4826  # for a normal distribution


def sigma_about_zero(residuals: Array) -> float:
    """The standard deviation of residuals, from their median absolute value."""
    return MAD_TO_SIGMA * float(np.median(np.abs(residuals)))


def row_sigmas(values: Array) -> Array:
    """Each row's standard deviation, from its median absolute deviation."""
    centre = np.median(values, axis=-1, keepdims=True)
    return np.asarray(MAD_TO_SIGMA * np.median(np.abs(values - centre), axis=-1))


def student_t(freedom: ArrayLike, share: ArrayLike = 0.975) -> Array:
    """A quantile of Student's distribution; by default that of a two-sided 95 % interval."""
    from scipy.special import stdtrit  # slow to import, and a short record's verdict needs none

    return np.asarray(stdtrit(freedom, share))


def running_median(values: Array, width: int) -> Array:
    """Of an odd number of neighbours, mirrored at the ends."""
    if not len(values):
        return values
    windows = sliding_window_view(np.pad(values, width // 2, mode="reflect"), width)
    return np.asarray(np.median(windows, axis=1))


def side_medians(values: Array, width: int) -> tuple[Array, Array]:
    """The medians of the `width` points before each point, and of as many from it on."""
    padded = np.pad(values, width, mode="symmetric")
    medians = np.median(sliding_window_view(padded, width), axis=1)
    return medians[: len(values)], medians[width : width + len(values)]


def median_slope(x: Array, y: Array) -> float:
    """Theil and Sen's slope, or 0 of a single point. A long series is thinned to save time."""
    x, y = (column[:: len(x) // 300 + 1] for column in (x, y))
    run, rise = x[:, None] - x, y[:, None] - y
    return float(np.median(rise[run > 0] / run[run > 0])) if (run > 0).any() else 0.0


def day_numbers(time: Array) -> Array:
    """The day of each POSIX time. Days are cut opposite to the sweeps' mean hour, so at night."""
    sample = time[np.isfinite(time)][:: len(time) // 5000 + 1]
    noon = np.angle(np.exp(2j * np.pi * sample / DAY).sum()) / (2 * np.pi)
    return np.asarray(np.round(time / DAY - noon))


def day_dates(time: Array, zone: tzinfo) -> tuple[NDArray[np.intp], list[date]]:
    """Each time's place among the days that have any, and each day's date at its usual hour."""
    numbers = day_numbers(time)
    days, place = np.unique(numbers, return_inverse=True)
    hour = float(np.median(time - numbers * DAY))
    return place, [local(day * DAY + hour, zone).date() for day in days.tolist()]


def on_days(time: Array, others: Array) -> NDArray[np.bool_]:
    """Which times fall on the day of one of `others`."""
    days = day_numbers(np.append(time, others))
    return np.isin(days[: len(time)], days[len(time) :])
