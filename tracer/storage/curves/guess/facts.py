"""What the notes around a table say of its curves: area, conditions, date and key points."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle, islice, product

from tracer.storage.curves.dates import read_dated, read_stamp, with_clock
from tracer.storage.curves.guess.conditions import likely_unit
from tracer.storage.curves.guess.headings import COMPUTED, INDIRECT, read_heading, words_of
from tracer.storage.curves.guess.notes import Entry, entries, has_date_and_clock
from tracer.storage.curves.numbers import (
    LOWEST_CONDITION,
    is_missing,
    is_number,
    to_number,
    unit_in,
)
from tracer.storage.curves.options import PER_CURVE
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.stated import CHECKED, STATED, agree, in_unit, read_key_point
from tracer.storage.curves.units import DIMENSIONS, Unit, dimension_of, find_unit
from tracer.times import find_zone

Values = tuple[float | str, ...]

_STANDARD = (25.0, 1000.0)  # °C and W/m²: test conditions, and seldom a reading
_MOST_TIMES = 10  # notes, which are tried in every pair as a date and its time of day
_FULL_DATE = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{4}|\d{4}[-/.]\d\d[-/.]\d\d")
_CLOCK_NAME = re.compile("time|zeit|ora|heure", re.I)
_MOST_MW_PER_CM2 = 150.0  # an irradiance up to this may be in mW/cm², % or suns
_MOST_OUTPUT = 500.0  # W/m²; no cell gives this in one sun, so such a power density is irradiance
_ABOUT_THE_TEST = words_of(
    "start test measurement and time base sweep scan on at record recorded acquisition acquired"
    " taken run forward reverse local unix iso messung mesure de der y data dd mm yy yyyy hh ss"
)
_NOT_THE_TEST = words_of("calibration cal report print printed due manufacture export exported")
_HAS_AN_AREA = words_of(
    "area flache cell mask masked aperture device sample pixel module size surface superficie"
    " active a"
)


@dataclass(frozen=True)
class Fact:
    """One value, or one for each of the curves that stand side by side."""

    values: Values
    origin: str = field(default="", compare=False)
    labels: tuple[str, ...] = ()  # of the curves, where a row above the values names them
    rank: int = field(default=0, compare=False)  # of its name, as in `Heading`

    def of_curve(self, index: int, count: int, name: str) -> float | str | None:
        if self.labels and len(self.values) != count:
            own = [
                value
                for label, value in zip(self.labels, self.values, strict=True)
                # One curve may have a column headed Measured, beside one headed STC.
                if (name.endswith(label) if count > 1 else read_heading(label).rank < INDIRECT)
            ]
            if len(own) == 1:
                return own[0]
        if len(set(self.values)) == 1:
            return self.values[0]
        return self.values[index] if len(self.values) == count else None


class _UnusableError(Exception):
    """Says why a note that seems to give a quantity is not used."""


def read_facts(rows: Sequence[list[str]], file: CurveFile) -> dict[str, Fact]:
    """The facts in the notes, by quantity. What cannot be used is left with the `file`."""
    found: dict[str, list[Fact]] = {}
    filled = [entry for entry in entries(rows, file) if not all(map(is_missing, entry.values))]
    names = {entry.name.strip() for entry in filled}
    for entry in filled:
        quantity = _quantity(entry)
        try:
            values = _values(quantity, entry, names, file)
        except _UnusableError as reason:
            file.leave(f"{entry.origin} ({entry.values[0][:40]}) {reason}.", quantity)
            continue
        if values:
            labels = entry.labels if len(entry.labels) == len(values) else ()
            fact = Fact(values, entry.origin, labels, entry.heading.rank)
            found.setdefault(quantity, []).append(fact)
        elif entry.unit or quantity in (*PER_CURVE, "temperature", "timestamp"):
            file.leave(f"{entry.origin}.")
    timestamp = _timestamp(found.pop("timestamp", []), file)
    facts = {quantity: _best(quantity, stated, file) for quantity, stated in found.items()}
    return facts | ({"timestamp": timestamp} if timestamp else {})


def _best(quantity: str, stated: list[Fact], file: CurveFile) -> Fact:
    """A plain "Irradiance" outranks an "Irradiance alarm", and a reading a default."""
    best = min(stated, key=lambda f: (f.rank, _is_absent(f.values[0]), f.values[0] in _STANDARD))
    for other in (fact for fact in stated if fact != best):
        if quantity in STATED:  # of the cell and of the module, say
            file.leave(f"{other.origin}, since the file gives several such values.")
            return Fact((math.nan,))
        file.leave(f"{other.origin}, in favour of {best.origin}.")
        ours, theirs = best.values[0], other.values[0]
        if other.rank == best.rank and isinstance(ours, float) and not agree(ours, float(theirs)):
            name = quantity.replace("_", " ")
            file.note(f"several notes give the {name}; {ours:g} from {best.origin} is used.")
    return best


def _is_absent(value: float | str) -> bool:
    return isinstance(value, float) and (value == 0 or value <= LOWEST_CONDITION)


def read_units(rows: Sequence[list[str]]) -> dict[str, Unit]:
    """The unit of each dimension in rows such as `Current unit: mA` or `Units: V, mA`."""
    texts = (" ".join(row) for row in rows)
    lists = (re.search(r"\bunits?\b\W*(.*)", text[:200], re.I) for text in texts)
    words = (word for found in lists if found for word in re.split(r"[\s,;:=]+", found[1]))
    return {unit.dimension: unit for unit in map(find_unit, words) if unit}


def _quantity(entry: Entry) -> str:
    """What a note gives. A unit alone makes no area: a wire's gauge is in mm² too."""
    if key_point := read_key_point(entry.name):
        return in_unit(key_point[0], entry.unit) or ""
    named, words = entry.heading.quantity, words_of(entry.name)
    dimension = entry.unit.dimension if entry.unit else None
    if dimension == "area" and named in (None, "area", "group", "module", "current"):
        return "area" if _HAS_AN_AREA & words else ""
    if dimension == "irradiance" and named == "power":
        is_irradiance = max(_numbers(entry.values[:1], entry.unit), default=0) >= _MOST_OUTPUT
        return "irradiance" if is_irradiance or words & {"light", "incident"} else ""
    if named is None and dimension in ("irradiance", "temperature"):
        return dimension
    text = " ".join(entry.values)
    is_date = has_date_and_clock(text) or (named is None and _FULL_DATE.fullmatch(text))
    if is_date and named in (None, "group"):
        return "timestamp"
    if "offset" in words and words & {"utc", "gmt"}:
        return "timezone"
    return "cell_temperature" if named == "t" else named or ""


