"""The database behind the dashboard, and the summaries of it that are kept between requests."""

import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from flask import current_app

from tracer.errors import InputError, StorageError
from tracer.history import History, periods
from tracer.history.briefs import stamp_of
from tracer.report.summary import ModuleSummary, ReadRuns, gravest_first, summarise
from tracer.storage.db.connection import log_of
from tracer.storage.db.selection import ALL, Selection

# The log grows all the time, so for that alone a summary is made afresh only now and then.
HELD_PER_SWEEP, LONGEST_HOLD = 0.001, 120.0  # s
PERIODS_KEPT = 8  # summaries, beside one for each module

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

    def module(
        self, db: History, name: str, period: Selection = ALL, zone: tzinfo | None = None
    ) -> ModuleSummary:
        """One module, as it was kept or afresh."""
        zone = zone or self.zone
        key = (db.journal.state("bench"), name, period.since, period.until, zone)
        with self._lock:
            stamp, version, kept = stamp_of(db, name), self._version(), self._kept.get(key)
            due = kept and kept.version != version and time.monotonic() >= kept.held_until
            if not kept or kept.stamp != stamp or due:
                fresh = summarise(db, name, period, zone)
                hold = min(len(fresh.line) * HELD_PER_SWEEP, LONGEST_HOLD)
                kept = _Kept(fresh, stamp, version, time.monotonic() + hold)
                self._kept[key] = kept
                self._kept.move_to_end(key)
                while len(self._kept) > len(db.modules()) + PERIODS_KEPT:
                    self._kept.popitem(last=False)
            self._kept.move_to_end(key)
            return kept.summary

    def derived(self, summary: ModuleSummary, name: str, make: Callable[[], _Made]) -> _Made:
        """What `make` gives, kept for as long as the summary is."""
        with self._deriving.setdefault(name, threading.Lock()):
            own = self._derived.setdefault(summary, {})
            if name not in own:
                own[name] = make()
            made: _Made = own[name]
            return made

    def _version(self) -> object:
        """A value that changes with every write. A reader alone leaves an empty log."""
        stamps = []
        for file in (self.path, log_of(self.path)):
            with suppress(OSError):
                if (stat := file.stat()).st_size:
                    stamps.append((stat.st_size, stat.st_mtime_ns))
        return stamps


def source() -> Source:
    """That of the application which is answering."""
    found: Source = current_app.extensions["tracer"]
    return found
