"""Units as they are written in curve files, and their conversion to V, A, W/m², °C, s and cm²."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from tracer.physics.diode import Array
from tracer.quantities import CHANNELS

# What we convert.
DIMENSIONS = ("voltage", "current", "irradiance", "temperature", "time", "area", "power")
_Value = TypeVar("_Value", float, Array)


@dataclass(frozen=True)
class Unit:
    """`per_base` of this unit make one base unit, counted from `zero`."""

    dimension: str
    per_base: float = 1.0
    zero: float = 0.0

    def to_base(self, value: _Value) -> _Value:
        return (value - self.zero) / self.per_base


KELVIN = Unit("temperature", zero=273.15)
PREFIXES = {"": 1.0, "k": 1e-3, "m": 1e3, "milli": 1e3, "u": 1e6, "micro": 1e6, "n": 1e9, "p": 1e12}
_AREAS = {"cm2": 1.0, "mm2": 100.0, "m2": 1e-4}  # in one cm²


def _prefixed(dimension: str, names: str) -> dict[str, Unit]:
    return {
        prefix + name: Unit(dimension, scale)
        for prefix, scale in PREFIXES.items()
        for name in names.split()
    }


def _per_area(dimension: str, symbol: str, base_area: str) -> dict[str, Unit]:
    return {
        f"{prefix}{symbol}/{area}": Unit(dimension, scale * _AREAS[base_area] / size)
        for prefix, scale in PREFIXES.items()
        for area, size in _AREAS.items()
    }


_UNITS = {
    **_prefixed("voltage", "v volt volts vdc voltdc"),
    **_prefixed("current", "a amp amps ampere amperes adc ampdc"),
    **_prefixed("power", "w watt watts"),
    **_prefixed("resistance", "ω ohm ohms"),
    **_prefixed("time", "s sec secs second seconds"),
    **_per_area("current_density", "a", "cm2"),  # A/cm²
    **_per_area("irradiance", "w", "m2"),
    **{name: Unit("area", size) for name, size in _AREAS.items()},
    **dict.fromkeys(["sun", "suns"], Unit("irradiance", 1e-3)),
    **dict.fromkeys(["%sun", "%suns"], Unit("irradiance", 0.1)),
    **dict.fromkeys(["c", "celsius"], Unit("temperature")),
    **dict.fromkeys(["k", "kelvin"], KELVIN),
    **dict.fromkeys(["f", "fahrenheit"], Unit("temperature", 1.8, 32.0)),
    "min": Unit("time", 1 / 60),
    "h": Unit("time", 1 / 3600),
}
del _UNITS["pv"], _UNITS["ps"]  # photovoltaic, and a power: no sweep is timed in picoseconds
_RESPELLINGS = (
    (r"^(°|˚|'|deg(rees?)?|o(?=[cf]$))", ""),
    (r"sq(c?m)$", r"\g<1>2"),
    (r"(?<=[aw])(?:per|/)?(cm|m|mm)-?2$", r"/\g<1>2"),
)
_OTHER_SCRIPTS = str.maketrans("вамскμ−", "vamcku-")


@lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, in any letter case: MA is mA, since no module gives MA."""
    text = unicodedata.normalize("NFKC", text[:40]).lower()
    text = re.sub(r"[\s_^*·.$()\[\]{}]|â(?=[°μ2])", "", text)
    text = text.replace("вт", "w").replace("мк", "u").translate(_OTHER_SCRIPTS)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return _UNITS.get(text)


def dimension_of(quantity: str) -> str:
    """What a quantity is measured in. A channel in a unit we do not convert is its own kind."""
    if quantity in CHANNELS:
        return {"W/m²": "irradiance", "°C": "temperature"}.get(CHANNELS[quantity].unit, quantity)
    return "temperature" if quantity == "cell_temperature" else quantity
