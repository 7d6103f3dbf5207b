"""Recognise the times at which a sweep cannot have been taken. Times are POSIX seconds."""

from datetime import UTC, datetime

import numpy as np

from tracer.analysis.curves.block import Mask
from tracer.physics.diode import Array
from tracer.quantities import DAY, YEAR

# A computer with no clock battery counts from 1970, and a clock chip from one of the others.
EARLIEST_PLAUSIBLE = datetime(1975, 1, 1, tzinfo=UTC).timestamp()
RESTARTS = tuple(datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1980, 2000))
SURE_SINCE = datetime(2025, 1, 1, tzinfo=UTC).timestamp()  # an earlier "now" is itself wrong
SLACK = DAY  # more than any mistake of time zone
LONG_PAUSE = 30 * DAY
IN_ORDER = 0.8  # the share of a file's steps that go forward, if it is in order of time at all


def never_possible(times: Array, now: float, from_files: bool) -> Mask:
    """Those of one module's times, in any order, that no calendar allows.

    A record that runs on into the future without a break is a simulation, and is let be; so is
    one that begins there, unless it came `from_files`.
    """
    wrong = times < EARLIEST_PLAUSIBLE
    latest = np.nan_to_num(times).max(initial=0.0)
    for restart in RESTARTS:
        if latest > restart + 5 * YEAR and not (abs(times - restart - YEAR) < YEAR / 2).any():
            wrong |= (times >= restart - SLACK) & (times < restart + LONG_PAUSE)
    known = np.sort(times[np.isfinite(times) & ~wrong])
    if now > SURE_SINCE and len(known) and known[-1] > now + SLACK:
        gaps = np.diff(known, prepend=-np.inf if from_files else known[0])
        usual = np.median(gaps[1:]) if len(known) > 3 else 0.0
        pause = 2 * DAY if from_files else LONG_PAUSE
        leaps = known[(known > now + SLACK) & (gaps > max(pause, 3 * usual))]
        wrong |= times >= leaps.min(initial=np.inf)
    return wrong


def out_of_order(times: Array, now: float, as_taken: bool) -> Mask:
    """The stretches that a step back of the clock shows to be wrong.

    `as_taken` vouches for the order, as of a bench's own sweeps. A file may be sorted or joined
    in any way, so there only a far excursion counts, between times that follow on, or one into the
    future.
    """
    wrong = np.zeros(len(times), bool)
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < 2 or not (as_taken or (np.diff(times[rows]) >= 0).mean() >= IN_ORDER):
        return wrong
    done = 0
    while len(backs := np.flatnonzero(np.diff(times[rows[done:]]) < -SLACK)):
        t, step = times[rows], done + int(backs[0]) + 1
        future = now > SURE_SINCE and t[step - 1] > now + SLACK >= t[step]
        first, end = _wrong_side(t, step, future)
        if as_taken or future or _is_excursion(t, first, end):
            wrong[rows[first:end]] = True
            rows, done = np.delete(rows, np.s_[first:end]), max(first - 1, 0)
        else:
            done = step
    return wrong


def _wrong_side(t: Array, step: int, future: bool) -> tuple[int, int]:
    """Either the times before the step ran ahead, or those from it on lag behind.

    They ran ahead if they lie in the `future`, or if the clock kept its new setting until it had
    caught up with them.
    """
    earlier, later = np.flatnonzero(t[:step] <= t[step]), np.flatnonzero(t[step:] >= t[step - 1])
    first = int(earlier[-1]) + 1 if len(earlier) else 0
    end = step + int(later[0]) if len(later) else len(t)
    back = t[step - 1] - t[step]
    leapt_home = end < len(t) and t[end] - t[end - 1] >= back
    if future or (end < len(t) and not leapt_home):
        ahead = True
    elif first:  # a clock that ran ahead got there in a leap at least as long as its way back
        ahead = t[first] - t[first - 1] >= back - SLACK / 2
    else:
        ahead = not leapt_home and step < end - step
    return (first, step) if ahead else (step, end)


def _is_excursion(t: Array, first: int, end: int) -> bool:
    if first == 0 or end == len(t) or 2 * (end - first) > len(t):
        return False
    offset, pause = abs(t[first] - t[first - 1]), t[end] - t[first - 1]
    return bool(offset > LONG_PAUSE and 0 <= pause < offset / 10)
