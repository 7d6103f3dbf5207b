"""Translate sweeps to STC: by default each keeps its own parameters, and the law moves them."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from tracer.analysis.conditions import Conditions
from tracer.analysis.observations import NO_PARAMS, Observations
from tracer.analysis.record import Fit, StcPoints
from tracer.analysis.stc.iec import by_iec
from tracer.analysis.thresholds import DARK
from tracer.physics.diode import (
    STC_IRRADIANCE,
    STC_TEMPERATURE,
    Array,
    KeyPoints,
    ParamArrays,
    stack_points,
)
from tracer.physics.model import ModuleModel

LONG_IRRADIANCE = 300.0  # W/m² from STC: beyond either of these the extrapolation is flagged
LONG_TEMPERATURE = 40.0  # K
_NOT_THE_MODULES_CURVE = ("dark", "flat", "clipped")
_USUAL_SERIES_ERROR = 0.03  # of Vmp/Imp: how far a module's Rs tends to lie from its model's


def to_stc(
    curves: Sequence[tuple[Array, Array]],
    fits: Sequence[Fit],
    measured: Sequence[KeyPoints | None],
    conditions: Sequence[Conditions],
    model: ModuleModel | None,
    procedure: str | None = None,
) -> list[StcPoints | None]:
    """Each sweep's key points at STC, by `procedure` or else the model's choice."""
    results: list[StcPoints | None] = [None] * len(curves)
    chosen = {
        k: points
        for k, (points, fit, at) in enumerate(zip(measured, fits, conditions, strict=True))
        if points and at.usable and (at.irradiance or 0) >= DARK
        if fit.status not in _NOT_THE_MODULES_CURVE
    }
    if model is None or not chosen:
        return results
    g = np.array([conditions[k].irradiance for k in chosen], dtype=float)
    temp_cell = np.array([conditions[k].cell_temperature for k in chosen], dtype=float)
    fits = [fits[k] for k in chosen]
    params = [NO_PARAMS if "poor_fit" in f.flags else f.params or NO_PARAMS for f in fits]
    seen = Observations(g, temp_cell, stack_points([*chosen.values()]), ParamArrays.stack(params))
    procedure = procedure or model.stc_procedure or "model"
    with np.errstate(all="ignore"):
        if procedure == "model":
            values, names = _by_model(seen, fits, model)
        else:
            values, names = by_iec(procedure, seen, [curves[k] for k in chosen], model)
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    far = np.abs(g - STC_IRRADIANCE) > LONG_IRRADIANCE
    far |= np.abs(temp_cell - STC_TEMPERATURE) > LONG_TEMPERATURE
    rows = zip(chosen, values.T.tolist(), names, far.tolist(), strict=True)
    any_known = np.isfinite(values).sum(axis=0).tolist()
    for k, (i_sc, v_oc, i_mp, v_mp, p_mp), name, long in compress(rows, any_known):
        results[k] = StcPoints(i_sc, v_oc, i_mp, v_mp, p_mp, name, long)
    return results


def _by_model(
    seen: Observations, fits: Sequence[Fit], model: ModuleModel
) -> tuple[Array, list[str]]:
    """The key points at STC, and for each sweep "model", or "model-ratio" if it has no fit.

    Each measured key point is scaled as it changes on the fitted curve, when that is carried to
    STC. The less the sweep tells of its Rs, the more the module's model stands in for that curve.
    """
    here = model.at_many(seen.irradiance, seen.temperature)
    there = model.at_many([STC_IRRADIANCE], [STC_TEMPERATURE])
    usual = there.key_points() / here.key_points()
    bright = model.at_many(STC_IRRADIANCE, seen.temperature)
    own = _carried(seen.fitted, here, bright, there).key_points() / seen.fitted.key_points()
    scale = _USUAL_SERIES_ERROR * model.datasheet.v_mp / model.datasheet.i_mp
    ends = [f.intervals["resistance_series"] if f.intervals else (0.0, np.inf) for f in fits]
    series_error = np.diff(ends)[:, 0] / 4  # a 95 % interval is four standard errors wide
    trust = 1 / (1 + (series_error / scale) ** 2)
    fitted = np.isfinite(own).all(axis=0) & (own > 0).all(axis=0) & (trust > 0)
    points = seen.measured * np.where(fitted, usual * (own / usual) ** trust, usual)
    return points, np.where(fitted, "model", "model-ratio").tolist()


def _carried(
    fit: ParamArrays, here: ParamArrays, bright: ParamArrays, there: ParamArrays
) -> ParamArrays:
    """`fit`, changed as the model changes from `here` to 1000 W/m², then to STC.

    Voc rises with the irradiance in proportion to the curve's own nNsVth.
    Resistance and leakage beyond the model's are taken as faults, which depend on neither G nor T.
    """
    il = fit.photocurrent * there.photocurrent / here.photocurrent
    a = fit.nNsVth * there.nNsVth / here.nNsVth
    rise = (bright.unshunted_voc() - here.unshunted_voc()) * fit.nNsVth / here.nNsVth
    v_oc = (fit.unshunted_voc() + rise) * there.unshunted_voc() / bright.unshunted_voc()
    rs = _moved(fit.resistance_series, here.resistance_series, there.resistance_series)
    leak = _moved(1 / fit.resistance_shunt, 1 / here.resistance_shunt, 1 / there.resistance_shunt)
    return ParamArrays(il, il / np.expm1(v_oc / a), rs, 1 / leak, a)


def _moved(own: Array | float, here: Array | float, there: Array | float) -> Array:
    return np.asarray(own + np.fmin(own / here, 1.0) * (there - here))
