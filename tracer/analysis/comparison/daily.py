"""From pairs to one ratio a day, and from those to soiling and degradation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.comparison.pairs import Pairs, Specimen
from tracer.analysis.comparison.soiling import SoilingFit, fit_soiling, spells_of, sudden_losses
from tracer.analysis.robust import day_dates, day_numbers, on_days, running_median
from tracer.analysis.thresholds import DUSK, STRONG_SUN
from tracer.analysis.trends.degradation import DegradationRate, degradation_rate, why_no_rate
from tracer.analysis.trends.history import QUANTITIES, Observed, points_of
from tracer.analysis.trends.jumps import with_jumps
from tracer.analysis.trends.series import Series
from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.quantities import DAY
from tracer.times import zoned

OF_PEAK = 0.6  # of a dull day's highest irradiance, in place of STRONG_SUN
USUAL_BASELINE = 6.5 * DAY  # from the first pair to the night after the seventh day
UNEVEN_DAYS = 9  # what soiling costs Pmp beyond Isc grows slowly, under the thermometers' noise
_NOTABLE = abs(QUANTITIES["p_mp"].notable)
_SOILED = ("i_sc", "p_mp")


class DailyRatio(NamedTuple):
    """One day's ratios of the module to the control, at 25 °C."""

    date: date
    i_sc_ratio: float  # 1 over the baseline
    p_mp_ratio: float
    pairs: int
    i_sc_soiling_ratio: float  # 1 when the module is clean, whatever its degradation
    p_mp_soiling_ratio: float
    cleaned: bool  # since the day before


class SoilingFigures(NamedTuple):
    """By Isc or by Pmp."""

    loss_percent: float  # 1 − the soiling ratio, weighted by irradiation
    percent_per_day: float | None  # the soiling ratio's change between cleanings
    low: float | None  # 95 %; it takes three spells between cleanings
    high: float | None


@dataclass(frozen=True, eq=False)
class DailyHistory:
    """What the daily ratios show."""

    time: Array  # of each day, POSIX s
    days: list[DailyRatio]
    baseline: tuple[float, float]  # the times of its first and last pair
    soiling: dict[str, SoilingFigures]  # by i_sc and p_mp
    degradation: DegradationRate | None  # its line is of the ratio of Pmp, as in `days`
    degradation_reason: str | None
    behind_rate: Series  # the days behind the degradation rate, without their soiling
    sensor_drift: DegradationRate | None  # of the control's Isc against its irradiance sensor

    @property
    def rate_is_of_all_days(self) -> bool:
        """Or else it is of the days soon after a cleaning."""
        return len(self.behind_rate.time) == len(self.days)


def daily_history(
    module: Specimen,
    control: Specimen,
    pairs: Pairs,
    baseline: tuple[float, float] | None,
    zone: tzinfo,
) -> DailyHistory | None:
    """None if no pair is bright enough. `baseline` is a period in which both were clean."""
    if not len(rows := _bright(pairs)):
        return None
    time, weather = pairs.time[rows], _weather(pairs, rows)
    since, until = baseline or (time[0], time[0] + USUAL_BASELINE)
    if not (first := (time >= since) & (time < until)).any():
        span = f"{zoned(time[0], zone)} to {zoned(time[-1], zone)}"
        raise InputError(
            f"--baseline: {module.name} has no pair of {DUSK:.0f} W/m² or more in that period. "
            f"Choose one within {span}."
        )
    series = {}
    for name, ratio in pairs.ratios.items():
        if found := _daily(Observed(time, ratio[rows], weather)):
            level = np.median((ratio[rows] - weather @ found[1])[first]) if name in _SOILED else 0
            series[name] = replace(found[0], value=found[0].value - level)
    day = series["i_sc"].time / DAY
    spells = spells_of(day, series["i_sc"].value, [noted / DAY for noted in module.cleanings])
    known_clean = (float(np.median(time[first])) / DAY, 0.0) if baseline else None
    sudden = sudden_losses(series["p_mp"].value - series["i_sc"].value)
    sound = {"i_sc": series["i_sc"].value, "p_mp": series["p_mp"].value - sudden}
    fits = {name: fit_soiling(day, sound[name], spells, known_clean) for name in _SOILED}
    fits["p_mp"] = replace(fits["p_mp"], restored=fits["p_mp"].restored + sudden)
    by_isc, by_pmp = (series[name].value - fits[name].clean for name in _SOILED)
    uneven = np.hstack([running_median((by_pmp - by_isc)[s.rows], UNEVEN_DAYS) for s in spells])
    soiling = {"i_sc": np.exp(by_isc), "p_mp": np.exp(by_isc + uneven)}
    place, dates = day_dates(time, zone)
    irradiation = np.bincount(place, (pairs.irradiance * pairs.hours)[rows]).astype(float)
    columns = (
        *(np.exp(series[name].value) for name in _SOILED),
        np.bincount(place),
        *soiling.values(),
        np.isin(np.arange(len(day)), [spell.rows.start for spell in spells[1:]]),
    )
    steps = [*module.thermometer_changes, *control.thermometer_changes]
    rate, behind_rate = _degradation(series, fits["p_mp"], steps)
    to_sensor = _daily(Observed(time, pairs.control_to_sensor[rows], weather))
    return DailyHistory(
        time=series["i_sc"].time,
        days=[DailyRatio(*row) for row in zip(dates, *(c.tolist() for c in columns), strict=True)],
        baseline=(float(time[first][0]), float(time[first][-1])),
        soiling={name: _figures(fits[name], soiling[name], irradiation) for name in _SOILED},
        degradation=rate,
        degradation_reason=why_no_rate(series["p_mp"].time, len(day)),
        behind_rate=behind_rate,
        sensor_drift=to_sensor and _rate(to_sensor[0], control.irradiance_sensor_changes, {}),
    )


