"""A curve reduced to what its shape can be judged from: few points, no spikes, known noise.

Coordinates are x = V/Voc and y = I/Isc. Turned by 45°, to `along` = (x − y)/2 and
`out` = (x + y)/2, a change of `out` is a share of Isc on the flat part and a share of Voc on the
steep part, so noise in either reading counts alike.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which imports `ndimage` on first use: that is slow, and a verdict needs none

from tracer.analysis.robust import MAD_TO_SIGMA, sigma_about_zero
from tracer.physics.diode import Array

MIN_OUTLINE = 10
MAX_OUTLINE = 120
END_ZONE = 0.01  # of Voc and Isc; beyond it bypass diodes and the load's own limits bend the curve
OVERLOAD = 1e9  # V or A: no reading, but an instrument's word for being out of range


@dataclass(frozen=True, slots=True, eq=False)
class Outline:
    """Points in order from short circuit to open circuit."""

    x: Array
    y: Array
    volts: float  # what x = 1 stands for
    amps: float  # what y = 1 stands for
    resolution: float  # the smallest change of y that the instrument shows; 0 if it is not felt

    @property
    def along(self) -> Array:
        """Position along the curve, from −0.5 to 0.5."""
        return (self.x - self.y) / 2

    @property
    def out(self) -> Array:
        """Distance from the origin, across the curve."""
        return (self.x + self.y) / 2

    def noise_of(self, value: Array) -> Array:
        """The standard deviation of `value` at each point, which may differ along the curve."""
        off = np.pad(_off_chord(self.along, value), 1, mode="edge")
        nearby = scipy.ndimage.median_filter(off, size=min(len(off), 21), mode="mirror")
        return np.asarray(MAD_TO_SIGMA * np.maximum(nearby, np.median(off)))


def outline_of(voltage: Array, current: Array) -> Outline | None:
    """The outline of a curve in any order, or None if too little of it generates power."""
    valid = (voltage >= 0) & (voltage < OVERLOAD) & (np.abs(current) < OVERLOAD)
    if valid.sum() < MIN_OUTLINE:
        return None
    order = np.lexsort((-current[valid], voltage[valid]))
    v, i = _without_spikes(voltage[valid][order], current[valid][order])
    amps = float(np.quantile(i, 0.98))
    lit = np.flatnonzero(i > END_ZONE * amps)
    if amps <= 0 or len(lit) < MIN_OUTLINE or v[lit[-1]] <= 0:
        return None
    end = lit[-1] + 1
    if end < len(i) and i[end] > -END_ZONE * amps:  # one point at Voc closes the curve
        end += 1
    v, i = v[:end], i[:end]
    with np.errstate(over="ignore"):
        x, y = v / v[-1], i / amps
    inside = (x > END_ZONE) & (np.abs(y) < 2)
    x, y = x[inside], y[inside]
    outline = Outline(*_thinned(x, y), float(v[-1]), amps, _resolution(y))
    return outline if len(outline.x) >= MIN_OUTLINE else None


def _without_spikes(v: Array, i: Array) -> tuple[Array, Array]:
    """A running median leaves a falling curve as it is, so a point it moves far is a spike."""
    padded = np.concatenate([np.full(2, np.median(i[:3])), i, np.full(2, i[-1])])
    smooth = scipy.ndimage.median_filter(padded, size=5)[2:-2]
    noise = sigma_about_zero(_off_chord(v, i))
    tolerance = max(5 * noise, 0.005 * abs(float(smooth.max())))
    keep = np.abs(i - smooth) <= tolerance
    return v[keep], i[keep]


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """The means of points that lie close together along the curve."""
    x, y = _means(x, y, x)  # a coarse voltage reading would otherwise make a staircase
    if len(x) > 4 * MAX_OUTLINE:  # first by voltage alone, lest noise decide where a point belongs
        x, y = _means(x, y, np.floor(np.arange(len(x)) / len(x) * 2 * MAX_OUTLINE))
    return _means(x, y, np.floor((x - y) / 2 * MAX_OUTLINE))


def _means(x: Array, y: Array, label: Array) -> tuple[Array, Array]:
    _, group, count = np.unique(label, return_inverse=True, return_counts=True)
    return np.bincount(group, x) / count, np.bincount(group, y) / count


def _resolution(y: Array) -> float:
    """The step of a coarse current reading, which shows in values that repeat."""
    levels = np.unique(y)
    return float(np.diff(levels).min()) if 1 < len(levels) < 0.8 * len(y) else 0.0


def _off_chord(position: Array, value: Array) -> Array:
    """Each inner point's distance to its neighbours' chord, scaled to the noise of one point."""
    span = position[2:] - position[:-2]
    share = np.divide(position[1:-1] - position[:-2], span, np.zeros_like(span), where=span > 0)
    off = value[1:-1] - (1 - share) * value[:-2] - share * value[2:]
    return np.asarray(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2))
