"""The charts of many sweeps of one module."""

from dataclasses import replace

import numpy as np

from tracer.analysis.selection import even_sample
from tracer.analysis.thresholds import FAIR_SUN
from tracer.analysis.trends import Trend
from tracer.analysis.trends.history import QUANTITIES
from tracer.quantities import CELL_TEMPERATURE, KEY_POINTS, LOSSES, PARAMETERS
from tracer.report.charts import marks
from tracer.report.charts.axis import FROM_ZERO, Axis
from tracer.report.charts.chart import ZERO, Chart, Layer, chart, drawn
from tracer.report.charts.marks import over_time, time_axis
from tracer.report.summary import ModuleSummary, fill_factors, percents

POWER_FIRST = {"p_mp": KEY_POINTS["p_mp"]} | KEY_POINTS  # the order on a page
PERFORMANCE = "Performance (% of expected)"
EXPECTED = Layer("level", "expected", y=100, label="Expected")
_MOST_EXCLUDED = 100  # dots
_LOGARITHMIC = ("saturation_current", "resistance_shunt")
_IRRADIANCE = Axis("Effective irradiance (W/m²)")
_TEMPERATURE = Axis(CELL_TEMPERATURE.caption)


def performance(summary: ModuleSummary) -> Chart | None:
    """Measured over expected power, with the start of each fault; with no model, the power."""
    dots, out = summary.dots, summary.excluded
    values = percents(dots["measured_p_mp"], dots["expected_p_mp"])
    title, y, beneath = PERFORMANCE, Axis("", include=[95, 103]), [EXPECTED]
    left_out = percents(out.p_mp, out.expected_p_mp)
    if not np.isfinite(values).any():
        title, y, beneath = KEY_POINTS["p_mp"].caption, FROM_ZERO, []
        values, left_out = dots["measured_p_mp"], out.p_mp
    few = even_sample(np.arange(len(out.id)), _MOST_EXCLUDED)
    x, ids = (out.time if summary.line.timed else out.id)[few], out.id[few].astype(int)
    excluded = Layer("dots", "excluded", x, left_out[few], "Excluded", sets_range=False, sweeps=ids)
    return over_time(summary, title, values, y, [*beneath, _onsets(summary), excluded])


def stc_power(summary: ModuleSummary) -> Chart | None:
    """Of the reliable sweeps in fair sun, since low irradiance says little about STC."""
    dots = summary.dots
    if summary.model is None:
        return None
    lit = summary.line.compared[dots.rows] & (dots["irradiance"] >= FAIR_SUN)
    nameplate = summary.model.datasheet.p_mp
    level = Layer("level", "expected", y=nameplate, label="Nameplate")
    y = Axis("Power at STC (W)", include=[0.95 * nameplate, 1.03 * nameplate])
    title = f"Power at STC (W), from {FAIR_SUN:.0f} W/m² up"
    values = np.where(lit, dots["stc_p_mp"], np.nan)
    return over_time(summary, title, values, y, [level, _onsets(summary)])


def parameters(summary: ModuleSummary) -> list[list[Chart]]:
    """For each parameter, its charts against irradiance, temperature and time."""
    dots, line = summary.dots, summary.line
    good = line.good[dots.rows]
    along = [
        (_IRRADIANCE, dots["irradiance"]),
        (_TEMPERATURE, dots["cell_temperature"]),
        (time_axis(summary), line.position[dots.rows]),
    ]
    rows = []
    for name, quantity in PARAMETERS.items():
        value, low, high = (dots[name + end] for end in ("", "_low", "_high"))
        model = np.where(good, dots[f"expected_{name}"], np.nan)
        shown = good if good.any() else ~good
        y = Axis("", "log" if name in _LOGARITHMIC else "linear")
        title, charts = f"{quantity.label} {quantity.heading}", []
        for x, place in along:
            spans = place[shown], high[shown], "95 % interval", low[shown]
            layers = [
                Layer("spans", "interval", *spans, sets_range=False, readout=None),
                Layer("dots", "expected", place, model, "Expected", readout=None),
                *marks.dots(summary, place, value, line.good),
            ]
            charts.append(chart(title, x, y, layers))
        rows.append(drawn(charts))
    return [row for row in rows if row]


def key_points(summary: ModuleSummary) -> list[Chart]:
    """Each as a share of the expected, against irradiance; the power against temperature too."""
    dots = summary.dots
    shares = {
        quantity.symbol: percents(dots[f"measured_{name}"], dots[f"expected_{name}"])
        for name, quantity in POWER_FIRST.items()
    }
    pairs = [(symbol, _IRRADIANCE, "irradiance") for symbol in shares]
    pairs.insert(1, ("Pmp", _TEMPERATURE, "cell_temperature"))
    return drawn(
        chart(
            f"{symbol} (% of expected)",
            x,
            Axis("", include=[99, 101]),
            [EXPECTED, *marks.dots(summary, dots[column], shares[symbol])],
        )
        for symbol, x, column in pairs
    )


