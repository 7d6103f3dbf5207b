"""`tracer fit`: analyse curve files, with no bench and no database."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tracer.cli.curve_input import Unreadable, curve_input, reading
from tracer.cli.mounting import mounting_options
from tracer.cli.options import Command
from tracer.cli.output import json_option, note, note_warnings, plot_option, refuse_input
from tracer.cli.weather import weather_options
from tracer.errors import InputError

if TYPE_CHECKING:
    from tracer.analysis.record import Record
    from tracer.analysis.sweep import Sweep
    from tracer.analysis.weather.join import Weather
    from tracer.physics.mounting import Mounting
    from tracer.storage.curves import ReadOptions


def _parse_fixed(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, float]:
    fixed = {}
    for pair in pairs:
        name, _equals, value = pair.partition("=")
        try:
            fixed[name.strip()] = float(value)
        except ValueError:
            raise click.BadParameter(f"{pair!r}: write it as resistance_series=0.3.") from None
    return fixed


@click.command(cls=Command, short_help="Fit and compare the curves in files.")
@curve_input
@weather_options
@click.option(
    "--cells",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Cells in series, for the ideality factor.",
)
@click.option(
    "--fix",
    "fixed",
    multiple=True,
    callback=_parse_fixed,
    metavar="NAME=VALUE",
    help="Hold a parameter, as in resistance_shunt=inf or ideality=1.2. Repeatable.",
)
@click.option(
    "--stc",
    type=click.Choice(["model", "iec60891-1", "iec60891-2", "iec60891-4"]),
    help="How to translate the curves to STC, in place of the module file's choice.",
)
@click.option(
    "--stc-out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the whole curves, translated to STC, as .csv, .jsonl or .parquet.",
)
@mounting_options
@json_option
@plot_option
def fit(
    files: tuple[Path, ...],
    module: Path | None,
    irradiance: float | None,
    temperature: float | None,
    read_options: "ReadOptions",
    weather: "Weather | None",
    cells: int | None,
    fixed: dict[str, float],
    stc: str | None,
    stc_out: Path | None,
    mounting: "Mounting | None",
    as_json: bool,
    plot: Path | None,
) -> None:
    """Fit the five parameters to every curve in FILES, and compare each with a module's model.

    A folder stands for the curve files in and below it.
    """
    from tracer.analysis.pipeline import AnalysisOptions, series_of
    from tracer.api.analysis import analysed
    from tracer.api.curves import under
    from tracer.api.feedback import Feedback
    from tracer.api.weather import joined
    from tracer.cli.record_text import print_records
    from tracer.storage.modules.module_file import load_module

    model = note_warnings(load_module(module)) if module else None
    if stc_out:
        _check_stc_out(stc_out, files, module)
    unreadable = Unreadable(len(files))
    drawn = _EvenSample()

    def sweeps() -> Iterator["Sweep"]:
        with reading(files, read_options) as read:
            for path in files:
                try:
                    yield from (under(sweep, irradiance, temperature) for sweep in read(path))
                except InputError as error:
                    unreadable.add(error)

    series = series_of(joined(sweeps(), weather, Feedback(note)))
    records = analysed(series, model, mounting, AnalysisOptions(cells, fixed or None, stc))
    kept = list(records) if stc_out else []
    print_records(map(drawn.see, kept or records), as_json)
    if stc_out:
        _write_at_stc(stc_out, kept)
    if plot and drawn.pairs:
        from tracer.report.charts.plots import save_sweep_plot

        save_sweep_plot(plot, drawn.pairs)
        if drawn.seen > len(drawn.pairs):
            note(f"{plot} shows {len(drawn.pairs)} of the {drawn.seen:,} curves, evenly spaced.")
    unreadable.finish()


def _check_stc_out(out: Path, inputs: tuple[Path, ...], module: Path | None) -> None:
    from tracer.history.export import format_of

    if not module:
        raise InputError("--stc-out: translation needs the module's coefficients. Add --model.")
    format_of(out)
    refuse_input(out, inputs)


def _write_at_stc(out: Path, records: list["Record"]) -> None:
    from tracer.history.export import TABLES, stc_rows, write

    curves = (rows for record in records if (rows := list(stc_rows(record.curve, record))))
    written = 0

    def labelled() -> Iterator[tuple[object, ...]]:
        nonlocal written
        for rows in curves:
            written += 1
            yield from ((str(name), *rest) for name, *rest in rows)

    write(out, TABLES["stc"].columns | {"sweep": str}, labelled())
    cause = " The others lack conditions or key points." if written < len(records) else ""
    note(f"{out}: {written:,} of {len(records):,} curves, at STC.{cause}")


class _EvenSample:
    """As many curves as one plot can show, spread over a stream of any length."""

    MOST = 10

    def __init__(self) -> None:
        self.pairs: list[tuple[Sweep, Record]] = []
        self.seen = 0
        self._stride = 1

    def see(self, record: "Record") -> "Record":
        if self.seen % self._stride == 0:
            self.pairs.append((record.curve, record))
        if len(self.pairs) > self.MOST:
            self.pairs, self._stride = self.pairs[::2], 2 * self._stride
        self.seen += 1
        return record
