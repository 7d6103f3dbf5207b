"""Read a TOML file and check it against a pydantic model, with errors a person can act on."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from tracer.errors import InputError, UnavailableError
from tracer.storage.text import decode, is_guessed

MAX_BYTES = 1_000_000
# tomllib's memory grows with the square of a dotted key's length, and by 1 kB for each table.
MAX_DEPTH = 16
MAX_DOTS = 50_000
_SQLITE = b"SQLite format 3\x00"

_PART = r"""(?:(?<![\w-])[\w-]++|(?<!\\)"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_PART}\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)
_DOTTED_KEY = re.compile(rf"^[ \t\[]*+(?:{_PART}\.[ \t]*+)++{_PART}[=\]]", re.MULTILINE)

M = TypeVar("M", bound=BaseModel)

# No-break and zero-width spaces come with text copied from a web page or a PDF.
_PASTED_SPACES = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff")

# What a line that TOML rejects most likely means, tried in order.
_SYNTAX_HINTS = (
    (r"^\s*```", "Remove the ``` lines that were copied with the text."),
    (r"[“”„‘’]", 'Use straight quotes (").'),
    (r'=\s*"[^"]*\\', "Put a path with backslashes in single quotes."),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write decimals with a point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"=\s*[-+]?\.\d", "Put a 0 before the decimal point."),
    (r"^\s*([ivp]_(sc|oc|mp)|noct)\s*=\s*[\d.]+\s*[^\s\d.#]", "Leave out the unit."),
    (r"=\s*[^\s\"'\[{]", "Put text, and a number with a unit, in quotes."),
)


class SettingsTable(BaseModel):
    """A table of a settings file: frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def read_toml(path: Path) -> dict[str, Any]:
    """The contents of a TOML file, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UnavailableError(f"{path}: {error.strerror}. Check the path.") from None
    if data.startswith(_SQLITE):
        raise InputError(f"{path}: this is a database. Give the .toml file, such as bench.toml.")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: over 1 MB, too large for a settings file. Check the path.")
    text = re.sub(r"\r+\n?", "\n", decode(data)).rstrip("\x1a\0")
    text = text.translate(_PASTED_SPACES)
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        hint = _syntax_hint(text, error, is_guessed(data))
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
    except ValueError:
        cause = "a key or a value is too long or too deeply nested"
        raise InputError(f"{path}: {cause}. Shorten it.") from None


def is_database(path: Path) -> bool:
    """Whether a file is SQLite's; or, if there is none, whether it is named like one."""
    if not path.is_file():
        return path.suffix.lower() == ".db"
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE


def parse_toml(text: str) -> dict[str, Any]:
    """`tomllib.loads` in bounded memory and depth. Raises `ValueError`."""
    if _LONG_KEY.search(text) or sum(k.count(".") for k in _DOTTED_KEY.findall(text)) > MAX_DOTS:
        raise ValueError("a dotted key is too long")
    try:
        contents = tomllib.loads(text)
    except RecursionError:
        raise ValueError("too deeply nested") from None
    level: list[Any] = [contents]
    for _ in range(MAX_DEPTH):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise ValueError("too deeply nested")
    return contents


def validate(
    model: type[M], data: Any, place: str | Path, within: str = "", name: Callable[[str], str] = str
) -> M:
    """`data` as a `model`. `place` is the file, and `within` the dotted name of the table.

    `name` gives a dotted key as the file spells it.
    """
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
    # A mistyped key also shows up as a missing one; the typo is the thing to report.
    error = min(errors, key=lambda e: e["type"] != "extra_forbidden")
    key = ".".join(part for part in (within, *map(str, error["loc"])) if part)
    raise InputError(": ".join(filter(None, (str(place), name(key), _describe(model, error)))))


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or all of them."""
    names = sorted(choices)
    by_lower_case = {name.lower(): name for name in names}
    if near := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]}?"
    return f"Choose from: {', '.join(names)}." if names else "None is defined."


def _syntax_hint(text: str, error: Exception, guessed: bool) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if guessed and not re.sub("[“”„‘’]", "", line).isascii():
        return "The file is not UTF-8. Save it as UTF-8."
    hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line[:500]))
    if "overwrite" in str(error) or "twice" in str(error):
        return "Give each key and table once."
    return next(hints, "Write each setting as key = value.")


def _describe(model: type[BaseModel], error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        key, table = str(error["loc"][-1]), error["loc"][:-1]
        advice = suggest(key, _keys(model, table))
        if table and key in _keys(model, ()):
            advice = f"Move it above the first [table], if it is for the whole file. {advice}"
        return f"unknown key. {advice}"
    if error["type"] == "missing":
        return "missing. Add this key."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("model_type", "dict_type"):
        return "should be a table. Write it as a [section] with keys below."
    cause = re.split(", (?:unable|got)", error["msg"].removeprefix("Input "))[0]
    cause = cause.replace("a valid integer", "a whole number").replace("a valid ", "a ")
    advice = "Correct the value."
    has_unit = re.match(r"[-+]?[\d.]+ ?[^\d.,]", str(error["input"]))
    if has_unit and error["type"].endswith("_parsing"):
        advice = "Write the number alone, with no unit and no quotes."
    return f"{cause[0].lower()}{cause[1:]}, not {error['input']!r:.60}. {advice}"


def _keys(model: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if field := model.model_fields.get(str(part)):
            model = next(_models_in(field.annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
