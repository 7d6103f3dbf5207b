"""The keys of a module file, and their values as a datasheet."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from tracer.physics.datasheet import AngleTable, Datasheet, Pvsyst
from tracer.physics.mounting import CalibratedLight, Mounting
from tracer.physics.technology import TECHNOLOGIES
from tracer.storage.toml_file import SettingsTable

# Any two characters beyond ASCII pass for a degree sign, which code pages garble.
_COEFFICIENT = re.compile(
    r"([-+]?)\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)"
    r"\s*(%|[muµμ]?[AVW])\s*/\s*(?:[^\x00-\x7f]{1,2}|deg)?\s*[KC℃]",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}

_TECHNOLOGY_ALIASES = {
    "mono-si": "mono mono-c-si monocrystalline mono-crystalline perc topcon ibc",
    "multi-si": "multi poly poly-si mc-si multi-c-si multicrystalline polycrystalline",
    "hjt": "hit shj heterojunction",
    "cigs": "cis",
    "a-si": "asi amorphous",
    "perovskite": "perovskite perovskite-silicon perovskite-tandem",
    "": "c-si si silicon thin-film other",  # known, but judged by their figures
}
KNOWN_TECHNOLOGIES = {name: name for name in TECHNOLOGIES} | {
    alias: name for name, aliases in _TECHNOLOGY_ALIASES.items() for alias in aliases.split()
}
# Prototypes have no datasheet. Measured on two modules (Ellis et al., 10.1002/pip.70073).
_PEROVSKITE_COEFFICIENTS = {"alpha_sc": "0.089 %/K", "beta_voc": "-0.09 %/K"}


@dataclass(frozen=True, slots=True)
class Slope:
    """A temperature coefficient as typed."""

    number: float
    unit: str  # per kelvin: "%", "A", "mV", ...

    def __str__(self) -> str:
        return f"{self.number:g} {self.unit}/K"

    def absolute(self, stc_value: float) -> float:
        """In A/K, V/K or W/K."""
        return self.number * (stc_value / 100 if self.unit == "%" else _PREFIXES[self.unit[:-1]])

    def percent(self, stc_value: float) -> float:
        """In %/K."""
        return 100 * self.absolute(stc_value) / stc_value


def _slope(unit: str, example: str) -> PlainValidator:
    def parse(value: Any) -> Slope:
        text = re.sub("[−–‑]", "-", str(value)).strip()[:100]
        if match := _COEFFICIENT.fullmatch(text):
            return Slope(float(match[1] + match[2]), match[3][:-1].lower() + match[3][-1].upper())
        if re.search(r"\d,\d", text):
            raise ValueError(f"{text!r} has a comma. Write decimals with a point.")
        raise ValueError(
            f"{text!r} needs a number and its unit: %/K, %/°C, {unit}/K or m{unit}/K. "
            f'Write it in quotes, like "{example}".'
        )

    return PlainValidator(parse)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false. Correct the value.")
    return value


_Number = Annotated[float, BeforeValidator(_not_boolean)]
_Whole = Annotated[int, BeforeValidator(_not_boolean)]
_Positive = Annotated[_Number, Field(gt=0, ge=1e-9, le=1e12)]
_Count = Annotated[_Whole, Field(ge=1, le=10_000)]
_PerKelvin = Annotated[_Number, Field(ge=-0.1, le=0.1)]
_Exponent = Annotated[_Number, Field(ge=-5, le=5)]


def _rising(table: AngleTable) -> AngleTable:
    if len(table) < 2 or any(a >= b for (a, _), (b, _) in pairwise(table)):
        raise ValueError("give two or more pairs of an angle and a share, with the angles rising.")
    return table


_AnglePair = tuple[Annotated[_Number, Field(ge=0, le=90)], Annotated[_Number, Field(ge=0, le=1.2)]]
_AngleTable = Annotated[tuple[_AnglePair, ...], Field(max_length=200), AfterValidator(_rising)]


class PvsystKeys(SettingsTable):
    """`[pvsyst]`: the fields of `Pvsyst`, for one module."""

    ideality: _Positive
    resistance_series: _Number = Field(ge=0, le=1e12)
    resistance_shunt: _Positive
    dark_shunt: _Positive
    shunt_exponent: _Number = Field(5.5, ge=0.01, le=100)
    ideality_per_kelvin: _PerKelvin = 0.0
    band_gap: _Number = Field(1.121, gt=0, le=10)
    recombination: _Number = Field(0.0, ge=0)


class CalibratedKeys(SettingsTable):
    """`[calibrated]`: the fields of `Coefficients`, for one module."""

    photocurrent: _Positive
    saturation_current: _Number = Field(ge=1e-200, le=1e3)
    resistance_series: _Number = Field(ge=0, le=1e12)
    resistance_shunt: _Number = Field(gt=0, allow_inf_nan=True)
    nNsVth: _Positive
    alpha: _PerKelvin
    beta: _PerKelvin
    delta: _Number = Field(ge=-1, le=1)
    dark_shunt_share: _Number = Field(0.0, ge=0, le=1)
    ideality_per_kelvin: _PerKelvin = 0.0
    series_per_kelvin: _PerKelvin = 0.0
    photocurrent_exponent: _Number = Field(0.0, ge=-0.5, le=0.5)
    ideality_exponent: _Exponent = 0.0
    series_exponent: _Exponent = 0.0
    shunt_saturation: _Number = Field(0.0, ge=-3, le=20)


class Iec60891Keys(SettingsTable):
    """`[iec60891]`: the fields of `Iec60891`, for one module."""

    rs: _Number | None = None
    kappa: _Number | None = None
    rs_prime: _Number | None = None
    kappa_prime: _Number | None = None
    b1: _Number | None = None
    b2: _Number | None = None


class LightKeys(SettingsTable):
    """`[calibrated_light]`: the corrections that the irradiance had during calibration."""

    latitude: _Number | None = Field(default=None, ge=-90, le=90)
    longitude: _Number | None = Field(default=None, ge=-180, le=180)
    tilt: _Number | None = Field(default=None, ge=0, le=180)
    azimuth: _Number | None = Field(default=None, ge=0, le=360)
    sensor: Literal["pyranometer", "reference-cell"] | None = None
    spectrum: bool = True
    rear: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (mounting := self.light().mounting) and mounting.missing:
            raise ValueError(f"the mounting is incomplete. Add {', '.join(mounting.missing)}.")
        return self

    def light(self) -> CalibratedLight:
        """As the model holds it."""
        mounting = Mounting.from_dict(dict(self))
        return CalibratedLight(mounting if mounting.to_dict() else None, self.rear)


class AgreementKeys(SettingsTable):
    """`[sensor_agreement]`: the fields of `SensorAgreement`."""

    hour: tuple[Annotated[_Number, Field(ge=-1, le=24)], ...] = Field(min_length=1, max_length=500)
    irradiance: tuple[_Positive, ...]
    offset: tuple[Annotated[_Number, Field(gt=-100, le=1e6)], ...]
    below: tuple[_Positive, ...]
    above: tuple[_Positive, ...]
    corrected: bool = False
    declination: tuple[_Number, _Number] | tuple[()] = ()
    cell_temperature: tuple[_Number, _Number] | tuple[()] = ()

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len({*map(len, (self.hour, self.irradiance, self.offset, self.below, self.above))}) > 1:
            raise ValueError("its lists differ in length. Calibrate again, or remove the table.")
        return self


class CommonKeys(SettingsTable):
    """What any module file may say, wherever its ratings come from."""

    name: str | None = Field(None, max_length=200)
    cec: str | None = Field(None, max_length=200)
    pan: str | None = Field(None, min_length=1, max_length=1000, pattern=r"^[^\x00]*$")
    technology: str | None = Field(None, max_length=50)
    noct: _Number | None = None
    r_s0: _Positive | None = None
    r_sh0: _Positive | None = None
    bypass_diodes: _Whole | None = Field(None, ge=0, le=10_000)
    bifaciality: _Number | None = None
    area: _Positive | None = None
    angle_table: _AngleTable | None = None
    low_light_efficiency: _Number | None = None
    p_mp_nmot: _Positive | None = None
    pvsyst: PvsystKeys | None = None
    series: _Count = 1
    parallel: _Count = 1
    method: str | None = None
    translation: str | None = None
    ideality: _Number | None = None
    approach: _Whole | None = None
    delta_i: _Number | None = None
    stc_procedure: str | None = None
    calibrated: CalibratedKeys | None = None
    iec60891: Iec60891Keys = Iec60891Keys()
    calibrated_light: LightKeys = LightKeys()
    sensor_agreement: AgreementKeys | None = None

    def extras(self) -> dict[str, Any]:
        """The optional fields of `Datasheet` that are given here."""
        names = ("noct", "r_s0", "r_sh0", "bypass_diodes", "bifaciality", "area", "angle_table")
        extras = {key: getattr(self, key) for key in (*names, "low_light_efficiency", "p_mp_nmot")}
        extras["pvsyst"] = Pvsyst(**dict(self.pvsyst)) if self.pvsyst else None
        extras["technology"] = KNOWN_TECHNOLOGIES.get(self.technology_key()) or None
        return {key: value for key, value in extras.items() if value is not None}

    def technology_key(self) -> str:
        """The technology in the spelling of `KNOWN_TECHNOLOGIES`."""
        return _spelling(self.technology)


def _spelling(technology: object) -> str:
    return re.sub(r"[\s_]+", "-", str(technology or "other").strip().lower())


class TypedKeys(CommonKeys):
    """A module file with the ratings typed in."""

    cells_in_series: _Count
    i_sc: _Positive
    v_oc: _Positive
    i_mp: _Positive
    v_mp: _Positive
    p_mp: _Positive | None = None
    alpha_sc: Annotated[Slope, _slope("A", "0.05 %/K")]
    beta_voc: Annotated[Slope, _slope("V", "-0.30 %/K")]
    gamma_pmp: Annotated[Slope, _slope("W", "-0.40 %/K")] | None = None
    check_values: bool = True

    @model_validator(mode="before")
    @classmethod
    def _optional_coefficients(cls, data: Any) -> Any:
        named = _spelling(data.get("technology")) if isinstance(data, dict) else ""
        if KNOWN_TECHNOLOGIES.get(named) != "perovskite":
            return data
        return data | {k: v for k, v in _PEROVSKITE_COEFFICIENTS.items() if data.get(k) is None}

    def datasheet(self) -> Datasheet:
        """The datasheet of one module."""
        p_mp = self.p_mp or self.v_mp * self.i_mp
        return Datasheet(
            self.cells_in_series,
            self.i_sc,
            self.v_oc,
            self.i_mp,
            self.v_mp,
            p_mp,
            self.alpha_sc.absolute(self.i_sc),
            self.beta_voc.absolute(self.v_oc),
            self.gamma_pmp.absolute(p_mp) if self.gamma_pmp else None,
            **self.extras(),
        )
