"""A Prologix adapter: lines that begin with ++ are its own, and the others go out on GPIB."""

import re

from tracer.sims.transports.wire import Link, Port, Reply

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)
_DATA = re.compile(rb"\x1b(.)|\+", re.DOTALL)  # ESC protects a character; a bare + is dropped


class PrologixLink(Link):
    """The instrument keeps its reply until it is asked to talk, or is sent something else."""

    VERSION = b"Prologix GPIB-USB Controller version 6.107\r\n"

    def __init__(self, port: Port, replies: list[Reply]) -> None:
        super().__init__(port, replies)
        assert port.scpi is not None
        self._instrument = port.scpi
        self._settings = {"addr": 5, "auto": 1, "mode": 1, "read_tmo_ms": 500}  # as last left
        self.eeprom_writes = 0
        self._saves = True  # every setting, until it is told not to
        self._unfinished = b""
        self._output: Reply | None = None

    def write(self, data: bytes) -> None:
        with self.port.world.lock:
            self._require_alive()
            self._unfinished += data
            while line := _LINE.match(self._unfinished):
                self._unfinished = self._unfinished[line.end() :]
                if line[1].startswith(b"++"):
                    self._obey(*line[1][2:].decode("ascii", "replace").partition(" ")[::2])
                elif line[1] and self._addressed():
                    self._pass_on(_DATA.sub(rb"\1", line[1]))

    def _addressed(self) -> bool:
        address = self._instrument.settings.prologix_address
        return self._settings["mode"] == 1 and self._settings["addr"] == address

    def _pass_on(self, message: bytes) -> None:
        if self._output:
            self._output = None
            self._instrument.queue_error(-410)
        super().write(message + b"\n")
        if self._settings["auto"]:
            self._listen()

    def _obey(self, command: str, value: str) -> None:
        if command == "read" and self._addressed():
            self._listen()
        elif command == "clr" and self._addressed():
            self._output = None
            self._instrument.device_clear()
        elif command == "ver":
            self._forward(Reply(self._clock.monotonic(), self.VERSION))
        elif command == "savecfg":
            self._save(value)
        elif command in self._settings and value.isdecimal():
            self._settings[command] = min(int(value), 3000)
            self.eeprom_writes += self._saves

    def _save(self, value: str) -> None:
        self._saves = value != "0"

    def _listen(self) -> None:
        patience = self._clock.monotonic() + self._settings["read_tmo_ms"] / 1000
        if self._output is None:
            self._instrument.queue_error(-420)
        elif self._output.due <= patience:
            self._forward(self._output)
            self._output = None

    def _send(self, reply: Reply) -> None:
        self._output = reply

    def _forward(self, reply: Reply) -> None:
        super()._send(reply)


class Ar488Link(PrologixLink):
    """The Arduino clone. It restarts as its port opens, and its serial line takes time."""

    VERSION = b"AR488 GPIB controller, ver. 0.51.18, 27/02/2023\r\n"
    BOOT_SECONDS = 1.6
    BUFFER = 128  # bytes, after which what it has goes out as a message
    PACKET = 16  # bytes that arrive together

    def __init__(self, port: Port, replies: list[Reply]) -> None:
        super().__init__(port, replies)
        self._saves = False
        self._byte_seconds = 10 / (self._instrument.settings.ar488_baud_rate or 115200)
        self._booted = self._opened + self.BOOT_SECONDS
        super()._forward(Reply(self._booted, b""))  # which a virtual clock moves on to

    def write(self, data: bytes) -> None:
        super().write(data if self._clock.monotonic() >= self._booted else b"")

    def _save(self, value: str) -> None:
        self.eeprom_writes += 1

    def _pass_on(self, message: bytes) -> None:
        for start in range(0, len(message), self.BUFFER):
            super()._pass_on(message[start : start + self.BUFFER])

    def _forward(self, reply: Reply) -> None:
        due = max(reply.due, self._clock.monotonic())
        for start in range(0, len(reply.data), self.PACKET):
            packet = reply.data[start : start + self.PACKET]
            due += len(packet) * self._byte_seconds
            super()._forward(Reply(due, packet, reply.late))
