"""The bench file: instruments, modules and how to sweep. Reading it connects to nothing."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, create_model

from tracer.bench.config.run_tables import Alerts, Backup, Between, Schedule, Site
from tracer.drivers import catalog
from tracer.drivers.errors import DriverError
from tracer.errors import InputError
from tracer.quantities import CHANNELS
from tracer.storage.toml_file import SettingsTable, is_database, read_toml, suggest, validate


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _file_name(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError(
            f"{text!r:.60} is not a file name. Put a path with backslashes in single quotes."
        )
    return text


FileName = Annotated[str, AfterValidator(_file_name)]
Names = Annotated[tuple[str, ...], BeforeValidator(_one_or_more)]

# The key of `[modules.NAME]` that names each channel's sensors.
_CHANNEL_OF = {"temperature" if name == "module_temperature" else name: name for name in CHANNELS}
# A pyranometer or a thermometer measures whichever channel of its unit it is mounted for.
_QUANTITY_IN = {"W/m²": "irradiance", "°C": "temperature"}


class SweepTable(SettingsTable):
    """`[sweep]`: how a curve is traced."""

    points: StrictInt = Field(default=30, ge=15, le=500)
    direction: Literal["down", "up", "both"] = "down"  # down is from Voc
    retries: StrictInt = Field(default=1, ge=0, le=10)  # after the light changed too much
    settle_time: float = Field(default=0.0, ge=0, le=10, strict=True)  # s, the least wait
    settle_timeout: float = Field(default=5.0, ge=1, le=30, strict=True)  # s, after that
    scan_rate: float | None = Field(default=None, ge=1e-4, le=1e4, strict=True)  # V/s
    stabilise: float | None = Field(default=None, gt=0, le=3600, strict=True)  # s, the most

    @property
    def is_slow(self) -> bool:
        """Whether a sweep can take minutes by design."""
        return bool(self.scan_rate or self.stabilise)

    @property
    def asks_for_down(self) -> bool:
        """Whether the file itself does. Left to itself, a tracer runs up from 0 V."""
        return "direction" in self.model_fields_set and self.direction != "up"


class ModuleTable(SettingsTable):
    """`[modules.NAME]`: one module, and the instruments wired to it."""

    datasheet: FileName
    load: str
    irradiance: str | None = None
    temperature: Names = ()
    switch: str | None = None
    channels: Annotated[tuple[StrictInt, ...], BeforeValidator(_one_or_more)] = ()
    four_wire: StrictBool = False
    lead_resistance: float = Field(default=0.0, ge=0, le=100, strict=True)  # Ω, there and back
    back_sheet_delta: float = Field(default=3.0, ge=0, le=20, strict=True)  # K at 1000 W/m²
    between_sweeps: Between = "open"
    tilt: float | None = Field(default=None, ge=0, le=180, strict=True)  # ° from horizontal
    azimuth: float | None = Field(default=None, ge=0, le=360, strict=True)  # ° east of north
    control: str | None = None  # the module that this one is compared with

    def uses(self) -> Iterator[tuple[str, str]]:
        """Each key that names an instrument, with that name."""
        yield "load", self.load
        if self.switch is not None:
            yield "switch", self.switch
        for key in _CHANNEL_OF:
            yield from ((key, name) for name in _one_or_more(getattr(self, key) or ()))


_MORE: Any = {k: (Names | None, None) for k in _CHANNEL_OF if k not in ModuleTable.model_fields}
_ModuleKeys = create_model("ModuleTable", __base__=ModuleTable, **_MORE)  # a key for each channel


class _Layout(SettingsTable):
    database: FileName = "bench.db"
    instruments: dict[str, dict[str, Any]]
    modules: dict[str, _ModuleKeys]  # type: ignore[valid-type]
    sweep: SweepTable = SweepTable()
    schedule: Schedule = Schedule()
    site: Site | None = None
    alerts: Alerts | None = None
    backup: Backup | None = None


@dataclass(frozen=True)
class InstrumentEntry:
    """`[instruments.NAME]`: a driver, and the options that it has checked."""

    driver: catalog.Driver
    options: Any

    def quantity_for(self, channel: str) -> str | None:
        """Which of the quantities that it measures can serve as this channel."""
        measured = self.options.quantities() if hasattr(self.options, "quantities") else ()
        if channel == "air_temperature" and measured and self.options.is_in_a_cell():
            return channel if channel in measured else None  # a cell in the sun is not the air
        wanted = channel, _QUANTITY_IN.get(CHANNELS[channel].unit)
        return next((quantity for quantity in wanted if quantity in measured), None)


class Probe(NamedTuple):
    """One source of one of a module's channels."""

    channel: str
    instrument: str
    quantity: str  # as the instrument's `Reading` names it
    with_curve: bool  # it is the tracer's own, and is read only as a curve is traced


