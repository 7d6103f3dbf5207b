"""B&K Precision 8500 and ITECH IT8500 loads, in their binary protocol."""

import math
import struct
import threading
from contextlib import suppress

from pydantic import Field

from tracer.drivers.bus.device import SerialDevice, SerialOptions
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import DriverError, LinkError, RefusedError
from tracer.drivers.loads import frames, limits
from tracer.drivers.loads.frames import Frames, Register, RejectedError, State
from tracer.drivers.loads.ratings import Family, Limits, lowered, rectangle, top_amps, top_volts
from tracer.drivers.roles import Identity, Point, Ratings, Setup

MAX_TIMER_SECONDS = 60_000
METER_SECONDS = 0.3  # allowed for the meters to show that the input is off
NO_READING = 2000.0  # V or A: beyond any model, so a fault value
REVERSED_VOLTS = -1.0  # stands for any reversed voltage, as its readings have no sign


class FrameOptions(Limits, SerialOptions):
    """`address` is the one in the load's menu."""

    address: int = Field(0, ge=0, le=254)


class Bk8500(SerialDevice):
    """The `Load` role. One frame gives voltage, current and status together."""

    vendor = "B&K Precision"
    models = Family(
        "a B&K Precision 8500",
        r"85\d\d",
        {
            "^8500$": rectangle(120, 30, 300),
            "^8502$": rectangle(500, 15, 300),
            "^8510$": rectangle(120, 120, 600),
            "^8512$": rectangle(500, 30, 600),
            "^8514$": rectangle(120, 240, 1200),
            "^8514B$": rectangle(120, 240, 1500),
            "^8518$": rectangle(60, 240, 1200),
            "^8520$": rectangle(120, 240, 2400),
            "^8522$": rectangle(500, 120, 2400),
            "^8524$": rectangle(60, 240, 5000),
            "^8526$": rectangle(500, 120, 5000),
        },
    )

    def __init__(self, options: FrameOptions, context: Context) -> None:
        super().__init__(options, context)
        self._options = options
        self._link = Frames(self._port, options.address, options.timeout)
        self._lock = threading.RLock()
        self._identity: Identity | None = None
        self._stated: Ratings | None = None  # by the load itself
        self._levels = limits.Levels()
        self._most_amps = self._current_limit = self._v_oc = math.inf
        self._meters_ready = -math.inf
        self._engaged = self._reachable = False

    def identify(self) -> Identity:
        with self._lock:
            data = self._link.ask("the product query", frames.PRODUCT)
            model, minor, major, serial = struct.unpack_from("<5sBB10s", data)
            identity = Identity(self.vendor, _text(model), _text(serial), f"{major:x}.{minor:02x}")
            if not self.models.includes(identity):
                raise RefusedError(
                    f"it says it is {identity.model!r}, not {self.models.title}. "
                    "Correct the driver or the port."
                )
            self._stated, self._identity = self._stated_ratings(), identity
            return identity

    def ratings(self) -> Ratings:
        return lowered(self._own_ratings(), self._options)

    def off(self) -> None:
        with self._lock:
            was_engaged, self._engaged, self._reachable = self._engaged, False, False
            for pause in limits.OFF_PAUSES:
                self._clock.sleep(pause)
                try:
                    self._switch_off()
                except DriverError as error:
                    cause = error
                else:
                    if was_engaged:
                        self._meters_ready = self._clock.monotonic() + METER_SECONDS
                    self._reachable = True
                    return
            raise limits.not_off(cause) from cause

    def open_circuit_voltage(self, four_wire: bool = False) -> float:
        with self._lock:
            self._start_afresh()
            self._sense(four_wire)
            self._clock.sleep(max(self._meters_ready - self._clock.monotonic(), 0.0))
            state = self._reading()
            if "over-voltage" in state.troubles:  # a leftover limit is also the meter's range
                self._link.set(frames.MAX_VOLTS, top_volts(self._own_ratings()))
                self._clock.sleep(METER_SECONDS)
                state = self._reading()
            self._v_oc = REVERSED_VOLTS if "reversed voltage" in state.troubles else state.volts
            return self._v_oc

    def configure(self, setup: Setup) -> dict[str, str]:
        with self._lock:
            self._start_afresh()
            ratings = self.ratings()
            setup = limits.capped(setup, ratings)
            volts = min(self._v_oc, setup.max_volts), top_volts(self._own_ratings())
            amps = limits.likely_amps(setup), top_amps(ratings)
            watts = limits.likely_watts(setup), ratings.watts
            found = {
                frames.MAX_VOLTS: self._limit(frames.MAX_VOLTS, *volts),
                frames.MAX_AMPS: self._limit(frames.MAX_AMPS, *amps),
                frames.MAX_WATTS: self._limit(frames.MAX_WATTS, *watts),
                **self._sense(setup.four_wire),
            }
            self._link.write(frames.MODE, frames.CV)
            found |= self._essentials()
            with suppress(RejectedError):
                found |= self._timer(setup.on_timer)
            if self._stated:
                found |= self._protection(amps, watts)
            self._most_amps = setup.max_amps
            self._current_limit = min(found[frames.MAX_AMPS], found.get(frames.CV_AMPS, math.inf))
            ceiling = min(setup.max_volts, found[frames.MAX_VOLTS])
            self._levels = limits.Levels(ratings.min_volts, ceiling)
            return {register.name: f"{value:g}" for register, value in found.items()}

    def current_zero(self) -> float:
        with self._lock:
            return self._reading().amps

    def engage(self, voltage: float) -> None:
        with self._lock:
            level = self._levels.allowed(voltage)
            if self._engaged:
                self.off()  # the load-on timer starts again only from off
            self._essentials()
            self._link.set(frames.LEVEL, level)
            self._engaged = True
            # Only once: a load that did not answer may have restarted, at another level.
            self._link.order("input on", frames.INPUT, 1, tries=1)
            self._judge(state := self._link.state())
            flowing = limits.FLOWING * self._most_amps < state.amps < NO_READING
            if flowing and state.volts < limits.COLLAPSED * level:
                self.off()
                raise limits.collapsed(level, state.volts)

    def set_voltage(self, voltage: float) -> None:
        with self._lock:
            self._link.write(frames.LEVEL, self._levels.allowed(voltage))

    def measure(self) -> Point:
        with self._lock:
            state = self._reading()
            if self._engaged and not state.on:
                self._judge(state)
            limited = state.amps >= limits.AT_LIMIT * self._current_limit
            return Point(state.volts, state.amps, self._clock.monotonic(), limited)

    def check(self) -> None:
        with self._lock:
            self._judge(self._link.state())

    def close(self) -> None:
        with self._lock:
            if self._reachable:
                self._reachable = False
                with suppress(DriverError):
                    self._link.order("local mode", frames.REMOTE, 0, tries=1)
            super().close()

    def _switch_off(self) -> None:
        """Only the state counts: an order can be obeyed although its reply is lost."""
        for name, code, value in (
            ("remote mode", frames.REMOTE, 1),
            ("input off", frames.INPUT, 0),
        ):
            with suppress(DriverError):
                self._link.order(name, code, value)
        if self._link.state().on:
            raise RefusedError("it still reports on after being switched off.")

    def _start_afresh(self) -> None:
        self._levels = limits.Levels()
        self.off()
        self._own_ratings()

    def _own_ratings(self) -> Ratings:
        identity = self._identity or self.identify()
        return self._stated or self.models.ratings(identity, self._options)

    def _stated_ratings(self) -> Ratings | None:
        try:
            data = self._link.ask("the ratings query", frames.RATINGS)
        except RejectedError:
            return None
        amps, volts, lowest, watts = struct.unpack_from("<4I", data)
        if not (amps and volts > lowest and watts):
            return None
        return rectangle(volts / 1e3, amps / 1e4, watts / 1e3, max(lowest / 1e3, 0.1))

    def _essentials(self) -> dict[Register, float]:
        found = self._undo(frames.FUNCTION, frames.FIXED)
        return found | {frames.MODE: self._link.set(frames.MODE, frames.CV)}

    def _sense(self, four_wire: bool) -> dict[Register, float]:
        if four_wire:
            return {frames.SENSE: self._link.set(frames.SENSE, 1)}
        return self._undo(frames.SENSE, 0)

    def _undo(self, register: Register, value: float) -> dict[Register, float]:
        """A load need not have the setting, but one that has must take it."""
        try:
            found = self._link.read(register)
        except RejectedError:
            return {}
        return {register: found if found == value else self._link.set(register, value)}

    def _timer(self, seconds: float | None) -> dict[Register, float]:
        if seconds is None or seconds > MAX_TIMER_SECONDS:
            return {frames.TIMER: self._link.set(frames.TIMER, 0)}
        delay = self._link.set(frames.TIMER_SECONDS, max(math.ceil(seconds), 1))
        return {frames.TIMER_SECONDS: delay, frames.TIMER: self._link.set(frames.TIMER, 1)}

    def _protection(
        self, amps: tuple[float, float], watts: tuple[float, float]
    ) -> dict[Register, float]:
        found = {}
        with suppress(RefusedError):  # a leftover blocks the current
            found[frames.START_VOLTS] = self._link.set(frames.START_VOLTS, 0)
        bounds = {frames.CAP_WATTS: watts, frames.CV_AMPS: amps, frames.TRIP_WATTS: watts}
        for register, (needed, most) in bounds.items():
            with suppress(RefusedError):
                found[register] = self._limit(register, needed, most)
        with suppress(RefusedError):
            found[frames.TRIP_AMPS] = self._limit(frames.TRIP_AMPS, *amps)
            found[frames.TRIP_ON] = self._link.set(frames.TRIP_ON, 1)
        with suppress(RejectedError):
            self._link.order("clearing its protection", frames.CLEAR)
            if self._link.state().on:
                self.off()  # clearing a trip can put the input back as it was
        return found

    def _limit(self, register: Register, needed: float, most: float) -> float:
        found = self._link.read(register)
        level = limits.trip_level(found, needed, most)
        return found if level == found else self._link.set(register, level)

    def _reading(self) -> State:
        for _ in range(2):
            state = self._link.state()
            if max(state.volts, state.amps) < NO_READING:
                return state
        raise LinkError("its meters give no valid reading. Restart the load.")

    @staticmethod
    def _judge(state: State) -> None:
        if troubles := state.troubles + ["its input is off"] * (not state.on):
            raise RefusedError(f"the instrument reports: {'; '.join(troubles)}. {limits.TRIP_CURE}")


class It8500(Bk8500):
    """It shares model numbers with B&K but not ratings: an IT8512 takes 120 V, an 8512 500 V."""

    vendor = "ITECH"
    models = Family("an ITECH IT8500", r"85\d\d", {})


def _text(field: bytes) -> str:
    return "".join(chr(byte) for byte in field if 32 <= byte < 127).strip()


BK8500 = Driver("bk-8500", "load", "B&K Precision 8500 load", "manual", FrameOptions, Bk8500)
IT8500 = Driver("itech-it8500", "load", "ITECH IT8500(+) load", "manual", FrameOptions, It8500)
