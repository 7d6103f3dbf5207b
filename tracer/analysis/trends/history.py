"""From a module's sweeps to a trend of each quantity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.robust import day_numbers
from tracer.analysis.selection import even_sample
from tracer.analysis.thresholds import DUSK, STRONG_SUN
from tracer.analysis.trends.degradation import (
    MIN_DAYS,
    DegradationRate,
    degradation_rate,
    why_no_rate,
)
from tracer.analysis.trends.jumps import best_split, levels_around, with_jumps
from tracer.analysis.trends.series import Series, regress
from tracer.physics.diode import Array, ParamArrays
from tracer.quantities import DAY, KEY_POINTS, PARAMETERS

# These two carry the irradiance sensor's error, which grows at low irradiance. They need
# STRONG_SUN, or in a dull record this share of the highest irradiance.
OF_THE_SENSOR, _OF_PEAK = ("p_mp", "photocurrent"), 0.5
MAX_TREND_POINTS = 1500
MAX_PER_POINT = 48  # more sweeps add little, since those of one day err alike
NOTED_WITHIN = DAY  # of a sudden change: a note that gives only the date explains it


@dataclass(frozen=True, eq=False)
class TrendInput:
    """One module's good sweeps, in any order. NaN stands for unknown."""

    time: Array  # POSIX s
    irradiance: Array  # W/m²
    cell_temperature: Array  # °C
    stc_power: Array  # W
    params: ParamArrays
    parts: Mapping[str, Array] = field(default_factory=dict)  # `v_oc` and `fill_factor` at STC
    sensor_changes: Sequence[float] = ()  # POSIX s


@dataclass(frozen=True)
class Change:
    """A sudden change, at the time of the first sweep after it."""

    time: float
    before: float
    after: float

    @property
    def percent(self) -> float:
        """Its size."""
        return 100 * (self.after / self.before - 1)


@dataclass(frozen=True, eq=False)
class Trend:
    """One quantity at common conditions. `reason` says why there is no rate."""

    quantity: str
    label: str
    unit: str
    time: Array
    value: Array
    conditions: str
    rate: DegradationRate | None = None
    reason: str | None = None
    changes: tuple[Change, ...] = ()


class Prior(NamedTuple):
    """What is known of a quantity beforehand. Figures are of its logarithm."""

    notable: float  # the smallest sudden change to mark; its sign is that of a change for the worse
    per_log_irradiance: float = 0.0
    per_kelvin: float = 0.0


QUANTITIES = {
    "p_mp": Prior(-0.03),
    "photocurrent": Prior(-0.03, 1.0, 0.0005),
    "saturation_current": Prior(1.0, 0.0, 0.14),
    "resistance_series": Prior(0.15),
    "resistance_shunt": Prior(-0.5, -0.5),
    "nNsVth": Prior(0.06, 0.0, 0.0032),
}
_LABELS = {name: (q.label, q.unit) for name, q in PARAMETERS.items()} | {
    "p_mp": ("STC power", KEY_POINTS["p_mp"].unit),
    "nNsVth": (PARAMETERS["nNsVth"].symbol, PARAMETERS["nNsVth"].unit),
}


class Observed(NamedTuple):
    """The sweeps in which one quantity is known, in time order."""

    time: Array
    value: Array  # its logarithm, less the weather's effect as known beforehand
    weather: Array

    def where(self, keep: NDArray[np.bool_]) -> "Observed":
        """Some of them."""
        return Observed(*(column[keep] for column in self))


