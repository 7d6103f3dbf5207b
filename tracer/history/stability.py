"""A module's daily efficiency, T95 and T80, from its log."""

from dataclasses import replace
from datetime import UTC
from typing import Any

import numpy as np

from tracer.analysis.stability import Stability, TrackingLog, stability
from tracer.analysis.verdict import ModuleHistory
from tracer.analysis.verdict.timeline import Timeline
from tracer.history.store import History
from tracer.physics.diode import STC_IRRADIANCE
from tracer.quantities import DAY, HOUR, MINUTE, local
from tracer.storage.db.log import LogSeries, read_log
from tracer.storage.db.selection import Selection

STEP = 15 * MINUTE
STUCK_REACH = HOUR  # either side of a sweep that showed the irradiance sensor to be stuck


def logged(db: History, line: Timeline, selection: Selection) -> LogSeries:
    """Within a day of the sweeps, and within the selection. A wrong clock has logged the rest."""
    if len(times := line.time[np.isfinite(line.time)]):
        first, last = local(times.min() - DAY, UTC), local(times.max() + DAY, UTC)
        since, until = selection.since or first, selection.until or last
        selection = replace(selection, since=max(since, first), until=min(until, last))
    return read_log(db, selection)


def stability_of(log: LogSeries, line: Timeline) -> Stability | None:
    """From the entries of `logged`. None if the module was never held."""
    if not np.isfinite(line.time).any():
        return None
    log = log.where(np.isfinite(log["irradiance"]))
    g, power = log["irradiance"], log["power"]
    columns = {"g": g, "tracked": g * np.isfinite(power), "power": np.nan_to_num(power)}
    means = LogSeries(log.time, columns | {"humidity": log["relative_humidity"]}).in_steps(STEP)
    stuck = line.times_flagged("irradiance_sensor_stuck")
    before, after = (np.searchsorted(stuck, means.time + s) for s in (-STUCK_REACH, STUCK_REACH))
    means = means.where(before == after)
    return stability(TrackingLog(means.time, *means.columns.values()))


def as_json(found: Stability | None, history: ModuleHistory) -> dict[str, Any] | None:
    """`stability` of `tracer report --json`. An efficiency is a fraction, as a record's is."""
    if found is None:
        return None
    area, zone = history.model.datasheet.area if history.model else None, history.line.zone
    daily = [
        {
            "date": local(day.time, zone).date().isoformat(),
            "efficiency": day.power / (STC_IRRADIANCE * area) if day.power and area else None,
            "relative_efficiency": day.power / found.best if day.power and found.best else None,
            "irradiation": day.irradiation,
            "relative_humidity": day.relative_humidity,
            "missing": day.missing,
        }
        for day in found.days
    ]
    times = {"hours": found.hours, "t95_hours": found.t95, "t80_hours": found.t80}
    return {"start": local(round(found.start), UTC), **times, "area": area, "daily": daily}
