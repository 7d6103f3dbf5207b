"""The binary protocol of B&K Precision 8500 and ITECH IT8500 loads: 26 bytes each way."""

import math
import struct
from contextlib import suppress
from dataclasses import dataclass

from tracer.drivers.bus.port import NoAnswerError, Port, Request
from tracer.drivers.errors import LinkError, RefusedError

LENGTH = 26
TRIES = 2

_START, _STATUS = 0xAA, 0x12
_GOOD, _BAD_CHECKSUM = 0x80, 0x90
_REFUSALS = {0xA0: "the value is out of range", 0xB0: "unknown command", 0xC0: "not possible now"}


class RejectedError(RefusedError):
    """The load understood the frame, and would not do it."""


@dataclass(frozen=True)
class Register:
    """A setting. The command after the one that sets it reads it."""

    name: str
    code: int
    scale: int = 1  # counts to a volt, an ampere or a watt
    size: int = 4  # bytes


RATINGS, REMOTE, INPUT, STATE, PRODUCT, CLEAR = 0x01, 0x20, 0x21, 0x5F, 0x6A, 0x90
MAX_VOLTS = Register("max voltage", 0x22, 1000)
MAX_AMPS = Register("max current", 0x24, 10_000)
MAX_WATTS = Register("max power", 0x26, 1000)
MODE, CV = Register("mode", 0x28, size=1), 1
LEVEL = Register("level", 0x2C, 1000)
TIMER_SECONDS = Register("timer seconds", 0x50, size=2)
TIMER = Register("timer", 0x52, size=1)
SENSE = Register("remote sense", 0x56, size=1)
FUNCTION, FIXED = Register("function", 0x5D, size=1), 0  # the others: a short, a list, a test
# Only on the models that give their ratings:
CAP_WATTS = Register("hardware power limit", 0x02, 1000)
CV_AMPS = Register("current limit in CV", 0xB8, 10_000)
START_VOLTS = Register("start voltage", 0x10, 1000)
TRIP_AMPS = Register("over-current level", 0x80, 10_000)
TRIP_ON = Register("over-current protection", 0x84, size=1)
TRIP_WATTS = Register("over-power level", 0x86, 1000)

# Not every model has these, and one that lacks them may say nothing at all.
_EXTRAS = (
    *(TIMER_SECONDS, TIMER, SENSE, FUNCTION),
    *(CAP_WATTS, CV_AMPS, START_VOLTS, TRIP_AMPS, TRIP_ON, TRIP_WATTS),
)
_OPTIONAL = {RATINGS, CLEAR, *(register.code + 1 for register in _EXTRAS)}

_ON = 1 << 3
_TROUBLES = ("reversed voltage", "over-voltage", "over-current", "over-power", "over-temperature")


@dataclass(frozen=True)
class State:
    """What one frame says of the meters and the input."""

    volts: float
    amps: float
    on: bool
    troubles: list[str]


class Frames:
    """Commands to one load. All are safe to repeat."""

    def __init__(self, port: Port, address: int, timeout: float) -> None:
        self._port, self._address, self._timeout = port, address, timeout
        self._ignored: list[int] = []

    def order(self, name: str, code: int, value: int = 0, tries: int = TRIES) -> None:
        """Send a command that is only acknowledged."""
        self._exchange(name, code, struct.pack("<I", value), _STATUS, tries)

    def ask(self, name: str, code: int) -> bytes:
        """The 22 bytes of data in the reply."""
        return self._exchange(name, code, b"", code, TRIES)

    def read(self, register: Register) -> float:
        data = self.ask(register.name, register.code + 1)
        return int.from_bytes(data[: register.size], "little") / register.scale

    def write(self, register: Register, value: float) -> None:
        self.order(f"{register.name} {value:g}", register.code, round(value * register.scale))

    def set(self, register: Register, value: float) -> float:
        """The value as read back. It is written only if it is not in place."""
        step = 10 / register.scale if register.scale > 1 else 0  # a load rounds to its resolution
        for written in (False, True):
            found = self.read(register)
            if math.isclose(found, value, rel_tol=0.002 * written, abs_tol=step * written):
                return found
            if not written:
                self.write(register, value)
        raise RefusedError(
            f"its {register.name} reads back as {found:g}, not {value:g}, so the load was left "
            "off. Check its panel for a limit or a mode that is in the way."
        )

    def state(self) -> State:
        data = self.ask("the state query", STATE)
        volts, amps, _, state, demand = struct.unpack_from("<3IBH", data)
        troubles = [name for bit, name in enumerate(_TROUBLES) if demand >> bit & 1]
        return State(volts / 1e3, amps / 1e4, bool(state & _ON), troubles)

    def _exchange(self, name: str, code: int, data: bytes, answer: int, tries: int) -> bytes:
        """Silence counts as a rejection if the load answers other frames before and after it."""
        if code not in _OPTIONAL:
            return self._send(name, code, data, answer, tries)
        if code not in self._ignored:
            for _ in range(2):
                with suppress(NoAnswerError):
                    return self._send(name, code, data, answer, tries)
                self.state()
            self._ignored.append(code)
        raise RejectedError(f"the load does not answer to {name}. Check the model.")

    def _send(self, name: str, code: int, data: bytes, answer: int, tries: int) -> bytes:
        body = (bytes([_START, self._address, code]) + data).ljust(LENGTH - 1, b"\0")
        # A setting that is 0 reads back as the very frame that asked for it, which is no echo.
        frame, talker = body + bytes([sum(body) % 256]), f"load {self._address}"
        request = Request(frame, talker, self._timeout, LENGTH, echo=False)
        for left in reversed(range(tries)):
            try:
                reply = self._port.exchange(request, lambda heard: self._find(heard, answer))
            except NoAnswerError as silence:
                if not left:
                    raise NoAnswerError(
                        f"no valid reply on {self._port.name} at {self._port.line}. Check the "
                        "load's power, baud rate and address, and the adapter: most have a TTL "
                        'port. One that is set to SCPI needs driver = "scpi-load".'
                    ) from silence
            except LinkError:
                if not left:
                    raise
            else:
                if reply[2] != _STATUS or reply[3] == _GOOD:
                    return reply[3:-1]
                if reply[3] != _BAD_CHECKSUM:
                    reason = _REFUSALS.get(reply[3], f"status {reply[3]:#x}")
                    raise RejectedError(
                        f"the load rejected {name}: {reason}. Check its panel and the model."
                    )
        raise LinkError(f"frames reach the load on {self._port.name} garbled. Check the cable.")

    def _find(self, heard: bytes, answer: int) -> bytes | None:
        """The first whole frame that is the answer, or a refusal."""
        for start in range(len(heard) - LENGTH + 1):
            frame = heard[start : start + LENGTH]
            ours = frame[:2] == bytes([_START, self._address])
            fits = frame[2] == answer or (frame[2] == _STATUS and frame[3] != _GOOD)
            if ours and fits and sum(frame[:-1]) % 256 == frame[-1]:
                return frame
        return None
