"""Rows of numbers kept in a temporary file, so that memory does not grow with a curve file."""

from typing import IO

import numpy as np
from numpy.typing import NDArray

from tracer.physics.diode import Array

Positions = range | NDArray[np.int64]

_NEAR = 64  # rows; closer ones are fetched in one read
_PAGE = 1 << 15  # rows in one such read, at most


class Spool:
    """A matrix at the end of `file`, written once and then read in any order."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file = file
        self._width = width
        self._start = file.seek(0, 2)
        self.rows = 0

    def append(self, matrix: Array) -> None:
        self._file.write(matrix.tobytes())
        self.rows += len(matrix)

    def read(self, positions: Positions) -> Array:
        """The rows at `positions`, which is quickest where they rise."""
        if isinstance(positions, range):
            self._file.seek(self._start + 8 * self._width * positions.start)
            data = self._file.read(8 * self._width * len(positions))
            return np.frombuffer(data).reshape(-1, self._width)
        apart = (np.abs(np.diff(positions)) > _NEAR) | (np.diff(positions // _PAGE) != 0)
        clusters = np.split(positions, np.flatnonzero(apart) + 1)
        bounds = [(int(cluster.min()), int(cluster.max())) for cluster in clusters]
        return np.concatenate(
            [
                self.read(range(low, high + 1))[cluster - low]
                for cluster, (low, high) in zip(clusters, bounds, strict=True)
            ]
        )
