"""Whether a finding persists, and since when.

A finding counts once neighbouring sweeps in enough sun confirm it, and only eligible sweeps, which
could have shown it, count against it. So one odd sweep condemns nothing, dusk decides nothing, and
the length of the healthy record before a fault does not matter. Snow, and the hours at which shade
returns, are followed apart.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tracer.analysis.diagnose import TITLES
from tracer.analysis.diagnose.flaws import withheld
from tracer.analysis.thresholds import DUSK, FAIR_SUN, FULL_SUN
from tracer.analysis.verdict.surroundings import SHADE_SHARE, under_snow, usual_hours
from tracer.analysis.verdict.timeline import Assessment, Mask, Rows, Timeline
from tracer.quantities import DAY

SENSORS = "sensors"  # followed like a finding: module and sensors disagree, and no fault is named
SNOW = "snow"  # and so is this

CONFIRMING, AMONG = 3, 5  # sweeps that make a finding count, among so many in a row
CLEARED_AFTER = 1.5 * DAY  # so that shade at the same hour each day is one episode
SCATTERED, AMONG_LAST = 8, 100  # more than the 1 or 2 % that a sound module may get
WORTH_RECALLING = 10  # sweeps of an episode that is over
CLEAR_RUN = 10  # clear sweeps after which a finding counts as starting anew
# The irradiance that a finding needs to count: in W/m², or in a dull week as a share of the best.
_ABOVE_DUSK, _IN_FAIR_SUN, _IN_FULL_SUN = (DUSK, 0.5), (FAIR_SUN, 0.5), (FULL_SUN, 0.7)
# What can keep to an hour, and the share of its irradiance in which other hours must be clear.
_BY_THE_HOUR = {"steps": SHADE_SHARE, "low_current": 1.0, SENSORS: 1.0}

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


def episodes(line: Timeline, *, sensor_known: bool = False) -> list[Episode]:
    """One for each finding that any sweep has, and one more where it keeps to certain hours.

    Without calibration (`sensor_known`), low Isc is assessed only in FULL_SUN.
    """
    snow = under_snow(line)
    of_current = _IN_FAIR_SUN if sensor_known else _IN_FULL_SUN
    needs = {"steps": _IN_FAIR_SUN, "low_current": of_current, SENSORS: of_current}
    found = []
    for code in (*TITLES, SENSORS):
        found += _of_finding(line, code, ~snow, line.lit(*needs.get(code, _ABOVE_DUSK)))
    if snow.any() and not any(e.code == "steps" and e.state == "present" for e in found):
        found.append(_episode(line, SNOW, snow, line.compared, line.lit(*_IN_FAIR_SUN)))
    return found


def _of_finding(line: Timeline, code: str, bare: Mask, lit: Mask) -> list[Episode]:
    shows = bare & line.where(lambda sweep: _shows(sweep, code))
    if not shows.any():
        return []
    able = bare & line.where(lambda sweep: _is_eligible(sweep, code))
    like_share = _BY_THE_HOUR.get(code)
    counted = shows if code == "steps" else shows & lit  # steps count at any irradiance
    if not like_share or not (hours := usual_hours(line, counted, able, like_share)).any():
        return [_episode(line, code, shows, able, lit)]
    recurring = _recurring(line, code, counted & hours, able & hours)
    if not (shows & ~hours).any():
        return [recurring]
    rest = _episode(line, code, shows & ~hours, able & ~hours, lit)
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
    since = np.flatnonzero(able & lit & (line.time > line.time[shows][-1]))
    if state == "suspected" and line.days_in(since) > CONFIRMING:
        return stray  # like irradiance may be months away, and days of sun have not confirmed it
    if state == "stray" or not hits[start:end].any():
        return stray
    places = start + np.flatnonzero(hits[start:end])
    return Episode(
        code,
        state,
        rows=eligible[places],
        among=(end if state == "over" else len(hits)) - start,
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
        return "present", max(_steady_from(hits), int(spell[0])), total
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


def _shows(sweep: Assessment, code: str) -> bool:
    if code == SENSORS:
        return sweep.sensors_disagree and not {"low_current", "low_voltage"} & {*sweep.findings}
    if code == "low_current" and "snow_suspected" in sweep.flags:
        return True  # the rows that snow does explain are followed apart
    return code in sweep.findings


def _is_eligible(sweep: Assessment, code: str) -> bool:
    if code == SENSORS:
        return sweep.compared and sweep.trusted
    if code != "steps" and (not sweep.compared or "steps" in sweep.findings):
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


def _steady_from(hits: Mask) -> int:
    """The start of the final stretch, with no long pause, in which hits most outnumber misses."""
    backwards = hits[::-1]
    lead = np.cumsum(np.where(backwards, 1.0, -0.99))
    paused = np.maximum.accumulate(lead) - lead > CLEAR_RUN
    lead[(np.cumsum(backwards) < CONFIRMING) | np.logical_or.accumulate(paused)] = -np.inf
    return len(hits) - 1 - int(lead.argmax())
