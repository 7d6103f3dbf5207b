"""Put curves from files into a database, each only once."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from itertools import chain
from operator import attrgetter
from pathlib import Path

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.analysis.weather.join import Weather
from tracer.history import annotations, periods
from tracer.history.export import as_stored
from tracer.history.store import History
from tracer.history.update import analyse_pending
from tracer.physics.model import ModuleModel
from tracer.storage.db.selection import Selection, to_stored

UNNAMED = "imported"
_CONDITIONS = attrgetter("timestamp", "irradiance", "cell_temperature", "module_temperature")


class Importer(ExitStack):
    """Opens the database at the first curve, so that an unreadable file creates nothing."""

    def __init__(self, path: Path, model: ModuleModel | None, model_file: Path | None) -> None:
        super().__init__()
        self._path, self._model, self._model_file = path, model, model_file
        self.conflicts = 0  # curves added although their module had another at that instant
        self._added: dict[str, list[int]] = defaultdict(list)
        self._known: list[int] = []  # the sweeps that were given again

    def add(self, sweeps: Sequence[Sweep], amend: Callable[[Sweep], Sweep]) -> int:
        """Commit the sweeps that are new, as amended. Returns how many."""
        db, unnamed = self.database, self._model.name if self._model else UNNAMED
        named = (s if s.module else replace(s, module=unnamed) for s in map(amend, sweeps))
        given = zip(map(as_stored, named), map(_digest, sweeps), strict=True)
        new = []
        for (sweep, said), digest in given:
            if known := self._stored_as(sweep, digest):
                self._known.append(known)
            else:
                new.append((sweep, said, digest))
        if not new:
            return 0
        added, rows = defaultdict(list), []
        with db.transaction():
            for sweep, said, digest in new:
                for stored in db.add_new_sweeps([(sweep, digest)]):
                    added[stored.module or ""].append(id := stored.id or 0)
                    rows += [(kind, id, value, 1) for kind, value in said.items()]
            annotations.store(db, rows)
            for module, ids in added.items():
                if self._model:
                    version = periods.introduce(db, module, self._model, self._model_file)
                    periods.adopt(db, module, version, ids, lasting=True)
                self._added[module] += ids
        return sum(map(len, added.values()))

    def join(self, weather: Weather) -> Selection | None:
        """Give a logger's readings to every sweep that was read, new or not. Returns those."""
        if not (ids := tuple(chain(self._known, *self._added.values()))):
            return None
        annotations.join(self.database, selection := Selection(numbers=ids), weather)
        return selection

    def analyse(self, advance: Callable[[int], None] = lambda _: None) -> Selection | None:
        """Compute the results that are missing. Returns the sweeps that were new, if any were."""
        if "database" in vars(self):
            for module in self._added if self._model else ():
                periods.mark_outdated(self.database, module)
            analyse_pending(self.database, advance)
        ids = tuple(id for each in self._added.values() for id in each)
        return Selection(numbers=ids) if ids else None

    def _stored_as(self, sweep: Sweep, digest: bytes) -> int | None:
        """The number under which an earlier command stored the curve; an export has another."""
        if not self._stored_before:
            return None
        for (id,) in self.database.query("SELECT id FROM sweeps WHERE digest = ?", [digest]):
            return int(id)
        others = [other for other in self._candidates(sweep) if other.module == sweep.module]
        if copy := next((other for other in others if self._is_copy(sweep, other)), None):
            return copy.id
        if sweep.timestamp:
            twins = (other for other in others if other.timestamp == sweep.timestamp)
            self.conflicts += any(sweep.label in (twin.label, str(twin.id)) for twin in twins)
        return None

    def _is_copy(self, sweep: Sweep, stored: Sweep) -> bool:
        """An export of format 2 gives the corrected conditions, and any other file the raw ones."""
        record = self.database.record(stored.id or 0)
        versions = (stored, *self.database.annotated([stored]), record or stored)
        return (
            np.array_equal(sweep.voltage, stored.voltage, equal_nan=True)
            and np.array_equal(sweep.current, stored.current, equal_nan=True)
            and _CONDITIONS(sweep) in map(_CONDITIONS, versions)
        )

    def _candidates(self, sweep: Sweep) -> Iterator[Sweep]:
        """The first few of the same instant, shifted or not, and that of the same number."""
        ids = [int(sweep.label)] if (sweep.label or "x")[:19].isdecimal() and sweep.label else []
        if sweep.timestamp:
            time = to_stored(sweep.timestamp)
            sql = "SELECT id FROM sweeps WHERE module = ? AND time = ? AND +id <= ? LIMIT 16"
            found = self.database.query(sql, (sweep.module, time, self._stored_before))
            ids += [id for (id,) in found] + self._shifted.get(time, [])
        return filter(None, (self.database.sweep(id) for id in ids if id <= self._stored_before))

    @cached_property
    def _shifted(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        shifts = "annotations CROSS JOIN sweeps ON id = sweep WHERE kind = 'shift' AND value"
        for time, id in self.database.query(f"SELECT time + value, id FROM {shifts}"):
            found[time].append(id)
        return found

    @cached_property
    def _stored_before(self) -> int:
        return self.database.last_id()

    @cached_property
    def database(self) -> History:
        """Made or opened on first use."""
        return self.enter_context(History.open(self._path, "create"))


def _digest(sweep: Sweep) -> bytes:
    """What the file says of a curve, whatever the file is called. It must never change."""
    conditions = (
        sweep.timestamp and sweep.timestamp.timestamp(),
        sweep.irradiance,
        sweep.cell_temperature,
        sweep.module_temperature,
        sweep.air_temperature,
    )
    digest = hashlib.sha256(f"{sweep.module or ''}\0{sweep.label}\0".encode(errors="replace"))
    for values in (conditions, sweep.voltage, sweep.current):
        digest.update(np.nan_to_num(np.asarray(values, "<f8"), nan=-1e300).tobytes())
    return digest.digest()[:16]
