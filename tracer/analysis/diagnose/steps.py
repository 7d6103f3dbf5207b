"""Finding the steps that shade and mismatch leave in a curve. No module data is needed.

An evenly lit module's curve is concave and has one knee. Where a bypass diode conducts, a *notch*
opens below the curve's concave hull. Where the weak cell leaks enough that its diode stays off, the
curve remains concave but gains a second knee: a *sloping* step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy  # which imports `optimize` on first use: that is slow, and a verdict needs none
from numpy.typing import NDArray

from tracer.analysis.diagnose.outline import Outline
from tracer.analysis.record import Record
from tracer.physics.diode import Array, ParamArrays

# Cells are sorted to about ±1 % in current, so a sound module has notches up to about that depth.
MIN_NOTCH = 0.01
MIN_MISFIT = 0.0012  # RMS; what such cells leave that one knee cannot describe
FAINT_SHARE = 0.4  # of that misfit's range: a notch so deep is its cause
FLANK_RIPPLE = 0.008  # of Voc; uneven temperature and a meter's change of range leave less
DIODE_VOLTAGES = np.geomspace(0.015, 1.0, 24)  # a/Voc of the diodes that one knee may be made of
CLEAN_FIT = 0.001  # RMS residual as a share of the photocurrent: too little to hide a step
DEEP_LEVEL = 0.85  # of Isc: no sound cell is so weak
PAST_BYPASS = 0.83  # of Voc: a bypass diode takes a sixth of a module's voltage, or more


@dataclass(frozen=True, slots=True)
class Step:
    """The place where the current has fallen to that of the weaker cells."""

    voltage: float  # V
    level: float  # the current there, as a share of Isc
    depth: float  # departure from an evenly lit curve, as a share of Isc or Voc
    sloping: bool
    place: float  # the voltage, as a share of Voc

    @property
    def deep(self) -> bool:
        """Whether the weaker cells fall further short than sound ones do."""
        return self.level < DEEP_LEVEL

    @property
    def hot(self) -> bool:
        """Whether, in one module, they pass the current in reverse, with no diode to spare them."""
        return self.deep and (self.sloping or self.place > PAST_BYPASS)


def steps_in(outline: Outline) -> tuple[Step, ...]:
    """The steps of one curve, from low voltage to high."""
    noise = outline.noise_of(outline.out)
    steps = _notches(outline, noise, np.arange(len(noise)))
    if not any(step.depth > 12 * noise.max() for step in steps):
        misfit = _misfit_of_one_knee(outline.x, outline.y)
        if not _beyond_noise(outline, misfit):
            return ()
        steps = steps or _faint_notch(outline, noise, misfit) or _second_knee(outline, misfit)
    rise = _rise(outline, float(noise[0]))
    return tuple(step for step in steps if step.depth > 4 * rise)


def _rise(outline: Outline, noise: float) -> float:
    """How far the current climbs with voltage, beyond noise. Only irradiance drift does that."""
    y = np.convolve(outline.y, np.ones(3) / 3, "valid")
    return float(np.max(y - np.minimum.accumulate(y))) - 3 * noise - outline.resolution


def _notches(outline: Outline, noise: Array, points: NDArray[np.intp]) -> list[Step]:
    """The notches among `points`, with those that lie inside a larger one."""
    if len(points) < 6:
        return []
    along, out = outline.along[points], outline.out[points]
    depth = depth_below_hull(along, out)
    steps = []
    for left, right in pairwise(np.flatnonzero(depth < 1e-9).tolist()):
        deepest = left + int(depth[left:right].argmax())
        needed = max(MIN_NOTCH, 5 * noise[points[deepest]], 1.5 * outline.resolution)
        if depth[deepest] > needed and _robust_depth(along, out, left, deepest, right) > needed:
            steps += _notches(outline, noise, points[left : deepest + 1])
            steps.append(_step_at(outline, points[deepest], depth[deepest], sloping=False))
            steps += _notches(outline, noise, points[deepest : right + 1])
    return steps


def _robust_depth(along: Array, out: Array, left: int, deepest: int, right: int) -> float:
    """A notch's depth without the three points that define it, any of which may be a spike."""
    rest = np.delete(np.arange(len(along)), [left, deepest, right])
    inside = (rest > left) & (rest < right)
    return float(depth_below_hull(along[rest], out[rest])[inside].max(initial=0.0))


