"""Tell an S-shaped kink, which a barrier at a contact gives every cell, from a step of shade.

Both leave a hollow under the curve's hull. Shade's has a corner, where a diode starts to conduct,
and ends at the weak cells' own knee. A kink's is rounded, and runs on to Voc.
"""

from collections.abc import Sequence

import numpy as np

from tracer.analysis.diagnose.outline import Outline
from tracer.analysis.diagnose.steps import Step, depth_below_hull
from tracer.physics.datasheet import Datasheet

ONE_CELL = 2.2  # V of Voc, for a tandem cell at most: it has no other cells to differ from
ROUNDED = 0.53  # of depth times width: a corner's hollow fills a half or less, an arc's two thirds
OPEN_END = 0.04  # of Isc: a hollow that reaches so low has no knee after it
NARROWEST = 0.075  # of Voc: one wholly covered cell in breakdown looks the same, but takes less


def kink_among(
    found: Sequence[Step], outline: Outline, sheet: Datasheet | None
) -> tuple[Step, ...]:
    """Those of the steps that are one kink.

    Without bypass diodes either sign of it is enough. In a module known to have them, a covered
    cell is the likelier cause, and the more dangerous to miss.
    """
    if outline.volts < ONE_CELL:
        return tuple(found)
    if sheet and sheet.bypass_diodes and not sheet.is_perovskite:
        return ()
    deepest = max(found, key=lambda step: step.depth)
    depth = depth_below_hull(outline.along, outline.out)
    point = int(np.abs(outline.x - deepest.place).argmin())
    hull = np.flatnonzero(depth < 1e-9)
    if deepest.sloping or not deepest.deep or point in hull or not hull[0] < point < hull[-1]:
        return ()
    hollow = slice(hull[hull < point][-1], hull[hull > point][0] + 1)
    x, along, depth = outline.x[hollow], outline.along[hollow], depth[hollow]
    top = np.sort(depth)[-max(len(depth) // 8, 1) :].mean()  # the deepest point alone is noisy
    rounded = np.trapezoid(depth, along) > ROUNDED * top * np.ptp(along)
    open_ended = outline.y[hollow][-1] < OPEN_END
    wide = 1 - deepest.place > NARROWEST
    no_diodes = sheet is not None and (sheet.bypass_diodes == 0 or sheet.is_perovskite)
    if wide and ((rounded or open_ended) if no_diodes else (rounded and open_ended)):
        return tuple(step for step in found if x[0] <= step.place <= x[-1])
    return ()
