"""A logger's readings at the times of sweeps. No gap is bridged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import Any

import numpy as np

from tracer import notebook
from tracer.analysis.screening.sensors import (
    STUCK_IRRADIANCE,
    STUCK_TEMPERATURE,
    SUSPECT_TEMPERATURE,
)
from tracer.analysis.sweep import Sweep
from tracer.analysis.thresholds import DAYLIGHT
from tracer.physics.diode import Array
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, HOUR, MINUTE

JOINED, UNSTEADY = "weather_joined", "irradiance_unsteady"
QUANTITIES = {**CHANNELS, "cell_temperature": CELL_TEMPERATURE}
OF_MODULE = ("cell_temperature", "module_temperature")
# What a row's time is: that of a sample, or this far through the interval of an average.
STAMPS = {"sample": 0.0, "start": 0.0, "middle": 0.5, "end": 1.0}

Readings = dict[str, Any]  # by quantity, and UNSTEADY if the irradiance was

_GAP = 1.5  # steps between two rows: more than a clock's jitter, less than a missing row
_LONGEST_STEP = HOUR  # rows further apart are no time series, and serve only their own instants
_INSTANT = 0.5  # s: times are written to the second
_NEAR = 2 * MINUTE  # rows further off say nothing against a sample taken with the sweep
_STEADY = 0.03  # of the irradiance, from row to row: about a sensor's own uncertainty
# What a sweep says of its own sensors, which no longer holds once the logger stands in.
_OWN_FLAGS = {
    "irradiance": {STUCK_IRRADIANCE, "irradiance_sensor_fault", "sensor_lagging", UNSTEADY},
    "temperature": {
        STUCK_TEMPERATURE,
        SUSPECT_TEMPERATURE,
        "temperature_sensor_fault",
        "temperature_spread",
    },
}


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity by rising POSIX time. NaN is a reading that is missing."""

    time: Array
    value: Array
    stamp: str
    step: float  # s, the usual time between rows; 0 if there is none

    @classmethod
    def of(cls, time: Array, value: Array, stamp: str) -> "Series":
        """From rows in any order. Where they repeat a time and disagree, neither counts."""
        order = np.argsort(time, kind="stable")
        time, first = np.unique(time[order], return_index=True)
        low, high = (ends.reduceat(value[order], first) for ends in (np.fmin, np.fmax))
        # The lower quartile, as gaps may be as many as steps.
        step = float(np.quantile(np.diff(time), 0.25, method="lower")) if len(time) > 1 else 0.0
        step = step if step <= _LONGEST_STEP else 0.0
        return cls(time, np.where(low == high, low, np.nan), stamp, step)

    def at(self, times: Array) -> tuple[Array, Array]:
        """The values, and how much the rows around each time differ; NaN in a gap."""
        ahead = 0.0 if self.stamp == "sample" else (1 - STAMPS[self.stamp]) * self.step
        if self.stamp == "sample":
            row = np.searchsorted(self.time, times - _INSTANT)
        else:
            row = np.searchsorted(self.time, times - ahead, "right" if ahead else "left")
        (t0, v0), (t1, v1), (t2, v2) = (self._row(row + k) for k in (-1, 0, 1))
        reach = _GAP * self.step
        if self.stamp != "sample":
            held = (t1 - t0 <= reach) | (t1 + ahead - times <= max(self.step, _INSTANT))
            value = np.where(held & np.isfinite(t1), v1, np.nan)
            return value, _change(v1, (v0, t1 - t0 <= reach), (v2, t2 - t1 <= reach))
        exact, near = t1 - times <= _INSTANT, min(reach, _NEAR)
        between = np.where(t1 - t0 <= reach, v0 + (v1 - v0) * (times - t0) / (t1 - t0), np.nan)
        around = (v0, ~exact | (t1 - t0 <= near)), (v2, exact & (t2 - t1 <= near))
        return np.where(exact, v1, between), _change(v1, *around)

    def _row(self, rows: Any) -> tuple[Array, Array]:
        inside = (rows >= 0) & (rows < len(self.time))
        time, value = (column.take(rows, mode="clip") for column in (self.time, self.value))
        return np.where(inside, time, np.nan), np.where(inside, value, np.nan)


def _change(value: Array, *neighbours: tuple[Array, Any]) -> Array:
    changes = [np.where(counts, np.abs(other - value), 0.0) for other, counts in neighbours]
    return np.asarray(np.fmax(*changes))


@dataclass(frozen=True, eq=False, repr=False)
class Weather:
    """A logger's table, as `read_weather` gives it and `weather=` takes it."""

    source: str  # its files
    series: Mapping[str, Series] = field(repr=False)
    zone: tzinfo = UTC  # of its clock

    @property
    def span(self) -> tuple[float, float]:
        """The POSIX times of the first row and the last."""
        every = self.series.values()
        return min(s.time.item(0) for s in every), max(s.time.item(-1) for s in every)

    def __repr__(self) -> str:
        return notebook.summary("Weather", notebook.brief(self.source), *self.series)


def readings_at(weather: Weather, times: Sequence[float | None]) -> list[Readings]:
    """For each POSIX time, the readings that the logger has."""
    found: list[Readings] = [{} for _ in times]
    for name, series in weather.series.items():
        values, changes = (each.tolist() for each in series.at(np.array(times, float)))
        for readings, value, change in zip(found, values, changes, strict=True):
            if math.isfinite(value):
                readings[name] = round(value, 4)
                if name == "irradiance" and change > _STEADY * max(value, DAYLIGHT):
                    readings[UNSTEADY] = True
    return found


def with_readings(sweep: Sweep, readings: Readings) -> Sweep:
    """The sweep with a logger's readings in place of its own."""
    values = {name: value for name, value in readings.items() if name in QUANTITIES}
    replaced = {"temperature" if name in OF_MODULE else name for name in values}
    if "temperature" in replaced:  # or the sweep's cell temperature would outrank the logger's
        values = dict.fromkeys(OF_MODULE) | values
    outdated = set().union(*(_OWN_FLAGS.get(name, ()) for name in replaced))
    flags = [flag for flag in sweep.flags if flag not in outdated]
    setup = dict(sweep.setup)
    if "given" in setup:
        setup["given"] = [name for name in setup["given"] if name not in replaced]
    return replace(
        sweep,
        weather={name: series for name, series in sweep.weather.items() if name not in values},
        flags=(*flags, UNSTEADY) if readings.get(UNSTEADY) else tuple(flags),
        setup=setup,
        **values,
    )
