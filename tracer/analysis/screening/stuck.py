"""Recognise a stuck sensor: its reading stays put while the module shows the weather moving.

The module is a second pair of sensors: Isc follows the light, and Voc the temperature. A fault of
the module moves them too, but in a step, so the largest steps never count as evidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.thresholds import DAYLIGHT
from tracer.physics.diode import STC_IRRADIANCE, Array

# A reading that has always changed from sweep to sweep is frozen after few exact repeats.
# Any other has to stay put for longer, through a change that no coarse sensor could miss.
FEW, MANY = 3, 6  # sweeps
CHANCE = 1e-3  # of so many repeats, going by the sensor's other readings
EXACT = 1e-6  # what averaging leaves of equal readings

LIGHT_JITTER, HEAT_JITTER = 2.0, 0.25  # W/m² and K: the noise of an input with no signal
LIGHT_STEPS, HEAT_STEPS = (100, 50, 25, 10, 5, 1), (5, 2, 1, 0.5, 0.1)  # coarse resolutions
SLIGHT_LIGHT, CLEAR_LIGHT = 6.0, 60.0  # W/m², beyond the resolution
SLIGHT_HEAT, CLEAR_HEAT = 0.7, 4.0  # K; the back sheet can trail the cells by 3 K
NO_LIGHT = 5.0  # W/m²: the most that a pyranometer with a cut cable reads

VOC_PER_KELVIN = 0.0035  # of Voc, typical of silicon
VOC_PER_LOG_LIGHT = (0.02, 0.04, 0.12)  # n·kT/q over a cell's Voc: least, usual and most
FAIR_SHARE = 0.25  # of the best light, below which a shunt pulls Voc down


@dataclass(frozen=True, eq=False)
class Testimony:
    """One module's sweeps in the order they were taken. NaN stands for what is not known."""

    irradiance: Array  # W/m², by the sensor
    temperature: Array  # °C, by the sensor
    i_sc: Array  # these two only of curves with no step, as shade is no witness of the sky
    v_oc: Array
    timed: Mask


def stuck_light(seen: Testimony, rated_i_sc: float | None, known: Mask, start: int = 0) -> Mask:
    """Where the irradiance sensor is stuck. Only spells that reach row `start` are looked at.

    A spell that is `known` to be stuck lasts until the reading moves, however steady the sky.
    """
    stuck, reading = known.copy(), seen.irradiance
    for rows in _spells(np.maximum(reading, NO_LIGHT), EXACT, start):
        if reading[rows[0]] > NO_LIGHT:
            continue
        light = _implied_light(seen, rows, rated_i_sc)
        lit = light > DAYLIGHT + _finest_gap(reading, rows, LIGHT_STEPS[0]) / 2
        in_other_units = _correlation(reading[rows], light) > 0.9
        stuck[rows] |= (known[rows].any() or lit.sum() >= FEW) and not in_other_units
    sound = replace(seen, irradiance=np.where(known, np.nan, reading))
    for band in (EXACT, LIGHT_JITTER):
        for rows in _spells(reading, band, start):
            stuck[rows] |= known[rows].any() or _light_moved(sound, rows, rated_i_sc)
    return stuck


def stuck_heat(seen: Testimony, known: Mask, start: int = 0) -> Mask:
    """Where the thermometer is stuck. The arguments are those of `stuck_light`."""
    stuck = known.copy()
    # An earlier spell says nothing of how often the working sensor repeats.
    sound = replace(seen, temperature=np.where(known, np.nan, seen.temperature))
    for band in (EXACT, HEAT_JITTER):
        for rows in _spells(seen.temperature, band, start):
            stuck[rows] |= known[rows].any() or _heat_moved(sound, rows)
    return stuck


def _light_moved(seen: Testimony, rows: Index, rated_i_sc: float | None) -> bool:
    reading, light = seen.irradiance, _implied_light(seen, rows, rated_i_sc)
    if _frozen(reading, rows):
        slight = SLIGHT_LIGHT + 2 * _finest_gap(reading, rows, LIGHT_STEPS[0])
        if _drift(light, 1) > slight:
            return True
    clear = CLEAR_LIGHT + _resolution(reading, rows, LIGHT_STEPS)
    if not seen.timed[rows].all() or np.isfinite(light).sum() < MANY or _drift(light, 2) < clear:
        return False
    if _correlation(reading[rows], light) > 0.9:
        return False  # it does follow the light, in other units
    # Under a steady lamp, only dirt or another specimen moves Isc. The sun also warms the module,
    # or at least comes and goes smoothly.
    heat = seen.temperature[rows]
    warms = _drift(heat, 1) > CLEAR_HEAT / 2 and _correlation(heat, light) > 0.5
    return warms or _like_a_day(light[np.isfinite(light)])


