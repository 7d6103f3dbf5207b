"""Weather, power and energy over time: the log between sweeps, with the sweeps as dots on it."""

from collections.abc import Sequence

import numpy as np

from tracer.analysis.stability import Stability
from tracer.physics.diode import STC_IRRADIANCE, Array
from tracer.quantities import CHANNELS, DAY
from tracer.report.charts import marks
from tracer.report.charts.axis import FROM_ZERO, Axis
from tracer.report.charts.chart import Chart, Layer, chart, drawn
from tracer.report.charts.sweep_charts import POWER
from tracer.report.energy import Held
from tracer.report.evidence import Evidence
from tracer.report.summary import AS_READ, READING, ModuleSummary
from tracer.storage.db.log import LogSeries

MOST_DAYS_AS_LINE = 10  # days; a longer log is drawn as each day's range
GAP = 3  # times the usual interval, at which a line breaks


def weather(summary: ModuleSummary, evidence: Evidence) -> list[Chart]:
    """Irradiance, temperature, wind and humidity."""
    dots, line = summary.dots, summary.line
    place, ids = line.position[dots.rows], line.id[dots.rows]

    def swept(values: Array, style: str, label: str) -> Layer:
        return Layer("dots", style, place, values, label, sweeps=ids)

    def channel(name: str, style: str, label: str) -> Layer:
        """From the log, or failing that from the sweeps."""
        logged = _logged(summary, evidence, name, style, label)
        return logged if np.isfinite(logged.y).any() else swept(dots[name], style, label)

    def sensed(values: Array, sensor: str, label: str) -> list[Layer]:
        stuck = marks.failed(line, sensor)[dots.rows]
        return [
            swept(np.where(stuck, np.nan, values), "good", label),
            swept(np.where(stuck, dots[AS_READ[sensor]], np.nan), "stuck", marks.FAILED),
        ]

    corrected = np.abs(dots["irradiance"] - dots[READING]) > 0
    irradiances = [
        _logged(summary, evidence, "irradiance", "logged", "Logged"),
        channel("rear_irradiance", "c2", "Rear"),
        *sensed(dots[READING], "irradiance", "Reading at a sweep"),
        swept(np.where(corrected, dots["irradiance"], np.nan), "effective", "Effective"),
    ]
    temperatures = [
        _logged(summary, evidence, "module_temperature", "logged", "Back sheet"),
        channel("air_temperature", "c2", "Air"),
        *sensed(dots["cell_temperature"], "temperature", "Cells at a sweep"),
    ]
    x, wind = _axis(summary), [channel("wind_speed", "good", "Wind")]
    humidity = [channel("relative_humidity", "good", "Relative humidity")]
    return drawn(
        [
            chart(CHANNELS["irradiance"].caption, x, FROM_ZERO, irradiances),
            chart("Temperature (°C)", x, Axis(""), temperatures),
            chart(CHANNELS["wind_speed"].caption, x, FROM_ZERO, wind),
            chart(CHANNELS["relative_humidity"].caption, x, FROM_ZERO, humidity),
        ]
    )


def power(summary: ModuleSummary, evidence: Evidence) -> Chart | None:
    """Each sweep's maximum power, over the power that was logged between them."""
    place = summary.line.position[summary.dots.rows]
    layers = [
        _logged(summary, evidence, "power", "logged", "Tracked"),
        *marks.dots(summary, place, summary.dots["measured_p_mp"]),
    ]
    title = "Maximum power of each sweep (W)"
    return chart(title, _axis(summary), POWER, layers)


def daily(summary: ModuleSummary, evidence: Evidence) -> list[Chart]:
    """Each day's energy and irradiation, where there are several days."""
    days = evidence.days
    if len(days.noon) < 2 or not summary.line.timed:
        return []
    return drawn(
        chart(
            title,
            marks.time_axis(summary),
            FROM_ZERO,
            [Layer("bars", style, days.noon, values, None, np.zeros(len(values)), DAY)],
        )
        for title, style, values in (
            ("Energy a day (Wh)", "good", days.energy),
            ("Irradiation a day (kWh/m²)", "loss-photocurrent", days.irradiation / 1000),
        )
    )


def stability(summary: ModuleSummary, found: Stability) -> list[Chart]:
    """Each whole day's efficiency, or with no area its share of the best; and its humidity."""
    assert found.best
    area = summary.model.datasheet.area if summary.model else None
    percent = 100 / (STC_IRRADIANCE * area if area else found.best)  # for each W
    time = np.array([day.time for day in found.days])
    power, humidity = np.array([(d.power, d.relative_humidity) for d in found.days], float).T
    best, x = percent * found.best, marks.time_axis(summary, _ends(time))
    layers = [
        Layer("level", "expected", y=0.95 * best, label="95 % and 80 % of the best"),
        Layer("level", "expected", y=0.8 * best),
        Layer("dots", "good", time, percent * power, "Whole days"),
    ]
    title = "Daily efficiency (%)" if area else "Daily efficiency (% of the best)"
    humid = [Layer("dots", "good", time, np.where(np.isnan(power), np.nan, humidity))]
    return drawn(
        [
            chart(title, x, Axis("", include=(0.78 * best, best)), layers),
            chart("Relative humidity in daylight (%)", x, FROM_ZERO, humid),
        ]
    )


def tracked(summary: ModuleSummary, held: Held) -> Chart | None:
    """The power of the last 24 hours."""
    layer = _line(held.log, "power", "good", None)
    x = Axis("", "time", _ends(held.log.time), summary.line.zone, marks=marks.notes(summary))
    return chart("Tracked power (W)", x, FROM_ZERO, [layer])


def _axis(summary: ModuleSummary) -> Axis:
    return marks.time_axis(summary, _ends(summary.log.time))


def _ends(time: Array) -> Sequence[float]:
    return [*time[:1].tolist(), *time[-1:].tolist()]


def _logged(summary: ModuleSummary, evidence: Evidence, name: str, style: str, label: str) -> Layer:
    log, days = summary.log, evidence.days
    if len(days.noon) <= MOST_DAYS_AS_LINE:
        return _line(log, name, style, label)
    low, high = (extreme.reduceat(log[name], days.first) for extreme in (np.fmin, np.fmax))
    label = f"{label}, each day's range"
    return Layer("spans", style, days.noon, high, label, low, DAY, readout={"Lowest": low})


def _line(log: LogSeries, name: str, style: str, label: str | None) -> Layer:
    """It breaks where nothing was logged."""
    usual = float(np.median(np.diff(log.time))) if len(log.time) > 1 else log.step
    return marks.broken_line(f"{style} thin", log.time, log[name], label, GAP * usual)
