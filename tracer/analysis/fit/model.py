"""The single-diode equation in the form that is fitted, with its derivatives.

    I = IL + I0 − D − g·u        u = V + I·Rs        D = exp((u − knee)/a)        I0 = exp(−knee/a)

Voltage is in units of about Voc and current in units of about Isc, so a cell and a string look
alike. The unknowns are θ = (IL, knee, Rs, g, a). With g = 1/Rsh an infinite shunt is an ordinary
bound, and with the knee voltage in place of I0 the steep part of the curve is linear in θ, so
Gauss-Newton steps land close.
"""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.physics.diode import Array

IL, KNEE, RS, G, A = range(5)
RESIDUAL = 5

_LOWER = np.array([0.0, 0.0, 0.0, 0.0, 0.004])
_UPPER = np.array([20.0, 2.6, np.inf, np.inf, 2.0])  # knee/a stays under 700: I0 cannot underflow
_SOME_RS = np.array([0.0, 0.0, 1e-30, 0.0, 0.0])  # so that Rs = 0 needs no case of its own


@dataclass(frozen=True, slots=True, eq=False)
class Bounds:
    """The bounds on θ for each curve. A parameter is held by making its bounds equal."""

    lower: Array
    upper: Array
    log_i0: Array | None = None  # where I0 is held; the knee then follows a

    @classmethod
    def holding(cls, held: dict[int, Array], curves: int) -> "Bounds":
        """The usual bounds, but for the values in `held`, where KNEE stands for I0."""
        lower, upper = _LOWER[None].repeat(curves, axis=0), _UPPER[None].repeat(curves, axis=0)
        for place, value in held.items():
            lower[:, place] = upper[:, place] = value
        return cls(lower, upper, np.log(held[KNEE])[:, None] if KNEE in held else None)

    def __getitem__(self, rows: Mask | Index) -> "Bounds":
        log_i0 = None if self.log_i0 is None else self.log_i0[rows]
        return Bounds(self.lower[rows], self.upper[rows], log_i0)

    def log_i0_at(self, knee: Array, a: Array) -> Array:
        """ln I0: the held value, or else what the knee and `a` give."""
        return -knee / a if self.log_i0 is None else self.log_i0

    def clip(self, theta: Array) -> Array:
        """The nearest θ within the bounds."""
        return np.minimum(np.maximum(theta, self.lower), self.upper)


def columns(values: Array) -> Array:
    """Something to unpack into one column for each quantity, to broadcast along the points.

    A lone curve gets scalars, which give the same results several times sooner.
    """
    return values[0] if len(values) == 1 else values.T[:, :, None]


def linearise(theta: Array, voltage: Array, current: Array, keep: Mask, bounds: Bounds) -> Array:
    """∂I/∂θ and then measured minus modelled current, as (curve, 6, point); 0 where not kept."""
    theta = theta + _SOME_RS
    il, knee, rs, g, a = columns(theta)
    log_i0 = bounds.log_i0_at(knee, a)
    k = 1 + rs * g
    ratio = rs / (a * k)
    source = (il + np.exp(log_i0)) / k
    x = voltage * (1 / (a * k)) + (log_i0 + rs * source / a)
    omega = _omega(x + np.log(ratio))
    model = source - voltage * (g / k) - omega * (1 / (ratio * k))
    return linearise_near(model, theta, voltage, current, keep, bounds)


def _omega(x: Array) -> Array:
    """Wright's ω to five digits, in a third of SciPy's time; `linearise_near` makes up the rest.

    This is Winitzki's approximation, and one step of Fritsch's iteration.
    """
    z = np.maximum(x, -80.0).astype(np.float32)  # exp(z) must stay within single precision
    soft = np.maximum(np.log1p(np.exp(np.minimum(z, 80))), z)
    omega = soft * (1 - np.log(1 + soft) / (2 + soft))
    miss = z - omega - np.log(omega)
    newton = miss / (1 + omega)
    scale = 1 + omega + miss * (2 / 3) - newton
    omega *= 1 + newton * (1 + newton / (2 * scale))
    # At a wild voltage five digits are too few, as the diode's exponent is x − ω.
    return np.asarray(np.where(z < 100, omega, x - np.log(omega)))


def linearise_near(
    model: Array, theta: Array, voltage: Array, current: Array, keep: Mask, bounds: Bounds
) -> Array:
    """`linearise`, where the modelled current is nearly known.

    The residual is that after one Newton step from `model`.
    """
    il, knee, rs, g, a = columns(theta)
    log_i0 = bounds.log_i0_at(knee, a)
    i0, per_a, junction = np.exp(log_i0), 1 / a, voltage + model * rs
    log_diode = junction * per_a + log_i0
    diode = np.exp(log_diode)
    slope = diode * -per_a - g  # of the current, against the junction's voltage

    # Each term lies in one piece of memory, where NumPy is quickest.
    terms = np.empty((6, *voltage.shape))
    gain, by_knee, by_rs, by_g, by_a, residual = terms
    weight = keep.astype(float)
    np.divide(weight, 1 - rs * slope, gain)
    np.multiply(gain, slope * model, by_rs)
    np.multiply(gain, -junction, by_g)
    np.multiply(gain, (diode - i0) * per_a, by_knee)
    if bounds.log_i0 is None:
        np.multiply(gain, (diode * log_diode - i0 * log_i0) * per_a, by_a)
    else:
        np.multiply(gain, diode * (log_diode - log_i0) * per_a, by_a)
    excess = (il + i0) - diode - g * junction - model
    np.subtract(weight * (current - model), gain * excess, residual)
    return terms.transpose(1, 0, 2)


def newton_step(model: Array, theta: Array, voltage: Array, bounds: Bounds) -> Array:
    """What to add to a current that nearly solves the equation."""
    il, knee, rs, g, a = columns(theta)
    log_i0 = bounds.log_i0_at(knee, a)
    junction = voltage + model * rs
    diode = np.exp(junction * (1 / a) + log_i0)
    excess = il + np.exp(log_i0) - diode - g * junction - model
    return np.asarray(excess / (diode * (rs / a) + (1 + rs * g)))


def steepness(theta: Array, terms: Array) -> Array:
    """−dI/dV at each point, from the terms of `linearise`."""
    return np.asarray(terms[:, KNEE] + terms[:, IL] * theta[:, G, None])
