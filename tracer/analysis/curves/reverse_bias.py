"""The points below 0 V of a sweep that starts where bypass diodes conduct, or cells break down."""

import numpy as np

from tracer.analysis.curves.block import Block, Mask, regress, windowed

PLATEAU = 0.1  # of Voc, and at least three points: the stretch that is carried on below 0 V
EXCESS = 0.02  # of Isc over that line, and beyond the noise, that no shunt explains


def in_reverse_bias(block: Block) -> Mask | None:
    """The points below 0 V of each curve whose current leaves its plateau there, if any does.

    Where it stays on the plateau they are kept, as they fix Isc and the shunt.
    """
    v, i = block.voltage, block.current
    if not np.count_nonzero(v[:, 0] < 0):
        return None
    below = block.used & (v < 0)
    above = block.used & ~below
    x = v / np.where(i > 0, v, 0.0).max(axis=1, keepdims=True)
    plateau = above & ((x < PLATEAU) | (above.cumsum(axis=1) <= 3))
    level, slope = regress(windowed(plateau, np.nan_to_num(x), block.despiked())).T
    excess = np.where(below, i - level[:, None] - np.minimum(slope, 0)[:, None] * x, 0.0)
    conducts = excess.max(axis=1) > EXCESS * level + 6 * block.noise(above & (x < 0.5))
    conducts &= (level > 0) & (above.sum(axis=1) >= 5)
    return below & conducts[:, None] if conducts.any() else None
