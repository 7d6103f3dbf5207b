"""PalmSens PSTrace CSV: pairs of columns, each below its title, its time and its two units."""

from collections.abc import Iterator

from tracer.errors import InputError
from tracer.storage.curves.parts import CurveParts, read_rows
from tracer.storage.curves.source import CurveFile, CurveFormat, FileCurve

_MEASURED = "Date and time measurement"
_EXPORTED = "Date and time"


def _read(file: CurveFile) -> Iterator[FileCurve]:
    rows = read_rows(file)
    at = next(n for n, row in enumerate(rows) if row[0].startswith(_MEASURED))
    times, above = rows[at], rows[max(at - 1, 0)]
    titles = [] if above[0].endswith(":") else above  # else it is a note
    for row in rows[: at - 1 if titles else at]:
        saved = ", which is when the file was saved" if row[0].startswith(_EXPORTED) else ""
        file.leave(f"the note {' '.join(row)[:60]!r}{saved}.", "timestamp" if saved else None)
    found = 0
    for start in range(0, len(rows[at + 1]), 2):
        parts = CurveParts(file)
        if parts.take_pair(rows[at + 1 :], start):
            parts.take("label", "".join(titles[start : start + 1]) or None, "its title")
            parts.take_time("".join(times[start + 1 : start + 2]), "dmy", repr(_MEASURED))
            found += 1
            yield parts.curve()
    if not found:
        raise InputError("it has no columns of current against potential. Export a voltammogram.")


def _recognises(file: CurveFile) -> bool:
    """Exports that were joined, one below the other, are guessed."""
    return sum(line.lstrip('"').startswith(_MEASURED) for line in file.head.split("\n")) == 1


FORMAT = CurveFormat("palmsens", _recognises, _read)
