"""`tracer report` and `tracer serve`: the database as a page, in a file or live."""

from pathlib import Path

import click

from tracer.cli.data import database_argument, period_options
from tracer.cli.output import clean, note
from tracer.errors import InputError

_timezone_option = click.option(
    "--timezone",
    metavar="ZONE",
    help="Show times in this zone, such as Europe/Madrid. By default the site's, else UTC.",
)


@click.command(short_help="Write a report as one HTML file.")
@database_argument
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="FILE.html")
@click.option("--module", "names", multiple=True, metavar="NAME", help="Only this one. Repeatable.")
@period_options
@_timezone_option
def report(
    database: Path,
    out: Path,
    names: tuple[str, ...],
    since: str | None,
    until: str | None,
    timezone: str | None,
) -> None:
    """Write a verdict on each module, with its evidence, as one file that opens offline."""
    from tracer.report.document import write_report
    from tracer.storage.database import Database
    from tracer.storage.selection import select

    selection = select(names, since, until)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is a web page. End the name with .html.")
    with Database.open(database) as db:
        db.require_modules(names)
        for module, verdict in write_report(db, out, selection, timezone).items():
            click.echo(clean(f"{module}: {verdict.headline}"))
    note(f"The report is {out}.")


@click.command(short_help="Serve a live, read-only dashboard.")
@database_argument
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", default=8050, show_default=True, type=click.IntRange(0, 65535), help="0: any free."
)
@_timezone_option
def serve(database: Path, host: str, port: int, timezone: str | None) -> None:
    """Serve the report's views live, with a sweep browser, CSV, a JSON API and metrics."""
    from tracer.report.dashboard.server import listening

    with listening(database, host, port, timezone) as server:
        if not server.loopback:
            note(f"Warning: anyone who can reach {host} can read the data: there is no password.")
        click.echo(f"Serving {server.url}")
        server.run()
