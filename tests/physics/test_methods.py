"""Each published method against the values in its paper."""

import math
from dataclasses import astuple, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tracer.physics import methods
from tracer.physics.datasheet import Datasheet, NoSolution
from tracer.physics.diode import Params
from tracer.physics.model import METHODS, Choices, build_model


def sheet(cells, i_sc, v_oc, i_mp, v_mp, p_mp=None, **more):
    slopes = {"alpha_sc": 5e-4 * i_sc, "beta_voc": -3.5e-3 * v_oc}
    return Datasheet(cells, i_sc, v_oc, i_mp, v_mp, p_mp or i_mp * v_mp, **slopes | more)


KC200GT = sheet(54, 8.21, 32.9, 7.61, 26.3, alpha_sc=3.18e-3, beta_voc=-0.123)
SOLINC = sheet(36, 7.59995, 21.529, 7.1814, 16.905)
CS6P = sheet(60, 7.29, 34.4, 6.71, 27.5)
PWX500 = sheet(36, 3.11, 21.8, 2.88, 17, 49, alpha_sc=1.3e-3, beta_voc=-0.0725)
ISOFOTON = sheet(36, 6.54, 21.8, 6.1, 17.4, r_s0=0.39, r_sh0=200)


@pytest.mark.parametrize(
    ("d", "n", "microamps", "rs", "rsh"),
    [
        (sheet(72, 4.75, 43.5, 4.35, 34.5, 150), 1.6420, 2.841982, 0.331466, 4367.6),
        (sheet(36, 4.0, 21.3, 3.66, 17.5, 62), 1.7859, 9.972299, 0.051623, 2136.3),
        (sheet(72, 5.85, 52.4, 5.51, 43.7, 240), 1.4169, 0.012021, 0.239308, 5277.2),
        (sheet(60, 9.09, 38.3, 8.39, 31.0, 260), 1.6327, 2.218780, 0.099096, 3861.6),
        (sheet(60, 9.26, 38.3, 8.55, 31.0, 265), 1.6237, 2.077348, 0.099634, 3862.0),
        (sheet(36, 8.68, 22.1, 7.91, 17.7, 140), 1.8329, 18.78804, 0.035226, 2223.7),
    ],
    ids=["BP SX 150", "MSX-64", "HIT-N240SE10", "KD260GX", "KU265", "KD140GX"],
)
def test_mpp_slope_gives_its_table(d, n, microamps, rs, rsh):
    p = methods.mpp_slope(d)
    assert p.photocurrent == d.i_sc
    assert p.nNsVth / d.thermal_voltage == approx(n, rel=1e-3)
    assert p.saturation_current * 1e6 == approx(microamps, rel=2e-3)
    assert p.resistance_series == approx(rs, rel=2e-3)
    assert p.resistance_shunt == approx(rsh, rel=1e-2)


def test_mpp_slope_takes_delta_i_for_each_string():
    assert methods.mpp_slope(KC200GT, 0.02).resistance_shunt == approx(32.9 / 0.02)
    assert methods.mpp_slope(KC200GT.wired(1, 2)).resistance_shunt == approx(32.9 / 0.02)


def test_five_point_gives_its_table():
    expected = (6.548, 4.44e-9, 0.23, 199.771, 1.033)
    assert astuple(methods.five_point(ISOFOTON)) == approx(expected, rel=3e-3, abs=0)


@given(st.floats(12, 32), st.floats(0.002, 0.15), st.floats(4, 2000))
def test_five_point_recovers_the_curve_that_gave_its_inputs(sharpness, rs, rsh):
    true = Params(1.0, math.exp(-sharpness), rs, rsh, 1 / sharpness)
    k = true.key_points()

    def slope(u):
        return rs + 1 / (true.saturation_current * sharpness * math.exp(u * sharpness) + 1 / rsh)

    d = sheet(1, *astuple(k), r_s0=slope(k.v_oc), r_sh0=slope(k.i_sc * rs))
    assert astuple(methods.five_point(d)) == approx(astuple(true), rel=1e-5, abs=0)


def test_villalva_gives_its_table():
    p = methods.villalva(CS6P, 0.96566)
    assert astuple(p)[:4] == approx((7.3098, 6.505e-10, 0.385, 142.63), rel=1e-2, abs=0)
    assert p.key_points().p_mp == approx(184.525, rel=1e-6)


def test_villalvas_printed_rs_is_only_the_upper_bound():
    assert (CS6P.v_oc - CS6P.v_mp) / CS6P.i_mp == approx(1.028316, rel=1e-6)
    printed = replace(methods.villalva(CS6P, 0.96566), resistance_series=1.028316)
    assert printed.key_points().p_mp == approx(156, abs=0.5)


def test_series_only_gives_its_table():
    p = methods.series_only(CS6P, 0.96567)
    assert astuple(p)[:4] == approx((7.29, 6.7123e-10, 0.466754, math.inf), rel=1e-3, abs=0)
    assert p.key_points().p_mp == approx(185.11, rel=1e-3)


