"""Put a sound database back at its path, for a run that has nobody to ask. Nothing is deleted."""

import ctypes
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import Generic, TypeVar

from tracer.errors import InputError, StorageError, TracerError
from tracer.history.merge import merge
from tracer.history.repair.salvage import Salvaged, salvage
from tracer.history.store import History
from tracer.storage.db.connection import SIDE_FILES

T = TypeVar("T")


class Job(threading.Thread, Generic[T]):
    """Work that can take minutes, done while the sweeps go on."""

    def __init__(self, work: Callable[[], T], daemon: bool = False) -> None:
        super().__init__(name="maintenance", daemon=daemon)
        self.result: T | None = None
        self.error: Exception | None = None
        self.seconds = 0.0
        self._work = work
        self.start()

    def run(self) -> None:
        start = perf_counter()
        try:
            self.result = self._work()
        except Exception as error:  # whatever goes wrong here, the run has to go on
            self.error = error
        self.seconds = perf_counter() - start
        _return_freed_memory()

    def done(self, patience: float | None = 0.0) -> bool:
        """Whether it has ended, after waiting so many seconds at most."""
        self.join(patience)
        return not self.is_alive()


def _return_freed_memory() -> None:
    """glibc would keep the most that any job has needed, once for each heap of its threads."""
    with suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def put_back(db: History) -> str:
    """Copy a database that was moved, deleted or replaced while open. Returns what happened.

    The open connection still reads all of it, and is closed once the copy is safe.
    """
    path = db.real_path
    path.parent.mkdir(parents=True, exist_ok=True)
    db.copy(rescued := _beside(path, "rescued"))
    db.abandon()
    what = "was moved, deleted or replaced during the run."
    advice = "Stop the run before moving it, or use `tracer backup`."
    if not path.exists():
        rescued.replace(path)
        return f"{what} A whole copy is back in its place. {advice}"
    try:
        with History.open(path, "write") as found, History.open(rescued) as source:
            merge(found, source)
    except TracerError:
        return f"{what} Its sweeps are in {rescued.name}. Join them with `tracer merge`."
    rescued.unlink()
    return f"{what} Its sweeps were merged into the file that is there now. {advice}"


def replace_damaged(path: Path, backup: Path | None) -> str:
    """Set a damaged database aside, and put its salvage in its place. Returns what happened."""
    real = path.resolve()
    if shutil.disk_usage(real.parent).free < 1.2 * real.stat().st_size:
        raise StorageError("There is no room on its disk for that. Free some space.")
    new, aside = _beside(real, "salvaged"), _beside(real, "damaged")
    result = _salvage(real, new, backup)
    try:  # so that a kill finds a database at the path at any moment
        aside.hardlink_to(real)
    except OSError:
        real.rename(aside)
    for end in SIDE_FILES:
        with suppress(FileNotFoundError):
            Path(f"{real}{end}").rename(f"{aside}{end}")
    new.replace(real) if result else real.unlink(missing_ok=True)
    return (
        f"was damaged, and has been rebuilt: {result or 'nothing could be rescued'}. "
        f"The damaged file is {aside.name}. Check the disk or card."
    )


def _salvage(path: Path, new: Path, backup: Path | None) -> Salvaged | None:
    if backup:
        with suppress(TracerError):  # the backup is damaged too, or is another database's
            return salvage(path, new, backup)
    with suppress(InputError):
        return salvage(path, new)
    return None


def _beside(path: Path, word: str) -> Path:
    """A free name that `rm bench.db*` does not match."""
    stem = f"{word}-{datetime.now(UTC):%Y%m%d}"
    names = (path.with_name(f"{stem}-{n}-{path.name}") for n in count(1))
    return next(name for name in names if not name.exists())
