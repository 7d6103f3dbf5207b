"""What a run did besides sweeping: its slots, its log of weather and power, and its state."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, TypeVar

from tracer.quantities import CHANNELS, encodable
from tracer.storage.db.connection import Connection, damaged
from tracer.storage.db.schema import add_columns
from tracer.storage.db.selection import ALL, Selection, from_stored, revision_after, to_stored

T = TypeVar("T")
OPERATING_POINT = ("voltage", "current", "power", "energy")
_NOTE = "module IS ?1 AND time = ?2 AND text = ?3"


@dataclass(frozen=True)
class Slot:
    """A scheduled time and its sweep, or `count` times up to `last` and why they were skipped."""

    module: str
    time: datetime
    last: datetime
    count: int
    sweep: int | None
    reason: str | None
    detail: str


@dataclass(frozen=True)
class LogEntry:
    """Conditions between sweeps, and the operating point of a module held under load."""

    module: str
    time: datetime
    channels: Mapping[str, float] = field(default_factory=dict)  # the sensors' valid readings
    voltage: float | None = None  # V
    current: float | None = None  # A
    power: float | None = None  # W
    energy: float | None = None  # Wh since the previous entry

    @property
    def values(self) -> dict[str, float | None]:
        """The channels and the operating point, by column."""
        return {**self.channels, **{name: getattr(self, name) for name in OPERATING_POINT}}


@dataclass(frozen=True)
class Note:
    """Something that was done or that happened: to a module, or with none to the whole bench."""

    module: str | None
    time: datetime
    text: str


class Journal:
    """The `slots`, `log`, `notes` and `state` tables."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def skip(
        self,
        module: str,
        slot: datetime,
        reason: str,
        detail: str = "",
        *,
        last: datetime | None = None,
        count: int = 1,
    ) -> None:
        """Record why slots have no sweep. It replaces a skip from the same slot, never a sweep."""
        with self._connection.transaction() as sql:
            sql.execute(
                "INSERT INTO slots VALUES (?, ?, ?, ?, NULL, ?, ?) ON CONFLICT (module, time)"
                " DO UPDATE SET last = excluded.last, count = excluded.count,"
                " reason = excluded.reason, detail = excluded.detail WHERE sweep IS NULL",
                (module, to_stored(slot), to_stored(last or slot), count, reason, detail),
            )

    def last_slot(self, module: str, before: datetime | None = None) -> Slot | None:
        """The module's latest slot."""
        where, values = Selection((module,), until=before).where("slots")
        sql = f"SELECT * FROM slots WHERE {where} ORDER BY time DESC LIMIT 1"
        return next(map(_slot, self._connection.query(sql, values)), None)

    def slots(self, selection: Selection = ALL) -> Iterator[Slot]:
        """Slots by module and time."""
        return map(_slot, self._scan("slots", selection, "time"))

    def skip_counts(self, selection: Selection = ALL) -> dict[str, int]:
        """How many slots were skipped for each reason."""
        where, values = selection.where("slots")
        sql = f"SELECT reason, sum(count) FROM slots WHERE sweep IS NULL AND {where} GROUP BY 1"
        return dict(self._connection.query(sql, values))

    def log(self, entries: Collection[LogEntry]) -> None:
        """Append entries. A channel gets its column with its first reading."""
        names = list(dict.fromkeys(name for entry in entries for name in entry.values))
        rows = [(e.module, to_stored(e.time), *map(e.values.get, names)) for e in entries]
        columns = ", ".join(["module", "time", *names])
        with self._connection.transaction() as sql:
            add_columns(sql, "log", names)
            sql.executemany(f"INSERT INTO log ({columns}) VALUES (?, ?{', ?' * len(names)})", rows)

    def entries(self, selection: Selection = ALL) -> Iterator[LogEntry]:
        """Log entries by module and time."""
        names = [column[1] for column in self._connection.query("PRAGMA table_info(log)")]
        for cells in self._scan("log", selection, "time, rowid"):
            row = dict(zip(names, cells, strict=False))  # a run may add a column meanwhile
            channels = {name: row[name] for name in CHANNELS if row.get(name) is not None}
            point = map(row.get, OPERATING_POINT)
            yield LogEntry(row["module"], from_stored(row["time"]), channels, *point)

    def add_note(self, note: Note) -> None:
        """Keep a note, unless it is there."""
        self._revise_note(note, removed=False)

    def remove_note(self, note: Note) -> None:
        """Withdraw one of `notes`. Its row stays, so that no merge brings it back."""
        self._revise_note(note, removed=True)

    def merge_note(self, row: Sequence[Any]) -> None:
        """Take a row of another database's `notes`, unless this one has a later revision."""
        with self._connection.transaction() as sql:
            sql.execute(f"DELETE FROM notes WHERE {_NOTE} AND coalesce(revised, 0) < ?", row[:4])
            new = f"SELECT ?1, ?2, ?3, ?4, ?5 WHERE NOT EXISTS (SELECT 1 FROM notes WHERE {_NOTE})"
            sql.execute(f"INSERT INTO notes {new}", row)

    def notes(self, selection: Selection = ALL) -> list[Note]:
        """The notes on the selected modules and on the whole bench, oldest first."""
        where, values = replace(selection, modules=()).where("notes")
        sql = f"SELECT module, time, text FROM notes WHERE {where} AND removed IS NOT 1"
        rows = self._connection.query(f"{sql} ORDER BY time, text", values)
        return [
            Note(module, from_stored(time), text)
            for module, time, text in rows
            if module is None or not selection.modules or module in selection.modules
        ]

    def set_state(self, key: str, value: Any) -> None:
        """Keep a JSON value under a key."""
        with self._connection.transaction() as sql:
            sql.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (key, json.dumps(value)))

    def state(self, key: str, parse: Callable[[Any], T] = lambda value: value) -> T | None:
        """The value kept under a key, or None. What `parse` cannot take is damaged."""
        rows = self._connection.query("SELECT value FROM state WHERE key = ?", (key,))
        try:
            return parse(json.loads(rows[0][0])) if rows else None
        except (ValueError, TypeError):
            raise damaged(self._connection.path, f"the state {key!r} is unreadable") from None

    def state_keys(self, prefix: str) -> list[str]:
        """The keys that start with `prefix`."""
        sql = "SELECT key FROM state WHERE instr(key, ?) = 1 ORDER BY key"
        return [key for (key,) in self._connection.query(sql, [prefix])]

    def _revise_note(self, note: Note, removed: bool) -> None:
        row = (note.module, to_stored(note.time), encodable(note.text))
        ((last,),) = self._connection.query(f"SELECT max(revised) FROM notes WHERE {_NOTE}", row)
        self.merge_note((*row, revision_after(last), removed))

    def _scan(self, table: str, selection: Selection, key: str) -> Iterator[Sequence[Any]]:
        """Rows by module, and then by `key`."""
        every = f"SELECT DISTINCT module FROM {table} ORDER BY 1"
        for module in selection.modules or [name for (name,) in self._connection.query(every)]:
            where, values = replace(selection, modules=(module,)).where(table)
            yield from self._connection.scan("*", table, key, where, values, selection.start)


def _slot(row: Sequence[Any]) -> Slot:
    return Slot(row[0], from_stored(row[1]), from_stored(row[2]), *row[3:])
