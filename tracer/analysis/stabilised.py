"""The stabilised power: what a module gives once power over irradiance has stopped drifting."""

from collections.abc import Mapping

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.physics.diode import Array

SHORTEST_WINDOW, LONGEST_WINDOW = 10.0, 60.0  # s; between them, the last half of the tracking
FEWEST_READINGS = 8  # in the window: a trend through fewer is mostly noise
LARGEST_DRIFT = 0.001  # across the window; at its longest, the usual 0.1 % a minute
LARGEST_SCATTER = 0.005  # RMS about the trend; more is a cloud or a load that oscillates
LARGEST_WALK = 0.02  # of the voltage, across the window: the tracker has yet to find the maximum
LARGEST_RESCALING = 0.1  # of the irradiance, within which power is near enough proportional to it


def stabilised_power(sweep: Sweep) -> float | None:
    """W at the module's terminals, at the sweep's irradiance. None if it was never steady."""
    return steady_power(sweep.tracking, sweep.lead_resistance) if sweep.tracking else None


def steady_power(tracking: Mapping[str, Array], lead_resistance: float = 0.0) -> float | None:
    """The mean over the last window of `Sweep.tracking`, if it is steady there."""
    time = tracking["time"]
    seconds = float(np.clip((time[-1] - time[0]) / 2, SHORTEST_WINDOW, LONGEST_WINDOW))
    window = time >= time[-1] - seconds
    if time[-1] - time[0] < seconds or window.sum() < FEWEST_READINGS:
        return None
    time, current = time[window], tracking["current"][window]
    voltage = tracking["voltage"][window] + current * lead_resistance
    power = voltage * current
    if "relative_irradiance" in tracking:
        relative = tracking["relative_irradiance"][window]
        if not (np.abs(relative - 1) <= LARGEST_RESCALING).all():  # or a reading is missing
            return None
        power = power / relative
    if not (np.isfinite(power).all() and power.min() > 0 and np.ptp(time) > 0):
        return None
    (drift, scatter), (walk, _) = _trend(time, power), _trend(time, voltage)
    steady = drift < LARGEST_DRIFT and scatter < LARGEST_SCATTER and walk < LARGEST_WALK
    return float(power.mean()) if steady else None


def _trend(time: Array, values: Array) -> tuple[float, float]:
    """A straight line's change from end to end, and the RMS about it, as shares of the mean."""
    x, y = time - time.mean(), values / values.mean() - 1
    slope = x @ y / (x @ x)
    return float(abs(slope) * np.ptp(time)), float(np.std(y - slope * x))
