"""Rating a module from its sweeps outdoors."""

import json
import math
from dataclasses import astuple, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from tests.analysis.outdoor_days import FLAGS, MODEL, MOUNTING, SHEET, clear_days, write_csv
from tests.analysis.simulated_modules import trace
from tracer.analysis.rate import rate
from tracer.errors import InputError
from tracer.physics.model import Choices, build_model
from tracer.physics.mounting import Mounting
from tracer.storage.curves import read_curves
from tracer.storage.modules.module_file import load_module, save_module

DAY, DAYS = clear_days()[0], clear_days(4)[0]


def rated(sweeps=DAY, model=MODEL, mounting=MOUNTING, **options):
    return rate(sweeps, model, mounting=mounting, with_matrix=False, **options)


def from_sheet(**changes):
    return build_model("m", replace(SHEET, **changes), Choices())


@pytest.fixture(scope="module")
def whole():
    return rate(DAYS, MODEL, mounting=MOUNTING)


def test_the_key_points_are_found_and_the_budget_adds_up(whole):
    found = whole.i_sc, whole.v_oc, whole.i_mp, whole.v_mp, whole.p_mp
    assert found == approx(astuple(MODEL.at().key_points()), rel=0.004)
    assert math.hypot(*whole.budget.values()) == approx(whole.uncertainty_percent)
    assert whole.key_point_uncertainty_percent.v_oc < 1.5 < whole.uncertainty_percent < 6
    assert (whole.days, whole.notes) == (4, ())
    assert whole.sweeps + sum(whole.rejected.values()) == len(DAYS)


def steady_day(number, irradiance=1000.0, gain=1.0):
    """Eight sweeps around noon at 45 °C, under a sensor that reads `gain` times the truth."""
    noon = datetime(2026, 6, number, 12, tzinfo=UTC)
    sweep = trace(MODEL.at(irradiance, 45.0), gain * irradiance, 45.0)
    return [replace(sweep, timestamp=noon + timedelta(minutes=10 * k)) for k in range(8)]


def test_a_budget_worked_by_hand():
    """In % of Pmp, with k = 2. Pmp falls by the datasheet's 0.4 %/K.

    For 1 % of irradiance it moves by 1 + (nNsVth − Imp·Rs)/Vmp = 1 + (1.71 − 2.37)/31 = 0.98 %.
    """
    sweeps = steady_day(1, gain=0.99) + steady_day(2) + steady_day(3, gain=1.01)
    given = {"irradiance": 2.5, "spectrum": 1, "angle": 0.6, "temperature": 3}
    rating = rated(sweeps, mounting=None, uncertainties=given | {"voltage": 0.2, "current": 0.5})
    assert rating.budget == approx(
        {
            "irradiance": 2.45,  # 2.5 × 0.98
            "spectrum": 0.98,
            "angle": 0.588,
            "temperature": 1.2,  # 3 K × 0.4 %/K
            "voltage": 0.2,
            "current": 0.5,
            # The days read -1, 0 and +1 %, so the MAD is 1 and σ is 1.483. Half of it counts.
            "sensor_agreement": 1.453,  # 2 × 1.483/2 × 0.98
            # Those three days have s = 1, so their mean has 1/√3.
            "repeatability": 1.132,  # 2 × 0.577 × 0.98
            # Over 20 K: α gives 20 × 0.015 = 0.3. The shape's slope and curvature give
            # 1.1 × 20 × √(0.03² + 0.008²) = 0.683.
            "translation": 1.492,  # 2 × √(0.3² + 0.683²)
        },
        rel=0.01,
    )
    # √(6.003 + 0.96 + 0.346 + 1.44 + 0.04 + 0.25 + 2.111 + 1.281 + 2.226) = √14.657
    assert rating.uncertainty_percent == approx(3.828, rel=0.005)


def test_sweeps_at_a_cloud_edge_are_left_out():
    rating = rated(steady_day(1, 1290.0) + steady_day(2, 1310.0), mounting=None)
    assert (rating.sweeps, rating.rejected) == (8, {"cloud_edge": 8})


