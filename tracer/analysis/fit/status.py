"""Why a curve has no parameters."""

from tracer.analysis.record import Fit

MIN_POINTS = 8
MIN_VOLTAGES = 6

_MESSAGES = {
    "invalid": "Voltage and current are not two runs of numbers of the same length.",
    "too_short": (
        f"A fit needs at least {MIN_POINTS} valid points, at {MIN_VOLTAGES} different voltages."
    ),
    "dark": "The curve shows no photocurrent above its noise. Check the light and the wiring.",
    "flat": "The curve is a straight line with no knee. Sweep on towards open circuit.",
    "clipped": (
        "The current or the voltage stops at a fixed limit over part of the sweep. "
        "Raise the instrument's range or compliance, or leave those points out."
    ),
    "no_fit": "No single-diode curve could be fitted. Check the data and any values held fixed.",
}


def refusal(status: str, flags: tuple[str, ...] = ()) -> Fit:
    """The result for a curve that cannot be fitted."""
    if status == "dark":  # noise has no sign to reverse
        flags = tuple(flag for flag in flags if not flag.endswith("_inverted"))
    return Fit(status, flags=flags, message=_MESSAGES[status])
