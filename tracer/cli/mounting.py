"""The options that say where a module stands and what measures its light."""

import functools
from collections.abc import Callable
from typing import Any

import click

from tracer.cli.options import option
from tracer.cli.output import Number
from tracer.physics.mounting import RANGES, SENSORS, Mounting

_ANGLES = {
    "latitude": "The site's latitude, north positive.",
    "longitude": "The site's longitude, east positive.",
    "tilt": "The module's tilt from horizontal.",
    "azimuth": "The way it faces, clockwise from north: 180 is south.",
}
HEADING = "Site and mounting"
ANGLE_OPTIONS = [
    option(HEADING, f"--{name}", type=Number(*RANGES[name]), metavar="DEG", help=text)
    for name, text in _ANGLES.items()
]
_OPTIONS = [
    *ANGLE_OPTIONS,
    option(
        HEADING,
        "--sensor",
        type=click.Choice(SENSORS),
        help="What measures the light. With the four above, a pyranometer's reading is corrected "
        "for angle and spectrum; a matched reference cell needs no correction.",
    ),
    option(HEADING, "--no-spectrum", is_flag=True, help="Correct a pyranometer for angle alone."),
]


def mounting_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hand the command `mounting`, which is None if none of the options is given."""

    @functools.wraps(command)
    def gather(*arguments: Any, **options: Any) -> Any:
        given = {name: options.pop(name) for name in (*_ANGLES, "sensor")}
        mounting = Mounting(**given, spectrum=not options.pop("no_spectrum"))
        return command(*arguments, mounting=mounting.checked(), **options)

    for decorate in reversed(_OPTIONS):
        decorate(gather)
    return gather
