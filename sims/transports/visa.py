"""Instruments in this process, as a PyVISA backend built on pyvisa-sim."""

import functools
import math
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar, cast

import pyvisa
from pyvisa import rname
from pyvisa.constants import (
    VI_TMO_INFINITE,
    EventMechanism,
    EventType,
    LineState,
    RENLineOperation,
    ResourceAttribute,
    StatusCode,
)
from pyvisa_sim.highlevel import SimVisaLibrary
from pyvisa_sim.sessions.session import Session

from tracer.sims.addresses import parse_address
from tracer.sims.transports.visa_attributes import attributes
from tracer.sims.transports.visa_events import POLL_SECONDS, ServiceRequests, status_byte
from tracer.sims.transports.wire import Link, Port

F = TypeVar("F", bound=Callable[..., Any])

_TO_REMOTE = RENLineOperation.asrt_address, RENLineOperation.asrt_address_llo
_RELEASING = RENLineOperation.deassert, RENLineOperation.deassert_gtl
_TO_LOCAL = *_RELEASING, RENLineOperation.address_gtl


def _operation(method: F) -> F:
    """Keep an operation's status, which is last in its result, for `last_status`."""

    @functools.wraps(method)
    def recorded(library: "BenchLibrary", session: int, *arguments: Any, **named: Any) -> Any:
        try:
            result = method(library, session, *arguments, **named)
        except pyvisa.VisaIOError as error:
            library.record(session, StatusCode(error.error_code))
            raise
        library.record(session, result[-1] if isinstance(result, tuple) else result)
        return result

    return cast(F, recorded)


