"""Which model applies to a module's sweeps, and which time zone, by range of time.

The present period is in the table `modules`, and earlier ones are in `model_periods`, by their
ends. A sweep that its stored time cannot place, as one with none or with a wrong one, has its model
as an annotation. A stored sweep's model changes only when a refit says so.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from tracer.physics.model import ModuleModel
from tracer.storage.db.database import Database
from tracer.storage.db.rows import Version
from tracer.storage.db.selection import (
    MODEL,
    SWEEPS,
    TIME,
    VERSION,
    Selection,
    from_stored,
    to_stored,
)
from tracer.times import parse_zone

_PERIODS = "model_periods WHERE kind = 'period' AND module = ?"
_OWN = "annotations WHERE kind = 'model' AND (SELECT module FROM sweeps WHERE id = sweep) = ?"
_FOR_EVER = 2**62


def same_module(a: ModuleModel | None, b: ModuleModel | None) -> bool:
    """Whether two models have one nameplate, whatever their methods and coefficients."""
    if a is None or b is None:
        return False
    points = ("i_sc", "v_oc", "i_mp", "v_mp")
    return all(getattr(a.datasheet, name) == getattr(b.datasheet, name) for name in points)


def versions(db: Database, selection: Selection) -> dict[int, Version]:
    """The model of each selected sweep."""
    found = db.select(f"id, {VERSION}", selection)
    parsed = {text: Version.parse(text) for text in {text for _, text in found}}
    return {id: parsed[text] for id, text in found}


def begin(db: Database, module: str, model: ModuleModel, file: Path | None) -> bool:
    """Compare a bench's sweeps to come with `model`. Returns whether earlier ones keep another."""
    with db.transaction() as sql:
        new = introduce(db, module, model, file)
        sql.execute("UPDATE modules SET on_bench = 1 WHERE name = ?", [module])
        if db.present(module) == new:
            return False
        _cover(db, module, new, _after_last(db, module, _FOR_EVER), None, ())
        return db.count(Selection((module,))) > 0


def adopt(db: Database, module: str, version: Version, ids: Sequence[int], lasting: bool) -> None:
    """Give a model to sweeps that came with it from elsewhere, and to their range of time.

    If it is `lasting`, and they are the latest of a module that no bench sweeps into this
    database, it applies to the sweeps to come too.
    """
    with db.transaction():
        if all(old[:2] == version[:2] for old in versions(db, Selection.of(ids)).values()):
            return
        ((first, last),) = db.select("min(time), max(time)", Selection.of(ids))
        since = _after_last(db, module, _FOR_EVER if first is None else first)
        latest = last is None or last + 1 == _after_last(db, module, _FOR_EVER)
        on_bench = db.query("SELECT 1 FROM modules WHERE name = ? AND on_bench", [module])
        if lasting and latest and not on_bench:
            _cover(db, module, version, since, None, ids)
        elif last is not None:
            _cover(db, module, version, since, last + 1, ids)
        else:
            _give(db, dict.fromkeys(ids, version))


def assign(db: Database, selection: Selection, model: ModuleModel, file: Path | None) -> None:
    """Give `model` to the selected sweeps of one module; with no `until`, to those to come too."""
    since, until = (to_stored(t) if t else None for t in (selection.since, selection.until))
    with db.transaction():
        version, ids = db.version(model, file), list(versions(db, selection))
        _cover(db, selection.modules[0], version, since, until, ids)


def reread(
    db: Database, module: str, load: Callable[[Path], ModuleModel], notify: Callable[[str], None]
) -> dict[Version, ModuleModel]:
    """Read the file of each of a module's periods again. Returns those that were corrected."""
    corrected, known = {}, all_versions(db, module)
    for version in {version[:2]: version for version in known}.values():
        stored, file = db.stored_model(version.model), db.absolute(version.file)
        if stored is None or file is None:
            continue
        if not file.exists():
            notify(f"{module}: {file} is not there, so the copy in the database is used.")
        elif (model := load(file)).name != stored.name and not same_module(model, stored):
            cure = "Give it with --model if it is for the stored sweeps too."
            notify(f"{module}: {file} now describes another module, so it is not used. {cure}")
        elif model != stored:
            corrected[version] = model
    if len({version.model for version in known} - {None}) > 1:
        notify(f"{module}: earlier periods keep their own models. --model gives all one model.")
    return corrected


def substitute(db: Database, module: str, old: Version, new: Version) -> None:
    """Wherever the module has the model and file of `old`, it gets `new`."""
    with db.transaction() as sql:
        if db.present(module)[:2] == old[:2]:
            db.set_present(module, new)
        for table, column in ((_PERIODS, "version"), (_OWN, "value")):
            name, _, chosen = table.partition(" ")
            sql.execute(
                f"UPDATE {name} SET {column} = json_array(?, ?, ?) {chosen}"
                f" AND json_extract({column}, '$[0]', '$[1]') = json_array(?, ?)",
                [*new, module, *old[:2]],
            )
        db.touch()


def mark_outdated(db: Database, module: str) -> None:
    """Leave those sweeps pending whose results were compared with another model than theirs."""
    sql = f"SELECT id FROM {SWEEPS} WHERE module = ? AND results.model IS NOT {MODEL}"
    db.mark_pending(id for (id,) in db.query(sql, [module]))


