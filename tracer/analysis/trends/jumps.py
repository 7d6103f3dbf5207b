"""Finding the sudden changes of a series."""

import numpy as np

from tracer.analysis.robust import side_medians, sigma_about_zero
from tracer.analysis.trends.series import Regression, Series, regress
from tracer.physics.diode import Array
from tracer.quantities import YEAR

MIN_RUN = 3  # points at the new level; fewer are outliers
MAX_JUMPS = 24
SIGNIFICANT = 6.0  # standard deviations, because every point of the record is a candidate
LASTING = 0.6  # of a jump; recovery from a steady decline leaves a half at most


def with_jumps(series: Series) -> Regression:
    """The regression with every jump that is large, abrupt and well beyond the scatter."""
    fit = regress(series)
    doubtful = 0  # one jump can hide another, so the search goes on past a doubtful one
    while doubtful < 2 and len(fit.jumps) < MAX_JUMPS and (jump := _candidate(fit)) is not None:
        fit = regress(series, sorted([*fit.jumps, jump]))
        doubtful = 0 if _strengths(fit)[fit.jumps.index(jump)] > 1 else doubtful + 1
    while fit.jumps and min(strengths := _strengths(fit)) <= 1:
        fit = regress(series, np.delete(fit.jumps, np.argmin(strengths)).tolist())
    return fit


def levels_around(fit: Regression, jump: int) -> tuple[float, float]:
    """The value at the common conditions just before a jump, and just after."""
    before, after = _sides(fit, jump)
    return float(np.median(fit.level[before])), float(np.median(fit.level[after]))


def lasting_jumps(fit: Regression) -> list[int]:
    """Those by which the year after differs from the year before, as far as the next jumps.

    Any other ends or begins a passing loss, as a cleaning does. To take it out would count that
    loss as degradation.
    """
    time, edges = fit.series.time, [0, *fit.jumps, len(fit.series.time)]
    lasting = []
    for first, jump, end in zip(edges, edges[1:], edges[2:], strict=False):
        year = np.searchsorted(time, [time[jump] - YEAR, time[jump] + YEAR])
        start, stop = np.clip(year, first, end)
        shift = np.median(fit.level[jump:stop]) - np.median(fit.level[min(start, jump - 1) : jump])
        before, after = levels_around(fit, jump)
        if shift / (after - before) > LASTING:
            lasting.append(jump)
    return lasting


def best_split(values: Array, before: float, after: float) -> int:
    """The first of `values` that belongs to the level `after`."""
    advantage = np.abs(values - before) - np.abs(values - after)
    return int(np.argmin(np.concatenate([[0.0], np.cumsum(advantage)])[:-1]))


def _window(fit: Regression) -> int:
    return min(max(len(fit.series.time) // 12, MIN_RUN), 8)


def _sides(fit: Regression, jump: int) -> tuple[slice, slice]:
    edges = [0, *fit.jumps, len(fit.series.time)]
    k = edges.index(jump)
    width = _window(fit)
    first, end = max(edges[k - 1], jump - width), min(edges[k + 1], jump + width)
    return slice(first, jump), slice(jump, end)


def _candidate(fit: Regression) -> int | None:
    residual, width = fit.residual, _window(fit)
    edges = np.array([0, *fit.jumps, len(residual)])
    free = np.abs(np.arange(len(residual))[:, None] - edges).min(axis=1) >= MIN_RUN
    before, after = side_medians(residual, width)
    size = np.abs(after - before) * free
    peak = int(size.argmax())
    if size[peak] < fit.series.notable / 3:
        return None
    start = max(peak - width, 0)
    jump = start + best_split(residual[start : peak + width], before[peak], after[peak])
    return jump if free[jump] else peak


def _strengths(fit: Regression) -> list[float]:
    """Each jump's size over the size it needs. The shifts seen elsewhere set the standard."""
    residual = fit.residual
    earlier, later = side_medians(residual, _window(fit))
    usual = sigma_about_zero(later - earlier)
    strengths = []
    for jump in fit.jumps:
        sides = [fit.level[side] for side in _sides(fit, jump)]
        scatter = sigma_about_zero(np.concatenate([np.diff(side) for side in sides])) / 2**0.5
        local = 1.25 * scatter * sum(1 / len(side) for side in sides) ** 0.5
        needed = max(fit.series.notable, SIGNIFICANT * max(usual, local))
        before, after = levels_around(fit, jump)
        strengths.append(abs(after - before) / needed)
    return strengths
