"""Solmetric PVA: a CSV for each trace, with named values above a table of VOLTS, AMPS, WATTS."""

import re
from collections.abc import Iterator
from statistics import fmean

from tracer.storage.curves.parts import CurveParts, number, read_columns, read_rows
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve

_MEASURED = {"Isc": "i_sc", "Voc": "v_oc", "Pmax": "p_mp"}  # the model's values stand beside them
_SENSOR = "Irradiance (W/m^2)"
_IN_MODEL = {
    "irradiance": "Irradiance used in model (W/m^2)",
    "cell_temperature": "Cell Temperature used in model (Deg C)",
}
_THERMOCOUPLES = [f"Temperature Thermocouple {n} (Deg C)" for n in (1, 2)]


def _recognises(file: CurveFile) -> bool:
    head = file.head.lower()
    return head.count("iv measurements") == 1 and bool(
        "model predictions" in head and re.search(r"^[^\w\n]*volts\W+amps\W+watts", head, re.M)
    )


def _read(file: CurveFile) -> Iterator[FileCurve]:
    rows = read_rows(file)
    top = next(n for n, row in enumerate(rows) if row[0].upper() == "VOLTS")
    named = {row[0].lower(): row[1:] for row in reversed(rows[:top]) if row[1:]}

    def cell(name: str, column: int = 0) -> str:
        return "".join(named.get(name.lower(), [])[column : column + 1])

    parts = CurveParts(file)
    voltage, current = read_columns(file, rows[top + 1 :], 0, 1)
    parts.take("voltage", voltage, "the column VOLTS")
    parts.take("current", current, "the column AMPS")
    parts.take("label", cell("Array Location") or None, "'Array Location'")
    # The clock carries its own offset. The line "Time Zone" can differ from it by summer time.
    when = f"{cell('Measurement Date')} {cell('Measurement Time')}"
    parts.take_time(when, "mdy", "'Measurement Date' and 'Measurement Time'")
    parts.take("irradiance", number(cell(_SENSOR)), repr(_SENSOR))
    for quantity, name in _IN_MODEL.items():
        value, method = number(cell(name)), cell(name, 1)
        if value is not None and quantity not in parts.values and re.search("I-?V", method):
            file.note(f"{name!r} comes from the curve itself ({method}), not from a sensor.")
        parts.take(quantity, value, f"{name!r} {method}".strip())
    readings = [value for name in _THERMOCOUPLES if (value := number(cell(name))) is not None]
    parts.take("module_temperature", fmean(readings) if readings else None, "the thermocouples")
    for name, key in _MEASURED.items():
        parts.take(key, number(cell(name)), repr(name))
    file.leave("the model's predictions, the wiring and the array's geometry.")
    yield parts.curve()


FORMAT = CurveFormat("solmetric-pva", _recognises, _read)
