"""A Modbus relay board, one coil to a relay.

Boards disagree on how a read of several bytes is ordered, so coils are read eight at a time. A
board that answers only for all its coils has to show its order, by a relay that we close.
"""

import contextlib
import struct
from collections.abc import Sequence
from itertools import groupby
from typing import Literal

from tracer.drivers.bus.device import BusOptions
from tracer.drivers.bus.modbus import READ_COILS, WRITE_COIL, ModbusDevice
from tracer.drivers.bus.port import NoAnswerError
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import DriverError, RefusedError
from tracer.drivers.roles import Identity
from tracer.drivers.switches.base import Relays, SwitchOptions

BOARD_SIZES = (64, 32, 16, 8)  # largest first: a board refuses a read past its last coil

_ON, _OFF = 0xFF00, 0x0000

ByteOrder = Literal["little", "big"]


class RelayOptions(BusOptions, SwitchOptions):
    """Channels are coil numbers as on the wire, from 0. The standard's `byte_order` is "little"."""

    byte_order: ByteOrder | None = None


class _UnknownOrderError(RefusedError):
    """The board answered, but which relays it means depends on its byte order."""


class ModbusRelay(ModbusDevice, Relays):
    def __init__(self, options: RelayOptions, context: Context) -> None:
        ModbusDevice.__init__(self, options, context)
        Relays.__init__(self, options, context.clock)
        self._orders: list[ByteOrder] = (  # those that it may have
            [options.byte_order] if options.byte_order else ["little", "big"]
        )
        self._size: int | None = None  # of a board that has to be read whole
        self._pads = True  # a read to eight coils, the only one that some makers describe
        self._has_answered = False
        self._switched_on: set[int] = set()

    def identify(self) -> Identity:
        """Boards name themselves in no common way, so an answer has to do."""
        with contextlib.suppress(_UnknownOrderError):  # opening every relay may settle that
            self._closed_channels()
        return Identity("", "Modbus relay board")

    def _move(self, channels: Sequence[int], close: bool) -> None:
        """Every coil is written, whatever the board says of it."""
        if not self._has_answered:  # a read shows whether the adapter echoes; a write cannot
            with contextlib.suppress(DriverError):
                self._closed_channels()
        self._switched_on, state = set(), _ON if close else _OFF
        refusals = []
        for channel in channels:
            try:
                self._transact(WRITE_COIL, channel, state, struct.pack(">HH", channel, state), 0)
            except RefusedError as refusal:  # one wrong number must not leave the rest closed
                refusals.append(refusal)
        if refusals:
            raise refusals[0]
        self._switched_on = set(channels if close else ())

    def _closed_channels(self) -> set[int]:
        closed = self._read_bytewise() if self._size is None else None
        self._has_answered = True
        return self._read_whole() if closed is None else closed

    def _read_bytewise(self) -> set[int] | None:
        """None if the board turns out to need reading whole."""
        try:
            closed = self._read_bytes(self._pads)
        except (RefusedError, NoAnswerError):
            if self._has_answered:
                raise
            if self._find_size():
                return None
            closed, self._pads = self._read_bytes(padded=False), False  # it has fewer coils
        return None if self._switched_on - closed and self._find_size() else closed

    def _read_bytes(self, padded: bool) -> set[int]:
        closed = set()
        for byte, group in groupby(self._channels, lambda channel: channel // 8):
            coils = list(group)
            first, count = (8 * byte, 8) if padded else (coils[0], coils[-1] - coils[0] + 1)
            [bits] = self._coils(first, count)
            closed |= {coil for coil in coils if bits >> (coil - first) & 1}
        return closed

    def _find_size(self) -> bool:
        for size in (size for size in BOARD_SIZES if size > self._channels[-1]):
            with contextlib.suppress(RefusedError, NoAnswerError):
                self._coils(0, size)
                self._size = size
                return True
        return False

    def _read_whole(self) -> set[int]:
        """The reply must mean the same in every order that has not been ruled out."""
        assert self._size is not None
        data = self._coils(0, self._size)
        seen = {
            order: {coil for coil in self._channels if int.from_bytes(data, order) >> coil & 1}
            for order in self._orders
        }
        if self._switched_on:
            self._orders = [o for o in seen if seen[o] >= self._switched_on] or self._orders
        closed = [seen[order] for order in self._orders]
        if closed[0] != closed[-1]:
            raise _UnknownOrderError(
                f"the closed channels are {sorted(closed[0])} or {sorted(closed[-1])}, as the "
                "board has yet to show its byte order. Check for a stuck relay. If other relays "
                'are in use, set byte_order: "big" for a Waveshare 32CH, else "little".'
            )
        return closed[0]

    def _coils(self, first: int, count: int) -> bytes:
        size = (count + 7) // 8
        return self._transact(READ_COILS, first, count, bytes([size]), size)


DRIVER = Driver(
    "modbus-relay", "switch", "Modbus relay board", "protocol only", RelayOptions, ModbusRelay
)
