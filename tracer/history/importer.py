"""Put curves from files into a database, each only once."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.physics.model import ModuleModel
from tracer.storage.db import periods
from tracer.storage.db.database import Database
from tracer.storage.db.results import analyse_pending
from tracer.storage.db.selection import Selection

UNNAMED = "imported"
_CONDITIONS = attrgetter("timestamp", "irradiance", "cell_temperature", "module_temperature")


class Importer(ExitStack):
    """Opens the database at the first curve, so that an unreadable file creates nothing."""

    def __init__(self, path: Path, model: ModuleModel | None, model_file: Path | None) -> None:
        super().__init__()
        self._path, self._model, self._model_file = path, model, model_file
        self.rivals = 0  # curves added although their module had another at that instant
        self._added: list[int] = []

    @property
    def added(self) -> Selection | None:
        """The sweeps that were new, if any were."""
        return Selection(numbers=tuple(self._added)) if self._added else None

    def add(self, sweeps: Sequence[Sweep], amend: Callable[[Sweep], Sweep]) -> int:
        """Commit the sweeps that are new, as amended, then analyse them. Returns how many."""
        unnamed = self._model.name if self._model else UNNAMED
        named = (s if s.module else replace(s, module=unnamed) for s in map(amend, sweeps))
        pairs = zip(named, map(_digest, sweeps), strict=True)
        new = [pair for pair in pairs if not self._is_known(*pair)]
        if self._model:  # first, so that an interruption leaves no sweep without its model
            for module in {sweep.module or unnamed for sweep, _ in new}:
                periods.begin(self.database, module, self._model, self._model_file)
        added = self.database.add_new_sweeps(new)
        analyse_pending(self.database)
        self.database.journal.forget_verdicts()
        self._added += [sweep.id or 0 for sweep in added]
        return len(added)

    def _is_known(self, sweep: Sweep, digest: bytes) -> bool:
        """Whether an earlier command stored the curve, if under another number, as in an export."""
        if not self._stored_before:
            return False
        if self.database.has_digest(digest):
            return True
        others = [other for other in self._candidates(sweep) if other.module == sweep.module]
        if any(self._is_copy(sweep, other) for other in others):
            return True
        if sweep.timestamp:
            twins = (other for other in others if other.timestamp == sweep.timestamp)
            self.rivals += any(sweep.label in (twin.label, str(twin.id)) for twin in twins)
        return False

    def _is_copy(self, sweep: Sweep, stored: Sweep) -> bool:
        """An export gives the corrected conditions, and any other file the raw ones."""
        versions = (
            stored,
            *self.database.adjusted([stored]),
            self.database.record(stored.id or 0) or stored,
        )
        return (
            np.array_equal(sweep.voltage, stored.voltage, equal_nan=True)
            and np.array_equal(sweep.current, stored.current, equal_nan=True)
            and _CONDITIONS(sweep) in map(_CONDITIONS, versions)
        )

    def _candidates(self, sweep: Sweep) -> Iterator[Sweep]:
        label = sweep.label or ""
        if sweep.timestamp:
            yield from self.database.sweeps_at(sweep.timestamp, self._stored_before)
        if label.isdecimal() and len(label) < 19 and int(label) <= self._stored_before:
            yield from filter(None, [self.database.sweep(int(label))])

    @cached_property
    def _stored_before(self) -> int:
        return self.database.last_id()

    @cached_property
    def database(self) -> Database:
        """Made or opened on first use."""
        return self.enter_context(Database.open(self._path, "create"))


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
