"""Which column of a logger's table is which, and in what unit. What is in doubt is asked for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo

from tracer.analysis.weather.join import OF_MODULE, QUANTITIES
from tracer.errors import InputError
from tracer.storage.curves.dates import read_dated, read_stamp
from tracer.storage.curves.guess.headings import INDIRECT, Heading, read_heading, words_of
from tracer.storage.curves.numbers import is_missing, is_number
from tracer.storage.curves.units import Unit, dimension_of, find_unit
from tracer.storage.weather.table import AVERAGES, STATISTICS, Field, Table
from tracer.times import find_zone

NONE = "none"  # in place of a column: the quantity is not wanted
_IN_PLANE = {"poa", "gpoa", "gti", "plane", "tilt", "tilted"}
_WIND = re.compile(r"(ws(pd|peed)?|wind[ _]?(sp|vel)[a-z]*)(?![a-z])(?!.*gust)", re.I)
_METRES_A_SECOND = {"m/s": 1.0, "meters/second": 1.0, "ms-1": 1.0, "km/h": 3.6, "mph": 2.23694}
_METRES_A_SECOND |= {"kilometers/hour": 3.6, "miles/hour": 2.23694, "knots": 1.94384}
_PROCESSED = re.compile(rf"(?<![a-z])({'|'.join(('smp', *AVERAGES))})(?![a-z])", re.I)
_WIRING_PANEL = re.compile(r"p_?temp|panel_?t", re.I)  # Campbell's names for the logger's own
_MOST_LISTED = 12


@dataclass(frozen=True)
class Clock:
    """Where a row's time is."""

    date: Field
    time_of_day: Field | None  # if it is apart
    zone: tzinfo | None  # if a heading names it


def find_clock(table: Table, given: str | int | None) -> Clock:
    """The column of dates that is headed as one, else the first that is not a plain number."""
    first = table.sample[0]
    dated = [f for f in table.fields if read_dated(first[f.index])]
    headed = [f for f in dated if read_heading(f.name).quantity == "timestamp"]
    found = headed or [f for f in dated if f.index == 0 or not is_number(first[f.index])]
    if given is not None:
        found = [f for f in dated if f == _named(table, given)]
    if not found:
        raise InputError("no dates were found. Give their column: --columns timestamp=COLUMN.")
    stamps = ((f, read_stamp(first[f.index])) for f in table.fields[found[0].index :][:3])
    apart = next((f for f, stamp in stamps if stamp and not stamp[0].readings), None)
    heading = " ".join(f"{f.name} {f.unit}" for f in (found[0], apart) if f)
    zones = re.findall(
        r"(?i:utc|gmt)\s*(?:[-+][\d:]+)?|[A-Z][a-z]+/[A-Z]\w+|\b[A-Z]{3,4}\b", heading
    )
    return Clock(found[0], apart, next(filter(None, map(find_zone, zones)), None))


def find_columns(
    table: Table, given: Mapping[str, str | int], note: Callable[[str], None]
) -> dict[str, Field]:
    """The column of each quantity. One refusal asks for all that is in doubt."""
    chosen = {q: _named(table, c) for q, c in given.items() if q in QUANTITIES and c != NONE}
    kinds: dict[str | None, list[Field]] = {}
    for field in table.fields:
        cells = (row[field.index] for row in table.sample[:20])
        if field not in chosen.values() and any(is_number(c) or is_missing(c) for c in cells):
            kinds.setdefault(_quantity(field, table.is_toa5), []).append(field)
    in_plane = [f for f in kinds.get("irradiance", ()) if _IN_PLANE & words_of(f.name)]
    settled = {*given, *(OF_MODULE if given.keys() & OF_MODULE else ())}
    for quantity in (name for name in QUANTITIES if name not in settled):
        found = (in_plane if quantity == "irradiance" else []) or kinds.get(quantity, [])
        if len(found) == 1:
            chosen[quantity] = found[0]
    if "module_temperature" in chosen and "cell_temperature" not in given:
        chosen.pop("cell_temperature", None)  # beside a back sheet's, it is a reference cell's
    maybe = {
        "irradiance": _among(kinds, "irradiance", "other_irradiance"),
        "module_temperature": _among(kinds, *OF_MODULE, "temperature"),
    }
    settled |= {*chosen, *(OF_MODULE if chosen.keys() & OF_MODULE else ())}
    if asked := {q: fields for q, fields in maybe.items() if fields and q not in settled}:
        doubts = "; ".join(f"{_PLAINLY[q]} may be {_listed(f, 'or')}" for q, f in asked.items())
        wanted = ",".join(f"{quantity}=COLUMN" for quantity in asked)
        raise InputError(f"{doubts}. Give --columns {wanted}, with {NONE} for one that it lacks.")
    if not chosen:
        raise InputError(
            f"no irradiance or temperature was recognised among {_listed(table.fields, 'and')}. "
            "Give --columns irradiance=COLUMN,module_temperature=COLUMN, by heading or number."
        )
    if "irradiance" in chosen and "irradiance" not in given and not in_plane:
        note(f"{chosen['irradiance'].title} is taken to be measured in the module's plane.")
    related = _among(kinds, *QUANTITIES, "other_irradiance", "temperature")
    if left := [field for field in related if field not in chosen.values()]:
        note(f"not used: {_listed(left, 'and')}. To choose otherwise, give --columns.")
    return chosen


