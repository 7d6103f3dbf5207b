"""Choose the sweeps that can be translated, and name how each was."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from tracer.analysis.conditions import Conditions
from tracer.analysis.record import Fit, StcPoints
from tracer.analysis.stc.batch import Batch
from tracer.analysis.stc.by_iec import by_iec
from tracer.analysis.stc.by_model import by_model
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array, KeyPoints
from tracer.physics.model import ModuleModel

LONG_IRRADIANCE = 300.0  # W/m² from STC: beyond either of these the extrapolation is flagged
LONG_TEMPERATURE = 40.0  # K
_DARK = 1.0  # W/m²
_NOT_THE_MODULES_CURVE = ("dark", "flat", "clipped")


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
        if points and at.usable and (at.irradiance or 0) >= _DARK
        if fit.status not in _NOT_THE_MODULES_CURVE
    }
    if model is None or not chosen:
        return results
    light = np.array([conditions[k].irradiance for k in chosen], dtype=float)
    heat = np.array([conditions[k].cell_temperature for k in chosen], dtype=float)
    batch = Batch.of(light, heat, list(chosen.values()), [fits[k] for k in chosen])
    procedure = procedure or model.stc_procedure or "model"
    with np.errstate(all="ignore"):
        if procedure == "model":
            values, names = by_model(batch, model)
        else:
            values, names = by_iec(procedure, batch, [curves[k] for k in chosen], model)
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    far = np.abs(light - STC_IRRADIANCE) > LONG_IRRADIANCE
    far |= np.abs(heat - STC_TEMPERATURE) > LONG_TEMPERATURE
    rows = zip(chosen, values.T.tolist(), names, far.tolist(), strict=True)
    any_known = np.isfinite(values).sum(axis=0).tolist()
    for k, (i_sc, v_oc, i_mp, v_mp, p_mp), name, long in compress(rows, any_known):
        results[k] = StcPoints(i_sc, v_oc, i_mp, v_mp, p_mp, name, long)
    return results
