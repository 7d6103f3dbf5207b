"""Copy all that one database holds into another, each thing only once."""

import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from tracer.analysis.pipeline import batches
from tracer.analysis.sweep import Sweep
from tracer.storage.db import periods, rows
from tracer.storage.db.database import Database, insert_sweep
from tracer.storage.db.selection import MODEL, to_stored

_MARKS = ("adjustments", "exclusions", "time_shifts", "mountings")
_SAME_POINTS = (
    "SELECT id FROM sweeps JOIN points ON sweep = id"
    " WHERE +module = ? AND voltage = ? AND current = ? AND +id <= ? AND "
)
_BATCH = 2000  # rows of the log


@dataclass
class Merged:
    """What became of a source's sweeps."""

    added: int = 0
    known: int = 0
    rivals: int = 0  # added, although another sweep of that module fills their slot


def merge(
    db: Database,
    source: Database,
    renamed: Mapping[str, str] | None = None,
    advance: Callable[[int], None] = lambda _: None,
    fill: bool = False,
) -> Merged:
    """Add the source's sweeps with their results, marks and models, and its slots, log and notes.

    It can be interrupted and repeated. To `fill` is to take from a backup only what was lost, and
    not what was deleted or undone since.
    """
    job = _Merge(db, source, renamed or {}, fill)
    job.copy_modules()
    for batch in batches(source.sweeps()):
        with db.transaction() as sql:
            for sweep in batch:
                job.copy_sweep(sql, sweep)
        advance(len(batch))
    job.copy_slots()
    job.copy_log()
    for note in source.journal.notes():
        db.journal.add_note(replace(note, module=note.module and job.name(note.module)))
    db.journal.forget_verdicts()
    return job.result