@dataclass(frozen=True)
class BenchFile:
    """A checked bench file."""

    path: Path
    database: Path
    instruments: Mapping[str, InstrumentEntry]
    modules: Mapping[str, ModuleTable]
    sweep: SweepTable
    schedule: Schedule
    site: Site | None
    alerts: Alerts | None
    backup: Backup | None = None

    @property
    def unsaved(self) -> Path:
        """The folder where sweeps wait while the database cannot take them."""
        return self.database.with_name(f"{self.database.name}.unsaved")

    @property
    def backup_folder(self) -> Path | None:
        """Where the backups go, if any are made."""
        if self.backup is None:
            return None
        return (self.path.parent / os.path.expanduser(self.backup.folder)).absolute()  # noqa: PTH111

    def module_file(self, name: str) -> Path:
        """Where a module's datasheet values are."""
        return _beside(self.path, self.modules[name].datasheet)

    def probes(self, name: str) -> list[Probe]:
        """Where a module's channels come from."""
        module = self.modules[name]
        return [
            Probe(channel, used, quantity, used == module.load)
            for key, used in module.uses()
            if (channel := _CHANNEL_OF.get(key))
            and (quantity := self.instruments[used].quantity_for(channel))
        ]

    def mounting(self, name: str) -> dict[str, Any]:
        """What is known of where a module stands, which way it faces, and its light sensor."""
        module = self.modules[name]
        known: dict[str, Any] = {"tilt": module.tilt, "azimuth": module.azimuth}
        if self.site and module.tilt is not None:
            known |= {"latitude": self.site.latitude, "longitude": self.site.longitude}
        if module.irradiance:
            known["sensor"] = getattr(self.instruments[module.irradiance].options, "sensor", None)
        return {key: value for key, value in known.items() if value is not None}

    def place(self, module: str) -> str:
        """How an error names a module."""
        return f"{self.path}: modules.{module}"

    def require(self, name: str) -> None:
        """Refuse a name that no module has."""
        if name not in self.modules:
            hint = suggest(str(name), self.modules)
            raise InputError(f"{self.path}: no module is named {name}. {hint}")


def read_bench(path: str | Path) -> BenchFile:
    """Read and check a bench file."""
    return bench_from(read_toml(Path(path)), Path(path))


def read_bench_of(path: Path) -> BenchFile:
    """Read a bench file, or for a database the one bench file beside it that names it."""
    if not (path.is_file() and is_database(path)):
        return read_bench(path)
    found = []
    for file in sorted(path.parent.glob("*.toml")):
        with suppress(InputError):  # such as a module file
            found.append(read_bench(file))
    found = [bench for bench in found if bench.database.resolve() == path.resolve()]
    if len(found) != 1:
        beside = " and ".join(bench.path.name for bench in found) or "no valid bench file"
        raise InputError(f"{path}: this is the database of {beside} here. Give the bench file.")
    return found[0]


def bench_from(tables: Mapping[str, Any], path: Path) -> BenchFile:
    """Check the contents of a bench file."""
    layout = validate(_Layout, tables, path)
    instruments = {name: read_instrument(path, name, t) for name, t in layout.instruments.items()}
    for key, problem in _problems(layout.modules, instruments, layout.site):
        raise InputError(f"{path}: {key}: {problem}")
    modules = {name: _with_usual_delta(m, instruments) for name, m in layout.modules.items()}
    database = _beside(path, layout.database).absolute()
    checked: dict[str, Any] = {"database": database, "instruments": instruments, "modules": modules}
    return BenchFile(path, **dict(layout) | checked)


def read_instrument(path: Path, name: str, table: Mapping[str, Any]) -> InstrumentEntry:
    """Check one instrument's table against the options of its driver."""
    driver = find_driver(path, name, table)
    options = {key: value for key, value in table.items() if key != "driver"}
    return InstrumentEntry(driver, validate(driver.options, options, path, f"instruments.{name}"))


def find_driver(path: Path, name: str, table: Mapping[str, Any]) -> catalog.Driver:
    """The driver that an instrument's table names."""
    place = f"{path}: instruments.{name}"
    if "driver" not in table:
        for key in table:
            if (hint := suggest(key, ["driver"])).startswith("Did you mean"):
                raise InputError(f"{place}.{key}: unknown key. {hint}")
        raise InputError(f"{place}.driver: missing. {suggest('', catalog.names())}")
    wanted = str(table["driver"])
    try:
        return catalog.find(wanted)
    except KeyError:
        hint = suggest(wanted[:60], catalog.names())
        raise InputError(f"{place}.driver: no driver is named {wanted:.60}. {hint}") from None
    except DriverError as error:
        raise InputError(f"{place}.driver: {error}") from None


