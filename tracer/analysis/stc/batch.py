"""The sweeps to translate, as arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from tracer.analysis.record import Fit
from tracer.physics.diode import KEY_POINTS, Array, KeyPoints, ParamArrays, Params

_values = attrgetter(*KEY_POINTS)
_NO_PARAMS = Params(*[math.nan] * 5)


@dataclass(frozen=True, eq=False)
class Batch:
    """An element for each sweep. The fit is NaN where one diode does not describe the curve."""

    irradiance: Array
    temperature: Array
    measured: Array  # Isc, Voc, Imp, Vmp and Pmp along the first axis
    fitted: ParamArrays
    series_error: Array  # Ω, one standard error of the fitted Rs

    @classmethod
    def of(
        cls, irradiance: Array, temperature: Array, points: Sequence[KeyPoints], fits: Sequence[Fit]
    ) -> "Batch":
        params = [_NO_PARAMS if "poor_fit" in f.flags else f.params or _NO_PARAMS for f in fits]
        low, high = np.array(
            [f.intervals["resistance_series"] if f.intervals else (0.0, math.inf) for f in fits]
        ).T
        return cls(
            irradiance,
            temperature,
            stack_points(points),
            ParamArrays.stack(params),
            (high - low) / 4,
        )


def stack_points(points: Sequence[KeyPoints]) -> Array:
    """Isc, Voc, Imp, Vmp and Pmp along the first axis."""
    return np.array(list(map(_values, points)), dtype=float).reshape(-1, 5).T
