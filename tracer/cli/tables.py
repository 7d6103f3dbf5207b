"""Lay a table out in a given width, with nothing cut or left out."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

_NUMERIC = re.compile(r"[-+]?(\d[\d.,e+-]*|∞)?")
_GAP = "  "


@dataclass(frozen=True)
class Column:
    index: int
    width: int
    least: int  # the width to which wrapping can bring it
    numeric: bool


def panels(rows: Sequence[Sequence[str]], room: float, keys: int) -> list[list[Column]]:
    """The columns of a table whose first row is its headings, in as few panels as fit the room.

    Each panel begins with the first `keys` columns, which tell the rows apart.
    """
    columns = [_column(k, cells, room) for k, cells in enumerate(zip(*rows, strict=True))]
    found = [columns[:keys]]
    for column in columns[keys:]:
        if len(found[-1]) > keys and _span([c.least for c in (*found[-1], column)]) > room:
            found.append(columns[:keys])
        found[-1].append(column)
    return [_narrowed(panel, room) for panel in found]


def lines(cells: Sequence[str], panel: Sequence[Column], wrap: bool) -> Iterator[str]:
    """One row of a panel."""

    def parts(column: Column) -> list[str]:
        cell = cells[column.index]
        if not wrap or len(cell) <= column.width or _NUMERIC.fullmatch(cell):
            return [cell]
        return textwrap.wrap(cell, max(column.width, 1), break_on_hyphens=False)

    for line in zip_longest(*map(parts, panel), fillvalue=""):
        pairs = zip(line, panel, strict=True)
        yield _GAP.join(
            t.rjust(c.width) if c.numeric else t.ljust(c.width) for t, c in pairs
        ).rstrip()


def _column(index: int, cells: Sequence[str], room: float) -> Column:
    width, numeric = max(map(len, cells)), all(map(_NUMERIC.fullmatch, cells[1:]))
    if math.isinf(room):
        return Column(index, width, width, numeric)
    longest = max((len(word) for cell in cells for word in cell.split()), default=0)
    # A word of half the room, such as a long file name, is broken to leave some for the others.
    return Column(index, width, min(longest, int(room) // 2), numeric)


def _narrowed(panel: list[Column], room: float) -> list[Column]:
    """Take the excess from the columns that have most to spare."""
    widths = [column.width for column in panel]
    while _span(widths) > room:
        spare, k = max((widths[k] - column.least, k) for k, column in enumerate(panel))
        if spare <= 0:
            break
        widths[k] -= 1
    return [replace(column, width=width) for column, width in zip(panel, widths, strict=True)]


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)