def test_bellias_pair_lies_on_its_relation_but_stops_early():
    a = 1.3 * 36 * 1.381e-23 * 298 / 1.602e-19  # the paper's constants
    assert 1 / methods.bellia_conductance(PWX500, a, 0.45) == approx(310.02, rel=1e-2)
    early = Params(3.11, 3.11 * math.exp(-21.8 / a), 0.45, 310.02, a)
    assert early.key_points().p_mp - 49 == approx(0.08, abs=0.01)


def test_bellia_reaches_the_makers_rs():
    p = methods.bellia(replace(PWX500, technology="multi-si"))
    assert p.resistance_series == approx(0.55, abs=0.02)
    assert p.key_points().p_mp == approx(49, abs=1e-3)
    assert p.saturation_current == approx(3.11 * math.exp(-21.8 / p.nNsVth), abs=0)


@pytest.mark.parametrize(
    ("technology", "cells", "n"),
    [
        ("mono-si", 60, 1.2),
        ("multi-si", 60, 1.3),
        ("a-si", 42, 1.8),
        ("a-si-tandem", 24, 3.3),
        ("a-si", 24, 3.3),
        ("a-si-triple", 17, 5),
        ("a-si", 17, 5),
        ("cdte", 45, 1.5),
        ("cigs", 60, 1.5),
        ("gaas", 36, 1.3),
    ],
)
def test_bellia_takes_n_from_the_technology(technology, cells, n):
    d = sheet(cells, 5, 36, 4.3, 27, technology=technology)
    assert methods.bellia(d).nNsVth / d.thermal_voltage == approx(n)


@pytest.mark.parametrize(
    ("approach", "i0", "rs"),
    [(1, 1.687e-7, 0.2175), (2, 1.6936e-7, 0.2164), (3, 1.687e-7, 0.2175), (4, 1.6163e-7, 0.2289)],
)
def test_optimal_ideality_gives_each_approach(approach, i0, rs):
    p = methods.optimal_ideality(KC200GT, 1.34, approach)
    assert (p.saturation_current, p.resistance_series) == approx((i0, rs), rel=2e-3, abs=0)
    assert p.key_points().p_mp == approx(200.143, rel=1e-6)


def test_optimal_ideality_limits_and_default_approach():
    assert methods.ideality_limit(KC200GT) == approx(1.819, abs=1e-3)
    assert methods.ideality_limit(SOLINC) == approx(1.725, abs=1e-3)
    solinc = build_model("m", SOLINC, Choices("optimal-ideality", ideality=1.1)).at()
    assert solinc.saturation_current == approx(4.909e-9, rel=2e-3)
    assert solinc.resistance_series == approx(0.233, rel=0.02)
    assert solinc.key_points().p_mp == approx(16.905 * 7.1814, rel=5e-3)


def test_optimal_ideality_steps_down_to_the_first_positive_pair():
    n = methods.optimal_ideality(KC200GT).nNsVth / KC200GT.thermal_voltage
    assert n == approx(1.41, abs=0.01)
    assert min(astuple(methods.optimal_ideality(KC200GT))) > 0


def test_desoto_agrees_with_pvlib():
    from pvlib.ivtools.sdm import fit_desoto

    d = sheet(60, 9.43, 38.3, 8.71, 31.0, alpha_sc=0.005658, beta_voc=-0.13788)
    theirs, _ = fit_desoto(d.v_mp, d.i_mp, d.v_oc, d.i_sc, d.alpha_sc, d.beta_voc, 60)
    expected = [theirs[key] for key in ("I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref")]
    assert astuple(methods.desoto(d)) == approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("d", "choices", "reason"),
    [
        (KC200GT, Choices("five-point"), "r_s0 and r_sh0"),
        (replace(ISOFOTON, r_s0=0.05), Choices("five-point"), "no curve"),
        (replace(ISOFOTON, r_sh0=20), Choices("five-point"), "must exceed 39.5"),
        (KC200GT, Choices("villalva", ideality=1.6), "negative Rsh.*up to about 1.41"),
        (KC200GT, Choices("series-only", ideality=2), "negative Rs"),
        (KC200GT, Choices("bellia", ideality=1.6), "negative Rsh"),
        (KC200GT, Choices("optimal-ideality", ideality=1.9), "negative Rs"),
        (KC200GT, Choices("auto", ideality=70), "per cell"),
        (sheet(36, 5, 22, 4.3, 18.6), Choices("mpp-slope"), "negative Rs"),
        (sheet(60, 9, 38, 8.75, 30), Choices("desoto"), "matches β"),
    ],
)
def test_a_method_with_no_solution_says_why(d, choices, reason):
    with pytest.raises(NoSolution, match=reason):
        build_model("m", d, choices)


@pytest.mark.parametrize("method", METHODS)
@given(st.floats(0.501, 0.999), st.floats(0.501, 0.999), st.floats(0.3, 3), st.floats(0.01, 1))
def test_any_datasheet_gives_physical_parameters_or_a_reason(method, i_mp, v_mp, cell, slope):
    d = sheet(10, 1.0, 10 * cell, i_mp, 10 * cell * v_mp, r_s0=slope * cell, r_sh0=300 * cell)
    try:
        stc = build_model("m", d, Choices(method)).at()
    except NoSolution as reason:
        assert str(reason).endswith(".")
    else:
        assert min(astuple(stc)) >= 0
        assert stc.key_points().p_mp > 0
