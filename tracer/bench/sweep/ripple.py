"""Tell a load that oscillates from a meter that is noisy, and average its readings. Pure.

A load's voltage and current are read one after the other. If its loop swings, the pair belongs to
no point of the curve, but the means of readings at unrelated moments do.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, stdev

from tracer.drivers.roles import Point

STEEP, FLAT = 0.96, 0.15  # of Voc: where a swing moves the current most, and where hardly at all
KNEE_SHARE = 0.82  # of Voc: about the lowest voltage at which a swing still shows in the current
SLOPING = 0.6  # of Voc: below it a swing does no harm, as the curve is flat
HARMLESS = 0.0015  # of Isc: scatter on the steep side that no result would show
CONTRAST = 4.0  # steep against flat; a meter's noise reaches it in under 1 of 1,000 trials
SMALL_SWING = 0.0015  # of Voc, RMS: up to here averaged points are as good as settled ones

_GOLDEN = 0.6180339887


def gap(number: int, longest: float) -> float:
    """The pause before a reading. No two are alike, so that no oscillation keeps step with them."""
    return longest * (number * _GOLDEN % 1)


def trial_voltage(volts: float, v_oc: float) -> float:
    """Where to look after unrest at `volts`: near it, as a loop may swing on part of a curve."""
    return v_oc * (STEEP if volts < SLOPING * v_oc else min(max(volts / v_oc, KNEE_SHARE), STEEP))


def may_swing(steep: Sequence[Point], volts: float, i_sc: float) -> bool:
    """Whether readings on the steep side scatter, other than by creeping up to the setpoint."""
    return _scatter(steep) > HARMLESS * i_sc and not _creeps(steep, volts)


def swings(steep: Sequence[Point], flat: Sequence[Point]) -> bool:
    """Noise and changing light move the current at least as much where the curve is flat."""
    return _scatter(steep) > CONTRAST * _scatter(flat)


def turn(readings: Sequence[Point]) -> float:
    """V by which the voltage has just turned round, as it never does when it lags."""
    changes = [b.voltage - a.voltage for a, b in pairwise(readings[-3:])]
    return abs(changes[-1]) if min(changes) < 0 < max(changes) else 0.0


def variance(readings: Sequence[Point]) -> float:
    """Of the voltage."""
    return stdev(point.voltage for point in readings) ** 2


def mean(readings: Sequence[Point]) -> Point:
    return Point(
        fmean(point.voltage for point in readings),
        fmean(point.current for point in readings),
        fmean(point.time for point in readings),
        any(point.limited for point in readings),
    )


def _creeps(readings: Sequence[Point], volts: float) -> bool:
    """A load that lags nears its setpoint ever more slowly, and its current follows."""
    misses, amps = [p.voltage - volts for p in readings], [p.current for p in readings]
    nearing = all(a * b > 0 and abs(b) < abs(a) for a, b in pairwise(misses))
    following = amps == sorted(amps, reverse=misses[0] < 0)
    (a, b), (c, d) = readings[:2], readings[-2:]
    early, late = abs(b.voltage - a.voltage), abs(d.voltage - c.voltage)
    return nearing and following and late * (b.time - a.time) < early * (d.time - c.time)


def _scatter(readings: Sequence[Point]) -> float:
    return stdev(point.current for point in readings)
