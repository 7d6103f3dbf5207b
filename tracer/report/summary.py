"""What a module's card and its row among the others say, read from the database once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from tracer.analysis.diagnose.causes import least_soiling
from tracer.analysis.expected import ratio
from tracer.analysis.levels import OUTAGES
from tracer.analysis.record import Record
from tracer.analysis.selection import even_sample
from tracer.analysis.stability import Stability
from tracer.analysis.sweep import Sweep
from tracer.analysis.thresholds import FAIR_SUN
from tracer.analysis.verdict import LEVELS, ModuleHistory, Verdict, judge
from tracer.analysis.verdict.history import ResultColumns, best_lit
from tracer.analysis.verdict.surroundings import under_snow
from tracer.analysis.verdict.timeline import Mask, Rows, Timeline
from tracer.history import History
from tracer.history.periods import since_swap
from tracer.history.stability import logged, stability_of
from tracer.history.verdicts import module_history, result_columns
from tracer.physics.diode import STC_IRRADIANCE, Array
from tracer.physics.mounting import REFERENCE_CELL
from tracer.quantities import KEY_POINTS, MINUTE, PARAMETERS
from tracer.report import ratios
from tracer.report.energy import Production, production
from tracer.storage.db import page_queries
from tracer.storage.db.journal import Note
from tracer.storage.db.log import LogSeries
from tracer.storage.db.selection import Selection

DOTS = 600  # sweeps in a chart
SETUPS = 6
LOG_POINTS = 600  # of a line, unless that makes a step longer than the next
LONGEST_STEP = 15 * MINUTE  # it divides every zone's offset, so no step lies across a midnight
DROOP = 5.0  # % of the expected current: enough to be seen in a chart, and to call for a reason
READING = "results.irradiance"  # the sensor's; the column `irradiance` is the effective one
AS_READ = {  # results hold nothing of a stuck sensor
    "irradiance": "(SELECT irradiance FROM sweeps WHERE id = sweep)",
    "temperature": "(SELECT coalesce(cell_temperature, module_temperature) FROM sweeps"
    " WHERE id = sweep)",
}
_DRAWN = (
    *AS_READ.values(),
    *("irradiance", READING, "rear_irradiance", "wind_speed", "relative_humidity"),
    *("cell_temperature", "air_temperature", "sensor_implied_irradiance"),
    *("sensor_implied_temperature", "stc_p_mp", "rmse", "drift_percent"),
    *(f"{name}{end}" for name in PARAMETERS for end in ("", "_low", "_high")),
    *(f"expected_{name}" for name in (*PARAMETERS, *KEY_POINTS)),
    *(f"measured_{name}" for name in KEY_POINTS),
)


@dataclass(frozen=True)
class Run:
    """One bench file's latest run, in the words of `tracer status`."""

    bench: str
    run: str  # running, finished, stopped, swept, killed or silent
    heartbeat: datetime
    next_slot: datetime | None
    problems: tuple[str, ...]

    @property
    def healthy(self) -> bool:
        """Whether it has neither failed nor reported a problem."""
        return self.run not in ("killed", "silent") and not self.problems


# Only the bench knows how to judge a heartbeat, so the command hands this in.
ReadRuns = Callable[[History], list[Run]]


@dataclass(frozen=True, eq=False)
class ModuleSummary(ModuleHistory):
    """A history, with its verdict and what only a page needs."""

    selection: Selection
    swapped: datetime | None  # when it replaced another module, whose sweeps are left out
    verdict: Verdict
    typical: tuple[Sweep, Record] | None  # a recent sweep in good light
    telling: tuple[Sweep, Record] | None  # one that shows what the verdict speaks of
    dots: ResultColumns  # the sweeps in the charts
    fill_factor: float | None  # %, the mean of the recent sweeps
    log: LogSeries  # in steps for a chart
    energy: float | None  # Wh, where the module was held between sweeps
    stability: Stability | None
    production: Production
    notes: list[Note]
    excluded: page_queries.Excluded
    skips: dict[str, int]
    setups: list[tuple[int, dict[str, Any]]]  # the latest few, each with its first row

    @property
    def shown(self) -> tuple[Sweep, Record] | None:
        """The sweep whose curve stands for the module."""
        return self.telling or self.typical

    @property
    def recent_until(self) -> str | None:
        """When the last of the recent sweeps was taken."""
        rows = self.recent.rows
        return self.line.when(rows[-1]) if len(rows) and self.line.timed else None

    @property
    def rated_percent(self) -> float | None:
        """The recent power at STC, as a share of the module file's."""
        return ratios.percent(self.stc_power, self.model.datasheet.p_mp) if self.model else None

    @property
    def efficiency(self) -> float | None:
        """In percent, of the recent power at STC."""
        area = self.model.datasheet.area if self.model else None
        return ratios.percent(self.stc_power, area and STC_IRRADIANCE * area)

    @property
    def specific_yield(self) -> float | None:
        """The energy in kWh for each kW of the module file's power, with outages filled in."""
        if self.model is None or self.energy is None:
            return None
        return ratio(self.production.whole_energy, self.model.datasheet.p_mp)

    @property
    def least_soiling(self) -> float | None:
        """In percent: the least that this sensor can show in full sun, by the calibration."""
        learnt = self.model and self.model.sensor_agreement
        return 100 * float(least_soiling(learnt, [STC_IRRADIANCE])[0]) if learnt else None

    @property
    def droops(self) -> bool:
        """Whether it falls short in weak light, which was not corrected for the sun's angle."""
        line, dots, in_sun = self.line, self.dots, self.power_percent
        if in_sun is None or not self.typical or line.flagged("light_corrected").any():
            return False
        weak = (line.compared & ~line.faulty)[dots.rows] & (dots["irradiance"] < FAIR_SUN)
        short = percents(dots["measured_i_sc"], dots["expected_i_sc"])[weak] < in_sun - DROOP
        matched = self.typical[1].irradiance_sensor == REFERENCE_CELL
        return bool(2 * short.sum() > len(short)) and not matched

    @property
    def onsets(self) -> Rows:
        """The row at which each present fault began, where an earlier one was free of it."""
        faults = self.verdict.findings if self.line.timed else []
        present = (e for e in self.episodes if e.state == "present" and e.code in faults)
        rows = np.array([e.rows[0] for e in present if e.clear_at is not None], np.intp)
        return rows[np.isfinite(self.line.time[rows])]

    @cached_property
    def snowy(self) -> Mask:
        """The rows that snow or frost explains."""
        return under_snow(self.line)

    @cached_property
    def passing(self) -> Mask:
        """The rows whose findings are no fault of the module: stray ones, and shade at an hour."""
        rows = np.zeros(len(self.line), bool)
        for episode in sorted(self.episodes, key=lambda e: e.state not in ("stray", "recurring")):
            rows[episode.rows] = episode.state in ("stray", "recurring")
        return rows & self.line.faulty


