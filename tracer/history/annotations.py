"""What users say of stored sweeps afterwards. It is kept beside them, as raw data never changes.

Each function leaves the sweeps that it touches pending, for `analyse_pending` to bring up to date.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from tracer.analysis import screening
from tracer.analysis.conditions import Adjustment
from tracer.analysis.irradiance import mounted
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.physics.mounting import Mounting
from tracer.quantities import EARLIEST, LATEST
from tracer.storage.db.connection import Connection
from tracer.storage.db.selection import TIME, Selection, from_stored

EXCLUDED = "excluded"
_SWEEPS = "sweeps LEFT JOIN results ON results.sweep = sweeps.id"
_MARKS = (
    "SELECT irradiance_gain, temperature_offset, shift, mountings.json, reason, flags"
    " FROM json_each(?) AS wanted"
    + "".join(
        f" LEFT JOIN {table} ON {table}.sweep = wanted.value"
        for table in ("adjustments", "time_shifts", "mountings", "exclusions", "results")
    )
    + " ORDER BY wanted.key"
)


def exclude(db: Connection, selection: Selection, reason: str) -> int:
    """Leave sweeps out of verdicts, trends and calibration. Returns how many."""
    text = reason.encode(errors="replace").decode()
    return _mark(db, selection, "INSERT OR REPLACE INTO exclusions SELECT id, ? {}", [text])


def include(db: Connection, selection: Selection) -> int:
    """Undo `exclude`. Returns how many sweeps had been excluded."""
    return _unmark(db, selection, "exclusions")


def exclusions(db: Connection, selection: Selection) -> dict[int, str]:
    """Why each of the selected sweeps that are excluded is so."""
    where, values = selection.where("sweeps")
    tables = "exclusions CROSS JOIN sweeps ON id = exclusions.sweep LEFT JOIN results USING (sweep)"
    return dict(db.query(f"SELECT id, reason FROM {tables} WHERE {where} ORDER BY id", values))


def time_span(db: Connection, selection: Selection) -> tuple[datetime, datetime] | None:
    """The first and the last time of the selected sweeps, if any has one."""
    where, values = selection.where("sweeps")
    ends = db.query(f"SELECT min({TIME}), max({TIME}) FROM {_SWEEPS} WHERE {where}", values)[0]
    return None if ends[0] is None else (from_stored(ends[0]), from_stored(ends[1]))


def shift(db: Connection, selection: Selection, by: timedelta) -> int:
    """Move the times of sweeps, on top of any earlier correction. Returns how many have one."""
    ends = time_span(db, selection) or ()
    if not all(EARLIEST < end.timestamp() + by.total_seconds() < LATEST for end in ends):
        raise InputError("The shift would take a sweep off the calendar. Check its size and sign.")
    statement = f"INSERT OR REPLACE INTO time_shifts SELECT id, {TIME} - sweeps.time + ? {{}}"
    return _mark(db, selection, statement, [by // timedelta(microseconds=1)], "time NOT NULL")


def unshift(db: Connection, selection: Selection) -> int:
    """Give sweeps the times that they were stored with. Returns how many had been shifted."""
    return _unmark(db, selection, "time_shifts")


def adjust(db: Connection, selection: Selection, gain: float | None, offset: float | None) -> int:
    """Set the sensor corrections of sweeps. None leaves that correction as it is."""
    statement = (
        "INSERT OR REPLACE INTO adjustments SELECT id,"
        " coalesce(?, (SELECT irradiance_gain FROM adjustments WHERE sweep = id), 1),"
        " coalesce(?, (SELECT temperature_offset FROM adjustments WHERE sweep = id), 0) {}"
    )
    return _mark(db, selection, statement, [gain, offset])


def mount(db: Connection, selection: Selection, mounting: Mounting) -> int:
    """Say how sweeps were mounted. What `mounting` does not know stays as it was."""
    statement = (
        "INSERT OR REPLACE INTO mountings SELECT id, json_patch(coalesce("
        "(SELECT json_remove(json, '$.spectrum') FROM mountings WHERE sweep = id), '{{}}'), ?) {}"
    )
    return _mark(db, selection, statement, [json.dumps(mounting.to_dict())])


def applied(db: Connection, sweeps: Sequence[Sweep], screened: bool = True) -> list[Sweep]:
    """Stored sweeps with their marks; and if `screened`, with the flags that screening gave."""
    found = db.query(_MARKS, [json.dumps([sweep.id for sweep in sweeps])])
    return [_apply(sweep, row, screened) for sweep, row in zip(sweeps, found, strict=True)]


def _apply(sweep: Sweep, row: Sequence[Any], screened: bool) -> Sweep:
    gain, offset, moved, mounting, reason, flags = row
    if gain is not None:
        sweep = Adjustment(gain, offset).apply(sweep)
    if moved and sweep.timestamp:
        own = tuple(flag for flag in sweep.flags if flag != screening.IMPOSSIBLE_TIME)
        time = sweep.timestamp + timedelta(microseconds=moved)
        sweep = screening.flagged(replace(sweep, timestamp=time, flags=own), ["time_shifted"])
    if mounting:
        sweep = mounted(sweep, Mounting.from_dict(json.loads(mounting)))
    added = [flag for flag in screening.FLAGS if screened and flag in (flags or "")]
    added += [EXCLUDED] * (reason is not None)
    return screening.flagged(sweep, added) if added else sweep


def _unmark(db: Connection, selection: Selection, table: str) -> int:
    statement = f"DELETE FROM {table} WHERE sweep IN (SELECT id {{}})"
    return _mark(db, selection, statement, [], f"id IN (SELECT sweep FROM {table})")


def _mark(
    db: Connection, selection: Selection, statement: str, given: list[Any], also: str = "1"
) -> int:
    """Run a statement in which `{}` stands for FROM and WHERE of the selected sweeps."""
    where, values = selection.where("sweeps")
    chosen = f"FROM {_SWEEPS} WHERE {where} AND {also}"
    with db.transaction() as sql:
        sql.execute(f"INSERT OR IGNORE INTO pending SELECT id {chosen}", values)
        return sql.execute(statement.format(chosen), [*given, *values]).rowcount
