"""Sweeps and records as flat rows, and back."""

import hashlib
import json
import math
import sqlite3
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, is_dataclass
from itertools import zip_longest
from operator import attrgetter
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from tracer.analysis.record import Finding, Legs, Record, plain
from tracer.analysis.sweep import Sweep
from tracer.physics.diode import KeyPoints
from tracer.quantities import CHANNELS, KEY_POINTS, PARAMETERS
from tracer.storage.db.selection import from_stored, to_stored

# What restoring a row can raise, once its bytes have changed.
UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


@dataclass(frozen=True)
class _Field:
    """A field of a record: its columns, and how its value becomes their cells, and back."""

    columns: dict[str, type]
    flatten: Callable[[Any], Sequence[Any]] = lambda value: (value,)
    restore: Callable[..., Any] = lambda cell: cell


def _types(kind: type) -> dict[str, type]:
    """The type of each field of a dataclass, less any `| None`."""
    return {name: (get_args(hint) or [hint])[0] for name, hint in get_type_hints(kind).items()}


_RECORD_TYPES = _types(Record)


def _field(name: str, prefix: str | None = None, missing: float | None = math.nan) -> _Field:
    """A number or text has the column of its name. A dataclass has one for each of its fields."""
    kind = _RECORD_TYPES[name]
    if not is_dataclass(kind):
        return _Field({name: kind}, restore=lambda cell: None if cell is None else kind(cell))
    parts = _types(kind)
    blank, get = (None,) * len(parts), attrgetter(*parts)

    def restore(*cells: Any) -> Any:
        typed = zip(parts.values(), cells, strict=True)
        return None if cells == blank else kind(*(missing if c is None else t(c) for t, c in typed))

    prefix = f"{name}_" if prefix is None else prefix
    columns = {prefix + part: t for part, t in parts.items()}
    return _Field(columns, lambda value: blank if value is None else get(value), restore)


def _key_points(cells: Sequence[float | None]) -> KeyPoints:
    return KeyPoints(*(math.nan if cell is None else cell for cell in cells))


_OF_THE_SWEEP = ("sweep", "module", "timestamp", "source")
CONDITIONS = ("irradiance", "cell_temperature", "module_temperature")
_QUALITY = ("ideality", "rmse", "points", "outliers", "drift_percent", "hysteresis_percent")
# In the order of the export's columns, which users rely on. Any other field of `Record` follows.
_FIELDS = {
    "flags": _Field({"flags": str}, lambda flags: [" ".join(flags)], lambda c: tuple(c.split())),
    "findings": _Field(
        {"findings": str, "finding_details": str},
        lambda found: (
            " ".join(finding.code for finding in found),
            json.dumps([asdict(finding) for finding in found]) if found else None,
        ),
        lambda _, details: restore_findings(details),
    ),
    **{name: _field(name) for name in ("status", "message", *CONDITIONS, *_QUALITY)},
    "params": _field("params", ""),
    "measured": _field("measured"),
    "expected": _field("expected"),
    "expected_params": _field("expected_params", "expected_"),
    "error_percent": _field("error_percent"),
    "stc": _field("stc"),
    "losses": _field("losses", "loss_"),
    "sensor_check": _field("sensor_check", "sensor_", missing=None),
    "intervals": _Field(
        {f"{name}_{end}": float for name in PARAMETERS for end in ("low", "high")},
        lambda ends: [end for name in PARAMETERS for end in (ends[name] if ends else (None, None))],
        lambda *c: (
            None if c[0] is None else {p: c[2 * k : 2 * k + 2] for k, p in enumerate(PARAMETERS)}
        ),
    ),
}
_LEGS = _Field(
    {f"{leg}_{name}": float for leg in _types(Legs) for name in KEY_POINTS},
    lambda legs: sum(astuple(legs), ()) if legs else (None,) * 10,
    lambda *cells: Legs(_key_points(cells[:5]), _key_points(cells[5:])) if any(cells) else None,
)
_FIELDS |= {
    name: _LEGS if name == "legs" else _field(name)
    for name in _RECORD_TYPES
    if name not in (*_FIELDS, *_OF_THE_SWEEP)
}

RESULT_COLUMNS: dict[str, type] = {"sweep": int, "good": bool} | {
    column: kind for field in _FIELDS.values() for column, kind in field.columns.items()
}


def restore_findings(details: str | None) -> tuple[Finding, ...]:
    """From the column `finding_details`."""
    return tuple(Finding(**finding) for finding in json.loads(details or "[]"))


def record_row(record: Record) -> list[Any]:
    """The values of `RESULT_COLUMNS`."""
    row: list[Any] = [record.sweep, record.good]
    for name, field in _FIELDS.items():
        row += field.flatten(getattr(record, name))
    return row


