"""Which sweeps, slots or log entries to read, and how times are stored."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from tracer.errors import InputError
from tracer.times import parse_time

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# SQL for a row of `sweeps`: its time with any shift; and its model, which is its own if it has one,
# else that of its period. A VERSION is JSON: the model's document, its file, and when it was given.
_ANNOTATION = "(SELECT value FROM annotations WHERE kind = '{}' AND sweep = sweeps.id)"
TIME = f"(sweeps.time + coalesce({_ANNOTATION.format('shift')}, 0))"
PRESENT = "(SELECT json_array(model, file, revised) FROM modules WHERE name = sweeps.module)"
VERSION = (
    f"coalesce({_ANNOTATION.format('model')}, (SELECT version FROM model_periods"
    " WHERE kind = 'period' AND module = sweeps.module AND until > sweeps.time"
    f" ORDER BY until LIMIT 1), {PRESENT})"
)
MODEL = f"json_extract({VERSION}, '$[0]')"
SWEEPS = "sweeps LEFT JOIN results ON results.sweep = sweeps.id"
ANALYSED = "sweeps JOIN results ON results.sweep = sweeps.id"
# Results of format 1 have only the reading.
IRRADIANCE = "coalesce(results.effective_irradiance, results.irradiance)"


def to_stored(time: datetime) -> int:
    """Microseconds since the epoch."""
    return (time - _EPOCH) // _MICROSECOND


def from_stored(microseconds: int) -> datetime:
    """The inverse of `to_stored`, in UTC."""
    return _EPOCH + microseconds * _MICROSECOND


def revision_after(last: int | None = None) -> int:
    """The time of a change, by which a merge keeps the later. It follows `last` on any clock."""
    return max(to_stored(datetime.now(UTC)), (last or 1) + 1)


@dataclass(frozen=True)
class Selection:
    """Rows of some modules, from `since` and before `until`."""

    modules: tuple[str, ...] = ()
    since: datetime | None = None
    until: datetime | None = None
    good: bool = False  # only sweeps that were fitted and carry no doubt
    numbers: tuple[int, ...] = field(default=(), kw_only=True)  # only these sweeps
    flagged: str | None = field(default=None, kw_only=True)  # only sweeps with this flag
    finding: str | None = field(default=None, kw_only=True)  # only sweeps with this finding

    @classmethod
    def of(cls, numbers: Iterable[int]) -> "Selection":
        """Just these sweeps: of no numbers, none."""
        return cls(numbers=tuple(numbers) or (0,))

    @property
    def start(self) -> int:
        """A stored time just before the period, for a scan to start from."""
        return to_stored(self.since) - 1 if self.since else -(2**62)

    def where(self, table: str) -> tuple[str, list[Any]]:
        """An SQL condition on `table`, and its parameters."""
        terms = ["1"]
        values: list[Any] = list(self.modules)
        if self.modules:
            terms.append(f"{table}.module IN ({', '.join('?' * len(self.modules))})")
        for operator, time in ((">=", self.since), ("<", self.until)):
            if time is not None:
                terms.append(f"{TIME if table == 'sweeps' else f'{table}.time'} {operator} ?")
                values.append(to_stored(time))
        if self.good and table == "sweeps":
            terms.append("results.good")
        if self.numbers and table == "sweeps":
            terms.append("sweeps.id IN (SELECT value FROM json_each(?))")
            values.append(json.dumps(self.numbers))
        for column, word in (("flags", self.flagged), ("findings", self.finding)):
            if word and table == "sweeps":
                terms.append(f"instr(' ' || results.{column} || ' ', ?)")
                values.append(f" {word} ")
        return " AND ".join(terms), values


ALL = Selection()


def select(
    modules: str | Sequence[str] = (),
    since: datetime | str | None = None,
    until: datetime | str | None = None,
    good: bool = False,
    zone: tzinfo = UTC,
) -> Selection:
    """A selection from what a user gave. A time that states no zone is in `zone`."""
    names = (modules,) if isinstance(modules, str) else tuple(dict.fromkeys(modules))
    start, end = parse_time("since", since, zone), parse_time("until", until, zone)
    if start and end and end <= start:
        raise InputError(f"until: {until} is not after {since}. It is the first time left out.")
    return Selection(names, start, end, good)
