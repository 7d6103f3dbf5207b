"""When the slots fall, and which of them are in daylight. Times are POSIX seconds."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import takewhile
from math import asin, atan2, cos, degrees, floor, radians, sin
from zoneinfo import ZoneInfo

from cronsim import CronSim

from tracer.analysis.screening.times import EARLIEST_PLAUSIBLE
from tracer.bench.config.run_tables import Schedule, Site
from tracer.quantities import DAY

DEFAULT_INTERVAL = 300.0
INSTANT = 0.0005  # s: less than lies between any two slots, which fall on whole milliseconds
_FASTEST_SUN = 15.1 / 3600  # °/s
_J2000 = 946_728_000.0  # 2000-01-01 12:00 UTC


@dataclass(frozen=True)
class Span:
    """A run of consecutive slots."""

    first: float
    last: float
    count: int


@dataclass(frozen=True)
class Interval:
    """Whole multiples of an interval since the epoch, which no change of local time can move."""

    milliseconds: int

    def after(self, time: float) -> float:
        """The first slot later than `time`."""
        return self._slot(self._index(time) + 1)

    def span(self, after: float, through: float) -> Span | None:
        """The slots later than `after`, up to and including `through`."""
        first, last = self._index(after) + 1, self._index(through)
        return (
            Span(self._slot(first), self._slot(last), last - first + 1) if last >= first else None
        )

    def _index(self, time: float) -> int:
        return floor(time * 1000 + 0.01) // self.milliseconds  # 0.01 absorbs rounding

    def _slot(self, index: int) -> float:
        return index * self.milliseconds / 1000


@dataclass(frozen=True)
class Cron:
    """The times of a cron expression, with Debian cron's rules for summer time."""

    expression: str
    zone: tzinfo

    def after(self, time: float) -> float:
        """The first slot later than `time`."""
        return next(self._slots(time))

    def span(self, after: float, through: float) -> Span | None:
        """The slots later than `after`, up to and including `through`.

        Every whole day of 24 hours that has slots has the same ones, so years are counted by days.
        """
        first = slot = last = self.after(after)
        count, usual_day = 0, list[float]()
        while slot <= through:
            midnight = datetime.fromtimestamp(slot, self.zone).replace(hour=0, minute=0, fold=0)
            start, end = midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
            usual = after < start and end <= through and end - start == DAY
            if usual and usual_day:
                day = usual_day
            else:
                limit = max(slot, min(through, end - 1))
                day = [t - start for t in takewhile(limit.__ge__, self._slots(slot - 1))]
            usual_day = day if usual else usual_day
            count, last = count + len(day), start + day[-1]
            slot = self.after(last)
        return Span(first, last, count) if count else None

    def _slots(self, after: float) -> Iterator[float]:
        start = datetime.fromtimestamp(floor(after), self.zone)
        for moment in CronSim(self.expression, start):
            if moment.timestamp() > after:  # a repeated hour can yield its first pass
                after = moment.timestamp()
                yield after


class Timetable:
    """A schedule at a site."""

    def __init__(self, schedule: Schedule, site: Site | None) -> None:
        self._site = site
        self._min_elevation = schedule.min_elevation
        slots = (
            Cron(schedule.cron, ZoneInfo(site.timezone) if site else UTC)
            if schedule.cron
            else Interval(round(1000 * (schedule.every or DEFAULT_INTERVAL)))
        )
        self.after = slots.after
        self.span = slots.span

    def sun_above(self, angle: float, time: float) -> bool:
        """Whether the sun is that many degrees high. With no site it always is."""
        return self._shortfall(angle, time) <= 0

    def in_daylight(self, slot: float) -> bool:
        """Whether the sun is high enough to sweep."""
        return self.sun_above(self._min_elevation, slot)

    def next_in_daylight(self, after: float, margin: float = 0.0) -> float | None:
        """The next slot with the sun `margin` degrees above its minimum, if a year holds one."""
        slot = first = self.after(after)
        while slot < first + 366 * DAY:
            shortfall = self._shortfall(self._min_elevation + margin, slot)
            if shortfall <= 0:
                return slot
            slot = self.after(slot + shortfall / _FASTEST_SUN)
        return None

    def _shortfall(self, angle: float, time: float) -> float:
        if self._site is None or time < EARLIEST_PLAUSIBLE:  # such a clock cannot place the sun
            return 0.0
        return angle - elevation(time, self._site.latitude, self._site.longitude)


def elevation(time: float, latitude: float, longitude: float) -> float:
    """Degrees of the sun's centre above the horizon at a POSIX time, without refraction.

    The Astronomical Almanac's low-precision formulae, within 0.02° of pvlib's SPA. Importing
    pvlib for this would double the memory of a process that runs for months.
    """
    days = (time - _J2000) / 86_400
    anomaly = radians(357.528 + 0.9856003 * days)
    ecliptic = radians(280.460 + 0.9856474 * days + 1.915 * sin(anomaly) + 0.020 * sin(2 * anomaly))
    obliquity = radians(23.439 - 4e-7 * days)
    right_ascension = atan2(cos(obliquity) * sin(ecliptic), cos(ecliptic))
    declination = asin(sin(obliquity) * sin(ecliptic))
    hour_angle = radians(280.46062 + 360.98564737 * days + longitude) - right_ascension
    north = radians(latitude)
    height = sin(north) * sin(declination) + cos(north) * cos(declination) * cos(hour_angle)
    return degrees(asin(max(-1.0, min(1.0, height))))


def moment(time: float) -> datetime:
    """A POSIX time in UTC."""
    return datetime.fromtimestamp(time, UTC)


def stamp(time: float) -> str:
    """A POSIX time as logs show it."""
    return moment(time).isoformat(timespec="seconds")
