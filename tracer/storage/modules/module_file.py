"""Read and write module files, and turn models into the JSON values that a database keeps."""

import json
import math
import os
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tracer.errors import InputError
from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Datasheet, Iec60891, Pvsyst
from tracer.physics.diode import Params
from tracer.physics.model import CALIBRATED, Choices, ModuleModel
from tracer.physics.mounting import CalibratedLight, Mounting, SensorAgreement
from tracer.quantities import encodable
from tracer.storage.atomic import replacing
from tracer.storage.modules.cec import read_cec
from tracer.storage.modules.checks import Level, find_mistakes
from tracer.storage.modules.keys import CommonKeys, TypedKeys
from tracer.storage.modules.pan import is_pan, pan_name, read_pan
from tracer.storage.modules.source import ModuleSource
from tracer.storage.text import is_guessed
from tracer.storage.toml_file import read_toml, validate

_SINCE_FORMAT_2 = {"light", "sensor_agreement", "bifaciality", "area", "angle_table"}
_SINCE_FORMAT_2 |= {"low_light_efficiency", "p_mp_nmot", "pvsyst"}
_CONTROL = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")


def load_module(
    path: str | os.PathLike[str],
    method: str | None = None,
    translation: str | None = None,
    ideality: float | None = None,
    *,
    approach: int | None = None,
    delta_i: float | None = None,
    slopes_from: str | os.PathLike[str] | None = None,
) -> ModuleModel:
    """The model of the module in a TOML or a .PAN file. The arguments override the file.

    Args:
        path: The [module file](module-files.md).
        method: How the datasheet is [solved](models.md), as in "desoto". By default "auto".
        translation: The law that carries it to other conditions. By default the method's own.
        ideality: The ideality factor of one cell, for the methods that take it.
        approach: 1 to 4, for "optimal-ideality".
        delta_i: A, for "mpp-slope".
        slopes_from: A curve file on which to measure the slopes that "five-point" needs.

    Returns:
        The model. Its `warnings` say what looked odd.

    Example:
        model = tracer.load_module("kc200gt.toml")
    """
    source = read_module(Path(path))
    if slopes_from is not None:
        from tracer.storage.modules.slopes import with_measured_slopes  # slow to import

        source = with_measured_slopes(source, Path(slopes_from))
    return source.model(Choices(method, translation, ideality, approach, delta_i))


def read_module(path: Path) -> ModuleSource:
    """A module file, checked but not yet solved."""
    if (
        " " in path.name
        and path.suffix.lower() not in (".toml", ".pan")
        and not os.access(path, os.F_OK)
    ):
        raise InputError(
            f"{path}: there is no such file. For a module of the CEC list, write a module file "
            f'of one line: cec = "{path}"'
        )
    keys, warnings = _pan_keys(path) if is_pan(path) else _toml_keys(path)
    if not (keys.name or "").isascii() and path.is_file() and is_guessed(path.read_bytes()):
        warnings += (f"{path}: name: read as {keys.name!r}. If wrong, save the file as UTF-8.",)
    return _source(keys, warnings, path)


def typed_module(values: dict[str, Any], place: str) -> ModuleSource:
    """A module from the keys that its file would have, with the same checks."""
    for key in values.keys() & {"cec", "pan"}:
        raise InputError(f"{place}: {key}: the ratings are given here already. Leave it out.")
    keys = validate(TypedKeys, values, place)
    return _source(keys, _check(keys, Path(place)), Path(place))


def _source(keys: CommonKeys, warnings: tuple[str, ...], path: Path) -> ModuleSource:
    if isinstance(keys, TypedKeys):
        one = ModuleSource(str(path), encodable(path.stem), keys.datasheet())
    else:
        try:
            one = read_cec(keys.cec or "")
        except InputError as error:
            raise InputError(f"{path}: cec: {error}") from None
    wiring, fitted, learnt = (keys.series, keys.parallel), keys.calibrated, keys.sensor_agreement
    source = ModuleSource(
        place=str(path),
        name=keys.name or one.name,
        datasheet=replace(one.datasheet, **keys.extras()).wired(*wiring),
        choices=Choices(keys.method, keys.translation, keys.ideality, keys.approach, keys.delta_i),
        calibration=Coefficients(**dict(fitted)).scaled(*wiring) if fitted else None,
        iec60891=Iec60891(**dict(keys.iec60891)).scaled(*wiring),
        stc_procedure=keys.stc_procedure,
        warnings=one.warnings + warnings,
        light=keys.calibrated_light.light(),
        sensor_agreement=SensorAgreement(**dict(learnt)) if learnt else None,
    )
    source.check(source.choices)
    return source


def save_module(model: ModuleModel, path: Path, comment: str = "") -> None:
    """Write a module file that needs no other file, with `comment` at its head."""
    data = _file_values(model)
    keys = validate(TypedKeys, data, path)
    if any(mistake.level is Level.UNLIKELY for mistake in find_mistakes(keys)):
        data["check_values"] = False  # the CEC list has such entries
    lines = [f"# {_CONTROL.sub(' ', line)}".rstrip() for line in comment.splitlines()]
    lines += _toml_lines(data)
    for name, table in data.items():
        if isinstance(table, dict) and _toml_lines(table):
            lines += ["", f"[{name}]", *_toml_lines(table)]
    with replacing(path) as part:
        part.write_text(encodable("\n".join(lines)) + "\n", encoding="utf-8")


