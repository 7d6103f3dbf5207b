"""Whether a curve is what the model takes it for: lit, bent, unclipped and of one diode.

Currents are in units of about Isc and voltages in units of about Voc.
"""

import math

import numpy as np

from tracer.analysis.curves.block import Block, Index, Mask, median, pick, rows_of
from tracer.analysis.fit.model import IL, A, G
from tracer.analysis.fit.scatter import Scatter, neighbour_correlation
from tracer.analysis.fit.solver import Solution
from tracer.analysis.record import Fit
from tracer.analysis.robust import MAD_TO_SIGMA
from tracer.physics.diode import Array

MIN_POINTS = 8
MIN_VOLTAGES = 6

_MESSAGES = {
    "invalid": "Voltage and current are not two runs of numbers of the same length.",
    "too_short": (
        f"A fit needs at least {MIN_POINTS} valid points, at {MIN_VOLTAGES} different voltages."
    ),
    "dark": "The curve shows no photocurrent above its noise. Check for shade, and the wiring.",
    "flat": (
        "The curve is a straight line with no knee. Sweep on towards open circuit; "
        "if it got there, look for a bad connector."
    ),
    "clipped": (
        "The current or the voltage stops at a fixed limit over part of the sweep. "
        "Raise the instrument's range or compliance, or leave those points out."
    ),
    "no_fit": "No single-diode curve could be fitted. Check the data and any values held fixed.",
}
SIGNAL_TO_NOISE = 5.0  # a photocurrent below this many times the noise is darkness
POOR_MISFIT = 0.01  # systematic RMS distance from the curve
STEP_MISFIT = 0.003  # or this much, together with
HOLLOW_DEPTH = 0.006  # a hollow this deep; a step leaves one of about half its height
LEAST_BEND = 0.001  # RMS by which a curve must leave its best straight line
SHARPEST_KNEE = 1 / 55  # a/Voc; silicon at −40 °C has about 1/42, and so has GaAs at 25 °C
_JUMP_TO_SIGMA = MAD_TO_SIGMA / math.sqrt(2)
_SAME_LIMIT = 1e-3  # an instrument holds its limit this closely
_LIMIT_SPAN = 0.01  # past Voc no diode's current stays level for so long
_LEVEL = 2e-4  # currents this close are equal


def refusal(status: str, flags: tuple[str, ...] = ()) -> Fit:
    """The result for a curve that cannot be fitted."""
    if status == "dark":  # noise has no sign to reverse
        flags = tuple(flag for flag in flags if not flag.endswith("_inverted"))
    return Fit(status, flags=flags, message=_MESSAGES[status])


def classify(whole: Block, block: Block, solution: Solution, scatter: Scatter) -> list[str]:
    """For each curve "ok", "poor_fit", or the status that refuses it.

    `block` is `whole` less its outliers. A test runs only on the curves that give cause for it.
    """
    status = np.full(len(block.count), "ok", dtype=object)
    theta, variance = solution.theta, scatter.variance
    jumps = np.abs(solution.residual[:, 1:] - solution.residual[:, :-1])
    noise = median(jumps, block.used[:, 1:], block.count - 1) * _JUMP_TO_SIGMA
    # Residuals larger than the jumps between them are orderly. One clean curve in twelve passes the
    # lower mark by chance, so there its neighbours must agree as well.
    excess = (variance - 1e-8) / (noise * noise)
    uneven = excess > 1.5
    if np.count_nonzero(uneven):
        uneven &= (excess > 2.5) | (neighbour_correlation(solution.residual) > 0.15)
    # The share of the photocurrent that the diode takes at the end of the sweep, roughly.
    diode = theta[:, IL] - block.current[:, -1] - theta[:, G] * block.voltage[:, -1]
    vague = ~((diode > 0.3) & (theta[:, A] < 0.2) & (theta[:, G] < 0.5) & (variance < 0.02**2))
    sharp = (theta[:, A] < SHARPEST_KNEE) | (block.count < whole.count)
    if not np.count_nonzero(uneven | vague | sharp):
        return list(status)

    hollow = np.zeros(len(status), dtype=bool)
    if (rows := rows_of(vague)).size:
        status[rows[_straight(block[rows], solution.cost[rows], variance[rows])]] = "flat"
    distance = solution.residual / np.sqrt(1 + scatter.steep / 4)  # voltage noise counts for little
    rms, rho = np.sqrt(np.vecdot(distance, distance) / block.count), neighbour_correlation(distance)
    far = (rms * rms * rho > STEP_MISFIT**2) | (rms > 2 * POOR_MISFIT)
    if (rows := rows_of(far & (uneven | vague | sharp))).size:
        poor, hollow[rows] = _misfit(block[rows], rms[rows], rho[rows])
        status[rows[poor]] = "poor_fit"
    if (rows := rows_of((uneven | sharp) & (status != "flat"))).size:
        cut = _clipped(whole[rows], theta[rows, A], scatter[rows], hollow[rows])
        status[rows[cut]] = "clipped"
    if (rows := rows_of(vague | (block.current[:, -1] < -100))).size:
        status[rows[dark(block[rows], theta[rows, IL])]] = "dark"
    status[~np.isfinite(variance)] = "no_fit"
    return list(status)


