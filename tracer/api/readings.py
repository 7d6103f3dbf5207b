"""What a module's sensors say, for a script."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any

from tracer.analysis.conditions import conditions_of
from tracer.analysis.sweep import Sweep
from tracer.bench.instruments.sensors import Weather
from tracer.bench.rig import Rig


@dataclass(frozen=True, slots=True)
class Readings:
    """One look at a module's sensors. None stands for no sensor, or no valid reading."""

    timestamp: datetime  # UTC
    irradiance: float | None = None  # W/m², as the sensor reads it
    module_temperature: float | None = None  # °C, back sheet; the mean, if there are several
    cell_temperature: float | None = None  # °C, from those two
    air_temperature: float | None = None  # °C
    rear_irradiance: float | None = None  # W/m²
    wind_speed: float | None = None  # m/s
    problems: tuple[str, ...] = ()  # why a sensor gave no reading
    relative_humidity: float | None = None  # %


def readings_of(rig: Rig, name: str, weather: Weather) -> Readings:
    """One look at the sensors, with the cell temperature that a sweep would be judged at."""
    channels: dict[str, Any] = weather.channels
    delta = rig.config.modules[name].back_sheet_delta
    heat = conditions_of(Sweep((), (), back_sheet_delta=delta, **channels), None)
    health = rig.health()
    silent = (probe.instrument for probe, value in weather.readings.items() if value is None)
    return Readings(
        timestamp=datetime.fromtimestamp(rig.clock.time(), UTC),
        cell_temperature=heat.cell_temperature,
        problems=tuple(filter(None, map(health.get, dict.fromkeys(silent)))),
        **{f.name: channels[f.name] for f in fields(Readings) if f.name in channels},
    )
