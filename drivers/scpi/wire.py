"""Lines of text to and from a VISA resource, reconnecting on demand."""

import contextlib
import select
import socket
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from tracer.drivers.context import Context
from tracer.drivers.driver import Options
from tracer.drivers.endpoints import resource_endpoint
from tracer.drivers.errors import LinkError

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

MAX_LINE_BYTES = 65_536

_ENDINGS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n"}
_FLOW_CONTROL = {"none": 0, "xon-xoff": 1, "rts-cts": 2}
_CURES = {
    "TCPIP": "Check the power, the cable and the address, and that no other program is connected.",
    "ASRL": "Check the power, the cable, and that baud_rate and termination match the panel.",
    "USB": "Check the power, the cable and the device's permissions; USB needs libusb.",
    "GPIB": 'Check the power and the address; GPIB needs linux-gpib or backend = "@ivi".',
}


class SilenceError(LinkError):
    """The connection stands, but no reply came in time."""


class VisaOptions(Options):
    """`baud_rate` and `flow_control` apply to serial (ASRL) resources.

    With `prologix_address`, the resource is a Prologix adapter with the instrument on its bus.
    """

    backend: str = "@py"
    resource: str = Field(min_length=1, max_length=500)
    timeout: float = Field(3.0, ge=0.001, le=600)
    termination: Literal["LF", "CR", "CRLF"] | None = None
    baud_rate: int = Field(9600, ge=50, le=4_000_000)
    flow_control: Literal["none", "xon-xoff", "rts-cts"] = "none"
    prologix_address: int | None = Field(None, ge=0, le=30)

    @field_validator("resource")
    @classmethod
    def _is_a_resource(cls, resource: str, info: ValidationInfo) -> str:
        if resource.upper().startswith("PRLGX"):
            raise ValueError(
                "name the adapter itself, as ASRL/dev/ttyUSB0::INSTR or "
                "TCPIP0::192.168.1.50::1234::SOCKET, and give the GPIB address as prologix_address."
            )
        try:
            resource_endpoint(resource)
        except (ValueError, IndexError):
            if info.data.get("backend") == "@py":  # a vendor's library also knows aliases
                raise ValueError(
                    f"{resource!r} is not a VISA resource. Write it like "
                    "TCPIP0::192.168.1.50::5025::SOCKET, USB0::0x2EC7::0x8800::SERIAL::INSTR, "
                    "ASRL/dev/ttyUSB0::INSTR or GPIB0::24::INSTR."
                ) from None
        return resource

    @field_validator("prologix_address")
    @classmethod
    def _has_an_adapter(cls, address: int | None, info: ValidationInfo) -> int | None:
        resource = info.data.get("resource", "ASRL").upper()
        if address is None or resource.startswith("ASRL") or resource.endswith("SOCKET"):
            return address
        raise ValueError(
            "needs the adapter as the resource. Write that like ASRL/dev/ttyUSB0::INSTR or "
            "TCPIP0::192.168.1.50::1234::SOCKET."
        )

    def clash(self, other: Options) -> str | None:
        if self.prologix_address != getattr(other, "prologix_address", None):
            return "a Prologix adapter serves one instrument. Give each its own adapter."
        return super().clash(other)

    def endpoint(self) -> str:
        try:
            return resource_endpoint(self.resource)
        except (ValueError, IndexError):
            return self.resource.upper()


