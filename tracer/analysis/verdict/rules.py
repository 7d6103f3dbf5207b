"""The rules that make a verdict of a module's history."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tracer.analysis.diagnose.causes import MIN_COST
from tracer.analysis.levels import LEVELS, Level
from tracer.analysis.robust import day_numbers, sigma_about_zero
from tracer.analysis.thresholds import FAIR_SUN
from tracer.analysis.verdict.history import ModuleHistory
from tracer.analysis.verdict.of_the_bench import blindness, diagnosed, housekeeping, troubles
from tracer.analysis.verdict.statements import (
    Statement,
    moment,
    soiling_in_words,
    statement_of,
)
from tracer.analysis.verdict.timeline import CONFIRMING
from tracer.physics.model import CALIBRATED
from tracer.quantities import DAY, count, number
from tracer.times import zoned

SHORTFALL = 6.0  # % of the power: about 2.6 times what sensors and a datasheet leave uncertain
NEWS_FOR = 30 * DAY  # how long a sudden loss of power calls for a check
LASTING_WITHIN, LASTING_DAYS = 365 * DAY, 3  # how far back a slow loss is sought; days at each end


@dataclass(frozen=True)
class Verdict:
    """What matters, gravest and costliest first; then remarks that do not bear on the level."""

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
    costliest = sorted(history.episodes, key=lambda episode: -_cost(history, episode.code))
    said = [statement_of(history, episode) for episode in costliest]
    if all(statement.level == "ok" for statement in said):
        said += _sudden_loss(history)
    if all(statement.level == "ok" for statement in said):
        said += _lasting_loss(history)
    if not any(episode.state in ("present", "suspected") for episode in history.episodes):
        said += _shortfall(history)
    said = [*(replace(s, about="bench") for s in troubles(history)), *said, *blindness(history)]
    said += [*_slight_soiling(history), *_small_steps(history), *_calibrated_loss(history)]
    said += [replace(s, about="bench") for s in housekeeping(history)]
    order = list(LEVELS)
    grave = sorted((s for s in said if s.level != "ok"), key=lambda s: order.index(s.level))
    return Verdict(tuple(grave or [_healthy(history)]), tuple(s for s in said if s.level == "ok"))


def _cost(history: ModuleHistory, code: str) -> float:
    """In % of the power, in the sweep that stands for a finding."""
    findings = record.findings if (record := history.examples.get(code)) else ()
    return sum(f.evidence.get("power_loss_percent", 0.0) for f in findings if f.code == code)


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


def _healthy(history: ModuleHistory) -> Statement:
    share, sweeps = history.power_percent, int(diagnosed(history.line).sum())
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
