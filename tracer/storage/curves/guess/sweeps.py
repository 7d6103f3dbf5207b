"""Guess a file's curves: find the tables in its text or sheets, and make their sweeps."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from tracer.errors import InputError
from tracer.storage.curves.guess.facts import Fact, read_facts
from tracer.storage.curves.guess.grouping import curve_rows
from tracer.storage.curves.guess.maker import SweepMaker
from tracer.storage.curves.guess.pairing import NoCurvesError
from tracer.storage.curves.guess.rows import Rows
from tracer.storage.curves.guess.scan import scan
from tracer.storage.curves.guess.table import PointTable
from tracer.storage.curves.source import READING_SHARE, CurveFile, FileCurve, cell_text
from tracer.storage.curves.stated import STATED

Sheets = Iterable[tuple[str, Iterable[Sequence[Any]]]]  # the name and the rows of values of each
Named = tuple[str, list[PointTable]]

_SPOOL_IN_MEMORY = 16_000_000  # bytes
_ROWS_OF_NOTES = 200  # of a sheet that holds no curves


def guess_curves(file: CurveFile, sheets: Sheets = ()) -> Iterator[FileCurve]:
    """The curves of the file, or of `sheets` taken from it. All is read before the first comes."""
    with SpooledTemporaryFile(_SPOOL_IN_MEMORY) as spool:
        if sheets or file.is_workbook:
            parts = _in_sheets(sheets or file.sheets(), file, spool)
        else:
            parts = [("", scan(Rows(file.blocks()), spool, file))]
        numbers, done, reported = count(1), 0, 0
        makers = [
            SweepMaker(table, name if len(parts) > 1 else "", numbers)
            for name, tables in parts
            for table in tables
        ]
        total = sum(maker.table.points.rows for maker in makers)
        for maker in makers:
            for key, rows in curve_rows(maker.table):
                yield from maker.sweeps(key, rows)
                done += len(rows)
                if done - reported > total / 1000 or done == total:
                    reported = done
                    file.progress(1 - (1 - READING_SHARE) * (1 - done / total))
    if next(numbers) == 1:
        raise InputError("its current columns are empty. Check them, or use --columns.")


def _in_sheets(sheets: Sheets, file: CurveFile, spool: IO[bytes]) -> list[Named]:
    """The tables of each sheet that holds curves. The other sheets may hold notes on them."""
    found, refusals, others = [], [], {}
    for name, values in sheets:
        place = f"sheet {name!r}" if file.is_workbook else f"the points {name}".strip()
        rows = ([cell_text(value) for value in row] for row in values)
        top = list(islice(rows, _ROWS_OF_NOTES))
        try:
            found.append((name, scan(Rows.of_cells(chain(top, rows)), spool, file)))
        except NoCurvesError as refusal:
            refusals.append(f"{place}: {refusal}")
            file.leave(f"{place}, which holds no curves.")
            others[name] = top
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not found:
        raise InputError(refusals[0] if refusals else "no sheet is visible. Name one with --sheet.")
    for name, notes in others.items() if file.is_workbook else ():
        _share(name, read_facts(notes, file), [t for _, tables in found for t in tables], file)
    return found


def _share(sheet: str, facts: dict[str, Fact], tables: list[PointTable], file: CurveFile) -> None:
    """Use the notes on a sheet of their own, where it is clear which curve they are about."""
    first = tables[0]
    alone = len(tables) == len(first.layout.traces) == len(list(islice(curve_rows(first), 2))) == 1
    for quantity, fact in facts.items():
        origin = f"{fact.origin} on sheet {sheet!r}"
        if alone or quantity in ("area", "timezone"):
            for table in tables:
                if not any(quantity in own for own in table.facts.values()):
                    table.facts[0][quantity] = replace(fact, origin=origin)
        elif quantity not in STATED:
            file.leave(f"{origin}, since it is not clear which curve it is about.", quantity)
