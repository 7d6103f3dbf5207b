"""A database, read as its users have since annotated it."""

import logging
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from tracer.analysis import screening
from tracer.analysis.events import Event, events_in
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.errors import DamagedError
from tracer.history import annotations
from tracer.storage.db.database import Database
from tracer.storage.db.selection import ANALYSED, Selection

_log = logging.getLogger(__name__)


class History(Database):
    """`Database` gives sweeps raw. This gives them as they are analysed, too."""

    damage: DamagedError | None = None  # that was met, and worked around

    def annotated(self, sweeps: Sequence[Sweep]) -> list[Sweep]:
        """Stored sweeps with their annotations, and the flags that screening gave them."""
        ids = [sweep.id or 0 for sweep in sweeps]
        said, found = annotations.of(self, ids), self.screened(ids)
        return [
            screening.flagged(annotations.apply(sweep, said[id]), found.get(id, ()))
            for id, sweep in zip(ids, sweeps, strict=True)
        ]

    def annotated_sweeps(self, selection: Selection) -> Iterator[Sweep]:
        """The same of a selection, in the order of storing."""
        from tracer.analysis.pipeline import batches  # slow to import, as is all of analysis

        for batch in batches(self.sweeps(selection)):
            yield from self.annotated(batch)

    def screened(self, ids: Sequence[int]) -> dict[int, list[str]]:
        """The flags of screening that each of these sweeps has, if it has results."""
        found = self.select("id, results.flags", Selection.of(ids), tables=ANALYSED)
        return {id: [f for f in screening.FLAGS if f in str(flags)] for id, flags in found}

    def noted(self, selection: Selection, events: Collection[Event]) -> list[float]:
        """The POSIX times of the notes that tell of any of these events."""
        notes = self.journal.notes(selection)
        return [note.time.timestamp() for note in notes if events_in(note.text) & {*events}]

    def analysed(self, id: int) -> tuple[Sweep, Record] | None:
        """A raw sweep with its record, if it has one."""
        sweep, record = self.sweep(id), self.record(id)
        return (sweep, record) if sweep and record else None

    def _restore_record(self, row: Sequence[Any]) -> Record:
        """Results that are unreadable are computed again, for as long as their sweep is whole."""
        try:
            return super()._restore_record(row)
        except DamagedError as error:
            if (sweep := self.sweep(row[3])) is None:
                raise
            if not self.damage:
                _log.warning("%s", error)
            self.damage = error
        from tracer.analysis.pipeline import analyse_each

        return analyse_each(self.annotated([sweep]), self.model_of(row[3]))[0]
