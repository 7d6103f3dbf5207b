"""Between the fit's scaled unknowns and the parameters that users see."""

import numpy as np

from tracer.analysis.fit.model import KNEE, A, G, Limits
from tracer.physics.diode import PARAMETERS, Array

_SIDES = np.outer([0.0, -1.0, 1.0], [1.0, 1.0, 1.0, -1.0, 1.0])  # more g is less Rsh


def held_values(fixed: dict[str, float], thermal: Array) -> dict[int, Array]:
    """The held parameters of each curve in A, Ω and V, by their place in θ."""
    held = {
        place: np.full(len(thermal), fixed[name])
        for place, name in enumerate(PARAMETERS)
        if name in fixed
    }
    if "ideality" in fixed:
        held[A] = fixed["ideality"] * thermal
    return held


def units_of(volts: Array, amps: Array) -> Array:
    """The size of one scaled unit of each parameter, as (curve, parameter)."""
    ohms = volts / amps
    return np.array([amps, amps, ohms, ohms, volts]).T


def limits_for(held: dict[int, Array], units: Array) -> Limits:
    """The bounds on θ that hold these parameters."""
    scaled = {place: value / units[:, place] for place, value in held.items()}
    if G in scaled:
        scaled[G] = 1 / scaled[G]
    return Limits.holding(scaled, len(units))


def estimates(theta: Array, half_widths: Array, units: Array, held: dict[int, Array]) -> Array:
    """The value, lower end and upper end of each parameter, as (curve, 3, parameter)."""
    half_widths = np.fmin(half_widths, 1e300)  # a width that cannot be computed is open
    table: Array = theta[:, None] + half_widths[:, None] * _SIDES
    log_i0 = -theta[:, KNEE, None] / theta[:, A, None]
    table[:, :, KNEE] = np.exp(log_i0 + half_widths[:, KNEE, None] * _SIDES[:, KNEE])
    table = np.maximum(table, 0.0)
    table[:, :, G] = 1 / table[:, :, G]
    table *= units[:, None]
    for place, value in held.items():
        table[:, :, place] = value[:, None]
    return table