def _values(quantity: str, entry: Entry, names: set[str], file: CurveFile) -> Values:
    """A note's values in base units, or its texts. Empty if it is of no use."""
    heading = entry.heading
    if quantity == "timezone":
        return (entry.values[0],) if find_zone(entry.values[0]) else ()
    if quantity == "timestamp":
        return _time_texts(entry)
    if quantity in CHECKED:
        return tuple(map(abs, _numbers(entry.values, entry.unit)))
    if quantity not in (*PER_CURVE, "temperature") or COMPUTED.intersection(heading.rest):
        return ()
    if not any(map(is_number, entry.values)):
        if re.match(r"[-+~≈]?\d", entry.values[0]):
            raise _UnusableError("is not understood")
        return ()
    if heading.rank == INDIRECT or (heading.quantity is None and quantity != "area"):
        raise _UnusableError("may be a setting, or not of the module")
    sensor = re.sub(r"[ _]*temp.*", "", entry.name.strip(), flags=re.I)
    if quantity == "temperature" and sensor in names and re.search(r"\d\d", sensor):
        raise _UnusableError(f"is that of the sensor {sensor}")
    if heading.odd_unit:
        raise _UnusableError(f"is in {heading.odd_unit}, which cannot be converted")
    return _measure(quantity, entry, file)


def _numbers(cells: list[str], unit: Unit | None) -> tuple[float, ...]:
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers:
        return ()
    # 1,000 W/m² and 1.000 W/m² are a thousand; 1,000 cm² and 1.000 suns are one.
    grouped = unit == Unit("irradiance") and re.match(r"1[.,]\d{3}(?![\d.,eE])", numbers[0])
    decimal = "," if ("," in numbers[0]) != bool(grouped) else "."
    return tuple(to_number(cell, decimal, unit or Unit("")) for cell in numbers)


