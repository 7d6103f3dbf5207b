"""Compute the results of stored sweeps, screened with those before them, and store them."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from tracer.analysis.pipeline import analyse_each, batches
from tracer.analysis.record import Record
from tracer.analysis.screening import IMPOSSIBLE_TIME, Witness, flagged, misdated, stuck_flags
from tracer.analysis.screening.times import EARLIEST_PLAUSIBLE, SLACK
from tracer.analysis.sweep import Sweep
from tracer.storage.db import marks
from tracer.storage.db.database import Database
from tracer.storage.db.selection import TIME

CONTEXT = 200  # earlier sweeps, which show how a sensor behaves: a day's worth or more

_SWEEPS = "sweeps LEFT JOIN results ON results.sweep = id"
_WITNESSES = f"""
SELECT id, setup, sweeps.irradiance, coalesce(sweeps.cell_temperature, sweeps.module_temperature),
    status = 'ok' AND NOT instr(findings, 'steps'), measured_i_sc, measured_v_oc, time,
    results.flags
FROM sweeps JOIN results ON sweep = id WHERE module = ? AND id < ? ORDER BY id DESC LIMIT {CONTEXT}
"""


def analyse_stored(db: Database, sweeps: Sequence[Sweep]) -> list[Record]:
    """Analyse sweeps with their marks and the models of their periods, and save that.

    Other sweeps are analysed again if these show that their sensor or their clock was wrong.
    """
    by_module: dict[str, list[Sweep]] = defaultdict(list)
    for sweep in sweeps:
        by_module[sweep.module or ""].append(sweep)
    by_id = {r.sweep: r for name, group in by_module.items() for r in _screened(db, name, group)}
    records = [by_id[sweep.id] for sweep in sweeps]
    db.save_results(records)
    return records


def analyse_pending(db: Database, advance: Callable[[int], None] = lambda _: None) -> int:
    """Analyse every sweep whose results are missing or out of date. Returns how many."""
    total = 0
    for batch in batches(filter(None, map(db.sweep, db.pending()))):
        total += len(analyse_stored(db, batch))
        advance(len(batch))
    return total


def _screened(db: Database, module: str, raw: list[Sweep]) -> list[Record]:
    sweeps = marks.applied(db, raw, screened=False)
    ids = [sweep.id or 0 for sweep in raw]
    wrong, redated = _misdated(db, module, sweeps)
    sweeps = [flagged(s, [IMPOSSIBLE_TIME]) if s.id in wrong else s for s in sweeps]
    records = _analyse(db, sweeps)

    before = db.query(_WITNESSES, [module, min(ids)])[::-1]
    witnesses = [_witness(db, row) for row in before]
    for as_read, sweep, record in zip(raw, sweeps, records, strict=True):
        witnesses.append(Witness.of(replace(as_read, flags=sweep.flags), record))
    every = [row[0] for row in before] + ids
    found = stuck_flags(witnesses, db.model(module), len(before))
    stuck = {every[row]: flags for row, flags in found.items()}

    others = sorted((stuck.keys() | redated).difference(ids))
    for batch in batches(filter(None, map(db.sweep, others))):
        changed = [flagged(s, stuck.get(s.id or 0, ())) for s in marks.applied(db, batch)]
        changed = [_redated(s, s.id in wrong) if s.id in redated else s for s in changed]
        db.save_results(_analyse(db, changed))
    again = _analyse(db, [flagged(s, stuck[s.id]) for s in sweeps if s.id in stuck])
    return records + again


def _witness(db: Database, row: Sequence[Any]) -> Witness:
    """As `Witness.of` would make it, from a row of `_WITNESSES`."""
    _, setup, light, heat, smooth, i_sc, v_oc, when, flags = row
    given = db.document(setup).get("given", ())
    return Witness(
        None if "irradiance" in given else light,
        None if "temperature" in given else heat,
        i_sc if smooth else None,
        v_oc if smooth else None,
        when is not None,
        flags.split(),
    )


def _analyse(db: Database, sweeps: Sequence[Sweep]) -> list[Record]:
    by_model: dict[int | None, list[Sweep]] = defaultdict(list)
    for sweep, model in zip(sweeps, db.models_of(sweeps) if sweeps else (), strict=True):
        by_model[model].append(sweep)
    by_id = {
        record.sweep: record
        for model, group in by_model.items()
        for record in analyse_each(group, db.stored_model(model) if model else None)
    }
    return [by_id[sweep.id] for sweep in sweeps]


def _redated(sweep: Sweep, wrong: bool) -> Sweep:
    flags = tuple(flag for flag in sweep.flags if flag != IMPOSSIBLE_TIME)
    return replace(sweep, flags=flags + (IMPOSSIBLE_TIME,) * wrong)


def _misdated(db: Database, module: str, sweeps: Sequence[Sweep]) -> tuple[set[int], set[int]]:
    """The module's sweeps with impossible times, and those whose results say otherwise."""
    now, ids = time.time(), [sweep.id or 0 for sweep in sweeps]
    flag = f"instr(coalesce(results.flags, ''), '{IMPOSSIBLE_TIME}') > 0"
    columns = f"{TIME} / 1e6, {flag} FROM {_SWEEPS}"
    where = "WHERE module = ? AND time NOT NULL AND id"
    near = db.query(f"SELECT {columns} {where} < ? ORDER BY id DESC LIMIT 1", [module, min(ids)])
    first = not near
    near += db.query(
        f"SELECT {columns} {where} BETWEEN ? AND ? ORDER BY id", [module, min(ids), max(ids)]
    )
    calm = all(abs(b[0] - a[0]) < SLACK for a, b in pairwise(near))
    usual = not any(was or t < EARLIEST_PLAUSIBLE or (first and t > now) for t, was in near)
    if calm and usual and not any("time_shifted" in sweep.flags for sweep in sweeps):
        return set(), set()  # as nearly always, so the whole history need not be read
    history = db.query(
        f"SELECT id, source, bench, instr(sweeps.flags, '{IMPOSSIBLE_TIME}')"
        f" AND id NOT IN (SELECT sweep FROM time_shifts), {columns}"
        " LEFT JOIN origins ON origins.sweep = id"
        " WHERE module = ? ORDER BY coalesce(number, id)",
        [module],
    )
    streams = [source or (bench,) for _, source, bench, *_ in history]
    found = misdated([row[4] for row in history], streams, now)
    wrong = {row[0] for row, is_wrong in zip(history, found, strict=True) if is_wrong or row[3]}
    return wrong, wrong.symmetric_difference(row[0] for row in history if row[5])
