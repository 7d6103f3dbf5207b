"""Recognise a thermometer that does not show the cells' temperature, though its reading moves.

Each test needs both the sun and Voc to speak against the reading, so that a module which has lost
voltage is not taken for a bad thermometer.
"""

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.screening.series import (
    CONTEXT,
    MANY,
    VOC_PER_KELVIN,
    VOC_PER_LOG_G,
    SensorSeries,
)
from tracer.analysis.thresholds import DUSK, FULL_SUN
from tracer.physics.diode import STC_IRRADIANCE

LEAST_ABOVE_AIR = 3.0  # K in full sun; a gale leaves twice that
COLDEST_IN_SUN = -10.0  # °C, which takes air of about −30 °C
VOC_DOUBT = 10.0  # K: what a datasheet leaves open of the temperature that Voc implies
# K for 1000 W/m². The sun warms a module by 20 to 45, and the day's air follows it by up to 10.
AIR_WARMING, MOST_WARMING = 12.0, 60.0
LEAST_SPAN = 300.0  # W/m² between the sweeps that are set against each other
LEAST_SWEEPS = 24  # of a day and those before it; the air's changes average out over so many


def too_cold(series: SensorSeries) -> Mask:
    """Where the reading is colder than a module in full sun can be, unless Voc bears it out."""
    by_isc = STC_IRRADIANCE * series.i_sc / series.rated_i_sc
    sunny = np.fmin(by_isc, series.irradiance) > FULL_SUN
    floor = np.fmax(series.air_temperature + LEAST_ABOVE_AIR, COLDEST_IN_SUN)
    borne_out = series.implied_temperature - series.temperature < VOC_DOUBT
    return np.asarray(sunny & (series.temperature < floor) & ~borne_out & series.timed)


def detached(series: SensorSeries, day: Index) -> bool:
    """Whether the reading fails to rise with irradiance on this day, while Voc shows warming."""
    rows = np.arange(max(day[0] - CONTEXT, 0), day[-1] + 1)
    i_sc, v_oc, reading = series.i_sc[rows], series.v_oc[rows], series.temperature[rows]
    g = series.irradiance[rows] * (i_sc > 0)
    g = np.where(np.isnan(g), STC_IRRADIANCE * i_sc / series.rated_i_sc[rows], g)
    usable = np.flatnonzero((g > DUSK) & (i_sc > 0) & (v_oc > 0) & np.isfinite(reading))
    today = int((rows[usable] >= day[0]).sum())
    usable = usable[-max(today, LEAST_SWEEPS) :]
    if not today or len(usable) < MANY:
        return False
    by_voc = (VOC_PER_LOG_G[1] * np.log(i_sc[usable]) - np.log(v_oc[usable])) / VOC_PER_KELVIN
    table = np.array([g[usable], reading[usable], by_voc])
    table = table[:, np.argsort(i_sc[usable])]
    third = len(usable) // 3
    span, *rises = np.median(table[:, -third:], axis=1) - np.median(table[:, :third], axis=1)
    if not span > LEAST_SPAN:
        return False
    read, implied = np.array(rises) * STC_IRRADIANCE / span
    return bool(read < AIR_WARMING < implied - read < MOST_WARMING)
