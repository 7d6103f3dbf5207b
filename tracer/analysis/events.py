"""What a free-text note says was done. docs/degradation.md lists these words for users."""

import re
from collections.abc import Iterable
from typing import Literal

Event = Literal["cleaning", "irradiance_sensor_change", "thermometer_change"]
SENSOR_CHANGES: tuple[Event, ...] = ("irradiance_sensor_change", "thermometer_change")

_CLEANED = {"cleaned", "washed", "rinsed", "wiped"}
_CHANGED = {"replaced", "swapped", "changed", "exchanged", "recalibrated", "moved", "realigned"}
_CHANGED |= {"new", "change", "swap", "replacement", "recalibration"}
_THERMOMETER = {"thermometer", "thermocouple", "rtd", "pt100", "pt1000"}
_IRRADIANCE_SENSOR = {"pyranometer", "reference cell", "irradiance sensor"}
_MODULE = {"module", "panel", "glass", "both", "all", "everything"}
_NOT_DONE = {"not", "never", "need", "should", "must", "will", "to be"}


def events_in(text: str) -> set[Event]:
    """Each sentence, or part between semicolons, is read alone."""
    found: set[Event] = set()
    for sentence in re.split(r"[;\n]|[.!]\s", text.lower()):
        thermometer = _says(sentence, {*_THERMOMETER, "temperature sensor", "temperature probe"})
        irradiance = _says(sentence, _IRRADIANCE_SENSOR)
        irradiance |= _says(sentence, {"sensor"}) and not thermometer
        if _says(sentence, _NOT_DONE):
            continue
        if _says(sentence, _CLEANED) and (
            _says(sentence, _MODULE) or not (thermometer or irradiance)
        ):
            found.add("cleaning")
        if _says(sentence, _CHANGED) and irradiance:
            found.add("irradiance_sensor_change")
        if _says(sentence, _CHANGED) and thermometer:
            found.add("thermometer_change")
    return found


def _says(sentence: str, words: Iterable[str]) -> bool:
    return bool(re.search(rf"\b(?:{'|'.join(words)})s?\b", sentence))
