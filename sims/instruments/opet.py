"""An OPET board: its commands, its 25 ms control cycle, and the deafness of its trace."""

import math
from typing import ClassVar

from tracer.sims.instruments.base import Instrument
from tracer.sims.physics.outdoors import OutdoorModule
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World

CYCLE = 0.025
COOLING_SECONDS = 20.0
HEADROOM, FOOTROOM = 1.057, 0.0103  # of a range: where the converter clips
# The default, the least and the most of each setting.
SETTINGS: dict[str, tuple[float, float, float]] = {
    "LOAD:MODE": (0, 0, 5),
    "LOAD:SETVOLT": (0.0, 0.0, 103.0),
    "LOAD:SETCURR": (0.0, 0.0, 15.45),
    "LOAD:MPPT:DELAY": (1, 1, 60000),
    "IV:POINTS": (100, 3, 250),
    "IV:DELAY": (5, 1, 60000),
    "IV:AVR:VC": (50, 1, 255),
    "IV:AVR:SETS": (1, 1, 255),
    "IV:MODE": (3, 0, 7),
    "IV:COS:PHASE": (1.57079, 0.1, 3.14),
    "IV:VOC:MULT": (1.01, 0.5, 1.5),
    "RANGE:IDVOLT": (5, 0, 5),  # the highest is auto
    "RANGE:IDCURR": (6, 0, 6),
}


