"""`tracer report` and `tracer serve`: the database as a page, in a file or live."""

import signal
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.data import database_argument, opened, terminal
from tracer.cli.options import names_option
from tracer.cli.output import json_option, note, print_json
from tracer.cli.time_options import period_options, times_in_utc
from tracer.quantities import printable

if TYPE_CHECKING:
    from tracer.analysis.verdict import Verdict
    from tracer.history import History
    from tracer.report.summary import Run

timezone_option = click.option(
    "--timezone",
    metavar="ZONE",
    help="Show times in this zone, such as Europe/Madrid. By default the site's, else UTC.",
)


@click.command(short_help="Write a report as one HTML file.")
@database_argument
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="The file to write, or replace. With --json it is optional.",
)
@names_option
@period_options
@times_in_utc
@timezone_option
@json_option
def report(
    database: Path,
    out: Path | None,
    names: tuple[str, ...],
    since: str | None,
    until: str | None,
    timezone: str | None,
    as_json: bool,
) -> None:
    """Write a verdict on each module, with its evidence, as one file that opens offline."""
    if out is None and not as_json:
        raise click.UsageError("Missing option '--out'. Name the page to write, or give --json.")
    db = opened(database)
    chosen: dict[str, Any] = {"since": since, "until": until, "timezone": timezone}
    chosen["module"] = names or None
    verdicts = db.report(out, **chosen) if out else {}
    if as_json:
        for module in db.verdicts(**chosen):
            print_json(module)
    else:
        print_verdicts(verdicts)
    if out:
        note(f"The report is {out}." if verdicts else f"{database} is empty, and {out} says so.")


@click.command(short_help="Serve a live, read-only dashboard.")
@database_argument
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", default=8050, show_default=True, type=click.IntRange(0, 65535), help="0: any free."
)
@click.option(
    "--allow-host",
    "names",
    multiple=True,
    metavar="NAME",
    help="Also answer to this host name, such as a proxy's. Repeatable.",
)
@timezone_option
def serve(
    database: Path, host: str, port: int, names: tuple[str, ...], timezone: str | None
) -> None:
    """Serve the report's views live, with a sweep browser, CSV, a JSON API and metrics."""
    from tracer.report.dashboard.server import Dashboard
    from tracer.report.dashboard.source import Source

    server = Dashboard(Source(database, timezone, read_runs), host, port, names)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not server.loopback:
        note("Warning: there is no password, so anyone who can reach this port can read the data.")
    note("Stop with Ctrl-C.")
    click.echo(f"Serving {server.url}")
    server.run()


def print_verdicts(verdicts: Mapping[str, "Verdict"]) -> None:
    """A line for each module; under it, where something is amiss, why and what to do."""
    from tracer.analysis.verdict import LEVELS

    for module, verdict in verdicts.items():
        click.secho(printable(f"{module}: {LEVELS[verdict.level]}. {verdict.headline}."), bold=True)
        for said in verdict.statements if verdict.level != "ok" else ():
            title = None if said is verdict.statements[0] else f"{said.headline}."
            words = printable(" ".join(filter(None, (title, said.detail, said.check))))
            click.echo(click.wrap_text(words, initial_indent="  ", subsequent_indent="  "))


def read_runs(db: "History") -> list["Run"]:
    """The state of each bench that has written to the database."""
    from tracer.api import stored

    return stored.read_runs(db, terminal())
