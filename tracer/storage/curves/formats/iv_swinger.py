"""IV Swinger 2: a CSV named after the time of the run, with the sensors in a file beside it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from tracer.errors import InputError
from tracer.storage.curves.parts import CurveParts, read_columns, read_rows
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve
from tracer.storage.text import decode

_HEADER = re.compile(r"^[^\w\n]*(?:(?:Volts|Amps|Watts|Ohms)\b[^\w\n]*){4}", re.I | re.M)
_RUN = re.compile(r"(?<!\d)(\d\d)(\d\d)(\d\d)_(\d\d)_(\d\d)_(\d\d)(?!\d)")  # yymmdd_hh_mm_ss
_RAW_HEADER = re.compile(r"^\W*CH0 \(voltage\)\W+CH1 \(current\)", re.I | re.M)
# What else the application keeps in its folders: raw counts, sensors, logs and points to plot.
BESIDE_THE_CURVES = re.compile(
    rf"(\w*adc_pairs|run_info|sensor_info|log|(plt|gp)_iv_swinger2)_{_RUN.pattern}", re.I
)
_MOST_BYTES = 100_000  # of the sensors' file, which has a few lines
_DISCONNECTED = -127.0  # what the sketch's DS18B20 library gives for a sensor that is silent
_FARADS, _MODULE_VOLTS = 0.002, 10.0  # the standard build's capacitor; builds for cells have others


def refuse_raw_counts(file: CurveFile) -> None:
    """Whatever the options, since the counts would pass for a curve of 1,000 V."""
    if _RAW_HEADER.search(file.head[:1000]):
        raise InputError(
            "these are an IV Swinger's raw ADC counts, not volts and amperes. "
            "Give the iv_swinger2 file beside it, or the whole folder."
        )


def _recognises(file: CurveFile) -> bool:
    """Files that were joined, or lost their name, have nothing that guessing would miss."""
    return bool(_RUN.search(Path(file.name).name)) and len(_HEADER.findall(file.head)) == 1


def _read(file: CurveFile) -> Iterator[FileCurve]:
    parts, path = CurveParts(file), Path(file.name)
    names = re.findall(r"\w+", "".join(_HEADER.findall(file.head)).lower()) or ["volts", "amps"]
    voltage, current = read_columns(
        file, read_rows(file), names.index("volts"), names.index("amps")
    )
    parts.take("voltage", voltage, "the column Volts")
    parts.take("current", current, "the column Amps")
    if run := _RUN.search(path.name):
        parts.take_time("20{}-{}-{} {}:{}:{}".format(*run.groups()), "ymd", "the file's name")
        for kind in ("run", "sensor"):  # older versions call it sensor_info
            if (beside := path.with_name(f"{kind}_info_{run[0]}.txt")).is_file():
                _take_sensors(parts, beside)
    curve = parts.curve()
    if (curve.sweep.voltage > _MODULE_VOLTS).any():
        setup = {**curve.sweep.setup, "capacitance": _FARADS}
        curve = replace(curve, sweep=replace(curve.sweep, setup=setup))
    yield curve


def _take_sensors(parts: CurveParts, path: Path) -> None:
    with path.open("rb") as stream:
        text = re.sub("(?m)^#.*", "", decode(stream.read(_MOST_BYTES)))
    if irradiance := re.search(r"Irradiance: (\d+(?:\.\d+)?) W/m\^2", text):
        parts.take("irradiance", float(irradiance[1]), path.name)
    found = re.findall(r"Temperature at sensor #\d+ is ([-+]?\d+(?:\.\d+)?) degrees Celsius", text)
    if readings := [value for value in map(float, found) if value != _DISCONNECTED]:
        parts.take("module_temperature", fmean(readings), f"{path.name}, mean of {len(readings)}")
        parts.file.note(
            f"the thermometers in {path.name} are taken to be on the module's back. "
            "If they are not, give --temperature."
        )


FORMAT = CurveFormat("iv-swinger-2", _recognises, _read)
