"""Service requests, the one VISA event that the simulated instruments raise."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from pyvisa.constants import EventMechanism

from tracer.sims.transports.wire import Link

REQUESTING = 0x40  # in the status byte
POLL_SECONDS = 0.005


def status_byte(link: Link) -> int:
    """What a serial poll would give now."""
    assert link.port.scpi is not None
    with link.port.world.lock:
        return link.port.scpi.serial_poll(message_available=bool(link.collect()))


class ServiceRequests:
    """Those of one session. Each rise of the request bit is one event."""

    def __init__(self, link: Link) -> None:
        self.mechanisms = 0
        self.queued = 0
        self.handlers: list[Callable[[], object]] = []
        self._link = link
        self._requesting = False
        self._unhandled = 0
        self._thread: threading.Thread | None = None

    def enable(self, mechanism: int) -> None:
        with self._link.port.world.lock:
            self.mechanisms |= mechanism
            self.look()
            if mechanism & EventMechanism.handler and self._thread is None:
                self._thread = threading.Thread(target=self._call_handlers, daemon=True)
                self._thread.start()

    def look(self) -> None:
        """Take note of the request bit. Called after each write, so that no fall is missed."""
        with self._link.port.world.lock:
            requesting = bool(self.mechanisms and status_byte(self._link) & REQUESTING)
            if requesting and not self._requesting:
                self.queued += bool(self.mechanisms & EventMechanism.queue)
                self._unhandled += bool(self.mechanisms & EventMechanism.handler)
            self._requesting = requesting

    def take(self, seconds: float) -> bool:
        """Wait on the bench's clock for a queued event. False if none came."""
        link, clock = self._link, self._link.port.world.clock
        deadline = clock.monotonic() + seconds
        while True:
            with link.port.world.lock:
                self.look()
                if self.queued:
                    self.queued -= 1
                    return True
                now = clock.monotonic()
                assert link.port.scpi is not None
                changes = link.port.scpi.time, link.port.scpi.done_at, link.next_due()
                until = min([deadline, *(change for change in changes if change > now)])
            if now >= deadline or until == float("inf"):  # a real client would hang for ever
                return False
            clock.sleep(until - now)

    def _call_handlers(self) -> None:
        """In a thread of its own, as a VISA library does, until the session ends."""
        with suppress(ConnectionError):
            while self._link.alive:
                with self._link.port.world.lock:
                    self.look()
                    events, self._unhandled = self._unhandled, 0
                for _ in range(events):
                    for call in self.handlers[::-1]:
                        call()
                time.sleep(POLL_SECONDS)
