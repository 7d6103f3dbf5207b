"""Write a first bench file: the commented starter, or one for given instruments.

Nothing here connects to an instrument.
"""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_origin

from tracer.bench.config.bench_file import bench_from, find_driver
from tracer.bench.config.new_module import starter
from tracer.drivers.catalog import Driver
from tracer.errors import InputError
from tracer.storage.atomic import replacing

Table = dict[str, Any]

MODULE_FILE = "module.toml"
MOST_MODULES = 256  # as many as a switch has channels
# A module's keys that name sensors: what the instrument is called, and the quantity it gives.
SENSOR_ROLES = {
    "irradiance": ("poa", "irradiance"),
    "temperature": ("back", "temperature"),
    "rear_irradiance": ("rear", "irradiance"),
    "air_temperature": ("air", "temperature"),
    "wind_speed": ("wind", "wind_speed"),
}

_HEADING = """\
# A bench file. Run `tracer check` on it: that draws no current.
# Paths are relative to this file. A commented-out key is optional.

database = "bench.db"
"""
_MODULE_HEADING = "# A module file. Its ratings are at STC."
# The starter's optional keys that a tracer refuses or ignores, or has another default for.
_UNUSED = {
    "iv-swinger-2": (
        "four_wire",
        "between_sweeps",
        "points",
        "direction",
        "scan_rate",
        "stabilise",
    ),
    "opet": ("four_wire", "lead_resistance", "points"),
}
_ITEM = re.compile(r"""(?:\[[^\]]*\]|"[^"]*"|'[^']*'|[^,])+""")


@dataclass
class BenchPlan:
    """The instruments of a new bench. A sensor is a table, or the name of an earlier instrument.

    Each module has a load of its own, or else all share one through the switch.
    """

    loads: list[Table] = field(default_factory=list)
    switch: Table | None = None
    sensors: dict[str, list[Table | str]] = field(default_factory=dict)
    modules: int = 1
    module: Table | Path | None = None  # the keys of a file to write, or a file that exists
    site: Table = field(default_factory=dict)
    mounting: Table = field(default_factory=dict)  # of every module

    def datasheet(self, path: Path) -> str:
        """The module file, as the bench file at `path` names it."""
        if not isinstance(self.module, Path):
            return MODULE_FILE
        with suppress(ValueError):  # on another drive it stays absolute
            return Path(os.path.relpath(self.module.resolve(), path.resolve().parent)).as_posix()
        return str(self.module.resolve())

    def tables(self, path: Path) -> Table:
        """The checked contents of its bench file."""
        instruments = {_numbered("load", k): dict(load) for k, load in enumerate(self.loads)}
        modules = [{"datasheet": self.datasheet(path)} | wiring for wiring in self._wiring(path)]
        if self.switch:
            instruments["relays"] = self.switch
        for key, (stem, _) in SENSOR_ROLES.items():
            names = []
            for k, sensor in enumerate(self.sensors.get(key, ())):
                names.append(name := sensor if isinstance(sensor, str) else _numbered(stem, k))
                if not isinstance(sensor, str):
                    instruments[name] = dict(sensor)
            for k, module in enumerate(modules):
                mine = [names[k]] if len(names) == len(modules) else names
                mine = [module["load"] if name == "load" else name for name in mine]
                for name in set(mine) & instruments.keys():
                    instruments[name] |= _implied(find_driver(path, name, instruments[name]), key)
                if mine:
                    module[key] = mine[0] if len(mine) == 1 else mine
        named = {f"module-{k + 1}": module | self.mounting for k, module in enumerate(modules)}
        tables = {"instruments": instruments, "modules": named, "site": self.site or None}
        bench_from(tables, path)
        return tables

    def _wiring(self, path: Path) -> list[Table]:
        if self.switch is None:
            if self.modules > len(self.loads):
                raise InputError(f"{path}: each module needs a load. Add loads, or a switch.")
            return [{"load": _numbered("load", k)} for k in range(len(self.loads))]
        channels = self.switch.get("channels")
        channels = channels if isinstance(channels, list) else []  # the driver's keys refuse that
        each, left_over = divmod(len(channels), self.modules)
        if len(self.loads) > 1 or left_over:
            raise InputError(
                f"{path}: a switch takes one load, and as many channels for each of the "
                f"{self.modules} modules. Correct them, or edit the bench file afterwards."
            )
        return [
            {"load": "load", "switch": "relays", "channels": channels[k * each : (k + 1) * each]}
            for k in range(self.modules)
        ]


def _implied(driver: Driver, key: str) -> Table:
    """The keys that follow from what a module uses the instrument for."""
    known = driver.options.model_fields
    return {key: True} if key in known and known[key].default is False else {}


def place_key(driver: Driver) -> str | None:
    """The key that says where the instrument is."""
    known = driver.options.model_fields
    return next((key for key in ("resource", "port", "id") if key in known), None)


