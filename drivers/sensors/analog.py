"""A sensor with a voltage or current output: the keys that turn its signal into a quantity."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tracer.drivers.errors import SensorFaultError
from tracer.drivers.roles import Reading
from tracer.drivers.sensors import base

# Of the signal's width. A sound 4-20 mA loop stays above 3.6 mA; a broken one carries nothing.
BELOW_SIGNAL = 0.025
# A transmitter stops at the top of its signal, so a value this near may stand for a larger one.
SATURATION = 0.001

KEYS = ("measures", "sensitivity", "signal", "span")


class AnalogOptions(base.SensorOptions):
    """Either `sensitivity` in µV per W/m², or the `span` that the ends of `signal` stand for."""

    measures: Literal["irradiance", "temperature", "wind_speed", "relative_humidity"] = "irradiance"
    sensitivity: float | None = Field(None, ge=0.1, le=1e6)
    signal: tuple[float, float] | None = None
    span: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _is_scaled(self) -> Self:
        if not self.is_analog():
            return self
        if self.sensitivity is not None:
            if self.signal or self.span or self.measures != "irradiance":
                raise ValueError(
                    "sensitivity is for irradiance, in place of signal and span. Keep one way."
                )
        elif not (self.signal and self.span):
            raise ValueError(
                "the signal has no scale. Give the sensor's sensitivity in µV per W/m², "
                "or its signal and span, as in signal = [0, 10] and span = [0, 1500]."
            )
        elif self.signal[0] >= self.signal[1] or self.span[0] >= self.span[1]:
            raise ValueError("signal and span each run from low to high. Correct them.")
        return self

    def is_analog(self) -> bool:
        """Whether the input gives a signal, and not degrees."""
        return True

    def quantities(self) -> frozenset[str]:
        return frozenset({self.measures}) if self.is_analog() else base.TEMPERATURE

    def slope(self) -> float:
        """The quantity for each V or mA."""
        if self.signal and self.span:
            return (self.span[1] - self.span[0]) / (self.signal[1] - self.signal[0])
        assert self.sensitivity is not None
        return 1e6 / self.sensitivity

    def reading(self, signal: float, unit: str) -> Reading:
        """What a signal in V or mA stands for."""
        value = signal * self.slope()
        if self.signal and self.span:
            low, high = self.signal
            share = (signal - low) / (high - low)
            # Air at 100 % is at the top of a hygrometer's signal, and can be no wetter.
            top = 1 + BELOW_SIGNAL if self.measures == "relative_humidity" else 1 - SATURATION
            if not -BELOW_SIGNAL <= share < top:
                cure = "Check the sensor's supply and wires, and the key signal."
                raise SensorFaultError(
                    f"{signal:.4g} {unit} is below the sensor's {low:g} to {high:g} {unit}. {cure}"
                    if share < 0
                    else f"{signal:.4g} {unit} is at or past the sensor's full scale. "
                    f"If that lasts: {cure}"
                )
            value = self.span[0] + (signal - low) * self.slope()
            if self.measures == "wind_speed":
                value = max(value, 0.0)  # noise about the signal of calm air
        return base.reading_of(**{self.measures: lambda: value})
