"""Work out a table's `Layout`."""

import re
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np

from tracer.analysis.sweep import Role
from tracer.storage.curves.dates import read_stamp
from tracer.storage.curves.guess.columns import Column, ColumnPair, Columns, Layout
from tracer.storage.curves.guess.conditions import condition_columns, is_temperature
from tracer.storage.curves.guess.facts import Fact, read_units
from tracer.storage.curves.guess.header import Header
from tracer.storage.curves.guess.headings import read_heading
from tracer.storage.curves.guess.pairing import NoCurvesError, find_pairs
from tracer.storage.curves.guess.scale import point_columns
from tracer.storage.curves.numbers import is_missing, is_number
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.stated import BARE
from tracer.storage.curves.units import Unit
from tracer.times import find_zone

ROLES = {role.name.lower(): float(role) for role in Role}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_MOST_DAYS = 1e6  # spreadsheet dates are below this, and Unix times above
# What a column holds shows in how it runs down the first rows.
_FEWEST_ROWS_A_NAME = 3  # a name that changes more often than this counts points, not curves
_FEWEST_POINTS_ACROSS = 5  # fewer pairs of columns are too few for the points of a curve
_SPREAD_ACROSS = 2.0  # voltage spreads this much more along a curve than between curves
_MOST_SETTINGS = 20  # rows, each with its own name, in a table of settings


def infer_layout(
    header: Header, above: list[list[str]], facts: dict[str, Fact], file: CurveFile, separator: str
) -> Layout:
    """The layout of the table under `header`. The rows `above` it may give units and names."""
    said = {BARE.get(key, key): fact.of_curve(0, 1, "") for key, fact in facts.items()}
    stated = {key: value for key in BARE.values() if isinstance(value := said.get(key), float)}
    columns = Columns(header, file, read_units(above), stated, float(said.get("p_mp") or 0))
    if "voltage" not in file.options.columns:
        _check_width(columns, separator)
    pairs = find_pairs(columns)
    traces = _traces(columns, pairs, above[-1] if above else [])
    lists = columns.list_length(pairs[0][1]) > 0
    across = not lists and _runs_across(columns, pairs)
    if across:
        voltage, current = (
            _joined([t.voltage for t in traces]),
            _joined([t.current for t in traces]),
        )
        traces = [replace(traces[0], name="", voltage=voltage, current=current)]
    paired = {index for pair in pairs for index in pair}
    stamp, time = _times(columns)
    stamp = _calendar_columns(columns) or stamp
    sweep, module = (
        next((n for n in columns.best(name) if n not in paired), None)
        for name in ("sweep", "module")
    )
    groups = [n for n in columns.named("group") if n not in paired]
    places = {"timestamp": stamp, "module": () if module is None else (module,)}
    places["time"] = time.indices if time else ()
    layout = Layout(
        traces=tuple(traces),
        width=columns.width,
        decimal=columns.decimal,
        text_first=not columns.is_numeric(0),
        row_is_curve=lists or across,
        rows_are_named=not (lists or across or stamp) and _rows_are_named(columns),
        sweep=sweep,
        module=module,
        groups=tuple(n for n in groups if lists or across or _names_curves(columns.cells(n))),
        stamp=stamp,
        stamp_zone=_zone_in(" ".join(columns.headings[n].text for n in stamp)),
        time=time,
        role=next((n for n in columns.named("role") if columns.cells(n)[0].lower() in ROLES), None),
        origins={name: " and ".join(map(columns.title, at)) for name, at in places.items() if at},
    )
    _leave_the_rest(columns, layout)
    return layout


def _check_width(columns: Columns, separator: str) -> None:
    names, sample = columns.header.names, columns.header.sample
    too_long = sum(any(map(is_number, row[len(names) :])) for row in sample)
    if names and too_long > len(sample) / 2:  # most rows
        raise NoCurvesError(
            f"the header has {len(names)} columns but the rows have {columns.width}. If commas "
            "mark both decimals and columns, save the file with semicolons; otherwise number "
            "the columns, as in --columns voltage=2,current=3."
        )
    if separator == " " and len(names) > (widest := max(map(len, sample))):
        # Spare names after the voltage and current do no harm; those before them shift them.
        leading = {heading.kind for heading in columns.headings[:2]}
        if leading != {"voltage", "current"} and columns.named("voltage"):
            raise NoCurvesError(
                f"spaces cut the header into {len(names)} names, but the rows have {widest} "
                "columns. Number the columns, as in --columns voltage=2,current=3."
            )