class Wire:
    """Any failure other than silence closes the connection, and `connect` makes a new one."""

    longest_message = MAX_LINE_BYTES

    def __init__(self, options: VisaOptions, context: Context, serial_ending: str) -> None:
        name = options.resource.upper()
        self.name = options.resource
        self.serial = name.startswith("ASRL")
        self.cure = next((c for k, c in _CURES.items() if name.startswith(k)), "Check the cable.")
        self._options = options
        self._context = context
        self._ending = _ENDINGS[options.termination or (serial_ending if self.serial else "LF")]
        self._resource: MessageBasedResource | None = None
        self._socket: socket.socket | None = None
        self._timeout = 0.0

    def connected(self) -> bool:
        """Whether the connection stands. PyVISA-py would report a hang-up as a timeout."""
        if self._socket is not None and _hung_up(self._socket):
            self._context.trace(self.name, "! closed by the instrument")
            self.close()
        return self._resource is not None

    def connect(self) -> None:
        self.close()  # first, since some instruments serve one client only
        with self._failures("cannot connect to"):
            manager = self._context.visa(self._options.backend)
            wait = max(round(self._options.timeout * 1000), 1000)
            resource: Any = manager.open_resource(self.name, open_timeout=wait)
            self._resource = resource
            resource.read_termination = self._ending[-1]
            self._timeout = 0.0
            self._set_timeout(self._options.timeout)
            if self.name.upper().startswith("ASRL"):
                resource.baud_rate = self._options.baud_rate
                resource.flow_control = _FLOW_CONTROL[self._options.flow_control]
            self._socket = _socket_of(resource)

    def send(self, message: str) -> None:
        self._context.trace(self.name, f"> {message}")
        with self._failures("lost the connection to"):
            self._open().write_raw((message + self._ending).encode("ascii"))

    def receive(self, timeout: float) -> str:
        """One line, stripped. A byte that is not ASCII becomes U+FFFD, which nothing parses."""
        with self._failures("lost the connection to"):
            self._set_timeout(timeout)
            data = self._line()
        self._context.trace(self.name, f"< {repr(data)[2:-1]}")
        return data.decode("ascii", errors="replace").strip(" \t\r\n\x11\x13")

    def device_clear(self) -> None:
        """Interrupt a busy instrument on GPIB, USB or VXI-11, where the backend can."""
        if self._resource and not self.serial and not self.name.upper().endswith("SOCKET"):
            self._context.trace(self.name, "! device clear")
            with contextlib.suppress(Exception):
                self._resource.clear()

    def close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    def _open(self) -> "MessageBasedResource":
        if self._resource is None:
            raise ConnectionError("not connected")
        return self._resource

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout:
            self._open().timeout = max(seconds * 1000, 1)
            self._timeout = seconds

    def _read(self, most: int) -> bytes:
        from pyvisa.constants import StatusCode

        resource = self._open()
        with resource.ignore_warning(StatusCode.success_max_count_read):
            data, status = resource.visalib.read(resource.session, most)
        if status < 0:
            raise ConnectionError("there is no such instrument")
        return bytes(data)

    def _line(self) -> bytes:
        """On a serial line, up to CR or LF: which one is a menu choice on some instruments."""
        if not self.serial:
            return self._read(MAX_LINE_BYTES)
        line = bytearray()
        for _ in range(MAX_LINE_BYTES):
            line += self._read(1)
            if line.endswith((b"\r", b"\n")):
                break
        return bytes(line)

    @contextlib.contextmanager
    def _failures(self, what: str) -> Iterator[None]:
        from pyvisa.constants import StatusCode

        try:
            yield
        except Exception as error:  # backends raise anything, down to a bare Exception
            if getattr(error, "error_code", None) == StatusCode.error_timeout and self.connected():
                self._context.trace(self.name, "! no reply")
                raise SilenceError(f"no reply from {self.name}. {self.cure}") from error
            self.close()
            cause = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
            self._context.trace(self.name, f"! {cause}")
            raise LinkError(f"{what} {self.name}: {cause}. {self.cure}") from error


def _socket_of(resource: Any) -> socket.socket | None:
    """PyVISA-py's socket, if there is one, connected and with Nagle's delay off.

    It reports a refused connection as a success and cannot set VI_ATTR_TCPIP_NODELAY, without
    which every query that follows a setting waits 40 ms.
    """
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    found = getattr(session, "interface", None)
    if not isinstance(found, socket.socket):
        return None
    try:
        found.getpeername()
    except OSError:
        raise ConnectionError("nothing accepts the connection") from None
    found.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return found


def _hung_up(connection: socket.socket) -> bool:
    try:
        readable = select.select([connection], [], [], 0)[0]
        return bool(readable) and not connection.recv(1, socket.MSG_PEEK)
    except (OSError, ValueError):
        return True
