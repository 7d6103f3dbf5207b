"""Copy all that one database holds into another, each thing only once."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from tracer.analysis.pipeline import batches
from tracer.analysis.sweep import Sweep
from tracer.history import annotations, periods
from tracer.history.screen import screen_module_times, screen_sensors
from tracer.history.store import History
from tracer.storage.db.database import insert_sweep
from tracer.storage.db.rows import Version, store_document
from tracer.storage.db.selection import SWEEPS, VERSION, Selection, to_stored

_SAME_POINTS = (
    "SELECT id FROM sweeps JOIN points ON sweep = id"
    " WHERE module = ? AND voltage = ? AND current = ? AND +id <= ? AND "
)
_BATCH = 2000  # rows of the log


@dataclass
class Merged:
    """What became of a source's sweeps."""

    added: int = 0
    known: int = 0
    rivals: int = 0  # added, although another sweep of that module fills their slot


def merge(
    db: History,
    source: History,
    renamed: Mapping[str, str] | None = None,
    advance: Callable[[int], None] = lambda _: None,
    fill: bool = False,
) -> Merged:
    """Add the source's sweeps, results, annotations and models, and its slots, log and notes.

    Where both have said something of one sweep, the later word counts. A merge can be interrupted
    and repeated, and leaves pending what has to be analysed again. To `fill` is to take from a
    backup only what was lost, and not what was deleted since.
    """
    job = _Merge(db, source, renamed or {}, fill)
    job.copy_modules()
    for batch in batches(source.sweeps()):
        with db.transaction() as sql:
            job.copy_sweeps(sql, batch)
        advance(len(batch))
    job.copy_slots()
    job.copy_log()
    for module, *note in source.query("SELECT * FROM notes"):
        db.journal.merge_note([module and job.name(module), *note])
    for module in map(job.name, source.modules()):
        periods.mark_outdated(db, module)
        screen_module_times(db, module)
    screen_sensors(db, list(job.numbers.values()))
    return job.result


@dataclass
class _Merge:
    db: History
    source: History
    renamed: Mapping[str, str]
    fill: bool
    result: Merged = field(default_factory=Merged)
    numbers: dict[int, int] = field(default_factory=dict)  # of each sweep, there and here
    documents: dict[int | None, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.bench = self.source.journal.state("bench", str)
        self.same_bench = self.bench == self.db.journal.state("bench", str)
        self.stored_before = self.db.last_id()
        latest = f"SELECT coalesce(max(json_extract({VERSION}, '$[2]')), 0) FROM sweeps"
        self.models_until = self.source.query(latest)[0][0] if self.fill else 0

    def name(self, module: str) -> str:
        return self.renamed.get(module, module)

    def copy_modules(self) -> None:
        for module in self.source.modules():
            with self.db.transaction() as sql:
                sql.execute("INSERT OR IGNORE INTO modules (name) VALUES (?)", [self.name(module)])
                if self.db.present(self.name(module)).model is None:
                    present = self._version(self.source.present(module))
                    periods.substitute(self.db, self.name(module), Version(), present)

    def copy_sweeps(self, sql: sqlite3.Connection, sweeps: Sequence[Sweep]) -> None:
        selection = Selection.of(sweep.id or 0 for sweep in sweeps)
        facts = self.source.query(
            "SELECT digest, coalesce(bench, ?), coalesce(number, id), results.model,"
            f" id IN (SELECT sweep FROM pending) FROM {SWEEPS} LEFT JOIN origins"
            " ON origins.sweep = id WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id",
            [self.bench, json.dumps(selection.numbers)],
        )
        added, analysed = set(), {}
        for sweep, (digest, bench, number, model, pending) in zip(sweeps, facts, strict=True):
            there, sweep = sweep.id or 0, replace(sweep, module=self.name(sweep.module or ""))
            if here := self._known(sweep, digest, bench, number):
                self.numbers[there] = here
                self.result.known += 1
            elif here := self._add(sql, sweep, digest, (bench, number)):
                self.numbers[there] = here
                added.add(here)
                if not (pending or self.fill):
                    analysed[there] = model
        self.result.added += len(added)
        self._copy_annotations([id for id in selection.numbers if id in self.numbers])
        self._copy_models(selection, {s.id or 0: s.module or "" for s in sweeps}, added)
        found = [r for r in self.source.records(selection) if r.sweep in analysed]
        ids = [int(record.sweep or 0) for record in found]
        records = [replace(r, sweep=self.numbers[id]) for r, id in zip(found, ids, strict=True)]
        self.db.save_results(records, [self._document(analysed[id]) for id in ids])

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

    def _add(
        self, sql: sqlite3.Connection, sweep: Sweep, digest: bytes | None, origin: tuple[str, int]
    ) -> int | None:
        """Under its old number, if that is free in a copy of the same database."""
        used = "SELECT 1 FROM sweeps WHERE id = ?1 UNION SELECT 1 FROM retired WHERE sweep = ?1"
        free = self.same_bench and not self.db.query(used, [sweep.id])
        if self.fill and not free:
            return None
        digest = None if digest and self.db.has_digest(digest) else digest
        here = insert_sweep(sql, sweep, digest, sweep.id if free else None).id
        if not free or origin != (self.bench, sweep.id):
            sql.execute("INSERT OR REPLACE INTO origins VALUES (?, ?, ?)", (here, *origin))
        return here

    def _copy_annotations(self, ids: Sequence[int]) -> None:
        """Those from a source of format 2, which keeps no revisions, follow that source."""
        own = annotations.revisions(self.db, (self.numbers[id] for id in ids))
        ours = {(kind, id): (value, revised) for kind, id, value, revised in own}
        theirs = {
            key: (None, 0) for key, (_, revised) in ours.items() if not (revised or self.fill)
        }
        for kind, id, value, revised in annotations.revisions(self.source, ids):
            theirs[kind, self.numbers[id]] = value, revised
        later = [
            (*key, value, revised)
            for key, (value, revised) in theirs.items()
            if key not in ours
            or revised > ours[key][1]
            or (value != ours[key][0] and max(revised, 1) >= ours[key][1] and not self.fill)
        ]
        annotations.store(self.db, later)

    def _copy_models(self, there: Selection, modules: Mapping[int, str], added: set[int]) -> None:
        """A backup's model counts unless the sweep was given another after the backup was made."""
        theirs = {id: v for id, v in periods.versions(self.source, there).items() if v.model}
        theirs = {id: version for id, version in theirs.items() if id in self.numbers}
        ours = periods.versions(self.db, Selection.of(self.numbers[id] for id in theirs))
        groups = defaultdict(list)
        for id, version in theirs.items():
            here = self.numbers[id]
            mine = ours[here].revised or 0
            later = here in added or ours[here].model is None or (version.revised or 0) > mine
            if mine <= self.models_until if self.fill else later:
                groups[modules[id], version].append(here)
        for (module, version), ids in groups.items():
            lasting = version == self.source.present(module) and not self.fill
            periods.adopt(self.db, self.name(module), self._version(version), ids, lasting)

    def _version(self, there: Version) -> Version:
        file = self.db.relative(self.source.absolute(there.file))
        return Version(self._document(there.model), file, there.revised)

    def _document(self, there: int | None) -> int | None:
        if there and there not in self.documents:
            with self.db.transaction() as sql:
                self.documents[there] = store_document(sql, self.source.document(there))
        return self.documents.get(there)
