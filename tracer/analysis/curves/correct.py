"""Turn a raw sweep into the curve to fit: ammeter zero, leads, irradiance drift, and hysteresis.

Most sweeps need no correction. That is found from a dozen numbers in plain Python, which costs a
tenth of what NumPy's calls would.
"""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

import numpy as np

from tracer.analysis.curves.loops import Leg, by_voltage, find_legs, midway, noise_of
from tracer.analysis.curves.orientation import orient_curves
from tracer.analysis.curves.repeats import compare_repeat
from tracer.analysis.sweep import Role, Sweep
from tracer.analysis.thresholds import LOW_IRRADIANCE
from tracer.physics.diode import Array

SMALL_DRIFT = 0.002  # a smaller change of the irradiance is left alone
LARGE_DRIFT = 0.03  # a larger one is not corrected but flagged
LARGE_WOBBLE = 0.015  # the same, for irradiance that strays from a steady trend
LARGE_HYSTERESIS = 0.005
SIGMAS = 6.0  # how far a change must stand out of a noise that is itself a rough estimate
ZERO_SIGMAS = 2.0  # a smaller ammeter zero is noise, which subtracting would add to every point
NOTABLE_ZERO = 0.002  # of Isc: a smaller one is subtracted without a remark
SENSOR_SLACK = 5.0  # W/m² that a pyranometer's rounding and offset can explain
FEWEST_LOOKS = 6  # at the sensor, for a trend to be told from its noise

_RUN_OF_CHECKS = re.compile(bytes([Role.CHECK]) + b"+")
_OPEN, _CHECK, _RETURN = int(Role.OPEN), int(Role.CHECK), int(Role.RETURN)


@dataclass(frozen=True, eq=False, slots=True)
class Corrected:
    """The curve at the module's terminals, under the mean irradiance of its sweep."""

    voltage: Array
    current: Array
    flags: tuple[str, ...] = ()
    drift_percent: float | None = None  # range of the irradiance; negative if it ended lower
    hysteresis_percent: float | None = None  # 100·(P_down − P_up)/(P_down + P_up)
    legs: tuple[Leg, Leg] | None = None  # of a sweep there and back


class CheckReadings:
    """The current at a low voltage, which follows G with no lag, at each visit there."""

    def __init__(self, visits: list[list[float]]) -> None:
        self.means = [sum(visit) / len(visit) for visit in visits]
        squares = sum([(i - m) ** 2 for m, v in zip(self.means, visits, strict=True) for i in v])
        freedom = sum(map(len, visits)) - len(visits)
        self.noise = math.sqrt(squares / freedom) if freedom else 0.0  # A, of one reading
        self.change: float | None = None  # the range of G, as a share; negative if it fell
        self._chance = 0.0
        if len(visits) > 1 and (level := sum(self.means) / len(visits)) > SIGMAS * self.noise:
            spread = max(self.means) - min(self.means)
            self.change = math.copysign(spread / level, self.means[-1] - self.means[0])
            self._chance = SIGMAS * self.noise * math.sqrt(2 / min(map(len, visits))) / level

    def exceed(self, limit: float) -> bool:
        """Whether the irradiance changed by more than this share, and by more than noise would."""
        return self.change is not None and abs(self.change) > max(limit, self._chance)


def correct(sweep: Sweep) -> Corrected:
    """The points to fit. The sweep itself is left as it is."""
    if sweep.role is None or sweep.time is None or not any(sweep.role.tobytes()):
        return _correct_whole_curve(sweep)

    v, i, flags = sweep.voltage, sweep.current, []
    roles = sweep.role.tobytes()
    visits = _visits(sweep, roles)
    checks = CheckReadings([i[visit].tolist() for visit in visits])
    if zero := ammeter_zero(sweep):
        if abs(zero) > ZERO_SIGMAS * checks.noise:
            i = i - zero
            checks = CheckReadings([i[visit].tolist() for visit in visits])
            if abs(zero) > NOTABLE_ZERO * i.max():
                flags.append("zero_corrected")
        else:
            i = i.copy()
            i[0] = 0.0
    v, change = _at_module(v, i, sweep.lead_resistance), checks.change
    if checks.exceed(LARGE_DRIFT) or _sensor_saw_drift(sweep):
        flags.append("irradiance_drift")
    elif checks.exceed(SMALL_DRIFT):
        v, i = _rescale(v, i, 1 / _relative_irradiance(sweep.time, visits, checks.means))
        flags.append("drift_corrected")
    elif not visits and (ramp := _sensor_ramp(sweep, sweep.time)) is not None:
        v, i = _rescale(v, i, 1 / ramp)
        flags.append("drift_corrected")
        change = ramp[-1] - ramp[0]

    keep = sweep.role != _CHECK
    drift = None if change is None else 100 * float(change)
    curve = Corrected(v[keep], i[keep], tuple(flags), drift)
    if _RETURN not in roles:
        return curve
    first, second = ((v[sweep.role == r], i[sweep.role == r]) for r in (Role.CURVE, Role.RETURN))
    return _as_loop(curve, first, second, checks.noise)


