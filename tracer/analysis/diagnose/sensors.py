"""The module as its own pyranometer and thermometer, set against the sensors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracer.analysis.record import Finding, Record, SensorCheck
from tracer.analysis.sweep import Sweep
from tracer.analysis.thresholds import DUSK, LOW_IRRADIANCE
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import (
    STC_IRRADIANCE,
    STC_TEMPERATURE,
    ZERO_CELSIUS,
    Array,
    KeyPoints,
    stack_points,
)
from tracer.physics.model import ModuleModel
from tracer.quantities import CELL_TEMPERATURE, CHANNELS

ABOVE_AIR = 45.0  # K at 1000 W/m²: the most by which a sensor hanging in the air can read low
CELLS_OUTDOORS = (-25.0, 75.0)  # °C
FAR_COLDER = 30.0  # K below the sensor: about a tenth more Voc
SNOW_BELOW = 10.0  # °C: sun through thin snow or frost warms the cells no further
FROST = 3.0  # °C: in anything warmer, snow and frost do not form
MOST_SOILING = 15.0  # % of the current, where it rains and snows
ANOTHER_MODULE = (
    "Voc is higher than any temperature explains, so the comparison means little: the module file "
    "is probably another module's, or has too few modules in series."
)


def implied_conditions(
    points: Sequence[KeyPoints | None], model: ModuleModel
) -> list[SensorCheck | None]:
    """The irradiance and cell temperature at which the model has the measured Isc and Voc.

    That is the idea of IEC 60904-5's equivalent cell temperature, solved on the module's own model.
    """
    i_sc, v_oc = stack_points(points)[:2]
    sheet, limits = model.datasheet, CELL_TEMPERATURE.plausible
    irradiance = STC_IRRADIANCE * i_sc / sheet.i_sc
    temperature = np.full_like(irradiance, STC_TEMPERATURE)
    with np.errstate(all="ignore"):
        for _ in range(4):
            plausible = np.clip(np.nan_to_num(temperature, nan=STC_TEMPERATURE), *limits)
            il, i0, rs, rsh, a = model.at_many(irradiance, plausible)
            i_ph = i_sc * (1 + rs / rsh)
            irradiance = irradiance * i_ph / il
            slope = sheet.beta_voc + a / (plausible + ZERO_CELSIUS) * np.log(i_ph / sheet.i_sc)
            temperature = plausible + (v_oc - a * np.log1p((i_ph - v_oc / rsh) / i0)) / slope
    brightest = CHANNELS["irradiance"].plausible[1]
    pairs = zip(_within(irradiance, (0.0, brightest)), _within(temperature, limits), strict=True)
    return [None if g is None else SensorCheck(g, t) for g, t in pairs]


def at_implied_conditions(
    record: Record, implied: SensorCheck | None, model: ModuleModel
) -> tuple[Record, frozenset[str]]:
    """The record with what the curve implies in place of a missing reading; and what that hides.

    A Voc that no temperature outdoors explains still shows.
    """
    if record.expected or not (implied and record.measured):
        return record, frozenset()
    g, temp_cell, hidden = record.light, record.cell_temperature, frozenset({"low_current"})
    if g is None:
        g = implied.implied_irradiance or 0.0
    else:
        hidden = frozenset()
    if temp_cell is None and record.module_temperature is not None:
        temp_cell = record.module_temperature + Sweep.back_sheet_delta * g / STC_IRRADIANCE
    elif temp_cell is None:
        low = record.measured.v_oc < model.datasheet.v_oc
        temp_cell = implied.implied_temperature or CELLS_OUTDOORS[low]
        temp_cell = min(max(temp_cell, CELLS_OUTDOORS[0]), CELLS_OUTDOORS[1])
    if g < LOW_IRRADIANCE or "implausible_conditions" in record.flags:
        return record, frozenset()
    return replace(record, effective_irradiance=g, cell_temperature=temp_cell), hidden


def sensor_could_explain_voltage(record: Record, implied: SensorCheck | None) -> bool:
    """Whether a temperature sensor that has come off the module would give this low a Voc."""
    if implied is None or implied.implied_temperature is None or record.cell_temperature is None:
        return False
    sunshine = (implied.implied_irradiance or 0.0) / STC_IRRADIANCE
    return implied.implied_temperature - record.cell_temperature < 10 + ABOVE_AIR * sunshine


def far_too_cold(record: Record, implied: SensorCheck | None) -> bool:
    """Whether a high Voc shows the expected curve to be too wrong to judge a shape by."""
    if implied is None or record.cell_temperature is None:
        return False
    cells = implied.implied_temperature
    return cells is None or record.cell_temperature - cells > FAR_COLDER


def with_message(
    implied: SensorCheck,
    record: Record,
    datasheet: Datasheet,
    *,
    more_current: bool,
    more_voltage: bool,
) -> SensorCheck:
    """Say where module and sensors differ. No fault makes a module give more than expected."""
    if more_voltage and implied.implied_temperature is None:
        return replace(implied, message=ANOTHER_MODULE)
    remarks, faults = [], {finding.code for finding in record.findings}
    # A voltage that is truly lost implies a false temperature, and with that a false irradiance.
    lost = "low_voltage" in faults and not sensor_could_explain_voltage(record, implied)
    if more_current:
        remarks.append(f"{_irradiances(record, implied)}: {_why_more_current(record, datasheet)}.")
    elif "low_current" in faults and not lost:
        remarks.append(
            f"{_irradiances(record, implied)}: a soiled or degraded module and a sensor that "
            "reads high cannot be told apart from one sweep."
        )
    if more_voltage:
        wrong = "the module file is wrong"
        if datasheet.series > 1:
            wrong = f"the string has more than the {datasheet.series} modules of its file"
        remarks.append(
            f"{_temperatures(record, implied)}: the temperature probably reads high, "
            f"unless {wrong}."
        )
    elif "low_voltage" in faults and not lost:
        remarks.append(
            f"{_temperatures(record, implied)}: a detached temperature sensor and a module that "
            "has lost voltage cannot be told apart from one sweep."
        )
    return replace(implied, message=" ".join(remarks) or None)


def _why_more_current(record: Record, datasheet: Datasheet) -> str:
    if not datasheet.bifaciality:
        return (
            "if the module is bifacial, give its `bifaciality`; otherwise the irradiance sensor is "
            "probably soiled, shaded or misaligned, or the module file is wrong"
        )
    if record.rear_irradiance is None:
        return (
            "that is more than rear irradiance usually adds, so measure it, and see that "
            "nothing shades the front sensor"
        )
    return "the rear sensor may see less than the module's back, or the front one is shaded"


def looks_covered(record: Record, implied: SensorCheck | None, bifaciality: float) -> bool:
    """Whether the sensor reads dusk while the module is in daylight, and not from behind."""
    if implied is None or "low_irradiance" not in record.flags:
        return False
    return (implied.implied_irradiance or 0.0) > DUSK * (1 + 2 * bifaciality)


def looks_snowed_on(record: Record, findings: Sequence[Finding]) -> bool:
    """Whether a cold module outdoors lacks more current than soiling usually takes.

    Melting snow keeps a module cooler than the air, so one that is warmer than mild air is bare.
    """
    cells, air = record.cell_temperature, record.air_temperature
    suns = (record.light or 0.0) / STC_IRRADIANCE
    cold = cells is not None and cells < min(FROST + 2 * SNOW_BELOW * suns, SNOW_BELOW)
    if cells is not None and air is not None and "temperature_from_air" not in record.flags:
        cold &= not FROST < air <= cells
    lacking = (f.evidence["deficit_percent"] for f in findings if f.code == "low_current")
    return cold and record.timestamp is not None and max(lacking, default=0.0) > MOST_SOILING


def _irradiances(record: Record, implied: SensorCheck) -> str:
    return (
        f"Isc implies {implied.implied_irradiance:.0f} W/m² "
        f"where the sensor gives {record.light:.0f} W/m²"
    )


def _temperatures(record: Record, implied: SensorCheck) -> str:
    return (
        f"Voc implies cells at {implied.implied_temperature:.0f} °C "
        f"where the sensor gives {record.cell_temperature:.0f} °C"
    )


def _within(values: Array, limits: tuple[float, float]) -> list[float | None]:
    return [x if limits[0] < x < limits[1] else None for x in values.tolist()]
