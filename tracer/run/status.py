"""Judge a bench's health from its database alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from tracer.analysis.flags import explain
from tracer.analysis.levels import Level
from tracer.analysis.screening import FLAGS
from tracer.bench.config.bench_file import BenchFile
from tracer.errors import DamagedError, StorageError
from tracer.history import History
from tracer.history.briefs import current_brief, last_brief
from tracer.quantities import DAY
from tracer.run.heartbeat import (
    SILENT_AFTER,
    Heartbeat,
    disk_problem,
    free_space,
    read_heartbeat,
)
from tracer.run.schedule import Timetable, moment, stamp
from tracer.storage.db.damage import require_sound

OVERDUE_SLOTS = 3  # daylight slots with no sweep, and no run, that make a module overdue
OVERDUE_AFTER = 900.0  # s, however short the interval
CLEAR_OF_HORIZON = 5.0  # ° above the least elevation, as a module may be dark at dawn
SEARCHED_UP_TO = 5000  # sweeps; a larger database is searched for damage only on request
_FAULT_FLAGS = ("incomplete", "irradiance_sensor_fault", "temperature_sensor_fault", *FLAGS)


@dataclass(frozen=True)
class LastSweep:
    sweep: int | str | None
    timestamp: datetime | None
    status: str
    p_mp: float | None
    flags: tuple[str, ...]


@dataclass(frozen=True)
class LastSkip:
    timestamp: datetime
    reason: str
    detail: str


@dataclass(frozen=True)
class ModuleStatus:
    last_sweep: LastSweep | None = None
    skipping: LastSkip | None = None  # where the latest slot was skipped
    verdict: Level = "unknown"  # on the module, so it has no bearing on the bench's health
    findings: tuple[str, ...] = ()
    headline: str | None = None


@dataclass(frozen=True)
class InstrumentStatus:
    healthy: bool | None = None  # None: nothing is known
    error: str | None = None


@dataclass(frozen=True)
class Status:
    """What `tracer status --json` prints."""

    healthy: bool = False
    problems: tuple[str, ...] = ()
    run: str = "none"  # or running, finished, stopped, swept, killed, silent
    heartbeat: datetime | None = None
    next_slot: datetime | None = None  # the next in daylight, whether or not a run is there
    modules: dict[str, ModuleStatus] = field(default_factory=dict)
    instruments: dict[str, InstrumentStatus] = field(default_factory=dict)
    disk_free: int | None = None  # bytes


def read_status(config: BenchFile, now: float, verify: bool = False) -> Status:
    """The bench's health at a POSIX time. No instrument is touched, and no file is changed.

    A small database is searched for damage and judged afresh, and a large one only to `verify` it.
    Otherwise the run does both, and its last verdict counts for as long as it is running.
    """
    next_slot = Timetable(config.schedule, config.site).next_in_daylight(now)
    status = Status(
        next_slot=None if next_slot is None else moment(next_slot),
        modules=dict.fromkeys(config.modules, ModuleStatus()),
        instruments=dict.fromkeys(config.instruments, InstrumentStatus()),
        disk_free=free_space(config.database),
    )
    try:
        status = _add_database(status, config, now, verify)
    except StorageError as error:
        status = replace(status, problems=(str(error),))
    found = (
        *status.problems,
        _unsaved_problem(config),
        disk_problem(config.database, status.disk_free),
    )
    problems = tuple(dict.fromkeys(filter(None, found)))
    return replace(status, healthy=not problems, problems=problems)


def _unsaved_problem(config: BenchFile) -> str | None:
    if not any(config.unsaved.glob("*.json")):
        return None
    cure = "Unlock it or free some space, and the next sweep stores them."
    return f"{config.unsaved}: sweeps wait here, as the database refused them. {cure}"


def _add_database(status: Status, config: BenchFile, now: float, verify: bool) -> Status:
    if not config.database.exists():
        problem = f"{config.database}: nothing has been recorded. Start `tracer run`."
        return replace(status, problems=(problem,))
    beat, problems = None, []
    with History.open(config.database) as database:
        small = database.last_id() <= SEARCHED_UP_TO
        try:
            beat = read_heartbeat(database.journal, config.path)
            if verify or small:
                require_sound(database, thorough=True)
        except DamagedError as error:
            database.damage = error
        of_the_run = bool(beat and beat.state_at(now) == "running" and not (verify or small))
        modules = {name: _module_status(database, name, now, of_the_run) for name in config.modules}
        problems += [str(database.damage)] if database.damage else []
    if beat and _superseded(beat, min(max(map(_swept_at, modules.values())), now)):
        beat = None
    run = beat.state_at(now) if beat else "none"
    problems += _run_problems(run, beat, config.path) if beat else []
    if run not in ("running", "killed", "silent"):
        for name, module in modules.items():
            problems += _idle_problems(name, module, config, beat, now)
    errors = beat.instruments if beat else {}
    known = {name: InstrumentStatus(error is None, error) for name, error in errors.items()}
    return replace(
        status,
        problems=tuple(problems),
        run=run,
        heartbeat=moment(beat.time) if beat else None,
        modules=modules,
        instruments={name: known.get(name, none) for name, none in status.instruments.items()},
    )


def _module_status(database: History, name: str, now: float, of_the_run: bool) -> ModuleStatus:
    sweep = skip = None
    if record := database.newest(name):
        p_mp = record.measured.p_mp if record.measured else None
        sweep = LastSweep(record.sweep, record.timestamp, record.status, p_mp, record.flags)
    slot = database.journal.last_slot(name, moment(now))
    if slot and slot.reason and slot.last.timestamp() > _swept_at(ModuleStatus(sweep)):
        skip = LastSkip(slot.last, slot.reason, slot.detail)
    brief = (of_the_run and last_brief(database, name)) or current_brief(database, name)
    return ModuleStatus(sweep, skip, brief.level, brief.findings, brief.headline)


def _swept_at(module: ModuleStatus) -> float:
    time = module.last_sweep.timestamp if module.last_sweep else None
    return time.timestamp() if time else 0.0


def _superseded(beat: Heartbeat, swept_at: float) -> bool:
    """Whether a script has swept since the last heartbeat, leaving none of its own."""
    return swept_at > beat.time + (SILENT_AFTER if beat.state == "running" else 0)


def _run_problems(run: str, beat: Heartbeat, bench: Path) -> Iterator[str]:
    if run == "killed":
        yield (
            f"{bench}: the run was cut off at about {stamp(beat.time)}, so a load may be on. "
            "Start it again, or use `tracer off`."
        )
    elif run == "silent":
        yield (
            f"{bench}: the run last reported at {stamp(beat.time)}. It hangs, or the database is "
            "locked or full. Read its log."
        )
    yield from beat.problems


def _idle_problems(
    name: str, module: ModuleStatus, config: BenchFile, beat: Heartbeat | None, now: float
) -> Iterator[str]:
    """With no run to ask, go by the last sweep: what went wrong in it, and how long ago it was."""
    active = max(_swept_at(module), beat.time if beat else 0.0)
    if not active:
        yield f"{name}: has never been swept. Start `tracer run`."
    elif now > _overdue_at(config, active):
        yield f"{name}: nothing has swept it since {stamp(active)}. Start `tracer run`."
    if module.last_sweep and beat is None:
        faults = [flag for flag in module.last_sweep.flags if flag in _FAULT_FLAGS]
        yield from (f"{name}: {explain(flag)} Use `tracer check`." for flag in faults)


def _overdue_at(config: BenchFile, since: float) -> float:
    schedule = config.schedule
    timetable = Timetable(schedule, config.site)
    slot = since if schedule.every or schedule.cron else since + DAY
    for _ in range(OVERDUE_SLOTS):
        slot = timetable.next_in_daylight(slot, CLEAR_OF_HORIZON) or slot + 366 * DAY
    return max(slot, since + OVERDUE_AFTER)
