"""Numbers, times and names as a page writes them."""

import math
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from tracer.analysis.fit.status import refusal
from tracer.errors import InputError
from tracer.storage.toml_file import suggest

UNKNOWN = "–"
# A day inside the calendar's ends, so that a time exists in every zone.
EARLIEST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
LATEST = datetime(9999, 12, 30, tzinfo=UTC).timestamp()


class Label(NamedTuple):
    """How a quantity is named."""

    symbol: str
    name: str
    unit: str


PARAMETERS = {
    "photocurrent": Label("IL", "Photocurrent", "A"),
    "saturation_current": Label("I0", "Saturation current", "A"),
    "resistance_series": Label("Rs", "Series resistance", "Ω"),
    "resistance_shunt": Label("Rsh", "Shunt resistance", "Ω"),
    "nNsVth": Label("nNsVth", "Modified ideality factor", "V"),
}
KEY_POINTS = {
    "p_mp": Label("Pmp", "Maximum power", "W"),
    "i_sc": Label("Isc", "Short-circuit current", "A"),
    "v_oc": Label("Voc", "Open-circuit voltage", "V"),
    "i_mp": Label("Imp", "Current at maximum power", "A"),
    "v_mp": Label("Vmp", "Voltage at maximum power", "V"),
}
LOSSES = {
    "photocurrent": "Photocurrent",
    "diode": "Diode",
    "series": "Series",
    "shunt": "Shunt",
    "mismatch": "Mismatch",
}
SKIPS = {
    "night": "The sun was down.",
    "low_irradiance": "The light was too weak.",
    "unsteady": "The light did not settle.",
    "dark": "The module gave nothing, and no sensor showed daylight.",
    "disconnected": "The module gave no voltage in daylight.",
    "polarity": "The module was connected in reverse.",
    "rating": "The module was too much for its load.",
    "instrument": "The load or the switch failed.",
    "overrun": "The run was busy or late.",
    "clock_step": "The clock jumped, or the computer was suspended.",
    "stopped": "No run was going.",
}


def number(value: float | None, digits: int = 4) -> str:
    """So many significant digits."""
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return minus(f"{value:,.0f}")
    return minus(f"{value:#.{digits}g}".rstrip(".")) if value else "0"


def fixed(value: float | None, decimals: int = 0, sign: str = "") -> str:
    """So many decimals. `sign` is "+" to write that too."""
    if value is None or not abs(value) < 1e7:
        return number(value)
    return minus(f"{value:{sign if round(value, decimals) else ''}z,.{decimals}f}")


def minus(text: str) -> str:
    """A number with a true minus sign, and no padding in its exponent."""
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def count(n: int, noun: str = "sweep") -> str:
    """As in "1 sweep" and "1,200 sweeps"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def status(code: str) -> str:
    """Why a sweep with this status has no fit."""
    try:
        return refusal(code).message or code
    except KeyError:
        return f"The analysis ended with {code}."


def local(time: float | datetime, zone: tzinfo) -> datetime:
    """A POSIX time or a datetime, in a zone."""
    seconds = time.timestamp() if isinstance(time, datetime) else time
    return datetime.fromtimestamp(min(max(seconds, EARLIEST), LATEST), zone)


def when(time: float | datetime | None, zone: tzinfo, seconds: bool = False) -> str:
    """As in "21 Jun 2026 13:00"."""
    if time is None or (isinstance(time, float) and math.isnan(time)):
        return UNKNOWN
    moment = local(time, zone)
    return f"{moment.day} {moment:%b %Y %H:%M}" + (f":{moment:%S}" if seconds else "")


def zone_named(name: str) -> tzinfo:
    """A time zone of the IANA list."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggest(name[:60], available_timezones())
        raise InputError(f"--timezone: there is no zone {name[:60]!r}. {hint}") from None
