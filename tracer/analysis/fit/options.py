"""The caller's options, checked once and then dealt out curve by curve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import K_OVER_Q, PARAMETERS, ZERO_CELSIUS, Array


@dataclass(frozen=True, slots=True, eq=False)
class Options:
    """What is known beforehand."""

    thermal: Array  # Ns·kT/q in V, one value or one for each curve; NaN where unknown
    fixed: dict[str, float]

    @classmethod
    def check(cls, cells: Any, temperature: Any, fixed: Mapping[str, float] | None) -> "Options":
        """Raise `InputError` for anything that cannot be meant."""
        options = cls(_thermal_voltage(cells, temperature), _check_fixed(fixed))
        if "ideality" in options.fixed and np.isnan(options.thermal).all():
            raise InputError(
                "fixed: ideality needs cells_in_series and cell_temperature "
                "(--cells and --temperature). Give both, or hold nNsVth instead."
            )
        return options

    def thermal_for(self, first: int, count: int) -> Array:
        """Ns·kT/q for `count` curves, from the one at position `first`."""
        if self.thermal.ndim == 0:
            return self.thermal.repeat(count)
        if first + count > len(self.thermal):
            raise self._miscounted("more")
        return self.thermal[first : first + count]

    def check_total(self, curves: int) -> None:
        """Refuse options that were given for more curves than there are."""
        if self.thermal.ndim and len(self.thermal) != curves:
            raise self._miscounted(str(curves))

    def _miscounted(self, curves: str) -> InputError:
        return InputError(
            f"cells_in_series or cell_temperature has {len(self.thermal)} values for {curves} "
            "curves. Give one value, or one for each curve."
        )


def _thermal_voltage(cells: Any, temperature: Any) -> Array:
    if cells is None and temperature is None:
        return np.array(np.nan)
    count, celsius = _numbers("cells_in_series", cells), _numbers("cell_temperature", temperature)
    if ((count < 1) | np.isinf(count)).any():
        raise InputError("cells_in_series must be at least 1. Give None where it is unknown.")
    if count.ndim and celsius.ndim and len(count) != len(celsius):
        raise InputError("cells_in_series and cell_temperature differ in length. Give one a curve.")
    # A sensor's wild reading must not stop a batch: that curve's temperature is just unknown.
    kelvin = np.where(np.isfinite(celsius) & (celsius > -ZERO_CELSIUS), celsius, np.nan)
    return np.asarray(count * K_OVER_Q * (kelvin + ZERO_CELSIUS))


def _numbers(name: str, value: Any) -> Array:
    problem = f"{name} must be a number, or one number for each curve."
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if numbers.ndim > 1:
        raise InputError(problem)
    return numbers


def _check_fixed(fixed: Mapping[str, float] | None) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError('fixed must map names to values, as in {"resistance_series": 0.3}.')
    if "ideality" in fixed and "nNsVth" in fixed:
        raise InputError("fixed: ideality and nNsVth are the same parameter. Hold one of them.")
    return {name: _check_value(name, value) for name, value in fixed.items()}


def _check_value(name: str, value: Any) -> float:
    names = (*PARAMETERS, "ideality")
    if name not in names:
        raise InputError(f"fixed: there is no parameter {name!r}. Use {', '.join(names)}.")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    edge = {"resistance_series": 0.0, "resistance_shunt": math.inf}.get(name)
    if not (0 < number < math.inf or number == edge):
        allowed = "a positive number" if edge is None else f"a positive number or {edge:g}"
        raise InputError(f"fixed: {name} is {value!r}. Give {allowed}.")
    return number
