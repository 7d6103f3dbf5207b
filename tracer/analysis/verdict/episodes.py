"""Whether a finding persists, and since when.

A finding counts once neighbouring sweeps in fair sun bear it out, and only eligible sweeps count
against it. So one odd sweep condemns nothing, dusk decides nothing, and the length of the healthy
record before a fault does not matter. Snow, and the hours at which shade returns, are followed
apart. Low current rests on a sensor, so it goes by `current.py` and not by single sweeps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from tracer.analysis.diagnose import TITLES
from tracer.analysis.diagnose.flaws import withheld
from tracer.analysis.thresholds import DUSK, FAIR_SUN, FULL_SUN
from tracer.analysis.verdict.current import CurrentLevel
from tracer.analysis.verdict.surroundings import under_snow, usual_hours
from tracer.analysis.verdict.timeline import (
    CONFIRMING,
    Assessment,
    Mask,
    Rows,
    Timeline,
    final_stretch,
)
from tracer.quantities import DAY

SNOW = "snow"  # followed like a finding

AMONG = 5  # sweeps in a row, among which `CONFIRMING` make a finding count
CLEARED_AFTER = 1.5 * DAY  # so that shade at the same hour each day is one episode
SCATTERED, AMONG_LAST = 8, 100  # more than the 1 or 2 % that a sound module may get
WORTH_RECALLING = 10  # sweeps of an episode that is over

State = Literal["present", "recurring", "suspected", "intermittent", "over", "stray"]


@dataclass(frozen=True, eq=False)
class Episode:
    """The latest spell of one finding."""

    code: str
    state: State
    rows: Rows  # the sweeps that show it
    among: int  # the eligible sweeps, from the first of those on
    clear_since: int  # such sweeps after the last
    clear_at: int | None  # the last such sweep before the first
    earlier: Rows  # confirmed in these too, before it became steady


def episodes(line: Timeline, current: CurrentLevel | None = None) -> list[Episode]:
    """One for each finding that any sweep has, and one more where steps keep to certain hours."""
    snow, lit = under_snow(line), line.lit(FAIR_SUN, 0.5) & ~(line.irradiance < DUSK)
    found: list[Episode] = []
    for code in TITLES:
        shows = ~snow & line.showing(code)
        able = ~snow & line.where(partial(_is_eligible, code=code))
        if code == "low_current":
            found += _of_current(shows, able, current)
        elif code == "steps" and (hours := usual_hours(line, shows, able)).any():
            found += _of_shade(line, shows, able, lit, hours)
        elif shows.any():
            found.append(_episode(line, code, shows, able, lit))
    if snow.any() and not any(e.code == "steps" and e.state == "present" for e in found):
        found.append(_episode(line, SNOW, snow, line.compared, lit))
    return found


def _of_current(shows: Mask, able: Mask, current: CurrentLevel | None) -> Iterator[Episode]:
    rows = np.flatnonzero(shows)
    if current and current.is_low:
        run = current.run
        yield Episode("low_current", "present", run, len(run), 0, current.before, run[:0])
    elif len(rows):
        yield Episode("low_current", "stray", rows, int((shows | able).sum()), 0, None, rows[:0])


def _of_shade(line: Timeline, shows: Mask, able: Mask, lit: Mask, hours: Mask) -> list[Episode]:
    recurring = _recurring(line, "steps", shows & hours, able & hours)
    rest = _episode(line, "steps", shows & ~hours, able & ~hours, lit)
    if rest.state == "present":
        return [rest]
    return [recurring] if rest.state == "stray" else [recurring, rest]


def _recurring(line: Timeline, code: str, shows: Mask, able: Mask) -> Episode:
    """`shows` and `able` are those at the finding's hours."""
    rows = np.flatnonzero(shows)
    eligible = np.flatnonzero(shows | (able & _at_like_irradiance(line, shows, code)))
    clear = eligible[eligible > rows[-1]]
    state: State = "over" if line.days_in(clear) > CONFIRMING else "recurring"
    among = int((eligible >= rows[0]).sum())
    return Episode(code, state, rows, among, len(clear), None, rows[:0])