def test_the_matrix_marks_what_was_measured(whole):
    assert len(whole.matrix) == 22
    measured = {(n.irradiance, n.cell_temperature) for n in whole.matrix if n.measured}
    assert (1000, 50) in measured and not {(1000, 15), (600, 75)} & measured
    for node in whole.matrix:
        truth = MODEL.at(node.irradiance, node.cell_temperature).key_points()
        assert node.p_mp == approx(truth.p_mp, rel=0.01 if node.measured else 0.02)
        assert (node.sweeps > 0) == node.measured


def test_nmot_needs_air_and_a_wind_that_varies(whole):
    assert astuple(whole.nmot)[:3] == approx((20 + 800 / 30, 24, 6), rel=0.002)
    assert rated([replace(s, wind_speed=None) for s in DAYS]).nmot is None
    steady = rated([replace(s, wind_speed=5.0) for s in DAYS])
    assert steady.nmot is None and "calm and windy" in steady.notes[0]


def test_the_module_files_level_does_not_matter():
    low = from_sheet(i_sc=0.92 * SHEET.i_sc, i_mp=0.92 * SHEET.i_mp, p_mp=0.92 * SHEET.p_mp)
    astray = MODEL.calibrated(replace(MODEL.coefficients, alpha=0.0034, photocurrent=8.0))
    assert rated(DAYS, low).p_mp == approx(SHEET.p_mp, rel=0.005)
    assert rated(DAY, astray).p_mp == approx(rated().p_mp)


def test_sweeps_over_a_range_of_temperature_correct_a_wrong_gamma():
    wrong = from_sheet(gamma_pmp=1.2 * SHEET.gamma_pmp)  # alone, that would add 2 %
    assert rated(DAYS, wrong).p_mp == approx(SHEET.p_mp, rel=0.007)


def test_the_users_terms_replace_the_assumed_ones():
    usual, own = rated(), rated(uncertainties={"irradiance": 1.0, "temperature": 0})
    assert own.p_mp == usual.p_mp and own.uncertainty_percent < usual.uncertainty_percent
    assert (own.budget["irradiance"], own.budget["temperature"]) == approx((1, 0), abs=0.03)
    assert "irradiance" in usual.assumed and "irradiance" not in own.assumed
    by_cell, unknown = rated(mounting=Mounting(sensor="reference-cell")), rated(mounting=None)
    assert by_cell.uncertainty_percent < usual.uncertainty_percent < unknown.uncertainty_percent


def test_a_few_misread_sweeps_are_left_out():
    sweeps = [replace(s, current=s.current * (1 - 0.1 * (k % 7 == 0))) for k, s in enumerate(DAYS)]
    found = rated(sweeps)
    assert found.p_mp == approx(SHEET.p_mp, rel=0.004) and found.rejected["outlier"] >= 4
    assert not any("latest" in note for note in found.notes)


def test_a_late_loss_that_passes_for_outliers_is_noted():
    late = 0.8 * len(DAYS)
    found = rated(
        [replace(s, current=s.current * (1 - 0.1 * (k > late))) for k, s in enumerate(DAYS)]
    )
    assert found.p_mp == approx(SHEET.p_mp, rel=0.004)
    assert any("latest bright sweeps give 10 % less" in note for note in found.notes)


def test_a_shorted_bypass_diode_is_not_put_down_to_the_thermometer():
    found = rated([replace(sweep, voltage=sweep.voltage * 2 / 3) for sweep in DAYS])
    assert found.p_mp == approx(2 / 3 * SHEET.p_mp, rel=0.02) and found.terms["temperature"] == 3
    assert "shorted bypass diode" in (notes := " ".join(found.notes)) and "thermometer" not in notes


