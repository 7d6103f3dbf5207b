"""Records as a person reads them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, astuple
from itertools import chain, groupby, islice
from pathlib import PurePath
from statistics import median

import click

from tracer.analysis.flags import UNKNOWN_DRIFT, explain
from tracer.analysis.record import Record
from tracer.cli.output import print_json, print_table
from tracer.physics.diode import KeyPoints
from tracer.quantities import (
    CELL_TEMPERATURE,
    CHANNELS,
    KEY_POINTS,
    PARAMETERS,
    UNKNOWN,
    count,
    fixed,
    number,
    printable,
)
from tracer.report.ratios import NO_STC, percent, stc

_LOOK_AHEAD = 1000  # records that decide a table's columns
_AT_CELLS = "At cells (W/m²)"
_INDEX = "Hysteresis index (%)"
_SELDOM = (_AT_CELLS, _INDEX)  # columns that are not kept open for later records


def print_records(records: Iterable[Record], as_json: bool) -> None:
    """JSON lines; or one record in full, or several a row each with a summary."""
    rest = iter(records)
    if as_json:
        for record in rest:
            print_json(record)
    elif len(first := list(islice(rest, _LOOK_AHEAD))) == 1:
        _show_one(first[0])
    elif first:
        _show_many(first, rest)


def line(record: Record) -> str:
    """The gist of a record in one line."""
    gist = _listed(
        record.status,
        _conditions(record),
        _phrase("Pmp {} W", getattr(record.measured, "p_mp", None), 4),
        _phrase("stabilised {} W", record.stabilised_power, 4),
        _performance(record),
        "findings: " + " ".join(f.code for f in record.findings) if record.findings else None,
        f"flags: {' '.join(record.flags)}" if record.flags else None,
    )
    return printable(f"{_heading(record)}: {gist}")


def _show_one(record: Record) -> None:
    click.secho(printable(f"{_heading(record)}: {record.status}"), bold=True)
    if performance := _performance(record):
        click.echo(f"Performance: {performance}")
    facts = _listed(
        _conditions(record),
        _phrase("back sheet {} °C", record.module_temperature),
        _phrase("fill factor {} %", percent(record.fill_factor)),
        _phrase("efficiency {} %", percent(record.efficiency)),
        count(record.points, "point")
        + (f" ({record.outliers} set aside)" if record.outliers else ""),
        _phrase("RMSE {} mA", _milli(record.rmse)),
        _phrase("ideality {}", record.ideality),
    )
    click.echo(facts)
    if record.measured or record.expected:
        _show_key_points(record)
    if record.params:
        _show_parameters(record)
    if remarks := list(_remarks(record)):
        click.echo("\n" + "\n".join(map(printable, remarks)))


def _show_key_points(record: Record) -> None:
    columns = {"Key point": [quantity.heading for quantity in KEY_POINTS.values()]}
    for header, points, spell in (
        ("Measured", record.measured, number),
        ("Reverse", record.legs and record.legs.reverse, number),
        ("Forward", record.legs and record.legs.forward, number),
        ("Expected", record.expected, number),
        ("% of expected", _shares(record), _tenths),
        ("At STC", stc(record), number),
    ):
        if points:
            columns[header] = [spell(getattr(points, name)) for name in KEY_POINTS]
    click.echo()
    print_table(list(columns), zip(*columns.values(), strict=True))


def _shares(record: Record) -> KeyPoints | None:
    if not (record.measured and record.expected):
        return None
    pairs = zip(astuple(record.measured), astuple(record.expected), strict=True)
    return KeyPoints(*(100 * seen / due if due else math.nan for seen, due in pairs))


def _show_parameters(record: Record) -> None:
    columns = {
        "Parameter": [quantity.heading for quantity in PARAMETERS.values()],
        "Fitted": [number(getattr(record.params, name)) for name in PARAMETERS],
    }
    if intervals := record.intervals:
        columns["95 % from"] = [number(intervals[name][0]) for name in PARAMETERS]
        columns["to"] = [number(intervals[name][1]) for name in PARAMETERS]
    if expected := record.expected_params:
        columns["Expected"] = [number(getattr(expected, name)) for name in PARAMETERS]
    click.echo()
    print_table(list(columns), zip(*columns.values(), strict=True))
    if record.intervals and record.drift_percent is None:
        click.echo(UNKNOWN_DRIFT)


def _remarks(record: Record) -> Iterator[str]:
    if record.message:
        yield record.message
    for finding in record.findings:
        yield f"Finding {finding.code}: {finding.message} {finding.check}"
    if record.remark:
        yield f"Remark: {record.remark}"
    if record.losses:
        parts = (f"{cause} {fixed(watts, 2)}" for cause, watts in asdict(record.losses).items())
        yield f"Losses in W (a gain is negative): {', '.join(parts)}"
    if record.sensor_check and record.sensor_check.message:
        yield f"Sensors: {record.sensor_check.message}"
    if record.stc:
        far = ", a long extrapolation" if record.stc.long_extrapolation else ""
        yield f"Translated to STC by {record.stc.procedure}{far}." if stc(record) else NO_STC
    if record.drift_percent is not None:
        yield f"Irradiance drift: {_signed(record.drift_percent)} %"
    if record.hysteresis_index is not None:
        index = _signed(percent(record.hysteresis_index))
        yield f"Hysteresis index: {index} % of the reverse Pmp. Measured is between the legs."
    if record.hysteresis_percent is not None:
        yield f"Hysteresis: {_signed(record.hysteresis_percent)} %"
    if record.stabilised_power is not None:
        yield f"Stabilised power: {number(record.stabilised_power)} W"
    for flag in record.flags:
        yield f"Flag {flag}: {explain(flag)}"


def _show_many(first: list[Record], rest: Iterator[Record]) -> None:
    """Empty columns are left out, and a file or module common to `first` moves to the title.

    Should a later record differ there, a new table starts.
    """
    sample = [_cells(record) for record in first]
    values = {header: {row[header] for row in sample} for header in sample[0]}
    constant = [header for header in ("File", "Module") if len(values[header]) == 1]
    empty = [header for header, seen in values.items() if seen == {UNKNOWN} and header != "Sweep"]
    constant += empty if len(first) < _LOOK_AHEAD else [h for h in empty if h in _SELDOM]
    headers = [header for header in values if header not in constant]

    def title(row: dict[str, str]) -> str:
        return ", ".join(f"{h} {row[h]}" for h in constant if row[h] != UNKNOWN)

    totals = _Totals()
    rows = (_cells(totals.add(record)) for record in chain(first, rest))
    for heading, group in groupby(rows, title):
        table = ([row[header] for header in headers] for row in group)
        print_table(headers, table, heading, keys=headers.index("Sweep") + 1)
        click.echo()
    click.echo("\n".join(map(printable, totals.lines())))


def _cells(record: Record) -> dict[str, str]:
    cells = {
        "File": PurePath(record.source).name if record.source else UNKNOWN,
        "Module": record.module or UNKNOWN,
        "Sweep": str(record.sweep),
        "G (W/m²)": CHANNELS["irradiance"].format(record.irradiance),
        _AT_CELLS: CHANNELS["irradiance"].format(_corrected_irradiance(record)),
        "T (°C)": CELL_TEMPERATURE.format(record.cell_temperature),
    }
    for name in ("i_sc", "v_oc", "p_mp"):
        cells[KEY_POINTS[name].heading] = number(getattr(record.measured, name, None))
    cells[_INDEX] = _tenths(percent(record.hysteresis_index))
    cells["% of expected"] = _tenths(record.performance_percent)
    for name, quantity in PARAMETERS.items():
        cells[quantity.heading] = number(getattr(record.params, name, None), 3)
    cells["RMSE (mA)"] = number(_milli(record.rmse), 3)
    cells["Status"] = record.status
    cells["Findings"] = " ".join(finding.code for finding in record.findings) or UNKNOWN
    cells["Flags"] = " ".join(record.flags) or UNKNOWN
    return cells


class _Totals:
    """Counts and medians over a stream of records."""

    def __init__(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._remarks: Counter[str] = Counter()
        self._rmse: list[float] = []
        self._performance: list[float] = []

    def add(self, record: Record) -> Record:
        self._statuses[record.status] += 1
        self._remarks.update(f"Finding {finding.code}" for finding in record.findings)
        self._remarks.update(f"Flag {flag}" for flag in record.flags)
        if record.rmse is not None:
            self._rmse.append(record.rmse)
        if record.performance_percent is not None and math.isfinite(record.performance_percent):
            self._performance.append(record.performance_percent)
        return record

    def lines(self) -> Iterator[str]:
        counts = ", ".join(f"{n:,} {status}" for status, n in self._statuses.most_common())
        yield f"{self._statuses.total():,} curves: {counts}"
        if self._performance:
            yield f"Median performance: {_tenths(median(self._performance))} % of expected"
        if self._rmse:
            yield f"Median RMSE: {number(1000 * median(self._rmse), 3)} mA"
        for remark, n in sorted(self._remarks.items()):
            kind, code = remark.split()
            yield f"{remark} on {n:,}" + (f": {explain(code)}" if kind == "Flag" else "")


def _heading(record: Record) -> str:
    time = record.timestamp.isoformat(timespec="seconds") if record.timestamp else None
    name = None if record.sweep is None else f"sweep {record.sweep}"
    return _listed(record.source, record.module, name, time)


def _conditions(record: Record) -> str:
    irradiance = CHANNELS["irradiance"].with_unit(record.irradiance)
    if (effective := _corrected_irradiance(record)) is not None:
        irradiance += f" ({CHANNELS['irradiance'].with_unit(effective)} at the cells)"
    return _listed(irradiance, _phrase("cells {} °C", record.cell_temperature))


def _corrected_irradiance(record: Record) -> float | None:
    return None if record.light == record.irradiance else record.light


def _performance(record: Record) -> str:
    if record.performance_percent is None or record.expected is None:
        return ""
    return (
        f"{_tenths(record.performance_percent)} % of the expected {number(record.expected.p_mp)} W"
    )


def _listed(*parts: str | None) -> str:
    return ", ".join(filter(None, parts))


def _phrase(template: str, value: float | None, digits: int = 3) -> str:
    return "" if value is None else template.format(number(value, digits))


def _milli(value: float | None) -> float | None:
    return None if value is None else 1000 * value


def _tenths(value: float | None) -> str:
    return fixed(value, 1)


def _signed(value: float | None) -> str:
    return fixed(value, 2, "+")