def summarise(
    db: History, name: str, period: Selection, zone: tzinfo, dots: int = DOTS
) -> ModuleSummary:
    """One module over one period."""
    asked = Selection((name,), period.since, period.until)
    selection = since_swap(db, asked)
    history = module_history(db, selection, zone)
    line, verdict = history.line, judge(history)
    changes = np.flatnonzero(np.diff(line.setup, prepend=-1))[-SETUPS:].tolist()
    measured = ("measured_i_sc", "measured_v_oc", "measured_p_mp")
    fills = fill_factors(result_columns(db, line, history.recent.rows, measured), "measured")
    skips, log = db.journal.skip_counts(selection), logged(db, line, selection)
    stuck = line.times_flagged("irradiance_sensor_stuck")

    def best_of(rows: Rows) -> tuple[Sweep, Record] | None:
        return db.analysed(best_lit(line, rows)) if len(rows) else None

    return ModuleSummary(
        **vars(history),
        selection=selection,
        swapped=selection.since if selection != asked else None,
        verdict=verdict,
        typical=best_of(history.recent.rows) or best_of(np.arange(len(line))),
        telling=best_of(_telling_rows(history, verdict)),
        dots=result_columns(db, line, _rows_to_draw(line, dots), _DRAWN),
        fill_factor=float(np.nanmean(fills)) if np.isfinite(fills).any() else None,
        log=log.in_steps(_log_step(line)),
        energy=log.energy,
        stability=None if log.energy is None else stability_of(log, line),
        production=production(log, stuck, outages=any(map(skips.get, OUTAGES))),
        notes=db.journal.notes(asked),
        excluded=page_queries.excluded(db, selection),
        skips=skips,
        setups=[(row, setup) for row in changes if (setup := db.document(int(line.setup[row])))],
    )


def percents(part: Array, whole: Array) -> Array:
    """NaN where there is no whole."""
    return 100 * part / np.where(whole > 1e-12, whole, np.nan)


def fill_factors(results: ResultColumns, kind: str) -> Array:
    """In percent, of the "measured" or the "expected" key points."""
    i_sc, v_oc, p_mp = (results[f"{kind}_{name}"] for name in ("i_sc", "v_oc", "p_mp"))
    return percents(p_mp, i_sc * v_oc)


def gravest_first(modules: Iterable[ModuleSummary]) -> list[ModuleSummary]:
    """In the order of their verdicts' levels."""
    return sorted(modules, key=lambda module: list(LEVELS).index(module.verdict.level))


def _log_step(line: Timeline) -> float:
    span = float(np.nanmax(line.time) - np.nanmin(line.time)) if line.timed else np.inf
    steps = (minutes * MINUTE for minutes in (1, 3, 5))
    return next((step for step in steps if span <= LOG_POINTS * step), LONGEST_STEP)


def _telling_rows(history: ModuleHistory, verdict: Verdict) -> Rows:
    """Those that show a fault, or else what the verdict asks to check."""
    named = {statement.finding for statement in verdict.statements}
    for states in (("present",), ("suspected", "intermittent"), ("recurring",)):
        for episode in history.episodes:
            if episode.state in states and (episode.state != "recurring" or episode.code in named):
                return episode.rows
    return np.zeros(0, np.intp)


def _rows_to_draw(line: Timeline, most: int) -> Rows:
    """An even share, with the latest sweeps and some of those with findings, however rare."""
    rows = np.arange(len(line))
    if len(rows) <= most:
        return rows
    few = most // 15
    parts = [even_sample(rows, most - 2 * few), even_sample(rows[line.faulty], few), rows[-few:]]
    return np.unique(np.concatenate(parts))
