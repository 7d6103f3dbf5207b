"""A module's current against what its irradiance sensor promises: an estimate of soiling.

A sensor and a module drift apart by several percent with the season, and either can be dirty. So
an even loss of current is given with an interval, and is a fault only if it came suddenly, is more
than a season and a sensor can make, or another module under the same sensor is free of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from tracer.analysis.agreement import CURRENT_SIGMA, GAIN, MOST_REAR_SHARE, datasheet_level
from tracer.analysis.diagnose.flaws import withheld
from tracer.analysis.robust import row_sigmas, sigma_about_zero
from tracer.analysis.thresholds import FAIR_SUN, FULL_SUN
from tracer.analysis.verdict.surroundings import under_snow
from tracer.analysis.verdict.timeline import CONFIRMING, Assessment, Rows, Timeline, final_stretch
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Array
from tracer.physics.model import ModuleModel
from tracer.physics.technology import is_narrow_band, technology_name
from tracer.quantities import DAY, MINUTE

SEASON = 0.025  # standard deviation of silicon's Isc against a pyranometer over a year
SUDDEN = 0.08  # more than a change of weather or spectrum does from one day to the next
NEAR = 0.06  # halfway back over a sudden change of a usual size
LARGE = 0.12  # beyond the interval: more than a sensor that has gone years without calibration
APART = 0.04  # by which two modules of one technology do not part without a cause
LASTING = 30 * MINUTE  # longer than a cloud's edge sets module and sensor apart
BASELINE = 14 * DAY  # before a change, in which the sensor shows how it behaves
LAST_DAYS = 3  # with sun, on which the estimate rests
TOGETHER = 10 * MINUTE  # between the sweeps of two modules that make a pair

Ground = Literal["sudden", "large", "reference"]


@dataclass(frozen=True, eq=False)
class Reference:
    """Another module's sweeps over the spans of `ends_of`."""

    name: str
    first: Timeline
    last: Timeline
    control: bool


@dataclass(frozen=True, eq=False)
class CurrentLevel:
    """Shares are of the expected power, and a loss is positive."""

    ratio: float  # what the current leaves, against the sensor
    loss: float  # against the sensor, or against the `references` if there are any
    margin: float  # half the width of its 95 % interval
    excess: float  # how far it is above what can be expected; above 0 only beyond the interval
    ground: Ground | None  # for a fault
    run: Rows  # the latest sweeps at this level
    before: int | None  # the last sweep before them, if there is one
    references: tuple[str, ...] = ()
    shared: float = 0.0  # the loss that the references show against the sensor, beyond doubt

    @property
    def is_low(self) -> bool:
        """Whether the module has lost current, beyond doubt."""
        return self.ground is not None or self.loss > self.margin

    def soiling(self) -> dict[str, object]:
        """The estimate in percent, as JSON gives it."""
        percent, low, high = (100 * (self.loss + k * self.margin) for k in (0, -1, 1))
        against = list(self.references) or None
        return {"percent": percent, "low": low, "high": high, "against": against}


def current_level(
    line: Timeline,
    model: ModuleModel | None,
    references: Sequence[Reference] = (),
    sensor_since: float = -np.inf,
) -> CurrentLevel | None:
    """At the end of the record. None if no sweep in sun was compared with the model.

    `sensor_since` is the time of the last noted change of sensor: a step there is not the module's.
    """
    rows = _evidence(line)
    if model is None or not len(rows):
        return None
    earlier = int((line.time[rows[:-1]] < sensor_since).sum())
    whole, rows = rows, rows[earlier:]
    start = _sudden_change(line, rows)
    latest = _last_days(line, rows[start or 0 :])
    ratio = float(np.median(line.current[latest]))
    outside = model.sensor_agreement is None or line.flagged("outside_calibration")[latest].any()
    season = SEASON * (2 if is_narrow_band(model.datasheet) else 1)
    sigma = float(np.linalg.norm([GAIN, CURRENT_SIGMA, season] if outside else [GAIN]))
    margin = 2 * float(np.hypot(sigma, _scatter(line, rows[start or 0 :], latest)))
    level = datasheet_level(model) if outside else 0.0
    rear = MOST_REAR_SHARE * (model.datasheet.bifaciality or 0.0)
    excess = ratio - 1 - margin - max(level, 0) - rear
    loss, margin = 1 - ratio, margin - min(level, 0)

    fell = start is not None and line.current[rows[start - 1]] > ratio and loss > SUDDEN / 2
    ground: Ground | None = "sudden" if fell else "large" if loss - margin > LARGE else None
    ground = ground if len(latest) >= CONFIRMING else None
    if fell:
        run = rows[start:]
    else:  # since it has been nearer to this level than to the expected
        off = (1 - line.current[rows]) * loss > loss**2 / 2
        run = rows[final_stretch(off) :] if line.timed and off.sum() >= CONFIRMING else rows
    before = int(rows[-len(run) - 1]) if len(run) < len(rows) else None
    alone = CurrentLevel(ratio, loss, margin, excess, ground, run, before)
    return _beside(alone, line, whole, latest, references)


def can_be_reference(own: Datasheet, other: Datasheet, control: bool) -> bool:
    """Not if the spectrum or the ground's albedo would part the two with the seasons."""
    kind = is_narrow_band if control else technology_name
    return kind(own) == kind(other) and bool(own.bifaciality) == bool(other.bifaciality)


def ends_of(line: Timeline) -> list[tuple[float, float]]:
    """The spans in which other modules are set beside this one: its first week, and its last."""
    time = line.time[_evidence(line)]
    if not line.timed or not len(time := time[np.isfinite(time)]):
        return []
    return [(t - TOGETHER, t + 7 * DAY + TOGETHER) for t in (time[0], time[-1] - 7 * DAY)]


