"""B&K Precision 8500 and ITECH IT8500+ loads, which speak in frames of 26 bytes."""

import struct
from typing import Any, ClassVar

from tracer.sims.instruments.load import (
    OVER_CURRENT,
    OVER_POWER,
    OVER_VOLTAGE,
    LatchingLoad,
    Load,
)
from tracer.sims.instruments.syntax import Flag, Number, ScpiError, Setting

LENGTH = 26
GOOD, BAD_CHECKSUM, BAD_PARAMETER, UNKNOWN, INVALID = 0x80, 0x90, 0xA0, 0xB0, 0xC0
_MODES = ("CURR", "VOLT", "POW", "RES")
_FIXED, _SHORT, _TRANSIENT, _LAST_FUNCTION = 0, 1, 2, 4


class Bk8500(Load):
    """Answers every frame to its address, and takes settings only in remote mode.

    Its numbers have no sign. What was set at its panel is given to `send` in SCPI.
    """

    ON_VISA = False
    IDENTITY = "{model}"
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "volts": Number("SOURce:VOLTage", 0.1, high="volts"),
        "max_volts": Number("SOURce:VOLTage:LIMit", "volts", high="volts"),
        "max_amps": Number("SOURce:CURRent:LIMit", "amps", high="amps"),
        "max_watts": Number("SOURce:POWer:LIMit", "watts", high="watts"),
        "four_wire": Flag("SYSTem:SENSe"),
        "transient": Flag("SOURce:TRANsient"),
        "timer": Flag("SOURce:INPut:TIMer"),
        "timer_seconds": Number("SOURce:INPut:TIMer:DELay", 10, 1, 60000),
    }
    # The command that sets each, and its counts to a unit. The next command reads it.
    REGISTERS: ClassVar[dict[int, tuple[str, int]]] = {
        0x22: ("max_volts", 1000),
        0x24: ("max_amps", 10_000),
        0x26: ("max_watts", 1000),
        0x2A: ("amps", 10_000),
        0x2C: ("volts", 1000),
        0x50: ("timer_seconds", 1),
        0x52: ("timer", 1),
        0x56: ("four_wire", 1),
    }
    ADDRESS = 0
    READING_SECONDS = 0.06  # any exchange: 52 bytes at 9600 baud, and a little thought

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        frames = []
        while len(received := received[received.find(0xAA) :]) >= LENGTH:
            frames.append(received[:LENGTH])
            received = received[LENGTH:]
        return [frame for frame in frames if frame[1] == self.ADDRESS], received

    def expects_reply(self, request: bytes) -> bool:
        return True

    def garbled(self, message: bytes) -> bytes:
        at = self.random.randrange(LENGTH)
        return message[:at] + bytes([message[at] ^ 0x10]) + message[at + 1 :]

    def answer_text(self, message: bytes) -> bytes:
        return super().answer(message)

    def answer(self, request: bytes) -> bytes:
        self.time += self.latency(self.READING_SECONDS)
        code = request[2]
        reply: bytes | int = BAD_CHECKSUM
        if sum(request[:-1]) % 256 == request[-1]:
            try:
                reply = self.obey(code, int.from_bytes(request[3:7], "little"))
            except ScpiError as error:
                reply = BAD_PARAMETER if error.code == -222 else INVALID
        body = bytes([0x12, reply]) if isinstance(reply, int) else bytes([code]) + reply
        frame = (bytes([0xAA, self.ADDRESS]) + body).ljust(LENGTH - 1, b"\0")
        return frame + bytes([sum(frame) % 256])

    def obey(self, code: int, value: int) -> bytes | int:
        """The data that a command asks for, or else its status."""
        if (data := self.report(code)) is not None:
            return data
        if code == 0x20:
            self.remote = bool(self.within(value, 0, 1))
        elif code not in (0x21, 0x28, 0x5D, *self.REGISTERS):
            return UNKNOWN
        elif not self.remote:
            return INVALID
        elif code == 0x21:
            self.change("on", bool(self.within(value, 0, 1)))
        elif code == 0x28:
            self.change("mode", _MODES[int(self.within(value, 0, 3))])
        elif code == 0x5D:
            self.change("transient", self.within(value, _FIXED, _LAST_FUNCTION) > _SHORT)
            self.change("short", value == _SHORT)
        else:
            name, scale = self.REGISTERS[code]
            self.change(name, self._parse(name, str(value / scale)))
        return GOOD

    def report(self, code: int) -> bytes | None:
        values = self.values
        if code - 1 in self.REGISTERS:
            name, scale = self.REGISTERS[code - 1]
            return struct.pack("<I", round(values[name] * scale))
        if code == 0x29:
            return bytes([_MODES.index(values["mode"])])
        if code == 0x5E:
            return bytes([_SHORT if values["short"] else _TRANSIENT * values["transient"]])
        if code == 0x6A:
            serial = f"SIM{sum(self.name.encode()):07}"
            return struct.pack("<5sBB10s", self.model.name.encode(), 0x52, 1, serial.encode())
        return self._state() if code == 0x5F else None

    def change(self, name: str, value: Any) -> None:
        if name == "volts":
            self.within(value, 0, self.values["max_volts"])
        super().change(name, value)

    def current_ceiling(self, volts: float) -> float:
        return float(min(self.values["max_amps"], self.values["max_watts"] / volts))

    def _state(self) -> bytes:
        values = self.values
        true_volts, _ = self.operating_point()
        shown = self.metered(0, self.model.volts), self.metered(1, self.model.amps)
        volts, amps = (max(value or 0.0, 0.0) for value in shown)
        counts = [round(volts * 1e3), round(amps * 1e4), round(volts * amps * 1e3)]
        state = self.remote << 2 | self.on << 3 | values["four_wire"] << 5 | values["timer"] << 6
        troubles = (
            true_volts < -0.3,
            true_volts > 1.05 * values["max_volts"] or self.tripped & OVER_VOLTAGE,
            self.tripped & OVER_CURRENT,
            self.tripped & OVER_POWER,
        )
        demand = sum(bool(trouble) << bit for bit, trouble in enumerate(troubles))
        demand |= self.on << 6 + _MODES.index(values["mode"])
        return struct.pack("<3IBH", *([2**32 - 1] * 3 if None in shown else counts), state, demand)


