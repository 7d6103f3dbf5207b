"""What a simulated bench consists of and what befalls it: the tables of a scenario file.

Every `at` and `until` is in seconds after the bench was made.
"""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, Literal, Self, get_args

from pydantic import AwareDatetime, Field, field_validator, model_validator

from tracer.sims.addresses import parse_address
from tracer.sims.clock import MIDSUMMER_NOON
from tracer.sims.models import FAMILIES, LOAD_MODELS, PRESET_NEEDS, Model
from tracer.sims.physics.settings import (
    ModuleSettings,
    Seconds,
    Site,
    SkySettings,
    Span,
    Table,
    Weathering,
)

FaultKind = Literal["timeout", "late", "garble", "drop", "unplug", "trip", "bad_value"]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)

# Keys that the world serves for every sensor, whatever its family.
_SENSOR_KEYS = {"tilt_error", "azimuth_error", "stuck"}


class Stuck(Span):
    """A sensor that goes on answering with `value`, or else with what it read as it stuck."""

    value: float | None = Field(default=None, ge=-1000, le=5000)


class InstrumentSettings(Weathering):
    """One instrument, named by the driver that would talk to it."""

    driver: str
    model: str | None = None
    latency: float | None = Field(default=None, ge=0, le=600)
    settling: float | None = Field(default=None, ge=0, le=600)
    interface: Literal["lan", "serial", "gpib"] = "lan"
    resource: str | None = Field(default=None, max_length=200)  # its address under `@tracer`
    preamble: tuple[str, ...] = ()
    port: str | None = None
    echo: bool = False
    address: int = Field(default=1, ge=0, le=255)
    channel: int = Field(default=0, ge=0, le=9999)
    input: str | None = None  # what that channel is set to, or wired to
    framing: Literal["rtu", "tcp"] = "rtu"
    checksum: bool = False
    exponent: int = Field(default=0, ge=-1, le=2)
    gain: float = Field(default=1.0, ge=0, le=10)
    offset: float = Field(default=0.0, ge=-1000, le=1000)
    response_time: float | None = Field(default=None, ge=0, le=600)
    tilt_error: float = Field(default=0.0, ge=-90, le=90)  # degrees out of the modules' plane
    azimuth_error: float = Field(default=0.0, ge=-180, le=180)
    stuck: tuple[Stuck, ...] = ()
    oscillation: float = Field(default=0.0, ge=0, le=100)  # V that a load swings about its level
    oscillation_frequency: float = Field(default=7.0, gt=0, le=1e6)  # Hz
    prologix_address: int | None = Field(default=None, ge=0, le=30)
    ar488_baud_rate: int | None = Field(default=None, ge=300, le=4_000_000)  # of that adapter

    @field_validator("resource")
    @classmethod
    def _visa_address(cls, name: str | None) -> str | None:
        if name is not None:
            parse_address(name)
        return name

    @model_validator(mode="after")
    def _suits_the_driver(self) -> Self:
        require_one_of(self.driver, FAMILIES, "a simulated driver")
        family = FAMILIES[self.driver]
        if self.model is not None:
            require_one_of(self.model, family.models, f"a model of {self.driver}")
        known = family.keys | {"driver", "model", "latency"}
        known |= _SENSOR_KEYS if "sensor" in family.roles else set()
        known |= {"resource"}
        serial_only = "interface" not in family.keys
        if serial_only and self.resource and parse_address(self.resource).interface != "serial":
            raise ValueError(f"{self.driver} is a serial device. Give an ASRL resource.")
        if self.address == 0 and "load" not in family.roles:
            raise ValueError(f"{self.driver} cannot have address 0. Give one from 1 to 255.")
        if self.ar488_baud_rate and self.prologix_address is None:
            raise ValueError("ar488_baud_rate describes an adapter. Give prologix_address too.")
        if self.input is not None:
            require_one_of(self.input, family.inputs, f"an input of {self.driver}")
        if family.channels and self.channel not in (0, *family.channels):
            raise ValueError(f"{self.driver} has no channel {self.channel}. Choose another.")
        for key in sorted(self.model_fields_set - known):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} means nothing to {self.driver}. Remove the key.")
        return self

    def load_model(self) -> Model:
        """The ratings of a load or SMU."""
        return next(m for m in LOAD_MODELS[self.driver] if self.model in (None, m.name))


class FaultSettings(Table):
    """A fault of an instrument or its link: once `at` a time, or at a `rate` per exchange."""

    kind: FaultKind
    instrument: str | None = None
    at: Seconds | None = None
    rate: float | None = Field(default=None, ge=0, le=1)
    until: Seconds | None = None
    duration: Seconds | None = None

    @model_validator(mode="after")
    def _timed(self) -> Self:
        if self.at is None and self.rate is None:
            raise ValueError("the fault would never strike. Give at (s) or rate (per exchange).")
        if self.until is not None and self.until < (self.at or 0):
            raise ValueError("the fault ends before it begins. Make until later than at.")
        return self


def _usual_instruments(load: str = "itech-it8800") -> dict[str, InstrumentSettings]:
    drivers = {"load": load, "poa": "kipp-smp", "back": "adam-4018"}
    return {name: InstrumentSettings(driver=driver) for name, driver in drivers.items()}


