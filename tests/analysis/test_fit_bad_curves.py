"""Statuses, outliers and poor fits, alone and in batches."""

import math
import threading
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracer import Params, fit_curve, fit_curves
from tracer.analysis.curves.key_points import measure_curves
from tracer.analysis.curves.orientation import orient_curves
from tracer.analysis.fit import batch, stages

HEALTHY = Params(8.2, 4e-10, 0.33, 160.0, 1.39)
NO_SHUNT = replace(HEALTHY, resistance_shunt=math.inf)


def sampled(params=HEALTHY, points=100, end=1.0, noise=0.001, seed=0):
    v = np.linspace(0, end * HEALTHY.key_points().v_oc, points)
    return v, params.current(v) + np.random.default_rng(seed).normal(0, noise * 8.2, points)


def with_current(change, **options):
    v, i = sampled(**options)
    return v, change(i)


def stepped(shares, points=100):
    i = np.linspace(-1, 8.3, 4000)
    parts = [replace(HEALTHY, photocurrent=8.2 * share).voltage(i) / 3 for share in shares]
    v = np.maximum(parts, -0.5).sum(axis=0)
    at = np.linspace(0, np.interp(0, i, v), points)
    return at, np.interp(at, v[::-1], i[::-1]) + np.random.default_rng(0).normal(0, 0.005, points)


DARK = replace(HEALTHY, photocurrent=0.0)
REFUSED = [
    ("too_short", ([], [])),
    ("too_short", sampled(points=7)),
    ("too_short", tuple(np.repeat(sampled(points=4), 5, axis=1))),
    ("too_short", (np.arange(20.0), np.full(20, np.nan))),
    ("invalid", ([1, 2, 3], [1, 2])),
    ("invalid", (["a"] * 10, range(10))),
    ("invalid", (None, None)),
    ("invalid", (np.ones((10, 2)), np.ones((10, 2)))),
    ("dark", (np.zeros(20), np.zeros(20))),
    ("dark", with_current(np.zeros_like)),
    *(("dark", sampled(DARK, end=0.01, seed=seed)) for seed in range(3)),
    *(("dark", sampled(DARK, end=1.1, noise=1e-4, seed=seed)) for seed in range(3)),
    ("dark", sampled(DARK, end=1.1, noise=0)),
    ("dark", with_current(np.negative, params=DARK, end=1.1, noise=0)),
    ("dark", with_current(lambda i: i + 1e-3, params=DARK, end=1.1, noise=2e-5)),
    ("flat", with_current(np.ones_like)),
    ("flat", sampled(end=0.5)),
    ("flat", (np.arange(30.0), 30 - np.arange(30.0))),
    *(
        ("clipped", with_current(lambda i, top=top: np.minimum(i, top), points=points))
        for top in (7.5, 6.0, 4.0)
        for points in (30, 100)
    ),
    *(
        ("clipped", (np.minimum(v, top), i))
        for top in (25.0, 30.0, 31.5)
        for v, i in (sampled(points=60), sampled(points=300))
    ),
]


@pytest.mark.parametrize(("status", "curve"), REFUSED)
def test_status_names_the_cause(status, curve):
    fit = fit_curve(*curve)
    assert (fit.status, fit.params) == (status, None)
    assert fit.message


@pytest.mark.parametrize("points", [30, 100])
@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("step", [1e-12, 0.01, 0.1])
def test_level_top_and_coarse_steps_are_healthy(points, noise, step):
    v, i = sampled(NO_SHUNT, points, noise=noise)
    fit = fit_curve(v, np.round(i / step) * step)
    assert (fit.status, fit.flags) == ("ok", ())


@pytest.mark.parametrize("points", [60, 300])
@pytest.mark.parametrize("step", [0.1, 0.5, 1.0, 2.0])
def test_coarse_voltage_readings_are_not_clipped(points, step):
    v, i = sampled(replace(HEALTHY, resistance_series=0.0), points)
    for offset in np.linspace(0, step, 5):
        assert fit_curve(np.round((v + offset) / step) * step - offset, i).status == "ok"


@pytest.mark.parametrize(("points", "noise"), [(15, 0.003), (30, 0.01), (100, 0.002), (100, 0.03)])
def test_noise_alone_raises_no_flag(points, noise):
    fits = fit_curves(sampled(points=points, noise=noise, seed=seed) for seed in range(200))
    assert {(fit.status, fit.flags) for fit in fits} == {("ok", ())}


@pytest.mark.parametrize("size", [1.0, -1.0, 500.0, -500.0])
@pytest.mark.parametrize(
    ("points", "places"),
    [
        (100, (0, 82, 99)),
        (100, (0, 1)),
        (100, (40, 41, 42)),
        (100, (5, 30, 55, 80, 95)),
        (30, (0, 24)),
        (30, (27,)),
        (30, (29,)),
    ],
)
def test_spikes_are_set_aside_and_move_nothing(points, places, size):
    v, i = sampled(points=points)
    clean = fit_curve(np.delete(v, places), np.delete(i, places))
    i[list(places)] += size
    fit = fit_curve(v, i)
    assert (fit.flags, fit.outliers) == (("outliers",), places)
    assert astuple(fit.params) == pytest.approx(astuple(clean.params), rel=2e-3)
    assert fit.rmse == pytest.approx(clean.rmse)


