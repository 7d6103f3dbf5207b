"""A table's columns: what its header, first rows and the options say, and the layout chosen."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.quantities import CHANNELS
from tracer.storage.curves import numbers
from tracer.storage.curves.guess.header import Header, is_summary_header
from tracer.storage.curves.guess.headings import Heading, read_heading
from tracer.storage.curves.guess.rows import is_value
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.stated import TOLERANCE
from tracer.storage.curves.unitless import Unitless
from tracer.storage.curves.units import DIMENSIONS, Unit, dimension_of, find_unit

GLANCE = 20  # rows, which are enough to show what kind of cells a column has
# To show that a column follows V·I takes this many rows, and a change in it by this factor.
_FEWEST_POINTS, _LEAST_SPAN = 4, 2.0
_SUBSCRIPT = re.compile(r"^([VUIJ])_?(?:m|s|sc)\b", re.I)  # Vm and j_sc, where nothing is plainer
_EXAMPLE_UNITS = {"voltage": "V", "current": "A", "current_density": "mA/cm2"}


@dataclass(frozen=True)
class Unwritten:
    """A column has no unit. What the file states may yet settle it."""

    doubt: str = ""  # what to say if nothing does
    refuse: bool = False
    beside_density: bool = False  # lab programs that write both give the current in mA
    unitless: Unitless | None = None  # a current, for its curves to be judged


@dataclass(frozen=True)
class Column:
    """Where one quantity stands: in one column, or in one for each point if a row is a curve."""

    indices: tuple[int, ...]
    unit: Unit
    decimal: str = "."
    unit_column: int | None = None  # gives each row's unit, as an autoranging meter does
    title: str = field(default="", compare=False)  # as a message names it
    unwritten: Unwritten | None = None

    def __hash__(self) -> int:
        return self.indices[0]  # it is looked up several times for each curve


@dataclass(frozen=True)
class ColumnPair:
    """A voltage and a current that belong together. A table may have several side by side."""

    name: str
    voltage: Column
    current: Column
    conditions: Mapping[str, Column] = field(default_factory=dict)  # and key points, such as Isc
    stated: Mapping[str, float] = field(default_factory=dict)  # conditions in its heading


@dataclass(frozen=True)
class Layout:
    """All that is needed to turn a table's rows into curves."""

    traces: tuple[ColumnPair, ...]
    width: int
    decimal: str
    text_first: bool  # the first column holds names or dates
    row_is_curve: bool = False
    rows_are_named: bool = False  # as in a table of settings
    sweep: int | None = None
    module: int | None = None
    groups: tuple[int, ...] = ()  # further columns that tell curves apart, such as a pixel's name
    stamp: tuple[int, ...] = ()  # a timestamp; a date and a time; or the year, month, day, ...
    stamp_zone: str | None = None  # from the heading, as in "Time (UTC)"
    time: Column | None = None
    role: int | None = None
    origins: Mapping[str, str] = field(default_factory=dict)  # of the timestamp, module and time

    @cached_property
    def numeric(self) -> tuple[Column, ...]:
        """The columns of numbers, each once."""
        columns = [c for t in self.traces for c in (t.voltage, t.current, *t.conditions.values())]
        return tuple(dict.fromkeys(columns + ([self.time] if self.time else [])))

    @cached_property
    def textual(self) -> tuple[int, ...]:
        """The columns that are read as text."""
        columns = (self.sweep, self.module, self.role, *self.groups, *self.stamp)
        return tuple(column for column in columns if column is not None)

    @cached_property
    def used(self) -> set[int]:
        """Every column that is read."""
        units = (column.unit_column for column in self.numeric if column.unit_column)
        return {*self.textual, *units, *(n for column in self.numeric for n in column.indices)}

    @cached_property
    def slots(self) -> dict[Column | str, int]:
        """Where each value of a point is kept in a row of numbers."""
        names = ["section", "day", "clock"] if self.stamp else ["section"]
        if self.role is not None:
            names.append("role")
        everything: list[Column | str] = [*self.numeric, *names]
        return {name: slot for slot, name in enumerate(everything)}