_PLAINLY = {
    "irradiance": "the irradiance in the module's plane",
    "module_temperature": "the module's temperature",
}


def stated_unit(field: Field, quantity: str) -> Unit | None:
    """The unit that the header gives, if it gives one."""
    heading = _heading(field)
    written = field.unit.strip("-") or heading.odd_unit
    if quantity == "wind_speed":
        written = written or next((u for u in _METRES_A_SECOND if u in field.name.lower()), None)
    unit = unit_of(written, quantity) if written else heading.unit
    if (written or unit) and not (unit and unit.dimension == dimension_of(quantity)):
        cure = f"If it is in {QUANTITIES[quantity].unit} or the like, give --units {quantity}=UNIT."
        raise InputError(f"{field.title} has a unit that is not one of {quantity}. {cure}")
    return unit


def unit_of(text: str, quantity: str) -> Unit | None:
    """The unit that `text` spells, if it is one of the quantity."""
    dimension, plain = dimension_of(quantity), re.sub(r"[\s^()\[\]]", "", text).lower()
    if quantity == "wind_speed" and plain in _METRES_A_SECOND:
        return Unit(dimension, _METRES_A_SECOND[plain])
    if plain == QUANTITIES[quantity].unit.lower():
        return Unit(dimension)
    unit = find_unit(plain.replace("meter", "m").replace("watts", "w"))
    return unit if unit and unit.dimension == dimension else None


def _heading(field: Field) -> Heading:
    name = _PROCESSED.sub("", field.name).strip("_ ")
    return read_heading(f"{name} ({field.unit})" if find_unit(field.unit) else name)


def _quantity(field: Field, is_toa5: bool) -> str | None:
    """As for curve files, with "other_irradiance" for horizontal, direct and the like."""
    if field.processing in STATISTICS or (_WIRING_PANEL.match(field.name) and is_toa5):
        return None
    if _WIND.match(field.name):
        return "wind_speed"
    heading, words = _heading(field), words_of(field.name)
    kind, dimension = heading.quantity, heading.unit and heading.unit.dimension
    if kind == "irradiance" and dimension in (None, "irradiance"):
        return kind
    if kind == "other" and (dimension == "irradiance" or words & {"ghi", "horizontal"}):
        return "other_irradiance"
    if dimension == "temperature" and kind not in QUANTITIES:
        kind = "temperature"  # as in RefCellIrrTemp
    if kind == "t" or (kind in OF_MODULE and heading.rank == INDIRECT):
        return "temperature"
    return None if kind == "irradiance" else kind


def _named(table: Table, wanted: str | int) -> Field:
    text = str(wanted).strip().casefold()
    for spelling in (lambda f: f.name.casefold(), lambda f: str(f.index + 1)):
        if found := [field for field in table.fields if spelling(field) == text]:
            return found[0]
    cure = f"Give --columns a number, or one of {_listed(table.fields, 'and')}."
    raise InputError(f"it has no column {wanted!r:.40}. {cure}")


def _among(kinds: Mapping[str | None, list[Field]], *names: str) -> list[Field]:
    return [field for name in names for field in kinds.get(name, ())]


def _listed(fields: list[Field], word: str) -> str:
    *titles, last = [field.title for field in fields[:_MOST_LISTED]]
    if len(fields) > _MOST_LISTED:
        titles, last = [*titles, last], f"{len(fields) - _MOST_LISTED:,} more"
    return f"{', '.join(titles)} {word} {last}" if titles else last
