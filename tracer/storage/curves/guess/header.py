"""Find where a table of points starts, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tracer.storage.curves.guess.headings import names_key_point, read_heading
from tracer.storage.curves.guess.rows import Row, is_value, split_line
from tracer.storage.curves.numbers import is_missing, is_number
from tracer.storage.curves.options import ReadOptions
from tracer.storage.curves.units import find_unit

HEAD_ROWS = 5000  # a file with no header among these has none
SAMPLE_ROWS = 200
_SMALL_WORDS = {"the", "of", "and", "or", "is", "are", "to", "for", "with", "that", "if"}
_CLOCK = re.compile(r"\d\d?:\d\d")


@dataclass(frozen=True)
class Header:
    """The top of a table. Its `rows` are none, the names, or the names and their units."""

    rows: tuple[list[str], ...]
    names: list[str]  # each with its unit
    sample: list[list[str]]  # the first rows of values


def names_voltage(cells: list[str], options: ReadOptions) -> bool:
    """Whether a row could be a header; `header_at` decides."""
    return _voltage_column(_separate(cells), options) is not None


def header_at(rows: Sequence[Row], options: ReadOptions) -> Header | None:
    """The header that `rows` start with, if they do and values follow it."""
    top = [rows[0].cells]
    below = [row.cells for row in rows[1:] if row.cells]
    if below and _is_unit_row(below[0]):
        top.append(below.pop(0))
    names = _names(top, below[0] if below else [])
    column = _voltage_column(names, options)
    if column is None or (top[1:] and len(_separate(top[0])) < len(top[1]) - 1):
        return None
    if any(len(_SMALL_WORDS.intersection(cells)) > 1 for cells in top[:1] + below[:1]):  # prose
        return None
    if "=" in top[0]:  # a note that spaces have cut up, as in Voc = 650 mV
        return None
    has_current = any(read_heading(name).kind == "current" for name in names)
    if not has_current and any(len(cells) > len(names) for cells in below[:2]):
        return None
    for cells in below if has_current else below[:3]:
        if column < len(cells) and is_value(cells[column]) and sum(map(is_value, cells)) > 1:
            return Header(tuple(top), names, _sample(below, options))
        if names_voltage(cells, options):
            break
    return None


def find_unnamed_table(rows: Sequence[Row]) -> tuple[int, Header] | None:
    """Where the commonest kind of numeric row starts, for a file that names no voltage."""
    kinds = [tuple(map(is_value, row.cells)) for row in rows]
    common = Counter(kind for kind in kinds if sum(kind) > 1).most_common(1)
    kind, count = common[0] if common else ((), 0)
    if count < 1 or (count < 8 and count < sum(map(bool, kinds)) / 2):
        return None
    above = rows[max(kinds.index(kind) - 1, 0)].cells
    if sum(kind) < len(kind) / 3 and "unit" not in {read_heading(c).quantity for c in above}:
        return None  # prose with a few numbers in it, unlike a meter's many columns of status
    starts = [n for n, k in enumerate(kinds) if k == kind and (n == 0 or kinds[n - 1] != kind)]
    starts = [n for n in starts if n == 0 or not is_summary_header(rows[n - 1].cells)] or starts
    start = next((n for n in starts if not _is_lone_value_row(rows, n)), starts[0])
    while start and _is_damaged_point(rows[start - 1].cells, len(kind)):
        start -= 1
    sample = [
        row.cells for row in rows[start : start + SAMPLE_ROWS] if sum(map(is_value, row.cells)) > 1
    ]
    top: list[list[str]] = []
    for row in reversed(rows[max(start - 2, 0) : start]):
        cells = _separate(row.cells)
        if len(cells) != len(kind) or any(map(is_value, cells)):
            break
        top.insert(0, cells)
        if not _is_unit_row(cells):
            break
    return start - len(top), Header(tuple(top), _names(top, sample[0]) if top else [], sample)


def is_summary_header(cells: list[str]) -> bool:
    """Whether a row heads a table of Isc, Voc and their like."""
    return sum(map(names_key_point, cells[:50])) > 1 and not any(map(is_number, cells))


def _voltage_column(names: list[str], options: ReadOptions) -> int | None:
    if len(names) < 2:
        return None
    given = str(options.columns.get("voltage", "")).casefold()
    for column, name in enumerate(names):
        if given and not given.isdigit() and name.casefold() == given:
            return column
    voltages = (n for n, name in enumerate(names) if read_heading(name).quantity == "voltage")
    return next((column for column in voltages if not is_number(names[column])), None)


def _separate(cells: list[str]) -> list[str]:
    """A header written as a comment may have a separator of its own."""
    if len(cells) == 1:
        line = cells[0][:2000].lstrip("#%; ")
        return split_line(line, next((mark for mark in "\t;," if mark in line), " "))
    return cells


def _is_unit_row(cells: list[str]) -> bool:
    """All units, or marks for no unit. A row of nothing but n/a is a point."""
    known = [find_unit(cell.lstrip("#")) is not None and cell != "NA" for cell in cells]
    if not any(known):
        return all(re.fullmatch(r"[-=:_]*", cell) for cell in cells)
    return not any(
        is_value(cell) or (not unit and read_heading(cell).quantity in ("voltage", "current"))
        for cell, unit in zip(cells, known, strict=True)
    )


def _names(top: list[list[str]], first: list[str]) -> list[str]:
    names = with_units(_separate(top[0]), top[1] if top[1:] else [])
    if 1 < len(first) < len(names):
        choices = (join(names) for join in (_with_loose_units, _up_to_each_unit))
        names = next((joined for joined in choices if len(joined) == len(first)), names)
    if len(first) == len(names) + 1:  # a space has cut a timestamp in two
        clock = next((n for n, cell in enumerate(first) if n and _CLOCK.match(cell)), None)
        if clock and read_heading(names[clock - 1]).quantity == "timestamp":
            names.insert(clock, names[clock - 1])
    return with_units(names, _units_from_columns(names, first))


def _with_loose_units(names: list[str]) -> list[str]:
    """Spaces cut `Voltage V Current mA` into four names."""
    joined: list[str] = []
    for name in names:
        if joined and find_unit(name) and not read_heading(joined[-1]).unit:
            joined[-1] += f" [{name}]"
        else:
            joined.append(name)
    return joined


def _up_to_each_unit(names: list[str]) -> list[str]:
    """Spaces cut `U in V Current density (mA/cm2)` into five names."""
    joined = [""]
    for name in names:
        ends = name.endswith((")", "]")) or (joined[-1] and find_unit(name))
        joined[-1] = f"{joined[-1]} {name}".strip()
        if ends:
            joined.append("")
    return list(filter(None, joined))


def with_units(names: list[str], units: list[str]) -> list[str]:
    count = max(len(names), len(units))
    names, units = (cells + [""] * (count - len(cells)) for cells in (names, units))
    return [
        f"{name} [{bare}]" if (bare := unit.strip("#()[]-=:_ ")) else name
        for name, unit in zip(names, units, strict=True)
    ]


def _units_from_columns(names: list[str], first: list[str]) -> list[str]:
    """A column called Unit gives the unit of the one before it."""
    pairs = zip(names[1:], first[1:], strict=False)
    return [cell if read_heading(name).quantity == "unit" else "" for name, cell in pairs]


def _is_lone_value_row(rows: Sequence[Row], n: int) -> bool:
    """Whether a row stands between a row of names and a gap, as a list of conditions does."""
    if n == 0 or n + 1 == len(rows):
        return False
    named = sum(read_heading(cell).quantity is not None for cell in rows[n - 1].cells[:50]) > 1
    return named and not any(map(is_number, rows[n + 1].cells))


def _is_damaged_point(cells: list[str], width: int) -> bool:
    return (
        len(cells) == width
        and any(map(is_number, cells))
        and all(re.search(r"\d", cell) or is_missing(cell) for cell in cells)
        and read_heading(cells[0]).quantity is None
    )


def _sample(below: list[list[str]], options: ReadOptions) -> list[list[str]]:
    sample: list[list[str]] = []
    for cells in below:
        if sum(map(is_value, cells[:50])) > 1:
            sample.append(cells)
        elif sample and (is_summary_header(cells) or names_voltage(cells, options)):
            break
    return sample or below
