"""The one way to keep a module loaded: checked as for a sweep, and again at every reading."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace

from tracer.bench.errors import SweepRefused
from tracer.bench.safety.limits import (
    LEAST_CURRENT,
    READ_EVERY,
    Demand,
    assumed_conditions,
    time_to_next_reading,
)
from tracer.bench.safety.session import HOLD_TIMER, Session, Station
from tracer.bench.sweep.settle import MISSED, SHORTEST_GAP
from tracer.bench.sweep.stepped import LARGE_ZERO, ammeter_zero
from tracer.drivers.errors import RefusedError
from tracer.drivers.roles import CurveTracer, Point

RENEW_AFTER = 0.75 * HOLD_TIMER  # s; the rest is room for a late reading
RATING_SHARE = 0.9  # of the continuous rating: room for irradiance to rise between readings
HIGHEST_LEVEL = 0.98  # of Voc; nearer than this an SMU could drive current into the module
SOURCE_STRIDE = 0.02  # of Voc: an SMU rises by no more between readings, as Voc may have fallen
SAGGED = 0.8  # of the level: a sound load lets the voltage fall so far only if Voc has
LOWEST_TRACKED = 0.1  # of Voc: a load that tracks by itself keeps to no level, but stays above this
STEADY_VOLTS = 5e-4  # of Voc between two readings; on the steep side that is 0.5 % of Isc
LONGEST_SETTLING = 2.0  # s after which a reading is taken as it is


class Hold:
    """`prepare` and `engage`, then `read` whenever `due`, until `release`; all in one thread.

    Any failure switches the load off. Beside a sweep's reasons, a refusal has "level" (the voltage
    is out of range) or "overload" (too much power to take continuously).
    """

    def __init__(
        self, station: Station, holding: Callable[[], AbstractContextManager[Session]]
    ) -> None:
        self.due = math.inf  # on the monotonic clock
        self.point: Point | None = None  # the latest, while the load is on
        self.demand: Demand | None = None  # as measured; if None, as expected from the irradiance
        self.joules = 0.0  # that the load has taken
        self.fallback_zero = 0.0  # A, for a load that cannot read its ammeter's offset while off
        self.tracks_itself = False
        self._station, self._clock, self._holding = station, station.clock, holding
        self._place = station.config.place(station.name)
        self._i_sc = station.model.datasheet.i_sc
        self._exits = ExitStack()
        self._session: Session
        self._level = self._zero = self._engaged_at = 0.0

    def prepare(self) -> Session:
        """Make the checks of a sweep, which read Voc."""
        self._session = self._exits.enter_context(self._holding())
        self._exits.callback(self._forget_point)
        return self._session

    def engage(self, level: float, track: bool = False) -> None:
        """Switch on and settle. With `track`, a load that can follow the MPP is left to do so."""
        with self._off_on_failure():
            self._check_expected_power(level)
            self._switch_on(level, track)

    def move(self, level: float, settle: bool = False) -> None:
        """Go to another voltage."""
        with self._off_on_failure():
            session = self._session
            self._check_level(level)
            self._check_expected_power(level)
            stride = SOURCE_STRIDE * session.v_oc if session.ratings.can_source else math.inf
            while self._level + stride < level:
                self._set(self._level + stride)
                self._measure()
            self._set(level)
            if settle:
                self._settle()

    def read(self) -> Point:
        """Measure, less the ammeter's offset, and go on only if all is well."""
        with self._off_on_failure():
            session, start, before = self._session, self._clock.monotonic(), self.point
            point = self._measure()
            session.check()  # first: a trip is not darkness, and must never be renewed
            self._check_generating(point)
            self.due = start + time_to_next_reading(before or point, point)
            has_no_timer = session.ratings.can_source or isinstance(session.load, CurveTracer)
            if has_no_timer or start < self._engaged_at + RENEW_AFTER:
                return point
            self.release()  # a load-on timer starts again only from off
            self.prepare()
            return self._switch_on(self._level, self.tracks_itself)

    def release(self) -> None:
        """Switch off, or raise `UnsafeError`."""
        self._exits.close()

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        with ExitStack() as on_failure:
            on_failure.push(self._exits)  # where the rig switches off and names the error
            yield
            on_failure.pop_all()

    def _forget_point(self) -> None:
        if point := self.point:
            self.joules += point.power * min(self._clock.monotonic() - point.time, READ_EVERY)
        self.point, self.due = None, math.inf

    def _switch_on(self, level: float, track: bool) -> Point:
        self._check_level(level)
        self._zero = ammeter_zero(self._session) or self.fallback_zero
        self._level, self._engaged_at = level, self._clock.monotonic()
        self._session.engage(level)
        self._settle()
        self.tracks_itself = track and self._session.track()
        return self.read()

    def _settle(self) -> None:
        """Wait until the voltage is there and steady, so that the next reading is a true one."""
        self._set(self._level)  # again: the first command may have been lost
        clock, v_oc = self._clock, self._session.v_oc
        earliest, point = (
            clock.monotonic() + self._station.config.sweep.settle_time,
            self._measure(),
        )
        while clock.monotonic() < earliest + LONGEST_SETTLING:
            self._station.stop.sleep(2 * SHORTEST_GAP)
            before, point = point, self._measure()
            steady = abs(point.voltage - before.voltage) < STEADY_VOLTS * v_oc
            there = point.limited or abs(point.voltage - self._level) < MISSED * v_oc
            if there and steady and before.time >= earliest:
                return

    def _set(self, level: float) -> None:
        self._session.set_voltage(level)
        self._level = level

    def _measure(self) -> Point:
        """A reading with the checks that cannot wait until the load has settled."""
        session, asked = self._session, self._clock.monotonic()
        point = session.measure()
        point = replace(point, current=point.current - self._zero)
        before = self.point or replace(point, time=asked)
        self.joules += (before.power + point.power) / 2 * (point.time - before.time)
        self.point = point
        if session.ratings.can_source and point.current < -LEAST_CURRENT * self._i_sc:
            raise self._no_current()
        if point.power > RATING_SHARE * session.ratings.continuous_watts:
            self.demand = Demand(session.v_oc, math.inf, point.power)
            raise self._overload(f"it gives {point.power:.3g} W")
        return point

    def _check_generating(self, point: Point) -> None:
        v_oc = self._session.v_oc
        lowest = LOWEST_TRACKED * v_oc if self.tracks_itself else SAGGED * self._level
        sagged = point.voltage < lowest - MISSED * v_oc  # however the ammeter's offset has drifted
        if sagged and point.current > LARGE_ZERO * self._i_sc:
            raise RefusedError(
                f"it pulled the module down to {point.voltage:.2g} V at {point.current:.2g} A. "
                "End the short, list or test that is selected on its panel."
            )
        if sagged or point.current < LEAST_CURRENT * self._i_sc:
            raise self._no_current()

    def _check_level(self, level: float) -> None:
        v_oc = self._session.v_oc
        low, high = self._session.ratings.min_volts, HIGHEST_LEVEL * v_oc
        if not low <= level < high:
            raise SweepRefused(
                f"{self._place}: {level:g} V cannot be held, as Voc is {v_oc:.4g} V. "
                f"Give from {low:g} to below {high:.4g} V.",
                "level",
            )

    def _check_expected_power(self, level: float) -> None:
        session = self._session
        demand = self.demand or session.demand
        watts = min(demand.watts, level * demand.amps)
        if watts > RATING_SHARE * session.ratings.continuous_watts:
            basis = "" if self.demand else f" at {assumed_conditions(session.weather.channels)}"
            raise self._overload(f"held at {level:.4g} V it may give {watts:.3g} W{basis}")

    def _overload(self, it_gives: str) -> SweepRefused:
        most = self._session.ratings.continuous_watts
        return SweepRefused(
            f"{self._place}: {it_gives}, over {RATING_SHARE:.0%} of the {most:g} W that its load "
            "can take continuously. Hold it at a lower voltage, or use a larger load.",
            "overload",
        )

    def _no_current(self) -> SweepRefused:
        return SweepRefused(
            f"{self._place}: the module gives no current at {self._level:.4g} V, as it is too dark "
            "for that voltage or not connected. Hold it lower, or at a higher irradiance.",
            "dark",
        )
