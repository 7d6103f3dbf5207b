"""The points of one sweep, taken from a load that is ready to be engaged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median

from tracer.analysis.curves.correct import LARGE_DRIFT, CheckReadings
from tracer.analysis.sweep import Role
from tracer.bench.config.bench_file import SweepTable
from tracer.bench.safety.session import Session
from tracer.bench.sweep import plan, ripple
from tracer.bench.sweep.settle import Settler
from tracer.drivers.errors import RefusedError
from tracer.drivers.roles import Point, Sweeper, Zeroable

CHECK_READINGS = 3  # at each visit to the low voltage; their scatter shows the noise
LOAD_FLOOR = 0.02  # of Voc: a load cannot hold 0 V
REFINEMENTS = 4
SHORTEST_DWELL = 0.02  # s a point in a hardware sweep
WAITING_SHARE = 0.75  # of the load-on timer; what is left is enough for one reading a point
SMALL_ZERO = 3e-4  # of the datasheet's Isc: a larger ammeter zero is read three times
LARGE_ZERO = 0.1  # of the same: a larger one is a fault, and no longer an offset
STUCK_VOLTS, STUCK_AMPS = 0.9, 0.005  # of Voc and Isc: the load has not left open circuit


def on_timer(settings: SweepTable) -> float:
    """Seconds that no sweep should outlast, after which a load may switch itself off."""
    most = settings.points * (3 if settings.direction == "both" else 2) + 10
    return float(round(30 + most * (settings.settle_time + settings.settle_timeout / 3)))


def ammeter_zero(session: Session) -> float:
    """The A that a load reads before it is engaged, or 0 if it cannot tell."""
    load = session.load
    if not isinstance(load, Zeroable):
        return 0.0
    zero = load.current_zero()
    if abs(zero) > SMALL_ZERO * session.guard.model.datasheet.i_sc:
        zero = median([zero, load.current_zero(), load.current_zero()])
    return zero


def lowest_level(session: Session) -> float:
    """The setpoint at the low end of a curve."""
    share = 0.0 if isinstance(session.load, Sweeper) else LOAD_FLOOR
    return max(session.ratings.min_volts, share * session.v_oc)


def check_loaded(session: Session, setpoint: float, volts: float, amps: float) -> None:
    """Refuse a load that stays at open circuit. A dark module's voltage would have collapsed."""
    if volts > STUCK_VOLTS * session.v_oc and amps < STUCK_AMPS * session.demand.amps:
        raise RefusedError(
            f"set to {setpoint:.2g} V, the load stays at {volts:.3g} V and draws no "
            "current. Check its mode, start voltage and limits, and with four wires the fuse "
            "and the power leads."
        )


@dataclass
class Progress:
    """A curve in the making. What it holds stays valid if the sweep is cut short."""

    points: list[tuple[Role, Point]] = field(default_factory=list)
    flags: set[str] = field(default_factory=lambda: {"incomplete"})
    timed: bool = True  # whether each point has a time of its own

    def keep(self, points: Sequence[Point], role: Role) -> None:
        self.points += [(role, point) for point in points]
        if any(point.limited for point in points):
            self.flags.add("current_limited")


class _OscillationFound(Exception):
    """The curve must be taken again, with each point averaged."""