@dataclass
class _Merge:
    db: Database
    source: Database
    renamed: Mapping[str, str]
    fill: bool
    result: Merged = field(default_factory=Merged)
    numbers: dict[int, int] = field(default_factory=dict)  # of each sweep, there and here
    documents: dict[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.bench = self.source.journal.state("bench")
        self.same_bench = self.bench == self.db.journal.state("bench")
        self.unmigrated = self.source.query("PRAGMA user_version") == [(1,)]
        self.stored_before = self.db.last_id()

    def name(self, module: str) -> str:
        return self.renamed.get(module, module)

    def copy_modules(self) -> None:
        for module in self.source.modules():
            if (model := self.source.model(module)) and not self.db.model(self.name(module)):
                self.db.set_model(self.name(module), model, self.source.model_file(module))
            with self.db.transaction() as sql:
                sql.execute("INSERT OR IGNORE INTO modules (name) VALUES (?)", [self.name(module)])

    def copy_sweep(self, sql: sqlite3.Connection, sweep: Sweep) -> None:
        there = sweep.id or 0
        sweep = replace(sweep, module=self.name(sweep.module or ""))
        digest, model, file, used, pending, bench, number = self.source.query(
            f"SELECT digest, {MODEL}, CASE WHEN periods.model THEN periods.file ELSE modules.file"
            " END, results.model, id IN (SELECT sweep FROM pending), coalesce(bench, ?),"
            " coalesce(number, id) FROM sweeps JOIN modules ON name = module"
            " LEFT JOIN periods ON periods.sweep = id LEFT JOIN results ON results.sweep = id"
            " LEFT JOIN origins ON origins.sweep = id WHERE id = ?",
            [self.bench, there],
        )[0]
        if here := self._known(sweep, digest, bench, number):
            self.numbers[there] = here
            self.result.known += 1
            if not self.fill and self._copy_marks(sql, there, here):
                sql.execute("INSERT OR IGNORE INTO pending VALUES (?)", [here])
            return
        used_here = (
            "SELECT 1 FROM sweeps WHERE id = ?1 UNION SELECT 1 FROM retired WHERE sweep = ?1"
        )
        free = self.same_bench and not self.db.query(used_here, [there])
        if self.fill and not free:
            return
        digest = None if digest and self.db.has_digest(digest) else digest
        here = insert_sweep(sql, sweep, digest, there if free else None).id or 0
        self.numbers[there] = here
        self.result.added += 1
        if not free or (bench, number) != (self.bench, there):
            sql.execute("INSERT OR REPLACE INTO origins VALUES (?, ?, ?)", (here, bench, number))
        self._copy_marks(sql, there, here)
        if self.unmigrated and used and model and not self._same_module(used, model):
            model, file = used, None  # as the migration would have it
        if model and self.source.stored_model(model) != self.db.model(sweep.module or ""):
            place = file and periods.relative(self.db, self.source.real_path.parent / Path(file))
            period = (here, self._document(sql, model), place)
            sql.execute("INSERT OR REPLACE INTO periods VALUES (?, ?, ?)", period)
        if not pending and (record := self.source.record(there)):
            row = [
                used and self._document(sql, used),
                *rows.record_row(replace(record, sweep=here)),
            ]
            names = ", ".join(["model", *rows.RESULT_COLUMNS])
            sql.execute(f"REPLACE INTO results ({names}) VALUES (?{', ?' * (len(row) - 1)})", row)
            sql.execute("DELETE FROM pending WHERE sweep = ?", [here])

    def copy_slots(self) -> None:
        """A sweep displaces a skip of the same slot, and a longer run of skips a shorter."""
        slots = self.source.journal.slots()
        while batch := list(islice(slots, _BATCH)):
            with self.db.transaction() as sql:
                for slot in batch:
                    if slot.sweep is None or slot.sweep in self.numbers:
                        times = (self.name(slot.module), to_stored(slot.time), to_stored(slot.last))
                        rest = (slot.count, self.numbers.get(slot.sweep or 0), slot.reason)
                        self._copy_slot(sql, (*times, *rest, slot.detail))

    def copy_log(self) -> None:
        there = "SELECT 1 FROM log WHERE module = ? AND time = ?"
        entries = (replace(e, module=self.name(e.module)) for e in self.source.journal.entries())
        while batch := list(islice(entries, _BATCH)):
            if new := [e for e in batch if not self.db.query(there, [e.module, to_stored(e.time)])]:
                self.db.journal.log(new)

    def _copy_slot(self, sql: sqlite3.Connection, row: tuple[Any, ...]) -> None:
        sweep = row[4]
        # A run of skips that was written under a clock that ran ahead has since been cut back.
        covered = "SELECT 1 FROM slots WHERE module = ? AND time > ? AND time <= ? LIMIT 1"
        if self.same_bench and sql.execute(covered, row[:3]).fetchone():
            return
        held = sql.execute("SELECT sweep FROM slots WHERE module = ? AND time = ?", row[:2])
        self.result.rivals += sweep is not None and (held.fetchone() or [None])[0] not in (
            None,
            sweep,
        )
        sql.execute(
            "INSERT INTO slots VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
            " (last, count, sweep, reason, detail) = (?3, ?4, ?5, ?6, ?7)"
            " WHERE sweep IS NULL AND (?5 NOT NULL OR (reason = ?6 AND count < ?4))",
            row,
        )

    def _known(self, sweep: Sweep, digest: bytes | None, bench: str, number: int) -> int | None:
        """A copy goes on under the same bench id, so a number proves nothing without the points."""
        points = [array.astype("<f8").tobytes() for array in (sweep.voltage, sweep.current)]
        values = [sweep.module, *points, self.stored_before]
        if sweep.timestamp:
            found = self.db.query(
                f"{_SAME_POINTS} sweeps.time = ?", [*values, to_stored(sweep.timestamp)]
            )
        else:
            found = self.db.query(
                f"{_SAME_POINTS} id IN (SELECT id FROM sweeps WHERE digest = ? UNION SELECT ?"
                " UNION SELECT sweep FROM origins WHERE bench = ? AND number = ?)",
                [*values, digest, number, bench, number],
            )
        return int(found[0][0]) if found else None

    def _copy_marks(self, sql: sqlite3.Connection, there: int, here: int) -> bool:
        """Those that the sweep lacks here. Returns whether there were any."""
        added = 0
        for table in _MARKS:
            for _, *cells in self.source.query(f"SELECT * FROM {table} WHERE sweep = ?", [there]):
                insert = f"INSERT OR IGNORE INTO {table} VALUES (?{', ?' * len(cells)})"
                added += sql.execute(insert, [here, *cells]).rowcount
        return added > 0

    def _same_module(self, *models: int) -> bool:
        return periods.same_module(*map(self.source.stored_model, models))

    def _document(self, sql: sqlite3.Connection, there: int) -> int:
        if there not in self.documents:
            self.documents[there] = rows.store_document(sql, self.source.document(there))
        return self.documents[there]
