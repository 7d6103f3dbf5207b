"""The series of sweeps, which the pages and `plots` both draw, and their charts on a page."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from tracer.analysis.curves.loops import by_direction, by_voltage
from tracer.analysis.pipeline import in_order, prepare
from tracer.analysis.record import Record
from tracer.analysis.selection import even_sample
from tracer.analysis.stc.curve import curve_at_stc
from tracer.analysis.sweep import Sweep
from tracer.physics.diode import Array, Params
from tracer.physics.model import ModuleModel
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, typeset
from tracer.report import ratios
from tracer.report.charts.axis import FROM_ZERO, Axis
from tracer.report.charts.chart import ZERO, Chart, Layer, chart
from tracer.times import zoned

Analysed = tuple[Sweep, Record]

MOST_POINTS, MOST_IN_OVERLAY = 600, 120  # of a curve, on a page
COLOURS = 8  # that the style sheet has for curves or modules in one chart
VOLTAGE = replace(FROM_ZERO, label="Voltage (V)")
CURRENT = replace(FROM_ZERO, label="Current (A)")
POWER = replace(FROM_ZERO, label="Power (W)")
_NONE = np.empty(0)


def points(sweep: Sweep, most: int | None = None) -> tuple[Array, Array]:
    """The voltages and currents that were fitted, or an even share of them, by rising voltage."""
    return _thinned(in_order(sweep), most)


def _thinned(curve: tuple[Array, Array], most: int | None) -> tuple[Array, Array]:
    v, i = curve
    rows = np.arange(len(v))
    if most and len(rows) > most:
        rows = np.r_[0, even_sample(rows[1:-1], most - 2), rows[-1]]
    return v[rows], i[rows]


def points_at_stc(sweep: Sweep, record: Record, most: int | None = None) -> tuple[Array, Array]:
    """The same, translated to STC; no points if the record has no key points there."""
    return curve_at_stc(*points(sweep, most), record)


@np.errstate(all="ignore")
def series(sweep: Sweep, record: Record, most: int | None = None) -> list[list[Layer]]:
    """The layers of the I-V curve, the P-V curve, and the fit's residuals in mA and in W.

    The solid line is the fit if that describes the curve, and otherwise joins the points.
    """
    v, i = points(sweep, most)
    dots = [Layer("dots", "measured", v, i, "Measured")]
    if record.legs and (legs := prepare(sweep).legs):
        forward, reverse = (_thinned(by_voltage(leg), most) for leg in by_direction(legs))
        dots = [
            Layer("dots", "measured", *reverse, "Reverse"),
            Layer("dots", "forward", *forward, "Forward"),
        ]
    smooth = ratios.is_fitted(record)
    if not smooth:
        dots.insert(0, Layer("line", "traced", v, i, "Measured curve", readout=None))
    if "reverse_bias" in record.flags:  # which no line describes
        v, i = v[v >= 0], i[v >= 0]
    currents, misses = [], []
    if record.expected_params and record.expected:
        currents.append(model_line(record.expected_params, v, i, "expected", "Expected"))
    if record.params:
        look = ("fitted", "Fitted") if smooth else ("doubtful", "Poor fit")
        currents.append(model_line(record.params, v, i, *look))
        misses.append(i - record.params.current(v))
    currents += dots
    if peak := record.measured:
        currents.append(Layer("dots", "peak", peak.v_mp, peak.i_mp, "MPP"))
    residuals = ([Layer("dots", "measured", v, k * miss) for miss in misses] for k in (1000, v))
    return [currents, [as_power(layer) for layer in currents], *residuals]


@np.errstate(all="ignore")
def curves(sweep: Sweep, record: Record) -> list[Chart | None]:
    """I-V, P-V and residuals. Each is None where there is nothing to draw."""
    currents, powers, residuals, _ = series(sweep, record, MOST_POINTS)
    expected = record.expected and record.expected_params
    for layers, other, name in ((currents, powers, POWER), (powers, currents, CURRENT)):
        for k, layer in enumerate(layers):
            if layer.shape == "dots":
                readout = {name.label: other[k].y}
                if expected:
                    readout["Expected current (A)"] = expected.current(np.asarray(layer.x))
                layers[k] = replace(layer, readout=readout)
    fit = "fit" if ratios.is_fitted(record) else "poor fit"
    misses = [miss for layer in residuals for miss in np.ravel(layer.y)]
    y = Axis("Residual (mA)", include=[0, *misses])  # here the outliers are what is looked for
    return [
        chart("I-V curve: current (A)", VOLTAGE, CURRENT, currents),
        chart("P-V curve: power (W)", VOLTAGE, POWER, powers),
        chart(f"Residuals of the {fit}: measured − fitted (mA)", VOLTAGE, y, [ZERO, *residuals]),
    ]


@np.errstate(all="ignore")
def overlay(pairs: Sequence[Analysed], zone: tzinfo) -> Chart | None:
    """Several curves as they were measured."""
    layers = [
        _curve(*points(sweep, MOST_IN_OVERLAY), k, record, zone)
        for k, (sweep, record) in enumerate(pairs)
    ]
    return chart("As measured: current (A)", VOLTAGE, CURRENT, layers)


@np.errstate(all="ignore")
def overlay_at_stc(
    pairs: Sequence[Analysed], zone: tzinfo, model: ModuleModel | None
) -> Chart | None:
    """Those of several curves that are fit to translate to STC, beside the model's."""
    layers = [
        _curve(*points_at_stc(*pair, MOST_IN_OVERLAY), k, pair[1], zone)
        for k, pair in enumerate(pairs)
        if ratios.stc(pair[1])
    ]
    if model and any(np.size(layer.x) for layer in layers):
        layers.append(replace(stc_line(model), style="reference"))
    return chart("At STC: current (A)", VOLTAGE, CURRENT, layers)


def stc_line(model: ModuleModel) -> Layer:
    """The model's curve at STC."""
    return model_line(model.stc, _NONE, _NONE, "expected", "Expected")


def model_line(params: Params, v: Array, i: Array, style: str, label: str) -> Layer:
    """From short to open circuit, and beyond either as far as the points go."""
    start, floor, v_oc = v.min(initial=0), i.min(initial=0), params.key_points().v_oc
    end = np.fmin(params.voltage(floor), v.max(initial=v_oc))
    voltage = start + (end - start) * np.sqrt(np.linspace(0, 1, 70))  # denser at the knee
    current = np.maximum(params.current(voltage), floor)
    return Layer("line", style, voltage, current, label, readout=None)


def as_power(layer: Layer) -> Layer:
    """A layer of an I-V chart, for the P-V chart."""
    return replace(layer, y=np.multiply(layer.x, layer.y))


def _curve(v: Array, i: Array, place: int, record: Record, zone: tzinfo) -> Layer:
    parts = (
        zoned(record.timestamp, zone) if record.timestamp else f"Sweep {record.sweep}",
        typeset(CHANNELS["irradiance"].with_unit(record.light)),
        typeset(CELL_TEMPERATURE.with_unit(record.cell_temperature)),
    )
    label, sweeps = " · ".join(filter(None, parts)), [record.sweep or 0] * len(v)
    style = f"c{place % COLOURS}"
    return Layer("line", style, v, i, label, readout={POWER.label: v * i}, sweeps=sweeps)
