"""Read module files, and turn models into the JSON values that a database keeps."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Datasheet, Iec60891
from tracer.physics.diode import Params
from tracer.physics.model import Choices, ModuleModel, build_model
from tracer.storage.toml_file import read_toml


def load_module(
    path: str | Path,
    method: str | None = None,
    translation: str | None = None,
    ideality: float | None = None,
) -> ModuleModel:
    """The model of the module that a TOML file describes."""
    data = read_toml(Path(path))
    name = data.pop("name")
    data.setdefault("p_mp", data["i_mp"] * data["v_mp"])
    for key, base in (("alpha_sc", "i_sc"), ("beta_voc", "v_oc"), ("gamma_pmp", "p_mp")):
        if key in data:
            number, unit = data[key].split()
            data[key] = float(number) * {"%": data[base] / 100, "m": 1e-3}.get(unit[0], 1)
    return build_model(name, Datasheet(**data), Choices(method, translation, ideality))


def module_to_dict(model: ModuleModel) -> dict[str, Any]:
    """A model as strict JSON values. It holds the solved parameters, and so needs no other file."""
    data = asdict(model)
    del data["warnings"]
    for table in filter(None, (data["stc"], data["coefficients"])):
        if math.isinf(table["resistance_shunt"]):
            table["resistance_shunt"] = None
    return data


def module_from_dict(data: dict[str, Any]) -> ModuleModel:
    """The inverse of `module_to_dict`."""

    def with_shunt(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"resistance_shunt": table["resistance_shunt"] or math.inf}

    tables = {
        "datasheet": Datasheet(**data["datasheet"]),
        "stc": Params(**with_shunt(data["stc"])),
        "coefficients": data["coefficients"] and Coefficients(**with_shunt(data["coefficients"])),
        "iec60891": Iec60891(**data["iec60891"]),
    }
    return ModuleModel(**data | tables)
