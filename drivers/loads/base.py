"""What every SCPI load and SMU does the same way: switch off, engage, measure and check."""

import abc
import math
import threading
from collections.abc import Callable
from typing import TypeVar

from tracer.drivers.context import Context
from tracer.drivers.errors import DriverError, LinkError, RefusedError
from tracer.drivers.loads.limits import AT_LIMIT, OFF_PAUSES, TRIP_CURE, Levels, capped, not_off
from tracer.drivers.loads.ratings import Commands, Family, LoadOptions, lowered
from tracer.drivers.loads.referral import referral
from tracer.drivers.roles import Identity, Point, Ratings, Setup
from tracer.drivers.scpi import replies
from tracer.drivers.scpi.link import Dialect, Link
from tracer.drivers.scpi.settings import Setting, Settings, decimal

T = TypeVar("T")

_LOCAL_CURE = "It refuses settings in local mode, so leave its Local key alone while it is in use."


class ScpiLoad(abc.ABC):
    """The `Load` role. A subclass names its family and supplies settings and readings."""

    family: Family
    dialect = Dialect()
    commands = Commands()

    def __init__(self, options: LoadOptions, context: Context) -> None:
        self._options = options
        self._clock = context.clock
        self._link = Link(options, context, self.dialect)
        self._settings = Settings(self._link)
        self._lock = threading.RLock()
        self._identity: Identity | None = None
        self._levels = Levels()
        self._current_limit = math.inf
        self._engaged = False
        self._mishaps_checked = self._strays_seen = 0

    def identify(self) -> Identity:
        with self._lock:
            self._identity = None
            identity = self._link.identity()
            if not self.family.includes(identity):
                raise RefusedError(self._stranger())
            self._identity = identity
            return identity

    def ratings(self) -> Ratings:
        return lowered(self._own_ratings(), self._options)

    def off(self) -> None:
        with self._lock:
            self._engaged = False
            for attempt, pause in enumerate(OFF_PAUSES):
                if pause:
                    self._clock.sleep(pause)
                try:
                    self._link.assume_local()
                    self._send_off(insist=attempt > 0)
                    self._confirm_off()
                except DriverError as error:
                    cause, hint = error, self._off_hint()
                else:
                    return
                if attempt and self._is_stranger():
                    cause, hint = RefusedError(self._stranger()), ""
                    break
            raise not_off(cause, hint) from cause

    def open_circuit_voltage(self, four_wire: bool = False) -> float:
        with self._lock:
            self._start_afresh()
            self._strays_seen = self._link.strays
            return self._read_open_circuit(four_wire)

    def configure(self, setup: Setup) -> dict[str, str]:
        with self._lock:
            self._start_afresh()
            ratings = self.ratings()
            setup = capped(setup, ratings)
            found = self._configure(setup)
            self._levels = Levels(ratings.min_volts, self._highest_level(setup))
            return found

    def engage(self, voltage: float) -> None:
        with self._lock:
            level = self._levels.allowed(voltage)
            if self._engaged:
                self.off()  # the load-on timer starts again only from off
            self._link.errors()
            for _ in range(2):
                mishaps = self._link.mishaps
                self._settings.apply(self._essentials())
                self._set_and_read_back(level)
                if self._link.mishaps == mishaps:  # otherwise it may have restarted meanwhile
                    break
            self._switch_on()
            self.check()

    def set_voltage(self, voltage: float) -> None:
        with self._lock:
            self._link.write(self._level_command(self._levels.allowed(voltage)))

    def measure(self) -> Point:
        with self._lock:
            if self._engaged and self._link.mishaps != self._mishaps_checked:
                self.check()
            return self._retried(self._measure)

    def check(self) -> None:
        with self._lock:
            on = self._link.query(self.commands.state_query, replies.boolean)
            trips, errors = self._trips(), self._link.errors()
            troubles = trips + [f"error {error}" for error in errors[:3]]
            if not on:
                troubles.append("its input is off")
            if troubles:
                refused = any(error.code == replies.EXECUTION_ERROR for error in errors)
                cure = _LOCAL_CURE if refused and self.dialect.remote and not trips else TRIP_CURE
                raise RefusedError(f"the instrument reports: {'; '.join(troubles)}. {cure}")
            if self._link.strays != self._strays_seen:
                self._strays_seen = self._link.strays
                raise LinkError(
                    f"replies came out of step with the queries. {self._link.wire.cure}"
                )
            self._mishaps_checked = self._link.mishaps

    def close(self) -> None:
        with self._lock:
            self._link.close()

    @abc.abstractmethod
    def _read_open_circuit(self, four_wire: bool) -> float:
        """The voltage at no current, starting and ending off."""

    @abc.abstractmethod
    def _configure(self, setup: Setup) -> dict[str, str]:
        """Make the settings for a setup that is within the ratings."""

    @abc.abstractmethod
    def _essentials(self) -> list[Setting]:
        """The settings that are checked once more just before switching on."""

    @abc.abstractmethod
    def _measure(self) -> Point:
        """One point, with no retry."""

    def _trips(self) -> list[str]:
        return []

    def _highest_level(self, setup: Setup) -> float:
        return setup.max_volts

    def _send_off(self, insist: bool) -> None:
        self._link.send(self.commands.off)

    def _confirm_off(self) -> None:
        self._link.pace()
        if self._link.query_once(self.commands.state_query, replies.boolean):
            raise RefusedError(f"it still reports on after {self.commands.off}.")

    def _off_hint(self) -> str:
        return ""

    def _is_stranger(self) -> bool:
        try:
            return not self.family.includes(replies.identity(self._link.last_identity))
        except ValueError:
            return False

    def _stranger(self) -> str:
        said = self._link.last_identity
        return f"it says it is {said[:80]!r}, not {self.family.title}. {self._referral(said)}"

    def _referral(self, said: str) -> str:
        return referral(replies.identity(said))

    def _retried(self, read: Callable[[], T]) -> T:
        """Read, and after a mishap read everything again, provided that nothing has tripped."""
        try:
            return read()
        except LinkError:
            if self._engaged:
                self.check()
            return read()

    def _own_ratings(self) -> Ratings:
        return self.family.ratings(self._identity or self.identify(), self._options)

    def _start_afresh(self) -> None:
        """Off, known to be the right model, and with no stale error."""
        self._levels = Levels()
        self.off()
        self._own_ratings()
        self._link.errors()

    def _level_command(self, voltage: float) -> str:
        return self.commands.level.replace("{volts}", decimal(round(voltage, 4)))

    def _set_and_read_back(self, level: float) -> None:
        for _ in range(2):
            self._link.write(self._level_command(level))
            found = self._link.query(self.commands.level_query, replies.volts)
            if math.isclose(found, level, rel_tol=0.002, abs_tol=0.011):
                return
        raise RefusedError(
            f"the level reads back as {found:g} V, not {level:g} V, so the load was left off. "
            "Check its voltage range and limits."
        )

    def _switch_on(self) -> None:
        """Never over a new connection: an instrument that has restarted would be at 0 V."""
        self._engaged = True
        self._link.transmit(self.commands.on)
        self._link.pace()

    def _point(self, voltage: float, current: float, time: float, limited: bool = False) -> Point:
        at_limit = limited or abs(current) >= AT_LIMIT * self._current_limit
        return Point(voltage, current + 0.0, time, at_limit)
