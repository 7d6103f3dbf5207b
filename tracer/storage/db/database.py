"""The bench's database: raw sweeps, their results, and the module models behind them."""

import json
import os
import secrets
import sqlite3
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.errors import DamagedError, InputError, StorageError, TracerError
from tracer.physics.model import ModuleModel
from tracer.quantities import encodable
from tracer.storage.db import rows
from tracer.storage.db.connection import Connection, Mode, damaged
from tracer.storage.db.damage import require_sound
from tracer.storage.db.journal import Journal
from tracer.storage.db.rows import store_document
from tracer.storage.db.selection import (
    ALL,
    ANALYSED,
    MODEL,
    PRESENT,
    SWEEPS,
    TIME,
    VERSION,
    Selection,
    revision_after,
    to_stored,
)
from tracer.storage.toml_file import suggest

T = TypeVar("T")
_FOR_EVER = 2**62
_RECORD = ", ".join(
    ["module", TIME, "source", *(f"results.{name}" for name in rows.RESULT_COLUMNS)]
)
_POINTS = f"{SWEEPS} JOIN points ON points.sweep = sweeps.id"
_HEAD = ("flags", "weather_names", *rows.SWEEP_COLUMNS)
_SWEEP_KEYS = ("id", "setup", "checksum", "timestamp", *_HEAD, *rows.ARRAYS)
_SWEEP = ", ".join(
    [f"sweeps.{name}" for name in ("id", "setup", "checksum", "time", *_HEAD)]
    + [f"points.{name}" for name in rows.ARRAYS]
)
_STRANGE_CODES = (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_MISMATCH)
NEXT_ID = (
    "1 + max((SELECT coalesce(max(id), 0) FROM sweeps),"
    " (SELECT coalesce(max(sweep), 0) FROM retired))"
)


