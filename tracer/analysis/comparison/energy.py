"""Yield gain, (E_a/P_a)/(E_b/P_b) − 1, over only those times when both modules were measured."""

from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.comparison.pairs import Pairs, Specimen, nearest
from tracer.analysis.robust import day_dates, day_numbers, on_days, running_median, student_t
from tracer.physics.diode import STC_IRRADIANCE, Array
from tracer.quantities import HOUR

POWER_UNCERTAINTY = 3.0  # %, at 95 %: a common tolerance of a nameplate
LATE = 1.5  # times the usual interval: an entry of the log is missing, or the run had stopped
STRETCHES = 12  # of the record, each long enough to be independent of the next
BANDS = (0, 200, 400, 600, 800, 1000)  # W/m², lower ends


class Yields(NamedTuple):
    """Of the whole test, a month or a band of irradiance."""

    label: str  # "2026-06", or "400-600" in W/m²
    module_yield: float  # kWh/kW
    control_yield: float
    gain_percent: float
    hours: float


@dataclass(frozen=True)
class Gain:
    """Of the module over the control, in percent. Intervals are at 95 %."""

    total: Yields
    sampling: float | None  # ±, from weather and noise alone; None of a single reading
    half_width: float  # ±, with the uncertainty of the two powers
    power_uncertainty: float  # of each
    powers: tuple[float, float]  # W, of the module and the control
    source: str  # "log", "sweeps" or "log and sweeps"
    covered_percent: float  # of the energy measured on either module, whichever is less
    by_month: list[Yields]
    by_irradiance: list[Yields]


def logged_hours(time: Array) -> Array:
    """How long each entry of a log stands for: since the one before, but not across a gap."""
    gaps = np.diff(time)
    gaps = np.append(gaps[:1], gaps) if len(gaps) else np.zeros(len(time))
    usual = running_median(gaps, 9)
    return np.asarray(np.where(gaps > LATE * usual, usual, gaps) / HOUR)


def gain_of(
    module: Specimen, control: Specimen, pairs: Pairs, zone: tzinfo, power_uncertainty: float
) -> Gain | None:
    """From the log on the days when both have one, and from the pairs of sweeps on the others."""
    if not (module.model and control.model):
        return None
    powers = module.model.datasheet.p_mp, control.model.datasheet.p_mp
    logged = _logged(module, control)
    a, b = pairs.module, pairs.control
    swept = np.array([pairs.time, pairs.hours, a.p_mp, b.p_mp, b.irradiance])
    swept = swept[:, ~on_days(pairs.time, logged[0])]
    table = np.hstack([logged, swept])
    time, hours, own, theirs, irradiance = table[:, np.argsort(table[0])]
    energies = np.array([own * hours / powers[0], theirs * hours / powers[1], hours])
    if not energies[1].sum() > 0:
        return None
    total = _yields("all", energies)
    sampling = _sampling(energies, time)
    from_powers = (1 + total.gain_percent / 100) * power_uncertainty * 2**0.5
    irradiance = np.where(np.isnan(irradiance), STC_IRRADIANCE * theirs / powers[1], irradiance)
    band = np.searchsorted(BANDS[1:], irradiance, "right")
    bands = [*(f"{low}-{high}" for low, high in pairwise(BANDS)), f"{BANDS[-1]}+"]
    days, dates = day_dates(time, zone)
    months, month = np.unique([f"{date:%Y-%m}" for date in dates], return_inverse=True)
    shares = [
        used * power / _measured_energy(each, logged[0])
        for used, power, each in zip(energies.sum(axis=1), powers, (module, control), strict=False)
    ]
    return Gain(
        total=total,
        sampling=sampling,
        half_width=float(np.hypot(sampling or 0.0, from_powers)),
        power_uncertainty=power_uncertainty,
        powers=powers,
        source=" and ".join(n for n, rows in (("log", logged), ("sweeps", swept)) if rows.size),
        covered_percent=100 * float(min(*shares, 1.0)),
        by_month=_grouped(months.tolist(), month[days], energies),
        by_irradiance=_grouped(bands, band, energies),
    )


def _logged(module: Specimen, control: Specimen) -> Array:
    """Time, hours, each one's power and the irradiance, while both were held.

    The logged energy would not do: it lacks the pause for each sweep, which differs between loads.
    """
    a, b = _held(module), _held(control)
    if not (a.size and b.size):
        return np.zeros((5, 0))
    rows, partners = nearest(a[0], b[0], np.median(b[1]) * HOUR / 2)
    a, b = a[:, rows], b[:, partners]
    return np.array([b[0], b[1], a[2], b[2], b[3]])


def _held(module: Specimen) -> Array:
    time, power, irradiance = module.log.T
    return np.array([time, logged_hours(time), power, irradiance])[:, np.isfinite(power)]


def _measured_energy(module: Specimen, logged: Array) -> float:
    """Wh, whether or not the other module was measured then."""
    sweeps, (time, hours, power, _) = module.sweeps, _held(module)
    swept = (sweeps.p_mp * sweeps.hours)[~on_days(sweeps.time, logged)]
    return max(float(swept.sum() + (power * hours)[on_days(time, logged)].sum()), 1e-12)


def _yields(label: str, energies: Array) -> Yields:
    own, theirs, hours = energies.sum(axis=1).tolist()
    return Yields(label, own, theirs, 100 * (own / theirs - 1), hours)


def _grouped(labels: list[str], group: NDArray[np.intp], energies: Array) -> list[Yields]:
    parts = ((label, energies[:, group == k]) for k, label in enumerate(labels))
    return [_yields(label, part) for label, part in parts if part[1].sum() > 0]


def _sampling(energies: Array, time: Array) -> float | None:
    """Half the 95 % interval of a ratio of sums, from how stretches of whole days scatter."""
    units = np.unique(day_numbers(time), return_inverse=True)[1]
    units = units if units[-1] else np.arange(len(time))  # a single day has only its readings
    if (count := min(STRETCHES, int(units[-1]) + 1)) < 2:
        return None
    own, theirs = (np.bincount(units * count // (units[-1] + 1), each) for each in energies[:2])
    residual = own - theirs * own.sum() / theirs.sum()
    error = np.sqrt(residual @ residual * count / (count - 1)) / theirs.sum()
    return float(100 * student_t(count - 1) * error)