def trend_rows(rows: NDArray[np.intp], day: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of `rows`, in time order, that are worth reading. `day` is of each of them.

    Each day is thinned by itself, so a longer record changes no day's value.
    """
    days = np.split(rows, np.flatnonzero(np.diff(day)) + 1)
    most = MAX_PER_POINT if len(days) >= MIN_DAYS else MAX_TREND_POINTS
    return np.concatenate([even_sample(each, most) for each in days])


def trends(history: TrendInput) -> list[Trend]:
    """The trends of STC power and of the five parameters."""
    known = np.isfinite(history.time + history.irradiance + history.cell_temperature)
    usable = np.flatnonzero(known & (history.irradiance >= DUSK))
    usable = usable[np.argsort(history.time[usable], kind="stable")]
    time, irradiance = history.time[usable], history.irradiance[usable]
    temperature = history.cell_temperature[usable]
    common_irradiance, common_temperature = _common_conditions(irradiance, temperature)
    log_g, warming = np.log(irradiance / common_irradiance), temperature - common_temperature
    weather = np.column_stack([log_g, log_g**2, warming / 20, log_g * warming / 20])
    result = []
    for name, (logarithm, resolved) in _logarithms(history, usable).items():
        q = QUANTITIES[name]
        at = f"at {common_irradiance:.0f} W/m² and {common_temperature:.0f} °C"
        label, unit = _LABELS[name]
        heading = Trend(name, label, unit, time[:0], time[:0], "STC" if name == "p_mp" else at)
        value = logarithm - q.per_log_irradiance * log_g - q.per_kelvin * warming
        keep = np.isfinite(value)
        if name in OF_THE_SENSOR and keep.any():
            keep &= irradiance >= min(STRONG_SUN, _OF_PEAK * np.quantile(irradiance[keep], 0.95))
        if not keep.any():
            reason = (
                f"No good sweep of {DUSK:.0f} W/m² or more has this value, a time and a "
                "temperature."
            )
            result.append(replace(heading, reason=reason))
        elif resolved[keep].mean() < 0.5:
            result.append(replace(heading, reason="Most sweeps cannot resolve this parameter."))
        else:
            sweeps = Observed(time, value, weather).where(keep)
            parts = history.parts if name == "p_mp" else {}
            of_parts = {part: each[usable][keep] for part, each in parts.items()}
            result.append(_trend(heading, q, sweeps, history.sensor_changes, of_parts))
    return result


def _common_conditions(irradiance: Array, temperature: Array) -> tuple[float, float]:
    """Round figures, typical of the brighter half of the sweeps."""
    if not len(irradiance):
        return 1000.0, 25.0
    bright = irradiance >= np.median(irradiance)
    typical_irradiance, typical_temperature = np.median(
        [irradiance[bright], temperature[bright]], 1
    )
    return 50.0 * round(typical_irradiance / 50), 5.0 * round(typical_temperature / 5)


def _logarithms(
    history: TrendInput, rows: NDArray[np.intp]
) -> dict[str, tuple[Array, NDArray[np.bool_]]]:
    """Each quantity, and where it is resolved; a resistance without effect is held at a bound."""
    columns = np.broadcast_arrays(history.stc_power, *history.params)
    raw = {name: column[rows] for name, column in zip(QUANTITIES, columns, strict=True)}
    with np.errstate(all="ignore"):
        ohms = raw["nNsVth"] / raw["photocurrent"]
        held = raw | {
            "resistance_series": np.maximum(raw["resistance_series"], 0.02 * ohms),
            "resistance_shunt": np.minimum(raw["resistance_shunt"], 5e4 * ohms),
        }
        return {name: (np.log(held[name]), held[name] == raw[name]) for name in raw}


def _trend(
    heading: Trend,
    prior: Prior,
    sweeps: Observed,
    noted: Sequence[float],
    parts: Mapping[str, Array],
) -> Trend:
    starts, daily = _groups(sweeps.time)
    if not daily and np.ptp(sweeps.time) > DAY:  # a tilted sensor errs by the hour
        phase = 2 * np.pi * sweeps.time / DAY
        hours = np.column_stack([np.sin(phase), np.cos(phase)])
        sweeps = sweeps._replace(weather=np.hstack([sweeps.weather, hours - hours.mean(axis=0)]))
    series, within = points_of(sweeps, starts, abs(prior.notable), daily=daily)
    fit = with_jumps(series)
    edges = np.append(starts, len(sweeps.time))
    changes = []
    for jump in fit.jumps:
        before, after = levels_around(fit, jump)
        near = slice(edges[jump - 1], edges[jump + 1])
        level = sweeps.value[near] - sweeps.weather[near] @ (within + fit.weather_coefficients)
        time = sweeps.time[near][best_split(level, before, after)]
        if all(abs(time - known) > NOTED_WITHIN for known in noted):
            changes.append(Change(float(time), math.exp(before), math.exp(after)))
    trend = replace(heading, time=series.time, value=np.exp(fit.level), changes=tuple(changes))
    if reason := why_no_rate(sweeps.time, len(starts) if daily else 0):
        return replace(trend, reason=reason)
    of_parts = {}
    for name, values in parts.items():
        part = sweeps._replace(value=values).where(values > 0)
        starts, daily = _groups(part.time)
        if daily:
            part = part._replace(value=np.log(part.value))
            of_parts[name] = points_of(part, starts, series.notable, daily=True)[0]
    return replace(trend, rate=degradation_rate(fit, noted, of_parts))


def _groups(time: Array) -> tuple[NDArray[np.intp], bool]:
    """Where each point's sweeps start, and whether the points are days, cut at night."""
    days = np.flatnonzero(np.diff(day_numbers(time), prepend=-np.inf))
    if len(days) >= MIN_DAYS:
        return days, True
    return np.arange(0, len(time), math.ceil(len(time) / MAX_TREND_POINTS) or 1), False


def points_of(
    sweeps: Observed, starts: NDArray[np.intp], notable: float, *, daily: bool
) -> tuple[Series, Array]:
    """Each group's median, less the weather's effect within groups; and that effect."""
    sizes = np.diff(starts, append=len(sweeps.time))
    count = MAX_PER_POINT if daily else min(int(sizes.max()), MAX_PER_POINT)
    rows = starts[:, None] + ((np.arange(count) + 0.5) / count * sizes[:, None]).astype(np.intp)
    value, weather = sweeps.value[rows], sweeps.weather[rows]
    typical = weather.mean(axis=1)
    change = (value - value.mean(axis=1, keepdims=True)).ravel()
    cause = (weather - typical[:, None]).reshape(len(change), -1)
    within = regress(Series(change, change, cause, notable, daily=False)).weather_coefficients
    middle = np.median(value - weather @ within, axis=1)
    return Series(sweeps.time[rows].mean(axis=1), middle, typical, notable, daily), within
