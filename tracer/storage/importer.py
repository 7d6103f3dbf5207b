"""Put curves from files into a database, each only once."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.physics.model import ModuleModel
from tracer.storage.database import Database
from tracer.storage.results import analyse_pending

UNNAMED = "imported"


class Importer(ExitStack):
    """Opens the database at the first curve, so that an unreadable file creates nothing."""

    def __init__(self, path: Path, model: ModuleModel | None, model_file: Path | None) -> None:
        super().__init__()
        self._path, self._model, self._model_file = path, model, model_file

    def add(self, sweeps: Sequence[Sweep], amend: Callable[[Sweep], Sweep]) -> int:
        """Commit the sweeps that are new, as amended, then analyse them. Returns how many."""
        unnamed = self._model.name if self._model else UNNAMED
        named = (s if s.module else replace(s, module=unnamed) for s in map(amend, sweeps))
        pairs = list(zip(named, map(_digest, sweeps), strict=True))
        added = self._db.add_new_sweeps(pairs)
        if self._model:
            for module in {sweep.module or unnamed for sweep in added}:
                self._db.set_model(module, self._model, self._model_file)
        analyse_pending(self._db)
        return len(added)

    @cached_property
    def _db(self) -> Database:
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
