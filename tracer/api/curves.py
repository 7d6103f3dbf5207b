"""Sweeps from curve files, and from folders of them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from tracer.analysis.sweep import Sweep
from tracer.api.feedback import LOG, explaining_options
from tracer.api.tables import Sweeps
from tracer.api.validation import AnyPath, as_paths, within
from tracer.errors import InputError
from tracer.quantities import CELL_TEMPERATURE, CHANNELS
from tracer.storage import curves
from tracer.storage.curves.formats.iv_swinger import BESIDE_THE_CURVES

MOST_FILES = 200_000  # in a folder: more is the wrong folder
# What lies beside curve files and never is one. Makers' own endings are too many to list instead.
_NO_CURVES = re.compile(
    r"^(\.|~\$|(readme|licen[cs]e)\b)"  # ~$ begins Excel's lock file
    r"|\.(bmp|cfg|db(-shm|-wal)?|docx?|exe|gif|html?|ini|ipynb|jpe?g|lnk|md|pan|pdf|png|pptx|pyc?|rst"
    r"|sh|svg|tiff?|toml|ya?ml)$",
    re.IGNORECASE,
)


@explaining_options
def read_curves(
    source: AnyPath | Iterable[AnyPath],
    *,
    irradiance: float | None = None,
    cell_temperature: float | None = None,
    format: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    area: float | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    split: bool = True,
) -> Sweeps:
    """Read the curves in a file, in several, or in a folder and those below it.

    Most files need no options. Whatever had to be assumed is logged. A named file that cannot be
    read raises `InputError`. One that was only found in a folder is logged, left out, and listed
    in the result's `unreadable`.

    Args:
        source: A path, or several. In a folder, pictures, documents and hidden files are skipped.
        irradiance: W/m², in place of any in the files.
        cell_temperature: °C, in place of any in the files.
        format: A built-in or saved format, a format's .toml file, or "guess".
        columns: Columns by heading or by number from 1, as in `{"voltage": 2, "current": "Im"}`.
        units: The file's units, as in `{"current": "mA"}`.
        area: cm², to turn a current density into a current.
        timezone: Of times that have none, as in "Europe/Berlin" or "+02:00".
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: Of the text, as in "cp1251".
        sheet: The only sheet of a workbook to read, by name or by number from 1.
        split: Whether to look for curves that no column tells apart.

    Returns:
        The sweeps, in V and A, in the order of the files.

    Example:
        sweeps = tracer.read_curves("curves.csv")
    """
    options = curves.ReadOptions(
        columns=columns or {},
        units=units or {},
        area=within("area", area, "cm²"),
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        split=split,
        format=format,
    )
    light = within("irradiance", irradiance, "W/m²", 0, CHANNELS["irradiance"].plausible[1])
    heat = within("cell_temperature", cell_temperature, "°C", *CELL_TEMPERATURE.plausible)
    named = as_paths("source", source, "For points that you hold, make a tracer.Sweep.")
    sweeps, known = Sweeps(), set(named)
    for path in curve_files(named):
        try:
            found = list(curves.read_curves(path, options, notify=LOG.note))
        except InputError as error:
            if path in known:
                raise
            LOG.note(f"Left out {error}")
            sweeps.unreadable += (str(error),)
        else:
            sweeps.extend(under(sweep, light, heat) for sweep in found)
    if not sweeps and sweeps.unreadable:
        raise InputError(f"No file could be read. The first: {sweeps.unreadable[0]}")
    return sweeps


def curve_files(paths: Iterable[Path]) -> list[Path]:
    """The paths, with each folder replaced by the files in and below it, 9 before 10."""
    files = []
    for path in paths:
        found = sorted(_files_in(path), key=_in_counting_order) if _is_folder(path) else [path]
        if not found:
            raise InputError(f"{path}: there are no curve files in this folder. Check the path.")
        files += found
    return files


def under(sweep: Sweep, irradiance: float | None, temperature: float | None) -> Sweep:
    """The sweep under the conditions that were given."""
    if irradiance is not None:
        sweep = replace(sweep, irradiance=irradiance)
    if temperature is not None:
        sweep = replace(sweep, cell_temperature=temperature)
    stated = {"irradiance": irradiance, "temperature": temperature}
    if given := [name for name, value in stated.items() if value is not None]:
        sweep = replace(sweep, setup={**sweep.setup, "given": given})  # so it is no stuck sensor
    return sweep


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:  # reading it will say why
        return False


def _files_in(folder: Path) -> Iterator[Path]:
    """Links to folders are not followed, and a pipe or a device is no file."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}. Check the folder's permissions.")

    seen = 0
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        if (seen := seen + len(names) + len(folders)) > MOST_FILES:
            raise InputError(f"{folder}: it holds over {MOST_FILES:,} files. Name a smaller one.")
        for name in names:
            skipped = _NO_CURVES.search(name) or BESIDE_THE_CURVES.match(name)
            if not skipped and (path := Path(parent, name)).is_file():
                yield path


def _in_counting_order(path: Path) -> tuple[list[str], str]:
    padded = (re.sub(r"\d+", lambda n: n[0].zfill(20), part.casefold()) for part in path.parts)
    return list(padded), str(path)
