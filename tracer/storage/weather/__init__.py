"""Read a logger's table of irradiance and temperature, and say how it was understood."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from tracer.analysis.weather.join import QUANTITIES, STAMPS, Series, Weather
from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.quantities import HOUR
from tracer.storage.curves import limits
from tracer.storage.curves.dates import Day, date_order, moment_of, read_dated, with_clock
from tracer.storage.curves.numbers import decimal_mark, to_numbers
from tracer.storage.curves.options import ReadOptions, check_choice
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.units import Unit, dimension_of
from tracer.storage.weather.columns import Clock, find_clock, find_columns, stated_unit, unit_of
from tracer.storage.weather.table import AVERAGES, Field, Table
from tracer.times import parse_zone

MAX_ROWS = 5_000_000  # of a file: nine years of minutes
Note = Callable[[str], None]

# The readers of curve files name their own options, and a logger's have a prefix.
_OPTION = re.compile(
    r"(?<![\w-])--(?=(columns|units|timezone|stamp|date-order|decimal|encoding)\b)"
)
_BRIGHTEST_IN_SUNS = 2.5  # an irradiance that never exceeds this is in kW/m², or the sun never rose
_HOTTEST = 100.0  # °C: a temperature that is usually above it is in K or °F


@dataclass(frozen=True)
class WeatherOptions:
    """Each field matches an option `--weather-NAME`. None: as the file shows."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    stamp: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_weather(paths: Sequence[Path], options: WeatherOptions, note: Note) -> Weather:
    """The tables as one. They may overlap, follow one another, or hold different quantities."""
    parts: dict[str, list[tuple[Array, Array, str]]] = defaultdict(list)
    said: set[str] = set()
    zone: tzinfo = UTC
    place = ""

    def say(text: str) -> None:
        if text not in said:  # a folder of daily files says it once
            said.add(text)
            note(place + _OPTION.sub("--weather-", text))

    try:
        text_options = _checked(options)
        for path in paths:
            place = f"{path}: "
            if path.stat().st_size > limits.MAX_TEXT_BYTES:
                raise InputError("over the limit of 4 GB. Split it.")
            with path.open("rb") as stream:
                table = Table(CurveFile(str(path), text_options, say, lambda _: None, stream))
                found, zone = _read(table, options, say)
            for quantity, part in found.items():
                parts[quantity].append(part)
        series = {quantity: _series(quantity, each) for quantity, each in parts.items()}
    except OSError as error:
        raise InputError(f"{place}{error.strerror}. Check the path.") from None
    except InputError as error:
        raise InputError(place + _OPTION.sub("--weather-", str(error))) from None
    return Weather(", ".join(map(str, paths[:2])) + (", ..." if paths[2:] else ""), series, zone)


def _checked(options: WeatherOptions) -> ReadOptions:
    for name in options.columns:
        check_choice("--columns", name, ("timestamp", *QUANTITIES))
    for name, text in options.units.items():
        check_choice("--units", name, (*QUANTITIES, "temperature"))
        if not unit_of(str(text), "cell_temperature" if name == "temperature" else name):
            cure = "Use one such as kW/m2, F, K or km/h."
            raise InputError(f"--units: {text!r:.40} is not a unit of {name}. {cure}")
    check_choice("--stamp", options.stamp or "sample", list(STAMPS))
    shared = ("timezone", "date_order", "decimal", "encoding")
    return ReadOptions(**{name: getattr(options, name) for name in shared})


def _series(quantity: str, parts: list[tuple[Array, Array, str]]) -> Series:
    times, values, stamps = zip(*parts, strict=True)
    if len(set(stamps)) > 1:
        cure = "Give one kind, or set one aside with --columns."
        raise InputError(f"some files have samples of {quantity}, and others averages. {cure}")
    return Series.of(np.concatenate(times), np.concatenate(values), stamps[0])


