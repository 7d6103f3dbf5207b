"""A channel of a 34970A, 34972A, 34980A or DAQ970A, read by the mainframe's own meter."""

from collections.abc import Collection
from typing import Literal, Self

from pydantic import Field, model_validator

from tracer.drivers.bus.mainframe import MainframeOptions, MainframePart
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import LinkError, RefusedError, SensorFaultError
from tracer.drivers.roles import Reading
from tracer.drivers.scpi import replies
from tracer.drivers.sensors import analog, base

TRIES = 3  # an error that another program left costs one, and so does a lost message
_JUNCTION = " A thermocouple needs a reference junction: on a 34980A, a 34921A card with a 34921T."


class ScannerOptions(MainframeOptions, analog.AnalogOptions):
    """`wires` is that of a Pt100 or Pt1000."""

    channel: int = Field(ge=101, le=9999)
    input: Literal[
        "voltage", "pt100", "pt1000", "type-k", "type-t", "type-j", "type-e", "type-n"
    ] = "voltage"
    wires: Literal[2, 4] = 4

    @model_validator(mode="after")
    def _suits_the_input(self) -> Self:
        idle = {*(() if self.is_analog() else analog.KEYS), *["wires"] * (self.input[:2] != "pt")}
        if key := min(idle & self.model_fields_set, default=None):
            raise ValueError(f'{key} means nothing to input = "{self.input}". Remove the key.')
        return self

    def is_analog(self) -> bool:
        return self.input == "voltage"

    def inputs(self) -> Collection[int]:
        return (self.channel,)


class ScannerChannel(MainframePart):
    """Set up anew in the very message that reads it, so no other channel's value can answer."""

    def __init__(self, options: ScannerOptions, context: Context) -> None:
        super().__init__(options, context)
        self._options = options
        scan = f"ROUT:SCAN (@{options.channel})"  # a 34980A's CONF leaves the scan list alone
        self._message = ";:".join([*_setup(options), scan, "READ?"])

    def read(self) -> Reading:
        with self._lock:
            value = self._measure()
        if value is None:
            raise SensorFaultError(
                f"channel {self._options.channel} is open or overloaded. "
                "Check the sensor's wires, and the key input."
            )
        if self._options.is_analog():
            return self._options.reading(value, "V")
        return Reading(temperature=base.temperature(value))

    def _measure(self) -> float | None:
        """After a rejected setup READ? reads the channel before, so an error voids the reply."""
        link = self._link
        for _ in range(TRIES):
            mishaps, value = link.mishaps, None
            failure: LinkError | None = None
            try:
                value = link.query_once(self._message, _number)
            except LinkError as error:
                failure = error
            errors = link.errors()
            if not errors and link.mishaps == mishaps:
                return value
        if errors:
            is_thermocouple = self._options.input.startswith("type")
            raise RefusedError(
                f"the scanner rejected {self._message} ({errors[0]}). Check that the card has this "
                "channel and can take this input, that a meter is fitted, and that no scan runs."
                + (_JUNCTION if is_thermocouple else "")
            )
        raise failure or LinkError(f"the connection keeps failing. {link.wire.cure}")


def _setup(options: ScannerOptions) -> list[str]:
    channel = f"(@{options.channel})"
    if options.is_analog():
        return [f"CONF:VOLT:DC {channel}"]
    if options.input.startswith("pt"):
        probe = "FRTD" if options.wires == 4 else "RTD"
        kind, details = f"{probe},85", [f"{probe}:RES {options.input[2:]}"]  # 85 is α = 0.00385
    else:
        # Unchecked, an open thermocouple reads about the temperature of the terminals. A 34980A
        # takes those to be at 0 °C, unless it is told to measure them.
        kind, details = f"TC,{options.input[-1].upper()}", ["TC:CHEC ON", "TC:RJUN:TYPE INT"]
    return [
        f"CONF:TEMP {kind},{channel}",
        *(f"SENS:TEMP:TRAN:{detail},{channel}" for detail in details),
        f"UNIT:TEMP C,{channel}",
    ]


def _number(reply: str) -> float | None:
    try:
        return replies.number(reply)
    except replies.OverRangeError:
        return None


DRIVER = Driver(
    "scpi-scanner",
    "sensor",
    "Analog sensor, Pt100 or thermocouple on a 34970A-class scanner",
    "manual",
    ScannerOptions,
    ScannerChannel,
)
