"""A whole curve at STC, for the plots and the export alike."""

import numpy as np

from tracer.analysis.record import Record
from tracer.physics.diode import STC_KELVIN, ZERO_CELSIUS, Array

_OF_ONE_DIODE = ("model", "iec60891-4")


@np.errstate(all="ignore")
def curve_at_stc(voltage: Array, current: Array, record: Record) -> tuple[Array, Array]:
    """The points, moved to the record's Isc, Voc and Pmp at STC; none if it lacks those.

    The map is linear, as in IEC 60891: I′ = gain·I and V′ = stretch·V + offset + tilt·I. Where one
    diode describes the curve, its knee narrows with the absolute temperature, which is the stretch.
    The result runs from (0, Isc) to (Voc, 0), which are added.
    """
    here, there = record.measured, record.stc
    if not (here and there and here.i_sc > 0 and here.i_mp > 0):
        return voltage[:0], current[:0]
    stretch = 1.0
    if there.procedure in _OF_ONE_DIODE and record.cell_temperature is not None:
        stretch = STC_KELVIN / (record.cell_temperature + ZERO_CELSIUS)
    gain, offset = there.i_sc / here.i_sc, there.v_oc - stretch * here.v_oc
    tilt = (there.p_mp / (gain * here.i_mp) - stretch * here.v_mp - offset) / here.i_mp
    v, i = stretch * voltage + offset + tilt * current, gain * current
    keep = (v > 0) & (i > 0)
    if not keep.any():
        return voltage[:0], current[:0]
    return np.r_[0, v[keep], there.v_oc], np.r_[there.i_sc, i[keep], 0]
