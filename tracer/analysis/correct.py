"""Turn a raw sweep into the curve to fit: lead resistance, drifting light, and hysteresis."""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.sweep import Role, Sweep
from tracer.physics.diode import Array

SMALL_DRIFT = 0.002  # a smaller change of the light is left alone
LARGE_DRIFT = 0.03  # a larger one is not corrected but flagged
LARGE_WOBBLE = 0.015  # the same, for light that strays from a steady trend
LARGE_HYSTERESIS = 0.005
SIGMAS = 5.0  # how far a change must stand out of the noise
SENSOR_STEP = 2.0  # W/m² that a pyranometer's rounding can explain


@dataclass(frozen=True, eq=False, slots=True)
class Corrected:
    """The curve at the module's terminals, under the mean light of its sweep."""

    voltage: Array
    current: Array
    flags: tuple[str, ...] = ()
    drift_percent: float | None = None  # range of the light; negative if it ended lower
    hysteresis_percent: float | None = None  # 100·(P_down − P_up)/(P_down + P_up)


@dataclass(frozen=True, eq=False)
class _Checks:
    """The current at a low voltage, which follows the light, at each visit there."""

    time: Array
    current: Array
    noise: float  # of one visit, as a share of the current

    @property
    def change(self) -> float:
        share = np.ptp(self.current) / self.current.mean()
        return float(np.copysign(share, self.current[-1] - self.current[0]))

    def exceed(self, limit: float) -> bool:
        return abs(self.change) > max(limit, SIGMAS * np.sqrt(2) * self.noise)

    def light(self, time: Array) -> Array:
        """The light at each time, as a share of its mean over the sweep."""
        mean = np.interp(np.linspace(time.min(), time.max(), 101), self.time, self.current).mean()
        return np.asarray(np.interp(time, self.time, self.current) / mean)


def correct(sweep: Sweep) -> Corrected:
    """The points to fit. The sweep itself is left as it is."""
    v, i = sweep.voltage, sweep.current
    if sweep.lead_resistance:
        v = v + i * sweep.lead_resistance
    if sweep.role is None or sweep.time is None or not len(v):
        return Corrected(v, i)

    flags = []
    noise = _current_noise(sweep)
    checks = _checks(sweep, sweep.time, noise)
    if _sensor_saw_drift(sweep) or (checks and checks.exceed(LARGE_DRIFT)):
        flags.append("irradiance_drift")
    elif checks and checks.exceed(SMALL_DRIFT):
        v, i = _rescale(v, i, 1 / checks.light(sweep.time))
        flags.append("drift_corrected")

    hysteresis, significant = _hysteresis(sweep, v, i, noise)
    if significant:
        flags.append("hysteresis")
    keep = sweep.role != Role.CHECK
    drift = 100 * checks.change if checks else None
    return Corrected(v[keep], i[keep], tuple(flags), drift, hysteresis)


def _visits(sweep: Sweep) -> list[np.ndarray]:
    """The positions of each run of check points that did reach the low voltage."""
    v = sweep.voltage
    where = np.flatnonzero(sweep.role == Role.CHECK)
    if not len(where):
        return []
    where = where[v[where] <= v[where].min() + 0.05 * v.max()]
    return np.split(where, np.flatnonzero(np.diff(where) > 1) + 1)


def _current_noise(sweep: Sweep) -> float:
    """The standard deviation in A of one reading, pooled from the repeats at each check."""
    repeats = [sweep.current[visit] for visit in _visits(sweep)]
    freedom = sum(len(r) - 1 for r in repeats)
    if not freedom:
        return 0.0
    return float(np.sqrt(sum(len(r) * r.var() for r in repeats) / freedom))


def _checks(sweep: Sweep, time: Array, noise: float) -> _Checks | None:
    visits = _visits(sweep)
    current = np.array([sweep.current[visit].mean() for visit in visits])
    if len(visits) < 2 or not current.mean() > SIGMAS * noise:
        return None
    times = np.array([time[visit].mean() for visit in visits])
    return _Checks(times, current, noise / np.sqrt(min(map(len, visits))) / current.mean())


def _sensor_saw_drift(sweep: Sweep) -> bool:
    """Whether the pyranometer moved too far, or saw something pass between two checks."""
    looks = [(s.time, s.irradiance) for s in sweep.weather if s.irradiance is not None]
    if len(looks) < 2:
        return False
    time, light = np.array(looks, dtype=float).T
    # The median second difference shows the noise, and is blind to ramps and to a lone step.
    noise = np.median(np.abs(np.diff(light, 2))) / 1.65 if len(light) > 3 else 0.0
    level, slack = abs(light.mean()), SENSOR_STEP + SIGMAS * noise
    trend = np.interp(time, time[[0, -1]], light[[0, -1]])
    wobbled = len(light) > 7 and np.abs(light - trend).max() > LARGE_WOBBLE * level + slack
    return bool(wobbled or np.ptp(light) > LARGE_DRIFT * level + slack)


def _rescale(v: Array, i: Array, k: Array) -> tuple[Array, Array]:
    """Move each point to k times its light: I′ = k·I, V′ = V + a·ln k − Rs·(I′ − I).

    This is exact for one diode with no shunt, and scales each step of a shaded curve alike.
    """
    a, rs = _diode_and_series(v, i * k)
    return v + a * np.log(k) - rs * i * (k - 1), i * k


def _diode_and_series(v: Array, i: Array) -> tuple[float, float]:
    """Rough a and Rs, from V = Voc + a·ln(1 − I/Isc) − Rs·I on the steep side of the curve."""
    v_oc, i_sc = v.max(), i.max()
    a = v_oc / 20  # typical; the voltage shift is itself a small correction
    steep = i < 0.6 * i_sc
    if steep.sum() < 3 or np.ptp(i[steep]) < 0.1 * i_sc:
        return a, 0.0
    slope = np.polyfit(i[steep], v[steep] - a * np.log1p(-i[steep] / i_sc), 1)[0]
    return a, float(np.clip(-slope, 0.0, 0.25 * v_oc / i_sc))


def _hysteresis(sweep: Sweep, v: Array, i: Array, noise: float) -> tuple[float | None, bool]:
    """The two legs' difference in power near the maximum, in percent, and whether it matters."""
    down, up = sweep.role == Role.CURVE, sweep.role == Role.RETURN
    if down.sum() < 5 or up.sum() < 5 or not (v * i)[down].max() > 0:
        return None, False
    power = v * i
    top = up & (power >= 0.98 * power[up].max())
    order = np.argsort(v[down])
    p_down, p_up = np.interp(v[top], v[down][order], power[down][order]).sum(), power[top].sum()
    if not p_up > 0:
        return None, False
    share = float((p_down - p_up) / (p_down + p_up))
    chance = SIGMAS * noise / i[top].mean() / np.sqrt(2 * top.sum())
    return 100 * share, abs(share) > max(LARGE_HYSTERESIS, chance)
