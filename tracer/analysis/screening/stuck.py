"""Recognise a stuck sensor: its reading stays put while the module shows the weather moving.

A fault of the module moves Isc and Voc too, but in a step, so the largest steps never count.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tracer.analysis.curves.block import Index
from tracer.analysis.screening.series import (
    CONTEXT,
    FEW,
    G_OPEN,
    MANY,
    VOC_PER_KELVIN,
    VOC_PER_LOG_G,
    SensorSeries,
)
from tracer.analysis.thresholds import DAYLIGHT, DUSK
from tracer.physics.diode import Array

# A reading that has always changed from sweep to sweep is frozen after `FEW` exact repeats.
# Any other has to stay put for `MANY`, through a change that no coarse sensor could miss.
CHANCE = 1e-3  # of so many repeats, going by the sensor's other readings
EXACT = 1e-6  # what averaging leaves of equal readings
G_JITTER, T_JITTER = 2.0, 0.25  # W/m² and K: the noise of an input with no signal
G_STEPS, T_STEPS = (100, 50, 25, 10, 5, 1), (5, 2, 1, 0.5, 0.1)  # coarse resolutions
G_SLIGHT, G_CLEAR = 6.0, 60.0  # W/m², beyond the resolution
T_SLIGHT, T_CLEAR = 0.7, 4.0  # K; the back sheet can trail the cells by 3 K


def reads_night(seen: SensorSeries, rows: Index) -> bool:
    """Whether the irradiance sensor reads none while the module is in daylight."""
    reading = seen.irradiance
    if reading[rows[0]] > G_OPEN:
        return False
    implied = seen.implied_irradiance(rows)
    lit = implied > DAYLIGHT + _finest_gap(reading, rows, G_STEPS[0]) / 2
    in_other_units = _correlation(reading[rows], implied) > 0.9
    return bool(lit.sum() >= FEW and not in_other_units)


def irradiance_moved(seen: SensorSeries, rows: Index) -> bool:
    """Whether Isc shows irradiance changing over a spell of steady readings."""
    reading, implied = seen.irradiance, seen.implied_irradiance(rows)
    if _frozen(reading, rows):
        slight = G_SLIGHT + 2 * _finest_gap(reading, rows, G_STEPS[0])
        if _drift(implied, 1) > slight:
            return True
    if not seen.timed or np.isfinite(implied).sum() < MANY:
        return False
    if _drift(implied, 2) < G_CLEAR + _resolution(reading, rows, G_STEPS):
        return False
    if _correlation(reading[rows], implied) > 0.9:
        return False  # it does follow the irradiance, in other units
    # Under a steady lamp, only soiling or another specimen moves Isc. The sun also warms the
    # module, or at least comes and goes smoothly.
    temperature = seen.temperature[rows]
    warms = _drift(temperature, 1) > T_CLEAR / 2 and _correlation(temperature, implied) > 0.5
    return warms or _like_a_day(implied[np.isfinite(implied)])


def temperature_moved(seen: SensorSeries, rows: Index) -> bool:
    """Whether Voc shows temperature changing over one. At dusk a shunt moves Voc as much."""
    i_sc, v_oc = seen.i_sc[rows], seen.v_oc[rows]
    usable = (seen.implied_irradiance(rows) > DUSK) & (v_oc > 0)
    if usable.sum() < FEW:
        return False
    amps, volts = np.log(i_sc[usable]), np.log(v_oc[usable])
    least, usual, most = VOC_PER_LOG_G
    # Irradiance gets the credit for as much of the change in Voc as any diode would allow.
    centred = amps - amps.mean()
    slope = np.clip(centred @ volts / max(centred @ centred, EXACT), least, most)
    implied, reading = (slope * amps - volts) / VOC_PER_KELVIN, seen.temperature
    if _frozen(reading, rows):
        slight = T_SLIGHT + 2 * _finest_gap(reading, rows, T_STEPS[0])
        if _drift(implied, 1) > slight:
            return True
    if not seen.timed or len(implied) < MANY:
        return False
    clear = T_CLEAR + _resolution(reading, rows, T_STEPS)
    slopes = np.linspace(least, most, 21)  # each is tried, as a step would mislead a regression
    if any(_drift(each * amps - volts, 2) < clear * VOC_PER_KELVIN for each in slopes):
        return False
    # The irradiance must have changed, and not the specimen; and the sun warms, as no fault does.
    outdoors = _drift(seen.irradiance[rows], 2) > G_CLEAR or _like_a_day(i_sc[np.isfinite(i_sc)])
    return outdoors and _correlation(usual * amps - volts, amps) > 0.3


def spells(reading: Array, band: float) -> Iterator[Index]:
    """Each run of rows whose readings stay within `band` of the first. A short gap ends none."""
    rows = np.flatnonzero(~np.isnan(reading))
    values, gaps, starts = reading[rows].tolist(), np.diff(rows).tolist(), [0]
    for k in range(1, len(values)):
        if abs(values[k] - values[starts[-1]]) > band or gaps[k - 1] > CONTEXT:
            starts.append(k)
    return (rows[a:b] for a, b in pairwise([*starts, len(rows)]) if b - a >= FEW)


def _frozen(reading: Array, rows: Index) -> bool:
    """Whether the readings are equal, and too many to be so by chance for this sensor."""
    if np.ptp(reading[rows]) > EXACT or len(np.unique(others := _others(reading, rows))) < MANY:
        return False
    # An earlier spell says nothing of how often the working sensor repeats.
    runs = np.diff(np.flatnonzero(np.abs(np.diff(others, prepend=np.inf, append=np.inf)) > EXACT))
    runs = runs[runs < MANY]
    share = ((runs - 1).sum() + 1) / (runs.sum() + 1)
    return bool(share < 0.25 and (len(rows) - 1) * np.log(share) < np.log(CHANCE))


def _others(reading: Array, rows: Index) -> Array:
    others = np.delete(reading, rows)
    return others[np.isfinite(others)]


def _finest_gap(reading: Array, rows: Index, coarsest: float) -> float:
    """The smallest change that the sensor has been seen to make."""
    gaps = np.diff(np.unique(np.append(_others(reading, rows), reading[rows[0]])))
    return float(gaps[gaps > EXACT].min(initial=coarsest))


def _resolution(reading: Array, rows: Index, steps: tuple[float, ...]) -> float:
    """The coarsest that the sensor could be, given the value it holds and its other readings."""
    value = float(np.median(reading[rows]))
    round_to = next((s for s in steps if abs(value / s - round(value / s)) < EXACT), 0.0)
    seen_to_move = np.ptp(np.append(_others(reading, rows), value)) > EXACT
    return max(round_to, _finest_gap(reading, rows, steps[0]) if seen_to_move else 0.0)


def _drift(values: Array, steps: int) -> float:
    """The range of the values, less its largest steps."""
    gaps = np.sort(np.diff(np.sort(values[np.isfinite(values)])))
    return float(gaps[:-steps].sum())


def _like_a_day(values: Array) -> bool:
    """Whether it rises and falls widely, each value close to the one before."""
    rise = (values - np.minimum.accumulate(values)).max()
    fall = (np.maximum.accumulate(values) - values).max()
    wide = _drift(values, 2) > 0.3 * values.max() and min(rise, fall) > 0.1 * values.max()
    return bool(wide and _correlation(values[1:], values[:-1]) > 0.6)


def _correlation(a: Array, b: Array) -> float:
    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < FEW or min(np.ptp(a[both]), np.ptp(b[both])) <= EXACT * 1e-3:
        return 0.0
    return float(np.corrcoef(a[both], b[both])[0, 1])
