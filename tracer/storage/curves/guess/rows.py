"""Blocks of text as rows of cells, with the separator found from the text itself."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.guess.headings import read_heading
from tracer.storage.curves.numbers import is_number, list_items

_ROWS_A_BLOCK = 2000
_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference: a comma may be a decimal mark
_BRACKETED_LIST = re.compile(r'(?<!["\[(])\[[-+\d\s.,;eEnaN]{5,}+\](?![")\]])')
# Between spaces, a quoted text, a list, and a time with its AM or PM are each one cell.
_SPACED_CELL = re.compile(r'"[^"]*"|\[[^\[\]]*\]|\d+:[\d:.]+ [AP]M\b|[^ \t]+', re.I)
_QUOTED_LINE = re.compile(r'^"([^"\n]*)"$', re.M)


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, with no empty ones at the end


class Rows:
    """A stream of rows that can be looked into, and can hand over whole blocks unparsed."""

    def __init__(self, blocks: Iterator[str], separator: str | None = None) -> None:
        first = next(blocks, "")
        if len(_QUOTED_LINE.findall(first)) > 0.8 * first.count("\n"):  # each row is in one cell
            first = _QUOTED_LINE.sub(r"\1", first)
            blocks = (_QUOTED_LINE.sub(r"\1", block) for block in blocks)
        self.separator = separator if separator and separator in first else _find_separator(first)
        self._blocks = chain([first], blocks)
        self._waiting: deque[Row] = deque()
        self._line = 0
        self._blanks = 0  # a run of empty lines gives one row
        self._reshape: Callable[[list[str]], list[str]] | None = None
        csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.MAX_LINE))

    @classmethod
    def of_cells(cls, rows: Iterator[Sequence[str]]) -> "Rows":
        """Rows that come cut into cells, as those of a workbook do."""
        lines = ("\t".join(map(_quoted, row)) + "\n" for row in rows)
        return cls(iter(lambda: "".join(islice(lines, _ROWS_A_BLOCK)), ""), "\t")

    def __iter__(self) -> Iterator[Row]:
        while self.peek(1):
            yield self._waiting.popleft()

    def reshape(self, change: Callable[[list[str]], list[str]]) -> None:
        """Pass the cells of every coming row through `change`."""
        self._reshape = change
        self._waiting = deque(Row(line, change(cells)) for line, cells in self._waiting)

    def peek(self, count: int) -> list[Row]:
        """Up to `count` coming rows, fewer where they are long."""
        while len(self._waiting) < min(count, 20) and (block := self.next_block()) is not None:
            self.put_back(block)
        return list(islice(self._waiting, count))

    def pop(self) -> Row | None:
        """The next row of the blocks parsed so far."""
        return self._waiting.popleft() if self._waiting else None

    def drop(self, count: int) -> None:
        for _ in range(count):
            self.pop()

    def next_block(self) -> str | None:
        """The next block, which the caller must `put_back` or `skip`."""
        return next(self._blocks, None)

    def skip(self, lines: int) -> None:
        self._line += lines
        self._blanks = 0

    def put_back(self, block: str) -> None:
        """Parse a block into rows."""
        for line in _lines(block, self.separator):
            self._line += 1
            cells = split_line(line, self.separator)
            if len(cells) > limits.MAX_COLUMNS:
                raise InputError(
                    f"line {self._line}: over the limit of {limits.MAX_COLUMNS:,} columns. "
                    "Put each point on its own line."
                )
            cells = self._reshape(cells) if self._reshape else cells
            self._blanks = 0 if cells else self._blanks + 1
            if self._blanks < 2:
                self._waiting.append(Row(self._line, cells))
            elif self._blanks > limits.MAX_BLANK_LINES:
                raise InputError(f"line {self._line}: over a million empty lines. Remove them.")


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == " ":
        return _split_at_spaces(line)
    if "[" in line:
        line = _BRACKETED_LIST.sub(r'"\g<0>"', line)
    if '"' in line:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.split(separator, limits.MAX_COLUMNS)
    cells = [part.strip() for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a list of them."""
    return is_number(cell) or list_items(cell) is not None


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell else cell


def _lines(block: str, separator: str) -> list[str]:
    if '"' in block:  # a quoted cell may hold line breaks
        mark = re.escape(separator)
        quoted = rf'(?<![^{mark}\n])"(?:[^"]++|"")*+"(?=[{mark}\n])'
        block = re.sub(quoted, lambda cell: cell[0].replace("\n", " "), block)
    return block.split("\n")[:-1]


def _split_at_spaces(line: str) -> list[str]:
    cells = [m[0].strip('"') for m in islice(_SPACED_CELL.finditer(line), limits.MAX_COLUMNS + 1)]
    if not 0 < len(cells) <= limits.MAX_COLUMNS or is_number(cells[-1]) or is_number(cells[0]):
        return cells
    line = line.strip().lstrip("#%").strip() if len(cells) > 2 else line.strip()
    aligned = re.split(r"\s++\|\s+|\s{2,}|\t", line)
    if len(aligned) > 1:
        return aligned
    names: list[str] = []
    for cell in _SPACED_CELL.findall(line):  # keep "Current (mA)" and "I / mA" together
        last = names[-1] if names else "("
        if (cell[0] in "([" and last[0] not in "([") or (names and "/" in (cell, last[-1])):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return [name.strip('"') for name in names]


def _find_separator(text: str) -> str:
    """The separator that gives rows of numbers, under a header if any does."""
    sizes, shares, headed = {}, {}, {}
    for separator in _SEPARATORS:
        lines = _lines(text, separator) if separator in text else []
        sample = lines[:150] + lines[150 :: len(lines) // 50 + 1]
        rows = [split_line(line, separator)[:40] for line in sample]
        counts = [sum(map(is_value, row)) for row in rows]
        # Of the rows with several numbers: the share of cells that are numbers, and the characters.
        shares[separator] = sum(n / len(row) for n, row in zip(counts, rows, strict=True) if n > 1)
        sizes[separator] = sum(len(line) for n, line in zip(counts, sample, strict=True) if n > 1)
        headed[separator] = any(
            {"voltage", "current"} <= {read_heading(cell).quantity for cell in row}
            for n, row in zip(counts, rows, strict=True)
            if n == 0
        )
    most = max(sizes.values())
    likely = [mark for mark in _SEPARATORS if sizes[mark] >= most / 2 and mark in text]
    likely = [mark for mark in likely if headed[mark]] or likely or [","]
    if likely[0] == "," and " " in likely and not re.search(r',"\[?[-\d ]', text):
        return max(", ", key=shares.__getitem__)
    return likely[0]
