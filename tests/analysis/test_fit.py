"""The fit's optimum, intervals and options."""

import math
from dataclasses import asdict, astuple, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.pvsystem import i_from_v, v_from_i
from scipy.optimize import least_squares
from scipy.signal import lfilter

from tracer import InputError, Params, fit_curve, fit_curves
from tracer.physics.diode import thermal_voltage
from tracer.quantities import PARAMETERS

MODULE = Params(8.2, 4e-10, 0.33, 160.0, 1.39)
CELL = Params(0.02, 1e-11, 1.5, 4000.0, 0.031)
STRING = Params(13.0, 2e-11, 6.0, 15000.0, 55.0)


def pvlib_curve(params=MODULE, points=100, span=(0.0, 1.0), noise=0.0, seed=0):
    v = np.linspace(*span, points) * v_from_i(0.0, *astuple(params))
    error = np.random.default_rng(seed).normal(0, noise * params.photocurrent, points)
    return v, i_from_v(v, *astuple(params)) + error


def assert_recovers(fit, params, rel=1e-6):
    assert fit.status == "ok"
    assert astuple(fit.params) == pytest.approx(astuple(params), rel=rel, abs=0)


def coverage(fits):
    return [
        np.mean([f.intervals[name][0] <= true <= f.intervals[name][1] for f in fits])
        for name, true in asdict(MODULE).items()
    ]


@pytest.mark.parametrize("params", [MODULE, CELL, STRING])
@pytest.mark.parametrize("span", [(0, 1), (0.3, 1), (0, 0.85), (-0.5, 1.1), (0, 3)])
def test_recovers_exact_curves(params, span):
    fit = fit_curve(*pvlib_curve(params, span=span))
    assert_recovers(fit, params)
    assert fit.flags == ()


@pytest.mark.parametrize("points", [8, 9, 30, 100_000])
def test_any_number_of_points(points):
    assert_recovers(fit_curve(*pvlib_curve(points=points)), MODULE)


@given(
    amps=st.floats(0.005, 30),
    volts=st.floats(0.4, 1600),
    sharpness=st.floats(10, 40),
    series=st.floats(0.005, 0.3),
    shunt=st.floats(3, 1e4),
)
def test_recovers_any_device(amps, volts, sharpness, series, shunt):
    ohms = volts / amps
    params = Params(
        amps, amps / math.exp(sharpness), series * ohms, shunt * ohms, volts / sharpness
    )
    v = np.linspace(0.04, 1, 30) ** 0.6 * params.voltage(0.0)
    assert_recovers(fit_curve(v, params.current(v)), params, rel=1e-5)


@pytest.mark.parametrize("end", [1.0, 1.5])
def test_ideal_diode(end):
    fit = fit_curve(*pvlib_curve(Params(8.0, 1e-9, 0.0, math.inf, 1.5), span=(0, end)))
    assert (fit.status, fit.flags) == ("ok", ())
    assert fit.params.nNsVth == pytest.approx(1.5, rel=1e-6)
    assert 0 <= fit.params.resistance_series < 1e-7
    assert fit.params.resistance_shunt > 1e7


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("params", [MODULE, Params(8.0, 1e-9, 1e-4, 1e6, 1.5)])
def test_scipy_cannot_improve_on_it(params, seed):
    v, i = pvlib_curve(params, noise=0.005, seed=seed)
    il, i0, rs, rsh, a = astuple(params)
    best = least_squares(
        lambda x: i_from_v(v, x[0], np.exp(x[1]), x[2], 1 / x[3], x[4]) - i,
        [il, np.log(i0), rs, 1 / rsh, a],
        bounds=([0, -99, 0, 1e-12, 0.1], np.inf),
        x_scale="jac",
    )
    fit = fit_curve(v, i)
    assert fit.rmse <= np.sqrt(np.mean(best.fun**2)) * (1 + 1e-6)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((fit.params.current(v) - i) ** 2)), rel=1e-9)


@pytest.mark.parametrize(
    ("v_sign", "i_sign", "flags"),
    [
        (1, -1, ("current_inverted",)),
        (-1, 1, ("voltage_inverted",)),
        (-1, -1, ("voltage_inverted", "current_inverted")),
    ],
)
@pytest.mark.parametrize("span", [(0, 1), (-3, 1), (-0.2, 2)])
def test_signs_order_and_repeats(v_sign, i_sign, flags, span):
    v, i = pvlib_curve(span=span)
    order = np.random.default_rng(0).permutation(200) % 100
    fit = fit_curve(v_sign * v[order], i_sign * i[order])
    assert_recovers(fit, MODULE)
    assert fit.flags == flags


def test_intervals_cover_95_percent():
    fits = fit_curves(pvlib_curve(noise=0.003, seed=seed) for seed in range(1000))
    assert coverage(fits) == pytest.approx([0.95] * 5, abs=0.025)


def test_intervals_widen_for_correlated_noise():
    v, i = pvlib_curve()
    noise = lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(0, 0.01, (400, 150)))
    assert min(coverage(fit_curves((v, i + e[50:]) for e in noise))) > 0.86


@pytest.mark.parametrize("white", [0.0, 0.003])
def test_intervals_allow_for_the_wander_that_the_fit_takes_up(white):
    v, i = pvlib_curve()
    rng = np.random.default_rng(0)
    slow = lfilter([0.2], [1, -0.98], rng.normal(0, 0.01, (300, 400)))[:, -100:]
    noise = slow + rng.normal(0, white, slow.shape)
    assert min(coverage(fit_curves((v, i + e) for e in noise))) > 0.88


