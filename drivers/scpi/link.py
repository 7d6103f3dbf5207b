"""A SCPI conversation in which a late reply never answers a later query.

Replies come in the order of their queries, and the reply to *IDN? looks like no other. So
after any mishap the link sends *IDN? as a marker and discards whatever comes before its reply.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from tracer.drivers.context import Context
from tracer.drivers.errors import LinkError
from tracer.drivers.roles import Identity
from tracer.drivers.scpi import replies
from tracer.drivers.scpi.prologix import PrologixWire
from tracer.drivers.scpi.wire import SilenceError, VisaOptions, Wire

T = TypeVar("T")

MAX_STRAY_LINES = 200
MAX_MARKERS = 8
IDENTITY_TRIES = 4
MOST_UNANSWERED_WAITS = 2  # after which an instrument is taken not to know *OPC?
MAX_QUEUED_ERRORS = 256
PROBE_SECONDS = (0.25, 1.0)  # how long a query that may be unknown is waited for, try by try
SETTING_SECONDS = 0.25  # the longest that a setting is known to take, for when *OPC? cannot tell


@dataclass(frozen=True)
class Dialect:
    """How an instrument likes to be spoken to."""

    remote: str = ""  # needed on each connection before a setting is accepted
    local: str = ""  # hands the front panel back
    paced: bool = False  # each setting must be followed by *OPC?
    serial_ending: str = "LF"
    error_query: str = "SYST:ERR?"
    # Anyone can select another channel at any time, so every message says which one it means:
    select: str = ""  # by this command before it
    addressed: Callable[[str], str] = str  # or by a channel list that this adds


class Link:
    """One command per message. Not thread-safe: its instrument holds the lock."""

    def __init__(self, options: VisaOptions, context: Context, dialect: Dialect) -> None:
        self.wire = (
            Wire(options, context, dialect.serial_ending)
            if options.prologix_address is None
            else PrologixWire(options, context)
        )
        self.dialect = dialect
        self.mishaps = 0  # timeouts, garbled replies and reconnections so far
        self.strays = 0  # replies that nobody asked for: earlier answers may have been shifted
        self.last_identity = ""
        self._timeout = options.timeout
        self._clock = context.clock
        self._in_remote = False
        self._unanswered_waits: int | None = 0  # None once *OPC? has been answered
        self._markers_needed = 1  # an earlier program may have left a reply unread
        self._markers_in_flight = 0
        self._replies_owed = MAX_STRAY_LINES
        self._busy_seconds = 0.0
        self._answers: dict[str, bool] = {"": False}
        self.wire.connect()

    def write(self, command: str) -> None:
        """Send a setting that is safe to repeat, and let it take effect."""
        try:
            self.send(command)
        except LinkError:
            self.send(command)
        self.pace()

    def send(self, command: str) -> None:
        """Send at once, connecting if need be, whatever state the conversation is in."""
        if not self.wire.connected():
            self.mishaps += 1
            self._in_remote = False
            self.expect_junk(MAX_STRAY_LINES)
            self.wire.connect()
        if self.dialect.remote and not self._in_remote:
            self.wire.send(self.dialect.remote)
        self._in_remote = True
        self.transmit(command)

    def transmit(self, message: str) -> None:
        """Send to our channel, over the connection that stands and never over a new one."""
        if self.dialect.select:
            self.wire.send(self.dialect.select)
        self.wire.send(self.dialect.addressed(message))

    def pace(self) -> None:
        """Let a setting take effect. If *OPC? goes unanswered, the next query shows the link."""
        if not self.dialect.paced:
            return
        if self._unanswered_waits != MOST_UNANSWERED_WAITS:
            self.ask("*OPC?")
            with contextlib.suppress(LinkError):
                self.answer("*OPC?", replies.integer)
                self._unanswered_waits = None
                return
            if self._unanswered_waits is not None:
                self._unanswered_waits += 1
        self._clock.sleep(SETTING_SECONDS)

    def assume_local(self) -> None:
        """Ask for remote mode again: somebody may have been at the panel."""
        self._in_remote = False

    def query(self, query: str, parse: Callable[[str], T]) -> T:
        """Ask something that is safe to repeat, twice if need be."""
        try:
            return self.query_once(query, parse)
        except LinkError:
            return self.query_once(query, parse)

    def query_once(self, query: str, parse: Callable[[str], T]) -> T:
        self.ask(query)
        return self.answer(query, parse, self._timeout)

    def ask(self, query: str, takes: float = 0.0) -> None:
        """The first half of a query, which keeps the instrument busy for up to `takes` seconds."""
        if self._markers_needed or not self.wire.connected():
            self._resynchronise()
        # Marked first, so that an interrupt at any point leaves the link known to be out of step.
        self._markers_needed = min(self._markers_in_flight + 1, MAX_MARKERS)
        self._replies_owed, self._busy_seconds = 1, takes
        self.transmit(query)

    def answer(self, query: str, parse: Callable[[str], T], timeout: float | None = None) -> T:
        """The second half of a query."""
        self.mishaps += 1  # taken back on success
        try:
            reply = self._next_reply(query, (timeout or self._timeout) + self._busy_seconds)
        except SilenceError:
            self._busy_seconds = 0.0
            raise SilenceError(f"no reply to {query} from {self._place()}") from None
        self._replies_owed, self._busy_seconds = 0, 0.0
        value = self._parsed(query, reply, parse)
        self._markers_needed = self._markers_in_flight = 0
        self.mishaps -= 1
        return value

    def probe(self, query: str, parse: Callable[[str], T]) -> T | None:
        """Ask what the instrument may not know. Finding that out empties the error queue."""
        if query in self._answers:
            return self.query(query, parse) if self._answers[query] else None
        is_error_query = query == self.dialect.error_query
        for seconds in (PROBE_SECONDS[0], self._timeout) if is_error_query else PROBE_SECONDS:
            try:
                self.ask(query)
                value = self.answer(query, parse, min(seconds, self._timeout))
            except LinkError:
                self._busy_seconds = self._timeout  # the patience it was denied above
                if self._resynchronise():  # known, only slow
                    self._answers[query] = True
                    return self.query(query, parse)
                if not is_error_query and self.errors():
                    break
            else:
                self._answers[query] = True
                return value
        self._answers[query] = False
        return None

    def answers(self, query: str) -> bool:
        """Whether a probe has found that the instrument knows this query."""
        return self._answers.get(query, False)

    def errors(self) -> list[replies.QueuedError]:
        """Empty the error queue, leaving out the -4xx entries that an unread reply causes."""
        found: list[replies.QueuedError] = []
        for _ in range(MAX_QUEUED_ERRORS):
            error = self.probe(self.dialect.error_query, replies.queued_error)
            if error is None or error.code == 0:
                return [entry for entry in found if not -500 < entry.code <= -400]
            found.append(error)
        raise LinkError(f"the error queue never empties ({found[-1]}). Restart the instrument.")

    def identity(self) -> Identity:
        """What the instrument says it is, now, and twice running: noise can pass for text."""
        for _ in range(IDENTITY_TRIES):
            before = self.last_identity
            try:
                identity = self._identity_once()
            except LinkError:
                identity = self._identity_once()
            if self.last_identity == before:
                break
        return identity

    def expect_junk(self, lines: int = 1) -> None:
        """Have whatever follows the last reply discarded before the next query."""
        self._markers_needed = max(self._markers_needed, 1)
        self._replies_owed += lines

    def close(self) -> None:
        if self.dialect.local and self._in_remote and self.wire.connected():
            with contextlib.suppress(LinkError):
                self.wire.send(self.dialect.local)
        self.wire.close()

    def _identity_once(self) -> Identity:
        self.expect_junk(0)
        self._resynchronise()
        return self._parsed("*IDN?", self.last_identity, replies.identity)

    def _parsed(self, query: str, reply: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(reply)
        except replies.OverRangeError:
            raise LinkError(
                f"the reply to {query} is over range or holds no reading. "
                "Check that the module file describes the module that is connected."
            ) from None
        except ValueError:
            raise LinkError(
                f"garbled reply {reply[:60]!a} to {query} from {self._place()}"
            ) from None

    def _next_reply(self, query: str, timeout: float) -> str:
        for _ in range(MAX_STRAY_LINES):
            line = replies.without_header(self.wire.receive(timeout), query)
            if line and not replies.is_identity(line):  # a late marker answers nothing
                return line
        raise LinkError(f"endless empty replies from {self._place()}")

    def _resynchronise(self) -> int:
        """Discard replies up to a marker sent after the last query. Returns how many."""
        discarded = 0
        self.expect_junk(0)
        try:
            while self._markers_needed:
                self._markers_in_flight += 1
                self.send("*IDN?")
                discarded += self._skip_to_marker()
                self._markers_in_flight -= 1
                self._markers_needed -= 1
        except LinkError:
            self.mishaps += 1
            self.wire.close()
            raise
        finally:
            self._busy_seconds = 0.0
        self.strays += discarded > self._replies_owed
        self._replies_owed = 0
        return discarded

    def _skip_to_marker(self) -> int:
        discarded = 0
        for _ in range(MAX_STRAY_LINES):
            line = self.wire.receive(self._timeout + self._busy_seconds)
            if replies.is_identity(line := replies.without_header(line, "*IDN?")):
                self.last_identity = line
                return discarded
            discarded += bool(line)
        raise LinkError(f"endless unexpected replies from {self._place()}")

    def _place(self) -> str:
        return f"{self.wire.name}. {self.wire.cure}"
