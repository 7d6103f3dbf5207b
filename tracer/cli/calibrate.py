"""`tracer calibrate` and `tracer rank`: set models against a module's measured curves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.curve_input import curve_input, reading
from tracer.cli.data import terminal
from tracer.cli.model import check_out, save
from tracer.cli.mounting import mounting_options
from tracer.cli.options import Command
from tracer.cli.output import json_option, note, note_warnings
from tracer.cli.time_options import period_options, times_in_utc
from tracer.cli.weather import weather_options
from tracer.errors import InputError
from tracer.quantities import KEY_POINTS

if TYPE_CHECKING:
    from tracer.analysis.sweep import Sweep
    from tracer.analysis.weather.join import Weather
    from tracer.history.select import Eligible, SweepSample
    from tracer.physics.model import ModuleModel
    from tracer.physics.mounting import Mounting
    from tracer.storage.curves import ReadOptions


def _source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    name = click.option("--name", help="The module's name, where the sweeps are of several.")
    for decorate in (json_option, curve_input, times_in_utc, period_options, name):
        command = decorate(command)
    return command


@click.command(cls=Command, short_help="Fit a module's own model to its sweeps.")
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The module file to write: .toml, or .PAN for PVsyst.",
)
@_source_options
@weather_options
@mounting_options
def calibrate(
    files: tuple[Path, ...],
    module: Path | None,
    out: Path,
    as_json: bool,
    mounting: "Mounting | None",
    **which: Any,
) -> None:
    """Fit the STC parameters and coefficients of a module to its own sweeps.

    FILES are curve files with --model, or one database. The file written serves as a module file.
    """
    from tracer.analysis.observations import MOST_SWEEPS
    from tracer.analysis.selection import is_smooth
    from tracer.api import analysis
    from tracer.cli import calibration_text as text

    model, inputs = model_for(files, module, which), (module, *files) if module else files
    check_out(out, inputs)
    sample = read_sample(files, MOST_SWEEPS, is_smooth, model, **which)
    with about(files):
        result = analysis.calibrate(sample.sweeps, model, mounting=mounting)
    save(result, out, inputs)
    text.show_calibration(replace(result, total=sample.total), as_json)


@click.command(cls=Command, short_help="Rank methods and laws on measured curves.")
@click.option(
    "--by",
    type=click.Choice(["rmse", *KEY_POINTS]),
    default="rmse",
    help="The error to sort by. By default the curve's RMSE.",
)
@_source_options
def rank(
    files: tuple[Path, ...], module: Path | None, by: str, as_json: bool, **which: Any
) -> None:
    """Rank every method for a module, under every translation law, by its errors.

    FILES are curve files with --model, or one database.
    """
    from tracer.analysis.selection import is_smooth
    from tracer.api import analysis
    from tracer.cli import calibration_text as text
    from tracer.storage.modules.module_file import read_module
    from tracer.storage.modules.source import ModuleSource

    if module:
        source = note_warnings(read_module(module))
    else:
        source = ModuleSource.of(model_for(files, None, which), str(files[0]))
    sweeps = read_sample(files, analysis.MOST_TO_RANK, is_smooth, None, **which).sweeps
    models = analysis.every_model(source, sweeps, terminal())
    with about(files):
        ranking = analysis.ranked(sweeps, models, by)
    text.show_ranking(ranking, as_json)


def model_for(files: tuple[Path, ...], module: Path | None, which: dict[str, Any]) -> "ModuleModel":
    """That of the module file, or with none the one that the database holds for the sweeps."""
    from tracer.history.select import stored_model
    from tracer.storage.db.selection import select
    from tracer.storage.modules.module_file import load_module

    if module:
        return note_warnings(load_module(module))
    model = stored_model(files, select(which["name"] or (), which["since"], which["until"]))
    note(f"Using the model in {files[0]}: {model.name}.")
    return model


def read_sample(
    files: tuple[Path, ...],
    most: int,
    eligible: "Eligible",
    model: "ModuleModel | None",
    *,
    name: str | None,
    since: str | None,
    until: str | None,
    irradiance: float | None,
    temperature: float | None,
    read_options: "ReadOptions",
    weather: "Weather | None" = None,
) -> "SweepSample":
    from tracer.api.curves import under
    from tracer.api.weather import joined
    from tracer.history.select import sample_paths
    from tracer.storage.db.selection import select

    with reading(files, read_options) as read:

        def stated(path: Path) -> Iterator["Sweep"]:
            return (under(sweep, irradiance, temperature) for sweep in read(path))

        join = partial(joined, weather=weather, feedback=terminal()) if weather else None
        selection = select(name or (), since, until)
        sample = sample_paths(files, selection, stated, most, eligible, model, join)
    if len(sample.sweeps) < sample.total:
        note(f"Using an even sample: {len(sample.sweeps):,} of the {sample.total:,} sweeps.")
    return replace(sample, sweeps=[under(s, irradiance, temperature) for s in sample.sweeps])


@contextmanager
def about(files: tuple[Path, ...]) -> Iterator[None]:
    """Name the files in the errors of analysis, which knows of none."""
    from tracer.history.select import place_of

    try:
        yield
    except InputError as error:
        raise InputError(f"{place_of(files)}: {error}") from None
