"""What analysis makes of a sweep."""

import math
from dataclasses import dataclass, fields, is_dataclass
from datetime import datetime
from typing import Any

from tracer import notebook
from tracer.analysis.flags import doubts, explain, is_good
from tracer.analysis.sweep import Sweep
from tracer.physics.diode import KeyPoints, Params
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, KEY_POINTS, PARAMETERS, fixed, number

Intervals = dict[str, tuple[float, float]]


@dataclass(frozen=True, slots=True, repr=False)
class Fit:
    """The five parameters that best describe one curve."""

    status: str  # "ok", or the reason why there are no parameters
    params: Params | None = None  # as fitted
    intervals: Intervals | None = None  # 95 %, by parameter name; an open end is 0 or infinity
    rmse: float | None = None  # A, over the points kept
    flags: tuple[str, ...] = ()  # doubts about the fit
    outliers: tuple[int, ...] = ()  # positions, in the input, of the points set aside
    ideality: float | None = None  # where cells and temperature are known
    message: str | None = None  # the status in a sentence, where it is not "ok"

    def __repr__(self) -> str:
        values = (
            f"{q.symbol} {q.with_unit(getattr(self.params, name))}"
            for name, q in PARAMETERS.items()
            if self.params
        )
        return notebook.summary("Fit", self.status, *values, *self.flags)

    def _repr_html_(self) -> str:
        rows = [
            (q.heading, *map(number, (getattr(self.params, name), *self.intervals[name])))
            for name, q in PARAMETERS.items()
            if self.params and self.intervals
        ]
        rmse = None if self.rmse is None else f"RMSE {number(self.rmse, 3)} A"
        remarks = [self.message, rmse, *map(explain, self.flags)]
        return notebook.html(f"Fit: {self.status}", ("", "Value", "95 % from", "to"), rows, remarks)


@dataclass(frozen=True, slots=True)
class StcPoints(KeyPoints):
    """Measured key points, translated to standard test conditions."""

    procedure: str
    long_extrapolation: bool


@dataclass(frozen=True, slots=True)
class Legs:
    """The key points of each way of a sweep that goes there and back."""

    forward: KeyPoints  # from 0 V towards Voc
    reverse: KeyPoints  # from Voc towards 0 V


@dataclass(frozen=True, slots=True)
class Finding:
    """Something that looks wrong with the module."""

    code: str  # such as "series_resistance"
    message: str  # what was seen
    evidence: dict[str, float]  # the figures behind the message
    check: str  # what to look at


@dataclass(frozen=True, slots=True)
class Losses:
    """Expected minus measured Pmp, by cause, in W. The five sum to the gap."""

    photocurrent: float
    diode: float
    series: float
    shunt: float
    mismatch: float


@dataclass(frozen=True, slots=True)
class SensorCheck:
    """The conditions that the module's own Isc and Voc imply, to set against the sensors."""

    implied_irradiance: float | None  # W/m²
    implied_temperature: float | None  # °C
    message: str | None = None  # only where they disagree with the sensors


class _Traced:
    """Room for a record's sweep. It is no field, so it stays out of JSON, tables and `asdict`."""

    __slots__ = ("_curve",)


