"""A degradation rate from daily values: year on year, beside the regression.

daily values → steps (noted, or sudden and lasting) → both estimates → the parts of the rate
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tracer.analysis.robust import student_t
from tracer.analysis.trends.jumps import lasting_jumps
from tracer.analysis.trends.series import Regression, Series, fitted_slope, regress
from tracer.physics.diode import Array
from tracer.quantities import DAY, YEAR, fixed

MIN_SPAN = 180  # days; over less, a season cannot be told from degradation
MIN_DAYS = 20  # with sweeps; from here on a point is a day
NEAR_A_YEAR = 8 * DAY  # as in RdTools
MOST_YEARS = 50  # between the days of a pair; any more is a wrong clock
MONTHS, MIN_MONTHS = 12, 6  # of the year with pairs; fewer could all share one spell of soiling
LEAST_GAP = 0.1  # % a year between the methods; less would change no conclusion
METHODS = {"year_on_year": "year on year", "regression": "regression"}
# On an interval's width. Year on year leads, as dips and seasons move it least. But cleanings that
# drift through the calendar split its slopes into two groups, and its interval then shows that.
_HANDICAP = {"year_on_year": 1, "regression": 2}
PARTS = {"i_sc": "Isc", "v_oc": "Voc", "fill_factor": "fill factor"}


class Estimate(NamedTuple):
    """In percent a year, with its 95 % interval."""

    percent_per_year: float
    low: float
    high: float

    def __str__(self) -> str:
        rate, low, high = (fixed(value, 2, "+") for value in self)
        return f"{rate} % a year ({low} to {high})"


@dataclass(frozen=True, eq=False)
class DegradationRate:
    """The gradual change of a quantity, without its steps."""

    estimates: dict[str, Estimate]  # by method
    method: str  # the preferred one
    line: Array  # the preferred rate, drawn through the series
    steps: tuple[float, ...]  # POSIX s: the first day after each step that was taken out
    parts: dict[str, float]  # of the rate of power, by PARTS, where known. They add up to it

    @property
    def preferred(self) -> Estimate:
        """That of `method`, with an interval that reaches the other method's rate too."""
        rate, low, high = self.estimates[self.method]
        rates = [each.percent_per_year for each in self.estimates.values()]
        return Estimate(rate, min(low, *rates), max(high, *rates))

    @property
    def percent_per_year(self) -> float:
        """By `method`."""
        return self.preferred.percent_per_year

    @property
    def interval(self) -> tuple[float, float]:
        """95 %."""
        return self.preferred.low, self.preferred.high

    @property
    def caution(self) -> str | None:
        """Why the rate is less sure than its interval says."""
        if len(self.estimates) < len(METHODS):
            return (
                "Too few days have a partner a year earlier for the year-on-year method, so this "
                "is the regression alone. Soiling or an unusual season can pass for degradation."
            )
        gap = np.ptp([each.percent_per_year for each in self.estimates.values()])
        if gap < LEAST_GAP or self.preferred == self.estimates[self.method]:
            return None
        return (
            "The two methods disagree, so the interval takes in both. Look in the chart for "
            "soiling, a dip, or a change of sensor that has no note."
        )

    def to_dict(self) -> dict[str, Any]:
        """As `--json` gives it."""
        each = {name: estimate._asdict() for name, estimate in self.estimates.items()}
        return {
            **self.preferred._asdict(),
            "method": self.method,
            **{name: self.parts.get(name) for name in PARTS},
            **{name: each.get(name) for name in METHODS},
            "steps": len(self.steps),
            "caution": self.caution,
        }


def why_no_rate(time: Array, days: int) -> str | None:
    """Of sweeps at these times, which fall on so many days."""
    span = float(np.ptp(time)) / DAY if len(time) else 0.0
    if span < MIN_SPAN:
        covered = f"{span:.0f} days" if span >= 2 else "less than two days"
        return f"The sweeps span {covered}; a degradation rate needs {MIN_SPAN}, given the seasons."
    if days < MIN_DAYS:
        return f"A degradation rate needs good sweeps on at least {MIN_DAYS} days."
    return None


def degradation_rate(
    fit: Regression, known_steps: Sequence[float], parts: Mapping[str, Series]
) -> DegradationRate:
    """Of a daily series with its jumps found. For power, `parts` has Voc and the fill factor.

    Medians do not add up, so the part of Isc is the rest: it carries the same soiling and sensor
    errors as the power, from which the other two are nearly free.
    """
    time = fit.series.time
    steps = [*known_steps, *time[lasting_jumps(fit)]]
    fit, estimates = _estimates(fit.series, steps)
    method = min(estimates, key=lambda name: np.ptp(estimates[name]) * _HANDICAP[name])
    rate = estimates[method].percent_per_year
    of_parts = {name: _estimates(series, steps)[1].get(method) for name, series in parts.items()}
    shares = {name: each.percent_per_year for name, each in of_parts.items() if each}
    shares = {"i_sc": rate - sum(shares.values()), **shares} if len(shares) == 2 else {}
    line = np.log1p(rate / 100) * (time - time[0]) / YEAR
    for stretch in np.split(np.arange(len(time)), fit.jumps):
        line[stretch] += np.median((fit.level - line)[stretch])
    return DegradationRate(
        estimates, method, np.exp(line), tuple(time[[*fit.jumps]].tolist()), shares
    )


def _estimates(series: Series, steps: Sequence[float]) -> tuple[Regression, dict[str, Estimate]]:
    jumps = set(np.searchsorted(series.time, steps).tolist()) - {0, len(series.time)}
    fit = regress(series, sorted(jumps))
    slope, half_width = fitted_slope(fit)
    slopes = {
        "year_on_year": _year_on_year(fit),
        "regression": slope + half_width * np.array([0, -1, 1]),
    }
    return fit, {
        name: Estimate(*(100 * np.expm1(np.clip(each, -30, 30))).tolist())
        for name, each in slopes.items()
        if each is not None
    }


def _year_on_year(fit: Regression) -> Array | None:
    """The median slope between days whole years apart with no step between; its 95 % interval.

    The interval is Woodruff's: that of the share of slopes above the median, read off the slopes.
    Days err alike for weeks, and one day ends a pair and starts the next. So the independent units
    are the months of the year, each with all its years.
    """
    time, level = fit.series.time, fit.level
    years = np.arange(1, min(np.ptp(time) / YEAR + 1, MOST_YEARS + 1))[:, None] * YEAR
    earlier = np.rint(np.interp(time - years, time, np.arange(len(time)))).astype(np.intp)
    stretch = np.searchsorted(fit.jumps, np.arange(len(time)), "right")
    apart = time - time[earlier]
    paired = (np.abs(apart - years) <= NEAR_A_YEAR) & (stretch == stretch[earlier])
    slopes = (level - level[earlier])[paired] / apart[paired] * YEAR
    month = ((time[paired.nonzero()[1]] - time[0]) / YEAR % 1 * MONTHS).astype(np.intp)
    if len(slopes) < MIN_DAYS or (months := len(np.unique(month))) < MIN_MONTHS:
        return None
    excess = np.bincount(month, np.sign(slopes - np.median(slopes)) / 2, MONTHS)
    neighbours = max(float(excess @ np.roll(excess, 1)), 0.0)  # they may err alike too
    variance = float(excess @ excess) + 2 * neighbours
    variance = max(variance * months / (months - 1), len(slopes) / 4)  # no less than by chance
    share = min(student_t(months - 1) * np.sqrt(variance) / len(slopes), 0.5)
    return np.asarray(np.quantile(slopes, [0.5, 0.5 - share, 0.5 + share]))
