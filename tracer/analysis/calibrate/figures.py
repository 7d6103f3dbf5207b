"""A calibrated model's figures at STC, and the datasheet's beside them."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from tracer.analysis.agreement import ANY_HOUR
from tracer.analysis.observations import tally
from tracer.physics.diode import STC_IRRADIANCE
from tracer.physics.model import Choices, ModuleModel, build_model
from tracer.physics.mounting import SensorAgreement
from tracer.quantities import KEY_POINTS, PARAMETERS, number

HEADINGS = ("", "Calibrated", "Datasheet", "Unit", "")
# Name: symbol, the key point, and the coefficient of the law without which it is not determined.
_SLOPES = {
    "alpha_sc": ("α of Isc", 0, "alpha"),
    "beta_voc": ("β of Voc", 1, "beta"),
    "gamma_pmp": ("γ of Pmp", 4, "beta"),
}


def figures_of(model: ModuleModel) -> dict[str, dict[str, Any]]:
    """The parameters, the key points and the temperature coefficients."""
    cool, stc, warm = model.at_many(STC_IRRADIANCE, [24.0, 25.0, 26.0]).key_points().T
    slopes = (100 * (warm - cool) / (2 * stc)).tolist()
    return {
        "params": asdict(model.stc),
        "expected": asdict(model.stc.key_points()),
        "percent_per_kelvin": {name: slopes[point] for name, (_, point, _) in _SLOPES.items()},
    }


def datasheet_figures(model: ModuleModel) -> dict[str, dict[str, Any]]:
    """The datasheet by the default method; γ only where it gives one."""
    figures = figures_of(build_model(model.name, model.datasheet, Choices()))
    if model.datasheet.gamma_pmp is None:
        figures["percent_per_kelvin"]["gamma_pmp"] = None
    return figures


def beside_datasheet(model: ModuleModel, undetermined: tuple[str, ...]) -> list[list[str]]:
    """Rows of text, under `HEADINGS`."""
    ours, theirs = figures_of(model), datasheet_figures(model)
    rows = []
    for group, quantities in (("expected", KEY_POINTS), ("params", PARAMETERS)):
        for name, quantity in quantities.items():
            new, old = ours[group][name], theirs[group][name]
            change = f"{100 * (new / old - 1):+.1f} %" if group == "expected" else ""
            if name == "photocurrent" and name in undetermined:
                change = "not determined"
            rows.append([quantity.symbol, number(new), number(old), quantity.unit, change])
    for name, (symbol, _, needs) in _SLOPES.items():
        new, old = (side["percent_per_kelvin"][name] for side in (ours, theirs))
        remark = "not determined" if needs in undetermined else ""
        rows.append([symbol, number(new, 3), number(old, 3), "%/K", remark])
    return rows


def usage(used: int, rejected: dict[str, int]) -> str:
    """What became of the sweeps, in a sentence."""
    reasons = f" ({tally(rejected)})" if rejected else ""
    return f"Sweeps: {used:,} used, {sum(rejected.values()):,} rejected{reasons}."


def coverage(learnt: SensorAgreement | None) -> Iterator[str]:
    """The hours and the season for which the sensor is known, if the sweeps had times."""
    if learnt and learnt.declination:
        hours = ", ".join(f"{hour:.0f}" for hour in sorted({*learnt.hour} - {ANY_HOUR}))
        covered = f"the hours {hours} UTC" if hours else "no hour well"
        low, high = learnt.declination
        yield (
            f"It covers {covered}, while the sun's declination is {low:.0f}° to {high:.0f}°. At "
            "other times or temperatures, the current is judged as with no calibration."
        )
