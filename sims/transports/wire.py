"""The wire between a client and its instruments, and what faults do to the bytes on it."""

import math
from bisect import insort
from dataclasses import dataclass

from tracer.sims.faults import Faults, Strike
from tracer.sims.instruments.base import Instrument
from tracer.sims.instruments.iv_swinger import IvSwinger
from tracer.sims.instruments.scpi import ScpiInstrument
from tracer.sims.instruments.thermocouples import ArduinoThermocouple
from tracer.sims.world import World

LATE_SECONDS = 4.5  # unless the client's timeout is known
RECEIVE_BUFFER = 4096  # bytes of unasked lines that the client's system keeps


@dataclass(frozen=True)
class Reply:
    """Bytes that reach the client at `due`. `late` ones were held up by a fault."""

    due: float
    data: bytes
    late: bool = False


class Port:
    """One connector: a SCPI instrument's interface, or a serial line with its devices."""

    def __init__(self, instruments: list[Instrument], world: World, faults: Faults) -> None:
        self.instruments = instruments
        self.world = world
        self.faults = faults
        self.links: list[Link] = []
        first = instruments[0]
        self.printer = first if isinstance(first, ArduinoThermocouple | IvSwinger) else None
        self.scpi = first if isinstance(first, ScpiInstrument) and first.ON_VISA else None
        self.interface = first.settings.interface if self.scpi else "serial"
        self.echo = any(instrument.settings.echo for instrument in instruments)
        self.line = first.line
        self._replies: list[Reply] = []

    def unplugged(self) -> bool:
        return self.faults.was_unplugged(self.instruments, self.world.clock.monotonic())

    def use_lan(self) -> None:
        """Reach a SCPI instrument by socket, whatever interface the scenario gave it."""
        assert self.scpi is not None
        self.interface = self.scpi.interface = "lan"

    def forget_lost_links(self) -> None:
        self.links = [link for link in self.links if link.alive]

    def connect(self) -> "Link":
        """A new connection. Only on a socket are the last one's replies gone with it."""
        with self.world.lock:
            if self.unplugged():
                raise ConnectionRefusedError("the simulated cable is unplugged")
            self.forget_lost_links()
            if self.links and self.instruments[0].ONE_CLIENT:
                raise ConnectionRefusedError("the instrument serves one client at a time")
            link = self._kind_of_link()(self, [] if self.interface == "lan" else self._replies)
            if self.interface == "serial":
                link.discard()
            link.reset_printer()
            self.links.append(link)
            return link

    def _kind_of_link(self) -> type["Link"]:
        from tracer.sims.transports.prologix import Ar488Link, PrologixLink  # built on `Link`

        settings = self.instruments[0].settings
        if settings.prologix_address is None:
            return Link
        return Ar488Link if settings.ar488_baud_rate else PrologixLink


