"""Reading a database's sweeps, and the steps that `DatabaseFile` shares with the commands."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from tracer.analysis.flags import explain
from tracer.analysis.irradiance import mounted
from tracer.analysis.pipeline import batches
from tracer.analysis.screening import FLAGS, IMPOSSIBLE_TIME
from tracer.analysis.selection import is_reliable
from tracer.analysis.sweep import Sweep
from tracer.analysis.weather.join import Weather
from tracer.api.feedback import LOG, Feedback, explaining_options
from tracer.api.tables import Sweeps
from tracer.api.validation import AnyModel, AnyPath, as_model, as_path, counted, listed
from tracer.api.weather import report_stored
from tracer.errors import DamagedError, InputError
from tracer.history import History
from tracer.history.export import TABLES
from tracer.history.importer import Importer
from tracer.history.select import sample_stored
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import Mounting
from tracer.quantities import count
from tracer.report.summary import Run
from tracer.run.heartbeat import read_heartbeat
from tracer.run.schedule import moment
from tracer.storage.db.frames import pooled_frame
from tracer.storage.db.selection import Selection, select

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str] | None
Time = datetime | str | None
Numbers = int | Iterable[int] | None
Store = Callable[[Iterable[Sweep], Callable[[Sweep], Sweep]], tuple[int, int]]


@explaining_options
def read_sweeps(
    database: AnyPath,
    *,
    module: Names = None,
    since: Time = None,
    until: Time = None,
    good: bool = False,
    sample: int | None = None,
) -> Sweeps:
    """A database's sweeps, with their raw points. It can be read while a run is writing.

    Their conditions, times and flags include what `refit`, `shift` and `exclude` have said since.

    Args:
        database: Its path.
        module: A module's name, or several. By default all.
        since: The first time, as a datetime or ISO 8601 text. With no zone it is UTC.
        until: The first time that is left out.
        good: Whether to keep only sweeps that were fitted and carry no warning flag.
        sample: Take at most so many, as `tracer calibrate` and `tracer rate` do:
            evenly spread, of one module, and unless a period is given, since it was last swapped.

    Returns:
        The sweeps, in the order they were stored.

    Example:
        sweeps = tracer.read_sweeps("bench.db", module="roof-a", since="2026-06-01")
    """
    with History.open(as_path("database", database)) as db:
        selection = chosen(db, module, since, until, good=good)
        if sample is not None:
            most = counted("sample", sample)
            return Sweeps(sample_stored(db, selection, most, is_reliable).sweeps)
        return Sweeps(db.annotated_sweeps(selection))


def read_results(
    database: str | Path,
    *,
    module: Names = (),
    since: datetime | str | None = None,
    until: datetime | str | None = None,
    good: bool = False,
) -> "pd.DataFrame":
    """A database's results, one row a sweep. It can be read while a run is writing.

    Args:
        database: Its path.
        module: A module's name, or several. By default all.
        since: The first time, as a datetime or ISO 8601 text. With no zone it is UTC.
        until: The first time that is left out.
        good: Whether to keep only sweeps that were fitted and carry no warning flag.

    Returns:
        The [flat columns](data.md) of each record.

    Example:
        frame = tracer.read_results("bench.db", module="roof-a", since="2026-06-01", good=True)
    """
    table = TABLES["records"]
    with History.open(as_path("database", database)) as db:
        default = isinstance(module, tuple) and not module
        selection = chosen(db, None if default else module, since, until, good=good)
        return pooled_frame(table.rows(db, selection), table.columns, db.journal.state("bench"))


def chosen(
    db: History,
    module: Names,
    since: Time,
    until: Time,
    sweeps: Numbers = None,
    good: bool = False,
) -> Selection:
    """A selection whose names and numbers the database has."""
    selection = select(names(module), since, until, bool(good))
    db.require_modules(selection.modules)
    for number in (numbers := numbered(sweeps)):
        if not db.count(Selection(numbers=(number,))):
            raise InputError(f"{db.path}: there is no sweep {number}. Check the number.")
    return replace(selection, numbers=numbers)


def names(module: Names) -> tuple[str, ...]:
    """None, one or several. A list that a script's filter left empty must not stand for all."""
    if module is None:
        return ()
    if not (given := listed(module)):
        raise InputError("module: the list is empty. Give names, or leave the argument out.")
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"module: {type(name).__name__} is not a name. Give text.")
    return tuple(map(str, given))


