"""Make a sound database of what a damaged one still holds. The damaged one is only read."""

import json
import re
import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, fields
from pathlib import Path

from tracer.errors import InputError, TracerError
from tracer.history import annotations, periods
from tracer.history.merge import merge
from tracer.history.repair import rebuild
from tracer.history.repair.pages import FoundRow, Pages
from tracer.history.store import History
from tracer.history.update import analyse_pending
from tracer.physics.mounting import Mounting
from tracer.quantities import count
from tracer.storage.atomic import replacing
from tracer.storage.db import schema
from tracer.storage.db.connection import log_of, refuse_side_file
from tracer.storage.modules.module_file import load_module

# A row is known by the kinds of its values: n null, i integer, f float, t text, b bytes.
# An INTEGER PRIMARY KEY is stored as null. The first match counts.
_TABLES = {
    "points": "nbb[bn][bn]b",
    "sweeps": "nt[in][ifn]{4}[if]{2}ti[tn]{2}[bn].*",
    "results": "n[in]t[tn]itt.{50,}",
    "log": "ti[ifn]{6,}",
    "documents": "nbt",
    "adjustments": "n[if][if]",
    "periods": "ni[tn]",
    "origins": "nti",
    "time_shifts": "ni",
    "exclusions": "nt",
    "modules": "t[in][tn](?:[in]{2})?",
    "retired": "n",
}
_KEYED = {"slots": "tiii[in][tn]t", "state": "tt", "by_module": "ti", "by_time": "ii"}
# From format 3 on, a table's rows have four values, of which the first names their kind.
_TAGGED = dict.fromkeys([*annotations.KINDS, "model"], "annotations") | {"period": "model_periods"}
_KINDS = {type(None): "n", int: "i", float: "f", str: "t", bytes: "b"}
_PATTERNS = {
    keyed: re.compile("|".join(f"(?P<{name}>{shape})" for name, shape in shapes.items()))
    for keyed, shapes in ((False, _TABLES), (True, _KEYED))
}
_NO_ID = 10**9  # a greater number is a time, or damage


@dataclass(frozen=True)
class Salvaged:
    """How many sweeps the new database has, and how they fared."""

    sweeps: int
    lost: int  # known to have been there; sweeps of which no trace is left are not counted
    altered: int  # kept with the flag `damaged`
    rebuilt: int  # kept with the flag `rebuilt`
    restored: int  # taken from the backup
    uncorrected: int = 0  # whose exclusion, shift or sensor correction is known to be lost

    def __str__(self) -> str:
        remarks = {
            "of them from the backup": self.restored,
            "rebuilt from their results": self.rebuilt,
            "flagged as damaged": self.altered,
            "without a correction that they had": self.uncorrected,
        }
        parts = [f"{n:,} {remark}" for remark, n in remarks.items() if n]
        if self.lost or not self.uncorrected:
            parts.append(f"{self.lost:,} lost" if self.lost else "none known to be lost")
        return ", ".join([f"{count(self.sweeps)} rescued", *parts])


