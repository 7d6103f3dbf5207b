"""The irradiance and cell temperature that a sweep is judged at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tracer.analysis.irradiance import Irradiance, irradiance_of
from tracer.analysis.sweep import Sweep
from tracer.analysis.thresholds import LOW_IRRADIANCE
from tracer.physics.diode import STC_IRRADIANCE
from tracer.physics.model import ModuleModel
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, Quantity


@dataclass(frozen=True, slots=True)
class Conditions:
    """None stands for a value that is not known; none is ever invented."""

    irradiance: float | None  # effective
    cell_temperature: float | None
    flags: tuple[str, ...]
    reading: float | None = None  # of the front sensor
    sensor: str | None = None  # its kind

    @property
    def usable(self) -> bool:
        """Whether a model can be evaluated here."""
        known = self.irradiance is not None and self.cell_temperature is not None
        return known and "implausible_conditions" not in self.flags


def conditions_of(sweep: Sweep, model: ModuleModel | None) -> Conditions:
    """The conditions of one sweep."""
    return all_conditions([sweep], model)[0]


def all_conditions(sweeps: Sequence[Sweep], model: ModuleModel | None) -> list[Conditions]:
    """The conditions of each sweep."""
    lights = irradiance_of(sweeps, model)
    return [_conditions(*pair, model) for pair in zip(sweeps, lights, strict=True)]


def _conditions(sweep: Sweep, light: Irradiance, model: ModuleModel | None) -> Conditions:
    """Cell temperature comes from the source, else the back sheet, else the air.

    From the back sheet (Sandia's array performance model): Tc = Tm + ΔT·G/1000.
    """
    irradiance, temperature = _known(sweep.irradiance), _known(sweep.cell_temperature)
    back, air = _known(sweep.module_temperature), _known(sweep.air_temperature)
    flags = list(light.flags)
    if temperature is None and irradiance is not None:
        if back is not None:
            temperature = back + sweep.back_sheet_delta * max(irradiance, 0) / STC_IRRADIANCE
        elif air is not None and model is not None:
            temperature = model.cell_temperature_from_air(air, irradiance)
            flags += ["temperature_from_air"] * (temperature is not None)
    if model is not None:
        flags += ["no_irradiance"] * (irradiance is None)
        flags += ["no_temperature"] * (temperature is None and back is None)
    if _outside(irradiance, CHANNELS["irradiance"]) or _outside(temperature, CELL_TEMPERATURE):
        flags.append("implausible_conditions")
    elif light.effective is not None and light.effective < LOW_IRRADIANCE:
        flags.append("low_irradiance")
    return Conditions(light.effective, temperature, tuple(flags), irradiance, light.sensor)


def _known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _outside(value: float | None, quantity: Quantity) -> bool:
    low, high = quantity.plausible
    return value is not None and not low <= value <= high
