"""Dates and times in their common spellings.

A timestamp is kept as a `Day` and the seconds into it until the whole file is read, since a date
on its last line may be the one that shows whether days or months come first.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from tracer.errors import InputError
from tracer.times import find_zone

ZONE_ASSUMED = (
    "its times have no zone and are taken as UTC. "
    "If they are local, give the zone, as in --timezone Europe/Berlin."
)
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d+)?)(Z|[-+]\d\d:\d\d)?"
)
_BRACKETED_ZONE = re.compile(r"[(\[]\s*((?:UTC|GMT)?\s*[-+][\d:]+|[A-Z]{3,4})\s*[)\]]")
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?\s*"
    r"((?:Z|UTC|GMT)?\s*[-+]\d\d?(?::?\d\d)?(?!\d)|Z\b|[A-Z]{3,4}\b)?",
    re.I,
)
# 12h30, or 12.30.00 after a date.
_OTHER_CLOCK = re.compile(r"(?<!\d)\d\d?h\d\d(?:m\d\d)?$|(?<=[-/.\d]{6} )\d\d?\.\d\d(?:\.\d\d)?$")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?:[T_ -]?(\d\d)[-_.:]?(\d\d)(?:[-_.:]?(\d\d))?(Z)?)?"
)
_MONTHS = (
    "jan|ene feb|f[eé]v m[aä]r|mrz apr|avr|abr ma[yi] jun|juin jul|juil aug|ao[uû]|ago sep o[ck]t"
    " nov d[eé][cz]|dic"
)
_SPREADSHEET_ZERO = date(1899, 12, 30)
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Day:
    """A date as written: its reading in each order that gives one, and its zone if it has one."""

    text: str
    readings: tuple[tuple[str, date], ...]  # order "" needs no choice; empty for a bare clock time
    zone: tzinfo | None

    def on(self, order: str) -> date | None:
        for name, day in self.readings:
            if name in ("", order):
                return day
        return None


def read_stamp(text: str) -> tuple[Day, float] | None:
    """The day and the seconds into it. None if `text` is no date or time."""
    if iso := _ISO.fullmatch(text):  # by far the commonest, so it takes the short way
        written = _read_day(iso[1], iso[5] or "")
        return (written, int(iso[2]) * 3600 + int(iso[3]) * 60 + float(iso[4])) if written else None
    text = _BRACKETED_ZONE.sub(r"\1", text.strip("' ")[:80])
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone}"
    elif re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d\d?)?", text):
        return _from_count(float(text.replace(",", ".")))
    text = _OTHER_CLOCK.sub(lambda found: re.sub(r"\D", ":", found[0]), text)
    clock = _CLOCK.search(text)
    if clock is None:
        written = _read_day(text, "") if text else None
        return (written, 0.0) if written else None
    hours, minutes = int(clock[1]), int(clock[2])
    seconds = float((clock[3] or "0").replace(",", "."))
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "p")
    before, after = text[: clock.start()].removesuffix("T"), text[clock.end() :]
    written = _read_day(f"{before} {after}".strip(" ,_-@"), clock[5] or "")
    if written is None or hours > 24 or minutes > 59 or seconds >= 61:
        return None
    return written, hours * 3600 + minutes * 60 + seconds


def read_dated(text: str) -> tuple[Day, float] | None:
    """`read_stamp`, but None for a time of day with no date."""
    stamp = read_stamp(text)
    return stamp if stamp and stamp[0].readings else None


def with_clock(day: str, clock: str) -> str:
    """A date and a time of day that were written apart. A workbook's dates carry a midnight."""
    return f"{re.sub('[ T]00:00:00$', '', day)} {clock}" if clock else day


def moment_of(day: date, seconds: float, zone: tzinfo) -> datetime:
    """In UTC, the moment at which clocks in `zone` show `seconds` into `day`."""
    return (datetime.combine(day, time(), zone) + timedelta(seconds=seconds)).astimezone(UTC)


def date_order(days: Iterable[Day], given: str | None) -> str:
    """The one order in which all `days` are dates, where it matters."""
    open_days = [day for day in days if day.readings and day.readings[0][0]]
    orders = [
        order
        for order in ([given] if given else ["dmy", "mdy", "ymd"])
        if all(day.on(order) for day in open_days)
    ]
    if not orders:
        wrong = next((day for day in open_days if not day.on(given or "dmy")), open_days[0])
        raise InputError(
            f"the date {wrong.text} does not fit the order of the other dates or of "
            "--date-order. Correct the date or the option."
        )
    for day in open_days:
        if len({day.on(order) for order in orders}) > 1:
            choices = " or ".join(f"--date-order {order}" for order in orders)
            raise InputError(f"the date {day.text} can be read in several ways. Give {choices}.")
    return orders[0]


def _from_count(count: float) -> tuple[Day, float] | None:
    """Spreadsheet days, or Unix time in s, ms, µs or ns."""
    if 20_000 < count < 80_000:
        days, seconds = divmod(round(count * 86400, 3), 86400)
        return Day("", (("", _SPREADSHEET_ZERO + timedelta(days)),), None), seconds
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < count / per_second < 3e9:
            days, seconds = divmod(count / per_second, 86400)
            return Day("", (("", _EPOCH + timedelta(days)),), UTC), seconds
    return None


@lru_cache(maxsize=4096)
def _read_day(text: str, zone: str) -> Day | None:
    readings = tuple(
        (order, day) for order, parts in _orders(text).items() if (day := _to_date(*parts))
    )
    return Day(text, readings, find_zone(zone)) if readings or not text else None


def _orders(text: str) -> dict[str, tuple[str, str, str]]:
    """The year, month and day of `text` in each order that its spelling allows."""
    numbers = re.findall(r"\d+", text)
    names = enumerate(_MONTHS.split(), 1)
    months = [str(n) for n, name in names if re.search(rf"(?<![^\W\d])({name})", text, re.I)]
    if len(numbers) == 2 and months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return {"": (year, months[-1], day)}
    if len(numbers) != 3:
        return {}
    a, b, c = numbers
    if len(a) == 4:
        return {"": (a, b, c)}
    if "." in text:
        return {"": (c, b, a)}
    return {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) == 2 else {})


def _to_date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) != 2 else 2000 if year < "69" else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1950 < found.year < 2200 else None
