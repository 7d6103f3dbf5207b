"""What sensors share: their bench-file keys, and the limits of a believable reading."""

from collections.abc import Callable
from typing import Literal, Protocol, runtime_checkable

from pydantic import Field

from tracer.drivers.bus.device import BusOptions
from tracer.drivers.driver import Options
from tracer.drivers.errors import SensorFaultError
from tracer.drivers.roles import Reading

IRRADIANCE = frozenset({"irradiance"})
TEMPERATURE = frozenset({"temperature"})

IRRADIANCE_LIMITS = (-50.0, 2500.0)  # W/m²; a thermopile reads a little below zero at night
TEMPERATURE_LIMITS = (-70.0, 150.0)  # °C
WIND_LIMITS = (0.0, 100.0)  # m/s
HUMIDITY_LIMITS = (0.0, 105.0)  # %; a wet sensor reads a little over 100

LightSensor = Literal["pyranometer", "reference-cell"]


@runtime_checkable
class SlowSensor(Protocol):
    """A sensor that takes so long that the others should not wait for it at every look."""

    def recent_reading(self, renew: bool = False) -> Reading:
        """The last reading while that still holds, and then a new one."""


class SensorOptions(Options):
    """`response_time` is the time to 95 % of a step, in seconds.

    `sensor` says what measures the irradiance: a reference cell loses slanting light as a module
    does, and a pyranometer does not.
    """

    response_time: float = Field(1.0, ge=0, le=600)
    sensor: LightSensor | None = None

    def quantities(self) -> frozenset[str]:
        """What it gives: "irradiance", "temperature", or keys of `Reading.channels`."""
        raise NotImplementedError

    def is_in_a_cell(self) -> bool:
        """Whether its temperature is a cell's already, and not a back sheet's."""
        return False


class PyranometerOptions(BusOptions, SensorOptions):
    """The line settings that most Modbus pyranometers leave the factory with."""

    baud_rate: int = Field(19200, ge=50, le=4_000_000)
    parity: Literal["N", "E", "O"] = "E"
    sensor: LightSensor | None = "pyranometer"

    def quantities(self) -> frozenset[str]:
        return IRRADIANCE


def irradiance(value: float) -> float:
    """The value, if sunlight can be that."""
    return _believable(value, IRRADIANCE_LIMITS, "W/m²")


def temperature(value: float) -> float:
    """The value, if a module can be that."""
    return _believable(value, TEMPERATURE_LIMITS, "°C")


def wind_speed(value: float) -> float:
    """The value, if wind can be that."""
    return _believable(value, WIND_LIMITS, "m/s")


def relative_humidity(value: float) -> float:
    """The value, if air can be that."""
    return _believable(value, HUMIDITY_LIMITS, "%")


CHECKS = {
    "irradiance": irradiance,
    "temperature": temperature,
    "rear_irradiance": irradiance,
    "air_temperature": temperature,
    "wind_speed": wind_speed,
    "relative_humidity": relative_humidity,
}


def reading_of(**sources: Callable[[], float]) -> Reading:
    """Read and check each quantity. A fault in one leaves the others standing."""
    values, faults = {}, []
    for quantity, read in sources.items():
        try:
            values[quantity] = CHECKS[quantity](read())
        except SensorFaultError as fault:
            faults.append(fault)
    if not values:
        raise faults[0]
    usual = values.pop("irradiance", None), values.pop("temperature", None)
    return Reading(*usual, " ".join(map(str, faults)), values)


def _believable(value: float, limits: tuple[float, float], unit: str) -> float:
    low, high = limits
    if not low <= value <= high or 0 < abs(value) < 1e-20:  # the latter is an integer's bits
        raise SensorFaultError(
            f"{value:g} {unit} is not a believable reading ({low:g} to {high:g}). "
            "Check the sensor's wiring, and that the driver and its settings suit the sensor."
        )
    return value