def swapped_at(db: Database, module: str) -> datetime | None:
    """The first time after the last sweep of a module with another nameplate than the newest."""
    if len({version.model for version in all_versions(db, module)}) < 2:
        return None
    dated = (
        f"FROM {SWEEPS} WHERE module = ? AND time NOT NULL"
        " AND NOT instr(coalesce(results.flags, ''), 'impossible_time')"
    )
    ends = db.query(f"SELECT max({TIME}), {MODEL} {dated} GROUP BY 2 ORDER BY 1 DESC", [module])
    models = [(end, db.stored_model(id)) for end, id in ends if id]
    for end, model in models:
        if not same_module(model, models[0][1]):
            (start,) = db.query(f"SELECT min({TIME}) {dated} AND {TIME} > ?", [module, end])[0]
            return None if start is None else from_stored(start)
    return None


def since_swap(db: Database, selection: Selection) -> Selection:
    """The selection of one module, less its predecessor's sweeps, unless it asks for those."""
    start = None if selection.since else swapped_at(db, selection.modules[0])
    if start is None or (selection.until and selection.until <= start):
        return selection
    return replace(selection, since=start)


def zone(db: Database, chosen: str | None = None, modules: Sequence[str] = ()) -> tzinfo:
    """The zone that was chosen, else the site's as its bench last stated it, else UTC.

    In a database of several sites, that of `modules` counts.
    """
    if chosen:
        return parse_zone(chosen)
    named = "SELECT id, json_extract(json, '$.timezone') FROM documents WHERE json_valid(json)"
    zones = {id: name for id, name in db.query(named) if name}
    latest = "AND setup IN (SELECT value FROM json_each(?)) ORDER BY time DESC LIMIT 1"
    for selection in (Selection(tuple(modules)), Selection()) if zones else ():
        for (setup,) in db.select("setup", selection, latest, json.dumps(list(zones))):
            return parse_zone(zones[setup], f"{db.path}: the site's timezone")
    return UTC


def introduce(db: Database, module: str, model: ModuleModel, file: Path | None) -> Version:
    """Store a model. It replaces the present one if there is none, or if it only corrects that."""
    present, new = db.present(module), db.version(model, file)
    if present[:2] == new[:2]:
        return present
    same_file = file and present.file == new.file
    corrected = same_file and same_module(db.model(module), model)
    if present.model is None or corrected or (file and present.model == new.model):
        substitute(db, module, present, new)
    elif same_file:  # it was written over, so it no longer describes the earlier sweeps
        substitute(db, module, present, present._replace(file=None))
    return new


def _cover(
    db: Database,
    module: str,
    version: Version,
    since: int | None,
    until: int | None,
    ids: Sequence[int],
) -> None:
    """Give `version` to a range of stored time, and to the sweeps `ids`. Others keep theirs."""
    start, end = -_FOR_EVER if since is None else since, _FOR_EVER if until is None else until
    with db.transaction() as sql:
        inside = "module = ? AND (time >= ? AND time < ? OR time IS NULL)"
        stored = sql.execute(f"SELECT id FROM sweeps WHERE {inside}", [module, start, end])
        wanted = versions(db, Selection.of(id for (id,) in stored)) | dict.fromkeys(ids, version)
        holding = f"SELECT version FROM {_PERIODS} AND until >= ? ORDER BY until LIMIT 1"
        before = [Version.parse(text) for (text,) in sql.execute(holding, [module, start])]
        sql.execute(f"DELETE FROM {_PERIODS} AND until BETWEEN ? AND ?", [module, start, end])
        for time, each in ((since, before[0] if before else db.present(module)), (until, version)):
            if time is not None:
                period = "INSERT INTO model_periods VALUES ('period', ?, ?, json_array(?, ?, ?))"
                sql.execute(period, [module, time, *each])
        if until is None:
            db.set_present(module, version)
        _give(db, wanted)


def _give(db: Database, wanted: Mapping[int, Version]) -> None:
    """Make each sweep's model that given, by an annotation where its period has another."""
    with db.transaction() as sql:
        forget = "DELETE FROM annotations WHERE kind = 'model' AND sweep = ?"
        sql.executemany(forget, [(id,) for id in wanted])
        sql.executemany(
            "INSERT INTO annotations SELECT 'model', id, json_array(?2, ?3, ?4), 0 FROM sweeps"
            f" WHERE id = ?1 AND {VERSION} != json_array(?2, ?3, ?4)",
            [(id, *version) for id, version in wanted.items()],
        )
        db.touch()


def all_versions(db: Database, module: str) -> list[Version]:
    """The models that the module's periods and sweeps have."""
    sql = f"SELECT version FROM {_PERIODS} UNION SELECT value FROM {_OWN}"
    return [db.present(module), *(Version.parse(text) for (text,) in db.query(sql, [module] * 2))]


def _after_last(db: Database, module: str, before: int) -> int | None:
    """The moment after the module's last stored time before a given one."""
    sql = "SELECT time + 1 FROM sweeps WHERE module = ? AND time < ? ORDER BY time DESC LIMIT 1"
    return next((time for (time,) in db.query(sql, [module, before])), None)
