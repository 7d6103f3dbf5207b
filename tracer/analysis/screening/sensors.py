"""The one check of the sensors against the module, over a series of sweeps.

Each stretch is judged by itself and the sweeps just before it, wherever the record is cut.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.screening import stuck, thermometer
from tracer.analysis.screening.series import CONTEXT, FEW, G_OPEN, SensorSeries
from tracer.quantities import DAY

STUCK_IRRADIANCE, STUCK_TEMPERATURE = "irradiance_sensor_stuck", "temperature_sensor_stuck"
SUSPECT_TEMPERATURE = "temperature_sensor_suspect"
SENSOR_FLAGS = (STUCK_IRRADIANCE, STUCK_TEMPERATURE, SUSPECT_TEMPERATURE)

Test = Callable[[SensorSeries, Index], bool]


def check_sensors(series: SensorSeries, changed: range) -> tuple[range, dict[str, Mask]]:
    """The rows that the `changed` ones bear on; and for those, where each flag applies."""
    g, t = series.irradiance, series.temperature
    stretches: list[tuple[str, Test, Index]] = []
    for flag, test, reading, bands in (
        (STUCK_IRRADIANCE, stuck.reads_night, np.maximum(g, G_OPEN), [stuck.EXACT]),
        (STUCK_IRRADIANCE, stuck.irradiance_moved, g, [stuck.EXACT, stuck.G_JITTER]),
        (STUCK_TEMPERATURE, stuck.temperature_moved, t, [stuck.EXACT, stuck.T_JITTER]),
    ):
        held = partial(_from_its_start, test)
        stretches += [(flag, held, rows) for band in bands for rows in stuck.spells(reading, band)]
    if series.timed:
        days = np.split(np.arange(len(g)), np.flatnonzero(np.diff(series.time // DAY)) + 1)
        stretches += [(SUSPECT_TEMPERATURE, thermometer.detached, day) for day in days]
    reach = _reach([rows for *_, rows in stretches], changed, len(g))
    masks = {flag: np.zeros(len(g), bool) for flag in SENSOR_FLAGS}
    for flag, holds, rows in stretches:
        if rows[0] in reach and not masks[flag][rows].all():
            masks[flag][rows] |= holds(series, rows)
    suspect = masks[SUSPECT_TEMPERATURE] | thermometer.too_cold(series)
    masks[SUSPECT_TEMPERATURE] = suspect & np.isfinite(t) & ~masks[STUCK_TEMPERATURE]
    return reach, masks


def _reach(stretches: Sequence[Index], changed: range, total: int) -> range:
    """Whole stretches: those next to a changed row, and those that have one in their context."""
    within = np.zeros(total + 1, bool)
    for rows in stretches:
        within[rows[0] + 1 : rows[-1] + 1] = True
    start = changed.start - FEW if changed.start >= CONTEXT else 0
    cuts = np.flatnonzero(~within)
    return range(cuts[cuts <= start][-1], cuts[cuts >= min(changed.stop + CONTEXT, total)][0])


def _from_its_start(test: Test, series: SensorSeries, rows: Index) -> bool:
    """Of a spell, or of its start: one that was stuck stays so, however steady the sky since."""
    start = max(rows[0] - CONTEXT, 0)
    for length in [*(2**k for k in range(3, (len(rows) - 1).bit_length())), len(rows)]:
        end = rows[length - 1] + 1 if length < len(rows) else max(rows[-1] + 1, CONTEXT)
        if test(series[start:end], rows[:length] - start):
            return True
    return False
