"""A user's own format: the options for an instrument's files, kept in a TOML file."""

import json
import os
import re
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from tracer.errors import InputError
from tracer.storage.atomic import replacing
from tracer.storage.curves.options import ReadOptions


def folder() -> Path:
    """Where formats that were saved by name are kept."""
    settings = os.environ.get("XDG_CONFIG_HOME") or os.environ.get("APPDATA")
    return (Path(settings) if settings else Path.home() / ".config") / "tracer" / "formats"


def saved_names() -> list[str]:
    return sorted(path.stem for path in folder().glob("*.toml"))


def path_of(name: str) -> Path:
    """The file of a format, which is given by its name or by a path that ends in .toml."""
    if name.lower().endswith(".toml"):
        return Path(name)
    if not re.fullmatch(r"\w[\w.-]{0,60}", name):
        raise InputError(
            f"{name!r} cannot name a format. Use letters, digits and hyphens, or a path that "
            "ends in .toml."
        )
    return folder() / f"{name}.toml"


def save_format(name: str, options: ReadOptions) -> Path:
    """Keep `options`, so that `ReadOptions(format=name)` stands for them. Returns the file."""
    path, given = path_of(name), _given(with_saved(options))
    if path.parent == folder():
        path.parent.mkdir(parents=True, exist_ok=True)
    elif path.is_file():
        _load(path)  # replace a format, but never a module or bench file
    with replacing(path) as temporary:
        lines = [f"{key} = {_toml(value)}\n" for key, value in given.items()]
        temporary.write_text("".join(lines), encoding="utf-8")
    return path


def with_saved(options: ReadOptions) -> ReadOptions:
    """`options` on top of those of the saved format that they name, if they name one."""
    name = options.format
    if not name or not (name.lower().endswith(".toml") or name in saved_names()):
        return options
    saved, given = _load(path_of(name)), _given(replace(options, format=None))
    for table in ("columns", "units"):
        given[table] = {**getattr(saved, table), **getattr(options, table)}
    return replace(saved, **given)


def _given(options: ReadOptions) -> dict[str, Any]:
    defaults = asdict(ReadOptions())
    return {key: value for key, value in asdict(options).items() if value != defaults[key]}


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _load(path: Path) -> ReadOptions:
    from pydantic import create_model  # slow to import

    from tracer.storage.toml_file import SettingsTable, read_toml, validate

    defaults = ReadOptions()
    known: dict[str, Any] = {f.name: (f.type, getattr(defaults, f.name)) for f in fields(defaults)}
    table = create_model("FormatFile", __base__=SettingsTable, **known)
    keys = validate(table, read_toml(path), path).model_dump()
    try:
        return ReadOptions(**keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