@dataclass(frozen=True)
class Columns:
    """Questions about the columns of one table."""

    header: Header
    file: CurveFile
    units_above: Mapping[str, Unit]  # by dimension
    stated: Mapping[str, float]  # the Isc and Voc above the table, as if they had no unit
    p_mp: float  # W, as stated there; or 0

    @cached_property
    def width(self) -> int:
        """Notes beside the first rows of a table do not count."""
        names, lengths = self.header.names, sorted(map(len, self.header.sample))
        return max(len(names), lengths[len(lengths) // 2]) if names else lengths[-1]

    @cached_property
    def headings(self) -> list[Heading]:
        """One for each column, with the quantity the user gave it, if any."""
        names = self.header.names + [""] * (self.width - len(self.header.names))
        given = self.file.options.columns
        lettered = {"A", "B"} <= {name.upper() for name in names}  # so A is not amperes
        headings = [
            Heading(name) if lettered and re.fullmatch("[A-H]", name, re.I) else read_heading(name)
            for name in names
        ]
        lacking = {"voltage", "current"} - {heading.kind for heading in headings}
        for n, name in enumerate(() if lettered or is_summary_header(names) else names):
            bare = read_heading(_SUBSCRIPT.sub(r"\1", name))
            if bare.kind in lacking and len(set(self.cells(n))) > len(self.header.sample) / 4:
                headings[n] = replace(bare, text=name)  # it varies, so it is no key point
        own = headings
        headings = [replace(h, quantity="other") if h.kind in given else h for h in headings]
        for quantity, reference in given.items():
            for index in self._referred_to(str(reference), names):
                dense = own[index].quantity == f"{quantity}_density"
                name = "current_density" if dense else quantity
                headings[index] = replace(headings[index], quantity=name, rank=0)
        return headings

    @cached_property
    def decimal(self) -> str:
        if self.file.options.decimal:
            return self.file.options.decimal
        dated = ("timestamp", "module", "sweep", "group")
        indices = [n for n, h in enumerate(self.headings[:40]) if h.quantity not in dated]
        return numbers.decimal_mark([self._items(index) for index in indices], self.file.needs)

    def named(self, quantity: str | None) -> list[int]:
        """The columns of a quantity."""
        return [n for n, heading in enumerate(self.headings) if heading.quantity == quantity]

    def best(self, quantity: str) -> list[int]:
        """The columns of a quantity that name it most plainly."""
        found = self.named(quantity)
        rank = min((self.headings[n].rank for n in found), default=0)
        return [n for n in found if self.headings[n].rank == rank]

    def cells(self, index: int) -> list[str]:
        """The first cells of a column."""
        return [row[index] if index < len(row) else "" for row in self.header.sample]

    def list_length(self, index: int) -> int:
        """How many numbers the first list in a column has; 0 if it holds no lists."""
        return len(next(filter(None, map(numbers.list_items, self.cells(index)[:GLANCE])), []))

    def is_numeric(self, index: int) -> bool:
        filled = [cell for cell in self.cells(index)[:GLANCE] if not numbers.is_missing(cell)]
        return 2 * sum(map(is_value, filled)) > len(filled)

    def values(self, index: int) -> Array:
        """The first numbers of a column, as written, with NaN for the rest."""
        items = self._items(index)
        unit = next(filter(None, map(numbers.unit_in, items[:5])), Unit(""))
        return numbers.known(numbers.to_numbers(items, self._decimal(index), Unit(unit.dimension)))

    def paired(self, *indices: int) -> Array:
        """The `values` of several columns, in the rows where all have one."""
        found = [self.values(index) for index in indices]
        matrix = np.array([values[: min(map(len, found))] for values in found])
        return matrix[:, np.isfinite(matrix).all(axis=0)]

    def over_power(self, index: int, pair: Sequence[int], share: float) -> float:
        """The factor by which a column is the product of a `pair` in a `share` of rows; or 0."""
        values, voltage, current = np.abs(self.paired(index, *pair))
        power = voltage * current
        values, power = values[power > 0], power[power > 0]
        if len(power) < _FEWEST_POINTS or power.max() < _LEAST_SPAN * power.min():
            return 0.0
        factor = float(np.median(values / power))
        follows = np.isclose(values, factor * power, rtol=TOLERANCE, atol=0)
        return factor if follows.mean() > share else 0.0

    def typical(self, index: int) -> float:
        """The median size of a column's first numbers; 0 if there are none."""
        values = np.abs(self.values(index))
        return float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0

    def unit(self, index: int, quantity: str) -> Unit | None:
        """The unit that the user, the heading or the cells give."""
        heading = self.headings[index]
        in_cells = next(filter(None, map(numbers.unit_in, self.cells(index)[:5])), None)
        unit = self.file.options.unit(quantity) or heading.unit or in_cells or self._after(index)
        if unit is None and not heading.odd_unit:
            unit = self.units_above.get(dimension_of(quantity))
        if unit and unit.dimension.startswith(dimension_of(quantity).removesuffix("_density")):
            return unit
        if unit or heading.odd_unit or quantity == "current_density":
            if quantity in CHANNELS and dimension_of(quantity) not in DIMENSIONS:
                raise InputError(
                    f"{self.title(index)} is not in {CHANNELS[quantity].unit}. Convert it."
                )
            example = _EXAMPLE_UNITS.get(quantity, "UNIT")
            raise InputError(
                f"{self.title(index)} has no known unit of {quantity.replace('_', ' ')}. "
                f"Give it, as in --units {quantity.removesuffix('_density')}={example}."
            )
        return None

    def column(self, index: int, quantity: str) -> Column:
        unit = self.unit(index, quantity) or Unit(dimension_of(quantity))
        by_row = self._after(index) and not self.file.options.unit(quantity)
        return self.in_unit(index, unit, index + 1 if by_row else None)

    def in_unit(self, index: int, unit: Unit, unit_column: int | None = None) -> Column:
        return Column((index,), unit, self._decimal(index), unit_column, self.title(index))

    def title(self, index: int) -> str:
        """A column as a message names it."""
        text = self.headings[index].text
        return f"column {index + 1}" + (f" ({text[:40]!r})" if text else "")

    def _after(self, index: int) -> Unit | None:
        """The unit in a column of its own, headed Unit or, as in `0.52 V 1.3 mA`, not at all."""
        names = self.header.names
        if names and read_heading("".join(names[index + 1 : index + 2])).quantity != "unit":
            return None
        return find_unit(self.cells(index + 1)[0])

    def _decimal(self, index: int) -> str:
        """A workbook may hold one column as numbers, and the next as text with decimal commas."""
        if self.file.options.decimal or not self._has_both_marks:
            return self.decimal
        return numbers.own_mark(self._items(index)) or self.decimal

    @cached_property
    def _has_both_marks(self) -> bool:
        text = "".join(cell for row in self.header.sample for cell in row[:40])
        return "." in text and "," in text

    def _items(self, index: int) -> list[str]:
        cells = self.cells(index)
        lists = [numbers.list_items(cell) or [] for cell in cells[:3]]
        return [item for items in lists for item in items[:200]] or cells

    def _referred_to(self, reference: str, names: list[str]) -> list[int]:
        """The columns meant by a heading, a number, a range such as 2-7, several joined by +."""
        wanted = reference.strip().casefold()
        for spell in (str, lambda name: re.split(r"\s*[(\[]", name)[0]):
            found = [n for n, name in enumerate(names) if spell(name).casefold() == wanted]
            if found and not wanted.isdigit():
                return found
        if wanted == "none":
            return []
        if "+" in wanted:
            return [n for part in wanted.split("+") for n in self._referred_to(part, names)]
        if span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", wanted):
            first, last = int(span[1]), int(span[2] or span[1])
            if 1 <= first <= last <= len(names):
                return list(range(first - 1, last))
        known = ", ".join(name[:40] for name in names[:20] if name)
        raise InputError(
            f"there is no column {reference!r}. Give --columns a number from 1 to {len(names)}"
            + (f" or one of: {known}." if known else ".")
        )
