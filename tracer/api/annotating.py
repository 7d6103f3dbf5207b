"""The methods of `DatabaseFile` that say something of stored sweeps: exclude, shift and note."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tracer.analysis.screening import IMPOSSIBLE_TIME
from tracer.analysis.weather.join import JOINED
from tracer.api.feedback import Feedback, explaining_options
from tracer.api.stored import Names, Numbers, Time, chosen, note_doubts
from tracer.errors import InputError
from tracer.history import History, annotations
from tracer.history.update import analyse_pending, shifting
from tracer.quantities import EARLIEST, LATEST
from tracer.storage.db.journal import Note
from tracer.storage.db.page_queries import exclusions
from tracer.storage.db.selection import ALL, Selection
from tracer.times import parse_time

_NARROW = "Choose sweeps with --sweep, --name, --since or --until."


@dataclass(frozen=True)
class Shifted:
    """What `DatabaseFile.shift` moved."""

    sweeps: int  # how many
    first: datetime  # the earliest of their new times
    last: datetime  # and the latest


class Annotating:
    """Each method takes the sweeps that meet every argument given. Raw data never changes."""

    path: Path
    _feedback: Feedback

    @explaining_options
    def exclude(
        self,
        sweeps: Numbers = None,
        *,
        why: str,
        module: Names = None,
        since: Time = None,
        until: Time = None,
    ) -> int:
        """Leave sweeps out of verdicts, trends and calibration.

        Args:
            sweeps: A sweep's number, or several.
            why: The reason, which is kept.

        Returns:
            How many were excluded.

        Example:
            db.exclude(since="2026-06-21T10:00", until="2026-06-21T11:00", why="cleaning")
        """
        with History.open(self.path, "write") as db:
            if (selection := chosen(db, module, since, until, sweeps)) == ALL:
                raise InputError(f"{self.path}: that would exclude every sweep. {_NARROW}")
            if not (isinstance(why, str) and why.strip()):
                raise InputError('--why: missing. Say why, as in --why "cleaning the module".')
            return self._update(db, annotations.annotate(db, selection, "exclusion", why))

    @explaining_options
    def include(
        self,
        sweeps: Numbers = None,
        *,
        module: Names = None,
        since: Time = None,
        until: Time = None,
    ) -> int:
        """Undo `exclude`; with no arguments, for every sweep.

        Args:
            sweeps: A sweep's number, or several.

        Returns:
            How many had been excluded.

        Example:
            db.include([3, 4])
        """
        with History.open(self.path, "write") as db:
            selection = chosen(db, module, since, until, sweeps)
            return self._update(db, annotations.annotate(db, selection, "exclusion", None))

    @explaining_options
    def exclusions(
        self,
        sweeps: Numbers = None,
        *,
        module: Names = None,
        since: Time = None,
        until: Time = None,
    ) -> dict[int, str]:
        """List the excluded sweeps.

        Args:
            sweeps: A sweep's number, or several.

        Returns:
            The reasons, by the sweeps' numbers.

        Example:
            reasons = db.exclusions(module="roof-a")
        """
        with History.open(self.path) as db:
            return exclusions(db, chosen(db, module, since, until, sweeps))

    @explaining_options
    def shift(
        self,
        sweeps: Numbers = None,
        *,
        by: timedelta | None = None,
        to: Time = None,
        impossible: bool = False,
        module: Names = None,
        since: Time = None,
        until: Time = None,
    ) -> Shifted:
        """Correct the times of sweeps that were taken under a wrong clock.

        Args:
            sweeps: A sweep's number, or several.
            by: The span to add.
            to: Instead, where to move the first; the others move along with it.
            impossible: Whether to take only the sweeps flagged `impossible_time`.

        Returns:
            How many were moved, and where to.

        Example:
            db.shift(module="roof-a", by=datetime.timedelta(hours=-1))
        """
        if (by is None) == (to is None) or not isinstance(by, timedelta | None):
            raise InputError("Give either `by`, as a timedelta, or `to`, as a time.")
        target = parse_time("--to", to)
        with History.open(self.path, "write") as db:
            selection = _flagged(chosen(db, module, since, until, sweeps), impossible)
            if selection == ALL:
                advice = f"{_NARROW} Or: --impossible."
                raise InputError(f"{self.path}: that would shift every sweep. {advice}")
            if (span := annotations.time_span(db, selection)) is None:
                raise InputError(f"{self.path}: no sweep with a time is chosen. Check the options.")
            step = target - span[0] if target else by or timedelta()
            if not all(EARLIEST < end.timestamp() + step.total_seconds() < LATEST for end in span):
                cure = "Check its size and sign."
                raise InputError(f"The shift would take a sweep off the calendar. {cure}")
            moved = self._move(db, lambda: annotations.shift(db, selection, step))
            note_doubts(db, ALL, self._feedback)
        return Shifted(moved, span[0] + step, span[1] + step)

    @explaining_options
    def unshift(
        self,
        sweeps: Numbers = None,
        *,
        impossible: bool = False,
        module: Names = None,
        since: Time = None,
        until: Time = None,
    ) -> int:
        """Undo `shift`; with no arguments, for every sweep.

        Args:
            sweeps: A sweep's number, or several.
            impossible: Whether to take only the sweeps flagged `impossible_time`.

        Returns:
            How many had been shifted.

        Example:
            db.unshift(module="roof-a")
        """
        with History.open(self.path, "write") as db:
            selection = _flagged(chosen(db, module, since, until, sweeps), impossible)
            moved = self._move(db, lambda: annotations.annotate(db, selection, "shift", None))
            note_doubts(db, ALL, self._feedback)
        return moved

    @explaining_options
    def note(self, text: str, *, module: str | None = None, at: Time = None) -> Note:
        """Keep a dated note, which the report marks.

        Args:
            text: What was done, or what happened.
            module: The module that it is about. By default the whole bench.
            at: When. By default now.

        Returns:
            The note: its `module`, `time` and `text`.

        Example:
            db.note("cleaned", module="roof-a", at="2026-06-21T12:00+02:00")
        """
        time = parse_time("--at", at) or datetime.now(UTC).replace(microsecond=0)
        note = Note(module or None, time, _said(text))
        if not isinstance(note.module, str | None):
            raise InputError("module: give one name, or none for the whole bench.")
        with History.open(self.path, "write") as db:
            chosen(db, note.module, None, None)
            db.journal.add_note(note)
        return note

    @explaining_options
    def notes(self, *, module: Names = None, since: Time = None, until: Time = None) -> list[Note]:
        """List the notes.

        Returns:
            Those of the modules and of the whole bench. `pandas.DataFrame` takes the list.

        Example:
            texts = [note.text for note in db.notes()]
        """
        with History.open(self.path) as db:
            return db.journal.notes(chosen(db, module, since, until))

    @explaining_options
    def remove_note(self, text: str, *, module: str | None = None, at: Time = None) -> list[Note]:
        """Undo `note`.

        Args:
            text: The note's whole text.
            module: The module that it is about. By default the whole bench.
            at: Its time. By default any.

        Returns:
            The notes that were removed.

        Example:
            db.remove_note("cleaned", module="roof-a")
        """
        time, text, module = parse_time("--at", at), _said(text), module or None
        with History.open(self.path, "write") as db:
            notes = db.journal.notes(chosen(db, module, None, None))
            notes = [note for note in notes if note == Note(module, time or note.time, text)]
            for note in notes:
                db.journal.remove_note(note)
        return notes

    def _move(self, db: History, change: Callable[[], int]) -> int:
        """Readings stay with their sweep, which is right if the logger's clock was as wrong."""
        with shifting(db):
            moved = change()
            joined = moved and db.count(replace(Selection.of(db.pending()), flagged=JOINED))
        if joined:
            self._feedback.note(
                f"Warning: {joined:,} of the sweeps keep the logger's readings of their old times. "
                "For those of the new times, run `tracer refit` with --weather again."
            )
        return self._update(db, moved)

    def _update(self, db: History, changed: int) -> int:
        with self._feedback.progress("Sweeps refitted", len(db.pending())) as advance:
            analyse_pending(db, advance)
        return changed


def _flagged(selection: Selection, impossible: bool) -> Selection:
    return replace(selection, flagged=IMPOSSIBLE_TIME if impossible else None)


def _said(text: str) -> str:
    if not (isinstance(text, str) and text.strip()):
        raise InputError('The note is empty. Say what was done, as in "cleaned".')
    return text
