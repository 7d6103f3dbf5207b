"""What `tracer calibrate` and `tracer rank` print."""

from dataclasses import asdict, astuple

import click

from tracer.analysis.calibrate import Calibration
from tracer.analysis.calibrate.figures import HEADINGS, beside_datasheet, usage
from tracer.analysis.diagnose.causes import least_soiling
from tracer.analysis.rank import Ranking
from tracer.cli.output import note, print_json, print_table
from tracer.physics.diode import KeyPoints
from tracer.quantities import KEY_POINTS, number, printable

_SYMBOLS = [quantity.symbol for quantity in KEY_POINTS.values()]
_SOILING_AT = (1000.0, 600.0, 300.0)  # W/m²
_IEC_UNITS = {"rs": "Ω", "kappa": "Ω/K", "rs_prime": "Ω", "kappa_prime": "Ω/K", "b1": "", "b2": ""}


def show_calibration(result: Calibration, as_json: bool) -> None:
    """A calibration, and then its warnings."""
    if as_json:
        print_json(result.to_dict())
    else:
        _show_tables(result)
    for remark in result.notes:
        note(f"Warning: {remark}")


def _show_tables(result: Calibration) -> None:
    """A calibration beside the datasheet, and its held-out errors."""
    model, held = result.model, result.held_out
    print_table(HEADINGS, beside_datasheet(model, result.undetermined), f"{model.name} at STC")

    errors = {"Calibrated": held.rms_percent, "Before": held.rms_percent_before}
    if held.rms_percent_with_outliers != held.rms_percent:
        errors["Calibrated, outliers included"] = held.rms_percent_with_outliers
    errors["Calibrated, at Isc-implied irradiance"] = held.rms_percent_in_own_light
    click.echo()
    print_table(
        ["", *_SYMBOLS],
        [[label, *_percent(points)] for label, points in errors.items()],
        f"RMS error on {held.sweeps:,} held-out sweeps, %",
    )
    click.echo()
    for line in result.summary()[:-1]:
        click.echo(printable(line))
    if agreement := model.sensor_agreement:
        found_from = zip(_SOILING_AT, least_soiling(agreement, _SOILING_AT), strict=True)
        shares = ", ".join(f"{100 * share:.0f} % at {g:.0f}" for g, share in found_from)
        click.echo(f"With this sensor, soiling shows from about {shares} W/m².")
    found = ((name, value) for name, value in asdict(model.iec60891).items() if value is not None)
    if listed := [f"{name} {number(value, 3)} {_IEC_UNITS[name]}".strip() for name, value in found]:
        click.echo(f"IEC 60891: {', '.join(listed)}.")


def show_ranking(ranking: Ranking, as_json: bool) -> None:
    """A row or a JSON line for each model, the best first."""
    places = list(enumerate(ranking.scores, 1))
    if as_json:
        for place, score in places:
            print_json({"rank": place, **asdict(score), "sweeps": ranking.used})
    else:
        rows = [
            [
                place,
                score.method,
                score.translation,
                *_percent(score.rms_percent),
                f"{score.bias_percent.p_mp:+.2f}",
                number(score.rmse, 3),
            ]
            for place, score in places
        ]
        headers = ["", "Method", "Law", *_SYMBOLS, "Pmp bias", "RMSE (A)"]
        print_table(headers, rows, "RMS error of each key point in %, and of the whole curve")
    note(usage(ranking.used, ranking.rejected))


def _percent(points: KeyPoints) -> list[str]:
    return [f"{value:.2f}" for value in astuple(points)]
