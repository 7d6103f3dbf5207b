"""How a job speaks to whoever started it: a script through the log, a command on its terminal."""

import functools
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from tracer.errors import InputError
from tracer.quantities import printable

P = ParamSpec("P")
T = TypeVar("T")
Advance = Callable[[int], None]

log = logging.getLogger("tracer")

# Messages are shared with the commands. An option's name in one is a code, whatever the wording.
_FLAG = re.compile(r"(?<![\w/.-])--([a-z]+(?:-[a-z]+)*)")
# The options whose arguments have another name.
_ARGUMENTS = {
    "name": "module",
    "temperature": "cell_temperature",
    "cells": "cells_in_series",
    "fix": "fixed",
    "sweep": "sweeps",
    "uncertainty": "uncertainties",
    "no-split": "split",
}
_ARGUMENTS |= {
    f"weather-{name}": f"read_weather's {name.replace('-', '_')}"
    for name in ("columns", "units", "timezone", "stamp", "date-order", "decimal", "encoding")
}


def _logged(text: str) -> None:
    log.warning("%s", f"{printable(text).removeprefix('Warning: ')} {_hint(text)}".rstrip())


@contextmanager
def _unseen(task: str, total: int | None) -> Iterator[Advance]:
    yield lambda steps: None


@dataclass(frozen=True)
class Feedback:
    """Where remarks go, and what shows how far a long job is."""

    note: Callable[[str], None] = _logged
    progress: Callable[[str, int | None], AbstractContextManager[Advance]] = _unseen


LOG = Feedback()


def explaining_options(function: Callable[P, T]) -> Callable[P, T]:
    """Note on an `InputError` which argument each option that it names stands for."""

    @functools.wraps(function)
    def explained(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return function(*arguments, **options)
        except InputError as error:
            if (hint := _hint(str(error))) and hint not in getattr(error, "__notes__", ()):
                error.add_note(hint)
            raise

    return explained


def _hint(text: str) -> str:
    flags = dict.fromkeys(_FLAG.findall(text))
    pairs = [f"--{flag} is {_ARGUMENTS.get(flag, flag.replace('-', '_'))}=" for flag in flags]
    return f"In Python, {' and '.join(pairs)}." if pairs else ""
