"""The readings of an SMU, and when each was taken."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Sample:
    """A reading as the SMU gives it: a module's current is negative."""

    voltage: float
    current: float
    stamp: float | None = None
    limited: bool = False


def sample_times(samples: Sequence[Sample], start: float, end: float) -> list[float]:
    """The instrument's own spacing where it gives one that fits, or else an even one."""
    stamps = [sample.stamp for sample in samples if sample.stamp is not None]
    if len(stamps) == len(samples) and all(a < b for a, b in itertools.pairwise(stamps)):
        span = stamps[-1] - stamps[0]
        if span <= end - start:
            first = start + min(span / (len(stamps) - 1), end - start - span)
            return [first + stamp - stamps[0] for stamp in stamps]
    return [start + (end - start) * (k + 1) / len(samples) for k in range(len(samples))]
