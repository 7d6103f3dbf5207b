"""Diagnosing many sweeps at once. No sweep's result depends on the others."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracer.analysis.diagnose import wording
from tracer.analysis.diagnose.causes import COVERAGE, faults_in, shorted_diodes
from tracer.analysis.diagnose.flaws import withheld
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
from tracer.analysis.diagnose.uncertainty import covariances
from tracer.analysis.record import Finding, Record, SensorCheck
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Array, Params
from tracer.physics.model import ModuleModel

Curve = tuple[Array, Array]
Steps = tuple[Step, ...]

USELESS_FIT = 0.015  # RMS error, as a share of the photocurrent, of a poor fit that says nothing
SHALLOW_STEP = 0.85  # of Isc: steps above it leave the steep part of the curve alone


class Verdict(NamedTuple):
    """What the model says of one sweep."""

    comparison: Comparison
    faults: dict[str, float]  # the share of the power that each costs
    limits: list[float]  # the shares of current and of voltage that errors can account for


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
    verdicts = _verdicts(records, _comparisons(records, curves, steps), model)
    return [
        _against_model(record, steps[k], verdicts[k], implied[k], model.datasheet)
        if k in verdicts
        else replace(_by_shape_alone(record, steps[k]), sensor_check=implied[k])
        for k, record in enumerate(records)
    ]


def _steps_of(record: Record, curve: Curve) -> Steps:
    hidden = withheld(record.status, record.flags)
    if "steps" in hidden:
        return ()
    drift = abs(record.drift_percent or 0.0) / 100
    return tuple(
        step
        for step in find_steps(*curve)
        if step.depth > drift / 2 and not (step.sloping and "sloping_steps" in hidden)
    )


def _comparisons(
    records: Sequence[Record], curves: Sequence[Curve], steps: Sequence[Steps]
) -> dict[int, Comparison]:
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
    compared = zip(places, compare_params(actual, expected, power), strict=True)
    return {k: comparison for k, comparison in compared if comparison}


def _verdicts(
    records: Sequence[Record], comparisons: dict[int, Comparison], model: ModuleModel
) -> dict[int, Verdict]:
    if not comparisons:
        return {}
    compared, each = [records[k] for k in comparisons], list(comparisons.values())
    covariance = covariances(compared, each, model)
    losses = -np.diff(np.log([comparison.power for comparison in each]))
    faults = faults_in(losses, covariance, [withheld(r.status, r.flags) for r in compared])
    limits = COVERAGE * np.sqrt(covariance[:, [0, 1], [0, 1]])
    return dict(zip(comparisons, map(Verdict, each, faults, limits.tolist()), strict=True))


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
    record: Record, steps: Steps, verdict: Verdict, check: SensorCheck | None, sheet: Datasheet
) -> Record:
    comparison, faults, limits = verdict
    power = record.measured.p_mp if record.measured else math.nan
    losses = comparison.losses(power) if math.isfinite(power) else None
    findings: list[Finding] = []
    if steps:
        findings.append(wording.steps(steps, 1 - power / comparison.power[-1] if losses else None))
    for code, cost in faults.items():
        if code == "low_current":
            findings.append(wording.low_current(comparison, cost))
        elif code == "low_voltage":
            diodes = shorted_diodes(1 - comparison.voltage_ratio, limits[1], sheet)
            sensor = sensor_could_explain_voltage(record, check)
            findings.append(wording.low_voltage(comparison, cost, diodes, sensor=sensor))
        else:
            findings.append(wording.shape(code, comparison, cost))
    if check and (message := disagreement(record, check, comparison, limits, faults)):
        check = replace(check, message=message)
    return replace(record, findings=tuple(findings), losses=losses, sensor_check=check)
