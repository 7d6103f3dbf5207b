"""Which faults a comparison with the model shows."""

from tracer.analysis.diagnose.losses import Comparison
from tracer.analysis.diagnose.tolerance import Limits
from tracer.analysis.record import Intervals
from tracer.physics.datasheet import Datasheet

CAUSE_OF = {
    "low_current": "photocurrent",
    "low_voltage": "voltage",
    "round_knee": "knee",
    "series_resistance": "series",
    "shunt": "shunt",
}
SHADED_VOLTAGE = (
    0.1  # the share of Voc that deep shade can take: 2.3·a/Voc for a tenth of the light
)
SPLIT = 0.03  # of the power: how far a datasheet leaves open the split between a, Rs and Rsh


def faults_in(
    comparison: Comparison, limits: Limits, intervals: Intervals | None, *, stepped: bool
) -> list[str]:
    """The codes of the findings. `intervals` are the fit's, where the comparison rests on it."""
    shape = _shape_faults(comparison, limits, intervals)
    codes = []
    highest = intervals["photocurrent"][1] / comparison.actual.photocurrent if intervals else 1.0
    if comparison.current_ratio * highest < 1 - limits.current:
        codes.append("low_current")
    allowed = limits.voltage + SHADED_VOLTAGE * stepped
    if "round_knee" in shape:  # the recombination that bends the knee also takes some voltage
        allowed += comparison.share("knee")
    if comparison.voltage_ratio < 1 - allowed:
        codes.append("low_voltage")
    return codes + shape


def _shape_faults(comparison: Comparison, limits: Limits, intervals: Intervals | None) -> list[str]:
    """A loss of fill factor is put down to its largest cause, and to others that stand alone.

    Many sets of a, Rs and Rsh give one datasheet's curve, so for a sound module the three losses
    may each be a few percent while their sum is nil. Only the sum shows that there is a fault.
    """
    if 1 - comparison.power[-1] / comparison.power[2] < limits.fill_factor:
        return []
    shares = {
        code: comparison.share(CAUSE_OF[code]) for code in _beyond_doubt(comparison, intervals)
    }
    largest = max(shares.values(), default=0.0)
    alone = max(limits.fill_factor + SPLIT, largest / 3)
    needed = max(min(largest, alone), limits.fill_factor / 2)
    return [code for code, share in shares.items() if share >= needed]


def _beyond_doubt(comparison: Comparison, intervals: Intervals | None) -> list[str]:
    """The faults whose parameter is worse than the model's over its whole interval."""
    if intervals is None:
        return ["series_resistance"]
    model = comparison.reference
    worse = {
        "round_knee": intervals["nNsVth"][0] > model.nNsVth,
        "series_resistance": intervals["resistance_series"][0] > model.resistance_series,
        "shunt": intervals["resistance_shunt"][1] < model.resistance_shunt,
    }
    return [code for code, is_worse in worse.items() if is_worse]


def shorted_diodes(
    comparison: Comparison, limits: Limits, datasheet: Datasheet
) -> tuple[int, int] | None:
    """How many bypass diodes are shorted, and out of how many, if that fits the lost voltage."""
    lost = 1 - comparison.voltage_ratio
    for count in _diode_counts(datasheet):
        shorted = round(lost * count)
        miss = abs(lost - shorted / count)
        if 0 < shorted < count and miss < limits.voltage * comparison.voltage_ratio:
            return shorted, count
    return None


def _diode_counts(datasheet: Datasheet) -> list[int]:
    """Where the module file is silent: equal substrings of 12 to 36 cells, three if possible."""
    if datasheet.bypass_diodes is not None:
        return [datasheet.bypass_diodes]
    cells = datasheet.cells_in_series // datasheet.series
    usual = [n for n in (3, 2, 4) if cells % n == 0 and 12 <= cells // n <= 36]
    return [n * datasheet.series for n in usual or [3]]
