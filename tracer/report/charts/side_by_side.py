"""Several modules in one chart, each as a share of its own, so that unlike ones compare."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracer.analysis.thresholds import DUSK
from tracer.quantities import DAY, HOUR
from tracer.report import ratios
from tracer.report.charts.axis import FROM_ZERO, Axis
from tracer.report.charts.chart import Chart, Layer, chart, drawn
from tracer.report.charts.marks import broken_line
from tracer.report.charts.module_charts import EXPECTED, PERFORMANCE
from tracer.report.charts.sweep_charts import COLOURS, MOST_IN_OVERLAY, points_at_stc
from tracer.report.summary import ModuleSummary, percents

BY_DAY_FROM = 5 * DAY  # a longer record gets a point a day
PAUSE = {HOUR: 3 * HOUR, DAY: 7 * DAY}  # at which a line breaks, by its step
LONGEST_NAME = 30


@np.errstate(all="ignore")
def compared(modules: Sequence[ModuleSummary]) -> list[Chart]:
    """Performance over time and the curve at STC, of as many as have a colour."""
    modules = modules[:COLOURS]
    timed = [summary.line.time for summary in modules if summary.line.timed]
    span = max(map(np.nanmax, timed), default=0) - min(map(np.nanmin, timed), default=0)
    step, words = (DAY, "day") if span > BY_DAY_FROM else (HOUR, "hour")
    lines = [_performance(m, k, step) for k, m in enumerate(modules) if m.line.timed]
    curves = [_curve(summary, k) for k, summary in enumerate(modules)]
    time, y = Axis("", "time", zone=modules[0].line.zone), Axis(PERFORMANCE, include=[95, 103])
    voltage = replace(FROM_ZERO, label="Voltage (% of nameplate Voc)")
    current = replace(FROM_ZERO, label="Current (% of nameplate Isc)")
    return drawn(
        [
            chart(
                f"{PERFORMANCE}, {words} by {words}",
                time,
                y,
                [replace(EXPECTED, style="reference"), *lines],
            ),
            chart("A recent curve at STC: current (% of nameplate Isc)", voltage, current, curves),
        ]
    )


def _performance(summary: ModuleSummary, place: int, step: float) -> Layer:
    """Of the reliable sweeps, dusk aside. The line breaks over a night, or a long pause."""
    bulk, line = summary.bulk, summary.line
    time, measured, expected = line.time[bulk.rows], bulk["measured_p_mp"], bulk["expected_p_mp"]
    known = np.isfinite(time + measured + expected) & (bulk["irradiance"] >= DUSK)
    steps = line.day[bulk.rows] if step == DAY else time // step
    _, group = np.unique(steps[known], return_inverse=True)
    times, got, due = (
        np.bincount(group, v[known]).astype(float) for v in (time, measured, expected)
    )
    x, y = times / np.bincount(group), percents(got, due)
    return broken_line(f"c{place}", x, y, _name(summary), PAUSE[step])


def _curve(summary: ModuleSummary, place: int) -> Layer:
    if not ((pair := summary.typical) and summary.model and ratios.stc(pair[1])):
        return Layer("line", f"c{place}")
    sheet, (v, i) = summary.model.datasheet, points_at_stc(*pair, MOST_IN_OVERLAY)
    x, y, ids = 100 * v / sheet.v_oc, 100 * i / sheet.i_sc, [pair[1].sweep or 0] * len(v)
    return Layer("line", f"c{place}", x, y, _name(summary), sweeps=ids)


def _name(summary: ModuleSummary) -> str:
    name = summary.name
    return name if len(name) <= LONGEST_NAME else f"{name[:18]}…{name[-11:]}"
