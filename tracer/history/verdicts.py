"""The verdict on a module over a period, and what it rests on."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from typing import Any

import numpy as np

from tracer.analysis.events import SENSOR_CHANGES
from tracer.analysis.levels import OUTAGES
from tracer.analysis.verdict import LEVELS, ModuleHistory, Verdict, judge
from tracer.analysis.verdict.current import Reference, can_be_reference, current_level, ends_of
from tracer.analysis.verdict.episodes import episodes
from tracer.analysis.verdict.history import (
    Outage,
    ResultColumns,
    bulk_rows,
    example_ids,
    recent_rows,
    trends_of,
)
from tracer.analysis.verdict.timeline import Rows, Timeline, timeline_of
from tracer.history import periods
from tracer.history.stability import as_json, logged, stability_of
from tracer.history.store import History
from tracer.physics.model import ModuleModel
from tracer.quantities import DAY, LOSSES, PARAMETERS, local
from tracer.storage.db.selection import ALL, ANALYSED, IRRADIANCE, MODEL, TIME, Selection

_OUTLINE = (
    f"id, {TIME} / 1e6, coalesce({IRRADIANCE}, sensor_implied_irradiance),"
    " results.cell_temperature, 1 - loss_photocurrent / nullif(expected_p_mp, 0), setup,"
    " measured_p_mp / nullif(expected_p_mp, 0),"
    " status, results.flags, findings, expected_p_mp > 0 AND measured_p_mp NOT NULL,"
    f" sensor_message NOT NULL, results.model IS NOT {MODEL}"
)
_POWER = ("measured_p_mp", "expected_p_mp", "stc_p_mp", *(f"loss_{n}" for n in LOSSES))
_BULK = ("irradiance", "cell_temperature", *PARAMETERS, *_POWER)


def module_history(db: History, selection: Selection, zone: tzinfo) -> ModuleHistory:
    """Of the one module in `selection`. Only the outline of its sweeps is read in full.

    Sweeps of a module that has since been replaced count only if `selection` asks for them.
    """
    selection = periods.since_swap(db, selection)
    (name,) = selection.modules
    where, values = selection.where("sweeps")
    line = _timeline(db, selection, zone)
    model = db.model_of(int(line.id[-1])) if len(line) else db.model(name)
    sensor_changes = db.noted(selection, SENSOR_CHANGES)
    others = _references(db, selection, line, model, zone)
    current = current_level(line, model, others, max(sensor_changes, default=-np.inf))
    found = episodes(line, current)
    recent = recent_rows(line, found, current)
    examples = example_ids(line, found, recent)
    bulk = result_columns(db, line, bulk_rows(line))
    waiting = f"SELECT count(*) FROM pending CROSS JOIN sweeps ON id = sweep WHERE {where}"
    return ModuleHistory(
        name=name,
        model=model,
        line=line,
        episodes=found,
        current=current,
        examples={code: r for code, id in examples.items() if (r := db.record(id))},
        recent=result_columns(db, line, recent, (*_BULK, "sensor_implied_temperature")),
        bulk=bulk,
        trends=trends_of(line, partial(result_columns, db, line), sensor_changes),
        outage=_outage(db, selection, line),
        waiting=db.query(waiting, values)[0][0],
    )


def result_columns(
    db: History, line: Timeline, rows: Rows, names: Sequence[str] = _BULK
) -> ResultColumns:
    """Of some rows of a timeline, in their order. `irradiance` is the effective one."""
    columns = (IRRADIANCE if name == "irradiance" else name for name in names)
    sql = (
        f"SELECT {', '.join(columns)} FROM json_each(?) AS wanted"
        " LEFT JOIN results ON results.sweep = wanted.value ORDER BY wanted.key"
    )
    table = np.array(db.query(sql, [json.dumps(line.id[rows].tolist())]), float)
    return ResultColumns(rows, dict(zip(names, table.reshape(-1, len(names)).T, strict=True)))


def verdict_of(db: History, module: str) -> Verdict:
    """The verdict on a module as it is now, with times in the site's zone."""
    return judge(module_history(db, Selection((module,)), periods.zone(db, None, [module])))


def module_status(
    db: History, history: ModuleHistory, verdict: Verdict, period: Selection = ALL
) -> dict[str, Any]:
    """As `tracer report --json` and `/api/status` give it. `latest` lies within the period."""
    line, narrowed = history.line, period.since or period.until
    within = db.record(int(line.id[-1])) if narrowed and len(line) else None
    power = history.trends[0]
    return {
        "module": history.name,
        "verdict": verdict.level,
        "headline": verdict.headline,
        "since": verdict.statements[0].since,
        "findings": verdict.findings,
        "sweeps": len(line),
        "good": int(line.good.sum()),
        "soiling": history.current and history.current.soiling(),
        "latest": within if narrowed else db.newest(history.name),
        "degradation": power.rate and power.rate.to_dict(),
        "degradation_reason": power.reason,
    }


def module_statuses(db: History, selection: Selection, zone: tzinfo) -> list[dict[str, Any]]:
    """Of the selected modules, gravest first, with what takes a reading of the whole log."""
    found = []
    for name in selection.modules or db.modules():
        history = module_history(db, own := replace(selection, modules=(name,)), zone)
        status = module_status(db, history, judge(history), selection)
        tracked = stability_of(logged(db, history.line, periods.since_swap(db, own)), history.line)
        found.append(status | {"stability": as_json(tracked, history)})
    return sorted(found, key=lambda module: list(LEVELS).index(module["verdict"]))


def _timeline(db: History, selection: Selection, zone: tzinfo) -> Timeline:
    return timeline_of(db.read(_OUTLINE, ANALYSED, selection), zone)


def _between(db: History, name: str, span: tuple[float, float], zone: tzinfo) -> Timeline:
    """Whole days are read and remembered, as each module of a bench asks for much the same."""
    first, last = (time // DAY * DAY for time in span)
    days = Selection((name,), local(first, UTC), local(last + DAY, UTC))
    return db.remember((days, zone), lambda: _timeline(db, days, zone)).between(*span)


def _references(
    db: History, selection: Selection, line: Timeline, model: ModuleModel | None, zone: tzinfo
) -> list[Reference]:
    """The module's control, or else the other modules of its technology, at the record's ends."""
    if not (model and len(line)):
        return []
    control = db.document(int(line.setup[-1])).get("module", {}).get("control")
    names = []
    for name in db.modules():
        other = db.model(name)
        alike = other and can_be_reference(model.datasheet, other.datasheet, name == control)
        if alike and (name == control if control else (name,) != selection.modules):
            names.append(name)
    if not (names and (ends := ends_of(line))):  # which goes through the whole record
        return []
    found = []
    for name in names:
        first, last = (_between(db, name, span, zone) for span in ends)
        found.append(Reference(name, first, last, name == control))
    return found


def _outage(db: History, selection: Selection, line: Timeline) -> Outage | None:
    if len(line) and np.isfinite(line.time[-1]):
        selection = replace(selection, since=local(line.time[-1], UTC))
    if not (slots := [s for s in db.journal.slots(selection) if s.reason in OUTAGES]):
        return None
    missed, last = sum(slot.count for slot in slots), slots[-1]
    return Outage(slots[0].time, missed, last.reason or "", last.detail)
