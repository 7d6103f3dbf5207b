"""`tracer rate`: a module's power at STC, from its sweeps outdoors."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.calibrate import about, model_for, read_sample
from tracer.cli.curve_input import curve_input
from tracer.cli.mounting import mounting_options
from tracer.cli.options import Command
from tracer.cli.output import json_option, note, print_json, print_table
from tracer.cli.time_options import period_options, times_in_utc
from tracer.cli.weather import weather_options
from tracer.quantities import KEY_POINTS, count, fixed, number, printable

if TYPE_CHECKING:
    from tracer.analysis.rate import Rating
    from tracer.physics.model import ModuleModel
    from tracer.physics.mounting import Mounting


def _terms(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> dict[str, float]:
    terms = {}
    for pair in (pair for value in values for pair in value.split(",")):
        name, _equals, value = pair.partition("=")
        try:
            terms[name.strip()] = float(value.rstrip("%K "))
        except ValueError:
            raise click.BadParameter(f"{pair!r:.60}: write it as irradiance=1.5.") from None
    return terms


@click.command(cls=Command, short_help="Rate a module at STC from outdoor sweeps.")
@click.option("--name", help="The module's name, where the sweeps are of several.")
@period_options
@times_in_utc
@mounting_options
@click.option(
    "--uncertainty",
    "terms",
    multiple=True,
    callback=_terms,
    metavar="TERM=VALUE,...",
    help="Your sensors' own uncertainties, with k = 2: irradiance, spectrum, angle, "
    "rear_irradiance, unmeasured_rear, voltage and current in %, and temperature in K.",
)
@curve_input
@weather_options
@json_option
def rate(
    files: tuple[Path, ...],
    module: Path | None,
    mounting: "Mounting | None",
    terms: dict[str, float],
    as_json: bool,
    **which: Any,
) -> None:
    """Give the key points of a module at STC, with their uncertainty.

    FILES are curve files with --model, or one database. The model lends its coefficients, not
    its power.
    """
    from tracer.analysis.observations import MOST_RATED
    from tracer.analysis.rate.budget import check_terms
    from tracer.analysis.selection import is_reliable
    from tracer.api import analysis

    check_terms(terms)
    model = model_for(files, module, which)
    sweeps = read_sample(files, MOST_RATED, is_reliable, model, **which).sweeps
    with about(files):
        rating = analysis.rate(sweeps, model, mounting=mounting, uncertainties=terms)
    if as_json:
        print_json(rating)
    else:
        _print_headline(rating)
    for caution in rating.notes:  # beside the figure that they qualify
        note(f"Note: {caution}")
    if not as_json:
        _print_key_points(rating, model)
        _print_budget(rating)
        _print_matrix(rating)


def _print_headline(rating: "Rating") -> None:
    from tracer.analysis.observations import tally

    watts = rating.p_mp * rating.uncertainty_percent / 100
    headline = f"{rating.module}: {number(rating.p_mp)} W ± {number(watts, 2)} W at STC"
    click.secho(printable(f"{headline} (± {rating.uncertainty_percent:.1f} %, k = 2)"), bold=True)
    days = f" on {count(rating.days, 'day')}" if rating.days else ""
    (dim, bright), (cool, hot) = rating.irradiance_range, rating.temperature_range
    conditions = f"{dim:.0f} to {bright:.0f} W/m² and {cool:z.0f} to {hot:z.0f} °C"
    click.echo(f"From {count(rating.sweeps)}{days}, at {conditions}.")
    if rating.rejected:
        click.echo(printable(f"Left out: {tally(rating.rejected)}."))
    if moved := [f"{k} {fixed(v, 1, '+')} %" for k, v in rating.corrections_percent.items()]:
        click.echo(f"Irradiance corrected for: {', '.join(moved)}.")


def _print_key_points(rating: "Rating", model: "ModuleModel") -> None:
    click.echo()
    rows = []
    for key, quantity in KEY_POINTS.items():
        own, rated = getattr(rating, key), getattr(model.datasheet, key)
        spread = fixed(getattr(rating.key_point_uncertainty_percent, key), 1)
        gap = fixed(100 * (own / rated - 1), 1, "+")
        rows.append([quantity.heading, number(own), spread, number(rated), gap])
    print_table(["At STC", "Rated", "± %", "Module file", "Difference (%)"], rows)


def _print_budget(rating: "Rating") -> None:
    from tracer.analysis.rate.budget import MEANINGS, SETTABLE

    def basis(term: str) -> str:
        if term not in rating.terms:
            return "from the sweeps"
        origin = "assumed" if term in rating.assumed else "given"
        return f"{rating.terms[term]:g} {SETTABLE[term][0]}, {origin}"

    terms = sorted(rating.budget.items(), key=lambda term: -term[1])
    click.echo()
    print_table(
        ["Uncertainty", "± % of Pmp", "Basis", ""],
        ([term, fixed(value, 2), basis(term), MEANINGS[term]] for term, value in terms),
    )
    if rating.assumed:
        click.echo("Replace an assumed figure with your own, as in --uncertainty irradiance=1.5.")


def _print_matrix(rating: "Rating") -> None:
    cells: dict[float, dict[float, Any]] = {}
    for node in rating.matrix:
        text = f"{number(node.p_mp)} " if node.measured else f"({number(node.p_mp)})"
        cells.setdefault(node.irradiance, {})[node.cell_temperature] = text.rjust(8)
    heats = sorted({node.cell_temperature for node in rating.matrix})
    click.echo()
    print_table(
        ["W/m²", *(f"{t:g} °C ".rjust(8) for t in heats)],
        ([f"{g:g}", *(row.get(t, "") for t in heats)] for g, row in reversed(cells.items())),
        "Pmp (W) at the conditions of IEC 61853-1; in brackets: modelled, not measured",
    )
    if heat := rating.nmot:
        faiman = f"U0 {heat.u0:.1f} W/(m²·K), U1 {heat.u1:.1f} W·s/(m³·K)"
        click.echo(f"\nNMOT {heat.temperature:.1f} °C, from {count(heat.sweeps)}: {faiman}.")
