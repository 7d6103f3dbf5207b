"""A device on a serial port: its bench-file keys, and its hold on the port."""

import re
from typing import Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from tracer.drivers.bus.port import Line
from tracer.drivers.context import Context
from tracer.drivers.driver import Options
from tracer.drivers.endpoints import port_endpoint

MODBUS_TCP_PORT = 502
TCP_LINE = Line(9600, "N", 1)  # a socket has no settings, so that any devices can share one


class SerialOptions(Options):
    """A device with a port to itself. Subclasses give the factory settings as defaults."""

    port: str = Field(min_length=1, max_length=500)
    baud_rate: int = Field(9600, ge=50, le=4_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] | None = None
    timeout: float = Field(0.5, ge=0.001, le=600)

    @field_validator("port")
    @classmethod
    def _is_a_port(cls, port: str) -> str:
        try:
            port_endpoint(port)
            url = urlsplit(port)
            is_remote = url.scheme in ("socket", "rfc2217")
            if url.scheme == "tcp" or (is_remote and not (url.hostname and url.port)):
                raise ValueError(port)
        except ValueError:
            raise ValueError(
                f"{port!r} is not a port. Write it like /dev/ttyUSB0, COM3 or socket://host:4001; "
                "for Modbus TCP, tcp://host."
            ) from None
        return port

    @field_validator("parity", mode="before")
    @classmethod
    def _by_initial(cls, parity: object) -> object:
        words = ("n", "e", "o", "none", "even", "odd")
        return parity[0].upper() if isinstance(parity, str) and parity.lower() in words else parity

    def endpoint(self) -> str:
        return port_endpoint(self.port)

    def line(self) -> Line:
        return Line(self.baud_rate, self.parity, self.stop_bits or 1)

    def clash(self, other: Options) -> str | None:
        return "one of them needs a port to itself. Give it its own adapter."


class BusOptions(SerialOptions):
    """A device with an address on a shared RS-485 bus, or behind a Modbus TCP connection."""

    protocol: ClassVar[str] = "modbus"

    address: int = Field(1, ge=0, le=255)
    echo: bool | None = None
    framing: Literal["rtu", "tcp"] = "rtu"

    @model_validator(mode="before")
    @classmethod
    def _with_tcp_spelled_out(cls, keys: Any) -> Any:
        """`tcp://host` is short for `socket://host:502` with `framing = "tcp"`."""
        port = keys.get("port") if isinstance(keys, dict) else None
        if isinstance(port, str) and port.startswith("tcp://"):
            place = port.removeprefix("tcp://").rstrip("/")
            place += "" if re.search(r":\d+$", place) else f":{MODBUS_TCP_PORT}"
            return {"framing": "tcp", **keys, "port": f"socket://{place}"}
        return keys

    @model_validator(mode="after")
    def _suits_the_framing(self) -> Self:
        if self.framing == "rtu":
            # The standard reserves 248 to 255 too, but relay boards leave the factory at 255.
            if self.protocol == "modbus" and self.address == 0:
                raise ValueError(
                    "address 0 is a broadcast, which nothing answers. Give the device's own: "
                    "most take one from 1 to 247, and some up to 255."
                )
        elif self.protocol != "modbus":
            raise ValueError(
                "it does not speak Modbus. Reach a serial server as socket://host:4001."
            )
        elif "://" not in self.port:
            raise ValueError("Modbus TCP needs a network address. Write the port as tcp://host.")
        return self

    def line(self) -> Line:
        return TCP_LINE if self.framing == "tcp" else super().line()

    def part(self) -> object:
        """Which input of the device this entry reads, where a device has several."""
        return None

    def can_share_address(self, other: "BusOptions") -> bool:
        """Whether the two entries are different inputs of one device."""
        return type(self) is type(other) and self.part() != other.part()

    def clash(self, other: Options) -> str | None:
        if not isinstance(other, BusOptions):
            return super().clash(other)
        if self.framing != other.framing:
            return "only one of them uses Modbus TCP. Write both ports alike."
        if self.line() != other.line():
            return (
                f"it runs at {other.line()}, not {self.line()}. Set both devices, and their "
                "baud_rate, parity and stop_bits here, alike; or use two ports."
            )
        same_address = (self.protocol, self.address) == (other.protocol, other.address)
        if same_address and not self.can_share_address(other):
            return (
                f"both have address {self.address}. Give each device its own address, "
                "and each input of one device a single entry."
            )
        return None


class SerialDevice:
    """Keeps the port open until the last device on it is closed."""

    def __init__(self, options: SerialOptions, context: Context) -> None:
        self._clock = context.clock
        self._port = context.port(options.port, options.line())
        self._closed = False

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._port.release()
