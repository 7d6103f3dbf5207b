"""The translation laws, and what every model promises whichever law it uses."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from pvlib.pvsystem import calcparams_desoto
from pytest import approx

from tracer.errors import InputError
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import ParamArrays
from tracer.physics.model import METHODS, TRANSLATIONS, Choices, build_model

KC200GT = Datasheet(54, 8.21, 32.9, 7.61, 26.3, 200.143, 3.18e-3, -0.123, r_s0=0.5, r_sh0=300)
ISOFOTON = Datasheet(36, 6.54, 21.8, 6.1, 17.4, 106, 2.4e-3, -0.08, r_s0=0.39, r_sh0=200)
WARM = 323.15 / 298.15  # 50 °C


def solved(method=None, translation=None, d=KC200GT, **options):
    return build_model("m", d, Choices(method, translation, **options))


def test_each_method_defaults_to_its_authors_law():
    assert {method: solved(method).translation for method in METHODS} == {
        "auto": "auto",
        "mpp-slope": "voc-matched",
        "five-point": "dynamic-rs",
        "villalva": "voc-matched",
        "series-only": "voc-matched",
        "bellia": "bandgap",
        "optimal-ideality": "key-points",
        "desoto": "desoto",
    }


@pytest.mark.parametrize("law", TRANSLATIONS)
@pytest.mark.parametrize("method", METHODS)
def test_every_pair_keeps_stc_and_gives_no_power_in_the_dark(method, law):
    model = solved(method, law)
    assert astuple(model.at().key_points()) == approx(astuple(model.stc.key_points()))
    assert model.at().nNsVth == approx(model.stc.nNsVth)
    for irradiance in (0, 1e-17, -3):
        dark = model.at(irradiance, 40)
        assert dark.key_points().p_mp == 0
        assert not np.isnan(astuple(dark)).any()
    light, heat = np.meshgrid([1e-3, 1, 50, 1000, 1e4], [-100, -40, 25, 90, 200])
    points = model.at_many(light, heat).key_points()
    assert np.isfinite(points).all() and (points >= 0).all()
    assert points[:, 3, 2] == approx(astuple(model.at(50, 90).key_points()))


def test_voc_matched_follows_its_equations():
    model = solved("mpp-slope")
    _, _, rs, rsh, a = astuple(model.stc)
    i_sc, v_oc = 8.21 + 25 * 3.18e-3, 32.9 - 25 * 0.123
    expected = (0.8 * i_sc, i_sc / np.expm1(v_oc / (a * WARM)), rs, rsh, a * WARM)
    assert astuple(model.at(800, 50)) == approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("stc", "noct"),
    [
        ((60, 9.09, 38.3, 8.39, 31.0, 260), (7.36, 35.1, 6.71, 27.9, 187)),
        ((60, 9.26, 38.3, 8.55, 31.0, 265), (7.49, 35.1, 6.85, 27.9, 191)),
        ((36, 8.68, 22.1, 7.91, 17.7, 140), (7.03, 20.2, 6.33, 16.0, 101)),
    ],
)
def test_voc_matched_is_near_the_makers_values_at_45_degrees(stc, noct):
    d = Datasheet(*stc, 6e-4 * stc[1], -3.6e-3 * stc[2])
    assert astuple(solved("mpp-slope", d=d).at(800, 45).key_points()) == approx(noct, rel=0.02)


def test_bandgap_follows_its_equation():
    model = solved("bellia")
    growth = WARM**3 * np.exp(1.12 / (1.3 * 8.617333e-5) * (1 / 298.15 - 1 / 323.15))
    warm = model.at(500, 50)
    assert warm.saturation_current / model.stc.saturation_current == approx(growth)
    assert astuple(warm)[2:4] == astuple(model.stc)[2:4]


def test_dynamic_rs_follows_the_slope_at_voc_and_is_floored_in_weak_light():
    model = solved("five-point", d=ISOFOTON)
    p = model.at(800, 50)
    diode = p.nNsVth / p.saturation_current * np.exp(-p.key_points().v_oc / p.nNsVth)
    assert p.resistance_series == approx(0.39 - diode, rel=1e-3)
    assert p.resistance_shunt == approx(model.stc.resistance_shunt / 0.8)
    assert model.flags_at(800, 50) == ()
    assert model.at(200, 25).resistance_series == 0
    assert model.flags_at(200, 25) == ("model_rs_floored",)


def test_desoto_agrees_with_pvlib():
    model = solved("desoto")
    light, heat = np.array([50.0, 400, 1200]), np.array([-10.0, 40, 75])
    il, i0, rs, rsh, a = astuple(model.stc)
    theirs = calcparams_desoto(light, heat, 3.18e-3, a, il, i0, rsh, rs)
    np.testing.assert_allclose(model.at_many(light, heat), np.broadcast_arrays(*theirs), rtol=1e-8)
    np.testing.assert_allclose(calcparams_desoto(light, heat, **model.to_pvlib()), theirs)


@pytest.mark.parametrize("method", ["auto", "series-only", "bellia"])
def test_the_export_for_pvlib_keeps_stc_and_the_warm_voc(method):
    model = solved(method)
    exported = calcparams_desoto(np.array([1e3, 1e3]), np.array([25.0, 50]), **model.to_pvlib())
    stc, warm = ParamArrays(*exported).key_points().T
    assert stc == approx(astuple(model.at().key_points()))
    assert warm[1] == approx(model.at(1000, 50).key_points().v_oc)


@pytest.mark.parametrize(
    ("irradiance", "expected"), [(1000, (8.28, 30.455, 23.41)), (200, (1.653, 27.239, 20.134))]
)
def test_key_point_translation_gives_its_table(irradiance, expected):
    k = solved("optimal-ideality", ideality=1.34).at(irradiance, 47).key_points()
    assert (k.i_sc, k.v_oc, k.v_mp) == approx(expected, rel=3e-3)


def test_cell_temperature_from_air():
    model = solved(d=replace(KC200GT, noct=47))
    assert model.cell_temperature_from_air(20, 800) == 47
    assert model.cell_temperature_from_air(10, 400) == 23.5
    assert model.cell_temperature_from_air(10, -3) == 10
    assert solved().cell_temperature_from_air(20, 800) is None


@pytest.mark.parametrize("conditions", [(np.nan, 25), (np.inf, 25), (1000, 298), (1000, np.nan)])
@pytest.mark.parametrize("law", TRANSLATIONS)
def test_impossible_conditions_are_refused_singly_and_nan_in_bulk(law, conditions):
    model = solved(translation=law)
    with pytest.raises(InputError, match="give"):
        model.at(*conditions)
    assert np.isnan(model.at_many(*conditions)).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_array_scales_voltage_and_current(method):
    one, array = (
        solved(method, d=d).at(600, 50).key_points() for d in (KC200GT, KC200GT.wired(3, 2))
    )
    assert astuple(array) == approx(np.multiply(astuple(one), (2, 3, 2, 3, 6)))
