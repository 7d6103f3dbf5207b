"""Diagnosing many sweeps at once. No sweep's result depends on the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracer.analysis.agreement import band_of, covered, unmeasured_rear
from tracer.analysis.diagnose import wording
from tracer.analysis.diagnose.causes import FIRST_COVERAGE, MIN_COST, faults_in, shown_by_power
from tracer.analysis.diagnose.flaws import AGAINST_MODEL, FALSE_KEY_POINTS, withheld
from tracer.analysis.diagnose.losses import (
    LossSplit,
    behind_resistance,
    implied_params,
    is_straightened,
    split_losses,
    through_ends,
    through_isc,
    with_flank_resistance,
    with_step_as_mismatch,
)
from tracer.analysis.diagnose.mismatch import Steps, is_useless, steps_of_all
from tracer.analysis.diagnose.sensors import (
    at_implied_conditions,
    far_too_cold,
    implied_conditions,
    looks_covered,
    looks_snowed_on,
    sensor_could_explain_voltage,
    with_message,
)
from tracer.analysis.diagnose.uncertainty import covariances
from tracer.analysis.diagnose.wiring import missing_modules, open_strings, shorted_diodes
from tracer.analysis.record import Finding, Losses, Record, SensorCheck
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Array, KeyPoints, ParamArrays, Params
from tracer.physics.model import ModuleModel

SHALLOW_STEP = 0.85  # of Isc: steps above it leave the steep part of the curve alone


class Case(NamedTuple):
    """A sweep that has been measured and has an expected curve."""

    record: Record
    actual: Params  # the fit, or a stand-in for it
    expected_current: float  # the photocurrent
    expected_power: float
    measured_power: float
    small_step: float  # its cost
    withheld: frozenset[str]  # the findings that a flaw, or that step, could explain
    fitted: bool  # False for a stand-in
    may_be_detached: bool  # whether a loose temperature sensor would explain a low Voc


class Explanation(NamedTuple):
    """`more_current` and `more_voltage` are beyond what the errors can account for."""

    findings: tuple[Finding, ...] = ()
    losses: Losses | None = None
    more_current: bool = False
    more_voltage: bool = False


def diagnose(
    records: Sequence[Record], curves: Sequence[tuple[Array, Array]], model: ModuleModel | None
) -> list[Record]:
    """The records with findings, losses and sensor checks. Without a model, only steps are found.

    `curves` are the oriented, corrected points, outliers included.
    """
    records, steps = steps_of_all(records, curves, model.datasheet if model else None)
    if model is None:
        return [
            replace(record, findings=(wording.steps(each.found, None),)) if each.matter else record
            for record, each in zip(records, steps, strict=True)
        ]
    measured = [None if r.status in FALSE_KEY_POINTS else r.measured for r in records]
    implied = implied_conditions(measured, model)
    if learnt := model.sensor_agreement:
        records = [
            replace(r, flags=(*r.flags, "outside_calibration")) if r.expected and not known else r
            for r, known in zip(records, covered(records, learnt), strict=True)
        ]
    judged, hidden = _judged(records, implied, model)
    cases = list(map(_case_of, judged, curves, steps, implied, hidden))
    evidence = iter(_weigh([case for case in cases if case], model))
    done = []
    for record, seen, found, case, check in zip(
        records, judged, steps, cases, implied, strict=True
    ):
        explanation = next(evidence) if case else Explanation()
        if case and seen is not record:
            record = replace(record, flags=(*record.flags, "implied_conditions"))
            explanation = _without_sensors(explanation, record, seen)
        done.append(_completed(record, found, explanation, check, model))
    return done


def _judged(
    records: Sequence[Record], implied: Sequence[SensorCheck | None], model: ModuleModel
) -> tuple[list[Record], list[frozenset[str]]]:
    """The records with an expected curve wherever the sensors or the curve give conditions."""
    pairs = [at_implied_conditions(*pair, model) for pair in zip(records, implied, strict=True)]
    judged = [record for record, _ in pairs]
    if rows := [k for k, record in enumerate(records) if judged[k] is not record]:
        g, temp_cell = np.array([(judged[k].light, judged[k].cell_temperature) for k in rows]).T
        params = model.at_many(g, temp_cell)
        for k, own, points in zip(rows, params.unstack(), params.key_points().T, strict=True):
            judged[k] = replace(judged[k], expected_params=own, expected=KeyPoints(*points))
    return judged, [hidden for _, hidden in pairs]


def _without_sensors(found: Explanation, record: Record, judged: Record) -> Explanation:
    """Only the findings stand, as there is no expected power to split."""
    said = (wording.at_implied(finding, record, judged) for finding in found.findings)
    return Explanation(() if found.more_voltage else tuple(said))


def _completed(
    record: Record,
    steps: Steps,
    evidence: Explanation,
    check: SensorCheck | None,
    model: ModuleModel,
) -> Record:
    findings, losses, more_current, more_voltage = evidence
    if more_voltage and far_too_cold(record, check):
        findings = ()
    if looks_snowed_on(record, findings):
        remark = wording.snow(findings[0], record.cell_temperature or 0.0)
        record = replace(record, flags=(*record.flags, "snow_suspected"), remark=remark)
        findings = ()
    elif losses and record.measured and steps.found and not steps.matter and not findings:
        losses = with_step_as_mismatch(losses, steps.cost * record.measured.p_mp)
    if steps.matter:
        cost = steps.cost if losses else None
        if losses and record.measured and steps.model_tells_cost and losses.mismatch > 0:
            cost = losses.mismatch / (losses.mismatch + max(record.measured.p_mp, 0.0))
        findings = (wording.steps(steps.found, cost, model.datasheet), *findings)
    rear = unmeasured_rear(record, model)
    more_current = more_current or looks_covered(record, check, rear)
    if check and record.expected and (findings or more_current or more_voltage):
        check = with_message(
            check,
            replace(record, findings=findings),
            model.datasheet,
            more_current=more_current,
            more_voltage=more_voltage,
        )
    return replace(record, findings=findings, losses=losses, sensor_check=check)


def _case_of(
    record: Record,
    curve: tuple[Array, Array],
    steps: Steps,
    implied: SensorCheck | None,
    hidden: frozenset[str],
) -> Case | None:
    """None where there is nothing to compare."""
    fit, expected, measured = record.params, record.expected_params, record.measured
    if not (expected and measured and record.expected and record.expected.p_mp > 0):
        return None
    if record.status in FALSE_KEY_POINTS:
        return None
    stand_in = steps.matter or (is_useless(record) and "poor_fit" in record.flags)
    if stand_in or not fit:
        fit = through_ends(expected, measured)
        if steps.found and all(step.level > SHALLOW_STEP for step in steps.found):
            fit = with_flank_resistance(fit, *curve)
    elif is_straightened(record):
        fit, stand_in = behind_resistance(expected, measured), True
    elif steps.found and "isc_extrapolated" not in record.flags:
        fit = through_isc(fit, measured)
    small = 0.0 if steps.matter else steps.cost
    loose = sensor_could_explain_voltage(record, implied)
    hidden |= withheld(record.status, record.flags) | (
        {"shunt"} if steps.leak < MIN_COST else set()
    )
    power = record.expected.p_mp, measured.p_mp
    fitted = bool(record.params) and not stand_in
    return Case(record, fit, expected.photocurrent, *power, small, hidden, fitted, loose)


def _weigh(cases: Sequence[Case], model: ModuleModel) -> list[Explanation]:
    """What the model says of each case."""
    if not cases:
        return []
    records, own = [case.record for case in cases], ParamArrays.stack([c.actual for c in cases])
    current, expected_power, measured_power, small_step = np.array([c[2:6] for c in cases]).T
    split = split_losses(own, implied_params(model, records, own), current, expected_power)
    shares = split.shares()
    sound = np.isfinite(np.abs(shares).sum(axis=1))
    hidden = [c.withheld if ok else AGAINST_MODEL for c, ok in zip(cases, sound, strict=True)]
    fitted = [case.fitted for case in cases]
    band = band_of(records, model)
    with np.errstate(all="ignore"):
        difference = np.log(split.current_ratio)
        g_sigma = band.scatter(difference)
        covariance = covariances(
            records, split, model, g_sigma=g_sigma, fitted=fitted, small_step=small_step
        )
        unusual = shares.copy()
        unusual[:, 0] *= np.nan_to_num(band.beyond(difference) / difference)
    covariance[~sound] = np.eye(5)
    limits = FIRST_COVERAGE * np.sqrt(covariance[:, [0, 1], [0, 1]].T)
    findings = {
        k: _findings(shown_by_power(faults, shares[k]), cases[k], split, k, limits, model.datasheet)
        for k, faults in faults_in(unusual, covariance, hidden).items()
    }
    more = np.array([band.beyond(difference), split.voltage_ratio - 1]) > limits
    return [
        Explanation(
            findings.get(k, ()),
            losses,
            more_current and "low_current" not in hidden[k],
            more_voltage and "low_voltage" not in hidden[k],
        )
        for k, (losses, more_current, more_voltage) in enumerate(
            zip(split.losses(measured_power), *more.tolist(), strict=True)
        )
    ]


def _findings(
    faults: dict[str, float],
    case: Case,
    split: LossSplit,
    row: int,
    limits: Array,
    datasheet: Datasheet,
) -> tuple[Finding, ...]:
    findings = []
    for code, cost in faults.items():
        if code == "low_current":
            ratio = float(split.current_ratio[row])
            strings = open_strings(1 - ratio, limits[0, row], datasheet)
            findings.append(wording.low_current(ratio, cost, strings))
        elif code == "low_voltage":
            ratio = float(split.voltage_ratio[row])
            modules = missing_modules(1 - ratio, limits[1, row], datasheet)
            diodes = None if modules else shorted_diodes(1 - ratio, limits[1, row], datasheet)
            findings.append(
                wording.low_voltage(
                    ratio, cost, datasheet, modules or diodes, sensor=case.may_be_detached
                )
            )
        else:
            reference = Params(*(float(np.asarray(p)[row]) for p in split.reference))
            findings.append(wording.shape(code, case.actual, reference, cost))
    return tuple(findings)