class SteppedSweep:
    """Chooses each voltage, and adds its point to `progress`."""

    def __init__(
        self, session: Session, settings: SweepTable, progress: Progress, look: Callable[[], None]
    ) -> None:
        self._session, self._settings, self._progress = session, settings, progress
        self._look = look  # at the sensors, between points
        self._zero = ammeter_zero(session)
        self._deadline = session.clock.monotonic() + WAITING_SHARE * on_timer(settings)
        self._settler = Settler(
            session, settings, session.clock, session.stop, self._zero, self._deadline
        )
        self._checks: list[list[float]] = []  # the currents of each visit to the low voltage
        self._dwell = SHORTEST_DWELL

    def run(self, knee: float) -> None:
        """Trace the curve, expecting its maximum at `knee` times Voc."""
        v_oc = self._session.v_oc
        open_circuit = Point(v_oc, self._zero, self._session.clock.monotonic())
        self._session.engage(v_oc)
        self._progress.keep([open_circuit], Role.OPEN)
        if abs(self._zero) > LARGE_ZERO * self._session.guard.model.datasheet.i_sc:
            self._progress.flags.add("ammeter_offset")
        lowest = self._find_lowest()
        down = plan.place(self._settings.points, lowest, knee * v_oc, v_oc)
        kept = len(self._progress.points)
        try:
            self._trace(down, lowest)
        except _OscillationFound:  # the points so far are single readings, and not to be trusted
            del self._progress.points[kept:], self._checks[1:]
            self._progress.flags.discard("unsettled")
            self._trace(down, lowest)
        if 0 < self._settler.swing <= ripple.SMALL_SWING * v_oc and not self._settler.overdue:
            self._progress.flags ^= {"oscillation", "ripple_averaged"}
        if self._settler.astray:
            self._progress.flags.add("setpoints_missed")
        self._progress.flags.remove("incomplete")

    def _trace(self, down: list[float], lowest: float) -> None:
        first = self._in_order(down)
        for half in (first[: len(first) // 2], first[len(first) // 2 :]):
            self._visit(half, Role.CURVE)
            self._check(lowest)
        if self._settings.direction == "both":
            self._visit(down[::-1], Role.RETURN)
            self._check(lowest)
        self._refine(lowest)

    def _find_lowest(self) -> float:
        """Make the first check, at the lowest voltage the load can hold, and return that."""
        session = self._session
        lowest = lowest_level(session)
        point = self._settle(lowest)
        session.check()  # a trip is not darkness
        amps = point.current - self._zero
        check_loaded(session, lowest, point.voltage, amps)
        session.check_size(amps)
        if point.voltage > lowest + 0.003 * session.v_oc and not point.limited:
            lowest = min(1.1 * point.voltage, 0.5 * session.v_oc)  # room for brighter light
            point = self._settle(lowest)
        self._check(lowest, point)
        return lowest

    def _check(self, lowest: float, settled: Point | None = None) -> None:
        """Measure the current at the low voltage, which follows the light with no lag."""
        spaced = not isinstance(self._session.load, Sweeper)  # which reads V and I together
        readings = self._settler.again(settled or self._settle(lowest), CHECK_READINGS, spaced)
        self._progress.keep(readings, Role.CHECK)
        self._checks.append([point.current for point in readings])
        self._session.check()

    def _refine(self, lowest: float) -> None:
        """Add points along steps and around a maximum that was not where it was expected."""
        checks = CheckReadings(self._checks)
        if checks.exceed(LARGE_DRIFT):
            return  # the steps would be the sky's
        if self._settler.astray or self._settler.swing > ripple.SMALL_SWING * self._session.v_oc:
            return  # or the load's
        spare = self._settings.points
        for _ in range(REFINEMENTS):
            curve = [p for role, p in self._progress.points if role in (Role.CURVE, Role.OPEN)]
            voltage, current = [p.voltage for p in curve], [p.current for p in curve]
            more = plan.refine(voltage, current, checks.noise, most=(spare + 1) // 2)
            if not more or self._settler.overdue:
                break
            self._visit(self._in_order(more), Role.CURVE)
            spare -= len(more)
        if spare < self._settings.points:
            self._check(lowest)

    def _in_order(self, descending: list[float]) -> list[float]:
        return descending[::-1] if self._settings.direction == "up" else descending

    def _visit(self, voltages: Sequence[float], role: Role) -> None:
        """Take a point at each voltage: by the instrument's own sweep, where it has one."""
        load = self._session.load
        voltages = [min(max(v, 0.0), self._session.v_oc) for v in voltages]
        self._progress.keep([self._settle(voltages[0])], role)
        rest, dwell = voltages[1:], self._dwell + self._settings.settle_time
        in_time = self._session.clock.monotonic() + len(rest) * dwell < self._deadline
        if rest and isinstance(load, Sweeper) and in_time and not self._settler.swing:
            self._progress.keep(points := load.run_sweep(rest, dwell, self._meanwhile), role)
            for point, volts in zip(points, rest, strict=False):
                self._settler.compare(point, volts)
        else:
            for volts in rest:
                self._progress.keep([self._settle(volts)], role)

    def _settle(self, volts: float) -> Point:
        self._meanwhile()
        settled = self._settler.at(volts)
        if self._settler.swing and "oscillation" not in self._progress.flags:
            self._progress.flags.add("oscillation")
            if self._checks:
                raise _OscillationFound
        if not settled.steady:
            self._progress.flags.add("unsettled")
        self._dwell = max(self._dwell, settled.wait)
        return settled.point

    def _meanwhile(self) -> None:
        self._session.stop.check()
        self._look()
