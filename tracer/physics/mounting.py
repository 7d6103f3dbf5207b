"""Where a module stands, which way it faces, and what measures its irradiance."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from tracer.errors import InputError

PYRANOMETER, REFERENCE_CELL = SENSORS = ("pyranometer", "reference-cell")
RANGES = {"latitude": (-90, 90), "longitude": (-180, 180), "tilt": (0, 180), "azimuth": (0, 360)}


@dataclass(frozen=True, slots=True)
class Mounting:
    """A fixed module, with its irradiance sensor in the same plane. None stands for unknown.

    Example:
        mounting = tracer.Mounting(38.8, 0.0, tilt=25, azimuth=180, sensor="pyranometer")
    """

    latitude: float | None = None  # °, north positive
    longitude: float | None = None  # °, east positive
    tilt: float | None = None  # ° from horizontal
    azimuth: float | None = None  # ° clockwise from north: 180 faces south
    sensor: str | None = None  # "pyranometer" (a thermopile) or "reference-cell" (a matched one)
    spectrum: bool = True  # whether a pyranometer's reading is corrected for the spectrum too

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and low <= value <= high):
                raise InputError(f"{name} {value!r:.40}: give degrees, from {low} to {high}.")
        if self.sensor not in (None, *SENSORS):
            raise InputError(f"sensor {self.sensor!r:.40}: give {' or '.join(SENSORS)}.")

    @property
    def missing(self) -> tuple[str, ...]:
        """What is still needed to tell the irradiance at the cells from the sensor's reading."""
        if self.sensor == REFERENCE_CELL:
            return ()
        needed = [name for name in (*RANGES, "sensor") if name != "azimuth" or self.tilt != 0]
        return tuple(name for name in needed if getattr(self, name) is None)

    def checked(self) -> "Mounting | None":
        """Itself, or None if it says nothing. A few angles without the others are refused."""
        if self.missing and any(getattr(self, name) is not None for name in RANGES):
            flags = ", ".join(f"--{name}" for name in self.missing)
            raise InputError(f"The mounting is incomplete, so it corrects nothing. Add {flags}.")
        return self if self.to_dict() else None

    def to_dict(self) -> dict[str, Any]:
        """What is known, as JSON values."""
        known = {name: value for name, value in asdict(self).items() if value is not None}
        return {name: value for name, value in known.items() if value is not True}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Mounting":
        """The inverse of `to_dict`. Other keys are ignored."""
        return cls(**{f.name: data[f.name] for f in fields(cls) if f.name in data})


@dataclass(frozen=True, slots=True)
class CalibratedLight:
    """The irradiance corrections that a calibration used. Any others are part of its fit."""

    mounting: Mounting | None = None  # None: angle and spectrum were left in the reading
    rear: bool = False  # whether rear irradiance was added


@dataclass(frozen=True, slots=True)
class SensorAgreement:
    """How the irradiance that Isc implies differed from the sensor's during calibration.

    The columns are equally long, with a row for each hour and irradiance.
    """

    hour: tuple[float, ...]  # UTC; -1 is any hour
    irradiance: tuple[float, ...]  # W/m²
    offset: tuple[float, ...]  # %, the usual difference
    below: tuple[float, ...]  # %, its scatter to either side
    above: tuple[float, ...]
    corrected: bool = False  # whether the irradiance was the effective one, not the bare reading
    # The lowest and the highest that the calibration saw. Older module files lack them.
    declination: tuple[float, ...] = ()  # ° of the sun, which stands for the season
    cell_temperature: tuple[float, ...] = ()  # °C
