"""The module's current against the irradiance sensor: the only part that the sensor decides.

Its level comes from bright, steady sweeps, where sensor and module agree best.
α and the response to low irradiance are fitted only within what cells can do. Beyond that they
would describe the sensor, and carry its error to STC.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from tracer.analysis.agreement import is_outdoors, times_of
from tracer.analysis.calibrate.coverage import Gap
from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.observations import Observations
from tracer.analysis.record import Record
from tracer.analysis.robust import day_numbers, row_sigmas, sigma_about_zero
from tracer.analysis.thresholds import FAIR_SUN
from tracer.physics.coefficients import Coefficients
from tracer.physics.diode import STC_TEMPERATURE, Array
from tracer.physics.mounting import REFERENCE_CELL

BRIGHT_SHARE, WIDE_SHARE = 0.75, 0.3  # of the 90th percentile of G
LEAST_BRIGHT = 5  # steady sweeps; with fewer, the unsteady ones count too
STEADY_DRIFT = 1.0  # % during the sweep
STEADY_CHANGE, STEADY_WITHIN = 0.1, 1200.0  # of G, to a sweep within so many seconds
REJECTED_AT, LEAST_SCATTER = 4.5, 0.003  # times the scatter at like G; the least assumed
NOISY_BELOW = 250.0  # W/m²: offsets of sensors and meters begin to matter
ALPHA_RANGE = 4e-4  # 1/K about the datasheet's: the whole span of makers' figures for silicon
ALPHA_VAGUE = 2e-4  # 1/K: a larger standard error determines nothing
EXPONENT_RANGE = 0.01  # beyond proportion and the technology's own: 1.6 % at 200 W/m²
SWEEPS_A_DAY = 3  # that err independently


@dataclass(frozen=True, eq=False)
class Sky:
    """Each sweep's time, whether G was steady, and whether the sensor matches the module."""

    time: Array  # POSIX s, or NaN
    steady: Mask
    matched: Mask  # a reference cell, or a flasher: both are reliable at low G

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Sky":
        """G is steady unless the sweep itself, or its neighbour in time, shows otherwise."""
        time, irradiance = times_of(records), np.array([r.light for r in records], dtype=float)
        steady = np.array([abs(r.drift_percent or 0.0) < STEADY_DRIFT for r in records])
        order = np.argsort(time)
        jumps = np.abs(np.diff(np.log(irradiance[order]))) > STEADY_CHANGE
        jumps &= np.diff(time[order]) < STEADY_WITHIN
        steady[order] &= ~(np.append(jumps, False) | np.append(False, jumps))
        matched = [r.irradiance_sensor == REFERENCE_CELL or not is_outdoors(r) for r in records]
        return cls(time, steady, np.array(matched))

    def __getitem__(self, rows: Mask | Index) -> "Sky":
        return Sky(self.time[rows], self.steady[rows], self.matched[rows])

    @property
    def days(self) -> int | None:
        """On how many days there are sweeps, if their times are known."""
        timed = self.time[np.isfinite(self.time)]
        return len(np.unique(day_numbers(timed))) if 2 * len(timed) > len(self.time) else None


def differences(seen: Observations, law: Coefficients) -> Array:
    """ln(measured Isc/the law's Isc at the sensor's reading)."""
    expected = law.at(seen.irradiance, seen.temperature).current(0.0)
    return np.asarray(np.log(seen.measured[0] / expected))


def at_implied_g(seen: Observations, law: Coefficients) -> Observations:
    """The sweeps at the irradiance that their Isc implies."""
    for _ in range(2):
        factor = np.exp(differences(seen, law) / (1 + law.photocurrent_exponent))
        seen = replace(seen, irradiance=seen.irradiance * factor)
    return seen


