"""The figures behind the tables of a page."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tracer.analysis import flags
from tracer.analysis.diagnose import TITLES
from tracer.analysis.rate import Node, Rating
from tracer.analysis.rate.budget import MEANINGS, SETTABLE
from tracer.analysis.record import Record
from tracer.analysis.verdict.history import SKIPS, ResultColumns, explain_status
from tracer.physics.model import ModuleModel
from tracer.quantities import LOSSES, UNKNOWN, typeset
from tracer.report import ratios
from tracer.report.charts.module_charts import POWER_FIRST
from tracer.report.summary import ModuleSummary

BAR = 100.0  # the width of the drawing beside a loss
MOST_CHANGES = MOST_REASONS = 8
# The flags that say what a sweep is, so that it is not taken for a fault.
NAMES = {
    "excluded": "Excluded",
    "impossible_time": "Wrong clock",
    "irradiance_sensor_stuck": "Irradiance sensor stuck",
    "temperature_sensor_stuck": "Temperature sensor stuck",
    "temperature_sensor_suspect": "Temperature sensor detached",
    "snow_suspected": "Low current, perhaps snow",
    "small_step": "Small step",
    "own_shape": "The device's own shape",
}


class KeyPointRow(NamedTuple):
    """One quantity of a sweep."""

    heading: str
    measured: float | None
    expected: float | None
    stc: float | None
    decimals: int | None = None  # None: four significant digits

    @property
    def percent(self) -> float | None:
        """Measured, as a share of expected."""
        return ratios.percent(self.measured, self.expected)


class Loss(NamedTuple):
    """One cause's loss, and its bar."""

    cause: str
    watts: float
    percent: float  # of the expected power
    start: float
    length: float


class Breakdown(NamedTuple):
    """Expected power, less five losses, is measured power. All are means over `sweeps`."""

    sweeps: int
    expected: float
    measured: float
    losses: list[Loss]
    zero: float  # where the bars start

    @property
    def decimals(self) -> int:
        """Enough for four digits of the expected power."""
        return int(np.clip(3 - np.floor(np.log10(self.expected)), 0, 9))


def key_points(record: Record, model: ModuleModel | None = None) -> list[KeyPointRow]:
    """The five key points, then the fill factor and the efficiency. Empty rows are left out."""
    cases = record.measured, record.expected, ratios.stc(record)
    rows = [
        KeyPointRow(quantity.heading, *(getattr(points, name, None) for points in cases))
        for name, quantity in POWER_FIRST.items()
    ]
    measured, expected, stc = map(ratios.fill_factor, cases)
    rows.append(KeyPointRow("Fill factor (%)", measured, expected, stc, 1))
    measured, expected, stc = ratios.efficiencies(record, model)
    rows.append(KeyPointRow("Efficiency (%)", measured, expected, stc, 1))
    return [row for row in rows if any(value is not None for value in row[1:4])]


def budget(rating: Rating) -> list[tuple[str, str, float]]:
    """Each term's meaning, its basis and its part in percent of Pmp, largest first."""

    def basis(term: str) -> str:
        if term not in rating.terms:
            return "from the sweeps"
        return f"{rating.terms[term]:g}\u00a0{SETTABLE[term][0]}, assumed"

    terms = sorted(rating.budget.items(), key=lambda term: -term[1])
    return [(MEANINGS[term], basis(term), part) for term, part in terms]


def matrix(rating: Rating) -> tuple[list[float], list[tuple[float, list[Node | None]]]]:
    """The temperatures; and for each irradiance, brightest first, the node at each of them."""
    nodes = {(node.irradiance, node.cell_temperature): node for node in rating.matrix}
    rows, columns = (sorted({place[k] for place in nodes}) for k in (0, 1))
    return columns, [(g, [nodes.get((g, t)) for t in columns]) for g in reversed(rows)]


def breakdown(results: ResultColumns) -> Breakdown | None:
    """The mean losses of some sweeps."""
    known = np.isfinite(results["loss_series"])
    if not known.any():
        return None
    watts = {cause: float(results[f"loss_{cause}"][known].mean()) for cause in LOSSES}
    return _breakdown(int(known.sum()), float(results["expected_p_mp"][known].mean()), watts)


def breakdown_of(record: Record) -> Breakdown | None:
    """The losses of one sweep."""
    if not (record.losses and record.expected):
        return None
    return _breakdown(1, record.expected.p_mp, asdict(record.losses))


def _breakdown(sweeps: int, expected: float, watts: dict[str, float]) -> Breakdown:
    low = min(0.0, *watts.values())
    span = max(*watts.values(), 0.05 * expected) - low  # so that a trifle looks like one
    losses = [
        Loss(cause, w, 100 * w / expected, BAR * (min(w, 0) - low) / span, BAR * abs(w) / span)
        for cause, w in watts.items()
    ]
    return Breakdown(sweeps, expected, expected - sum(watts.values()), losses, -BAR * low / span)


def quality(summary: ModuleSummary) -> list[tuple[str, str, list[tuple[str, int, str]]]]:
    """Groups with a title and what they count; each row is a code, its count and its meaning."""
    line = summary.line
    unfitted = line.tally(lambda sweep: {sweep.status} - {"ok"})
    doubtful = line.tally(lambda sweep: flags.doubts(sweep.flags))
    noted = line.tally(lambda sweep: [flag for flag in sweep.flags if flag in flags.NOTES])

    def why_left_out(flag: str) -> str:
        if flag != "excluded":
            return flags.explain(flag)
        reasons = list(summary.excluded.reasons.items())[:MOST_REASONS]
        return " ".join([flags.explain(flag), *(f"{n:,}: “{why[:200]}”." for why, n in reasons)])

    groups: list[tuple[str, str, dict[str, int], Callable[[str], str | None]]] = [
        ("Findings", "Sweeps", line.tally(lambda sweep: sweep.findings), TITLES.get),
        ("Not fitted", "Sweeps", unfitted, explain_status),
        ("Warning flags", "Sweeps", doubtful, flags.explain),
        ("Information flags", "Sweeps", noted, flags.explain),
        ("Left out", "Sweeps", {flag: n for flag, n in line.left_out.items() if n}, why_left_out),
        ("Skipped", "Slots", summary.skips, SKIPS.get),
    ]
    return [
        (title, noun, [(code, n, explain(code) or "") for code, n in counts.items()])
        for title, noun, counts, explain in groups
        if counts
    ]


def setup_changes(summary: ModuleSummary) -> list[tuple[str, list[tuple[str, str, str]]]]:
    """When the instruments or settings last changed, and what from and to; newest first."""
    changes = []
    for (_, old), (row, new) in pairwise(summary.setups):
        before, after = dict(flattened(old)), dict(flattened(new))
        differences = [
            (key, before.get(key, typeset(UNKNOWN)), after.get(key, typeset(UNKNOWN)))
            for key in before | after
            if before.get(key) != after.get(key)
        ]
        changes.append((summary.line.when(row), differences[:MOST_CHANGES]))
    return changes[::-1]


def flattened(settings: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as dotted keys and their values in words."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{within}{key}.")
        elif isinstance(value, bool):
            yield within + key, str(value).lower()
        elif isinstance(value, list):
            yield within + key, ", ".join(map(str, value)) or "none"
        elif value not in (None, ""):
            yield within + key, str(value)
