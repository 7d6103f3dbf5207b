"""Write the bench file and the module files that describe a simulated bench."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

MARK = "# Written by the tracer simulator."


def is_replaceable(path: Path) -> bool:
    """Whether nothing is there, or only an empty file or one that the simulator wrote."""
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        return file.read(len(MARK)) in (b"", MARK.encode())


def free_name(folder: Path, name: str, taken: set[Path]) -> Path:
    """A path for a module's file that is neither in `taken` nor somebody else's."""
    stem = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:60].lower()
    path, number = folder / f"{stem}.toml", 1
    while path in taken or not is_replaceable(path):
        number += 1
        path = folder / f"{stem}-{number}.toml"
    return path


def merged(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with `overrides` laid over it, table by table. None removes a key."""
    result = dict(table)
    for key, value in overrides.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            below = result.get(key)
            result[key] = merged(below if isinstance(below, Mapping) else {}, value)
        else:
            result[key] = value
    return result


def write_toml(path: Path, table: Mapping[str, Any], remark: str) -> None:
    """Write the file so that it appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text("\n".join([f"{MARK} {remark}", *_lines(table, ""), ""]), "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _lines(table: Mapping[str, Any], name: str) -> list[str]:
    tables = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    lines = [f"{_key(key)} = {_value(value)}" for key, value in table.items() if key not in tables]
    if name and (lines or not tables):
        lines = ["", f"[{name}]", *lines]
    for key, inner in tables.items():
        lines += _lines(inner, f"{name}.{_key(key)}" if name else _key(key))
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    text = json.dumps(value, ensure_ascii=False, default=os.fspath)
    return text.replace("\x7f", "\\u007f")
