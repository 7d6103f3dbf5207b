"""Each sweep keeps the model of its period. Those of the present one have no row in `periods`."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from tracer.physics.model import ModuleModel
from tracer.storage.db.connection import Connection
from tracer.storage.db.rows import store_document
from tracer.storage.db.selection import MODEL, TIME, Selection, from_stored
from tracer.storage.modules.module_file import module_to_dict

if TYPE_CHECKING:
    from tracer.storage.db.database import Database

_SWEEPS = "sweeps LEFT JOIN results ON results.sweep = sweeps.id"
_OF_MODULE = "sweep IN (SELECT id FROM sweeps WHERE module = ?)"
# The module's sweeps so far keep its present model.
_CLOSE = (
    "INSERT OR IGNORE INTO periods SELECT id, model, file FROM sweeps JOIN modules ON name = module"
    " WHERE module = ? AND model NOT NULL"
)


def same_module(a: ModuleModel, b: ModuleModel) -> bool:
    """Whether two models have one nameplate, whatever their methods and coefficients."""
    points = ("i_sc", "v_oc", "i_mp", "v_mp")
    return all(getattr(a.datasheet, name) == getattr(b.datasheet, name) for name in points)


def begin(db: "Database", module: str, model: ModuleModel, file: Path | None) -> bool:
    """Compare sweeps to come with `model`. Returns whether earlier ones keep another."""
    present, place = db.model(module), relative(db, file)
    same_file = relative(db, db.model_file(module)) == place
    closed = 0
    if present and present != model and not (same_file and same_module(present, model)):
        with db.transaction() as sql:
            closed = sql.execute(_CLOSE, [module]).rowcount
            forget = f"UPDATE periods SET file = NULL WHERE file = ? AND {_OF_MODULE}"
            if same_file:  # it was written over, so it no longer describes them
                sql.execute(forget, [place, module])
    db.set_model(module, model, file)
    return closed > 0


def assign(db: "Database", selection: Selection, model: ModuleModel, file: Path | None) -> None:
    """Give `model` to the selected sweeps of one module; with no `until`, to those to come too."""
    (module,) = selection.modules
    where, values = selection.where("sweeps")
    chosen = f"FROM {_SWEEPS} WHERE {where}"
    with db.transaction() as sql:
        row = [store_document(sql, module_to_dict(model)), relative(db, file)]
        if selection.until:
            sql.execute(f"INSERT OR REPLACE INTO periods SELECT id, ?, ? {chosen}", row + values)
            return
        if selection.since:
            sql.execute(_CLOSE, [module])
        sql.execute(f"DELETE FROM periods WHERE sweep IN (SELECT id {chosen})", values)
        sql.execute("UPDATE modules SET model = ?, file = ? WHERE name = ?", [*row, module])


def renew(
    db: "Database", module: str, load: Callable[[Path], ModuleModel], notify: Callable[[str], None]
) -> None:
    """Read the file of each of a module's periods again, as it may have been corrected."""

    def reread(stored: ModuleModel, file: Path) -> ModuleModel:
        if not file.exists():
            notify(f"{module}: {file} is not there, so the copy in the database is used.")
            return stored
        if (model := load(file)).name != stored.name and not same_module(model, stored):
            cure = "Give it with --module if it is for the stored sweeps too."
            notify(f"{module}: {file} now describes another module, so it is not used. {cure}")
            return stored
        return model

    if (present := db.model(module)) and (file := db.model_file(module)):
        db.set_model(module, reread(present, file), file)
    earlier = db.query(f"SELECT DISTINCT model, file FROM periods WHERE {_OF_MODULE}", [module])
    for id, place in earlier:
        model = db.stored_model(id)
        if place and (renewed := reread(model, db.real_path.parent / place)) != model:
            with db.transaction() as sql:
                sql.execute(
                    f"UPDATE periods SET model = ? WHERE model = ? AND file = ? AND {_OF_MODULE}",
                    [store_document(sql, module_to_dict(renewed)), id, place, module],
                )
    if any(db.stored_model(id) != present for id, _ in earlier):
        notify(f"{module}: earlier periods keep their own models. --module gives all one model.")


def swapped_at(db: "Database", module: str) -> datetime | None:
    """The first time after the last sweep of a module with another nameplate than the newest."""
    if not db.query("SELECT 1 FROM periods LIMIT 1"):
        return None
    dated = (
        f"FROM {_SWEEPS} WHERE module = ? AND time NOT NULL"
        " AND NOT instr(coalesce(results.flags, ''), 'impossible_time')"
    )
    ends = db.query(f"SELECT max({TIME}), {MODEL} {dated} GROUP BY 2 ORDER BY 1 DESC", [module])
    models = [(end, db.stored_model(id)) for end, id in ends if id]
    for end, model in models:
        if not same_module(model, models[0][1]):
            (start,) = db.query(f"SELECT min({TIME}) {dated} AND {TIME} > ?", [module, end])[0]
            return None if start is None else from_stored(start)
    return None


def since_swap(db: "Database", selection: Selection) -> Selection:
    """The selection of one module, less its predecessor's sweeps, unless it asks for those."""
    start = None if selection.since else swapped_at(db, selection.modules[0])
    if start is None or (selection.until and selection.until <= start):
        return selection
    return replace(selection, since=start)


def relative(db: Connection, file: Path | None) -> str | None:
    """A module file's place as it is stored: from the database's folder."""
    place = None if file is None else str(Path(file).resolve())
    with suppress(ValueError):  # on another drive it stays absolute
        place = place and os.path.relpath(place, db.real_path.parent)
    return place
