"""A source-measure unit: four quadrants, a compliance limit, and an off state that may load."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any, ClassVar

from tracer.sims.instruments import syntax
from tracer.sims.instruments.load import LEVEL, OVERFLOW
from tracer.sims.instruments.scpi import ScpiInstrument, command
from tracer.sims.instruments.sink import Sink
from tracer.sims.instruments.syntax import Flag, Number, Range, ScpiError, Setting
from tracer.sims.physics.outdoors import OutdoorModule
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import Hazard, World

SOURCE = "SOURce[1]:"
SENSE = "SENSe[1]:"
FUNCTIONS = ("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
NO_DATA = 9.91e37
GRACE_SECONDS = 1.0  # a loading off state that is put right within this time is no hazard


@dataclass(frozen=True)
class Sample:
    """One reading in the instrument's signs: a module's current is negative."""

    volts: float
    amps: float
    level: float
    time: float
    limited: bool


class Smu(Sink):
    """Families add the settings `amp_limit`, `volt_limit`, `function` and `off_state`."""

    SETTINGS: ClassVar[dict[str, Setting]] = ScpiInstrument.SETTINGS | {
        "on": Flag("OUTPut[1][:STATe]"),
        "volts": Number(f"{SOURCE}VOLTage{LEVEL}", 0, "-volts", "volts"),
        "amps": Number(f"{SOURCE}CURRent{LEVEL}", 0, "-amps", "amps"),
        "volt_range": Range(f"{SOURCE}VOLTage:RANGe", "volt_ranges", 20, "volt_auto"),
        "amp_range": Range(f"{SOURCE}CURRent:RANGe", "amp_ranges", 1e-4, "amp_auto"),
        "volt_auto": Flag(f"{SOURCE}VOLTage:RANGe:AUTO", True),
        "amp_auto": Flag(f"{SOURCE}CURRent:RANGe:AUTO", True),
        "voltmeter": Range(
            f"{SENSE}VOLTage[:DC]:RANGe[:UPPer]", "volt_ranges", 20, "voltmeter_auto"
        ),
        "ammeter": Range(f"{SENSE}CURRent[:DC]:RANGe[:UPPer]", "amp_ranges", 1e-4, "ammeter_auto"),
        "voltmeter_auto": Flag(f"{SENSE}VOLTage[:DC]:RANGe:AUTO", True),
        "ammeter_auto": Flag(f"{SENSE}CURRent[:DC]:RANGe:AUTO", True),
        "nplc": Number(f"{SENSE}(CURRent|VOLTage|RESistance)[:DC]:NPLCycles", 1, 0.01, 10),
        "line_frequency": Number("SYSTem:LFRequency", 50, 50, 60, whole=True),
    }
    NUMBER_FORMAT = "{:+.6E}"
    DEFAULT_ROOT = "SENS:"
    OVER_RANGE = 1.05
    SETTLING_SECONDS = 0.001
    LOADING_OFF_STATES: ClassVar[tuple[str, ...]] = ("NORM", "ZERO", "GUAR")
    LIST_CHUNK: ClassVar[int] = 100  # levels in one command
    READING_OVERHEAD: ClassVar[float] = 0.003  # s
    CONVERSIONS: ClassVar[int] = 2  # per reading, each of `nplc` line cycles

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.remote = True
        self.started = self.time
        self.limited = False
        self._loading_since: float | None = None  # the state at power-up is not a client's doing
        self.forget()

    def forget(self) -> None:
        """Return what is not in `SETTINGS` to its state at power-up."""
        self.samples: list[Sample] = []
        self.source_list: list[float] = []
        self._stack: list[tuple[float, float]] = []  # of the moving filter

    def reset(self) -> None:
        was_safe = self.on or not self._loads_when_off()
        super().reset()
        self.forget()
        self._watch_off_state(was_safe)

    def trip(self) -> None:
        self.change("on", False)
        self.queue_error(810)

    def change(self, name: str, value: Any) -> None:
        was_safe = self.on or not self._loads_when_off()
        if name in ("volts", "amps") and not self.values[f"{name[:-1]}_auto"]:
            self.within(abs(value), 0, self.values[f"{name[:-1]}_range"] * self.OVER_RANGE)
        if name in ("function", "four_wire", "terminals") and value != self.values[name]:
            self.values["on"], self._stack = False, []
        super().change(name, value)
        if name == "volts" and self.on:
            self.inspect()
        self._watch_off_state(was_safe)

    def drive(self, time: float) -> None:
        if module := self.module:
            module.hold(time, self.level if self.on and self.values["function"] == "VOLT" else None)

    def standing_hazards(self) -> list[Hazard]:
        if self._loading_since is None or self.module is None:
            return []
        detail = "the output is off, but as a 0 V source and not in high impedance"
        return [Hazard(self._loading_since, self.name, "loading_off_state", detail)]

    def current_limit(self) -> float:
        """The compliance in force: the limit, a lower fixed range, or the range's corner."""
        values = self.values
        fixed = math.inf if values["ammeter_auto"] else values["ammeter"] * self.OVER_RANGE
        volts = abs(self.level) if values["volt_auto"] else values["volt_range"]
        return float(min(values["amp_limit"], fixed, self.model.amps_at(volts)))

    def operating_point(self) -> tuple[float, float]:
        self.limited = False
        sources_volts = self.values["function"] == "VOLT"
        if not self.on:
            return 0.0, 0.0
        if (module := self.module) is None:
            return self.level if sources_volts else 0.0, 0.0
        sign = -1 if module.settings.reversed else 1
        volts, amps = self._hold_volts(module) if sources_volts else self._hold_amps(module, sign)
        if abs(volts) > self.model.volts or abs(amps) > self.model.amps_at(abs(volts)) * 1.001:
            self.hazard("rating", f"{volts:.1f} V and {amps:.2f} A on a {self.model.name}")
        if amps < -0.05 * module.rated.i_sc and volts > 1.05 * module.open_circuit_voltage(
            self.time
        ):
            self.hazard("back_driving", f"{-amps:.3f} A driven into the module at {volts:.2f} V")
        return sign * volts, sign * amps

    def take(self, delay: float = 0.0) -> Sample:
        """Wait, integrate, and read both meters."""
        values = self.values
        integration = self.CONVERSIONS * values["nplc"] / values["line_frequency"]
        self.time += delay
        volts, amps = self._filtered(self.latency(self.READING_OVERHEAD + integration))
        sources_volts = values["function"] == "VOLT"
        return Sample(
            self._metered(volts, "voltmeter", self.model.volt_ranges, sources_volts),
            self._metered(-amps, "ammeter", self.model.amp_ranges, not sources_volts)
            - self.settings.offset,
            values["volts" if sources_volts else "amps"],
            self.time,
            self.limited,
        )

    def take_at(self, level: float, delay: float) -> Sample:
        """One step of a sweep."""
        self.begin_step()
        self.values["volts" if self.values["function"] == "VOLT" else "amps"] = level
        self.drive(self.time)
        return self.take(delay)

    def finished_samples(self) -> list[Sample]:
        return [sample for sample in self.samples if sample.time <= self.time]

    def numbers(self, values: Iterable[float]) -> str:
        return ",".join(map(self.NUMBER_FORMAT.format, values))

    def levels(self, texts: Iterable[str], most: int) -> list[float]:
        """The voltages of a list command."""
        levels = [self.within(syntax.number(t), -self.model.volts, self.model.volts) for t in texts]
        if not 0 < len(levels) <= most:
            raise ScpiError(-223 if levels else -109)
        return levels

    @command(f"{SOURCE}LIST:VOLTage")
    def set_list(self, *levels: str) -> None:
        self.source_list = self.levels(levels, self.LIST_CHUNK)

    @command(f"{SOURCE}LIST:VOLTage:APPend")
    def extend_list(self, *levels: str) -> None:
        self.source_list += self.levels(levels, min(self.LIST_CHUNK, 2500 - len(self.source_list)))

    @command(f"{SOURCE}LIST:VOLTage?")
    def listed(self) -> str:
        return self.numbers(self.source_list)

    @command(f"{SOURCE}LIST:VOLTage:POINts?")
    def list_length(self) -> str:
        return str(len(self.source_list))

    @command("ABORt[:ALL]")
    def abort(self) -> None:
        super().device_clear()
        self.samples = self.finished_samples()

    def device_clear(self) -> None:
        self.abort()

    @command("SYSTem:BEEPer[:IMMediate]")
    def beep(self, frequency: str, seconds: str) -> None:
        """Makes no sound."""

    def _filtered(self, seconds: float) -> tuple[float, float]:
        """A repeating filter takes its time. A moving one keeps readings from earlier levels."""
        count = round(self.values["filter_count"]) if self.values.get("filter") else 1
        moving = self.values.get("filter_type") == "MOV"
        self.time += seconds if moving else seconds * count
        point = self.operating_point()
        if count == 1 or not moving:
            return point
        self._stack = [*(self._stack or [point] * count), point][-count:]
        volts, amps = zip(*self._stack, strict=True)
        return fmean(volts), fmean(amps)

    def _hold_volts(self, module: OutdoorModule) -> tuple[float, float]:
        if module.settings.reversed:
            volts, amps = -self.level, module.current_into(self.time, -self.level, 0.0)
            if self.level > 0:
                self.hazard("back_driving", "sourcing voltage with the module's leads reversed")
        else:
            volts, amps = self.at_level(module)
        self.limited = abs(amps) > (limit := self.current_limit())
        return (
            self.at_current(module, math.copysign(limit, amps)) if self.limited else (volts, amps)
        )

    def _hold_amps(self, module: OutdoorModule, sign: int) -> tuple[float, float]:
        volts, amps = self.at_current(module, -sign * self.values["amps"])
        limit = self.values["volt_limit"]
        if not self.values["voltmeter_auto"]:
            limit = min(limit, self.values["voltmeter"] * self.OVER_RANGE)
        self.limited = volts > limit
        if self.limited:
            self.hazard("rating", f"the voltage limit, {limit:g} V, is below the module's voltage")
            return limit, module.current_into(self.time, limit, self.sensed_leads(module))
        return volts, amps

    def _metered(self, value: float, meter: str, steps: tuple[float, ...], sourced: bool) -> float:
        automatic = sourced or self.values[f"{meter}_auto"]
        scale = self.range_for(value, steps) if automatic else self.values[meter]
        if self.bad_value or abs(value) > scale * self.OVER_RANGE * 1.001:
            return OVERFLOW
        return self.noisy(value, 2e-5 * scale / math.sqrt(self.values["nplc"]), 1e-6 * scale)

    def _loads_when_off(self) -> bool:
        return self.values["off_state"] in self.LOADING_OFF_STATES

    def _watch_off_state(self, was_safe: bool) -> None:
        if self.on or not self._loads_when_off():
            if self._loading_since is not None and self.time - self._loading_since > GRACE_SECONDS:
                self.world.hazards.extend(self.standing_hazards())
            self._loading_since = None
        elif was_safe:
            self._loading_since = self.time
