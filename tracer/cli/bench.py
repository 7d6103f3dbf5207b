"""`tracer check`, `sweep` and `off`: a bench, worked by hand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tracer.cli.output import json_option, note, note_warnings, plot_option
from tracer.errors import BenchError, InputError
from tracer.quantities import printable

if TYPE_CHECKING:
    from tracer.bench.rig import Outcome, Rig
    from tracer.drivers.recording import Recording

Trace = Callable[[str], None] | None
_COLOURS = {"ok": "green", "warning": "yellow", "FAILED": "red"}


def _log_traffic(line: str) -> None:
    note(f"{datetime.now().astimezone().timetz().isoformat('milliseconds')} {line}")


bench_argument = click.argument("bench", type=click.Path(path_type=Path))
trace_option = click.option(
    "--trace",
    is_flag=True,
    callback=lambda _, __, wanted: _log_traffic if wanted else None,
    help="Log every message to and from the instruments, on stderr.",
)
record_option = click.option(
    "--record",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Keep every exchange with the instruments in FILE, which can be replayed as a test.",
)


@contextmanager
def recorded(path: Path | None) -> Iterator["Recording | None"]:
    """The recording that --record asks for. Trouble with it is a warning once it has begun."""
    from tracer.drivers.recording import Recording, RecordingError

    if path is None:
        yield None
        return
    try:
        recording = Recording(path, click.get_current_context().info_name or "", _warn)
    except RecordingError as error:
        raise InputError(str(error)) from None
    with recording:
        yield recording


def _warn(text: str) -> None:
    note(f"Warning: {text}")


@click.command(short_help="Test every instrument, without loading a module.")
@bench_argument
@click.option("--instruments-only", is_flag=True, help="For a bench with no module connected yet.")
@click.option("--test-alert", is_flag=True, help="Also send one alert by every route in [alerts].")
@trace_option
@record_option
def check(
    bench: Path, instruments_only: bool, test_alert: bool, trace: Trace, record: Path | None
) -> None:
    """Show each instrument's identity and reading, and each module's Voc and rating margins."""
    from tracer.bench.check import check_bench
    from tracer.run.delivery import send_test_alert

    failed = []
    with recorded(record) as recording:
        results = check_bench(
            bench, trace=trace, recording=recording, instruments_only=instruments_only
        )
        for item in chain(results, send_test_alert(bench) if test_alert else ()):
            state = click.style(f"{item.state:8}", fg=_COLOURS.get(item.state), bold=True)
            first, *rest = map(printable, item.lines)
            click.echo(f"{state}{printable(item.subject)}: {first}")
            for line in rest:
                click.echo(f"{'':10}{line}")
            if item.state == "FAILED":
                failed.append(item.subject)
    if failed:
        raise BenchError(f"{bench}: not ready. Mend {', '.join(failed)}, and check again.")


@click.command(short_help="Sweep each module once: store, fit, compare, print.")
@bench_argument
@click.argument("modules", nargs=-1, metavar="[MODULE]...")
@json_option
@plot_option
@trace_option
@record_option
def sweep(
    bench: Path,
    modules: tuple[str, ...],
    as_json: bool,
    plot: Path | None,
    trace: Trace,
    record: Path | None,
) -> None:
    """Sweep every module of BENCH once, or only those named. A dark module is left alone."""
    from tracer.bench.rig import Rig
    from tracer.cli.record_text import print_records
    from tracer.run.health import report_sweeps

    with (
        recorded(record) as recording,
        Rig.open(bench, trace=trace, recording=recording) as rig,
        rig.stop.on_signals(),
    ):
        for model in rig.models.values():
            note_warnings(model)
        outcomes = rig.sweep(modules or list(rig.config.modules))
        failed = _report_failures(rig, outcomes)
        report_sweeps(rig, outcomes)
    if records := [outcome.record for outcome in outcomes if outcome.record]:
        print_records(records, as_json)
    if plot and (curves := [(o.sweep, o.record) for o in outcomes if o.sweep and o.record]):
        from tracer.report.charts.plots import save_sweep_plot

        save_sweep_plot(plot, curves)
    elif plot:
        note(f"{plot} was not written, as no curve was measured.")
    if failed:
        raise SystemExit(1)


def _report_failures(rig: "Rig", outcomes: list["Outcome"]) -> bool:
    """Say each thing that went wrong once. A dead sensor does not fail the job."""
    kept = " The points taken so far are stored." if any(o.sweep for o in outcomes) else ""
    errors = dict.fromkeys(
        f"{outcome.error}{kept if outcome.reason == 'stopped' else ''}"
        for outcome in outcomes
        if outcome.error and outcome.reason != "dark"
    )
    if any(outcome.sweep for outcome in outcomes):
        for problem in filter(None, rig.health().values()):
            if problem not in errors:
                note(f"Warning: {problem}")
    for error in errors:
        note(f"Error: {error}")
    return bool(errors)


@click.command(short_help="Switch every load off.")
@bench_argument
@trace_option
def off(bench: Path, trace: Trace) -> None:
    """Switch off every load in BENCH, and confirm it. A tracer that is using one is stopped.

    Nothing else in the file needs to be right.
    """
    from tracer.bench.instruments.stop import Stop
    from tracer.bench.safety.off import switch_off
    from tracer.drivers.clock import SystemClock

    with Stop(SystemClock()).on_signals():
        results = switch_off(bench, trace)
    for result in results:
        if result.error:
            note(f"Error: {result.error}")
        else:
            click.echo(printable(f"{result.name}: off" + (result.remark and f" ({result.remark})")))
    if any(result.error for result in results):
        raise SystemExit(1)
