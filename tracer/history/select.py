"""An even sample of one module's sweeps, from curve files or a database."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.storage.db.database import Database
from tracer.storage.db.periods import since_swap
from tracer.storage.db.selection import Selection
from tracer.storage.toml_file import suggest

_SQLITE = b"SQLite format 3\x00"
_MOST_POINTS = 5_000_000


@dataclass(frozen=True)
class SweepSample:
    """Sweeps in the order they were stored, spread over the `total` that were selected."""

    sweeps: list[Sweep]
    total: int


def sample_sweeps(
    paths: Sequence[Path], selection: Selection, most: int, read: Callable[[Path], Iterable[Sweep]]
) -> SweepSample:
    """At most `most` sweeps, of one database or of curve files, which `read` opens.

    Those from a database have their sensor adjustments applied.
    """
    databases = list(filter(_is_database, paths))
    if databases and len(paths) > 1:
        raise InputError(f"{databases[0]}: a database cannot be mixed with others. Give it alone.")
    if databases:
        with Database.open(databases[0]) as db:
            sample = sample_stored(db, selection, most)
    else:
        sweeps = chain.from_iterable(map(read, paths))
        sample = thinned(_selected(sweeps, selection, place_of(paths)), most)
    if not sample.sweeps:
        advice = "Give a curve file, or a database with sweeps of the module."
        if selection.since or selection.until:
            advice = "Check --since and --until, and that the sweeps have times."
        raise InputError(f"{place_of(paths)}: no sweeps were found. {advice}")
    return sample


def place_of(paths: Sequence[Path]) -> str:
    """The sources, as a message names them."""
    return f"{paths[0]} and {len(paths) - 1:,} more" if len(paths) > 1 else str(paths[0])


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return path.suffix.lower() == ".db"
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE


def sample_stored(db: Database, selection: Selection, most: int) -> SweepSample:
    """Of one module, since it was last swapped unless the selection says otherwise.

    Where there are too many sweeps, the stored results say which are worth reading.
    """
    db.require_modules(selection.modules)
    if not selection.modules:
        swept = [m for m in db.modules() if db.count(Selection((m,)))]
        _require_one(swept, str(db.path))
        selection = replace(selection, modules=tuple(swept))
    if selection.modules:
        selection = since_swap(db, selection)
    total = db.count(selection)
    sweeps: Iterable[Sweep] = db.sweeps(selection)
    if total > most and (ids := list(db.rows(["sweep"], replace(selection, good=True)))):
        places = np.linspace(0, len(ids) - 1, min(most, len(ids))).round().astype(int)
        sweeps = filter(None, (db.sweep(ids[place][0]) for place in places))
    return SweepSample(db.adjusted(thinned(sweeps, most).sweeps), total)


def _selected(sweeps: Iterable[Sweep], selection: Selection, place: str) -> Iterable[Sweep]:
    names: dict[str, None] = {}
    since, until = selection.since, selection.until
    for sweep in sweeps:
        if sweep.module:
            names[sweep.module] = None
        time = sweep.timestamp
        early = since is not None and (time is None or time < since)
        late = until is not None and (time is None or time >= until)
        if not (early or late) and (not selection.modules or sweep.module in selection.modules):
            yield sweep
    if not selection.modules:
        _require_one(list(names), place)
    elif (name := selection.modules[0]) not in names:
        advice = suggest(name, list(names)) if names else "The file names none: leave out --name."
        raise InputError(f"{place}: no module is named {name}. {advice}")


def _require_one(names: Sequence[str], place: str) -> None:
    if len(names) > 1:
        listed = ", ".join(names[:10]) + ", ..." * (len(names) > 10)
        raise InputError(f"{place}: it holds {listed}. Choose one with --name.")


def thinned(sweeps: Iterable[Sweep], most: int) -> SweepSample:
    """An even share of a stream of unknown length, halved whenever it grows too large.

    Multiples of the golden ratio pick it, since a fixed stride could fall in step with the day.
    """
    kept: list[tuple[float, Sweep]] = []
    total, points, share = 0, 0, 1.0
    for total, sweep in enumerate(sweeps, 1):
        if (lot := total * 0.6180339887498949 % 1) < share:
            kept.append((lot, sweep))
            points += len(sweep.voltage)
        if len(kept) > most or (points > _MOST_POINTS and len(kept) > 50):
            share /= 2
            kept = [entry for entry in kept if entry[0] < share]
            points = sum(len(sweep.voltage) for _, sweep in kept)
    return SweepSample([sweep for _, sweep in kept], total)
