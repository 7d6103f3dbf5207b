"""The options that take a time, and what becomes of a time that states no zone."""

import functools
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any

import click

from tracer.cli.output import note
from tracer.errors import TracerError
from tracer.quantities import local
from tracer.times import ASSUMED_UTC, as_time, parse_zone, zoned

_TIMES = ("since", "until", "at", "to", "baseline")


def period_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hand the command `since` and `until`. It needs `zone_option` or `times_in_utc` too."""
    since = "From this date or time, as 2026-06-21 or 2026-06-21T12:00+02:00; UTC by default."
    command = click.option("--until", metavar="TIME", help="Before this date or time.")(command)
    return click.option("--since", metavar="TIME", help=since)(command)


def zone_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--timezone`, in which the command's times are then read. See also `given_zone`."""

    @functools.wraps(command)
    def gather(*arguments: Any, timezone: str | None, **options: Any) -> Any:
        if timezone:
            zone = parse_zone(timezone)
            for name in filter(options.get, _TIMES):
                times = [_in_zone(name, text, zone) for text in _texts(options[name])]
                options[name] = times if isinstance(options[name], tuple) else times[0]
        else:
            _note_bare_times("add --timezone {zone}")
        return command(*arguments, **options)

    text = "Read and show times in this zone, as in Europe/Madrid. By default UTC is read."
    return click.option("--timezone", metavar="ZONE", help=text)(gather)


def times_in_utc(command: Callable[..., Any]) -> Callable[..., Any]:
    """For a command whose `--timezone` was released as that of its files, or of its page."""

    @functools.wraps(command)
    def gather(*arguments: Any, **options: Any) -> Any:
        _note_bare_times("write {meant}")
        return command(*arguments, **options)

    return gather


def given_zone() -> str | None:
    """The running command's `--timezone`."""
    return click.get_current_context().params.get("timezone")


def user_zone() -> tzinfo:
    """That of `--timezone`, else that of the site in the command's database, else UTC."""
    from tracer.history import History, periods

    if chosen := given_zone():
        return parse_zone(chosen)
    given = click.get_current_context().params
    path = given.get("database") or given["files"][0]
    with suppress(TracerError, OSError):  # a curve file; or the command will say what is wrong
        if path.is_file():
            with History.open(path) as db:
                return periods.zone(db, None, _texts(given.get("names") or given.get("name")))
    return UTC


def _note_bare_times(cure: str) -> None:
    given = click.get_current_context().params
    times = [(n, text, _read(n, text)) for n in _TIMES for text in _texts(given.get(n))]
    if not (bare := [each for each in times if each[2].tzinfo is ASSUMED_UTC]):
        return
    zone = user_zone()
    for name, text, time in bare:
        if local(time, zone).utcoffset():
            meant = time.replace(tzinfo=zone).isoformat(timespec="seconds")
            note(
                f"Note: --{name} {text} is read as UTC, which is {zoned(time, zone)}. "
                f"For local time, {cure.format(zone=zone, meant=meant)}."
            )


def _in_zone(name: str, text: str, zone: tzinfo) -> str:
    time = _read(name, text)
    return time.replace(tzinfo=zone).isoformat() if time.tzinfo is ASSUMED_UTC else text


def _read(name: str, text: str) -> datetime:
    time = as_time(f"--{name}", text)
    assert time is not None
    return time


def _texts(value: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()
