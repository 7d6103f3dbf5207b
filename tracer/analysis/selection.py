"""Which sweeps serve a purpose, and the even sample of them.

good        fitted, with no warning flag                 `--good`, trends
reliable    good, or spoilt only by the module's fault    verdicts, ratings
smooth      good, with one knee                           calibration, ranking
comparable  well traced, whatever its fit and sensors     comparison with a control
"""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.flags import doubts, is_good

_CAUSED_BY_FAULTS = {"poor_fit", "mpp_uncertain"}
_BADLY_TRACED = {
    *("incomplete", "irradiance_drift", "unsettled", "oscillation", "setpoints_missed"),
    *("ammeter_offset", "current_limited", "voltage_limited", "instrument_fault"),
    *("impossible_time", "excluded", "damaged", "file_disagrees", "fast_sweep"),
}
_GOLDEN = (5**0.5 - 1) / 2


def is_reliable(status: str, flags: Iterable[str], findings: Collection[str]) -> bool:
    """Whether a sweep was well measured, whatever the state of the module."""
    flags = tuple(flags)
    return is_good(status, flags) or (bool(findings) and set(doubts(flags)) <= _CAUSED_BY_FAULTS)


def is_smooth(status: str, flags: Iterable[str], findings: Collection[str]) -> bool:
    """Whether one diode describes a well-measured sweep."""
    flags = tuple(flags)
    return is_good(status, flags) and "steps" not in findings and "own_shape" not in flags


def is_comparable(flags: Iterable[str]) -> bool:
    """Whether a sweep's key points can be set against another module's."""
    return _BADLY_TRACED.isdisjoint(flags)


def lots(positions: NDArray[np.intp]) -> NDArray[np.float64]:
    """A number from 0 to 1 for each position. Those with the lowest make an even sample.

    Multiples of the golden ratio spread evenly, never fall in step with the day as a fixed stride
    can, and change little of a sample when the record grows.
    """
    return np.asarray(positions * _GOLDEN % 1)


def even_sample(rows: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """All of `rows`, or just so many of them, in their order."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.argpartition(lots(np.arange(len(rows))), most)[:most])]
