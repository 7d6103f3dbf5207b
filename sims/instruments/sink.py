"""What loads and SMUs share: terminals on a module, and a level that takes time to settle."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

from tracer.sims.instruments.scpi import ScpiInstrument
from tracer.sims.models import Model
from tracer.sims.physics.outdoors import OutdoorModule
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World


class Sink(ScpiInstrument):
    """Families provide the settings `on` and `volts`. Generated current is positive."""

    SETTLING_SECONDS: ClassVar[float]  # to within 1 % of a step

    model: Model

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        self.model = settings.load_model()
        super().__init__(name, settings, world)
        self._step = (self.time, 0.0)  # when the level last changed, and the voltage just before

    @property
    def on(self) -> bool:
        """Whether the input or output is switched on."""
        return bool(self.values["on"])

    @property
    def level(self) -> float:
        """The voltage setpoint."""
        return float(self.values["volts"])

    @property
    def module(self) -> OutdoorModule | None:
        connected = self.world.connected_to(self.name)
        return connected[0] if connected else None

    @abstractmethod
    def trip(self) -> None:
        """Switch off as the instrument's own protection would."""

    @abstractmethod
    def operating_point(self) -> tuple[float, float]:
        """The true voltage, where it is sensed, and current. Records any hazard in them."""

    def bench_keys(self) -> dict[str, Any]:
        address, baud_rate = self.settings.prologix_address, self.settings.ar488_baud_rate
        keys = {"prologix_address": address, "baud_rate": baud_rate}
        return {key: value for key, value in keys.items() if value is not None}

    def change(self, name: str, value: Any) -> None:
        engaging = name == "on" and value and not self.values["on"]
        if engaging or (name == "volts" and self.values["on"]):
            self.begin_step()
        super().change(name, value)
        self.drive(self.time)
        if engaging or (name != "volts" and self.values["on"]):
            self.inspect(engaging)

    def drive(self, time: float) -> None:
        """Tell the module where its terminals are from now on, which a slow one remembers."""
        if module := self.module:
            module.sink_at(time, self.level if self.values["on"] else math.inf)

    def begin_step(self) -> None:
        """Note where the voltage is, just before its level changes."""
        if module := self.module:
            v_oc = module.open_circuit_voltage(self.time)
            before = min(self._moving_level(module)[0], v_oc) if self.values["on"] else v_oc
            self._step = (self.time, before)

    def senses_remotely(self) -> bool:
        return bool(self.values.get("four_wire"))

    def sensed_leads(self, module: OutdoorModule) -> float:
        """The resistance in Ω between the module and where the voltage is sensed."""
        return 0.0 if self.senses_remotely() else module.settings.lead_resistance

    def at_level(self, module: OutdoorModule) -> tuple[float, float]:
        """V and I while regulating the voltage, with the current that charges the module."""
        volts, slope = self._moving_level(module)
        if swing := self.settings.oscillation:
            volts += swing * math.sin(math.tau * self.settings.oscillation_frequency * self.time)
        amps = module.current_into(self.time, volts, self.sensed_leads(module))
        farads = module.settings.capacitance
        if slope and (charge := module.stored_charge(self.time)):
            farads += charge.farads(volts + amps * charge.resistance_series)
        return volts, amps - farads * slope

    def at_current(self, module: OutdoorModule, amps: float) -> tuple[float, float]:
        return module.voltage_at(self.time, amps) - amps * self.sensed_leads(module), amps

    def _moving_level(self, module: OutdoorModule) -> tuple[float, float]:
        """The regulated voltage on its way to the level, and its slope in V/s."""
        settling = self.settings.settling
        constant = (self.SETTLING_SECONDS if settling is None else settling) / math.log(100)
        constant += module.settings.capacitance * module.rated.v_oc / module.rated.i_sc
        since, before = self._step
        if not constant or self.time - since > 30 * constant:
            return self.level, 0.0
        left = (before - self.level) * math.exp(min(since - self.time, 0) / constant)
        return self.level + left, -left / constant

    def inspect(self, engaging: bool = False) -> None:
        """Look for hazards where the present settings will lead once settled."""
        step, self._step = self._step, (-math.inf, 0.0)
        volts, amps = self.operating_point()
        self._step = step
        if engaging and (module := self.module):
            v_oc = module.open_circuit_voltage(self.time)
            if volts < 0.2 * v_oc and amps > 0.01 * module.rated.i_sc:
                self.hazard("short", f"switched on at {volts:.2f} V with Voc at {v_oc:.2f} V")