def depth_below_hull(along: Array, out: Array) -> Array:
    """The hull's slopes are the closest falling sequence to the curve's own."""
    width = np.maximum(np.diff(along), 1e-12)
    slopes = scipy.optimize.isotonic_regression(
        np.diff(out) / width, weights=width, increasing=False
    ).x
    return np.asarray(out[0] + np.concatenate([[0.0], np.cumsum(slopes * width)]) - out)


def _systematic(residual: Array) -> float:
    """The mean square of what neighbouring points share: noise and lone spikes drop out."""
    return float(np.mean(residual[1:] * residual[:-1]))


def _beyond_noise(outline: Outline, misfit: Array) -> bool:
    """Whether the misfit is large enough to matter, and four standard errors more than chance."""
    if _systematic(misfit) < max(MIN_MISFIT, 0.4 * outline.resolution) ** 2:
        return False
    scaled = misfit / np.maximum(outline.noise_of(misfit), 1e-9)
    typical = np.quantile(np.abs(scaled), 0.9)
    return _systematic(np.clip(scaled, -typical, typical)) > 4 / math.sqrt(len(misfit))


def _faint_notch(outline: Outline, noise: Array, misfit: Array) -> list[Step]:
    """A notch under `MIN_NOTCH`, if it is what keeps one knee from describing the curve."""
    depth = depth_below_hull(outline.along, outline.out)
    deepest = int(np.argmax(np.convolve(depth, np.ones(3), "same")))
    needed = max(4 * noise[deepest], 1.5 * outline.resolution, FAINT_SHARE * np.ptp(misfit))
    if depth[deepest] < needed:
        return []
    return [_step_at(outline, deepest, depth[deepest], sloping=False)]


def _second_knee(outline: Outline, misfit: Array) -> list[Step]:
    """A sloping step, if a concave curve explains the misfit, which it seldom does for flicker."""
    along, out = outline.along, outline.out
    hinges = -np.maximum(along[:, None] - along[:-1], 0)
    terms = np.column_stack([np.ones_like(along), along - along[0], hinges])
    left_over = out - terms @ scipy.optimize.nnls(terms, out, maxiter=10 * len(out))[0]
    if _systematic(left_over) > 0.3 * _systematic(misfit):
        return []
    y, depth = outline.y, float(np.ptp(misfit))
    # Cells too weak to carry Imp bend the curve far more than a ripple on its flank does.
    lowest = 0.05 if depth > FLANK_RIPPLE else 0.85 * y[np.argmax(outline.x * y)]
    for highest in (0.95, 1.0):  # past the first knee, unless the step ends before that
        corner = int(np.argmax(misfit + ((y < highest) & (y > lowest))))
        if misfit[corner] > 0.3 * misfit.max():
            return [_step_at(outline, corner, depth, sloping=True)]
    return []


