"""Find names and their values in the lines above, below and beside a table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tracer.storage.curves.dates import read_dated, read_stamp
from tracer.storage.curves.guess.columns import Layout
from tracer.storage.curves.guess.header import Header, with_units
from tracer.storage.curves.guess.headings import Heading, read_heading
from tracer.storage.curves.guess.rows import split_line
from tracer.storage.curves.numbers import is_number, list_items, unit_in
from tracer.storage.curves.options import PER_CURVE
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.stated import read_key_point
from tracer.storage.curves.units import Unit, find_unit

_NEXT_NAME = re.compile(
    r"(?:,\s+|;\s*)(?=[^\d\s][^,;:=]{0,40}[:=])|(?<=\d) (?=[A-Za-z]\w{0,20} ?=)|(?<=\d)  +(?=[A-Z])"
    r"|(?<=\d cm[2²]) (?=[a-z]{2})"  # the rest of a sentence
)
_UNCERTAINTY = re.compile(r"(?<=\d) ?(±|\+/-) ?\d[\d.,]*")
_NAME_END = re.compile(r"(?<!\d):|:(?!\d)|=")
_ASIDE = re.compile(r"\([^():=]*+[:=][^()]*+\)")  # as in "Temperature (set: 24) (°C)"
_CALENDAR_WORDS = re.compile(
    r"\b((mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
    r"|[ap]m|utc|gmt|at)\b|(?<=\d)[TZ]",
    re.I,
)
_WANTED = (*PER_CURVE, "temperature", "timestamp")
_LONGEST_MOMENT = 60  # characters
_MOST_COLUMNS = 40  # that are searched for notes
_FEWEST_NOTES = 2  # in a column, for it to be one of notes


class Entry(NamedTuple):
    name: str
    values: list[str]
    labels: tuple[str, ...] = ()  # of the curves that the values belong to

    @property
    def heading(self) -> Heading:
        return read_heading(self.name)

    @property
    def origin(self) -> str:
        return f"the note {self.name.strip(':# ')[:60]!r}"

    @property
    def unit(self) -> Unit | None:
        """In the name, after the value, or in the next cell."""
        in_name = (read_key_point(self.name) or ("", self.heading.unit))[1]
        return in_name or unit_in(self.values[0]) or find_unit("".join(self.values[1:2]))


def entries(rows: Sequence[list[str]], file: CurveFile) -> Iterator[Entry]:
    """From rows of `name: value`, a row of names above a row of values, or a date by itself."""
    labels: tuple[str, ...] = ()
    rows = [_as_cells(row, file) for row in rows]
    for n, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        if not cells or is_number(cells[0]):
            continue
        below, further = [*rows[n + 1 : n + 3], [], []][:2]
        if len(row) == len(below) == len(further) and all(map(find_unit, below)):
            row, below = with_units(row, below), further
        if len(row) > len(below) == len(cells) and row[0]:  # names, lined up with spare tabs
            row = cells
        all_names = not any(is_number(cell) or _NAME_END.search(cell) for cell in cells)
        if moment := _moment(cells):
            yield Entry("date", [moment])
        elif repeated := _repeated(row):
            yield repeated
        elif len(row) == len(below) and all_names and _heads_values(row, below):
            yield from (Entry(name, [cell]) for name, cell in zip(row, below, strict=True) if cell)
        else:
            for name, values in _named_values(cells):
                yield Entry(name, _items(values), labels if len(labels) == len(values) else ())
            labels = tuple(row[1:]) if all_names and len(row) > 2 else labels


def _repeated(row: list[str]) -> Entry | None:
    """A row's first name with all its values, if it stands again above each curve."""
    name = next(filter(None, row))
    values = ["".join(row[n + 1 : n + 2]) for n, cell in enumerate(row) if cell == name]
    are_values = name not in values and (len(set(values)) > 1 or re.search(r"\d", values[0]))
    return Entry(name, values) if values[1:] and are_values else None


def has_date_and_clock(text: str) -> bool:
    return ":" in text and len(text) < _LONGEST_MOMENT and bool(read_dated(text))


