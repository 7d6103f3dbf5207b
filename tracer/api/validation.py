"""Check what a script gives, as click checks a command's options."""

import math
import os
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

from tracer.analysis.arguments import as_number
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.api.feedback import LOG, Feedback
from tracer.errors import InputError
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import Mounting
from tracer.storage.modules.module_file import load_module

AnyPath = str | os.PathLike[str]
AnyModel = ModuleModel | AnyPath
AnySweeps = Sweep | Record | Iterable[Sweep | Record]


def as_path(place: str, value: Any) -> Path:
    """A path, from text or a path-like object."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{place}: {value!r:.60} is not a path. Give text or a Path.")
    return Path(text)


def as_paths(place: str, given: Any, instead: str) -> list[Path]:
    """One path or several. `instead` is the advice on a DataFrame or an open file."""
    if hasattr(given, "columns") or hasattr(given, "read"):
        raise InputError(f"{place}: give a path. {instead}")
    if not (paths := [as_path(place, each) for each in listed(given)]):
        raise InputError(f"{place}: it names no file. Check the pattern that made the list.")
    return paths


def listed(given: Any) -> list[Any]:
    """One thing or several, as a list. Text is one thing, and so is a DataFrame."""
    is_one = isinstance(given, str | bytes) or hasattr(given, "columns")
    return list(given) if isinstance(given, Iterable) and not is_one else [given]


def within(
    place: str, value: Any, unit: str, low: float = -math.inf, high: float = math.inf
) -> float | None:
    """A finite number in a range, or None."""
    number = as_number(place, value, unit)
    if number is not None and not (low <= number <= high and math.isfinite(number)):
        span = f"from {low:g} to {high:g}" if high < math.inf else "as a finite number"
        span = f"from {low:g} up" if low > -math.inf and high == math.inf else span
        raise InputError(f"{place}: {number:g} is not possible. Give {unit}, {span}.")
    return number


def counted(place: str, value: Any) -> int:
    """A whole number from 1 up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) < 2**62:
        raise InputError(f"{place}: {value!r:.40} is not possible. Give a whole number from 1 up.")
    return int(value)


def as_model(model: Any, feedback: Feedback = LOG) -> ModuleModel:
    """A model as it is, or that of a module file, whose warnings are passed on."""
    if isinstance(model, ModuleModel):
        return model
    if not isinstance(model, str | os.PathLike):
        advice = "Give its `.model`." if hasattr(model, "model") else "Give one, or a module file."
        raise InputError(f"model: {type(model).__name__} is not a module's model. {advice}")
    loaded = load_module(as_path("model", model))
    for warning in loaded.warnings:
        feedback.note(f"Warning: {warning}")
    return loaded


def as_items(sweeps: Any) -> list[Sweep | Record]:
    """One or several sweeps or records, as a list."""
    for item in (items := listed(sweeps)):
        if not isinstance(item, Sweep | Record):
            advice = "Make each one with tracer.Sweep(voltage=..., current=...)."
            if isinstance(item, str | os.PathLike):
                advice = "Read files first, with tracer.read_curves or tracer.read_sweeps."
            raise InputError(f"sweeps: {type(item).__name__} is not a Sweep. {advice}")
    return items


def as_sweeps(sweeps: Any) -> list[Sweep]:
    """The same, with each record's sweep in its place."""
    return [item.curve if isinstance(item, Record) else item for item in as_items(sweeps)]


def as_mounting(mounting: Any) -> Mounting | None:
    """A mounting that says enough to be used, or None."""
    if mounting is not None and not isinstance(mounting, Mounting):
        raise InputError("mounting: give a tracer.Mounting(latitude=..., longitude=..., ...).")
    return mounting and mounting.checked()