def _misfit_of_one_knee(x: Array, y: Array) -> Array:
    """Each point's distance outside the closest curve that an evenly lit module could give.

    y = c − g·u − Σ dk·exp(u/ak) with u = x + r·y and no coefficient negative. That covers any
    number of diodes, and the voltage-dependent collection of thin films. The search for r is
    spared where a first guess is close enough to rule out a step.
    """

    def solve(r: float, weight: Array) -> tuple[Array, Array]:
        u = x + r * y
        diodes = np.exp((u - u.max())[:, None] / DIODE_VOLTAGES)
        terms = np.column_stack([np.ones_like(u), -u, -diodes])
        c = scipy.optimize.nnls(terms * weight[:, None], y * weight, maxiter=1000)[0]
        conductance = c[1] + diodes @ (c[2:] / DIODE_VOLTAGES)
        to_distance = 1 / (1 + (1 + r) * conductance)
        return (y - terms @ c) * to_distance, to_distance

    def distances(r: float) -> Array:
        return solve(r, solve(r, typical)[1])[0]

    typical = 1 / (1 + 15 * np.clip(1 - y, 0, 1))
    most = _most_resistance(x, y)
    if _systematic(guess := distances(0.4 * most)) < MIN_MISFIT**2:
        return guess
    best = scipy.optimize.minimize_scalar(
        lambda r: np.sum(distances(r) ** 2), bounds=(0, most), options={"xatol": 3e-3}
    )
    return distances(best.x)


def _most_resistance(x: Array, y: Array) -> float:
    """A bound on r: the whole curve's resistance over the lower half of its fall, with a margin."""
    half = int(np.flatnonzero(y >= (y.max() + y[-1]) / 2)[-1])
    fall = y[half] - y[-1]
    return float(np.clip(1.1 * (x[-1] - x[half]) / fall, 0.02, 1.0)) if fall > 0.1 else 1.0


def _step_at(outline: Outline, point: int, depth: float, *, sloping: bool) -> Step:
    voltage, level = outline.x[point] * outline.volts, outline.y[point]
    return Step(float(voltage), float(level), float(depth), sloping, float(outline.x[point]))


def may_have_steps(records: Sequence[Record], curves: Sequence[tuple[Array, Array]]) -> list[bool]:
    """A cheap look at a whole batch: False where one diode describes the curve up to noise."""
    suspect = [record.params is None or "poor_fit" in record.flags for record in records]
    unclear, params = [], []
    for k, record in enumerate(records):
        if record.params is None or suspect[k] or not len(curves[k][0]):
            continue
        if record.outliers or (record.rmse or 0.0) > CLEAN_FIT * record.params.photocurrent:
            unclear.append(k)
            params.append(record.params)
    if unclear:
        systematic = _stray_together([curves[k] for k in unclear], ParamArrays.stack(params))
        for k, strays in zip(unclear, systematic, strict=True):
            suspect[k] = strays
    return suspect


def _stray_together(curves: Sequence[tuple[Array, Array]], fits: ParamArrays) -> list[bool]:
    """Whether neighbouring points stray from the fit together, as noise and spikes do not."""
    owner = np.repeat(np.arange(len(curves)), [len(v) for v, _ in curves])
    v, i = (np.concatenate(column) for column in zip(*curves, strict=True))
    order = np.lexsort((v, owner))
    order = order[np.isfinite(v + i)[order]]
    owner = owner[order]
    count = np.maximum(np.bincount(owner, minlength=len(curves)), 1)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values, minlength=len(curves)) / count)

    distance = _distance(v[order], i[order], fits.take(owner))
    limit = 3 * mean(np.abs(distance))[owner]
    distance = np.clip(distance, -limit, limit)
    shared = mean(distance * np.roll(distance, 1) * (np.diff(owner, prepend=-1) == 0))
    chance = np.minimum(2.5 / np.sqrt(count), 0.3) * mean(distance**2)
    return list((shared > np.maximum(chance, CLEAN_FIT**2)).tolist())


def _distance(v: Array, i: Array, fit: ParamArrays) -> Array:
    """Distance from the fitted curve to first order, as a share of Isc or of Voc."""
    il, i0, rs, rsh, a = fit
    with np.errstate(all="ignore"):
        u = v + i * rs
        diode = i0 * np.expm1(u / a)
        conductance = diode / a + 1 / rsh
        scale = il * (1 + rs * conductance) + fit.unshunted_voc() * conductance
        return np.nan_to_num(np.clip((i - il + diode + u / rsh) / scale, -1, 1))
