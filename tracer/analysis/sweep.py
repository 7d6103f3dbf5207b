"""A raw sweep, as measured or imported. It never changes; every result is computed from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracer import notebook
from tracer.analysis.arguments import as_number, as_numbers
from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, count, encodable, number
from tracer.times import as_time

if TYPE_CHECKING:
    import pandas as pd

_CONDITIONS = {**CHANNELS, "cell_temperature": CELL_TEMPERATURE}
TRACKED = ("time", "voltage", "current", "relative_irradiance")  # the last is optional
_CONSTANTS = {"back_sheet_delta": "K", "lead_resistance": "Ω"}


class Role(IntEnum):
    """Why a point was taken. The numbers are stored in databases."""

    CURVE = 0  # a point of the curve
    OPEN = 1  # Voc, read with the input off
    CHECK = 2  # the current at a low voltage, measured again to show drift
    RETURN = 3  # a point of the second leg, when sweeping both ways


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Points in the order they were taken, and the conditions they were taken in.

    Points may be lists, arrays or Series, in any order and with either sign; they are copied. A
    time with no zone is UTC. A value of the wrong kind raises `InputError`. One that is only
    unlikely, such as a temperature in kelvin, is kept, and flagged by analysis.

    Example:
        sweep = tracer.Sweep(voltage=v, current=i, irradiance=800, cell_temperature=45)
    """

    voltage: Array  # V
    current: Array  # A
    time: Array | None = None  # s from `timestamp`, for each point
    role: NDArray[np.uint8] | None = None  # of each point: 0 curve, 1 open, 2 check, 3 return
    module: str | None = None  # its name
    timestamp: datetime | None = None  # UTC
    irradiance: float | None = None  # W/m², over the sweep
    cell_temperature: float | None = None  # °C, only where the source gives it directly
    module_temperature: float | None = None  # °C, back sheet
    air_temperature: float | None = None  # °C
    rear_irradiance: float | None = None  # W/m²
    wind_speed: float | None = None  # m/s
    back_sheet_delta: float = 3.0  # K by which the cells exceed the back sheet at 1000 W/m²
    lead_resistance: float = 0.0  # Ω between the module and the point where voltage is sensed
    # The sensors through the sweep: "time" in s from `timestamp`, and a series for each channel
    # that was read, with NaN where a reading failed.
    weather: Mapping[str, Array] = field(default_factory=dict)
    flags: tuple[str, ...] = ()  # what acquisition or the file reader noticed
    # Instrument identities and settings, as JSON values. Equal setups are stored once.
    setup: Mapping[str, Any] = field(default_factory=dict)
    source: str | None = None  # the file it was read from
    label: str | None = None  # its name or number in that file
    id: int | None = None  # its number in the database
    relative_humidity: float | None = None  # %
    # MPP tracking after the curve, with `[sweep] stabilise`: "time" in s from `timestamp`,
    # "voltage", "current" less the ammeter's zero, and where there is a sensor
    # "relative_irradiance", its reading over `irradiance`.
    tracking: Mapping[str, Array] = field(default_factory=dict)

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(
            self,
            voltage: ArrayLike,
            current: ArrayLike,
            time: ArrayLike | None = None,
            role: ArrayLike | None = None,
            module: str | None = None,
            timestamp: datetime | np.datetime64 | str | None = None,
            irradiance: float | None = None,
            cell_temperature: float | None = None,
            module_temperature: float | None = None,
            **others: Any,
        ) -> None: ...

    def __post_init__(self) -> None:
        values = self.__dict__
        values["voltage"] = as_numbers("Sweep: voltage", self.voltage, "V")
        values["current"] = as_numbers("Sweep: current", self.current, "A")
        if self.time is not None:
            values["time"] = as_numbers("Sweep: time", self.time, "s from `timestamp`")
        if self.role is not None and getattr(self.role, "dtype", None) != np.uint8:
            values["role"] = _roles(self.role)
        for name in ("current", "time", "role"):
            if values[name] is not None and len(values[name]) != len(self.voltage):
                raise InputError(
                    f"Sweep: voltage has {len(self.voltage):,} values, and {name} has "
                    f"{len(values[name]):,}. Give one of each for every point."
                )
        values["tracking"] = _tracking(self.tracking) if self.tracking else {}
        values["timestamp"] = as_time("Sweep: timestamp", self.timestamp)
        for name, quantity in _CONDITIONS.items():
            if (value := values[name]) is not None and type(value) is not float:
                values[name] = as_number(f"Sweep: {name}", value, quantity.unit)
        for name, unit in _CONSTANTS.items():
            if type(value := values[name]) is not float or not math.isfinite(value):
                values[name] = _finite(f"Sweep: {name}", value, unit)
        for name in ("module", "source", "label"):
            if (value := values[name]) is not None:
                values[name] = encodable(str(value))
        if type(flags := values["flags"]) is not tuple:
            values["flags"] = tuple(flags.split() if isinstance(flags, str) else flags or ())

    @property
    def channels(self) -> dict[str, Any]:
        """The sensor quantities that are known, by name."""
        return {name: value for name in CHANNELS if (value := getattr(self, name)) is not None}

    def to_frame(self) -> "pd.DataFrame":
        """The raw points, one a row.

        A bench also reads Voc with the load off, and comes back to a low voltage to check the
        irradiance. The column `role` tells those points from the curve's.

        Returns:
            `voltage` (V), `current` (A), `power` (W), `time` (s from `timestamp`) and `role`.

        Example:
            sweep.to_frame().to_csv("points.csv")
        """
        import pandas as pd

        roles = np.zeros(len(self.voltage), int) if self.role is None else self.role
        with np.errstate(all="ignore"):
            power = self.voltage * self.current
        columns = {"voltage": self.voltage, "current": self.current, "power": power}
        frame = pd.DataFrame(columns).assign(time=np.nan if self.time is None else self.time)
        return frame.assign(role=np.array([role.name.lower() for role in Role])[roles])

    def __repr__(self) -> str:
        return notebook.summary("Sweep", *self._described())

    def _repr_html_(self) -> str:
        ends = {"Voltage (V)": self.voltage, "Current (A)": self.current}
        known = {name: x[np.isfinite(x)] for name, x in ends.items()}
        rows = [(name, number(x.min()), number(x.max())) for name, x in known.items() if len(x)]
        title = f"Sweep: {', '.join(filter(None, self._described()))}"
        return notebook.html(title, ("", "From", "To"), rows, [self.source, " ".join(self.flags)])

    def _described(self) -> list[str | None]:
        shown = self.module_temperature if self.cell_temperature is None else self.cell_temperature
        return [
            self.module and notebook.brief(self.module),
            f"{self.timestamp:%Y-%m-%d %H:%M} UTC" if self.timestamp else None,
            count(len(self.voltage), "point"),
            CHANNELS["irradiance"].with_unit(self.irradiance),
            CELL_TEMPERATURE.with_unit(shown),
        ]


def _roles(given: Any) -> NDArray[np.uint8]:
    roles = as_numbers("Sweep: role", given, "0 to 3")
    if not np.isin(roles, list(Role)).all():
        raise InputError("Sweep: role: each is 0, 1, 2 or 3. For a plain curve, leave it out.")
    return roles.astype(np.uint8)


def _tracking(given: Any) -> dict[str, Array]:
    names = [name for name in TRACKED if name in given] if isinstance(given, Mapping) else []
    series = {name: as_numbers(f"Sweep: tracking {name}", given[name], "numbers") for name in names}
    lengths = {len(values) for values in series.values()}
    if names[:3] != list(TRACKED[:3]) or len(lengths) > 1 or 0 in lengths:
        raise InputError("Sweep: tracking: give a time, a voltage and a current for each reading.")
    return series


def _finite(place: str, given: Any, unit: str) -> float:
    value = as_number(place, given, unit)
    if value is None or not math.isfinite(value):
        raise InputError(f"{place}: {given!r} is not a number. Give one in {unit}, or omit it.")
    return value
