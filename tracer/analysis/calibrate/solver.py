"""Robust least squares for voltage and shape, freeing only what the sweeps determine."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from tracer.analysis.calibrate.coverage import OF_TEMPERATURE, Gap, gaps
from tracer.analysis.calibrate.misfit import Misfit, judge
from tracer.analysis.curves.block import Mask
from tracer.analysis.observations import Observations
from tracer.physics.coefficients import Coefficients
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array

# Each has a spread (a standard deviation about its starting value), a lower and an upper bound.
# The first four describe STC in units of the starting curve, where they are nearly independent.
# The others are fields of `Coefficients`.
UNKNOWNS = {
    "log_voltage": (0.5, -2.0, 2.0),
    "log_softness": (0.3, -1.2, 1.5),  # of nNsVth/Voc
    "resistance_series": (0.1, 0.0, 0.9),  # Rs·IL/Voc
    "leakage": (0.2, 0.0, 0.9),  # Voc/(Rsh·IL)
    "beta": (5e-4, -0.02, 0.0),
    "ideality_per_kelvin": (0.003, -0.02, 0.02),
    "series_per_kelvin": (0.005, -0.02, 0.02),
    "delta": (0.02, 0.0, 0.5),
    "dark_shunt_share": (0.3, 0.0, 1.0),
    "ideality_exponent": (0.05, -0.5, 0.5),
    "series_exponent": (0.2, -1.5, 1.5),
    "shunt_saturation": (2.0, -3.0, 10.0),
}
_NAMES = tuple(UNKNOWNS)
_KEYS = tuple("nNsVth" if name == "log_softness" else name for name in _NAMES)  # as gaps name them
AT_STC, OF_THE_LAW = _NAMES[:4], _NAMES[4:]
SPREAD, LOW, HIGH = np.array(list(UNKNOWNS.values())).T
_ROUNDS = 6  # of deciding what is free
_REWEIGHTINGS = 25
_SETTLED = 1e-4  # the RMS change of the residuals, in units of their scatter, squared
_ROUGH = 1e-4  # of the cost: a smaller gain waits for the next weights
_VAGUE = 0.4  # a standard error above this share of the spread determines nothing
# What cells can do. Beyond it a coefficient describes the sensors or the sky.
BETA_SHARE = (0.65, 1.5)  # of the datasheet's; °F taken for °C gives under 5/9
_DELTA_SHARE = (0.4, 2.5)
_GAMMA_RANGE = 0.0015  # 1/K, that μ and ρ may add to γ; twice that if the datasheet gives none
_SHAPE_PER_KELVIN = ("ideality_per_kelvin", "series_per_kelvin")
_BOUNDED = (*_SHAPE_PER_KELVIN, "ideality_exponent", "series_exponent")


class Space:
    """Coefficients as vectors of the unknowns, around `origin`. `rated` is the datasheet's."""

    def __init__(self, origin: Coefficients, rated: Coefficients, *, gamma_known: bool) -> None:
        self._origin, self._v_oc = origin, float(origin.stc.voltage(0.0))
        self._rated, self._gamma_range = rated, _GAMMA_RANGE * (1 if gamma_known else 2)
        ohms = self._v_oc / origin.photocurrent
        resistances = origin.resistance_series / ohms, ohms / origin.resistance_shunt
        law = (getattr(origin, name) for name in OF_THE_LAW)
        self.start: Array = np.array([0.0, 0.0, *resistances, *law])

    def coefficients(self, x: Array) -> Coefficients:
        volts, softness = np.exp(x[:2]).tolist()
        series, leakage, *law = x[2:].tolist()
        il, v_oc = self._origin.photocurrent, self._v_oc * volts
        a = max(self._origin.nNsVth * volts * softness, v_oc / 400)
        return replace(
            self._origin,
            saturation_current=il * (1 - leakage) / math.expm1(v_oc / a),
            resistance_series=series * v_oc / il,
            resistance_shunt=v_oc / il / leakage if leakage > 1e-9 else math.inf,
            nNsVth=a,
            **dict(zip(OF_THE_LAW, law, strict=True)),
        )

    def unphysical(self, x: Array) -> list[Gap]:
        """The first coefficients that have been pulled out of range, which may have bent others."""
        law, rated = self.coefficients(x), self._rated
        moved = dict(zip(_NAMES, (x != self.start).tolist(), strict=True))
        share = law.beta / rated.beta if rated.beta else 1.0
        if moved["beta"] and not BETA_SHARE[0] < share < BETA_SHARE[1]:
            message = (
                f"The sweeps pull β to {100 * share:.0f} % of the datasheet's. Check that the "
                "temperatures are the module's and in °C; for °F, give --units temperature=F"
            )
            return [Gap(OF_TEMPERATURE, message)]
        if moved["delta"] and not _DELTA_SHARE[0] < law.delta / rated.delta < _DELTA_SHARE[1]:
            message = "Voc varies with irradiance as no cell's does. Check the temperature sensor"
            return [Gap(("delta",), message)]
        plain = replace(law, **{name: getattr(self._origin, name) for name in _SHAPE_PER_KELVIN})
        gamma, usual = _gamma(law), _gamma(plain)
        if abs(gamma - usual) > self._gamma_range or gamma > 0 > usual + self._gamma_range / 2:
            message = f"The sweeps pull γ to {100 * gamma:+.3f} %/K, which this module cannot have"
            return [Gap(_SHAPE_PER_KELVIN, message)]
        at_bound = np.minimum(x - LOW, HIGH - x) < 0.01 * SPREAD
        return [
            Gap((name,), f"The sweeps pull {name} out of the range that cells have")
            for name in _BOUNDED
            if moved[name] and at_bound[_NAMES.index(name)]
        ]