def _as_cells(row: list[str], file: CurveFile) -> list[str]:
    """A note with its name first, and cut at its own separator if that is not the table's."""
    row = [row[0].lstrip("#% "), *row[1:]] if row else row
    if 0 < len(row) < 3 and re.fullmatch(r"[^:=,]*;([^,]*|-?\d+,\d.*)", ",".join(row)):
        row = split_line(",".join(row), ";")
    if not 1 < len(row) < 4 or not _is_wanted(row[-1]) or any(map(_is_wanted, row[:-1])):
        return row
    if len(row[-2]) > 1 and (is_number(row[-2]) or read_stamp(row[-2])):  # not a channel's digit
        file.note("some notes are read with the value before the name. Check with --explain.")
        return row[::-1]
    return row


def _moment(cells: list[str]) -> str | None:
    """The date and time that a row holds with no name, perhaps before a remark."""
    remarked = len(cells) > 1 and not re.search(r"\d", cells[-1])
    for text in (" ".join(cells), " ".join(cells[:-1]) * remarked):
        if has_date_and_clock(text) and not re.search(r"[^\W\d]", _CALENDAR_WORDS.sub("", text)):
            return text
    return None


def _heads_values(row: list[str], below: list[str]) -> bool:
    if len(row) == 1:  # "Irradiance (W/m2)", but not "Cell area 250 cm2"
        return row[0].endswith((")", "]")) and is_number(below[0])
    wanted = sum(map(_is_wanted, row[:_MOST_COLUMNS]))
    second_is_named = len(row) > 2 and bool(row[0] and read_heading(row[1]).quantity)
    return is_number(below[0]) or second_is_named or wanted >= min(len(row), 3)


def _items(values: list[str]) -> list[str]:
    """`[0.2, 0.2]` is too short to be a list of points, but is a list all the same."""
    if len(values) != 1 or "[" not in values[0]:
        return values
    short = re.fullmatch(r"\[([-+.\deE]+)(?:[,;] ?([-+.\deE]+))?\]", values[0])
    return list_items(values[0]) or (list(filter(None, short.groups())) if short else values)


def _is_wanted(cell: str) -> bool:
    """Whether a cell names something that a curve can use."""
    if not cell[:1].isalpha() or find_unit(cell):
        return False
    return read_heading(_ASIDE.sub("", cell)).quantity in _WANTED or bool(read_key_point(cell))


def _named_values(cells: list[str]) -> Iterator[tuple[str, list[str]]]:
    """`name: value, name: value`, whether or not the separator has cut it into cells."""
    text = _NEXT_NAME.sub("\t", "\t".join([_ASIDE.sub("", cells[0]), *cells[1:2000]]))
    text = _UNCERTAINTY.sub("", text)
    if len(cells) == 1 and not _NAME_END.search(text):
        # "Cell area 250 cm2" has a value; "Temperature 2 (°C)" is a sensor that has none.
        text = re.sub(r"((?:^|\t)[^\t]*?) (?=\d)(?!\d(?: ?[(\[]|$))", r"\1:", text)
    name, values = "", list[str]()
    for place, cell in enumerate(text.split("\t")):
        left, *right = _NAME_END.split(cell, maxsplit=1)
        in_pairs = place % 2 == 0 == len(cells) % 2  # name, value, name, value
        if name and not right and (values or in_pairs) and _is_wanted(cell):
            yield name, values
            name, values = cell, []
        elif right or not name:
            if values:
                yield name, values
                name = ""
            name, values = f"{name} {left}", [part.strip() for part in right if part.strip()]
        elif values or re.match(r".?\d|-\.\d", cell) or len(cells) == 2 or name[-1] == ":":
            values.append(cell)
        else:
            name += f" {cell}"
        if right:
            name += ":"
    yield name, values


def beside(header: Header, layout: Layout) -> list[list[str]]:
    """The notes beside a table's first rows: past an empty column, or in two columns of its own."""
    rows, used = [*header.rows, *header.sample], layout.used
    width = max(map(len, rows))
    for gap in range(max(used) + 1, min(width, max(used) + 10)):
        if not any("".join(row[gap : gap + 1]) for row in rows):
            return [row[gap:] for row in rows]
    free = [n for n in range(min(width, _MOST_COLUMNS)) if n not in used]
    columns = {n: ["".join(row[n : n + 1]) for row in header.sample] for n in free}
    for n, names in columns.items():
        wanted = [name for name in names if _is_wanted(name)]
        if len(set(wanted)) == len(wanted) >= _FEWEST_NOTES:
            for values in (columns[k] for k in (n + 1, n - 1) if k in columns):
                if any(map(is_number, values)):
                    return [list(pair) for pair in zip(names, values, strict=True) if all(pair)]
    return []
