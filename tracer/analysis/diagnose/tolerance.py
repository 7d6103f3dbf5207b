"""How far a sound module may seem to fall short, and what a flawed sweep cannot show.

Every figure is a standard uncertainty. They add in quadrature; a limit is COVERAGE times the sum.
"""

import math
from dataclasses import dataclass

from tracer.analysis.diagnose.losses import Comparison
from tracer.analysis.flags import doubts
from tracer.analysis.record import Record
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE

COVERAGE = 2.6  # 0.5 % of a normal distribution lies beyond it on one side

IRRADIANCE_GAIN = 0.015  # a class A pyranometer or a reference cell
IRRADIANCE_OFFSET = 3.0  # W/m²
TEMPERATURE = 2.0  # K: the sensor, and the step from back sheet to cell
DOUBTFUL_TEMPERATURE = {
    "temperature_from_air": 7.0,
    "temperature_spread": 12.0,
    "temperature_sensor_fault": 12.0,
}
DATASHEET_CURRENT = 0.01
DATASHEET_VOLTAGE = 0.01
DATASHEET_FILL_FACTOR = 0.012
ALPHA = 0.0002  # 1/K
BETA = 0.06  # of β
IDEALITY = 0.1  # of a, which sets how Voc falls with the light
FILL_FACTOR_DRIFT = 0.0002  # 1/K: the translation law's error with temperature
FILL_FACTOR_DIMMING = 0.007  # the same for each factor e of irradiance

SHAPE = frozenset({"round_knee", "series_resistance", "shunt"})
AGAINST_MODEL = SHAPE | {"low_current", "low_voltage"}
EVERYTHING = AGAINST_MODEL | {"steps", "sloping_steps"}

# What each doubt could explain. One that is not listed, drift for instance, could explain anything.
EXPLAINS = {
    "poor_fit": frozenset[str](),  # the faults themselves cause it
    "isc_uncertain": frozenset({"low_current", "shunt", "round_knee"}),
    "voc_uncertain": frozenset({"low_voltage", "series_resistance", "round_knee"}),
    "mpp_uncertain": frozenset({"round_knee"}),
    "incomplete": AGAINST_MODEL,
    "current_limited": AGAINST_MODEL - {"low_voltage"} | {"sloping_steps"},
    "irradiance_sensor_fault": frozenset({"low_current"}),
    "implausible_conditions": AGAINST_MODEL,
    "low_irradiance": AGAINST_MODEL,
    **dict.fromkeys(DOUBTFUL_TEMPERATURE, frozenset[str]()),  # they widen the limits instead
}


@dataclass(frozen=True, slots=True)
class Limits:
    """The largest shortfalls, as shares, that sensors and model can account for."""

    current: float
    voltage: float
    fill_factor: float


def withheld(record: Record) -> frozenset[str]:
    """The findings that a flaw of this sweep could explain."""
    flaws = doubts(record.flags) + (("current_limited",) if record.status == "clipped" else ())
    return frozenset[str]().union(*(EXPLAINS.get(flag, EVERYTHING) for flag in flaws))


def limits_for(record: Record, comparison: Comparison, datasheet: Datasheet) -> Limits:
    """The limits widen with the distance from STC, and with the sweep's own noise and drift."""
    irradiance = max(record.irradiance or 0.0, 1.0)
    warming = (record.cell_temperature or 0.0) - STC_TEMPERATURE
    dimming = math.log(STC_IRRADIANCE / irradiance)
    kelvin = max([TEMPERATURE, *(DOUBTFUL_TEMPERATURE.get(flag, 0.0) for flag in record.flags)])
    beta = datasheet.beta_voc / datasheet.v_oc
    drift = 0.003 * (record.drift_percent or 0.0)  # what its correction may leave
    noise = 2 * (record.rmse or 0.0) / comparison.actual.photocurrent / (record.points or 1) ** 0.5
    current = math.hypot(
        IRRADIANCE_GAIN, IRRADIANCE_OFFSET / irradiance, DATASHEET_CURRENT, ALPHA * warming, drift
    )
    voltage = math.hypot(
        DATASHEET_VOLTAGE,
        beta * kelvin,
        beta * BETA * warming,
        IDEALITY * dimming * comparison.reference.nNsVth / datasheet.v_oc,
    )
    fill_factor = math.hypot(
        DATASHEET_FILL_FACTOR,
        FILL_FACTOR_DRIFT * warming,
        FILL_FACTOR_DIMMING * dimming,
        beta * kelvin / 3,  # the fill factor falls with heat about a third as fast as Voc
        drift,
        noise,
    )
    return Limits(COVERAGE * current, COVERAGE * voltage, COVERAGE * fill_factor)
