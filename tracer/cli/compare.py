"""`tracer compare`: modules against a control."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.data import database_argument
from tracer.cli.output import Number, json_option, note, print_json, print_table, terminal_width
from tracer.cli.time_options import given_zone, period_options, zone_option
from tracer.quantities import KEY_POINTS, count, fixed, printable

if TYPE_CHECKING:
    from tracer.analysis.comparison import Comparison


@click.command(short_help="Compare with a control: yield, soiling, degradation.")
@database_argument
@click.option("--control", metavar="NAME", help="By default each module's, from the bench file.")
@click.option("--name", "names", multiple=True, help="Only this module. Repeatable.")
@click.option(
    "--baseline",
    nargs=2,
    metavar="SINCE UNTIL",
    help="When both were clean. The daily ratios are 1 over it.  [default: the first week]",
)
@period_options
@click.option(
    "--power-uncertainty",
    type=Number(0, 50),
    metavar="PERCENT",
    help="Of the power in each module file, at 95 %.  [default: 3]",
)
@zone_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the page as .html, or the daily table as .csv, .jsonl or .parquet.",
)
@json_option
def compare(database: Path, names: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Compare each module with a control beside it. It needs no irradiance sensor."""
    from tracer.api import comparing

    options["timezone"] = given_zone()
    given = {name: value for name, value in options.items() if value is not None}
    for each in comparing.compare(database, module=names or None, **given):
        if as_json:
            print_json(each.to_dict())
        else:
            _print(each)
    if options["out"]:
        note(f"Wrote {options['out']}.")


def _print(found: "Comparison") -> None:
    pairs = f"{count(found.pairs, 'pair')} of sweeps"
    click.secho(printable(f"{found.module} against {found.control}: {pairs}"), bold=True)
    for line in (*_gain(found), *_soiling(found), *_degradation(found), *found.remarks):
        click.echo(click.wrap_text(printable(line), int(min(98, terminal_width())), "  ", "    "))
    if gain := found.gain:
        for heading, parts in (("Month", gain.by_month), ("W/m²", gain.by_irradiance)):
            click.echo()
            rows = (
                (label, fixed(own, 2), fixed(theirs, 2), fixed(percent, 2, "+"), fixed(hours, 1))
                for label, own, theirs, percent, hours in parts
            )
            print_table((heading, "Module (kWh/kW)", "Control (kWh/kW)", "Gain (%)", "Hours"), rows)
    click.echo()


def _interval(
    value: float | None, low: float | None, high: float | None, decimals: int, unit: str
) -> str:
    value_, low_, high_ = (fixed(each, decimals, "+") for each in (value, low, high))
    return f"{value_} {unit}" + ("" if low is None else f" ({low_} to {high_})")


def _gain(found: "Comparison") -> Iterator[str]:
    if gain := found.gain:
        figure = _interval(found.gain_percent, found.gain_low, found.gain_high, 2, "%")
        yield (
            f"Yield gain: {figure}, with ±{gain.power_uncertainty:g} % on each power. "
            f"From the {gain.source}, covering {gain.covered_percent:.0f} % of the energy."
        )


def _soiling(found: "Comparison") -> Iterator[str]:
    for name, (loss, *rate) in found.history.soiling.items() if found.history else ():
        latest = getattr(found.daily[-1], f"{name}_soiling_ratio")
        line = (
            f"Soiling by {KEY_POINTS[name].symbol}: ratio {latest:.3f} on {found.daily[-1].date}; "
        )
        line += f"mean loss {fixed(loss, 2)} %"
        yield line + (
            ""
            if rate[0] is None
            else f"; rate {_interval(rate[0], rate[1], rate[2], 3, '% a day')}"
        )
    if found.cleanings:
        yield f"Cleanings: {len(found.cleanings)}, the last by {found.cleanings[-1]}"


def _degradation(found: "Comparison") -> Iterator[str]:
    from tracer.analysis.trends.degradation import METHODS, PARTS

    if rate := found.degradation:
        yield f"Degradation against the control: {rate.preferred}, {METHODS[rate.method]}"
        if rate.parts:
            parts = (f"{PARTS[name]} {fixed(part, 2, '+')}" for name, part in rate.parts.items())
            yield f"Its parts: {', '.join(parts)}"
        yield from filter(None, [rate.caution])
    elif found.history:
        yield f"Degradation: no rate. {found.history.degradation_reason}"