def _episode(line: Timeline, code: str, shows: Mask, able: Mask, lit: Mask) -> Episode:
    everywhere = np.flatnonzero(shows)
    stray = Episode(code, "stray", everywhere, int((shows | able).sum()), 0, None, everywhere[:0])
    if not (shows := shows & lit).any():
        return stray
    eligible = np.flatnonzero(shows | (able & lit & _at_like_irradiance(line, shows, code)))
    hits = shows[eligible]
    spell = _last_spell(np.flatnonzero(_confirmed(hits)), line.time[eligible])
    state, start, end = _judged(hits, spell, line.time[eligible], timed=line.timed)
    strong = ~(line.irradiance < line.irradiance[shows][-1]) if state == "present" else lit
    since = np.flatnonzero(able & strong & (line.time > line.time[shows][-1]))
    if state in ("suspected", "present") and line.days_in(since) > CONFIRMING:
        return stray  # such irradiance may not return for months, and days of sun are clear of it
    if state == "stray" or not hits[start:end].any():
        return stray
    places = start + np.flatnonzero(hits[start:end])
    first = eligible[places[0]]  # in weaker sun it may have shown just before
    clear = np.setdiff1d(np.flatnonzero(able[:first]), everywhere).max(initial=-1)
    dimmer = everywhere[(everywhere > clear) & (everywhere < first) & ~lit[everywhere]]
    return Episode(
        code,
        state,
        rows=np.append(dimmer, eligible[places]),
        among=len(dimmer) + (end if state == "over" else len(hits)) - start,
        clear_since=len(hits) - 1 - int(places[-1]),
        clear_at=int(eligible[places[0] - 1]) if places[0] else None,
        earlier=eligible[spell[spell < start]] if state == "present" else spell[:0],
    )


def _judged(hits: Mask, spell: Rows, time: np.ndarray, *, timed: bool) -> tuple[State, int, int]:
    """The state, and the stretch of `hits` that it speaks of."""
    total, latest = len(hits), max(len(hits) - AMONG_LAST, 0)
    if not timed and hits.sum() >= max(CONFIRMING, total / 2):  # their order may mean nothing
        return "present", 0, total
    if hits[-AMONG:].sum() >= CONFIRMING:
        return "present", max(final_stretch(hits), int(spell[0])), total
    if len(spell) and timed and not time[-1] - time[spell[-1]] > CLEARED_AFTER:
        return "intermittent", int(spell[0]), total
    if total < AMONG or hits[-CONFIRMING:].sum() > 1:
        return "suspected", max(total - AMONG, 0), total
    if not timed and hits.sum() >= max(CONFIRMING, total * SCATTERED / AMONG_LAST):
        return "intermittent", 0, total
    after = max(latest, int(spell[-1]) + 1 if len(spell) else 0)
    if hits[after:].sum() >= SCATTERED:
        return "intermittent", after, total
    if timed and len(spell) >= min(WORTH_RECALLING, max(total // 10, CONFIRMING)):
        return "over", int(spell[0]), int(spell[-1]) + 1
    return "stray", 0, total


def _is_eligible(sweep: Assessment, code: str) -> bool:
    if code != "steps" and (not sweep.diagnosed or "steps" in sweep.findings):
        return False  # steps hide the shape of the curve
    return code not in withheld(sweep.status, sweep.flags)


def _at_like_irradiance(line: Timeline, shows: Mask, code: str) -> Mask:
    """Most faults fade at low irradiance; a shunt fades at high irradiance."""
    lately = shows & ~(line.time < line.time[shows][-1] - 7 * DAY) & np.isfinite(line.irradiance)
    if not lately.any():
        return np.ones(len(line), bool)
    weak, strong = np.percentile(line.irradiance[lately], [25, 75])
    unlike = line.irradiance < min(0.95 * weak, FULL_SUN)
    if code == "shunt":
        unlike |= line.irradiance > 1.05 * strong
    return np.asarray(~unlike)


def _confirmed(hits: Mask) -> Mask:
    window = np.ones(AMONG, int)
    enough = np.convolve(hits, window) >= CONFIRMING
    return np.asarray(hits & (np.convolve(enough, window, "valid") > 0))


def _last_spell(confirmed: Rows, time: np.ndarray) -> Rows:
    """Those after the last break. A break is made of clear sweeps, not of time without any."""
    before, after = confirmed[:-1], confirmed[1:]
    clear_for = time[after - 1] - time[before]
    breaks = np.flatnonzero((after - before > CONFIRMING) & (clear_for > CLEARED_AFTER))
    return confirmed[breaks[-1] + 1 :] if len(breaks) else confirmed
