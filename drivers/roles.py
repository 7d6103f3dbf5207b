"""The roles an instrument can play. Units are V, A, W, s, °C, W/m²; generated current is positive.

Opening a driver connects and sends nothing, so that `Load.off` can be the first thing said.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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
    min_amps: float = 0.0  # the least Isc that a tracer can work with
    can_source: bool = False  # set above Voc it drives current into the module, as an SMU does

    def corner(self, volts: float) -> Corner | None:
        """The corner that allows the most current at this voltage."""
        fitting = (corner for corner in self.corners if corner.volts >= volts)
        return max(fitting, key=lambda corner: corner.amps, default=None)


@dataclass(frozen=True)
class Setup:
    """What a load must be ready for."""

    max_volts: float
    max_amps: float
    four_wire: bool = False
    on_timer: float | None = None  # switch off by itself after this long, where it can
    module_amps: float | None = None  # the Isc and Pmp expected now, which a trip level must clear
    module_watts: float | None = None


@dataclass(frozen=True)
class Point:
    """A measured voltage and current, never a setpoint."""

    voltage: float
    current: float
    time: float  # the clock's `monotonic` when the current was measured
    limited: bool = False  # the instrument was at its current limit

    @property
    def power(self) -> float:
        """W."""
        return self.voltage * self.current


@dataclass(frozen=True)
class Reading:
    """One answer of a sensor; a quantity it does not measure is None."""

    irradiance: float | None = None
    temperature: float | None = None
    fault: str = ""  # why one of a sensor's quantities is missing this time
    channels: Mapping[str, float] = field(default_factory=dict, hash=False)  # such as "wind_speed"

    def get(self, quantity: str) -> float | None:
        """Any quantity, by name."""
        usual = {"irradiance": self.irradiance, "temperature": self.temperature}
        return self.channels.get(quantity, usual.get(quantity))


@dataclass(frozen=True)
class TracedCurve:
    """A whole curve, from an instrument that chose the voltages."""

    points: Sequence[tuple[float, float]]  # measured (V, A), open circuit among them
    flags: tuple[str, ...] = ()  # a record's flags, such as "incomplete" or "current_limited"
    reading: Reading = Reading()  # of the instrument's own sensors
    span: tuple[float, float] | None = None  # the clock's `monotonic`; None: the whole call
    remark: str = ""  # sentences on what went wrong, if anything did
    zero: float | None = None  # A that its ammeter read at open circuit, if that is still in them


class Instrument(Protocol):
    """What every role shares."""

    def identify(self) -> Identity:
        """Ask what is connected, and refuse what this driver cannot drive."""

    def close(self) -> None:
        """Release the connection. Never raises."""


class Sink(Instrument, Protocol):
    """What a module's `load` key names: a `Load`, a `CurveTracer`, or one that is both."""

    def off(self) -> None:
        """Switch off from any state and confirm it, reconnecting if need be."""

    def ratings(self) -> Ratings:
        """The limits of the identified model."""

    def configure(self, setup: Setup) -> dict[str, str]:
        """With the load off, set mode, ranges and limits. Returns them as read back."""


@runtime_checkable
class CurveTracer(Sink, Protocol):
    """An instrument that traces a whole curve by itself."""

    def trace_curve(self, points: int) -> TracedCurve:
        """Trace once, with about this many points. For a dark module, return what was read."""


@runtime_checkable
class TwoWayTracer(Protocol):
    """A curve tracer that can also run from open circuit down to 0 V."""

    def trace_down(self, points: int) -> TracedCurve:
        """As `trace_curve`, which runs up."""


@runtime_checkable
class Load(Sink, Protocol):
    """An electronic load or an SMU, holding a constant voltage."""

    def open_circuit_voltage(self, four_wire: bool = False) -> float:
        """Read the voltage, with its sign, drawing no current. Off before and after."""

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
class Zeroable(Protocol):
    """A load that can tell what its ammeter reads with no current."""

    def current_zero(self) -> float:
        """One reading, configured and off."""


@runtime_checkable
class SelfTrackingLoad(Protocol):
    """A load that follows the maximum power point by itself."""

    def track(self) -> None:
        """While engaged, hand the voltage over to the instrument, until `off`."""


@runtime_checkable
class Voltmeter(Protocol):
    """A curve tracer that may be able to read Voc without tracing, if slowly."""

    def idle_voltage(self) -> float | None:
        """The voltage, without its sign, or None if this unit cannot tell."""


@runtime_checkable
class SelfChecking(Protocol):
    """A load or tracer that can tell, while off, what would stop a sweep."""

    def require_ready(self, quantities: Sequence[str]) -> None:
        """Raise if it could not sweep now, or lacks a sensor for one of these quantities."""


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
