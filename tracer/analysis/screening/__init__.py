"""What only a series of sweeps can show: a sensor that has failed, or a clock that was wrong."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tracer.analysis.curves.block import Mask
from tracer.analysis.record import Record
from tracer.analysis.screening.sensors import SENSOR_FLAGS, STUCK_IRRADIANCE, check_sensors
from tracer.analysis.screening.series import SensorSeries
from tracer.analysis.screening.times import never_possible, out_of_order
from tracer.analysis.sweep import Sweep
from tracer.physics.model import ModuleModel

IMPOSSIBLE_TIME = "impossible_time"
FLAGS = (IMPOSSIBLE_TIME, *SENSOR_FLAGS)
# The readings that each flag voids.
READINGS: dict[str, tuple[str, ...]] = dict.fromkeys(
    SENSOR_FLAGS, ("cell_temperature", "module_temperature")
)
READINGS[STUCK_IRRADIANCE] = ("irradiance",)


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
    for rows in series.values():
        rows.sort(key=lambda k: times[k] or 0.0)
        readings = SensorSeries.of([_row_of(sweeps[k], records[k], model) for k in rows])
        for flag, mask in check_sensors(readings, range(len(rows)))[1].items():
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
    """A row of `SensorSeries`.

    `values` are the time; irradiance; cell, module and air temperature; Isc, Voc and the implied
    temperature. A value that the user stated for a whole file is no sensor's reading. Stepped
    curves are excluded, as their Isc does not track irradiance.
    """
    time, irradiance, cell, back, air, *of_module = values
    given, smooth = setup.get("given", ()), status == "ok" and "steps" not in findings
    return (
        time,
        None if "irradiance" in given else irradiance,
        None if "temperature" in given else back if cell is None else cell,
        air,
        *(of_module if smooth else [None] * 3),
        model.datasheet.i_sc if model else None,
    )


def _row_of(sweep: Sweep, record: Record, model: ModuleModel | None) -> tuple[float | None, ...]:
    points, check = record.measured, record.sensor_check
    return sensor_row(
        *(sweep.setup, model, record.status, [finding.code for finding in record.findings]),
        sweep.timestamp.timestamp() if sweep.timestamp else None,
        *(sweep.irradiance, sweep.cell_temperature, sweep.module_temperature),
        sweep.air_temperature,
        *((points.i_sc, points.v_oc) if points else (None, None)),
        check.implied_temperature if check else None,
    )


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


def without_failed_readings(sweep: Sweep) -> Sweep:
    """As if the flagged sensors were dead, so that the module is not blamed for what they say."""
    gone: dict[str, Any] = {n: None for flag in sweep.flags for n in READINGS.get(flag, ())}
    if not gone:
        return sweep
    weather = {name: series for name, series in sweep.weather.items() if name not in gone}
    return replace(sweep, weather=weather, **gone)