def parse_instrument(text: str, path: Path, use: str) -> Table:
    """`DRIVER,ADDRESS,key=value,...` as a table, for the module's key `use`."""
    name, _, rest = text.partition(",")
    table: Table = {"driver": name.strip()}
    driver = find_driver(path, SENSOR_ROLES.get(use, (use,))[0], table)
    set_keys(table, driver, rest)
    return table | measuring(driver, table, use)


def measuring(driver: Driver, table: Table, use: str) -> Table:
    """The key that tells an analog input what the module uses it for."""
    known = driver.options.model_fields
    is_analog = "measures" in known and table.get("input", "voltage") == "voltage"
    if is_analog and use in SENSOR_ROLES and "measures" not in table:
        return {"measures": SENSOR_ROLES[use][1]}
    return {}


def set_keys(table: Table, driver: Driver, text: str) -> None:
    """Add `key=value,...`. An item with no key is the address."""
    for item in filter(str.strip, _ITEM.findall(text)):
        if match := re.fullmatch(r"\s*([\w.]+)\s*=(.*)", item, re.DOTALL):
            set_key(table, driver, match[1], match[2])
        elif (key := place_key(driver)) and key not in table:
            set_key(table, driver, key, item)
        else:
            raise InputError(f"{driver.name}: {item!r:.60} has no key. Write it as key=value.")


def set_key(table: Table, driver: Driver, key: str, text: str) -> None:
    """Add a value as typed: text needs no quotes, and a list no brackets. `a.b` is in table `a`."""
    if not text.isprintable():
        raise InputError(f"{driver.name}: {key}: {text!a:.60} is not plain text. Type it again.")
    known = driver.options.model_fields.get(key)
    kind = known.annotation if known else None
    value = _value(text := text.strip())
    if kind is str and not isinstance(value, str):
        value = text
    elif not isinstance(value, list) and (get_origin(kind) is tuple or "," in text):
        value = listed if isinstance(listed := _value(f"[{text}]"), list) else value
    *parents, last = key.split(".")
    for parent in parents:
        if not isinstance(table.get(parent), dict):
            table[parent] = {}
        table = table[parent]
    table[last] = value


def bench_path(path: Path) -> Path:
    """Where a new bench file goes, if that name is free."""
    path = path / "bench.toml" if path.is_dir() else path
    if path.exists() or path.name == MODULE_FILE:
        raise InputError(f"{path}: that name is taken, and init replaces nothing. Give another.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it, or choose another.")
    return path


def write_bench(path: Path, plan: BenchPlan) -> list[Path]:
    """Write a bench file, and a module file unless there is one. Returns what was written."""
    path = bench_path(path)
    module = path.with_name(MODULE_FILE)
    texts = {path: "\n".join(_lines(plan, path))}
    bench_from(tomllib.loads(texts[path]), path)
    if isinstance(plan.module, dict):
        if module.exists():
            cure = "Move it, or give it with --model."
            raise InputError(f"{module}: it exists, and init replaces nothing. {cure}")
        texts[module] = "\n".join([_MODULE_HEADING, *_key_lines(plan.module), ""])
    elif plan.module is None and not module.exists():
        texts[module] = starter(MODULE_FILE)
    for target, text in texts.items():
        with replacing(target) as temporary:
            temporary.write_bytes(text.encode())
    return list(texts)


def _numbered(stem: str, index: int) -> str:
    return f"{stem}-{index + 1}" if index else stem


def _value(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text}")["value"]
        if isinstance(value, str | int | float | list | dict):
            return value
    return text


def _lines(plan: BenchPlan, path: Path) -> Iterator[str]:
    """The plan's tables, or with no load the starter's, followed by the starter's optional keys."""
    text, unused = starter("bench.toml"), set(plan.mounting)
    head, optional = text[: (cut := text.index("# four_wire"))], text[cut:]
    if plan.loads:
        tables = plan.tables(path)
        yield from _table_lines(tables, path)
        load = [*tables["modules"].values()][-1]["load"]
        unused |= set(_UNUSED.get(tables["instruments"][load]["driver"], ()))
    else:
        yield head.replace(_written(MODULE_FILE), _written(plan.datasheet(path))).rstrip()
        yield from _key_lines(plan.mounting)
    if plan.site:
        site = "\n".join(["[site]", *_key_lines(plan.site), ""])
        optional = optional[: optional.index("# [site]")] + site
    for line in optional.split("\n"):
        if not (line.startswith("# ") and line[2:].partition(" ")[0] in unused):
            yield line


def _table_lines(tables: Table, path: Path) -> Iterator[str]:
    yield _HEADING.rstrip()
    for group in ("instruments", "modules"):
        for name, table in tables[group].items():
            yield f"\n[{group}.{name}]"
            if group == "instruments":
                yield "# " + " ".join(find_driver(path, name, table).summary.split())
            yield from _key_lines(table)


def _key_lines(table: Table) -> Iterator[str]:
    return (f"{_key(key)} = {_written(value)}" for key, value in table.items())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _written(key)


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_written(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
