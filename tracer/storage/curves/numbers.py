"""Numbers as people write them: either decimal mark, grouped digits, a unit, a list in a cell."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves.units import PREFIXES, Unit, find_unit

BLANK = -math.inf  # an empty cell; NaN is a cell that holds something other than a number
LOWEST_CONDITION = -99.0  # loggers write -99, -999 or -9999 for one they did not measure
OVERFLOW = 9e37  # SCPI instruments write 9.9e37 and 9.91e37 for a reading they do not have

_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>[.,]?\d(?:[\d.,']| (?=\d{3}(?!\d))){0,400})"
    r"(?P<exponent>[eEdD][-+]?\d{1,3})?(?P<after>[-)]?) ?(?P<unit>[^\d\s:/-].{0,11})?"
)
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(
    r"[-+]?(nan|inf(inity)?)|n\.?/?a\.?|null|none|[-–—?*]*|#[A-Z/0]+[!?]?|##+|err(or)?|missing"
    r"|=NA\(\)|over\w*|ovf\w*|ol",
    re.I,
)
_LIST = re.compile(r"(?:array|c)?[\[({]*([-+\d\s.,;|eE]|nan|NaN|NA|n/a|null|None|inf)*+[\])}]*")


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    match = _NUMBER.fullmatch(cell.removeprefix("'").replace("’", "'"))
    if match and (unit := match["unit"]) and unit not in PREFIXES and not find_unit(unit):
        return None
    return match


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    if cell.lstrip("-+").replace(".", "", 1).isdecimal():
        return True
    match = _match(cell)
    return match is not None and not math.isnan(_value(match, "."))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or one of the usual marks for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def list_items(cell: str) -> list[str] | None:
    """The items of a cell such as `[0, 1.5, 3]` or `0;1,5;3`. None if it is no list."""
    if "np." in cell:  # as Python prints a list of NumPy numbers
        cell = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell)
    if len(cell) < 5 or not _LIST.fullmatch(cell) or is_number(cell):
        return None
    inner = cell.removeprefix("array").strip("c[](){} ;|,")
    mark = next((mark for mark in (";", "|", ", ", " ") if mark in inner), ",")
    items = inner.split() if mark == " " else [item.strip() for item in inner.split(mark)]
    return items if len(items) > 2 else None


def decimal_mark(columns: Sequence[Sequence[str]], needs: list[str] | None = None) -> str:
    """The decimal mark that most cells show. 1,234 by itself shows neither.

    A doubt is raised, or added to `needs` if that is given.
    """
    votes = {".": 0, ",": 0}
    undecided, in_doubt = ".", None
    for column in columns:
        digits = _digits(column)
        for text in digits:
            if _EITHER.fullmatch(text):
                undecided = text[-4]
            elif mark := _mark_shown(text):
                votes[mark] += 1
        if any(len(text) == 3 and text.isdigit() for text in digits):
            in_doubt = next(filter(_EITHER.fullmatch, digits), in_doubt)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if in_doubt:
        doubt = (
            f"{in_doubt} may have a decimal mark or a thousands separator. "
            "Give the decimal mark with --decimal . or --decimal ,"
        )
        if needs is None:
            raise InputError(doubt)
        needs.append(doubt)
    return undecided


def own_mark(column: Sequence[str]) -> str | None:
    """The decimal mark of a column in which several cells show it, and none shows the other."""
    marks = [_mark_shown(text) for text in _digits(column) if not _EITHER.fullmatch(text)]
    shown = list(filter(None, marks))
    return shown[0] if len(shown) > 2 and len(set(shown)) == 1 else None


def _digits(column: Sequence[str]) -> list[str]:
    matches = filter(None, map(_match, column))  # a comma at the end is a stray separator
    return [m["digits"].removesuffix(",") + (m["exponent"] or "") for m in matches]


def _mark_shown(digits: str) -> str | None:
    last = max(".,", key=digits.rfind)
    return {0: None, 1: last}.get(digits.count(last), ".,".replace(last, ""))


def to_number(cell: str, decimal: str, unit: Unit) -> float:
    """A cell in base units. A unit in the cell overrides `unit`, the column's."""
    match = _match(cell)
    if match is None:
        return math.nan if cell else BLANK
    if match["unit"]:
        own = find_unit(match["unit"]) or Unit(unit.dimension, PREFIXES[match["unit"]])
        if own.dimension != unit.dimension:
            return math.nan
        unit = own
    value = _value(match, decimal)
    return unit.to_base(value) if abs(value) < OVERFLOW else math.nan


def to_numbers(cells: Sequence[str], decimal: str, unit: Unit) -> Array:
    """`to_number` for a column, quickly where its cells are plain."""
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        try:
            plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            return in_base_units(np.array(plain, dtype=float), unit)
        except ValueError:
            pass
    return np.array([to_number(cell, decimal, unit) for cell in cells])


def in_base_units(values: Array, unit: Unit) -> Array:
    """Converted, with NaN for what is infinite or an instrument's mark for overflow."""
    return unit.to_base(np.where(np.abs(values) < OVERFLOW, values, np.nan))


def known(values: Array) -> Array:
    """With NaN for the empty cells too."""
    return np.where(values == BLANK, np.nan, values)


def unit_in(cell: str) -> Unit | None:
    """The unit written after the number in a cell."""
    match = _match(cell)
    return find_unit(match["unit"]) if match and match["unit"] else None


def _value(match: re.Match[str], decimal: str) -> float:
    digits = match["digits"].replace(" ", "").replace("'", "")
    other = ".,".replace(decimal, "")
    if not match["exponent"] and _GROUPED[decimal].fullmatch(digits):
        digits = digits.replace(other, "")
    elif digits.count(".") + digits.count(",") > 1 and _GROUPED[other].fullmatch(digits):
        digits = digits.replace(decimal, "")
    try:
        value = float(digits.replace(",", ".") + "e" + (match["exponent"] or "e0")[1:])
    except ValueError:
        return math.nan
    signs = {"": 1, "+": 1, "-": -1, "()": -1}
    return value * signs.get(match["sign"] + match["after"], math.nan)
