"""Copy all that one database holds into another, each thing only once."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tracer.history import annotations, periods
from tracer.history.screen import screen_module_times, screen_sensors
from tracer.history.store import History
from tracer.quantities import CHANNELS
from tracer.storage.db import damage
from tracer.storage.db.database import NEXT_ID
from tracer.storage.db.rows import Version, store_document
from tracer.storage.db.schema import add_columns, layout
from tracer.storage.db.selection import VERSION, Selection
from tracer.storage.db.transfer import Transfer, transferring

_BATCH_SWEEPS, _BATCH_BYTES, _BATCH_ROWS = 2000, 20e6, 20_000
_IN_BATCH = "sweep IN (SELECT id FROM batch.sweeps)"
# `numbers` has a row for each of the source's sweeps that is here, and `added` for the batch's new.
_SCRATCH = (
    "names (there TEXT PRIMARY KEY, here)",
    "numbers (there INTEGER PRIMARY KEY, here)",
    "added (there INTEGER PRIMARY KEY, here, setup, digest, checksum, flags, model, analysed,"
    " bench, number)",
)
_NAME = "coalesce((SELECT here FROM names WHERE there = new.module), new.module)"
_ORIGINS = "SELECT here, bench, number FROM added WHERE number NOT NULL"
_ADDED = "CROSS JOIN added ON there = new.{}"
# A copy goes on under the same bench id, so a number proves nothing without the points.
_SAME = (
    "SELECT old.id FROM main.sweeps AS old JOIN main.points AS had ON had.sweep = old.id"
    f" WHERE old.module = {_NAME} AND had.voltage = points.voltage"
    " AND had.current = points.current AND +old.id <= ?2"
)
_FACTS = f"""
SELECT new.id, new.module, new.setup, new.digest, new.flags, new.checksum,
    checksum({damage.ARRAYS}), coalesce(origin.bench, ?1), coalesce(origin.number, new.id),
    CASE WHEN new.time NOT NULL THEN ({_SAME} AND old.time = new.time) ELSE ({_SAME} AND old.id IN (
        SELECT id FROM main.sweeps WHERE digest = new.digest
        UNION SELECT coalesce(origin.number, new.id) UNION SELECT sweep FROM main.origins
        WHERE bench = coalesce(origin.bench, ?1) AND number = coalesce(origin.number, new.id))) END,
    new.id IN (SELECT id FROM main.sweeps) OR new.id IN main.retired,
    EXISTS (SELECT 1 FROM main.sweeps WHERE digest = new.digest)
FROM batch.sweeps AS new JOIN batch.points ON points.sweep = new.id
LEFT JOIN batch.origins AS origin ON origin.sweep = new.id ORDER BY new.id
"""
_SLOTS = f"""
SELECT {_NAME} AS module, time, last, count, here AS sweep, reason, detail
FROM batch.slots AS new LEFT JOIN numbers ON there = sweep
WHERE (sweep IS NULL OR here NOT NULL) AND NOT (?1 AND EXISTS (
    SELECT 1 FROM main.slots WHERE module = {_NAME} AND time > new.time AND time <= new.last))
"""
_DISPLACE = """
ON CONFLICT DO UPDATE SET (last, count, sweep, reason, detail)
    = (excluded.last, excluded.count, excluded.sweep, excluded.reason, excluded.detail)
WHERE sweep IS NULL
    AND (excluded.sweep NOT NULL OR (reason = excluded.reason AND count < excluded.count))
