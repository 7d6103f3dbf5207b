"""Soiling from a daily ratio to the control: cleanings, the level when clean, and the rate.

Ratios are logarithms here, and times are in days.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.robust import (
    median_slope,
    running_median,
    side_medians,
    sigma_about_zero,
    student_t,
)
from tracer.analysis.trends.degradation import MIN_SPAN
from tracer.physics.diode import Array
from tracer.quantities import DAY, YEAR

LEAST_CLEANING = 0.003  # a smaller rise matters to no result
SIGNIFICANT = 4.0  # standard deviations, because every day is a candidate
SIDE = 3  # days either side of a rise; one odd day moves no median of three
FRESH = 21  # days after a cleaning, over which soiling still builds up in a straight line
FASTEST_DEGRADATION = 0.03 * DAY / YEAR  # a day; with no cleanings, any faster loss is soiling
SMOOTHED = 30.0  # days, in which the clean level changes by less than the error of measuring it
UNEVEN = 0.03  # of Pmp beyond Isc: ten times the error of a day
LEAST_SPELL = 5  # days that give a slope of their own


class Spell(NamedTuple):
    """The days from one cleaning, or from the start, to the next."""

    rows: slice
    start: float
    confirmed: bool  # it is noted and shows in the data, so it is taken for a full one


@dataclass(frozen=True, eq=False)
class SoilingFit:
    """Of one quantity. Arrays have an element for each day."""

    clean: Array  # the ratio that the module would have if it were clean
    fresh: NDArray[np.bool_]  # the days soon after a full cleaning
    restored: Array  # on those, the ratio without the soiling since then
    rate: tuple[float, float | None] | None  # a day, and half its 95 % interval


def spells_of(day: Array, i_sc: Array, noted: Sequence[float]) -> list[Spell]:
    """Cleanings are noted, or are sudden rises of the ratio of Isc, as rain gives."""
    starts = {0: (float(day[0]), False)}
    starts |= {row: (float(day[row]) - 0.5, False) for row in _rises(day, i_sc)}  # overnight
    for time in noted:
        row = int(np.searchsorted(day, time))
        # A note may give only the date, so the data say on which side of it that day lies.
        shown = next((near for near in (row, row + 1, row - 1) if near and near in starts), None)
        if shown:
            starts[shown] = (time if shown == row else starts[shown][0], True)
        elif 0 < row < len(day):
            starts[row] = (time, False)
    rows = sorted(starts)
    ends = [*rows[1:], len(day)]
    return [Spell(slice(row, end), *starts[row]) for row, end in zip(rows, ends, strict=True)]


def fit_soiling(
    day: Array, ratio: Array, spells: Sequence[Spell], baseline: tuple[float, float] | None
) -> SoilingFit:
    """The clean level is measured anew after each full cleaning, and so follows degradation.

    `baseline` is a day and a ratio at which both modules are known to have been clean.
    """
    usual, _ = _rate(day, ratio, spells) or (0.0, None)
    levels, restored, age = [], ratio.copy(), np.zeros(len(day))
    for spell in spells:
        age[spell.rows] = day[spell.rows] - spell.start
        first = np.arange(len(day))[spell.rows][: max(np.sum(age[spell.rows] < FRESH), SIDE)]
        own = median_slope(day[first], ratio[first]) if len(first) >= LEAST_SPELL else usual
        slope = (own + usual) / 2  # so few days give a noisy slope, but the rate does vary
        restored[first] -= slope * age[first]
        levels.append((spell.start, float(np.median(restored[first])), spell.confirmed))
    if baseline:
        levels = sorted([*levels[1:], (*baseline, True)])
    times, level, sure = np.array(levels, float).T
    drift = _drift(times, level) if len(times) > 3 else _drift(day, ratio)
    level -= drift * times
    full = _full(times, level, sure > 0, max(LEAST_CLEANING, 2 * _noise(day, ratio)))
    nearness = np.exp(-(((times[full, None] - times[full]) / SMOOTHED) ** 2) / 2)
    clean = np.interp(day, times[full], nearness @ level[full] / nearness.sum(axis=1)) + drift * day
    fresh = np.zeros(len(day), bool)
    for spell in spells:
        fresh[spell.rows] = spell.start in times[full]
    return SoilingFit(
        clean, fresh & (age < FRESH), restored, _rate(day, np.exp(ratio - clean), spells)
    )


def sudden_losses(excess: Array) -> Array:
    """Of Pmp beyond Isc, until a rise undoes them. They are a fault's, and move no clean level."""
    steps = np.diff(smooth := running_median(excess, 2 * SIDE - 1), prepend=smooth[0])
    total = np.cumsum(np.where(np.abs(steps) > UNEVEN, steps, 0.0))
    return np.asarray(total - np.maximum.accumulate(total))


def _drift(day: Array, ratio: Array) -> float:
    """The slope, if the span can show degradation and the slope is slow enough for it."""
    slope = median_slope(day, ratio)
    return slope if np.ptp(day) >= MIN_SPAN and abs(slope) < FASTEST_DEGRADATION else 0.0


def _noise(day: Array, ratio: Array) -> float:
    """The standard deviation of one day's value."""
    changes = np.diff(_levelled(day, ratio))
    return sigma_about_zero(changes) / 2**0.5 if len(changes) else 0.0


def _levelled(day: Array, ratio: Array) -> Array:
    """Without the usual change from day to day, so that a rise shows in full, even over a gap."""
    slopes = np.diff(ratio) / np.diff(day)
    return ratio - np.median(slopes) * day if len(slopes) else ratio


def _rises(day: Array, ratio: Array) -> list[int]:
    """The first day after each."""
    if len(day) < 2 * SIDE:
        return []
    level = _levelled(day, ratio)
    before, after = side_medians(level, SIDE)
    rising = after - before > max(LEAST_CLEANING, SIGNIFICANT * _noise(day, ratio))
    rising[0] = False
    step = np.diff(level, prepend=level[0])
    runs = np.split(np.arange(len(day)), np.flatnonzero(np.diff(rising)) + 1)
    return [int(run[step[run].argmax()]) for run in runs if rising[run[0]]]


def _full(times: Array, level: Array, sure: NDArray[np.bool_], short: float) -> NDArray[np.intp]:
    """The cleanings that reach the level of their neighbours. Light rain leaves some soiling."""
    kept = np.arange(len(times))
    while len(kept) > 1:
        t, y = times[kept], level[kept]
        between = y[:-2] + (y[2:] - y[:-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        lack = np.where(sure[kept], 0.0, np.concatenate([y[1:2], between, y[-2:-1]]) - y)
        if lack.max() <= short:
            break
        kept = np.delete(kept, lack.argmax())
    return kept


def _rate(day: Array, ratio: Array, spells: Sequence[Spell]) -> tuple[float, float | None] | None:
    """The mean of the spells' median slopes, each weighted by its days."""
    rows = [spell.rows for spell in spells if len(day[spell.rows]) >= LEAST_SPELL]
    if not rows:
        return None
    slopes = np.array([median_slope(day[each], ratio[each]) for each in rows])
    weights = np.array([np.ptp(day[each]) for each in rows])
    rate = float(np.average(slopes, weights=weights))
    if len(rows) < 3:
        return rate, None
    spread = weights / weights.sum() * (slopes - rate)
    error = np.sqrt(spread @ spread * len(rows) / (len(rows) - 1))
    return rate, float(student_t(len(rows) - 1) * error)
