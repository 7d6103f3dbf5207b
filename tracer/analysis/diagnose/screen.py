"""A cheap look at a whole batch, so that only suspect curves are searched for steps."""

from collections.abc import Sequence

import numpy as np

from tracer.analysis.record import Record
from tracer.physics.diode import Array, ParamArrays

CLEAN_FIT = 0.001  # RMS residual as a share of the photocurrent: too little to hide a step


def may_have_steps(records: Sequence[Record], curves: Sequence[tuple[Array, Array]]) -> list[bool]:
    """False where one diode describes the curve up to noise."""
    suspect = [record.params is None or "poor_fit" in record.flags for record in records]
    unclear, params = [], []
    for k, record in enumerate(records):
        if record.params is None or suspect[k] or not len(curves[k][0]):
            continue
        if record.outliers or (record.rmse or 0.0) > CLEAN_FIT * record.params.photocurrent:
            unclear.append(k)
            params.append(record.params)
    if unclear:
        systematic = _systematic([curves[k] for k in unclear], ParamArrays.stack(params))
        for k, verdict in zip(unclear, systematic, strict=True):
            suspect[k] = verdict
    return suspect


def _systematic(curves: Sequence[tuple[Array, Array]], fits: ParamArrays) -> list[bool]:
    """Whether neighbouring points stray from the fit together, as noise and spikes do not."""
    owner = np.repeat(np.arange(len(curves)), [len(v) for v, _ in curves])
    v, i = (np.concatenate(column) for column in zip(*curves, strict=True))
    order = np.lexsort((v, owner))
    order = order[np.isfinite(v + i)[order]]
    owner = owner[order]
    count = np.maximum(np.bincount(owner, minlength=len(curves)), 1)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values, minlength=len(curves)) / count)

    distance = _distance(v[order], i[order], ParamArrays(*(np.asarray(p)[owner] for p in fits)))
    limit = 3 * mean(np.abs(distance))[owner]
    distance = np.clip(distance, -limit, limit)
    shared = mean(distance * np.roll(distance, 1) * (np.diff(owner, prepend=-1) == 0))
    chance = np.minimum(2.5 / np.sqrt(count), 0.3) * mean(distance**2)
    return list((shared > np.maximum(chance, CLEAN_FIT**2)).tolist())


def _distance(v: Array, i: Array, fit: ParamArrays) -> Array:
    """Distance from the fitted curve to first order, as a share of Isc or of Voc."""
    il, i0, rs, rsh, a = fit
    with np.errstate(all="ignore"):
        u = v + i * rs
        diode = i0 * np.expm1(u / a)
        conductance = diode / a + 1 / rsh
        scale = il * (1 + rs * conductance) + a * np.log1p(il / i0) * conductance
        return np.nan_to_num(np.clip((i - il + diode + u / rsh) / scale, -1, 1))
