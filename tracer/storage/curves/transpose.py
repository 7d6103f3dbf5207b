"""Tables that lie on their side."""

from itertools import zip_longest

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.header import HEAD_ROWS
from tracer.storage.curves.headings import read_heading
from tracer.storage.curves.numbers import is_number
from tracer.storage.curves.rows import Rows


def upright(rows: Rows) -> Rows:
    """Turn a table whose voltages and currents run along rows, with their names in front."""
    head = rows.peek(HEAD_ROWS)
    lying = [n for n, row in enumerate(head) if _is_lying(row.cells)]
    kinds = [(read_heading(head[n].cells[0]).quantity or "")[:7] for n in lying]
    upright = any(row.cells and is_number(row.cells[0]) for row in head)
    if upright or not {"voltage", "current"} <= set(kinds):
        return rows
    above, table = [], []
    while rows.peek(1) and (row := rows.pop()):
        if _is_lying(row.cells):
            table.append(row.cells)
        elif not table:
            above.append(row.cells)
        if len(table) > limits.MAX_COLUMNS:
            raise InputError("too many curves lie along rows. Put each point on its own line.")
    lines = [*above, [], *zip_longest(*table, fillvalue="")]
    return Rows(iter(["".join("\t".join(cells) + "\n" for cells in lines)]), "\t")


def _is_lying(cells: list[str]) -> bool:
    return len(cells) > 5 and not is_number(cells[0]) and sum(map(is_number, cells[1:6])) > 3
