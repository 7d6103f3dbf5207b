"""The points that `tracer export` writes as CSV, read back with all that their analysis needs.

A cell that was edited counts. What has no column of its own is JSON in `details`, on the first
row of each sweep.
"""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np

from tracer.analysis.record import plain
from tracer.analysis.sweep import Role, Sweep
from tracer.errors import InputError
from tracer.quantities import CHANNELS
from tracer.storage.curves import limits
from tracer.storage.curves.source import CurveFile, CurveFormat

COLUMNS = (
    *("sweep", "module", "timestamp", "irradiance", "cell_temperature", "module_temperature"),
    *("voltage", "current", "time", "role"),
)
_OURS = {"sweep", "module", "voltage", "current", "lead_resistance", "flags", "details"}
_PREAMBLE = 20  # lines that may have been put above the header
_MOST_NAMES = 200  # far more than an export has
_ROLES = {role.name.lower(): role.value for role in Role}
_FORMULA_GUARD = re.compile(r"^'(?=[ \n]*[-=+@\t\r])")


def details(sweep: Sweep, cell_temperature: float | None, apart: Mapping[str, Any]) -> str:
    """The cell `details` of a sweep that is shown with this cell temperature.

    `apart` has "excluded" and "stored", which come back in the setup for an import to take out.
    """
    found = {
        "back_sheet_delta": sweep.back_sheet_delta,
        "derived_cell_temperature": cell_temperature if sweep.cell_temperature is None else None,
        **apart,
        "setup": dict(sweep.setup) or None,
        "weather": {name: series.tolist() for name, series in sweep.weather.items()} or None,
        "tracking": {name: series.tolist() for name, series in sweep.tracking.items()} or None,
    }
    given = {key: value for key, value in found.items() if value is not None}
    return json.dumps(plain(given), separators=(",", ":"))


def _header(text: str) -> tuple[int, str, list[str]] | None:
    """Its line, the separator and the names, also after a spreadsheet has saved the file."""
    for number, line in enumerate(text.split("\n", _PREAMBLE)[:_PREAMBLE]):
        for separator in ",;\t":
            names = [
                name.strip(' "').lower().replace(" ", "_")
                for name in line.split(separator, _MOST_NAMES)
            ]
            if _OURS.issubset(names):
                return number, separator, names
    return None


def _recognises(file: CurveFile) -> bool:
    if _header(file.head) and not file.options.units:
        return True
    if '""back_sheet_delta""' in file.head:
        file.note("it is read as any table, without the leads, flags and details of an export.")
    return False


def _read(file: CurveFile) -> Iterator[Sweep]:
    if (header := _header(file.head)) is None:
        raise InputError("it lacks the columns that `tracer export` writes. Leave out --format.")
    start, separator, names = header
    lines = (f"{line}\n" for block in file.blocks() for line in block.split("\n")[:-1])
    reader = csv.reader(islice(lines, start + 1, None), delimiter=separator, skipinitialspace=True)
    key = itemgetter(*(names.index(name) for name in COLUMNS[:3] if name in names))
    # Exports that were joined end to end repeat their header, and may repeat their numbers.
    rows = (row for row in reader if "".join(row).strip(" `") and row != names)
    seen = set()
    try:
        for identity, group in groupby(rows, key):
            cells = list(islice(group, limits.MAX_POINTS + 1))
            if len(cells) > limits.MAX_POINTS:
                raise InputError(f"a curve is over the limit of {limits.MAX_POINTS:,} points.")
            if any(len(row) != len(names) for row in cells):
                raise IndexError
            columns = dict(zip(names, zip(*cells, strict=True), strict=True))
            if identity in seen and not any(columns["details"]):
                raise ValueError("its rows do not follow one another")
            seen.add(identity)
            yield _sweep(columns, file)
    except InputError:
        raise
    except (csv.Error, LookupError, ValueError, TypeError, AttributeError, RecursionError) as error:
        cause = "a row is cut short or too long" if isinstance(error, IndexError) else f"{error}"
        raise InputError(
            f"in the sweep that ends near line {start + 1 + reader.line_num:,}: {cause:.100}. "
            "Export it again, or give --format guess."
        ) from None


def _sweep(columns: Mapping[str, Sequence[str]], file: CurveFile) -> Sweep:
    first = {name: cells[0].strip() for name, cells in columns.items()}
    extra = json.loads(next(filter(str.strip, columns["details"]), "{}"))
    values: dict[str, Any] = {n: _number(first.get(n)) for n in (*CHANNELS, "cell_temperature")}
    derived, cell = extra.get("derived_cell_temperature"), values["cell_temperature"]
    if derived is not None and cell is not None and math.isclose(cell, derived, abs_tol=1e-6):
        values["cell_temperature"] = None
    setup = dict(extra.get("setup", {}))
    flags = tuple(re.findall(r"\w+", first.get("flags", "")))
    setup |= {key: extra[key] for key in ("excluded", "stored") if key in extra}
    weather = {
        name: np.array(series, float)
        for name, series in extra.get("weather", {}).items()
        if name in ("time", *CHANNELS)
    }
    if weather and {series.shape for series in weather.values()} != {(len(weather["time"]),)}:
        raise ValueError("the weather's series differ in length")
    words = columns.get("role", ())
    roles = np.array([_role(word) for word in words], np.uint8)
    timed = any(map(str.strip, columns.get("time", ())))
    time = datetime.fromisoformat(first["timestamp"]) if first.get("timestamp") else None
    if time and not time.tzinfo:
        time = time.replace(tzinfo=file.options.zone or UTC)
        flags += ("timezone_assumed",) * (not file.options.timezone)
    return Sweep(
        voltage=_numbers(columns["voltage"]),
        current=_numbers(columns["current"]),
        time=_numbers(columns["time"]) if timed else None,
        role=roles if words and (timed or roles.any()) else None,
        module=_FORMULA_GUARD.sub("", first["module"]) or None,
        timestamp=time and time.astimezone(UTC),
        back_sheet_delta=_number(extra.get("back_sheet_delta", Sweep.back_sheet_delta)) or 0.0,
        lead_resistance=_number(first.get("lead_resistance")) or 0.0,
        weather=weather,
        tracking=extra.get("tracking", {}),
        flags=flags,
        setup=setup,
        label=first["sweep"],
        **values,
    )


def _number(cell: str | float | None) -> float | None:
    value = _float(cell) if isinstance(cell, str) else math.nan if cell is None else float(cell)
    return value if math.isfinite(value) else None


def _numbers(cells: Sequence[str]) -> Any:
    return np.array(list(map(_float, cells)))


def _float(cell: str) -> float:
    """An export groups no thousands, so a comma is a spreadsheet's decimal mark."""
    try:
        return float(cell.strip().replace(",", ".").replace("−", "-") or "nan")
    except ValueError:
        raise ValueError(f"{cell!r:.40} is not a number") from None


def _role(cell: str) -> int:
    if (role := _ROLES.get(cell.strip().lower() or "curve")) is None:
        raise ValueError(f"the role {cell!r:.40} is none of {', '.join(_ROLES)}")
    return role


FORMAT = CurveFormat("tracer", _recognises, _read)
