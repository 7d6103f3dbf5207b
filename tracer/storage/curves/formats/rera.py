"""ReRa Tracer: curves side by side, each below its own rows of name and value."""

import re
from collections.abc import Iterator
from itertools import pairwise

from tracer.errors import InputError
from tracer.storage.curves.dates import with_clock
from tracer.storage.curves.guess.headings import INDIRECT, read_heading
from tracer.storage.curves.guess.rows import split_line
from tracer.storage.curves.numbers import is_number
from tracer.storage.curves.parts import CurveParts, read_rows
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve
from tracer.storage.curves.stated import in_unit, read_key_point

_TOP = 40  # lines, among which the points start
_MODULE = ("Panel", "Device")
_LABEL = ("ID", *_MODULE, "Curve")
_CONDITIONS = {"irradiance": "irradiance", "temperature": "cell_temperature", "area": "area"}


def _recognises(file: CurveFile) -> bool:
    """A table with further kinds of column, or several joined, is left to be guessed."""
    if not (start := re.match(r'"?(ID|Panel)"?([\t;,])', file.head)):
        return False
    rows = [split_line(line, start[2]) for line in file.head.split("\n", _TOP)[:_TOP]]
    names, top = {row[0] for row in rows if row}, _header(rows)
    if top is None or not {"Date", "Time"} <= names or names.isdisjoint(_MODULE):
        return False
    kinds = {read_heading(cell).kind for cell in rows[top][:_TOP] if cell}
    headers = re.findall(rf'^"?{re.escape(rows[top][0])}', file.head, re.M)
    return kinds <= {"voltage", "current", "power"} and len(headers) == 1


def _header(rows: list[list[str]]) -> int | None:
    """The row that heads a voltage and a current, each with its unit."""
    for n, row in enumerate(rows[:_TOP]):
        units = [read_heading(cell).unit for cell in row[:2]]
        if [unit and unit.dimension for unit in units] == ["voltage", "current"]:
            return None if is_number(row[0]) else n
    return None


def _read(file: CurveFile) -> Iterator[FileCurve]:
    rows = read_rows(file)
    if (top := _header(rows)) is None:
        raise InputError("no row heads a voltage and a current. Give --format guess.")
    header = rows[top]
    starts = [n for n, cell in enumerate(header) if read_heading(cell).kind == "voltage"]
    for start, end in pairwise([*starts, len(header)]):
        parts = CurveParts(file)
        if not parts.take_pair(rows[top:], start):
            continue
        for name in filter(None, header[start + 2 : end]):
            file.leave(f"the columns {name!r}.")
        notes = {row[start]: row[start + 1] for row in rows[:top] if len(row) > start + 1}
        when = with_clock(notes.pop("Date", ""), notes.pop("Time", ""))
        parts.take_time(when, "mdy", "'Date' and 'Time'")
        parts.take("module", next(filter(None, map(notes.get, _MODULE)), None), "its name")
        names = dict.fromkeys(notes.pop(name, "") for name in _LABEL)
        parts.take("label", " ".join(filter(None, names)) or None, "its name")
        for name, cell in notes.items():
            _take(parts, name, cell)
        yield parts.curve()


def _take(parts: CurveParts, name: str, cell: str) -> None:
    heading, origin = read_heading(name), f"the note {name!r}"
    quantity, unit = _CONDITIONS.get(heading.kind, heading.kind), heading.unit
    if (point := read_key_point(name)) and point[1] and (key := in_unit(*point)):
        parts.take_cell(key, cell, point[1], origin)
    elif not quantity.endswith(("irradiance", "_temperature", "area")):
        parts.file.leave(f"{origin}.")
    elif unit and heading.rank < INDIRECT:
        parts.take_cell(quantity, cell, unit, origin)
    else:
        parts.file.leave(f"{origin}, which has no unit or is not of the module.", quantity)


FORMAT = CurveFormat("rera-tracer", _recognises, _read)
