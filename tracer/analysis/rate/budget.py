"""The uncertainty of a rating, term by term. Every figure here is expanded: k = 2."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tracer.analysis.agreement import REAR_DOUBT
from tracer.analysis.rate.estimate import Estimate
from tracer.errors import InputError
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import PYRANOMETER, REFERENCE_CELL

COVERAGE = 2.0
SETTABLE = {  # each term that the user can set, and its unit
    "irradiance": "%",
    "spectrum": "%",
    "angle": "%",
    "rear_irradiance": "% of the rear irradiance",
    "unmeasured_rear": "% of the front irradiance",
    "temperature": "K",
    "voltage": "%",
    "current": "%",
}
MEANINGS = {
    "irradiance": "Calibration, drift and linearity of the irradiance sensor",
    "spectrum": "Spectral mismatch between sensor and module",
    "angle": "Angle of incidence, and the sensor's alignment",
    "rear_irradiance": "Rear irradiance: its sensor, its unevenness and the bifaciality",
    "unmeasured_rear": "Rear irradiance that no sensor saw",
    "temperature": "Cell temperature",
    "voltage": "Voltage measurement",
    "current": "Current measurement",
    "sensor_agreement": "How unevenly Isc follows the sensor",
    "translation": "Translation to STC",
    "repeatability": "Scatter between sweeps and days",
}
_MOST = 50.0
# Typical of a well-kept bench: a judgement, not a measurement. Users should give their own.
_CALIBRATION = {REFERENCE_CELL: 2.0, PYRANOMETER: 2.6, None: 3.0}
_MATCHED = {"spectrum": 1.0, "angle": 0.6}
_CORRECTED = {"spectrum": 2.0, "angle": 1.2}
_UNCORRECTED = {"spectrum": 3.0, "angle": 3.0}
_FILM_SPECTRUM = 2.0  # times silicon's: a narrow spectral response has more mismatch
_OTHERS = {"rear_irradiance": 100 * COVERAGE * REAR_DOUBT}
_OTHERS |= {"temperature": 3.0, "voltage": 0.2, "current": 0.4}
_UNMEASURED_REAR = 15.0  # a little over the 13.5 % of bifacial nameplates
_FROM_AIR = 10.0  # K, where the cell's temperature is only estimated
# Of the scatter of Isc against the sensor. Its causes, such as a sensor in another plane or soiling
# that comes and goes, need not average out.
_UNAVERAGED = 0.5


@dataclass(frozen=True, slots=True)
class Sensors:
    """What is known of how the rated sweeps' conditions were measured."""

    kind: str | None
    angle_corrected: bool
    spectrum_corrected: bool
    narrow_band: bool  # the module is a thin film that uses only part of the spectrum
    rear_share: float  # of the effective irradiance
    blind_bifaciality: float  # the module's bifaciality, if its rear irradiance was not measured
    temperature_from_air: bool


def check_terms(given: Mapping[str, float]) -> None:
    """Refuse a term that cannot be set, or a value that is no uncertainty."""
    for name, value in given.items():
        if name not in SETTABLE:
            raise InputError(f"uncertainty: {name!r:.40} is not one of {', '.join(SETTABLE)}.")
        if not (isinstance(value, int | float) and 0 <= value <= _MOST):
            raise InputError(
                f"uncertainty: {name} = {value!r:.40} is not possible. "
                f"Give it in {SETTABLE[name]}, from 0 to {_MOST:g}."
            )


def assumed_terms(sensors: Sensors) -> dict[str, float]:
    """The terms of `SETTABLE`, as they are taken unless given."""
    terms = {"irradiance": _CALIBRATION[sensors.kind], **_MATCHED, **_OTHERS}
    if sensors.kind != REFERENCE_CELL:
        terms["angle"] = (_CORRECTED if sensors.angle_corrected else _UNCORRECTED)["angle"]
        spectrum = (_CORRECTED if sensors.spectrum_corrected else _UNCORRECTED)["spectrum"]
        terms["spectrum"] = spectrum * (_FILM_SPECTRUM if sensors.narrow_band else 1.0)
    if sensors.temperature_from_air:
        terms["temperature"] = _FROM_AIR
    if sensors.blind_bifaciality:
        terms["unmeasured_rear"] = _UNMEASURED_REAR
    if not sensors.rear_share:
        del terms["rear_irradiance"]
    return terms


def budget(
    terms: Mapping[str, float], sensors: Sensors, found: Estimate, model: ModuleModel
) -> dict[str, Array]:
    """Each term's effect in % on Isc, Voc, Imp, Vmp and Pmp. They add as squares."""
    step = 0.01
    g, temp_cell = STC_IRRADIANCE * np.exp([0, step, 0]), STC_TEMPERATURE + np.array([0, 0, 1])
    stc, brighter, warmer = np.log(model.at_many(g, temp_cell).key_points()).T
    per_log_g = np.abs(brighter - stc) / step
    front = per_log_g * (1 - sensors.rear_share)
    sensitivity = {
        **dict.fromkeys(("irradiance", "spectrum", "angle"), front),
        "rear_irradiance": per_log_g * sensors.rear_share,
        "unmeasured_rear": per_log_g * sensors.blind_bifaciality,
        "temperature": 100 * np.abs(warmer - stc),
        "voltage": np.array([0.0, 1, 0, 1, 1]),
        "current": np.array([1.0, 0, 1, 0, 1]),
    }
    measured = {
        "sensor_agreement": _UNAVERAGED * found.scatter * per_log_g,
        "translation": found.translation,
        "repeatability": found.repeatability,
    }
    effects = {name: value * sensitivity[name] for name, value in terms.items()}
    return effects | {name: 100 * COVERAGE * error for name, error in measured.items()}


def combined(effects: Mapping[str, Array]) -> list[float]:
    """The root sum of squares, for each key point."""
    return [math.hypot(*column) for column in zip(*effects.values(), strict=True)]
