"""A run's maintenance of the database: verdicts, the search for damage, and backups.

One job runs at a time, in the background and on a connection of its own.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tracer.analysis.record import Record
from tracer.bench.rig import Rig
from tracer.errors import DamagedError, StorageError
from tracer.history import History
from tracer.history.briefs import Brief, current_brief, keep_brief, kept_brief
from tracer.history.repair.backups import CURE, Backups
from tracer.history.repair.recovery import Job
from tracer.run.health import Health
from tracer.storage.db.damage import require_sound

_log = logging.getLogger(__name__)
SEARCH_EVERY = 2700.0  # s, while sweeps are being taken
THOROUGH_EVERY = 7 * 86_400.0  # s; a backup is thorough too
JUDGE_EVERY = 6 * 3600.0  # s on a virtual clock, and when a sweep's findings are not the verdict's
RETRY = 3600.0  # s before a backup or a salvage is tried again
REST = 100  # times as long as a job took, before its next turn


class DatabaseMaintenance:
    """Call `tend` often."""

    def __init__(self, rig: Rig, health: Health) -> None:
        self._rig, self._health, self._archive = rig, health, rig.archive
        folder = rig.config.backup_folder
        self._backups = Backups(rig.config.database, folder) if folder else None
        self._job: tuple[Job[Any], Callable[[Job[Any]], None]] | None = None
        self._due = dict.fromkeys(("salvage", "judge", "search", "thorough", "backup"), -math.inf)
        self._verdicts: dict[str, tuple[Brief, float]] = {}  # with when each was made
        self._to_judge: set[str] = set()
        self._swept = False  # since the last search
        self._backed_up: float | None = None  # by the wall clock

    def learn(self, module: str, record: Record) -> None:
        """Note a sweep, which may call for a new verdict."""
        self._swept, now = True, self._rig.clock.monotonic()
        brief, made = self._verdicts.get(module, (None, -math.inf))
        codes = {finding.code for finding in record.findings}
        same = brief and (codes == set(brief.findings) or not (record.good or codes))
        overdue = now - made >= JUDGE_EVERY or self._health.changes.is_due(module, now)
        alerts = self._rig.config.alerts
        if alerts and alerts.verdicts and (overdue or not same):
            self._to_judge.add(module)

    def tend(self) -> None:
        """Collect a job that has ended, and start those that are due."""
        patience = 0.0 if self._rig.clock.realtime else None
        while self._job or self._start():
            assert self._job
            job, finish = self._job
            if not job.done(patience):
                return
            self._job = None
            finish(job)

    def finish(self) -> None:
        """As the run ends: wait for what is under way, and judge the last sweeps."""
        self._due = dict.fromkeys(self._due, math.inf) | {"judge": -math.inf}
        self._due["salvage"] = math.inf if self._rig.stop.reason else -math.inf
        self.tend()
        while self._job:
            self._job[0].join()
            self.tend()
        self._archive.settle()

    def _start(self) -> bool:
        now, path = self._rig.clock.monotonic(), self._rig.config.database
        due = {name for name, time in self._due.items() if now >= time}
        if self._archive.damage and "salvage" in due:
            self._due["salvage"] = now + RETRY
            self._health.found_damage(self._archive.damage)
            newest = self._backups.newest() if self._backups else None
            self._archive.salvage(newest.path if newest else None)
        if self._archive.damage or self._health.database_fails:
            return False
        if "judge" in due and self._rig.clock.realtime:  # so that `tracer status` need not
            with suppress(StorageError), self._archive.using() as db:
                self._to_judge |= {m for m in self._rig.config.modules if not kept_brief(db, m)}
        if self._to_judge and "judge" in due:
            modules, self._to_judge = self._to_judge, set()
            self._job = Job(lambda: _judge(path, modules)), self._judged
        elif "search" in due and (self._swept or "thorough" in due):
            self._swept, thorough = False, "thorough" in due
            self._due["thorough"] = now + THOROUGH_EVERY if thorough else self._due["thorough"]
            self._job = Job(lambda: _search(path, thorough)), self._searched
        elif "backup" in due:
            self._start_backup()
        return self._job is not None

    def _start_backup(self) -> None:
        settings, backups, time = self._rig.config.backup, self._backups, self._rig.clock.time()
        if not settings or not backups:
            return
        if self._backed_up is None:
            self._backed_up = newest.time if (newest := backups.newest()) else -math.inf
        if abs(time - self._backed_up) >= settings.every:
            self._backed_up = time
            self._job = Job(lambda: backups.add(time, settings.keep)), self._copied
        else:
            self._health.note("backup", None)

    def _judged(self, job: Job[dict[str, Brief]]) -> None:
        self._rest("judge", job, RETRY if job.error else 0.0)
        for module, brief in (job.result or {}).items():
            self._verdicts[module] = brief, self._rig.clock.monotonic()
            self._health.judged(module, brief)
            with suppress(StorageError), self._archive.using() as db:
                keep_brief(db, module, brief)

    def _searched(self, job: Job[None]) -> None:
        self._rest("search", job, SEARCH_EVERY)

    def _copied(self, job: Job[Path]) -> None:
        self._rest("backup", job, RETRY if job.error else 0.0)
        if job.error is None:
            _log.info("Wrote the backup %s.", job.result)
            self._due["thorough"] = self._rig.clock.monotonic() + THOROUGH_EVERY
            assert self._backups
            with suppress(StorageError), self._archive.using() as db:
                self._backups.remember_disk(db)
        else:
            self._backed_up = None
        failed = job.error and not isinstance(job.error, DamagedError)
        self._health.note("backup", f"No backup was made: {job.error}. {CURE}" if failed else None)

    def _rest(self, name: str, job: Job[Any], least: float) -> None:
        clock = self._rig.clock
        if self._due[name] < math.inf:
            self._due[name] = clock.monotonic() + max(least, REST * job.seconds * clock.realtime)
        if isinstance(job.error, DamagedError):
            self._archive.damage = job.error
        elif job.error and name != "backup":
            _log.warning("The database could not be read through: %s", job.error)


def _judge(path: Path, modules: set[str]) -> dict[str, Brief]:
    with History.open(path) as db:
        return {module: current_brief(db, module) for module in sorted(modules)}


def _search(path: Path, thorough: bool) -> None:
    with History.open(path) as db:  # anew, as an open one would answer from its cache
        require_sound(db, thorough)
