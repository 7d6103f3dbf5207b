"""Key points at the 22 conditions of IEC 61853-1, measured where the weather allowed."""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.observations import Observations
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array
from tracer.physics.exports import NODES
from tracer.physics.model import ModuleModel

# A sweep counts for its nearest node if it is this near: the law then moves it by a few percent
# in efficiency, and adds only tenths of a percent of error.
_NEAR_SHARE, _NEAR_KELVIN = 0.25, 7.5
_LEAST_SWEEPS = 3


@dataclass(frozen=True, slots=True)
class Node:
    """One condition of the matrix."""

    irradiance: float  # W/m²
    cell_temperature: float  # °C
    i_sc: float
    v_oc: float
    i_mp: float
    v_mp: float
    p_mp: float
    measured: bool  # False: it comes from the law
    sweeps: int  # behind a measured node
    spread_percent: float | None  # half the range of the middle 68 % of their Pmp


def matrix(seen: Observations, rated: Array, law: ModuleModel) -> tuple[Node, ...]:
    """The nodes of a module with the `rated` key points at STC. Of `law`, only ratios are used.

    A sweep is placed by the irradiance that its Isc implies, as sensors err most when it is low.
    """
    scale = rated / law.at_many(STC_IRRADIANCE, STC_TEMPERATURE).key_points()
    scale[4] = scale[2] * scale[3]

    def by_law(irradiance: Array, temperature: Array) -> Array:
        return np.asarray(scale[:, None] * law.at_many(irradiance, temperature).key_points())

    implied = seen.irradiance
    for _ in range(3):
        implied = implied * seen.measured[0] / by_law(implied, seen.temperature)[0]
    ratios = seen.measured / by_law(implied, seen.temperature)
    g, t = np.array(NODES, dtype=float).T
    off = np.abs(
        [np.log(implied[:, None] / g) / _NEAR_SHARE, (seen.temperature[:, None] - t) / _NEAR_KELVIN]
    )
    nearest = np.where(off.max(axis=0) <= 1, np.hypot(*off), np.inf)
    home = np.where(np.isfinite(nearest.min(axis=1)), nearest.argmin(axis=1), -1)
    nodes = []
    for k, points in enumerate(by_law(g, t).T):
        own = ratios[:, home == k]
        count, spread = own.shape[1] * (own.shape[1] >= _LEAST_SWEEPS), None
        if count:
            points = points * np.median(own, axis=1)
            spread = float(50 * np.ptp(np.percentile(own[4], [16, 84])))
        i_sc, v_oc, _, v_mp, p_mp = points.tolist()
        five = i_sc, v_oc, p_mp / v_mp, v_mp, p_mp
        nodes.append(Node(g.item(k), t.item(k), *five, bool(count), count, spread))
    return tuple(nodes)
