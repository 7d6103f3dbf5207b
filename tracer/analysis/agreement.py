"""How far the irradiance that Isc implies may lie from the sensor's, with nothing wrong.

A sensor and a module never quite agree: glass reflects a low sun, spectra differ, and
no sensor lies exactly in the module's plane. Before calibration that is assumed from the kind of
sensor. Calibration measures it, by irradiance and hour, for the season and the temperatures that it
saw. Outside those it is no surer than no calibration. Differences are ln(implied/sensor).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.record import Record
from tracer.analysis.robust import student_t
from tracer.physics.diode import STC_IRRADIANCE, Array
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import REFERENCE_CELL, SensorAgreement
from tracer.quantities import HOUR, YEAR

# Assumed. Scatter is a standard deviation.
GAIN = 0.015  # a class A pyranometer or a reference cell
CURRENT_SIGMA = 0.007  # of a module's Isc from its datasheet's
ZERO_OFFSET = 3.0  # W/m²
GLASS = 0.16  # Martin and Ruiz's angular loss coefficient for a clean module
PYRANOMETER_DOUBT, CELL_DOUBT = 0.3, 0.15  # scatter, as a share of the loss to reflection
REAR_DOUBT = 0.125  # of the rear reading: it is uneven, and no angle loss is taken off it
MOST_REAR_SHARE, MOST_REAR_AT_DUSK = 0.35, 120.0  # of the front's, as over snow; and in W/m²

# Measured
BIN_CENTRES = np.array([60.0, 120, 200, 300, 450, 600, 800, 1000])  # W/m²
BIN_WIDTH, HOUR_WIDTH = 0.6, 0.8  # how far a sweep counts: in steps of BIN_CENTRES, and in hours
TAILS = np.array([0.16, 0.05, 0.02])  # the scatter covers each of these as a normal curve would
ANY_HOUR = -1.0
ANY_HOUR_SWEEPS = 2.0  # what other hours count for, in one that has few sweeps of its own
ASSUMED_SWEEPS = 1.0  # and the assumed scatter, at a level that has few
SWEEPS_FOR_A_ROW = 1.5  # for an hour to get a row
CONFIDENCE, LEAST_FREEDOM = 0.995, 5  # of Student's t, since the sweeps of one day err alike
WRITTEN_RANGE = (-0.99, 9.99)  # a module file takes no figure beyond it
NEAR_SEASON, NEAR_KELVIN = 5.0, 10.0  # ° of declination (two weeks in spring), and K
DRIFT, UNSEEN_WEATHER = 0.008, 0.007  # scatter yet to come; the second falls as 1/√days


class Band(NamedTuple):
    """For each sweep, differences that are usual, and the scatter beyond them on either side."""

    lowest: Array  # never above 0
    highest: Array  # never below 0
    below: Array
    above: Array

    def beyond(self, difference: Array) -> Array:
        """What is left of a difference, once the usual is taken off."""
        return np.asarray(difference - np.clip(difference, self.lowest, self.highest))

    def scatter(self, difference: Array) -> Array:
        """On the side where the difference lies."""
        return np.where(difference < 0, self.below, self.above)


def band_of(records: Sequence[Record], model: ModuleModel) -> Band:
    """What calibration measured where it applies, and otherwise what is assumed."""
    irradiance = np.maximum(np.array([r.light for r in records], dtype=float), 1.0)
    band = _assumed(records, irradiance)
    from_behind = np.array([_measured_rear(record, model) for record in records]) / irradiance
    scatter = np.hypot(band.below, REAR_DOUBT * from_behind)
    band = band._replace(below=scatter, above=scatter)
    if learnt := model.sensor_agreement:
        measured = np.array(measured_band(learnt, hours_of(records), irradiance))
        level = datasheet_level(model)
        assumed = np.array(band) + np.array([[min(level, 0)], [max(level, 0)], [0], [0]])
        assumed[2:] = np.hypot(assumed[2:], CURRENT_SIGMA)
        wider = np.where(np.abs(measured) > np.abs(assumed), measured, assumed)
        band = Band(*np.where(covered(records, learnt), measured, wider))
    rear = np.maximum(MOST_REAR_SHARE, MOST_REAR_AT_DUSK / irradiance)
    rear *= [unmeasured_rear(record, model) for record in records]
    return band._replace(highest=band.highest + np.log1p(rear))


def covered(records: Sequence[Record], learnt: SensorAgreement) -> Mask:
    """Which sweeps are like some that the calibration saw."""

    def near(values: Array, seen: tuple[float, ...], margin: float) -> Mask:
        low, high = seen or (np.inf, -np.inf)
        return np.asarray(np.isnan(values) | ((values > low - margin) & (values < high + margin)))

    time = times_of(records)
    g, temp_cell = np.array([(r.light, r.cell_temperature) for r in records], float).T
    levels = np.unique(learnt.irradiance)
    level = levels[np.abs(np.log(np.fmax(g, 1.0)[:, None] / levels)).argmin(axis=1)]
    rows = set(zip(learnt.hour, learnt.irradiance, strict=True))
    hour = np.nan_to_num(np.round(time / HOUR) % 24, nan=ANY_HOUR)
    alike = [("light_corrected" in r.flags) == learnt.corrected for r in records]
    seen = np.array([key in rows for key in zip(hour.tolist(), level.tolist(), strict=True)])
    seen &= near(declination(time), learnt.declination, NEAR_SEASON)
    return np.asarray(seen & alike & near(temp_cell, learnt.cell_temperature, NEAR_KELVIN))


def datasheet_level(model: ModuleModel) -> float:
    """Where the datasheet's current lies from the model's, which a calibration has moved."""
    return float(np.log(model.datasheet.i_sc / model.stc.current(0.0)))


def declination(time: Array) -> Array:
    """The sun's, in degrees, by Cooper's formula. That is within a degree."""
    return np.asarray(23.45 * np.sin(2 * np.pi * (time / YEAR + 285 / 365)))


def measured_band(learnt: SensorAgreement, hour: Array, irradiance: Array) -> Band:
    """At these hours (NaN for any) and irradiances.

    Where the module usually sees more than the sensor, part of the scatter below that is
    spent before the current is short at all.
    """
    offset, below, above = _looked_up(learnt, hour, irradiance)
    below = np.maximum(
        below - np.maximum(offset, 0) / student_t(np.inf, CONFIDENCE), np.minimum(below, GAIN)
    )
    return Band(np.minimum(offset, 0), np.maximum(offset, 0), below, above)


def unmeasured_rear(record: Record, model: ModuleModel) -> float:
    """The module's bifaciality, unless the effective irradiance already counts the rear."""
    added = record.rear_irradiance is not None and "light_not_corrected" not in record.flags
    return 0.0 if added else model.datasheet.bifaciality or 0.0


