"""Which coefficients the range of the sweeps' conditions can determine."""

from dataclasses import dataclass

import numpy as np

from tracer.physics.diode import Array

OF_TEMPERATURE = ("alpha", "beta", "ideality_per_kelvin", "series_per_kelvin")
OF_LIGHT = ("delta", "photocurrent_exponent")
OF_WEAK_LIGHT = ("dark_shunt_share", "ideality_exponent", "series_exponent")

LEAST_KELVIN = 10.0
LEAST_RATIO = 1.3
LEAST_RATIO_FOR_WEAK_LIGHT = 2.5


@dataclass(frozen=True, slots=True)
class Gap:
    """Coefficients that keep their starting values, and why."""

    names: tuple[str, ...]
    message: str


def gaps(irradiance: Array, temperature: Array) -> list[Gap]:
    """Where light and heat go together the temperature coefficients yield: datasheets give them."""
    log_light = np.log(irradiance)
    of_heat = _temperature_gap(temperature, irradiance)
    ratio = np.exp(_span(log_light))
    own_ratio = ratio if of_heat else min(ratio, np.exp(_span(_apart(log_light, temperature))))
    if own_ratio < LEAST_RATIO <= ratio:
        of_heat, own_ratio = (
            [_collinear("Irradiance and temperature rise and fall together")],
            ratio,
        )
    narrow = f"The irradiance range is too narrow, a factor of {ratio:.2f}, to determine "
    if own_ratio < LEAST_RATIO:
        what = f"how the module responds to light; that takes {LEAST_RATIO:g}"
        return [*of_heat, Gap(OF_LIGHT + OF_WEAK_LIGHT, narrow + what)]
    if ratio < LEAST_RATIO_FOR_WEAK_LIGHT:
        what = f"the curve's shape in weak light; that takes {LEAST_RATIO_FOR_WEAK_LIGHT:g}"
        return [*of_heat, Gap(OF_WEAK_LIGHT, narrow + what)]
    return of_heat


def _temperature_gap(temperature: Array, irradiance: Array) -> list[Gap]:
    if (span := _span(temperature)) < LEAST_KELVIN:
        message = (
            f"The temperature range is too narrow, {span:.1f} K, to determine the temperature "
            f"coefficients; that takes {LEAST_KELVIN:g} K"
        )
        return [Gap(OF_TEMPERATURE, message)]
    if (span := _span(_apart(temperature, irradiance, np.log(irradiance)))) < LEAST_KELVIN:
        return [_collinear(f"Temperature follows irradiance to within {span:.1f} K")]
    return []


def _collinear(how: str) -> Gap:
    return Gap(
        OF_TEMPERATURE,
        f"{how}: its own range is too narrow to determine the temperature coefficients; that takes "
        "sweeps from warmer and cooler days",
    )


def _span(values: Array) -> float:
    """The range, without the few at each end."""
    low, high = np.quantile(values, [0.02, 0.98])
    return float(high - low)


def _apart(values: Array, *others: Array) -> Array:
    """What is left of `values` once their linear dependence on `others` is taken out."""
    terms = np.column_stack([np.ones_like(values), *others])
    return np.asarray(values - terms @ np.linalg.lstsq(terms, values)[0])
