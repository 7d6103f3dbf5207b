"""Diagnosing many sweeps at once. No sweep's result depends on the others."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tracer.analysis.diagnose import wording
from tracer.analysis.diagnose.causes import faults_in, shorted_diodes
from tracer.analysis.diagnose.losses import (
    Comparison,
    compare_params,
    through_ends,
    with_flank_resistance,
)
from tracer.analysis.diagnose.screen import may_have_steps
from tracer.analysis.diagnose.sensors import (
    disagreement,
    implied_conditions,
    sensor_could_explain_voltage,
)
from tracer.analysis.diagnose.steps import Step, find_steps
from tracer.analysis.diagnose.tolerance import limits_for, withheld
from tracer.analysis.record import Finding, Record, SensorCheck
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Array, Params
from tracer.physics.model import ModuleModel

Curve = tuple[Array, Array]
Steps = tuple[Step, ...]

USELESS_FIT = 0.015  # RMS error, as a share of the photocurrent, of a poor fit that says nothing
SHALLOW_STEP = 0.85  # of Isc: steps above it leave the steep part of the curve alone


def diagnose(
    records: Sequence[Record], curves: Sequence[Curve], model: ModuleModel | None
) -> list[Record]:
    """The records with findings, losses and sensor checks. Without a model, only steps are found.

    `curves` are the oriented, corrected points, outliers included.
    """
    suspects = may_have_steps(records, curves)
    steps = [
        _steps_of(record, curve) if suspect else ()
        for record, curve, suspect in zip(records, curves, suspects, strict=True)
    ]
    if model is None:
        return list(map(_by_shape_alone, records, steps))
    implied = implied_conditions([record.measured for record in records], model)
    comparisons = _comparisons(records, curves, steps)
    return [
        _against_model(record, found, comparison, check, model.datasheet)
        if comparison
        else replace(_by_shape_alone(record, found), sensor_check=check)
        for record, found, comparison, check in zip(
            records, steps, comparisons, implied, strict=True
        )
    ]


def _steps_of(record: Record, curve: Curve) -> Steps:
    hidden = withheld(record)
    if "steps" in hidden or record.status in ("dark", "invalid"):
        return ()
    drift = abs(record.drift_percent or 0.0) / 100
    return tuple(
        step
        for step in find_steps(*curve)
        if step.depth > drift / 2 and not (step.sloping and "sloping_steps" in hidden)
    )


def _comparisons(
    records: Sequence[Record], curves: Sequence[Curve], steps: Sequence[Steps]
) -> list[Comparison | None]:
    places, actual, expected, power = [], [], [], []
    for k, (record, curve, found) in enumerate(zip(records, curves, steps, strict=True)):
        if not (record.expected and record.expected_params and record.measured):
            continue
        params = _meaningful_fit(record, found)
        if params is None:
            params = through_ends(record.expected_params, record.measured)
            if found and all(step.level > SHALLOW_STEP for step in found):
                params = with_flank_resistance(params, *curve)
        places.append(k)
        actual.append(params)
        expected.append(record.expected_params)
        power.append(record.expected.p_mp)
    compared = dict(zip(places, compare_params(actual, expected, power), strict=True))
    return [compared.get(k) for k in range(len(records))]


def _meaningful_fit(record: Record, steps: Steps) -> Params | None:
    if steps or record.params is None:
        return None
    far = (record.rmse or 0.0) > USELESS_FIT * record.params.photocurrent
    return None if far and "poor_fit" in record.flags else record.params


def _by_shape_alone(record: Record, steps: Steps) -> Record:
    if not steps:
        return record
    return replace(record, findings=(wording.steps(steps, None),))


def _against_model(
    record: Record,
    steps: Steps,
    comparison: Comparison,
    check: SensorCheck | None,
    sheet: Datasheet,
) -> Record:
    hidden, limits = withheld(record), limits_for(record, comparison, sheet)
    intervals = record.intervals if comparison.actual is record.params else None
    faults = faults_in(comparison, limits, intervals, stepped=bool(steps))
    faults = [code for code in faults if code not in hidden]
    power = record.measured.p_mp if record.measured else math.nan
    losses = comparison.losses(power) if math.isfinite(power) else None
    findings: list[Finding] = []
    if steps:
        findings.append(wording.steps(steps, 1 - power / comparison.power[-1] if losses else None))
    for code in faults:
        if code == "low_current":
            findings.append(wording.low_current(comparison, limits))
        elif code == "low_voltage":
            diodes = shorted_diodes(comparison, limits, sheet)
            sensor = sensor_could_explain_voltage(record, check)
            findings.append(wording.low_voltage(comparison, limits, diodes, sensor=sensor))
        else:
            findings.append(wording.shape(code, comparison, limits))
    if check and (message := disagreement(record, check, comparison, limits, faults, hidden)):
        check = replace(check, message=message)
    return replace(record, findings=tuple(findings), losses=losses, sensor_check=check)
