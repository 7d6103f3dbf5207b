"""A 34970A or 34980A with its meter: a multiplexer card in slot 2, beside the relays in slot 1.

The 34980A's is a 34921A with its terminal block. Slot 3 has a 34922A, with no reference junction.
"""

from dataclasses import dataclass
from typing import Any

from tracer.sims.instruments import analog, syntax
from tracer.sims.instruments.base import Instrument
from tracer.sims.instruments.scpi import command
from tracer.sims.instruments.switches import ScpiSwitch
from tracer.sims.instruments.syntax import ScpiError
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World

OVERLOAD = 9.9e37
IDLE_METER = 3e-4  # V that a 34980A's meter reads with no channel on it
TERMINALS = 24.8  # °C at the card's reference junction
LEAD_OHMS = 0.5  # of both wires to a resistance thermometer
SEEBECK = {"J": 52.0, "K": 41.0, "T": 41.5, "E": 62.0, "N": 27.0, "R": 6.0, "S": 6.0, "B": 0.1}


@dataclass
class _Channel:
    """What CONFigure leaves. It undoes every other setting of the channel."""

    function: str = "VOLT"
    thermocouple: str = "J"
    junction: str = "INT"
    checks_for_open: bool = False
    ohms: float = 100.0
    unit: str = "C"


