"""Any SCPI load, described in the bench file."""

import re
from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import RefusedError
from tracer.drivers.loads.electronic import ElectronicLoad
from tracer.drivers.loads.ratings import (
    LOWEST_SETPOINT,
    Command,
    Commands,
    Family,
    LoadOptions,
    Order,
    rectangle,
)
from tracer.drivers.roles import Point, Setup
from tracer.drivers.scpi import replies
from tracer.drivers.scpi.link import Dialect
from tracer.drivers.scpi.settings import Need, Setting, order


class GenericCommands(Commands):
    """An empty command is not sent. `short` and `current_limit` are headers, which take "?" too."""

    remote: Order = ""
    select: Order = "CHAN {channel}"
    select_query: Command = "CHAN?"
    short: Order = "INP:SHOR"
    current_limit: Order = ""
    setup: tuple[Order, ...] = Field(default=(), max_length=50)
    mode: Order = "FUNC VOLT"
    mode_query: Command = ""
    mode_reply: Command = ""
    voltage_query: Command = "MEAS:VOLT?"
    current_query: Command = "MEAS:CURR?"
    error_query: Command = "SYST:ERR?"
    four_wire: Order = ""
    two_wire: Order = ""

    @field_validator("level")
    @classmethod
    def _holds_the_voltage(cls, command: str) -> str:
        if "{volts}" not in command:
            raise ValueError('has no place for the voltage. Write it like "VOLT {volts}".')
        return command

    @field_validator("select")
    @classmethod
    def _holds_the_channel(cls, command: str) -> str:
        if "{channel}" not in command:
            raise ValueError('has no place for the channel. Write it like "CHAN {channel}".')
        return command

    @field_validator("short", "current_limit")
    @classmethod
    def _is_a_header(cls, header: str) -> str:
        if " " in header:
            raise ValueError('should be the header alone, like "INP:SHOR". Remove the value.')
        return header

    @model_validator(mode="after")
    def _mode_can_be_read(self) -> Self:
        if ("?" in self.mode_query) != bool(self.mode_reply):
            raise ValueError('mode_query and mode_reply go together, like "MODE?" and "CV".')
        return self

    @field_validator("level_query", "state_query", "select_query", "voltage_query", "current_query")
    @classmethod
    def _asks(cls, query: str) -> str:
        if "?" not in query:
            raise ValueError("should be a query, and cannot be left out. End its header with '?'.")
        return query

    @field_validator("mode", "on", "off")
    @classmethod
    def _sets(cls, command: str) -> str:
        if not command:
            raise ValueError("cannot be empty. Copy the command from the load's manual.")
        return command


class GenericLoadOptions(LoadOptions):
    max_volts: float = Field(gt=0, le=2000)
    max_amps: float = Field(gt=0, le=2000)
    max_watts: float = Field(gt=0, le=1e6)
    min_volts: float = Field(LOWEST_SETPOINT, ge=0, le=100)
    model: str = ""
    channel: int | None = Field(None, ge=0, le=999)
    reading_delay: float = Field(0.0, ge=0, le=10)
    current_sign: Literal[1, -1] = 1
    wait_for_completion: bool = False
    commands: GenericCommands = GenericCommands()


class GenericLoad(ElectronicLoad):
    commands: GenericCommands

    def __init__(self, options: GenericLoadOptions, context: Context) -> None:
        ratings = rectangle(
            options.max_volts, options.max_amps, options.max_watts, options.min_volts
        )
        self.family = Family(f"model {options.model!r}", re.escape(options.model), {"": ratings})
        self.commands = commands = options.commands
        self._channel, self._delay, self._fresh_at = options.channel, options.reading_delay, 0.0
        select = commands.select.replace("{channel}", str(options.channel))
        self.dialect = Dialect(
            commands.remote,
            paced=options.wait_for_completion,
            error_query=commands.error_query,
            select="" if options.channel is None else select,
        )
        self.short_header, self.current_limit_header = commands.short, commands.current_limit
        self.voltage_query, self.current_query = commands.voltage_query, commands.current_query
        self.current_sign = options.current_sign
        super().__init__(options, context)

    def off(self) -> None:
        with self._lock:
            was_engaged = self._engaged
            super().off()
            if was_engaged:
                self._changed()

    def set_voltage(self, voltage: float) -> None:
        with self._lock:
            super().set_voltage(voltage)
            self._changed()

    def check(self) -> None:
        with self._lock:
            self._require_channel()
            super().check()

    def extra_settings(self, setup: Setup) -> list[Setting]:
        """Each of `setup` twice: none can be read back, and a lost command raises no error."""
        header = self.current_limit_header
        limit = [self._amps_limit(header, setup)] if header else []
        return limit + [order(each) for each in self.commands.setup if each for _ in range(2)]

    def _referral(self, said: str) -> str:
        return "Correct model, or the resource."

    def _switch_on(self) -> None:
        self._require_channel()
        super()._switch_on()

    def _confirm_off(self) -> None:
        super()._confirm_off()
        self._require_channel()  # or it was another channel that said so

    def _require_channel(self) -> None:
        if self._channel is not None:
            found = self._link.query(self.commands.select_query, replies.integer)
            if found != self._channel:
                raise RefusedError(
                    f"channel {found} is selected, not {self._channel}. Check that the mainframe "
                    "has that channel, and the select command."
                )

    def _changed(self) -> None:
        self._fresh_at = self._clock.monotonic() + self._delay

    def _measure(self) -> Point:
        """A slow meter may be renewed between the two readings, which then belong to no point."""
        point = super()._measure()
        if self._delay and self._reading(self.voltage_query, replies.volts) != point.voltage:
            return super()._measure()
        return point

    def _reading(self, query: str, parse: Callable[[str], float]) -> float:
        if self._delay:
            self._clock.sleep(max(self._fresh_at - self._clock.monotonic(), 0.0))
        return super()._reading(query, parse)

    def _essentials(self) -> list[Setting]:
        if expected := self.commands.mode_reply.upper():
            mode, query = self.commands.mode, self.commands.mode_query
            return [Setting(mode, "", Need.REQUIRED, lambda found: found == expected, query=query)]
        if self.commands.mode == GenericCommands().mode:
            return super()._essentials()
        return [order(self.commands.mode)]

    def _sense(self, four_wire: bool) -> list[Setting]:
        command = self.commands.four_wire if four_wire else self.commands.two_wire
        return [order(command)] if command else super()._sense(four_wire)


DRIVER = Driver(
    "scpi-load", "load", "Any SCPI load", "your description", GenericLoadOptions, GenericLoad
)