def _measured_rear(record: Record, model: ModuleModel) -> float:
    """The W/m² of the effective irradiance that come from a rear sensor."""
    counted = (model.datasheet.bifaciality or 0.0) - unmeasured_rear(record, model)
    return min(max(counted * (record.rear_irradiance or 0.0), 0.0), record.light or 0.0)


def is_outdoors(record: Record) -> bool:
    """Whether the sweep has a time or a weather reading, and so may be of a fixed module.

    One with none is taken to come from a flasher, or from a module turned to the sun.
    """
    return any(x is not None for x in (record.timestamp, record.air_temperature, record.wind_speed))


def hours_of(records: Sequence[Record]) -> Array:
    """The hour of the day in UTC, or NaN. Whatever the zone, one hour is one place of the sun."""
    return times_of(records) / HOUR % 24


def times_of(records: Sequence[Record]) -> Array:
    """POSIX seconds, or NaN."""
    return np.array([r.timestamp.timestamp() if r.timestamp else np.nan for r in records])


def _assumed(records: Sequence[Record], irradiance: Array) -> Band:
    """Low irradiance may mean a low sun, with a cosine of incidence of about G/1000."""
    reflected = -np.log1p(-np.exp(-irradiance / STC_IRRADIANCE / GLASS))
    reflected *= list(map(is_outdoors, records))
    cell = np.array([record.irradiance_sensor == REFERENCE_CELL for record in records])
    bare = ~cell & ["light_corrected" not in record.flags for record in records]
    doubt = np.where(cell, CELL_DOUBT, PYRANOMETER_DOUBT) * reflected
    scatter = np.sqrt(GAIN**2 + (ZERO_OFFSET / irradiance) ** 2 + doubt**2)
    return Band(-reflected * bare, np.zeros_like(irradiance), scatter, scatter)