def _bright(pairs: Pairs) -> NDArray[np.intp]:
    day = np.unique(day_numbers(pairs.time), return_inverse=True)[1]
    peak = np.zeros(len(pairs))
    np.maximum.at(peak, day, pairs.irradiance)
    bright = pairs.irradiance >= np.clip(OF_PEAK * peak[day], DUSK, STRONG_SUN)
    return np.flatnonzero(bright & pairs.repeated)


def _weather(pairs: Pairs, rows: NDArray[np.intp]) -> Array:
    """What moves a ratio within a day, as departures from the usual.

    Unlike modules differ at low irradiance, and no temperature coefficient is exact. The hour
    counts where one is swept after the other, or faces a little further east.
    """
    hour = 24 * (pairs.time / DAY - day_numbers(pairs.time))[rows]
    scaled = [np.log(pairs.irradiance[rows]), pairs.temperature[rows] / 20, hour / 4]  # to about ±1
    return np.asarray(np.transpose(scaled) - np.median(scaled, axis=1))


def _daily(pairs: Observed) -> tuple[Series, Array] | None:
    """Each day's median in the usual conditions, and the effect of each of those."""
    pairs = pairs.where(np.isfinite(pairs.value))
    if not len(pairs.time):
        return None
    starts = np.flatnonzero(np.diff(day_numbers(pairs.time), prepend=-np.inf))
    return points_of(pairs, starts, _NOTABLE, daily=True)


def _figures(fit: SoilingFit, ratio: Array, irradiation: Array) -> SoilingFigures:
    loss = 100 * (1 - float(np.average(ratio, weights=irradiation)))
    rate, half = (None if each is None else 100 * each for each in fit.rate or (None, None))
    if rate is None or half is None:
        return SoilingFigures(loss, rate, None, None)
    return SoilingFigures(loss, rate, rate - half, rate + half)


def _rate(
    series: Series, steps: Sequence[float], parts: dict[str, Series]
) -> DegradationRate | None:
    if why_no_rate(series.time, len(series.time)):
        return None
    parts = {
        name: each for name, each in parts.items() if not why_no_rate(each.time, len(each.time))
    }
    return degradation_rate(with_jumps(series), steps, parts)


def _degradation(
    series: dict[str, Series], soiling: SoilingFit, steps: Sequence[float]
) -> tuple[DegradationRate | None, Series]:
    """Of the module as it is after each cleaning; or of every day, if that is surer.

    Never the second where soiling is evident, as regular washing biases it unseen.
    """
    slope, margin = soiling.rate or (0.0, None)
    soils = margin is not None and slope + margin < 0
    power, choices = series["p_mp"], []
    for each in (replace(power, value=soiling.restored).where(soiling.fresh), power):
        parts = {
            n: s.where(on_days(s.time, each.time)) for n, s in series.items() if n not in _SOILED
        }
        if rate := _rate(each, steps, parts):
            choices.append((rate, each))
            if soils:
                break
    return min(choices, key=lambda choice: np.ptp(choice[0].interval), default=(None, power))