@dataclass(frozen=True, slots=True, repr=False)
class Record(_Traced):
    """Every result of one sweep. `flags` concern the measurement, `findings` the module.

    A value that cannot be known is None.

    Example:
        if record.good:
            print(record.measured.p_mp, [finding.code for finding in record.findings])
    """

    sweep: int | str | None  # its number in the database, or its label in the file
    module: str | None  # its name
    timestamp: datetime | None  # UTC
    status: str  # "ok", or the reason why there are no parameters
    message: str | None = None  # the status in a sentence, where it is not "ok"
    irradiance: float | None = None  # W/m², as the sensor read it
    cell_temperature: float | None = None  # °C
    module_temperature: float | None = None  # °C, back sheet
    params: Params | None = None  # as fitted
    intervals: Intervals | None = None  # 95 %, by parameter name
    ideality: float | None = None  # of one cell
    rmse: float | None = None  # A, of the fit
    points: int = 0  # how many the curve has
    outliers: int = 0  # how many of them the fit set aside
    measured: KeyPoints | None = None  # from the points
    expected: KeyPoints | None = None  # from the model, at the sweep's conditions
    expected_params: Params | None = None  # the same
    error_percent: KeyPoints | None = None  # 100·(expected − measured)/measured
    stc: StcPoints | None = None  # the measured key points, translated to STC
    drift_percent: float | None = None  # change of the irradiance during the sweep
    hysteresis_percent: float | None = None  # between the two ways of a double sweep
    flags: tuple[str, ...] = ()  # about the measurement
    findings: tuple[Finding, ...] = ()  # about the module
    losses: Losses | None = None  # W: expected minus measured Pmp, by cause
    sensor_check: SensorCheck | None = None  # the conditions that Isc and Voc imply
    source: str | None = None  # the file it was read from
    # Add fields at the end. Each gets its key in JSON, and its column in the database and export.
    air_temperature: float | None = None  # °C
    rear_irradiance: float | None = None  # W/m²
    wind_speed: float | None = None  # m/s
    effective_irradiance: float | None = None  # W/m² at the cells; the reading, if not corrected
    fill_factor: float | None = None  # Pmp/(Isc·Voc)
    efficiency: float | None = None  # Pmp/(effective irradiance·area), a fraction
    performance_percent: float | None = None  # 100·measured/expected Pmp
    irradiance_sensor: str | None = None  # "pyranometer" or "reference-cell", where known
    remark: str | None = None  # of the module, too slight for a finding
    relative_humidity: float | None = None  # %
    stabilised_power: float | None = None  # W, tracked until steady; at the sweep's irradiance
    legs: Legs | None = None  # of a sweep there and back; `measured` lies midway between them
    hysteresis_index: float | None = None  # (P_reverse − P_forward)/P_reverse, a fraction

    @property
    def light(self) -> float | None:
        """The irradiance that the sweep is judged at. Older results have only the reading."""
        return self.irradiance if self.effective_irradiance is None else self.effective_irradiance

    @property
    def good(self) -> bool:
        """Whether the sweep was fitted and carries no warning flag."""
        return is_good(self.status, self.flags)

    @property
    def curve(self) -> Sweep:
        """The raw sweep, as in `record.curve.voltage`. A dark module's has no points."""
        curve: Sweep | None = getattr(self, "_curve", None)
        return curve or Sweep((), (), module=self.module, timestamp=self.timestamp)

    def to_dict(self) -> dict[str, Any]:
        """The record as `--json` prints it.

        Returns:
            Values of strict JSON, in which an unknown or infinite number is None.

        Example:
            watts = record.to_dict()["measured"]["p_mp"]
        """
        return {name: plain(getattr(self, name)) for name in self.__slots__}

    def __reduce__(self) -> tuple[Any, ...]:
        values = [getattr(self, name) for name in self.__slots__]
        return _restored, (values, getattr(self, "_curve", None))

    def __repr__(self) -> str:
        codes = [finding.code for finding in self.findings]
        return notebook.summary("Record", *self._named(), *self._result(), *codes)

    def _repr_html_(self) -> str:
        sides = {"Measured": self.measured, "Expected": self.expected, "At STC": self.stc}
        known = {title: points for title, points in sides.items() if points}
        rows = [
            (q.heading, *(number(getattr(points, name)) for points in known.values()))
            for name, q in KEY_POINTS.items()
            if known
        ]
        weather = (
            CHANNELS["irradiance"].with_unit(self.light),
            CELL_TEMPERATURE.with_unit(self.cell_temperature),
            f"fill factor {fixed(100 * self.fill_factor, 1)} %" if self.fill_factor else None,
        )
        remarks = [
            ", ".join(filter(None, (*self._named()[2:], *weather))),
            self.message,
            *(f"{finding.message} {finding.check}" for finding in self.findings),
            *(f"{flag}: {explain(flag)}" for flag in self.flags),
        ]
        title = ", ".join(filter(None, (*self._named()[:2], *self._result())))
        return notebook.html(title, ("", *known), rows, remarks)

    def _named(self) -> list[str | None]:
        return [
            self.module and notebook.brief(self.module),
            None if self.sweep is None else f"sweep {notebook.brief(self.sweep)}",
            f"{self.timestamp:%Y-%m-%d %H:%M %Z}" if self.timestamp else None,
        ]

    def _result(self) -> list[str | None]:
        share = self.performance_percent
        return [
            self.status,
            f"Pmp {number(self.measured.p_mp)} W" if self.measured else None,
            None if share is None else f"{fixed(share, 1)} % of expected",
            *doubts(self.flags),
        ]


def with_curve(record: Record, sweep: Sweep | None) -> Record:
    """The same record, whose `curve` is now `sweep`."""
    object.__setattr__(record, "_curve", sweep)
    return record


def _restored(values: list[Any], curve: Sweep | None) -> Record:
    return with_curve(Record(*values), curve)


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON: an unknown or infinite number becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, datetime):
        return value.isoformat()
    if is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in fields(value)}
    raise TypeError(f"no JSON form for {type(value).__name__}")
