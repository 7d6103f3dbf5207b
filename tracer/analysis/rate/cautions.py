"""The notes that go with a rating: what limits it, and what to do about that."""

from collections.abc import Iterator, Sequence

import numpy as np

from tracer.analysis.agreement import times_of
from tracer.analysis.diagnose.sensors import sensor_could_explain_voltage
from tracer.analysis.rate.budget import Sensors
from tracer.analysis.rate.estimate import Estimate
from tracer.analysis.record import Record
from tracer.analysis.robust import day_numbers
from tracer.analysis.screening.thermometer import VOC_DOUBT
from tracer.physics.diode import Array
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import REFERENCE_CELL

_POOR_SCATTER = 0.025  # a sensor in the module's plane stays well under this in full sun
_NO_SCATTER, _MANY = 0.0005, 100  # no real sensor follows a module so closely over so many sweeps
_CHANGED = 0.03  # between the first and the last third; the seasons alone do less
_UNLIKE_FILE = 0.15  # more than any tolerance or ordinary degradation
_LATEST = 5  # outliers in a row: a cloud's edge spoils one or two


def cautions(
    used: Sequence[Record], found: Estimate, sensors: Sensors, stepped: bool, model: ModuleModel
) -> Iterator[str]:
    """Of the sweeps that were used."""
    if sensors.kind != REFERENCE_CELL and not sensors.angle_corrected:
        advice = "Give the mounting and the kind of sensor for a closer rating."
        if sensors.kind and all(not r.timestamp or "timezone_assumed" in r.flags for r in used):
            advice = "The mounting needs each sweep's time and its zone: give --timezone."
        yield f"The irradiance is not corrected for angle or spectrum. {advice}"
    if model.datasheet.bifaciality is None and any(record.rear_irradiance for record in used):
        yield "Rear irradiance was measured but ignored. If the module uses it, give bifaciality."
    if sensors.blind_bifaciality:
        yield (
            "The module is bifacial and its rear irradiance was not measured, so the rating "
            "includes that gain. Measure rear_irradiance, or cover the back and set "
            "bifaciality = 0."
        )
    if stepped:
        yield (
            "Nearly every bright curve has a step, and the module is rated with it. "
            "If shade or soiling is the cause, remove it and rate again."
        )
    if found.scatter > _POOR_SCATTER:
        yield (
            f"Isc scatters by {100 * found.scatter:.1f} % against the irradiance. Check that the "
            "sensor is beside the module and in its plane, and that both are clean."
        )
    if found.scatter < _NO_SCATTER and len(used) >= _MANY:
        yield (
            "Isc follows the irradiance more closely than a real sensor allows. If the irradiance "
            "was computed from Isc, the rated current only repeats the value assumed there."
        )
    if gap := temperature_gap(used):
        yield (
            f"Voc implies cells {abs(gap):.0f} K {'warmer' if gap > 0 else 'colder'} than the "
            "thermometer says. Either it reads wrong, and the rating with it, or Voc differs from "
            "the module file's. The uncertainty allows for that, unless you give the thermometer's."
        )
    if sensors.temperature_from_air:
        yield "Cell temperatures are estimated from the air. Measure them for a closer rating."
    yield from _of_the_module(used, found, model)


def _of_the_module(used: Sequence[Record], found: Estimate, model: ModuleModel) -> Iterator[str]:
    if abs(change := _change(used, found)) > _CHANGED:
        yield (
            f"The power at STC {'rose' if change > 0 else 'fell'} by {100 * abs(change):.1f} % "
            "over the period, and the rating is its average. Narrow it with --since and --until."
        )
    if _lacks_cells(used):
        yield (
            "Voc is far below the module file's, as with a shorted bypass diode, and the module is "
            "rated as it is. If it is sound, check the file's Voc and series."
        )
    elif abs(found.points[-1] / model.datasheet.p_mp - 1) > _UNLIKE_FILE:
        yield (
            "The rating is far from the module file's power. Check the sensor's calibration, and "
            "that the file is this module's, with its series and parallel."
        )


def changed_lately(bright: Sequence[Record], found: Estimate) -> Iterator[str]:
    """A late change is left out as outliers, so the rating is of the module before it."""
    latest = np.argsort(np.nan_to_num(times_of(bright)), kind="stable")[-_LATEST:]
    change = float(np.expm1(np.median(found.each[-1, latest] - np.median(found.each[-1]))))
    if not found.kept[latest].any() and abs(change) > _CHANGED:
        yield (
            f"The latest bright sweeps give {100 * abs(change):.0f} % "
            f"{'more' if change > 0 else 'less'}, and were left out as outliers. If the module "
            "has changed, rate it with --since."
        )


def days_of(records: Sequence[Record]) -> Array:
    """Sweeps without a time count as one day."""
    return day_numbers(np.nan_to_num(times_of(records)))


def temperature_gap(used: Sequence[Record]) -> float:
    """K by which Voc's temperature exceeds the reading; 0 if a datasheet leaves as much open."""
    if _lacks_cells(used):
        return 0.0
    implied = [r.sensor_check and r.sensor_check.implied_temperature for r in used]
    gaps = np.array(implied, float) - np.array([r.cell_temperature for r in used], float)
    gap = float(np.nanmedian(gaps)) if np.isfinite(gaps).any() else 0.0
    return gap if abs(gap) > VOC_DOUBT else 0.0


def _lacks_cells(used: Sequence[Record]) -> bool:
    """Whether most sweeps have lost more voltage than any thermometer could explain."""
    low = [r for r in used if any(finding.code == "low_voltage" for finding in r.findings)]
    return 2 * sum(not sensor_could_explain_voltage(r, r.sensor_check) for r in low) > len(used)


def _change(used: Sequence[Record], found: Estimate) -> float:
    """The share by which Pmp moved from the first third of the days to the last."""
    day, power = days_of(used), found.each[-1, found.kept]
    days = np.unique(day)
    if not (third := len(days) // 3):
        return 0.0
    first, last = power[day <= days[third - 1]], power[day >= days[-third]]
    return float(np.expm1(np.median(last) - np.median(first)))
