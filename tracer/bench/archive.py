"""Where a bench's data goes: the database, or the outbox for as long as that refuses it."""

import logging
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from tracer.analysis.pipeline import analyse
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.bench.config.bench_file import BenchFile
from tracer.errors import DamagedError, InputError, StorageError, TracerError
from tracer.history import History, periods
from tracer.history.repair.recovery import Job, put_back, replace_damaged
from tracer.history.update import analyse_new, analyse_pending
from tracer.physics.model import ModuleModel
from tracer.storage.db.outbox import Outbox
from tracer.storage.db.selection import Selection

_log = logging.getLogger(__name__)
AT_A_TIME = 300  # pending sweeps in one slot: a second or two on a Raspberry Pi


class Archive:
    """Takes every measured sweep, from any thread, and loses none without saying so."""

    def __init__(
        self, config: BenchFile, models: Mapping[str, ModuleModel], timeout: float
    ) -> None:
        self._config, self._models, self._timeout = config, models, timeout
        self.outbox = Outbox(config.unsaved)
        self.damage: DamagedError | None = None  # that was met, and is not repaired yet
        self.notices: list[str] = []  # what befell the database, as in "was damaged"
        self._database: History | None = None
        self._repair: Job[str] | None = None
        self._refusal = ""  # why there is no database during the repair
        self._started = False
        self.lock = threading.RLock()  # for the database and the outbox, while sweeps run

    @property
    def database(self) -> History:
        """The database: opened on first use, and put back if it was taken away."""
        with self.lock:
            if not self._repair and self._database and self._database.displaced():
                self._refusal = f"{self._config.database}: it is gone, and is being put back."
                self._begin(Job(partial(put_back, self._database)))
            if self._repair:
                self._finish(self._repair)
            if self._database is None:
                self._database = self._open()
            return self._database

    @contextmanager
    def using(self) -> Iterator[History]:
        """The database, for work that may come upon damage."""
        database = None
        try:
            try:
                yield (database := self.database)
            except Exception as error:
                if database:
                    database.explain(error)
                raise
        except DamagedError as error:
            self.damage = error
            raise
        self.damage = self.damage or database.damage

    def salvage(self, backup: Path | None) -> None:
        """Have the damaged database salvaged. Sweeps wait in the outbox meanwhile."""
        with self.lock:
            if self._repair is None:
                if self._database:
                    self._database.close()
                self._database, self.damage = None, None
                self._refusal = f"{self._config.database}: it is damaged, and is being salvaged."
                self._begin(Job(partial(replace_damaged, self._config.database, backup)))

    def settle(self) -> None:
        """Wait for a repair that is under way."""
        if self._repair:
            self._repair.join()

    def keep(self, sweep: Sweep, slot: datetime | None) -> Sweep:
        """Commit a raw sweep. If that raises `StorageError`, the sweep waits for `flush`."""
        try:
            with self.lock, self.using() as database:
                self.outbox.deliver_sweeps(database)  # first, so that numbers follow time
                return database.add_sweep(sweep, slot)
        except (StorageError, InputError) as error:
            with self.lock:
                where = self.outbox.add_sweep(sweep, slot)
            raise StorageError(
                f"{error} The sweep of {sweep.module} waits in {where}, to be stored with the next."
            ) from None

    def analyse(self, sweep: Sweep) -> Record:
        """A sweep's results. Those that cannot be saved now are computed again by `flush`."""
        with suppress(StorageError):
            if sweep.id is not None:
                with self.using() as database:
                    stored = database.sweep(sweep.id)  # a merge may have renumbered it
                    if stored and stored.timestamp == sweep.timestamp:
                        return analyse_new(database, sweep)
        return analyse([sweep], self._models[sweep.module or ""])[0]

    def latest(self, module: str) -> Record | None:
        """A module's newest results, if the database is open and can tell."""
        with suppress(StorageError):
            if self._database is not None:
                with self.using() as database:
                    return next(iter(database.latest(Selection((module,)))), None)
        return None

    def flush(self) -> int:
        """Store all that waits, and analyse some of the pending sweeps. Returns how many."""
        with self.lock, self.using() as database:
            self.outbox.deliver(database)
            return analyse_pending(database, most=AT_A_TIME)

    def close(self) -> None:
        """Close the database, after a last try for the sweeps that are nowhere else."""
        repairing = self._repair or (self._database and self._database.displaced())
        if repairing:
            with suppress(StorageError):
                _ = self.database
            self.settle()
        if self.outbox.sweeps or repairing:
            with suppress(StorageError, InputError):
                self.flush()
        self.settle()
        self.outbox.rescue()
        for notice in self.notices:
            _log.error("%s: it %s", self._config.database, notice)
        if self._database is not None:
            self._rescue(self._database)
            self._database.close()
            self._database = None

    def _open(self) -> History:
        """A file that is not ours is a mistake at the start, and a mishap after it."""
        started, self._started = self._started, True
        try:
            database = History.open(self._config.database, "create", self._timeout)
            try:
                self._tell_models(database)
            except BaseException as error:
                with database:
                    database.explain(error)
                raise
        except DamagedError as error:
            self.damage = error
            raise
        except InputError as error:
            raise StorageError(str(error)) if started else error from None
        return database

    def _tell_models(self, database: History) -> None:
        for name, model in self._models.items():
            if periods.begin(database, name, model, self._config.module_file(name)):
                _log.info("%s: has a new module file. Earlier sweeps keep their own model.", name)

    def _begin(self, repair: Job[str]) -> None:
        self._repair = repair
        repair.done(self._timeout or None)  # on a virtual clock nothing runs in the background

    def _finish(self, repair: Job[str]) -> None:
        if not repair.done():
            raise StorageError(self._refusal)
        self._repair = None
        if repair.error:
            raise StorageError(f"{self._refusal} That failed: {repair.error}")
        self._database = None
        self.notices.append(repair.result or "")

    def _rescue(self, database: History) -> None:
        """Closing would be the end of a deleted database that could not be put back."""
        if not database.displaced():
            return
        try:
            copy = Path(tempfile.mkdtemp(prefix="tracer-unsaved-"), database.path.name)
            database.copy(copy)
        except (OSError, TracerError):
            _log.error("%s: it is gone, and no disk would take a copy.", database.path)
        else:
            _log.error("%s: it is gone. A copy is in %s. Move it back.", database.path, copy)