def fill_factor(summary: ModuleSummary) -> Chart | None:
    """Over time, beside what the model expects in each sweep's conditions."""
    dots, line = summary.dots, summary.line
    model = np.where(line.trusted[dots.rows], fill_factors(dots, "expected"), np.nan)
    beneath = [Layer("dots", "expected", line.position[dots.rows], model, "Expected", readout=None)]
    return over_time(summary, "Fill factor (%)", fill_factors(dots, "measured"), Axis(""), beneath)


def losses(summary: ModuleSummary) -> Chart | None:
    """The five losses over time, stacked: each a share of the power expected in its stretch."""
    bulk, line = summary.bulk, summary.line
    known = np.isfinite(bulk["loss_series"])
    place = np.where(known, line.position[bulk.rows], np.nan)
    weights = [bulk["expected_p_mp"], *(bulk[f"loss_{name}"] for name in LOSSES)]
    middles, width, (expected, *watts) = marks.binned(place, weights)
    shares = [percents(lost, expected) for lost in watts]
    bars = marks.stacked(middles, width, shares, [(f"loss-{n}", n.capitalize()) for n in LOSSES])
    title = "Losses (% of expected power)"
    return chart(title, time_axis(summary), Axis("", include=[-1, 2]), [*bars, ZERO])


def sensors(summary: ModuleSummary) -> list[Chart]:
    """What Isc and Voc imply, less what the sensors give."""
    dots = summary.dots
    g_error = percents(dots["sensor_implied_irradiance"], dots["irradiance"]) - 100
    t_error = dots["sensor_implied_temperature"] - dots["cell_temperature"]
    title, y = "Irradiance from Isc − sensor (%)", Axis("", include=[-3, 3])
    return drawn(
        [
            over_time(summary, title, g_error, y, [ZERO]),
            chart(title, _IRRADIANCE, y, [ZERO, *marks.dots(summary, dots["irradiance"], g_error)]),
            over_time(summary, "Temperature from Voc − sensor (K)", t_error, y, [ZERO]),
        ]
    )


def trends(summary: ModuleSummary) -> list[Chart]:
    """Each quantity at common conditions, with its degradation rate and step changes."""
    bright = (summary.line.irradiance >= FAIR_SUN).any()
    shown = (trend for trend in summary.trends if bright or trend.quantity != "p_mp")
    return drawn(_trend(summary, trend) for trend in shown if len(trend.time))


def quality(summary: ModuleSummary) -> list[Chart]:
    """How many sweeps were good over time, in what conditions, and how well they were fitted."""
    line, dots = summary.line, summary.dots
    kinds = sorted(marks.kinds(summary), key=lambda kind: kind[0] in ("doubtful", "stuck", "snow"))
    middles, width, counts = marks.binned(line.position, [k[2].astype(float) for k in kinds])
    bars = marks.stacked(middles, width, counts, [kind[:2] for kind in kinds])
    weather = marks.dots(summary, dots["irradiance"], dots["cell_temperature"])
    return drawn(
        [
            chart("Sweeps", time_axis(summary), replace(FROM_ZERO, kind="whole"), bars),
            chart(CELL_TEMPERATURE.caption, _IRRADIANCE, Axis(""), weather),
            over_time(summary, "RMSE of the fit (mA)", 1000 * dots["rmse"], FROM_ZERO),
        ]
    )


def _onsets(summary: ModuleSummary) -> Layer:
    return Layer("moment", "finding", summary.line.time[summary.onsets], (), "Fault begins")


def _trend(summary: ModuleSummary, trend: Trend) -> Chart | None:
    rows = even_sample(np.arange(len(trend.time)), max(len(summary.dots.rows), 1))
    time = trend.time[rows]
    layers = [
        Layer("moment", "finding", [change.time for change in trend.changes], (), "Step change"),
        Layer("dots", "good", time, trend.value[rows], "Good sweeps"),
    ]
    if trend.rate:
        line = trend.rate.line[rows]
        layers.append(Layer("line", "measured", time, line, "Degradation rate", readout=None))
    notable = QUANTITIES[trend.quantity].notable  # so that mere noise does not fill the chart
    around = np.median(trend.value) * np.exp([-notable / 2, notable / 2])
    y = Axis("", "log" if trend.quantity in _LOGARITHMIC else "linear", around.tolist())
    x = time_axis(summary) if summary.line.timed else Axis("", "time", zone=summary.line.zone)
    return chart(f"{trend.label} ({trend.unit})", x, y, layers)
