"""An electronic load: it only sinks, cannot reach 0 V, and trips beyond its ratings."""

from typing import Any, ClassVar

from tracer.sims.instruments.scpi import ScpiInstrument, command
from tracer.sims.instruments.sink import Sink
from tracer.sims.instruments.syntax import Choice, Flag, Number, Range, ScpiError, Setting
from tracer.sims.physics.outdoors import OutdoorModule

OVER_CURRENT, OVER_POWER, UNREGULATED, REVERSED, OVER_VOLTAGE, SHUT_DOWN = (
    1 << bit for bit in (1, 3, 10, 11, 12, 13)
)
OVERFLOW = 9.9e37
LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
MODES = ("CURRent", "VOLTage", "RESistance", "POWer")


class Load(Sink):
    """The commands that all the families accept."""

    SETTINGS: ClassVar[dict[str, Setting]] = ScpiInstrument.SETTINGS | {
        "on": Flag("SOURce:INPut[:STATe]"),
        "short": Flag("SOURce:INPut:SHORt[:STATe]"),
        "mode": Choice("SOURce:FUNCtion", MODES),
        "volts": Number(f"SOURce:VOLTage{LEVEL}", "volts", high="volts"),
        "amps": Number(f"SOURce:CURRent{LEVEL}", 0, high="amps"),
        "ohms": Number(f"SOURce:RESistance{LEVEL}", 7500, 0.03, 30000),
        "watts": Number(f"SOURce:POWer{LEVEL}", 0, high="watts"),
        "volt_range": Range("SOURce:VOLTage:RANGe", "volt_ranges"),
        "amp_range": Range("SOURce:CURRent:RANGe", "amp_ranges"),
    }
    SETTLING_SECONDS = 0.05
    READING_SECONDS: ClassVar[float] = 0.1
    LOWEST_VOLTS: ClassVar[float] = 0.1  # a lower level is raised to this without a word

    tripped = 0  # bits of the questionable status register
    _on_since = 0.0

    @property
    def on(self) -> bool:
        """A load-on timer, where there is one, switches off by itself."""
        running = max(self.time, self.world.clock.monotonic()) - self._on_since
        if self.values.get("timer") and running >= self.values["timer_seconds"]:
            self.values["on"] = False
            self.drive(self._on_since + self.values["timer_seconds"])
        return super().on

    def recall(self, name: str) -> Any:
        return self.on if name == "on" else super().recall(name)

    def trip(self, cause: int = OVER_POWER) -> None:
        self.values["on"] = False
        self.drive(self.time)
        self.tripped |= cause | SHUT_DOWN

    def change(self, name: str, value: Any) -> None:
        if not self.on:
            self._on_since = self.time
        if name == "volts":
            value = self.within(value, 0, self.values["volt_range"])
        elif name == "volt_range":
            self.values["volts"] = min(self.values["volts"], value)
        elif name == "amp_range":
            self.values["amps"] = min(self.values["amps"], value)
        elif name == "on" and value:
            self.before_switching_on()
        elif name == "short" and value and self.values["on"]:
            self.hazard("short", "the short function was used")
        super().change(name, value)

    def before_switching_on(self) -> None:
        """Unless a family latches its protection, switching on again clears a trip."""
        self.tripped = 0

    def runs_a_program(self) -> bool:
        """Whether a list or a transient has the input. Their levels are taken to be 0 V."""
        return bool(self.values.get("transient") or self.values.get("program", "FIX") != "FIX")

    def current_range(self) -> float:
        return float(self.values["amp_range"])

    def current_ceiling(self, volts: float) -> float:
        """The most current that the settings allow; the voltage rises rather than exceed it."""
        return 1.02 * self.current_range()

    def protection(self, volts: float, amps: float) -> int:
        """The status bit of a protection level, set by the user, that this point exceeds."""
        values = self.values
        if values.get("amp_protection") and amps > values["amp_protection_level"]:
            return OVER_CURRENT
        watched = values.get("watt_protection", "watt_protection_level" in values)
        return OVER_POWER if watched and volts * amps > values["watt_protection_level"] else 0

    def operating_point(self) -> tuple[float, float]:
        if (module := self.module) is None:
            return 0.0, 0.0
        if module.settings.reversed:
            return self._reversed(module)
        if self.on:
            volts, amps = self._sinking(module)
            if amps > 0 and not self._trips(volts, amps):
                return volts, amps
        return module.open_circuit_voltage(self.time), 0.0

    @command("MEASure[:SCALar]:VOLTage[:DC]?")
    def measure_voltage(self) -> str:
        return self._reading(0, self.values["volt_range"])

    @command("MEASure[:SCALar]:CURRent[:DC]?")
    def measure_current(self) -> str:
        return self._reading(1, self.current_range())

    @command("MEASure[:SCALar]:POWer[:DC]?")
    def measure_power(self) -> str | None:
        self.time += self.latency(self.READING_SECONDS)
        volts, amps = self.operating_point()
        return self.NUMBER_FORMAT.format(self.noisy(volts * amps, 0.02, 0.001))

    @command("STATus:QUEStionable:CONDition?", "STATus:QUEStionable[:EVENt]?")
    def questionable(self) -> str:
        volts, amps = self.operating_point()
        adrift = self.on and self.values["mode"] == "VOLT" and abs(volts - self.level) > 0.5
        return str(self.tripped | REVERSED * (volts < -0.3) | UNREGULATED * (adrift and amps > 0))

    def _reading(self, quantity: int, full_scale: float) -> str:
        self.time += self.latency(self.READING_SECONDS)
        value = self.metered(quantity, full_scale)
        return f"{OVERFLOW:.1E}" if value is None else self.NUMBER_FORMAT.format(value)

    def metered(self, quantity: int, full_scale: float) -> float | None:
        """What the voltmeter (0) or the ammeter (1) shows now, or None if it is over range."""
        value = self.operating_point()[quantity] + quantity * self.settings.offset
        if self.bad_value or abs(value) > 1.05 * full_scale:
            return None
        deviation = 1.5e-5 * full_scale + 1e-4 * abs(value)
        return self.noisy(value, deviation, 1e-3 if full_scale > 20 else 1e-4)

    def _sinking(self, module: OutdoorModule) -> tuple[float, float]:
        values, leads = self.values, self.sensed_leads(module)
        if module.open_circuit_voltage(self.time) < values.get("start_volts", 0.0):
            return 0.0, 0.0
        if values["short"] or self.runs_a_program():
            return self._fully_on(module)
        if values["mode"] == "VOLT":
            volts, amps = self.at_level(module)
        elif values["mode"] == "RES":
            amps = module.current_into(self.time, 0.0, values["ohms"] + leads)
            volts = amps * values["ohms"]
        else:
            drawn = values["amps"] if values["mode"] == "CURR" else self._amps_for_power(module)
            volts, amps = self.at_current(module, drawn)
        if amps > (ceiling := self.current_ceiling(max(volts, 1e-3))):
            volts, amps = self._at_ceiling(module, ceiling)
        drop = amps * (self.model.on_resistance + module.settings.lead_resistance - leads)
        return self._fully_on(module) if volts < max(drop, self.LOWEST_VOLTS) else (volts, amps)

    def _fully_on(self, module: OutdoorModule) -> tuple[float, float]:
        """The floor: the larger of the lowest level and the drop across the load's transistors."""
        ohms, leads = (
            self.model.on_resistance + module.settings.lead_resistance,
            self.sensed_leads(module),
        )
        amps = module.current_into(self.time, 0.0, ohms)
        if amps * (ohms - leads) >= self.LOWEST_VOLTS:
            return amps * (ohms - leads), amps
        return self.LOWEST_VOLTS, module.current_into(self.time, self.LOWEST_VOLTS, leads)

    def _at_ceiling(self, module: OutdoorModule, amps: float) -> tuple[float, float]:
        for _ in range(8):  # a power cap allows less current as the voltage rises
            volts, _ = self.at_current(module, amps)
            amps = min(amps, self.current_ceiling(max(volts, 1e-3)))
        return self.at_current(module, amps)

    def _amps_for_power(self, module: OutdoorModule) -> float:
        """Past the maximum power the voltage collapses, and this grows beyond Isc."""
        amps = 0.0
        for _ in range(25):
            amps = self.values["watts"] / max(self.at_current(module, amps)[0], 1e-3)
        return amps

    def _trips(self, volts: float, amps: float) -> bool:
        cause = self.protection(volts, amps)
        if not self.model.takes(volts, amps, volts * amps):
            self.hazard("rating", f"{volts:.1f} V and {amps:.2f} A on a {self.model.name}")
            cause = OVER_VOLTAGE if volts > self.model.volts else OVER_POWER
        if cause:
            self.trip(cause)
        return bool(cause)

    def _reversed(self, module: OutdoorModule) -> tuple[float, float]:
        if self.on:
            self.hazard("short", "switched on with the module's leads reversed")
            self.trip(REVERSED)
        return -module.open_circuit_voltage(self.time), 0.0


class LatchingLoad(Load):
    """A load that stays off after a trip until its protection is cleared."""

    def before_switching_on(self) -> None:
        if self.tripped:
            raise ScpiError(-221)

    @command("SOURce:[INPut:]PROTection:CLEar", "OUTPut:PROTection:CLEar")
    def clear_protection(self) -> None:
        self.tripped = 0
