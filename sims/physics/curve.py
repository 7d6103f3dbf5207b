"""An I-V curve as a table, quick to read at any voltage or current."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Curve:
    """A curve in V and A. The table has rising voltage and runs past both axes."""

    def __init__(self, voltage: Array, current: Array) -> None:
        self._voltage = np.ascontiguousarray(voltage)
        self._current = np.ascontiguousarray(current)
        self._behind = {0.0: self._voltage}

    def moved(self, voltage_of: Callable[[Array, Array], Array]) -> "Curve":
        """The same currents, at voltages that follow from the present V and I."""
        return Curve(voltage_of(self._voltage, self._current), self._current)

    def current_at(self, voltage: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(voltage, float), self._voltage, self._current))

    def current_into(self, volts: float, ohms: float) -> float:
        """The current into a voltage source behind a resistance: V = volts + I·ohms."""
        axis = self._behind.get(ohms)
        if axis is None:
            axis = self._voltage - ohms * self._current
            if len(self._behind) < 8:
                self._behind[ohms] = axis
        return float(np.interp(volts, axis, self._current))

    def voltage_at(self, amps: float) -> float:
        return float(np.interp(-amps, self._falling, self._voltage))

    @cached_property
    def _falling(self) -> Array:
        return np.maximum.accumulate(-self._current)

    @cached_property
    def i_sc(self) -> float:
        return self.current_into(0.0, 0.0)

    @cached_property
    def v_oc(self) -> float:
        return max(self.voltage_at(0.0), 0.0)

    @cached_property
    def v_mp(self) -> float:
        return max(float(self._voltage[np.argmax(self._voltage * self._current)]), 0.0)

    @property
    def i_mp(self) -> float:
        return self.current_into(self.v_mp, 0.0)

    @property
    def p_mp(self) -> float:
        return self.v_mp * self.i_mp

    @cached_property
    def voltage(self) -> Array:
        """200 even steps from 0 V to open circuit."""
        return np.linspace(0.0, self.v_oc, 201)

    @property
    def current(self) -> Array:
        return self.current_at(self.voltage)
