"""How an IV Swinger 2 was built: its bench-file keys, and the sensors that it may carry."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from tracer.drivers.bus.device import SerialOptions
from tracer.drivers.errors import SensorFaultError
from tracer.drivers.roles import Reading
from tracer.drivers.sensors import base as sensors
from tracer.drivers.tracers.iv_swinger_report import number


class IvSwingerOptions(SerialOptions, sensors.SensorOptions):
    """The protocol does not tell how a unit was built, so these keys do."""

    baud_rate: int = Field(57600, ge=50, le=4_000_000)
    timeout: float = Field(2.0, ge=0.001, le=600)
    response_time: float = Field(0.0, ge=0, le=600)
    switch: Literal["emr", "ssr", "fet"] | None = None
    max_volts: float | None = Field(None, gt=0, le=2000)
    max_amps: float | None = Field(None, gt=0, le=2000)
    capacitance: float = Field(0.002, ge=1e-6, le=100)  # F; it sets how fast a sweep is
    subtract_noise_floor: bool = True
    thermometer: int = Field(1, ge=1, le=99)
    air_thermometer: int | None = Field(None, ge=1, le=99)
    pyranometer_gain: float = Field(4.3, gt=0, le=1e4)  # W/m² per mV
    pyranometer_curvature: float = Field(0.0, ge=-10, le=10)  # W/m² per mV²

    def quantities(self) -> frozenset[str]:
        air = ["air_temperature"] if self.air_thermometer else []
        return frozenset({"irradiance", "temperature", *air})


def absent_sensors(
    greeting: str, quantities: Sequence[str], options: IvSwingerOptions
) -> Iterator[str]:
    """The sensors for these quantities that the sketch said it lacks, at the handshake."""
    cure = "or take it out of the module's table."
    if "irradiance" in quantities and "pyranometer is NOT supported" in greeting:
        yield f"Its sketch was built with no pyranometer. Load one that has it, {cure}"
    numbers = {"temperature": options.thermometer, "air_temperature": options.air_thermometer}
    for which in (numbers[quantity] for quantity in quantities if quantity in numbers):
        if "temperature sensor is NOT supported" in greeting:
            yield f"Its sketch was built with no DS18B20. Load one that has it, {cure}"
            return
        if "temperature sensor is SUPPORTED" in greeting and f"sensor #{which} " not in greeting:
            yield f"It found no DS18B20 #{which} as it started. Check that sensor's cable, {cure}"


def own_sensors(text: str, options: IvSwingerOptions) -> Reading:
    """What the sensors said after a sweep. The warning about the TMP36 has no line end."""
    sources = {
        "irradiance": partial(_irradiance, text, options),
        "temperature": partial(_temperature, text, options.thermometer),
    }
    if options.air_thermometer:
        sources["air_temperature"] = partial(_temperature, text, options.air_thermometer)
    values, faults = {}, []
    for quantity, read in sources.items():
        try:
            values[quantity] = read()
        except SensorFaultError as fault:
            faults.append(str(fault))
    light, heat = values.pop("irradiance", None), values.pop("temperature", None)
    return Reading(light, heat, " ".join(faults), values)


def _irradiance(text: str, options: IvSwingerOptions) -> float:
    if unsteady := re.search(r"WARNING: ([\w ]*pyranometer[\w ]*? not stable)", text):
        raise SensorFaultError(f"{unsteady[1]:.60}. Check its cable.")
    light = number(r"\(pyranometer photodiode\) raw value: (-?\d+)$", text)
    if light is None:
        raise SensorFaultError("No pyranometer answered. The sketch must be built for one.")
    if abs(light) >= 32767:
        raise SensorFaultError("The pyranometer is saturated. Give it a smaller load resistor.")
    millivolts = abs(light) / 64
    if (warmth := number(r"\(pyranometer temp sensor\) raw value: (-?\d+)$", text)) is not None:
        millivolts *= 1 + 0.0016 * (sensors.temperature((warmth / 16 - 500) / 10) - 25)
    gain = options.pyranometer_gain + options.pyranometer_curvature * millivolts
    return sensors.irradiance(gain * millivolts)


def _temperature(text: str, which: int) -> float:
    value = number(rf"Temperature at sensor #{which} is (-?\d+\.\d+) degrees Celsius$", text)
    if value is None:
        raise SensorFaultError(f"No DS18B20 #{which} answered. The sketch must be built for one.")
    if value in (-127, 85):  # not found, and just powered up
        raise SensorFaultError(
            f"DS18B20 #{which} gave its fault value, {value:g}. Check its cable."
        )
    return sensors.temperature(value)
