"""The tables of a scenario that describe the site, the sky and the modules.

Every `at` and `until` is in seconds after the bench was made.
"""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

ModuleFaultKind = Literal[
    "shade",
    "cell_shade",
    "soiling",
    "series_resistance",
    "shunt",
    "bypass_short",
    "recombination",
    "snow",
]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Hour = Annotated[float, Field(ge=0, le=24)]
Irradiance = Annotated[float, Field(ge=0, le=2000)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Site(Table):
    """Where the modules stand and which way they face, in degrees."""

    latitude: float = Field(default=38.8, ge=-90, le=90)
    longitude: float = Field(default=0.0, ge=-180, le=180)
    timezone: str = "Europe/Madrid"
    tilt: float = Field(default=25.0, ge=0, le=90)
    azimuth: float = Field(default=180.0, ge=0, le=360)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name not in available_timezones():
            raise ValueError(f"{name!r} is not a time zone. Use a name such as Europe/Madrid.")
        return name


class SkySettings(Table):
    """Steady light, scripted light, or the sun's day at the site; clouds dim any of them."""

    sun: bool = False
    irradiance: Irradiance = 1000.0
    cell_temperature: float = Field(default=45.0, ge=-50, le=110)
    air_temperature: float = Field(default=22.0, ge=-50, le=60)
    rear_share: float = Field(default=0.1, ge=0, le=1)  # of the light, seen from behind
    clouds: float = Field(default=0.0, ge=0, le=1)
    script: tuple[tuple[Seconds, Irradiance], ...] = ()
    wind_speed: float | None = Field(default=None, ge=0, le=40)  # the mean of a gusty wind, in m/s
    relative_humidity: float = Field(default=50.0, ge=0, le=100)  # %, at `air_temperature`
    angle_loss: bool = False
    spectrum: bool = False
    albedo: float | None = Field(default=None, ge=0, le=1)  # gives the rear light, if set

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.sun and self.script:
            raise ValueError("both sun and script give the irradiance. Keep one.")
        if not self.sun and (self.angle_loss or self.spectrum or self.albedo is not None):
            raise ValueError("angle_loss, spectrum and albedo follow the sun. Add sun = true.")
        if self.albedo is not None and "rear_share" in self.model_fields_set:
            raise ValueError("both albedo and rear_share give the rear light. Keep one.")
        if any(early[0] > late[0] for early, late in pairwise(self.script)):
            raise ValueError("the script goes back in time. List [seconds, W/m²] in order.")
        return self


class Span(Table):
    """A trouble that begins, and may end."""

    at: Seconds = 0.0
    until: Seconds | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.until is not None and self.until < self.at:
            raise ValueError("the fault ends before it begins. Make until later than at.")
        return self

    def covers(self, age: float) -> bool:
        """Whether it holds `age` seconds after the bench was made."""
        age += 1e-9  # a sum of waits can fall short of a whole second by rounding
        return self.at <= age and (self.until is None or age < self.until)


class ModuleFault(Span):
    """Something wrong with a module. `size` is a share, or Ω for the two resistances."""

    kind: ModuleFaultKind
    size: float = Field(default=0.0, ge=0, le=1e9)
    count: int = Field(default=1, ge=1, le=100)
    hours: tuple[Hour, Hour] | None = None  # of solar time, between which it returns every day

    @model_validator(mode="after")
    def _sized(self) -> Self:
        if self.kind in ("series_resistance", "shunt"):
            if "size" not in self.model_fields_set or (self.kind == "shunt" and self.size < 0.01):
                raise ValueError(f"{self.kind} needs a size. Give it in Ω, from 0.01.")
        elif self.kind != "bypass_short" and ("size" not in self.model_fields_set or self.size > 1):
            raise ValueError(f"the size of {self.kind} is a share. Give one from 0 to 1.")
        if self.hours and self.hours[0] >= self.hours[1]:
            raise ValueError("hours end before they begin. Give [from, to], such as [15, 16.5].")
        return self


class Weathering(Table):
    """What time outdoors does to a module or an irradiance sensor."""

    soiling_rate: float = Field(default=0.0, ge=0, le=10)  # % of the irradiance lost a day
    washed: tuple[Seconds, ...] = ()  # it starts clean, and is so again at each of these times
    drift: float = Field(default=0.0, ge=-50, le=50)  # % a year, of its current or its reading

    def response(self, age: float) -> float:
        """As a share of that when new and clean, `age` seconds after the bench was made."""
        soiled_for = age - max((time for time in self.washed if time <= age), default=0.0)
        soiling_ratio = max(1 - self.soiling_rate / 100 * soiled_for / 86_400, 0.0)
        return soiling_ratio * math.pow(1 + self.drift / 100, age / 86_400 / 365.25)


class ModelTable(Table):
    """What a user's module file says of one module, tabulated by whoever read the file."""

    file: str
    name: str
    technology: str | None
    cells_in_series: int = Field(ge=1)
    bypass_diodes: int | None = Field(ge=0)
    series: int = Field(ge=1)
    irradiance: tuple[float, ...]  # rising, in W/m²
    cell_temperature: tuple[float, ...]  # rising, in °C
    params: tuple[tuple[tuple[float, float, float, float, float], ...], ...]  # at each pair


class SlowState(Table):
    """Mobile ions, which take time to adjust to the voltage and so make a loop of the curve."""

    strength: float = Field(ge=0, le=1)  # m: the share of a voltage step that they first add to it
    seconds: float = Field(gt=0, le=1e6)  # τ


class DailySwing(Table):
    """A loss of voltage that is whole at 06:00, fades through the day, and returns overnight."""

    depth: float = Field(ge=0, le=0.5)  # a share
    hours: float = Field(default=3.0, gt=0, le=24)  # its time constant


class Wafer(Table):
    """A silicon cell's base, which stores charge. The defaults are those of a heterojunction."""

    doping: float = Field(default=3e15, ge=1e13, le=1e18)  # cm⁻³
    thickness: float = Field(default=120.0, ge=10, le=1000)  # µm


class ModuleSettings(Weathering):
    """A module and its wiring: a preset, a CEC entry, a module file's model or a measured curve."""

    preset: Literal["kc200gt", "small", "mini"] | None = None
    cec: str | None = None
    curve: tuple[tuple[float, float], ...] | None = Field(default=None, min_length=5)
    model: ModelTable | None = Field(default=None, repr=False)
    series: int = Field(default=1, ge=1, le=50)  # modules in a string
    mismatch: float = Field(default=0.0, ge=0, le=0.5)  # current that the weakest substring lacks
    bifaciality: float = Field(default=0.0, ge=0, le=1)
    load: str = "load"
    irradiance: str | None = "poa"
    temperature: str | tuple[str, ...] | None = "back"
    rear_irradiance: str | tuple[str, ...] | None = None  # these sensors face the ground
    air_temperature: str | tuple[str, ...] | None = None  # these probes hang in the air
    wind_speed: str | tuple[str, ...] | None = None
    relative_humidity: str | tuple[str, ...] | None = None
    switch: str | None = None
    channels: tuple[Annotated[int, Field(ge=0, le=9999)], ...] = ()
    lead_resistance: float = Field(default=0.0, ge=0, le=1000)
    capacitance: float = Field(default=0.0, ge=0, le=1)
    slow_state: SlowState | None = None
    daily_swing: DailySwing | None = None
    kink: float = Field(default=0.0, ge=0, le=100)  # a contact barrier's leak, in Voc/Isc
    stored_charge: Wafer | None = None
    reversed: bool = False
    faults: tuple[ModuleFault, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (
            sum(source is not None for source in (self.preset, self.cec, self.curve, self.model))
            > 1
        ):
            raise ValueError(
                "preset, cec, datasheet and a replayed curve each describe the module. Keep one."
            )
        if self.curve and self.faults:
            raise ValueError("a measured curve is replayed as it is. Remove its faults.")
        if self.curve and (self.mismatch or self.series > 1):
            raise ValueError("a measured curve is replayed as it is. Remove mismatch and series.")
        if self.curve and (self.kink or self.stored_charge):
            raise ValueError("a measured curve has no cells. Remove kink and stored_charge.")
        if (self.switch is None) != (not self.channels):
            raise ValueError("switch and channels go together. Give both or neither.")
        return self
