"""A scan at one rate: even steps on a timetable, one way or there and back, and nothing else."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from tracer.analysis.sweep import Role
from tracer.bench.config.bench_file import SweepTable
from tracer.bench.errors import SweepRefused
from tracer.bench.safety.limits import LEAST_CURRENT, time_to_next_reading
from tracer.bench.safety.session import Session
from tracer.bench.sweep.settle import MISSED, MOST_MISSED, RESTLESS_VOLTS, SHORTEST_GAP, Settler
from tracer.bench.sweep.stepped import (
    LARGE_ZERO,
    Progress,
    ammeter_zero,
    check_loaded,
    lowest_level,
)
from tracer.drivers.roles import Point, Zeroable
from tracer.quantities import HOUR

RATE_TOLERANCE = 0.05
USUAL_STEPS, FEWEST_STEPS = 80, 15  # of a leg: where `[sweep]` gives no points, and in a hurry
HEADROOM = 1.2  # times the least time for a point, so that a late one can be made up for
LATENESS = 0.25  # s that are made up for; more would make a rush of the next steps
TIMER_ROOM = 1.2  # times a scan's length, for readings that come late
LONGEST_SCAN = 4 * HOUR  # the sun has moved on by then, and load-on timers end at 16 h
BRIEF_LEG = 30.0  # s; a longer one heats the load as a hold does
FLOOR_BELOW = 0.15  # of Voc: a voltage that stops falling here has met the load's floor
FAR_FROM_VOC = 0.7  # of the Voc that was read: slow ions lower it by less than the rest
AT_VOC = 0.005  # of Isc
JITTER = 0.003  # of Voc, in the miss from step to step: twice the swing that a sweep averages out

Leg = list[tuple[float, Point]]  # each setpoint, and its reading


def seconds_per_volt(settings: SweepTable) -> float:
    """How long the scan takes, for each volt of Voc. 0 without a `scan_rate`."""
    legs = 2 if settings.direction == "both" else 1
    return legs / settings.scan_rate if settings.scan_rate else 0.0


def check_scan(session: Session, settings: SweepTable) -> None:
    """Refuse a scan that is too long, and hold a slow one to the load's continuous rating."""
    seconds, guard = session.v_oc * seconds_per_volt(settings), session.guard
    if seconds > LONGEST_SCAN:
        raise SweepRefused(
            f"{guard.place}: at {settings.scan_rate:g} V/s a scan would take {seconds / HOUR:.3g} "
            f"h, over the limit of {LONGEST_SCAN / HOUR:g} h. Raise sweep.scan_rate.",
            "rating",
        )
    if session.v_oc > BRIEF_LEG * (settings.scan_rate or math.inf):
        held = replace(guard.ratings, watts=guard.ratings.continuous_watts)
        session.guard = replace(guard, ratings=held)
        if excess := session.guard.excess(session.demand):
            cause = "a scan this slow is held to the continuous rating"
            raise SweepRefused(f"{guard.place}: {cause}, and {excess}", "rating")


def fastest_rate(session: Session, settings: SweepTable) -> float:
    """V/s that the load cannot exceed, by the time that it takes to read its ammeter while off."""
    start = session.clock.monotonic()
    if isinstance(session.load, Zeroable):
        session.load.current_zero()
    seconds = session.clock.monotonic() - start + settings.settle_time + SHORTEST_GAP
    return session.v_oc / FEWEST_STEPS / seconds


