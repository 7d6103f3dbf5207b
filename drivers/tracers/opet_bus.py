"""One OPET board on its RS-485 bus: requests, replies, and what its status words mean."""

import contextlib
import re
from enum import IntFlag
from typing import ClassVar, NamedTuple

from pydantic import Field

from tracer.drivers.bus.device import BusOptions, SerialDevice
from tracer.drivers.bus.port import NoAnswerError, Request
from tracer.drivers.context import Context
from tracer.drivers.driver import Options
from tracer.drivers.errors import LinkError, RefusedError
from tracer.drivers.sensors.base import TEMPERATURE, SensorOptions

FLOAT = r"[-+]\d\.\d{5}e[-+]\d\d"
ERASED = (
    "its EEPROM is erased or damaged, so it has no calibration. Write its configuration and "
    "calibration again, as the OPET's manual describes."
)
_REJECTED = r"\?|ERR_ADR!|ERR_VAL!"
_NO_NUMBER = r"[^\n]*\t[-+]?(?i:nan|inf)\b[^\n]*"  # as an erased register gives


class Status(IntFlag):
    """The bits that matter. Others are set in normal use."""

    ON = 1
    CALIBRATING = 2
    VOLTS_CLIPPED = 4
    AMPS_CLIPPED = 8
    BYPASS = 16
    BIAS = 32
    BOARD_TEMPERATURE = 64
    MOSFET_TEMPERATURE = 128
    NEW_CURVE = 512


class Measurement(NamedTuple):
    """The answer to READ?."""

    status: Status
    volts: float
    amps: float
    bias: float
    board: float
    mosfet: float
    sensor: float | None

    def faults(self) -> str:
        """Why the board holds its load open, if it does."""
        causes = {
            Status.BIAS: f"its bias supply gives {self.bias:.1f} V. Check that supply.",
            Status.BOARD_TEMPERATURE: f"it is at {self.board:.0f} °C. Keep it at 5 to 40 °C.",
            Status.MOSFET_TEMPERATURE: (
                f"its MOSFET is at {self.mosfet:.0f} °C. Keep that at 5 to 50 °C."
            ),
        }
        return " Also, ".join(text for bit, text in causes.items() if bit in self.status)


class OpetOptions(BusOptions, SensorOptions):
    """The limits lower the board's ratings; `max_watts` is what its heat sink can shed."""

    protocol: ClassVar[str] = "opet"

    baud_rate: int = Field(200_000, ge=50, le=4_000_000)
    address: int = Field(1, ge=0, le=31)
    settle_ms: int = Field(5, ge=4, le=100)  # under 4, the board skips its checks of heat and bias
    max_volts: float | None = Field(None, gt=0, le=100)
    max_amps: float | None = Field(None, gt=0, le=15)
    max_watts: float | None = Field(None, gt=0, le=1500)

    def quantities(self) -> frozenset[str]:
        return TEMPERATURE

    def clash(self, other: Options) -> str | None:
        if not isinstance(other, OpetOptions):
            return "OPET boards need a bus to themselves. Give the other device its own adapter."
        return super().clash(other)


class Board(SerialDevice):
    """Replies carry no address, so the port treats all boards as one talker."""

    def __init__(self, options: OpetOptions, context: Context) -> None:
        super().__init__(options, context)
        self._options = options

    def _ask_once(self, command: str, reply: str, patience: float = 0.0) -> str:
        """The group that the pattern `reply` catches in a whole line."""
        line = rf"^\0?(?:{reply}|{_REJECTED}|(?P<no_number>{_NO_NUMBER}))\n"
        pattern = re.compile(line.encode(), re.MULTILINE)
        frame = f"{chr(64 + self._options.address)}#{command}\n".encode()
        timeout = self._options.timeout + patience
        request = Request(frame, "opet", timeout, 1, self._options.echo)
        found = self._port.exchange(
            request, lambda data: pattern.search(data) if b"\n" in data else None
        )
        if found["no_number"]:
            raise RefusedError(ERASED)
        if found[1] is None:
            name = command.replace("\t", " ")
            raise LinkError(
                f"it did not understand {name}. Check the bus's wiring, and its firmware."
            )
        return found[1].decode("ascii")

    def _ask(self, command: str, reply: str, patience: float = 0.0) -> str:
        """The same, for a command that is safe to repeat."""
        with contextlib.suppress(LinkError):
            return self._ask_once(command, reply, patience)
        try:
            return self._ask_once(command, reply, patience)
        except NoAnswerError as error:
            raise NoAnswerError(f"board {self._options.address}: {error}") from error

    def _set(self, name: str, value: int | float, echo: str | None = None) -> None:
        """Write a setting. The echo is what the board stored, which may be clamped."""
        is_float = isinstance(value, float)
        sent = f"{value:.6f}" if is_float else str(value)
        stored = self._ask(f"{name}\t{sent}", rf"{name}\t({FLOAT}|\d+|auto)")
        if is_float and stored != "auto" and abs(float(stored) - value) <= 1e-4 * value + 1e-6:
            return
        if stored != (echo or sent):
            raise RefusedError(f"{name} was set to {sent} and reads {stored}. Reset the board.")

    def _status(self) -> Status:
        return Status(int(self._ask("*SBR?", r"\*SBR\?\t(\d{1,5})")))

    def _read(self) -> Measurement:
        status, *fields = self._ask("READ?", rf"READ\?\t(\d{{1,5}}(?:\t{FLOAT}){{6,7}})").split()
        volts, amps, _, bias, board, mosfet, *sensor = map(float, fields)
        if Status.CALIBRATING in Status(int(status)):
            raise RefusedError("it is in calibration mode, and gives raw counts. Reset the board.")
        heat = sensor[0] if sensor else None
        return Measurement(Status(int(status)), volts, amps, bias, board, mosfet, heat)

    def _register(self, number: int) -> float:
        reply = rf"EEROM:READ\?\t{number}\t({FLOAT}|\d{{1,9}})"
        return float(self._ask(f"EEROM:READ?\t{number}", reply))
