"""Inputs of Advantech's ADAM-4015, 4017, 4018 and 4019+, and of ICP DAS's I-7018."""

import re
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from tracer.drivers.bus.dcon import DconDevice, DconOptions
from tracer.drivers.bus.device import BusOptions
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import RefusedError, SensorFaultError
from tracer.drivers.roles import Identity, Reading
from tracer.drivers.sensors import base
from tracer.drivers.sensors.analog import AnalogOptions

# In °C, W/m², m/s and %. With no checksum, a larger change than this is read again.
SUSPECT_STEP = {"temperature": 1.0, "irradiance": 5.0, "wind_speed": 1.0, "relative_humidity": 2.0}
# One count may stand for no more: 2.5 W/m² is already 1 % of a dull day's light.
COARSEST_COUNT = {
    "temperature": 0.5,
    "irradiance": 2.5,
    "wind_speed": 0.5,
    "relative_humidity": 1.0,
}

_DATA_FORMAT_BITS = 0b11
_UNDER_RANGE = "-0000"
_FAULT_FIELD = r"[+-](?:0000|9999|8{6}|9{6})"

_THERMOMETER_TYPES = (*range(0x0E, 0x1A), *range(0x20, 0x34))
_FROM_500 = {0x12: "R", 0x13: "S", 0x14: "B"}
_FROM_ZERO = {0x0E: "J", 0x0F: "K", 0x11: "E"} | {
    code: f"{code:02X}" for code in (0x21, 0x22, 0x23, 0x26, 0x27, 0x28, 0x2D, 0x30, 0x31)
}


class _Range(NamedTuple):
    top: float
    unit: str  # of the number that the module sends
    resolution: float


_RANGES = {
    0x00: _Range(15, "mV", 0.001),
    0x01: _Range(50, "mV", 0.001),
    0x02: _Range(100, "mV", 0.01),
    0x03: _Range(500, "mV", 0.01),
    0x04: _Range(1, "V", 0.0001),
    0x05: _Range(2.5, "V", 0.0001),
    0x06: _Range(20, "mA", 0.001),
    0x07: _Range(20, "mA", 0.001),
    0x08: _Range(10, "V", 0.001),
    0x09: _Range(5, "V", 0.0001),
    0x0A: _Range(1, "V", 0.0001),
    0x0B: _Range(500, "mV", 0.01),
    0x0C: _Range(150, "mV", 0.01),
    0x0D: _Range(20, "mA", 0.001),
}


class _InputOptions(DconOptions):
    channel: int = Field(0, ge=0, le=7)

    def part(self) -> object:
        return self.channel

    def can_share_address(self, other: BusOptions) -> bool:
        """A 4019+ takes thermocouples and voltages side by side."""
        return isinstance(other, _InputOptions) and other.channel != self.channel


class AdamOptions(_InputOptions, base.SensorOptions):
    """`check_input_type` can be turned off, for a module with other type codes."""

    check_input_type: bool = True

    def quantities(self) -> frozenset[str]:
        return base.TEMPERATURE


class Adam4015Options(AdamOptions):
    channel: int = Field(0, ge=0, le=5)


class Adam4017Options(_InputOptions, AnalogOptions):
    """`unit` is that of `signal`."""

    unit: Literal["V", "mA"] = "V"

    @model_validator(mode="after")
    def _suits_the_unit(self) -> Self:
        if self.unit == "mA" and self.sensitivity is not None:
            raise ValueError("sensitivity is for a voltage. Give a current's signal and span.")
        return self


