"""Measured key points, from the points alone and with no model of the module.

The rules follow the published account of ASTM E1036: a reading at the axis or a local fit for Isc
and Voc, and a quartic P(V) around the highest power.

They go further in three ways. Isc's line takes all points within a tenth of Voc, so noise averages
out. Voc's fit has a diode's shape, V = Voc + b·I + c·ln(1 − I/Isc), so it extrapolates without a
line's bias. The quartic's window holds the highest peak alone, and spikes do not choose that peak.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from tracer.analysis.curves.block import (
    Block,
    Curve,
    Index,
    Mask,
    as_arrays,
    group,
    pick,
    regress,
    windowed,
)
from tracer.analysis.curves.maximum_power import maximum_power
from tracer.analysis.curves.reverse_bias import in_reverse_bias
from tracer.physics.diode import Array, KeyPoints

MIN_FOR_KEY_POINTS = 5
AT_SHORT_CIRCUIT = 0.005  # of Voc
AT_OPEN_CIRCUIT = 0.001  # of Isc
LONG_GAP = 0.2  # of Voc or Isc: an extrapolation beyond this is flagged as uncertain
HOPELESS_GAP = 0.6  # and beyond this it is not made
ON_PLATEAU = (0.98, 1.03)  # of the first current: outside, the line follows drift or the knee

Flags = dict[str, Mask]


@dataclass(frozen=True, slots=True)
class Measured:
    """The key points of one curve, or None if it generates nothing. NaN comes with a flag."""

    points: KeyPoints | None
    flags: tuple[str, ...] = ()


def measure_curves(curves: Iterable[Curve]) -> list[Measured]:
    """The key points of curves that have the usual signs (see `orient`), in any point order."""
    arrays = [as_arrays(curve) for curve in curves]
    results = [Measured(None)] * len(arrays)
    for places in group(arrays):
        block = Block.stack([curve for place in places if (curve := arrays[place])])
        generating = (block.voltage > 0) & (block.current > 0) & block.used
        lit = (block.count >= MIN_FOR_KEY_POINTS) & (generating.sum(axis=1) >= 2)
        if lit.any():
            with np.errstate(all="ignore"):
                measured = _measure(block if lit.all() else block[lit])
            for place, result in zip(compress(places, lit), measured, strict=True):
                results[place] = result
    return results


def _measure(block: Block) -> list[Measured]:
    if (reverse := in_reverse_bias(block)) is not None:
        block = block.only(block.used & ~reverse)
    v, i = block.voltage, block.current
    smooth = block.smoothed()
    smooth[:, :2] = i[:, :2]
    power = np.where(v > 0, v * smooth, 0.0)
    peak = power.argmax(axis=1)
    # Repeated voltages share a rank, so that "the three nearest" are three different voltages.
    rank = np.zeros(v.shape, dtype=np.intp)
    bins = np.rint(v * (500 / pick(v, peak)[:, None]))
    np.cumsum(bins[:, 1:] > bins[:, :-1], axis=1, out=rank[:, 1:])

    i_sc, isc_flags = _short_circuit(block, rank)
    v_oc, voc_flags = _open_circuit(block, rank, peak, np.fmax(i_sc, pick(i, peak)))
    v_mp, p_mp, mpp_flags = maximum_power(block, rank, power, peak)

    flags = isc_flags | voc_flags | mpp_flags
    points = np.column_stack([i_sc, v_oc, p_mp / v_mp, v_mp, p_mp]).tolist()
    raised = np.column_stack(list(flags.values())).tolist()
    return [
        Measured(KeyPoints(*row), tuple(compress(flags, marks)))
        for row, marks in zip(points, raised, strict=True)
    ]


def _short_circuit(block: Block, rank: Index) -> tuple[Array, Flags]:
    """Isc from a line I(V) through the points nearest 0 V."""
    v, i = block.voltage, block.current
    x = v / np.where(i > 0, v, 0.0).max(axis=1, keepdims=True)
    distance = np.abs(x)
    nearest = distance.argmin(axis=1)
    gap, reading = pick(distance, nearest), pick(i, nearest)
    # The window grows with the gap, so that the line is never carried further than its own length.
    close = (distance <= np.minimum(2 * gap + 0.1, gap / 2 + 0.4)[:, None]) & block.used
    steps = np.abs(rank - pick(rank, nearest)[:, None])
    beside = (steps <= np.where(x[:, 0] < 0, 1, 2)[:, None]) & (distance < 0.6)
    window = (close | beside | (steps <= 1)) & block.used
    level, slope = regress(windowed(window, x, i)).T

    reached = gap <= AT_SHORT_CIRCUIT
    i_sc = np.where(reached, level + slope * np.clip(0.0, x[:, 0], None), level)
    # Only noise or drift makes the current rise with voltage: such a slope is not carried on.
    i_sc = np.where(
        ~reached & (x[:, 0] > 0) & (slope > 0), np.vecdot(i, window) / window.sum(axis=1), i_sc
    )
    i_sc = np.where(reached & (close.sum(axis=1) < 4), reading, i_sc)
    extrapolated = x[:, 0] > AT_SHORT_CIRCUIT
    unknown = (x[:, 0] > HOPELESS_GAP) | ~(i_sc > 0)
    astray = (level < ON_PLATEAU[0] * reading) | (level > ON_PLATEAU[1] * reading)
    unknown |= (x[:, 0] > LONG_GAP) & astray
    uncertain = unknown | (gap > LONG_GAP) | (extrapolated & (np.abs(i_sc / reading - 1) > 0.05))
    flags = {"isc_extrapolated": extrapolated & ~unknown, "isc_uncertain": uncertain}
    return np.where(unknown, np.nan, i_sc), flags


def _open_circuit(block: Block, rank: Index, peak: Index, i_sc: Array) -> tuple[Array, Flags]:
    """Voc from V = Voc + b·I + c·ln(1 − I/Isc), a diode's shape, through the points nearest 0 A."""
    v, y = block.voltage, block.current / i_sc[:, None]
    falling = (rank >= pick(rank, peak)[:, None] - 1) & block.used
    distance = np.where(falling, np.abs(y), np.inf)
    nearest = distance.argmin(axis=1)
    gap, reading = pick(distance, nearest), pick(v, nearest)
    close = distance <= np.minimum(2 * gap + 0.1, gap / 2 + 0.5)[:, None]
    close &= np.abs(v / reading[:, None] - 1) <= (0.03 + gap / 4)[:, None]
    steps = np.abs(rank - pick(rank, nearest)[:, None])
    beside = steps <= np.where(pick(rank, nearest) == rank[:, -1], 2, 1)[:, None]
    window = (close | beside) & block.used
    bend = np.zeros_like(y)
    bend[window] = np.log(np.maximum(1 - y[window], 1e-3))
    terms = windowed(window, y, bend, v)
    level, _, curvature = regress(terms).T
    # A curvature that no diode has comes from noise or too few points: use a straight line there.
    straight = ~((curvature > 0) & (curvature < 0.25 * reading))
    if straight.any():
        level[straight] = regress(terms[straight][:, [0, 1, 3]])[:, 0]

    reached = gap <= AT_OPEN_CIRCUIT
    v_oc = np.where(reached, reading, level)
    extrapolated = ~reached & ~((y < 0) & falling).any(axis=1)
    unknown = (extrapolated & (gap > HOPELESS_GAP)) | ~(v_oc > pick(v, peak))
    uncertain = unknown | (gap > np.where(extrapolated, LONG_GAP, HOPELESS_GAP))
    flags = {"voc_extrapolated": extrapolated & ~unknown, "voc_uncertain": uncertain}
    return np.where(unknown, np.nan, v_oc), flags
