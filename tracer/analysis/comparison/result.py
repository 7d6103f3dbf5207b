"""The comparison of one module with its control, as scripts, the command and the page get it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any

from tracer import notebook
from tracer.analysis.comparison.daily import DailyHistory, DailyRatio, daily_history
from tracer.analysis.comparison.energy import POWER_UNCERTAINTY, Gain, gain_of
from tracer.analysis.comparison.pairs import LONGEST_LAG, Pairs, Specimen, pairs_of
from tracer.analysis.comparison.soiling import UNEVEN
from tracer.analysis.record import plain
from tracer.analysis.thresholds import DUSK
from tracer.analysis.trends.degradation import DegradationRate
from tracer.quantities import MINUTE, count, fixed, local

SOILED = 1.0  # % of loss: as much as a year or two of degradation
LEAST_DRIFT = 0.2  # % a year: less is within what makers state for a good pyranometer


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A module against its control. `to_dict` has every figure; see [Comparing](comparing.md).

    Example:
        for each in tracer.compare("pair.db", control="washed"):
            print(each.module, each.gain_percent, len(each.daily))
    """

    module: str  # its name
    control: str  # the control's name
    pairs: int  # of sweeps, under steady irradiance
    pairs_left_out: int  # under changing irradiance
    gain: Gain | None
    history: DailyHistory | None
    remarks: tuple[str, ...]  # what limits the figures, and what they say of the sensor

    @property
    def gain_percent(self) -> float | None:
        """How many more kWh/kW the module gave than the control, while both were measured."""
        return self.gain.total.gain_percent if self.gain else None

    @property
    def gain_low(self) -> float | None:
        """The lower end of its 95 % interval, with the uncertainty of both powers."""
        return self.gain.total.gain_percent - self.gain.half_width if self.gain else None

    @property
    def gain_high(self) -> float | None:
        """The upper end."""
        return self.gain.total.gain_percent + self.gain.half_width if self.gain else None

    @property
    def degradation(self) -> DegradationRate | None:
        """Against the control: `percent_per_year`, `interval`, `method` and `parts`."""
        return self.history.degradation if self.history else None

    @property
    def daily(self) -> list[DailyRatio]:
        """Each day's ratios, as named tuples. `pandas.DataFrame` takes the list."""
        return self.history.days if self.history else []

    @property
    def cleanings(self) -> list[str]:
        """The first date after each cleaning, noted or found in the data."""
        return [day.date.isoformat() for day in self.daily if day.cleaned]

    def to_dict(self) -> dict[str, Any]:
        """The comparison as `tracer compare --json` prints it.

        Returns:
            Values of strict JSON.

        Example:
            soiling = tracer.compare("pair.db", control="washed")[0].to_dict()["soiling"]
        """
        first = ("module", "control", "pairs", "pairs_left_out")
        found = {n: getattr(self, n) for n in (*first, "gain_percent", "gain_low", "gain_high")}
        history, drift = self.history, self.history and self.history.sensor_drift
        soiling = {n: each._asdict() for n, each in history.soiling.items()} if history else {}
        found |= {
            "energy": self.gain and _energy(self.gain),
            "soiling": history and {**soiling, "cleanings": self.cleanings},
            "degradation": self.degradation and self.degradation.to_dict(),
            "degradation_reason": history.degradation_reason if history else self.remarks[0],
            "control_against_sensor": drift.preferred._asdict() if drift else None,
            "baseline": history and [local(time, UTC) for time in history.baseline],
            "remarks": self.remarks,
            "daily": [day._asdict() | {"date": day.date.isoformat()} for day in self.daily],
        }
        return {key: plain(value) for key, value in found.items()}

    def __repr__(self) -> str:
        names = f"{notebook.brief(self.module)} against {notebook.brief(self.control)}"
        gain = self.gain and f"gain {fixed(self.gain_percent, 1, '+')} %"
        return notebook.summary("Comparison", names, count(self.pairs, "pair"), gain)


def compare_modules(
    module: Specimen,
    control: Specimen,
    zone: tzinfo = UTC,
    baseline: tuple[float, float] | None = None,
    power_uncertainty: float = POWER_UNCERTAINTY,
) -> Comparison:
    """`baseline` is in POSIX s, and `power_uncertainty` in % at 95 %, of each module."""
    pairs = pairs_of(module, control)
    history = daily_history(module, control, pairs, baseline, zone)
    gain = gain_of(module, control, pairs, zone, power_uncertainty)
    remarks = (*_limits(module, control, pairs, history), *_of_the_sensor(history))
    return Comparison(module.name, control.name, len(pairs), pairs.left_out, gain, history, remarks)


def _energy(gain: Gain) -> dict[str, Any]:
    def rows(key: str, parts: list[Any]) -> list[dict[str, Any]]:
        return [dict(zip((key, *part._fields[1:]), part, strict=True)) for part in parts]

    return {
        "module_yield": gain.total.module_yield,
        "control_yield": gain.total.control_yield,
        "hours": gain.total.hours,
        "source": gain.source,
        "covered_percent": gain.covered_percent,
        "sampling_uncertainty": gain.sampling,
        "power_uncertainty": gain.power_uncertainty,
        "module_power": gain.powers[0],
        "control_power": gain.powers[1],
        "by_month": rows("month", gain.by_month),
        "by_irradiance": rows("irradiance", gain.by_irradiance),
    }


def _limits(
    module: Specimen, control: Specimen, pairs: Pairs, history: DailyHistory | None
) -> Iterator[str]:
    if not len(pairs):
        yield (
            f"No two sound sweeps lie within {LONGEST_LAG / MINUTE:.0f} minutes of each other. "
            "Check that both modules' sweeps have times, in the same zone."
        )
    elif history is None:
        yield f"No pair has a steady {DUSK:.0f} W/m² or more, so there are no daily ratios."
    elif not any(day.cleaned for day in history.days):
        yield "No cleaning is noted or found, so soiling cannot be told from degradation."
    elif (
        history.degradation
        and history.rate_is_of_all_days
        and history.soiling["i_sc"].loss_percent > SOILED
    ):
        yield "There are too few full cleanings, so the degradation rate includes soiling."
    if history and (last := history.days[-1]).p_mp_soiling_ratio < last.i_sc_soiling_ratio - UNEVEN:
        yield (
            "Pmp has fallen well below Isc. That is uneven soiling or a fault, which the soiling "
            "ratio by Pmp includes: see the module's verdict."
        )
    if bare := [each.name for each in (module, control) if each.model is None]:
        yield (
            f"There is no module file for {' or '.join(bare)}, so there is no yield gain and no "
            "correction for temperature. `tracer refit` can add one."
        )
    elif history and not pairs.corrected:
        yield "A module has no temperature of its own, so both are taken to be equally warm."


def _of_the_sensor(history: DailyHistory | None) -> Iterator[str]:
    if not (history and history.sensor_drift):
        return
    drift = history.sensor_drift.preferred
    seen = f"The control's Isc changes by {drift} against the irradiance sensor."
    if drift.low > 0 and drift.percent_per_year > LEAST_DRIFT:
        cause = "Modules seldom gain current, so the sensor is probably drifting or soiled."
    elif drift.high < 0 and drift.percent_per_year < -LEAST_DRIFT:
        cause = "Either the sensor is drifting, or the control is itself soiled or degrading."
    else:
        return
    yield f"{seen} {cause} The ratios to the control do not rest on the sensor."
