"""Sweeps that go there and back: their two legs, and the curve midway between them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tracer.analysis.curves.block import OVER_RANGE, Index, Mask
from tracer.analysis.curves.key_points import MIN_FOR_KEY_POINTS, measure_curves
from tracer.analysis.curves.orientation import orient_curves
from tracer.analysis.record import Legs
from tracer.analysis.robust import sigma_about_zero
from tracer.physics.diode import Array

Leg = tuple[Array, Array]  # voltages and currents, in the order they were taken

TURN = 0.3  # of the voltage range: a loop turns within this of either end
WIDEST_STEP = 0.5  # of that range; a wider one is a jump back to the start, or points out of order
SHORTEST_LEG = 0.1  # of the other's points; a shorter one is the fall as a capacitor is switched in
APART = 0.002  # of Isc, RMS: legs that are closer make one curve as they are


def find_legs(voltage: Array) -> tuple[Mask, Mask] | None:
    """Where the voltage falls and where it rises, if points that have no roles make a loop."""
    count = len(voltage)
    if count < 2 * MIN_FOR_KEY_POINTS:
        return None
    few = voltage[:: max(count // 12, 1)].tolist()
    if few == sorted(few) or few == sorted(few, reverse=True):
        return None
    known = np.flatnonzero(np.abs(voltage) < OVER_RANGE)
    v = voltage[known]
    if not (len(v) and (span := np.ptp(v))):
        return None
    side = (v > v.max() - TURN * span).astype(int) - (v < v.min() + TURN * span)
    near = np.flatnonzero(side)
    visits = np.split(near, np.flatnonzero(np.diff(side[near])) + 1)
    if len(visits) > len(v) / (MIN_FOR_KEY_POINTS - 1):
        return None
    turns = [_turn(visit, side[visit] * v[visit]) for visit in visits]
    legs = np.zeros((2, count), dtype=bool)
    for (_, start), (end, _) in pairwise(turns):
        steps = np.abs(np.diff(v[start : end + 1]))
        if len(steps) >= MIN_FOR_KEY_POINTS - 1 and steps.max() < WIDEST_STEP * span:
            legs[int(v[end] > v[start]), known[start : end + 1]] = True
    falls, rises = legs
    fewer, more = sorted(legs.sum(axis=1))
    return (falls, rises) if fewer > SHORTEST_LEG * more and fewer + more > len(v) / 2 else None


def _turn(places: Index, reach: Array) -> tuple[int, int]:
    """Where one leg ends and the next starts: the first and last points that reach furthest."""
    furthest = places[reach == reach.max()]
    return int(furthest[0]), int(furthest[-1])


def midway(first: Leg, second: Leg) -> Leg | None:
    """The first leg, moved halfway to the second; None if they differ by no more than noise.

    Legs that lie apart would pass for spikes and steps as one curve, and their mean is the nearest
    that a loop comes to the steady curve.
    """
    (v, i), (v_other, i_other) = by_voltage(first), by_voltage(second)
    shared = (v >= v_other.min(initial=np.inf)) & (v <= v_other.max(initial=-np.inf))
    if shared.sum() < MIN_FOR_KEY_POINTS:
        return None
    gap = np.interp(v[shared], v_other, i_other) - i[shared]
    # What neighbouring points have in common is no noise.
    common, chance = np.mean(gap[1:] * gap[:-1]), np.mean(gap * gap) / np.sqrt(len(gap))
    if common <= max((APART * i[np.abs(v).argmin()]) ** 2, 2 * chance):
        return None
    return v, i + np.interp(v, v[shared], gap) / 2


def noise_of(leg: Leg) -> float:
    """Of one reading of the current in A, from second differences."""
    bends = np.diff(by_voltage(leg)[1], 2)
    return sigma_about_zero(bends) / 6**0.5 if bends.size else 0.0


def by_voltage(leg: Leg) -> Leg:
    """The points that are numbers, by rising voltage."""
    v, i = leg
    known = np.flatnonzero(np.maximum(np.abs(v), np.abs(i)) < OVER_RANGE)
    order = known[np.argsort(v[known], kind="stable")]
    return v[order], i[order]


def by_direction(legs: tuple[Leg, Leg]) -> tuple[Leg, Leg]:
    """The forward and the reverse leg, with the usual signs.

    The second leg tells which is which, as a bench may add points to the first afterwards.
    """
    first, second = ((v, i) for v, i, _ in orient_curves(legs))
    rises = (np.diff(second[0]) > 0).sum() > (np.diff(second[0]) < 0).sum()
    return (second, first) if rises else (first, second)


def measure_legs(loops: Sequence[tuple[Leg, Leg] | None]) -> list[Legs | None]:
    """Each loop's key points, leg by leg. None unless both legs pass a maximum of power."""
    directed = {k: by_direction(loop) for k, loop in enumerate(loops) if loop}
    measured = iter(measure_curves(leg for loop in directed.values() for leg in loop))
    results: list[Legs | None] = [None] * len(loops)
    for k in directed:
        forward, reverse = next(measured).points, next(measured).points
        if forward and reverse and forward.p_mp > 0 and reverse.p_mp > 0:
            results[k] = Legs(forward, reverse)
    return results
