"""Where the missing power went.

The expected parameters are changed into the sweep's own, one cause at a time, and each cause is
charged with the power that its change takes: photocurrent, voltage, knee, series, shunt. The knee
is changed at constant open-circuit voltage, since I0 and a mean little apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tracer.analysis.record import Losses, Record
from tracer.physics.diode import Array, KeyPoints, ParamArrays, Params
from tracer.physics.model import MAX_IRRADIANCE, ModuleModel


@dataclass(frozen=True, slots=True, eq=False)
class LossSplit:
    """Sweeps against their model. Each array has an element for each sweep."""

    actual: ParamArrays
    reference: ParamArrays  # the model at the sweep's own photocurrent and voltage
    current_ratio: Array  # photocurrent, actual over expected
    voltage_ratio: Array  # the same for Voc without the shunt, at the actual photocurrent
    power: Array  # W, in six rows: as expected, then after each cause

    def shares(self) -> Array:
        """A row for each sweep: the five losses, as logarithms of the power before over after."""
        with np.errstate(all="ignore"):
            return np.asarray(-np.diff(np.log(self.power.T)))

    def losses(self, measured_power: Array) -> list[Losses | None]:
        """What one diode does not describe is mismatch."""
        expected, lit, _, rounded, resisted, shunted = self.power
        watts = -np.diff(
            np.column_stack([expected, lit, rounded, resisted, shunted, measured_power])
        )
        known = np.isfinite(watts.sum(axis=1)).tolist()
        return [Losses(*row) if ok else None for row, ok in zip(watts.tolist(), known, strict=True)]


def implied_params(model: ModuleModel, records: Sequence[Record], own: ParamArrays) -> ParamArrays:
    """The model at the irradiance that each photocurrent implies, whatever the sensor read."""
    g, temp_cell = np.array([(r.light, r.cell_temperature) for r in records], dtype=float).T
    with np.errstate(all="ignore"):
        implied = g * own.photocurrent / model.at_many(g, temp_cell).photocurrent
        return model.at_many(np.where(implied < MAX_IRRADIANCE, implied, g), temp_cell)


def split_losses(
    own: ParamArrays, model: ParamArrays, expected_current: Array, expected_power: Array
) -> LossSplit:
    """Swap the model's parameters for the fitted ones, cause by cause, noting the power."""
    with np.errstate(all="ignore"):
        lit = model._replace(photocurrent=own.photocurrent)
        voltage = own.unshunted_voc()
        voltage_ratio = voltage / lit.unshunted_voc()
        # Cells that drop out take their share of a, Rs and Rsh with them; T and I0 do not.
        cells = np.clip(own.nNsVth / model.nNsVth, np.minimum(voltage_ratio, 1), 1)
        reference = _opening_at(voltage, _with_cells(lit, cells))
        rounded = _opening_at(voltage, reference._replace(nNsVth=own.nNsVth))
        resisted = rounded._replace(resistance_series=own.resistance_series)
        stages = ParamArrays(*np.array([lit, reference, rounded, resisted, own]).swapaxes(0, 1))
        power = np.vstack([expected_power, stages.key_points()[4]])
        current_ratio = np.asarray(own.photocurrent / expected_current)
    return LossSplit(own, reference, current_ratio, voltage_ratio, power)


def through_ends(expected: Params, measured: KeyPoints) -> Params:
    """The expected curve moved to the measured Isc and Voc: a stand-in for a meaningless fit."""
    il, i0, rs, rsh, a = (np.asarray(p) for p in ParamArrays.stack([expected]))
    with np.errstate(all="ignore"):
        il = measured.i_sc * (1 + rs / rsh) if measured.i_sc > 0 else il
        lit = ParamArrays(il, i0, rs, rsh, a)
        ratio = measured.v_oc / lit.voltage(0.0) if measured.v_oc > 0 else 1.0
        fewer = _with_cells(lit, np.minimum(ratio, 1))
        return _opening_at(ratio * lit.unshunted_voc(), fewer).unstack()[0]


def with_flank_resistance(stand_in: Params, voltage: Array, current: Array) -> Params:
    """Add the series resistance that the steep part shows, which shallow steps leave alone.

    Only a resistance that costs over 5 % is added: a smaller one cannot be told from the steps.
    """
    points = stand_in.key_points()
    flank = (current > 0.25 * points.i_sc) & (current < 0.6 * points.i_sc) & (voltage > 0)
    if flank.sum() < 2:
        return stand_in
    extra = float(np.median((stand_in.voltage(current[flank]) - voltage[flank]) / current[flank]))
    if not extra * points.i_mp > 0.05 * points.v_mp:
        return stand_in
    return replace(stand_in, resistance_series=stand_in.resistance_series + extra)


def is_straightened(record: Record) -> bool:
    """Whether series resistance takes most of the voltage, and leaves the fit no knee to see."""
    fit, measured = record.params, record.measured
    if not (fit and measured and record.intervals and measured.i_mp > 0):
        return False
    no_knee = record.intervals["nNsVth"][0] <= 0
    return no_knee and fit.resistance_series * measured.i_sc > 0.5 * measured.v_oc


def behind_resistance(expected: Params, measured: KeyPoints) -> Params:
    """The stand-in for such a curve. Rs limits its Isc, which so implies no irradiance."""
    lit = replace(measured, i_sc=max(measured.i_sc, float(expected.current(0.0))))
    stand_in = through_ends(expected, lit)
    extra = (float(stand_in.voltage(measured.i_mp)) - measured.v_mp) / measured.i_mp
    return replace(stand_in, resistance_series=stand_in.resistance_series + max(extra, 0.0))


def through_isc(fit: Params, measured: KeyPoints) -> Params:
    """A fit overshoots Isc to follow a small step. Less shunt takes that back at the same Pmp."""
    excess = float(fit.current(0.0)) - measured.i_sc
    if not (measured.v_mp > 0 and 0 < excess < 0.5 * measured.v_mp / fit.resistance_shunt):
        return fit
    shunt = 1 / (1 / fit.resistance_shunt - excess / measured.v_mp)
    return replace(fit, photocurrent=fit.photocurrent - excess, resistance_shunt=shunt)


def with_step_as_mismatch(losses: Losses, cost: float) -> Losses:
    """A fit takes a small step for a shunt, with a sharper knee to match.

    That shunt goes back to the knee, and to mismatch as far as the step's `cost` in W.
    """
    if losses.shunt <= 0:
        return losses
    moved = np.maximum([cost - losses.mismatch, -losses.diode, -losses.series], 0)
    step, diode, series = (moved * losses.shunt / max(moved.sum(), losses.shunt)).tolist()
    return Losses(
        losses.photocurrent,
        losses.diode + diode,
        losses.series + series,
        losses.shunt - step - diode - series,
        losses.mismatch + step,
    )


def _opening_at(voltage: Array, p: ParamArrays) -> ParamArrays:
    return p._replace(saturation_current=p.photocurrent / np.expm1(voltage / p.nNsVth))


def _with_cells(p: ParamArrays, share: Array | float) -> ParamArrays:
    il, i0, rs, rsh, a = p
    return ParamArrays(il, i0, rs * share, rsh * share, a * share)
