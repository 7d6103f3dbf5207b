"""What all formats share: rows of cells, columns of numbers, and the parts of one curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, tzinfo
from typing import Any

from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves import limits
from tracer.storage.curves.dates import ZONE_ASSUMED, moment_of, read_dated
from tracer.storage.curves.guess.headings import read_heading
from tracer.storage.curves.guess.rows import Rows
from tracer.storage.curves.numbers import (
    LOWEST_CONDITION,
    decimal_mark,
    is_missing,
    is_number,
    known,
    to_number,
    to_numbers,
)
from tracer.storage.curves.source import CurveFile, FileCurve
from tracer.storage.curves.stated import CHECKED, STATED
from tracer.storage.curves.units import Unit, find_unit

_AS_WRITTEN = Unit("")
_NO_SENSOR = -1.0  # as an irradiance in a note; in a `series`, it is a sensor's offset at night
_ROWS_FOR_THE_MARK = 200  # enough to show the decimal mark


def read_rows(file: CurveFile) -> list[list[str]]:
    """The cells of each line that has any, whatever a spreadsheet has made of the separator."""
    found = []
    for row in Rows(file.blocks()):
        found += [row.cells] if row.cells else []
        if len(found) > limits.MAX_POINTS:
            raise InputError(f"over the limit of {limits.MAX_POINTS:,} lines. Give --format guess.")
    limits.refuse_sparse(max(map(len, found), default=0), found)
    return found


def read_columns(file: CurveFile, rows: Sequence[list[str]], *indices: int) -> list[Array]:
    """Columns of the rows that hold a number. A cell that is none keeps its place, as NaN."""
    rows = [
        row
        for row in rows
        if is_number(row[0]) or (is_missing(row[0]) and any(map(is_number, row)))
    ]
    if not rows:
        raise InputError("it holds no points. Export the curve again.")
    columns = [["".join(row[n : n + 1]) for row in rows] for n in indices]
    mark = file.options.decimal or decimal_mark([cells[:_ROWS_FOR_THE_MARK] for cells in columns])
    return [known(to_numbers(cells, mark, _AS_WRITTEN)) for cells in columns]


def number(cell: str, unit: Unit = _AS_WRITTEN) -> float | None:
    """One value, with either decimal mark. None if it is missing."""
    value = to_number(cell, "." if "." in cell or "," not in cell else ",", unit)
    return value if LOWEST_CONDITION < value < math.inf else None


@dataclass
class CurveParts:
    """Gathers what a file says of one curve, and where it says it."""

    file: CurveFile
    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)

    def take(self, quantity: str, value: Any, origin: str) -> None:
        """Use a value, unless it is missing or the quantity already has one."""
        if value is not None and quantity not in self.values:
            self.values[quantity], self.origins[quantity] = value, origin

    def take_reading(
        self, quantity: str, value: float | str | None, origin: str, series: bool = False
    ) -> None:
        """`take`, but a mark for no reading is left, and so is a second reading."""
        if isinstance(value, float) and quantity in STATED:
            value = abs(value) if quantity in CHECKED else value
            value = value if 0 < value < math.inf else None
        elif isinstance(value, float):
            if math.isnan(value):
                return
            no_sensor = quantity == "irradiance" and value == _NO_SENSOR and not series
            if no_sensor or not LOWEST_CONDITION < value < math.inf:
                self.file.leave(f"{origin}, as {value:g} is taken for no reading.", quantity)
                return
            if self.values.get(quantity, value) != value:
                self.file.leave(f"{origin}, in favour of {self.origins[quantity]}.")
        self.take(quantity, value, origin)

    def take_cell(self, quantity: str, cell: str, unit: Unit, origin: str) -> None:
        """`take_reading` from text. What is neither a reading nor empty is said."""
        value = number(cell := cell.strip(), unit)
        if value is None and not is_missing(cell):
            lacked = None if quantity in CHECKED else quantity
            self.file.leave(f"{origin}, as {cell[:40]!r} is no reading.", lacked)
        self.take_reading(quantity, value, origin)

    def take_pair(self, table: list[list[str]], start: int) -> bool:
        """Use two columns, if the first row heads them with units of voltage and current."""
        names = table[0][start : start + 2]
        units = [unit for name in names if (unit := find_unit(name) or read_heading(name).unit)]
        rows = [row[start : start + 2] for row in table[1:] if any(row[start : start + 2])]
        place = f"columns {start + 1} and {start + 2} ({', '.join(names):.60})"
        if [unit.dimension for unit in units] != ["voltage", "current"] or not rows:
            self.file.note(f"{place} are left out, as they hold no voltage and current.")
            return False
        for unit, values in zip(units, read_columns(self.file, rows, 0, 1), strict=True):
            self.take(unit.dimension, unit.to_base(values), place)
        return True

    def take_time(self, text: str, usual_order: str, origin: str) -> None:
        """Use a date and time. `usual_order` settles a date that can be read in two ways."""
        options, stamp = self.file.options, read_dated(text)
        if not stamp:
            if text.strip():
                self.file.leave(f"the time {text[:60]!r} is not understood.", "timestamp")
            return
        day, seconds = stamp
        read = day.on(options.date_order or usual_order) or day.readings[0][1]
        if not options.date_order and len({reading for _, reading in day.readings}) > 1:
            self.file.note(
                f"its dates are read in this format's usual order, {usual_order}. "
                "If that is wrong, give --date-order."
            )
        self.take_moment(read, seconds, day.zone or options.zone, origin)

    def take_moment(self, day: date, seconds: float, zone: tzinfo | None, origin: str) -> None:
        """Use the time at which clocks in `zone` show `seconds` into `day`."""
        if zone is None:
            self.file.note(ZONE_ASSUMED)
            self.values["flags"] = ("timezone_assumed",)
        self.take("timestamp", moment_of(day, seconds, zone or UTC), origin)

    def curve(self) -> FileCurve:
        values = dict(self.values)
        stated = {key: values.pop(key) for key in STATED if key in values}
        return FileCurve(Sweep(**values), stated, dict(self.origins))
