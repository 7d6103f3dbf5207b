"""The public calls: check the options, split the curves into blocks, and fit those on threads."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tracer.analysis.curves.block import BLOCK_POINTS, Curve, as_arrays, group
from tracer.analysis.fit.stages import fit_block
from tracer.analysis.fit.status import refusal
from tracer.analysis.record import Fit
from tracer.errors import InputError
from tracer.physics.diode import K_OVER_Q, ZERO_CELSIUS, Array
from tracer.quantities import PARAMETERS

PerCurve = float | Sequence[float | None] | Array | None
_Arrays = tuple[Array, Array] | None

_CHUNK_POINTS = 16 * BLOCK_POINTS  # read ahead from a generator no further than this
_THREADED_POINTS = 4 * BLOCK_POINTS  # a smaller job is done before threads would pay
_MOST_THREADS = 8  # more would only queue for the GIL, each with a block in memory


def fit_curve(
    voltage: ArrayLike,
    current: ArrayLike,
    *,
    cells_in_series: int | None = None,
    cell_temperature: float | None = None,
    fixed: Mapping[str, float] | None = None,
) -> Fit:
    """Fit the single-diode equation to one curve, in any order and with either sign.

    Args:
        voltage: V at each point.
        current: A at each point.
        cells_in_series: With `cell_temperature`, to report the ideality factor too.
        cell_temperature: °C.
        fixed: Parameters to hold, by their names and units in `Params`, or as "ideality".

    Returns:
        The fit. If the curve cannot be fitted, its `status` names the cause.

    Example:
        fit = tracer.fit_curve(v, i)
        print(fit.params.resistance_series, fit.intervals["resistance_series"])
    """
    known = Known.check(cells_in_series, cell_temperature, fixed)
    known.check_total(1)
    curve = as_arrays((voltage, current))
    if curve is None:
        return refusal("invalid")
    return fit_block([curve], known.thermal_for(0, 1), known.fixed)[0]


def fit_curves(
    curves: Iterable[Curve],
    *,
    cells_in_series: PerCurve = None,
    cell_temperature: PerCurve = None,
    fixed: Mapping[str, float] | None = None,
    progress: Callable[[int], object] | None = None,
) -> list[Fit]:
    """`fit_curve` for each (voltage, current) pair: the same results, many times sooner.

    Args:
        curves: Pairs of voltages in V and currents in A.
        cells_in_series: One value, or one for each curve.
        cell_temperature: °C; one value, or one for each curve.
        fixed: Parameters to hold in every curve, as for `fit_curve`.
        progress: Called, in your thread, with the number of curves finished since its last call.

    Returns:
        A fit for each curve, in their order.

    Example:
        fits = tracer.fit_curves((sweep.voltage, sweep.current) for sweep in sweeps)
    """
    known = Known.check(cells_in_series, cell_temperature, fixed)
    fits: list[Fit] = []
    for chunk, points in _chunks(curves):
        thermal = known.thermal_for(len(fits), len(chunk))
        threads = _threads() if points >= _THREADED_POINTS else 1
        fits += _fit_chunk(chunk, thermal, known.fixed, threads, progress or (lambda _: None))
    known.check_total(len(fits))
    return fits


def _chunks(curves: Iterable[Curve]) -> Iterator[tuple[list[_Arrays], int]]:
    """Runs of curves, each with the number of points it is worth."""
    chunk: list[_Arrays] = []
    points, lazy = 0, not isinstance(curves, list | tuple)
    for curve in curves:
        arrays = as_arrays(curve)
        if lazy and arrays is not None:  # a generator may refill the same buffers
            arrays = arrays[0].copy(), arrays[1].copy()
        chunk.append(arrays)
        points += max(len(arrays[0]) if arrays else 0, 32)
        if points >= _CHUNK_POINTS:
            yield chunk, points
            chunk, points = [], 0
    if chunk:
        yield chunk, points


def _fit_chunk(
    chunk: list[_Arrays],
    thermal: Array,
    fixed: dict[str, float],
    threads: int,
    progress: Callable[[int], object],
) -> list[Fit]:
    def work(places: list[int]) -> list[Fit]:
        curves = [curve for place in places if (curve := chunk[place])]
        return fit_block(curves, thermal[places], fixed)

    fits = [refusal("invalid")] * len(chunk)
    groups = list(group(chunk))
    # Threads, not processes: NumPy releases the GIL, and a script needs no __main__ guard.
    pool = ThreadPoolExecutor(threads, thread_name_prefix="tracer-fit")
    try:
        results = pool.map(work, groups) if threads > 1 else map(work, groups)
        for places, block in zip(groups, results, strict=True):
            for place, fit in zip(places, block, strict=True):
                fits[place] = fit
            progress(len(places))
    finally:
        pool.shutdown(cancel_futures=True)
    if unusable := len(chunk) - sum(map(len, groups)):
        progress(unusable)
    return fits


def _threads() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


@dataclass(frozen=True, slots=True, eq=False)
class Known:
    """What is known beforehand."""

    thermal: Array  # Ns·kT/q in V, one value or one for each curve; NaN where unknown
    fixed: dict[str, float]

    @classmethod
    def check(cls, cells: Any, temperature: Any, fixed: Mapping[str, float] | None) -> "Known":
        """Raise `InputError` for anything that cannot be meant."""
        known = cls(_thermal_voltage(cells, temperature), _check_fixed(fixed))
        if "ideality" in known.fixed and np.isnan(known.thermal).all():
            raise InputError(
                "fixed: ideality needs cells_in_series and cell_temperature "
                "(--cells and --temperature). Give both, or hold nNsVth instead."
            )
        return known

    def thermal_for(self, first: int, count: int) -> Array:
        """Ns·kT/q for `count` curves, from the one at position `first`."""
        if self.thermal.ndim == 0:
            return self.thermal.repeat(count)
        if first + count > len(self.thermal):
            raise self._miscounted("more")
        return self.thermal[first : first + count]

    def check_total(self, curves: int) -> None:
        """Refuse options that were given for more curves than there are."""
        if self.thermal.ndim and len(self.thermal) != curves:
            raise self._miscounted(str(curves))

    def _miscounted(self, curves: str) -> InputError:
        return InputError(
            f"cells_in_series or cell_temperature has {len(self.thermal)} values for {curves} "
            "curves. Give one value, or one for each curve."
        )


def _thermal_voltage(cells: Any, temperature: Any) -> Array:
    if cells is None and temperature is None:
        return np.array(np.nan)
    count, celsius = _numbers("cells_in_series", cells), _numbers("cell_temperature", temperature)
    if ((count < 1) | np.isinf(count)).any():
        raise InputError("cells_in_series must be at least 1. Give None where it is unknown.")
    if count.ndim and celsius.ndim and len(count) != len(celsius):
        raise InputError("cells_in_series and cell_temperature differ in length. Give one a curve.")
    # A sensor's wild reading must not stop a batch: that curve's temperature is just unknown.
    kelvin = np.where(np.isfinite(celsius) & (celsius > -ZERO_CELSIUS), celsius, np.nan)
    return np.asarray(count * K_OVER_Q * (kelvin + ZERO_CELSIUS))


def _numbers(name: str, value: Any) -> Array:
    problem = f"{name} must be a number, or one number for each curve."
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if numbers.ndim > 1:
        raise InputError(problem)
    return numbers


def _check_fixed(fixed: Mapping[str, float] | None) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError('fixed must map names to values, as in {"resistance_series": 0.3}.')
    if "ideality" in fixed and "nNsVth" in fixed:
        raise InputError("fixed: ideality and nNsVth are the same parameter. Hold one of them.")
    return {name: _check_value(name, value) for name, value in fixed.items()}


def _check_value(name: str, value: Any) -> float:
    names = (*PARAMETERS, "ideality")
    if name not in names:
        raise InputError(f"fixed: there is no parameter {name!r}. Use {', '.join(names)}.")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    edge = {"resistance_series": 0.0, "resistance_shunt": math.inf}.get(name)
    if not (0 < number < math.inf or number == edge):
        allowed = "a positive number" if edge is None else f"a positive number or {edge:g}"
        raise InputError(f"fixed: {name} is {value!r}. Give {allowed}.")
    return number