class Opet(Instrument):
    """Its temperature input is enabled if a module names it as a thermometer."""

    LINE: ClassVar[tuple[int, str]] = (200_000, "N")

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.model = settings.load_model()
        self.old = self.model.name.endswith("50Hz")
        self.has_sensor = any(
            name == module.temperature or name in tuple(module.temperature or ())
            for module in world.scenario.modules.values()
        )
        self.registers: dict[int, float] = {3: int(self.has_sensor), 82: float(self.model.amps)}
        self.erased = False  # the EEPROM's validity byte
        self.bias = 3.0  # V
        self.board = 25.0  # °C
        self.fuse_blown = False  # in the power leads; the sense leads still read Voc
        self.hot = (math.inf, math.inf)  # the span in which the MOSFET is too hot
        self.lost: list[bytes] = []  # commands that came during a trace, after the first
        self._busy_until = self._deaf_until = -math.inf
        self._reset()

    def _reset(self) -> None:
        self.values = {name: default for name, (default, _, _) in SETTINGS.items()}
        self.buffer, self._report, self._new_curve = [(0.0, 0.0)] * 250, 0, False
        self._wanted, self._mode = False, 0  # the request, and the mode that is active
        self._applies_at = self._ranged_at = -math.inf
        self._amp_range, self._tracked = 5, 0.0

    @property
    def on(self) -> bool:
        """Whether the output is on, or is about to be."""
        return bool(self.mode) or self._wanted or self.is_tracing

    @property
    def is_tracing(self) -> bool:
        return self.world.clock.monotonic() < self._busy_until

    @property
    def mode(self) -> int:
        """The LOAD:MODE that is active."""
        self._cycle(self.world.clock.monotonic())
        return self._mode

    @property
    def module(self) -> OutdoorModule | None:
        return next(iter(self.world.connected_to(self.name)), None)

    def trip(self, after: float = 0.0) -> None:
        """Overheat for a while. The board then resumes by itself."""
        self.hot = self.time + after, self.time + after + COOLING_SECONDS

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        *lines, rest = received.split(b"\n")
        mine = bytes([64 + self.settings.address]) + b"#"
        return [line + b"\n" for line in lines if line[:2] == mine and len(line) <= 120], rest

    def answer(self, request: bytes) -> bytes:
        now = self.world.clock.monotonic() + 1e-6
        if now < self._deaf_until:
            self.lost.append(request)
            return b""
        if now < self._busy_until:  # the first command waits for the end of the trace
            self.time = self._deaf_until = self._busy_until
        self.time += self.latency(0.003)
        self._cycle(self.time)
        name, _, value = request[2:-1].decode("latin-1").partition("\t")
        if len(name) > 20 or len(value) > 100:
            fields: list[str] | None = ["ERR_ADR!" if len(name) > 20 else "ERR_VAL!"]
        else:
            fields = self._write(name, value) if value else self._query(name)
        self._drive(max(self.time, self._busy_until))
        reply = ("\t".join(fields or ["?"]) + "\n").encode("latin-1")
        self.time += len(reply) * 87e-6
        return reply

    def _query(self, name: str) -> list[str] | None:
        name = "".join(name.partition("?")[:2])  # what follows the mark is not looked at
        if name == "*OPC?":
            return ["1"]
        if name == "*IDN?":
            versions = ("R1.4A", "V1.10A-D18M12Y23") if self.old else ("R1.4B", "V1.16A-D08M03Y24")
            return [
                name,
                f"OPET_{versions[0]}",
                versions[1],
                "NoErom!" if self.erased else "Not Sure!",
            ]
        if name == "*RST":
            self._reset()
            self._deaf_until = self.time + 0.5
        if name in ("*RST", "RANGE:OCRST"):
            return [name, "1"]
        if name in ("READ?", "*SBR?"):
            status, *numbers = self._reading()
            return [name, str(int(status)), *map(_float, numbers if name == "READ?" else ())]
        if name == "IV:MEAS":
            return [name, str(self._trace())]
        if name == "IV:DATA?":
            self._new_curve = False
            points = self.buffer[: int(self.values["IV:POINTS"])]
            return [name, str(self._report), *(_float(x) for point in points for x in point)]
        if name == "RANGE:ACTVAL?":
            return [name[:-1], *map(_float, self._ranges())]
        if name in ("OUTP?", "LOAD:MODE?"):
            return [name, str(int(self._wanted if name == "OUTP?" else self._mode))]
        return (
            [name, self._shown(name[:-1])] if name[-1:] == "?" and name[:-1] in SETTINGS else None
        )

    def _write(self, name: str, text: str) -> list[str] | None:
        if name == "EEROM:READ?" and text.isdecimal():
            stored = self.registers.get(int(text), 0)
            return [name, text, _float(stored) if isinstance(stored, float) else str(stored)]
        if name == "EEROM:WRITE":
            self.hazard("sensor_write", f"wrote {text!r} to the EEPROM")
            return [name, text]
        if name == "OUTP" and text in ("0", "1"):
            self._wanted = text == "1"
        elif name in SETTINGS and not (name.startswith("RANGE") and not text.isdecimal()):
            default, least, most = SETTINGS[name]
            self.values[name] = type(default)(min(max(_number(text), least), most))
        else:
            return None
        if name in ("OUTP", "LOAD:MODE"):
            self._applies_at = (self.time // CYCLE + 1) * CYCLE
        return [name, text if name == "OUTP" else self._shown(name)]

    def _shown(self, name: str) -> str:
        value = self.values[name]
        if name.startswith("RANGE") and value == SETTINGS[name][2]:
            return "auto"
        return _float(value) if isinstance(value, float) else str(value)

    def _cycle(self, now: float) -> None:
        """Apply what was asked for, once a control cycle has come round."""
        if now < self._applies_at:
            return
        mode = int(self.values["LOAD:MODE"]) * self._wanted
        self._wanted = bool(mode)
        if mode == 5 and self._mode != 5 and self.module:
            self._tracked = 0.65 * self.module.open_circuit_voltage(now)
        if mode != self._mode and 0 in (mode, self._mode):
            self._amp_range, self._ranged_at = 5, now
        self._mode = mode

    def _drive(self, time: float, level: float | None = None) -> None:
        """Tell the module where its terminals are from now on, which a slow one remembers."""
        levels = {2: 0.0, 3: self.values["LOAD:SETVOLT"], 5: self._tracked}
        if module := self.module:
            module.sink_at(time, levels.get(self._mode, math.inf) if level is None else level)

    def _is_hot(self, time: float) -> bool:
        return self.hot[0] <= time < self.hot[1]

    def _faults(self) -> tuple[bool, bool, bool]:
        """Of bias, board and MOSFET. Each holds the load open."""
        return not 1 <= self.bias <= 6, not 0 <= self.board <= 45, self._is_hot(self.time)

    def _at(self, time: float, volts: float) -> tuple[float, float]:
        """The true V and I with this setpoint. It senses at the module."""
        if (module := self.module) is None:
            return 0.0, 0.0
        v_oc = module.open_circuit_voltage(time)
        if module.settings.reversed:
            return -v_oc, 0.0
        if volts >= v_oc or self.fuse_blown:
            return v_oc, 0.0
        return volts, module.current_into(time, volts, 0.0)

    def _operating_point(self) -> tuple[float, float]:
        if any(self._faults()) or self._mode < 2 or self.module is None:
            return self._at(self.time, math.inf)
        if self._mode == 5:
            self._tracked = self._climb(self.module)
        at_current = self.module.voltage_at(self.time, self.values["LOAD:SETCURR"])
        levels = 0.0, self.values["LOAD:SETVOLT"], max(at_current, 0.0), self._tracked
        return self._at(self.time, levels[self._mode - 2])

    def _climb(self, module: OutdoorModule) -> float:
        """The nearest peak of power, which under shade need not be the highest."""
        v_oc = module.open_circuit_voltage(self.time)
        volts = min(self._tracked, 0.9 * v_oc)
        for step in (0.004 * v_oc, -0.004 * v_oc):
            while 0 < volts + step < v_oc and self._power(volts + step) > self._power(volts):
                volts += step
        return volts

    def _power(self, volts: float) -> float:
        return math.prod(self._at(self.time, volts))

    def _ranges(self) -> tuple[float, float]:
        volts, amps = int(self.values["RANGE:IDVOLT"]), int(self.values["RANGE:IDCURR"])
        amps = self._amp_range if amps > 5 else amps
        return self.model.volt_ranges[min(volts, 4)], self.model.amp_ranges[amps]

    def _auto_range(self, amps: float) -> None:
        """Up by two ranges each 0.75 s; down only after a rest."""
        best, waited = self._best_range(amps), self.time - self._ranged_at
        if self._mode and best < self._amp_range and waited > 2.25:
            self._amp_range, self._ranged_at = best, self.time
        elif best > self._amp_range and waited > 0.75:
            self._amp_range, self._ranged_at = min(self._amp_range + 2, 5), self.time

    def _best_range(self, amps: float) -> int:
        return next((k for k, top in enumerate(self.model.amp_ranges) if amps <= top), 5)

    def _convert(self, value: float, top: float) -> tuple[float, int]:
        """A reading, and 1 if it is clipped above or 2 if below."""
        clipped = (value > HEADROOM * top) + 2 * (value < -FOOTROOM * top)
        return self.noisy(min(max(value, -FOOTROOM * top), HEADROOM * top), 4e-6 * top), clipped

    def _reading(self) -> list[float]:
        true_volts, true_amps = self._operating_point()
        self._auto_range(true_amps)
        top_volts, top_amps = self._ranges()
        volts, bad_volts = self._convert(true_volts, top_volts)
        amps, bad_amps = self._convert(true_amps + self.settings.offset, top_amps)
        hot = self._is_hot(self.time)
        bits = bool(self._mode), 0, bad_volts, bad_amps, 0, *self._faults(), 0
        status = sum(bool(bit) << k for k, bit in enumerate((*bits, self._new_curve)))
        status += 3072 * (not self._mode)
        heat = self.back_sheet(self.settings) - self.settings.offset  # which is the ammeter's
        sensor = -33.5 if self.bad_value else heat
        if self.registers[3] not in (1, 2):  # neither a Pt100 nor a type K, so nothing is read
            sensor = 0.0
        numbers = [status, volts, amps, 649.0, self.bias, self.board, 75.0 if hot else 28.0]
        return numbers + [sensor] * self.has_sensor

    def _trace(self) -> int:
        """Measure the whole curve ahead of the clock. Returns the estimate in ms."""
        if not self._mode or any(self._faults()):
            return 0
        values, count = self.values, int(self.values["IV:POINTS"])
        each = values["IV:DELAY"] + values["IV:AVR:SETS"] * (0.22 + 0.022 * values["IV:AVR:VC"])
        step, time = each / 1000 * (1.38 if self.old else 1.11), self.time + 0.02
        v_oc, i_sc = self._at(time + 0.1, math.inf)[0], self._at(time + 0.2, 0.0)[1]
        if not self.model.takes(v_oc / HEADROOM, i_sc / HEADROOM, 0):
            self.hazard("rating", f"traced a module of {v_oc:.0f} V and {i_sc:.1f} A")
        top_volts, top_amps = self._ranges()
        if values["RANGE:IDCURR"] > 5:
            top_amps = self.model.amp_ranges[self._best_range(i_sc)]
        time += 0.165 + 0.009 * values["IV:DELAY"]
        self._report = 0
        for k, level in enumerate(self._levels(v_oc, count)):
            self._drive(time, level)
            if self._is_hot(time := time + step):
                self._report |= 2  # the rest of the buffer stays as it was
                break
            true_volts, true_amps = self._at(time, level)
            volts, bad_volts = self._convert(true_volts, top_volts)
            amps, bad_amps = self._convert(true_amps + self.settings.offset, top_amps)
            self.buffer[k] = volts, amps
            self._report |= bad_volts << 4 | bad_amps << 6
        self._busy_until, self._new_curve = time + 0.07, True
        if self._mode == 5:
            self._tracked = max(self.buffer[:count], key=math.prod)[0]
        return round(count * each + 12 * values["IV:DELAY"] + 400)

    def _levels(self, v_oc: float, count: int) -> list[float]:
        mode, phase = int(self.values["IV:MODE"]), self.values["IV:COS:PHASE"]

        def shape(share: float) -> float:
            angle = share * phase
            sine = math.sin(angle) if angle <= math.pi / 2 else 2 - math.sin(angle)
            return sine if mode & 1 else share

        top = self.values["IV:VOC:MULT"] * v_oc / shape(1.0)
        return [max(top * shape(k / (count - 1)), 0.0) for k in range(count)][
            :: -1 if mode & 4 else 1
        ]


def _float(value: float) -> str:
    return f"{value:+.5e}"


def _number(text: str) -> float:
    """Text that is no number counts as 0."""
    try:
        return value if math.isfinite(value := float(text)) else 0.0
    except ValueError:
        return 0.0