def numbered(sweeps: Numbers) -> tuple[int, ...]:
    """The same as `names`, of sweeps' numbers."""
    if sweeps is None:
        return ()
    if not (numbers := tuple(counted("sweeps", number) for number in listed(sweeps))):
        raise InputError("sweeps: the list is empty. Give numbers, or leave the argument out.")
    return numbers


@contextmanager
def importing(
    path: Path,
    model: AnyModel | None,
    name: str | None,
    mounting: Mounting | None,
    feedback: Feedback,
    weather: Weather | None = None,
) -> Iterator[Store]:
    """A function that stores sweeps, as amended, and says how many were new and how many not."""
    known = None if model is None else as_model(model, feedback)
    file = None if model is None or isinstance(model, ModuleModel) else Path(model)

    def store(sweeps: Iterable[Sweep], amend: Callable[[Sweep], Sweep]) -> tuple[int, int]:
        def amended(sweep: Sweep) -> Sweep:
            return replace(mounted(amend(sweep), mounting), module=name or sweep.module)

        read = added = 0
        for batch in batches(sweeps):
            added += importer.add(batch, amended)
            read += len(batch)
        return added, read - added

    with Importer(path, known, file) as importer:
        try:
            yield store
        except InputError:
            if weather:
                importer.join(weather)
            importer.analyse()  # the curves before the one that was refused
            raise
        read = importer.join(weather) if weather else None
        with feedback.progress("Sweeps analysed", None) as advance:
            added = importer.analyse(advance)
        if read and weather:
            report_stored(importer.database, read, weather, feedback)
        if changed := read or added:
            note_doubts(importer.database, changed, feedback)
    if conflicts := importer.conflicts:
        feedback.note(
            f"Warning: {conflicts:,} of the new curves have the module, time and number of "
            "a stored one, but other values, as from an edited file. Both versions are kept."
        )


def note_doubts(db: History, selection: Selection, feedback: Feedback) -> None:
    """Warn of stuck sensors and impossible times among the selected sweeps."""
    for flag in FLAGS:
        if found := db.count(replace(selection, flagged=flag)):
            cure = " `tracer shift` corrects times." if flag == IMPOSSIBLE_TIME else ""
            feedback.note(f"Warning: {count(found)} flagged {flag}. {explain(flag)}{cure}")


def refuse_to_replace_data(db: History, out: Path) -> None:
    """An export must not take the place of the database, nor of a file that fed it."""
    if not out.exists():
        return
    if out.samefile(db.path):
        raise InputError(f"{out}: that is the database itself. Choose another name.")
    # The folder from which a file was imported is not known, so its name has to do.
    if {out.name, out.resolve().name} & {Path(source).name for source in db.sources()}:
        raise InputError(
            f"{out}: curves were imported from a file of that name, so it is not replaced. "
            "Choose another name."
        )


def read_runs(db: History, feedback: Feedback = LOG) -> list[Run]:
    """The state of each bench that has written to the database."""
    runs = []
    for name in (key.removeprefix("run:") for key in db.journal.state_keys("run:")):
        try:
            beat = read_heartbeat(db.journal, db.path.parent / name)
        except DamagedError as error:
            feedback.note(f"Warning: {error}")
            continue
        if beat:
            state = beat.state_at(time.time())
            due = moment(beat.next_slot) if beat.next_slot and state == "running" else None
            runs.append(Run(name, state, moment(beat.time), due, tuple(beat.problems)))
    return runs