def agreeing(seen: Observations, law: Coefficients) -> Mask:
    """The sweeps whose Isc lies as near the sensor as that of others at like G."""
    order = np.argsort(seen.irradiance)
    difference, count = differences(seen, law)[order], len(order)
    width = min(max(count // 10, 31), 101, count)
    starts = np.clip(np.arange(count) - width // 2, 0, count - width)
    like = sliding_window_view(difference, width)[starts]
    usual, scatter = np.median(like, axis=1), row_sigmas(like)
    scatter = np.maximum(scatter, np.quantile(scatter, 0.3))  # so few can agree well by chance
    least = LEAST_SCATTER * np.hypot(1.0, NOISY_BELOW / seen.irradiance[order])
    agrees = np.empty(count, dtype=bool)
    agrees[order] = np.abs(difference - usual) < REJECTED_AT * np.maximum(scatter, least)
    return agrees


def brightest(seen: Observations, sky: Sky, share: float = BRIGHT_SHARE) -> Mask:
    """The steady sweeps with at least this share of the 90th percentile of G."""
    bright = seen.irradiance >= share * np.quantile(seen.irradiance, 0.9)
    steady = bright & sky.steady
    return np.asarray(steady if steady.sum() >= LEAST_BRIGHT else bright)


def too_dim(seen: Observations, sky: Sky) -> list[Gap]:
    """A gap in the level of the current, if even the brightest sweeps are under FAIR_SUN."""
    bright = brightest(seen, sky)
    typical = float(np.median(seen.irradiance[bright]))
    if typical >= FAIR_SUN or sky.matched[bright].mean() > 0.5:
        return []
    message = (
        f"The brightest sweeps have about {typical:.0f} W/m², and under {FAIR_SUN:g} the sensor "
        "cannot give the level of the current. Calibrate again after a sunny day"
    )
    return [Gap(("photocurrent",), message)]


def levelled(seen: Observations, sky: Sky, law: Coefficients) -> Coefficients:
    """`law`, with the current of the bright, steady sweeps."""
    difference = differences(seen, law)[brightest(seen, sky)]
    low, high = np.quantile(difference, [0.25, 0.75], method="nearest")
    return law.scaled(1.0, math.exp(difference[(difference >= low) & (difference <= high)].mean()))


def with_slopes(
    seen: Observations, sky: Sky, law: Coefficients, rated: Coefficients, fixed: Collection[str]
) -> tuple[Coefficients, list[Gap]]:
    """`law` with α and eL from the sweeps, unless they are `fixed`; `rated` is the datasheet's."""
    exponent, wide = "photocurrent_exponent", brightest(seen, sky, WIDE_SHARE)

    def with_exponent(law: Coefficients) -> Coefficients:
        return law if exponent in fixed else _slopes(seen[wide], sky[wide], law, [exponent])[0]

    gaps = []
    if "alpha" not in fixed:
        rows = wide if is_physical(exponent, with_exponent(law), rated) else brightest(seen, sky)
        free = ["alpha"] if exponent in fixed else ["alpha", exponent]
        found, error = _slopes(seen[rows], sky[rows], law, free)
        if not error < ALPHA_VAGUE:
            gaps.append(Gap(("alpha",), "Isc scatters too much, or over too few days, to give α"))
        elif not is_physical("alpha", found, rated):
            message = (
                f"The sweeps pull α to {100 * found.alpha:+.3f} %/K, where the datasheet has "
                f"{100 * rated.alpha:+.3f}. The irradiance sensor probably drifts with temperature"
            )
            gaps.append(Gap(("alpha",), message))
        else:
            law = replace(law, alpha=found.alpha)
    if is_physical(exponent, found := with_exponent(law), rated):
        return found, gaps
    way = "less" if found.photocurrent_exponent > rated.photocurrent_exponent else "more"
    message = (
        f"At low irradiance the module gives {way} current than the sensor's reading explains. "
        "That comes from the sun's angle, the spectrum or the sensor, not from the cells"
    )
    return law, [*gaps, Gap((exponent,), message)]


def is_physical(name: str, law: Coefficients, rated: Coefficients) -> bool:
    """Whether a module with the datasheet's law could have this α or eL."""
    value, usual = getattr(law, name), getattr(rated, name)
    if name == "alpha":
        return bool(abs(value - usual) <= ALPHA_RANGE and (value >= 0 or usual < ALPHA_VAGUE))
    return bool(min(usual, 0) - EXPONENT_RANGE <= value <= max(usual, 0) + EXPONENT_RANGE)


def _slopes(
    seen: Observations, sky: Sky, law: Coefficients, free: Sequence[str]
) -> tuple[Coefficients, float]:
    """The law with the slopes of a robust regression, and the standard error of its α."""
    difference = differences(seen, law)
    columns = {
        "alpha": seen.temperature - STC_TEMPERATURE,
        "photocurrent_exponent": np.log(seen.irradiance),
    }
    terms = np.column_stack([columns[name] - columns[name].mean() for name in free])
    terms = np.column_stack([terms, np.ones(len(seen))])
    start = np.linalg.lstsq(terms, difference)[0]
    scatter = max(sigma_about_zero(difference - terms @ start), 1e-4)
    found = least_squares(
        lambda x: terms @ x - difference, start, lambda _: terms, loss="huber", f_scale=2 * scatter
    ).x
    repeats = max(len(seen) / (SWEEPS_A_DAY * days), 1.0) if (days := sky.days) else 1.0
    variance = repeats * np.linalg.inv(terms.T @ terms + 1e-9 * np.eye(len(found)))[0, 0]
    changes = {name: getattr(law, name) + float(x) for name, x in zip(free, found, strict=False)}
    return replace(law, **changes), max(scatter, LEAST_SCATTER) * math.sqrt(variance)
