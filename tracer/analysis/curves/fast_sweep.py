"""Sweeps too fast for the module: silicon cells store charge, the more the higher their Voc.

A rising voltage diverts the current C·dV/dt into that store, so Pmp reads low; a falling one gives
it back. The figures are from a textbook model that no measured curve has checked, so they serve to
warn, and nothing is corrected.
"""

import math

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import KeyPoints
from tracer.physics.technology import technology_name

# C·Voc/Isc at the MPP in s, by a cell's Voc at STC: for typical Al-BSF, PERC, TOPCon and HJT.
CELL_VOLTS = (0.635, 0.685, 0.725, 0.748)
STORAGE_SECONDS = (3e-5, 2e-4, 1.8e-3, 3.5e-3)
HIGHEST_CELL_VOLTS = 0.78  # above, the cells are not silicon, or were miscounted
LARGE_ERROR = 0.03  # of Pmp: what could pass for a fault. PERC on 2,000 µF loses half that
AROUND_MPP = 0.15  # of Vmp, either side, over which the rate is taken
_SILICON = ("silicon", "mono-si", "multi-si", "hjt")


def storage_time(datasheet: Datasheet) -> float:
    """The module's C·Voc/Isc at the MPP in s, which hardly depends on the irradiance; or 0."""
    volts, name = datasheet.v_oc / datasheet.cells_in_series, technology_name(datasheet)
    if name not in _SILICON or volts > HIGHEST_CELL_VOLTS or datasheet.is_perovskite:
        return 0.0
    return math.exp(np.interp(volts, CELL_VOLTS, np.log(STORAGE_SECONDS)))


def likely_error(sweep: Sweep, points: KeyPoints | None, storage: float) -> float | None:
    """The share by which Pmp reads high (negative: low), if that is large."""
    if not (storage and points and points.p_mp > 0):
        return None
    rate = _rate_at_mpp(sweep, points, storage)
    diverted = storage * rate / (points.v_oc if points.v_oc > 0 else points.v_mp / 0.8)
    # The maximum moves to where less is stored. This form follows the model to a tenth.
    error = -0.75 * diverted / (1 + 4 * abs(diverted))
    return error if abs(error) >= LARGE_ERROR else None


def _rate_at_mpp(sweep: Sweep, points: KeyPoints, storage: float) -> float:
    """dV/dt from the points' times, or else from the tracer's capacitor; 0 if slow or unknown."""
    if (time := sweep.time) is None:
        farads = _capacitance(sweep)
        return points.i_mp / farads if farads else 0.0
    if abs(time.item(-1) - time.item(0)) > 10 * storage * len(time):
        return 0.0  # the charge has settled by each point
    volts = np.abs(sweep.voltage)
    near = (np.abs(volts / points.v_mp - 1) < AROUND_MPP) & np.isfinite(time)
    if near.sum() < 2 or not np.ptp(time[near]):
        return 0.0
    # A loop's legs cancel here, as their errors do in its midway curve.
    seconds = time[near] - time[near].mean()
    return float(seconds @ volts[near] / (seconds @ seconds))


def _capacitance(sweep: Sweep) -> float | None:
    """In F, as the file's format or the options of the bench's tracer give it."""
    try:
        setup = sweep.setup
        if "instruments" in setup:
            setup = setup["instruments"][setup["module"]["load"]]["options"]
        return float(setup["capacitance"]) if "capacitance" in setup else None
    except (LookupError, TypeError, ValueError):  # a setup is the user's to fill
        return None


def in_words(error: float) -> str:
    """The remark on such a sweep."""
    # The diverted share is the inverse of the form above; 1.3 % of it makes 1 % of error.
    slower = abs(error) / (0.75 - 4 * abs(error)) / 0.013
    return (
        f"Pmp probably reads about {100 * abs(error):.0f} % {'high' if error > 0 else 'low'}, by a "
        "textbook model of the charge that such cells store. Nothing was corrected. For an error "
        f"of 1 %, sweep {slower:.0f} times more slowly, or into that many times the capacitance."
    )
