"""`tracer run` and `tracer status`."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from tracer.cli.bench import record_option, recorded
from tracer.cli.output import json_option, print_json, print_table
from tracer.errors import BenchError, UnavailableError
from tracer.quantities import UNKNOWN, number, printable
from tracer.times import iso

if TYPE_CHECKING:
    from tracer.analysis.record import Record
    from tracer.bench.instruments.stop import Stop
    from tracer.run.status import ModuleStatus, Status

_log = logging.getLogger(__name__)
_DO_NOT_RESTART = 3
_SYSLOG_PRIORITY = {logging.ERROR: 3, logging.WARNING: 4}
_bench_argument = click.argument("bench", type=click.Path(dir_okay=False, path_type=Path))


@click.command()
@_bench_argument
@click.option(
    "--count",
    type=click.IntRange(min=1),
    metavar="N",
    help="Stop after N rounds. A slot counts as a round whether it is swept or skipped.",
)
@click.option(
    "--service",
    is_flag=True,
    help="For systemd: exit with 3, not 1, if something is wrong after a requested stop, and with "
    "1, not 2, if a file or folder is missing.",
)
@json_option
@record_option
def run(bench: Path, count: int | None, service: bool, as_json: bool, record: Path | None) -> None:
    """Sweep on the bench file's schedule, until stopped.

    Prints a line for each sweep, and logs to stderr. Ctrl-C, SIGTERM and `tracer off` stop it
    cleanly. Exits with 1 if a load may be on, if data could not be stored, or if a module failed
    in the last round of --count.
    """
    from tracer.bench.rig import Rig
    from tracer.run.runner import Runner
    from tracer.run.systemd import Watchdog

    with (
        _logging_to_stderr(),
        _restart_if_unavailable(service),
        recorded(record) as recording,
        Rig.open(bench, back_off=True, recording=recording) as rig,
        rig.stop.on_signals(),
    ):
        runner = Runner(rig, lambda result: _print(result, as_json, rig.stop), Watchdog())
        failures = runner.run(count)
    if failures:
        error = BenchError(printable(" ".join(failures)))
        error.exit_code = _DO_NOT_RESTART if service and rig.stop.reason else error.exit_code
        raise error


@click.command()
@_bench_argument
@click.option("--verify", is_flag=True, help="Search the whole database for damage, however large.")
@json_option
def status(bench: Path, verify: bool, as_json: bool) -> None:
    """Show the bench's health and each module's verdict.

    It also shows the last sweeps and the next slot. Reads only the database, so it is safe while
    a run is going. Exits with 1 when the bench is unhealthy, whatever the verdicts.

    BENCH is the bench file, or the database beside it.
    """
    from tracer.bench.config.bench_file import read_bench_of
    from tracer.run.status import read_status

    config = read_bench_of(bench)
    found = read_status(config, time.time(), verify)
    if as_json:
        print_json(found)
    else:
        _show(found, ZoneInfo(config.site.timezone) if config.site else UTC)
    click.get_current_context().exit(0 if found.healthy else 1)


@contextmanager
def _restart_if_unavailable(service: bool) -> Iterator[None]:
    """systemd does not restart after exit code 2, and a disk may only be late."""
    try:
        yield
    except UnavailableError as error:
        if service:
            error.exit_code = 1
        raise


def _print(record: "Record", as_json: bool, stop: "Stop") -> None:
    from tracer.cli.record_text import line

    try:
        if as_json:
            print_json(record)
        else:
            click.echo(line(record))
    except BrokenPipeError:  # the reader has gone, as after `| head`
        stop.reason = "the closing of stdout"
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at exit fails too
    except OSError as error:  # a full disk is no reason to lose the day
        _log.warning("Sweep %s cannot be printed: %s.", record.sweep, error.strerror)


class _LogLines(logging.Handler):
    """One line a message: with a priority for journald, and elsewhere with the time."""

    def __init__(self) -> None:
        super().__init__()
        self._journal = _stderr_is_journal()

    def emit(self, record: logging.LogRecord) -> None:
        if self._journal:
            prefix = f"<{_SYSLOG_PRIORITY.get(record.levelno, 6)}>"
        else:
            prefix = f"{_time(datetime.fromtimestamp(record.created, UTC))} {record.levelname} "
        with suppress(OSError):
            click.echo(prefix + printable(record.getMessage()), err=True)


def _stderr_is_journal() -> bool:
    """Children inherit JOURNAL_STREAM, so systemd gives the stream's device and inode in it."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("tracer"), _LogLines()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _show(found: "Status", zone: tzinfo) -> None:
    from tracer.analysis.levels import LEVELS

    click.secho("Healthy" if found.healthy else "Unhealthy", bold=True)
    for problem in found.problems:
        click.echo(f"  {printable(problem)}")
    click.echo()
    for name, module in found.modules.items():
        said = " ".join(f"{each}." for each in (LEVELS[module.verdict], module.headline) if each)
        click.secho(printable(f"{name}: {said}"), bold=module.verdict == "fault")
    heard = f" (last heard {_time(found.heartbeat, zone)})" if found.heartbeat else ""
    next_slot = _time(found.next_slot, zone)
    if found.next_slot and found.run not in ("running", "silent"):
        next_slot += ", if a run is started"
    free = UNKNOWN if found.disk_free is None else f"{found.disk_free / 1e9:.2f} GB"
    click.echo(f"\nRun: {found.run}{heard}\nNext slot: {next_slot}\nDisk free: {free}\n")
    print_table(
        ("Module", "Last sweep", "At", "Status", "Pmp W", "Skipping", "Flags"),
        [(name, *_module_cells(module, zone)) for name, module in found.modules.items()],
    )
    click.echo()
    words = {True: "ok", False: "failed", None: "unknown"}
    print_table(
        ("Instrument", "Health"),
        [(name, words[i.healthy]) for name, i in found.instruments.items()],
    )


def _module_cells(module: "ModuleStatus", zone: tzinfo) -> tuple[object, ...]:
    skipping = module.skipping.reason if module.skipping else UNKNOWN
    if (last := module.last_sweep) is None:
        return (UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, skipping, "")
    when, flags = _time(last.timestamp, zone), " ".join(last.flags)
    return (last.sweep, when, last.status, number(last.p_mp), skipping, flags)


def _time(moment: datetime | None, zone: tzinfo = UTC) -> str:
    return iso(moment, zone) if moment else UNKNOWN