def _evidence(line: Timeline) -> Rows:
    """The smooth sweeps in the best sun of their week, where sensor and module agree best."""

    def eligible(sweep: Assessment) -> bool:
        return "steps" not in sweep.findings and "low_current" not in withheld(
            sweep.status, sweep.flags
        )

    sunny = line.lit(FULL_SUN, 0.7) & (line.irradiance >= FAIR_SUN)
    known = line.compared & np.isfinite(line.current) & line.where(eligible)
    return np.flatnonzero(known & sunny & ~under_snow(line))


def _last_days(line: Timeline, rows: Rows) -> Rows:
    return np.asarray(rows[line.day[rows] >= np.unique(line.day[rows])[-LAST_DAYS:][0]])


def _scatter(line: Timeline, rows: Rows, latest: Rows) -> float:
    """The standard error of the median of the `latest` rows, from sweeps or from whole days."""
    days = line.days_in(latest)
    by_sweeps = float(row_sigmas(line.current[latest])) / min(len(latest), CONFIRMING * days) ** 0.5
    rows = rows[~(line.time[rows] < line.time[rows[-1]] - BASELINE)]
    by_day = np.split(line.current[rows], np.flatnonzero(np.diff(line.day[rows])) + 1)
    changes = np.diff([np.median(day) for day in by_day])
    return max(by_sweeps, sigma_about_zero(changes) / (2 * days) ** 0.5 if len(changes) else 0.0)


def _sudden_change(line: Timeline, rows: Rows) -> int | None:
    """Where among `rows` the present level began, if it lies clear of all that went just before."""
    if not line.timed or len(rows) < 2 * CONFIRMING:
        return None
    time, current = line.time[rows], line.current[rows]
    starts = set()
    for span, way in product((LASTING, DAY), (1, -1)):  # a fall or a rise, just now or earlier
        latest = current[min(np.searchsorted(time, time[-1] - span), len(rows) - CONFIRMING) :]
        since = way * (current - np.median(latest)) < NEAR
        if since.sum() >= CONFIRMING:
            starts |= {final_stretch(since), final_stretch(since, pause=CONFIRMING - 1)}
    return max((start for start in starts if _is_step(line, rows, start)), default=None)


def _is_step(line: Timeline, rows: Rows, start: int) -> bool:
    time, current = line.time[rows], line.current[rows]
    if start < CONFIRMING or time[-1] - time[start] < LASTING:
        return False
    just_before = line.current[_last_days(line, rows[:start])]
    after = current[start:][time[start:] < time[start] + LAST_DAYS * DAY]
    if (step := np.median(just_before) - np.median(after)) < 0:  # a cleaning condemns nothing
        return bool(np.quantile(after, 0.25) - np.median(just_before) > SUDDEN)
    usual = np.append(current[:start][time[:start] > time[start] - BASELINE], just_before)
    # Within one day, the loss may be what a few hours of every day show.
    lowest = 0.1 if time[-1] - time[start] < DAY / 2 else 0.25
    clear = np.quantile(usual, lowest) - np.quantile(after, 0.75)
    return bool(step > SUDDEN and clear > SUDDEN / 2)


def _beside(
    alone: CurrentLevel, line: Timeline, rows: Rows, latest: Rows, references: Sequence[Reference]
) -> CurrentLevel:
    """The level against other modules that were swept at the same times, in the same irradiance."""
    names, figures = [], []
    for other in references:
        first, now = _paired(line, rows, other.first), _paired(line, latest, other.last)
        if len(now) < CONFIRMING:
            continue
        apart = [float(np.median(each[:, 0] / each[:, 1])) for each in (now, first) if len(each)]
        # Any other module serves only if it is seldom missing, and has not itself fallen behind.
        if other.control or (2 * len(now) >= len(latest) and apart[0] < 1 + APART):
            error = row_sigmas(now[:, 0] / now[:, 1]) / CONFIRMING**0.5
            theirs = float(np.median(now[:, 1]))
            if not other.control:  # only what both show is the sensor's
                theirs = sorted([1.0, alone.ratio, theirs])[1]
            figures.append([apart[0], apart[-1], error, theirs])
            names.append(other.name)
    if not names:
        return alone
    now_apart, at_first, error, theirs = np.median(figures, axis=0).tolist()
    loss, margin = 1 - now_apart / at_first, 2 * float(np.hypot(error, CURRENT_SIGMA))
    ground: Ground | None = "reference" if loss > max(APART, margin) else None
    shared = 1 - theirs if abs(1 - theirs) > alone.margin else 0.0
    if not ground and alone.is_low and 1 - now_apart > max(alone.margin, loss):  # from the start
        loss, margin = 1 - now_apart, alone.margin
        ground = alone.ground if loss > SUDDEN else None
    margin = margin if ground else max(margin, APART / 2)
    return replace(
        alone, loss=loss, margin=margin, ground=ground, references=tuple(names), shared=shared
    )


def _paired(line: Timeline, rows: Rows, other: Timeline) -> Array:
    """The two currents, for each of `rows` that has a sweep of the other module beside it."""
    if not len(theirs := _evidence(other)):
        return np.zeros((0, 2))
    time = other.time[theirs]
    nearest = theirs[np.searchsorted((time[1:] + time[:-1]) / 2, line.time[rows])]
    close = np.abs(other.time[nearest] - line.time[rows]) < TOGETHER
    close &= np.abs(other.irradiance[nearest] / line.irradiance[rows] - 1) < APART
    return np.column_stack([line.current[rows], other.current[nearest]])[close]
