"""The pictures that `--plot` saves: measured sweeps, a module's model, and methods side by side."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracer.analysis.thresholds import DARK
from tracer.physics.diode import STC_IRRADIANCE, Params, thermal_voltage
from tracer.physics.model import ModuleModel
from tracer.report.charts.sweep_charts import Analysed
from tracer.report.charts.sweep_figure import SIZE, STYLE, draw_sweeps
from tracer.storage.atomic import replacing

_IRRADIANCES = (200, 400, 600, 800, 1000)
_TEMPERATURES = (0, 25, 50, 75)

_Family = dict[str, Params]  # by label


@contextmanager
def _figure(path: Path, size: tuple[float, float]) -> Iterator[Figure]:
    """A figure to draw on, which is then saved in the format of the path's extension."""
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # names in other scripts
        yield (figure := Figure(figsize=size, layout="constrained"))
        with replacing(path) as part:
            figure.savefig(part, dpi=130)


def save_sweep_plot(path: Path, sweeps: Sequence[Analysed]) -> None:
    """The picture of `draw_sweeps`."""
    with _figure(path, SIZE) as figure:
        draw_sweeps(figure, sweeps)


def save_model_plot(path: Path, model: ModuleModel, irradiance: float, temperature: float) -> None:
    """I-V above P-V, over G and T; then the effect of n, Rs and Rsh at the given conditions."""
    irradiance = irradiance if irradiance >= DARK else STC_IRRADIANCE
    weather = {
        f"Irradiance, at {temperature:.4g} °C": {
            f"{g} W/m²": model.at(g, temperature) for g in _IRRADIANCES
        },
        f"Cell temperature, at {irradiance:g} W/m²": {
            f"{t} °C": model.at(irradiance, t) for t in _TEMPERATURES
        },
    }
    ideal = model.datasheet.cells_in_series * thermal_voltage(temperature)
    varied = _varied(model.at(irradiance, temperature), ideal)
    with _figure(path, (13, 12)) as figure:
        figure.suptitle(f"{model.name}: method {model.method}, translation {model.translation}")
        grid = figure.add_gridspec(2)
        upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        lower.suptitle(f"One parameter varied, at {irradiance:g} W/m² and {temperature:.4g} °C")
        for part, families in ((upper, weather), (lower, varied)):
            columns = part.subplots(2, len(families), sharex="col", squeeze=False).T
            for (iv, pv), (title, family) in zip(columns, families.items(), strict=True):
                iv.set_title(title)
                _draw_family(
                    iv, pv, family, colormaps["viridis"](np.linspace(0, 0.85, len(family)))
                )


def save_methods_plot(
    path: Path, models: Sequence[ModuleModel], irradiance: float, temperature: float
) -> None:
    """Each method's curve at the given conditions, and its efficiency against irradiance."""
    irradiance = irradiance if irradiance >= DARK else STC_IRRADIANCE
    colours = colormaps["tab10"](np.arange(len(models)))
    irradiances = np.linspace(50, 1200, 47)
    with _figure(path, (14, 4.8)) as figure:
        figure.suptitle(f"{models[0].name} at {irradiance:g} W/m² and {temperature:.4g} °C")
        iv, pv, efficiency = figure.subplots(1, 3)
        _draw_family(iv, pv, {m.method: m.at(irradiance, temperature) for m in models}, colours)
        iv.set_xlabel("Voltage (V)")
        for model, colour in zip(models, colours, strict=True):
            power = model.at_many(irradiances, temperature).key_points()[-1]
            rated = model.datasheet.p_mp * irradiances / STC_IRRADIANCE
            efficiency.plot(irradiances, 100 * power / rated, color=colour)
        efficiency.set(xlabel="Irradiance (W/m²)", ylabel="Efficiency (% of rated)")


def _varied(base: Params, ideal_a: float) -> dict[str, _Family]:
    """Steps sized to the module, so that each shows. I0 follows n, to keep Voc in place."""
    points = base.key_points()
    ohms = points.v_oc / points.i_sc

    def with_a(a: float) -> Params:
        ratio = np.expm1(points.v_oc / base.nNsVth) / np.expm1(points.v_oc / a)
        return replace(base, nNsVth=a, saturation_current=float(base.saturation_current * ratio))

    def labelled(field: str, values: list[float]) -> _Family:
        marks = [" (model)"] + [""] * (len(values) - 1)
        return {
            f"{np.format_float_positional(v, 3, fractional=False, trim='-')} Ω{mark}": replace(
                base, **{field: v}
            )
            for v, mark in zip(values, marks, strict=True)
        }

    rs, g = base.resistance_series, 1 / base.resistance_shunt
    shunts = [base.resistance_shunt, *(1 / (g + step / ohms) for step in (0.05, 0.15, 0.4))]
    return {
        "Ideality n, at the same Voc": {
            f"{base.nNsVth * k / ideal_a:.2f}{' (model)' if k == 1 else ''}": with_a(
                base.nNsVth * k
            )
            for k in (0.7, 1, 1.4, 2)
        },
        "Series resistance": labelled(
            "resistance_series", [rs + step * ohms for step in (0, 0.05, 0.12, 0.25)]
        ),
        "Shunt resistance": labelled("resistance_shunt", shunts),
    }


def _draw_family(iv: Axes, pv: Axes, family: _Family, colours: Any) -> None:
    for (label, params), colour in zip(family.items(), colours, strict=True):
        points = params.key_points()
        voltage = np.linspace(0, points.v_oc, 200)
        current = params.current(voltage)
        iv.plot(voltage, current, color=colour)
        pv.plot(voltage, voltage * current, color=colour, label=label)
        iv.plot(points.v_mp, points.i_mp, "o", color=colour, markersize=4)
        pv.plot(points.v_mp, points.p_mp, "o", color=colour, markersize=4)
    iv.set(ylabel="Current (A)", xlim=(0, None), ylim=(0, None))
    pv.set(xlabel="Voltage (V)", ylabel="Power (W)", xlim=(0, None), ylim=(0, None))
    pv.legend(loc="upper left", fontsize=9)
