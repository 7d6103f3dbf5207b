"""Know what is wrong with a running bench, and tell the log, the database and the alert command."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from tracer.analysis.flags import explain
from tracer.analysis.record import Record
from tracer.analysis.screening import IMPOSSIBLE_TIME, READINGS
from tracer.analysis.screening.times import EARLIEST_PLAUSIBLE
from tracer.bench.rig import Outcome, Rig
from tracer.errors import DamagedError, StorageError
from tracer.history.briefs import Brief
from tracer.quantities import DAY
from tracer.run.alerts import Alerter
from tracer.run.heartbeat import (
    BEAT_EVERY,
    Heartbeat,
    State,
    disk_problem,
    free_space,
    read_heartbeat,
    write_heartbeat,
)
from tracer.run.schedule import stamp
from tracer.run.verdicts import Changes
from tracer.run.writer import DatabaseWriter

_log = logging.getLogger(__name__)
NOTICE_FOR = 3600.0  # s for which a mishap that is over still counts as a problem


class Health:
    """Each problem is logged when it appears and when it ends, and not in between."""

    def __init__(self, rig: Rig, writer: DatabaseWriter) -> None:
        self.alerter = Alerter(rig.config.alerts, rig.config.path, rig.clock)
        self.next_slot: float | None = None  # the next in daylight
        self.changes = Changes()
        self._rig = rig
        self._writer = writer
        self._modules: dict[str, str] = {}  # what was wrong with the latest attempt
        self._transient: set[str] = set()
        self._logged: dict[str, str] = {}
        self._unverified: set[str] = set()  # subjects that may still be failing since the last run
        self._beat: Heartbeat | None = None
        self._beat_due = -math.inf
        self._disk: str | None = None
        self._cut_off: str | None = None  # stands until a slot is reached, as a crash may recur
        self._records: dict[str, Record] = {}  # each module's latest
        self._noted: dict[str, tuple[str, float]] = {}  # by subject: the text, and until when
        self._leap = 0.0  # s by which the clock has leapt, and not come back

    @property
    def database_fails(self) -> bool:
        """Whether the last use of the database was refused."""
        return self._writer.problem is not None

    def resume(self) -> None:
        """Take over from the run before, so that a restart neither repeats nor loses an alert."""
        if previous := self._writer.last_heartbeat():
            self.alerter.resume(previous.alerted, previous.unsent)
            if self.alerter.raised:
                self._unverified = {f"module {name}" for name in self._rig.config.modules}
                self._unverified |= {"backup"} if self._rig.config.backup else set()
            self.changes.announced = dict(previous.verdicts)
            if previous.state == "running":
                self._cut_off = f"The last run was cut off, at about {stamp(previous.time)}."

    def tried(self, module: str, problem: str | None, transient: bool = False) -> None:
        """Note how a sweep went. A `transient` problem is an instrument's, and may mend unseen."""
        self._cut_off = None
        self._unverified.discard(f"module {module}")
        self._modules.pop(module, None)
        self._transient.discard(module)
        if problem:
            self._modules[module] = problem
        if transient:
            self._transient.add(module)

    def swept(self, module: str, record: Record) -> None:
        """Note what a sweep shows of the sensors and the clock. It stands until the next."""
        if record.status == "ok" and record.sweep is not None:  # only stored sweeps are screened
            self._records[module] = record

    def judged(self, module: str, brief: Brief) -> None:
        """Announce a verdict, if it is news and the user has asked for that."""
        alerts, now = self._rig.config.alerts, self._rig.clock.monotonic()
        if alerts and alerts.verdicts and self.changes.is_news(module, brief, now):
            self.alerter.tell_verdict(f"{module}: {brief}")

    def note(self, subject: str, problem: str | None, passing: bool = False) -> None:
        """Set or clear a problem. One that is `passing` stands for long enough to be announced."""
        alerts, until = self._rig.config.alerts, math.inf
        if passing:
            until = self._rig.clock.monotonic() + NOTICE_FOR + ((alerts and alerts.after) or 0.0)
        self._noted[subject] = (problem or "", until)
        self._unverified.discard(subject)

    def found_damage(self, error: DamagedError) -> None:
        """Say what was found, before it is repaired."""
        _log.error("%s: it is damaged: %s.", self._rig.config.database, error.cause)
        self._writer.retry_now()

    def clock_leapt(self, step: float) -> None:
        """Which side of a leap is right cannot be told, unless it is impossible or comes back."""
        now = self._rig.clock.time()
        standing = self._noted.get("clock", ("", 0.0))[1] > self._rig.clock.monotonic()
        self._leap = step + self._leap * standing
        text = f"The clock leapt by {step / DAY:+,.0f} days, to {stamp(now)}. Check it."
        harmless = abs(self._leap) < DAY or min(now, now - step) < EARLIEST_PLAUSIBLE
        self.note("clock", None if harmless else text, passing=True)

    def not_tried(self, module: str) -> None:
        """With no sweep to go by, leave it to the instruments to say whether they work."""
        self._cut_off = None
        if module in self._transient:
            self.tried(module, None)

    def failures(self, of_modules: bool) -> list[str]:
        """What makes the exit code 1."""
        found = [*self._unsafe().values(), *(self._modules.values() if of_modules else ())]
        return _distinct([*found, self._writer.problem])

    def report(self, holding: dict[str, str], state: State = "running") -> None:
        """Save what is waiting, with a heartbeat if one is due. `holding` has holders' problems."""
        now = self._rig.clock.monotonic()
        due = now >= self._beat_due or state != "running"
        if due:
            database = self._rig.config.database
            self._disk = disk_problem(database, free_space(database))
        if state != "running":
            self._writer.retry_now()
        for notice in self._writer.take_notices():
            if previous := self._writer.last_heartbeat():  # which may have been unreadable
                self.changes.announced = previous.verdicts | self.changes.announced
            self.note(f"mishap at {stamp(self._rig.clock.time())}", notice, passing=True)
        instruments = _errors(self._rig, self._records)
        problems = self._problems(instruments, holding)
        self._tell(problems)
        messages = _distinct(problems.values())
        time, alerted = self._rig.clock.time(), self.alerter.alerted
        beat = Heartbeat(state, time, self.next_slot, instruments, messages, alerted)
        beat = replace(beat, verdicts=dict(self.changes.announced), unsent=self.alerter.unsent)
        if due or beat != self._beat or self._writer.behind:
            if state != "running" or not self._writer.resting:
                self._beat = beat if self._writer.save(beat) else None
                self._tell(problems)
            self._beat_due = now + BEAT_EVERY

    def _problems(self, errors: dict[str, str | None], holding: dict[str, str]) -> dict[str, str]:
        """Messages by what they are about."""
        found = {f"instrument {name}": error for name, error in errors.items()}
        found |= {f"module {name}": problem for name, problem in self._modules.items()}
        found |= {f"holding {name}": problem for name, problem in holding.items()}
        found |= {"disk": self._disk, **self._unsafe(), "time": self._clock_problem()}
        now, damage = self._rig.clock.monotonic(), self._rig.archive.damage
        self._noted = {subject: noted for subject, noted in self._noted.items() if noted[1] > now}
        found |= {subject: text for subject, (text, _) in self._noted.items()}
        found["damage"] = str(damage or "")
        if self.next_slot is None:
            found["schedule"] = "schedule: no slot in the next year is in daylight. Change it."
        return {subject: message for subject, message in found.items() if message}

    def _clock_problem(self) -> str | None:
        now, cure = self._rig.clock.time(), "Set it, and correct the sweeps with `tracer shift`."
        flagged = (r.timestamp for r in self._records.values() if IMPOSSIBLE_TIME in r.flags)
        if now < EARLIEST_PLAUSIBLE or any(t and abs(t.timestamp() - now) < DAY for t in flagged):
            return f"The clock is wrong: it says {stamp(now)[:10]}. {cure}"
        return None

    def _unsafe(self) -> dict[str, str]:
        return {
            f"switching off {name}": f"{name}: the load may still be on. Switch it off by hand."
            for name in self._rig.unsafe()
        }

    def _tell(self, problems: dict[str, str]) -> None:
        own = {"database": self._writer.problem, "run": self._cut_off}  # past, in any heartbeat
        problems = problems | {subject: text for subject, text in own.items() if text}
        fresh = (text for subject, text in problems.items() if subject not in self._logged)
        for message in _distinct(fresh):
            if message not in self._logged.values():
                _log.error("%s", message)
        for subject in sorted(self._logged.keys() - problems.keys()):
            _log.info("Recovered: %s.", subject)
        self._logged = problems
        self.alerter.update(_distinct(problems.values()), not self._unverified, problems.keys())


