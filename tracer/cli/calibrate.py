"""`tracer calibrate` and `tracer rank`: set models against a module's measured curves."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.curve_options import curve_options
from tracer.cli.data import period_options
from tracer.cli.output import KEY_POINT_LABELS, clean, json_option, note, note_warnings, print_json
from tracer.errors import InputError

if TYPE_CHECKING:
    from tracer.physics.model import ModuleModel
    from tracer.storage.curves import ReadOptions
    from tracer.storage.module_source import ModuleSource
    from tracer.storage.sample import SweepSample

_PATH = click.Path(path_type=Path)
_HEADING = "Written by `tracer calibrate`"
_MOST_TO_CALIBRATE = 5000
_MOST_TO_RANK = 500


def _source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for decorate in (
        json_option,
        curve_options,
        period_options,
        click.option("--name", help="The module's name in SOURCE, if that holds several."),
        click.option("--module", required=True, type=_PATH, metavar="M", help="Its module file."),
        click.argument("source", type=_PATH),
    ):
        command = decorate(command)
    return command


@click.command(short_help="Fit a module's own model to its sweeps.")
@click.option("--out", required=True, type=_PATH, metavar="M2", help="The module file to write.")
@_source_options
def calibrate(source: Path, module: Path, out: Path, as_json: bool, **which: Any) -> None:
    """Fit the module's own STC parameters and coefficients to a curve file or database.

    The new module file M2 serves wherever M does.
    """
    from tracer.analysis import calibrate as analysis
    from tracer.analysis.pipeline import analyse, batches
    from tracer.cli import calibration_text as text
    from tracer.storage.module_file import load_module, save_module

    model = note_warnings(load_module(module))
    _check_output(out, module, source)
    sample = _read(source, _MOST_TO_CALIBRATE, **which)
    records = [record for batch in batches(sample.sweeps) for record in analyse(batch, model)]
    with _about(source):
        result = analysis.calibrate(records, model)
    comment = [f"{_HEADING} from {clean(source.name)}.", *text.summary(result), *result.notes]
    save_module(result.model, out, "\n".join(comment))
    if as_json:
        print_json(text.as_json(result, sample.total))
    else:
        text.show(result)
    for remark in result.notes:
        note(f"Warning: {remark}")
    note(f"Wrote {out}. Use it wherever {module} was used.")


@click.command(short_help="Rank methods and laws on measured curves.")
@_source_options
@click.option(
    "--by",
    type=click.Choice(["rmse", *KEY_POINT_LABELS]),
    default="rmse",
    help="The error to sort by. By default the curve's RMSE.",
)
def rank(source: Path, module: Path, by: str, as_json: bool, **which: Any) -> None:
    """Rank every method, under every translation law, on a curve file or database."""
    from tracer.analysis.rank import score_models
    from tracer.cli import calibration_text as text
    from tracer.storage.module_file import read_module
    from tracer.storage.slopes import with_slopes_of

    described = read_module(module)
    for warning in described.warnings:
        note(f"Warning: {warning}")
    sample = _read(source, _MOST_TO_RANK, **which)
    if described.datasheet.r_s0 is None or described.datasheet.r_sh0 is None:
        described = with_slopes_of(described, sample.sweeps, source)
        note("five-point takes its slopes from the sweep nearest to STC.")
    models = list(_every_model(described))
    with _about(source):
        ranking = score_models(sample.sweeps, models)
    error = attrgetter(by if by == "rmse" else f"rms_percent.{by}")
    scores = sorted(ranking.scores, key=lambda s: math.inf if math.isnan(error(s)) else error(s))
    text.show_ranking(replace(ranking, scores=tuple(scores)), as_json)


def _read(
    source: Path,
    most: int,
    name: str | None,
    since: str | None,
    until: str | None,
    read_options: "ReadOptions",
) -> "SweepSample":
    from tracer.storage.sample import sample_sweeps
    from tracer.storage.selection import select

    sample = sample_sweeps(source, select(name or (), since, until), most, read_options, note)
    if len(sample.sweeps) < sample.total:
        note(f"{source}: using an even sample, {len(sample.sweeps):,} of {sample.total:,} sweeps.")
    return sample


@contextmanager
def _about(source: Path) -> Iterator[None]:
    """Name the source in the errors of analysis, which knows of no files."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _check_output(out: Path, module: Path, source: Path) -> None:
    """Only an earlier calibration, or an empty file, may be replaced."""
    if not out.parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}. Create it first.")
    if not out.exists():
        return
    if any(path.exists() and out.samefile(path) for path in (module, source)):
        raise InputError(f"{out}: that is one of the inputs. Choose another name for --out.")
    if out.is_file():
        with out.open("rb") as file:
            if (start := file.read(100)) == b"" or start.startswith(f"# {_HEADING}".encode()):
                return
    raise InputError(f"{out}: it exists, and is not an earlier calibration. Choose another name.")


def _every_model(described: "ModuleSource") -> Iterator["ModuleModel"]:
    from tracer.physics.datasheet import NoSolution
    from tracer.physics.model import TRANSLATIONS, Choices

    for method in described.methods:
        try:
            yield from [described.model(Choices(method, law)) for law in TRANSLATIONS]
        except NoSolution as error:
            note(f"{error} It is not ranked.")
