"""Hand out each slot once, on time, and account for every one, whatever the wall clock does."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from tracer.drivers.clock import Clock
from tracer.quantities import DAY
from tracer.run.heartbeat import read_heartbeat
from tracer.run.schedule import INSTANT, Span, Timetable, moment, stamp
from tracer.storage.db.journal import Journal, Slot
from tracer.storage.db.outbox import Outbox
from tracer.storage.db.selection import Selection

_log = logging.getLogger(__name__)
MAX_LATENESS = 60.0  # s, and never more than half the way to the next slot
SMALLEST_STEP = 1.0  # s by which the wall clock must jump to count as stepped
LOOK_BACK = 60 * DAY  # for lost rows: more than lies between two backups
LONGEST_REPLAY = 3600.0  # s of a backward step that are simply waited out


@dataclass(frozen=True)
class _Skip:
    """A module's slots later than `after`, up to and including `through`."""

    module: str
    after: float
    through: float
    reason: str
    detail: str = ""


class SlotBook:
    """Turns skipped slots into rows of the journal, by way of the outbox."""

    def __init__(
        self,
        bench: Path,
        modules: Sequence[str],
        timetable: Timetable,
        outbox: Outbox,
        start: float,
    ) -> None:
        self._modules, self._timetable, self._start = modules, timetable, start
        self._bench, self._waiting = bench, outbox.skips
        self._newest: dict[str, _Skip] = {}
        self._resumes_after: dict[str, float] = {}
        for module in modules:
            self._waiting[module] = partial(self._write_stop, module)

    def skip(self, module: str, slot: float, reason: str, detail: str = "") -> None:
        """Note why one slot has no sweep."""
        self._note(_Skip(module, slot - INSTANT, slot, reason, detail))

    def miss(self, after: float, through: float, reason: str) -> None:
        """Note that every module missed the slots between two times."""
        for module in self._modules:
            self._note(_Skip(module, after, through, reason))

    def mark_holes(self, until: float) -> None:
        """Have the slots whose rows were lost to damage written off."""
        self._waiting["holes"] = partial(self._write_holes, until)

    def claim(self, journal: Journal, module: str, slot: float) -> bool:
        """Make room for a sweep. False if the slot has one, as after the clock was set back."""
        self._cut_back(journal, module, slot)
        row = _last_row(journal, module, slot)
        return row is None or row.sweep is None or row.time != moment(slot)

    def resume(self, journal: Journal) -> None:
        """Find where the last run left off, before the sweeps that it could not store arrive."""
        beat = read_heartbeat(journal, self._bench)  # serves if it ended before its first slot
        last_heard = beat.time if beat and beat.state != "swept" else self._start
        for module in set(self._modules).difference(self._resumes_after):
            self._cut_back(journal, module, self._start)
            row = _last_row(journal, module, self._start)
            self._resumes_after[module] = row.last.timestamp() if row else last_heard

    def _note(self, skip: _Skip) -> None:
        earlier = self._newest.get(skip.module)
        if earlier and earlier in self._waiting and self._continues(earlier, earlier.through, skip):
            del self._waiting[earlier]
            skip = replace(skip, after=earlier.after)
        self._newest[skip.module] = skip
        self._waiting[skip] = partial(self._write_skip, skip)

    def _continues(self, earlier: _Skip | Slot, end: float, skip: _Skip) -> bool:
        """Whether `skip` follows straight on from `earlier`, for the same reason."""
        same = (earlier.reason, earlier.detail) == (skip.reason, skip.detail)
        return same and self._timetable.after(end) == self._timetable.after(skip.after)

    def _write_stop(self, module: str, journal: Journal) -> None:
        """Fill each hole between the last run's last row and this run's start."""
        self.resume(journal)
        after, through = self._resumes_after[module], self._start
        while through > after:
            row = self._write_skip(_Skip(module, after, through, "stopped"), journal)
            through = row.time.timestamp() - INSTANT if row else after

    def _write_holes(self, until: float, journal: Journal) -> None:
        """Before this run, a gap is a hole only where the rows up to it follow this schedule."""
        since = moment(min(self._start, until - LOOK_BACK))
        for module in self._modules:
            rows = list(journal.slots(Selection((module,), since, moment(until))))
            before = _last_row(journal, module, since.timestamp())
            first = min([self._start, *(row.time.timestamp() for row in rows[:1])])
            after, on_schedule = max(first, before.last.timestamp() if before else first), False
            for row in rows:
                time = row.time.timestamp()
                hole = self._timetable.span(after, time - INSTANT)
                if hole and (on_schedule or after >= self._start):
                    _store(journal, module, hole, "lost", "")
                on_schedule = self._timetable.after(after) == time
                after = max(after, row.last.timestamp())
            if (hole := self._timetable.span(after, until)) and (on_schedule or not rows):
                _store(journal, module, hole, "lost", "")  # the newest rows were among the lost

    def _write_skip(self, skip: _Skip, journal: Journal) -> Slot | None:
        """Write the part of `skip` that lies past the latest row, and return that row."""
        for time in (skip.after + INSTANT, skip.through):
            self._cut_back(journal, skip.module, time)
        if row := _last_row(journal, skip.module, skip.through):
            skip = replace(skip, after=max(skip.after, row.last.timestamp()))
        if span := self._timetable.span(skip.after, skip.through):
            if row and self._continues(row, row.last.timestamp(), skip):
                span = Span(row.time.timestamp(), span.last, row.count + span.count)
            _store(journal, skip.module, span, skip.reason, skip.detail)
        return row

    def _cut_back(self, journal: Journal, module: str, time: float) -> None:
        """Free the slots from `time` on that a row wrote off under a clock that ran ahead."""
        row = _last_row(journal, module, time)
        if row and row.reason and row.last >= moment(time + INSTANT / 2):
            first = row.time.timestamp()
            kept = self._timetable.span(first, time - INSTANT)
            span = Span(first, kept.last, kept.count + 1) if kept else Span(first, first, 1)
            _store(journal, module, span, row.reason, row.detail)


