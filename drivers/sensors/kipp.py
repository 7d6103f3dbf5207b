"""Kipp & Zonen SMP pyranometers."""

from contextlib import suppress

from pydantic import Field

from tracer.drivers.bus.modbus import READ_DISCRETE, READ_INPUT, ModbusDevice, decode
from tracer.drivers.driver import Driver
from tracer.drivers.errors import RefusedError, SensorFaultError
from tracer.drivers.roles import Identity, Reading
from tracer.drivers.sensors.base import PyranometerOptions, irradiance

_MODELS = {
    **dict.fromkeys((601, 602), "SMP3"),
    **dict.fromkeys((603, 604), "SMP11"),
    **dict.fromkeys((605, 606), "SMP21"),
    **dict.fromkeys((607, 608), "SMP22"),
    **dict.fromkeys((617, 618), "SMP10"),
    **dict.fromkeys((619, 620), "SMP6"),
    633: "SMP12",
    635: "SMP10x",
    636: "SMP22x",
}
_LATER_MODELS = range(621, 700)
_STARTING = 65535
_NORMAL_MODE = 1
_SERIAL_NUMBER = 42

REFRESH_SECONDS = 1.1  # the slowest models measure once a second

# Bits of the status word. The first three stay set until discrete inputs 2 to 4 are read.
_LATCHED = 0b111
# Every power-up sets bits 3 and 8, which only a write clears; a true error has its own bit too.
# Bits 9 to 11 concern the tilt sensor, the humidity sensor and the desiccant, not the irradiance.
_HARMLESS = 1 << 3 | 1 << 8 | 1 << 9 | 1 << 10 | 1 << 11
_RESTART = "Switch it off and on again; if that does not help, it needs repair."
_FAULTS = {
    0: "void data. Check that its body is within its rated temperature.",
    1: "an overflow. If that lasts, it needs repair.",
    2: "an underflow. If that lasts, it needs repair.",
    4: f"an ADC error. {_RESTART}",
    5: f"a DAC error. {_RESTART}",
    6: "a calibration error. It needs repair.",
    7: f"a failed update of its calibration. {_RESTART}",
    12: "a body temperature out of range. Check its mounting.",
}


class KippOptions(PyranometerOptions):
    response_time: float = Field(2.0, ge=0, le=600)


class KippSmp(ModbusDevice):
    def identify(self) -> Identity:
        code, data_model = self.registers(READ_INPUT, 0, 2)
        if code == _STARTING:
            raise SensorFaultError("the sensor has not finished starting. Try again shortly.")
        if code not in _MODELS and code not in _LATER_MODELS:
            raise RefusedError(
                f"device type {code} is not an SMP pyranometer. Check the address and the driver."
            )
        serial = self.optional_register(READ_INPUT, _SERIAL_NUMBER)
        model = _MODELS.get(code, f"type {code}")
        return Identity("Kipp & Zonen", model, str(serial or ""), f"data model {data_model}")

    def read(self) -> Reading:
        mode, status, exponent, value = self._measurement()
        if status & _LATCHED:  # perhaps long ago: clear it, and see whether it comes back
            with suppress(RefusedError):  # then the bit itself is the thing to report
                self._transact(READ_DISCRETE, 2, 3, b"\x01", 1)
            self._clock.sleep(REFRESH_SECONDS)
            mode, status, exponent, value = self._measurement()
        if faults := status & ~_HARMLESS:
            named = (text for bit, text in _FAULTS.items() if faults >> bit & 1)
            fault = next(named, "a fault. Look it up in its manual.")
            raise SensorFaultError(f"status 0x{status:04X}: the sensor reports {fault}")
        if mode != _NORMAL_MODE or not -1 <= exponent <= 2:
            raise SensorFaultError(
                f"the sensor is in mode {mode} with scale {exponent}, and not measuring. {_RESTART}"
            )
        return Reading(irradiance=irradiance(value / 10**exponent))

    def _measurement(self) -> tuple[int, int, int, float]:
        """One request, since auto-ranging can change the exponent between two."""
        mode, status, scale, value, *_ = self.registers(READ_INPUT, 2, 8)
        return mode, status, int(decode([scale], "s16")), decode([value], "s16")


DRIVER = Driver(
    "kipp-smp", "sensor", "Kipp & Zonen SMP pyranometer", "manual", KippOptions, KippSmp
)
