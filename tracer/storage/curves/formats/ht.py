"""HT I-V series workbooks: rows VOpc and IOpc on one sheet, a block for each test on others.

An export repeats the blocks on several sheets of rising detail, and the fullest is read.
The names in a block are in the instrument's language, so they are known by their units.
"""

import operator
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import dropwhile, islice, pairwise, zip_longest
from typing import Any

from tracer.storage.curves.dates import read_dated
from tracer.storage.curves.guess.headings import INDIRECT, read_heading
from tracer.storage.curves.parts import CurveParts, number, read_columns
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve, cell_text
from tracer.storage.curves.stated import read_key_point

Block = list[tuple[str, str]]  # names and values
_ROWS_TO_RECOGNISE = 80
_REAR = re.compile("rear|back|post|tras|retro|rück|arrière|btm|bottom", re.I)
_TEMPERATURES = {"temperature": "cell_temperature", "t": "cell_temperature"}


def _recognises(file: CurveFile) -> bool:
    if not file.is_workbook:
        return False
    tops = [_cells(islice(rows, _ROWS_TO_RECOGNISE)) for _, rows in file.sheets()]
    lying = any({"VOpc", "IOpc"} <= {row[0] for row in top} for top in tops)
    return lying and any("@OPC" in str(top) for top in tops)


def _read(file: CurveFile) -> Iterator[FileCurve]:
    points: dict[str, list[list[str]]] = {"VOpc": [], "IOpc": []}
    sheets: dict[str, list[Block]] = {}
    for name, values in file.sheets():
        rows = _cells(values)
        if samples := [row for row in rows if row[0] in points]:
            for row in samples:
                points[row[0]].append(row[1:])
        elif "@OPC" in str(rows[:_ROWS_TO_RECOGNISE]):
            sheets[name] = _blocks(rows)
        else:
            file.leave(f"sheet {name!r}.")
    file.leave("the nominal values, and those translated to STC.")
    blocks = _fullest(sheets, len(points["VOpc"]), file)
    for volts, amps, block in zip(*points.values(), blocks, strict=True):
        parts = CurveParts(file)
        pairs = [list(pair) for pair in zip_longest(volts, amps, fillvalue="") if any(pair)]
        voltage, current = read_columns(file, pairs, 0, 1)
        parts.take("voltage", voltage, "the row VOpc")
        parts.take("current", current, "the row IOpc")
        for name, cell in block:
            _take(parts, name, cell)
        yield parts.curve()


def _fullest(sheets: dict[str, list[Block]], curves: int, file: CurveFile) -> list[Block]:
    """A block for each curve, from the sheet that says most; or else from all sheets in turn."""
    if whole := [name for name, blocks in sheets.items() if len(blocks) == curves]:
        best = max(whole, key=lambda name: sum(map(len, sheets[name])))
        for name in sheets:
            if name != best:
                file.leave(f"sheet {name!r}, in favour of sheet {best!r}.")
        return sheets[best]
    if sum(map(len, sheets.values())) == curves:
        return [block for blocks in sheets.values() for block in blocks]
    file.note(
        f"it has {curves} curves but {max(map(len, sheets.values()), default=0)} blocks of "
        "conditions on a sheet, so the conditions are left out. Export only I-V tests."
    )
    return [[] for _ in range(curves)]


def _cells(rows: Iterable[tuple[Any, ...]]) -> list[list[str]]:
    """The rows that hold anything, each from its first filled cell."""
    texts = (list(dropwhile(operator.not_, map(cell_text, row))) for row in rows)
    return list(filter(None, texts))


def _blocks(rows: list[list[str]]) -> list[Block]:
    """Each block starts with the same name. A title above the first has no measured value."""
    names = [row[0] for row in rows]
    measured = Counter(cell for row in rows for cell in set(row) if "@OPC" in cell)
    counts, tests = Counter(names), measured.most_common(1)[0][1]
    first = next((name for name in names if counts[name] == tests), names[0])
    starts = [n for n, name in enumerate(names) if name == first]
    return [
        [pair for row in rows[a:b] for pair in pairwise(row) if all(pair)]
        for a, b in pairwise([*starts, len(rows)])
    ]


def _take(parts: CurveParts, name: str, cell: str) -> None:
    heading, origin = read_heading(name), repr(name)
    if "@" in name:
        if (found := read_key_point(name)) and found[1]:
            parts.take(found[0], number(cell, found[1]), origin)
    elif ":" in cell and read_dated(cell):
        if "timestamp" not in parts.values:
            parts.take_time(cell, "dmy", origin)
    elif heading.unit:
        quantity = _TEMPERATURES.get(heading.kind, heading.kind)
        if heading.unit.dimension == "irradiance" and (_REAR.search(name) or quantity != "other"):
            quantity = "rear_irradiance" if _REAR.search(name) else "irradiance"
        if not quantity.endswith(("irradiance", "_temperature")):
            return
        if heading.rank < INDIRECT:
            parts.take_cell(quantity, cell, heading.unit, origin)
        else:
            parts.file.leave(f"{origin}, which is not of the module.", quantity)


FORMAT = CurveFormat("ht-iv", _recognises, _read)
