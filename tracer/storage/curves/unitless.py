"""Whether a column that has no unit can be in A or W/m², judged by the finished curves."""

from dataclasses import dataclass

import numpy as np

from tracer.analysis.sweep import Sweep

SUNS = (0.05, 1.6)  # daylight in kW/m²; in W/m² it would be night
MAYBE_SUNS = "has no unit and is read as W/m². If not, give --units irradiance=kW/m2."
_MOST_AMPS = 100.0  # beyond any string or module
_MOST_CELL_VOLTS, _MOST_CELL_AMPS = 1.6, 20.0  # of one cell, or one module
_SMALL_VOLTS = 15.0  # below this, a device of lab size is as likely as one of whole wafers
_MOST_LAB_AMPS = 0.1  # a current below this is of lab size in A already
_LEAST_VOLTS = 0.04  # no lit cell is swept over so little


@dataclass(frozen=True)
class Unitless:
    """A column that is read in the base unit, since nothing in its file settles another."""

    title: str
    is_plain: bool = False  # it is headed as in the plain form, which is in A
    is_headed: bool = True  # as its quantity; if not, the user has had a note on it


def doubt_amperes(column: Unitless, sweep: Sweep) -> tuple[str, bool]:
    """What is to be said of a curve's current, and whether that is grave enough to refuse it."""
    if not len(sweep.voltage):
        return "", False
    voltage, current = np.abs(sweep.voltage), np.abs(sweep.current)
    at_zero = np.sort(current[np.argsort(voltage)[:3]])
    i_sc, volts = at_zero[len(at_zero) // 2], np.fmax.reduce(voltage)  # the middle one is no spike
    past_knee = (current < i_sc / 2).any()
    most = _MOST_CELL_AMPS if past_knee and 0 < volts < _MOST_CELL_VOLTS else _MOST_AMPS
    if i_sc > most:
        return (
            f"{column.title} has no unit, and an Isc of over {most:g} A is unlikely. Give --units "
            "current=mA or current=A, or current=mA/cm2 and --area for a density."
        ), not column.is_plain
    if column.is_plain or not (past_knee and column.is_headed):
        return "", False
    if 0 < volts < _LEAST_VOLTS:
        return "the voltage is too small for a cell's. Check the headings.", False
    if i_sc > (_MOST_LAB_AMPS if 0 < volts < _SMALL_VOLTS else _MOST_CELL_AMPS):
        advice = "If it is in mA, give --units current=mA."
        return f"{column.title} has no unit and is read as A. {advice}", False
    return "", False
