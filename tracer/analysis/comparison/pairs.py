"""Two modules' sweeps, matched in time and each brought to 25 °C."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracer.analysis.robust import running_median
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array
from tracer.physics.model import ModuleModel
from tracer.quantities import HOUR, MINUTE

LONGEST_LAG = 5 * MINUTE  # in which a clear sky changes by 1 % within two hours of noon
SIMULTANEOUS = 1.0  # s, in which no cloud comes between two sweeps
CHANGING = 0.02  # of the irradiance between two sweeps: more than the sun and the noise give
UNLIKE = 15.0  # K beyond their usual difference: one of two neighbours' thermometers has failed
LONGEST_SHARE = 3 * HOUR  # of the day that one sweep can stand for


class Readings(NamedTuple):
    """A module's comparable sweeps, in time order. NaN stands for unknown."""

    time: Array  # POSIX s
    i_sc: Array
    v_oc: Array
    p_mp: Array
    irradiance: Array  # effective
    temperature: Array  # of the cells, else of the back sheet

    def at(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Readings":
        """Some of them."""
        return Readings(*(column[rows] for column in self))

    @property
    def hours(self) -> Array:
        """The time that each stands for: to its nearer neighbour, so never across an outage."""
        gaps = np.diff(self.time, prepend=-np.inf, append=np.inf)
        return np.asarray(np.minimum(np.minimum(gaps[:-1], gaps[1:]), LONGEST_SHARE) / HOUR)


@dataclass(frozen=True, eq=False)
class Specimen:
    """All that is known of one of the two modules. Times are POSIX s."""

    name: str
    model: ModuleModel | None
    sweeps: Readings
    # Rows of time, power (NaN while it was not held) and irradiance.
    log: Array = field(default_factory=lambda: np.zeros((0, 3)))
    cleanings: Sequence[float] = ()  # noted
    irradiance_sensor_changes: Sequence[float] = ()
    thermometer_changes: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Pairs:
    """A row for each pair under steady irradiance."""

    module: Readings  # as measured
    control: Readings
    hours: Array  # that each pair stands for
    left_out: int  # pairs under changing irradiance
    irradiance: Array  # W/m², by the control's Isc
    temperature: Array  # °C, the mean of the two
    ratios: dict[str, Array]  # ln(module/control) at 25 °C, of i_sc, v_oc, p_mp and fill_factor
    control_to_sensor: Array  # ln(the control's Isc at 25 °C/the sensor's irradiance)
    corrected: bool  # for temperature

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def time(self) -> Array:
        """POSIX s."""
        return self.module.time

    @property
    def repeated(self) -> NDArray[np.bool_]:
        """Those that no cloud can have struck, or whose ratio two of six neighbours repeat.

        A day's ratio may rest on one pair, so this is stricter than a sum of energy needs.
        """
        ratio = self.ratios["i_sc"]
        around = np.pad(ratio, 3, constant_values=np.inf)[np.arange(len(self))[:, None] + np.r_[:7]]
        others = (np.abs(around - ratio[:, None]) < CHANGING).sum(axis=1) - 1
        at_once = np.abs(self.module.time - self.control.time) <= SIMULTANEOUS
        return np.asarray(at_once | (others >= min(2, len(self) - 1)))


def nearest(time: Array, others: Array, within: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows of two rising series of times that match. None is used twice."""
    if not (len(time) and len(others)):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    partner = np.searchsorted((others[1:] + others[:-1]) / 2, time)
    lag = np.abs(time - others[partner])
    closest_first = np.argsort(lag, kind="stable")
    rows = closest_first[np.unique(partner[closest_first], return_index=True)[1]]
    rows = rows[lag[rows] <= within]
    return rows, partner[rows]


def pairs_of(module: Specimen, control: Specimen) -> Pairs:
    """Each sweep with the control's nearest: that of its slot, unless another is nearer."""
    rows, partners = nearest(module.sweeps.time, control.sweeps.time, LONGEST_LAG)
    hours = np.maximum(module.sweeps.hours[rows], control.sweeps.hours[partners])
    a, b = module.sweeps.at(rows), control.sweeps.at(partners)
    steady = ~_changing(a, b)
    a, b = a.at(steady), b.at(steady)
    of_a, of_b = _temperatures(a.temperature, b.temperature)
    models = (module.model, control.model) if module.model and control.model else (None, None)
    own, theirs = _at_25(a, of_a, models[0]), _at_25(b, of_b, models[1])
    ratios = {name: own[name] - theirs[name] for name in own}
    ratios["fill_factor"] = ratios["p_mp"] - ratios["i_sc"] - ratios["v_oc"]
    full_sun = np.quantile(b.i_sc, 0.95) if len(b.i_sc) else 1.0
    irradiance = (
        STC_IRRADIANCE * b.i_sc / (control.model.datasheet.i_sc if control.model else full_sun)
    )
    to_sensor = theirs["i_sc"] - np.log(np.where(b.irradiance > 0, b.irradiance, np.nan))
    corrected = bool(models[0] and np.isfinite(a.temperature + b.temperature).any())
    return Pairs(
        module=a,
        control=b,
        hours=hours[steady],
        left_out=int((~steady).sum()),
        irradiance=irradiance,
        temperature=(of_a + of_b) / 2,
        ratios=ratios,
        control_to_sensor=to_sensor,
        corrected=corrected,
    )


def _changing(a: Readings, b: Readings) -> NDArray[np.bool_]:
    """Where the ratio of the two Isc, or of the two sensor readings, leaves that of its neighbours.

    A cloud strikes one pair. Shade, snow and rear irradiance last, and so they stay in.
    """
    changing = np.zeros(len(a.time), bool)
    for own, theirs, neighbours in ((a.i_sc, b.i_sc, 3), (a.irradiance, b.irradiance, 9)):
        known = (own > 0) & (theirs > 0)
        ratio = np.log(own[known] / theirs[known])
        changing[known] |= np.abs(ratio - running_median(ratio, neighbours)) > CHANGING
    lag = np.abs(a.time - b.time)
    return np.asarray(changing & (lag > SIMULTANEOUS))


def _temperatures(a: Array, b: Array) -> tuple[Array, Array]:
    """One that is missing is the other's, with their usual difference; or else the usual one."""
    usual = _median(a - b, 0.0)
    a, b = np.where(np.abs(a - b - usual) > UNLIKE, np.nan, [a, b])
    a = np.where(np.isnan(a), b + usual, a)
    a = np.where(np.isnan(a), _median(a, STC_TEMPERATURE), a)
    return a, np.where(np.isnan(b), a - usual, b)


def _median(values: Array, otherwise: float) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else otherwise


def _at_25(sweeps: Readings, temperature: Array, model: ModuleModel | None) -> dict[str, Array]:
    """ln(X/(1 + c·(T − 25))) of Isc, Voc and Pmp, with each one's own coefficient c."""
    measured = {"i_sc": sweeps.i_sc, "v_oc": sweeps.v_oc, "p_mp": sweeps.p_mp}
    slopes = _coefficients(model) if model else dict.fromkeys(measured, 0.0)
    warming = temperature - STC_TEMPERATURE
    return {name: np.log(x / (1 + slopes[name] * warming)) for name, x in measured.items()}


def _coefficients(model: ModuleModel) -> dict[str, float]:
    """Per kelvin. Where the datasheet has no γ, it is the model's."""
    sheet = model.datasheet
    cool, warm = (model.at(STC_IRRADIANCE, STC_TEMPERATURE + k).key_points().p_mp for k in (0, 25))
    gamma = (warm / cool - 1) / 25 if sheet.gamma_pmp is None else sheet.gamma_pmp / sheet.p_mp
    return {"i_sc": sheet.alpha_sc / sheet.i_sc, "v_oc": sheet.beta_voc / sheet.v_oc, "p_mp": gamma}
