"""What a flawed sweep cannot show."""

from functools import lru_cache

from tracer.analysis.flags import doubts

AGAINST_MODEL = frozenset(
    {"low_current", "low_voltage", "round_knee", "series_resistance", "shunt"}
)
EVERYTHING = AGAINST_MODEL | {"steps", "sloping_steps"}

# What each doubt could explain. One that is not listed, drift for instance, could explain anything.
EXPLAINS = {
    "poor_fit": frozenset[str](),  # the faults themselves cause it
    "isc_uncertain": frozenset({"low_current", "shunt", "round_knee"}),
    "voc_uncertain": frozenset({"low_voltage", "series_resistance", "round_knee"}),
    "mpp_uncertain": frozenset({"round_knee"}),
    "incomplete": AGAINST_MODEL,
    "current_limited": AGAINST_MODEL - {"low_voltage"} | {"sloping_steps"},
    "irradiance_sensor_fault": frozenset({"low_current"}),
    "temperature_sensor_fault": frozenset[str](),  # these two widen the uncertainty instead
    "temperature_spread": frozenset[str](),
    "implausible_conditions": AGAINST_MODEL,
    "low_irradiance": AGAINST_MODEL,
}


@lru_cache(maxsize=256)
def withheld(status: str, flags: tuple[str, ...]) -> frozenset[str]:
    """The findings that a flaw of the sweep could explain."""
    if status in ("dark", "invalid"):
        return EVERYTHING
    flaws = doubts(flags) + ("current_limited",) * (status == "clipped")
    return frozenset[str]().union(*(EXPLAINS.get(flag, EVERYTHING) for flag in flaws))