@pytest.mark.parametrize("volts", [1e3, 1e7, 1e10, 1e13])
def test_a_wild_voltage_is_set_aside(volts):
    v, i = sampled()
    v[40] = volts
    fit = fit_curve(v, i)
    assert fit.outliers == (40,)
    assert fit.params.resistance_series == pytest.approx(0.33, rel=0.03)


def test_a_shaded_curve_is_searched_for_outliers_only_if_it_jumps(monkeypatch):
    v, i = stepped((1, 1, 0.7))
    assert fit_curve(v, i + 4 * (np.arange(100) == 30)).outliers == (30,)
    monkeypatch.setattr(stages, "find_outliers", None)
    assert fit_curve(v, i).flags == ("poor_fit",)


def test_outliers_are_numbered_as_given_among_invalid_points():
    v, i = (x[::-1].copy() for x in sampled())
    i[3], v[10], i[20], i[50], v[60] = np.nan, np.inf, 9.9e37, 2.0, 400.0
    fit = fit_curve(v, i)
    assert (fit.flags, fit.outliers) == (("invalid_points", "outliers"), (50, 60))


@pytest.mark.parametrize("points", [30, 100])
@pytest.mark.parametrize("shares", [(1, 1, 0.9), (1, 1, 0.5), (1, 0.6, 0.3), (1, 0.2, 0.2)])
def test_steps_are_a_poor_fit_and_not_outliers(shares, points):
    fit = fit_curve(*stepped(shares, points))
    assert (fit.status, fit.flags) == ("ok", ("poor_fit",))


@pytest.mark.parametrize(
    ("name", "flags"),
    [("steps-1", ()), ("steps-2", ("poor_fit",)), ("steps-3", ("poor_fit",)), ("minimodule", ())],
)
def test_laboratory_curves(public_data, name, flags):
    fit = fit_curve(*pd.read_csv(public_data / "lab" / f"{name}.csv").to_numpy().T[:2])
    assert (fit.status, fit.flags) == ("ok", flags)


@pytest.mark.parametrize(("limit", "end"), [(-5.0, 1.3), (-1.0, 1.04), (0.0, 1.2), (-0.5, 2.0)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_reached_past_voc_is_left_out(limit, end, sign):
    v, i = sampled(end=end, noise=0)
    fit = fit_curve(v, sign * np.maximum(i, limit))
    assert astuple(fit.params) == pytest.approx(astuple(HEALTHY), rel=1e-6)
    assert fit.outliers == tuple(np.flatnonzero(i < limit))
    assert set(fit.flags) - {"current_inverted"} == {"limit_past_voc"}


def test_any_kind_of_sequence():
    v, i = sampled()
    fit = fit_curve(v, i)
    assert fit_curve(list(v), tuple(i)) == fit
    assert fit_curve(pd.Series(v, index=range(5, 105)), pd.Series(i, dtype="Float64")) == fit
    assert fit_curve(iter(v), i[:, None]) == fit
    assert fit_curve([*v, 1.0], [*i, None]).params == fit.params
    assert fit_curve(v, np.ma.masked_greater(i, 8.17)).flags == ("invalid_points",)


def test_a_batch_gives_each_curve_its_own_result(monkeypatch):
    curves = [sampled(points=points, seed=points) for points in range(8, 110, 3)]
    curves += [curve for _, curve in REFUSED] + [stepped((1, 1, 0.5))]
    curves += [with_current(lambda i, k=k: i + (np.arange(100) == k)) for k in (0, 50, 99)]
    curves += [sampled(NO_SHUNT, seed=seed) for seed in range(5)]
    alone = [fit_curve(*curve) for curve in curves]
    assert fit_curves(iter(curves)) == alone

    monkeypatch.setattr(batch, "_THREADED_POINTS", 0)
    monkeypatch.setattr(batch, "_CHUNK_POINTS", 2000)
    calls = []
    fits = fit_curves(curves, progress=lambda n: calls.append((n, threading.current_thread())))
    assert fits == alone
    assert sum(n for n, _ in calls) == len(curves)
    assert {thread for _, thread in calls} == {threading.current_thread()}


def test_odd_batches():
    def refilled():
        v, i = sampled()
        for _ in range(2):
            yield v, i
            i *= 2

    assert fit_curves([]) == []
    assert [fit.status for fit in fit_curves([None, (1, 2, 3)])] == ["invalid"] * 2
    first, second = fit_curves(refilled())
    assert second.params.photocurrent == pytest.approx(2 * first.params.photocurrent)


@given(st.lists(st.tuples(*[st.floats(-50, 50) | st.floats()] * 2), min_size=8, max_size=24))
def test_nonsense_raises_nothing(points):
    curve = tuple(np.array(points).T)
    fit = fit_curve(*curve)
    assert (fit.status == "ok") == (fit.params is not None)
    assert fit.params is None or not np.isnan([*astuple(fit.params), fit.rmse]).any()
    (measured,) = measure_curves(oriented[:2] for oriented in orient_curves([curve]))
    assert measured.points is None or measured.flags or np.isfinite(astuple(measured.points)).all()
