"""Effective irradiance: what reached a sweep's cells, from what its sensors read.

    G_eff = (G + lag)·angle·spectrum + bifaciality·G_rear

Each term applies only where what it needs is known. Otherwise G_eff is the reading.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.physics.model import CALIBRATED, ModuleModel
from tracer.physics.mounting import PYRANOMETER, CalibratedLight, Mounting
from tracer.quantities import CHANNELS

_TIME_CONSTANTS = 3.0  # in a response time, which is to 95 % of a step
_LEAST_READINGS = 4  # to tell a trend from noise
_SIGMAS = 5.0  # by which a trend must stand out, as the noise is itself a rough estimate
_RESOLUTION = 0.3  # W/m²: the least noise, that of a reading in whole W/m²
_SMALL_LAG = 0.002  # a smaller share is left alone
_LARGE_LAG = 0.03  # a larger one is a doubt: no thermopile has just one time constant
_MOST_LAG = 0.5
# ° of incidence. Between them the glass reflects over a third of the beam, so the result hangs on
# the beam's share, which one sensor cannot tell.
_GRAZING = (80.0, 90.0)


@dataclass(frozen=True, slots=True)
class Irradiance:
    """The effective irradiance of one sweep, and how it came about."""

    effective: float | None = None  # W/m²
    flags: tuple[str, ...] = ()
    sensor: str | None = None  # its kind
    angle: float = 1.0  # this and the next are the factors that were applied
    spectrum: float = 1.0
    rear: float = 0.0  # W/m² that were added
    incidence: float | None = None  # °


def mounted(sweep: Sweep, mounting: Mounting | None) -> Sweep:
    """The sweep with what `mounting` knows, in place of what its bench said."""
    if mounting is None:
        return sweep
    own = {k: v for k, v in sweep.setup.get("mounting", {}).items() if k != "spectrum"}
    return replace(sweep, setup={**sweep.setup, "mounting": own | mounting.to_dict()})


def for_calibration(model: ModuleModel, sweeps: Sequence[Sweep]) -> ModuleModel:
    """`model`, set to take every correction that most of these sweeps allow.

    Analyse the sweeps with it, and what is calibrated from it records those corrections.
    """
    mountings = Counter(_mounting(sweep) if _is_timed(sweep) else None for sweep in sweeps)
    usual = mountings.most_common(1)[0][0] if sweeps else None
    if usual is None or usual.missing:
        usual = model.light.mounting if model.method == CALIBRATED and any(mountings) else None
    with_rear = sum(_rear_reading(sweep) is not None for sweep in sweeps)
    rear = bool(model.datasheet.bifaciality) and 2 * with_rear > len(sweeps)
    return replace(model, light=CalibratedLight(usual, rear))


def irradiance_of(sweeps: Sequence[Sweep], model: ModuleModel | None) -> list[Irradiance]:
    """One for each sweep. A calibrated model gets only the corrections it was fitted with."""
    basis = model.light if model and model.method == CALIBRATED else None
    results = []
    groups: dict[Mounting, list[int]] = defaultdict(list)
    for k, sweep in enumerate(sweeps):
        front, mounting = _as_read(sweep, basis)
        results.append(front)
        if mounting:
            groups[mounting].append(k)
    for mounting, rows in groups.items():
        found = _at_the_cells([(sweeps[k], results[k]) for k in rows], mounting, model)
        for k, front in zip(rows, found, strict=True):
            results[k] = front
    if model and (bifaciality := model.datasheet.bifaciality):
        return [_with_rear(*pair, bifaciality, basis) for pair in zip(sweeps, results, strict=True)]
    return results


def _as_read(sweep: Sweep, basis: CalibratedLight | None) -> tuple[Irradiance, Mounting | None]:
    """The front reading corrected for lag, and the mounting to correct it by, if any."""
    reading, (low, high) = sweep.irradiance, CHANNELS["irradiance"].plausible
    if reading is None or not math.isfinite(reading):
        return Irradiance(), None
    reading, mounting = float(reading), _mounting(sweep)
    if not max(low, 0) < reading <= high:
        return Irradiance(reading, sensor=mounting.sensor), None
    lag, flags = _lag(sweep, reading)
    if basis and basis.mounting and mounting.missing and _is_timed(sweep):
        mounting = Mounting.from_dict(basis.mounting.to_dict() | mounting.to_dict())
        if mounting.sensor == PYRANOMETER:
            flags += ("mounting_from_calibration",)
    wanted = mounting.sensor == PYRANOMETER and not mounting.missing
    if wanted and (not _is_timed(sweep) or (basis and not basis.mounting)):
        wanted, flags = False, (*flags, "light_not_corrected")
    elif wanted and basis and basis.mounting and basis.mounting.sensor == PYRANOMETER:
        mounting = replace(mounting, spectrum=basis.mounting.spectrum)
    return Irradiance(reading + lag, flags, mounting.sensor), mounting if wanted else None


def _at_the_cells(
    pairs: Sequence[tuple[Sweep, Irradiance]], mounting: Mounting, model: ModuleModel | None
) -> list[Irradiance]:
    from tracer.physics.irradiance import factors  # slow to import

    time = np.array([sweep.timestamp.timestamp() for sweep, _ in pairs if sweep.timestamp])
    reading = np.array([front.effective for _, front in pairs], dtype=float)
    found = factors(time, reading, mounting, model.datasheet if model else None)
    results = []
    for (_, front), g, *row in zip(pairs, *(x.tolist() for x in (reading, *found)), strict=True):
        angle, spectrum, incidence, possible = row
        if possible:
            flags, g_eff = (*front.flags, "light_corrected"), g * angle * spectrum
            if _GRAZING[0] < incidence < _GRAZING[1]:
                flags += ("grazing_sun",)
            results.append(Irradiance(g_eff, flags, front.sensor, angle, spectrum, 0.0, incidence))
        else:
            results.append(replace(front, flags=(*front.flags, "mounting_mismatch")))
    return results


def _with_rear(
    sweep: Sweep, front: Irradiance, bifaciality: float, basis: CalibratedLight | None
) -> Irradiance:
    reading = _rear_reading(sweep)
    if front.effective is None:
        return front
    if reading is None:
        missed = basis is not None and basis.rear
        return replace(front, flags=(*front.flags, "no_rear_irradiance")) if missed else front
    if basis and not basis.rear:
        return replace(front, flags=(*front.flags, "light_not_corrected"))
    rear = bifaciality * max(reading, 0.0)
    return replace(front, effective=front.effective + rear, rear=rear)


def _lag(sweep: Sweep, reading: float) -> tuple[float, tuple[str, ...]]:
    """How far a slow sensor lagged, in W/m²: its time constant times its own trend."""
    if "irradiance" not in sweep.weather or not (response := _response_time(sweep.setup)):
        return 0.0, ()
    valid = np.isfinite(sweep.weather["irradiance"])
    time, seen = sweep.weather["time"][valid], sweep.weather["irradiance"][valid]
    if len(time) < _LEAST_READINGS or not np.ptp(time) > 0:
        return 0.0, ()
    time, seen = time - time.mean(), seen - seen.mean()
    slope = float(time @ seen / (time @ time))
    noise = max(float(np.std(seen - slope * time, ddof=2)), _RESOLUTION)
    share = slope * response / _TIME_CONSTANTS / reading
    if abs(slope) * math.sqrt(time @ time) < _SIGMAS * noise or abs(share) < _SMALL_LAG:
        return 0.0, ()
    flag = "sensor_lagging" if abs(share) > _LARGE_LAG else "lag_corrected"
    return reading * min(max(share, -_MOST_LAG), _MOST_LAG), (flag,)


def _response_time(setup: Mapping[str, Any]) -> float | None:
    name = setup.get("module", {}).get("irradiance")
    options = setup.get("instruments", {}).get(name, {}).get("options", {})
    seconds: float | None = options.get("response_time")
    return seconds


_UNKNOWN = Mounting()


def _mounting(sweep: Sweep) -> Mounting:
    given = sweep.setup.get("mounting")
    return Mounting.from_dict(given) if given else _UNKNOWN


def _is_timed(sweep: Sweep) -> bool:
    """Whether the sun's place is known: an hour's error in the zone is 15° of its way."""
    zoned = sweep.timestamp is not None and sweep.timestamp.tzinfo is not None
    return zoned and not {"timezone_assumed", "impossible_time"} & {*sweep.flags}


def _rear_reading(sweep: Sweep) -> float | None:
    low, high = CHANNELS["rear_irradiance"].plausible
    reading = sweep.rear_irradiance
    return float(reading) if reading is not None and low <= reading <= high else None
