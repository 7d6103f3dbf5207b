"""The units of voltage and current: as written, as the file's values show, or else V and A."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves import stated
from tracer.storage.curves.guess.columns import Column, ColumnPair, Columns, Unwritten
from tracer.storage.curves.guess.headings import COMPUTED
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.units import Unit, find_unit

Sample = tuple[Array, Array, Mapping[str, float]]  # a curve as written, and what is stated of it

_SYMBOLS = {"voltage": "V", "current": "A"}
# Where no unit is written, a column's median size hints at it.
_MOST_VOLTS, _MOST_AMPS = 2000.0, 100.0  # beyond any string or module, so mV and mA
_MOST_CELL_VOLTS, _MOST_CELL_AMPS = 0.8, 20.0  # of one silicon cell, or one module
_SMALL_VOLTS = 8.0  # below this, a device of lab size is as likely as one of whole wafers
_MOST_LAB_AMPS = 0.1  # a current below this is of lab size in A already
_LEAST_VOLTS = 0.02  # no lit cell is swept over so little


def point_columns(columns: Columns, v: int, i: int) -> tuple[Column, Column]:
    """The voltage and the current, with what is in doubt if they have no unit."""
    for index in (v, i):
        if COMPUTED.intersection(columns.headings[index].rest) and columns.headings[index].rank:
            columns.file.note(
                f"{columns.title(index)} is read as measured. To choose another, use --columns."
            )
    voltage, heading = columns.column(v, "voltage"), columns.headings[i]
    if not columns.unit(v, "voltage"):
        voltage = replace(voltage, unwritten=_unlikely(columns, v, "voltage", _MOST_VOLTS))
    kind = heading.quantity if heading.quantity in ("current_density", "power") else "current"
    try:
        current = columns.column(i, kind)
    except InputError as error:
        if kind != "current_density" or heading.unit or heading.odd_unit:
            raise
        unwritten = Unwritten(str(error), refuse=True)
        return voltage, replace(columns.in_unit(i, Unit(kind)), unwritten=unwritten)
    if kind != "current" or columns.unit(i, kind):
        return voltage, current
    unwritten = _amperes_in_doubt(columns, voltage, i)
    unwritten = replace(unwritten, beside_density=bool(columns.named("current_density")))
    return voltage, replace(current, unwritten=unwritten)


def _amperes_in_doubt(columns: Columns, voltage: Column, i: int) -> Unwritten:
    heading, amps = columns.headings[i], columns.typical(i)
    volts = voltage.unit.to_base(columns.typical(voltage.indices[0]))
    past_knee = np.any(np.abs(columns.values(i)) < amps / 2)
    one_cell = past_knee and 0 < volts < _MOST_CELL_VOLTS
    unlikely = _unlikely(columns, i, "current", _MOST_CELL_AMPS if one_cell else _MOST_AMPS)
    # A column that is not headed as a current has had its note, and the plain form is in A.
    is_headed = heading.quantity == "current" and heading.text != "current"
    if unlikely.doubt or not (past_knee and is_headed):
        return unlikely
    if 0 < volts < _LEAST_VOLTS:
        return Unwritten(f"{voltage.title} is too small for a cell's voltage. Check the headings.")
    if amps > (_MOST_LAB_AMPS if 0 < volts < _SMALL_VOLTS else _MOST_CELL_AMPS):
        advice = "If it is in mA, give --units current=mA."
        return Unwritten(f"{columns.title(i)} has no unit and is read as A. {advice}")
    return Unwritten()


def _unlikely(columns: Columns, index: int, quantity: str, most: float) -> Unwritten:
    if (typical := columns.typical(index)) <= most:
        return Unwritten()
    symbol = _SYMBOLS[quantity]
    density = ", or current=mA/cm2 for a density" if quantity == "current" else ""
    return Unwritten(
        f"{columns.title(index)} has no unit, and {typical:g} {symbol} is unlikely. "
        f"Give --units {quantity}=m{symbol} or {quantity}={symbol}{density}.",
        refuse=columns.headings[index].text != quantity,  # the plain form is in V and A
    )


def settle(
    traces: Sequence[ColumnPair], samples: Sequence[Sample], file: CurveFile
) -> dict[Column, Column]:
    """For each column of points that has no unit, the column with its unit and the reason."""
    shown = [dict(_shown(trace, *sample)) for trace, sample in zip(traces, samples, strict=False)]
    settled = {}
    for n, trace in enumerate(traces):
        for name, column in (("voltage", trace.voltage), ("current", trace.current)):
            if not column.unwritten:
                continue
            # A dark curve shows nothing, but is in the unit of its neighbours.
            own_first = (found[name] for found in shown[n : n + 1] + shown if name in found)
            unit, why = next(own_first, (_SYMBOLS[name], ""))
            if why and unit != _SYMBOLS[name]:
                file.note(f"{column.title} has no unit and is read as {unit}, since {why}.")
            elif not why and column.unwritten.refuse:
                raise InputError(column.unwritten.doubt)
            elif not why and column.unwritten.doubt:
                file.note(column.unwritten.doubt)
            title = column.title + (f", in {unit} since {why}" if why else f", read as {unit}")
            settled[column] = replace(column, unit=find_unit(unit) or column.unit, title=title)
    return settled


def _shown(
    trace: ColumnPair, voltage: Array, current: Array, said: Mapping[str, float]
) -> Iterator[tuple[str, tuple[str, str]]]:
    """The unit that the file shows for each column that has none, and how it shows it."""
    points = stated.rough_key_points(voltage, current)
    if trace.voltage.unwritten and (unit := stated.voltage_unit(points, said)):
        yield "voltage", (unit, "that gives the stated Voc")
        if unit == "mV":
            points = stated.rough_key_points(voltage / 1000, current)
    if unwritten := trace.current.unwritten:
        is_density, area = trace.current.unit.dimension == "current_density", said.get("area")
        if unit := stated.current_unit(points, said, is_density):
            yield "current", (unit, "that gives the stated Isc, Jsc or Pmp")
        elif unwritten.beside_density and area and stated.exceeds_sunlight(current, area):
            yield "current", ("mA", "sunlight cannot give so many A on the stated area")