class Scan:
    """Steps a load that is ready to be engaged, and adds each point to `progress`."""

    def __init__(
        self, session: Session, settings: SweepTable, progress: Progress, look: Callable[[], None]
    ) -> None:
        assert settings.scan_rate
        self._session, self._settings, self._progress = session, settings, progress
        self._look, self._now, self._rate = look, session.clock.monotonic, settings.scan_rate
        self._settling = settings.settle_time + SHORTEST_GAP  # s, the least from step to reading
        self._zero = self._due = 0.0
        self._reading = self._checking = 0.0  # s that they take
        self._step = self._least_step = 0.0  # V; the least that the load can take at this rate

    def run(self) -> None:
        """Scan in each direction that the settings ask for."""
        session, direction = self._session, self._settings.direction
        check_scan(session, self._settings)
        self._engage()
        lowest = lowest_level(session)
        given = "points" in self._settings.model_fields_set
        span = session.v_oc - lowest
        most = min(self._settings.points if given else USUAL_STEPS, span // self._least_step)
        self._step = span / max(most, FEWEST_STEPS)
        if direction == "up":
            settler = Settler(session, self._settings, session.clock, session.stop, self._zero)
            point = settler.at(lowest).point
        else:
            lowest, point = self._down(lowest)
        self._check_low_end(lowest, point)
        if direction != "down":
            start = point.voltage if point.voltage > lowest + self._step / 2 else lowest
            role = Role.RETURN if direction == "both" else Role.CURVE
            self._up(min(start, session.v_oc / 2), role)
            session.check()
        self._progress.flags.remove("incomplete")

    def _engage(self) -> None:
        """Switch on at Voc, and time the load there."""
        session = self._session
        self._zero = ammeter_zero(session)
        session.engage(session.v_oc)
        # A load that cannot read its ammeter while off shows the offset when set above Voc.
        unread = not (isinstance(session.load, Zeroable) or session.ratings.can_source)
        above = unread and session.ratings.corner(1.02 * session.v_oc)
        start = self._now()
        session.set_voltage(1.02 * session.v_oc if above else session.v_oc)
        stepping = self._now() - start
        self._reading = min(self._timed(session.measure) for _ in range(2))  # one may come late
        self._checking = self._timed(session.check)
        if above:
            self._zero = session.measure().current
        self._least_step = HEADROOM * self._rate * (stepping + self._settling + self._reading)
        self._progress.keep([Point(session.v_oc, self._zero, self._now())], Role.OPEN)
        if abs(self._zero) > LARGE_ZERO * session.guard.model.datasheet.i_sc:
            self._progress.flags.add("ammeter_offset")

    def _timed(self, action: Callable[[], object]) -> float:
        start = self._now()
        action()
        return self._now() - start

    def _begin(self, level: float, role: Role) -> Leg:
        """A leg's first point, where the load already is, starts its timetable."""
        self._progress.keep([point := self._session.measure()], role)
        self._due = self._now()
        return [(level, point)]

    def _down(self, lowest: float) -> tuple[float, Point]:
        """From Voc. Returns the last setpoint that the load followed, and its reading."""
        leg = self._begin(v_oc := self._session.v_oc, Role.CURVE)
        for left in reversed(range(round((v_oc - lowest) / self._step))):
            point = self._at(level := lowest + left * self._step, self._step)
            stalled = leg[-1][1].voltage - point.voltage < self._step / 4
            if stalled and level < FLOOR_BELOW * v_oc:
                break
            leg.append((level, point))
            self._progress.keep([point], Role.CURVE)
        self._judge(leg)
        return leg[-1]

    def _up(self, level: float, role: Role) -> None:
        """To open circuit, which a slow device reaches below the Voc that was read."""
        session, leg = self._session, self._begin(level, role)
        i_sc = self._amps(leg[0][1])
        while self._amps(leg[-1][1]) > AT_VOC * i_sc:
            step = min(self._step, session.v_oc - level)
            if session.ratings.can_source and level + step > FAR_FROM_VOC * session.v_oc:
                last = [(point.voltage, self._amps(point)) for _, point in leg[-2:]]
                step = min(step, _room_below_voc(last, i_sc))
            if step < self._step / 10:
                break
            point = self._at(level := level + step, step)
            self._progress.keep([point], role)
            if step < min(self._least_step, self._step):
                break  # too short a step to keep the rate: it is the last, and is not judged
            leg.append((level, point))
        self._judge(leg)

    def _at(self, level: float, step: float) -> Point:
        """Take a step, and the reading that ends its dwell: at once, if an SMU begins to source."""
        session, dwell, now = self._session, step / self._rate, self._now()
        self._due = min(max(self._due, now - LATENESS), now + LATENESS) + dwell
        session.set_voltage(level)
        self._look()
        last = max(self._due - self._reading, now + self._settling)
        before = None
        while last - self._now() > self._reading + self._checking:
            point = session.measure()
            net = replace(point, current=self._amps(point))
            i_sc = session.guard.model.datasheet.i_sc
            if session.ratings.can_source and net.current < -LEAST_CURRENT * i_sc:
                return point
            session.check()
            self._look()
            wait, before = max(time_to_next_reading(before or net, net), SHORTEST_GAP), net
            session.stop.sleep(min(point.time + wait, last) - self._now())
        session.stop.sleep(last - self._now())
        return session.measure()

    def _check_low_end(self, level: float, point: Point) -> None:
        """The checks that a sweep makes at its first point. A dark module leaves no curve."""
        self._session.check()  # a trip is not darkness
        check_loaded(self._session, level, point.voltage, self._amps(point))
        try:
            self._session.check_size(self._amps(point))
        except SweepRefused as refusal:
            if refusal.reason != "rating":
                del self._progress.points[1:]
            raise

    def _judge(self, leg: Leg) -> None:
        """Flag a leg whose voltage did not follow the steps, or not at the rate."""
        v_oc, flags = self._session.v_oc, self._progress.flags
        least = AT_VOC * max(self._amps(point) for _, point in leg)
        loaded = [(level, p) for level, p in leg if self._amps(p) > least and not p.limited]
        misses = [point.voltage - level for level, point in loaded]
        if sum(abs(miss) > MISSED * v_oc + self._step for miss in misses) >= MOST_MISSED:
            flags.add("setpoints_missed")
        jumps = [abs(after - before) for before, after in pairwise(misses)]
        if jumps and median(jumps) > JITTER * v_oc + RESTLESS_VOLTS:
            flags.add("oscillation")
        if abs(measured_rate([point for _, point in loaded]) / self._rate - 1) > RATE_TOLERANCE:
            flags.add("scan_rate_missed")

    def _amps(self, point: Point) -> float:
        return point.current - self._zero


def measured_rate(leg: Sequence[Point]) -> float:
    """V/s from end to end."""
    seconds = leg[-1].time - leg[0].time if leg else 0.0
    return abs(leg[-1].voltage - leg[0].voltage) / seconds if seconds else 0.0


def _room_below_voc(last: Sequence[tuple[float, float]], i_sc: float) -> float:
    """V that can be added to the last of two (V, I), with current still flowing.

    The diode's current, Isc − I, grows no faster than exponentially, so this errs on the low side.
    """
    floor = 0.02  # of Isc: a smaller diode current is lost in the shunt's and the noise
    logs = [math.log(max(1 - amps / i_sc, floor)) for _, amps in last]
    growth = logs[-1] - logs[0]
    return -0.9 * logs[-1] * (last[-1][0] - last[0][0]) / growth if growth > 0 else math.inf
