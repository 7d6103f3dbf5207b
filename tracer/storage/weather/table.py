"""A logger's file as a header and rows: a CSV, or a Campbell TOA5 table."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product, zip_longest

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.dates import read_dated
from tracer.storage.curves.numbers import is_missing, is_number
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.units import find_unit

Row = list[str]

AVERAGES = ("avg", "mean", "average", "ave", "wvc")
STATISTICS = ("max", "min", "std", "stdev", "sd", "tot", "tmx", "tmn", "smm")
_PROCESSING = {"smp", *AVERAGES, *STATISTICS}
_HEAD_LINES = 200  # in which the table must begin
_BATCH = 5000  # rows; the limits are checked after each
_LONGEST_LINE = 200_000  # characters: 20,000 columns


@dataclass(frozen=True)
class Field:
    """A column, and what the header says of it."""

    index: int
    name: str
    unit: str  # from a row of units
    processing: str  # in lower case, from a row of those or the end of the name

    @property
    def title(self) -> str:
        """As a message names it."""
        return f"{self.name:.40}" or f"column {self.index + 1}"


class Table:
    """The header is read at once, and the rows as they are asked for."""

    def __init__(self, file: CurveFile) -> None:
        if file.is_workbook or file.head.startswith('"TOB'):
            raise InputError("this is a workbook or a binary table. Save it as CSV or TOA5.")
        blocks = map(_lines, file.blocks())
        head: list[str] = []
        for lines in blocks:
            if len(head := head + lines) >= _HEAD_LINES:
                break
        self.separator, rows, start = _find_rows(head[:_HEAD_LINES])
        self.is_toa5 = any(row[0] == "TOA5" for row in rows[:start])
        self._header = _header(rows[:start], rows[start], self.is_toa5)
        self.fields = _fields(self._header, len(rows[start]))
        self.sample = [row for row in rows[start:] if self._is_whole(row)]
        self.skipped = 0  # rows that are cut short, too long or without a time
        self._unused = 0  # with those that repeat the header
        self._above = rows[:start]
        self._blocks = chain([head[start:]], blocks)

    def batches(self) -> Iterator[list[Row]]:
        """The rows that have a cell for each column. Files may have been joined end to end."""
        parts = (b[k : k + _BATCH] for b in self._blocks for k in range(0, len(b), _BATCH))
        for lines in parts:
            rows = _split(lines, self.separator)
            if set(map(len, rows)) != {len(self.fields)}:
                self.skip([row for row in rows if not self._is_whole(row)])
                rows = list(filter(self._is_whole, rows))
            yield rows

    def skip(self, rows: Sequence[Row]) -> None:
        """Count rows that are not used, unless they repeat the header."""
        self._unused += len(rows)
        if self._unused > limits.MAX_TEXT_LINES:
            cause = f"over {limits.MAX_TEXT_LINES:,} rows lack a time or do not fit the header"
            raise InputError(f"{cause}. Check that the file holds one table.")
        for row in ([cell.strip() for cell in row] for row in rows):
            if row in self._above or row[0] == "TOA5":
                continue
            if self._header and row[0] and row[0] == self._header[0][0]:
                raise InputError("the columns change part of the way down. Split the file there.")
            self.skipped += 1

    def _is_whole(self, row: Row) -> bool:
        width = len(self.fields)
        return len(row) == width or (len(row) > width and not "".join(row[width:]).strip())


def _lines(block: str) -> list[str]:
    """Those with more than separators."""
    lines = re.findall(r'^[ \t,;|"]*+[^\n].*', block, re.MULTILINE)
    if max(map(len, lines), default=0) > _LONGEST_LINE:
        raise InputError(
            f"a line is over the limit of {_LONGEST_LINE:,} characters. Check the file."
        )
    return lines


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    """A row for each line. One that a power cut left with an open quote must not swallow more."""
    closed = (f'{line}"' if line.count('"') % 2 else line for line in lines)
    try:
        return list(csv.reader(closed, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV: {error}. Check the file.") from None


def _find_rows(head: Sequence[str]) -> tuple[str, list[Row], int]:
    """The separator, the lines as rows, and the first of the usual width with a reading."""
    for blank_counts, separator in product((False, True), "\t;|,"):  # a night may be left blank
        rows = [[cell.strip() for cell in row] for row in _split(head, separator)]
        dated = [k for k, row in enumerate(rows) if _has_reading(row, blank_counts)]
        if dated:
            width = Counter(len(rows[k]) for k in reversed(dated)).most_common(1)[0][0]
            return separator, rows, next(k for k in dated if len(rows[k]) == width)
    raise InputError(
        f"none of its first {_HEAD_LINES} lines has a date and a reading. Give a CSV or TOA5 table "
        "with times such as 2026-06-21 12:00:00."
    )


def _has_reading(row: Row, blank_counts: bool) -> bool:
    cells = [] if row[0] == "TOA5" else row[:40]  # the time comes early
    values = sum(is_number(c) or (is_missing(c) and (blank_counts or c != "")) for c in cells)
    return any(values > is_number(cell) and read_dated(cell) for cell in cells)


def _header(above: list[Row], first: Row, is_toa5: bool) -> list[Row]:
    """The row of names, then any of units and of processing."""
    if is_toa5:
        return above[[row[0] for row in above].index("TOA5") + 1 :]
    above = [row for row in above if any(row[1:]) and not any(map(read_dated, row[:2]))]
    start = len(above) - 1
    while start > 0 and len(above[start - 1]) == len(above[start]) and _qualifies(above[start]):
        start -= 1
    header = above[start:]
    if header and any(first[len(header[0]) :]):
        raise InputError("its rows have more cells than its header has names. Check the separator.")
    return header


def _qualifies(row: Row) -> bool:
    """Whether a row holds units or processing, and so belongs to names above it."""
    return any(c.lower() in (*_PROCESSING, "-") or (len(c) > 1 and find_unit(c)) for c in row[1:])


def _fields(header: list[Row], width: int) -> list[Field]:
    names, *more = header or [[]]
    kinds = [row for row in more if {"smp", "avg"} & {cell.lower() for cell in row}]
    units = next((row for row in more if row not in kinds), [])
    cells = zip_longest([""] * width, names, units, kinds[0] if kinds else [], fillvalue="")
    fields = []
    for index, (_, name, unit, kind) in enumerate(islice(cells, width)):
        words = {*re.findall("[a-z]+", name.lower())} & _PROCESSING
        fields.append(Field(index, name, unit, kind.lower() or max(words, default="")))
    return fields