class Scanner(ScpiSwitch):
    """It measures what it was told is there, so a wrong setting gives a wrong number."""

    READING_SECONDS = 0.06

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self._is_34980a = settings.model == "34980A"
        # With four wires, the second half of a card has the sense pairs of the first.
        cards = [range(2001, 2041), range(3001, 3071)] if self._is_34980a else [range(201, 221)]
        self._inputs = [channel for card in cards for channel in card]
        self._four_wire = [channel for card in cards for channel in card[: len(card) // 2]]
        self._probes: dict[int, tuple[InstrumentSettings, str]] = {}
        self._channels: dict[int, _Channel] = {}
        self._scan: list[int] = []
        if settings.driver == "scpi-scanner":
            sensor = analog.wired_to(name, world.scenario, thermometer="pt100")
            self._probes[settings.channel or self._inputs[0]] = settings, sensor

    def join(self, part: Instrument) -> None:
        assert isinstance(part, Scanner)
        self._probes |= part._probes
        if part.wired:
            self.closed, self._wiring, self.wired = part.closed, part._wiring, part.wired

    def keys_for(self, name: str) -> dict[str, Any]:
        settings = self.world.scenario.instruments[name]
        if settings.driver != "scpi-scanner":
            return self.bench_keys()
        _, sensor = self._probes[channel := settings.channel or self._inputs[0]]
        return {"channel": channel} | analog.LABELS.get(sensor, {"input": sensor})

    def identity(self) -> str:
        return super().identity().replace("34970A", "34980A" if self._is_34980a else "34970A")

    @command("ROUTe:SCAN")
    def scan(self, channels: str) -> None:
        self._scan = sorted(self._listed(channels, self._inputs))

    @command("CONFigure:VOLTage[:DC]")
    def configure_voltage(self, *arguments: str) -> None:
        self._configure(arguments, "VOLT")

    @command("CONFigure:TEMPerature")
    def configure_temperature(self, probe: str, *arguments: str) -> None:
        function = syntax.keyword(probe, ("TCouple", "RTD", "FRTD"))
        kinds = tuple(SEEBECK) if function == "TC" else ("85", "91")
        kind = syntax.keyword(arguments[0], kinds) if len(arguments) > 1 else kinds[0]
        self._configure(arguments, function, kind)

    @command("MEASure:VOLTage[:DC]?")
    def measure_voltage(self, *arguments: str) -> str:
        self.configure_voltage(*arguments)
        return self._read(self._listed(arguments[-1], self._inputs))

    @command("MEASure:TEMPerature?")
    def measure_temperature(self, probe: str, *arguments: str) -> str:
        self.configure_temperature(probe, *arguments)
        return self._read(self._listed(arguments[-1], self._inputs))

    @command("[SENSe:]TEMPerature:TRANsducer:TCouple:CHECk")
    def check_for_open(self, state: str, channels: str) -> None:
        for channel in self._set_to(channels, "TC"):
            channel.checks_for_open = syntax.boolean(state)

    @command("[SENSe:]TEMPerature:TRANsducer:TCouple:RJUNction:TYPE")
    def reference_junction(self, source: str, channels: str) -> None:
        source = syntax.keyword(source, ("INTernal", "FIXed"))
        if source == "INT" and max(self._listed(channels, self._inputs)) > 3000:
            raise ScpiError(-221)
        for channel in self._set_to(channels, "TC"):
            channel.junction = source

    @command(
        "[SENSe:]TEMPerature:TRANsducer:RTD:RESistance[:REFerence]",
        "[SENSe:]TEMPerature:TRANsducer:FRTD:RESistance[:REFerence]",
    )
    def nominal_resistance(self, ohms: str, channels: str) -> None:
        for channel in self._set_to(channels, "RTD", "FRTD"):
            channel.ohms = self.within(syntax.number(ohms), 49, 2100)

    @command("UNIT:TEMPerature")
    def temperature_unit(self, unit: str, channels: str) -> None:
        for channel in self._set_to(channels, "TC", "RTD", "FRTD"):
            channel.unit = syntax.keyword(unit, ("C", "F", "K"))

    @command("READ?")
    def read(self) -> str:
        if self._scan:
            return self._read(self._scan)
        if not self._is_34980a:
            raise ScpiError(-221)
        return f"{IDLE_METER:+.8E}"

    def _read(self, channels: list[int]) -> str:
        self.time += self.latency(self.READING_SECONDS) * len(channels)
        return ",".join(f"{self._reading(channel):+.8E}" for channel in channels)

    def _configure(self, arguments: tuple[str, ...], function: str, kind: str = "") -> None:
        if not arguments:
            raise ScpiError(-109)
        scan = self._listed(arguments[-1], self._four_wire if function == "FRTD" else self._inputs)
        junction = "FIX" if self._is_34980a else "INT"  # a fixed one is at 0 °C
        self._channels |= {channel: _Channel(function, kind, junction) for channel in scan}
        if not self._is_34980a:
            self._scan = sorted(scan)

    def _set_to(self, channels: str, *functions: str) -> list[_Channel]:
        found = [self._channels.get(n, _Channel()) for n in self._listed(channels, self._inputs)]
        if any(channel.function not in functions for channel in found):
            raise ScpiError(-221)
        return found

    def _reading(self, number: int) -> float:
        channel = self._channels.get(number, _Channel())
        junction = TERMINALS if channel.junction == "INT" else 0.0
        if self.bad_value or number not in self._probes:
            unnoticed = channel.function == "TC" and not channel.checks_for_open
            return junction if unnoticed else OVERLOAD
        probe, sensor = self._probes[number]
        volts, ohms = 0.0, 1.0
        if sensor in analog.LABELS:
            volts = analog.signal(self, probe, sensor)
        elif sensor.startswith("pt"):
            ohms = float(sensor[2:]) * (1 + 0.00385 * self.back_sheet(probe))
        else:
            volts = 1e-6 * SEEBECK[sensor[-1].upper()] * (self.back_sheet(probe) - TERMINALS)
        if channel.function == "VOLT":
            return volts
        celsius = ((ohms + LEAD_OHMS * (channel.function == "RTD")) / channel.ohms - 1) / 0.00385
        if channel.function == "TC":
            celsius = junction + 1e6 * volts / SEEBECK[channel.thermocouple]
        if not -200 < celsius < 850:
            return OVERLOAD
        return {"C": celsius, "F": 1.8 * celsius + 32, "K": celsius + 273.15}[channel.unit]
