"""Which coefficients the range of the sweeps' conditions can determine.

A sensor's noise passes for range, and flattens any slope fitted against it. So the module must
confirm the range: G is that which its Isc implies, and its Voc must follow the temperature.
"""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.observations import Observations
from tracer.analysis.thresholds import STRONG_SUN
from tracer.physics.diode import Array

OF_TEMPERATURE = ("alpha", "beta", "ideality_per_kelvin", "series_per_kelvin")
_OF_LOW_G = ("dark_shunt_share", "ideality_exponent", "series_exponent", "shunt_saturation")
_OF_G: tuple[str, ...] = ("delta", "photocurrent_exponent", *_OF_LOW_G)

_LEAST_KELVIN = 10.0
_LEAST_RATIO = 1.3
_LEAST_RATIO_FOR_SHAPE = 2.5
# The share of a sensor's variance that may be noise. A slope is flattened by as much.
_TEMPERATURE_NOISE = 0.1


@dataclass(frozen=True, slots=True)
class Gap:
    """Coefficients that keep their starting values, and why."""

    names: tuple[str, ...]
    message: str


def gaps(seen: Observations) -> list[Gap]:
    """If G and T are collinear, the datasheet's temperature coefficients are kept."""
    of_g = _irradiance_gap(seen)
    trouble = _temperature_trouble(seen, g_is_free=not of_g or "delta" not in of_g[0].names)
    message = "The temperature range is too narrow to determine the temperature coefficients"
    found = [Gap(OF_TEMPERATURE, f"{message}: {trouble}"), *of_g] if trouble else of_g
    if seen.irradiance.max() < STRONG_SUN:
        message = f"No sweep has the {STRONG_SUN:g} W/m² that the series resistance needs"
        # Where the exponents can describe low irradiance, nNsVth at STC is held as well.
        held = "series_exponent" if of_g else "nNsVth"
        names = ("resistance_series", "series_per_kelvin", "ideality_per_kelvin", held)
        found.append(Gap(names, message))
    return found


def _irradiance_gap(seen: Observations) -> list[Gap]:
    ratio = np.exp(_span(np.log(seen.irradiance)))
    names, what = _OF_G, "the response to irradiance"
    if ratio < _LEAST_RATIO:
        why = f"it spans a factor of {ratio:.2f}, and {_LEAST_RATIO:g} is needed"
    elif ratio < _LEAST_RATIO_FOR_SHAPE:
        names, what = _OF_LOW_G, "the curve's shape at low irradiance"
        why = f"it spans a factor of {ratio:.2f}, and {_LEAST_RATIO_FOR_SHAPE:g} is needed"
    else:
        return []
    return [Gap(names, f"The irradiance range is too narrow to determine {what}: {why}")]


def _temperature_trouble(seen: Observations, g_is_free: bool) -> str | None:
    temp_cell, irradiance = seen.temperature, (seen.irradiance, np.log(seen.irradiance))
    if (span := _span(temp_cell)) < _LEAST_KELVIN:
        return f"it spans {span:.1f} K, and {_LEAST_KELVIN:g} K is needed"
    own = _apart(temp_cell, *irradiance)
    together = np.var(_apart(irradiance[1], temp_cell)) < 0.1 * np.var(irradiance[1])
    if g_is_free and (_span(own) < _LEAST_KELVIN or together):
        return "temperature follows irradiance, so sweeps from warmer and cooler days are needed"
    own = own if g_is_free else temp_cell
    if np.var(_apart(temp_cell, seen.measured[1], *irradiance)) > _TEMPERATURE_NOISE * np.var(own):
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
