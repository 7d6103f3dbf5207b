"""Which columns of a table give the conditions of its curves, and which their key points."""

from dataclasses import replace

import numpy as np

from tracer.errors import InputError
from tracer.quantities import CELL_TEMPERATURE
from tracer.storage.curves.guess.columns import Column, Columns
from tracer.storage.curves.guess.headings import INDIRECT
from tracer.storage.curves.options import PER_CURVE
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.stated import in_unit, read_key_point
from tracer.storage.curves.unitless import MAYBE_SUNS, SUNS, Unitless
from tracer.storage.curves.units import KELVIN, Unit, dimension_of

_KELVINS = (220.0, 400.0)  # -53 to 127 °C; no module survives as many °C
_MOST_CELSIUS = 90.0  # modules seldom get hotter, so it may be °F
_RISING_SHARE = 0.9  # a time rises at nearly every step; a temperature wanders
_NEARLY_ALL = 0.9  # of the rows
_MOST_WARMING = 0.2  # of its value, during a sweep; a time grows by more


def condition_columns(columns: Columns, pairs: list[tuple[int, int]]) -> dict[str, list[Column]]:
    """For each condition and key point, one column for all curves or one for each."""
    found = {}
    warm = [n for n in columns.named("t") if is_temperature(columns, n)]
    for quantity in (*PER_CURVE, "temperature"):
        named = columns.named(quantity) + (warm if quantity == "temperature" else [])
        for rank in sorted({columns.headings[n].rank for n in named}):
            alike = [n for n in named if columns.headings[n].rank == rank]
            if usable := [n for n in alike if _is_usable(columns, n, quantity, pairs[0])]:
                if len(usable) not in (1, len(pairs)):
                    usable = usable[:1]
                    columns.file.note(
                        f"several columns give the {quantity.replace('_', ' ')}; "
                        f"{columns.title(usable[0])} is used. To choose another, use --columns."
                    )
                found[quantity] = [_condition(columns, n, quantity) for n in usable]
                break
    for n in set(columns.named("t")) - set(warm):
        if columns.headings[n].text == "T" or columns.list_length(pairs[0][0]):
            columns.file.leave(
                f"as a temperature, {columns.title(n)}, which rises like a time. "
                f"If it is not one, give --columns cell_temperature={n + 1}.",
                "temperature",
            )
    return found | (_key_point_columns(columns) if len(pairs) == 1 else {})


def _is_usable(columns: Columns, index: int, quantity: str, pair: tuple[int, int]) -> bool:
    heading, title = columns.headings[index], columns.title(index)
    sensors = {"sensor", "ref", "reference"} if quantity == "irradiance" else {"sensor"}
    try:
        if heading.rank == INDIRECT and not sensors.intersection(heading.rest):
            raise InputError(f"{title} is not of the module. To use it, use --columns.")
        if columns.list_length(index) not in (0, columns.list_length(pair[0])):
            raise InputError(f"{title} holds lists that are not as long as the curves.")
        if quantity == "irradiance" and columns.over_power(index, pair, _NEARLY_ALL):
            return False  # what a cell gives is in mW/cm² too
        if columns.unit(index, quantity) is None and quantity == "area":
            raise InputError(f"{title} has no unit. Give it, as in --units area=cm2.")
    except InputError as error:
        columns.file.leave(str(error), quantity)
        return False
    return True


def _condition(columns: Columns, index: int, quantity: str) -> Column:
    if columns.unit(index, quantity):
        return columns.column(index, quantity)
    typical, title = columns.typical(index), columns.title(index)
    if quantity == "irradiance" and SUNS[0] < typical < SUNS[1]:
        # A log that begins at dawn looks the same, so the rest of the file must show.
        columns.file.unitless[title] = Unitless(title)
        return columns.in_unit(index, Unit(dimension_of(quantity)))
    return columns.in_unit(index, likely_unit(quantity, typical, title, columns.file))


def likely_unit(quantity: str, typical: float, place: str, file: CurveFile) -> Unit:
    """The unit of a column or a note that gives none. Where it may be another, that is said."""
    dimension, said = dimension_of(quantity), f"{place} has no unit and is read as"
    if quantity == "irradiance" and SUNS[0] < typical < SUNS[1]:
        file.note(f"{place} {MAYBE_SUNS}")
    elif dimension == "temperature" and _KELVINS[0] < typical < _KELVINS[1]:
        file.note(f"{said} kelvin.")
        return KELVIN
    elif dimension == "temperature" and typical > _MOST_CELSIUS:
        advice = "give --units temperature=F or temperature=K."
        if typical > CELL_TEMPERATURE.plausible[1]:
            file.note(f"{place} has no unit and is too high for °C, so it is left out: {advice}")
            return Unit(dimension, per_base=np.nan)
        file.note(f"{said} °C. If not, {advice}")
    return Unit(dimension)


def is_temperature(columns: Columns, index: int) -> bool:
    """Whether a column headed T or t holds a temperature, not a time."""
    values = columns.values(index)
    values = values[np.isfinite(values)]
    if not len(values) or columns.typical(index) >= _KELVINS[1]:
        return False
    if len(values) == 1 or np.mean(np.diff(values) > 0) <= _RISING_SHARE:
        return True
    row_is_curve = any(map(columns.list_length, columns.named("voltage")))
    warming = np.ptp(values) < _MOST_WARMING * abs(values[0]) and values[-1] < _MOST_CELSIUS
    one_a_curve = row_is_curve and not columns.list_length(index)
    return columns.headings[index].text == "T" and bool(one_a_curve or warming)


def _key_point_columns(columns: Columns) -> dict[str, list[Column]]:
    """The columns in which a table states each curve's Isc, Voc and the like."""
    found: dict[str, list[Column]] = {}
    for index in filter(columns.is_numeric, columns.named("other")):
        key, unit = read_key_point(columns.headings[index].text) or ("", None)
        if key and (name := in_unit(key, unit)) and not columns.list_length(index):
            column = columns.in_unit(index, unit or Unit(""))
            if "." not in "".join(columns.cells(index)):  # an Isc of 7,909 A is not in thousands
                column = replace(column, decimal=",")
            found.setdefault(name, [column])
    return found
