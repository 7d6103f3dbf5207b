import json
from dataclasses import replace

import numpy as np
import pytest

import tracer
from tracer.analysis import pipeline
from tracer.analysis.pipeline import analyse


@pytest.fixture(scope="module")
def model(kc200gt):
    return tracer.load_module(kc200gt)


def test_a_healthy_sweep_matches_its_model(make_sweep, model):
    (record,) = analyse([make_sweep()], model)
    assert (record.status, record.findings) == ("ok", ())
    assert (record.cell_temperature, record.module_temperature) == pytest.approx((45, 42.3))
    assert record.expected_params.nNsVth == pytest.approx(record.params.nNsVth, rel=0.01)
    assert abs(record.error_percent.p_mp) < 0.2


def test_error_is_expected_minus_measured_over_measured(make_sweep, model):
    sweep = make_sweep()
    (record,) = analyse([replace(sweep, current=0.8 * sweep.current)], model)
    assert record.error_percent.i_sc == pytest.approx(25, abs=0.1)


def test_sign_and_direction_make_no_difference(make_sweep, model):
    sweep = make_sweep()
    turned = replace(sweep, voltage=sweep.voltage[::-1], current=-sweep.current[::-1])
    plain, other = analyse([sweep, turned], model)
    assert "current_inverted" in other.flags
    assert other.measured.p_mp == pytest.approx(plain.measured.p_mp)


@pytest.mark.parametrize("seed", range(4))
def test_noise_in_the_dark_has_no_key_points(make_sweep, model, seed):
    sweep = make_sweep(current=np.random.default_rng(seed).normal(0, 1e-3, 40))
    (record,) = analyse([sweep], model)
    assert (record.status, record.measured, record.error_percent) == ("dark", None, None)
    assert record.flags == ()


def test_a_spike_does_not_become_the_maximum(make_sweep, model):
    sweep = make_sweep()
    sweep.current[30] += 3
    (record,) = analyse([sweep], model)
    assert record.outliers == 1
    assert abs(record.error_percent.p_mp) < 0.3


@pytest.mark.parametrize(
    ("change", "flag"),
    [
        ({"irradiance": None}, "no_irradiance"),
        ({"module_temperature": None}, "no_temperature"),
        ({"module_temperature": None, "air_temperature": 20.0}, "no_temperature"),  # no NOCT
        ({"cell_temperature": 318.15}, "implausible_conditions"),
        ({"irradiance": 6553.5}, "implausible_conditions"),
    ],
)
def test_nothing_is_compared_under_unknown_conditions(make_sweep, model, change, flag):
    (record,) = analyse([make_sweep(**change)], model)
    assert record.status == "ok"
    assert flag in record.flags
    assert (record.expected, record.error_percent, record.stc) == (None, None, None)


def test_cell_temperature_from_the_air(make_sweep, model):
    model = replace(model, datasheet=replace(model.datasheet, noct=47.0))
    (record,) = analyse([make_sweep(module_temperature=None, air_temperature=20.0)], model)
    assert record.cell_temperature == pytest.approx(20 + 27 * 900 / 800)
    assert "temperature_from_air" in record.flags


def test_bad_curves_get_a_status_and_strict_json(make_sweep, model):
    sweeps = [
        make_sweep(voltage=np.array([]), current=np.array([])),
        make_sweep(current=np.zeros(40), irradiance=-2.0),
        make_sweep(current=np.full(40, np.nan)),
        make_sweep(),
    ]
    records = analyse(sweeps, model)
    assert [record.status for record in records] == ["too_short", "dark", "too_short", "ok"]
    json.dumps([record.to_dict() for record in records], allow_nan=False)


def test_a_sweep_that_breaks_the_analysis_stops_no_other(make_sweep, monkeypatch):
    correct = pipeline.correct
    monkeypatch.setattr(pipeline, "correct", lambda s: 1 / 0 if s.label else correct(s))
    records = analyse([make_sweep(), make_sweep(label="x"), make_sweep()])
    assert [record.status for record in records] == ["ok", "analysis_failed", "ok"]
