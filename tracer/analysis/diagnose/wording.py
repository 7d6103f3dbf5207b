"""Each finding in plain words, with its evidence and what to check. `cost` is a share of power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracer.analysis.diagnose.steps import Step
from tracer.analysis.diagnose.wiring import Missing
from tracer.analysis.record import Finding, Record
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Params

TITLES = {
    "steps": "Steps in the curve",
    "low_current": "Low current",
    "low_voltage": "Low voltage",
    "round_knee": "Round knee",
    "series_resistance": "High series resistance",
    "shunt": "Low shunt resistance",
}


def steps(
    found: Sequence[Step], lost_share: float | None, datasheet: Datasheet | None = None
) -> Finding:
    """`lost_share` is of the power that the module would give without them, where known."""
    deepest = max(found, key=lambda step: step.depth)
    weak, hot = "cells", ""
    check = "If the step stays all day on a clean module, look for a cracked or hot cell."
    if datasheet and datasheet.series > 1:
        weak = "modules or substrings"
        check = "If the step stays all day on a clean string, sweep its modules one by one."
    elif deepest.hot:
        where = "No" if datasheet else "If this is one module, no"
        hot = f" {where} bypass diode spares them: a cell in reverse breakdown is a hot spot."
        check = "Find the hot spot with a thermal camera. If that cell is clean, it may be cracked."
    return Finding(
        "steps",
        f"The curve has {_placed(found)}: some {weak} give less current than the rest.{hot}",
        {
            "steps": len(found),
            "voltage_v": deepest.voltage,
            "level_percent": 100 * deepest.level,
            "depth_percent": 100 * deepest.depth,
            **({} if lost_share is None else {"power_loss_percent": 100 * lost_share}),
        },
        f"Look for shade, snow, droppings or uneven soiling. {check}",
    )


def small_step(found: Sequence[Step], cost: float) -> str:
    """The remark on steps that cost too little for a finding."""
    share = "under 1 %" if cost < 0.01 else f"about {100 * cost:.0f} %"
    if cost >= 0.025:
        share = "under 3 %"
    return f"The curve has {_placed(found)}. That costs {share} of the power, and is no fault."


def kink(found: Sequence[Step]) -> str:
    """The remark on a hollow that is no step."""
    deepest = max(found, key=lambda step: step.depth)
    return (
        f"The curve has an S-shaped kink at {_figure(deepest.voltage)} V. It is the device's own, "
        "as from a barrier at a contact, and the key points stand. If it comes and goes, look for "
        "a wholly covered cell."
    )


def snow(low_current: Finding, temperature: float) -> str:
    """The remark that takes the place of that finding on a cold module."""
    cause = "that may be snow or frost; if not, it is soiling or a sensor that reads high"
    return f"{low_current.message} At {temperature:z.0f} °C, {cause}."


def _placed(found: Sequence[Step]) -> str:
    deepest = max(found, key=lambda step: step.depth)
    what = "a sloping step" if deepest.sloping else "a step"
    if len(found) > 1:
        what = f"{len(found)} steps, the largest"
    return f"{what} down to {100 * deepest.level:.0f} % of Isc at {_figure(deepest.voltage)} V"


def low_current(ratio: float, cost: float, strings: Missing | None) -> Finding:
    """The photocurrent is short of what the irradiance should give."""
    deficit = 100 * (1 - ratio)
    evidence = {"deficit_percent": deficit, "power_loss_percent": 100 * cost}
    message = f"The current is {deficit:.1f} % below what the measured irradiance should give"
    check = (
        "Clean the module and sweep again. Check that the irradiance sensor lies in the module's "
        "plane, and its calibration."
    )
    if strings:
        evidence["open_strings"] = strings.lost
        message += f", which matches {strings.of - strings.lost} of the {strings.of} strings"
        check = f"Check each string's fuse and connectors, and the file's `parallel`. {check}"
    return Finding("low_current", message + ".", evidence, check)


def low_voltage(
    ratio: float, cost: float, datasheet: Datasheet, missing: Missing | None, *, sensor: bool
) -> Finding:
    """`missing` is what fits the loss, if anything does; `sensor`, whether a detached one would."""
    deficit, series = 100 * (1 - ratio), datasheet.series
    evidence = {"deficit_percent": deficit, "power_loss_percent": 100 * cost}
    message = f"Voc is {deficit:.1f} % below what the cells' temperature should give"
    one_by_one = "measure each module's Voc to find the weak ones."
    if missing and missing.part == "module":
        evidence["missing_modules"] = missing.lost
        message += f", which matches a string of {series - missing.lost} where {series} "
        message += "modules are expected"
        check = f"Count the modules against the file's `series`. If all are wired in, {one_by_one}"
    elif missing:
        shorted = evidence["shorted_diodes"] = missing.lost
        which = "a shorted bypass diode" if shorted == 1 else f"{shorted} shorted bypass diodes"
        message += f", which matches {which} ({shorted} of {missing.of} substrings)"
        check = "Test the bypass diodes in the junction box, with the module covered."
        if series > 1:
            check = f"First {one_by_one} {check}"
    elif series > 1:
        message += f", as much as {(1 - ratio) * series:.1f} of the string's {series} modules"
        check = f"Check the module file's Voc and `series`, then {one_by_one}"
    else:
        check = (
            "Check the module file's Voc and number of modules, then look for shorted cells or "
            "potential-induced degradation."
        )
    if sensor:
        check += " Check too that the temperature sensor is stuck to the module."
    return Finding(
        "low_voltage",
        f"{message}. That costs about {100 * cost:.0f} % of the power.",
        evidence,
        check,
    )


def shape(code: str, fitted: Params, reference: Params, cost: float) -> Finding:
    """A loss of fill factor, put down to the knee, the series resistance or the shunt."""
    parameter, name, sentence, check = SHAPES[code]
    actual, expected = (getattr(p, parameter) for p in (fitted, reference))
    figures = sentence.format(_figure(actual), _figure(expected))
    return Finding(
        code,
        f"{figures}, which costs about {100 * cost:.0f} % of the power.",
        {name: actual, f"expected_{name}": expected, "power_loss_percent": 100 * cost},
        check,
    )


def at_implied(finding: Finding, record: Record, judged: Record) -> Finding:
    """The finding of a sweep that lacks a reading, saying what stood in for it."""
    implied, stated = {}, []
    if record.light is None:
        implied["implied_irradiance"] = judged.light or 0.0
        stated.append(f"{judged.light:.0f} W/m²")
    if "no_temperature" in record.flags:
        implied["implied_temperature"] = judged.cell_temperature or 0.0
        stated.append(f"{judged.cell_temperature:.0f} °C")
    basis = f"With no reading, it is judged at the {' and '.join(stated)} that the curve implies."
    message = f"{finding.message} {basis}"
    return replace(finding, message=message, evidence=finding.evidence | implied)


SHAPES = {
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
        "Rule out tapering shade or a band of soiling, which look the same. Then look for hot "
        "spots, moisture and potential-induced degradation.",
    ),
}


def _figure(value: float) -> str:
    if value >= 1e6:
        return "over a million"
    if value >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")
