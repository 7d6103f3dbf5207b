"""The share of the power that a curve's steps cost, judged from the curve alone.

A module file will not do for that. A module that is 3 % short of its fill factor would have that
charged to its slightest notch, and one that beats its file would hide real shade.
"""

from collections.abc import Sequence

import numpy as np

from tracer.analysis.diagnose.outline import Outline
from tracer.analysis.diagnose.steps import Step
from tracer.physics.diode import Array

BYPASSED = 0.9  # of Imp: cells that give less are bypassed at the maximum
USUAL_IMP = 0.9  # of Isc, at the least, for evenly lit silicon
BELOW_STEP = 0.1  # of Isc: from so far below a step, its weak cells hardly bend the curve
PLATEAU = 0.2  # of Voc: a stretch short enough to lie between two steps
USUAL_KNEE, KNEE_SPREAD = 0.048, 0.015  # nNsVth/Voc, where the curve does not show its own
USUAL_RESISTANCE = 0.07  # Rs·Isc/Voc
WEAK_SHARE_ERROR = 0.06  # from taking those two as usual
VOLTAGE_NOISE = 0.0005  # of Voc, at the least


def cost_of_steps(outline: Outline, steps: Sequence[Step]) -> float:
    """What is missing from the power of an evenly lit curve with the same Isc and the same flank.

    A notch takes about twice its depth, as current or as voltage. That is the figure where the
    maximum lies before every step, and the most that is claimed while Imp is as high as usual.
    """
    peak = int(np.argmax(outline.x * outline.y))
    x_mp, y_mp = float(outline.x[peak]), float(outline.y[peak])
    by_depth = min(2 * sum(step.depth for step in steps), 1.0)
    sloping = any(step.sloping for step in steps)
    if not sloping and all(step.level < BYPASSED * y_mp for step in steps):
        return max(by_depth, _weak_share(outline, steps[0]) - WEAK_SHARE_ERROR)
    even = _even_power(outline, steps, min(min(s.level for s in steps), y_mp) - BELOW_STEP)
    cost = by_depth if even is None else max(1 - x_mp * y_mp / even, 0.0)
    return cost if sloping else min(cost, by_depth + max(1 - y_mp / USUAL_IMP, 0.0))


def _weak_share(outline: Outline, step: Step) -> float:
    """The share of the cells that a notch's diodes bypass, from the voltage that is missing."""
    if step.sloping:
        return 0.0
    even = 1 + USUAL_KNEE * np.log(max(1 - step.level, 0.01)) - USUAL_RESISTANCE * step.level
    return float(np.clip(1 - step.voltage / outline.volts / even, 0.0, 1.0))


def _even_power(outline: Outline, steps: Sequence[Step], top: float) -> float | None:
    """The maximum of x·y if all cells had the best one's current, from the points below `top`.

    Each group of cells adds a·ln(its photocurrent − y − g·x) to x, and the resistance takes r·y.
    """
    x, y = outline.x, outline.y
    leak = plateau_slope(x, y)
    photocurrent = float(np.median((y + leak * x)[:5]))
    levels = [1.0, *((s.level + leak * s.voltage / outline.volts) / photocurrent for s in steps)]
    weak = np.minimum.accumulate([1.0, *(_weak_share(outline, s) for s in steps), 0.0])
    diodes = np.array(levels)[:, None] - (y + leak * x) / photocurrent
    flank = (y < top) & (diodes.min(axis=0) > BELOW_STEP / 2)
    if flank.sum() < 2:
        return None
    noise = max(2 * float(np.median(outline.noise_of(outline.out)[flank])), VOLTAGE_NOISE)
    logarithm = -np.diff(weak) @ np.log(diodes[:, flank])
    terms = np.column_stack([np.ones(flank.sum()), logarithm, -y[flank]])
    pull = noise / KNEE_SPREAD
    end, knee, resistance = np.linalg.lstsq(
        np.vstack([terms, [0, pull, 0]]), np.append(x[flank], pull * USUAL_KNEE)
    )[0]
    share = np.geomspace(0.01, 0.6, 60)  # of the photocurrent, that the diode takes
    junction = end + max(knee, USUAL_KNEE / 2) * np.log(share)
    current = (photocurrent * (1 - share) - leak * junction) / (1 - leak * resistance)
    power = float(np.max(current * (junction - resistance * current)))
    return power if power > 0 else None


def plateau_slope(x: Array, y: Array) -> float:
    """The leakage that all cells share: −dy/dx on the flattest stretch before the knee."""
    slopes = []
    for start in np.arange(0, 0.5, PLATEAU / 2):
        on = (x >= start) & (x <= start + PLATEAU) & (y > y[0] / 2)
        if on.sum() >= 3:
            offset = x[on] - x[on].mean()
            slopes.append(-float(offset @ y[on] / max(offset @ offset, 1e-12)))
    return float(np.clip(min(slopes, default=0.0), 0.0, 0.5))
