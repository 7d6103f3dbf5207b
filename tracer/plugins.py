"""What a package needs to add a driver. See docs/adding-a-driver.md."""

from drivers.bus.modbus import ModbusDevice
from drivers.bus.options import BusOptions
from drivers.context import Context
from drivers.driver import Driver, Options
from drivers.errors import (
    DriverError,
    LinkError,
    OffNotConfirmedError,
    RefusedError,
    SensorFaultError,
)
from drivers.loads.generic import GenericCommands, GenericLoad, GenericLoadOptions
from drivers.roles import Corner, Identity, Load, Point, Ratings, Reading, Sensor, Setup, Switch
from drivers.sensors.base import SensorOptions
from drivers.switches.base import SwitchOptions

__all__ = [
    "BusOptions",
    "Context",
    "Corner",
    "Driver",
    "DriverError",
    "GenericCommands",
    "GenericLoad",
    "GenericLoadOptions",
    "Identity",
    "LinkError",
    "Load",
    "ModbusDevice",
    "OffNotConfirmedError",
    "Options",
    "Point",
    "Ratings",
    "Reading",
    "RefusedError",
    "Sensor",
    "SensorFaultError",
    "SensorOptions",
    "Setup",
    "Switch",
    "SwitchOptions",
]
