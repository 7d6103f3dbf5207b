"""What a verdict rests on, and the choice of the sweeps whose numbers it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tracer.analysis.fit.status import refusal
from tracer.analysis.record import Record
from tracer.analysis.selection import even_sample
from tracer.analysis.thresholds import DUSK, FAIR_SUN, FULL_SUN
from tracer.analysis.trends import Trend, TrendInput, trend_rows, trends
from tracer.analysis.verdict.current import SUDDEN, CurrentLevel
from tracer.analysis.verdict.episodes import SNOW, Episode
from tracer.analysis.verdict.surroundings import under_snow
from tracer.analysis.verdict.timeline import CONFIRMING, Rows, Timeline
from tracer.physics.diode import STC_IRRADIANCE, Array, ParamArrays
from tracer.physics.model import ModuleModel
from tracer.quantities import DAY, PARAMETERS

BULK = 15_000  # sweeps behind means
RECENT, RECENT_UNTIMED = 10, 600  # sweeps behind the latest figures
# Where those come from: the first pair of least irradiance and span that has enough sweeps.
RECENT_CHOICES = (
    (850.0, 7 * DAY),
    (FULL_SUN, 7 * DAY),
    (FAIR_SUN, 7 * DAY),
    (FAIR_SUN, 30 * DAY),
)
RECENT_FOR = 3 * DAY  # failing those, at any irradiance

SKIPS = {
    "night": "The sun was down.",
    "low_irradiance": "The irradiance was too low.",
    "unsteady": "The irradiance did not settle.",
    "dark": "The module gave nothing, and no sensor showed daylight.",
    "disconnected": "The module gave no voltage in daylight.",
    "polarity": "The module was connected in reverse.",
    "rating": "The module was too much for its load.",
    "instrument": "The load or the switch failed.",
    "overrun": "The run was busy or late.",
    "clock_step": "The clock jumped, or the computer was suspended.",
    "lost": "Its record was lost when the database was damaged.",
    "stopped": "No run was going.",
}


class Outage(NamedTuple):
    """The slots since the last sweep that were skipped as one of `OUTAGES`."""

    since: datetime
    slots: int
    reason: str  # of the last
    detail: str


@dataclass(frozen=True, eq=False)
class ResultColumns:
    """Result columns for some rows of the timeline."""

    rows: Rows
    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def mean(self, name: str) -> float | None:
        """Of the values that are known."""
        known = self[name][np.isfinite(self[name])]
        return float(known.mean()) if len(known) else None

    def median(self, name: str) -> float | None:
        """Of the values that are known."""
        known = self[name][np.isfinite(self[name])]
        return float(np.median(known)) if len(known) else None


@dataclass(frozen=True, eq=False)
class ModuleHistory:
    """One module over one period: an outline of every sweep, and the numbers of some."""

    name: str
    model: ModuleModel | None
    line: Timeline
    episodes: list[Episode]
    current: CurrentLevel | None
    examples: dict[str, Record]  # of `example_ids`
    recent: ResultColumns  # of `recent_rows`
    bulk: ResultColumns  # of `bulk_rows`
    trends: list[Trend]
    outage: Outage | None
    waiting: int  # sweeps with no results yet

    @property
    def outdated(self) -> int:
        """How many sweeps were compared with another model than applies to them now."""
        return int(self.line.where(lambda sweep: sweep.outdated).sum())

    @property
    def recent_irradiance(self) -> float:
        """The mean irradiance of the recent sweeps, or 0."""
        return self.recent.mean("irradiance") or 0.0

    @property
    def stc_power(self) -> float | None:
        """The median of the recent sweeps. None below FAIR_SUN, which says little about STC."""
        return self.recent.median("stc_p_mp") if self.recent_irradiance >= FAIR_SUN else None

    @property
    def power_percent(self) -> float | None:
        """Recent measured power, as a share of the expected."""
        measured, expected = self.recent["measured_p_mp"], self.recent["expected_p_mp"]
        known = np.isfinite(measured) & (expected > 0)
        return float(100 * measured[known].sum() / expected[known].sum()) if known.any() else None


def best_lit(line: Timeline, rows: Rows) -> int:
    """The id of the sweep nearest full sun on the last day of `rows`; of equals, the latest."""
    rows = rows[~(line.time[rows] < line.time[rows[-1]] - DAY / 2)][::-1]
    trusted = rows[line.trusted[rows]]
    rows = trusted if len(trusted) else rows
    from_full_sun = np.abs(np.nan_to_num(line.irradiance[rows]) - STC_IRRADIANCE)
    return int(line.id[rows[from_full_sun.argmin()]])


def example_ids(line: Timeline, found: list[Episode], recent: Rows) -> dict[str, int]:
    """For each episode's code, for small steps and for doubted sensors, a sweep that shows it."""
    rows = {episode.code: episode.rows for episode in found}
    rows["small_step"] = np.flatnonzero(
        line.flagged("small_step") & ~line.flagged("snow_suspected")
    )
    rows["sensors"] = recent[line.where(lambda sweep: sweep.sensors_disagree)[recent]]
    return {code: best_lit(line, each) for code, each in rows.items() if len(each)}


