"""Commands on the database: `import`, `refit` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.curve_input import Unreadable, curve_input, reading
from tracer.cli.mounting import mounting_options
from tracer.cli.options import Command, model_option, names_option
from tracer.cli.output import Number, note, progress
from tracer.cli.time_options import period_options, zone_option
from tracer.cli.weather import weather_options
from tracer.errors import InputError
from tracer.quantities import printable

if TYPE_CHECKING:
    from tracer.analysis.weather.join import Weather
    from tracer.api.database import DatabaseFile
    from tracer.api.feedback import Feedback
    from tracer.physics.mounting import Mounting
    from tracer.storage.curves import ReadOptions

_PATH = click.Path(path_type=Path)
_KELVIN = Number(-100, 100)
database_argument = click.argument("database", metavar="DB", type=_PATH)


def terminal() -> "Feedback":
    """Remarks and progress on stderr."""
    from tracer.api.feedback import Feedback

    return Feedback(note, progress)


def opened(database: Path) -> "DatabaseFile":
    """The database as a script would have it, but speaking on the terminal."""
    from tracer.api.database import reporting_to

    return reporting_to(terminal(), database)


@click.command("import", cls=Command, short_help="Store curve files in a database.")
@click.option("--db", "database", required=True, type=_PATH, metavar="DB", help="Made if need be.")
@click.option(
    "--name",
    help="The module's name in the database. By default the curve file's, else the module file's.",
)
@curve_input
@weather_options
@mounting_options
def import_(
    files: tuple[Path, ...],
    database: Path,
    name: str | None,
    module: Path | None,
    irradiance: float | None,
    temperature: float | None,
    read_options: "ReadOptions",
    weather: "Weather | None",
    mounting: "Mounting | None",
) -> None:
    """Store and analyse the curves in FILES. A curve that is already stored is left as it is."""
    from tracer.api.curves import under
    from tracer.api.stored import importing

    unreadable = Unreadable(len(files))
    overridden = {
        "module. `tracer refit` changes its model": module or name,
        "irradiance and temperature": irradiance is not None or temperature is not None,
        "mounting. `tracer refit` changes it": mounting,
    }
    kept = [what for what, given in overridden.items() if given]

    with (
        importing(database, module, name, mounting, terminal(), weather) as store,
        reading(files, read_options) as curves,
    ):
        for path in files:
            try:
                added, known = store(curves(path), lambda s: under(s, irradiance, temperature))
            except InputError as error:
                unreadable.add(error)
                continue
            click.echo(printable(f"{path}: {added:,} added, {known:,} already stored"))
            for what in kept if known else ():
                note(f"Curves already stored keep their {what}.")
    unreadable.finish()


@click.command(cls=Command, short_help="Recompute results from the raw sweeps.")
@database_argument
@model_option("A module file for these sweeps.")
@click.option("--name", "names", multiple=True, help="Only the module of this name. Repeatable.")
@period_options
@zone_option
@click.option(
    "--irradiance-gain",
    type=Number(0.01, 100),
    metavar="FACTOR",
    help="Multiply the stored irradiance by this. It is remembered; 1 undoes it.",
)
@click.option(
    "--temperature-offset",
    type=_KELVIN,
    metavar="K",
    help="Add this to every stored temperature. It is remembered; 0 undoes it.",
)
@click.option(
    "--module-temperature-offset", type=_KELVIN, metavar="K", help="To the module's alone."
)
@click.option("--air-temperature-offset", type=_KELVIN, metavar="K", help="To the air's alone.")
@weather_options
@click.option("--no-weather", is_flag=True, help="Forget the readings that --weather gave.")
@mounting_options
def refit(database: Path, module: Path | None, names: tuple[str, ...], **options: Any) -> None:
    """Recompute results, reading each module's file again. Raw sweeps are left alone.

    Each period keeps its own model. With --model the selected sweeps get that one, and without
    --until so do the sweeps to come. A mounting and a logger's readings are remembered.
    """
    if options.pop("no_weather"):
        if options["weather"]:
            raise click.UsageError("Give --weather or --no-weather, not both.")
        options["weather"] = False
    total = opened(database).refit(module, module=names or None, **options)
    click.echo(printable(f"{database}: {total:,} sweeps refitted"))


@click.command(short_help="Write points or results as CSV, JSON Lines or Parquet.")
@database_argument
@click.option("--out", required=True, type=_PATH, metavar="FILE", help=".csv, .jsonl or .parquet")
@click.option(
    "--table",
    type=click.Choice(["points", "records", "slots", "log", "stc"]),
    help="What to write; stc is whole curves at STC. By default points to .csv, else records.",
)
@names_option
@period_options
@zone_option
@click.option("--good", is_flag=True, help="Only sweeps that were fitted and carry no doubt.")
def export(
    database: Path,
    out: Path,
    table: str | None,
    names: tuple[str, ...],
    since: str | None,
    until: str | None,
    good: bool,
) -> None:
    """Write the database's contents to a file. It works while a run is writing."""
    db = opened(database)
    rows = db.export(out, table=table, module=names or None, since=since, until=until, good=good)
    click.echo(printable(f"{out}: {rows:,} rows"))
