"""What takes longer to read than a summary: a module's curves to overlay, and its rating."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from tracer.analysis.observations import MOST_RATED
from tracer.analysis.rate import Rating, rate
from tracer.analysis.selection import is_reliable
from tracer.analysis.thresholds import FAIR_SUN, FULL_SUN
from tracer.analysis.verdict.timeline import Rows
from tracer.errors import DamagedError, InputError
from tracer.history import History
from tracer.history.select import sample_stored
from tracer.quantities import DAY, local
from tracer.report.charts.sweep_charts import Analysed
from tracer.report.energy import Days, days_of
from tracer.report.summary import ModuleSummary

OVERLAID = 6  # curves in a chart


@dataclass(frozen=True, eq=False)
class Evidence:
    """Beside a summary, this fills a module's part of the report."""

    days: Days
    by_light: list[Analysed]  # of one day, from the brightest to the dimmest
    by_time: list[Analysed]  # bright ones, from the first to the last


@dataclass(frozen=True, eq=False)
class Rated:
    """A rating, or else the reason why there is none."""

    rating: Rating | None
    reason: str | None = None
    since: datetime | None = None  # the start of a present fault, if earlier sweeps are left out


def gather(db: History, summary: ModuleSummary) -> Evidence:
    """Of the summary's module and period."""
    line = summary.line
    stuck = line.times_flagged("irradiance_sensor_stuck")

    def read(rows: Rows) -> list[Analysed]:
        pairs = []
        for id in line.id[rows].tolist():
            with suppress(DamagedError):  # one curve fewer
                pairs.append(db.analysed(id))
        return list(filter(None, pairs))

    days = days_of(summary.log, line.zone, stuck)
    return Evidence(days, read(by_light(summary)), read(_by_time(summary)))


def rated(db: History, summary: ModuleSummary) -> Rated:
    """What `tracer rate` gives of the module as it is: since its present fault, if it has one."""
    if summary.model is None:
        return Rated(None, "It needs a module file, for the temperature coefficients.")
    if not len(summary.line):
        return Rated(None, "There are no sweeps.")
    onsets = summary.line.time[summary.onsets]
    since = local(math.floor(onsets.max()), UTC) if len(onsets) else None
    selection = replace(summary.selection, since=since or summary.selection.since)
    try:
        sweeps = sample_stored(db, selection, MOST_RATED, is_reliable).sweeps
        return Rated(rate(sweeps, summary.model), None, since)
    except (InputError, DamagedError) as error:
        reason = str(error)
        return Rated(None, reason[:1].upper() + reason[1:], since)


def by_light(summary: ModuleSummary) -> Rows:
    """At even steps of irradiance, on the day of the summary's own sweep, and since any fault."""
    line = summary.line
    usable = line.trusted & np.isfinite(line.irradiance)
    usable[: summary.onsets.max(initial=0)] = False
    if summary.shown and (moment := summary.shown[1].timestamp):
        near = usable & (np.abs(line.time - moment.timestamp()) < DAY / 2)
        usable = near if near.sum() >= OVERLAID else usable
    if not len(rows := np.flatnonzero(usable)[::-1]):
        return evenly(np.flatnonzero(line.trusted))
    light = line.irradiance[rows]
    levels = np.linspace(light.max(), light.min(), OVERLAID)
    nearest = rows[np.abs(light - levels[:, None]).argmin(axis=1)]
    return np.array(list(dict.fromkeys(nearest.tolist())), np.intp)


def _by_time(summary: ModuleSummary) -> Rows:
    """The brightest kind of sweep that there are enough of, as the translation is shortest."""
    line = summary.line
    usable = line.compared & ~summary.snowy & ~summary.passing
    usable &= line.faulty | ~line.where(lambda sweep: sweep.sensors_disagree)
    choices = [np.flatnonzero(usable & (line.irradiance >= g)) for g in (FULL_SUN, FAIR_SUN)]
    return evenly(choices[0] if len(choices[0]) >= OVERLAID else choices[1])


def evenly(rows: Rows, most: int = OVERLAID) -> Rows:
    """At most so many, at even steps from the first to the last."""
    return rows.take(np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(np.intp))
