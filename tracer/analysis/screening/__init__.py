"""What only a series of sweeps can show: a stuck sensor, or a clock that was wrong."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tracer.analysis.curves.block import Mask
from tracer.analysis.record import Record
from tracer.analysis.screening.stuck import SensorSeries, stuck_sensors
from tracer.analysis.screening.times import never_possible, out_of_order
from tracer.analysis.sweep import Sweep
from tracer.physics.model import ModuleModel

STUCK_IRRADIANCE, STUCK_TEMPERATURE = "irradiance_sensor_stuck", "temperature_sensor_stuck"
IMPOSSIBLE_TIME = "impossible_time"
SENSOR_FLAGS = (STUCK_IRRADIANCE, STUCK_TEMPERATURE)
FLAGS = (IMPOSSIBLE_TIME, *SENSOR_FLAGS)
_READINGS = {
    STUCK_IRRADIANCE: ("irradiance",),
    STUCK_TEMPERATURE: ("cell_temperature", "module_temperature"),
}


def screen(
    sweeps: Sequence[Sweep],
    model: ModuleModel | None,
    analyse_each: Callable[[Sequence[Sweep]], list[Record]],
    now: float | None = None,
) -> list[Record]:
    """The sweeps' records, flagged where need be. `history.screen` does so for stored sweeps."""
    sweeps, modules, series = list(sweeps), defaultdict(list), defaultdict(list)
    times = [sweep.timestamp.timestamp() if sweep.timestamp else None for sweep in sweeps]
    for k, sweep in enumerate(sweeps):
        if sweep.id is None:
            modules[sweep.module].append(k)
            series[sweep.module, times[k] is not None].append(k)
    for rows in modules.values():
        sources = [sweeps[k].source or "" for k in rows]
        for k in np.array(rows)[misdated([times[k] for k in rows], sources, now or time.time())]:
            sweeps[k] = flagged(sweeps[k], [IMPOSSIBLE_TIME])
    records = analyse_each(sweeps)
    again: dict[int, Sweep] = {}
    for (_, timed), rows in series.items():
        rows.sort(key=lambda k: times[k] or 0.0)
        readings = SensorSeries.of([_row_of(sweeps[k], records[k], model) for k in rows], timed)
        masks = stuck_sensors(readings, range(len(rows)))[1]
        for flag, mask in zip(SENSOR_FLAGS, masks, strict=True):
            again |= {k: flagged(again.get(k, sweeps[k]), [flag]) for k in np.array(rows)[mask]}
    for k, record in zip(again, analyse_each(list(again.values())), strict=True):
        records[k] = record
    return records


def sensor_row(
    setup: Mapping[str, Any],
    model: ModuleModel | None,
    status: str,
    findings: Collection[str],
    *values: float | None,
) -> tuple[float | None, ...]:
    """A row of `SensorSeries`, from Isc, Voc, irradiance, and cell and module temperature.

    A value that the user stated for a whole file is no sensor's reading. Stepped curves are
    excluded, as their Isc does not track irradiance.
    """
    i_sc, v_oc, irradiance, cell, back = values
    given, smooth = setup.get("given", ()), status == "ok" and "steps" not in findings
    return (
        None if "irradiance" in given else irradiance,
        None if "temperature" in given else back if cell is None else cell,
        *((i_sc, v_oc) if smooth else (None, None)),
        model.datasheet.i_sc if model else None,
    )


def _row_of(sweep: Sweep, record: Record, model: ModuleModel | None) -> tuple[float | None, ...]:
    points = (record.measured.i_sc, record.measured.v_oc) if record.measured else (None, None)
    readings = (sweep.irradiance, sweep.cell_temperature, sweep.module_temperature)
    codes = [finding.code for finding in record.findings]
    return sensor_row(sweep.setup, model, record.status, codes, *points, *readings)


def misdated(times: Sequence[float | None], sources: Sequence[object], now: float) -> Mask:
    """Which of one module's times are impossible, in the order that they came from each source.

    A source that is text is a file. Any other is a bench, whose sweeps come as they were taken.
    """
    seconds = np.array(times, float)
    wrong = never_possible(seconds, now, any(s and isinstance(s, str) for s in sources))
    streams = defaultdict(list)
    for row in np.flatnonzero(~wrong).tolist():
        streams[sources[row]].append(row)
    for source, rows in streams.items():
        wrong[rows] = out_of_order(seconds[rows], now, as_taken=not isinstance(source, str))
    return wrong


def flagged(sweep: Sweep, flags: Iterable[str]) -> Sweep:
    """The sweep with these flags too."""
    every = tuple(dict.fromkeys((*sweep.flags, *flags)))
    return sweep if every == sweep.flags else replace(sweep, flags=every)


def without_stuck_readings(sweep: Sweep) -> Sweep:
    """As if the stuck sensors were dead, so that the module is not blamed for what they say."""
    gone: dict[str, Any] = {n: None for flag in sweep.flags for n in _READINGS.get(flag, ())}
    if not gone:
        return sweep
    weather = {name: series for name, series in sweep.weather.items() if name not in gone}
    return replace(sweep, weather=weather, **gone)
