"""Each quantity's name, unit, label, range and format, once."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

UNKNOWN = "-"
MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0  # s
YEAR = 365.25 * DAY
# A day inside the calendar's ends, so that a time exists in every zone.
EARLIEST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
LATEST = datetime(9999, 12, 30, tzinfo=UTC).timestamp()
# Control characters but tab and newline, and those that turn the rest of a line around.
CONTROLS = "\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069"
_UNPRINTABLE = re.compile(f"[\t\n{CONTROLS}\ud800-\udfff]")
_WRITTEN_OUT = 1e7  # a larger number gets an exponent


@dataclass(frozen=True)
class Quantity:
    """Something that is measured or computed. Its key in a table is its name in JSON and files."""

    symbol: str
    label: str
    unit: str
    decimals: int | None = None  # None: four significant digits
    plausible: tuple[float, float] = (-math.inf, math.inf)  # beyond: a fault value or wrong unit

    @property
    def heading(self) -> str:
        """For a column, as in "Pmp (W)"."""
        return f"{self.symbol} ({self.unit})"

    @property
    def caption(self) -> str:
        """For an axis, as in "Maximum power (W)"."""
        return f"{self.label} ({self.unit})"

    def format(self, value: float | None) -> str:
        """A value, without its unit."""
        return number(value) if self.decimals is None else fixed(value, self.decimals)

    def with_unit(self, value: float | None) -> str:
        """As in "812 W/m²". An unknown value gives no text."""
        return "" if value is None else f"{self.format(value)} {self.unit}"


_IRRADIANCES = (-20.0, 2500.0)  # thermopiles read below zero at night; cloud edges add to the sun
_TEMPERATURES = (-70.0, 130.0)

# What sensors measure. Readings, sweeps, the log and the database carry these by name.
CHANNELS = {
    "irradiance": Quantity("G", "Irradiance", "W/m²", 0, _IRRADIANCES),
    "module_temperature": Quantity("Tm", "Module temperature", "°C", 1, _TEMPERATURES),
    "air_temperature": Quantity("Ta", "Air temperature", "°C", 1, _TEMPERATURES),
    "rear_irradiance": Quantity("Gr", "Rear irradiance", "W/m²", 0, _IRRADIANCES),
    "wind_speed": Quantity("WS", "Wind speed", "m/s", 1, (0.0, 100.0)),
    "relative_humidity": Quantity("RH", "Relative humidity", "%", 0, (0.0, 105.0)),
}
CELL_TEMPERATURE = Quantity("Tc", "Cell temperature", "°C", 1, _TEMPERATURES)

PARAMETERS = {
    "photocurrent": Quantity("IL", "Photocurrent", "A"),
    "saturation_current": Quantity("I0", "Saturation current", "A"),
    "resistance_series": Quantity("Rs", "Series resistance", "Ω"),
    "resistance_shunt": Quantity("Rsh", "Shunt resistance", "Ω"),
    "nNsVth": Quantity("nNsVth", "Modified ideality factor", "V"),
}
KEY_POINTS = {
    "i_sc": Quantity("Isc", "Short-circuit current", "A"),
    "v_oc": Quantity("Voc", "Open-circuit voltage", "V"),
    "i_mp": Quantity("Imp", "Current at maximum power", "A"),
    "v_mp": Quantity("Vmp", "Voltage at maximum power", "V"),
    "p_mp": Quantity("Pmp", "Maximum power", "W"),
}
LOSSES = ("photocurrent", "diode", "series", "shunt", "mismatch")


def number(value: float | None, digits: int = 4, *, thousands: str = "") -> str:
    """So many significant digits. `thousands` is "," to group them."""
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < _WRITTEN_OUT:
        return f"{value:{thousands}.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def fixed(value: float | None, decimals: int = 0, sign: str = "", *, thousands: str = "") -> str:
    """So many decimals. `sign` is "+" to write that too."""
    if value is None or not abs(value) < _WRITTEN_OUT:
        return number(value)
    return f"{value:{sign if round(value, decimals) else ''}z{thousands}.{decimals}f}"


def typeset(text: str) -> str:
    """A number for a page: with a true minus sign or dash, and no padding in its exponent."""
    text = text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    return "–" if text == UNKNOWN else text.replace("-", "−")


def printable(text: object) -> str:
    """Text on one line, with its control characters spelt out, so that it steers no terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def encodable(text: str) -> str:
    """Text that can be stored and shown, with ? for each byte of a name that is not UTF-8."""
    return text.encode(errors="replace").decode()


def count(n: int, noun: str = "sweep") -> str:
    """As in "1 sweep" and "1,200 sweeps"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def local(time: float | datetime, zone: tzinfo) -> datetime:
    """A POSIX time or a datetime, in a zone."""
    seconds = time.timestamp() if isinstance(time, datetime) else time
    return datetime.fromtimestamp(min(max(seconds, EARLIEST), LATEST), zone)


def when(time: float | datetime | None, zone: tzinfo, seconds: bool = False) -> str:
    """As in "21 Jun 2026 13:00"."""
    if time is None or (isinstance(time, float) and math.isnan(time)):
        return typeset(UNKNOWN)
    moment = local(time, zone)
    return f"{moment.day} {moment:%b %Y %H:%M}" + (f":{moment:%S}" if seconds else "")
