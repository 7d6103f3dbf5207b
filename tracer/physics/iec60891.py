"""The published equations of IEC 60891:2021, procedures 1, 2 and 4, with STC as the target.

Index 1 is the measurement and 2 the target. Irradiance is in W/m² and temperature in °C. Every
argument may be an array with an element for each curve.
"""

from typing import NamedTuple

import numpy as np

from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, ZERO_CELSIUS, Array

SILICON_EPSILON = 1.232  # V a cell: procedure 4's band gap at 0 K, times the ideality

Value = Array | float


class Shift(NamedTuple):
    """Each procedure moves all the points of a curve by one linear map.

    I2 = gain·I1 + lift        V2 = stretch·V1 + tilt·I1 + offset
    """

    gain: Value
    lift: Value
    stretch: Value
    tilt: Value
    offset: Value

    def apply(self, voltage: Value, current: Value) -> tuple[Array, Array]:
        """V2 and I2."""
        moved = self.stretch * voltage + self.tilt * current + self.offset
        return np.asarray(moved), np.asarray(self.gain * current + self.lift)


def procedure_1(
    irradiance: Value,
    temperature: Value,
    i_sc: Value,
    *,
    alpha: float,
    beta: float,
    rs: float,
    kappa: float,
) -> Shift:
    """With α in A/K, β in V/K, Rs in Ω and κ in Ω/K.

    I2 = I1 + Isc1·(G2/G1 − 1) + α·ΔT
    V2 = V1 − Rs·(I2 − I1) − κ·I2·ΔT + β·ΔT
    """
    warming = STC_TEMPERATURE - temperature
    lift = i_sc * (STC_IRRADIANCE / irradiance - 1) + alpha * warming
    offset = beta * warming - (rs + kappa * warming) * lift
    return Shift(1.0, lift, 1.0, -kappa * warming, offset)


def procedure_2(
    irradiance: Value,
    temperature: Value,
    v_oc: Value,
    *,
    alpha: float,
    beta: float,
    rs: float,
    kappa: float,
    b1: float,
    b2: float,
) -> Shift:
    """With α and β relative, in 1/K; `rs` and `kappa` are Rs′ in Ω and κ′ in Ω/K.

    I2 = I1·(G2/G1)/(1 − α·ΔT)
    V2 = V1 − (Rs′ − κ′·ΔT)·(I2 − I1) − κ′·I2·ΔT + Voc_stc·(β·f·ΔT + 1 − 1/f)
    f  = 1 + B1·ln(G2/G1) + B2·ln²(G2/G1)        Voc_stc = Voc1·f/(1 − β·ΔT·f²)
    """
    warming, brightening = STC_TEMPERATURE - temperature, STC_IRRADIANCE / irradiance
    f = 1 + b1 * np.log(brightening) + b2 * np.log(brightening) ** 2
    gain = brightening / (1 - alpha * warming)
    tilt = -(rs - kappa * warming) * (gain - 1) - kappa * gain * warming
    v_oc_stc = v_oc * f / (1 - beta * warming * f**2)
    return Shift(gain, 0.0, 1.0, tilt, v_oc_stc - v_oc)


def procedure_4(
    irradiance: Value, temperature: Value, i_sc: Value, *, alpha: float, rs: Value, gap: float
) -> Shift:
    """With α in A/K, the curve's own Rs in Ω, and `gap` = Ns·ε in V.

    I′ = I1 + Isc1·(G2/G1 − 1)        V′ = V1 − Rs·(I′ − I1)
    I2 = I′ + α·ΔT                    V2 = V′ + ΔT·(V′ − Ns·ε)/(T1 + 273.15)
    """
    warming, rise = STC_TEMPERATURE - temperature, i_sc * (STC_IRRADIANCE / irradiance - 1)
    share = warming / (temperature + ZERO_CELSIUS)
    return Shift(
        1.0, rise + alpha * warming, 1 + share, 0.0, -rs * rise * (1 + share) - gap * share
    )
