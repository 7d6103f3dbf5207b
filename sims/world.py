"""What the instruments of one bench share: the sky, the wiring, and a record of hazards."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from tracer.sims.clock import Clock
from tracer.sims.physics.module import PvModule
from tracer.sims.physics.outdoors import OutdoorModule
from tracer.sims.physics.replay import ReplayedModule
from tracer.sims.physics.settings import ModuleSettings
from tracer.sims.physics.sky import Sky
from tracer.sims.physics.tabulated import TabulatedModule
from tracer.sims.scenario import InstrumentSettings, Scenario, Stuck

HazardKind = Literal[
    "short",
    "rating",
    "loading_off_state",
    "back_driving",
    "hot_switch",
    "two_modules",
    "sensor_write",
]


@dataclass(frozen=True)
class Hazard:
    """Something a client did that could harm real equipment."""

    time: float
    instrument: str
    kind: HazardKind
    detail: str


class World:
    """The physical side of a bench. `lock` is held while any instrument acts."""

    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self.scenario = scenario
        self.clock = clock
        self.lock = threading.RLock()
        self.sky = Sky(scenario, clock)
        self.modules = {
            name: OutdoorModule(self._physics(name, settings), settings, self.sky, clock)
            for name, settings in scenario.modules.items()
        }
        self.closed_relays: dict[str, set[int]] = {}
        self.hazards: deque[Hazard] = deque(maxlen=1000)
        self._start = clock.monotonic()
        # By identity: two probes can be set up alike, and only one of them stick.
        self._stuck = {id(each): list(each.stuck) for each in scenario.instruments.values()}

    def stick(self, sensor: str, value: float | None, duration: float | None) -> None:
        age = self.clock.monotonic() - self._start
        stuck = Stuck(at=age, until=None if duration is None else age + duration, value=value)
        self._stuck[id(self.scenario.instruments[sensor])].append(stuck)

    def free_sensors(self) -> None:
        for spans in self._stuck.values():
            spans.clear()

    def response(self, sensor: InstrumentSettings, time: float) -> float:
        """What soiling and drift leave of an irradiance sensor's reading."""
        return sensor.response(time - self._start)

    def stuck_reading(
        self, sensor: InstrumentSettings, time: float, reading_at: Callable[[float], float]
    ) -> float | None:
        """What the sensor shows if it is stuck at `time`."""
        for stuck in reversed(self._stuck.get(id(sensor), [])):
            if stuck.covers(time - self._start):
                return reading_at(self._start + stuck.at) if stuck.value is None else stuck.value
        return None

    def connected_to(self, load: str) -> list[OutdoorModule]:
        """The modules whose leads reach this load just now."""
        return [
            module
            for module in self.modules.values()
            if (wiring := module.settings).load == load
            and (not wiring.switch or self.closed_relays[wiring.switch].issuperset(wiring.channels))
        ]

    def _physics(self, name: str, settings: ModuleSettings) -> PvModule | ReplayedModule:
        sky = self.scenario.sky
        try:
            if settings.curve is not None:
                return ReplayedModule(settings.curve, sky.irradiance, sky.cell_temperature)
            if settings.cec is not None:
                module = PvModule.from_cec(settings.cec)
            elif settings.model is not None:
                module = TabulatedModule.of(settings.model)
            else:
                module = PvModule.preset(self.scenario.preset_for(settings))
        except ValueError as error:
            raise ValueError(f"modules.{name}: {error}") from None
        return replace(module, mismatch=settings.mismatch, series=module.series * settings.series)
