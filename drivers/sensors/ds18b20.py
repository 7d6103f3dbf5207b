"""A DS18B20 thermometer, through the 1-Wire driver of Linux."""

import contextvars
import math
import re
import threading
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from pydantic import Field, field_validator

from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import LinkError, SensorFaultError
from tracer.drivers.roles import Identity, Reading
from tracer.drivers.sensors import base

# A conversion takes 0.75 s, which the irradiance would wait for at every look. A probe on a back
# sheet moves by hundredths of a kelvin in a second, so a reading serves for this long.
FRESH_SECONDS = 5.0
TRIES = 3  # a long cable spoils one now and then
RANGE = (-55.0, 125.0)  # °C

# °C from a probe that lost power. Some copies of the chip give no other sign of that.
_POWER_ON = 85.0  # never believed: a module is seldom within 0.03 K of it
_COPIES_POWER_ON = 25.0  # as likely as any, so believed if the next conversions give it too
_FILE = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\n.* t=(-?\d{1,7})\n?")


class Ds18b20Options(base.SensorOptions):
    """`id` is the name of the probe's own folder in `folder`."""

    id: str
    folder: str = Field("/sys/bus/w1/devices", min_length=1, max_length=500, pattern=r"^[^\x00]+$")
    timeout: float = Field(5.0, ge=0.001, le=600)

    @field_validator("id")
    @classmethod
    def _is_a_probe(cls, name: str) -> str:
        if not re.fullmatch(r"28-[0-9a-f]{12}", name.lower()):
            raise ValueError(
                f"{name!r:.60} is not a DS18B20's id. "
                "Copy one like 28-00000a1b2c3d from `ls /sys/bus/w1/devices`."
            )
        return name.lower()

    def quantities(self) -> frozenset[str]:
        return base.TEMPERATURE

    def endpoint(self) -> str:
        return str(Path(self.folder, self.id).absolute())


class Ds18b20:
    def __init__(self, options: Ds18b20Options, context: Context) -> None:
        self._options, self._context = options, context
        self._path = Path(options.folder, options.id, "w1_slave")
        self._latest, self._fresh_until = Reading(), -math.inf

    def identify(self) -> Identity:
        """The id is all there is to know, and a conversion only to ask would delay a sweep."""
        return Identity("", "DS18B20", self._options.id)

    def read(self) -> Reading:
        return Reading(temperature=self._temperature())

    def recent_reading(self, renew: bool = False) -> Reading:
        clock = self._context.clock
        if renew or clock.monotonic() >= self._fresh_until:
            self._fresh_until = -math.inf  # so that an old reading cannot hide a fault
            self._latest = self.read()
            self._fresh_until = clock.monotonic() + FRESH_SECONDS
        return self._latest

    def close(self) -> None:
        """Nothing is held open."""

    def _temperature(self) -> float:
        for _ in range(TRIES - 1):
            with suppress(SensorFaultError):
                if (value := _parsed(self._convert())) != _COPIES_POWER_ON:
                    return value
        return _parsed(self._convert())

    def _convert(self) -> bytes:
        """In a thread, since a read of a stuck bus has no timeout of its own."""
        result: Future[bytes] = Future()

        def read() -> None:
            try:
                result.set_result(self._context.read_file(self._path))
            except Exception as error:
                result.set_exception(error)

        as_caller = contextvars.copy_context().run  # so that a recording knows whose read it is
        threading.Thread(target=as_caller, args=(read,), name="ds18b20", daemon=True).start()
        try:
            return result.result(self._options.timeout)
        except TimeoutError:
            raise LinkError(f"no answer from {self._path}. Check the 1-Wire bus.") from None
        except OSError as error:
            raise LinkError(
                f"cannot read {self._path}: {error.strerror}. Check the id, the probe's wires, "
                "and that 1-Wire is enabled (dtoverlay=w1-gpio on a Raspberry Pi)."
            ) from None


def _parsed(content: bytes) -> float:
    cure = "Check the probe's wires, and the 4.7 kΩ resistor from its data line to 3.3 V."
    if not (match := _FILE.fullmatch(content.decode("latin-1"))):
        raise SensorFaultError(f"the probe does not answer. {cure}")
    scratchpad, value = bytes.fromhex(match[1]), int(match[3]) / 1000
    if match[2] == "NO":
        raise SensorFaultError(f"the probe's answer fails its CRC. {cure}")
    if not any(scratchpad):  # whose CRC is right
        raise SensorFaultError(f"the data line is held low, which reads as 0 °C. {cure}")
    if value == _POWER_ON or not RANGE[0] <= value <= RANGE[1]:
        raise SensorFaultError(
            f"the probe gives {value:g} °C, as it does when it loses power while measuring. "
            "Check its supply wire."
        )
    return value


DRIVER = Driver(
    "ds18b20", "sensor", "DS18B20 thermometer on Linux", "open driver", Ds18b20Options, Ds18b20
)
