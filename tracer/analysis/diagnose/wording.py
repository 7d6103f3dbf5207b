"""Each finding in plain words, with its evidence and what to check. `cost` is a share of power."""

from collections.abc import Sequence

from tracer.analysis.diagnose.steps import Step
from tracer.analysis.record import Finding
from tracer.physics.diode import Params

TITLES = {
    "steps": "Steps in the curve",
    "low_current": "Low current",
    "low_voltage": "Low voltage",
    "round_knee": "Round knee",
    "series_resistance": "High series resistance",
    "shunt": "Low shunt resistance",
}


def steps(found: Sequence[Step], lost_share: float | None) -> Finding:
    """`lost_share` is of the power that the module would give without them, where known."""
    deepest = max(found, key=lambda step: step.depth)
    what = "a sloping step" if deepest.sloping else "a step"
    if len(found) > 1:
        what = f"{len(found)} steps, the largest"
    return Finding(
        "steps",
        f"The curve has {what} down to {100 * deepest.level:.0f} % of Isc at "
        f"{deepest.voltage:.3g} V: some cells give less current than the rest.",
        {
            "steps": len(found),
            "voltage_v": deepest.voltage,
            "level_percent": 100 * deepest.level,
            "depth_percent": 100 * deepest.depth,
            **({} if lost_share is None else {"power_loss_percent": 100 * max(lost_share, 0.0)}),
        },
        "Look for shade, droppings or uneven dirt. If the step stays all day on a clean module, "
        "look for a cracked or hot cell.",
    )


def low_current(ratio: float, cost: float) -> Finding:
    """The photocurrent is short of what the irradiance should give."""
    deficit = 100 * (1 - ratio)
    return Finding(
        "low_current",
        f"The current is {deficit:.1f} % below what the measured irradiance should give.",
        {"deficit_percent": deficit, "power_loss_percent": 100 * cost},
        "Clean the module and sweep again. Check that the irradiance sensor lies in the module's "
        "plane, and its calibration.",
    )


def low_voltage(
    ratio: float, cost: float, diodes: tuple[int, int] | None, *, sensor: bool
) -> Finding:
    """`diodes` is (shorted, in all) where that fits; `sensor`, whether a detached one would."""
    deficit = 100 * (1 - ratio)
    evidence = {"deficit_percent": deficit, "power_loss_percent": 100 * cost}
    message = f"Voc is {deficit:.1f} % below what the measured temperature should give"
    checks = ["Check that the temperature sensor is stuck to the module."] if sensor else []
    if diodes:
        shorted, count = diodes
        evidence["shorted_diodes"] = shorted
        which = "a shorted bypass diode" if shorted == 1 else f"{shorted} shorted bypass diodes"
        message += f", which matches {which} ({shorted} of {count} substrings)"
        checks.append("Test the bypass diodes in the junction box, with the module covered.")
    else:
        checks.append(
            "Check the module file's Voc and number of modules, then look for shorted cells or "
            "potential-induced degradation."
        )
    return Finding("low_voltage", message + ".", evidence, " ".join(checks))


def shape(code: str, fitted: Params, reference: Params, cost: float) -> Finding:
    """A loss of fill factor, put down to the knee, the series resistance or the shunt."""
    parameter, name, sentence, check = _SHAPES[code]
    actual, expected = (getattr(p, parameter) for p in (fitted, reference))
    figures = sentence.format(_figure(actual), _figure(expected))
    return Finding(
        code,
        f"{figures}, which costs about {100 * cost:.0f} % of the power.",
        {name: actual, f"expected_{name}": expected, "power_loss_percent": 100 * cost},
        check,
    )


_SHAPES = {
    "round_knee": (
        "nNsVth",
        "nNsVth_v",
        "The knee is too round: nNsVth is {} V where {} V is expected",
        "Compare with earlier sweeps: recombination grows with age, cracks and potential-induced "
        "degradation. An electroluminescence image shows which cells are affected.",
    ),
    "series_resistance": (
        "resistance_series",
        "resistance_series_ohm",
        "The series resistance is {} Ω where {} Ω is expected",
        "Check connectors, leads and the junction box for corrosion or heat, and that voltage is "
        "sensed at the module. Rule out one covered cell, which can act as a resistor. Then "
        "suspect solder joints.",
    ),
    "shunt": (
        "resistance_shunt",
        "resistance_shunt_ohm",
        "Current leaks past the cells: the shunt resistance is {} Ω where {} Ω is expected",
        "Rule out tapering shade or a band of dirt, which look the same. Then look for hot spots, "
        "moisture and potential-induced degradation.",
    ),
}


def _figure(value: float) -> str:
    if value >= 1e6:
        return "over a million"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
