"""Decide from the light which modules are worth sweeping now."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from tracer.analysis.record import Record
from tracer.analysis.screening.sensors import STUCK_IRRADIANCE
from tracer.analysis.screening.series import G_OPEN
from tracer.analysis.screening.stuck import G_JITTER
from tracer.analysis.sweep import Sweep
from tracer.bench.config.run_tables import SteadySky
from tracer.bench.errors import Stopped
from tracer.bench.rig import Rig
from tracer.errors import BenchError
from tracer.physics.diode import STC_IRRADIANCE

ASK_EVERY = 890.0  # s between looks at a module whose sensor may be stuck: a quarter of an hour
SETTLING = 0.2  # s
FAR_MORE = 1.5  # times the reading: beyond what angle, spectrum and a datasheet explain
_LOOKS = 10  # at the sensor within one window of steadiness, and at least one a second
_NOISE = 1.0  # W/m²: a spread this small is the sensor's resolution, however dim the light


@dataclass(frozen=True)
class LightDecision:
    """Modules to sweep now, or with a `reason` to skip."""

    modules: Sequence[str]
    reason: str | None = None
    detail: str = ""


class LightGate:
    """A module whose irradiance is unknown is always swept: a bad sensor must not cost data."""

    def __init__(
        self, rig: Rig, wait: Callable[[float], None], release: Callable[[Sequence[str]], None]
    ) -> None:
        self.rig, self.wait, self._release = rig, wait, release
        self._distrusted: set[str] = set()  # the modules that have contradicted their sensor
        self._dim: dict[str, float] = {}  # the reading at the last slot, where it was too low
        self._asked: dict[str, float] = {}

    def learn(self, module: str, sweep: Sweep, record: Record) -> None:
        """Trust a module's sensor again once a sweep agrees with it."""
        amps = record.measured.i_sc if record.measured else 0.0
        self._distrusted.discard(module)
        if STUCK_IRRADIANCE in record.flags or self._contradicts(module, amps, sweep.irradiance):
            self._distrusted.add(module)

    def judge(self, modules: Sequence[str], time_left: float) -> Iterator[LightDecision]:
        """One decision for every module, each as soon as it is known."""
        if (least := self.rig.config.schedule.min_irradiance) is not None:
            light = {m: self.rig.weather(m).irradiance for m in modules}
            dim = [m for m, g in light.items() if self._is_dim(m, g, least)]
            yield LightDecision(dim, "low_irradiance", f"below {least:g} W/m²")
            modules = [module for module in modules if module not in dim]
        if steady := self.rig.config.schedule.steady:
            yield from self._once_steady(modules, steady, min(steady.wait, time_left))
        else:
            yield LightDecision(modules)

    def _is_dim(self, module: str, reading: float | None, least: float) -> bool:
        """A reading of nothing, or one that does not move, is checked against the module."""
        before, now = self._dim.pop(module, math.inf), self.rig.clock.monotonic()
        if reading is None or reading >= least or module in self._distrusted:
            return False
        self._dim[module] = reading
        suspect = reading <= G_OPEN or abs(reading - before) <= G_JITTER
        if not suspect or now - self._asked.get(module, -math.inf) < ASK_EVERY:
            return True
        first, self._asked[module] = module not in self._asked, now
        config = self.rig.config
        if config.instruments[config.modules[module].load].driver.role != "load":
            return first  # a tracer can be asked only for a whole curve
        return not self._contradicts(module, self._current(module), reading)

    def _current(self, module: str) -> float:
        """At half of Voc it is Isc, near enough."""
        self._release([module])
        try:
            with self.rig.holding(module) as session:
                session.engage(session.v_oc / 2)
                self.rig.stop.sleep(SETTLING)
                return session.measure().current
        except Stopped:
            raise
        except BenchError:  # it is dark, or the rig reports the instrument
            return 0.0

    def _contradicts(self, module: str, amps: float, reading: float | None) -> bool:
        """Whether the module has light enough to sweep, and far more than the sensor says."""
        light = STC_IRRADIANCE * amps / self.rig.models[module].datasheet.i_sc
        least = self.rig.config.schedule.min_irradiance or 0.0
        return reading is not None and light > max(least, FAR_MORE * reading)

    def _once_steady(
        self, modules: Sequence[str], steady: SteadySky, patience: float
    ) -> Iterator[LightDecision]:
        deadline = self.rig.clock.monotonic() + patience
        while modules and (ready := self._first_steady(modules, steady, deadline)):
            yield LightDecision(ready)
            modules = [module for module in modules if module not in ready]
        yield LightDecision(modules, "unsteady", f"the light varied by over {steady.percent:g} %")

    def _first_steady(
        self, modules: Sequence[str], steady: SteadySky, deadline: float
    ) -> list[str]:
        """Watch until some modules' light is steady; for one whole window, even if late."""
        looks: list[tuple[float, dict[str, float | None]]] = []
        while True:
            now = self.rig.clock.monotonic()
            looks.append((now, {m: self.rig.weather(m).irradiance for m in modules}))
            while len(looks) > 1 and now - looks[1][0] >= steady.over:
                del looks[0]
            if now - looks[0][0] >= steady.over:
                ready = [m for m in modules if _is_steady([g[m] for _, g in looks], steady.percent)]
                if ready or now >= deadline:
                    return ready
            self.wait(min(steady.over / _LOOKS, 1.0))


def _is_steady(readings: Sequence[float | None], percent: float) -> bool:
    known = [reading for reading in readings if reading is not None]
    return not known or max(known) - min(known) <= max(max(known) * percent / 100, _NOISE)