def recent_rows(line: Timeline, found: list[Episode], current: CurrentLevel | None) -> Rows:
    """The latest bright sweeps: none from before a present fault, or with a passing finding.

    Nor those in which a cloud's edge set module and sensor apart. Sweeps without times are all
    equally recent.
    """
    usable = line.trusted & ~under_snow(line)
    for episode in found:
        if episode.state == "present" and episode.code != SNOW:
            usable[: episode.rows[0]] = False
        elif episode.state in ("stray", "recurring") or episode.clear_since >= CONFIRMING:
            usable[episode.rows] = False
    if current and (usual := usable & ~(np.abs(line.current - current.ratio) > SUDDEN)).any():
        usable = usual
    rows = np.flatnonzero(usable)
    age = np.nan_to_num(line.time[rows[-1]] - line.time[rows]) if len(rows) else np.zeros(0)
    enough = min(CONFIRMING, max(len(rows), 1))
    choices = (rows[(line.irradiance[rows] >= g) & (age <= span)] for g, span in RECENT_CHOICES)
    rows = next((chosen for chosen in choices if len(chosen) >= enough), rows[age <= RECENT_FOR])
    return rows[-RECENT:] if line.timed else even_sample(rows, RECENT_UNTIMED)


def bulk_rows(line: Timeline) -> Rows:
    """The trusted sweeps, or an even share of them."""
    return even_sample(np.flatnonzero(line.trusted), BULK)


def trends_of(
    line: Timeline,
    read: Callable[[Rows, Sequence[str]], ResultColumns],
    sensor_changes: Sequence[float],
) -> list[Trend]:
    """Of the good sweeps that were free of snow. `read` gives result columns of some rows."""
    good = line.good & ~under_snow(line) & (line.irradiance >= DUSK) & np.isfinite(line.time)
    rows = trend_rows(np.flatnonzero(good), line.day[good])
    found = read(rows, ("stc_p_mp", "stc_i_sc", "stc_v_oc", *PARAMETERS))
    power, v_oc = found["stc_p_mp"], found["stc_v_oc"]
    parts = {"v_oc": v_oc, "fill_factor": power / (found["stc_i_sc"] * v_oc)}
    fits = ~line.flagged("own_shape")[rows]  # the others have key points, but no parameters
    params = ParamArrays(*(np.where(fits, found[name], np.nan) for name in PARAMETERS))
    conditions = line.time[rows], line.irradiance[rows], line.temperature[rows]
    return trends(TrendInput(*conditions, power, params, parts, sensor_changes))


def explain_status(code: str) -> str:
    """Why a sweep with this status has no fit."""
    try:
        return refusal(code).message or code
    except KeyError:
        return f"The analysis ended with {code}."
