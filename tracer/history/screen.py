"""Bring the flags of `analysis.screening` up to date for stored sweeps.

A flag follows from the module's whole record, and not from the order or the batches in which it
was analysed. A sweep whose flags change gets them at once, and is left pending for the rest.
"""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from tracer.analysis.flags import is_good
from tracer.analysis.screening import IMPOSSIBLE_TIME, misdated, sensor_row
from tracer.analysis.screening.sensors import SENSOR_FLAGS, check_sensors
from tracer.analysis.screening.series import CONTEXT, SensorSeries
from tracer.analysis.screening.times import EARLIEST_PLAUSIBLE, SLACK
from tracer.analysis.sweep import Sweep
from tracer.history import annotations
from tracer.history.store import History
from tracer.storage.db.selection import ANALYSED, SWEEPS, TIME, Selection

_SENSORS = ("irradiance", "cell_temperature", "module_temperature", "air_temperature")
_READINGS = (
    "SELECT id, sweeps.flags, results.flags, setup, model, status, findings, time / 1e6,"
    " sweeps.irradiance, sweeps.cell_temperature, sweeps.module_temperature,"
    " sweeps.air_temperature, measured_i_sc, measured_v_oc, sensor_implied_temperature,"
    " (SELECT value FROM annotations WHERE kind = 'weather' AND sweep = sweeps.id)"
    f" FROM {ANALYSED} WHERE module = ?"
)


def screen_sensors(db: History, ids: Sequence[int]) -> set[int]:
    """Screen the stretches that the results of these sweeps bear on. Returns those that changed.

    A module's sweeps are taken by their stored times, and those with none by their numbers.
    """
    ends = "min(coalesce(time, id)), max(coalesce(time, id))"
    spans = db.select(f"module, time NOT NULL, {ends}", Selection.of(ids), "GROUP BY 1, 2")
    return {id for span in spans for id in _screen_span(db, *span)}


def _screen_span(db: History, module: str, timed: bool, first: int, last: int) -> set[int]:
    key = "time" if timed else "id"
    chosen = _READINGS if timed else f"{_READINGS} AND time IS NULL"
    own = db.query(f"{chosen} AND {key} BETWEEN ? AND ? ORDER BY {key}, id", [module, first, last])
    margin = 2 * CONTEXT
    while True:
        earlier = f"{chosen} AND {key} < ? ORDER BY {key} DESC, id DESC LIMIT {margin}"
        before = db.query(earlier, [module, first])[::-1]
        after = db.query(
            f"{chosen} AND {key} > ? ORDER BY {key}, id LIMIT {margin}", [module, last]
        )
        if not (rows := before + own + after):
            return set()
        own_flags, readings = zip(*(_as_read(db, row) for row in rows), strict=True)
        series = SensorSeries.of(readings)
        reach, masks = check_sensors(series, range(len(before), len(before) + len(own)))
        cut_before = len(before) == margin and reach.start < CONTEXT
        cut_after = len(after) == margin and reach.stop == len(rows)
        if not (cut_before or cut_after):
            break
        margin *= 4
    changes = {}
    for k in reach:
        (id, _, stored), raw = rows[k][:3], own_flags[k]
        wanted = [f for f, mask in masks.items() if mask[k] or f in raw]
        if wanted != [flag for flag in SENSOR_FLAGS if flag in stored]:
            changes[id] = wanted
    return _reflag(db, changes, SENSOR_FLAGS)


def _as_read(db: History, row: Sequence[Any]) -> tuple[Collection[str], tuple[float | None, ...]]:
    """A sweep's own flags and its row of readings, in which a logger's stand in for its own."""
    _, flags, _, document, model, status, findings, time, *values, logged = row
    setup: Mapping[str, Any] = db.document(document)
    if logged:
        own = Sweep([], [], flags=flags, setup=setup, **dict(zip(_SENSORS, values, strict=False)))
        joined = annotations.apply(own, {"weather": logged})
        flags, setup = joined.flags, joined.setup
        values[: len(_SENSORS)] = (getattr(joined, name) for name in _SENSORS)
    return flags, sensor_row(setup, db.stored_model(model), status, findings, time, *values)


def screen_times(db: History, ids: Sequence[int]) -> set[int]:
    """Screen the times of the modules of these sweeps. Returns the sweeps with impossible ones."""
    wrong: set[int] = set()
    for module, first in db.select("module, min(id)", Selection.of(ids), "GROUP BY 1"):
        if not _follows_on(db, module, first):
            wrong |= screen_module_times(db, module)
    return wrong


def screen_module_times(db: History, module: str) -> set[int]:
    """The same of one module, whose whole record is read."""
    history = db.query(
        f"SELECT id, {TIME} / 1e6, CASE WHEN digest NOT NULL THEN coalesce(source, '') END, bench,"
        f" instr(sweeps.flags, ?1) AND {TIME} IS time, instr(results.flags, ?1) > 0 FROM {SWEEPS}"
        " LEFT JOIN origins ON origins.sweep = id WHERE module = ?2 ORDER BY coalesce(number, id)",
        [IMPOSSIBLE_TIME, module],
    )
    sources = [(bench,) if file is None else file for _, _, file, bench, *_ in history]
    found = misdated([row[1] for row in history], sources, time.time())
    wrong = {row[0] for row, is_wrong in zip(history, found, strict=True) if is_wrong or row[4]}
    changed = [row[0] for row in history if row[5] is not None and row[5] != (row[0] in wrong)]
    flags = {id: [IMPOSSIBLE_TIME] if id in wrong else [] for id in changed}
    _reflag(db, flags, [IMPOSSIBLE_TIME])
    return wrong


def _follows_on(db: History, module: str, first: int) -> bool:
    """Whether a bench has taken just this one sweep since a recent one, as it nearly always has."""
    last = db.query(
        f"SELECT id, {TIME} / 1e6, results.flags FROM {SWEEPS}"
        " WHERE module = ? AND digest IS NULL AND time NOT NULL ORDER BY id DESC LIMIT 2",
        [module],
    )
    if len(last) < 2 or last[0][0] != first or last[0][2] is not None or last[1][2] is None:
        return False
    now, before = last[0][1], last[1][1]
    return bool(
        abs(now - before) < SLACK and now > EARLIEST_PLAUSIBLE and IMPOSSIBLE_TIME not in last[1][2]
    )


def _reflag(db: History, wanted: Mapping[int, Sequence[str]], among: Collection[str]) -> set[int]:
    """Of the flags `among`, leave the results of each sweep with those `wanted`."""
    if wanted:
        with db.transaction() as sql:
            for id, new in wanted.items():
                found = sql.execute("SELECT status, flags FROM results WHERE sweep = ?", [id])
                status, old = found.fetchone()
                flags = [*(flag for flag in old.split() if flag not in among), *new]
                row = (" ".join(flags), is_good(status, flags), id)
                sql.execute("UPDATE results SET flags = ?, good = ? WHERE sweep = ?", row)
            db.mark_pending(wanted)
    return set(wanted)
