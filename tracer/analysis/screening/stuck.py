"""Recognise a stuck sensor: its reading stays put while the module shows the weather moving.

The module is a second pair of sensors: Isc follows irradiance, and Voc temperature. A fault of the
module moves them too, but in a step, so the largest steps never count as evidence. A spell of
steady readings is judged by itself and the sweeps just before it, wherever the record is cut.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.thresholds import DAYLIGHT
from tracer.physics.diode import STC_IRRADIANCE, Array

CONTEXT = 200  # earlier sweeps, which show how a sensor behaves: a day's worth or more
# A reading that has always changed from sweep to sweep is frozen after few exact repeats.
# Any other has to stay put for longer, through a change that no coarse sensor could miss.
FEW, MANY = 3, 6  # sweeps
CHANCE = 1e-3  # of so many repeats, going by the sensor's other readings
EXACT = 1e-6  # what averaging leaves of equal readings
OVERFLOW = 1e9  # an instrument's code for no reading

G_JITTER, T_JITTER = 2.0, 0.25  # W/m² and K: the noise of an input with no signal
G_STEPS, T_STEPS = (100, 50, 25, 10, 5, 1), (5, 2, 1, 0.5, 0.1)  # coarse resolutions
G_SLIGHT, G_CLEAR = 6.0, 60.0  # W/m², beyond the resolution
T_SLIGHT, T_CLEAR = 0.7, 4.0  # K; the back sheet can trail the cells by 3 K
G_OPEN = 5.0  # W/m²: the most that a pyranometer with a cut cable reads

VOC_PER_KELVIN = 0.0035  # of Voc, typical of silicon
VOC_PER_LOG_G = (0.02, 0.04, 0.12)  # n·kT/q over a cell's Voc: least, usual and most
FAIR_SHARE = 0.25  # of the highest Isc, below which a shunt pulls Voc down


@dataclass(frozen=True, eq=False)
class SensorSeries:
    """One module's sweeps in the order they were taken. NaN stands for what is not known."""

    irradiance: Array  # W/m², by the sensor
    temperature: Array  # °C, by the sensor
    i_sc: Array
    v_oc: Array
    rated_i_sc: Array
    timed: bool

    @classmethod
    def of(cls, rows: Sequence[Sequence[float | None]], timed: bool) -> "SensorSeries":
        """From a row of the five for each sweep."""
        table = np.array(rows, float).reshape(-1, 5)
        g, t, i_sc, v_oc, rated = np.where(np.abs(table) < OVERFLOW, table, np.nan).T
        return cls(g, t, i_sc, v_oc, rated, timed)

    def __getitem__(self, rows: slice) -> "SensorSeries":
        g, t = self.irradiance[rows], self.temperature[rows]
        return SensorSeries(
            g, t, self.i_sc[rows], self.v_oc[rows], self.rated_i_sc[rows], self.timed
        )


def stuck_sensors(series: SensorSeries, changed: range) -> tuple[range, tuple[Mask, Mask]]:
    """The rows that the `changed` ones bear on, and among them where each sensor is stuck."""
    g, t = series.irradiance, series.temperature
    stuck = np.zeros(len(g), bool), np.zeros(len(g), bool)
    tests = [(stuck[0], _reads_night, _spells(np.maximum(g, G_OPEN), EXACT))]
    tests += [(stuck[0], _irradiance_moved, _spells(g, band)) for band in (EXACT, G_JITTER)]
    tests += [(stuck[1], _temperature_moved, _spells(t, band)) for band in (EXACT, T_JITTER)]
    spells = [(mask, test, rows) for mask, test, found in tests for rows in found]
    reach = _reach([rows for *_, rows in spells], changed, len(g))
    for mask, test, rows in spells:
        if rows[0] in reach and not mask[rows].all():
            mask[rows] |= _holds(test, series, rows)
    return reach, stuck


def _reach(spells: Sequence[Index], changed: range, total: int) -> range:
    """Whole spells: those next to a changed row, and those that have one in their context."""
    within = np.zeros(total + 1, bool)
    for rows in spells:
        within[rows[0] + 1 : rows[-1] + 1] = True
    start = changed.start - FEW if changed.start >= CONTEXT else 0
    cuts = np.flatnonzero(~within)
    return range(cuts[cuts <= start][-1], cuts[cuts >= min(changed.stop + CONTEXT, total)][0])


def _holds(test: Callable[[SensorSeries, Index], bool], series: SensorSeries, rows: Index) -> bool:
    """Of a spell, or of its start: one that was stuck stays so, however steady the sky since."""
    start = max(rows[0] - CONTEXT, 0)
    for length in [*(2**k for k in range(3, (len(rows) - 1).bit_length())), len(rows)]:
        end = rows[length - 1] + 1 if length < len(rows) else max(rows[-1] + 1, CONTEXT)
        if test(series[start:end], rows[:length] - start):
            return True
    return False


def _reads_night(seen: SensorSeries, rows: Index) -> bool:
    reading = seen.irradiance
    if reading[rows[0]] > G_OPEN:
        return False
    implied = _implied_irradiance(seen, rows)
    lit = implied > DAYLIGHT + _finest_gap(reading, rows, G_STEPS[0]) / 2
    in_other_units = _correlation(reading[rows], implied) > 0.9
    return bool(lit.sum() >= FEW and not in_other_units)


def _irradiance_moved(seen: SensorSeries, rows: Index) -> bool:
    reading, implied = seen.irradiance, _implied_irradiance(seen, rows)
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


def _temperature_moved(seen: SensorSeries, rows: Index) -> bool:
    i_sc, v_oc = seen.i_sc[rows], seen.v_oc[rows]
    usable = (i_sc > FAIR_SHARE * np.nan_to_num(i_sc).max()) & (i_sc > 0) & (v_oc > 0)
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


def _spells(reading: Array, band: float) -> Iterator[Index]:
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


def _implied_irradiance(seen: SensorSeries, rows: Index) -> Array:
    """W/m² by Isc: at the ratio that held outside these rows, else at the rated one."""
    i_sc = seen.i_sc[rows]
    sound = (seen.irradiance > DAYLIGHT) & (seen.i_sc > 0)
    sound[rows] = False
    if sound.sum() >= FEW:
        return i_sc * float(np.median(seen.irradiance[sound] / seen.i_sc[sound]))
    if (rated := seen.rated_i_sc[rows[0]]) > 0:
        return i_sc * STC_IRRADIANCE / float(rated)
    held = float(seen.irradiance[rows[0]])
    best = held if held > G_OPEN else STC_IRRADIANCE / 2
    return i_sc * best / max(float(np.nan_to_num(i_sc).max()), 1e-12)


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
