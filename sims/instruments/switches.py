"""Relay multiplexers: a SCPI switch and a Modbus relay board."""

import re
import struct
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from tracer.sims.instruments import modbus
from tracer.sims.instruments.base import Instrument
from tracer.sims.instruments.modbus import ModbusDevice, ModbusError
from tracer.sims.instruments.scpi import ScpiInstrument, command
from tracer.sims.instruments.sink import Sink
from tracer.sims.instruments.syntax import ScpiError
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World


class Relays(Instrument):
    """Contacts between modules and loads. They do as they are told, safe or not."""

    loads: Mapping[str, Sink]

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.closed = world.closed_relays.setdefault(name, set())
        self._wiring = [m for m in world.scenario.modules.values() if m.switch == name]
        self.wired = sorted({channel for module in self._wiring for channel in module.channels})

    def bench_keys(self) -> dict[str, Any]:
        return super().bench_keys() | {"channels": self.wired}

    def move(self, closed: set[int]) -> None:
        """Leave exactly these contacts closed."""
        moved = closed ^ self.closed
        self.closed ^= moved
        for load in {m.load for m in self._wiring if moved.intersection(m.channels)}:
            if self.loads[load].on:
                self.hazard("hot_switch", f"relays {sorted(moved)} moved while {load} was on")
            if len(self.world.connected_to(load)) > 1:
                self.hazard("two_modules", f"relays {sorted(closed)} join two modules on {load}")


class ScpiSwitch(Relays, ScpiInstrument):
    """A switch unit with 20 relays on the card in slot 1, and any others that modules name."""

    IDENTITY = "Agilent Technologies,34970A,{serial},13-2-2"
    ERROR_FORMAT = '{code:+d},"{text}"'
    RELAY_SECONDS = 0.015

    def reset(self) -> None:
        self.move(set())

    @command("[ROUTe:]CLOSe")
    def close(self, channels: str) -> None:
        self._operate(self.closed | set(self._listed(channels)))

    @command("[ROUTe:]CLOSe:EXCLusive")
    def close_only(self, channels: str) -> None:
        self._operate(set(self._listed(channels)))

    @command("[ROUTe:]OPEN")
    def open(self, channels: str) -> None:
        self._operate(self.closed - set(self._listed(channels)))

    @command("[ROUTe:]OPEN:ALL")
    def open_all(self) -> None:
        self._operate(set())

    @command("[ROUTe:]CLOSe?")
    def are_closed(self, channels: str) -> str:
        return ",".join(str(int(channel in self.closed)) for channel in self._listed(channels))

    @command("[ROUTe:]OPEN?")
    def are_open(self, channels: str) -> str:
        return ",".join(str(int(channel not in self.closed)) for channel in self._listed(channels))

    def _operate(self, closed: set[int]) -> None:
        self.time += self.RELAY_SECONDS
        self.move(closed)

    def _listed(self, text: str, card: Collection[int] = ()) -> list[int]:
        """The channels of a list such as `(@101,103:105)`: of a `card`, or else relays."""
        item = r"\d{1,4}(?::\d{1,4})?"
        if not re.fullmatch(rf"\(@{item}(?:,{item})*\)", text := text.replace(" ", "")):
            raise ScpiError(-102)
        spans = [[int(end) for end in span.split(":")] for span in re.findall(item, text)]
        channels = [channel for span in spans for channel in range(span[0], span[-1] + 1)]
        if not channels or set(channels) - set(card or [*range(101, 121), *self.wired]):
            raise ScpiError(-222)
        return channels


class ModbusRelay(Relays, ModbusDevice):
    """A board of coils, in multiples of eight: function 1 reads them, 5 and 15 write them.

    Waveshare's 32-channel board sends the bytes of a read highest first, against the standard.
    Its maker describes only a read of every coil, and the "strict" model refuses any other.
    LC Technology describes only a read of coils 0 to 7; its model gives those whatever is asked.
    """

    LAST_COILS: ClassVar[dict[str | None, int]] = {"LC-Modbus-4R": 7, "standard-4CH": 3}

    def perform(self, function: int, data: bytes) -> bytes:
        if function not in (1, 5, 15):
            raise ModbusError(modbus.ILLEGAL_FUNCTION)
        first, value = struct.unpack(">HH", data[:4])
        coils = range(first, first + (1 if function == 5 else value))
        if not coils or (function == 5 and value not in (0, 0xFF00)):
            raise ModbusError(modbus.ILLEGAL_VALUE)
        waveshare = (self.settings.model or "").startswith("Waveshare-32CH")
        last = self.LAST_COILS.get(self.settings.model, max(self.wired, default=0) | 7)
        if function == 1 and self.settings.model == "LC-Modbus-4R":
            coils = range(8)
        if coils[-1] > (31 if waveshare else last):
            raise ModbusError(modbus.ILLEGAL_ADDRESS)
        if function == 1:
            if self.settings.model == "Waveshare-32CH-strict" and coils != range(32):
                raise ModbusError(modbus.ILLEGAL_VALUE)
            reply = modbus.packed_bits([coil in self.closed for coil in coils])
            return reply[:1] + reply[:0:-1] if waveshare else reply
        bits = bool(value) if function == 5 else int.from_bytes(data[5:], "little")
        self.move(self.closed - set(coils) | {coil for coil in coils if bits >> (coil - first) & 1})
        return data[:4]
