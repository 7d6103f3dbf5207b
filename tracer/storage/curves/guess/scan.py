"""Walk through a text and sort its rows into headers, points and the lines around them."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import IO

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.guess.cells import ArrowCells
from tracer.storage.curves.guess.columns import Layout
from tracer.storage.curves.guess.facts import read_facts
from tracer.storage.curves.guess.header import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    Header,
    find_unnamed_table,
    header_at,
    is_summary_header,
    names_voltage,
)
from tracer.storage.curves.guess.headings import names_key_point, read_heading
from tracer.storage.curves.guess.infer import infer_layout
from tracer.storage.curves.guess.notes import beside
from tracer.storage.curves.guess.pairing import NoCurvesError
from tracer.storage.curves.guess.reshape import upright, with_lists, with_voltage_headings
from tracer.storage.curves.guess.rows import Row, Rows, is_value
from tracer.storage.curves.guess.table import PointTable
from tracer.storage.curves.numbers import is_missing, is_number
from tracer.storage.curves.source import CurveFile

_WORTH_ARROW = 50_000  # characters; less is parsed before Arrow could be imported
_FEWEST_POINTS = 4  # a shorter table beside a longer one is a summary
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|mean|average|avg|mittelwert|median|moyenne|somme"
    r"|st(d|andard)?\.? ?dev(iation)?|std|variance|cv|count|(min|max)(imum)?)\.?:?",
    re.I,
)


def scan(rows: Rows, spool: IO[bytes], file: CurveFile) -> list[PointTable]:
    """The tables of curves in a text."""
    rows = with_voltage_headings(with_lists(upright(rows), file), file)
    tables = [table for table in _Scan(rows, spool, file).run() if table.points.rows]
    if not tables:
        raise NoCurvesError(
            "no rows of voltage and current were found. Give each point a row with both numbers. "
            "If this is a tester's own file, export the I-V data from its software."
        )
    curves = [t for t in tables if t.points.rows >= _FEWEST_POINTS and not t.layout.rows_are_named]
    if 0 < len(curves) < len(tables):
        file.note("a short table of voltage and current is taken for a summary and is not read.")
        for summary, table in pairwise(tables):
            if summary not in curves:  # what stands above it is about the curves
                table.facts[0] = summary.facts[0] | table.facts[0]
    return curves or tables


class _Scan:
    def __init__(self, rows: Rows, spool: IO[bytes], file: CurveFile) -> None:
        self._rows = rows
        self._spool = spool
        self._file = file
        self._tables: list[PointTable] = []
        self._open: PointTable | None = None  # the table that points now belong to
        self._text: list[Row] = []  # since the last point
        self._points: list[list[str]] = []
        self._sections: list[int] = []
        self._refusal: NoCurvesError | None = None

    def run(self) -> list[PointTable]:
        self._start_without_header()
        while True:
            while row := self._rows.pop():
                self._take(row)
            self._flush()
            if (block := self._rows.next_block()) is None:
                break
            if self._open and not self._text and (lines := self._add_plain(block, self._open)):
                self._rows.skip(lines)
            else:
                self._rows.put_back(block)
        if self._tables:
            self._note_unread()
            self._start_section(self._tables[-1], self._text)
        elif self._refusal:
            raise self._refusal
        return self._tables

    def _start_without_header(self) -> None:
        head, options = self._rows.peek(HEAD_ROWS), self._file.options
        if any(
            names_voltage(row.cells, options) and header_at(head[n : n + SAMPLE_ROWS], options)
            for n, row in enumerate(head)
            if row.cells and not all(map(is_number, row.cells[:9]))
        ):
            return
        if found := find_unnamed_table(head):
            start, header = found
            self._text = head[:start]
            self._rows.drop(start + len(header.rows))
            self._start_table(header)
            if self._refusal:
                raise self._refusal

    def _take(self, row: Row) -> None:
        table = self._open
        if table and _is_point(row.cells, table.layout, self._has_twin(row, table.layout)):
            if self._text:
                self._resume(table)
            self._points.append(_unless_shifted(row.cells, table.layout))
            self._sections.append(table.section)
        elif not (row.cells and self._take_header(row)):
            if table and self._starts_other_table(row.cells, table.layout):
                self._open = None
            self._text.append(row)
            if len(self._text) > limits.MAX_TEXT_LINES:
                raise self._refusal or InputError(
                    f"line {row.line}: over {limits.MAX_TEXT_LINES:,} lines in a row are not "
                    "points. Check that this is a curve file."
                )

    def _has_twin(self, row: Row, layout: Layout) -> bool:
        """Whether a row shares its name with a neighbour, as the rows of a module called Max do."""
        if not layout.text_first or len(row.cells) < 2 or not _is_note(row.cells[0]):
            return False
        neighbours = self._points[-1:] + [coming.cells for coming in self._rows.peek(1)]
        return any(cells[:1] == row.cells[:1] for cells in neighbours)

    def _take_header(self, row: Row) -> bool:
        if self._tables and self._is_repeat(row, last := self._tables[-1]):
            self._rows.drop(len(last.header_rows) - 1)
            self._start_section(last, self._text)
            self._open, self._text = last, []
            return True
        if not names_voltage(row.cells, self._file.options):
            return False
        header = header_at([row, *self._rows.peek(SAMPLE_ROWS)], self._file.options)
        if header:
            self._rows.drop(len(header.rows) - 1)
            self._start_table(header)
        return header is not None

    def _is_repeat(self, row: Row, table: PointTable) -> bool:
        count = len(table.header_rows)
        if not count or row.cells != table.header_rows[0]:
            return False
        below = [row.cells for row in self._rows.peek(count) if row.cells]
        return count == 1 or below[:1] == [table.header_rows[1]]

    def _start_table(self, header: Header) -> None:
        self._flush()
        above = [row.cells for row in self._text]
        facts = read_facts(above, self._file)
        try:
            layout = infer_layout(header, above, facts, self._file, self._rows.separator)
        except NoCurvesError as refusal:  # the curves may be further down
            self._open, self._refusal, self._text = None, refusal, self._text[:SAMPLE_ROWS]
            return
        self._open = PointTable(header, layout, self._spool, self._file)
        notes = beside(header, layout)
        self._open.facts[0] = read_facts([*above, [], *notes], self._file) if notes else facts
        self._tables.append(self._open)
        self._text = []

    def _resume(self, table: PointTable) -> None:
        """Points go on after other rows, which were damaged points or mark a new section."""
        text, self._text = self._text, []
        if not table.points.rows and not self._points:  # still above the first point
            facts = read_facts([row.cells for row in text], self._file)
            table.facts[0] = facts | table.facts[0]
            text = [row for row in text if any(map(is_value, row.cells))]  # not more headings
        elif others := [row for row in text if not _is_damaged(row.cells, table.layout)]:
            self._start_section(table, others)
        for row in text:
            if _is_damaged(row.cells, table.layout):
                self._points.append(row.cells)
                self._sections.append(table.section)

    def _start_section(self, table: PointTable, text: list[Row]) -> None:
        table.section += 1
        if facts := read_facts([row.cells for row in text], self._file):
            table.facts[table.section] = facts

    def _starts_other_table(self, cells: list[str], layout: Layout) -> bool:
        after_blank = bool(self._text) and not self._text[-1].cells
        all_words = len(cells) > 1 and not any(is_value(c) or is_missing(c) for c in cells)
        return bool(self._tables[-1].header_rows or after_blank) and (
            is_summary_header(cells)
            or (after_blank and all_words and len(cells) >= layout.width and not _is_note(cells[0]))
        )

    def _add_plain(self, block: str, table: PointTable) -> int:
        """Add a block of nothing but points. Returns its lines, or 0 if it is not so plain."""
        layout, separator = table.layout, self._rows.separator
        if layout.row_is_curve or len(block) < _WORTH_ARROW or block.startswith("\n"):
            return 0
        if any(column.unit_column for column in layout.numeric):
            return 0
        if separator == " " and (block.startswith(" ") or "  " in block):
            block = "".join(" ".join(line.split()) + "\n" for line in block.splitlines())
        cells = ArrowCells.parse(block, separator, layout)
        if cells is None:
            return 0
        if (layout.text_first or 0 in layout.textual) and any(
            _TOTAL.fullmatch(text) or text.startswith("#") for text in cells.texts(0)[1]
        ):
            return 0
        table.add_block(cells, len(cells.table))
        return block.count("\n") if '"' in block else len(cells.table)

    def _flush(self) -> None:
        if self._points:
            self._tables[-1].add_rows(self._points, self._sections)
            self._points, self._sections = [], []

    def _note_unread(self) -> None:
        if lines := [row.line for row in self._text if any(map(is_number, row.cells))]:
            self._file.note(f"from line {lines[0]} on, the rows are not read as points.")


def _is_point(cells: list[str], layout: Layout, has_twin: bool) -> bool:
    """Whether a row under a header is a point, even one with no numbers."""
    if not cells:
        return False
    first, at = cells[0], layout.traces[0].voltage.indices[0]
    numbered = is_number(first)
    if first and not numbered and not has_twin:
        full = layout.text_first and len(cells) >= layout.width and not first.startswith("# ")
        if _TOTAL.fullmatch(first) or (not full and _is_note(first)):
            return False
    if at >= len(cells):  # cut short, or a sweep with no points
        return numbered or (not layout.text_first and not first)
    if numbered or is_value(cells[at]):
        return True
    spoilt = re.search(r"\d", cells[at]) and len(cells) >= layout.width
    return bool(spoilt or is_missing(cells[at])) and (
        len(cells) > 1 and any(is_value(cell) or (cell and is_missing(cell)) for cell in cells)
    )


def _unless_shifted(cells: list[str], layout: Layout) -> list[str]:
    """A row with a number too many, as from a stray decimal comma, has no current to trust."""
    if len(cells) <= layout.width or not is_number(cells[layout.width]):
        return cells
    currents = {trace.current.indices[0] for trace in layout.traces}
    return ["?" if index in currents else cell for index, cell in enumerate(cells)]


def _is_damaged(cells: list[str], layout: Layout) -> bool:
    """Whether a row between points is a point too, with text in place of a number."""
    if len(cells) < 2 or len(cells) <= layout.traces[0].voltage.indices[0]:
        return False
    return not _is_note(cells[0]) and not is_summary_header(cells) and len(cells) > layout.width - 2


@lru_cache(maxsize=256)
def _is_note(cell: str) -> bool:
    """Whether a row that starts with `cell` is a comment, a setting or a total."""
    if is_missing(cell):
        return False
    return bool(
        re.search(r"^(#|%|//)|(?<!\d):|:$|=", cell)
        or _TOTAL.fullmatch(cell)
        or names_key_point(cell)
        or read_heading(cell).quantity not in (None, "group", "module", "sweep")
    )
