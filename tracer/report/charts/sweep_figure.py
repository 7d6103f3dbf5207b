"""Sweeps as a matplotlib figure, for scripts, notebooks and `--plot`."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tracer.analysis.diagnose import TITLES
from tracer.analysis.flags import doubts
from tracer.analysis.pipeline import analyse
from tracer.analysis.record import Record
from tracer.analysis.selection import even_sample
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.physics.model import ModuleModel
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, fixed, number
from tracer.report import ratios
from tracer.report.charts.chart import Layer
from tracer.report.charts.sweep_charts import (
    CURRENT,
    POWER,
    VOLTAGE,
    Analysed,
    as_power,
    points,
    points_at_stc,
    series,
    stc_line,
)

SIZE = (11, 6.5)  # inches
NAMED, MOST_CURVES = 10, 200  # curves with a colour each; curves in one figure
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a module's name stays a $
}
# By a layer's style. Told apart with colour blindness (Okabe and Ito), and by line style in print.
_STYLES: dict[str, dict[str, Any]] = {
    "measured": {"color": "#222222", "ls": "", "marker": "o", "markersize": 3.5},
    "forward": {"color": "#CC79A7", "ls": "", "marker": "s", "markersize": 3.5},
    "peak": {"color": "#222222", "ls": "", "marker": "D", "mfc": "white", "zorder": 4},
    "fitted": {"color": "#0072B2", "zorder": 3},
    "traced": {"color": "#0072B2"},
    "doubtful": {"color": "#999999", "ls": ":", "linewidth": 1},
    "expected": {"color": "#D55E00", "ls": "--", "zorder": 3},
    "curve": {"linewidth": 1.2},
}
_INK = {"color": _STYLES["measured"]["color"]}
_SMALL_DOTS, _RASTER_DOTS = 300, 2000  # from so many: dots overlap; a vector file grows large


class SweepFigure(Figure):
    """A figure that a notebook shows without pyplot, so it needs no display and no closing."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot_sweeps(
    sweeps: Sequence[Sweep],
    model: ModuleModel | None = None,
    *,
    stc: bool = False,
    records: Sequence[Record] | None = None,
) -> Figure:
    """The I-V and P-V curves of some sweeps, with their fits and what `model` expects.

    Up to ten sweeps get a colour each, and the fits' residuals. More are drawn as lines, coloured
    by irradiance; of over 200, an even share. With `stc` they are translated to STC, which needs a
    model, and each sweep's irradiance and temperature. `records`, one for each sweep, are drawn
    in place of a fresh analysis.

    Save the figure with `figure.savefig("curves.png")`. Its first two axes are I-V and P-V.
    """
    if not sweeps:
        raise InputError("plot: there are no sweeps. Give at least one.")
    if stc and model is None and records is None:
        raise InputError("plot: translating to STC needs the module's model. Give one.")
    rows = even_sample(np.arange(len(sweeps)), MOST_CURVES).tolist()
    chosen = [replace(sweeps[k], label=sweeps[k].label or str(k + 1)) for k in rows]
    results = analyse(chosen, model) if records is None else [records[k] for k in rows]
    pairs = list(zip(chosen, results, strict=True))
    if stc and not (pairs := [pair for pair in pairs if len(points_at_stc(*pair)[0])]):
        raise InputError(
            "plot: no sweep can be translated to STC. Each needs its irradiance and temperature."
        )
    with rc_context(STYLE):
        figure = SweepFigure(figsize=SIZE, layout="constrained")
        draw_sweeps(figure, pairs, stc, model)
        if len(pairs) < len(sweeps):
            figure.supxlabel(f"{len(pairs):,} of {len(sweeps):,} sweeps are drawn.", fontsize=9)
    return figure


def draw_sweeps(
    figure: Figure, pairs: Sequence[Analysed], stc: bool = False, model: ModuleModel | None = None
) -> None:
    """I-V and P-V; for a few sweeps as they were measured, with the fits' residuals below."""
    records = [record for _, record in pairs]
    if stc or len(pairs) > NAMED:
        _draw_lines(figure, pairs, stc, model)
    else:
        _draw_fits(figure, pairs)
    if len(pairs) == 1:
        figure.suptitle(f"{_title(records[0], True)}\n{fill(_result(records[0]), 110)}")
    elif len(pairs) <= NAMED:
        apart = len({(record.source, record.module) for record in records}) > 1
        patches = [Line2D([], [], color=f"C{k}", linewidth=4) for k in range(len(records))]
        titles = [", ".join(filter(None, (_title(r, apart), _performance(r)))) for r in records]
        columns = 2 if max(map(len, titles)) < 80 else 1
        figure.legend(patches, titles, loc="outside lower center", ncols=columns, fontsize=9)


