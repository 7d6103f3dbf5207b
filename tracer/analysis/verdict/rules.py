"""The rules that make a verdict of a module's history."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tracer.analysis.diagnose.causes import MIN_COST
from tracer.analysis.flags import doubts, explain
from tracer.analysis.robust import day_numbers, sigma_about_zero
from tracer.analysis.screening import READINGS
from tracer.analysis.screening.thermometer import VOC_DOUBT
from tracer.analysis.thresholds import DUSK, FAIR_SUN
from tracer.analysis.verdict.current import SUDDEN
from tracer.analysis.verdict.history import SKIPS, ModuleHistory, explain_status
from tracer.analysis.verdict.statements import (
    Level,
    Statement,
    moment,
    soiling_in_words,
    statement_of,
)
from tracer.analysis.verdict.timeline import CONFIRMING, Mask, Timeline
from tracer.physics.model import CALIBRATED
from tracer.quantities import DAY, count, number
from tracer.times import zoned

LEVELS: dict[Level, str] = {
    "fault": "Fault",
    "watch": "Check",
    "unknown": "No verdict",
    "ok": "No fault found",
}

SHORTFALL = 6.0  # % of the power: about 2.6 times what sensors and a datasheet leave uncertain
NEWS_FOR = 30 * DAY  # how long a sudden loss of power calls for a check
LASTING_WITHIN, LASTING_DAYS = 365 * DAY, 3  # how far back a slow loss is sought; days at each end
BLIND_AFTER = 20  # doubtful sweeps in a row, dusk aside


@dataclass(frozen=True)
class Verdict:
    """What matters, gravest first; then remarks that do not bear on the level."""

    statements: tuple[Statement, ...]
    remarks: tuple[Statement, ...]

    @property
    def level(self) -> Level:
        """That of the gravest statement."""
        return self.statements[0].level

    @property
    def headline(self) -> str:
        """That of the gravest statement."""
        return self.statements[0].headline

    @property
    def findings(self) -> list[str]:
        """The codes of the faults that are present."""
        return [s.finding for s in self.statements if s.finding and s.level == "fault"]


def judge(history: ModuleHistory) -> Verdict:
    """Judge the module as it is at the end of the period."""
    said = [statement_of(history, episode) for episode in history.episodes]
    if all(statement.level == "ok" for statement in said):
        said += _sudden_loss(history)
    if all(statement.level == "ok" for statement in said):
        said += _lasting_loss(history)
    if not any(episode.state in ("present", "suspected") for episode in history.episodes):
        said += _shortfall(history)
    said = [
        *_of_the_bench(_outage(history), _failed_sensors(history), _sensors_apart(history)),
        *said,
        *_blindness(history),
    ]
    said += [*_slight_soiling(history), *_small_steps(history), *_calibrated_loss(history)]
    said += _of_the_bench(_housekeeping(history))
    order = list(LEVELS)
    grave = sorted((s for s in said if s.level != "ok"), key=lambda s: order.index(s.level))
    return Verdict(tuple(grave or [_healthy(history)]), tuple(s for s in said if s.level == "ok"))


def _of_the_bench(*groups: Iterator[Statement]) -> list[Statement]:
    return [replace(statement, about="bench") for group in groups for statement in group]


def _outage(history: ModuleHistory) -> Iterator[Statement]:
    if (outage := history.outage) and outage.slots >= CONFIRMING:
        yield Statement(
            "watch",
            f"Not measured since {zoned(outage.since, history.line.zone)}",
            f"{SKIPS[outage.reason]} That has cost {count(outage.slots)}. {outage.detail}".strip(),
            "Run `tracer check` on the bench file.",
            since=outage.since,
        )


def _failed_sensors(history: ModuleHistory) -> Iterator[Statement]:
    line = history.line
    daylight = np.flatnonzero(
        line.lit(FAIR_SUN, 0.5) | line.where(lambda s: READINGS.keys() & s.flags)
    )
    for flag in READINGS:
        failed = line.flagged(flag)[daylight]
        if len(failed) and failed[-1]:
            first = daylight[np.flatnonzero(~failed).max(initial=-1) + 1]
            sensor, _, state = flag.split("_")
            yield Statement(
                "watch",
                f"The {sensor} sensor is {state} since {line.when(first)}",
                f"{explain(flag)} That is a trouble of the bench, not of the module.",
                "Check the sensor, its place and its wiring. Switch its transmitter off and on.",
                since=moment(line.time[first]),
            )


def _sensors_apart(history: ModuleHistory) -> Iterator[Statement]:
    """No fault makes a module give more current or voltage than the sensors promise."""
    current, recent, record = history.current, history.recent, history.examples.get("sensors")
    said = (record and record.sensor_check and record.sensor_check.message) or ""
    doubted = history.line.where(lambda s: s.sensors_disagree and "low_voltage" not in s.findings)
    colder = ~(recent["sensor_implied_temperature"] > recent["cell_temperature"] - VOC_DOUBT)
    check = "Check the module file, then that each sensor is clean and in its place."
    if current and current.shared:
        reads, gives = ("high", "less") if current.shared > 0 else ("low", "more")
        share, others = 100 * abs(current.shared), " and ".join(current.references)
        yield Statement(
            "watch" if abs(current.shared) > SUDDEN else "ok",
            f"The irradiance sensor seems to read {reads}",
            f"Against it, {others} gives {share:.1f} % {gives} current than expected.",
            "Clean the sensor and the modules. If nothing changes, have the sensor calibrated.",
        )
    elif current and current.excess > 0:
        said = said or f"The current is {100 * (current.ratio - 1):.0f} % above the expected."
        line, first = history.line, current.run[0]
        since = f" since {line.when(first)}" if line.timed else ""
        yield Statement(
            "watch",
            f"Module and sensors disagree{since}",
            said,
            check,
            None,
            moment(line.time[first]),
        )
    elif 2 * (doubted[recent.rows] & colder).sum() > len(recent.rows):
        yield Statement("watch", "Module and sensors disagree", said, check)


def _blindness(history: ModuleHistory) -> Iterator[Statement]:
    """Why the sweeps cannot show that the module is sound."""
    line = history.line
    if not len(line):
        yield Statement(
            "unknown", "No sweeps", "There is no analysed sweep of this module to judge."
        )
    elif not line.trusted.any():
        yield Statement("unknown", "No reliable sweep", _commonest_flaw(history, 0))
    elif not line.compared.any():
        if not (_diagnosed(line) & (line.irradiance >= DUSK)).any():
            yield _uncompared(history)
    elif line.timed and not (line.irradiance[line.compared] >= DUSK).any():
        detail = f"No reliable sweep was taken in {DUSK:.0f} W/m² or more."
        yield Statement("unknown", "Too little irradiance to judge", detail)
    else:
        last = int(np.flatnonzero(line.compared)[-1])
        daylight = ~line.where(lambda o: o.status == "dark" or "low_irradiance" in o.flags)
        long_ago = line.time[-1] - line.time[last] > 3 * DAY
        if daylight[last + 1 :].sum() >= BLIND_AFTER or long_ago:
            headline = f"No reliable comparison since {line.when(last)}"
            yield Statement("unknown", headline, _commonest_flaw(history, last + 1))


def _uncompared(history: ModuleHistory) -> Statement:
    smooth = "" if history.line.faulty.any() else "The curves show no steps. "
    if history.model is None:
        return Statement(
            "unknown",
            "No module file to compare with",
            f"{smooth}Without a module file, steps are the only fault that can be found.",
            "Give it one with `tracer refit DB --name NAME --model FILE.toml`.",
        )
    if history.outdated == len(history.line):
        return Statement("unknown", "Not yet compared with its module file", "Run `tracer refit`.")
    return Statement(
        "unknown",
        "No sensors, and too little irradiance to judge",
        f"{smooth}With no readings, the curve's shape is judged from {DUSK:.0f} W/m² on.",
    )


def _diagnosed(line: Timeline) -> Mask:
    return line.trusted & line.where(lambda sweep: sweep.diagnosed)


def _commonest_flaw(history: ModuleHistory, start: int) -> str:
    line = history.line
    commonest = line.assessments[int(np.bincount(line.assessed[start:]).argmax())]
    flaws = doubts(commonest.flags) or [f for f in commonest.flags if f.startswith("no_")]
    reason = explain(flaws[0]) if flaws else "It was not compared with a model."
    if commonest.status != "ok":
        reason = explain_status(commonest.status)
    return f"{count(len(line) - start)} could not be judged. The commonest reason: {reason}"


def _shortfall(history: ModuleHistory) -> Iterator[Statement]:
    """Many small losses together. The current rests on a sensor, so little of its loss counts."""
    recent, share = history.recent, history.power_percent
    if share is None or history.recent_irradiance < FAIR_SUN:
        return
    if history.model and history.model.datasheet.is_perovskite:
        return  # its daily swing is larger than a shortfall
    lost = 1 - recent["measured_p_mp"] / recent["expected_p_mp"]
    of_current = np.nan_to_num(recent["loss_photocurrent"] / recent["expected_p_mp"])
    wide = 100 * (lost - np.maximum(of_current - MIN_COST, 0)) > SHORTFALL
    if share < 100 - SHORTFALL and wide.sum() >= max(min(CONFIRMING, len(lost)), len(lost) / 2):
        yield Statement(
            "watch",
            f"Gives {share:.1f} % of the expected power",
            "No single cause stands out from the uncertainty of the sensors and the model.",
            "Check the module file and the sensors, then see the loss breakdown.",
        )


def _sudden_loss(history: ModuleHistory) -> Iterator[Statement]:
    """One that the latest bright sweeps still show."""
    power, line, now = history.trends[0], history.line, history.stc_power
    change = power.changes[-1] if power.changes else None
    if change and change.percent < 0 and (now or 0.0) < (change.before + change.after) / 2:
        before, after = (number(watts, thousands=",") for watts in (change.before, change.after))
        yield Statement(
            "watch" if power.time[-1] - change.time < NEWS_FOR else "ok",
            f"STC power fell by {-change.percent:.1f} % at {zoned(change.time, line.zone)}",
            f"It went from {before} W to {after} W, and no sweep names a cause.",
            "Think what changed then, on the module or its sensors. The trends may show more.",
            since=moment(change.time),
        )


def _lasting_loss(history: ModuleHistory) -> Iterator[Statement]:
    """The module against its own past, which a later calibration cannot move."""
    power = history.trends[0]
    if not len(power.time) or history.stc_power is None:
        return
    within = power.time > power.time[-1] - LASTING_WITHIN
    time, value = power.time[within], power.value[within]
    days = np.split(value, np.flatnonzero(np.diff(day_numbers(time))) + 1)
    daily = np.array([np.median(day) for day in days])
    if len(daily) < 2 * LASTING_DAYS:
        return
    ends = max(LASTING_DAYS, len(daily) // 10)
    before, after = float(np.median(daily[:ends])), float(np.median(daily[-LASTING_DAYS:]))
    after = max(after, history.stc_power)
    if before - after > max(SHORTFALL / 100 * before, 3 * sigma_about_zero(np.diff(daily))):
        watts = [number(each, thousands=",") for each in (before, after)]
        yield Statement(
            "watch",
            f"STC power has fallen by {100 * (1 - after / before):.1f} % since "
            f"{zoned(time[0], history.line.zone)}",
            f"It went from {watts[0]} W to {watts[1]} W, and no sweep names a cause.",
            "Clean the module and the sensor. If the power stays low, the trends may show why.",
            since=moment(time[0]),
        )


def _calibrated_loss(history: ModuleHistory) -> Iterator[Statement]:
    if (model := history.model) and model.method == CALIBRATED:
        lost = 100 * (1 - model.stc.key_points().p_mp / model.datasheet.p_mp)
        if lost > SHORTFALL:
            yield Statement(
                "ok",
                f"Its calibration is {lost:.1f} % below its datasheet",
                "The expected power takes that loss for normal, so no finding can name it.",
            )


def _slight_soiling(history: ModuleHistory) -> Iterator[Statement]:
    if (current := history.current) and current.loss > MIN_COST and not current.is_low:
        detail = f"{soiling_in_words(current)} Season and sensor alone can do as much."
        yield Statement("ok", "Perhaps some soiling", detail)


def _small_steps(history: ModuleHistory) -> Iterator[Statement]:
    if record := history.examples.get("small_step"):
        seen = int(history.line.flagged("small_step").sum())
        detail = f"{record.remark} Seen in {seen:,} of {count(len(history.line))}."
        yield Statement("ok", "A small step", detail)


def _housekeeping(history: ModuleHistory) -> Iterator[Statement]:
    left_out = history.line.left_out
    if excluded := left_out["excluded"]:
        yield Statement("ok", f"{count(excluded)} excluded", "`tracer exclude --undo` ends that.")
    if mistimed := left_out["impossible_time"]:
        headline = f"{count(mistimed)} with an impossible time left out"
        yield Statement("ok", headline, "`tracer shift` corrects a wrong clock.")
    if history.waiting:
        yield Statement(
            "ok", f"{count(history.waiting)} not yet analysed", "`tracer refit` does that."
        )
    if history.outdated:
        headline = f"{count(history.outdated)} analysed without the present module file"
        yield Statement("ok", headline, "`tracer refit` brings the results up to date.")


def _healthy(history: ModuleHistory) -> Statement:
    share, sweeps = history.power_percent, int(_diagnosed(history.line).sum())
    detail = f"No fault persists in {count(sweeps, 'reliable sweep')}."
    if sweeps < CONFIRMING:
        detail = f"This rests on only {count(sweeps, 'reliable sweep')}."
    if not history.line.compared.any():
        limit = (
            "With a sensor missing, a curve was judged at the irradiance and temperature that it "
            "implies. That shows steps, series resistance, a shunt and the knee, but no soiling."
        )
        return Statement("ok", "The curve's shape is sound", f"{detail} {limit}")
    if share is None:
        return Statement("ok", "No fault found", detail)
    if history.recent_irradiance < FAIR_SUN:
        detail += " Its power needs more sun."
        return Statement("ok", "Nothing shows at low irradiance", detail)
    return Statement("ok", f"Gives {share:.1f} % of the expected power", detail)