class BenchLibrary(SimVisaLibrary):  # type: ignore[misc]
    """pyvisa-sim keeps the sessions and their attributes; reads wait on the bench's clock."""

    def _init(self) -> None:
        self.sessions: dict[int, Any] = {}
        self.devices: dict[str, Port] = {}  # by `Address.key`
        self.listed: list[str] = []
        self._links: dict[int, Link] = {}
        self._requests: dict[int, ServiceRequests] = {}

    def record(self, session: int, status: StatusCode) -> None:
        self._last_status = self._last_status_in_session[session] = status

    def add(self, port: Port) -> str:
        """Give the port a resource name that no other bench has, and no real instrument.

        It answers at its scenario's `resource` too. That stays out of bench files, since with
        another backend it would lead to a real instrument.
        """
        named = self.add_named(port)
        number = 1000 + secrets.randbelow(10**9)
        name = {
            "lan": f"TCPIP0::sim-{number}.invalid::5025::SOCKET",
            "serial": f"ASRL{number}::INSTR",
            "gpib": f"GPIB{number}::24::INSTR",
        }[port.interface]
        self.devices[parse_address(name).key] = port
        if not named:
            self.listed.append(name)
        return name

    def add_named(self, port: Port) -> bool:
        """Serve the port at the addresses that the scenario names for it, if there are any."""
        names = [each.settings.resource for each in port.instruments]
        for address in map(parse_address, filter(None, names)):
            if port.scpi:
                port.interface = port.scpi.interface = address.interface
            if (
                self.devices.setdefault(address.key, port) is port
                and address.name not in self.listed
            ):
                self.listed.append(address.name)
        return any(names)

    def list_resources(self, session: int, query: str = "?*::INSTR") -> tuple[str, ...]:
        return rname.filter(self.listed, query)

    def open_default_resource_manager(self) -> tuple[int, StatusCode]:
        session, status = super().open_default_resource_manager()
        self.record(session, status)
        return session, status

    @_operation
    def open(self, session: int, resource_name: str, *options: Any) -> tuple[int, StatusCode]:
        try:
            link = self.devices[parse_address(resource_name).key].connect()
        except (KeyError, ValueError, ConnectionError) as cause:
            error = pyvisa.VisaIOError(StatusCode.error_resource_not_found)
            error.add_note(
                f"{resource_name}: {cause}."
                if isinstance(cause, ConnectionError)
                else f"The simulated bench has nothing at {resource_name}, only at "
                f"{', '.join(self.listed)}. Give an instrument that resource in the scenario."
            )
            raise error from None
        parsed: Any = rname.parse_resource_name(resource_name)
        kind = Session.get_session_class(parsed.interface_type_const, parsed.resource_class)
        # pyvisa-sim takes a board for a number, which that of ASRL/dev/ttyUSB0 is not.
        numbered = parsed if parsed.board.isdecimal() else replace(parsed, board="0")
        opened = kind(session, resource_name, numbered)
        opened.attrs |= attributes(parsed, link.port)
        handle = self._register(opened)
        self._links[handle], self._requests[handle] = link, ServiceRequests(link)
        self.record(handle, StatusCode.success)
        return handle, StatusCode.success

    def close(self, session: int) -> Any:
        if link := self._links.pop(session, None):
            link.close()
        self._requests.pop(session, None)
        self._last_status_in_session.pop(session, None)
        return super().close(session)

    @_operation
    def write(self, session: int, data: bytes) -> tuple[int, StatusCode]:
        with self._link(session) as link:
            if math.isfinite(timeout := self._timeout(session)):
                link.late_seconds = 1.5 * timeout
            signals_end = link.port.interface == "gpib" and not data.endswith(b"\n")
            link.write(data + b"\n" if signals_end else data)
            self._requests[session].look()
        return len(data), StatusCode.success

    @_operation
    def read(self, session: int, count: int) -> tuple[bytes, StatusCode]:
        with self._link(session) as link:
            end = self._terminator(session, link)
            deadline = link.port.world.clock.monotonic() + self._timeout(session)
            while True:
                received = link.collect()
                length = received.find(end, 0, count) + 1 if end else 0
                if length or len(received) >= count:
                    data = bytes(received[: length or count])
                    del received[: len(data)]
                    self._requests[session].look()
                    return data, StatusCode.success if length else StatusCode.success_max_count_read
                if not link.wait(deadline):
                    received.clear()  # part of a reply is lost with the error
                    raise pyvisa.VisaIOError(StatusCode.error_timeout)

    @_operation
    def clear(self, session: int) -> StatusCode:
        with self._link(session) as link:
            link.device_clear()
        return StatusCode.success

    @_operation
    def flush(self, session: int, mask: int) -> StatusCode:
        with self._link(session) as link:
            link.discard()
        return StatusCode.success

    @_operation
    def read_stb(self, session: int) -> tuple[int, StatusCode]:
        with self._link(session) as link:
            if link.port.scpi is None:
                raise pyvisa.VisaIOError(StatusCode.error_nonsupported_operation)
            link.port.world.clock.sleep(POLL_SECONDS)  # so that a loop of polls moves time on
            return status_byte(link), StatusCode.success

    @_operation
    def gpib_control_ren(self, session: int, mode: RENLineOperation) -> StatusCode:
        with self._bus(session) as link:
            if link.port.scpi and mode in (*_TO_REMOTE, *_TO_LOCAL):
                link.port.scpi.remote = mode in _TO_REMOTE
        line = LineState.unasserted if mode in _RELEASING else LineState.asserted
        self.sessions[session].attrs[ResourceAttribute.gpib_ren_state] = line
        return StatusCode.success

    @_operation
    def enable_event(
        self, session: int, event_type: EventType, mechanism: int, context: None = None
    ) -> StatusCode:
        with self._bus(session):
            if event_type != EventType.service_request:
                raise pyvisa.VisaIOError(StatusCode.error_invalid_event)
            self._requests[session].enable(mechanism)
        return StatusCode.success

    def disable_event(self, session: int, event_type: EventType, mechanism: int) -> StatusCode:
        if session in self._requests:
            self._requests[session].mechanisms &= ~mechanism
        return StatusCode.success

    def discard_events(self, session: int, event_type: EventType, mechanism: int) -> StatusCode:
        if session in self._requests and mechanism & EventMechanism.queue:
            self._requests[session].queued = 0
        return StatusCode.success

    @_operation
    def wait_on_event(
        self, session: int, in_event_type: EventType, timeout: int | None
    ) -> tuple[EventType, None, StatusCode]:
        with self._bus(session):
            if not self._requests[session].mechanisms & EventMechanism.queue:
                raise pyvisa.VisaIOError(StatusCode.error_not_enabled)
            if not self._requests[session].take(_seconds(timeout)):
                raise pyvisa.VisaIOError(StatusCode.error_timeout)
        return EventType.service_request, None, StatusCode.success

    @_operation
    def install_handler(
        self, session: int, event_type: EventType, handler: Any, user_handle: Any
    ) -> tuple[Any, Any, Any, StatusCode]:
        with self._bus(session):
            call = functools.partial(handler, session, event_type, None, user_handle)
            self._requests[session].handlers.append(call)
        return handler, user_handle, call, StatusCode.success

    def uninstall_handler(
        self, session: int, event_type: EventType, handler: Any, user_handle: Any = None
    ) -> StatusCode:
        """`handler` is the third value that `install_handler` gave."""
        if session in self._requests:
            self._requests[session].handlers.remove(handler)
        return StatusCode.success

    @_operation
    def get_attribute(self, session: int, attribute: Any) -> Any:
        if attribute != ResourceAttribute.asrl_avalaible_number:
            return super().get_attribute(session, attribute)
        with self._link(session) as link:
            return len(link.collect()), StatusCode.success

    @_operation
    def set_attribute(self, session: int, attribute: Any, attribute_state: Any) -> Any:
        return super().set_attribute(session, attribute, attribute_state)

    def assert_trigger(self, session: int, protocol: Any) -> StatusCode:
        return self.write(session, b"*TRG\n")[1]

    @_operation
    def lock(self, session: int, *options: Any) -> tuple[str, StatusCode]:
        """Granted at once: no other program can reach these instruments."""
        return "", StatusCode.success

    @_operation
    def unlock(self, session: int) -> StatusCode:
        return StatusCode.success

    @contextmanager
    def _link(self, session: int) -> Iterator[Link]:
        if session not in self._links:
            raise pyvisa.VisaIOError(StatusCode.error_invalid_object)
        try:
            yield self._links[session]
        except ConnectionError:
            raise pyvisa.VisaIOError(StatusCode.error_connection_lost) from None

    @contextmanager
    def _bus(self, session: int) -> Iterator[Link]:
        """A link with remote-enable and service-request lines: no socket or serial port."""
        with self._link(session) as link:
            if link.port.interface != "gpib":
                raise pyvisa.VisaIOError(StatusCode.error_nonsupported_operation)
            yield link

    def _timeout(self, session: int) -> float:
        return _seconds(self.sessions[session].attrs.get(ResourceAttribute.timeout_value, 2000))

    def _terminator(self, session: int, link: Link) -> bytes:
        """What ends a read. On a socket nothing does, unless the client has said so."""
        attributes = self.sessions[session].attrs
        if attributes.get(ResourceAttribute.termchar_enabled) or link.port.interface == "serial":
            return bytes([attributes.get(ResourceAttribute.termchar, 10)])
        return b"\n" if link.port.interface == "gpib" else b""


def _seconds(milliseconds: float | None) -> float:
    return math.inf if milliseconds in (None, VI_TMO_INFINITE) else (milliseconds or 0) / 1000
