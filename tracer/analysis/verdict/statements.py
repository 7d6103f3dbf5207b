"""A statement of a verdict, and the one that each episode of a finding makes."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from tracer.analysis.diagnose import TITLES
from tracer.analysis.diagnose.sensors import SNOW_BELOW, sensor_could_explain_voltage
from tracer.analysis.diagnose.wording import SHAPES
from tracer.analysis.levels import Level
from tracer.analysis.thresholds import FAIR_SUN
from tracer.analysis.verdict.current import CurrentLevel
from tracer.analysis.verdict.episodes import SNOW, Episode
from tracer.analysis.verdict.history import ModuleHistory
from tracer.analysis.verdict.surroundings import (
    HABIT_WITHIN,
    STEADY_DAYS,
    may_be_passing,
    spans_of_day,
)
from tracer.analysis.verdict.timeline import CONFIRMING, Rows, Timeline
from tracer.physics.model import CALIBRATED
from tracer.quantities import DAY, count, fixed, local
from tracer.times import zone_name

Subject = Literal["module", "surroundings", "bench"]

FAULT_DAYS = 3  # on which a finding makes a fault even below FAIR_SUN
_TITLES = TITLES | {SNOW: "Snow or frost"}
_NOMINAL = (
    "If it proves sound and has always been like this, it just differs from its datasheet. "
    "`tracer calibrate` then changes the baseline; it does not remove a fault."
)
_SNOW = "The module was near freezing, and gave too little current or a stepped curve."
_SNOW_CHECK = "Look at the module. If it is bare, look for shade, soiling or a damaged cell."
_SOILING_CHECK = "Clean the module. If it is clean, check the irradiance sensor's calibration."
_NOT_SNOW = (
    " The module is cold, but snow is unlikely: there was no frost, or the loss has stayed the "
    f"same for {STEADY_DAYS} days."
)
_PASSING = " They are new, and change as a moving shadow's do. If they stay, it is a fault."
_GROUNDS = {
    "sudden": "It came suddenly, as no season does.",
    "large": "That is more than the season and the sensor can account for.",
    "reference": "Under the same sensor, {} has no such loss.",
    None: "The season, or the sensor's drift, may account for some of it.",
}


@dataclass(frozen=True)
class Statement:
    """One thing to be said. A `level` of "ok" makes it a remark."""

    level: Level
    headline: str
    detail: str
    check: str | None = None
    finding: str | None = None
    since: datetime | None = None
    about: Subject = "module"


def statement_of(history: ModuleHistory, episode: Episode) -> Statement:
    """What an episode means for the module, with its evidence and history."""
    if episode.code == "low_current" and episode.state == "present":
        return _low_current(history, episode)
    outside = episode.code == SNOW or episode.state == "recurring"
    return replace(_describe(history, episode), about="surroundings" if outside else "module")


def soiling_in_words(current: CurrentLevel) -> str:
    """The estimate, with its interval."""
    low, high = (fixed(100 * (current.loss + k * current.margin)) for k in (-1, 1))
    against = " and ".join(current.references) or "the irradiance sensor"
    if current.references and current.ground in ("reference", None):
        against += ", and beyond their first week's difference"
    return (
        f"Against {against}, an even loss of current, as from soiling, costs "
        f"{100 * current.loss:.1f} % of the power (95 %: {low} to {high})."
    )


def _low_current(history: ModuleHistory, episode: Episode) -> Statement:
    line, current, record = history.line, history.current, history.examples["low_current"]
    assert current is not None
    seen = f"It rests on {count(len(episode.rows))} in sun"
    headline, story = _present(history, episode, TITLES["low_current"], seen)
    ground = _GROUNDS[current.ground].format(" and ".join(current.references))
    if current.references and not current.ground:
        ground = ""  # as the sensor has no part in it
    strings = [f for f in record.findings if "open_strings" in f.evidence]
    detail = [soiling_in_words(current), *(f.message for f in strings), ground, story]
    if (line.temperature[episode.rows] < SNOW_BELOW).all():
        detail.append(_NOT_SNOW.strip())
    check = strings[0].check if strings else _SOILING_CHECK
    if episode.clear_at is None and history.model and history.model.method != CALIBRATED:
        check = f"{check} {_NOMINAL}"
    level: Level = "fault" if current.ground else "watch"
    since = moment(line.time[episode.rows[0]]) if line.timed else None
    return Statement(level, headline, " ".join(filter(None, detail)), check, "low_current", since)


def _describe(history: ModuleHistory, episode: Episode) -> Statement:
    line, rows, code = history.line, episode.rows, episode.code
    title, first, last = _TITLES[code], line.when(rows[0]), line.when(rows[-1])
    seen = f"Seen in {len(rows):,} of {count(episode.among, 'eligible sweep')}"
    if len(rows) == episode.among and episode.state == "present":
        seen = f"Seen in {count(len(rows))} in a row"
    if episode.state == "over" or (code == SNOW and episode.state == "intermittent"):
        clear = episode.clear_since
        since = f", but not in the {count(clear)} since" if clear else ""
        return Statement("ok", f"{title}, now gone", f"From {first} to {last}{since}.")
    if episode.state == "stray" or (code == SNOW and episode.state == "suspected"):
        return Statement("ok", title, _stray(line, rows))
    if episode.state == "recurring":
        return _recurring(history, episode)
    evidence, check = _evidence(history, code)
    level: Level = "watch"
    if episode.state == "suspected":
        headline = f"{title}, not yet confirmed"
        story = f"{seen}. It takes {CONFIRMING} to confirm it: sweep again."
    elif episode.state == "intermittent":
        headline = f"{title}, at times"
        story = f"{seen}, from {first} to {last}." if line.timed else f"{seen}."
        if line.timed and episode.clear_since:
            story += f" Not seen in the {count(episode.clear_since)} since."
    else:
        level, title, doubt = _severity(history, episode, title)
        headline, story = _present(history, episode, title, seen)
        story += doubt
        always = episode.clear_at is None or not line.timed
        nominal = history.model and history.model.method != CALIBRATED
        if always and nominal and code not in ("steps", SNOW):
            check = f"{check} {_NOMINAL}"
    start = moment(line.time[rows[0]]) if line.timed else None
    finding = code if code in TITLES else None
    return Statement(level, headline, f"{evidence} {story}", check, finding, start)


def _severity(history: ModuleHistory, episode: Episode, title: str) -> tuple[Level, str, str]:
    """Whether a present finding is the module's fault; its title; and what leaves that open."""
    line, rows, code = history.line, episode.rows, episode.code
    if code == SNOW:
        return "watch", f"{title}, probably,", ""
    if not line.timed:
        return "fault", title, ""
    if _in_fair_sun(line, rows) < CONFIRMING and line.days_in(rows) < FAULT_DAYS:
        doubt = f" Irradiance was low: it takes {CONFIRMING} sweeps in sun, or {FAULT_DAYS} days."
        return "watch", f"{title} at low irradiance", doubt
    if code == "steps" and may_be_passing(line, rows, clear_since=episode.clear_since):
        return "watch", f"{title}, perhaps a passing shadow,", _PASSING
    example = history.examples[code]
    if code == "low_voltage" and sensor_could_explain_voltage(example, example.sensor_check):
        wiring = any("missing_modules" in finding.evidence for finding in example.findings)
        if not wiring and "no_temperature" not in example.flags:
            return "watch", f"{title}, or a thermometer that reads low,", ""
    cold = code == "steps" and (line.temperature[rows] < SNOW_BELOW).all()
    return "fault", title, _NOT_SNOW if cold else ""


