"""Daystar multi-tracer: XML with a `Curve` for each sweep, and its readings beside its `Points`."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.parts import CurveParts, read_columns
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve
from tracer.storage.curves.units import find_unit

_STATED = {"Isc": "i_sc", "Voc": "v_oc", "PeakPower": "p_mp"}
_EXPANDING = re.compile(
    r"<!DOCTYPE|\sxmlns[^\s=]*+\s*+=\s*+"
    rf"""(?:"[^"]{{{limits.MAX_NAMESPACE}}}|'[^']{{{limits.MAX_NAMESPACE}}})"""
)
_USED = {"Name", "Date_Time", "Normalized", "Points", *_STATED}


def _read(file: CurveFile) -> Iterator[FileCurve]:
    for curve in _parse(file).iterfind("Curve"):
        parts = CurveParts(file)
        points = [
            [point.findtext(tag, "").strip() for tag in ("Volts", "Amps")]
            for point in curve.iterfind("Points/Point")
        ]
        voltage, current = read_columns(file, points, 0, 1)
        parts.take("voltage", voltage, "<Volts>")
        parts.take("current", current, "<Amps>")
        parts.take("module", curve.findtext("Name", "").strip() or None, "<Name>")
        if (when := curve.find("Date_Time")) is not None:
            apart = f"{when.get('date', '')} {when.get('time', '')}"
            parts.take_time((when.text or "").strip() or apart, "mdy", "<Date_Time>")
        if curve.findtext("Normalized", "").strip().lower() == "true":
            file.note(
                "its points are normalised, so its sensors' readings are left out. Give the "
                "conditions that they were normalised to, with --irradiance and --temperature."
            )
        else:
            _take_readings(parts, curve)
        if rest := dict.fromkeys(f"<{child.tag}>" for child in curve if not _is_read(child.tag)):
            file.leave(f"{', '.join(rest):.300}.")
        yield parts.curve()


def _parse(file: CurveFile) -> Element:
    text = file.whole_text(limits.MAX_XML, "20 MB for XML")
    if _EXPANDING.search(text):
        raise InputError("its XML has a DOCTYPE or a very long namespace. Remove that.")
    if text.count("<") + text.count("=") > limits.MAX_XML_MARKS:
        raise InputError(f"over the limit of {limits.MAX_XML_MARKS:,} XML tags. Split it.")
    try:
        return fromstring(text.lstrip())
    except ParseError as error:
        raise InputError(f"not valid XML: {error}. Copy the file again.") from None


def _is_read(tag: str) -> bool:
    return tag in _USED or tag.startswith(("Temp", "Irrad"))


def _take_readings(parts: CurveParts, curve: Element) -> None:
    for child in curve:
        origin = f"<{child.tag}>"
        if child.tag in _STATED and (unit := find_unit(child.get("units", ""))):
            parts.take_cell(_STATED[child.tag], child.text or "", unit, origin)
        elif child.tag.startswith("Temp"):
            _take_sensor(parts, child, "cell_temperature", "temperature")
        elif child.tag.startswith("Irrad"):
            _take_sensor(parts, child, "irradiance", "irradiance")
    if origin := parts.origins.get("cell_temperature", ""):
        parts.file.note(f"the temperature in {origin} is taken as that of the cells.")


def _take_sensor(parts: CurveParts, sensor: Element, quantity: str, dimension: str) -> None:
    """A reading is known by its unit, however deep it lies."""
    origin = f"<{sensor.tag}>"
    for element in sensor.iter():
        unit = find_unit(element.get("units", ""))
        if unit and unit.dimension == dimension:
            parts.take_cell(quantity, element.text or "", unit, origin)
    if quantity not in parts.values and re.search(r"\d", "".join(sensor.itertext())):
        parts.file.leave(f"{origin}, which has no reading in a known unit.", quantity)


FORMAT = CurveFormat(
    "daystar", lambda file: bool(re.search(r"<IV_Curves\b", file.head[:2000])), _read
)
