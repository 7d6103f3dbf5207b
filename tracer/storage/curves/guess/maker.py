"""From each curve's rows of numbers to a `Sweep`, with what the file says of it."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves.dates import read_stamp
from tracer.storage.curves.guess.columns import Column, ColumnPair
from tracer.storage.curves.guess.facts import Fact
from tracer.storage.curves.guess.grouping import curve_rows
from tracer.storage.curves.guess.headings import words_of
from tracer.storage.curves.guess.scale import Sample, settle
from tracer.storage.curves.guess.table import Key, PointTable
from tracer.storage.curves.numbers import BLANK, LOWEST_CONDITION, known
from tracer.storage.curves.parts import CurveParts
from tracer.storage.curves.source import FileCurve
from tracer.storage.curves.stated import CHECKED, STATED, area_of
from tracer.times import find_zone


class SweepMaker:
    """Makes the sweeps of one table. Those with no name take the next of `numbers`."""

    def __init__(self, table: PointTable, sheet: str, numbers: Iterator[int]):
        self.table, self._stamps, file = table, table.stamps, table.file
        self._layout, self._file, self._sheet, self._numbers = table.layout, file, sheet, numbers
        traces = table.layout.traces
        self._padded = len(traces) > 1 or len(traces[0].voltage.indices) > 1
        self._stated_in: dict[str, list[int]] = {}  # the sections with a fact about each quantity
        for section, facts in table.facts.items():
            for quantity in facts:
                self._stated_in.setdefault(quantity, []).append(section)
        self._settled = settle(traces, self._samples(), file)

    def _samples(self) -> list[Sample]:
        """The first curve of each pair of columns, if there is anything to hold it against."""
        traces, slots = self._layout.traces, self._layout.slots
        if {*self._stated_in, *traces[0].conditions}.isdisjoint(STATED):
            return []
        columns = next(curve_rows(self.table))[1].T
        return [
            (
                known(columns[slots[trace.voltage]]),
                known(columns[slots[trace.current]]),
                self._said(index, columns, is_whole=True).values,
            )
            for index, trace in enumerate(traces)
        ]

    def sweeps(self, key: Key, rows: Array) -> Iterator[FileCurve]:
        """One sweep for each curve that stands in `rows`."""
        slots, columns = self._layout.slots, rows.T
        time, day, clock = self._timing(columns)
        role = columns[slots["role"]].astype(np.uint8) if "role" in slots else None
        for index, trace in enumerate(self._layout.traces):
            voltage, current = columns[slots[trace.voltage]], columns[slots[trace.current]]
            points: Any = _extent(current) if self._padded else slice(None)
            if points is None or self._is_filler(key, current):
                continue
            if trace.current.unit.dimension == "power":
                points = np.arange(len(voltage))[points][voltage[points] != 0]
            parts = self._said(index, columns, len(rows) == self.table.points.rows)
            self._take_points(parts, "voltage", trace.voltage, voltage[points])
            self._take_points(parts, "current", trace.current, current[points])
            self._take_timestamp(parts, day, clock)
            self._take_temperature(parts)
            parts.origins |= self._layout.origins
            parts.values |= {
                "time": None if time is None else time[points],
                "role": role[points] if role is not None and role.any() else None,
                "module": key.module or None,
                "source": self._file.name,
                "label": self._label(key, trace),
            }
            yield parts.curve()

    def _take_points(self, parts: CurveParts, name: str, column: Column, values: Array) -> None:
        values = known(values)
        if column.unwritten:
            column = self._settled[column]
            values = column.unit.to_base(values) if column.unit.per_base != 1 else values
        if column.unit.dimension == "power":
            parts.take(name, values / parts.values["voltage"], f"{column.title}, over the voltage")
        elif column.unit.dimension != "current_density":
            parts.take(name, values, column.title)
        elif area := area_of(parts.values):
            if "area" not in parts.values:
                self._file.note("it gives no area, so that is taken as the stated Isc over Jsc.")
            parts.take("area", area, "the stated Isc over Jsc")
            parts.take(name, values * area, f"{column.title}, times the area")
        else:
            raise InputError(
                "it gives current density, but no area with a unit for each curve. "
                "Give the area in cm², as in --area 0.16."
            )

    def _take_timestamp(self, parts: CurveParts, number: float, clock: float) -> None:
        """From the columns, with the date or all of it from a note if they have none."""
        noted, zone = parts.values.pop("timestamp", ""), parts.values.pop("timezone", "")
        written = self._stamps.days[int(number)] if number >= 0 else None
        if noted and not self._stamps.in_columns and (stamp := read_stamp(noted)):
            if not written and not stamp[1] and ":" not in noted:
                self._file.note(f"no time of day was found for {noted!r}, so midnight is taken.")
            written, clock = stamp[0], clock if written else stamp[1]
        if written and self._stamps.order and (day := written.on(self._stamps.order)):
            name = self._layout.stamp_zone or zone
            zone = written.zone or self._file.options.zone or (find_zone(name) if name else None)
            parts.take_moment(day, clock, zone, parts.origins.get("timestamp", ""))

    def _take_temperature(self, parts: CurveParts) -> None:
        value = parts.values.pop("temperature", None)
        if value is None or parts.values.keys() & {"cell_temperature", "module_temperature"}:
            return
        parts.take("cell_temperature", value, origin := parts.origins["temperature"])
        self._file.note(
            f"the temperature in {origin} is taken as that of the cells. "
            "For a back-sheet sensor, name it module_temperature in the file or with --columns."
        )

    def _is_filler(self, key: Key, current: Array) -> bool:
        """Whether rows below a curve are a list of something else, with no current and no name."""
        if current[0] != BLANK or self._padded or self._layout.stamp or key != Key():
            return False
        if (current != BLANK).any() or len(current) == self.table.points.rows:
            return False
        self._file.note("rows that stand apart and have no current are not read as a curve.")
        return True

    def _label(self, key: Key, trace: ColumnPair) -> str:
        number = str(next(self._numbers))
        parts = (self._sheet, key.sweep or " ".join(key.groups), trace.name)
        return " ".join(part for part in parts if part) or number

    def _timing(self, columns: Array) -> tuple[Array | None, float, float]:
        """Each point's seconds from the timestamp, and the timestamp's day and clock."""
        layout, slots = self._layout, self._layout.slots
        time, day, clock = None, BLANK, BLANK
        if layout.stamp:
            days, clocks = columns[slots["day"]], columns[slots["clock"]]
            day, clock = float(days[0]), float(clocks[0])
            if day == BLANK or np.count_nonzero(clocks != clock):
                seconds = self._stamps.seconds(days, clocks)
                if np.isfinite(seconds).any():
                    first = np.nanargmin(seconds)
                    day, clock = float(days[first]), float(clocks[first])
                    if np.isfinite(seconds).all():
                        midnights = seconds - clocks
                        time = (midnights - midnights[first]).round() + clocks - clock
        if layout.time and (columns[slots[layout.time]] != BLANK).any():
            time = known(columns[slots[layout.time]])
        return time, day, clock

    def _said(self, index: int, columns: Array, is_whole: bool) -> CurveParts:
        """From the curve's columns, or else its heading, or else the lines around the table."""
        parts, trace, slots = CurveParts(self._file), self._layout.traces[index], self._layout.slots
        for quantity, column in trace.conditions.items():
            parts.take_reading(quantity, _mean(columns[slots[column]]), column.title, series=True)
        for quantity, value in trace.stated.items():
            parts.take_reading(quantity, value, "the heading of the current")
        count = len(self._layout.traces)
        for quantity, sections in self._stated_in.items():
            if quantity in trace.conditions or not (fact := self._fact(quantity, columns)):
                continue
            noted = fact.of_curve(index, count, trace.name)
            if quantity in CHECKED:  # said once, it is not of many curves
                is_own = len(fact.values) == count or (fact.labels and len(set(fact.values)) > 1)
                noted = noted if is_own and (is_whole or len(sections) > 1) else None
            elif quantity == "irradiance" and "dark" in words_of(trace.name):
                continue  # the note is about the lit curves beside it
            elif noted is None:
                self._file.leave(f"{fact.origin}, whose values do not match the curves.", quantity)
            parts.take_reading(quantity, noted, fact.origin)
        if area := self._file.options.area:
            if not math.isclose(area, parts.values.pop("area", area)):
                dense = trace.current.unit.dimension == "current_density"
                for key in ("i_sc", "p_mp") if dense else ("j_sc",):  # these rest on the file's
                    parts.values.pop(key, None)
            parts.take("area", float(area), "--area")
        return parts

    def _fact(self, quantity: str, columns: Array) -> Fact | None:
        """What the lines around the table say of the curve with these `columns`."""
        sections, below = self._stated_in.get(quantity), self.table.section
        if not sections:
            return None
        first, last = (int(columns[self._layout.slots["section"]][end]) for end in (0, -1))
        if sections in ([0], [below]):  # said once, of the whole table
            section = sections[0]
        elif sections[0] != 0 and sections[-1] == below:  # said below each curve
            section = last + 1
        elif quantity in ("area", "timezone"):  # these hold until said again
            section = sections[max(bisect_right(sections, first) - 1, 0)]
        else:
            section = first
        return self.table.facts.get(section, {}).get(quantity)


def _extent(current: Array) -> slice | None:
    """Curves side by side differ in length; the empty cells around one are not its points."""
    used = np.flatnonzero(current != BLANK)
    return slice(used[0], used[-1] + 1) if len(used) else None


def _mean(values: Array) -> float | None:
    first = float(values[0])
    if first > LOWEST_CONDITION and not np.count_nonzero(values != first):
        return first
    read = values[values > LOWEST_CONDITION]
    return float(read[0] + np.mean(read - read[0])) if len(read) else None
