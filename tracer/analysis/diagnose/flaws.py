"""What a flawed sweep cannot show."""

from functools import lru_cache

from tracer.analysis.diagnose.causes import CODES
from tracer.analysis.flags import doubts

AGAINST_MODEL = frozenset(CODES)
EVERYTHING = AGAINST_MODEL | {"steps", "sloping_steps"}

# What each doubt could explain. One that is not listed, drift for instance, could explain anything.
EXPLAINS = {
    "poor_fit": frozenset[str](),  # the faults themselves cause it
    "isc_uncertain": frozenset({"low_current", "shunt", "round_knee"}),
    "voc_uncertain": frozenset({"low_voltage", "series_resistance", "round_knee"}),
    "mpp_uncertain": frozenset({"round_knee"}),
    "fast_sweep": EVERYTHING - {"steps"},
    "incomplete": AGAINST_MODEL,
    "current_limited": AGAINST_MODEL - {"low_voltage"} | {"sloping_steps"},
    "irradiance_sensor_fault": frozenset({"low_current"}),
    "grazing_sun": frozenset({"low_current"}),
    "irradiance_sensor_stuck": frozenset[str](),  # these three void the reading instead
    "temperature_sensor_stuck": frozenset[str](),
    "temperature_sensor_suspect": frozenset[str](),
    "impossible_time": frozenset[str](),
    "sensor_lagging": frozenset({"low_current", "shunt", "round_knee", "sloping_steps"}),
    "temperature_sensor_fault": frozenset[str](),  # these two widen the uncertainty instead
    "temperature_spread": frozenset[str](),
    "implausible_conditions": AGAINST_MODEL,
    "low_irradiance": AGAINST_MODEL,
}

# The same for notes on the device itself.
NOTE_EXPLAINS = {
    "metastable": AGAINST_MODEL,
    "own_shape": frozenset({"series_resistance", "round_knee", "shunt"}),
}

# The same for the fit's status. Steps can defeat the fit, and a plain one shows in part of a curve.
STATUS_EXPLAINS = {
    "ok": frozenset[str](),
    "no_fit": frozenset[str](),
    "clipped": EVERYTHING - {"steps"},
    "flat": EVERYTHING - {"steps"},
}

# With these, even the measured key points are the instrument's rather than the module's.
FALSE_KEY_POINTS = frozenset({"clipped", "dark"})


@lru_cache(maxsize=256)
def withheld(status: str, flags: tuple[str, ...]) -> frozenset[str]:
    """The findings that a flaw of the sweep could explain."""
    flaws = (EXPLAINS.get(flag, EVERYTHING) for flag in doubts(flags))
    notes = (NOTE_EXPLAINS.get(flag, ()) for flag in flags)
    return STATUS_EXPLAINS.get(status, EVERYTHING).union(*flaws, *notes)
