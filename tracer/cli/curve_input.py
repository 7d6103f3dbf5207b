"""The curve files of `fit` and `import`, and the conditions given for them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.curve_options import curve_options
from tracer.cli.output import Number, note, progress
from tracer.errors import InputError

if TYPE_CHECKING:
    from tracer.analysis.sweep import Sweep
    from tracer.storage.curves import ReadOptions


def curve_input(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hand the command `files`, `module`, `irradiance`, `temperature` and `read_options`."""
    for decorate in (
        curve_options,
        click.option(
            "--temperature",
            type=Number(-70, 130),
            metavar="T",
            help="Cell temperature in °C, in place of any in the files.",
        ),
        click.option(
            "--irradiance",
            type=Number(0, 2500),
            metavar="G",
            help="Irradiance in W/m², in place of any in the files.",
        ),
        click.option(
            "--module",
            type=click.Path(path_type=Path),
            metavar="M",
            help="A module file to compare the curves with.",
        ),
        click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path)),
    ):
        command = decorate(command)
    return command


def under(sweep: "Sweep", irradiance: float | None, temperature: float | None) -> "Sweep":
    """The sweep under the conditions that were given."""
    if irradiance is not None:
        sweep = replace(sweep, irradiance=irradiance)
    if temperature is not None:
        sweep = replace(sweep, cell_temperature=temperature)
    return sweep


@contextmanager
def reading(
    files: Sequence[Path], options: "ReadOptions"
) -> Iterator[Callable[[Path], Iterator["Sweep"]]]:
    """A reader for each of `files` in turn, which shows the progress through all of them."""
    from tracer.storage.curves import read_curves

    started = shown = 0

    def show(fraction: float) -> None:
        nonlocal shown
        percent = int(100 * (started - 1 + fraction) / len(files))
        advance(percent - shown)
        shown = percent

    def read(path: Path) -> Iterator["Sweep"]:
        nonlocal started
        started += 1
        return read_curves(path, options, progress=show, notify=note)

    with progress("Percent done", 100) as advance:
        yield read


class Unreadable:
    """Files that could not be read. Each is reported, and the others carry on."""

    def __init__(self, total: int) -> None:
        self._total, self._count = total, 0

    def add(self, error: InputError) -> None:
        if self._total == 1:
            raise error
        note(f"Error: {error}")
        self._count += 1

    def finish(self) -> None:
        """Fail if there were any."""
        if self._count:
            raise InputError(f"{self._count} of {self._total} files could not be read; see above.")
