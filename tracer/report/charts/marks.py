"""What the charts of many sweeps share: a dot for each sweep, the time axis, and bins."""

from collections.abc import Sequence

import numpy as np

from tracer.analysis.thresholds import DUSK
from tracer.analysis.verdict.timeline import Mask, Timeline
from tracer.physics.diode import Array
from tracer.report.charts.axis import Axis
from tracer.report.charts.chart import Chart, Layer, chart
from tracer.report.summary import ModuleSummary

BINS = 40
MOST_NOTES = 30  # the latest, which get a number and a mark
FAILED = "Sensor stuck or detached"


def failed(line: Timeline, sensor: str) -> Mask:
    """The rows at which the "irradiance" or the "temperature" sensor did not follow the module."""
    return line.flagged(f"{sensor}_sensor_stuck") | line.flagged(f"{sensor}_sensor_suspect")


def kinds(summary: ModuleSummary, sound: Mask | None = None) -> list[tuple[str, str, Mask]]:
    """Each look of a sweep, with its label and its rows. Only a fault of the module is red."""
    line = summary.line
    sound = line.trusted if sound is None else sound
    stuck = failed(line, "irradiance") | failed(line, "temperature")
    bare, dusk = sound & ~summary.snowy, line.irradiance < DUSK
    faulty = line.faulty | line.flagged("snow_suspected")  # on a bare module that is low current
    return [
        ("doubtful", "Warning flag", ~sound & ~stuck),
        ("stuck", FAILED, ~sound & stuck),
        ("snow", "Snow or frost", sound & summary.snowy),
        ("dusk", f"Under {DUSK:.0f} W/m²", bare & ~faulty & dusk),
        ("good", "No finding", bare & ~faulty & ~dusk),
        ("passing", "Shade or one-off finding", bare & summary.passing),
        ("finding", "With a finding", bare & faulty & ~summary.passing),
    ]


def dots(summary: ModuleSummary, x: Array, y: Array, sound: Mask | None = None) -> list[Layer]:
    """A dot for each drawn sweep. Doubtful ones, snow and dusk do not stretch the scale."""
    rows = summary.dots.rows
    layers, leading, ids = [], np.zeros(len(rows), bool), summary.line.id[rows]
    for style, label, kind in kinds(summary, sound):
        own = kind[rows]
        layers.append(
            Layer("dots", style, x[own], y[own], label, sets_range=False, sweeps=ids[own])
        )
        if style in ("good", "passing", "finding"):
            leading |= own
    leading |= not np.isfinite(y[leading]).any()  # then the others are all there is to see
    return [*layers, Layer("unseen", "", x[leading], y[leading], readout=None)]


def time_axis(summary: ModuleSummary, include: Sequence[float] = ()) -> Axis:
    """Over all the module's sweeps, with its notes marked by their numbers."""
    line = summary.line
    if not line.timed:
        return Axis("Sweep number", "whole")
    ends = [float(np.nanmin(line.time)), float(np.nanmax(line.time)), *include]
    return Axis("", "time", ends, line.zone, marks=notes(summary))


def notes(summary: ModuleSummary) -> list[tuple[float, str]]:
    """Each note's time, and its number in the list under the charts."""
    numbered = enumerate(summary.notes[-MOST_NOTES:], 1)
    return [(note.time.timestamp(), str(number)) for number, note in numbered]


def over_time(
    summary: ModuleSummary, title: str, values: Array, y: Axis, beneath: Sequence[Layer] = ()
) -> Chart | None:
    """A value for each drawn sweep."""
    own = dots(summary, summary.line.position[summary.dots.rows], values)
    return chart(title, time_axis(summary), y, [*beneath, *own])


def broken_line(style: str, time: Array, values: Array, label: str | None, gap: float) -> Layer:
    """A line that breaks wherever its points are more than `gap` seconds apart."""
    gaps = np.flatnonzero(np.diff(time) > gap) + 1
    time, values = (np.insert(column, gaps, np.nan) for column in (time, values))
    return Layer("line", style, time, values, label)


def binned(place: Array, weights: Sequence[Array]) -> tuple[Array, float, list[Array]]:
    """The middles of equal stretches, their width, and the sum of each of `weights` in them."""
    known = np.isfinite(place)
    distinct = np.unique(place[known])
    if not len(distinct):
        return distinct, 0.0, [distinct for _ in weights]
    each = -(-len(distinct) // BINS)  # whole numbers of evenly spaced sweeps, so that none beat
    step = float(np.ptp(distinct)) / (len(distinct) - 1) if len(distinct) > 1 else 1.0
    bins = ((place[known] - distinct[0] + step / 2) // (each * step)).astype(int)
    sums = [np.bincount(bins, weight[known]).astype(float) for weight in weights]
    middles = distinct[0] - step / 2 + (np.arange(len(sums[0])) + 0.5) * each * step
    return middles, each * step, sums


def stacked(
    x: Array, width: float, heights: Sequence[Array], styles: Sequence[tuple[str, str]]
) -> list[Layer]:
    """Bars that pile up from zero, and down from it where they are negative."""
    top, bottom, layers = np.zeros(len(x)), np.zeros(len(x)), []
    for height, (style, label) in zip(heights, styles, strict=True):
        base = np.where(height < 0, bottom, top)
        end = np.where(height == 0, np.nan, base + height)
        layers.append(Layer("bars", style, x, end, label, np.nan_to_num(base), width))
        top, bottom = top + np.maximum(height, 0), bottom + np.minimum(height, 0)
    return layers
