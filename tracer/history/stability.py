"""A module's daily efficiency, T95 and T80, from its log."""

from dataclasses import replace
from datetime import UTC
from typing import Any

import numpy as np

from tracer.analysis.stability import Stability, TrackingLog, stability
from tracer.analysis.verdict import ModuleHistory
from tracer.history.store import History
from tracer.physics.diode import STC_IRRADIANCE
from tracer.quantities import DAY, HOUR, MINUTE, local
from tracer.storage.db.selection import Selection

STEP = 15 * MINUTE
STUCK_REACH = HOUR  # either side of a sweep that showed the irradiance sensor to be stuck


def stability_of(db: History, history: ModuleHistory, period: Selection) -> Stability | None:
    """Within a day of the history's sweeps, and within the period. None if it was never held."""
    line = history.line
    if not len(times := line.time[np.isfinite(line.time)]):
        return None
    first, last = local(times.min() - DAY, UTC), local(times.max() + DAY, UTC)
    since, until = max(period.since or first, first), min(period.until or last, last)
    where, values = replace(period, modules=(history.name,), since=since, until=until).where("log")
    columns = {column[1] for column in db.query("PRAGMA table_info(log)")}
    humidity = "relative_humidity" if "relative_humidity" in columns else "NULL"
    rows = db.query(
        "SELECT avg(time) / 1e6, avg(irradiance), avg(irradiance * (power NOT NULL)),"
        f" avg(coalesce(power, 0)), avg({humidity}) FROM log"
        f" WHERE {where} AND irradiance NOT NULL GROUP BY time / ? ORDER BY 1",
        [*values, round(STEP * 1e6)],
    )
    table = np.array(rows, float).reshape(-1, 5)
    stuck = line.times_flagged("irradiance_sensor_stuck")
    before, after = (np.searchsorted(stuck, table[:, 0] + s) for s in (-STUCK_REACH, STUCK_REACH))
    return stability(TrackingLog(*table[before == after].T))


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