def _heat_moved(seen: Testimony, rows: Index) -> bool:
    i_sc, v_oc = seen.i_sc[rows], seen.v_oc[rows]
    usable = (i_sc > FAIR_SHARE * np.nan_to_num(i_sc).max()) & (i_sc > 0) & (v_oc > 0)
    if usable.sum() < FEW:
        return False
    light, volts = np.log(i_sc[usable]), np.log(v_oc[usable])
    least, usual, most = VOC_PER_LOG_LIGHT
    # The light gets the credit for as much of the change in Voc as any diode would allow.
    centred = light - light.mean()
    slope = np.clip(centred @ volts / max(centred @ centred, EXACT), least, most)
    heat = (slope * light - volts) / VOC_PER_KELVIN
    reading = seen.temperature
    if _frozen(reading, rows):
        slight = SLIGHT_HEAT + 2 * _finest_gap(reading, rows, HEAT_STEPS[0])
        if _drift(heat, 1) > slight:
            return True
    clear = CLEAR_HEAT + _resolution(reading, rows, HEAT_STEPS)
    if not seen.timed[rows].all() or len(heat) < MANY:
        return False
    slopes = np.linspace(least, most, 21)  # each is tried, as a step would mislead a regression
    if min(_drift(each * light - volts, 2) for each in slopes) < clear * VOC_PER_KELVIN:
        return False
    # The light must have changed, and not the specimen; and the sun warms, as no fault does.
    sensed = seen.irradiance[rows]
    outdoors = _drift(sensed, 2) > CLEAR_LIGHT or _like_a_day(i_sc[np.isfinite(i_sc)])
    return outdoors and _correlation(usual * light - volts, light) > 0.3


def _spells(reading: Array, band: float, start: int) -> Iterator[Index]:
    """Each run of rows whose readings stay within `band` of the first. Gaps do not end one."""
    rows = np.flatnonzero(~np.isnan(reading))
    values, first = reading[rows].tolist(), 0
    for k in range(1, len(values) + 1):
        if k == len(values) or not abs(values[k] - values[first]) <= band:
            if k - first >= FEW and rows[k - 1] >= start:
                yield rows[first:k]
            first = k


def _frozen(reading: Array, rows: Index) -> bool:
    """Whether the readings are equal, and too many to be so by chance for this sensor."""
    others = _others(reading, rows)
    if np.ptp(reading[rows]) > EXACT or len(np.unique(others)) < MANY:
        return False
    repeats = (np.abs(np.diff(others)) <= EXACT).sum()
    share = (repeats + 1) / (len(others) + 1)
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


def _implied_light(seen: Testimony, rows: Index, rated_i_sc: float | None) -> Array:
    """W/m² by Isc: at the ratio that held outside these rows, else at the rated one."""
    i_sc = seen.i_sc[rows]
    sound = (seen.irradiance > DAYLIGHT) & (seen.i_sc > 0)
    sound[rows] = False
    if sound.sum() >= FEW:
        return i_sc * float(np.median(seen.irradiance[sound] / seen.i_sc[sound]))
    if rated_i_sc:
        return i_sc * STC_IRRADIANCE / rated_i_sc
    held = float(seen.irradiance[rows[0]])
    best = held if held > NO_LIGHT else STC_IRRADIANCE / 2
    return i_sc * best / max(float(np.nan_to_num(i_sc).max()), 1e-12)


def _drift(values: Array, steps: int) -> float:
    """The range of the values, less its largest steps."""
    gaps = np.sort(np.diff(np.sort(values[np.isfinite(values)])))
    return float(gaps[:-steps].sum())


def _like_a_day(light: Array) -> bool:
    """Whether it rises and falls widely, each value close to the one before."""
    rise = (light - np.minimum.accumulate(light)).max()
    fall = (np.maximum.accumulate(light) - light).max()
    wide = _drift(light, 2) > 0.3 * light.max() and min(rise, fall) > 0.1 * light.max()
    return bool(wide and _correlation(light[1:], light[:-1]) > 0.6)


def _correlation(a: Array, b: Array) -> float:
    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < FEW or min(np.ptp(a[both]), np.ptp(b[both])) <= EXACT * 1e-3:
        return 0.0
    return float(np.corrcoef(a[both], b[both])[0, 1])