def _with_usual_delta(
    module: ModuleTable, instruments: Mapping[str, InstrumentEntry]
) -> ModuleTable:
    """Unless the file says otherwise, nothing is added to a reference cell's own temperature."""
    if "back_sheet_delta" in module.model_fields_set or not module.temperature:
        return module
    in_cells = fmean(instruments[name].options.is_in_a_cell() for name in module.temperature)
    return module.model_copy(update={"back_sheet_delta": module.back_sheet_delta * (1 - in_cells)})


def _beside(bench: Path, name: str) -> Path:
    return Path.home() / name[2:] if name.startswith("~/") else bench.parent / name


def _problems(
    modules: Mapping[str, ModuleTable],
    instruments: Mapping[str, InstrumentEntry],
    site: Site | None,
) -> Iterator[tuple[str, str]]:
    """The key and the fault, wherever the tables do not fit together."""
    if not modules:
        yield "modules", "empty. Add a table such as [modules.roof-a]."
    pairs = {name: (entry.driver, entry.options) for name, entry in instruments.items()}
    yield from ((f"instruments.{name}", text) for name, text in catalog.conflicts(pairs))
    for name, module in modules.items():
        if not name.strip():
            yield "modules", "a module has an empty name. Name it, as in [modules.roof-a]."
        wrong = _wrong_instruments(module, instruments)
        for key, text in (*wrong, *_wrong_wiring(module), *_wrong_control(name, modules)):
            yield f"modules.{name}.{key}", text
        if module.tilt is not None and site is None:
            yield f"modules.{name}.tilt", "needs the sun's position. Add a [site] table."
        if module.between_sweeps != "open" and instruments[module.load].driver.role == "tracer":
            yield f"modules.{name}.between_sweeps", f'{module.load} can only trace. Use "open".'
        if module.switch is not None:
            unknown = set(module.channels) - set(instruments[module.switch].options.channels)
            for channel in sorted(unknown):
                where = f"instruments.{module.switch}.channels"
                yield f"modules.{name}.channels", f"{channel} is not in {where}. Add it there."
    for (first, a), (second, b) in combinations(modules.items(), 2):
        if a.load == b.load and None in (a.switch, b.switch):
            cure = "Give both a switch and channels, or use separate loads."
            yield f"modules.{second}.load", f"{a.load} is also the load of {first}. {cure}"
        if a.switch == b.switch and set(a.channels) & set(b.channels):
            yield f"modules.{second}.channels", f"shared with {first}. Give each its own relays."


def _wrong_instruments(
    module: ModuleTable, instruments: Mapping[str, InstrumentEntry]
) -> Iterator[tuple[str, str]]:
    for key, name in module.uses():
        suitable = [n for n, entry in instruments.items() if _serves(entry, key, n == module.load)]
        if name not in instruments:
            hint = suggest(name, suitable) if suitable else "Add that table."
            yield key, f"there is no [instruments.{name}]. {hint}"
        elif name not in suitable:
            fault = f"is not a {key}" if key in ("load", "switch") else f"does not measure {key}"
            hint = suggest("", suitable) if suitable else "Add an instrument that will do."
            if key in type(instruments[name].options).model_fields:
                hint = f"If it can, set {key} in [instruments.{name}]. {hint}"
            yield key, f"{name} ({instruments[name].driver.name}) {fault}. {hint}"


def _serves(entry: InstrumentEntry, key: str, is_own_load: bool) -> bool:
    if key in _CHANNEL_OF:
        reachable = entry.driver.role == "sensor" or is_own_load
        return reachable and entry.quantity_for(_CHANNEL_OF[key]) is not None
    return entry.driver.draws_current if key == "load" else entry.driver.role == key


def _wrong_control(name: str, modules: Mapping[str, ModuleTable]) -> Iterator[tuple[str, str]]:
    control, others = modules[name].control, [other for other in modules if other != name]
    if control is not None and control not in others:
        hint = suggest(control[:60], others) if others else "Add one, or remove this key."
        yield "control", f"no other module is named {control:.60}. {hint}"


def _wrong_wiring(module: ModuleTable) -> Iterator[tuple[str, str]]:
    for (key, _), count in Counter(module.uses()).items():
        if count > 1:
            yield key, "names a sensor twice. Name each once."
    if module.tilt and module.azimuth is None:
        yield "azimuth", "missing. Say which way the tilted module faces: 90 is east, 180 south."
    if module.tilt is None and module.azimuth is not None:
        yield "tilt", "missing. Give the module's angle from the horizontal, in degrees."
    if module.switch is None and module.channels:
        yield "switch", "missing. Name the switch that these channels belong to."
    if module.switch is not None and not module.channels:
        yield "channels", "missing. List the relays that connect this module, as in [101]."
    if module.switch is not None and module.between_sweeps != "open":
        yield "between_sweeps", 'a module behind a switch cannot be held. Use "open".'
