"""`tracer demo`: a simulated day, or a scenario of many, through the real drivers."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.output import note, progress
from tracer.cli.report import print_verdicts, read_runs
from tracer.errors import InputError
from tracer.quantities import count

if TYPE_CHECKING:
    from tracer.sims import Scenario

HOURS = 11
SCHEDULE = {"every": "15 min", "steady": {"percent": 2.0, "over": "10 s", "wait": "5 min"}}
# Midsummer in Spain with a few clouds. After lunch a connector begins to fail.
SCENARIO: dict[str, Any] = {
    "seed": 1,
    "start": "2026-06-21T06:29:00Z",
    "sky": {"sun": True, "clouds": 0.15},
    "modules": {"roof-a": {"faults": [{"kind": "series_resistance", "size": 0.4, "at": 23_000}]}},
    "bench": {"schedule": SCHEDULE},
}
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
@click.option(
    "--scenario",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Your own bench in place of the demo's: a TOML file of weather, modules and faults.",
)
@click.option("--days", type=click.IntRange(1, 1000), metavar="N", help="Run for so many days.")
def demo(out: Path, scenario: Path | None, days: int | None) -> None:
    """Simulate a day on which a fault appears, and report on it."""
    from tracer.report.pages import write_report
    from tracer.sims import Scenario
    from tracer.storage.scenario_file import read_scenario
    from tracer.storage.toml_file import validate

    chosen = validate(Scenario, read_scenario(scenario) if scenario else SCENARIO, scenario or "")
    database = out / "bench.db"
    _refuse_to_clobber(out)
    bench = scenario or "a 200 W module, an electronic load, a pyranometer and a thermocouple"
    note(f"Simulating {count(days, 'day') if days else 'a day'}: {bench}.")
    sweeps = _run(out, chosen, scenario, 24 * (days or 1) if days or scenario else HOURS)
    print_verdicts(write_report(database, out / "report.html", read_runs))
    note(
        f"The {sweeps:,} sweeps are in {database}. Browse with: tracer serve {quote(str(database))}"
    )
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


def _check_bench(bench: Path, scenario: Path | None) -> None:
    from tracer.bench.config.bench_file import read_bench

    try:
        modules = read_bench(bench).modules
    except InputError as error:
        raise InputError(f"{scenario}: in the bench file made from it, {error}") from None
    for name in (name for name, module in modules.items() if not module.irradiance):
        note(f"Warning: {name} names no irradiance sensor, so has no expected power.")


def _run(folder: Path, scenario: "Scenario", file: Path | None, hours: float) -> int:
    """Run the schedule into a new database, which replaces `bench.db` once it is whole."""
    from tracer.bench.rig import Rig
    from tracer.run.runner import Runner
    from tracer.sims import SimulatedBench
    from tracer.storage.atomic import replacing

    try:
        sim = SimulatedBench(scenario)
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    folder.mkdir(parents=True, exist_ok=True)
    with sim, replacing(folder / "bench.db") as database:
        bench = sim.write_bench(folder / "bench.toml", {"database": database})
        try:
            _check_bench(bench, file)
            with Rig.open(bench, clock=sim.clock, visa=sim.visa) as rig, progress("Sweeps") as step:
                runner = Runner(rig, lambda _: step(1), longest_nap=900)
                for failure in runner.run(until=sim.clock.time() + hours * 3600):
                    note(f"Warning: {failure}")
                sweeps = rig.archive.database.last_id()
                rig.archive.database.journal.set_state(SWEEP_COUNT, sweeps)
        finally:
            sim.write_bench(bench, {"database": "bench.db"})
        for suffix in ("-wal", "-shm"):  # the old database's, which would corrupt the new one
            (folder / f"bench.db{suffix}").unlink(missing_ok=True)
    return sweeps
