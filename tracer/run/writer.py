"""A run's writing to the database, which may refuse at any time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from tracer.bench.rig import Rig
from tracer.errors import StorageError
from tracer.run.heartbeat import Heartbeat, read_heartbeat, write_heartbeat
from tracer.run.schedule import moment
from tracer.run.slots import SlotBook
from tracer.storage.db.journal import Journal, Note

FIRST_RETRY, LAST_RETRY = 1.0, 60.0  # s before a database that refused is tried again


class DatabaseWriter:
    """Every use the run makes of the database. A `StorageError` becomes `problem`."""

    def __init__(self, rig: Rig, book: SlotBook) -> None:
        self.problem: str | None = None
        self._rig = rig
        self._book = book
        self._delay = 0.0
        self._retry_at = 0.0
        self._caught_up = False
        self._opened = False

    def last_heartbeat(self) -> Heartbeat | None:
        """What the previous run last said."""
        with self._guarded(), self._rig.archive.using() as database:
            return read_heartbeat(database.journal, self._rig.config.path)
        return None

    def claim(self, module: str, slot: float) -> bool:
        """Make room for a sweep. False only if the slot is known to have one."""
        if self._opened:
            with self._guarded(), self._rig.archive.using() as database:
                return self._book.claim(database.journal, module, slot)
        return True

    def take_notices(self) -> list[str]:
        """What has befallen the database since the last call. Each becomes a dated note in it."""
        archive, now = self._rig.archive, self._rig.clock.time()
        if not self.resting:
            with self._guarded():
                _ = archive.database  # which looks whether it is still there
        notices, archive.notices = archive.notices, []
        for what in notices:
            self.problem = None  # it is repaired; the next write shows whether more is wrong
            note = Note(None, moment(now), f"The database {what}")
            archive.outbox.skips[note] = partial(Journal.add_note, note=note)
            self._book.mark_holes(now)
        return [f"{self._rig.config.database}: it {what}" for what in notices]

    def failed(self, error: Exception) -> None:
        """Take note of a refusal, and put off the next try."""
        self.problem, self._caught_up = str(error), False
        self._delay = min(max(2 * self._delay, FIRST_RETRY), LAST_RETRY)
        self._retry_at = self._rig.clock.monotonic() + self._delay

    def retry_now(self) -> None:
        """Wait no longer, as the database has just taken a sweep."""
        self._retry_at = 0.0

    @property
    def resting(self) -> bool:
        """Whether it is too soon after a refusal to try again."""
        return self.problem is not None and self._rig.clock.monotonic() < self._retry_at

    @property
    def behind(self) -> bool:
        """Whether anything is waiting to be written."""
        outbox = self._rig.archive.outbox
        return bool(not self._caught_up or outbox.waiting_rows or outbox.waiting_sweeps)

    def save(self, heartbeat: Heartbeat) -> bool:
        """Write all that waits, and then the heartbeat."""
        archive = self._rig.archive
        with self._guarded(), archive.using() as database:
            journal, self._opened = database.journal, True
            if archive.outbox.waiting_sweeps or not self._caught_up:
                self._book.resume(journal)
                archive.flush()
            archive.outbox.deliver(database)
            write_heartbeat(journal, self._rig.config.path, heartbeat)
            self.problem, self._caught_up, self._delay = None, True, 0.0
        return self.problem is None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except StorageError as error:
            self.failed(error)
