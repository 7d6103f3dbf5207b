"""Compute the results of stored sweeps. Whatever outdates a result leaves its sweep pending."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tracer.analysis.pipeline import analyse_each, batches, rests_on_time
from tracer.analysis.record import Record
from tracer.analysis.screening import IMPOSSIBLE_TIME, flagged
from tracer.analysis.sweep import Sweep
from tracer.analysis.weather.join import Weather
from tracer.errors import InputError
from tracer.history import annotations, periods
from tracer.history.screen import screen_sensors, screen_times
from tracer.history.store import History
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import Mounting
from tracer.storage.db.selection import ANALYSED, TIME, Selection
from tracer.storage.modules.module_file import load_module

Advance = Callable[[int], None]

_READ_TOGETHER = 100  # sweeps
_PASSES = 3  # the second is for sweeps that screening has flagged, which seldom moves any more


def analyse_new(db: History, sweep: Sweep) -> Record:
    """The results of a bench's latest sweep. Others that it bears on are left pending."""
    wrong = screen_times(db, [sweep.id or 0])
    (record,), flagged_since = _analyse(db, [sweep], wrong)
    return _analyse(db, [sweep], wrong)[0][0] if sweep.id in flagged_since else record


def analyse_pending(db: History, advance: Advance = lambda _: None, most: int | None = None) -> int:
    """Analyse the pending sweeps, or the first so many. Returns how many there were."""
    ids = pending = db.pending(most)
    wrong = screen_times(db, ids) if ids else set()
    for _ in range(_PASSES):
        changed: set[int] = set()
        for batch in batches(_by_module_and_time(db, ids)):
            changed -= {sweep.id or 0 for sweep in batch}
            changed |= _analyse(db, batch, wrong)[1]
            advance(len(batch) if ids is pending else 0)
        ids = sorted(changed)[:most]
    return len(pending)


def refit(
    db: History,
    selection: Selection,
    model: Path | ModuleModel | None = None,
    adjustments: Mapping[str, float | None] | None = None,
    mounting: Mounting | None = None,
    notify: Callable[[str], None] = lambda _: None,
    advance: Advance = lambda _: None,
    weather: Weather | None = None,
) -> int:
    """Analyse the selected sweeps again, with what was learnt since. Returns how many.

    With no `model`, each period's module file is read again. `adjustments` are annotations by kind.
    """

    def load(file: Path) -> ModuleModel:
        loaded = load_module(file)
        for warning in loaded.warnings:
            notify(f"Warning: {warning}")
        return loaded

    modules, file = selection.modules or db.modules(), model if isinstance(model, Path) else None
    if model and not selection.modules and len(modules) > 1:
        cure = f"Say which {file or 'the model'} is for, with --name."
        raise InputError(f"{db.path}: it holds {', '.join(modules)}. {cure}")
    given = load(model) if isinstance(model, Path) else model
    corrected = {name: {} if given else periods.reread(db, name, load, notify) for name in modules}
    with db.transaction():
        for name in modules:
            if given:
                periods.assign(db, replace(selection, modules=(name,)), given, file)
            for old, new in corrected[name].items():
                periods.substitute(db, name, old, db.version(new, db.absolute(old.file)))
        for kind, value in (adjustments or {}).items():
            annotations.annotate(db, selection, kind, value)
        if weather:
            annotations.join(db, selection, weather)
        if mounting:
            annotations.mount(db, selection, mounting)
        db.mark_pending(ids := periods.versions(db, selection))
    analyse_pending(db, advance)
    return len(ids)


@contextmanager
def shifting(db: History) -> Iterator[None]:
    """Around a change of shifts. Results that do not rest on the time need only their flag."""
    with db.transaction() as sql:
        waiting = set(db.pending())
        yield
        moved = Selection.of(id for id in db.pending() if id not in waiting)
        shifted = f"{TIME} != time OR instr(sweeps.flags, '{annotations.SHIFTED}')"
        columns, kept = f"id, results.flags, results.model, {shifted}", []
        for id, old, model, is_shifted in db.select(columns, moved, tables=ANALYSED):
            flags = [flag for flag in old.split() if flag != annotations.SHIFTED]
            if not rests_on_time(flags, db.stored_model(model)):
                kept.append((" ".join([annotations.SHIFTED, *flags] if is_shifted else flags), id))
        sql.executemany("UPDATE results SET flags = ? WHERE sweep = ?", kept)
        sql.executemany("DELETE FROM pending WHERE sweep = ?", [(id,) for _, id in kept])
        screen_times(db, [id for _, id in kept])


def _by_module_and_time(db: History, ids: Sequence[int]) -> Iterator[Sweep]:
    """So that each batch has a short stretch of the record to screen."""
    order = [id for (id,) in db.select("id", Selection.of(ids), "ORDER BY module, time, id")]
    for start in range(0, len(order), _READ_TOGETHER):
        yield from db.sweeps(Selection.of(order[start : start + _READ_TOGETHER]))


def _analyse(
    db: History, raw: Sequence[Sweep], misdated: Collection[int]
) -> tuple[list[Record], set[int]]:
    """Analyse, save and screen. Returns the records, and the sweeps whose flags then changed."""
    ids = [sweep.id or 0 for sweep in raw]
    inputs = _inputs(db, ids)
    by_model: dict[int | None, list[Sweep]] = defaultdict(list)
    for id, sweep in zip(ids, raw, strict=True):
        model, said, flags = inputs[id]
        if flags is None:
            flags = [IMPOSSIBLE_TIME] if id in misdated else []
        by_model[model].append(flagged(annotations.apply(sweep, said), flags))
    records = {
        sweep.id or 0: record
        for model, group in by_model.items()
        for sweep, record in zip(group, analyse_each(group, db.stored_model(model)), strict=True)
    }
    with db.transaction():
        now = _inputs(db, ids)  # another program may have annotated a sweep meanwhile
        valid = [id for id in ids if now.get(id) == inputs[id]]
        db.save_results([records[id] for id in valid], [inputs[id][0] for id in valid])
        return [records[id] for id in ids], screen_sensors(db, valid)


def _inputs(db: History, ids: Sequence[int]) -> dict[int, tuple[Any, ...]]:
    """All that a sweep's results rest on, beside its raw data."""
    said, flags = annotations.of(db, ids), db.screened(ids)
    versions = periods.versions(db, Selection.of(ids))
    return {id: (version.model, said[id], flags.get(id)) for id, version in versions.items()}
