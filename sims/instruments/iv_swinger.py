"""An IV Swinger 2: the sketch's messages and point selection, and a capacitor that charges."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from tracer.sims.instruments.analog import uses_of
from tracer.sims.instruments.base import Instrument
from tracer.sims.physics.outdoors import OutdoorModule
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World

FARADS, BLEED_SECONDS = 0.002, 0.094
PATH_OHMS = 0.18  # the capacitors' own, the shunt and the switch
PAIR_SECONDS, POLL_SECONDS = 65e-6, 58e-6
DEFAULTS = {
    "CLK_DIV": 5,
    "MAX_IV_POINTS": 275,
    "MIN_ISC_ADC": 100,
    "MAX_ISC_POLL": 5000,
    "ISC_STABLE_ADC": 5,
    "MAX_DISCARDS": 300,
    "ASPECT_HEIGHT": 2,
    "ASPECT_WIDTH": 3,
    "RELAY_STATE": 0,
    "SECOND_RELAY_STATE": 0,
}
_WAITING = "Waiting for go message or config message"


@dataclass
class Circuit:
    """The true values of a unit, which its EEPROM may or may not know."""

    divider: float = 21.0
    ohms: float = 0.38  # the shunt times the amplifier's gain
    supply: float = 5.0  # V
    sag: float = 0.0  # the share that the supply loses while the relay is on
    bandgap: float = 1.1  # V
    offset: float = 0.0  # counts that the current channel reads with none
    relay_closes: bool = True
    bounces_after: float = math.inf  # s from closing, when the contact opens for a moment


class IvSwinger(Instrument):
    """The models are sketch versions. It has the sensors that its module names it for."""

    LINE: ClassVar[tuple[int, str]] = (57600, "N")
    BOOT_SECONDS, PERIOD = 1.5, 1.0

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.version = settings.load_model().name
        self.circuit = Circuit()
        self._modern = self.version != "1.3.8"
        cells = [150000, 7500, 75000, 1000, 5000, 1e6, 1e6, 0, 0, 0, 0, 0, 1.1e6]
        cells = cells if self._modern else cells[:-1]
        self.eeprom = {4 * k: float(x) for k, x in enumerate([123456.789, len(cells), *cells])}
        uses = uses_of(name, world.scenario)
        self.has_pyranometer = "irradiance" in uses
        self.has_thermometer = "temperature" in uses
        self.unsteady = False  # the pyranometer's own thermometer
        self.sweeps = 0
        self._charge = (-math.inf, 0.0)  # when the switch last opened, and the voltage then
        self.banner()

    @property
    def on(self) -> bool:
        """Whether the switch is held closed. A sweep opens it again by itself."""
        return bool(self.values["RELAY_STATE"])

    @property
    def module(self) -> OutdoorModule | None:
        return next(iter(self.world.connected_to(self.name)), None)

    def banner(self) -> bytes:
        """Reset, as on the opening of the port."""
        self._room = 275 - 56 * self.has_pyranometer - 11 * self.has_thermometer
        self.values = DEFAULTS | {"MAX_IV_POINTS": self._room}
        self.printing = True  # "Ready", until the handshake is over
        return f"IV Swinger2 sketch version {self.version}\r\nReady\r\n".encode()

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = received.split(b"\n")
        return [line + b"\n" for line in lines], rest

    def answer(self, request: bytes) -> bytes:
        if not request:
            return b"Ready\r\n" * self.printing
        line, most = request[:-1].decode("latin-1"), 39 if self._modern else 34
        self.time += 0.0011 * len(request)
        lines = []
        while len(line) > most:
            lines.append(f"ERROR: Host message too long: {line[:most]}....")
            line = line[most + 1 :]
        lines += [f"Received host message: {line}", *self._obey(line)]
        reply = "".join(f"{text}\r\n" for text in lines).encode("latin-1")
        self.time += len(reply) * 10 / self.LINE[0]
        return reply

    def _obey(self, line: str) -> list[str]:
        """Keywords match anywhere in a line."""
        if self.printing and "Ready" in line:
            self.printing = False
            return [*self._greeting(), _WAITING]
        if not self.printing and "Go" in line:
            return [*self._sweep(), "Output complete", _WAITING]
        lines = []
        if "Config" in line:
            lines = self._config(*line.split()[1:])
            failed = self._modern and lines and lines[0].startswith("ERROR")
            lines.append("Config not processed" if failed else "Config processed")
        return lines + ["Ready"] * self.printing

    def _greeting(self) -> list[str]:
        words = {True: "SUPPORTED", False: "NOT supported"}
        return [
            f"DS18B20 temperature sensor is {words[self.has_thermometer]}",
            f"ADS1115-based pyranometer is {words[self.has_pyranometer]}",
            "Debug capture of unfiltered IV points is NOT supported",
            f"MAX_IV_POINTS: {self._room}   max_iv_points: {self.values['MAX_IV_POINTS']}",
            *["ROM code of DS18B20 temp sensor #1 is 0x7A0000051C6E4B28"] * self.has_thermometer,
        ]

    def _config(self, name: str = "", *fields: str) -> list[str]:
        takes = dict.fromkeys(DEFAULTS, 1) | {"DUMP_EEPROM": 0, "WRITE_EEPROM": 2}
        takes |= {"DO_SSR_CURR_CAL": 0} | (
            {"READ_BANDGAP": 0, "READ_ADC": 1} if self._modern else {}
        )
        if len(fields) > 2:
            return ["ERROR: Too many fields in config message"]
        if name not in takes:
            return [f"ERROR: Unknown config type: {name}"]
        if len(fields) != takes[name]:
            return [
                f"ERROR: Expected {takes[name]} args for config type {name}, got  {len(fields)}"
            ]
        value = int(fields[0]) if fields and fields[0].isdecimal() else 0
        if name == "DUMP_EEPROM":
            return [f"EEPROM addr: {k}  value: {x:.4f}" for k, x in self.eeprom.items()]
        if name == "READ_BANDGAP":
            return [self._bandgap()]
        if name == "READ_ADC":
            self.time += 0.5 * min(value, 100)
            v, i = self._counts(self._open_volts(), 0.0, closed=False)
            return [f"ADC CH0 (voltage): {v} CH1 (current): {i}"] * min(value, 100)
        if name == "WRITE_EEPROM":
            self.hazard("sensor_write", f"wrote {fields[1]} to EEPROM address {value}")
        elif name == "DO_SSR_CURR_CAL" or (name == "RELAY_STATE" and value):
            self.hazard("short", f"{name} held the switch closed")
        if name in DEFAULTS:
            self.values[name] = min(value, self._room) if name == "MAX_IV_POINTS" else value
        return []

    def _bandgap(self) -> str:
        self.time += 0.11
        total = self.noisy(1024_000 * self.circuit.bandgap / self.circuit.supply, 12)
        return f"Bandgap total ADC: {round(total)} iterations: 1000"

    def _open_volts(self) -> float:
        module = self.module
        lit = module and not module.settings.reversed
        return module.open_circuit_voltage(self.time) if module and lit else 0.0

    def _counts(self, volts: float, amps: float, closed: bool = True) -> tuple[int, int]:
        circuit = self.circuit
        per_volt = 4096 / (circuit.supply * (1 - circuit.sag * closed))
        exact = volts / circuit.divider * per_volt, amps * circuit.ohms * per_volt + circuit.offset
        v, i = (min(max(round(self.noisy(x, 0.4)), 0), 4095) for x in exact)
        return v, i

    def _sweep(self) -> list[str]:
        self.sweeps += 1
        lines = [self._bandgap()] if self._modern else []
        idle = [self._counts(self._open_volts(), 0.0, closed=False) for _ in range(15)]
        v_oc = sorted(v for v, _ in idle)[7]
        v_oc, floor, ceiling = v_oc * (v_oc >= 10), min(i for _, i in idle), max(i for _, i in idle)
        self.values["MIN_ISC_ADC"] += floor  # for good
        self.time += 0.037
        began = self.time
        pairs, taken, steady = self._charging(v_oc, floor) if v_oc else ([(0, 0)], 2, False)
        i_sc, elapsed = pairs[0][1] * steady, round(taken * PAIR_SECONDS * 1e6)
        self.time = max(self.time, began)
        lines += ["Polling for stable Isc timed out"] * (v_oc > 0 and not steady)
        lines += self._sensors()
        if self._modern:
            lines += [f"CH1 ADC noise floor (min):{floor}", f"CH1 ADC noise floor (max):{ceiling}"]
            lines.append(f"EMR Isc stable: {steady:d}  SSR Isc stable: 0")
            lines += [f"Isc stable point {k}: {pairs[0][0]},{i_sc}" for k in (1, 2, 3) if steady]
        else:
            lines.append(f"CH1 ADC noise floor:{floor}")
        v_scale, i_scale, distance = self._spacing(i_sc, v_oc)
        return [
            *lines,
            f"Isc CH0:0 CH1:{i_sc}",
            *(f"{k} CH0:{v} CH1:{i}" for k, (v, i) in enumerate(pairs)),
            f"Voc CH0:{v_oc} CH1:{floor}",
            f"Isc poll loops: {140 if steady else self.values['MAX_ISC_POLL'] * (v_oc > 0)}",
            f"Number of measurements: {taken}",
            f"Number of recorded points: {len(pairs)}",
            f"i_scale: {i_scale}",
            f"v_scale: {v_scale}",
            f"min_manhattan_distance: {distance}",
            f"Elapsed usecs: {elapsed}",
            f"Time (usecs) per i/v reading: {elapsed / taken:.2f}",
        ]

    def _spacing(self, i_sc: int, v_oc: int) -> tuple[int, int, int]:
        """The weights of voltage and current, and the least weighted distance between points."""
        wide, high = self.values["ASPECT_WIDTH"] * i_sc, self.values["ASPECT_HEIGHT"] * v_oc
        v_scale = min(max(round(12 * wide / max(wide + high, 1)), 1), 11)
        length = v_oc * v_scale + i_sc * (12 - v_scale)
        return v_scale, 12 - v_scale, length // max(self.values["MAX_IV_POINTS"], 1)

    def _charging(self, v_oc: int, floor: int) -> tuple[list[tuple[int, int]], int, bool]:
        """The pairs kept, how many were read, and whether a steady Isc was found."""
        module = self.module
        assert module is not None
        ohms = PATH_OHMS + module.settings.lead_resistance
        open_volts = self._open_volts()
        opened, held = self._charge
        volts = held * math.exp((opened - self.time) / BLEED_SECONDS)
        bounce = self.time + self.circuit.bounces_after
        current = self._current_of(module, volts, ohms)

        def read(pairs: float) -> tuple[int, int]:
            nonlocal volts
            if self.circuit.relay_closes and self.time < bounce:
                amps = max(current(volts, pairs * PAIR_SECONDS), 0.0)
                counts = self._counts(volts + amps * PATH_OHMS, amps)
                volts = min(volts + amps * pairs * PAIR_SECONDS / FARADS, open_volts)
            else:
                counts = self._counts(open_volts, 0.0)
            self.time += pairs * PAIR_SECONDS
            self._charge = self.time, volts
            return counts

        first = read(4)
        if first[1] <= self.values["MIN_ISC_ADC"]:
            polls = self.values["MAX_ISC_POLL"] * POLL_SECONDS / PAIR_SECONDS
            return [read(polls / 20) for _ in range(20)][-1:], 2, False  # the last that it polled
        if module.open_circuit_voltage(self.time) > 100:
            self.hazard("rating", "the capacitors were charged to over 100 V")
        v_scale, i_scale, distance = self._spacing(first[1], v_oc)
        stride = max(1500 // first[1], 1)  # in faint light, several pairs are simulated as one
        kept, taken, skipped = [read(stride)], 1, 0
        before = kept[0][1]
        while taken < 1_000_000 and len(kept) < self.values["MAX_IV_POINTS"]:
            v, i = read(stride)
            taken, skipped = taken + stride, skipped + stride
            if i < max(20, 2 * floor) and before - i < 3:
                break
            before, moved = i, (v - kept[-1][0]) * v_scale + (kept[-1][1] - i) * i_scale
            if moved >= distance or skipped > self.values["MAX_DISCARDS"]:
                kept.append((v, i))
                skipped = 0
        return kept, taken, True

    def _current_of(
        self, module: OutdoorModule, start: float, ohms: float
    ) -> Callable[[float, float], float]:
        """The current at the capacitor's voltage, for each of a sweep's steps of time in turn."""
        if not (charge := module.stored_charge(self.time)):
            return lambda volts, _: module.current_into(self.time, volts, ohms)
        # The charge of open circuit has drained by the time that the sketch finds Isc steady.
        inner = charge.resistance_series
        junction = start + (ohms + inner) * module.current_into(self.time, start, ohms)

        def current(volts: float, seconds: float) -> float:
            nonlocal junction
            steady = partial(module.current_into, self.time, ohms=-inner)
            junction, amps = charge.step(steady, junction, volts, ohms, seconds)
            return amps

        return current

    def _sensors(self) -> list[str]:
        lines = []
        if self.has_pyranometer:
            self.time += 0.28
            warmth = 35.0
            millivolts = self.irradiance(0.0, thermopile=False) / 4.3 / (1 + 0.0016 * (warmth - 25))
            light = f"ADS1115 (pyranometer photodiode) raw value: {round(64 * millivolts)}"
            if self.unsteady or self.bad_value:  # this warning has no line end
                self.time += 1.0
                lines.append(f"WARNING: TMP36 pyranometer temp sensor not stable{light}")
            else:
                raw = round(16 * (10 * warmth + 500))
                lines += [f"ADS1115 (pyranometer temp sensor) raw value: {raw}", light]
        if self.has_thermometer:
            self.time += 0.21
            value = -127 if self.bad_value else round(4 * self.back_sheet(self.settings)) / 4
            lines.append(f"Temperature at sensor #1 is {value:.2f} degrees Celsius")
        return lines
