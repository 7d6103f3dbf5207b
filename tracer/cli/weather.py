"""`--weather`, and the options for reading a logger's table."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from tracer.cli.curve_input import pairs
from tracer.cli.options import option
from tracer.cli.output import note, refuse_input
from tracer.cli.time_options import given_zone

_HEADING = "Reading a weather logger's table"
_PAIRS = {"multiple": True, "callback": pairs}
_OPTIONS: dict[str, dict[str, Any]] = {
    "columns": {
        "metavar": "QUANTITY=COLUMN,...",
        "help": "Its columns, as in irradiance=POA_Avg,module_temperature=5.",
        **_PAIRS,
    },
    "units": {
        "metavar": "QUANTITY=UNIT,...",
        "help": "Its units, as in irradiance=kW/m2.",
        **_PAIRS,
    },
    "timezone": {"metavar": "ZONE", "help": "Its clock's zone. By default --timezone, else UTC."},
    "stamp": {
        "type": click.Choice(["sample", "start", "middle", "end"]),
        "help": "Whether its rows are samples, or averages stamped at this part of the interval.",
    },
    "date_order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "The order of its dates."},
    "decimal": {"type": click.Choice([".", ","]), "help": "Its decimal mark."},
    "encoding": {"metavar": "NAME", "help": "Its text encoding."},
}


def weather_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hand the command `weather`. It goes below `curve_input`, whose options it looks at."""

    @functools.wraps(command)
    def gather(*arguments: Any, weather: tuple[Path, ...], **options: Any) -> Any:
        given = {name: value for name in _OPTIONS if (value := options.pop(f"weather_{name}"))}
        if not weather:
            if given:
                raise click.UsageError("The --weather-... options need --weather FILE.")
            return command(*arguments, weather=None, **options)
        from tracer.storage.weather import WeatherOptions, read_weather
        from tracer.storage.weather.columns import NONE

        if out := options.get("stc_out"):
            refuse_input(out, weather)
        given.setdefault("timezone", given_zone())
        # A value that is given for every curve outranks the logger's.
        for name, quantity in (
            ("irradiance", "irradiance"),
            ("temperature", "module_temperature"),
        ):
            if options.get(name) is not None:
                given["columns"] = given.get("columns", {}) | {quantity: NONE}
        table = read_weather(weather, WeatherOptions(**given), note)
        return command(*arguments, weather=table, **options)

    for name, settings in reversed(_OPTIONS.items()):
        option(_HEADING, f"--weather-{name.replace('_', '-')}", **settings)(gather)
    return option(
        _HEADING,
        "--weather",
        multiple=True,
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A logger's CSV or TOA5 table of conditions, joined by time. Repeatable.",
    )(gather)
