"""What a script gives for a sweep, as the types that analysis needs, or a clear refusal."""

import math
from typing import Any

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array

_MISSING = ("NAType", "NaTType")  # pandas's, by name, so that it need not be imported


def as_numbers(place: str, values: Any, unit: str) -> Array:
    """A new one-dimensional array. A missing value becomes NaN."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1:
        return values.copy()
    advice = f"Give a list, an array or a Series of numbers in {unit}."
    try:
        given = np.asanyarray(list(values) if hasattr(values, "__next__") else values)
    except ValueError:
        raise InputError(f"{place}: its items differ in length. {advice}") from None
    if given.ndim == 0:
        raise InputError(f"{place}: {values!r:.40} is not a sequence. {advice}")
    if given.ndim > 1:
        raise InputError(f"{place}: it has the shape {given.shape}, and not one row. {advice}")
    if given.dtype.kind in "fiu":
        return np.array(np.ma.filled(given.astype(float), np.nan), dtype=float)
    if given.dtype.kind not in "OUS":
        raise InputError(f"{place}: it holds {given.dtype}. {advice}")
    numbers = (as_number(f"{place}[{k}]", item, unit) for k, item in enumerate(given.tolist()))
    return np.array([math.nan if x is None else x for x in numbers], dtype=float)


def as_number(place: str, value: Any, unit: str) -> float | None:
    """A float, or None for a missing value."""
    if value is None or type(value).__name__ in _MISSING:
        return None
    try:
        if isinstance(value, bool | np.bool_ | np.complexfloating) or np.ndim(value):
            raise TypeError
        return float(value)
    except (TypeError, ValueError, OverflowError):
        shown = " ".join(repr(value)[:200].split())
        raise InputError(f"{place}: {shown:.40} is not a number. Give one, in {unit}.") from None
