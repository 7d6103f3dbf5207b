"""The sheets of an xlsx workbook as tab-separated text, which is then read like any other."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import IO, Any

from tracer.errors import InputError
from tracer.storage.curves import limits

_ROWS_A_BLOCK = 2000


def sheets(file: IO[bytes], wanted: str | None) -> Iterator[tuple[str, Iterator[str]]]:
    """The name and text blocks of each visible sheet, or of the one wanted."""
    import openpyxl

    with _reading():
        _check_size(file)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        for sheet in _choose(book.worksheets, wanted):
            yield sheet.title, _blocks(sheet)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            yield
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            "a damaged workbook, or another kind of zip file. Save the curves as xlsx or CSV."
        ) from None


def _check_size(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    held_in_memory = sum(p.file_size for p in parts if "worksheets/" not in p.filename)
    packed = sum(part.compress_size for part in parts)
    if (
        size > min(limits.MAX_WORKBOOK_BYTES, limits.MAX_PACKING * packed)
        or held_in_memory > limits.MAX_WORKBOOK_BYTES / 5
    ):
        raise InputError(
            f"unpacks past the limit for a workbook, 500 MB or {limits.MAX_PACKING} times its "
            "size. Save the curves as CSV."
        )


def _choose(all_sheets: list[Any], wanted: str | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in all_sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in all_sheets if sheet.title.casefold() == wanted.casefold()]
    numbered = [sheet for number, sheet in enumerate(all_sheets, 1) if str(number) == wanted]
    if not named and not numbered:
        names = ", ".join(sheet.title for sheet in all_sheets)
        raise InputError(f"no sheet is called {wanted!r}. Give --sheet one of: {names}.")
    return named or numbered


def _blocks(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # writers often state a wrong size
    rows = sheet.iter_rows(values_only=True)
    while True:
        with _reading():
            lines = ["\t".join(map(_cell, row)) + "\n" for row in islice(rows, _ROWS_A_BLOCK)]
        if not lines:
            return
        yield "".join(lines)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        return text + "0" * (text[-4:-3] == ".")  # 1.2340 cannot be taken for 1,234
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
