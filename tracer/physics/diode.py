"""The single-diode equation and its solver.

    I = IL − I0·(exp((V + I·Rs)/a) − 1) − (V + I·Rs)/Rsh        a = n·Ns·kT/q

The functions broadcast over arrays, accept Rs = 0 and Rsh = ∞, and use the Wright omega function
ω(z) = W(exp z), which does not overflow where Lambert's W would.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

K_OVER_Q = 1.380649e-23 / 1.602176634e-19  # V/K
ZERO_CELSIUS = 273.15  # K
STC_IRRADIANCE = 1000.0  # W/m²
STC_TEMPERATURE = 25.0  # °C
STC_KELVIN = STC_TEMPERATURE + ZERO_CELSIUS


def thermal_voltage(cell_temperature: float) -> float:
    """kT/q in V, at a temperature in °C."""
    return K_OVER_Q * (cell_temperature + ZERO_CELSIUS)


@dataclass(frozen=True, slots=True)
class KeyPoints:
    """Short circuit, open circuit and maximum power, in A, V and W. NaN stands for unknown."""

    i_sc: float  # A
    v_oc: float  # V
    i_mp: float  # A
    v_mp: float  # V
    p_mp: float  # W


@dataclass(frozen=True, slots=True)
class Params:
    """The five parameters of one curve, under pvlib's names."""

    photocurrent: float  # A
    saturation_current: float  # A
    resistance_series: float  # Ω
    resistance_shunt: float  # Ω; it may be infinite
    nNsVth: float  # V: the ideality factor, times the cells in series, times kT/q

    def current(self, voltage: ArrayLike) -> Array:
        """The curve's current.

        Args:
            voltage: V, one value or many.

        Returns:
            A, at each voltage.

        Example:
            amps = model.at(800, 45).current([0, 20, 28])
        """
        return ParamArrays(*_values(self)).current(voltage)

    def voltage(self, current: ArrayLike) -> Array:
        """The curve's voltage.

        Args:
            current: A, one value or many.

        Returns:
            V, at each current.

        Example:
            volts = model.at(800, 45).voltage([0, 3, 6])
        """
        return ParamArrays(*_values(self)).voltage(current)

    def key_points(self) -> KeyPoints:
        """Solve the curve for its key points.

        Returns:
            Isc, Voc and the maximum power point, in A, V and W.

        Example:
            watts = model.stc.key_points().p_mp
        """
        return KeyPoints(*ParamArrays(*_values(self)).key_points().tolist())


class ParamArrays(NamedTuple):
    """The parameters of many curves at once; the fields broadcast against each other."""

    photocurrent: Array | float
    saturation_current: Array | float
    resistance_series: Array | float
    resistance_shunt: Array | float
    nNsVth: Array | float

    @classmethod
    def stack(cls, params: Sequence[Params]) -> "ParamArrays":
        """One array for each parameter, with an element for each curve."""
        return cls(*np.array([_values(p) for p in params], dtype=float).reshape(-1, 5).T)

    def unstack(self) -> list[Params]:
        """The inverse of `stack`."""
        return [Params(*row) for row in np.column_stack(np.broadcast_arrays(*self)).tolist()]

    def take(self, rows: ArrayLike) -> "ParamArrays":
        """The curves that an index or a mask picks."""
        return ParamArrays(*np.array(self)[:, np.asarray(rows)])

    def unshunted_voc(self) -> Array:
        """Voc in V as it would be with no shunt."""
        return np.asarray(self.nNsVth * np.log1p(self.photocurrent / self.saturation_current))

    def current(self, voltage: ArrayLike) -> Array:
        """The current in A at each voltage in V."""
        il, i0, rs, g, a = self._conductance_form()
        v = np.asarray(voltage, dtype=float)
        k = 1 + rs * g
        with np.errstate(all="ignore"):
            x = np.log(i0 / k) + (v + rs * (il + i0)) / (a * k)
            w = _wright_omega(x + np.log(rs / a))
            diode = np.where(w < 1, np.exp(x - w), a * w / rs)  # equal; the first allows Rs = 0
        return np.asarray((il + i0 - g * v) / k - diode)

    def voltage(self, current: ArrayLike) -> Array:
        """The voltage in V at each current in A."""
        il, i0, rs, g, a = self._conductance_form()
        i = np.asarray(current, dtype=float)
        ag = a * np.maximum(g, 1e-30)
        with np.errstate(all="ignore"):
            offset, drive = np.log(i0 / ag), (il + i0 - i) / ag
            w = _wright_omega(offset + drive)
            junction = np.where(w < 1, drive - w, np.log(w) - offset)  # equal, but for rounding
        return np.asarray(a * junction - i * rs)

    def key_points(self) -> Array:
        """Isc, Voc, Imp, Vmp and Pmp along the first axis. All are zero in the dark."""
        il, i0, rs, g, a = self._conductance_form()
        v_oc = np.maximum(self.voltage(0.0), 0.0)
        # Newton's method on dP/du = 0 in the junction voltage u, kept inside a shrinking bracket.
        low, high = np.zeros_like(v_oc), v_oc
        u = v_oc - a * np.log1p(v_oc / a)
        with np.errstate(all="ignore"):
            for _ in range(60):
                diode = i0 * np.exp(u / a)
                i, slope = il + i0 - diode - g * u, diode / a + g
                rise = i + slope * (2 * rs * i - u)
                low, high = np.where(rise > 0, u, low), np.where(rise > 0, high, u)
                step = rise / (2 * slope * (1 + rs * slope) - diode / a**2 * (2 * rs * i - u))
                done = ~(np.minimum(np.abs(step), high - low) > 1e-12 * a)
                if done.all():
                    break
                inside = (u + step >= low) & (u + step <= high)
                u = np.where(done, u, np.where(inside, u + step, (low + high) / 2))
        v = u - rs * i
        points = np.array(np.broadcast_arrays(self.current(0.0), v_oc, i, v, i * v))
        return np.where(il <= 1e-6 * i0, 0.0, points)

    def _conductance_form(self) -> tuple[Array, Array, Array, Array, Array]:
        il, i0, rs, rsh, a = (np.asarray(x, dtype=float) for x in self)
        return il, i0, rs, 1 / rsh, a


def stack_points(points: Sequence[KeyPoints | None]) -> Array:
    """Isc, Voc, Imp, Vmp and Pmp along the first axis, with NaN for each None."""
    rows = [(k.i_sc, k.v_oc, k.i_mp, k.v_mp, k.p_mp) if k else (np.nan,) * 5 for k in points]
    return np.array(rows, dtype=float).reshape(-1, 5).T


def _values(p: Params) -> tuple[float, float, float, float, float]:
    return p.photocurrent, p.saturation_current, p.resistance_series, p.resistance_shunt, p.nNsVth


def _wright_omega(x: Array) -> Array:
    from scipy.special import wrightomega  # slow to import, and reading results needs none

    return np.asarray(wrightomega(x))
