"""What calibration solves for, and how far each may plausibly lie from the module file's value."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracer.physics.coefficients import Coefficients
from tracer.physics.diode import Array


class Unknown(NamedTuple):
    spread: float  # a standard deviation about the starting value
    low: float
    high: float


# The first five describe STC in units of the starting curve, where they are nearly independent.
# The others are fields of `Coefficients`.
UNKNOWNS = {
    "log_current": Unknown(0.5, -2.0, 2.0),
    "log_voltage": Unknown(0.5, -2.0, 2.0),
    "log_softness": Unknown(0.3, -1.2, 1.5),  # of nNsVth/Voc
    "series": Unknown(0.1, 0.0, 0.9),  # Rs·IL/Voc
    "leakage": Unknown(0.2, 0.0, 0.9),  # Voc/(Rsh·IL)
    "alpha": Unknown(5e-4, -0.01, 0.01),
    "beta": Unknown(5e-4, -0.02, 0.0),
    "ideality_per_kelvin": Unknown(0.003, -0.02, 0.02),
    "series_per_kelvin": Unknown(0.005, -0.02, 0.02),
    "delta": Unknown(0.02, 0.0, 0.5),
    "photocurrent_exponent": Unknown(0.03, -0.3, 0.3),
    "dark_shunt_share": Unknown(0.3, 0.0, 1.0),
    "ideality_exponent": Unknown(0.05, -0.5, 0.5),
    "series_exponent": Unknown(0.2, -1.5, 1.5),
    "shunt_saturation": Unknown(2.0, -3.0, 10.0),
}
NAMES = tuple(UNKNOWNS)
AT_STC, OF_THE_LAW = NAMES[:5], NAMES[5:]
SPREAD, LOW, HIGH = np.array(list(UNKNOWNS.values())).T


class Space:
    """Coefficients as vectors of the unknowns, around the starting `origin`."""

    def __init__(self, origin: Coefficients) -> None:
        self._origin, self._v_oc = origin, float(origin.stc.voltage(0.0))
        ohms = self._v_oc / origin.photocurrent
        resistances = origin.resistance_series / ohms, ohms / origin.resistance_shunt
        law = (getattr(origin, name) for name in OF_THE_LAW)
        self.start: Array = np.array([0.0, 0.0, 0.0, *resistances, *law])

    def coefficients(self, x: Array) -> Coefficients:
        amps, volts, softness = np.exp(x[:3]).tolist()
        series, leakage, *law = x[3:].tolist()
        il, v_oc = self._origin.photocurrent * amps, self._v_oc * volts
        a = max(self._origin.nNsVth * volts * softness, v_oc / 400)
        return replace(
            self._origin,
            photocurrent=il,
            saturation_current=il * (1 - leakage) / math.expm1(v_oc / a),
            resistance_series=series * v_oc / il,
            resistance_shunt=v_oc / il / leakage if leakage > 1e-9 else math.inf,
            nNsVth=a,
            **dict(zip(OF_THE_LAW, law, strict=True)),
        )
