"""The points and timestamps of one table, gathered as numbers while its text is read."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves import limits
from tracer.storage.curves.dates import Day, date_order, read_stamp, with_clock
from tracer.storage.curves.guess.cells import Cells, Codes, RowCells, row_values
from tracer.storage.curves.guess.columns import Layout
from tracer.storage.curves.guess.facts import Fact
from tracer.storage.curves.guess.header import Header
from tracer.storage.curves.guess.infer import ROLES
from tracer.storage.curves.numbers import BLANK, is_missing
from tracer.storage.curves.source import CurveFile

Positions = range | NDArray[np.int64]

_NEAR = 64  # rows; closer ones are fetched in one read
_PAGE = 1 << 15  # rows in one such read, at most


class Spool:
    """A matrix at the end of a temporary `file`, so that memory does not grow with a curve file."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file = file
        self._width = width
        self._start = file.seek(0, 2)
        self.rows = 0

    def append(self, matrix: Array) -> None:
        self._file.write(matrix.tobytes())
        self.rows += len(matrix)

    def read(self, positions: Positions) -> Array:
        """The rows at `positions`, which is quickest where they rise."""
        if isinstance(positions, range):
            self._file.seek(self._start + 8 * self._width * positions.start)
            data = self._file.read(8 * self._width * len(positions))
            return np.frombuffer(data).reshape(-1, self._width)
        apart = (np.abs(np.diff(positions)) > _NEAR) | (np.diff(positions // _PAGE) != 0)
        clusters = np.split(positions, np.flatnonzero(apart) + 1)
        pages = (self.read(range(int(c.min()), int(c.max()) + 1))[c - c.min()] for c in clusters)
        return np.concatenate(list(pages))


class Key(NamedTuple):
    """What the columns call a point's curve. Empty where they do not say."""

    sweep: str = ""
    module: str = ""
    groups: tuple[str, ...] = ()


class PointTable:
    """Blank lines, text and repeated headers cut a table into numbered sections."""

    def __init__(self, header: Header, layout: Layout, spool: IO[bytes], file: CurveFile) -> None:
        self.header_rows = header.rows
        self.layout = layout
        self.points = Spool(spool, len(layout.slots))
        self.keys: list[Key] = []
        self.runs: list[Codes] = []  # of points with one key: its place in `keys`, over the length
        self.days: dict[Day, int] = {}
        self.section = 0
        self.facts: dict[int, dict[str, Fact]] = {}
        self.file = file
        self._numbers: dict[Key, int] = {}
        self._modules: dict[str, str] = {}  # of each sweep
        self._last = Key(groups=("",) * len(layout.groups))

    @cached_property
    def stamps(self) -> "Stamps":
        """To be asked for once all rows are in."""
        return Stamps(self)

    def add_rows(self, rows: Sequence[list[str]], sections: Sequence[int]) -> None:
        """Add rows of points, or of whole curves, each in its section."""
        limits.refuse_sparse(len(self.layout.numeric), rows)
        matrix = self._matrix(cells := RowCells(rows), len(rows))
        matrix[:, self.layout.slots["section"]] = sections
        if not self.layout.row_is_curve:
            self._store(matrix, self._owner_numbers(cells, len(rows)))
            return
        codes, names = self._names(cells, len(rows))
        for row, values, code in zip(rows, matrix, codes, strict=True):
            key = self._key(*names[code])
            curve = self._spread(row, values, key)
            self._store(curve, np.full(len(curve), self._new_number(key)))

    def add_block(self, cells: Cells, count: int) -> None:
        """Add rows of points among which there may be blank lines."""
        matrix = self._matrix(cells, count)
        blank = matrix[:, 0] == BLANK
        if blank.any():
            blank &= (matrix[:, : len(self.layout.numeric)] == BLANK).all(axis=1)
            for codes, texts in map(cells.texts, self.layout.textual):
                blank &= np.array([not text for text in texts])[codes]
        matrix[:, self.layout.slots["section"]] = self.section + np.cumsum(blank)
        self.section += int(blank.sum())
        kept = ~blank if blank.any() else slice(None)
        self._store(matrix[kept], self._owner_numbers(cells, count)[kept])

    def _store(self, matrix: Array, owners: Codes) -> None:
        if self.points.rows + len(matrix) > limits.MAX_ROWS:
            raise InputError(f"over the limit of {limits.MAX_ROWS:,} points. Split the file.")
        self.points.append(matrix)
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        lengths = np.diff(starts, append=len(owners))
        self.runs.append(np.array([owners[starts], lengths], np.int32))

    def _matrix(self, cells: Cells, count: int) -> Array:
        """A row of numbers for each row of cells, but for its section and any lists."""
        layout, slots = self.layout, self.layout.slots
        matrix = np.empty((count, len(slots)))
        for slot, column in enumerate(() if layout.row_is_curve else layout.numeric):
            matrix[:, slot] = cells.numbers(column)
        if layout.stamp:
            codes, texts = _combined(cells, layout.stamp)
            stamps = np.array([self._stamp(*parts) for parts in texts])
            matrix[:, slots["day"] : slots["clock"] + 1] = stamps[codes]
        if layout.role is not None:
            codes, names = cells.texts(layout.role)
            matrix[:, slots["role"]] = np.array([ROLES.get(n.lower(), 0.0) for n in names])[codes]
        return matrix

    def _stamp(self, text: str, *rest: str) -> tuple[float, float]:
        """The number of a timestamp's day, and the seconds into it."""
        if rest[1:]:  # the year, month, day, hour, minute and second each have a column
            text = "{}-{}-{} {}:{:0>2}:{:0>2}".format(text, *rest, 0, 0, 0) if text else ""
        elif rest:
            text = with_clock(text, rest[0])
        if stamp := read_stamp(text):
            return self.days.setdefault(stamp[0], len(self.days)), stamp[1]
        if not is_missing(text):
            self.file.note(
                "some timestamps are not understood and are left out. "
                "Write them like 2026-06-21T12:00:00+02:00."
            )
        return BLANK, BLANK

    def _names(self, cells: Cells, count: int) -> tuple[Codes, list[tuple[str, ...]]]:
        """`Cells.texts` for the columns that name a curve."""
        indices = [self.layout.sweep, self.layout.module, *self.layout.groups]
        if indices == [None, None]:
            return np.zeros(count, int), [("", "")]
        codes, texts = _combined(cells, indices)
        return codes, [tuple(map(_name, parts)) for parts in texts]

    def _owner_numbers(self, cells: Cells, count: int) -> Codes:
        codes, names = self._names(cells, count)
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        numbers = [self._number(self._key(*names[code])) for code in codes[starts].tolist()]
        return np.repeat(numbers, np.diff(starts, append=count))

    def _key(self, sweep: str, module: str, *groups: str) -> Key:
        """A name that stands only on a curve's first row holds for the rows below."""
        sweep = sweep or self._last.sweep
        known = self._modules.get(sweep, "")
        if module and module != known and _folded(module) != _folded(known):
            self._modules[sweep] = module
        if not all(groups):
            groups = tuple(new or old for new, old in zip(groups, self._last.groups, strict=True))
        self._last = Key(sweep, self._modules.get(sweep, ""), groups)
        return self._last

    def _number(self, key: Key) -> int:
        if key not in self._numbers:
            self._numbers[key] = self._new_number(key)
        return self._numbers[key]

    def _new_number(self, key: Key) -> int:
        if len(self.keys) >= limits.MAX_CURVES:
            raise InputError(f"over the limit of {limits.MAX_CURVES:,} curves. Split the file.")
        self.keys.append(key)
        return len(self.keys) - 1

    def _spread(self, row: list[str], values: Array, key: Key) -> Array:
        """A row that holds a whole curve, as one row for each point."""
        layout = self.layout
        found = {column: row_values(row, column) for column in layout.numeric}
        matrix = np.tile(values, (max(map(len, found.values())), 1))
        for slot, numbers in enumerate(found.values()):
            matrix[:, slot] = BLANK
            matrix[: len(numbers), slot] = numbers
        if any("..." in cell for cell in row if cell.endswith(("]", ")"))):
            self.file.note("some lists are shortened with '...'. Save them again in full.")
        for trace in layout.traces:
            if len(found[trace.voltage]) != len(found[trace.current]):
                matrix[:, layout.slots[trace.current]] = np.nan
                self.file.note(
                    f"curve {key.sweep or len(self.keys) + 1} has lists of unequal length, "
                    "so its points cannot be paired. Correct its row."
                )
        return matrix


def _combined(cells: Cells, indices: Sequence[int | None]) -> tuple[Codes, list[tuple[str, ...]]]:
    """`Cells.texts` for several columns taken together; one that is None gives empty texts."""
    found = {index: cells.texts(index) for index in indices if index is not None}
    joint, *others = (codes for codes, _ in found.values())
    for codes in others:
        pairs = joint.astype(np.int64) * (codes.max() + 1) + codes
        _, joint = np.unique(pairs, return_inverse=True)
    rows = np.zeros(joint.max() + 1, int)
    rows[joint] = np.arange(len(joint))  # a row for each combination
    parts = [
        [""] * len(rows) if n is None else [found[n][1][c] for c in found[n][0][rows].tolist()]
        for n in indices
    ]
    return joint, list(zip(*parts, strict=True))


def _name(text: str) -> str:
    """A name without the marks that spreadsheets and exports add."""
    if whole := re.fullmatch(r"(\d+)[.,](0|0+E\+0+)", text):
        return whole[1]
    return unicodedata.normalize("NFC", re.sub(r"^'(?=\s*[-=+@])", "", text))


def _folded(name: str) -> str:
    """What is left of a name when differences of typing are taken away."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


class Stamps:
    """The days of a table's timestamps. The file needs --date-order if that is in doubt."""

    def __init__(self, table: PointTable) -> None:
        self.days, file = list(table.days), table.file
        try:
            self.order: str | None = date_order(self.days, file.options.date_order)
        except InputError as error:
            self.order = "dmy"  # to go on, and find what else is missing
            file.needs.append(str(error))
        dates = [day.on(self.order) for day in self.days]
        self._starts = np.array([86400.0 * (d or date.min).toordinal() for d in dates] + [np.nan])
        self.in_columns = any(dates)
        if not self.in_columns:
            noted = (facts["timestamp"] for facts in table.facts.values() if "timestamp" in facts)
            stamps = filter(None, (read_stamp(str(text)) for fact in noted for text in fact.values))
            try:
                self.order = date_order([day for day, _ in stamps], file.options.date_order)
            except InputError as error:
                self.order = None
                file.note(f"the curves get no timestamp, since {error}")

    def seconds(self, days: Array, clocks: Array) -> Array:
        """A count of seconds that tells how far apart points are; NaN where unknown."""
        numbers = np.where(np.isfinite(days), days, -1).astype(int)
        seconds: Array = self._starts[numbers] + clocks
        return seconds