def _last_row(journal: Journal, module: str, time: float) -> Slot | None:
    return journal.last_slot(module, moment(time + INSTANT / 2))


def _store(journal: Journal, module: str, span: Span, reason: str, detail: str) -> None:
    first, last = moment(span.first), moment(span.last)
    journal.skip(module, first, reason, detail, last=last, count=span.count)


class Scheduler:
    """Slots that go by untaken are noted in the slot book, and never made up for."""

    def __init__(self, timetable: Timetable, clock: Clock, book: SlotBook, start: float) -> None:
        self.on_leap: Callable[[float], None] = lambda step: None  # of a day or more, in s
        self._timetable = timetable
        self._clock = clock
        self._book = book
        self._offset = clock.time() - clock.monotonic()
        self._move_past(start)

    def take(self) -> float | None:
        """The slot that is due, if one is."""
        now, excuse = self._look()
        if now < self.next:
            return None
        if now - self.next > self._grace(self.next):
            recent = self._timetable.span(max(self.next, now - MAX_LATENESS), now)
            on_time = recent is not None and now - recent.last <= self._grace(recent.last)
            self._miss(recent.last - INSTANT if recent and on_time else now, excuse)
            if not on_time:
                return None
        slot = self.next
        self._move_past(slot)
        return slot

    def finish_round(self) -> None:
        """Write off the slots that fell while a round was under way."""
        self._miss(*self._look())

    def _look(self) -> tuple[float, str]:
        """The time, and the reason for any slot missed since the last look."""
        now = self._clock.time()
        offset = now - self._clock.monotonic()
        step, self._offset = offset - self._offset, offset
        if abs(step) >= SMALLEST_STEP:
            _log.warning("The clock stepped by %+.0f s, to %s.", step, stamp(now))
        if abs(step) >= DAY:
            self.on_leap(step)
        if self._done - now > LONGEST_REPLAY:
            self._move_past(now)  # the journal knows which of these slots have a sweep
        return now, "clock_step" if step >= SMALLEST_STEP else "overrun"

    def _miss(self, through: float, reason: str) -> None:
        if self.next <= through:
            _log.warning(
                "Missed the slots from %s until %s: %s.", *map(stamp, (self.next, through)), reason
            )
            self._book.miss(self._done, through, reason)
            self._move_past(through)

    def _grace(self, slot: float) -> float:
        return min((self._timetable.after(slot) - slot) / 2, MAX_LATENESS)

    def _move_past(self, time: float) -> None:
        self._done = time
        self.next = self._timetable.after(time)
