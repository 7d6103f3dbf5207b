"""Daily efficiency from the tracking log, and the times T95 and T80 in which it falls that far.

Outdoors a cycle is a day (Khenkin et al. 2020, doi:10.1038/s41560-019-0529-5): a slow device's
efficiency swings from morning to evening, so only whole days can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracer.analysis.robust import day_numbers, running_median
from tracer.analysis.thresholds import DAYLIGHT
from tracer.physics.diode import Array
from tracer.quantities import HOUR, MINUTE

LONGEST_GAP = 45 * MINUTE  # in daylight; a swing of 30 % makes it worth about 1 % of the day's mean
LEAST_TRACKED = 0.9  # of a day's irradiation, for the same reason
LEAST_IRRADIATION = 2000.0  # Wh/m²: a duller day shows the efficiency in weak light
LASTING_DAYS = 3  # in a row, so that no one day's weather sets the best or ends a life


@dataclass(frozen=True, eq=False)
class TrackingLog:
    """Means over even steps of time. A step with no reading of irradiance is absent."""

    time: Array  # POSIX s, rising
    irradiance: Array  # W/m²
    tracked_irradiance: Array  # the same, counting 0 wherever the module was not held
    power: Array  # W, counted likewise
    relative_humidity: Array  # %, or NaN


@dataclass(frozen=True)
class TrackedDay:
    """One day in which the module was held. Only a whole day has a `power`."""

    time: float  # POSIX s, the middle of its daylight
    irradiation: float  # Wh/m², as logged
    power: float | None  # W for each 1000 W/m²: 1000·ΣP/ΣG
    missing: str | None  # why it has none: "outage" or "dull"
    relative_humidity: float | None  # %, the mean in daylight


@dataclass(frozen=True)
class Stability:
    """Times count in hours from `start`. One that has not been reached is None."""

    start: float  # POSIX s at which tracking began
    days: list[TrackedDay]
    best: float | None  # the `power` that stands for 100 %
    t95: float | None
    t80: float | None

    @property
    def hours(self) -> float:
        """Up to the last whole day."""
        return max(((d.time - self.start) / HOUR for d in self.days if d.power), default=0.0)


def stability(log: TrackingLog) -> Stability | None:
    """None if the module was never held in daylight."""
    held = (log.irradiance > DAYLIGHT) & (log.tracked_irradiance > 0)
    if not held.any() or len(log.time) < 2:
        return None
    start = float(log.time[held][0])
    days = [day for day in _days(log) if day.time > start - 12 * HOUR]
    whole = [((day.time - start) / HOUR, day.power) for day in days if day.power]
    if not whole:
        return Stability(start, days, None, None, None)
    hours, power = np.array(whole).T
    # A device that first improves is measured against its best, and still from its start.
    padded = np.pad(power, 1, "edge")  # so that the first day can be the best
    smooth = running_median(padded, LASTING_DAYS)[1:-1]
    top = int(smooth.argmax())
    t95, t80 = (_falls_to(share, hours[top:], power[top:] / smooth[top]) for share in (0.95, 0.8))
    return Stability(start, days, float(smooth[top]), t95, t80)


def _days(log: TrackingLog) -> list[TrackedDay]:
    step = float(np.median(np.diff(log.time)))
    gaps = np.diff(log.time, prepend=-math.inf, append=math.inf) - step
    beside_gap = np.maximum(gaps[:-1], gaps[1:]) > max(LONGEST_GAP, step / 2)
    lit = np.flatnonzero(log.irradiance > DAYLIGHT)
    days = []
    for rows in np.split(lit, np.flatnonzero(np.diff(day_numbers(log.time[lit]))) + 1):
        total, tracked = log.irradiance[rows].sum(), log.tracked_irradiance[rows].sum()
        irradiation, missing = float(total * step / HOUR), None
        if beside_gap[rows].any() or tracked < LEAST_TRACKED * total:
            missing = "outage"
        elif irradiation < LEAST_IRRADIATION:
            missing = "dull"
        power = None if missing else float(1000 * log.power[rows].sum() / tracked)
        humid = log.relative_humidity[rows]
        humidity = float(np.nanmean(humid)) if np.isfinite(humid).any() else None
        days.append(TrackedDay(float(log.time[rows].mean()), irradiation, power, missing, humidity))
    return days


def _falls_to(share: float, hours: Array, relative: Array) -> float | None:
    """Between the last day above and the first of `LASTING_DAYS` in a row below."""
    for first in range(1, len(relative) - LASTING_DAYS + 1):
        if (relative[first : first + LASTING_DAYS] < share).all():
            return float(np.interp(share, relative[[first, first - 1]], hours[[first, first - 1]]))
    return None
