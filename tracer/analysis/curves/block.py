"""Curves of about the same length, stacked so that one NumPy call serves them all.

A curve's row depends on that curve alone, its width included, so nothing computed from a row
depends on what else is in the batch.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracer.analysis.robust import MAD_TO_SIGMA
from tracer.physics.diode import Array

Curve = tuple[ArrayLike, ArrayLike]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

OVER_RANGE = 1e30  # SCPI instruments send 9.9e37 for "over range" and 9.91e37 for "not a number"
_SPARE = np.array([np.nan])
BLOCK_POINTS = 60_000  # enough to hide the cost of a NumPy call, few enough to stay in cache


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """One curve a row, by rising voltage. A row is padded by repeating its last point."""

    voltage: Array
    current: Array
    position: Index  # of each point in the caller's arrays
    used: Mask  # False in the padding
    count: Index  # points in each row

    @classmethod
    def stack(cls, curves: Sequence[tuple[Array, Array]]) -> "Block":
        """Stack curves, leaving out points that are not numbers."""
        width = _width(len(curves[0][0]))
        count = np.array([len(v) for v, _ in curves])
        used = np.arange(width) < count[:, None]
        position = np.minimum(np.arange(width), count[:, None] - 1)
        flat = position + (count.cumsum() - count)[:, None]
        # An empty curve takes the element before its place, so there must be one.
        voltage, current = (
            np.concatenate([*side, _SPARE]).take(flat) for side in zip(*curves, strict=True)
        )
        valid = np.maximum(np.abs(voltage), np.abs(current)) < OVER_RANGE
        if not (np.count_nonzero(~valid) or np.count_nonzero(voltage[:, 1:] < voltage[:, :-1])):
            return cls(voltage, current, position, used, count)
        return cls.sort(voltage, current, valid & used)

    @classmethod
    def sort(
        cls, voltage: Array, current: Array, keep: Mask, position: Index | None = None
    ) -> "Block":
        """The points marked in `keep`, sorted and padded."""
        count = keep.sum(axis=1)
        used = np.arange(keep.shape[1]) < count[:, None]
        order = np.where(keep, voltage, np.inf).argsort(axis=1, kind="stable")
        order = np.where(used, order, pick(order, count - 1)[:, None])
        flat = order + np.arange(0, keep.size, keep.shape[1])[:, None]
        position = order if position is None else position.take(flat)
        return cls(voltage.take(flat), current.take(flat), position, used, count)

    def __getitem__(self, rows: Mask | Index) -> "Block":
        return Block(*(getattr(self, name)[rows] for name in self.__slots__))

    def only(self, keep: Mask) -> "Block":
        """The same curves with only the points marked in `keep`."""
        return Block.sort(self.voltage, self.current, keep, self.position)

    def in_units(self, volts: Array, amps: Array) -> "Block":
        """Each row divided by its own units. `volts` must be positive."""
        voltage, current = self.voltage / volts[:, None], self.current / amps[:, None]
        return Block(voltage, current, self.position, self.used, self.count)

    def despiked(self) -> Array:
        """The running median of five currents; each end takes the nearest full window's.

        This removes spikes of one or two points and leaves a falling curve as it is.
        """
        i = self.current
        low, high = np.minimum(i[:, :-1], i[:, 1:]), np.maximum(i[:, :-1], i[:, 1:])
        p, q = np.maximum(low[:, :-3], low[:, 3:]), np.minimum(high[:, :-3], high[:, 3:])
        median = np.empty_like(i)
        median[:, 2:-2] = np.maximum(np.minimum(p, q), np.minimum(np.maximum(p, q), i[:, 2:-2]))
        median[:, :2] = median[:, 2:3]
        last = np.maximum(self.count - 3, 2)
        inside = np.arange(i.shape[1]) <= last[:, None]
        return np.where(inside, median, pick(median, last)[:, None])

    def smoothed(self) -> Array:
        """`despiked`, but for the last two points, where the curve is steep: those may be lower."""
        smooth = self.despiked()
        ends = np.arange(smooth.shape[1]) >= self.count[:, None] - 2
        return np.where(ends, np.minimum(smooth, self.current), smooth)

    def noise(self, among: Mask) -> Array:
        """The current's standard deviation, from second differences at the marked points."""
        wobble, inner = np.abs(np.diff(self.current, 2)), (among & self.used)[:, 2:]
        return median(wobble, inner, inner.sum(axis=1)) * float(MAD_TO_SIGMA / np.sqrt(6))

    def resolution(self) -> Array:
        """The step of a coarse grid that all of a curve's currents lie on, or 0."""
        gaps = np.diff(np.sort(self.current, axis=1))
        real = gaps > 1e-9 * np.abs(self.current[:, :1])
        least = np.where(real, gaps, np.inf).min(axis=1)
        found = np.zeros(len(gaps))
        for parts in range(6, 0, -1):
            multiples = gaps * (parts / least[:, None])
            on_grid = np.abs(multiples - np.rint(multiples)).max(axis=1) < 0.02
            found = np.where(on_grid, least / parts, found)
        return np.where(real.sum(axis=1) >= 4, found, 0.0)


