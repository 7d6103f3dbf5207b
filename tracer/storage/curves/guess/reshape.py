"""Tables that need another shape first: those on their side, and those with a curve a row."""

import re
from functools import partial
from itertools import chain, zip_longest

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves import limits
from tracer.storage.curves.guess.header import HEAD_ROWS
from tracer.storage.curves.guess.headings import read_heading
from tracer.storage.curves.guess.pairing import looks_swapped
from tracer.storage.curves.guess.rows import Rows
from tracer.storage.curves.numbers import is_missing, is_number, to_numbers
from tracer.storage.curves.source import CurveFile, cell_text
from tracer.storage.curves.units import Unit

_FEWEST_POINTS = 8
_NO_POINTS = "[nan;nan;nan]"
_HALF = 0.5  # of Isc: a lit curve has more at a quarter of its sweep, and less at the end
_HEAD = 50  # rows, among which such a table starts
# 12.5, 12.5 V, I(12.5 V) (mA), I_12.5V
_AT_VOLTAGE = re.compile(
    r"(?:(?:I|J|current)[ _@(]*(?:at )?)?(?P<volts>[-+−]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
    r" ?(?P<unit>m?V)?\)?"
    r" ?(?P<amps>[(\[][^()\[\]]+[)\]])?",
    re.I,
)


def upright(rows: Rows) -> Rows:
    """Turn a table whose voltages and currents run along rows, with their names in front."""
    head = rows.peek(HEAD_ROWS)
    kinds = {read_heading(row.cells[0]).kind for row in head if _is_lying(row.cells)}
    standing = any(row.cells and is_number(row.cells[0]) for row in head)
    if standing or not {"voltage", "current"} <= kinds:
        return rows
    above, table = [], []
    for row in rows:
        if _is_lying(row.cells):
            table.append(row.cells)
        elif not table:
            above.append(row.cells)
        if len(table) > limits.MAX_COLUMNS:
            raise InputError("too many curves lie along rows. Put each point on its own line.")
    limits.refuse_sparse(max(map(len, table)), table)
    return Rows.of_cells(chain(above, [[]], zip_longest(*table, fillvalue="")))


def _is_lying(cells: list[str]) -> bool:
    return len(cells) > 5 and not is_number(cells[0]) and sum(map(is_number, cells[1:6])) > 3


def with_lists(rows: Rows, file: CurveFile) -> Rows:
    """Where rows end in a count n, n currents and n voltages, gather each run into a list."""
    head = [row.cells for row in rows.peek(_HEAD)]
    for n, names in enumerate(head):
        if not names or any(map(is_number, names)):
            continue
        named = {read_heading(name).quantity for name in names[-2:]} == {"voltage", "current"}
        start = len(names) - 2 * named
        counted = (cells for cells in head[n + 1 :] if _is_counted(cells, start))
        packed = next((_packed(cells, start) for cells in counted), None)
        if packed is None or _takes_turns(packed):
            continue
        header = names
        if not named:
            order = ["current", "voltage"][:: 1 if looks_swapped(packed.reshape(2, -1)) else -1]
            file.note(f"each row is read as ending in its {order[0]}s, then its {order[1]}s.")
            header = names + order
        rows.reshape(partial(_gathered, names, header))
        break
    return rows


def _is_counted(cells: list[str], start: int) -> bool:
    count, odd = divmod(len(cells) - start, 2)
    return start > 0 and count >= _FEWEST_POINTS and not odd and cells[start - 1] == str(count)


def _packed(cells: list[str], start: int) -> Array:
    return to_numbers([cell.replace(",", ".") for cell in cells[start:]], ".", Unit(""))


def _takes_turns(packed: Array) -> bool:
    """Where voltage and current alternate, each cell is nearest to the next but one."""
    packed = packed[np.isfinite(packed)]
    return bool(np.abs(np.diff(packed)).sum() >= np.abs(packed[2:] - packed[:-2]).sum())


def _gathered(names: list[str], header: list[str], cells: list[str]) -> list[str]:
    start = len(header) - 2
    if cells == names:
        return header
    if len(cells) <= len(header):
        return cells
    if not _is_counted(cells, start):  # cut short, so the halves cannot be told apart
        return [*cells[:start], _NO_POINTS, _NO_POINTS]
    middle = (start + len(cells)) // 2
    halves = cells[start:middle], cells[middle:]
    return cells[:start] + [f"[{';'.join(cell or 'nan' for cell in half)}]" for half in halves]


def with_voltage_headings(rows: Rows, file: CurveFile) -> Rows:
    """Where the headings are voltages and each row holds currents, gather both into lists."""
    head = [row.cells for row in rows.peek(_HEAD)]
    for n, names in enumerate(head):
        if len(names) <= _FEWEST_POINTS or is_number(names[0]):
            continue
        at = {k: found for k, name in enumerate(names) if (found := _AT_VOLTAGE.fullmatch(name))}
        others = [name for k, name in enumerate(names) if k not in at]
        if len(at) < _FEWEST_POINTS:
            continue
        volts = {k: found["volts"] for k, found in at.items()}
        kinds = [read_heading(name).kind for name in others]
        corner = kinds == ["voltage"]  # it names the headings, and the rows' names stand below it
        if {"voltage", "current"} & set(kinds) and not corner:
            break
        if (any(kinds) or not any(others)) and _heads_currents(volts, head[n + 1 :]):
            first = next(iter(at.values()))
            unit = first["unit"] or ("mV" if corner and "mV" in others[0] else "V")
            header = ["name"] if corner or others == [""] else others
            header = [*header, f"voltage [{unit}]", f"current {first['amps'] or ''}".strip()]
            file.note(
                f"its headings are read as voltages in {unit}, and each row as their currents."
            )
            rows.reshape(partial(_beside_voltages, names, header, volts))
        break
    return rows


def _heads_currents(volts: dict[int, str], below: list[list[str]]) -> bool:
    """Whether the headings run one way, and under them some row falls as a lit curve does."""
    voltage = _packed(list(volts.values()), 0)
    if abs(np.sign(np.diff(voltage)).sum()) != len(voltage) - 1:
        return False
    for cells in below:
        current = _packed(["".join(cells[k : k + 1]) for k in volts], 0)[np.argsort(voltage)]
        current = current[np.isfinite(current)]
        if len(current) >= _FEWEST_POINTS and current[0]:
            share = current / current[0]
            if share.max() < 1 / _HALF and share[len(share) // 4] > _HALF > share[-1]:
                return True
    return False


def _beside_voltages(
    names: list[str], header: list[str], volts: dict[int, str], cells: list[str]
) -> list[str]:
    if cells == names:
        return header
    if len(cells) <= min(volts) + 2:  # a note
        return cells
    cells = cells + [""] * (len(names) - len(cells))
    points = [(v, cells[k]) for k, v in volts.items() if not is_missing(cells[k])]
    halves = (_packed(list(half), 0).tolist() for half in zip(*points, strict=True))
    lists = [f"[{';'.join(map(cell_text, half))}]" for half in halves]
    others = [cell for k, cell in enumerate(cells[: len(names)]) if k not in volts]
    return others + (lists if len(points) > 2 else [_NO_POINTS] * 2)
