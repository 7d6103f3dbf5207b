"""What is known of a module's power away from STC, which `auto` takes as evidence."""

import math
from typing import NamedTuple

import numpy as np

from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE
from tracer.physics.technology import technology_name

LOW_LIGHT, _NMOT_IRRADIANCE = 200.0, 800.0  # W/m², of a datasheet's other rows
_LOW_LIGHT_ERROR, _NMOT_ERROR = 0.0005, 0.003  # the second row's temperature is rounded

# Recent silicon modules have a high fill factor. In makers' .PAN files their efficiency at 200 W/m²
# rises with the cell's Voc, and has next to nothing to do with where the datasheet puts the knee.
_SILICON = ("mono-si", "multi-si", "hjt", "silicon")
_RECENT_FILL_FACTORS = (0.765, 0.78)  # from not at all to wholly
_CELL_VOLTAGES, _EFFICIENCIES = (0.65, 0.745), (96.8, 98.5)  # V, and % of that at STC
_PEERS_ERROR = 0.005
_LEAST_CELL_VOLTAGE = 0.42  # under it, strings in parallel were counted too


class OtherRating(NamedTuple):
    """A power in W, for the curve through Vmp·Imp, with its standard error as a share."""

    key: str
    irradiance: float
    temperature: float
    p_mp: float
    error: float


def stated_ratings(d: Datasheet) -> list[OtherRating]:
    """The datasheet's low-light and NMOT rows."""
    rows = []
    if d.low_light_efficiency:
        rows.append(_in_low_light(d, d.low_light_efficiency, _LOW_LIGHT_ERROR))
    if d.p_mp_nmot and d.noct:
        p_mp = d.p_mp_nmot * d.v_mp * d.i_mp / d.p_mp
        rows.append(OtherRating("p_mp_nmot", _NMOT_IRRADIANCE, d.noct, p_mp, _NMOT_ERROR))
    return rows


def other_ratings(d: Datasheet) -> list[OtherRating]:
    """The stated rows; and for a recent module with no low-light row, that of its peers."""
    rows = stated_ratings(d)
    recent = float(np.interp(d.fill_factor, _RECENT_FILL_FACTORS, (0, 1)))
    if recent and not d.low_light_efficiency and technology_name(d) in _SILICON:
        volts = d.v_oc / d.cells_in_series
        volts *= math.ceil(_LEAST_CELL_VOLTAGE / volts)
        usual = float(np.interp(volts, _CELL_VOLTAGES, _EFFICIENCIES))
        rows.append(_in_low_light(d, usual, _PEERS_ERROR / recent))
    return rows


def _in_low_light(d: Datasheet, efficiency: float, error: float) -> OtherRating:
    p_mp = d.v_mp * d.i_mp * efficiency / 100 * LOW_LIGHT / STC_IRRADIANCE
    return OtherRating("low_light_efficiency", LOW_LIGHT, STC_TEMPERATURE, p_mp, error)
