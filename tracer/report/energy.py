"""Energy and irradiation from a module's log: day by day, in all, and as it is now."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from tracer.analysis.comparison.energy import logged_hours
from tracer.analysis.robust import on_days
from tracer.physics.diode import STC_IRRADIANCE, Array
from tracer.quantities import DAY, HOUR, MINUTE, local
from tracer.report.ratios import percent
from tracer.storage.db import page_queries
from tracer.storage.db.database import Database
from tracer.storage.db.journal import LogEntry
from tracer.storage.db.log import LogSeries, read_log
from tracer.storage.db.selection import Selection


@dataclass(frozen=True, eq=False)
class Days:
    """An element for each calendar day that has a log. NaN stands for unknown."""

    noon: Array  # POSIX s
    first: np.ndarray  # the day's first row of the log
    energy: Array  # Wh
    irradiation: Array  # Wh/m², as the sensor read it


@dataclass(frozen=True)
class Production:
    """A held module's energy. An outage is missing data: in neither energy nor irradiation."""

    energy: float  # Wh, while it was held and the irradiance was known
    irradiation: float  # Wh/m², over that same time
    whole_energy: float | None  # Wh, with outages filled in; None if they cannot be
    covered: float | None  # % of the logged irradiation that `irradiation` is

    def performance_ratio(self, rated: float) -> float | None:
        """In percent: the energy, over what `rated` W at STC would make of the irradiation."""
        return percent(self.energy, rated * self.irradiation / STC_IRRADIANCE)


@dataclass(frozen=True, eq=False)
class Held:
    """A module that is held between sweeps, as it was last logged."""

    entry: LogEntry
    log: LogSeries  # of the 24 hours up to it
    today: float  # Wh since midnight


def days_of(log: LogSeries, zone: tzinfo, stuck: Array) -> Days:
    """`stuck` are times when the irradiance sensor was: those days get no irradiation."""
    near = np.unique(log.time // DAY)[:, None] * DAY + [0, DAY / 2, DAY - 1]
    midnights = np.unique([_midnight(time, zone).timestamp() for time in near.ravel().tolist()])
    day = np.searchsorted(midnights, log.time, "right") - 1
    days, first = np.unique(day, return_index=True)
    unreliable = np.isin(day, np.searchsorted(midnights, stuck, "right") - 1)
    lasts = max(log.step, float(np.median(np.diff(log.time)))) if len(day) > 1 else log.step
    light = np.where(unreliable, np.nan, np.maximum(log["irradiance"], 0) * lasts / HOUR)
    sums = (_sums(values, first) for values in (log["energy"], light))
    return Days(midnights[days] + DAY / 2, first, next(sums), next(sums))


def production(log: LogSeries, stuck: Array, outages: bool) -> Production:
    """`stuck` is as for `days_of`. `outages` says that the run recorded some.

    It sums the logged power, as the logged energy lacks the pause for each sweep.
    """
    time, power, irradiance = log.held.T
    hours = logged_hours(time)
    energy = power * hours
    light = np.where(on_days(time, stuck), np.nan, np.maximum(irradiance, 0) * hours)
    both = np.isfinite(energy + light)
    got, irradiation = float(energy[both].sum()), float(light[both].sum())
    if irradiation <= 0:
        return Production(got, 0.0, None if outages else float(np.nansum(energy)), None)
    filled = np.nansum(np.where(np.isnan(energy), light * got / irradiation, energy))
    return Production(got, irradiation, float(filled), percent(irradiation, np.nansum(light)))


def held(db: Database, module: str, zone: tzinfo) -> Held | None:
    """None for a module that is left open between sweeps."""
    if not (entry := page_queries.last_held(db, module)):
        return None
    now = entry.time.timestamp()
    midnight = _midnight(now, zone).timestamp()  # a day can have 25 hours
    log = read_log(
        db, Selection((module,), local(min(now - DAY, midnight), UTC), local(now + 1, UTC))
    )
    today = log.where(log.time >= midnight).energy
    return Held(entry, log.where(log.time >= now - DAY).in_steps(2 * MINUTE), today or 0.0)


def _midnight(time: float, zone: tzinfo) -> datetime:
    moment = local(time, zone)
    return moment.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)


def _sums(values: Array, first: np.ndarray) -> Array:
    if not len(first):
        return values
    known = np.logical_or.reduceat(np.isfinite(values), first)
    return np.where(known, np.add.reduceat(np.nan_to_num(values), first), np.nan)
