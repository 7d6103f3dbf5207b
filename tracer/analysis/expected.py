"""Set measured key points beside those of the model, translated to each sweep's conditions."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from tracer.analysis.conditions import Conditions
from tracer.physics.diode import KeyPoints, Params, stack_points
from tracer.physics.model import ModuleModel


@dataclass(frozen=True, slots=True)
class Expectation:
    """All None where there is no model, or the conditions are not known."""

    params: Params | None = None
    expected: KeyPoints | None = None
    error_percent: KeyPoints | None = None  # 100·(expected − measured)/measured
    flags: tuple[str, ...] = ()


def expectations(
    measured: Sequence[KeyPoints | None],
    conditions: Sequence[Conditions],
    model: ModuleModel | None,
) -> list[Expectation]:
    """One for each sweep."""
    found = [Expectation()] * len(measured)
    usable = [k for k, c in enumerate(conditions) if c.usable]
    if model is None or not usable:
        return found
    irradiance = np.array([conditions[k].irradiance for k in usable])
    temperature = np.array([conditions[k].cell_temperature for k in usable])
    params = model.at_many(irradiance, temperature)
    expected = params.key_points().T
    actual = stack_points([measured[k] for k in usable]).T
    errors = 100 * (expected - actual) / np.where(actual == 0, np.nan, actual)
    flags = map(model.flags_at, irradiance.tolist(), temperature.tolist())
    rows = zip(usable, params.unstack(), expected.tolist(), errors.tolist(), flags, strict=True)
    for k, five, points, error, remarks in rows:
        percent = KeyPoints(*error) if measured[k] else None
        found[k] = Expectation(five, KeyPoints(*points), percent, remarks)
    return found


def ratio(part: float | None, whole: float | None) -> float | None:
    """None unless both are known, and the whole is above zero."""
    if part is None or whole is None or not whole > 0 or not math.isfinite(part / whole):
        return None
    return part / whole


def fill_factor(points: KeyPoints | None) -> float | None:
    """Pmp/(Isc·Voc)."""
    return ratio(points.p_mp, points.i_sc * points.v_oc) if points and points.p_mp > 0 else None


def efficiency(
    points: KeyPoints | None, area: float | None, irradiance: float | None, flags: Collection[str]
) -> float | None:
    """Pmp/(area·irradiance), unless the sweep's flags put the irradiance in doubt."""
    doubtful = "low_irradiance" in flags or "implausible_conditions" in flags
    if doubtful or not (points and area and irradiance):
        return None
    return ratio(points.p_mp, area * irradiance)