def module_to_dict(model: ModuleModel) -> dict[str, Any]:
    """A model as strict JSON values. It holds the solved parameters, and so needs no other file.

    Databases keep these for good: a field added to a model's classes must have a default.
    """
    data = asdict(model)
    del data["warnings"]
    data["light"] = _light_values(model.light) or None
    for table in (data, data["datasheet"]):  # so that a model without them is stored as it was
        for key in _SINCE_FORMAT_2 & table.keys():
            if table[key] is None:
                del table[key]
    for table in filter(None, (data["stc"], data["coefficients"])):
        if math.isinf(table["resistance_shunt"]):
            table["resistance_shunt"] = None
    stored: dict[str, Any] = json.loads(json.dumps(data))  # with lists for tuples
    return stored


def module_from_dict(data: dict[str, Any]) -> ModuleModel:
    """The inverse of `module_to_dict`."""

    def with_shunt(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"resistance_shunt": table["resistance_shunt"] or math.inf}

    light, agreement = data.get("light", {}), data.get("sensor_agreement")
    mounting = Mounting.from_dict(light) if "sensor" in light else None
    sheet = _with_tuples(data["datasheet"])
    makers = {"pvsyst": Pvsyst(**sheet["pvsyst"])} if sheet.get("pvsyst") else {}
    tables: dict[str, Any] = {
        "datasheet": Datasheet(**sheet | makers),
        "light": CalibratedLight(mounting, light.get("rear", False)),
        "sensor_agreement": agreement and SensorAgreement(**_with_tuples(agreement)),
        "stc": Params(**with_shunt(data["stc"])),
        "coefficients": data["coefficients"] and Coefficients(**with_shunt(data["coefficients"])),
        "iec60891": Iec60891(**data["iec60891"]),
    }
    return ModuleModel(**data | tables)


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _light_values(light: CalibratedLight) -> dict[str, Any]:
    values = light.mounting.to_dict() if light.mounting else {}
    return values | {"rear": True} if light.rear else values


def _toml_keys(path: Path) -> tuple[CommonKeys, tuple[str, ...]]:
    data = read_toml(path)
    keys = _keys(data, path)
    warnings = _check(keys, path)
    if keys.pan is None:
        return keys, warnings
    del data["pan"]
    keys, more = _pan_keys(path.parent / keys.pan, data)
    return keys, warnings + more


def _pan_keys(path: Path, own: dict[str, Any] | None = None) -> tuple[CommonKeys, tuple[str, ...]]:
    """A .PAN file's keys, under the `own` ones of the module file that names it."""
    data, warnings = read_pan(path)
    keys = validate(TypedKeys, data | (own or {}), path, name=pan_name)
    for level, key, cause in find_mistakes(keys):
        message = f"{path}: {pan_name(key)}: {cause}"
        if level is Level.IMPOSSIBLE:
            raise InputError(message)
        warnings += (message,)  # the file is the maker's, and has no check_values to turn off
    return keys, warnings


def _keys(data: dict[str, Any], path: Path) -> CommonKeys:
    if "instruments" in data or "modules" in data:
        raise InputError(f"{path}: this is a bench file. Give the module file that it names.")
    origin = next((key for key in ("cec", "pan") if key in data), None)
    if origin is None:
        return validate(TypedKeys, data, path)
    ratings = TypedKeys.model_fields.keys() - CommonKeys.model_fields.keys()
    if typed := sorted(data.keys() & {*ratings, "pan"} - {origin}):
        raise InputError(
            f"{path}: {typed[0]}: the ratings come from {origin}. Remove one of the two."
        )
    return validate(CommonKeys, data, path)


def _check(keys: CommonKeys, path: Path) -> tuple[str, ...]:
    """Refuse the file at its first mistake; return the warnings if there is none."""
    warnings = []
    for level, key, message in find_mistakes(keys):
        text = f"{path}: {key}: {message}"
        if level is Level.IMPOSSIBLE:
            raise InputError(text)
        if level is Level.UNLIKELY:
            raise InputError(f"{text} (If the value is right, add check_values = false.)")
        warnings.append(text)
    return tuple(warnings)


def _file_values(model: ModuleModel) -> dict[str, Any]:
    """The keys of a module file, whose values are for one module of the array."""
    series, parallel = model.datasheet.series, model.datasheet.parallel
    data: dict[str, Any] = {"name": model.name}
    for key, value in asdict(model.datasheet.wired(1, 1)).items():
        data[key] = float(f"{value:.12g}") if isinstance(value, float) else value
    for key, unit in (("alpha_sc", "A/K"), ("beta_voc", "V/K"), ("gamma_pmp", "W/K")):
        data[key] = None if data[key] is None else f"{data[key]} {unit}"
    data["series"] = series if series > 1 else None
    data["parallel"] = parallel if parallel > 1 else None
    if (model.method, model.translation) not in (("auto", "auto"), (CALIBRATED, "auto")):
        data |= {"method": model.method, "translation": model.translation}
    data |= {"ideality": model.ideality, "approach": model.approach, "delta_i": model.delta_i}
    data["stc_procedure"] = model.stc_procedure
    if model.method == CALIBRATED and model.coefficients:
        data["calibrated"] = asdict(model.coefficients.scaled(1 / series, 1 / parallel))
        data["calibrated_light"] = _light_values(model.light)
        data["sensor_agreement"] = model.sensor_agreement and asdict(model.sensor_agreement)
    data["iec60891"] = asdict(model.iec60891.scaled(1 / series, 1 / parallel))
    return {key: value for key, value in data.items() if value is not None}


def _toml_lines(table: dict[str, Any]) -> list[str]:
    def written(value: object) -> str:
        if isinstance(value, float):
            return repr(float(value))
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    plain = ((k, v) for k, v in table.items() if v is not None and not isinstance(v, dict))
    return [f"{key} = {written(value)}" for key, value in plain]
