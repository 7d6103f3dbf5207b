"""Find where one curve ends and the next begins, among points that no column tells apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tracer.physics.diode import Array

Cuts = NDArray[np.intp]  # positions of the points that start a curve, other than the first
Mask = NDArray[np.bool_]

_FEWEST = 4  # points between marks; closer ones belong to points, not to curves
_NO_CUTS = np.array([], np.intp)


@dataclass(frozen=True)
class Clues:
    """One value for each point. Whatever is not finite is unknown."""

    voltage: Array
    current: Array
    section: Array
    time: Array | None  # s
    conditions: Sequence[Array]


def find_cuts(clues: Clues) -> Cuts:
    """Cut at the marks where the curve does not simply carry on, and where it starts over."""
    if len(clues.voltage) < _FEWEST or not np.isfinite(clues.voltage).any():
        return _NO_CUTS
    cuts = _marked_cuts(clues)
    voltage = _despiked(filled(clues.voltage))
    bounds = np.concatenate([[0], cuts, [len(voltage)]])
    jumps = np.setdiff1d(np.flatnonzero(_jumps(voltage)) + 1, cuts)
    pieces = np.unique(np.searchsorted(bounds, jumps, "right") - 1)
    restarts = [bounds[n] + _restarts(clues.voltage[bounds[n] : bounds[n + 1]]) for n in pieces]
    return np.sort(np.concatenate([cuts, *restarts]))


def find_reuse(clues: Clues) -> Cuts:
    """Cuts among points with the same sweep id: only between whole sweeps, marked apart."""
    if not np.isfinite(clues.voltage).any():
        return _NO_CUTS
    cuts = _marked_cuts(clues)
    voltage = filled(clues.voltage)
    cuts = cuts[_jumps(voltage)[cuts - 1]]
    return cuts if len(cuts) and np.all(_directions(voltage, cuts) != 0) else _NO_CUTS


def filled(values: Array) -> Array:
    """Unknown values replaced by the known one before them, or by the first."""
    known = np.isfinite(values)
    if known.all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def _marked_cuts(clues: Clues) -> Cuts:
    sections = np.flatnonzero(np.diff(clues.section)) + 1
    cuts = [_confirmed(sections[sections > 1], clues)]
    if clues.time is not None and np.isfinite(clues.time).any():
        steps = np.abs(np.diff(filled(clues.time)))
        marks = np.flatnonzero(steps > 10 * np.quantile(steps, 0.75, method="lower")) + 1
        cuts.append(_confirmed(marks, clues, steps[marks - 1] > 1))
    for values in clues.conditions:
        known = np.isfinite(values)
        if known.any():
            changes = (np.diff(filled(values)) != 0) | (
                known[1:] & ~known[:-1] & (known.mean() < 0.3)
            )
            cuts.append(_confirmed(np.flatnonzero(changes) + 1, clues))
    return np.unique(np.concatenate(cuts))


def _confirmed(marks: Cuts, clues: Clues, pause: Mask | None = None) -> Cuts:
    """The marks at which voltage or current leaps, or whose two sides cover the same voltages.

    Two such sides are the legs of one sweep unless time passed between them (`pause`) or, for
    marks that say nothing of time, the mark stands right at the turn.
    """
    starts = np.concatenate([[0], marks])
    if not len(marks) or np.median(np.diff(starts, append=len(clues.voltage))) < _FEWEST:
        return _NO_CUTS
    voltage, current = (np.where(np.isfinite(x), x, np.nan) for x in (clues.voltage, clues.current))
    low, high = np.fmin.reduceat(voltage, starts), np.fmax.reduceat(voltage, starts)
    span, whole = high - low, np.ptp(_despiked(filled(voltage)))
    joint = np.fmax(high[1:], high[:-1]) - np.fmin(low[1:], low[:-1])
    peak = np.fmax.reduceat(np.abs(current), starts)

    def leap(values: Array) -> Array:
        return np.abs(filled(values[::-1])[::-1][marks] - filled(values)[marks - 1])

    leaps = (leap(voltage) > 0.5 * whole) | (
        (np.fmax(span[1:], span[:-1]) > 0.5 * whole)
        & (leap(current) > 0.6 * np.fmax(peak[1:], peak[:-1]))
    )
    last = filled(voltage)[marks - 1]
    at_turn = np.minimum(high[:-1] - last, last - low[:-1]) <= 0.01 * joint
    overlap = np.minimum(span[1:], span[:-1]) >= 0.6 * joint
    empty = np.isnan(span[1:] + span[:-1])
    cuts: Cuts = marks[leaps | empty | (overlap & (at_turn if pause is None else pause))]
    return cuts


def _restarts(raw: Array) -> Cuts:
    """Where a voltage that runs one way leaps back and runs the same way again."""
    if len(raw) < 2 * _FEWEST or not np.isfinite(raw).any():
        return _NO_CUTS
    raw = filled(raw)
    voltage = _despiked(raw)
    for direction in (1, -1):
        cuts = np.flatnonzero(_jumps(voltage) & (direction * np.diff(voltage) < 0)) + 1
        lengths = np.diff(cuts, append=len(voltage))
        cuts = cuts[(lengths > _FEWEST) & (cuts > _FEWEST)]
        sweeps = _directions(voltage, cuts) == direction
        points = np.diff(cuts, prepend=0, append=len(voltage))[sweeps].sum()
        if sweeps.sum() > 1 and points > 0.6 * len(voltage):
            starts_with_voc = _jumps(raw)[0] and direction * (raw[1] - raw[0]) < 0
            return cuts - int(starts_with_voc)
    return _NO_CUTS


def _jumps(voltage: Array) -> Mask:
    """For each step, whether it goes most of the way to or from 0 V."""
    larger = np.maximum(np.abs(voltage[1:]), np.abs(voltage[:-1]))
    jumps: Mask = np.abs(np.diff(voltage)) > np.maximum(0.5 * larger, 0.15 * np.ptp(voltage))
    return jumps


def _directions(voltage: Array, cuts: Cuts) -> Array:
    """For each piece between cuts, 1 if it rises steadily, -1 if it falls so, and else 0."""
    first = np.concatenate([[0], cuts])
    last = np.concatenate([cuts, [len(voltage)]]) - 1
    steps = np.diff(voltage[np.linspace(first, last, 17).round().astype(int)], axis=0)
    travel = steps.sum(axis=0)
    steady = (np.abs(travel) > 0.8 * np.abs(steps).sum(axis=0)) & (last - first >= _FEWEST)
    return np.where(steady, np.sign(travel), 0.0)


def _despiked(values: Array) -> Array:
    """The median of each value and its neighbours, which removes single stray ones."""
    if len(values) < 3:
        return values
    before, after = values[:-2], values[2:]
    inner = np.clip(values[1:-1], np.minimum(before, after), np.maximum(before, after))
    return np.concatenate([inner[:1], inner, inner[-1:]])
