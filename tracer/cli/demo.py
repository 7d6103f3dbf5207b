"""`tracer demo`: a simulated day through the real drivers."""

from pathlib import Path
from shlex import quote
from typing import Any

import click

from tracer.cli.output import note, progress
from tracer.cli.report import print_verdicts, read_runs
from tracer.errors import BenchError, InputError

HOURS = 11
# Midsummer in Spain with a few clouds. After lunch a connector begins to fail.
SCENARIO: dict[str, Any] = {
    "seed": 1,
    "start": "2026-06-21T06:29:00Z",
    "sky": {"sun": True, "clouds": 0.15},
    "modules": {"roof-a": {"faults": [{"kind": "series_resistance", "size": 0.4, "at": 23_000}]}},
}
SCHEDULE = {"every": "15 min", "steady": {"percent": 2.0, "over": "10 s", "wait": "5 min"}}
SWEEP_COUNT = "demo:sweeps"  # the journal's key that marks a database as the demo's


@click.command()
@click.option(
    "--out",
    default="tracer-demo",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the database, the report and the bench's files.",
)
def demo(out: Path) -> None:
    """Simulate a day on which a fault appears, and report on it."""
    from tracer.report.pages import write_report

    note("Simulating a day: a 200 W module, an electronic load, a pyranometer and a thermocouple.")
    database = out / "bench.db"
    _refuse_to_clobber(out)
    sweeps = _run_day(out)
    print_verdicts(write_report(database, out / "report.html", read_runs))
    note(f"The {sweeps} sweeps are in {database}. Browse with: tracer serve {quote(str(database))}")
    note(f"Open the report in a browser: {out / 'report.html'}")


def _refuse_to_clobber(folder: Path) -> None:
    """Only what an earlier demo left may be replaced."""
    from tracer.sims.bench_file import is_replaceable

    bench, database, report = (folder / n for n in ("bench.toml", "bench.db", "report.html"))
    for path, ours in (
        (database, not database.exists() or _is_demo(database)),
        (bench, is_replaceable(bench)),
        (report, not report.exists() or bench.exists()),
    ):
        if not ours:
            raise InputError(
                f"{path}: exists, and is not as a demo left it. Choose another folder with --out."
            )


def _is_demo(path: Path) -> bool:
    from tracer.storage.db.database import Database

    try:
        with Database.open(path, "read") as database:
            return bool(database.journal.state(SWEEP_COUNT) == database.last_id())
    except InputError:
        return False


def _run_day(folder: Path) -> int:
    """Run the day's schedule into a new database, which replaces `bench.db` once it is whole."""
    from tracer.bench.rig import Rig
    from tracer.run.runner import Runner
    from tracer.sims import Scenario, SimulatedBench
    from tracer.storage.atomic import replacing

    folder.mkdir(parents=True, exist_ok=True)
    with SimulatedBench(Scenario(**SCENARIO)) as sim, replacing(folder / "bench.db") as database:
        bench = sim.write_bench(folder / "bench.toml", {"schedule": SCHEDULE, "database": database})
        try:
            with Rig.open(bench, clock=sim.clock, visa=sim.visa) as rig, progress("Sweeps") as step:
                runner = Runner(rig, lambda _: step(1))
                if failures := runner.run(until=sim.clock.time() + HOURS * 3600):
                    raise BenchError(f"the demo's bench failed: {failures[0]}")
                sweeps = rig.archive.database.last_id()
                rig.archive.database.journal.set_state(SWEEP_COUNT, sweeps)
        finally:
            sim.write_bench(bench, {"schedule": SCHEDULE})
        for suffix in ("-wal", "-shm"):  # the old database's, which would corrupt the new one
            (folder / f"bench.db{suffix}").unlink(missing_ok=True)
    return sweeps
