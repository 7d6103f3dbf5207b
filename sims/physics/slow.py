"""What makes a curve depend on how it is traced: mobile ions, and charge stored in the wafer."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.constants import Boltzmann, elementary_charge, zero_Celsius
from scipy.optimize import brentq

from tracer.sims.physics.curve import Curve
from tracer.sims.physics.settings import SlowState, Wafer

BARRIER_CURRENT, BARRIER_VOLTS = 0.02, 0.05  # of Isc, and V a cell: they put the kink near Voc
CURRENT_DENSITY = 0.0405  # A/cm² at STC, which gives a cell's area from its Isc


class Ions:
    """One slow state u: du/dt = (V − u)/τ, and I = I_steady(V + m·(V − u)). They start at rest."""

    def __init__(self, settings: SlowState, steady_v_oc: Callable[[float], float]) -> None:
        self._m, self._tau, self._steady_v_oc = settings.strength, settings.seconds, steady_v_oc
        self._since, self._u = -math.inf, 0.0
        self._held: float | None = None

    def hold(self, time: float, volts: float | None) -> None:
        """From `time` on the terminals are at this voltage, or with None open."""
        self._since, self._u, self._held = max(time, self._since), self._state(time), volts

    def line(self, time: float) -> tuple[float, float]:
        """V + m·(V − u), as a gain on V and a shift."""
        return 1 + self._m, -self._m * self._state(time)

    def _state(self, time: float) -> float:
        """u. At open circuit V follows it, so that it nears Voc more slowly."""
        target, tau = self._held, self._tau
        if target is None:
            target, tau = self._steady_v_oc(time), tau * (1 + self._m)
        return target + (self._u - target) * math.exp(min(self._since - time, 0.0) / tau)


@dataclass(frozen=True)
class StoredCharge:
    """Q = q·A·W·Δn in each cell, where Δn·(Δn + N) = ni²·exp(Vj/(Ns·kT/q)). Lengths are in cm."""

    wafer: Wafer
    i_sc: float  # A at STC
    cells: int  # in series
    resistance_series: float  # Ω between the junctions and the terminals
    cell_temperature: float  # °C

    def coulombs(self, junction: float) -> float:
        """At a voltage across all the junctions."""
        kelvin, doping = self.cell_temperature + zero_Celsius, self.wafer.doping
        # 9.65e9 cm⁻³ at 25 °C, with the power law and the gap that usual fits of silicon have.
        ni = 9.65e9 * (kelvin / 298.15) ** 2.54 * math.exp(6726 * (1 / 298.15 - 1 / kelvin))
        thermal = self.cells * Boltzmann * kelvin / elementary_charge
        product = ni**2 * math.exp(min(junction / thermal, 100.0))
        excess = 2 * product / (doping + math.sqrt(doping**2 + 4 * product))
        volume = self.i_sc / CURRENT_DENSITY * self.wafer.thickness * 1e-4
        return float(elementary_charge * volume * excess)

    def farads(self, junction: float) -> float:
        """dQ/dVj."""
        return (self.coulombs(junction + 1e-3) - self.coulombs(junction - 1e-3)) / 2e-3

    def step(
        self, steady: Callable[[float], float], was: float, volts: float, ohms: float, dt: float
    ) -> tuple[float, float]:
        """Vj and I after `dt` seconds into a source behind a resistance, by implicit Euler.

        `steady` is the current at a junction voltage, and `was` is that voltage now.
        """
        held, ohms = self.coulombs(was), ohms + self.resistance_series

        def surplus(junction: float) -> float:
            stored = (self.coulombs(junction) - held) / dt
            return steady(junction) - stored - (junction - volts) / ohms

        junction = brentq(surplus, min(was, volts) - 1, max(was, volts) + 10 * self.i_sc * ohms)
        return junction, (junction - volts) / ohms


def with_barrier(curve: Curve, rated: Curve, cells: int, size: float) -> Curve:
    """An opposed, leaky diode in series with each cell: I = Ib·(exp(x/ab) − 1) + x/Rb."""
    ohms = size * rated.v_oc / cells / rated.i_sc
    drops = np.concatenate([[-100 * rated.i_sc * ohms], np.linspace(-0.5, 0.5, 1001)])
    amps = BARRIER_CURRENT * rated.i_sc * np.expm1(drops / BARRIER_VOLTS) + drops / ohms
    return curve.moved(lambda volts, current: volts - cells * np.interp(current, amps, drops))
