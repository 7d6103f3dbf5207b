"""What users say of stored sweeps afterwards. It is kept beside them, as raw data never changes.

Analysis, merge, salvage and export all follow `KINDS`, so a new kind needs only an entry there.
An annotation that is undone keeps its row with no value. Of two revisions, the later counts.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from tracer.analysis.irradiance import mounted
from tracer.analysis.screening import IMPOSSIBLE_TIME, flagged
from tracer.analysis.sweep import Sweep
from tracer.analysis.weather.join import JOINED, Weather, readings_at, with_readings
from tracer.physics.mounting import Mounting
from tracer.quantities import encodable
from tracer.storage.db.database import Database
from tracer.storage.db.selection import SWEEPS, TIME, Selection, from_stored, revision_after

Annotations = dict[str, Any]  # one sweep's values, by kind
Revision = tuple[str, int, Any, int]  # a row of the table: kind, sweep, value, revised
SHIFTED = "time_shifted"


@dataclass(frozen=True)
class Kind:
    """What an annotation's value does to a sweep, and the flag that shows it in the results."""

    apply: Callable[[Sweep, Any], Sweep]
    flag: str | None = None


def _adjusted(sweep: Sweep, names: Sequence[str], gain: float = 1.0, offset: float = 0.0) -> Sweep:
    known = {name: value for name in names if (value := getattr(sweep, name)) is not None}
    series = {name: sweep.weather[name] for name in names if name in sweep.weather}
    weather = {**sweep.weather, **{name: v * gain + offset for name, v in series.items()}}
    return replace(sweep, weather=weather, **{n: v * gain + offset for n, v in known.items()})


def _gained(sweep: Sweep, gain: float) -> Sweep:
    return _adjusted(sweep, ["irradiance"], gain=gain)


def _offset(names: Sequence[str], sweep: Sweep, kelvin: float) -> Sweep:
    return _adjusted(sweep, names, offset=kelvin)


def _shifted(sweep: Sweep, microseconds: int) -> Sweep:
    time = sweep.timestamp and sweep.timestamp + timedelta(microseconds=microseconds)
    flags = tuple(flag for flag in sweep.flags if flag not in (IMPOSSIBLE_TIME, SHIFTED))
    return replace(sweep, timestamp=time, flags=(SHIFTED, *flags))


_MODULE, _AIR = ("cell_temperature", "module_temperature"), ("air_temperature",)
# In the order in which they apply.
KINDS = {
    "weather": Kind(lambda sweep, text: with_readings(sweep, json.loads(text)), JOINED),
    "irradiance_gain": Kind(_gained, "sensors_adjusted"),
    "temperature_offset": Kind(partial(_offset, _MODULE + _AIR), "sensors_adjusted"),
    "module_temperature_offset": Kind(partial(_offset, _MODULE), "sensors_adjusted"),
    "air_temperature_offset": Kind(partial(_offset, _AIR), "sensors_adjusted"),
    "shift": Kind(_shifted, SHIFTED),
    "mounting": Kind(lambda sweep, text: mounted(sweep, Mounting.from_dict(json.loads(text)))),
    "exclusion": Kind(lambda sweep, reason: sweep, "excluded"),
}
FLAGS = frozenset(filter(None, (kind.flag for kind in KINDS.values())))
_WITH_OLD = f"{SWEEPS} LEFT JOIN annotations AS old ON old.kind = '{{}}' AND old.sweep = id"
_ANY_KIND = f"kind IN ({', '.join(map(repr, KINDS))})"


def apply(sweep: Sweep, annotations: Mapping[str, Any]) -> Sweep:
    """The sweep as it is analysed."""
    for name, kind in KINDS.items() if annotations else ():
        if name in annotations:
            sweep = flagged(kind.apply(sweep, annotations[name]), filter(None, [kind.flag]))
    return sweep


def revisions(db: Database, sweeps: Iterable[int]) -> list[Revision]:
    """The rows of some sweeps, those that were undone included."""
    chosen = f"{_ANY_KIND} AND sweep IN (SELECT value FROM json_each(?))"
    return db.query(f"SELECT * FROM annotations WHERE {chosen}", [json.dumps(list(sweeps))])


def of(db: Database, sweeps: Sequence[int]) -> dict[int, Annotations]:
    """Those that are in force, for each sweep."""
    found: dict[int, Annotations] = {id: {} for id in sweeps}
    for kind, id, value, _ in revisions(db, sweeps):
        if value is not None:
            found[id][kind] = value
    return found


def store(db: Database, rows: Sequence[Revision]) -> None:
    """Write rows as they are, and leave their sweeps pending."""
    with db.transaction() as sql:
        sql.executemany("REPLACE INTO annotations VALUES (?, ?, ?, ?)", rows)
        db.mark_pending(row[1] for row in rows)


def annotate(db: Database, selection: Selection, kind: str, value: Any) -> int:
    """Give the selected sweeps a value of one kind, or with None undo it. Returns how many."""
    value = encodable(value) if isinstance(value, str) else value
    only = "old.value NOT NULL" if value is None else "1"
    return _revise(db, selection, kind, lambda _: value, only)


def shift(db: Database, selection: Selection, by: timedelta) -> int:
    """Move the times of sweeps, on top of any earlier shift. Returns how many have a time."""
    step = by // timedelta(microseconds=1)
    return _revise(db, selection, "shift", lambda old: (old or 0) + step or None, "time NOT NULL")


def mount(db: Database, selection: Selection, mounting: Mounting) -> int:
    """Say how sweeps were mounted. What `mounting` does not know stays as it was."""

    def revised(old: str | None) -> str:
        kept = {key: value for key, value in json.loads(old or "{}").items() if key != "spectrum"}
        return json.dumps(kept | mounting.to_dict())

    return _revise(db, selection, "mounting", revised, "1")


def join(db: Database, selection: Selection, weather: Weather) -> None:
    """Give sweeps a logger's readings. Those beyond the table's ends keep any from another."""
    columns, tables = f"id, {TIME} / 1e6, old.value, old.revised", _WITH_OLD.format("weather")
    found = db.select(columns, selection, "AND time NOT NULL", tables=tables)
    now = revision_after(max((revised or 0 for *_, revised in found), default=0))
    (first, last), rows = weather.span, []
    readings = readings_at(weather, [time for _, time, *_ in found])
    for (id, time, old, _), new in zip(found, readings, strict=True):
        value = json.dumps(new) if new else None
        if value != old and (new or first <= time <= last):
            rows.append(("weather", id, value, now))
    store(db, rows)


def time_span(db: Database, selection: Selection) -> tuple[datetime, datetime] | None:
    """The first and the last time of the selected sweeps, if any has one."""
    ends = db.select(f"min({TIME}), max({TIME})", selection)[0]
    return None if ends[0] is None else (from_stored(ends[0]), from_stored(ends[1]))


def _revise(
    db: Database, selection: Selection, kind: str, new: Callable[[Any], Any], only: str
) -> int:
    """Give `new` of its old value to each selected sweep for which the SQL `only` holds."""
    tables = _WITH_OLD.format(kind)
    if found := db.select("id, old.value, old.revised", selection, f"AND {only}", tables=tables):
        now = revision_after(max(revised or 0 for *_, revised in found))
        store(db, [(kind, id, new(old), now) for id, old, _ in found])
    return len(found)
