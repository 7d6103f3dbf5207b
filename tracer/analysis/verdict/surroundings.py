"""Findings that the surroundings explain: snow, and shade at one hour."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tracer.analysis.diagnose.sensors import FROST, MOST_SOILING, SNOW_BELOW
from tracer.analysis.thresholds import DUSK
from tracer.analysis.verdict.timeline import Mask, Rows, Timeline
from tracer.quantities import DAY, HOUR

FROST_WITHIN = 2 * DAY  # a module that has had no frost for so long has no snow
STEADY_DAYS = 5  # of daylight: in so many, snow slides, melts or grows, while soiling stays
SAME_LOSS = 0.08  # of the expected power: the range that sensors give an unchanging module
BURIED = 0.4  # of it: soiling or a dead substring leaves more, and deep snow can lie for weeks
PASSING_WITHIN = 3 * HOUR  # in which the sun turns by 45°, and most shadows cross a module
MELTING_BELOW, MELTING_FOR = 20.0, 3 * HOUR  # °C: the bare part of a module warms while snow slides
HABIT_WITHIN = 14  # days; over more, the sun moves a shadow to another hour
HABIT_DAYS, WINTER_HABIT_DAYS = 2, 5  # the second on a cold module, where snow may return too
SHADE_SHARE = 0.7  # of the irradiance at which steps show: other hours must be clear at it
HABIT_SHARE = 0.3  # of the sweeps at that hour, since a dull day casts no shadow
_QUARTILES = (0.25, 0.5, 0.75)


def under_snow(line: Timeline) -> Mask:
    """The rows with too little current, or with steps, on a module that can hold snow or frost."""
    if not line.timed:
        return np.zeros(len(line), bool)
    lacking = line.flagged("snow_suspected")
    covered = line.where(lambda sweep: {"steps", "low_current"} & {*sweep.findings})
    stepped = line.showing("steps")
    frosty = _since(line, line.temperature < FROST) < FROST_WITHIN
    shaded = usual_hours(line, stepped & ~lacking, line.trusted, WINTER_HABIT_DAYS)
    snowy = frosty & (lacking | (stepped & (line.temperature < SNOW_BELOW) & ~shaded))
    melting = (_since(line, snowy) < MELTING_FOR) & (line.temperature < MELTING_BELOW)
    snowy |= (covered | lacking) & melting
    return np.asarray(snowy & ~_steady_loss(line, covered | lacking) if snowy.any() else snowy)


def _steady_loss(line: Timeline, covered: Mask) -> Mask:
    """The rows of days on end that lack the same share of the power, all day long."""
    rows = np.flatnonzero(line.compared & line.lit(DUSK, 0.5) & np.isfinite(line.performance))
    days, starts = np.unique(line.day[rows], return_index=True)
    if len(days) < STEADY_DAYS:
        return np.zeros(len(line), bool)
    by_day = np.split(rows, starts[1:])
    low, share, high = np.transpose([np.quantile(line.performance[d], _QUARTILES) for d in by_day])
    short = (share < 1 - MOST_SOILING / 100) | [covered[each].mean() > 0.5 for each in by_day]
    even = short & (share > BURIED) & (high - low < SAME_LOSS)
    runs = sliding_window_view(np.where(even, share, np.nan), STEADY_DAYS)
    steady = np.convolve(np.ptp(runs, axis=1) < SAME_LOSS, np.ones(STEADY_DAYS)) > 0
    latest = np.searchsorted(days, line.day, side="right") - 1  # a dull day goes with the last
    return np.asarray(steady[latest] & (latest >= 0))


def may_be_passing(line: Timeline, rows: Rows, *, clear_since: int) -> bool:
    """Whether these steps are new, and change or lift as a shadow does. Damage stays the same."""
    shares = line.performance[rows][np.isfinite(line.performance[rows])]
    moving = len(shares) > 1 and np.ptp(shares) > SAME_LOSS
    new = line.time[rows[-1]] - line.time[rows[0]] < PASSING_WITHIN
    return bool(new and (moving or clear_since))


def _since(line: Timeline, rows: Mask) -> np.ndarray:
    """The time since the last of `rows`."""
    return np.asarray(line.time - np.fmax.accumulate(np.where(rows, line.time, -np.inf)))


def usual_hours(line: Timeline, shows: Mask, able: Mask, least_days: int = HABIT_DAYS) -> Mask:
    """The rows at the hours when a finding returns day after day, if it spares the other hours.

    Those must be clear at `SHADE_SHARE` times the finding's irradiance, or it only needs sun.
    """
    nothing = np.zeros(len(line), bool)
    if not line.timed or not (shows := shows & np.isfinite(line.time)).any():
        return nothing
    lately = (shows | able) & (line.day > line.day[shows][-1] - HABIT_WITHIN)
    hour = (np.nan_to_num(line.time) // HOUR % 24).astype(np.intp)
    hits = shows & lately
    days = np.bincount(np.unique(line.day[hits] * 24 + hour[hits]) % 24, minlength=24)
    seen, swept = (np.bincount(hour[rows], minlength=24) for rows in (hits, lately))
    usual = (days >= least_days) & (seen >= HABIT_SHARE * swept)
    usual |= (np.roll(usual, 1) | np.roll(usual, -1)) & (seen > 0)
    inside = usual[hour] & np.isfinite(line.time)
    if not (hits & inside).any():
        return nothing
    g = np.nan_to_num(line.irradiance)
    others = lately & ~inside & (g >= SHADE_SHARE * np.median(g[hits & inside]))
    others &= np.isin(line.day, line.day[hits & inside])
    others[: np.argmax(hits & inside)] = False
    spared = line.days_in(np.flatnonzero(others & ~shows)) >= HABIT_DAYS
    return np.asarray(inside) if spared else nothing


def spans_of_day(line: Timeline, rows: Rows) -> list[tuple[float, float]]:
    """The times of day that `rows` keep to, as POSIX times on the day of the last."""
    time = line.time[rows]
    of_day = np.sort(time - (line.day[rows] - line.day[rows[-1]]) * DAY)
    spans = np.split(of_day, np.flatnonzero(np.diff(of_day) > 1.5 * HOUR) + 1)
    return [(float(span[0]), float(span[-1])) for span in spans]
