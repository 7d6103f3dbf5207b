"""Whether a curve has steps, and whether they matter. It needs no model and no sensor."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tracer.analysis.diagnose import wording
from tracer.analysis.diagnose.causes import MIN_COST
from tracer.analysis.diagnose.flaws import withheld
from tracer.analysis.diagnose.kink import kink_among
from tracer.analysis.diagnose.outline import outline_of
from tracer.analysis.diagnose.step_cost import cost_of_steps, plateau_slope
from tracer.analysis.diagnose.steps import Step, may_have_steps, steps_in
from tracer.analysis.record import Record
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Array

USELESS_FIT = 0.015  # RMS error, as a share of the photocurrent, of a poor fit that says nothing
COSTLY_STEP = 0.1  # of the power: from here on the model tells the cost better than the curve


class Steps(NamedTuple):
    """Those of one curve, and the share of the power that they cost."""

    found: tuple[Step, ...] = ()
    cost: float = 0.0
    leak: float = math.inf  # the slope between them, in Isc/Voc: what a true shunt leaves
    kink: tuple[Step, ...] = ()  # what looks like steps, but is the device's own shape

    @property
    def matter(self) -> bool:
        """Whether they make a finding."""
        return self.cost >= MIN_COST

    @property
    def model_tells_cost(self) -> bool:
        """Whether the curve alone understates it, as it does for a cell in breakdown."""
        return self.cost >= COSTLY_STEP or any(map(_is_deep_notch, self.found))


def steps_of_all(
    records: Sequence[Record], curves: Sequence[tuple[Array, Array]], sheet: Datasheet | None
) -> tuple[list[Record], list[Steps]]:
    """Each curve's steps, and the records with a remark on kinks and on small steps."""
    suspects = may_have_steps(records, curves)
    steps = [
        _steps_of(record, curve, sheet) if suspect else Steps()
        for record, curve, suspect in zip(records, curves, suspects, strict=True)
    ]
    return list(map(_with_small_step, map(_with_own_shape, records, steps), steps)), steps


def _steps_of(record: Record, curve: tuple[Array, Array], sheet: Datasheet | None) -> Steps:
    hidden = withheld(record.status, record.flags)
    if "steps" in hidden or (outline := outline_of(*curve)) is None:
        return Steps()
    drift = abs(record.drift_percent or 0.0) / 100
    found = tuple(
        step
        for step in steps_in(outline)
        if step.depth > drift / 2 and not (step.sloping and "sloping_steps" in hidden)
    )
    kink = kink_among(found, outline, sheet) if found else ()
    if not (found := tuple(step for step in found if step not in kink)):
        return Steps(kink=kink)
    cost = cost_of_steps(outline, found)
    if cost < MIN_COST and is_useless(record) and any(step.sloping for step in found):
        cost = COSTLY_STEP  # the slope has passed for the curve's flank
    if any(map(_is_deep_notch, found)):
        cost = max(cost, MIN_COST)
    return Steps(found, cost, plateau_slope(outline.x, outline.y), kink)


def _is_deep_notch(step: Step) -> bool:
    return step.deep and not step.sloping


def _with_own_shape(record: Record, steps: Steps) -> Record:
    """A kink is the device's own, and so is whatever else one diode misses in a perovskite."""
    unlike_a_diode = "metastable" in record.flags and "poor_fit" in record.flags
    if steps.matter or not (steps.kink or unlike_a_diode):
        return record
    remark = _joined(record.remark, wording.kink(steps.kink)) if steps.kink else record.remark
    return replace(record, flags=(*record.flags, "own_shape"), remark=remark)


def _with_small_step(record: Record, steps: Steps) -> Record:
    """Such a step is a remark, and the little misfit that it leaves is no doubt."""
    if steps.matter or not steps.found:
        return record
    flags = tuple(flag for flag in record.flags if flag != "poor_fit" or is_useless(record))
    if any(step.deep for step in steps.found):  # a bend so low that costs so little is a ripple
        return replace(record, flags=flags)
    remark = _joined(record.remark, wording.small_step(steps.found, steps.cost))
    return replace(record, flags=(*flags, "small_step"), remark=remark)


def _joined(earlier: str | None, remark: str) -> str:
    return f"{earlier} {remark}" if earlier else remark


def is_useless(record: Record) -> bool:
    fit = record.params
    return fit is None or (record.rmse or 0.0) > USELESS_FIT * fit.photocurrent
