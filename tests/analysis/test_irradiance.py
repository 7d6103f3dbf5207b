"""The effective irradiance."""

import json
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from tests.analysis.outdoor_days import FLAGS, MODEL, MOUNTING, SHEET, clear_days, write_csv
from tracer.analysis.irradiance import for_calibration, irradiance_of, mounted
from tracer.analysis.pipeline import analyse
from tracer.errors import InputError
from tracer.physics.mounting import Mounting
from tracer.storage.modules.module_file import (
    load_module,
    module_from_dict,
    module_to_dict,
    save_module,
)

SWEEPS, TRUTH = clear_days()
READINGS = np.array([sweep.irradiance for sweep in SWEEPS])
BIFACIAL = replace(MODEL, datasheet=replace(SHEET, bifaciality=0.7, area=1.6))


def on(mounting, sweeps=SWEEPS):
    return [mounted(sweep, mounting) for sweep in sweeps]


def effective(sweeps, model=MODEL):
    return np.array([light.effective for light in irradiance_of(sweeps, model)])


def calibrated_on(sweeps, model=MODEL):
    return for_calibration(model, sweeps).calibrated(model.coefficients)


def test_the_mounting_takes_out_the_loss_at_low_sun():
    assert (READINGS / TRUTH).max() > 1.2
    records = analyse(on(MOUNTING), MODEL)
    assert [r.irradiance for r in records] == approx(READINGS)
    assert [r.effective_irradiance for r in records] == approx(TRUTH, rel=0.04)
    assert [r.performance_percent for r in records] == approx([100] * len(TRUTH), rel=0.04)
    assert [r.stc.p_mp for r in records] == approx([SHEET.p_mp] * len(TRUTH), rel=0.04)
    assert all("light_corrected" in r.flags and r.good for r in records)


@pytest.mark.parametrize(
    "mounting",
    [None, replace(MOUNTING, sensor="reference-cell"), replace(MOUNTING, sensor=None)],
)
def test_nothing_is_corrected_unless_a_pyranometer_and_its_mounting_are_known(mounting):
    assert effective(on(mounting)).tolist() == READINGS.tolist()


def test_pvlib_is_not_imported_without_a_mounting():
    code = "import sys, tracer.analysis.pipeline; sys.exit('pvlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_silicon_gains_from_the_redder_light_of_a_low_sun():
    gain = effective(on(replace(MOUNTING, spectrum=True))) / effective(on(MOUNTING))
    assert 0.975 < gain[READINGS.argmax()] < 1 < gain[0] < 1.06


def test_the_makers_angle_table_replaces_the_formula():
    lossless = replace(SHEET, angle_table=((0.0, 1.0), (89.0, 1.0)))
    assert effective(on(MOUNTING), replace(MODEL, datasheet=lossless)) == approx(READINGS, rel=0.01)


def test_overcast_light_comes_from_no_one_angle():
    dull = [replace(sweep, irradiance=sweep.irradiance / 5) for sweep in SWEEPS]
    assert effective(on(MOUNTING, dull)) / (READINGS / 5) == approx(0.945, abs=0.02)


def test_bright_cloud_at_a_grazing_sun_is_not_taken_for_beam():
    dusk = SWEEPS[-1].timestamp + timedelta(minutes=40)
    sweeps = [replace(SWEEPS[-1], timestamp=dusk, irradiance=g) for g in (100.0, 200.0)]
    clear, cloudy = irradiance_of(on(MOUNTING, sweeps), MODEL)
    assert 80 < clear.incidence < 90 and "grazing_sun" in clear.flags
    assert cloudy.angle > clear.angle + 0.05


def test_a_doubtful_time_corrects_nothing_and_says_so():
    noon = SWEEPS[READINGS.argmax()]
    cases = [
        replace(noon, timestamp=None),
        replace(noon, flags=("timezone_assumed",)),
        replace(noon, timestamp=noon.timestamp + timedelta(hours=10)),
    ]
    lights = irradiance_of(on(MOUNTING, cases), MODEL)
    assert [light.effective for light in lights] == [noon.irradiance] * 3
    assert [light.flags for light in lights] == [("light_not_corrected",)] * 2 + [
        ("mounting_mismatch",)
    ]


