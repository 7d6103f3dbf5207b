"""Find the offset between a logger's clock and the sweeps': Isc follows irradiance at once."""

import numpy as np

from tracer.analysis.selection import even_sample
from tracer.analysis.thresholds import STRONG_SUN
from tracer.analysis.weather.join import Series
from tracer.physics.diode import Array
from tracer.quantities import HOUR, MINUTE

LEAST_SWEEPS = 10
_MOST_SWEEPS = 150  # more show nothing new
_FURTHEST = 14 * HOUR  # of any zone from UTC
_LAGS = np.union1d(np.arange(-_FURTHEST, _FURTHEST + 1, MINUTE), np.arange(-120, 121, 5))
# Misfits are shares of Isc's own scatter. A low sun or a sensor turned by a degree or two also
# looks like a small offset, so another must fit well, far better, and by more than such errors.
_FITS, _FAR_BETTER = 0.45, 0.6
# Fewer sweeps match some minute's clouds by chance, so only a close fit at a whole hour counts.
_MANY_SWEEPS, _FITS_CLOSELY = 30, 0.15
_LEAST_GAIN = 0.02  # of the mean Isc
_AS_GOOD = 1.15  # a clear day places the offset only roughly, so a round one this good is preferred


def clock_offset(irradiance: Series, times: Array, i_sc: Array) -> float | None:
    """The seconds by which the logger's clock is ahead, if one module's Isc plainly shows any."""
    rows = even_sample(np.flatnonzero(np.isfinite(times + i_sc)), _MOST_SWEEPS)
    if len(rows) < LEAST_SWEEPS:
        return None
    times, i_sc = times[rows], i_sc[rows]
    tried = irradiance.at(times + _LAGS[:, None])[0]
    misfit, counts = _misfits(tried, i_sc)
    as_joined = min(misfit[_LAGS == 0].item(), 1.0)
    misfit[counts < counts.max() / 2] = np.inf  # a few sweeps agree with something by chance
    if len(rows) < _MANY_SWEEPS:
        misfit[(_LAGS % HOUR != 0) | (misfit > _FITS_CLOSELY)] = np.inf
    best = misfit.min()
    gain = (as_joined - best) * i_sc.std()
    if best > min(_FITS, _FAR_BETTER * as_joined) or gain < _LEAST_GAIN * i_sc.mean():
        return None
    if np.nanmax(tried[misfit.argmin()]) < STRONG_SUN:  # angle loss governs Isc at dawn and dusk
        return None
    round_ones = (_LAGS % (HOUR / 2) == 0) & (misfit <= _AS_GOOD * best)
    chosen = np.flatnonzero(round_ones if round_ones.any() else misfit == best)
    return float(_LAGS[min(chosen, key=lambda k: (misfit[k], abs(_LAGS[k])))])


@np.errstate(all="ignore")
def _misfits(irradiance: Array, i_sc: Array) -> tuple[Array, Array]:
    """For each row of irradiances: √(1 − r²) against Isc, and how many pairs there are."""
    known = np.isfinite(irradiance)
    counts = known.sum(axis=1)
    g, i = (np.where(known, values, 0.0) for values in (irradiance, i_sc))
    g, i = (known * (x - (x.sum(axis=1) / counts)[:, None]) for x in (g, i))
    r = (g * i).sum(axis=1) / np.sqrt((g**2).sum(axis=1) * (i**2).sum(axis=1))
    usable = (r > 0) & (counts >= LEAST_SWEEPS)
    return np.where(usable, np.sqrt(np.maximum(1 - r**2, 0)), np.inf), counts