def salvage(
    path: Path,
    out: Path,
    backup: Path | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> Salvaged:
    """Write `out` whole or not at all. Sweeps keep their numbers, and `backup` fills the gaps."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such database. Check the path.")
    refuse_side_file(out, path)
    with ExitStack() as stack:
        spare = stack.enter_context(History.open(backup)) if backup else None
        log = stack.enter_context(log_of(path).open("rb")) if log_of(path).is_file() else None
        pages = Pages(stack.enter_context(path.open("rb")), log)
        part = stack.enter_context(replacing(out))
        db = stack.enter_context(History.open(part, "create"))
        db.query("PRAGMA journal_mode = OFF")  # nobody sees the file before it is whole
        db.query("PRAGMA foreign_keys = OFF")
        with db.transaction() as sql:
            sql.execute("DELETE FROM state")
            triggers = sql.execute("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
            guards = dict(triggers.fetchall())  # of the raw data, which is not in place yet
            for name in guards:
                sql.execute(f"DROP TRIGGER {name}")
            if not _insert_rows(sql, pages, advance) and not spare:
                raise InputError(f"{path}: nothing of a tracer database is in it. Check the path.")
            known = _known_sweeps(sql)
            rebuild.drop_unreadable(db, sql)
            if spare:
                _prefer_backup(sql, spare)
            rebuild.make_consistent(sql)
            for statement in guards.values():
                sql.execute(statement)
        _find_module_files(db, path)
        restored = merge(db, spare, fill=True).added if spare else 0
        uncorrected = rebuild.reconcile_annotations(db)
        analyse_pending(db)
        lost = known.difference(id for (id,) in db.query("SELECT id FROM sweeps"))
        with db.transaction() as sql:  # so that its number is never another sweep's
            if lost and max(lost) > db.last_id():
                sql.execute("INSERT OR IGNORE INTO retired VALUES (?)", [max(lost)])
        flagged = "SELECT count(*) FROM sweeps WHERE instr(flags, ?)"
        altered, rebuilt = (db.query(flagged, [flag])[0][0] for flag in ("damaged", "rebuilt"))
        return Salvaged(db.count(), len(lost), altered, rebuilt, restored, uncorrected)


def _insert_rows(sql: sqlite3.Connection, pages: Pages, advance: Callable[[int], None]) -> bool:
    """Put each row that is recognised into its table. Returns whether any was surely ours."""
    sql.execute("CREATE TEMP TABLE by_module (module, id INTEGER PRIMARY KEY)")
    sql.execute("CREATE TEMP TABLE by_time (time, id INTEGER PRIMARY KEY)")
    sql.execute("CREATE TEMP TABLE blanked (id INTEGER PRIMARY KEY)")
    schema.add_format_2_tables(sql)
    stated = _stated_columns(pages)
    for grown, names in stated.items():
        schema.add_columns(sql, grown, names)
    tables = [*_TABLES, *_KEYED, *_TAGGED.values(), "notes", "mountings"]
    columns = {t: [c[1] for c in sql.execute(f"PRAGMA table_info({t})")] for t in tables} | stated
    ours = "sweeps" in stated
    for row in pages.rows():
        if (table := _table_of(row)) is None or (row.blanked and table != "points"):
            continue
        if row.blanked:  # which sound points can be, so their checksum decides
            sql.execute("INSERT OR IGNORE INTO blanked VALUES (?)", [row.id])
        keyed = row.cells[0] is None and table != "notes"
        cells = [row.id, *row.cells[1:]] if keyed else row.cells
        names = columns[table][: len(cells)]
        insert = f"INTO {table} ({', '.join(names)}) VALUES (?{', ?' * (len(names) - 1)})"
        with suppress(sqlite3.IntegrityError):
            sql.execute(f"INSERT OR IGNORE {insert}", cells[: len(names)])
        ours |= table in ("sweeps", "points", "slots")
        advance(table == "points")
    return ours


def _table_of(row: FoundRow) -> str | None:
    shape = "".join(_KINDS[type(cell)] for cell in row.cells)
    if row.id is not None and row.id > _NO_ID:
        return None
    if row.id is None and len(shape) == 4:
        return _TAGGED.get(row.cells[0])
    if (
        row.id is not None
        and re.fullmatch("[tn]it([in]{2})?", shape)
        and abs(row.cells[1]) > _NO_ID
    ):
        return "notes"
    match = _PATTERNS[row.id is None].fullmatch(shape)
    if match and match.lastgroup == "exclusions" and _is_mounting(row.cells[1]):
        return "mountings"
    return match.lastgroup if match else None


def _is_mounting(text: str) -> bool:
    """Format 2 has no other way to tell one from the reason for an exclusion."""
    with suppress(ValueError, RecursionError, AttributeError):
        keys = json.loads(text).keys()
        return bool(keys) and keys <= {field.name for field in fields(Mounting)}
    return False


def _stated_columns(pages: Pages) -> dict[str, list[str]]:
    """The columns of the tables that gain some, by what is left of the file's own schema."""
    known = {name for names in schema.layout().values() for name in names}
    found = re.findall(r"CREATE TABLE (sweeps|results|log) \(([^()]*)\)", pages.schema())
    stated = ((table, re.findall(r"(?:^|,)\s*(\w+)", text)) for table, text in found)
    sound = [(table, names) for table, names in stated if known.issuperset(names)]
    return dict(sorted(sound, key=lambda entry: len(entry[1])))  # older versions linger


def _known_sweeps(sql: sqlite3.Connection) -> set[int]:
    """The numbers of the sweeps that the file shows to have been in it."""
    # A pending sweep looks like a retired one, but is still in the indexes.
    listed = "SELECT id FROM by_module UNION SELECT id FROM sweeps"
    sql.execute(f"INSERT INTO pending SELECT sweep FROM retired WHERE sweep IN ({listed})")
    sql.execute("DELETE FROM retired WHERE sweep IN pending")
    traces = (f"SELECT sweep FROM {table} WHERE sweep" for table in ("points", "results", "slots"))
    found = sql.execute(f"{' UNION '.join([listed, *traces])} EXCEPT SELECT sweep FROM retired")
    return {id for (id,) in found if id < _NO_ID}


def _prefer_backup(sql: sqlite3.Connection, spare: History) -> None:
    """Make room for the backup's version of each sweep that is not whole."""
    bench = json.dumps(spare.journal.state("bench"))
    sql.execute("INSERT OR IGNORE INTO state VALUES ('bench', ?)", [bench])
    if sql.execute("SELECT value FROM state WHERE key = 'bench'").fetchone() != (bench,):
        raise InputError(f"{spare.path}: it is a backup of another database. Choose another.")
    headless = "SELECT sweep FROM points WHERE sweep NOT IN (SELECT id FROM sweeps)"
    for (id,) in sql.execute(f"{rebuild.ALTERED} UNION {headless}").fetchall():
        if spare.sweep(id):
            sql.execute("DELETE FROM points WHERE sweep = ?", [id])


def _find_module_files(db: History, old: Path) -> None:
    """They were named from the old database's folder. One stands in for a model that is lost."""
    for module in db.modules():
        for version in {each[:2]: each for each in periods.all_versions(db, module)}.values():
            if not version.file or "\0" in version.file:
                continue
            file = old.resolve().parent / version.file
            moved = version._replace(file=db.relative(file))
            with suppress(TracerError):
                moved = moved if version.model else db.version(load_module(file), file)
            if moved != version:
                periods.substitute(db, module, version, moved)
