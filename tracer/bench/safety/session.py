"""The only way to a live load: every check first, and off afterwards whatever happens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from tracer.bench.config.bench_file import BenchFile
from tracer.bench.instruments.connections import Connections
from tracer.bench.instruments.sensors import Weather, look
from tracer.bench.instruments.stop import Stop
from tracer.bench.safety.limits import Demand, Guard
from tracer.drivers.clock import Clock
from tracer.drivers.roles import Point, Reading, SelfTrackingLoad, Voltmeter
from tracer.physics.model import ModuleModel

HOLD_TIMER = 900.0  # s of the load-on timer while a module is held between sweeps
NEAR_RATING = 0.8  # of a tracer's voltage; above it, Voc is worth the time that it takes to read


@dataclass
class Session:
    """A configured load with a checked module on it. Every reading is held to the ratings."""

    load: Any  # a `Load`, a `CurveTracer`, or both
    guard: Guard
    demand: Demand  # with the measured Voc, if this is a `Load`
    weather: Weather
    settings: dict[str, str]  # as the instrument read them back
    clock: Clock
    stop: Stop
    voc_was_read: bool = True

    def __post_init__(self) -> None:
        self.v_oc, self.ratings = self.demand.volts, self.guard.ratings

    def engage(self, voltage: float) -> None:
        """Switch on at Voc, where no current flows, and then move to `voltage`."""
        self.stop.check()
        self.load.engage(self.v_oc)
        if voltage != self.v_oc:
            self.set_voltage(voltage)

    def set_voltage(self, voltage: float) -> None:
        self.stop.check()
        self.load.set_voltage(voltage)

    def track(self) -> bool:
        """Leave the engaged load to follow the maximum power point, if it can do that itself."""
        if able := isinstance(self.load, SelfTrackingLoad):
            self.load.track()
        return able

    def measure(self) -> Point:
        self.stop.check()
        point: Point = self.load.measure()
        amps = 0.0 if point.limited else point.current
        self.guard.check_measured(Demand(self.v_oc, amps, point.power))
        return point

    def check(self) -> None:
        """Raise if the load has tripped, gone off or queued an error."""
        self.load.check()

    def check_size(self, i_sc: float) -> None:
        """Refuse a module whose measured Isc shows it to be dark, or too much at its maximum."""
        self.guard.check_isc(i_sc, self.weather.channels)
        self.guard.check_measured(self.demand.at_isc(0.95 * i_sc))


@dataclass(frozen=True)
class Station:
    """One module of a bench, and the way to its load."""

    name: str
    model: ModuleModel
    config: BenchFile
    connections: Connections
    clock: Clock
    stop: Stop
    pulse: Callable[[], None] = lambda: None  # called every second or so by a slow sweep

    def weather(self) -> Weather:
        """One look at the module's sensors, with those of its load if that can be asked now."""
        probes = self.config.probes(self.name)
        seen = look(self.connections, probes)
        own = next((probe.instrument for probe in probes if probe.with_curve), None)
        if own is None or (reading := self.connections.own_sensors(own)) is None:
            return seen
        return Weather({**seen.readings, **self.from_own_sensors(reading).readings})

    def from_own_sensors(self, reading: Reading) -> Weather:
        """What the module uses of a reading by its load. A fault shows in the bench's health."""
        own = {p: reading.get(p.quantity) for p in self.config.probes(self.name) if p.with_curve}
        fault = (
            (reading.fault or "its own sensor gave no reading.") if None in own.values() else None
        )
        self.connections.note_sensor_fault(self.config.modules[self.name].load, fault)
        return Weather(own)

    @property
    def reads_voc(self) -> bool:
        """Whether Voc can be read before any current is drawn. A mere tracer cannot do that."""
        return self.config.instruments[self.config.modules[self.name].load].driver.role == "load"

    def holding(self) -> AbstractContextManager[Session]:
        """A session for a hold."""
        return self.session(self.weather(), HOLD_TIMER)

    @contextmanager
    def session(
        self, weather: Weather, on_timer: float, unhurried: bool = False, per_volt: float = 0.0
    ) -> Iterator[Session]:
        """Check the ratings and Voc, and make the load ready. The module must be `connected`.

        The load-on timer gets `on_timer` seconds, and `per_volt` more for each volt of its range.
        """
        module, guard = self.config.modules[self.name], self.guard()
        guard.check_expected(demand := guard.expect(weather.channels), weather.channels)
        self.stop.check()
        v_oc = None
        if self.reads_voc:
            with self.connections.live(module.load) as load:  # an SMU reads Voc with its output on
                v_oc = load.open_circuit_voltage(module.four_wire)
        elif unhurried or guard.ratings.corner(demand.volts / NEAR_RATING) is None:
            with self.connections.using(module.load) as load:
                v_oc = load.idle_voltage() if isinstance(load, Voltmeter) else None
        if v_oc is not None:
            guard.check_voc(v_oc, weather.channels, signed=self.reads_voc)
            guard.check_with_voc(demand := demand.at_voc(v_oc), weather.channels)
        sheet, lit = self.model.datasheet, weather.irradiance is not None
        setup = guard.setup(demand.volts, module.four_wire, on_timer)
        setup = replace(
            setup,
            on_timer=on_timer + round(per_volt * setup.max_volts),
            module_amps=demand.amps if lit else sheet.i_sc,
            module_watts=demand.watts if lit else sheet.p_mp,
        )
        with self.connections.using(module.load) as load:
            settings = load.configure(setup)
        with self.connections.live(module.load) as load:
            yield Session(
                load, guard, demand, weather, settings, self.clock, self.stop, v_oc is not None
            )

    def guard(self) -> Guard:
        """The ratings of the load, which is connected if need be."""
        name = self.config.modules[self.name].load
        with self.connections.using(name) as load:
            driver = self.config.instruments[name].driver.name
            return Guard(self.config.place(self.name), driver, load.ratings(), self.model)
