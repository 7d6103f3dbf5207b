"""The sheets of an xlsx workbook, read by openpyxl within limits that it does not have itself."""

import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from tracer.errors import InputError
from tracer.storage.curves import limits

_ROWS_A_BATCH = 100  # each may be 16,384 cells wide
_MOST_OPENINGS = 30  # of one part; more means that many sheets point to it
_AS_CSV = "Save the curves as CSV."


class Workbook:
    """An open workbook. Whatever is wrong with it raises `InputError`."""

    def __init__(self, stream: IO[bytes]) -> None:
        from openpyxl.reader.excel import ExcelReader

        with _in_workbook():
            archive = _Archive(stream)
            self._most_text = limits.MAX_PACKING * archive.packed_size()
            reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
            reader.archive = archive
            reader.read()
        self._sheets = reader.wb.worksheets

    def sheets(self, wanted: str | None) -> Iterator[tuple[str, Iterator[tuple[Any, ...]]]]:
        """The name and the rows of values of each visible sheet, or of the `wanted` one."""
        for sheet in _chosen_sheets(self._sheets, wanted):
            yield sheet.title, self._rows(sheet)

    def _rows(self, sheet: Any) -> Iterator[tuple[Any, ...]]:
        """Empty cells and repeated texts take no room in the file, so they are counted here."""
        empty = text = 0
        for row in _sheet_rows(sheet):
            filled = len(row) - row.count(None)
            if filled:
                empty += len(row) - filled * (1 + limits.EMPTY_A_FILLED)
                text += sum(len(value) for value in row if isinstance(value, str))
            else:
                empty += 1 + len(row) // 100  # it goes no further, so it costs little
            if empty > limits.MAX_EMPTY_CELLS:
                raise InputError(
                    f"sheet {sheet.title!r} is over the limit of {limits.MAX_EMPTY_CELLS:,} empty "
                    "cells. Delete the cells far to the right of the table, or far below it."
                )
            if text > self._most_text:
                raise _too_large()
            yield row if filled else ()


class _Archive(zipfile.ZipFile):
    """Checks each part before openpyxl builds a tree of it."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self._openings: Counter[str] = Counter()

    def packed_size(self) -> int:
        parts = self.infolist()
        size = sum(part.file_size for part in parts)
        held_in_memory = sum(p.file_size for p in parts if "worksheets/" not in p.filename)
        packed = sum(part.compress_size for part in parts)
        if (
            size > min(limits.MAX_WORKBOOK_BYTES, limits.MAX_PACKING * packed)
            or held_in_memory > limits.MAX_WORKBOOK_BYTES / 5
        ):
            raise _too_large()
        return packed

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """openpyxl holds the whole of a part that it reads so."""
        self._check(name, "")
        return super().read(name, pwd)

    def open(self, name: Any, *arguments: Any, **options: Any) -> IO[bytes]:
        """Of a part that it opens, it lets go of each shared string or row in turn."""
        self._check(name, "si" if "strings" in name.lower() else "row")
        return super().open(name, *arguments, **options)

    def _check(self, name: str, let_go: str) -> None:
        self._openings[name] += 1
        if self._openings[name] > _MOST_OPENINGS:
            raise _too_large()
        if self._openings[name] == 1:
            with super().open(name) as part:
                _check_xml(part, let_go)


def _check_xml(part: IO[bytes], let_go: str) -> None:
    """Refuse entities, and more elements than openpyxl can hold at once."""
    held, streamed, before = 0, 0, list[int]()

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal held
        before.append(held)
        held += 1
        row = float(attributes.get("r", 0)) if name.endswith("row") else 0
        if held > limits.MAX_HELD_ELEMENTS or max(streamed, row) > limits.MAX_SHEET_ROWS:
            raise InputError(
                f"over the limit for a workbook: a row of {limits.MAX_HELD_ELEMENTS:,} XML "
                f"elements, as many styles, or {limits.MAX_SHEET_ROWS:,} rows or texts. {_AS_CSV}"
            )

    def end(name: str) -> None:
        nonlocal held, streamed
        outside = before.pop()
        if name.rpartition(":")[2] == let_go:
            held, streamed = outside, streamed + 1

    def refuse_entities(*_: object) -> None:
        raise InputError(f"its XML has a DOCTYPE, which no spreadsheet writes. {_AS_CSV}")

    def check_namespace(prefix: str, address: str | None) -> None:
        if len(address or "") > limits.MAX_NAMESPACE:
            raise _too_large()

    parser, unparsed = expat.ParserCreate(namespace_separator=":"), 0
    parser.StartNamespaceDeclHandler = check_namespace
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = refuse_entities
    while data := part.read(1 << 18):
        parser.Parse(data)
        unparsed = 0 if b"<" in data else unparsed + len(data)
        if unparsed > limits.MAX_TAG:
            raise _too_large()


def _too_large() -> InputError:
    return InputError(
        f"unpacks past the limit for a workbook, 500 MB or {limits.MAX_PACKING} times its size. "
        + _AS_CSV
    )


@contextmanager
def _in_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        for cause in (error, error.__cause__):  # and wraps a ValueError, which ours is
            if isinstance(cause, InputError):
                raise cause from None
        raise InputError(
            "a damaged workbook, or another kind of zip file. Save the curves as xlsx or CSV."
        ) from None


def _chosen_sheets(all_sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in all_sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in all_sheets if sheet.title.casefold() == wanted.casefold()]
    numbered = [sheet for number, sheet in enumerate(all_sheets, 1) if str(number) == wanted]
    if not named and not numbered:
        names = ", ".join(sheet.title for sheet in all_sheets)
        raise InputError(f"no sheet is called {wanted!r}. Give --sheet one of: {names}.")
    return named or numbered


def _sheet_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # writers often state a wrong size
    rows = sheet.iter_rows(values_only=True)
    while True:
        with _in_workbook():
            batch = list(islice(rows, _ROWS_A_BATCH))
        if not batch:
            return
        yield from batch