def _draw_fits(figure: Figure, pairs: Sequence[Analysed]) -> None:
    alone = len(pairs) == 1
    panels = figure.subplots(2, 2, sharex=True, height_ratios=(3, 1)).ravel()
    key = {}
    for index, pair in enumerate(pairs):
        own = {} if alone else {"color": f"C{index}"}
        for axes, layers in zip(panels, series(*pair), strict=True):
            for layer in layers:
                _draw_layer(axes, layer, own)
                if layer.label and np.size(layer.x):
                    key[layer.label] = Line2D([], [], **_STYLES[layer.style] | (own and _INK))
    labels = (CURRENT.label, POWER.label, "Residual (mA)", "Residual (W)")
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel=VOLTAGE.label if axes in panels[2:] else None, ylabel=label)
        axes.axhline(0, color="#888888", linewidth=0.8, zorder=1)
    panels[0].legend(key.values(), key, loc="lower left", bbox_to_anchor=(0.02, 0.07))


def _draw_lines(
    figure: Figure, pairs: Sequence[Analysed], stc: bool, model: ModuleModel | None
) -> None:
    iv, pv = figure.subplots(1, 2, sharex=True)
    colours: Any = [f"C{k}" for k in range(len(pairs))]
    if len(pairs) > NAMED:
        values, label = [record.light for _, record in pairs], CHANNELS["irradiance"].caption
        if None in values:
            values, label = list(range(1, len(pairs) + 1)), "Order of the sweeps"
        shades = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 64)))
        scale = ScalarMappable(Normalize(), shades)
        colours = scale.to_rgba(np.array(values))
        figure.colorbar(scale, ax=pv, label=label)
    for (sweep, record), colour in zip(pairs, colours, strict=True):
        layer = Layer("line", "curve", *(points_at_stc(sweep, record) if stc else points(sweep)))
        _draw_layer(iv, layer, {"color": colour})
        _draw_layer(pv, as_power(layer), {"color": colour})
    if stc and model:
        _draw_layer(iv, stc_line(model), _INK | {"label": "Expected"})
        _draw_layer(pv, as_power(stc_line(model)), _INK)
        iv.legend(loc="lower left")
    for axes, y in ((iv, CURRENT), (pv, POWER)):
        axes.set(xlabel=VOLTAGE.label, ylabel=y.label, title="At STC" if stc else None)


def _draw_layer(axes: Axes, layer: Layer, look: dict[str, Any]) -> None:
    size = np.size(layer.x)
    look = _STYLES[layer.style] | look | ({"markersize": 1.5} if size >= _SMALL_DOTS else {})
    axes.plot(layer.x, layer.y, rasterized=size > _RASTER_DOTS, **look)


def _title(record: Record, with_file: bool) -> str:
    parts = [
        PurePath(record.source).name if record.source and with_file else None,
        record.module if with_file else None,
        None if record.sweep is None else f"sweep {record.sweep}",
        record.timestamp and f"{record.timestamp:%Y-%m-%d %H:%M %Z}",
        CHANNELS["irradiance"].with_unit(record.light),
        CELL_TEMPERATURE.with_unit(record.cell_temperature),
    ]
    return ", ".join(" ".join(part.split())[:40] for part in parts if part)


def _performance(record: Record) -> str | None:
    share = ratios.performance(record)
    return None if share is None else f"{fixed(share, 1)} % of expected"


def _result(record: Record) -> str:
    fill_factor, efficiency = ratios.fill_factor(record.measured), ratios.efficiencies(record)[0]
    index = record.hysteresis_index
    parts = [
        None if record.status == "ok" else f"not fitted: {record.status}",
        record.measured and f"Pmp {number(record.measured.p_mp)} W",
        None if index is None else f"hysteresis index {fixed(100 * index, 1)} %",
        _performance(record),
        fill_factor and f"fill factor {fixed(fill_factor, 1)} %",
        efficiency and f"efficiency {fixed(efficiency, 1)} %",
        None if record.rmse is None else f"RMSE {number(1000 * record.rmse, 3)} mA",
        *(TITLES.get(finding.code, finding.code).lower() for finding in record.findings),
        "own shape" if "own_shape" in record.flags else None,
        *doubts(record.flags),
    ]
    return ", ".join(part for part in parts if part)
