"""The nominal module operating temperature, by Faiman's model: Tm − Ta = G/(U0 + U1·wind)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from tracer.analysis.record import Record
from tracer.analysis.thresholds import FAIR_SUN
from tracer.errors import InputError

_IRRADIANCE, _AIR, _WIND = 800.0, 20.0, 1.0  # W/m², °C and m/s: where NMOT is defined
_STRONGEST_WIND = 8.0  # m/s; the model's straight line bends beyond
_LEAST_SWEEPS = 20
_LEAST_WIND_RANGE, _CALM = 1.0, 3.0  # m/s: to find U1, and to come near enough to 1 m/s
_OPEN_RACK = (25.0, 6.84)  # Faiman's U0 and U1, where the search starts
_USUAL_MISFIT = 2.0  # K; a module that is still warming after a cloud lies further out
_PLAUSIBLE = (25.0, 80.0)  # °C, from a cooled module to an insulated one


@dataclass(frozen=True, slots=True)
class Nmot:
    """The module's temperature at 800 W/m², in air of 20 °C and a wind of 1 m/s."""

    temperature: float  # °C
    u0: float  # W/(m²·K)
    u1: float  # W·s/(m³·K)
    sweeps: int
    rmse: float  # K


def nmot(records: Sequence[Record]) -> Nmot | None:
    """None without air temperature and wind. With too little of them, an `InputError` says why."""
    rows = [
        (r.irradiance, _module_temperature(r), r.air_temperature, r.wind_speed)
        for r in records
        if r.good and "temperature_from_air" not in r.flags
    ]
    table = np.array(rows, dtype=float).reshape(-1, 4)
    table = table[np.isfinite(table).all(axis=1)]
    if not len(table):
        return None
    usable = (table[:, 0] >= FAIR_SUN) & (table[:, 3] >= 0) & (table[:, 3] <= _STRONGEST_WIND)
    irradiance, module, air, wind = table[usable].T
    if len(irradiance) < _LEAST_SWEEPS:
        raise InputError(
            f"it needs {_LEAST_SWEEPS} sweeps above {FAIR_SUN:g} W/m² in a wind under "
            f"{_STRONGEST_WIND:g} m/s, and there are {len(irradiance)}."
        )
    calm, windy = np.percentile(wind, [10, 90])
    if windy - calm < _LEAST_WIND_RANGE or calm > _CALM:
        raise InputError(
            f"it needs both calm and windy sweeps, and the wind was {calm:.1f} to {windy:.1f} m/s."
        )
    fit = least_squares(
        lambda u: irradiance / (u[0] + u[1] * wind) - (module - air),
        _OPEN_RACK,
        bounds=([1, 0], [1e3, 1e3]),
        loss="soft_l1",
        f_scale=_USUAL_MISFIT,
    )
    u0, u1 = fit.x.tolist()
    temperature = _AIR + _IRRADIANCE / (u0 + u1 * _WIND)
    if not _PLAUSIBLE[0] < temperature < _PLAUSIBLE[1]:
        raise InputError(f"{temperature:.0f} °C is not plausible. Check both thermometers.")
    return Nmot(temperature, u0, u1, len(irradiance), float(np.sqrt(np.mean(fit.fun**2))))


def _module_temperature(record: Record) -> float | None:
    back = record.module_temperature
    return record.cell_temperature if back is None else back