def test_rear_light_counts_by_the_bifaciality():
    sweep = replace(SWEEPS[9], irradiance=1000.0, rear_irradiance=135.0)
    assert effective([sweep], BIFACIAL) == approx([1094.5])
    assert effective([sweep], MODEL) == approx([1000])
    assert effective([replace(sweep, rear_irradiance=9999.0)], BIFACIAL) == approx([1000])


def test_fill_factor_and_efficiency():
    (record,) = analyse(on(MOUNTING, SWEEPS[9:10]), BIFACIAL)
    k = record.measured
    assert record.fill_factor == approx(k.p_mp / k.i_sc / k.v_oc)
    assert record.efficiency == approx(k.p_mp / record.effective_irradiance / 1.6)
    (alone,) = analyse(SWEEPS[9:10])
    assert alone.fill_factor and alone.efficiency is alone.performance_percent is None


def test_a_file_calibrated_on_the_bare_reading_is_not_corrected_twice():
    sweeps = on(MOUNTING, clear_days(rear=0.1)[0])
    lights = irradiance_of(sweeps, calibrated_on(SWEEPS, BIFACIAL))
    assert [light.effective for light in lights] == READINGS.tolist()
    assert "light_not_corrected" in lights[0].flags
    again = calibrated_on(sweeps, calibrated_on(SWEEPS, BIFACIAL))
    assert effective(sweeps, again) == approx(effective(sweeps, BIFACIAL))


def test_a_file_calibrated_on_corrected_light_remembers_its_mounting(tmp_path):
    model = calibrated_on(on(MOUNTING))
    save_module(model, tmp_path / "own.toml")
    for copy in (load_module(tmp_path / "own.toml"), module_from_dict(module_to_dict(model))):
        assert effective(SWEEPS, copy) == approx(effective(on(MOUNTING)))
        assert "mounting_from_calibration" in irradiance_of(SWEEPS, copy)[0].flags
    by_cell = on(Mounting(sensor="reference-cell"))
    assert effective(by_cell, model).tolist() == READINGS.tolist()


@pytest.mark.parametrize(
    ("per_second", "response_time", "flags"),
    [(2, 18, ("lag_corrected",)), (8, 18, ("sensor_lagging",)), (2, 0.5, ()), (0, 18, ())],
)
def test_a_slow_sensor_is_brought_up_to_the_light(per_second, response_time, flags):
    time = np.linspace(0, 4, 12)
    seen = 800 + per_second * (time - 2 - response_time / 3)  # a first-order lag behind a ramp
    seen += np.random.default_rng(0).normal(0, 0.2, 12)
    setup = {"module": {"irradiance": "poa"}}
    setup["instruments"] = {"poa": {"options": {"response_time": response_time}}}
    weather = {"time": time, "irradiance": seen}
    sweep = replace(SWEEPS[0], irradiance=seen.mean(), weather=weather, setup=setup)
    (light,) = irradiance_of([sweep], MODEL)
    assert (light.effective, light.flags) == (approx(800, abs=1), flags)


def test_a_mounting_out_of_range_is_refused():
    for wrong in ({"tilt": -5}, {"latitude": float("nan")}, {"sensor": "lux meter"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            Mounting(**wrong)


def test_fit_takes_the_mounting_whole_or_not_at_all(run_cli, tmp_path):
    curves = write_csv(tmp_path / "day.csv", SWEEPS[:1])
    record = json.loads(run_cli("fit", curves, "--json", *FLAGS).stdout)
    assert record["effective_irradiance"] == approx(TRUTH[0], rel=0.035)
    refused = run_cli("fit", curves, *FLAGS[:6])
    assert refused.exit_code == 2 and "Add --azimuth, --sensor" in refused.stderr