def _correct_whole_curve(sweep: Sweep) -> Corrected:
    """Points without times: drift can be found, but not corrected."""
    zero = ammeter_zero(sweep)
    i = sweep.current - zero if zero else sweep.current
    v, i, change, differs = compare_repeat(sweep.role, sweep.voltage, i)
    notable = ("zero_corrected",) if zero and abs(zero) > NOTABLE_ZERO * i.max() else ()
    drifted = ("irradiance_drift",) if differs or _sensor_saw_drift(sweep) else ()
    curve = Corrected(_at_module(v, i, sweep.lead_resistance), i, notable + drifted, change)
    if sweep.role is None or not any(roles := sweep.role.tobytes()):
        legs = find_legs(sweep.voltage)
    else:
        legs = (sweep.role == Role.CURVE, sweep.role == _RETURN) if _RETURN in roles else None
    if legs is None:
        return curve
    i = sweep.current - zero
    v = _at_module(sweep.voltage, i, sweep.lead_resistance)
    first, second = ((v[leg], i[leg]) for leg in legs)
    loop = _as_loop(curve, first, second, noise_of(second))
    return replace(loop, hysteresis_percent=None)  # which is a check of timed points alone


def _as_loop(curve: Corrected, first: Leg, second: Leg, noise: float) -> Corrected:
    """`curve` with its legs, and midway between them where they lie apart."""
    percent, significant = _hysteresis(first, second, noise)
    v, i = midway(first, second) or (curve.voltage, curve.current)
    flags = (*curve.flags, "hysteresis") if significant else curve.flags
    return Corrected(v, i, flags, curve.drift_percent, percent, (first, second))


def ammeter_zero(sweep: Sweep) -> float:
    """The A that the load read while off, which is the raw current of the point at Voc."""
    is_read = sweep.role is not None and len(sweep.role) and sweep.role.item(0) == _OPEN
    return float(sweep.current.item(0)) if is_read else 0.0


def _at_module(v: Array, i: Array, lead_resistance: float) -> Array:
    return v + i * lead_resistance if lead_resistance else v


def _visits(sweep: Sweep, roles: bytes) -> list[slice]:
    """Each run of check points that did reach the low voltage. The first point is Voc."""
    runs = [slice(*run.span()) for run in _RUN_OF_CHECKS.finditer(roles)]
    if not runs:
        return []
    volts = [sweep.voltage.item(run.start) for run in runs]
    highest = min(volts) + 0.05 * abs(sweep.voltage.item(0))
    return [run for run, v in zip(runs, volts, strict=True) if v <= highest]


def _relative_irradiance(time: Array, visits: list[slice], currents: list[float]) -> Array:
    """G at each time, as a share of its mean over the sweep; linear between checks."""
    times = [float(time[visit].mean()) for visit in visits]
    mean = np.interp(np.linspace(time.min(), time.max(), 101), times, currents).mean()
    return np.asarray(np.interp(time, times, currents) / mean)


def _sensor_ramp(sweep: Sweep, time: Array) -> Array | None:
    """The same by the sensor's trend, for a scan, which makes no checks. None if it is slight."""
    g = sweep.weather.get("irradiance", np.zeros(0))
    if (valid := g > LOW_IRRADIANCE).sum() < FEWEST_LOOKS:
        return None
    times, g = sweep.weather["time"][valid], g[valid]
    line = np.polynomial.Polynomial.fit(times, g, 1)
    level, noise = line((time.min() + time.max()) / 2), np.std(g - line(times))
    notable = np.ptp(line(time)) > max(SMALL_DRIFT * level, SIGMAS * noise)
    return np.asarray(line(time) / level) if notable else None


def _sensor_saw_drift(sweep: Sweep) -> bool:
    """Whether the pyranometer moved too far, or saw something pass between two checks."""
    if "irradiance" not in sweep.weather:
        return False
    g = [value for value in sweep.weather["irradiance"].tolist() if value == value]
    if len(g) < 2:
        return False
    level, spread = abs(sum(g) / len(g)), max(g) - min(g)
    if spread <= LARGE_WOBBLE * level + SENSOR_SLACK:
        return False
    # The median second difference shows the noise, and is blind to ramps and to a lone step.
    bends = [abs(b - a) for a, b in pairwise(b - a for a, b in pairwise(g))]
    slack = SENSOR_SLACK + (SIGMAS * median(bends) / 1.65 if len(bends) > 2 else 0.0)
    time = sweep.weather["time"][~np.isnan(sweep.weather["irradiance"])]
    wobble = np.abs(g - np.interp(time, time[[0, -1]], (g[0], g[-1]))).max()
    return bool(spread > LARGE_DRIFT * level + slack or wobble > LARGE_WOBBLE * level + slack)


def _rescale(v: Array, i: Array, k: Array) -> tuple[Array, Array]:
    """Move each point to k times its irradiance: I′ = k·I, V′ = V + a·ln k − Rs·(I′ − I).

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
    x = i[steep] - i[steep].mean()
    slope = x @ (v[steep] - a * np.log1p(-i[steep] / i_sc)) / (x @ x)
    return a, float(min(max(-slope, 0.0), 0.25 * v_oc / i_sc))


def _hysteresis(down: Leg, up: Leg, noise: float) -> tuple[float | None, bool]:
    """The two legs' difference in power near the maximum, in percent, and whether it matters."""
    (v_down, i_down), (v, i) = (by_voltage(leg[:2]) for leg in orient_curves([down, up]))
    power = v * i
    if min(len(v_down), len(v)) < 5 or not min((v_down * i_down).max(), power.max()) > 0:
        return None, False
    top = power >= 0.98 * power.max()
    p_down, p_up = np.interp(v[top], v_down, v_down * i_down).sum(), power[top].sum()
    share = float((p_down - p_up) / (abs(p_down) + p_up))
    chance = SIGMAS * noise / abs(i[top].mean()) / math.sqrt(2 * top.sum())
    return 100 * share, bool(abs(share) > max(LARGE_HYSTERESIS, chance))