class Database(Connection):
    """An open database. Any method can raise `StorageError`, having changed nothing."""

    def __init__(self, path: Path, mode: Mode, timeout: float) -> None:
        super().__init__(path, mode, timeout)
        self.document = lru_cache(maxsize=64)(self._read_document)
        self.stored_model = lru_cache(maxsize=256)(self._read_model)
        self.journal = Journal(self)
        self._remembered: dict[Hashable, Any] = {}

    @classmethod
    def open(cls, path: str | Path, mode: Mode = "read", timeout: float = 5.0) -> Self:
        """Open a database. A file that is not ours, or is newer, is refused untouched."""
        return cls(Path(path), mode, timeout)

    def __exit__(self, *failure: object) -> None:
        try:
            self.explain(failure[1])
        finally:
            self.close()

    def explain(self, error: object) -> None:
        """Raise `DamagedError` in place of a strange error, if the database is damaged."""
        strange = isinstance(error, rows.UNREADABLE) and not isinstance(error, TracerError)
        cause = error.__cause__ if type(error) is StorageError else None
        if strange or getattr(cause, "sqlite_errorcode", 0) & 0xFF in _STRANGE_CODES:
            require_sound(self, thorough=True)

    def backup(self, path: Path) -> None:
        """Copy one consistent snapshot to a single file, unless it is damaged."""

        def check(part: Path) -> None:
            try:
                with Connection(part, "read", 0) as copy:
                    require_sound(copy, thorough=True)
            except DamagedError as error:
                found = damaged(self.path, error.cause)
                found.args = (f"{found} No backup was written.",)
                raise found from None

        self.copy(path, check)

    # Modules

    def modules(self) -> list[str]:
        """The names of all modules."""
        return [name for (name,) in self.query("SELECT name FROM modules ORDER BY name")]

    def require_modules(self, names: Sequence[str]) -> None:
        """Refuse a name that no module has."""
        known = self.modules()
        for name in names:
            if name not in known:
                raise InputError(f"{self.path}: no module is named {name}. {suggest(name, known)}")

    def set_model(self, module: str, model: ModuleModel, file: Path | None = None) -> None:
        """Make `model`, read from `file`, that of the module's present period."""
        self.set_present(module, self.version(model, file))

    def version(self, model: ModuleModel, file: Path | None) -> rows.Version:
        """Store a model that is given now."""
        from tracer.storage.modules.module_file import module_to_dict  # slow to import

        with self.transaction() as sql:
            id = store_document(sql, module_to_dict(model))
        return rows.Version(id, self.relative(file), revision_after())

    def set_present(self, module: str, version: rows.Version) -> None:
        """The same as `set_model`, of a model that is stored."""
        with self.transaction() as sql:
            sql.execute(
                "INSERT INTO modules (name, model, file, revised) VALUES (?, ?, ?, ?)"
                " ON CONFLICT (name) DO UPDATE SET (model, file, revised) = (?2, ?3, ?4)",
                (module, *version),
            )
            self.touch()

    def present(self, module: str) -> rows.Version:
        """The model of the module's present period."""
        found = self.query("SELECT model, file, revised FROM modules WHERE name = ?", (module,))
        return rows.Version(*found[0]) if found else rows.Version()

    def model(self, module: str) -> ModuleModel | None:
        """The module's present model, if it has one."""
        return self.stored_model(self.present(module).model)

    def model_of(self, sweep: int) -> ModuleModel | None:
        """The model that a stored sweep is compared with."""
        found = self._by_id(MODEL, "sweeps", sweep)
        return self.stored_model(found[0][0]) if found else None

    def relative(self, file: Path | None) -> str | None:
        """A module file's place as it is stored: from the database's folder."""
        place = None if file is None else str(Path(file).resolve())
        with suppress(ValueError):  # on another drive it stays absolute
            place = place and os.path.relpath(place, self.real_path.parent)
        return place and encodable(place)

    def absolute(self, place: str | None) -> Path | None:
        """The inverse of `relative`."""
        return self.real_path.parent / place if place else None

    # Raw sweeps

    def add_sweep(self, sweep: Sweep, slot: datetime | None = None) -> Sweep:
        """Commit a bench's raw sweep, with the slot it fills. Returns it as stored, with its `id`.

        It gets the present model, even if a wrong clock puts it in an earlier period.
        """
        with self.transaction() as sql:
            stored = _insert_sweep(sql, sweep, None)
            sql.execute(
                f"INSERT INTO annotations SELECT 'model', id, {PRESENT}, 0 FROM sweeps"
                f" WHERE id = ? AND {VERSION} != {PRESENT}",
                [stored.id],
            )
            if slot is not None:
                time = to_stored(slot)
                sql.execute(
                    "INSERT OR REPLACE INTO slots VALUES (?, ?, ?, 1, ?, NULL, '')",
                    (sweep.module, time, time, stored.id),
                )
        return stored

    def add_new_sweeps(self, sweeps: Sequence[tuple[Sweep, bytes]]) -> list[Sweep]:
        """Commit together those sweeps whose digest is not stored yet, and return them."""
        with self.transaction() as sql:
            return [_insert_sweep(sql, s, key) for s, key in sweeps if not self.has_digest(key)]

    def sweep(self, id: int) -> Sweep | None:
        """One raw sweep."""
        return next(map(self._restore_sweep, self._by_id(_SWEEP, _POINTS, id)), None)

    def sweeps(self, selection: Selection = ALL) -> Iterator[Sweep]:
        """Raw sweeps, in the order they were stored."""
        return map(self._restore_sweep, self.read(_SWEEP, _POINTS, selection))

    def has_sweep(self, sweep: Sweep) -> bool:
        """Whether the sweep's module has one of the same instant."""
        sql = "SELECT 1 FROM sweeps WHERE module = ? AND time = ?"
        return bool(self.query(sql, (sweep.module, sweep.timestamp and to_stored(sweep.timestamp))))

    def has_digest(self, digest: bytes) -> bool:
        """Whether a curve with this digest was imported."""
        return bool(self.query("SELECT 1 FROM sweeps WHERE digest = ?", (digest,)))

    def sources(self) -> list[str]:
        """The files that sweeps were imported from, as they were named then."""
        return [s for (s,) in self.query("SELECT DISTINCT source FROM sweeps WHERE source > ''")]

    def last_id(self) -> int:
        """The number of the newest sweep; 0 if there is none."""
        return int(self.query("SELECT coalesce(max(id), 0) FROM sweeps")[0][0])

    def select(
        self, columns: str, selection: Selection, more: str = "", *values: Any, tables: str = SWEEPS
    ) -> list[Any]:
        """Of the selected sweeps and their results. The SQL `more` goes on from the WHERE."""
        where, own = selection.where("sweeps")
        if selection.since or selection.until:
            where, own = f"{where} AND id BETWEEN ? AND ?", [*own, *self._numbered(selection)]
        return self.query(f"SELECT {columns} FROM {tables} WHERE {where} {more}", [*own, *values])

    def read(self, columns: str, tables: str, selection: Selection) -> Iterator[Sequence[Any]]:
        """The same as a stream, of the sweeps that exist now, in the order of storing."""
        where, values = selection.where("sweeps")
        first, last = self._numbered(selection)
        return self.scan(columns, tables, "id", f"{where} AND id <= ?", [*values, last], first - 1)

    def count(self, selection: Selection = ALL) -> int:
        """How many raw sweeps are selected."""
        return int(self.select("count(*)", selection)[0][0])

    def pending(self, most: int | None = None) -> list[int]:
        """The sweeps whose results are missing or out of date."""
        sql = "SELECT sweep FROM pending CROSS JOIN sweeps ON id = sweep ORDER BY sweep LIMIT ?"
        return [id for (id,) in self.query(sql, [-1 if most is None else most])]

    def mark_pending(self, sweeps: Iterable[int]) -> None:
        """Note that their results are out of date."""
        if ids := [(id,) for id in sweeps]:
            with self.transaction() as sql:
                sql.executemany("INSERT OR IGNORE INTO pending VALUES (?)", ids)
                self.touch()

    def touch(self) -> None:
        """Give the database a new `revision`, by which what was kept of its results is outdated."""
        self.journal.set_state("revision", secrets.token_hex(8))

    def remember(self, key: Hashable, read: Callable[[], T]) -> T:
        """What `read` gives of the results or the annotations, kept until the next `touch`."""
        if self._remembered.get("revision") != (revision := self.journal.state("revision")):
            self._remembered = {"revision": revision}
        if key not in self._remembered:
            self._remembered[key] = read()
        return cast(T, self._remembered[key])

    # Results

    def save_results(self, records: Sequence[Record], models: Sequence[int | None]) -> None:
        """Store or replace the results of stored sweeps, and the models they were compared with."""
        names = ["model", *rows.RESULT_COLUMNS]
        insert = f"REPLACE INTO results ({', '.join(names)}) VALUES (?{', ?' * (len(names) - 1)})"
        table = [(m, *rows.record_row(r)) for r, m in zip(records, models, strict=True)]
        with self.transaction() as sql:
            sql.executemany(insert, table)
            sql.executemany("DELETE FROM pending WHERE sweep = ?", [(r.sweep,) for r in records])
            self.touch()

    def record(self, id: int) -> Record | None:
        """The results of one sweep."""
        return next(map(self._restore_record, self._by_id(_RECORD, ANALYSED, id)), None)

    def records(self, selection: Selection = ALL) -> Iterator[Record]:
        """Results, in the order their sweeps were stored."""
        return map(self._restore_record, self.read(_RECORD, ANALYSED, selection))

    def latest(
        self, selection: Selection = ALL, limit: int = 1, before: int | None = None
    ) -> list[Record]:
        """The newest results first, of sweeps numbered below `before`."""
        newest = "AND id < ? ORDER BY id DESC LIMIT ?"
        below = 2**63 - 1 if before is None else max(0, min(before, 2**63 - 1))
        found = self.select(_RECORD, selection, newest, below, limit, tables=ANALYSED)
        return list(map(self._restore_record, found))

    def newest(self, module: str) -> Record | None:
        """The results of the sweep with the latest possible time; with none, of the last stored."""
        sql = (
            f"SELECT time + ?2, id FROM {ANALYSED} WHERE module = ?1 AND time >= ?3 - ?2"
            f" AND +id BETWEEN ?4 AND ?5 AND {TIME} = time + ?2"
            " AND NOT instr(results.flags, 'impossible_time') ORDER BY time DESC, id DESC LIMIT 1"
        )
        latest = (-_FOR_EVER, 0)
        for shift, *numbers in self._shifts():
            latest = max([latest, *self.query(sql, [module, shift, latest[0], *numbers])])
        if latest[1]:
            return self.record(latest[1])
        return next(iter(self.latest(Selection((module,)))), None)

    def rows(self, names: Sequence[str], selection: Selection = ALL) -> Iterator[Sequence[Any]]:
        """Flat results: any of `RESULT_COLUMNS`, and the other columns of their sweeps."""
        columns = (f"results.{name}" if name in rows.RESULT_COLUMNS else name for name in names)
        columns = (TIME if column == "time" else column for column in columns)
        return self.read(", ".join(columns), ANALYSED, selection)

    def _by_id(self, columns: str, tables: str, id: int) -> list[Any]:
        sql = f"SELECT {columns} FROM {tables} WHERE id = ?"
        return self.query(sql, (id,)) if 0 < id < 2**63 else []

    def _shifts(self) -> list[tuple[int, int, int]]:
        """Each shift of time, with its first and last sweep. An index knows only stored times."""
        sql = (
            "SELECT value, min(sweep), max(sweep) FROM annotations"
            " WHERE kind = 'shift' AND value GROUP BY 1 ORDER BY count(*) DESC"
        )
        return [*self.remember("shifts", lambda: self.query(sql)), (0, 1, _FOR_EVER)]

    def _numbered(self, selection: Selection) -> tuple[int, int]:
        """The numbers between which the selected sweeps lie, so that no others need be read."""
        if not (selection.since or selection.until):
            return 1, self.last_id()
        since = selection.start
        until = to_stored(selection.until) if selection.until else _FOR_EVER
        where, values = Selection(selection.modules).where("sweeps")
        sql = f"SELECT min(+id), max(+id) FROM sweeps WHERE {where} AND time BETWEEN ? AND ?"
        found = (self.query(sql, [*values, since - s, until - s])[0] for s, *_ in self._shifts())
        ends = [id for pair in found for id in pair if id]
        return min(ends, default=1), max(ends, default=0)

    def _restore_sweep(self, row: Sequence[Any]) -> Sweep:
        stored = dict(zip(_SWEEP_KEYS, row, strict=True))
        try:
            sweep = rows.restore_sweep(stored | {"setup": self.document(stored["setup"])})
        except rows.UNREADABLE:
            raise damaged(self.path, f"sweep {stored['id']} is unreadable") from None
        if stored["checksum"] in (None, rows.checksum(*map(stored.get, rows.ARRAYS))):
            return sweep
        return replace(sweep, flags=(*sweep.flags, "damaged"))

    def _restore_record(self, row: Sequence[Any]) -> Record:
        try:
            return rows.restore_record(row)
        except rows.UNREADABLE:
            raise damaged(self.path, f"the results of sweep {row[3]} are unreadable") from None

    def _read_document(self, id: int) -> Any:
        try:
            return json.loads(self.query("SELECT json FROM documents WHERE id = ?", (id,))[0][0])
        except rows.UNREADABLE:
            raise damaged(self.path, "a setup or a model is unreadable") from None

    def _read_model(self, id: int | None) -> ModuleModel | None:
        from tracer.storage.modules.module_file import module_from_dict

        return module_from_dict(self.document(id)) if id else None


def _insert_sweep(sql: sqlite3.Connection, sweep: Sweep, digest: bytes | None) -> Sweep:
    row = rows.sweep_row(sweep)
    blobs = [None if row[name] is None else row[name].tobytes() for name in rows.ARRAYS]
    sql.execute("INSERT OR IGNORE INTO modules (name) VALUES (?)", (row["module"],))
    first = (store_document(sql, row["setup"]), digest, rows.checksum(*blobs))
    id = sql.execute(
        f"INSERT INTO sweeps (id, setup, digest, checksum, time, {', '.join(_HEAD)})"
        f" VALUES ({NEXT_ID}, ?, ?, ?, ?{', ?' * len(_HEAD)})",
        (*first, row["timestamp"], *map(row.get, _HEAD)),
    ).lastrowid
    sql.execute("INSERT INTO points VALUES (?, ?, ?, ?, ?, ?)", (id, *blobs))
    sql.execute("INSERT INTO pending VALUES (?)", (id,))
    return rows.restore_sweep(row | {"id": id})
