"""Read I-V curves: in a named format if one recognises the file, and else by guessing."""

import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.checks import Checks
from tracer.storage.curves.formats.iv_swinger import refuse_raw_counts
from tracer.storage.curves.guess.sweeps import guess_curves
from tracer.storage.curves.options import ReadOptions, check_choice
from tracer.storage.curves.saved import saved_names, with_saved
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve
from tracer.times import ASSUMED_UTC

__all__ = ["CurveFile", "CurveFormat", "FileCurve", "ReadOptions", "format_names", "read_curves"]

ENTRY_POINT_GROUP = "tracer.curve_formats"
_INSTRUMENTS = tuple(
    f"tracer.storage.curves.formats.{module}:FORMAT"
    for module in (
        "solmetric",
        "ht",
        "iv_swinger",
        "daystar",
        "rera",
        "palmsens",
        "loana",
        "ec_lab",
    )
)
_BUILT_IN: tuple[str, ...] = ("tracer.storage.curves.own_export:FORMAT", *_INSTRUMENTS)
_JSON = "tracer.storage.curves.formats.json_points:FORMAT"  # last: a package may know its keys
_AS_THE_FILE_SHOWS = ReadOptions()
_MOST_NOTES = 20


def read_curves(
    path: str | Path,
    options: ReadOptions = _AS_THE_FILE_SHOWS,
    *,
    progress: Callable[[float], None] = lambda fraction: None,
    notify: Callable[[str], None] | None = None,
    explain: Callable[[FileCurve], None] | None = None,
) -> Iterator[Sweep]:
    """The curves of a file, in its order and in V and A.

    `progress` is told the fraction done, `notify` each thing that had to be assumed, and `explain`
    what the file says of each curve. Raises `InputError` where it is unreadable or ambiguous.
    """
    said: set[str] = set()

    def note(text: str) -> None:
        if notify and text not in said and len(said) < _MOST_NOTES:
            said.add(text)
            notify(f"{path}: {text}")

    options = with_saved(options)
    try:
        with _open(Path(path)) as stream:
            file = CurveFile(str(path), options, note, progress, stream)
            try:
                yield from _checked_sweeps(file, explain)
            except InputError as error:
                raise InputError(file.refusal(str(error))) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked_sweeps(
    file: CurveFile, explain: Callable[[FileCurve], None] | None
) -> Iterator[Sweep]:
    refuse_raw_counts(file)
    named = _choose_format(file)
    read_as = f"format {named.name}" if named else "layout guessed"
    checks = Checks(file)
    for found in _read_as(named, file) if named else guess_curves(file):
        checks.judge_unitless(found)
        if file.needs:
            raise InputError(file.needs[0])
        curve, left = checks.checked(found), checks.newly_left(found)
        if explain:
            explain(replace(curve, read_as=read_as, left=left))
        yield curve.sweep
    checks.finish()


def format_names() -> list[str]:
    """The names that are taken by built-in formats."""
    return ["guess", *(resolve_name(place).name for place in (*_BUILT_IN, _JSON))]


def _open(path: Path) -> io.BufferedReader:
    try:
        if path.stat().st_size > limits.MAX_TEXT_BYTES:
            raise InputError("over the limit of 4 GB for a curve file. Split it.")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None


@cache
def _places() -> tuple[str, ...]:
    """Where the formats are: the built-in ones, then those that other packages add."""
    added = sorted(entry.value for entry in entry_points(group=ENTRY_POINT_GROUP))
    return (*_BUILT_IN, *added, _JSON)


def _choose_format(file: CurveFile) -> CurveFormat | None:
    """The format asked for, or the first to recognise the file. None: guess."""
    wanted, names = file.options.format, ["guess"]
    if wanted == "guess":
        return None
    for place in (_JSON,) if file.options.columns and not wanted else _places():
        if file.options.units and not wanted and place in _INSTRUMENTS:
            continue  # their units are fixed, so the user knows of a difference
        try:
            named: CurveFormat = resolve_name(place)
            if named.name == wanted if wanted else named.recognises(file):
                return named
            names.append(named.name)
        except Exception as error:  # one broken package must not stop every file
            if isinstance(error, InputError) and place in _BUILT_IN:
                raise  # it is the file that is at fault
            file.note(f"the format {place} is skipped: {error!r}. Update or remove its package.")
    check_choice("--format", wanted or "guess", names + saved_names() if wanted else names)
    return None


def _read_as(named: CurveFormat, file: CurveFile) -> Iterator[FileCurve]:
    """A format's curves, completed; whatever goes wrong in it is an error of the file."""
    number = 0
    try:
        for number, found in enumerate(named.read(file), 1):
            curve = found if isinstance(found, FileCurve) else FileCurve(found)
            sweep, label = curve.sweep, curve.sweep.label or str(number)
            if sweep.timestamp and sweep.timestamp.tzinfo is ASSUMED_UTC:
                raise ValueError("a timestamp has no zone")
            sweep = replace(sweep, source=file.name, label=label)
            yield replace(curve, sweep=sweep)
        if not number:
            raise ValueError("no curves were found")
    except Exception as error:
        if isinstance(error, InputError) and not str(error).startswith("Sweep: "):
            raise
        advice = "Check the file, or give --format guess."
        raise InputError(f"cannot be read as {named.name}: {error!r:.200}. {advice}") from error
