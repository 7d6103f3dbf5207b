"""A GPIB instrument behind a Prologix adapter, which is itself on a serial port or a socket."""

import contextlib
import math
import re

from tracer.drivers.context import Context
from tracer.drivers.errors import LinkError
from tracer.drivers.scpi.wire import MAX_LINE_BYTES, SilenceError, VisaOptions, Wire

READ_SECONDS = 0.5  # for which the adapter listens; it cannot be told to wait beyond 3 s
MARGIN_SECONDS = 0.25  # for what it heard last to arrive
PART_BYTES = 64  # of a reply, each with a timeout of its own: the whole can take many seconds
VERSION_TRIES = 4  # 3 s in all: a clone built on an Arduino restarts as its port opens
MOST_STALE_LINES = 20  # left unread by an earlier program
AR488_BUFFER = 128  # bytes of one line; it cuts a longer one in two

_VERSION = re.compile(r"Prologix|AR488|GPIB.*\bver", re.IGNORECASE)
_SETUP = (
    "++mode 1",
    "++auto 0",  # or the instrument is asked to talk after a setting, and queues an error
    "++eoi 1",
    "++eos 2",  # LF
    "++eot_enable 0",
    f"++read_tmo_ms {READ_SECONDS * 1000:.0f}",
)


class PrologixWire(Wire):
    """The adapter keeps its last user's settings, so all are made on each connection."""

    def __init__(self, options: VisaOptions, context: Context) -> None:
        super().__init__(options.model_copy(update={"termination": "LF"}), context, "LF")
        self.serial = False  # the instrument is on GPIB, whatever the adapter is on
        self.cure = (
            "Check the power, the adapter's cable, and that the instrument is set to GPIB at "
            f"address {options.prologix_address}. An AR488 adapter needs baud_rate = 115200."
        )

    def connect(self) -> None:
        super().connect()
        if "AR488" in self._version():  # to which ++savecfg means "save now"
            self.longest_message = AR488_BUFFER - 1
        else:
            super().send("++savecfg 0")  # or every setting wears its EEPROM
        for command in (*_SETUP, f"++addr {self._options.prologix_address}"):
            super().send(command)

    def send(self, message: str) -> None:
        super().send(re.sub(r"[+\x1b]", "\x1b\\g<0>", message))  # the adapter drops a bare +

    def receive(self, timeout: float) -> str:
        for _ in range(math.ceil(timeout / (READ_SECONDS + MARGIN_SECONDS)) - 1):
            with contextlib.suppress(SilenceError):
                return self._listen()
        return self._listen()

    def device_clear(self) -> None:
        if self.connected():
            with contextlib.suppress(LinkError):
                super().send("++clr")

    def _version(self) -> str:
        """What the adapter says it is, once it is ready. One that never says is still tried."""
        for _ in range(VERSION_TRIES):
            super().send("++ver")
            with contextlib.suppress(SilenceError):
                for _ in range(MOST_STALE_LINES):
                    if _VERSION.search(line := super().receive(READ_SECONDS + MARGIN_SECONDS)):
                        return line
        return ""

    def _listen(self) -> str:
        super().send("++read eoi")
        line = super().receive(READ_SECONDS + MARGIN_SECONDS)
        return "" if _VERSION.search(line) else line  # a late one would pass for an identity

    def _line(self) -> bytes:
        """Only silence before the first byte may be waited out: a tail would pass for a reply."""
        from pyvisa import VisaIOError

        line = self._read(1)
        self._set_timeout(max(self._options.timeout, READ_SECONDS + MARGIN_SECONDS))
        try:
            while not line.endswith(b"\n") and len(line) < MAX_LINE_BYTES:
                line += self._read(PART_BYTES)
        except VisaIOError as error:
            raise ConnectionError("a reply broke off") from error
        return line
