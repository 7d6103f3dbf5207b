"""Our own translation law, as explicit coefficients that calibration can fit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, ZERO_CELSIUS, ParamArrays, Params


@dataclass(frozen=True, slots=True)
class Coefficients:
    """Five parameters at STC, and how each moves with s = G/1000 and ΔT = T − 25 °C."""

    photocurrent: float
    saturation_current: float
    resistance_series: float
    resistance_shunt: float
    nNsVth: float
    alpha: float = 0.0
    beta: float = 0.0
    shunt_exponent: float = 0.0

    @property
    def stc(self) -> Params:
        """The five parameters at STC."""
        return Params(
            self.photocurrent,
            self.saturation_current,
            self.resistance_series,
            self.resistance_shunt,
            self.nNsVth,
        )

    def at(self, irradiance: ArrayLike, cell_temperature: ArrayLike) -> ParamArrays:
        """The parameters at each irradiance in W/m² and cell temperature in °C."""
        suns = np.maximum(np.asarray(irradiance, dtype=float) / STC_IRRADIANCE, 0.0)
        warming = np.asarray(cell_temperature, dtype=float) - STC_TEMPERATURE
        a = self.nNsVth * (1 + warming / (STC_TEMPERATURE + ZERO_CELSIUS))
        il = self.photocurrent * (1 + self.alpha * warming)
        v = self.nNsVth * np.log(self.photocurrent / self.saturation_current)
        i0 = il * np.exp(-v * (1 + self.beta * warming) / a)
        rsh = self.resistance_shunt * np.maximum(suns, 0.01) ** -self.shunt_exponent
        return ParamArrays(il * suns, i0, self.resistance_series, rsh, a)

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
