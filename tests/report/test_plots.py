from dataclasses import replace

import numpy as np
import pytest

import tracer
from tracer.errors import InputError
from tracer.history import History
from tracer.report.charts.plots import save_sweep_plot
from tracer.report.charts.sweep_charts import curves, points_at_stc, series
from tracer.report.charts.sweep_figure import plot_sweeps


@pytest.fixture
def pairs(store, tmp_path):
    with History.open(store(tmp_path / "bench.db", [None, "shade"])) as db:
        return {"Fitted": db.analysed(1), "Poor fit": db.analysed(2)}


@pytest.mark.parametrize(("label", "other"), [("Fitted", "Poor fit"), ("Poor fit", "Fitted")])
def test_a_picture_and_a_page_name_a_fit_alike(pairs, tmp_path, label, other):
    save_sweep_plot(tmp_path / "a.svg", [pairs[label]])
    picture = (tmp_path / "a.svg").read_text(encoding="utf-8")
    key = [layer.label for layer in curves(*pairs[label])[0].key]
    assert [name for name in key if name != "Measured curve"] == [
        "Expected",
        label,
        "Measured",
        "MPP",
    ]
    assert all(name in picture for name in key) and other not in picture


def test_the_solid_line_of_a_stepped_curve_is_what_was_measured(pairs):
    sweep, record = pairs["Poor fit"]
    (solid,) = [line for line in plot_sweeps([sweep]).axes[0].lines[:-1] if line.get_ls() == "-"]
    assert solid.get_ydata() == pytest.approx(sweep.current)
    for flags in (record.flags, ()):
        styles = [path.style for path in curves(sweep, replace(record, flags=flags))[0].paths]
        assert "line traced" in styles and "line fitted" not in styles


def test_the_fitted_curve_follows_the_points_past_both_axes(pairs):
    sweep, record = pairs["Fitted"]
    voltage = np.linspace(-2, record.measured.v_oc + 1, 40)
    sweep = replace(sweep, voltage=voltage, current=record.params.current(voltage))
    _, fitted, measured, _ = series(sweep, record)[0]
    assert fitted.x[[0, -1]] == pytest.approx(measured.x[[0, -1]])
    assert fitted.y[-1] == pytest.approx(measured.y[-1])


def test_a_curve_at_stc_is_the_modules_own_and_agrees_with_its_record(pairs, kc200gt):
    sweep, record = pairs["Fitted"]
    voltage, current = points_at_stc(sweep, record)
    assert (voltage * current).max() == pytest.approx(record.stc.p_mp, rel=0.005)
    assert (current[0], voltage[-1]) == (record.stc.i_sc, record.stc.v_oc)
    assert current == pytest.approx(tracer.load_module(kc200gt).stc.current(voltage), abs=0.25)


def test_a_figure_for_a_script_or_a_notebook(pairs, kc200gt):
    sweep, model = pairs["Fitted"][0], tracer.load_module(kc200gt)
    figure = tracer.plot(sweep, model)
    assert "100.0 % of expected, fill factor 7" in figure.get_suptitle()
    assert figure.axes[0].lines[2].get_ydata() == pytest.approx(sweep.current)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "100.0 % of" in plot_sweeps([sweep], records=[pairs["Fitted"][1]]).get_suptitle()
    many = plot_sweeps([sweep] * 11 + [replace(sweep, irradiance=None)], model, stc=True)
    assert len(many.axes[0].lines) == 12 and many.get_supxlabel() == "11 of 12 sweeps are drawn."


def test_a_figure_of_nothing_is_refused(pairs):
    with pytest.raises(InputError, match="no sweeps"):
        plot_sweeps([])
    with pytest.raises(InputError, match="needs the module's model"):
        tracer.plot(pairs["Fitted"][0], stc=True)
