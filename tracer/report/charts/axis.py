"""A chart's axis: its range, its ticks, and where a value falls along it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any, Literal

import numpy as np
from matplotlib import dates, ticker

from tracer.analysis.robust import running_median, sigma_about_zero
from tracer.physics.diode import Array
from tracer.quantities import DAY, EARLIEST, LATEST, local, typeset

_LARGEST = 1e15  # beyond it a value is off any scale
_MARGIN = 0.04
_NEIGHBOURS = 5  # of a running median, which follows a level that three values in a row confirm
_SCATTER = 4.0  # standard deviations, within which a value is no outlier
_DATES: Any = dates  # its classes have no types


@dataclass(frozen=True)
class Axis:
    """What an axis shows."""

    label: str
    kind: Literal["linear", "log", "time", "whole"] = "linear"
    include: Sequence[float] = ()  # values that the range must hold
    zone: tzinfo = UTC
    from_zero: bool = False  # no margin below 0
    marks: Sequence[tuple[float, str]] = ()  # places to rule and label, if they are in range


FROM_ZERO = Axis("", include=[0], from_zero=True)


@dataclass(frozen=True)
class Scale:
    """An axis laid over the grid from `start` to `end`. A log axis's range is in decades."""

    axis: Axis
    low: float
    high: float
    start: int
    end: int

    def share(self, values: Array) -> Array:
        """From 0 at the start of the axis to 1 at its end."""
        with np.errstate(all="ignore"):
            return (_straight(self.axis, values) - self.low) / (self.high - self.low)

    def pixels(self, values: Array, decimals: int = 0) -> Array:
        """A value beyond the range is put at its edge."""
        exact = self.start + np.clip(self.share(values), 0, 1) * (self.end - self.start)
        return np.round(exact, decimals)

    def ticks(self) -> list[tuple[int, str]]:
        """Each tick's pixel and label."""
        if self.axis.kind == "time":
            values, labels = self._times()
        else:
            values = self._numbers()
            labels = _labels(values)
        return self._placed(values, labels)

    def marks(self) -> list[tuple[int, str]]:
        """Each mark's pixel and label."""
        places = np.array([place for place, _ in self.axis.marks], float)
        return self._placed(places, [label for _, label in self.axis.marks])

    def holds(self, values: Array) -> np.ndarray:
        """Which values are in range."""
        return np.asarray(np.abs(self.share(values) - 0.5) < 0.5001)

    def caption(self) -> str:
        """The label; for time, with what the ticks leave out."""
        if self.axis.kind != "time":
            return self.axis.label
        margin = 1.5 * _MARGIN * (self.high - self.low)
        first, last = (local(t, self.axis.zone) for t in (self.low + margin, self.high - margin))
        span = f"{first.year}" if first.year == last.year else f"{first.year}–{last.year}"
        if first.date() == last.date():
            span = f"{first.day} {first:%b %Y}"
        return f"{span} ({self.axis.zone})"

    def _placed(self, values: Array, labels: list[str]) -> list[tuple[int, str]]:
        placed = zip(self.pixels(values).tolist(), labels, self.holds(values), strict=True)
        return [(int(pixel), label) for pixel, label, keep in placed if keep]

    def _numbers(self) -> Array:
        low, high = self.low, self.high
        if self.axis.kind == "log":
            decades = np.arange(math.floor(low), math.ceil(high) + 1.0)
            if high - low > 2.5:
                return np.asarray(10 ** decades[:: math.ceil((high - low) / 5)])
            if high - low > 0.8:
                return np.outer(10**decades, [1, 2, 5] if high - low < 1.8 else [1, 3]).ravel()
            low, high = 10**low, 10**high
        locator = ticker.MaxNLocator(7, steps=[1, 2, 5, 10], integer=self.axis.kind == "whole")
        return np.asarray(locator.tick_values(low, high))

    def _times(self) -> tuple[Array, list[str]]:
        zone = self.axis.zone
        if not EARLIEST < self.low < self.high < LATEST:
            return np.empty(0), []
        locator = _DATES.AutoDateLocator(zone, minticks=2, maxticks=7)
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
        if self.high - self.low < 600:
            locator = _DATES.AutoDateLocator(zone, minticks=2, maxticks=5)
        starts = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
        formatter = _DATES.ConciseDateFormatter(locator, zone, formats, zero_formats=starts)
        try:
            days = locator.tick_values(local(self.low, zone), local(self.high, zone))
            return np.asarray(days) * DAY, formatter.format_ticks(days)
        except (ValueError, OverflowError):  # at the ends of the calendar
            return np.empty(0), []


def fit_scale(axis: Axis, values: Array, start: int, end: int) -> Scale:
    """The scale that holds `values` with a margin."""
    with np.errstate(all="ignore"):
        values = _straight(axis, np.append(values, axis.include))
    values = values[np.abs(values) < (200 if axis.kind == "log" else _LARGEST)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    least = {"time": 60.0, "whole": 2.0, "log": 0.1}.get(axis.kind, 0.02 * abs(high) or 1e-9)
    margin = max(_MARGIN * (high - low), (least - (high - low)) / 2)
    return Scale(
        axis, 0.0 if axis.from_zero and low == 0 else low - margin, high + margin, start, end
    )


@np.errstate(all="ignore")
def without_outliers(axis: Axis, series: Sequence[Array]) -> Array:
    """The values that a scale should hold, of some series that are each in their own order.

    A level that lasts is always kept. So is a value near those levels and `axis.include`: within
    half their range, plus its series' usual scatter.
    """
    usable = [each[np.abs(_straight(axis, each)) < _LARGEST] for each in series]
    usable = [each for each in usable if len(each)]
    if not usable:
        return np.empty(0)
    straight = [_straight(axis, each) for each in usable]
    medians = [running_median(each, _NEIGHBOURS) for each in straight]
    levels = np.concatenate([*medians, _straight(axis, np.array(axis.include, float))])
    middle, width = (levels.min() + levels.max()) / 2, np.ptp(levels)
    return np.concatenate(
        [
            values[np.abs(own - middle) <= width + _SCATTER * sigma_about_zero(own - median)]
            for values, own, median in zip(usable, straight, medians, strict=True)
        ]
    )


def _straight(axis: Axis, values: Array) -> Array:
    return np.log10(np.maximum(values, 0)) if axis.kind == "log" else values


def _labels(values: Array) -> list[str]:
    """Where ticks are evenly spaced, they all get the same decimals."""
    labels = [_label(value, np.abs(values).max()) for value in values.tolist()]
    if "e" in "".join(labels) or not np.allclose(np.diff(values, 2), 0):
        return labels
    decimals = max(len(label.partition(".")[2]) for label in labels)
    return [typeset(f"{value:z.{decimals}f}") for value in values.tolist()]


def _label(value: float, largest: float) -> str:
    if value and (largest < 1e-3 or largest >= 1e6):
        mantissa, exponent = f"{value:.3e}".split("e")
        return typeset(f"{float(mantissa):g}e{int(exponent)}")
    return typeset(f"{value:z.6g}")
