"""Tell the points of a table from its comments, totals and footers."""

import re
from functools import lru_cache

from tracer.storage.curves.header import is_summary_header
from tracer.storage.curves.headings import names_key_point, read_heading
from tracer.storage.curves.layout import Layout
from tracer.storage.curves.numbers import is_missing, is_number
from tracer.storage.curves.rows import is_value

TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|mean|average|avg|mittelwert|median|moyenne|somme"
    r"|st(d|andard)?\.? ?dev(iation)?|std|variance|cv|count|(min|max)(imum)?)\.?:?",
    re.I,
)


def is_point(cells: list[str], layout: Layout, has_twin: bool) -> bool:
    """Whether a row under a header is a point, even one with no numbers."""
    if not cells:
        return False
    first, at = cells[0], layout.traces[0].voltage.indices[0]
    numbered = is_number(first)
    if first and not numbered and not has_twin:
        full = layout.text_first and len(cells) >= layout.width and not first.startswith("# ")
        if TOTAL.fullmatch(first) or (not full and is_label(first)):
            return False
    if at >= len(cells):  # cut short, or a sweep with no points
        return numbered or (not layout.text_first and not first)
    if numbered or is_value(cells[at]):
        return True
    spoilt = re.search(r"\d", cells[at]) and len(cells) >= layout.width
    return bool(spoilt or is_missing(cells[at])) and (
        len(cells) > 1 and any(is_value(cell) or (cell and is_missing(cell)) for cell in cells)
    )


def unless_shifted(cells: list[str], layout: Layout) -> list[str]:
    """A row with a number too many, as from a stray decimal comma, has no current to trust."""
    if len(cells) <= layout.width or not is_number(cells[layout.width]):
        return cells
    currents = {trace.current.indices[0] for trace in layout.traces}
    return ["?" if index in currents else cell for index, cell in enumerate(cells)]


def is_damaged(cells: list[str], layout: Layout) -> bool:
    """Whether a row between points is a point too, with text in place of a number."""
    if len(cells) < 2 or len(cells) <= layout.traces[0].voltage.indices[0]:
        return False
    return not is_label(cells[0]) and not is_summary_header(cells) and len(cells) > layout.width - 2


@lru_cache(maxsize=256)
def is_label(cell: str) -> bool:
    """Whether a row that starts with `cell` is a comment, a setting or a total."""
    if is_missing(cell):
        return False
    return bool(
        re.search(r"^(#|%|//)|(?<!\d):|:$|=", cell)
        or TOTAL.fullmatch(cell)
        or names_key_point(cell)
        or read_heading(cell).quantity not in (None, "group", "module", "sweep")
    )
