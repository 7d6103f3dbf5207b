"""Calibration under sensors that see other light than the module does."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pvlib.iam import physical

from tests.analysis.simulated_modules import datasheet_model, trace, true_params
from tracer.analysis.calibrate import calibrate_sweeps
from tracer.analysis.pipeline import analyse
from tracer.physics.diode import ParamArrays
from tracer.storage.modules.module_file import load_module, save_module

MODEL = datasheet_model()
TRUE_POWER = true_params(1000, 25).key_points()[4]


def days_of(days, sensor, noon=12, first=0, loss=0.0, technology="mono-si"):
    """Clear days. `sensor` gives the reading from the sun's angle to the module, in degrees."""
    day, angle = np.meshgrid(first + np.arange(days), np.arange(-80, 81, 8), indexing="ij")
    day, angle = day.ravel(), angle.ravel()
    light = cell(angle) * (1 - loss)
    heat = 15 + 6 * np.sin(2.0 * day) + 0.03 * light + angle / 20
    curves = np.transpose(true_params(light, heat, technology))
    start = datetime(2026, 5, 1, tzinfo=UTC) + timedelta(hours=noon)
    return [
        replace(
            trace(ParamArrays(*curves[k]), sensor(angle[k], day[k]), heat[k], seed=k),
            timestamp=start + timedelta(days=int(day[k]), hours=angle[k] / 15),
        )
        for k in range(len(day))
    ]


def cell(angle, day=0):
    return 950 * np.cos(np.radians(angle)) * physical(np.abs(angle)) + 60


def pyranometer(angle, day):
    """With no loss at its glass, and turned 4° to the west."""
    return 950 * np.cos(np.radians(angle - 4)) + 60


def poor(angle, day):
    return pyranometer(angle, day) * (1 + 0.06 * np.sin(7.0 * day + angle))


def accused(sweeps, model, least=0):
    return [bool(r.findings) for r in analyse(sweeps, model) if r.irradiance > least]


@pytest.mark.parametrize("technology", ["mono-si", "cdte"])
def test_one_clear_day_gives_the_same_module_by_either_sensor(technology):
    model = datasheet_model(technology)
    results = [
        calibrate_sweeps(days_of(1, sensor, technology=technology), model)
        for sensor in (cell, pyranometer)
    ]
    by_cell, by_pyranometer = (result.model.stc.key_points().p_mp for result in results)
    assert by_pyranometer == pytest.approx(by_cell, rel=0.011)
    assert results[1].model.coefficients.alpha == model.coefficients.alpha


@pytest.mark.parametrize("noon", [12, 0.5, None], ids=["Greenwich", "Fiji", "no times"])
def test_a_tilted_pyranometer_accuses_nobody_and_shows_dirt_in_sun(noon, tmp_path):
    def days(*how, **options):
        sweeps = days_of(*how, noon=noon or 0, **options)
        return sweeps if noon else [replace(sweep, timestamp=None) for sweep in sweeps]

    result = calibrate_sweeps(days(4, pyranometer), MODEL)
    assert result.model.stc.key_points().p_mp == pytest.approx(TRUE_POWER, rel=0.01)
    save_module(result.model, tmp_path / "m.toml")
    model = load_module(tmp_path / "m.toml")
    assert not any(accused(days(1, pyranometer, first=9), model))
    assert all(accused(days(1, pyranometer, first=9, loss=0.12 if noon else 0.2), model, least=900))


def test_a_good_sensor_shows_five_percent_of_dirt_and_a_poor_one_accuses_nobody():
    good = calibrate_sweeps(days_of(4, cell), MODEL).model
    assert all(accused(days_of(1, cell, first=9, loss=0.05), good, least=400))
    later = days_of(3, poor, first=9)
    assert any(accused(later, MODEL))
    assert not any(accused(later, calibrate_sweeps(days_of(4, poor), MODEL).model))


def test_a_sensor_whose_error_follows_the_heat_does_not_bend_alpha():
    sweeps = [
        replace(s, irradiance=s.irradiance / (1 + 0.003 * (s.cell_temperature - 45)))
        for s in days_of(8, cell)
    ]
    result = calibrate_sweeps(sweeps, MODEL)
    assert result.model.coefficients.alpha == MODEL.coefficients.alpha
    assert any("pull α to +0.3" in note for note in result.notes)


def test_a_low_sun_alone_does_not_set_the_level_of_the_current():
    dusk = [sweep for sweep in days_of(4, pyranometer) if sweep.irradiance < 400]
    result = calibrate_sweeps(dusk, MODEL)
    assert result.model.stc.key_points().i_sc == pytest.approx(MODEL.datasheet.i_sc, rel=0.005)
    assert "photocurrent" in result.undetermined and "after a sunny day" in result.notes[0]


def test_resistance_that_shows_only_in_weak_light_is_not_carried_to_stc():
    dim = [
        replace(sweep, voltage=sweep.voltage - 150 / sweep.irradiance * sweep.current)
        for sweep in days_of(4, cell)
        if sweep.irradiance < 480
    ]
    stc = calibrate_sweeps(dim, MODEL).model.stc
    assert stc.resistance_series == pytest.approx(MODEL.stc.resistance_series, rel=0.1)


def test_an_unphysical_earlier_calibration_is_not_inherited():
    astray = MODEL.calibrated(replace(MODEL.coefficients, alpha=0.0034, photocurrent_exponent=0.15))
    law = calibrate_sweeps(days_of(1, pyranometer), astray).model.coefficients
    assert (law.alpha, abs(law.photocurrent_exponent) < 0.01) == (MODEL.coefficients.alpha, True)


def test_a_loss_that_becomes_the_reference_is_said_to():
    notes = calibrate_sweeps(days_of(1, cell, loss=0.1), MODEL).notes
    assert any("less than its datasheet" in note and "removes no fault" in note for note in notes)
    growing = [s for day in range(5) for s in days_of(1, cell, first=day, loss=0.015 * day)]
    assert any("The power fell by" in note for note in calibrate_sweeps(growing, MODEL).notes)
