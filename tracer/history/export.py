"""The database as five flat tables, and their export as CSV, JSON Lines or Parquet."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from datetime import datetime
from functools import lru_cache
from itertools import islice, product, repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tracer.analysis.pipeline import in_order
from tracer.analysis.record import Record, plain
from tracer.analysis.stc.curve import curve_at_stc
from tracer.analysis.sweep import Role, Sweep
from tracer.analysis.weather.join import UNSTEADY
from tracer.errors import InputError
from tracer.history import annotations
from tracer.history.store import History
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE
from tracer.quantities import CHANNELS
from tracer.storage.atomic import replacing
from tracer.storage.curves import own_export
from tracer.storage.db.frames import Rows, write_parquet
from tracer.storage.db.journal import OPERATING_POINT
from tracer.storage.db.rows import CONDITIONS, RESULT_COLUMNS
from tracer.storage.db.selection import ALL, Selection, from_stored

T = TypeVar("T")

_DEFAULT_TABLES = {".csv": "points", ".jsonl": "records", ".parquet": "records"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class ExportTable:
    """Column names with their types, and where the rows come from."""

    columns: dict[str, type]
    rows: Callable[[History, Selection], Rows]


def _columns(*names: str) -> dict[str, type]:
    return {name: _TYPES.get(name, float) for name in names}


_TYPES = RESULT_COLUMNS | {"timestamp": datetime, "last": datetime, "count": int}
_TYPES |= dict.fromkeys(("module", "source", "label", "role", "reason", "detail", "details"), str)
_TYPES |= {"procedure": str, "long_extrapolation": bool}
_ROLES = {role.value: role.name.lower() for role in Role}

# Users rely on the order of columns, so new channels and results come last.
_HEAD = ("sweep", "module", "timestamp")
_MORE_CHANNELS = [name for name in CHANNELS if name not in CONDITIONS]
_READINGS = (*CHANNELS, "cell_temperature")
_LOGGED = ("irradiance", "module_temperature", *OPERATING_POINT, *_MORE_CHANNELS)
_RESULTS = [name for name in RESULT_COLUMNS if name not in ("sweep", "finding_details")]
_RESULTS.insert(_RESULTS.index("nNsVth_high") + 1, "source")
_RESULTS.insert(_RESULTS.index("source") + 1, "label")


def _records(db: History, selection: Selection) -> Rows:
    switches = [index for index, name in enumerate(_RESULTS) if _TYPES[name] is bool]
    for sweep, module, time, *row in db.rows(["sweep", "module", "time", *_RESULTS], selection):
        for index in switches:
            row[index] = None if row[index] is None else bool(row[index])
        yield sweep, module, None if time is None else from_stored(time), *row


def _log(db: History, selection: Selection) -> Rows:
    return ((e.module, e.time, *map(e.values.get, _LOGGED)) for e in db.journal.entries(selection))


def _points(db: History, selection: Selection) -> Rows:
    """Raw points, with their corrected conditions and all else that their analysis needs."""
    for stored in db.sweeps(selection):
        (sweep,), record = db.annotated([stored]), db.record(id := stored.id or 0)
        said = annotations.of(db, [id])[id]
        cell = sweep.cell_temperature
        cell = record.cell_temperature if record and cell is None else cell
        conditions = (sweep.irradiance, cell, sweep.module_temperature)
        head = (sweep.id, sweep.module, sweep.timestamp, *conditions)
        more = [getattr(sweep, name) for name in _MORE_CHANNELS]
        more += [sweep.lead_resistance, " ".join(sweep.flags)]
        apart = {"excluded": said.get("exclusion"), "stored": _uncorrected(stored, said)}
        details: str | None = own_export.details(sweep, cell, apart)
        times = repeat(None) if sweep.time is None else sweep.time.round(6).tolist()
        roles = repeat(Role.CURVE.value) if sweep.role is None else sweep.role.tolist()
        points = zip(sweep.voltage.tolist(), sweep.current.tolist(), times, roles, strict=False)
        for voltage, current, time, role in points:
            known = time is not None and math.isfinite(time)
            yield (*head, voltage, current, time if known else None, _ROLES[role], *more, details)
            details = None


def stc_rows(sweep: Sweep, record: Record) -> Rows:
    """A curve's points at STC. It has none if its key points could not be translated."""
    if stc := record.stc:
        head = (record.sweep, record.module, record.timestamp, STC_IRRADIANCE, STC_TEMPERATURE)
        tail = (stc.procedure, stc.long_extrapolation, record.good, " ".join(record.flags))
        for point in np.column_stack(curve_at_stc(*in_order(sweep), record)).tolist():
            yield (*head, *point, *tail, record.source)


def _stc(db: History, selection: Selection) -> Rows:
    for sweep in db.annotated_sweeps(selection):
        if record := db.record(sweep.id or 0):
            yield from stc_rows(sweep, record)


TABLES = {
    "points": ExportTable(
        _columns(*own_export.COLUMNS, *_MORE_CHANNELS, "lead_resistance", "flags", "details"),
        _points,
    ),
    "records": ExportTable(_columns(*_HEAD, *_RESULTS), _records),
    "slots": ExportTable(
        _columns("module", "timestamp", "last", "count", "sweep", "reason", "detail"),
        lambda db, selection: map(astuple, db.journal.slots(selection)),
    ),
    "log": ExportTable(_columns("module", "timestamp", *_LOGGED), _log),
    "stc": ExportTable(
        _columns(*_HEAD, "irradiance", "cell_temperature", "voltage", "current", "procedure")
        | _columns("long_extrapolation", "good", "flags", "source"),
        _stc,
    ),
}