"""
_RIVALS = f"""
SELECT count(*) FROM ({_SLOTS}) AS new JOIN main.slots AS old USING (module, time)
WHERE new.sweep != old.sweep
"""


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
    with transferring(source, db) as transfer:
        job = _Merge(db, source, transfer, renamed or {}, fill)
        job.copy_modules()
        for _ in transfer.batches("sweeps", "id", _batch_size(source)):
            advance(job.copy_sweeps())
        job.copy_slots()
        job.copy_log()
    for module, *note in source.query("SELECT * FROM notes"):
        db.journal.merge_note([module and job.name(module), *note])
    for module in dict.fromkeys(map(job.name, source.modules())):
        periods.mark_outdated(db, module)
        if module in job.mixed:  # any other brings the flags of its whole record with it
            screen_module_times(db, module)
            screen_sensors(db, [id for (id,) in db.select("id", Selection((module,)))])
    return job.result


def _batch_size(source: History) -> int:
    ((length,),) = source.query("SELECT max(length(voltage)) FROM points")
    return max(1, min(_BATCH_SWEEPS, int(_BATCH_BYTES / (3 * (length or 1)))))


@dataclass
class _Merge:
    db: History
    source: History
    transfer: Transfer
    renamed: Mapping[str, str]
    fill: bool
    result: Merged = field(default_factory=Merged)
    numbers: dict[int, int] = field(default_factory=dict)  # of the batch's sweeps, there and here
    documents: dict[int | None, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.bench = self.source.journal.state("bench", str)
        self.same_bench = self.bench == self.db.journal.state("bench", str)
        self.stored_before = self.db.last_id()
        latest = f"SELECT coalesce(max(json_extract({VERSION}, '$[2]')), 0) FROM sweeps"
        self.models_until = self.source.query(latest)[0][0] if self.fill else 0
        sources = Counter(map(self.name, self.source.modules()))
        held = (
            "SELECT 1 FROM sweeps WHERE module = ?1 UNION ALL SELECT 1 FROM log WHERE module = ?1"
        )
        # The modules whose rows will have come from more than one record.
        self.mixed = {
            m for m, n in sources.items() if n > 1 or self.db.query(f"{held} LIMIT 1", [m])
        }
        with self.db.transaction() as sql:
            for table in _SCRATCH:
                sql.execute(f"CREATE TABLE batch.{table}")
            sql.executemany("INSERT INTO names VALUES (?, ?)", self.renamed.items())

    def name(self, module: str) -> str:
        return self.renamed.get(module, module)

    def copy_modules(self) -> None:
        for module in self.source.modules():
            with self.db.transaction() as sql:
                sql.execute("INSERT OR IGNORE INTO modules (name) VALUES (?)", [self.name(module)])
                if self.db.present(self.name(module)).model is None:
                    present = self._version(self.source.present(module))
                    periods.substitute(self.db, self.name(module), Version(), present)

    def copy_sweeps(self) -> int:
        """Those of the batch. Returns how many it has."""
        transfer = self.transfer
        for table in ("points", "origins"):
            transfer.fetch(table, _IN_BATCH)
            self.source.query(f"CREATE INDEX batch.{table}_by_sweep ON {table} (sweep)")
        transfer.refuse("points", damage.misfits(self.source, "points"))
        transfer.refuse("points", damage.UNREADABLE, "JOIN batch.sweeps ON id = sweep")
        sound = f"sweep NOT IN pending AND ({damage.misfits(self.source, 'results')}) IS NOT 1"
        transfer.fetch("results", f"{_IN_BATCH} AND {sound} AND NOT ?", [self.fill])
        results = self.source.query("SELECT sweep, model, finding_details FROM batch.results")
        models = {id: m for id, m, found in results if not found or damage.are_findings(found)}
        with self.db.transaction() as sql:
            facts, self.numbers = self.db.query(_FACTS, [self.bench, self.stored_before]), {}
            added = list(self._numbered(facts, models))
            self.result.added += len(added)
            self.result.known += len(self.numbers) - len(added)
            sql.execute("DELETE FROM added")
            sql.executemany("INSERT INTO added VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", added)
            sql.executemany("INSERT INTO numbers VALUES (?, ?)", self.numbers.items())
            own = {name: f"added.{name}" for name in ("setup", "digest", "checksum", "flags")}
            own |= {"id": "here", "module": _NAME}
            transfer.insert("sweeps", layout()["sweeps"], own, _ADDED.format("id"))
            transfer.insert("points", layout()["points"], {"sweep": "here"}, _ADDED.format("sweep"))
            sql.execute("INSERT INTO pending SELECT here FROM added")
            sql.execute(f"REPLACE INTO main.origins {_ORIGINS}")
            self._copy_annotations(list(self.numbers))
            self._copy_models({id: module for id, module, *_ in facts}, {row[1] for row in added})
            own, chosen = {"sweep": "here", "model": "added.model"}, "WHERE analysed"
            transfer.insert(
                "results", layout()["results"], own, f"{_ADDED.format('sweep')} {chosen}"
            )
            sql.execute(f"DELETE FROM pending WHERE sweep IN (SELECT here FROM added {chosen})")
            self.db.touch()
        return len(facts)

    def copy_slots(self) -> None:
        """A sweep displaces a skip of the same slot, and a longer run of skips a shorter.

        In a copy, a run of skips that was written under a clock that ran ahead has since been cut.
        """
        for _ in self.transfer.batches("slots", "module, time", _BATCH_ROWS):
            with self.db.transaction() as sql:
                sql.execute(f"INSERT INTO main.slots {_SLOTS} {_DISPLACE}", [self.same_bench])
                self.result.rivals += sql.execute(_RIVALS, [self.same_bench]).fetchone()[0]

    def copy_log(self) -> None:
        there = f"SELECT 1 FROM main.log WHERE module = {_NAME} AND time = new.time"
        new = f"WHERE NOT EXISTS ({there})" if self.mixed else ""
        known = [*layout()["log"], *CHANNELS]
        for _ in self.transfer.batches("log", "rowid", _BATCH_ROWS):
            with self.db.transaction() as sql:
                add_columns(sql, "log", [c for c in self.transfer.columns("log") if c in known])
                self.transfer.insert("log", known, {"module": _NAME}, new)

    def _numbered(
        self, facts: Sequence[Any], models: Mapping[int, int | None]
    ) -> Iterator[tuple[Any, ...]]:
        """Fill `numbers`, and give the rows of `added`.

        In a copy of the same database a sweep keeps its number, if that is free.
        """
        taken, following = set(), self.db.query(f"SELECT {NEXT_ID}")[0][0]
        for id, _, setup, digest, flags, was, checksum, *origin, known, used, imported in facts:
            free = self.same_bench and not used and id not in taken
            if known:
                self.numbers[id] = known
            elif free or not self.fill:
                taken.add(here := id if free else following)
                self.numbers[id], following = here, max(following, here + 1)
                origin = [None, None] if free and origin == [self.bench, id] else origin
                flags = flags if was in (None, checksum) else f"{flags} damaged".lstrip()
                raw = self._document(setup), None if imported else digest, checksum, flags
                yield id, here, *raw, self._document(models.get(id)), id in models, *origin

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

    def _copy_models(self, modules: Mapping[int, str], added: set[int]) -> None:
        """A backup's model counts unless the sweep was given another after the backup was made."""
        theirs = periods.versions(self.source, Selection.of(self.numbers))
        theirs = {id: version for id, version in theirs.items() if version.model}
        had = {self.numbers[id] for id in theirs} - (set() if self.fill else added)
        ours = defaultdict(Version, periods.versions(self.db, Selection.of(had)))
        groups = defaultdict(list)
        for id, version in theirs.items():
            here = self.numbers[id]
            mine = ours[here].revised or 0
            later = ours[here].model is None or (version.revised or 0) > mine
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
