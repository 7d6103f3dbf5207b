"""The units of voltage and current: as written, as the file's values show, or else V and A."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves import stated
from tracer.storage.curves.guess.columns import Column, ColumnPair, Columns, Unwritten
from tracer.storage.curves.guess.headings import COMPUTED
from tracer.storage.curves.source import CurveFile
from tracer.storage.curves.unitless import Unitless
from tracer.storage.curves.units import Unit, find_unit

Sample = tuple[Array, Array, Mapping[str, float]]  # a curve as written, and what is stated of it

_SYMBOLS = {"voltage": "V", "current": "A"}
_MOST_VOLTS = 2000.0  # beyond any string, so mV


def point_columns(columns: Columns, v: int, i: int) -> tuple[Column, Column]:
    """The voltage and the current, with what is in doubt if they have no unit."""
    for index in (v, i):
        if COMPUTED.intersection(columns.headings[index].rest) and columns.headings[index].rank:
            columns.file.note(
                f"{columns.title(index)} is read as measured. To choose another, use --columns."
            )
    voltage, heading = columns.column(v, "voltage"), columns.headings[i]
    if not columns.unit(v, "voltage"):
        typical, advice = columns.typical(v), "Give --units voltage=mV or voltage=V."
        doubt = f"{voltage.title} has no unit, and {typical:g} V is unlikely. {advice}"
        refuse = columns.headings[v].text != "voltage"  # the plain form is in V and A
        unwritten = Unwritten(doubt, refuse) if typical > _MOST_VOLTS else Unwritten()
        voltage = replace(voltage, unwritten=unwritten)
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
    unitless = Unitless(current.title, heading.text == "current", heading.kind == "current")
    unwritten = Unwritten(beside_density=bool(columns.named("current_density")), unitless=unitless)
    return voltage, replace(current, unwritten=unwritten)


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
            elif not why and (doubt := column.unwritten.doubt):
                (file.needs.append if column.unwritten.refuse else file.note)(doubt)
            title = column.title + (f", in {unit} since {why}" if why else f", read as {unit}")
            if not why and column.unwritten.unitless:
                file.unitless[title] = column.unwritten.unitless
            found = find_unit(unit) if why else None
            settled[column] = replace(column, unit=found or column.unit, title=title)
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