def as_arrays(curve: Any) -> tuple[Array, Array] | None:
    """A curve's voltages and currents, or None unless they are two equal runs of numbers."""
    try:
        voltage, current = curve
        v, i = _numbers(voltage), _numbers(current)
    except (TypeError, ValueError, OverflowError):
        return None
    return (v, i) if v.ndim == 1 and v.shape == i.shape else None


def group(curves: Sequence[tuple[Array, Array] | None]) -> Iterator[list[int]]:
    """The positions of curves that can share a block. Those that are None are in no group."""
    by_width = defaultdict(list)
    for place, curve in enumerate(curves):
        if curve is not None:
            by_width[_width(len(curve[0]))].append(place)
    for width, places in by_width.items():
        blocks = -(-len(places) * width // BLOCK_POINTS)
        size = -(-len(places) // blocks)
        for first in range(0, len(places), size):
            yield places[first : first + size]


def rows_of(marks: NDArray[Any]) -> Index:
    """The rows that are marked: `np.flatnonzero` at a fifth of its cost for a lone curve."""
    return marks.nonzero()[0]


def pick(values: NDArray[Any], column: Index) -> NDArray[Any]:
    """One element from each row."""
    if len(column) == 1:
        return values[:, column[0]]
    picked: NDArray[Any] = values[np.arange(len(column)), column]
    return picked


def median(values: Array, keep: Mask, count: Index) -> Array:
    """The (upper) median of the `count` marked elements of each row."""
    ordered = np.where(keep, values, np.inf)
    ordered.sort(axis=1)
    return pick(ordered, count // 2)


def windowed(window: Mask, *values: Array) -> Array:
    """A constant and `values`, zero outside the window, as `regress` takes them."""
    terms = np.zeros((len(window), len(values) + 1, window.shape[1]))
    terms[:, 0] = window
    for place, value in enumerate(values, start=1):
        np.copyto(terms[:, place], value, where=window)
    return terms


def regress(terms: Array) -> Array:
    """Least-squares coefficients of the last term on the others, for (curve, term, point) arrays.

    Weight the terms beforehand. A slight ridge keeps degenerate rows from failing the block.
    """
    gram = terms[:, :-1] @ terms.mT
    size = gram.shape[1]
    diagonal = gram.reshape(len(gram), size * (size + 1))[:, :: size + 2]
    diagonal *= 1 + 1e-13
    diagonal += 1e-100
    return np.asarray(np.linalg.solve(gram[:, :, :-1], gram[:, :, -1:])[:, :, 0], dtype=float)


def _numbers(values: Any) -> Array:
    if type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1:
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(list(values) if isinstance(values, Iterator) else values)
    if array.dtype.kind in "cmM":
        raise TypeError("not real numbers")
    return np.asarray(array.ravel() if 1 in array.shape else array, dtype=float)


@cache
def _width(points: int) -> int:
    """`points` rounded up by at most an eighth, so that ragged curves fall into few groups."""
    step = 1 << max(3, points.bit_length() - 4)
    return max(8, -(-points // step) * step)
