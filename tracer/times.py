"""Times and time zones as users give them, and as messages give them back."""

import difflib
import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from tracer.errors import InputError
from tracer.quantities import EARLIEST, LATEST, local, when

ASSUMED_UTC = timezone(timedelta(0), "UTC")  # the zone of a time that was given with none
_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", re.I)
# Hours from UTC. CST, IST and BST each name several zones, so they are left out.
_ABBREVIATIONS = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9}
_ABBREVIATIONS |= {"AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6}
_ABBREVIATIONS |= {"PST": -8, "PDT": -7}
_WITH_SUMMER_TIME = ("CET", "EET")  # in the IANA database, and so in bench files


def as_time(place: str, value: Any, zone: tzinfo = ASSUMED_UTC) -> datetime | None:
    """A time from a datetime, ISO 8601 text, or pandas's or NumPy's own types.

    One that states no zone is in `zone`. Any other is converted to UTC.
    """
    if type(value) is datetime and (value.tzinfo is UTC or value.tzinfo is ASSUMED_UTC):
        return value
    if type(value).__name__ == "datetime64":
        value = value.astype("datetime64[us]").item()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    try:
        text = value.isoformat() if isinstance(value, date) else value.strip()
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=zone)
    except (AttributeError, TypeError, ValueError, OverflowError):
        cure = "Write it as 2026-06-21 or 2026-06-21T12:00+02:00."
        raise InputError(f"{place}: {value!r:.40} is not a time. {cure}") from None


def parse_time(place: str, value: Any, zone: tzinfo = UTC) -> datetime | None:
    """An end of a period, or a moment in one: in UTC, and within the calendar of every zone."""
    time = None if value is None else as_time(place, str(value), zone)
    return time and min(max(time, local(EARLIEST, UTC)), local(LATEST, UTC)).astimezone(UTC)


def find_zone(text: str) -> tzinfo | None:
    """The zone that a file writes beside a time. An abbreviation such as CET is a fixed offset."""
    text = text.strip()
    if text.upper() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text.upper()]), text.upper())
    try:
        if text and (offset := _OFFSET.fullmatch(text)):
            shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift)
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None


def parse_zone(name: str, place: str = "--timezone") -> tzinfo:
    """The zone that a user names, as Europe/Berlin or +02:00. CET and EET follow summer time."""
    name = str(name).strip()[:60]
    if zone := ZoneInfo(name.upper()) if name.upper() in _WITH_SUMMER_TIME else find_zone(name):
        return zone
    near = difflib.get_close_matches(name.title(), available_timezones(), n=1)
    cure = "Use a name such as Europe/Berlin or an offset such as +02:00."
    raise InputError(
        f"{place}: there is no zone {name!r}. {f'Did you mean {near[0]}?' if near else cure}"
    )


def zone_name(time: float | datetime, zone: tzinfo) -> str:
    """What the zone is called at that time: "CEST", or "UTC-03" if it has no abbreviation."""
    name = local(time, zone).tzname() or ""
    return f"UTC{name}" if name.startswith(("+", "-")) else name


def zoned(time: float | datetime, zone: tzinfo) -> str:
    """As in "21 Jun 2026 15:00 CEST". `when` is for a page, which names its zone once."""
    return f"{when(time, zone)} {zone_name(time, zone)}"


def iso(time: float | datetime, zone: tzinfo) -> str:
    """As in "2026-06-21T15:00:00+02:00", which any option takes back."""
    return local(time, zone).isoformat(timespec="seconds")
