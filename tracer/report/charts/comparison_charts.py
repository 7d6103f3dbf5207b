"""The charts of a module against its control."""

from datetime import tzinfo

import numpy as np

from tracer.analysis.comparison.daily import DailyHistory
from tracer.report.charts.axis import Axis
from tracer.report.charts.chart import Chart, Layer, chart

_ONE = Layer("level", "zero", y=1)
_MOST_MARKED = 60  # cleanings; more would hide the days


def soiling(history: DailyHistory, zone: tzinfo) -> Chart | None:
    """Each day's soiling ratio, with the cleanings."""
    cleaned = history.time[[day.cleaned for day in history.days]]
    i_sc = [day.i_sc_soiling_ratio for day in history.days]
    p_mp = [day.p_mp_soiling_ratio for day in history.days]
    layers = [
        _ONE,
        Layer("moment", "c2", cleaned if len(cleaned) <= _MOST_MARKED else (), (), "Cleaning"),
        Layer("dots", "c1", history.time, i_sc, "By Isc"),
        Layer("dots", "c0", history.time, p_mp, "By Pmp"),
    ]
    return chart("Soiling ratio, day by day", _time(zone), Axis("", include=[0.99, 1.005]), layers)


def power_ratio(history: DailyHistory, zone: tzinfo) -> Chart | None:
    """The daily ratios of Pmp that the degradation rate rests on, and that rate."""
    used = history.behind_rate
    every_day = history.rate_is_of_all_days
    label = "Each day" if every_day else "Soon after a cleaning, without the soiling since"
    layers = [_ONE, Layer("dots", "c0", used.time, np.exp(used.value), label)]
    if rate := history.degradation:
        layers.append(
            Layer("line", "measured", used.time, rate.line, "Degradation rate", readout=None)
        )
    title = "Pmp ratio to the control, at 25 °C (baseline = 1)"
    return chart(title, _time(zone), Axis("", include=[0.99, 1.005]), layers)


def _time(zone: tzinfo) -> Axis:
    return Axis("", "time", zone=zone)