def learn(records: Sequence[Record], difference: Array, days: int) -> SensorAgreement:
    """The usual difference and its scatter, from sweeps of a sound module on so many days."""
    order = np.argsort(difference)
    irradiance = np.array([r.light for r in records], dtype=float)[order]
    difference, hour = difference[order], hours_of(records)[order]
    usual = records[int(order[len(order) // 2])]
    assumed = _assumed([usual] * len(BIN_CENTRES), BIN_CENTRES)
    to_come = DRIFT + UNSEEN_WEATHER / np.sqrt(days)
    few_days = student_t(max(days - 1, LEAST_FREEDOM), CONFIDENCE) / student_t(np.inf, CONFIDENCE)
    place = np.interp(np.log(irradiance), np.log(BIN_CENTRES), np.arange(len(BIN_CENTRES)))
    rows = []
    for k, level in enumerate(BIN_CENTRES.tolist()):
        near = np.exp(-0.5 * ((place - k) / BIN_WIDTH) ** 2) + 1e-12
        trust = near.sum() / (near.sum() + ASSUMED_SWEEPS)
        weights = {ANY_HOUR: near}
        for clock in range(24):
            apart = np.nan_to_num((hour - clock + 12) % 24 - 12, nan=np.inf)
            own = near * np.exp(-0.5 * (apart / HOUR_WIDTH) ** 2)
            if own.sum() >= SWEEPS_FOR_A_ROW:
                weights[float(clock)] = own + ANY_HOUR_SWEEPS * near / near.sum()
        for key, weight in weights.items():
            offset, *sides = _spread(difference, weight)
            offset = trust * offset + (1 - trust) * assumed.lowest[k]
            measured = np.square(few_days * np.array(sides))
            variance = trust * measured + (1 - trust) * assumed.below[k] ** 2 + to_come**2
            figures = np.clip(np.append(np.expm1(offset), np.sqrt(variance)), *WRITTEN_RANGE)
            rows.append((key, level, *np.round(100 * figures, 1)))
    hours, levels, offsets, below, above = map(tuple, np.array(sorted(rows)).T.tolist())
    corrected = 2 * sum("light_corrected" in record.flags for record in records) > len(records)
    seen = declination(times_of(records)), np.array([r.cell_temperature for r in records], float)
    ranges = (_range(values[np.isfinite(values)]) for values in seen)
    return SensorAgreement(hours, levels, offsets, below, above, corrected, *ranges)


def _range(values: Array) -> tuple[float, ...]:
    return (round(float(values.min()), 1), round(float(values.max()), 1)) if len(values) else ()


def _spread(ordered: Array, weight: Array) -> tuple[float, float, float]:
    """The weighted median, and the scatter below and above it. Real tails are long and lopsided.

    A tail counts only where it holds two sweeps, so that one passing cloud does not set it.
    """
    share = (np.cumsum(weight) - weight / 2) / weight.sum()
    tails = np.minimum(np.maximum(TAILS, 2 * weight.max() / weight.sum()), TAILS[0])
    middle = float(np.interp(0.5, share, ordered))
    below = (middle - np.interp(tails, share, ordered)) / -student_t(np.inf, tails)
    above = (np.interp(1 - tails, share, ordered) - middle) / -student_t(np.inf, tails)
    return middle, float(below.max()), float(above.max())


def _looked_up(learnt: SensorAgreement, hour: Array, irradiance: Array) -> Array:
    """Offset, below and above as shares, between the nearest hours and bins."""
    levels, table = _table(learnt)
    place = np.interp(np.log(irradiance), np.log(levels), np.arange(len(levels)))
    dim, timed, hour = place.astype(int), np.isfinite(hour), np.nan_to_num(hour)
    bright, early = np.minimum(dim + 1, len(levels) - 1), hour.astype(int) % 24

    def at(row: Index) -> Array:
        share = (place - dim)[:, None]
        row = np.where(timed, row, -1)
        return np.asarray((1 - share) * table[row, dim] + share * table[row, bright]).T

    return np.asarray((1 - hour % 1) * at(early) + hour % 1 * at((early + 1) % 24))


@lru_cache(maxsize=64)
def _table(learnt: SensorAgreement) -> tuple[Array, Array]:
    """The bins, and the three figures for each hour and bin. The last hour is "any"."""
    hour, g = np.array(learnt.hour), np.array(learnt.irradiance)
    figures = np.array([learnt.offset, learnt.below, learnt.above]) / 100
    figures[0] = np.log1p(figures[0])
    levels = np.unique(g)
    general = np.flatnonzero(hour < 0) if (hour < 0).any() else np.arange(len(hour))
    general = general[np.argsort(g[general])]
    any_hour = np.array([np.interp(levels, g[general], row[general]) for row in figures]).T
    table, own = np.tile(any_hour, (25, 1, 1)), hour >= 0
    table[hour[own].round().astype(int) % 24, np.searchsorted(levels, g[own])] = figures.T[own]
    return levels, table
