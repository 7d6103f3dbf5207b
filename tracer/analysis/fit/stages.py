"""The way of a block of curves: screen, fit, set outliers aside, judge, report."""

import math
from collections.abc import Sequence

import numpy as np

from tracer.analysis.curve_block import Block
from tracer.analysis.fit.results import estimates, held_values, limits_for, units_of
from tracer.analysis.fit.scatter import Scatter, half_widths
from tracer.analysis.fit.solver import solve
from tracer.analysis.fit.start import first_guess
from tracer.analysis.fit.status import MIN_POINTS, MIN_VOLTAGES, refusal
from tracer.analysis.orientation import orient_block
from tracer.analysis.record import Fit
from tracer.physics.diode import PARAMETERS, Array, Params


@np.errstate(all="ignore")
def fit_block(
    curves: Sequence[tuple[Array, Array]], thermal: Array, fixed: dict[str, float]
) -> list[Fit]:
    """Fit curves of one `group`. `thermal` is Ns·kT/q for each, or NaN."""
    block, outline = orient_block(Block.stack(curves))
    voltages = 1 + (block.voltage[:, 1:] > block.voltage[:, :-1]).sum(axis=1)
    short = (block.count < MIN_POINTS) | (voltages < MIN_VOLTAGES)
    fits = [refusal("too_short" if s else "dark") for s in short]
    rows = np.flatnonzero(outline.lit & ~short)
    if not rows.size:
        return fits
    block = block.in_units(outline.volts, outline.amps)[rows]
    units = units_of(outline.volts, outline.amps)[rows]
    held = held_values(fixed, thermal[rows])
    limits = limits_for(held, units)
    solution = solve(first_guess(block, limits), block, block.used, limits)
    table = estimates(
        solution.theta, half_widths(solution, Scatter.of(solution, limits)), units, held
    )
    rmse = np.sqrt(solution.cost / block.count) * units[:, 0]
    flags = outline.flags()
    for row, (values, low, high), error in zip(rows, table.tolist(), rmse.tolist(), strict=True):
        n = float(values[4] / thermal[row])
        fits[row] = (
            Fit(
                "ok",
                Params(*values),
                dict(zip(PARAMETERS, zip(low, high, strict=True), strict=True)),
                error,
                flags[row],
                (),
                None if math.isnan(n) else n,
            )
            if math.isfinite(error)
            else refusal("no_fit")
        )
    return fits