def _measure(quantity: str, entry: Entry, file: CurveFile) -> tuple[float, ...]:
    dimension, cells = dimension_of(quantity), entry.values
    if len(cells) > 1 and re.fullmatch(r"\d+,\d+( ?\D.*)?", joined := ",".join(cells[:2])):
        # A decimal comma, in a file whose cells are cut at commas.
        cells = [joined] if is_number(joined) and unit_in(joined) else cells
    unit = entry._replace(values=cells).unit or file.options.unit(quantity)
    if unit and unit.dimension != dimension:
        raise _UnusableError(f"is in no unit of {dimension}")
    if dimension not in DIMENSIONS and not all(map(is_number, cells)):
        raise _UnusableError("may be in another unit")
    if unit is None:
        values = _numbers(cells, Unit(dimension))
        if quantity == "area":
            raise _UnusableError("has no unit. Give it, as in --units area=cm2")
        if quantity == "irradiance" and values[0] <= _MOST_MW_PER_CM2:
            raise _UnusableError("has no unit. Give it, as in --units irradiance=mW/cm2")
        if dimension == "temperature" and not any(values):
            raise _UnusableError("may be of a sensor that is not connected")
        unit = likely_unit(quantity, values[0], entry.origin, file)
    return _numbers(cells, unit)


def _time_texts(entry: Entry) -> tuple[str, ...]:
    """A note's date, its time of day or both; or both for each curve."""
    cells, heading = entry.values, entry.heading
    if heading.unit or _NOT_THE_TEST.intersection(heading.rest):
        return ()
    in_utc = "utc" in entry.name.lower() and ":" in cells[-1]
    text = " ".join([*cells, "UTC"] if in_utc else cells)
    if heading.rank == INDIRECT or not _ABOUT_THE_TEST.issuperset(heading.rest):
        if read_dated(text) and not is_number(text):
            raise _UnusableError("may not be the time of the measurement")
        return ()
    if _CLOCK_NAME.search(entry.name):
        text = re.sub(r"^(\d\d)\.?(\d\d)\.?(\d\d)$", r"\1:\2:\3", text)
    alike = all(map(read_stamp, cells)) and len({not read_dated(cell) for cell in cells}) == 1
    return tuple(cells) if cells[1:] and alike and not any(map(is_number, cells)) else (text,)


def _timestamp(times: list[Fact], file: CurveFile) -> Fact | None:
    """The first date that has a time of day, in its own note or in another; else the first."""
    if each := [fact for fact in times if fact.values[1:]]:
        notes = [[str(text) for text in fact.values] for fact in [*each, *times]]
        days = next((n for n in notes if read_dated(n[0])), notes[0])
        clocks = next((n for n in notes if not read_dated(n[0]) and ":" not in days[0]), [""])
        joined = map(with_clock, cycle(days), islice(cycle(clocks), len(notes[0])))
        return replace(each[0], values=tuple(joined))
    times = sorted(times, key=lambda fact: "measur" not in fact.origin.lower())
    texts = {str(fact.values[0]): fact for fact in times[:_MOST_TIMES]}
    dates = list(filter(read_dated, texts))
    clocks = sorted(texts, key=lambda text: text.startswith(("0:", "00:")))  # durations last
    for day, clock in product(dates, ["", *filter(re.compile(r"\d[:h]\d\d").search, clocks)]):
        text = with_clock(day, clock)
        if (stamp := read_dated(text)) and stamp[1]:
            for other in (other for other in dates if other != day and other not in text):
                file.note(f"the time is taken as {text}, not {other} in {texts[other].origin}.")
            return Fact((text,), " and ".join(texts[part].origin for part in (day, clock) if part))
    for text in texts:
        if not read_stamp(text) and re.search(r"\d[-:/]\d|\d\.\d+\.\d", text):
            file.note(
                f"the date or time {text[:60]!r} is not understood and is left out. "
                "Write it like 2026-06-21T12:00:00+02:00."
            )
    return texts[dates[0]] if dates else None