def test_intervals_allow_for_noise_in_the_voltage():
    v, i = pvlib_curve()
    noise = np.random.default_rng(0).normal(0, 1, (400, 2, 100))
    assert min(coverage(fit_curves((v + 0.02 * a, i + 0.003 * b) for a, b in noise))) > 0.9


def test_interval_is_open_where_the_data_set_no_bound():
    fit = fit_curve(*pvlib_curve(replace(MODULE, resistance_shunt=1e6), noise=0.003))
    low, high = fit.intervals["resistance_shunt"]
    assert 300 < low < fit.params.resistance_shunt
    assert high == math.inf


def test_intervals_open_where_few_points_let_parameters_trade_places():
    params = Params(9.0, 1e-11, 0.2, 400.0, 1.45)  # only two points lie past its knee
    fits = fit_curves(pvlib_curve(params, 8, noise=0.005, seed=seed) for seed in range(300))
    ends = np.array([fit.intervals["resistance_series"] for fit in fits])
    assert np.mean((ends[:, 0] <= 0.2) & (ends[:, 1] >= 0.2)) > 0.94


def test_ideality_needs_cells_and_temperature():
    curve = pvlib_curve()
    fits = fit_curves([curve] * 3, cells_in_series=54, cell_temperature=[25, None, 50])
    expected = [1.39 / 54 / thermal_voltage(25), None, 1.39 / 54 / thermal_voltage(50)]
    assert [fit.ideality for fit in fits] == pytest.approx(expected)
    assert fit_curve(*curve, cell_temperature=25).ideality is None


@pytest.mark.parametrize(
    "names", [*((name,) for name in PARAMETERS), [*PARAMETERS][1:3], [*PARAMETERS]]
)
def test_holding_the_true_value_recovers_the_rest(names):
    fit = fit_curve(*pvlib_curve(), fixed={name: getattr(MODULE, name) for name in names})
    assert_recovers(fit, MODULE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("photocurrent", 8.1),
        ("saturation_current", 1e-7),
        ("resistance_series", 0.0),
        ("resistance_shunt", math.inf),
        ("nNsVth", 1.8),
    ],
)
def test_the_rest_is_optimal_around_a_held_value(name, value):
    v, i = pvlib_curve(noise=0.001)
    fit = fit_curve(v, i, fixed={name: value})
    assert (getattr(fit.params, name), fit.intervals[name]) == (value, (value, value))
    assert fit.outliers == ()
    for other in set(PARAMETERS) - {name}:
        for factor in (1, 0.999, 1.001):
            nudged = replace(fit.params, **{other: getattr(fit.params, other) * factor})
            assert np.sqrt(np.mean((nudged.current(v) - i) ** 2)) > fit.rmse * (1 - 1e-7)


def test_ideality_can_be_held():
    known, unknown = fit_curves(
        [pvlib_curve()] * 2,
        cells_in_series=54,
        cell_temperature=[40, None],
        fixed={"ideality": 1.1},
    )
    assert known.ideality == 1.1
    assert known.params.nNsVth == pytest.approx(1.1 * 54 * thermal_voltage(40))
    assert unknown.status == "no_fit"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"rs": 0.3}}, "resistance_series"),
        ({"fixed": {"resistance_series": -1}}, "positive number or 0"),
        ({"fixed": {"nNsVth": "high"}}, "positive number"),
        ({"fixed": {"ideality": 1.2}}, "needs cells_in_series"),
        ({"fixed": {"ideality": 1.2, "nNsVth": 1.0}}, "same parameter"),
        ({"fixed": ["nNsVth"]}, "map names"),
        ({"cells_in_series": 0}, "at least 1"),
        ({"cell_temperature": "warm"}, "must be a number"),
        ({"cell_temperature": [20, 30]}, "2 values for 1 curves"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        fit_curve(*pvlib_curve(), **options)


@pytest.mark.parametrize(("name", "rmse"), [("rtc-france", 7.730063e-4), ("pwp201", 2.052961e-3)])
def test_classic_curves_reach_the_optimum_over_all_points(public_data, name, rmse):
    fit = fit_curve(*pd.read_csv(public_data / "classic" / f"{name}.csv").to_numpy().T)
    assert fit.flags == ()
    assert fit.rmse == pytest.approx(rmse, rel=1e-6)


def test_sandia_outdoor_curves(public_data):
    table = pd.read_csv(public_data / "sandia-outdoor" / "curves.csv.gz")
    fits = fit_curves((rows.voltage, rows.current) for _, rows in table.groupby("sweep"))
    assert [fit.status for fit in fits] == ["ok"] * 3585
    assert np.median([fit.rmse for fit in fits]) < 3.9e-3
    assert sum(bool(fit.flags) for fit in fits) < 20


def test_a_small_smooth_misfit_gives_believable_intervals():
    v, i = pvlib_curve(points=40)
    low, high = fit_curve(v, i + 0.02 * np.sin(v / 2)).intervals["photocurrent"]
    assert 8.1 < low < 8.2 < high < 8.3


def test_a_held_value_that_leaves_no_saturation_current_is_no_fit():
    assert fit_curve(*pvlib_curve(), fixed={"nNsVth": 1e-6}).status == "no_fit"