def restore_record(row: Sequence[Any]) -> Record:
    """A record from its sweep's module, time and source, followed by `RESULT_COLUMNS`."""
    module, time, source, sweep, _, *cells = row
    values, start = {}, 0
    for name, field in _FIELDS.items():
        values[name] = field.restore(*cells[start : (start := start + len(field.columns))])
    timestamp = None if time is None else from_stored(time)
    return Record(sweep, module, timestamp, source=source, **values)


# The columns of `sweeps` that hold the field of `Sweep` of the same name.
SWEEP_COLUMNS = [*CHANNELS, "cell_temperature", "back_sheet_delta", "lead_resistance"]
SWEEP_COLUMNS += ["module", "source", "label"]
# The columns of `points`, which hold little-endian arrays.
ARRAYS = {"voltage": "<f8", "current": "<f8", "time": "<f4", "role": "u1", "weather": "<f4"}
_FORMAT_1_WEATHER = "time irradiance module_temperature"
_TRACKING = "tracking."  # before the names of the series in `weather` that are a sweep's tracking


def sweep_row(sweep: Sweep) -> dict[str, Any]:
    """A sweep as numbers, text and arrays: for the database, or for a file that waits for it."""
    arrays = {name: getattr(sweep, name) for name in ARRAYS}
    series = {**sweep.weather, **{_TRACKING + name: x for name, x in sweep.tracking.items()}}
    arrays["weather"] = list(zip_longest(*series.values(), fillvalue=math.nan))
    return {
        **{name: getattr(sweep, name) for name in SWEEP_COLUMNS},
        **{name: a if a is None else np.asarray(a, ARRAYS[name]) for name, a in arrays.items()},
        "timestamp": None if sweep.timestamp is None else to_stored(sweep.timestamp),
        "flags": " ".join(sweep.flags),
        "weather_names": " ".join(series),
        "setup": plain(dict(sweep.setup)),
    }


def restore_sweep(row: Mapping[str, Any]) -> Sweep:
    """The inverse of `sweep_row`. Its arrays may have become bytes or lists."""
    arrays: dict[str, Any] = {name: _array(row[name], kind) for name, kind in ARRAYS.items()}
    names = (row.get("weather_names") or _FORMAT_1_WEATHER).split()
    table = arrays.pop("weather").reshape(-1, len(names)).T
    weather, tracking = dict(zip(names, table, strict=True)) if table.size else {}, {}
    if _TRACKING + "time" in weather:
        own = [name for name in names if name.startswith(_TRACKING)]
        tracking = _unpadded({name.removeprefix(_TRACKING): weather.pop(name) for name in own})
        weather = _unpadded(weather)
    return Sweep(
        **arrays,
        **{name: row[name] for name in SWEEP_COLUMNS if name in row},
        weather=weather,
        tracking=tracking,
        timestamp=None if row["timestamp"] is None else from_stored(row["timestamp"]),
        flags=tuple(row["flags"].split()),
        setup=row["setup"],
        id=row.get("id"),
    )


def _unpadded(series: dict[str, Any]) -> dict[str, Any]:
    """Less the rows without a time, which make the weather and the tracking equally long."""
    return {name: values[np.isfinite(series["time"])] for name, values in series.items()}


class Version(NamedTuple):
    """A module's model as a period has it. With no model, all are None."""

    model: int | None = None  # its document
    file: str | None = None  # that it was read from, relative to the database
    revised: int | None = None  # when it was given

    @classmethod
    def parse(cls, text: str) -> "Version":
        """From `selection.VERSION`."""
        return cls(*json.loads(text))


def store_document(sql: sqlite3.Connection, value: Any) -> int:
    """The id of a JSON value, which is stored only once."""
    text = json.dumps(value, sort_keys=True)
    key = document_digest(text)
    sql.execute("INSERT OR IGNORE INTO documents (digest, json) VALUES (?, ?)", (key, text))
    return int(sql.execute("SELECT id FROM documents WHERE digest = ?", (key,)).fetchone()[0])


def document_digest(text: str) -> bytes:
    """What a document is known by."""
    return hashlib.sha256(text.encode()).digest()[:16]


def checksum(*blobs: bytes | None) -> int:
    """Of a sweep's `ARRAYS`, as they are stored. SQLite itself notices no changed value."""
    return zlib.crc32(b"".join(blob for blob in blobs if isinstance(blob, bytes)))


def _array(stored: Any, kind: str) -> Any:
    if stored is None:
        return None
    array = np.frombuffer(stored, kind) if isinstance(stored, bytes) else np.asarray(stored, kind)
    return array.astype(float) if kind == "<f4" else array
