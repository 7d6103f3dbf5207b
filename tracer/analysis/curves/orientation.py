"""The signs that put a curve's generating part at positive voltage and positive current."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from tracer.analysis.curves.block import Block, Curve, Mask, as_arrays, group, pick
from tracer.errors import InputError
from tracer.physics.diode import Array

Oriented = tuple[Array, Array, tuple[str, ...]]


@dataclass(frozen=True, slots=True, eq=False)
class Orientation:
    """The signs and rough size of each curve of a block, which spikes do not disturb."""

    volts: Array  # about Voc, or the end of a sweep that stops short of it
    amps: Array  # about Isc
    lit: Mask  # whether the curve generates power
    voltage_inverted: Mask
    current_inverted: Mask

    def flags(self) -> list[tuple[str, ...]]:
        """For each curve, the signs that were reversed."""
        pairs = zip(self.voltage_inverted.tolist(), self.current_inverted.tolist(), strict=True)
        return [tuple(compress(("voltage_inverted", "current_inverted"), pair)) for pair in pairs]


def orient(voltage: ArrayLike, current: ArrayLike) -> Oriented:
    """The same points with the usual signs, and a flag for each sign that was reversed."""
    return orient_curves([(voltage, current)])[0]


def orient_curves(curves: Iterable[Curve]) -> list[Oriented]:
    """`orient` for many curves at once. A curve that generates nothing is left as it is."""
    arrays = []
    for curve in curves:
        if (pair := as_arrays(curve)) is None:
            raise InputError("Voltage and current must be two runs of numbers of equal length.")
        arrays.append(pair)
    oriented: list[Oriented] = [(v, i, ()) for v, i in arrays]
    for places in group(arrays):
        with np.errstate(all="ignore"):
            _, orientation = orient_block(Block.stack([arrays[place] for place in places]))
        for place, flags in zip(places, orientation.flags(), strict=True):
            if flags:
                v, i = arrays[place]
                v = -v if "voltage_inverted" in flags else v
                oriented[place] = v, -i if "current_inverted" in flags else i, flags
    return oriented


def orient_block(block: Block) -> tuple[Block, Orientation]:
    """Turn each curve so that its current is positive at 0 V and falls as the voltage rises."""
    smooth = block.despiked()
    level = pick(smooth, np.abs(block.voltage).argmin(axis=1))
    first, last = block.voltage[:, 2], pick(block.voltage, block.count - 3)
    rises = (smooth[:, -1] - smooth[:, 0]) * level > 0
    flip_v = (first < 0) & ((last <= 0) | (rises & (last < -50 * first)))
    flip_i = level < 0
    if np.count_nonzero(flip_v | flip_i):
        voltage = np.where(flip_v[:, None], -block.voltage, block.voltage)
        current = np.where(flip_i[:, None], -block.current, block.current)
        block = Block.sort(voltage, current, block.used, block.position)
        smooth, level = block.despiked(), np.abs(level)
        last = pick(block.voltage, block.count - 3)

    volts = np.minimum(np.where(smooth > 0, block.voltage, 0.0).max(axis=1), last)
    falls_late = (smooth[:, -1] > level / 2) & (block.current[:, -1] < level / 2)
    volts = np.where(falls_late, block.voltage[:, -1], volts)
    # In the dark the current grows away from 0 V, where there is only rounding error.
    lit = (smooth[:, -1] < 2 * level) & (smooth[:, -1] > -1e12 * level)
    lit &= (volts > 0) & (block.count >= 5)
    return block, Orientation(volts, level, lit, flip_v & lit, flip_i & lit)