class _Input(DconDevice):
    """One channel, whose type is checked before its first number is believed."""

    MODEL = ""

    def __init__(self, options: _InputOptions, context: Context) -> None:
        super().__init__(options, context)
        self._channel = options.channel
        self._type: int | None = None
        self._last: float | None = None

    def identify(self) -> Identity:
        with self._port.lock:
            self._type = self._checked_type()
        return Identity("", self.MODEL)

    def read(self) -> Reading:
        with self._port.lock:
            input_type = self._checked_type() if self._type is None else self._type
            self._type = None  # until this succeeds: a module that fails may come back changed
            reading = self._reading(input_type)
            self._type = input_type
            return reading

    def _check(self, input_type: int) -> None:
        raise NotImplementedError

    def _reading(self, input_type: int) -> Reading:
        raise NotImplementedError

    def _checked_type(self) -> int:
        """The channel's own type, on a module that keeps one for each; else the module's."""
        configuration = self.configuration()
        if int(configuration[4:], 16) & _DATA_FORMAT_BITS:
            raise RefusedError(
                "the module gives percent or hex. Choose engineering units with its utility."
            )
        own = self.optional(f"8C{self._channel}", f"C{self._channel}R([0-9A-F]{{2}})")
        self._check(input_type := int(own or configuration[:2], 16))
        return input_type

    def _steady_number(self, input_type: int, suspect_step: float) -> float:
        for _ in range(4):
            previous, self._last = self._last, (value := self._number(input_type))
            if self._checksum or (previous is not None and abs(value - previous) <= suspect_step):
                return value
        raise SensorFaultError(
            "the readings jump about. Check the sensor and the bus, or turn the checksum on."
        )

    def _number(self, input_type: int) -> float:
        request = f"#{self._address}{self._channel}"
        field = self.ask(request, rf">({_FAULT_FIELD}|[+-]\d+\.\d+)", self._bus.timeout)
        if field == _UNDER_RANGE and input_type in _FROM_ZERO:
            raise SensorFaultError(
                f"channel {self._channel} is below 0 °C, where input type {_FROM_ZERO[input_type]} "
                "ends on this module. For frost, use a type T thermocouple, or a Pt100 on type 20."
            )
        if re.fullmatch(_FAULT_FIELD, field):  # before any conversion: -0000 is not 0 °C
            raise self._fault(f"{field}, its code for an open wire or a value out of range")
        return float(field)

    def _fault(self, what: str) -> SensorFaultError:
        return SensorFaultError(f"channel {self._channel} reports {what}. Check the sensor.")


class Adam4018(_Input):
    MODEL = "ADAM-4018 or I-7018"

    def __init__(self, options: AdamOptions, context: Context) -> None:
        super().__init__(options, context)
        self._checks_type = options.check_input_type

    def _check(self, input_type: int) -> None:
        if self._checks_type and input_type in _FROM_500:
            raise RefusedError(
                f"channel {self._channel} is set to type {_FROM_500[input_type]}, which starts at "
                "500 °C. Set your thermocouple's type with the maker's utility."
            )
        if self._checks_type and input_type not in _THERMOMETER_TYPES:
            raise RefusedError(
                f"input type {input_type:02X} of channel {self._channel} is not a thermometer's. "
                "Set the type with the maker's utility, or use adam-4017 for a voltage; "
                "if the type is right already, set check_input_type = false."
            )

    def _reading(self, input_type: int) -> Reading:
        value = self._steady_number(input_type, SUSPECT_STEP["temperature"])
        faulty = self.optional("B", "([0-9A-F]{2})")  # only the 4015, 4018+ and 4019+ can tell
        if faulty and int(faulty, 16) >> self._channel & 1:
            self._number(input_type)  # if it has just crossed 0 °C, that is the thing to report
            raise self._fault("an open wire or a value out of range")
        return Reading(temperature=base.temperature(value))


class Adam4015(Adam4018):
    MODEL = "ADAM-4015"


class Adam4017(_Input):
    MODEL = "ADAM-4017 or 4019+"

    def __init__(self, options: Adam4017Options, context: Context) -> None:
        super().__init__(options, context)
        self._options = options

    def _check(self, input_type: int) -> None:
        options, found = self._options, _RANGES.get(input_type)
        cure = "Set the channel's range with the maker's utility"
        if found is None or (found.unit == "mA") != (options.unit == "mA"):
            raise RefusedError(
                f"input type {input_type:02X} of channel {self._channel} does not measure "
                f"{options.unit}. {cure}, or correct the key unit."
            )
        if found.resolution * self._slope(found) > COARSEST_COUNT[options.measures]:
            raise RefusedError(
                f"channel {self._channel}'s range of {found.top:g} {found.unit} is too coarse for "
                f"this sensor. {cure} to the smallest that holds the signal."
            )

    def _reading(self, input_type: int) -> Reading:
        options, found = self._options, _RANGES[input_type]
        step = SUSPECT_STEP[options.measures] / self._slope(found)
        number = self._steady_number(input_type, step)
        if abs(number) >= found.top:  # a voltage range has no code for that
            raise self._fault(f"{number:g} {found.unit}, the end of its range")
        return options.reading(number * _in_unit(found), options.unit)

    def _slope(self, found: _Range) -> float:
        return self._options.slope() * _in_unit(found)


def _in_unit(found: _Range) -> float:
    """The V or mA that 1 in the module's reply stands for."""
    return 0.001 if found.unit == "mV" else 1.0


DRIVER = Driver(
    "adam-4018", "sensor", "ADAM-4018 or I-7018 thermocouple", "manual", AdamOptions, Adam4018
)
ADAM_4015 = Driver(
    "adam-4015", "sensor", "Pt100 or Pt1000 on an ADAM-4015", "manual", Adam4015Options, Adam4015
)
ADAM_4017 = Driver(
    "adam-4017", "sensor", "Analog sensor on an ADAM-4017", "manual", Adam4017Options, Adam4017
)
