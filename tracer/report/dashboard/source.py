"""The database behind the dashboard, and the summaries of it that are kept between requests."""

import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from flask import Response, after_this_request, current_app

from tracer.errors import InputError, StorageError
from tracer.history import History, periods
from tracer.history.briefs import stamp_of
from tracer.history.repair.recovery import Job
from tracer.quantities import DAY, local
from tracer.report.summary import ModuleSummary, ReadRuns, gravest_first, summarise
from tracer.storage.db.connection import log_of
from tracer.storage.db.selection import ALL, Selection

# The log grows all the time, so for that alone a summary is made afresh only now and then.
HELD_PER_SWEEP, LONGEST_HOLD = 0.001, 120.0  # s
PERIODS_KEPT = 8  # summaries, beside two for each module
READ_AT_ONCE = 15_000  # sweeps: about a second's work, and several on a Raspberry Pi
LAST_DAYS = 3  # before that of the newest sweep

Lag = Literal["last days", "changes"] | None  # all that a summary covers, or what it lacks

_Made = TypeVar("_Made")


class _Kept(NamedTuple):
    summary: ModuleSummary
    stamp: str
    version: object
    held_until: float


class Source:
    """Opens the database for each request, so it may be replaced, and is never held open."""

    def __init__(self, path: Path, timezone: str | None, read_runs: ReadRuns) -> None:
        self.path, self.read_runs = path, read_runs
        self._timezone = timezone
        self._kept: OrderedDict[object, _Kept] = OrderedDict()
        self._lock = threading.Lock()
        self._summarising = threading.Lock(), threading.Lock()
        self._reading: Job[None] | None = None
        self._derived: weakref.WeakKeyDictionary[ModuleSummary, dict[str, Any]]
        self._derived = weakref.WeakKeyDictionary()
        self._deriving: dict[str, threading.Lock] = {}
        self._highest: dict[object, float] = {}
        self._counting = threading.Lock()
        with History.open(path) as db:
            self.zone: tzinfo = periods.zone(db, timezone)

    @contextmanager
    def open(self) -> Iterator[History]:
        """The database. That it has gone is no fault of the request's."""
        try:
            db = History.open(self.path)
        except InputError as error:
            raise StorageError(str(error)) from None
        with db:
            self.zone = periods.zone(db, self._timezone)
            yield db

    def highest(self, counter: object, value: float) -> float:
        """A counter's highest value yet, as Prometheus takes any fall for a restart from 0.

        A count of rows falls after a salvage, and when a clock that ran ahead is corrected.
        """
        with self._counting:
            self._highest[counter] = max(value, self._highest.get(counter, value))
            return self._highest[counter]

    def modules(self, db: History) -> list[ModuleSummary]:
        """Every module, gravest first."""
        return gravest_first(self.module(db, name) for name in db.modules())

    def modules_at_once(self, db: History, stand_in: bool) -> tuple[list[ModuleSummary], Lag]:
        """The same without waiting for a large database, which is read after the reply.

        Meanwhile the kept summaries serve. Before there are any, the last days can `stand_in`.
        """
        if db.last_id() <= READ_AT_ONCE or (self._reading and self._reading.error):
            self._reading = None
            return self.modules(db), None
        found = []
        lag: Lag = None
        for name in db.modules():
            kept = self._kept.get(self._key(db, name, ALL, self.zone))
            period = _last_days(db, name) if stand_in and not kept else ALL
            found.append(kept.summary if kept else self.module(db, name, period))
            if period != ALL:
                lag = "last days"
            elif kept and kept.stamp != stamp_of(db, name):
                lag = lag or "changes"
        after_this_request(self._read_later)
        return gravest_first(found), lag

    def module(
        self, db: History, name: str, period: Selection = ALL, zone: tzinfo | None = None
    ) -> ModuleSummary:
        """One module, as it was kept or afresh."""
        zone = zone or self.zone
        key = self._key(db, name, period, zone)
        with self._summarising[period.since is None]:  # so that no period waits for the whole
            stamp, version, kept = stamp_of(db, name), self._version(), self._kept.get(key)
            due = kept and kept.version != version and time.monotonic() >= kept.held_until
            if not kept or kept.stamp != stamp or due:
                fresh = summarise(db, name, period, zone)
                hold = min(len(fresh.line) * HELD_PER_SWEEP, LONGEST_HOLD)
                kept = _Kept(fresh, stamp, version, time.monotonic() + hold)
            most = 2 * len(db.modules()) + PERIODS_KEPT
            with self._lock:
                self._kept[key] = kept
                self._kept.move_to_end(key)
                while len(self._kept) > most:
                    self._kept.popitem(last=False)
            return kept.summary

    def derived(self, summary: ModuleSummary, name: str, make: Callable[[], _Made]) -> _Made:
        """What `make` gives, kept for as long as the summary is."""
        with self._deriving.setdefault(name, threading.Lock()):
            own = self._derived.setdefault(summary, {})
            if name not in own:
                own[name] = make()
            made: _Made = own[name]
            return made

    def _read_later(self, reply: Response) -> Response:
        def read() -> None:
            with self.open() as db:
                self.modules(db)

        def start() -> None:
            with self._lock:
                if not self._reading or (self._reading.done() and not self._reading.error):
                    self._reading = Job(read, daemon=True)

        reply.call_on_close(start)
        return reply

    def _key(self, db: History, name: str, period: Selection, zone: tzinfo) -> object:
        return db.journal.state("bench"), name, period.since, period.until, zone

    def _version(self) -> object:
        """A value that changes with every write. A reader alone leaves an empty log."""
        stamps = []
        for file in (self.path, log_of(self.path)):
            with suppress(OSError):
                if (stat := file.stat()).st_size:
                    stamps.append((stat.st_size, stat.st_mtime_ns))
        return stamps


def _last_days(db: History, name: str) -> Selection:
    """All of a module's sweeps if they have no times."""
    if not (newest := db.newest(name)) or not newest.timestamp:
        return ALL
    since = local((newest.timestamp.timestamp() // DAY - LAST_DAYS) * DAY, UTC)
    return Selection(since=max(since, periods.swapped_at(db, name) or since))


def source() -> Source:
    """That of the application which is answering."""
    found: Source = current_app.extensions["tracer"]
    return found
