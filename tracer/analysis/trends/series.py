"""Robust regression of ln y on G, T, a trend, an annual harmonic and step changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.robust import sigma_about_zero, student_t
from tracer.physics.diode import Array
from tracer.quantities import YEAR

BLOCKS = 10  # stretches of the record whose mean residuals give the rate's uncertainty
LARGE_SEASON = 4.0  # times the usual: Isc against a pyranometer can swing by 5 % over a year


@dataclass(frozen=True, eq=False)
class Series:
    """Points in time order."""

    time: Array  # s
    value: Array  # a logarithm
    weather: Array  # a row for each point: terms that are zero at the common conditions
    notable: float  # the smallest change of `value` worth marking; it also scales the priors
    daily: bool  # a point is a day, so degradation and seasons may show

    def where(self, keep: NDArray[np.bool_]) -> "Series":
        """Some of its points."""
        return replace(
            self, time=self.time[keep], value=self.value[keep], weather=self.weather[keep]
        )


@dataclass(frozen=True, eq=False)
class Regression:
    """Columns: a constant, a level from each jump on, for days a trend and a harmonic; weather."""

    series: Series
    jumps: tuple[int, ...]  # the first point after each
    terms: Array
    priors: Array  # how large each coefficient is likely to be
    weights: Array
    coefficients: Array

    @property
    def residual(self) -> Array:
        """Observed minus fitted."""
        return np.asarray(self.series.value - self.terms @ self.coefficients)

    @property
    def weather_coefficients(self) -> Array:
        """The effect of each weather term."""
        return self.coefficients[len(self.coefficients) - self.series.weather.shape[1] :]

    @property
    def level(self) -> Array:
        """The values at the common conditions."""
        return np.asarray(self.series.value - self.series.weather @ self.weather_coefficients)


def regress(series: Series, jumps: Sequence[int] = ()) -> Regression:
    """Huber's regression. Priors keep weather and season from explaining what the span cannot."""
    position = np.arange(len(series.time))
    columns = [np.ones(len(position)), *(position >= jump for jump in jumps)]
    priors = [np.inf] * len(columns)
    if series.daily:
        years = (series.time - series.time[0]) / YEAR
        columns += [years, np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)]
        priors += [np.inf, series.notable / 5, series.notable / 5]
    terms = np.column_stack([*columns, series.weather])
    prior = np.array(priors + [series.notable] * series.weather.shape[1])
    weights, noise = np.ones(len(position)), series.notable / 10
    for _ in range(6):
        covariance = _covariance(terms * np.sqrt(weights)[:, None], prior, noise)
        coefficients = covariance @ (terms.T @ (weights * series.value))
        residual = series.value - terms @ coefficients
        noise = _noise(residual, series)
        weights = 2 * noise / np.maximum(np.abs(residual), 2 * noise)
    return Regression(series, tuple(jumps), terms, prior, weights, coefficients)


def fitted_slope(fit: Regression) -> tuple[float, float]:
    """A daily series' slope per year, and the half-width of its 95 % interval."""
    k = len(fit.jumps) + 1
    root = np.sqrt(fit.weights)
    terms, daily = fit.terms * root[:, None], _noise(fit.residual, fit.series)
    lasting, freedom = _lasting_noise(fit, terms, fit.residual * root)
    lasting = max(lasting, daily)
    # Weather shows from day to day, but the harmonic must stand out from the slow errors.
    priors, widest = fit.priors.copy(), fit.priors.copy()
    priors[k + 1 : k + 3] *= daily / lasting
    widest[k + 1 : k + 3] *= LARGE_SEASON
    coefficients = _covariance(terms, priors, daily) @ (terms.T @ (fit.series.value * root))
    variance = lasting**2 * _covariance(terms, widest, lasting)[k, k]
    return float(coefficients[k]), float(student_t(freedom) * np.sqrt(variance))


def _lasting_noise(fit: Regression, terms: Array, residual: Array) -> tuple[float, float]:
    """The long-run noise, which limits a slope, and its degrees of freedom.

    Neighbouring days err alike, so it is judged by the means of long stretches (batch means), and
    raised by whatever correlation remains between those.
    """
    count = min(BLOCKS + len(fit.jumps), len(residual) // 2)
    starts = np.arange(count) * len(residual) // count
    sizes = np.sqrt(np.diff(starts, append=len(residual)))
    means = np.add.reduceat(residual, starts) / sizes
    seen = np.add.reduceat(terms, starts) / sizes[:, None]
    covariance = _covariance(terms, fit.priors, _noise(fit.residual, fit.series))
    freedom = max(count - float(np.trace(seen @ covariance @ seen.T)), 1.0)
    square = max(float(means @ means), 1e-18)
    # Fitting the line pushes the correlation down by about as much as is added here.
    correlation = np.clip(means[1:] @ means[:-1] / square + 3 / count, 0.0, 0.7)
    return float(np.sqrt(square / freedom * (1 + correlation) / (1 - correlation))), freedom


def _noise(residual: Array, series: Series) -> float:
    return max(sigma_about_zero(residual), series.notable / 100)


def _covariance(terms: Array, priors: Array, noise: float) -> Array:
    """Of the coefficients, in units of the noise's variance."""
    information = terms.T @ terms + np.diag((noise / priors) ** 2)
    return np.asarray(np.linalg.pinv(information, hermitian=True))