def _gamma(law: Coefficients) -> float:
    """The relative change of Pmp with temperature at STC, in 1/K."""
    cool, warm = law.at(STC_IRRADIANCE, STC_TEMPERATURE + np.array([-0.5, 0.5])).key_points()[4]
    return float(np.log(warm / cool))


@dataclass(frozen=True, eq=False)
class LawFit:
    """The unknowns, as fitted."""

    x: Array
    distance: Array  # of each part of each sweep; from 1 the sweep is rejected
    gaps: tuple[Gap, ...]

    @property
    def kept(self) -> Mask:
        return np.asarray(self.distance.max(axis=0) < 1)


def solve(seen: Observations, space: Space, earlier: LawFit | None = None) -> LawFit:
    """Fit STC first, so that bad sweeps show before they can bend the law or widen its range."""
    misfit = Misfit(seen)
    if earlier is None:
        x = _levelled(misfit, space)
        x, _ = _refine(misfit, space, x, np.isin(_NAMES, AT_STC), settled=100 * _SETTLED)
    else:
        x = earlier.x
    vague: list[Gap] = []
    found: list[Gap] = []
    free = np.zeros(len(_NAMES), dtype=bool)
    for _ in range(_ROUNDS):
        kept = LawFit(x, judge(misfit.residuals(space.coefficients(x)))[1], ()).kept
        if not kept.any():
            break
        found = gaps(seen[kept]) + vague
        wanted = ~np.isin(_KEYS, [name for gap in found for name in gap.names])
        if (wanted == free).all():
            break
        free = wanted
        x, errors = _refine(misfit, space, np.where(free, x, space.start), free)
        vague += _vague(errors) or space.unphysical(x)
    held = tuple(gap for gap in found if not free[np.isin(_KEYS, gap.names)].any())
    return LawFit(x, judge(misfit.residuals(space.coefficients(x)))[1], held)


def _levelled(misfit: Misfit, space: Space) -> Array:
    """The start, scaled to the median Voc."""
    x = space.start.copy()
    for _ in range(2):
        x[0] -= np.median(misfit.residuals(space.coefficients(x))[0])
    return x


def _refine(
    misfit: Misfit, space: Space, x: Array, free: Mask, settled: float = _SETTLED
) -> tuple[Array, Array]:
    """Solve and reweight in turn. Also the standard errors, as shares of the spreads."""
    start, spread = space.start[free], SPREAD[free]
    bounds = (LOW[free] - start) / spread, (HIGH[free] - start) / spread
    x, errors = x.copy(), np.zeros_like(x)

    def residuals(shift: Array) -> Array:
        """With the free unknowns `shift` spreads from their start."""
        x[free] = start + shift * spread
        return misfit.residuals(space.coefficients(x))

    def weighted(shift: Array, weights: Array) -> Array:
        return np.append(weights * residuals(shift), shift)  # the shifts pull towards the start

    shift = np.clip((x[free] - start) / spread, *bounds)
    now = residuals(shift)
    for _ in range(_REWEIGHTINGS):
        weights, _ = judge(now)
        found = least_squares(weighted, shift, bounds=bounds, ftol=_ROUGH, args=(weights,))
        shift, last, now = found.x, now, residuals(found.x)
        if np.mean((weights * (now - last)) ** 2) < settled:
            break
    errors[free] = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return x, errors


def _vague(errors: Array) -> list[Gap]:
    if errors[_NAMES.index("beta")] > _VAGUE:
        return [Gap(("beta",), "Voc scatters too much for these sweeps to give β")]
    return []
