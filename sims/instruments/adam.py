"""Advantech's ADAM-4000 input modules, in their ASCII protocol."""

import re
from typing import Any, ClassVar, NamedTuple

from tracer.sims.instruments import analog
from tracer.sims.instruments.base import Instrument
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World

_FRAME = re.compile(rb"[#$%@~][0-9A-F]{2}[ -~]*\Z")
_OVER_RANGE = "+9999"  # and an open wire
_UNDER_RANGE = "-0000"  # which parses as 0 °C


class _Type(NamedTuple):
    code: str
    low: float
    high: float
    decimals: int
    per_unit: float = 1.0  # 1000 for a range that reads in mV


# The input type that an owner would choose for each sensor.
_TYPES = {
    "type-j": _Type("0E", 0, 760, 2),
    "type-k": _Type("0F", 0, 1370, 1),
    "type-t": _Type("10", -100, 400, 2),
    "type-e": _Type("11", 0, 1000, 1),
    "pt100": _Type("20", -50, 150, 2),
    "pt1000": _Type("2A", -40, 160, 2),
    "pyranometer": _Type("0C", -150, 150, 2, 1000),
    "reference-cell": _Type("0C", -150, 150, 2, 1000),
    "anemometer": _Type("09", -5, 5, 4),
    "hygrometer": _Type("09", -5, 5, 4),
    "transmitter": _Type("07", 0, 20, 3),
}


class Adam4018(Instrument):
    """Bad syntax, a bad checksum or another address gets no reply.

    A plain 4017 or 4018 has one input type. The others keep one for each channel, and their
    module-wide type says nothing about it.
    """

    MODEL: ClassVar[str] = "4018+"
    THERMOMETER: ClassVar[str] = "type-k"

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.model = settings.model or self.MODEL
        self.probes = {settings.channel: settings}
        self.sensors = {settings.channel: self._sensor()}
        self._channels = range(6 if self.model == "4015" else 8)
        self._address = f"{settings.address:02X}"

    def join(self, part: Instrument) -> None:
        assert isinstance(part, Adam4018)
        self.probes |= part.probes
        self.sensors |= part.sensors

    def keys_for(self, name: str) -> dict[str, Any]:
        channel = self.world.scenario.instruments[name].channel
        label = analog.LABELS.get(self.sensors[channel], {})
        return self.bench_keys() | {"channel": channel} | label

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = received.split(b"\r")
        frames = (match[0] for line in lines if (match := _FRAME.search(line[-64:])))
        return [frame for frame in frames if frame[1:3].decode() == self._address], rest[-64:]

    def answer(self, request: bytes) -> bytes:
        text = request.decode()
        if self.settings.checksum:
            text, given = text[:-2], text[-2:]
            if given != _checksum(text):
                return b""
        if not (reply := self._reply(text[:1], text[3:])):
            return b""
        self.time += self.latency(0.01 + 10 * (len(request) + len(reply) + 2) / self.line[0])
        return f"{reply}{_checksum(reply) if self.settings.checksum else ''}\r".encode()

    def _sensor(self) -> str:
        return self.settings.input or self.THERMOMETER

    def _reply(self, lead: str, rest: str) -> str:
        if lead == "#" and not rest:
            return ">" + "".join(map(self._field, self._channels))
        if lead == "#" and re.fullmatch(r"\d", rest):
            exists = int(rest) in self._channels
            return f">{self._field(int(rest))}" if exists else f"?{self._address}"
        if lead == "%" or (lead == "$" and re.fullmatch(r"[01]|5..|7C.R..|9[-+]....", rest)):
            self.hazard("sensor_write", f"configuration command {lead}{self._address}{rest}")
            return f"?{self._address}"
        if lead == "$" and rest == "3":
            return ">+0024.8"
        answer = self._setting(rest) if lead == "$" else None
        return f"!{self._address}{answer}" if answer else ""

    def _setting(self, query: str) -> str | None:
        plain = self.model in ("4017", "4018")
        if query == "B" and not self.model.startswith("4017") and not plain:
            faults = (n for n in self._channels if self._field(n) in (_OVER_RANGE, _UNDER_RANGE))
            return f"{sum(1 << n for n in faults):02X}"
        whole = "00" if self.model in ("4015", "4019+") else self._type(0).code
        answers = {"2": f"{whole}06{0x40 * self.settings.checksum:02X}", "6": "FF", "F": "A1.04"}
        types = {} if plain else {f"8C{n}": f"C{n}R{self._type(n).code}" for n in self._channels}
        return (answers | types | {"M": self.model.replace("+", "P")}).get(query)

    def _type(self, channel: int) -> _Type:
        first = self.sensors[self.settings.channel]
        return _TYPES[first if self.model in ("4017", "4018") else self.sensors.get(channel, first)]

    def _field(self, channel: int) -> str:
        kind, probe = self._type(channel), self.probes.get(channel)
        if (sensor := self.sensors.get(channel, self._sensor())) in analog.LABELS:
            value = analog.signal(self, probe, sensor) * kind.per_unit if probe else 0.0
            if self.bad_value:  # an open loop carries no current, and an open input drifts away
                value = 0.0 if sensor == "transmitter" else kind.high
            value = min(max(value, kind.low), kind.high)
        elif probe is None or (value := self.back_sheet(probe)) > kind.high:
            return _OVER_RANGE
        elif self.bad_value or value < kind.low:
            return _UNDER_RANGE
        return f"{value:+07.{kind.decimals}f}"


class Adam4015(Adam4018):
    """Six inputs for resistance thermometers."""

    MODEL = "4015"
    THERMOMETER = "pt100"


class Adam4017(Adam4018):
    """Voltage and current inputs, which have no code for a value out of range."""

    MODEL = "4017+"

    def _sensor(self) -> str:
        return analog.wired_to(self.name, self.world.scenario, thermometer="")


def _checksum(text: str) -> str:
    return f"{sum(text.encode()) % 256:02X}"