def dark(block: Block, photocurrent: Array) -> Mask:
    """Noise about zero, or a diode's forward curve with no more than an offset for photocurrent."""
    early = np.arange(block.used.shape[1]) < np.maximum(block.count // 5, 6)[:, None]
    generating = (block.used & (early | (block.voltage <= 1.0)))[:, 1:]
    jumps = np.abs(np.diff(block.current))
    noise = median(jumps, generating, generating.sum(axis=1)) * _JUMP_TO_SIGMA
    needed = np.where(block.current[:, -1] < -300, 6, 1) * SIGNAL_TO_NOISE
    # On a sparse curve the jumps are mostly its own fall, but then they all go one way.
    rises = (np.diff(block.current) > 0) & generating
    noisy = rises.sum(axis=1) >= 0.2 * generating.sum(axis=1)
    return np.asarray(
        (photocurrent < 0.2) | (noisy & (np.minimum(photocurrent, 1) < needed * noise))
    )


def _straight(block: Block, cost: Array, variance: Array) -> Mask:
    """Whether a straight line does about as well as the diode."""
    v, i = (
        (x - (np.vecdot(x, block.used) / block.count)[:, None]) * block.used
        for x in (block.voltage, block.current)
    )
    off_line = i - v * (np.vecdot(v, i) / np.vecdot(v, v))[:, None]
    gain = np.vecdot(off_line, off_line) - cost
    return np.asarray(gain < np.maximum(16 * variance, block.count * (LEAST_BEND / 3) ** 2))


def _misfit(block: Block, rms: Array, rho: Array) -> tuple[Mask, Mask]:
    """Whether the residuals are too large and orderly for noise, and whether there is a step."""
    systematic = rms * np.sqrt(np.maximum(rho, 0.0))

    inner = block.used[:, 2:]
    roughness = np.abs(_hollows(block.voltage, block.current, np.ones_like(block.count)))[:, 1:-1]
    noise = median(roughness, inner, block.count - 2) * (MAD_TO_SIGMA / np.sqrt(1.5))
    clear = rms > (3 + 60 / block.count) * noise
    real = clear | (rho * np.sqrt(block.count) > 3.5)

    smooth = block.smoothed()
    spans = -(-block.count // 12), -(-block.count // 5)
    depth = np.maximum(*(_hollows(block.voltage, smooth, span) for span in spans)).max(axis=1)
    step = real & (systematic > STEP_MISFIT) & (depth > HOLLOW_DEPTH + 1.5 * noise)
    # Too few points may hide the noise's size, but noise this large would make the current rise.
    rises = np.maximum(np.diff(block.current), 0.0).sum(axis=1)
    gross = (clear | (rises < rms / 3)) & (rms > 2 * POOR_MISFIT)
    poor = step | gross | (real & (systematic > POOR_MISFIT))
    return poor, poor & (depth > HOLLOW_DEPTH + 3 * noise)


def _hollows(voltage: Array, current: Array, span: Index) -> Array:
    """How far each point lies under the chord between the points `span` places either side.

    One diode's curve is concave, so it never lies under a chord.
    """
    place, last = np.arange(voltage.shape[1]), voltage.shape[1] - 1
    offset = np.arange(0, voltage.size, last + 1)[:, None]
    left = np.maximum(place - span[:, None], 0) + offset
    right = np.minimum(place + span[:, None], last) + offset
    v, i = voltage.take(left), current.take(left)
    run, rise = voltage.take(right) - v + 1e-12, current.take(right) - i
    slope = rise / run
    return np.asarray((i + slope * (voltage - v) - current) / np.sqrt(1 + slope * slope / 4))


def at_limit(block: Block) -> Mask | None:
    """The points past Voc at which the current stays at a limit, if any curve has them.

    The limit is a source's compliance, or the zero of a load that cannot drive the module.
    """
    v, i = block.voltage, block.current
    end = i[:, -1]
    tolerance = _SAME_LIMIT * np.maximum(1, -end)
    if not np.count_nonzero(np.abs(pick(i, block.count - 2) - end) < tolerance):
        return None
    tail = block.used & (np.abs(i - end[:, None]) < tolerance[:, None])
    span = v[:, -1] - pick(v, tail.argmax(axis=1))
    return np.asarray(tail & ((span > _LIMIT_SPAN) & (end < 2 * _SAME_LIMIT))[:, None])


def _clipped(block: Block, a: Array, scatter: Scatter, stepped: Mask) -> Mask:
    """Whether a range or compliance cuts off each curve's top or its last voltage."""
    v, i = block.voltage, block.current
    # Any ordinary slope of the top shows between the first point and a third of the way to Voc.
    middle = np.maximum((v < v[:, :1] / 2 + 0.3).sum(axis=1) - 1, 2)
    fall = np.abs(i[:, 0] - pick(i, middle))
    result = _wall(block)
    rows = rows_of(~stepped & (fall < _LEVEL + 4 * np.sqrt(scatter.typical)))
    if rows.size:
        a_error = np.sqrt(np.vecdot(scatter.influence[rows, A], scatter.influence[rows, A]))
        spiky = scatter.count[rows] < block.count[rows]
        result[rows] |= _ceiling(block[rows], a[rows], a_error, spiky)
    return np.asarray(result)


def _wall(block: Block) -> Mask:
    """The last voltage is read again and again while the current falls.

    A coarse reading repeats too, but then so does the one before it.
    """
    v, i = block.voltage, block.current
    wall = block.used & (v == v[:, -1:])
    before = v == pick(v, wall.argmax(axis=1) - 1)[:, None]
    fall = np.where(wall, i, -np.inf).max(axis=1) - np.where(wall, i, np.inf).min(axis=1)
    return np.asarray((wall.sum(axis=1) > 2 * before.sum(axis=1)) & (fall > 0.05))


def _ceiling(block: Block, a: Array, a_error: Array, spiky: Mask) -> Mask:
    """A level top that ends in a corner, where a healthy one falls away exponentially.

    `a_error` is per unit of noise.
    """
    v, i = block.voltage, block.current
    early = block.used & (np.arange(v.shape[1]) < np.maximum(block.count // 4, 4)[:, None])
    count = early.sum(axis=1)
    top = median(i, early, count)[:, None]
    noise = block.noise(early)
    noise = np.where(noise > _LEVEL / 10, noise * (1 + 2 / np.sqrt(count)), 0.0)  # an upper limit
    tolerance = np.maximum(3 * noise, _LEVEL)

    deficit, lasting = top - i, top - block.smoothed()
    level = block.used & (np.maximum(np.abs(deficit), lasting / 2) <= tolerance[:, None])
    end = np.where(level, v, -np.inf).max(axis=1, keepdims=True)
    points = level.sum(axis=1)
    centred = (v - (np.vecdot(v, level) / points)[:, None]) * level
    length = np.sqrt(np.vecdot(centred, centred))
    tilt = np.abs(np.vecdot(centred, deficit)) / length**2
    plateau = (points >= np.where(noise > 0, 12, 4)) & (
        points >= 0.8 * (block.used & (v <= end)).sum(axis=1)
    )
    plateau &= (end[:, 0] - v[:, 0] > 0.1) & (
        tilt < 2 * _LEVEL + np.minimum(3 * noise / length, 0.003)
    )
    if not np.count_nonzero(plateau):
        return np.asarray(plateau)

    # What the sharpest diode would still draw at the plateau's end, given the points after it.
    after = np.where(v > end, lasting * np.exp((end - v) / SHARPEST_KNEE), 0.0)
    resolution = block.resolution()
    margin = np.where(spiky & (noise > 0), 6, 2)  # a spike at the knee sharpens it
    corner = after.max(axis=1) > margin * np.maximum(tolerance, resolution)
    too_sharp = a + 4 * a_error * np.maximum(noise, resolution) < SHARPEST_KNEE
    return np.asarray(plateau & (corner | too_sharp))
