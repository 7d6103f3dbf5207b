"""All of one module's sweeps in order, with just enough of each to judge the whole."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.flags import is_good
from tracer.analysis.robust import day_numbers
from tracer.analysis.selection import is_reliable
from tracer.physics.diode import Array
from tracer.quantities import when
from tracer.times import zoned

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

LEFT_OUT = ("excluded", "impossible_time")
CONFIRMING = 3  # sweeps that make a finding count
PAUSE = 10  # clear sweeps after which a finding counts as starting anew
BEST_OF = 7  # days


@dataclass(frozen=True)
class Assessment:
    """What analysis made of a sweep, without the numbers. A year has a few dozen of these."""

    status: str
    flags: tuple[str, ...]
    findings: tuple[str, ...]
    compared: bool  # with a model, at the sensors' readings
    sensors_disagree: bool
    outdated: bool  # compared with another model than applies to it now

    @property
    def diagnosed(self) -> bool:
        """Whether its shape was set against a model, with sensors or without."""
        return self.compared or "implied_conditions" in self.flags

    @property
    def good(self) -> bool:
        """Whether it was fitted and carries no doubt."""
        return is_good(self.status, self.flags)

    @property
    def trusted(self) -> bool:
        """Whether it was well measured: it is good, or only the module's fault spoils its fit."""
        return is_reliable(self.status, self.flags, self.findings)


@dataclass(frozen=True, eq=False)
class Timeline:
    """A row for each sweep: in time order where most have times, and otherwise as stored."""

    id: Rows
    time: Array  # POSIX s, or NaN
    irradiance: Array  # effective; with no sensor, by Isc
    temperature: Array  # of the cells, by the sensor
    current: Array  # what is left of the expected power by the loss of current alone
    setup: Rows
    performance: Array  # measured over expected power
    assessed: Rows  # positions in `assessments`
    assessments: list[Assessment]
    timed: bool
    zone: tzinfo
    left_out: dict[str, int]  # sweeps that have no row, by their flag

    def __len__(self) -> int:
        return len(self.id)

    def where(self, test: Callable[[Assessment], object]) -> Mask:
        """The rows whose assessment passes a test."""
        return np.array([bool(test(each)) for each in self.assessments], bool)[self.assessed]

    def between(self, since: float, until: float) -> "Timeline":
        """The rows from one POSIX time, and before another."""
        keep = (self.time >= since) & (self.time < until)
        columns: dict[str, Any] = {f.name: getattr(self, f.name)[keep] for f in fields(self)[:8]}
        return replace(self, **columns, timed=bool(keep.any()))

    def flagged(self, flag: str) -> Mask:
        """The rows that carry a flag."""
        return self.where(lambda sweep: flag in sweep.flags)

    def times_flagged(self, flag: str) -> Array:
        """The times of the rows that have a flag and a time, in order."""
        return np.sort(self.time[self.flagged(flag) & np.isfinite(self.time)])

    def showing(self, code: str) -> Mask:
        """The rows that have a finding."""
        return self.where(lambda sweep: code in sweep.findings)

    def tally(self, words: Callable[[Assessment], Iterable[str]]) -> dict[str, int]:
        """How many sweeps have each word, commonest first."""
        counts: Counter[str] = Counter()
        for each, n in zip(self.assessments, np.bincount(self.assessed).tolist(), strict=False):
            counts.update(dict.fromkeys(words(each), n))
        return dict((+counts).most_common())

    @cached_property
    def good(self) -> Mask:
        """See `Assessment.good`."""
        return self.where(lambda sweep: sweep.good)

    @cached_property
    def trusted(self) -> Mask:
        """See `Assessment.trusted`."""
        return self.where(lambda sweep: sweep.trusted)

    @cached_property
    def faulty(self) -> Mask:
        """The rows with a finding."""
        return self.where(lambda sweep: sweep.findings)

    @cached_property
    def compared(self) -> Mask:
        """The trusted rows that have an expected power."""
        return self.trusted & self.where(lambda sweep: sweep.compared)

    @cached_property
    def day(self) -> Rows:
        """The day of each row, counted from 0. Rows without a time belong to the first."""
        if not self.timed:
            return np.zeros(len(self), np.intp)
        numbers = day_numbers(self.time)
        return np.nan_to_num(numbers - np.nanmin(numbers)).astype(np.intp)

    @cached_property
    def peak_irradiance(self) -> Array:
        """For each row, the highest irradiance of its day and the week before."""
        days, place = np.unique(self.day, return_inverse=True)
        daily = np.zeros(len(days))
        np.maximum.at(daily, place, np.nan_to_num(self.irradiance) * self.trusted)
        first = np.searchsorted(days, days - BEST_OF)
        return np.array([daily[start : k + 1].max() for k, start in enumerate(first)])[place]

    def lit(self, least: float, share: float) -> Mask:
        """The rows with at least this irradiance, or in a dull season this share of the best.

        A row whose irradiance is unknown counts.
        """
        return np.asarray(~(self.irradiance < np.minimum(least, share * self.peak_irradiance)))

    def days_in(self, rows: Rows) -> int:
        """On how many days these rows were swept."""
        return len(np.unique(self.day[rows]))

    @property
    def position(self) -> Array:
        """Where each row lies along a chart: its time, or else its number."""
        return self.time if self.timed else self.id.astype(float)

    @property
    def period(self) -> str | None:
        """From the first time to the last."""
        times = self.time[np.isfinite(self.time)]
        if not len(times):
            return None
        first, last = (when(time, self.zone) for time in (times.min(), times.max()))
        if first == last:
            return first
        return f"{first} to {last.removeprefix(first[: -len('00:00')])}"

    def when(self, row: int) -> str:
        """A row's time, or its number if it has none."""
        if np.isnan(self.time[row]):
            return f"sweep {self.id[row]}"
        return zoned(self.time[row], self.zone)


def timeline_of(outline: Iterable[Sequence[Any]], zone: tzinfo) -> Timeline:
    """From a row for each sweep: the first seven fields of `Timeline`, then those of `Assessment`.

    Flags and findings come as words with spaces between them.
    """
    seen: dict[Any, int] = {}
    rows = ((*row[:7], seen.setdefault(row[7:], len(seen))) for row in outline)
    table = np.fromiter(rows, "i8,f8,f8,f8,f8,i8,f8,i8")
    assessments = [
        Assessment(status, tuple(flags.split()), tuple(codes.split()), *map(bool, others))
        for status, flags, codes, *others in seen
    ]
    left_out = {}
    for flag in LEFT_OUT:
        flagged = np.array([flag in each.flags for each in assessments], bool)[table["f7"]]
        left_out[flag], table = int(flagged.sum()), table[~flagged]
    timed = bool(2 * np.isfinite(table["f1"]).sum() >= max(len(table), 1))
    if timed:  # those without a time come first
        table = table[np.argsort(np.nan_to_num(table["f1"], nan=-np.inf), kind="stable")]
    id, time, g, t_cell, current, setup, share, assessed = (table[f"f{k}"] for k in range(8))
    return Timeline(
        id, time, g, t_cell, current, setup, share, assessed, assessments, timed, zone, left_out
    )


def final_stretch(hits: Mask, pause: int = PAUSE) -> int:
    """The start of the final stretch, with no long pause, in which hits most outnumber misses."""
    backwards = hits[::-1]
    lead = np.cumsum(np.where(backwards, 1.0, -0.99))
    paused = np.maximum.accumulate(lead) - lead > pause
    lead[(np.cumsum(backwards) < CONFIRMING) | np.logical_or.accumulate(paused)] = -np.inf
    return len(hits) - 1 - int(lead.argmax())
