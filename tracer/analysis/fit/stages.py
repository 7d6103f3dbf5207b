"""The way of a block of curves: screen, scale, fit, set outliers aside, classify, scale back."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracer.analysis.curves.block import Block, Mask, rows_of
from tracer.analysis.curves.orientation import orient_block
from tracer.analysis.curves.reverse_bias import in_reverse_bias
from tracer.analysis.fit.intervals import half_widths
from tracer.analysis.fit.model import KNEE, A, Bounds, G
from tracer.analysis.fit.outliers import find_outliers, may_have_outliers, smooth_misfit
from tracer.analysis.fit.scatter import Scatter
from tracer.analysis.fit.search import quick_search, thorough_search
from tracer.analysis.fit.solver import Solution
from tracer.analysis.fit.status import MIN_POINTS, MIN_VOLTAGES, at_limit, classify, dark, refusal
from tracer.analysis.record import Fit
from tracer.physics.diode import Array, Params
from tracer.quantities import PARAMETERS

_Flags = tuple[str, ...]
_Outliers = dict[int, tuple[int, ...]]  # positions in the input, by row
_SIDES = np.outer([0.0, -1.0, 1.0], [1.0, 1.0, 1.0, -1.0, 1.0])  # more g is less Rsh
# Ends of a sweep that are not the cells' curve: their flag, and the status if too little is left.
_ENDS = ((at_limit, "limit_past_voc", "clipped"), (in_reverse_bias, "reverse_bias", "too_short"))


def fit_block(
    curves: Sequence[tuple[Array, Array]], thermal: Array, fixed: dict[str, float]
) -> list[Fit]:
    """Fit curves of one `group`. `thermal` is Ns·kT/q for each, or NaN."""
    with np.errstate(all="ignore"):
        block, orientation = orient_block(Block.stack(curves))
        flags = [
            (*signs, "invalid_points") if count < len(v) else signs
            for signs, count, (v, _) in zip(
                orientation.flags(), block.count.tolist(), curves, strict=True
            )
        ]
        statuses = _screen(block, orientation.lit)
        block = block.in_units(orientation.volts, orientation.amps)
        limited: _Outliers = {}
        for find, flag, too_few in _ENDS:
            if (marked := find(block)) is None:
                continue
            marked &= orientation.lit[:, None]
            ends, block = _positions(block, marked), block.only(block.used & ~marked)
            for row, places in ends.items():
                limited[row] = limited.get(row, ()) + places
                flags[row] += (flag,)
                if block.count[row] < MIN_POINTS:
                    statuses[row] = statuses[row] or too_few
        units = _units_of(orientation.volts, orientation.amps)
        if not any(statuses):
            fits = _fit(block, units, thermal, fixed, flags)
        else:
            rows = np.flatnonzero([not status for status in statuses])
            kept = [flags[row] for row in rows]
            fitted = iter(
                _fit(block[rows], units[rows], thermal[rows], fixed, kept) if kept else ()
            )
            fits = [
                refusal(status, marks) if status else next(fitted)
                for status, marks in zip(statuses, flags, strict=True)
            ]
    for row, places in limited.items():
        if fits[row].params:
            fits[row] = replace(fits[row], outliers=tuple(sorted(fits[row].outliers + places)))
    return fits


def _screen(block: Block, lit: Mask) -> list[str]:
    """The status of each curve that is not worth fitting, and "" for the others."""
    rises = np.add.reduce(block.voltage[:, 1:] > block.voltage[:, :-1], axis=1).tolist()
    statuses = ["" if generates else "dark" for generates in lit.tolist()]
    for row, (points, steps) in enumerate(zip(block.count.tolist(), rises, strict=True)):
        if points < MIN_POINTS or (steps + 1 < MIN_VOLTAGES and block.current[row].any()):
            statuses[row] = "too_short"
    return statuses


def _fit(
    block: Block, units: Array, thermal: Array, fixed: dict[str, float], flags: list[_Flags]
) -> list[Fit]:
    held = _held_values(fixed, thermal)
    bounds = _bounds_for(held, units)
    kept, solution, scatter, outliers = _optimum(block, bounds)
    statuses = classify(block, kept, solution, scatter)
    table = _estimates(solution.theta, half_widths(solution, scatter), units, held)
    rmse = np.sqrt(solution.cost / kept.count) * units[:, 0]
    ideality = (
        np.full(len(rmse), fixed["ideality"]) if "ideality" in fixed else table[:, 0, A] / thermal
    )

    ends = table[:, 1:].transpose(0, 2, 1).reshape(-1, 2).T.tolist()
    pairs = zip(*ends, strict=True)  # low and high: five for each curve
    fits = []
    for row, (status, marks, values, error, n) in enumerate(
        zip(statuses, flags, table[:, 0].tolist(), rmse.tolist(), ideality.tolist(), strict=True)
    ):
        intervals = dict(zip(PARAMETERS, pairs, strict=False))
        il, i0, rs, _, a = values
        if status not in ("ok", "poor_fit"):
            fit = refusal(status, marks)
        elif not (i0 > 0 and math.isfinite(il + i0 + rs + a)):
            fit = refusal("no_fit", marks)  # beyond the range of floating point
        else:
            if left_out := outliers.get(row, ()):
                marks += ("outliers",)
            if status == "poor_fit":
                marks += (status,)
            known = None if math.isnan(n) else n
            fit = Fit("ok", Params(*values), intervals, error, marks, left_out, known)
        fits.append(fit)
    return fits


def _positions(block: Block, marked: Mask) -> _Outliers:
    rows = np.flatnonzero(marked.any(axis=1)).tolist()
    return {row: tuple(sorted(block.position[row, marked[row]].tolist())) for row in rows}


def _optimum(block: Block, bounds: Bounds) -> tuple[Block, Solution, Scatter, _Outliers]:
    """The least-squares fit of each curve less its outliers, and the points that it is made on."""
    solution, in_doubt = quick_search(block, bounds)
    scatter = Scatter.of(solution, bounds)
    suspect = may_have_outliers(scatter) | in_doubt
    if not np.count_nonzero(suspect):
        return block, solution, scatter, {}

    rows = rows_of(suspect)
    noise = dark(block[rows], np.ones(len(rows)))  # no effort would make anything of these
    in_doubt[rows[noise]] = False
    marked = np.zeros_like(block.used)
    if (rows := rows[~noise & ~smooth_misfit(solution[rows], scatter[rows])]).size:
        marked[rows] = find_outliers(solution.theta[rows], block[rows], bounds[rows])
    if outliers := _positions(block, marked):
        rows = np.array(list(outliers))
        block = block.only(block.used & ~marked)
        solution[rows], in_doubt[rows] = quick_search(block[rows], bounds[rows])
    if (rows := rows_of(in_doubt)).size:
        solution[rows] = thorough_search(solution.theta[rows], block[rows], bounds[rows])
    rows = rows_of(suspect)
    scatter[rows] = Scatter.of(solution[rows], bounds[rows])
    return block, solution, scatter, outliers


def _held_values(fixed: dict[str, float], thermal: Array) -> dict[int, Array]:
    """The held parameters of each curve in A, Ω and V, by their place in θ."""
    held = {
        place: np.full(len(thermal), fixed[name])
        for place, name in enumerate(PARAMETERS)
        if name in fixed
    }
    if "ideality" in fixed:
        held[A] = fixed["ideality"] * thermal
    return held


def _units_of(volts: Array, amps: Array) -> Array:
    """The size of one scaled unit of each parameter, as (curve, parameter)."""
    ohms = volts / amps
    return np.array([amps, amps, ohms, ohms, volts]).T


def _bounds_for(held: dict[int, Array], units: Array) -> Bounds:
    """The bounds on θ that hold these parameters."""
    scaled = {place: value / units[:, place] for place, value in held.items()}
    if G in scaled:
        scaled[G] = 1 / scaled[G]
    return Bounds.holding(scaled, len(units))


def _estimates(theta: Array, half_widths: Array, units: Array, held: dict[int, Array]) -> Array:
    """The value, lower end and upper end of each parameter, as (curve, 3, parameter)."""
    half_widths = np.fmin(half_widths, 1e300)  # a width that cannot be computed is open
    table: Array = theta[:, None] + half_widths[:, None] * _SIDES
    log_i0 = -theta[:, KNEE, None] / theta[:, A, None]
    table[:, :, KNEE] = np.exp(log_i0 + half_widths[:, KNEE, None] * _SIDES[:, KNEE])
    table = np.maximum(table, 0.0)
    table[:, :, G] = 1 / table[:, :, G]
    table *= units[:, None]
    for place, value in held.items():
        table[:, :, place] = value[:, None]
    return table
