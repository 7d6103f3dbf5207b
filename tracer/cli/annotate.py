"""Commands that say something of stored sweeps: `exclude`, `note` and `shift`."""

import re
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from tracer.cli.data import database_argument, opened
from tracer.cli.output import json_option, note, print_json, print_table
from tracer.cli.time_options import period_options, user_zone, zone_option
from tracer.errors import InputError
from tracer.quantities import count, printable
from tracer.times import iso

_SECONDS = {"d": 86_400, "day": 86_400, "days": 86_400, "h": 3600, "min": 60, "s": 1}
_AMOUNT = r"(\d{1,10}(?:\.\d{1,6})?) *(days?|d|h|min|s) *"


def _sweep_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hand the command `numbers`, `names`, `since` and `until`."""
    named = click.option("--name", "names", multiple=True, help="This module. Repeatable.")
    numbered = click.option(
        "--sweep",
        "numbers",
        multiple=True,
        type=click.IntRange(1, 2**62),
        metavar="N",
        help="This sweep. Repeatable.",
    )
    return numbered(named(period_options(zone_option(command))))


def _choice(options: dict[str, Any]) -> dict[str, Any]:
    """The options of `_sweep_options`, as the arguments of `DatabaseFile`."""
    period = {"since": options["since"], "until": options["until"]}
    return {"sweeps": options["numbers"] or None, "module": options["names"] or None, **period}


def _say(database: Path, changed: int, done: str) -> None:
    click.echo(printable(f"{database}: {count(changed)} {done}"))


@click.command(short_help="Leave sweeps out of verdicts, trends and calibration.")
@database_argument
@_sweep_options
@click.option("--why", metavar="TEXT", help="The reason, which is kept.")
@click.option("--undo", is_flag=True, help="Count the chosen sweeps again; with no choice, all.")
@click.option("--list", "show", is_flag=True, help="Show the excluded sweeps, and why.")
def exclude(database: Path, why: str | None, undo: bool, show: bool, **chosen: Any) -> None:
    """Leave out the sweeps that meet every option given. Their raw data stays."""
    db, choice = opened(database), _choice(chosen)
    if show:
        print_table(("Sweep", "Why"), db.exclusions(**choice).items())
    elif undo:
        _say(database, db.include(**choice), "no longer excluded")
    else:
        _say(database, db.exclude(why=why or "", **choice), "excluded")


def _duration(_: click.Context, __: click.Parameter, text: str | None) -> timedelta | None:
    if text is None:
        return None
    if match := re.fullmatch(rf" *([-+−]?) *((?:{_AMOUNT})+)", text.lower()[:100]):
        seconds = sum(float(n) * _SECONDS[unit] for n, unit in re.findall(_AMOUNT, match[2]))
        if seconds < 1e12:
            return timedelta(seconds=seconds if match[1] in "+" else -seconds)
    raise click.BadParameter('write it with d, h, min and s, as in "-365 d" or "1 h 30 min".')


@click.command(short_help="Correct the times of sweeps taken under a wrong clock.")
@database_argument
@_sweep_options
@click.option("--impossible", is_flag=True, help="The sweeps flagged impossible_time.")
@click.option("--by", callback=_duration, metavar="SPAN", help='Add this, as in "-365 d".')
@click.option("--to", metavar="TIME", help="Move the first here, and the others along with it.")
@click.option("--undo", is_flag=True, help="Give the chosen sweeps their stored times again.")
def shift(
    database: Path,
    impossible: bool,
    by: timedelta | None,
    to: str | None,
    undo: bool,
    **chosen: Any,
) -> None:
    """Move the sweeps that meet every option given. Their stored times stay, for --undo."""
    if (by is not None) + (to is not None) + undo != 1:
        raise InputError("Give one of --by, --to and --undo.")
    db, choice = opened(database), _choice(chosen)
    if undo:
        _say(database, db.unshift(impossible=impossible, **choice), "put back")
        return
    moved = db.shift(by=by, to=to, impossible=impossible, **choice)
    zone = user_zone()
    first, last = (iso(end, zone) for end in (moved.first, moved.last))
    _say(database, moved.sweeps, f"shifted, now from {first} to {last}")


@click.command("note", short_help="Keep a dated note, such as of a cleaning, or list them.")
@database_argument
@click.argument("text", required=False)
@click.option("--name", help="The module that it is about. By default the whole bench.")
@click.option("--at", metavar="TIME", help="When, as 2026-06-21T12:00+02:00. By default now.")
@zone_option
@click.option("--undo", is_flag=True, help="Remove the notes with this TEXT, name and time.")
@json_option
def note_(
    database: Path, text: str | None, name: str | None, at: str | None, undo: bool, as_json: bool
) -> None:
    """Keep TEXT as a note, which the report marks. With no TEXT, list the notes."""
    db = opened(database)
    if undo:
        notes = db.remove_note(text or "", module=name, at=at)
        note(f"{database}: {count(len(notes), 'note')} removed")
    elif text is not None or at:
        notes = [db.note(text or "", module=name, at=at)]
    else:
        notes = db.notes(module=name or None)
    if as_json:
        for each in notes:
            print_json(each)
    else:
        zone = user_zone()
        rows = [(iso(n.time, zone), n.module or "-", n.text) for n in notes]
        print_table(("Time", "Module", "Note"), rows)