def export(
    db: History,
    path: Path,
    table_name: str | None = None,
    selection: Selection = ALL,
    advance: Callable[[int], None] = lambda _: None,
) -> int:
    """Write `path` in the format of its extension. Returns the number of rows."""
    table = TABLES[table_name or _DEFAULT_TABLES[format_of(path)]]
    count = 0

    def counted(items: Iterable[T]) -> Iterator[T]:
        nonlocal count
        for count, item in enumerate(items, 1):
            if count % 1000 == 0:
                advance(1000)
            yield item

    if table is TABLES["records"] and format_of(path) == ".jsonl":  # nested, as `--json` prints
        _write_text(path, map(_json_line, counted(db.records(selection))))
    else:
        write(path, table.columns, counted(table.rows(db, selection)), db.journal.state("bench"))
    return count


def format_of(path: Path) -> str:
    """The extension of a file that can be written."""
    if (suffix := path.suffix.lower()) not in _DEFAULT_TABLES:
        raise InputError(f"{path}: unknown format. End the name with .csv, .jsonl or .parquet.")
    return suffix


def write(path: Path, columns: dict[str, type], rows: Rows, bench: object = None) -> None:
    """Flat rows, in the format of the extension. `bench` is the id of their database."""
    suffix = format_of(path)
    if suffix == ".parquet":
        with replacing(path) as part:
            write_parquet(part, rows, columns, bench)
    elif suffix == ".csv":
        _write_text(path, csv_pieces(columns, rows))
    else:
        _write_text(path, (_json_line(dict(zip(columns, row, strict=True))) for row in rows))


def csv_pieces(columns: dict[str, type], rows: Rows) -> Iterator[str]:
    """CSV, a piece at a time, with text that stays text in a spreadsheet."""
    texts = [i for i, kind in enumerate(columns.values()) if kind in (str, datetime)]
    piece: list[list[Any]] = [list(columns)]
    while piece:
        csv.writer(text := io.StringIO(newline="")).writerows(piece)
        yield text.getvalue()
        piece = list(map(list, islice(rows, 500)))
        for cells, index in product(piece, texts):
            cells[index] = _text_cell(cells[index])


def as_stored(sweep: Sweep) -> tuple[Sweep, annotations.Annotations]:
    """Of a sweep that was read from an export: its raw data, and its annotations.

    If its conditions were edited they count as they are, and only an exclusion stays apart.
    """
    if "stored" not in sweep.setup and "excluded" not in sweep.flags:
        return sweep, {}
    setup = dict(sweep.setup)
    reason, kept = setup.pop("excluded", "It was excluded in the file."), setup.pop("stored", None)
    raw, said = replace(sweep, setup=setup), {}
    with suppress(LookupError, TypeError, ValueError, OverflowError, AttributeError):
        stated = {kind: v for kind, v in kept["annotations"].items() if kind in annotations.KINDS}
        weather = {name: np.array(series, float) for name, series in kept["weather"].items()}
        readings = {name: kept.get(name) for name in (*_READINGS, "timestamp")}
        before = replace(raw, weather=weather, setup=setup | kept["setup"], **readings)
        if "weather" in stated:  # which has put its own flags in place of the sensors'
            flags = (*kept["flags"], *(flag for flag in raw.flags if flag != UNSTEADY))
            before = replace(before, flags=tuple(dict.fromkeys(flags)))
        after = annotations.apply(before, stated)
        shown, made = (np.array([getattr(s, n) for n in _READINGS], float) for s in (sweep, after))
        same = np.allclose(shown, made, atol=1e-6, equal_nan=True)
        if same and (after.timestamp, after.setup) == (sweep.timestamp, setup):
            raw, said = before, stated
    if "excluded" in sweep.flags:
        said["exclusion"] = str(reason)
    own = {annotations.KINDS[kind].flag for kind in said}
    return replace(raw, flags=tuple(flag for flag in raw.flags if flag not in own)), said


def _uncorrected(raw: Sweep, said: annotations.Annotations) -> dict[str, Any] | None:
    """What `as_stored` needs to undo the corrections."""
    if not (corrections := {kind: value for kind, value in said.items() if kind != "exclusion"}):
        return None
    setup = {"mounting": raw.setup.get("mounting", {})} if "mounting" in said else {}
    if "given" in raw.setup:
        setup["given"] = raw.setup["given"]
    return {
        "annotations": corrections,
        **{name: getattr(raw, name) for name in (*_READINGS, "timestamp")},
        "weather": {name: series.tolist() for name, series in raw.weather.items()},
        "setup": setup,
        **({"flags": raw.flags} if "weather" in said else {}),
    }


def _write_text(path: Path, pieces: Iterable[str]) -> None:
    with replacing(path) as part, part.open("w", encoding="utf-8", newline="") as file:
        file.writelines(pieces)


def _json_line(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False) + "\n"


@lru_cache(maxsize=64)
def _text_cell(value: str | datetime | None) -> str | None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, datetime):
        return value.isoformat()
    return f"'{value}" if value and value.lstrip(" \n").startswith(_FORMULA_STARTS) else value
