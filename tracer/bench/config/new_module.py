"""The module of a new bench: from the CEC list, from its datasheet, or a placeholder to fill in."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from tracer.errors import InputError
from tracer.physics.model import Choices, ModuleModel
from tracer.storage.modules.cec import cec_module, search_cec
from tracer.storage.modules.module_file import typed_module
from tracer.storage.text import decode

_TEXT_KEYS = ("name", "technology")


def starter(name: str) -> str:
    """The text of a file to fill in."""
    return (files("tracer.bench") / "starter" / name).read_text("utf-8")


def from_cec(words: str) -> dict[str, Any]:
    """The keys of a module file, from a name in the CEC list or from words that only one has."""
    found = search_cec(words[:200])
    return {"cec": cec_module(found[0] if len(found) == 1 else words).name}


def from_datasheet(typed: Mapping[str, str], place: str) -> dict[str, Any]:
    """The keys of a module file from values as typed, checked as that file would be."""
    keys: dict[str, Any] = {"name": "module"}
    for key, text in typed.items():
        keys[key] = text
        with suppress(ValueError, RecursionError):  # a coefficient with its unit stays text
            keys[key] = text if key in _TEXT_KEYS else tomllib.loads(f"x = {text}")["x"]
    if not all(text.isprintable() for text in typed.values()):
        raise InputError(f"{place}: a value is not plain text. Type it again.")
    typed_module(keys, place).model(Choices())
    return keys


def is_placeholder(path: Path, model: ModuleModel) -> bool:
    """Whether a module file still has the starter's first line, and its Isc and Voc.

    The values alone would not tell, as they are those of a real module.
    """
    text = starter("module.toml")
    own, given = model.datasheet.wired(1, 1), tomllib.loads(text)
    same = (own.i_sc, own.v_oc) == (given["i_sc"], given["v_oc"])
    return same and text.partition("\n")[0] in decode(path.read_bytes())