class Link:
    """One client's connection. Once it is lost, using it raises `ConnectionResetError`."""

    def __init__(self, port: Port, replies: list[Reply]) -> None:
        self.port = port
        self.replies = replies
        self.received = bytearray()
        self.late_seconds = LATE_SECONDS
        self._clock = port.world.clock
        self._opened = self._clock.monotonic()
        self._closed = False
        self._partial = dict.fromkeys(port.instruments, b"")
        self._next_print = math.inf

    @property
    def alive(self) -> bool:
        with self.port.world.lock:
            if self.port.faults.was_unplugged(self.port.instruments, self._opened):
                self._closed = True
        return not self._closed

    def close(self) -> None:
        self._closed = True

    def write(self, data: bytes) -> None:
        with self.port.world.lock:
            self._require_alive()
            if self.port.echo:
                self._send(Reply(self._clock.monotonic(), data))
            for instrument, partial in self._partial.items():
                requests, self._partial[instrument] = instrument.split(partial + data)
                for request in requests:
                    if not self._closed:
                        instrument.catch_up()
                        self._exchange(instrument, request)

    def collect(self) -> bytearray:
        """The bytes that have arrived by now. The caller removes those it takes."""
        with self.port.world.lock:
            now = self._clock.monotonic() + 1e-7
            while self._next_print <= now:
                self._print(now)
            self._require_alive()
            while self.replies and self.replies[0].due <= now:
                self.received += self.replies.pop(0).data
            return self.received

    def next_due(self) -> float:
        """When more bytes will arrive, if nothing else is sent."""
        return min(self.replies[0].due if self.replies else math.inf, self._next_print)

    def wait(self, deadline: float) -> bool:
        """Let time pass until more bytes arrive. False if the deadline came first."""
        due, now = self.next_due(), self._clock.monotonic()
        if math.isinf(min(due, deadline)):
            return False  # a real client would hang for ever
        self._clock.sleep(min(due, deadline) - now)
        return due <= deadline

    def discard(self) -> None:
        """Forget what has arrived, but not what is still on its way."""
        with self.port.world.lock:
            self._skip_prints(self._clock.monotonic())
            self.collect().clear()

    def device_clear(self) -> None:
        """On a bus the instrument stops and empties its queues; a socket or line just drains."""
        with self.port.world.lock:
            self.discard()
            if self.port.scpi and self.port.interface == "gpib":
                self.port.scpi.device_clear()
                self.replies.clear()
                self._partial = dict.fromkeys(self._partial, b"")

    def reset_printer(self) -> None:
        if printer := self.port.printer:
            booted = self._clock.monotonic() + printer.BOOT_SECONDS
            self.replies[:] = [Reply(booted, printer.banner())]
            self._next_print = booted + (printer.PERIOD if self._has_handshake() else 0.1)

    def print_now(self) -> None:
        """Have a device that prints unasked do so, where the clock will not get there by itself."""
        if printer := self.port.printer:
            self._next_print = math.inf
            if getattr(printer, "printing", True):
                printer.catch_up()
                self._exchange(printer, b"")

    def _has_handshake(self) -> bool:
        return isinstance(self.port.printer, IvSwinger)

    def _print(self, now: float) -> None:
        printer = self.port.printer
        assert printer is not None
        if not getattr(printer, "printing", True):
            self._next_print = math.inf
            return
        if len(self.received) + sum(len(reply.data) for reply in self.replies) > RECEIVE_BUFFER:
            self._skip_prints(now)
            return
        printer.time = max(printer.time, self._next_print)
        self._next_print += printer.PERIOD
        if self.alive:
            self._exchange(printer, b"")

    def _skip_prints(self, now: float) -> None:
        if self.port.printer and self._next_print <= now:
            period = self.port.printer.PERIOD
            self._next_print += period * (1 + (now - self._next_print) // period)

    def _exchange(self, instrument: Instrument, request: bytes) -> None:
        instrument.exchanges += 1
        strike = self.port.faults.strike(instrument, request)
        reply = self._suffer(strike, instrument, request) if strike else instrument.answer(request)
        instrument.transcript.append((self._clock.monotonic(), request, reply))
        due, late = instrument.time, bool(strike and strike.kind == "late")
        if self.port.scpi and self.replies:
            # An abort takes back the replies to unfinished work; none overtakes a late one.
            self.replies[:] = [r for r in self.replies if r.late or r.due <= due]
            if self.replies and self.replies[-1].due > due:
                due, late = self.replies[-1].due, True
        if reply:
            self._send(Reply(due, reply, late))

    def _suffer(self, strike: Strike, instrument: Instrument, request: bytes) -> bytes:
        if strike.kind in ("drop", "unplug"):
            self.close()
        if strike.kind in ("drop", "unplug", "timeout"):
            return b""
        if strike.kind == "garble":
            if instrument.expects_reply(request):
                return instrument.garbled(instrument.answer(request))
            return instrument.answer(instrument.garbled(request))
        if strike.kind == "trip" and hasattr(instrument, "trip"):
            instrument.trip()
        instrument.bad_value = strike.kind == "bad_value"
        reply = instrument.answer(request)
        instrument.bad_value = False
        if strike.kind == "late":
            instrument.time += self.late_seconds if strike.duration is None else strike.duration
        return reply

    def _send(self, reply: Reply) -> None:
        insort(self.replies, reply, key=lambda queued: queued.due)

    def _require_alive(self) -> None:
        if not self.alive:
            raise ConnectionResetError("the simulated link was lost")
