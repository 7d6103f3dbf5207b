"""Our own translation law, as explicit coefficients that calibration can fit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tracer.physics.diode import (
    STC_IRRADIANCE,
    STC_KELVIN,
    STC_TEMPERATURE,
    Array,
    ParamArrays,
    Params,
)
from tracer.quantities import PARAMETERS

_DIMMEST = 0.01  # suns; below this only the photocurrent changes


@dataclass(frozen=True, slots=True)
class Coefficients:
    """Five parameters at STC, and how they move with ΔT = T − 25 °C and s = (G/1000)^(1 + eL).

        IL    = IL_ref·(1 + α·ΔT)·s
        a     = a_ref·(T/T_ref)·(1 + μ·ΔT)·s^ea
        Rs    = Rs_ref·(1 + ρ·ΔT)·s^er
        1/Rsh = (d + (1 − d)·h)/Rsh_ref        h = (1 − exp(−k·s))/(1 − exp(−k)), or s if k = 0
        V     = Voc_ref·(1 + β·ΔT + δ·(T/T_ref)·ln s)

    I0 is such that Voc would be V if all the shunt current scaled with G, so the dark share d
    lowers Voc further at low irradiance. The dependences are relative: they hold for any array.
    """

    photocurrent: float
    saturation_current: float
    resistance_series: float
    resistance_shunt: float
    nNsVth: float
    alpha: float  # α, 1/K
    beta: float  # β, 1/K
    delta: float  # δ; an ideal diode has a_ref/Voc_ref
    dark_shunt_share: float = 0.0  # d, from 0 (Rsh ∝ 1/G) to 1 (constant)
    ideality_per_kelvin: float = 0.0  # μ
    series_per_kelvin: float = 0.0  # ρ
    photocurrent_exponent: float = 0.0  # eL
    ideality_exponent: float = 0.0  # ea
    series_exponent: float = 0.0  # er
    shunt_saturation: float = 0.0  # k; above 0 the leakage levels off at high irradiance

    @property
    def stc(self) -> Params:
        """The five parameters at STC."""
        return Params(*(getattr(self, name) for name in PARAMETERS))

    def at(self, irradiance: ArrayLike, cell_temperature: ArrayLike) -> ParamArrays:
        """The parameters at each irradiance in W/m² and cell temperature in °C."""
        from scipy.special import exprel  # slow to import, and reading results needs none

        suns = np.maximum(np.asarray(irradiance, dtype=float) / STC_IRRADIANCE, 0.0)
        suns = suns ** (1 + self.photocurrent_exponent)
        s = np.maximum(suns, _DIMMEST)
        warming = np.asarray(cell_temperature, dtype=float) - STC_TEMPERATURE
        kelvin_ratio = 1 + warming / STC_KELVIN

        def warmed(per_kelvin: float) -> Array:
            return np.asarray(np.maximum(1 + per_kelvin * warming, 0.1))

        il = self.photocurrent * warmed(self.alpha)
        a = self.nNsVth * kelvin_ratio * warmed(self.ideality_per_kelvin)
        a = a * s**self.ideality_exponent
        rs = self.resistance_series * warmed(self.series_per_kelvin)
        lit = s * exprel(-self.shunt_saturation * s) / exprel(-self.shunt_saturation)
        leakage = self.dark_shunt_share + (1 - self.dark_shunt_share) * lit
        v = self.stc.voltage(0.0) * (
            1 + self.beta * warming + self.delta * kelvin_ratio * np.log(s)
        )
        v = np.clip(v, a, 600 * a)  # these limits act only far from any real conditions
        diode = np.maximum(il - v / self.resistance_shunt, 0.01 * il)
        return ParamArrays(
            photocurrent=il * suns,
            saturation_current=s * diode / np.expm1(v / a),
            resistance_series=rs * s**self.series_exponent,
            resistance_shunt=self.resistance_shunt / leakage,
            nNsVth=a,
        )

    def scaled(self, volts: float, amps: float) -> "Coefficients":
        """For an array with `volts` times the voltage and `amps` times the current."""
        return replace(
            self,
            photocurrent=self.photocurrent * amps,
            saturation_current=self.saturation_current * amps,
            resistance_series=self.resistance_series * volts / amps,
            resistance_shunt=self.resistance_shunt * volts / amps,
            nNsVth=self.nNsVth * volts,
        )