def trouble(outcome: Outcome) -> str | None:
    """What a module's turn shows to be wrong with the bench. The writer speaks for the database."""
    harmless = (None, "dark", "low_irradiance", "stopped", "storage")
    return None if outcome.reason in harmless else str(outcome.error)


def report_sweeps(rig: Rig, outcomes: Sequence[Outcome]) -> None:
    """Let `tracer status` know how `tracer sweep` went, unless a run is there to tell it."""
    now = rig.clock.time()
    errors = _errors(
        rig, {outcome.module: outcome.record for outcome in outcomes if outcome.record}
    )
    problems = _distinct([*errors.values(), *map(trouble, outcomes)])
    if any(outcome.reason == "storage" for outcome in outcomes):
        return
    with suppress(StorageError):
        journal = rig.archive.database.journal
        last = read_heartbeat(journal, rig.config.path)
        if last is None or last.state_at(now) != "running":
            beat = Heartbeat("swept", now, None, errors, problems, bool(last and last.alerted))
            if last:
                beat = replace(beat, verdicts=last.verdicts, unsent=last.unsent)
            write_heartbeat(journal, rig.config.path, beat)


def _errors(rig: Rig, records: Mapping[str, Record]) -> dict[str, str | None]:
    """The error, or None, of each instrument that has been tried. `records` show stuck ones."""
    known = rig.connections.identity
    errors = {name: error for name, error in rig.health().items() if error or known(name)}
    for module, record in records.items():
        for flag in READINGS.keys() & record.flags:
            for name in (
                p.instrument for p in rig.config.probes(module) if p.channel in READINGS[flag]
            ):
                cause = f"{rig.connections.place(name)}: {explain(flag)}"
                errors[name] = errors.get(name) or f"{cause} Check the sensor and its cable."
    return errors


def _distinct(messages: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(filter(None, messages)))
