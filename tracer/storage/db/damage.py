"""Look for damage: in SQLite's pages, and in the values that SQLite does not check."""

import json
from collections.abc import Iterator
from typing import Any

from tracer.quantities import EARLIEST, LATEST
from tracer.storage.db import rows, schema
from tracer.storage.db.connection import Connection, damaged

_TYPES = {
    "INTEGER": "'integer', 'real'",
    "REAL": "'integer', 'real'",
    "TEXT": "'text'",
    "BLOB": "'blob'",
}
_TABLES = "SELECT name FROM main.sqlite_master WHERE type = 'table'"
ARRAYS = ", ".join(f"points.{name}" for name in rows.ARRAYS)
# SQL that is true of a row of `points` whose arrays do not fit together.
MISSHAPEN = (
    "length(voltage) % 8 OR length(current) != length(voltage) OR length(weather) % 4"
    " OR 2 * length(points.time) != length(voltage) OR 8 * length(role) != length(voltage)"
)
# These two are of `sweeps` joined to `points`. In format 1, the weather has three series.
ALTERED = f"checksum != checksum({ARRAYS})"
_SERIES = "1 + length(nullif(weather_names, '')) - length(replace(weather_names, ' ', ''))"
UNREADABLE = f"{MISSHAPEN} OR length(weather) % (4 * coalesce({_SERIES}, 3))"
_NO_VERSION = "CASE WHEN json_valid({0}) THEN json_array_length({0}) END IS NOT 3"
# By table, SQL that is true of a row whose value cannot be applied.
_UNUSABLE = {
    "model_periods": _NO_VERSION.format("version"),
    "annotations": f"value NOT NULL AND CASE kind WHEN 'model' THEN {_NO_VERSION.format('value')}"
    " WHEN 'mounting' THEN NOT json_valid(value) WHEN 'exclusion' THEN typeof(value) != 'text'"
    " WHEN 'weather' THEN NOT json_valid(value) OR value NOT GLOB '{*'"
    " ELSE typeof(value) NOT IN ('integer', 'real') END",
}


def require_sound(db: Connection, thorough: bool) -> None:
    """Raise `DamagedError` for the first damage found. It reads the whole file.

    A `thorough` look takes ten times as long, and adds the indexes and every value.
    """
    for cause in _damage(db, thorough):
        raise damaged(db.path, cause)


def misfits(db: Connection, table: str) -> str:
    """SQL that is true of a row with a value that its column never gets."""
    terms = [f"({_UNUSABLE.get(table, 0)})"]
    for _, name, kind, required, *_ in db.query(f"PRAGMA main.table_info({table})"):
        if kind in ("INTEGER", "REAL") and not required:
            terms.append(f"""+"{name}" >= ''""")  # text and blobs follow numbers; typeof is slow
        elif kind in _TYPES:
            nothing = "" if required else ", 'null'"
            terms.append(f'typeof("{name}") NOT IN ({_TYPES[kind]}{nothing})')
        if name in ("time", "last") and kind == "INTEGER":
            terms.append(f"{name} / 1e6 NOT BETWEEN {EARLIEST - 86_400} AND {LATEST + 172_800}")
    return " OR ".join(terms)


def is_state(key: str, text: Any) -> bool:
    """Whether this is JSON, and for a heartbeat has what every release puts in one."""
    try:
        value = json.loads(text)
        return not key.startswith("run:") or bool(value["state"] and value["time"] + 0.0 >= 0)
    except rows.UNREADABLE:
        return False


def are_findings(details: Any) -> bool:
    """Whether the column `finding_details` can be read."""
    try:
        rows.restore_findings(details)
    except rows.UNREADABLE:
        return False
    return True


def _damage(db: Connection, thorough: bool) -> Iterator[str]:
    (verdict,) = db.query(f"PRAGMA main.{'integrity' if thorough else 'quick'}_check(1)")[0]
    if verdict != "ok":
        yield f"SQLite says {verdict.splitlines()[-1][:100]!r}"
    for key, text in db.query("SELECT key, value FROM state"):
        if not is_state(str(key), text):
            yield f"the state {key!r:.60} is unreadable"
    for digest, text in db.scan("digest, json", "documents", "id", "1", []):
        if rows.document_digest(str(text)) != digest:
            yield "a setup or a model has changed"
    unparsed = "finding_details NOT NULL AND NOT json_valid(finding_details)"
    for (id,) in db.query(f"SELECT sweep FROM results WHERE {unparsed} LIMIT 1"):
        yield f"the results of sweep {id} are unreadable"
    if thorough:
        yield from _changed_values(db)


def _changed_values(db: Connection) -> Iterator[str]:
    ours = {*schema.layout(), *schema.FORMAT_2_TABLES}
    for table in (name for (name,) in db.query(_TABLES) if name in ours):
        wrong = misfits(db, table)
        if db.query(f"SELECT 1 FROM main.{table} WHERE {wrong} LIMIT 1"):
            yield f"a row of the table {table} has changed"
    both = "sweeps JOIN points ON sweep = id"
    for (id,) in db.query(f"SELECT id FROM {both} WHERE {MISSHAPEN} OR {ALTERED} LIMIT 1"):
        yield f"the points of sweep {id} have changed"
    found = db.scan("sweep, finding_details", "results", "sweep", "finding_details NOT NULL", [])
    for id, details in found:
        if not are_findings(details):
            yield f"the results of sweep {id} are unreadable"