def _read(
    table: Table, options: WeatherOptions, note: Note
) -> tuple[dict[str, tuple[Array, Array, str]], tzinfo]:
    clock = find_clock(table, options.columns.get("timestamp"))
    fields = find_columns(table, options.columns, note)
    units = {q: _given_unit(options, q) or stated_unit(f, q) for q, f in fields.items()}
    decimal = options.decimal or ("." if table.is_toa5 and table.separator == "," else None)
    decimal = decimal or decimal_mark([[r[f.index] for r in table.sample] for f in fields.values()])
    days: dict[Day, int] = {}
    blocks, total = [], 0
    for rows in table.batches():
        if (total := total + len(rows)) > MAX_ROWS:
            raise InputError(f"over the limit of {MAX_ROWS:,} rows. Give the period of the sweeps.")
        texts = [row[clock.date.index].strip() for row in rows]
        if apart := clock.time_of_day:
            texts = list(map(with_clock, texts, (row[apart.index].strip() for row in rows)))
        stamps = list(map(read_dated, texts))
        table.skip([row for row, stamp in zip(rows, stamps, strict=True) if not stamp])
        rows = [row for row, stamp in zip(rows, stamps, strict=True) if stamp]
        when = [(days.setdefault(day, len(days)), seconds) for day, seconds in filter(None, stamps)]
        values = (
            to_numbers([row[f.index].strip() for row in rows], decimal, units[q] or _base_unit(q))
            for q, f in fields.items()
        )
        blocks.append(np.column_stack([np.array(when).reshape(-1, 2), *values]))
    day, seconds, *columns = np.concatenate(blocks).T
    if table.skipped:
        note(f"{table.skipped:,} rows lack a time or do not fit the header, and are left out.")
    time, zone = _times(list(days), day, seconds, clock, options, note)
    found = {}
    for (quantity, column), value in zip(fields.items(), columns, strict=True):
        stamp = options.stamp or ("end" if column.processing in AVERAGES else "sample")
        note(_described(quantity, column, stamp, bool(units[quantity]), options))
        found[quantity] = time, _plausible(quantity, column, value, units[quantity], note), stamp
    return found, zone


def _base_unit(quantity: str) -> Unit:
    return Unit(dimension_of(quantity))


def _given_unit(options: WeatherOptions, quantity: str) -> Unit | None:
    text = options.units.get(quantity) or options.units.get(dimension_of(quantity))
    return unit_of(text, quantity) if text else None


def _described(
    quantity: str, column: Field, stamp: str, has_unit: bool, options: WeatherOptions
) -> str:
    kind = "samples" if stamp == "sample" else f"averages stamped at the {stamp} of their interval"
    text = f"{quantity} is {column.title}, as {kind}"
    if not options.stamp and not column.processing:
        text += " (if averages, give --stamp)"
    unit = QUANTITIES[quantity].unit
    return f"{text}." if has_unit else f"{text}, and in {unit} (if not, give --units)."


def _plausible(quantity: str, column: Field, values: Array, unit: Unit | None, note: Note) -> Array:
    """With NaN for a logger's codes, such as -7999. What suggests another unit is refused."""
    low, high = QUANTITIES[quantity].plausible
    real = values[(values >= low) & (values < 1000)]
    if not unit and len(real):
        in_suns = quantity == "irradiance" and 0 < real.max() < _BRIGHTEST_IN_SUNS
        if in_suns or (dimension_of(quantity) == "temperature" and np.median(real) > _HOTTEST):
            cause = (
                f"{column.title} has no unit, and does not look like {QUANTITIES[quantity].unit}"
            )
            raise InputError(f"{cause}. Give --units {quantity}=UNIT, such as kW/m2, K or F.")
    possible = (values >= low) & (values <= high)
    if impossible := int((np.isfinite(values) & ~possible).sum()):
        note(f"{impossible:,} values of {column.title} are impossible, and count as missing.")
    if not possible.any():
        note(f"{column.title} holds no readings.")
    return np.where(possible, values, np.nan)


def _times(
    days: list[Day], day: Array, seconds: Array, clock: Clock, options: WeatherOptions, note: Note
) -> tuple[Array, tzinfo]:
    """POSIX times, and their zone. A zone's offset is looked up once for each hour."""
    order = date_order(days, options.date_order)
    given = parse_zone(options.timezone) if options.timezone else clock.zone
    source = " and ".join(f.title for f in (clock.date, clock.time_of_day) if f)
    if all(each.zone for each in days):
        unused = " --timezone is not used." if options.timezone else ""
        note(f"times are {source}, which states its zone.{unused}")
    elif given:
        note(f"times are {source}, in {given}.")
    else:
        note(f"times are {source}, taken as UTC. If they are local, give --timezone, as in +01:00.")
    hours, which = np.unique(day * 25 + seconds // HOUR, return_inverse=True)
    starts = []
    for number, hour in (divmod(int(each), 25) for each in hours):
        date = days[number].on(order)
        assert date is not None
        starts.append(moment_of(date, hour * HOUR, days[number].zone or given or UTC).timestamp())
    return np.array(starts)[which] + seconds % HOUR, days[0].zone or given or UTC
