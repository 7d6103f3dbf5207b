"""What is wired to an input of a scanner or an ADAM module."""

from typing import Any

from tracer.sims.instruments.base import Instrument
from tracer.sims.scenario import InstrumentSettings, Scenario

# What each sensor's label says, in the keys of a bench file.
LABELS: dict[str, dict[str, Any]] = {
    "pyranometer": {"sensitivity": 15.0, "sensor": "pyranometer", "response_time": 5.0},
    "reference-cell": {"sensitivity": 55.0, "sensor": "reference-cell", "response_time": 0.0},
    "transmitter": {"unit": "mA", "signal": [4, 20], "span": [0, 1600], "sensor": "pyranometer"},
    "anemometer": {"measures": "wind_speed", "signal": [0.4, 2.0], "span": [0, 32]},
    "hygrometer": {"measures": "relative_humidity", "signal": [0, 1], "span": [0, 100]},
}


def uses_of(name: str, scenario: Scenario) -> set[str]:
    """The keys under which modules name a sensor."""
    return {
        key
        for module in scenario.modules.values()
        for key, named in scenario.sensors_of(module).items()
        if name in ([named] if isinstance(named, str) else named)
    }


def wired_to(name: str, scenario: Scenario, thermometer: str) -> str:
    """The entry's `input`, or else a sensor that suits what the modules use it for."""
    uses = uses_of(name, scenario)
    usual = "anemometer" if "wind_speed" in uses else "pyranometer"
    if "relative_humidity" in uses:
        usual = "hygrometer"
    if thermometer and uses & {"temperature", "air_temperature"}:
        usual = thermometer
    return scenario.instruments[name].input or usual


def signal(meter: Instrument, probe: InstrumentSettings, sensor: str) -> float:
    """The V, or the mA of a transmitter, at the terminals."""
    label = LABELS[sensor]
    if sensor == "anemometer":
        return 0.4 + 1.6 * meter.wind_speed(probe) / 32
    if sensor == "hygrometer":
        return meter.sensed(probe, meter.world.sky.relative_humidity, 0.2) / 100
    light = meter.irradiance(label.get("response_time", 1.0), sensor != "reference-cell", probe)
    if sensor == "transmitter":
        return min(4 + 16 * light / 1600, 20.0)
    return float(light * label["sensitivity"] * 1e-6)
