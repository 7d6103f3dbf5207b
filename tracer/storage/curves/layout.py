"""Which columns of a table make up its curves, and in which units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from tracer.storage.curves.units import Unit


@dataclass(frozen=True)
class Column:
    """Where one quantity stands: in one column, or in one for each point if a row is a curve."""

    indices: tuple[int, ...]
    unit: Unit
    decimal: str | None = None  # where its numbers show another mark than the table's
    unit_column: int | None = None  # gives each row's unit, as an autoranging meter does


@dataclass(frozen=True)
class Trace:
    """A voltage and a current that belong together. A table may have several side by side."""

    name: str
    voltage: Column
    current: Column
    conditions: Mapping[str, Column] = field(default_factory=dict)
    stated: Mapping[str, float] = field(default_factory=dict)  # conditions in its heading


@dataclass(frozen=True)
class Layout:
    """All that is needed to turn a table's rows into curves."""

    traces: tuple[Trace, ...]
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
    def slots(self) -> dict[Column | str, int]:
        """Where each value of a point is kept in a row of numbers."""
        names = ["section"] + ["day", "clock"] * bool(self.stamp)
        names += ["role"] * (self.role is not None)
        everything: list[Column | str] = [*self.numeric, *names]
        return {name: slot for slot, name in enumerate(everything)}
