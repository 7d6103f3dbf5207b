"""A DS18B20 behind Linux's w1_therm driver."""

import zlib
from typing import Any

from tracer.sims.instruments.base import Instrument

# Sixteenths of a °C and byte 6, as they are when the probe lost power while converting.
POWER_ON = {"genuine": (0x0550, 0x0C), "family-D": (0x0190, 0x10), "family-E": (0x0550, 0x10)}


class Ds18b20(Instrument):
    """Each request is one read of `w1_slave`: a conversion, then the scratchpad twice over."""

    IS_A_FILE = True
    CONVERSION_SECONDS = 0.75

    def bench_keys(self) -> dict[str, Any]:
        return {"id": f"28-{zlib.crc32(self.name.encode()):012x}"}

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        return [received], b""

    def answer(self, request: bytes) -> bytes:
        self.time += self.latency(self.CONVERSION_SECONDS)
        sixteenths = round(16 * min(max(self.back_sheet(self.settings), -55), 125))
        remainder = 0x10 - (sixteenths & 0x0F)
        if self.bad_value:
            sixteenths, remainder = POWER_ON[self.settings.model or "genuine"]
        data = sixteenths.to_bytes(2, "little", signed=True)
        data += bytes([0x4B, 0x46, 0x7F, 0xFF, remainder, 0x10])
        return _shown(data + bytes([_crc(data)]))

    def garbled(self, message: bytes) -> bytes:
        """A bit is lost on the 1-Wire bus, before the kernel checks it."""
        data = bytearray.fromhex(message[:26].decode())
        data[self.random.randrange(2)] ^= 0x04
        return _shown(bytes(data))


def _shown(scratchpad: bytes) -> bytes:
    crc, text = _crc(scratchpad[:8]), scratchpad.hex(" ")
    thousandths = int(int.from_bytes(scratchpad[:2], "little", signed=True) * 1000 / 16)
    verdict = "YES" if crc == scratchpad[8] else "NO"
    return f"{text} : crc={crc:02x} {verdict}\n{text} t={thousandths}\n".encode()


def _crc(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x8C if crc & 1 else 0)
    return crc
