"""The roles an instrument can play. Units are V, A, W, s, °C, W/m²; generated current is positive.

Opening a driver connects and sends nothing, so that `Load.off` can be the first thing said.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable


@dataclass(frozen=True)
class Identity:
    """What an instrument says it is. A field it cannot report is empty."""

    vendor: str
    model: str
    serial: str = ""
    firmware: str = ""


@dataclass(frozen=True)
class Corner:
    """A voltage and a current that the instrument can take together."""

    volts: float
    amps: float


@dataclass(frozen=True)
class Ratings:
    """A module must fit inside one of the corners, and below the power."""

    corners: tuple[Corner, ...]
    watts: float  # during a sweep
    continuous_watts: float  # held indefinitely
    min_volts: float = 0.0  # the lowest setpoint


@dataclass(frozen=True)
class Setup:
    """What a load must be ready for."""

    max_volts: float
    max_amps: float
    four_wire: bool = False
    on_timer: float | None = None  # switch off by itself after this long, where it can


@dataclass(frozen=True)
class Point:
    """A measured voltage and current, never a setpoint."""

    voltage: float
    current: float
    time: float  # the clock's `monotonic` when the current was measured
    limited: bool = False  # the instrument was at its current limit


@dataclass(frozen=True)
class Reading:
    """One answer of a sensor; a quantity it does not measure is None."""

    irradiance: float | None = None
    temperature: float | None = None
    fault: str = ""  # why one of a sensor's two quantities is missing this time


class Instrument(Protocol):
    """What every role shares."""

    def identify(self) -> Identity:
        """Ask what is connected, and refuse what this driver cannot drive."""

    def close(self) -> None:
        """Release the connection. Never raises."""


@runtime_checkable
class Load(Instrument, Protocol):
    """An electronic load or an SMU, holding a constant voltage."""

    def off(self) -> None:
        """Switch off from any state and confirm it, reconnecting if need be."""

    def ratings(self) -> Ratings:
        """The limits of the identified model."""

    def open_circuit_voltage(self, four_wire: bool = False) -> float:
        """Read the voltage, with its sign, drawing no current. Off before and after."""

    def configure(self, setup: Setup) -> dict[str, str]:
        """With the load off, set mode, ranges and limits. Returns them as read back."""

    def engage(self, voltage: float) -> None:
        """Set the level, read it back, and only then switch on."""

    def set_voltage(self, voltage: float) -> None:
        """Move to a new level."""

    def measure(self) -> Point:
        """Measure once."""

    def check(self) -> None:
        """Raise if the engaged load has tripped, gone off or queued an error."""


@runtime_checkable
class Sweeper(Protocol):
    """A load that steps through voltages by itself."""

    def run_sweep(
        self, voltages: Sequence[float], dwell: float, meanwhile: Callable[[], None]
    ) -> list[Point]:
        """Sweep while engaged, calling `meanwhile` now and then until the points are in."""


@runtime_checkable
class Sensor(Instrument, Protocol):
    """A pyranometer, a reference cell or a thermometer. Sensors are never written to."""

    def read(self) -> Reading:
        """A fresh reading. A fault value raises `SensorFaultError`."""


@runtime_checkable
class Switch(Instrument, Protocol):
    """Relays that connect one module at a time to a load."""

    def open_all(self) -> None:
        """Open every relay, and confirm it."""

    def select(self, channels: Sequence[int]) -> None:
        """Break, wait, then close one module's relays, and confirm that no other is closed."""
