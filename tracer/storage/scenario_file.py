"""Read a simulator scenario, with the module files and measured curves that it names."""

from collections.abc import Mapping
from copy import deepcopy
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from tracer.analysis.conditions import conditions_of
from tracer.analysis.curves.orientation import orient
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.storage.curves import read_curves
from tracer.storage.modules.module_file import load_module
from tracer.storage.toml_file import read_toml

# Where a module file's model is tabulated for the simulator. Both hold STC, and are close enough
# that interpolation is good to 0.02 % of power.
_IRRADIANCES = 1000 * 1.2 ** np.arange(-38.0, 6.0)  # 1 to 2500 W/m²
_TEMPERATURES = np.arange(-60.0, 121.0, 5.0)
_NO_SHUNT = 1e12  # Ω, as a scenario holds no infinity


def read_scenario(
    path: Path | None, load: str | None = None, keys: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The scenario's tables, for the simulator to check.

    `keys` replace the file's own, and `load` the driver of the instrument named load. A module's
    `replay` file becomes its `curve`, and gives the sky its conditions where the scenario does not.
    Its `datasheet`, a module file, becomes its `model`.
    """
    tables = ({} if path is None else read_toml(path)) | deepcopy(dict(keys or {}))
    place = str(path or "scenario")
    if isinstance(start := tables.get("start"), datetime) and start.tzinfo:
        timed = {key: tables[key] for key in ("modules", "instruments", "faults") if key in tables}
        tables |= _in_seconds(timed, start)
    if load is not None:
        _replace_load(tables, load, place)
    folder = path.parent if path else Path()
    for name, module in _table(tables, "modules").items():
        if isinstance(module, dict) and "model" in module:
            raise InputError(f"{place}: modules.{name}.model: unknown key. Did you mean datasheet?")
        if isinstance(module, dict) and "datasheet" in module:
            _tabulate(module, folder, f"{place}: modules.{name}")
        if isinstance(module, dict) and "replay" in module:
            sweep = _replayed(module, folder, f"{place}: modules.{name}")
            known = np.isfinite(sweep.voltage) & np.isfinite(sweep.current)
            voltage, current, _ = orient(sweep.voltage[known], sweep.current[known])
            module["curve"] = np.column_stack([voltage, current]).tolist()
            if isinstance(sky := tables.setdefault("sky", {}), dict):
                conditions = conditions_of(sweep, None)
                for key in ("irradiance", "cell_temperature"):
                    if (value := getattr(conditions, key)) is not None:
                        sky.setdefault(key, value)
    return tables


def _in_seconds(value: Any, start: datetime) -> Any:
    """With each date and time as the seconds from `start`."""
    if isinstance(value, dict):
        return {key: _in_seconds(each, start) for key, each in value.items()}
    if isinstance(value, list):
        return [_in_seconds(each, start) for each in value]
    if isinstance(value, datetime):
        return (value.replace(tzinfo=value.tzinfo or start.tzinfo) - start).total_seconds()
    return value


def _table(tables: dict[str, Any], key: str) -> dict[str, Any]:
    """A table, or nothing: a value of the wrong type is reported when the whole is checked."""
    return table if isinstance(table := tables.get(key), dict) else {}


def _replace_load(tables: dict[str, Any], driver: str, place: str) -> None:
    usual = {"load": {}, "poa": {"driver": "kipp-smp"}, "back": {"driver": "adam-4018"}}
    tables.setdefault("instruments", usual)
    load = _table(tables, "instruments").get("load")
    if not isinstance(load, dict):
        raise InputError(f"{place}: has no [instruments.load] to replace. Name the drivers there.")
    if load.get("driver") != driver:
        load.pop("model", None)
        load["driver"] = driver


def _tabulate(module: dict[str, Any], folder: Path, place: str) -> None:
    file = module.pop("datasheet")
    if not isinstance(file, str | Path):
        raise InputError(f"{place}.datasheet: should be a module file's path. Put it in quotes.")
    model = load_module(folder / file)
    sheet, one = model.datasheet, model.datasheet.wired(1, model.datasheet.parallel)
    il, i0, rs, rsh, a = model.at_many(_IRRADIANCES[:, None], _TEMPERATURES)
    in_series = np.array([rs, np.minimum(rsh, _NO_SHUNT), a]) / sheet.series
    params = np.stack([il, i0, *in_series], axis=-1)
    if not (np.isfinite(params).all() and (params[..., [0, 1, 3, 4]] > 0).all()):
        raise InputError(
            f"{place}.datasheet: the model in {file} fails in some light or heat. "
            "Remove its method and translation."
        )
    module.setdefault("bifaciality", sheet.bifaciality or 0.0)
    module["model"] = {
        "file": str((folder / file).resolve()),
        "name": model.name,
        "technology": sheet.technology,
        "cells_in_series": one.cells_in_series,
        "bypass_diodes": one.bypass_diodes,
        "series": sheet.series,
        "irradiance": _IRRADIANCES.tolist(),
        "cell_temperature": _TEMPERATURES.tolist(),
        "params": params.tolist(),
    }


def _replayed(module: dict[str, Any], folder: Path, place: str) -> Sweep:
    file, label = module.pop("replay"), module.pop("sweep", None)
    if not isinstance(file, str | Path):
        raise InputError(f"{place}.replay: should be the path of a curve file. Put it in quotes.")
    for sweep in read_curves(folder / file):
        if label is None or sweep.label == str(label):
            return sweep
    raise InputError(f"{place}.sweep: {file} has no sweep {label}. `tracer fit` lists its sweeps.")
