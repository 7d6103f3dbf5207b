"""Which coefficients the range of the sweeps' conditions can determine.

A sensor's noise passes for range, and flattens any slope fitted against it. So the module must
confirm the range: the light is that which its Isc implies, and its Voc must follow the temperature.
"""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.observations import Observations
from tracer.analysis.thresholds import STRONG_SUN
from tracer.physics.diode import Array

OF_HEAT = ("alpha", "beta", "ideality_per_kelvin", "series_per_kelvin")
_OF_WEAK_LIGHT = ("dark_shunt_share", "ideality_exponent", "series_exponent", "shunt_saturation")
_OF_LIGHT: tuple[str, ...] = ("delta", "photocurrent_exponent", *_OF_WEAK_LIGHT)

_LEAST_KELVIN = 10.0
_LEAST_RATIO = 1.3
_LEAST_RATIO_FOR_WEAK_LIGHT = 2.5
# The share of a sensor's variance that may be noise. A slope is flattened by as much.
_HEAT_NOISE = 0.1


@dataclass(frozen=True, slots=True)
class Gap:
    """Coefficients that keep their starting values, and why."""

    names: tuple[str, ...]
    message: str


def gaps(seen: Observations) -> list[Gap]:
    """Where light and heat go together the temperature coefficients yield: datasheets give them."""
    of_light = _light_gap(seen)
    heat = _heat_trouble(seen, light_is_free=not of_light or "delta" not in of_light[0].names)
    message = (
        f"The temperature range is too narrow to determine the temperature coefficients: {heat}"
    )
    found = [Gap(OF_HEAT, message), *of_light] if heat else of_light
    if seen.irradiance.max() < STRONG_SUN:
        message = f"No sweep has the {STRONG_SUN:g} W/m² that the series resistance needs"
        # Where the exponents can describe weak light, STC keeps its knee as well.
        held = "series_exponent" if of_light else "nNsVth"
        names = ("resistance_series", "series_per_kelvin", "ideality_per_kelvin", held)
        found.append(Gap(names, message))
    return found


def _light_gap(seen: Observations) -> list[Gap]:
    ratio = np.exp(_span(np.log(seen.irradiance)))
    names, what = _OF_LIGHT, "the response to light"
    if ratio < _LEAST_RATIO:
        why = f"it spans a factor of {ratio:.2f}, and {_LEAST_RATIO:g} is needed"
    elif ratio < _LEAST_RATIO_FOR_WEAK_LIGHT:
        names, what = _OF_WEAK_LIGHT, "the curve's shape in weak light"
        why = f"it spans a factor of {ratio:.2f}, and {_LEAST_RATIO_FOR_WEAK_LIGHT:g} is needed"
    else:
        return []
    return [Gap(names, f"The irradiance range is too narrow to determine {what}: {why}")]


def _heat_trouble(seen: Observations, light_is_free: bool) -> str | None:
    heat, light = seen.temperature, (seen.irradiance, np.log(seen.irradiance))
    if (span := _span(heat)) < _LEAST_KELVIN:
        return f"it spans {span:.1f} K, and {_LEAST_KELVIN:g} K is needed"
    own = _apart(heat, *light)
    together = np.var(_apart(light[1], heat)) < 0.1 * np.var(light[1])
    if light_is_free and (_span(own) < _LEAST_KELVIN or together):
        return "temperature follows irradiance, so sweeps from warmer and cooler days are needed"
    own = own if light_is_free else heat
    if np.var(_apart(heat, seen.measured[1], *light)) > _HEAT_NOISE * np.var(own):
        return "too much of it is scatter that Voc does not follow"
    return None


def _span(values: Array) -> float:
    """The range, without the few at each end."""
    low, high = np.quantile(values, [0.02, 0.98])
    return float(high - low)


def _apart(values: Array, *others: Array) -> Array:
    """What is left of `values` once their linear dependence on `others` is taken out."""
    terms = np.column_stack([np.ones_like(values), *others])
    return np.asarray(values - terms @ np.linalg.lstsq(terms, values)[0])