class Scenario(Table):
    """A whole bench. With no arguments: one module, a load and two sensors at steady noon."""

    seed: int = Field(default=0, ge=0)
    noise: float = Field(default=1.0, ge=0, le=1000)
    start: AwareDatetime = Field(
        default=MIDSUMMER_NOON,
        ge=datetime(1971, 1, 1, tzinfo=UTC),
        le=datetime(2200, 1, 1, tzinfo=UTC),
    )
    site: Site = Site()
    sky: SkySettings = SkySettings()
    instruments: dict[str, InstrumentSettings] = Field(default_factory=_usual_instruments)
    modules: dict[str, ModuleSettings] = Field(default={"roof-a": ModuleSettings()})
    faults: tuple[FaultSettings, ...] = ()
    bench: dict[str, Any] = Field(default_factory=dict)  # keys to add to the bench file

    @classmethod
    def for_load(cls, driver: str, **keys: Any) -> Self:
        """The usual bench with another load or SMU, and a module that suits it."""
        require_one_of(driver, LOAD_MODELS, "a simulated load")
        return cls(**{"instruments": _usual_instruments(driver), **keys})

    def preset_for(self, module: ModuleSettings) -> str:
        """The preset that a module names, or else the largest that its load takes with ease."""
        model = self.instruments[module.load].load_model()
        fitting = (
            name
            for name, (volts, amps, watts) in PRESET_NEEDS.items()
            if model.takes(volts * module.series, amps, watts * module.series)
        )
        return module.preset or next(fitting, "mini")

    def sensors_of(self, module: ModuleSettings) -> dict[str, Any]:
        """A module's keys that name sensors, less defaults that the bench lacks."""
        keys = {"irradiance", "temperature", "rear_irradiance", "air_temperature", "wind_speed"}
        wired = module.model_dump(include={*keys, "relative_humidity"})
        return {
            key: value
            for key, value in wired.items()
            if value and (key in module.model_fields_set or value in self.instruments)
        }

    def faces_rear(self, sensor: str) -> bool:
        return any(sensor in _names(module.rear_irradiance) for module in self.modules.values())

    def hangs_in_air(self, probe: InstrumentSettings) -> bool:
        """Whether a thermometer gives the air's temperature, and no module's."""

        def gives(key: str) -> bool:
            named = (_names(self.sensors_of(module).get(key)) for module in self.modules.values())
            return any(self.instruments[name] is probe for names in named for name in names)

        return gives("air_temperature") and not gives("temperature")

    @model_validator(mode="after")
    def _wired(self) -> Self:
        for name, module in self.modules.items():
            place = f"modules.{name}"
            if not re.search(r"\S", name):
                raise ValueError("a module has no name. Give it one.")
            require_one_of(module.load, self.named("load"), "a load", f"{place}.load")
            if module.switch is not None:
                require_one_of(module.switch, self.named("switch"), "a switch", f"{place}.switch")
            for key, value in self.sensors_of(module).items():
                for sensor in _names(value):
                    require_one_of(sensor, self.named("sensor"), "a sensor", f"{place}.{key}")
        for name in table if isinstance(table := self.bench.get("modules"), dict) else ():
            require_one_of(name, self.modules, "a module", "bench.modules")
        for number, fault in enumerate(self.faults):
            if fault.instrument is not None:
                able = self.named("load") if fault.kind == "trip" else self.instruments
                what = f"an instrument open to {fault.kind}"
                require_one_of(fault.instrument, able, what, f"faults.{number}.instrument")
        return self

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        seen: dict[tuple[str, int], str] = {}
        for name, mine in self.instruments.items():
            first = seen.setdefault((mine.port, mine.address), name) if mine.port else name
            unit, other = FAMILIES[mine.driver].unit, FAMILIES[self.instruments[first].driver].unit
            if first != name and not (unit and unit == other):
                raise ValueError(
                    f"instruments.{name}: {first} has address {mine.address} on the same port. "
                    "Give each its own."
                )
        return self

    @model_validator(mode="after")
    def _one_to_a_resource(self) -> Self:
        seen: dict[str, str] = {}
        for name, mine in self.instruments.items():
            first = (
                seen.setdefault(parse_address(mine.resource).key, name) if mine.resource else name
            )
            if first != name and not (mine.port and mine.port == self.instruments[first].port):
                raise ValueError(
                    f"instruments.{name}: {first} is at {mine.resource} too. Give each its own."
                )
        return self

    def named(self, role: str) -> list[str]:
        """The instruments that play a role."""
        return [name for name, i in self.instruments.items() if role in FAMILIES[i.driver].roles]


def _names(value: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()


def require_one_of(value: str, choices: Iterable[str], what: str, place: str = "") -> None:
    """Raise a `ValueError` that lists the choices, unless `value` is among them."""
    names = list(choices)
    if value not in names:
        cure = f"Choose from: {', '.join(names)}." if names else "There is none to choose."
        raise ValueError(f"{place}{': ' if place else ''}{value!r} is not {what}. {cure}")