def _traces(columns: Columns, pairs: list[tuple[int, int]], above: list[str]) -> list[ColumnPair]:
    names = [re.sub(r"\s*[(\[][^(\[]*$", "", columns.headings[i].text) for _, i in pairs]
    titles = ["".join(above[min(pair) : max(pair) + 1]) for pair in pairs]
    choices = names, titles, [columns.headings[i].text for _, i in pairs]
    distinct = (choice for choice in choices if all(choice) and len(set(choice)) == len(pairs) > 1)
    names = next(distinct, [""] * len(pairs))
    conditions = condition_columns(columns, pairs)
    return [
        ColumnPair(
            name,
            *point_columns(columns, v, i),
            conditions={quantity: found[n % len(found)] for quantity, found in conditions.items()},
            stated=dict(read_heading(name).stated + columns.headings[i].stated),
        )
        for n, (name, (v, i)) in enumerate(zip(names, pairs, strict=True))
    ]


def _leave_the_rest(columns: Columns, layout: Layout) -> None:
    if rest := [columns.title(n) for n in range(columns.width) if n not in layout.used]:
        columns.file.leave(f"{', '.join(rest)}.")


def _runs_across(columns: Columns, pairs: list[tuple[int, int]]) -> bool:
    """Whether V1, V2, ... are the points of one row's curve, not curves side by side."""
    if len({v for v, _ in pairs}) < _FEWEST_POINTS_ACROSS:
        return False
    voltages = np.nan_to_num([columns.values(v) for v, _ in pairs])
    across, down = (np.median(np.ptp(voltages, axis=axis)) for axis in (0, 1))
    return bool(across > _SPREAD_ACROSS * down)


def _joined(columns: list[Column]) -> Column:
    indices = tuple(column.indices[0] for column in columns)
    return replace(columns[0], indices=indices, title=f"{columns[0].title} and its like")


def _rows_are_named(columns: Columns) -> bool:
    first = columns.cells(0)
    return not columns.is_numeric(0) and len(set(first)) == len(first) < _MOST_SETTINGS


def _names_curves(cells: list[str]) -> bool:
    """A column such as "id" may number the points instead."""
    filled = [cell for cell in cells if cell]
    if len(filled) < len(cells) / _FEWEST_ROWS_A_NAME:  # names on first rows, or a list of notes
        return bool(cells[0]) and not (cells[1] and cells[1] != cells[0])
    if not all(map(is_number, filled)):
        return len(set(filled)) <= len(filled) / _FEWEST_ROWS_A_NAME
    return sum(a != b for a, b in pairwise(filled)) < len(filled) / _FEWEST_ROWS_A_NAME


def _times(columns: Columns) -> tuple[tuple[int, ...], Column | None]:
    """The columns of the timestamp, and the column of seconds into the sweep."""
    full, dates, clocks, elapsed = (list[int]() for _ in range(4))
    untitled = [n for n in columns.named(None) if not columns.is_numeric(n)]
    bare_t = [n for n in columns.named("t") if not is_temperature(columns, n)]
    for index in columns.best("timestamp") + columns.best("time") + bare_t + untitled:
        cell = next((cell for cell in columns.cells(index) if not is_missing(cell)), "")
        stamp = read_stamp(cell)
        counts_days = is_number(cell) and columns.typical(index) < _MOST_DAYS
        if stamp is None or (counts_days and columns.headings[index].unit):
            if index not in untitled:
                (elapsed if columns.is_numeric(index) else full).append(index)
        elif not stamp[0].readings:
            clocks.append(index)
        elif stamp[1] == 0 and (":" not in cell or "00:00:00" in cell):
            dates.append(index)
        elif index not in untitled or not dates + clocks:
            full.append(index)
    stamp_columns = dates[:1] + clocks[:1] if dates and clocks else (full + dates + clocks)[:1]
    if not elapsed:
        return tuple(stamp_columns), None
    unit = columns.file.options.unit("time") or columns.headings[elapsed[0]].unit
    return tuple(stamp_columns), columns.in_unit(elapsed[0], unit or Unit("time"))


def _calendar_columns(columns: Columns) -> tuple[int, ...]:
    """The columns Year, Month, Day, Hour, Minute and, if it is there, Second."""
    names = [heading.text.lower().removesuffix("s") for heading in columns.headings]
    found = tuple(map(names.index, takewhile(names.__contains__, _CALENDAR)))
    return found if len(found) >= len(_CALENDAR) - 1 else ()


def _zone_in(heading: str) -> str | None:
    words = re.findall(r"(?:UTC|GMT)\s*[-+][\d:]+|[A-Za-z]+/\w+|[A-Za-z]{3,4}", heading, re.I)
    return next((word for word in words if find_zone(word.upper()) or find_zone(word)), None)