def test_a_change_during_the_period_is_noted():
    sweeps = [
        replace(s, current=s.current * (1 - 0.07 * k / len(DAYS))) for k, s in enumerate(DAYS)
    ]
    assert any("fell by 5" in note for note in rated(sweeps).notes)


def test_a_step_that_is_always_there_is_rated_with_the_module():
    def stepped(s):
        limit = np.where(s.voltage > 0.55 * s.voltage.max(), 0.75 * s.current[0], np.inf)
        return replace(s, current=np.minimum(s.current, limit))

    found = rate([stepped(sweep) for sweep in DAY], MODEL, mounting=MOUNTING)
    assert 0.8 < found.p_mp / SHEET.p_mp < 0.9 and "has a step" in found.notes[0]


def test_a_bifacial_module_is_rated_by_its_front():
    model = from_sheet(bifaciality=0.8)
    sweeps = clear_days(rear=0.12, bifaciality=0.8)[0]
    found = rated(sweeps, model)
    assert found.p_mp == approx(SHEET.p_mp, rel=0.005)
    assert found.budget["rear_irradiance"] == approx(2.2, abs=0.2)
    blind = rated([replace(s, rear_irradiance=None) for s in sweeps], model)
    assert 8 < blind.nameplate_percent - 100 < blind.uncertainty_percent
    assert "rear irradiance was not measured" in blind.notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s, k: {"irradiance": 0.4 * s.irradiance}, "0 of 2. sweeps can be rated.*dim"),
        (lambda s, k: {"irradiance": None}, "no_irradiance"),
        (lambda s, k: {"module_temperature": None}, "no_temperature"),
        (lambda s, k: {"timestamp": s.timestamp + timedelta(hours=10)}, "time zone"),
        (lambda s, k: {"current": s.current * (0.8 + 0.1 * (k % 5))}, "Isc scatters"),
        (lambda s, k: {"module": "ab"[k % 2]}, "of a, b"),
        (lambda s, k: {"voltage": 2 * s.voltage}, "series"),
    ],
)
def test_sweeps_that_cannot_support_a_rating_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        rated([replace(sweep, **change(sweep, k)) for k, sweep in enumerate(DAY)])


def test_the_command(run_cli, tmp_path):
    save_module(MODEL, module := tmp_path / "m.toml")
    command = "rate", write_csv(tmp_path / "day.csv", DAY), "--module", module, *FLAGS
    found = json.loads(run_cli(*command, "--json", "--uncertainty", "irradiance=1,angle=2").stdout)
    assert found["p_mp"] == approx(SHEET.p_mp, rel=0.005) and len(found["matrix"]) == 22
    assert (found["terms"]["irradiance"], found["terms"]["angle"]) == (1, 2)
    assert f"m: {found['p_mp']:.1f} W ± " in run_cli(*command).stdout
    for term in ("sun=1", "irradiance=-1", "irradiance=nan", "irradiance"):
        assert run_cli(*command, "--uncertainty", term).exit_code == 2


def test_a_real_module_is_rated_near_its_flash_value(public_data):
    model = load_module(public_data / "outdoor" / "cocoa.toml")
    found = rated(list(read_curves(public_data / "outdoor" / "cocoa.csv.gz")), model, None)
    assert abs(found.nameplate_percent - 100) < min(3, found.uncertainty_percent)


def test_a_resistance_that_fades_with_the_light_stays_within_the_uncertainty():
    def like_a_thin_film(sweep):
        ohms = 0.9 * (1000 / sweep.irradiance - 1)
        return replace(sweep, voltage=sweep.voltage - ohms * sweep.current)

    dull = [like_a_thin_film(sweep) for sweep in DAYS if sweep.irradiance < 750]
    rating = rated(dull)
    assert abs(100 * (rating.p_mp / SHEET.p_mp - 1)) < rating.uncertainty_percent


def test_a_mounting_that_faces_away_is_named_in_the_refusal():
    with pytest.raises(InputError, match="check the azimuth"):
        rated(mounting=replace(MOUNTING, azimuth=180, tilt=25))