class It8500Plus(Bk8500, LatchingLoad):
    """Also gives its ratings, and has a start voltage, two more limits and latching protection."""

    SETTINGS: ClassVar[dict[str, Setting]] = Bk8500.SETTINGS | {
        "start_volts": Number("SOURce:VOLTage:ON", 0, high="volts"),
        "watt_cap": Number("SOURce:POWer:CONFig", "watts", high="watts"),
        "cv_amps": Number("SOURce:VOLTage:ILIMit", "amps", high="amps"),
        "amp_protection": Flag("SOURce:CURRent:PROTection:STATe"),
        "amp_protection_level": Number("SOURce:CURRent:PROTection[:LEVel]", "amps", high="amps"),
        "watt_protection_level": Number("SOURce:POWer:PROTection[:LEVel]", "watts", high="watts"),
    }
    REGISTERS: ClassVar[dict[int, tuple[str, int]]] = Bk8500.REGISTERS | {
        0x02: ("watt_cap", 1000),
        0x10: ("start_volts", 1000),
        0x80: ("amp_protection_level", 10_000),
        0x84: ("amp_protection", 1),
        0x86: ("watt_protection_level", 1000),
        0xB8: ("cv_amps", 10_000),
    }

    def current_ceiling(self, volts: float) -> float:
        caps = self.values["watt_cap"] / volts, self.values["cv_amps"]
        return float(min(super().current_ceiling(volts), *caps))

    def obey(self, code: int, value: int) -> bytes | int:
        if code == 0x90 and self.remote:
            self.clear_protection()
            return GOOD
        return super().obey(code, value)

    def report(self, code: int) -> bytes | None:
        if code != 0x01:
            return super().report(code)
        model = self.model
        rated = model.amps * 1e4, model.volts * 1e3, 100, model.watts * 1e3, 7_500_000, 50
        return struct.pack("<5IH", *map(round, rated))
