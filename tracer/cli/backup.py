"""Commands on whole databases: `backup`, `merge` and `salvage`."""

from pathlib import Path

import click

from tracer.cli.data import database_argument, opened
from tracer.quantities import printable

_PATH = click.Path(path_type=Path)
_new_file = click.option(
    "--out", required=True, type=_PATH, metavar="FILE", help="A file that is not there."
)


@click.command(short_help="Copy the database, even during a run.")
@database_argument
@_new_file
def backup(database: Path, out: Path) -> None:
    """Write a checked copy of the database to one new file. It works while a run is writing."""
    opened(database).backup(out)
    click.echo(printable(f"{out}: {out.stat().st_size / 1e6:,.1f} MB"))


def _renamings(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    found = dict(pair.partition("=")[::2] for pair in pairs)
    if not all(map(str.strip, [*found, *found.values()])):
        raise click.BadParameter("write it as roof-a=east-roof-a.")
    return found


@click.command(short_help="Join databases, losing nothing.")
@click.argument("sources", nargs=-1, required=True, type=_PATH, metavar="SOURCE...")
@click.option("--db", "database", required=True, type=_PATH, metavar="DB", help="Made if need be.")
@click.option(
    "--rename",
    "renamed",
    multiple=True,
    callback=_renamings,
    metavar="OLD=NEW",
    help="Store a module under another name. Repeatable.",
)
def merge(sources: tuple[Path, ...], database: Path, renamed: dict[str, str]) -> None:
    """Add all that the SOURCE databases hold to DB. A sweep that is there is not added again."""
    for path, merged in zip(sources, opened(database).merge(sources, rename=renamed), strict=True):
        click.echo(printable(f"{path}: {merged.added:,} added, {merged.known:,} already stored"))


@click.command(short_help="Rescue what a damaged database still holds.")
@database_argument
@_new_file
@click.option("--backup", "spare", type=_PATH, metavar="FILE", help="Take what is lost from this.")
def salvage(database: Path, out: Path, spare: Path | None) -> None:
    """Write every sweep that can still be read in DB to a new database. DB is left as it is."""
    click.echo(printable(f"{out}: {opened(database).salvage(out, backup=spare)}"))
