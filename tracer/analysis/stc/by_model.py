"""Translation by the fitted model: the sweep keeps its own parameters, the law moves them."""

import numpy as np

from tracer.analysis.stc.batch import Batch
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array, ParamArrays
from tracer.physics.model import ModuleModel

_USUAL_SERIES_ERROR = 0.03  # of Vmp/Imp: how far a module's Rs tends to lie from its model's


def by_model(batch: Batch, model: ModuleModel) -> tuple[Array, list[str]]:
    """The key points at STC, and for each sweep "model", or "model-ratio" if it has no fit.

    Each measured key point is scaled as it changes on the fitted curve, when that is carried to
    STC. The less the sweep tells of its Rs, the more the module's model stands in for that curve.
    """
    here = model.at_many(batch.irradiance, batch.temperature)
    there = model.at_many([STC_IRRADIANCE], [STC_TEMPERATURE])
    usual = there.key_points() / here.key_points()
    bright = model.at_many(STC_IRRADIANCE, batch.temperature)
    own = _carried(batch.fitted, here, bright, there).key_points() / batch.fitted.key_points()
    scale = _USUAL_SERIES_ERROR * model.datasheet.v_mp / model.datasheet.i_mp
    trust = 1 / (1 + (batch.series_error / scale) ** 2)
    fitted = np.isfinite(own).all(axis=0) & (own > 0).all(axis=0) & (trust > 0)
    points = batch.measured * np.where(fitted, usual * (own / usual) ** trust, usual)
    return points, np.where(fitted, "model", "model-ratio").tolist()


def _carried(
    fit: ParamArrays, here: ParamArrays, bright: ParamArrays, there: ParamArrays
) -> ParamArrays:
    """`fit`, changed as the model changes from `here` to full light, then to STC.

    Voc rises with the light in proportion to the curve's own nNsVth.
    Resistance and leakage beyond the model's are taken as faults, which light and heat leave alone.
    """
    il = fit.photocurrent * there.photocurrent / here.photocurrent
    a = fit.nNsVth * there.nNsVth / here.nNsVth
    rise = (_unshunted_voc(bright) - _unshunted_voc(here)) * fit.nNsVth / here.nNsVth
    v_oc = (_unshunted_voc(fit) + rise) * _unshunted_voc(there) / _unshunted_voc(bright)
    rs = _moved(fit.resistance_series, here.resistance_series, there.resistance_series)
    leak = _moved(1 / fit.resistance_shunt, 1 / here.resistance_shunt, 1 / there.resistance_shunt)
    return ParamArrays(il, il / np.expm1(v_oc / a), rs, 1 / leak, a)


def _moved(own: Array | float, here: Array | float, there: Array | float) -> Array:
    return np.asarray(own + np.fmin(own / here, 1.0) * (there - here))


def _unshunted_voc(p: ParamArrays) -> Array:
    return np.asarray(p.nNsVth * np.log1p(p.photocurrent / p.saturation_current))
