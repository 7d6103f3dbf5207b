"""Any Modbus sensor, described in the bench file."""

import math
import struct
from functools import partial
from statistics import median
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from tracer.drivers.bus.device import BusOptions
from tracer.drivers.bus.modbus import FORMATS, ModbusDevice, decode
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver, DriverKeys
from tracer.drivers.errors import SensorFaultError
from tracer.drivers.roles import Identity, Reading
from tracer.drivers.sensors import base


class Profile(DriverKeys):
    """value = raw · scale + offset, if raw is no fault value and status & mask = status_ok."""

    start: int = Field(alias="register", ge=0, le=65535)
    function: Literal[3, 4] = 3
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "s16"
    word_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    fault_values: tuple[float, ...] = Field((), max_length=100)
    status_register: int | None = Field(None, ge=0, le=65535)
    status_mask: int = Field(0xFFFF, ge=1, le=0xFFFF)
    status_ok: int = Field(0, ge=0, le=0xFFFF)

    @property
    def count(self) -> int:
        """How many registers the value takes."""
        return struct.calcsize(FORMATS[self.type]) // 2

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("cannot be 0. Give the value of one count, such as 0.1.")
        return scale

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.start + self.count > 65536:
            raise ValueError("the value would end past register 65535. Correct the register.")
        if self.status_register is None and (self.status_mask, self.status_ok) != (0xFFFF, 0):
            raise ValueError("status_mask and status_ok need a status_register. Add it.")
        if self.status_ok & ~self.status_mask:
            raise ValueError("status_ok has bits outside status_mask. Correct one of them.")
        return self


class ModbusSensorOptions(BusOptions, base.SensorOptions):
    irradiance: Profile | None = None
    temperature: Profile | None = None
    rear_irradiance: Profile | None = None
    air_temperature: Profile | None = None
    wind_speed: Profile | None = None
    relative_humidity: Profile | None = None

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if not self.quantities():
            raise ValueError(
                "nothing to read. Add a table for a quantity, as in irradiance = {register = 0}."
            )
        return self

    def profiles(self) -> dict[str, Profile]:
        return {name: profile for name in base.CHECKS if (profile := getattr(self, name))}

    def quantities(self) -> frozenset[str]:
        return frozenset(self.profiles())

    def part(self) -> object:
        return {name: (p.function, p.start) for name, p in self.profiles().items()}


class ModbusSensor(ModbusDevice):
    def __init__(self, options: ModbusSensorOptions, context: Context) -> None:
        super().__init__(options, context)
        self._sources = {name: partial(self._value, p) for name, p in options.profiles().items()}

    def identify(self) -> Identity:
        """A profile names no model, so a believable reading has to do."""
        self.read()
        return Identity("", "Modbus sensor")

    def read(self) -> Reading:
        return base.reading_of(**self._sources)

    def _value(self, profile: Profile) -> float:
        register = profile.status_register
        raw = self._raw(profile) if register is None else self._vouched_for(profile, register)
        return raw * profile.scale + profile.offset

    def _vouched_for(self, profile: Profile, status_register: int) -> float:
        """Status and value come in separate requests, and a loose probe can fail for just one.

        So the value is the median of three: a fault that spoils two of them spans a status.
        """
        values = [self._raw(profile)]
        for _ in range(2):
            [status] = self.registers(profile.function, status_register, 1)
            if status & profile.status_mask != profile.status_ok:
                raise SensorFaultError(f"the status is 0x{status:04X}, a fault. Check the probe.")
            values.append(self._raw(profile))
        return math.nan if any(map(math.isnan, values)) else median(values)

    def _raw(self, profile: Profile) -> float:
        words = self.registers(profile.function, profile.start, profile.count)
        if profile.word_order == "little":
            words = words[::-1]
        raw = decode(words, profile.type)
        if _is_fault(raw, words, profile):
            raise SensorFaultError(
                f"register {profile.start} holds the fault value {raw:g}. Check the probe."
            )
        return raw


def _is_fault(raw: float, words: tuple[int, ...], profile: Profile) -> bool:
    """A manual may give a fault value signed, unsigned (0x8000) or as a rounded float."""
    unsigned = decode(words, "u16" if len(words) == 1 else "u32")
    tolerance = 1e-6 if profile.type == "f32" else 0.0
    return any(
        fault == unsigned or math.isclose(fault, raw, rel_tol=tolerance)
        for fault in profile.fault_values
    )


DRIVER = Driver(
    "modbus-sensor",
    "sensor",
    "Any Modbus sensor or logger",
    "your description",
    ModbusSensorOptions,
    ModbusSensor,
)