def _in_fair_sun(line: Timeline, rows: Rows) -> int:
    return int(np.sum(~(line.irradiance[rows] < FAIR_SUN)))


def _stray(line: Timeline, rows: Rows) -> str:
    """Why sweeps with a finding make no verdict."""
    days = f" on {count(line.days_in(rows), 'day')}" if line.timed and len(rows) > 1 else ""
    seen = f"Seen in {count(len(rows))}{days} (last: {line.when(rows[-1])})"
    if len(rows) < CONFIRMING:
        return f"{seen}, which is too few to count."
    if 2 * (weak := len(rows) - _in_fair_sun(line, rows)) > len(rows):
        seen += f", {'all' if weak == len(rows) else f'{weak:,}'} of them at low irradiance"
    return f"{seen}. The sweeps in full sun do not bear it out."


def _recurring(history: ModuleHistory, episode: Episode) -> Statement:
    """It calls for a check if it falls in fair sun; the shade of a low sun costs little."""
    line, rows = history.line, episode.rows
    check = "See what casts a shadow then. The module is sound at other hours."
    lately = rows[line.day[rows] > line.day[rows[-1]] - HABIT_WITHIN]
    spans = [[f"{local(t, line.zone):%H:%M}" for t in span] for span in spans_of_day(line, lately)]
    hours = " and ".join(f"at {a}" if a == b else f"between {a} and {b}" for a, b in spans)
    hours += f" {zone_name(line.time[rows[-1]], line.zone)}"
    detail = (
        f"It returns at that hour: {count(len(rows))} on {count(line.days_in(rows), 'day')}, "
        f"from {line.when(rows[0])} to {line.when(rows[-1])}."
    )
    if _in_fair_sun(line, lately) < CONFIRMING:
        return Statement("ok", f"Shade {hours}", f"{detail} Irradiance is low then.")
    detail = f"{_evidence(history, episode.code)[0]} {detail}"
    return Statement("watch", f"Shade {hours}", detail, check, "steps", moment(line.time[rows[0]]))


def _present(history: ModuleHistory, episode: Episode, title: str, seen: str) -> tuple[str, str]:
    line, rows = history.line, episode.rows
    if not line.timed:
        return title, f"{seen}. The sweeps have no times to say since when."
    story = f"{seen}."
    if episode.clear_at is None:
        story += " It may be older: no earlier sweep here could have shown it."
    elif line.time[rows[0]] - line.time[episode.clear_at] > DAY:
        story += f" It may be older: it was last ruled out at {line.when(episode.clear_at)}."
    if len(episode.earlier):
        story += f" It came and went before, from {line.when(episode.earlier[0])} on."
    if line.time[-1] - line.time[rows[-1]] > DAY:
        story += f" It was last seen at {line.when(rows[-1])}, and nothing since rules it out."
    return f"{title} since {line.when(rows[0])}", story


def _evidence(history: ModuleHistory, code: str) -> tuple[str, str | None]:
    """The words of a sweep that shows it, and what to check."""
    if code == SNOW:
        return _SNOW, _SNOW_CHECK
    record = history.examples[code]
    finding = next(finding for finding in record.findings if finding.code == code)
    message, check = finding.message, record.sensor_check
    if code in SHAPES and record.expected:  # its cost depends on the irradiance
        message = f"{message.removesuffix('.')} at {record.light:,.0f} W/m²."
    elif code == "low_voltage" and check and check.message:
        message = f"{message} {check.message}"
    return message, finding.check


def moment(time: float) -> datetime | None:
    """A POSIX time, if it is known."""
    return local(time, UTC) if np.isfinite(time) else None
