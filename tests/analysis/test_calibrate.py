from dataclasses import astuple, replace

import numpy as np
import pytest

from tests.analysis.simulated_modules import TRUTHS, datasheet_model, trace, true_params
from tracer.analysis.calibrate import calibrate
from tracer.analysis.pipeline import analyse
from tracer.errors import InputError
from tracer.physics.diode import ParamArrays
from tracer.storage.curves import read_curves
from tracer.storage.modules.module_file import load_module

RANDOM = np.random.default_rng(4)
LIGHT = RANDOM.uniform(120, 1100, 150)
HEAT = RANDOM.uniform(0, 30, 150) + 0.028 * LIGHT
NOISE = RANDOM.normal(size=(3, 150))
MODEL = datasheet_model(flattering=True)
TROUBLES = {
    "dirty pyranometer": lambda s, k: replace(s, irradiance=0.94 * s.irradiance),
    "lagging pyranometer": lambda s, k: replace(s, irradiance=s.irradiance * 1.15 ** NOISE[2, k]),
    "detached thermocouple": lambda s, k: replace(
        s, cell_temperature=s.cell_temperature - 0.028 * s.irradiance
    ),
    "shade": lambda s, k: replace(s, current=s.current * (0.92 - 0.001 * s.voltage)),
    "loose terminal": lambda s, k: replace(s, voltage=s.voltage - 0.4 * s.current),
}


def outdoors(light=LIGHT, heat=HEAT, technology="mono-si"):
    """Sweeps whose sensors scatter by 0.5 % and 0.5 K."""
    curves = np.transpose(true_params(light, heat, technology))
    read = zip(light * (1 + 0.005 * NOISE[0]), heat + 0.5 * NOISE[1], strict=True)
    return [trace(ParamArrays(*curves[k]), *at, seed=k) for k, at in enumerate(read)]


def calibrated(sweeps, model=MODEL):
    return calibrate(analyse(sweeps, model), model)


def worst_rms(model, technology="mono-si"):
    """The largest of the key points' RMS errors from the truth, in percent."""
    truth = true_params(LIGHT, HEAT, technology).key_points()
    errors = model.at_many(LIGHT, HEAT).key_points() / truth - 1
    return 100 * np.sqrt(np.mean(errors**2, axis=1)).max()


@pytest.mark.parametrize("technology", TRUTHS)
def test_the_true_module_is_found(technology):
    sweeps = outdoors(technology=technology)
    result = calibrated(sweeps, datasheet_model(technology, flattering=True))
    assert worst_rms(result.model, technology) < 0.3
    found = result.model.at_many(1000, [25, 55]).key_points()
    assert found == pytest.approx(true_params(1000, [25, 55], technology).key_points(), rel=0.004)
    assert (result.used, result.rejected, result.undetermined) == (150, {}, ())
    assert all("less than its datasheet" in note for note in result.notes)
    assert 0.3 < result.held_out.rms_percent.p_mp < 0.8 < result.held_out.rms_percent_before.p_mp
    assert not any(record.findings for record in analyse(sweeps, result.model))


@pytest.mark.parametrize("ohms", [1.0, 3.0])
def test_a_module_far_from_its_file_is_found_past_the_bounds_on_the_way(ohms):
    law = replace(MODEL.coefficients, resistance_series=ohms)
    worn = [trace(law.at(*at), *at, seed=k) for k, at in enumerate(zip(LIGHT, HEAT, strict=True))]
    assert calibrated(worn).model.stc.resistance_series == pytest.approx(ohms, rel=0.01)


@pytest.mark.parametrize("trouble", TROUBLES.values(), ids=TROUBLES)
@pytest.mark.parametrize("spoilt", [range(0, 150, 5), range(120, 150)], ids=["scattered", "spell"])
def test_a_fifth_of_the_sweeps_may_be_bad_without_a_flag(trouble, spoilt):
    result = calibrated([trouble(s, k) if k in spoilt else s for k, s in enumerate(outdoors())])
    assert worst_rms(result.model) < 0.2
    assert 22 <= sum(result.rejected.values()) <= 30
    assert result.used + sum(result.rejected.values()) == 150


def test_flagged_sweeps_are_left_out_and_counted():
    sweeps = outdoors()
    sweeps[0] = replace(sweeps[0], flags=("irradiance_drift",))
    sweeps[1] = replace(sweeps[1], cell_temperature=None)
    assert calibrated(sweeps).rejected == {"irradiance_drift": 1, "no_temperature": 1}


@pytest.mark.parametrize(
    ("light", "heat", "kept", "found", "words"),
    [
        (LIGHT, 45 + NOISE[2], "beta", "delta", "temperature range is too narrow"),
        (LIGHT, 20 + 0.028 * LIGHT, "beta", "delta", "follows irradiance"),
        (950 + LIGHT / 20, HEAT, "delta", "beta", "irradiance range is too narrow"),
        (600 + LIGHT / 2, HEAT, "dark_shunt_share", "delta", "low irradiance"),
    ],
)
def test_a_narrow_range_keeps_the_datasheets_value(light, heat, kept, found, words):
    result = calibrated(outdoors(light, heat))
    assert getattr(result.model.coefficients, kept) == getattr(MODEL.coefficients, kept)
    assert kept in result.undetermined
    assert found not in result.undetermined
    assert words in result.notes[0]
    assert (result.model.iec60891.kappa is None) == (kept == "beta")
    assert result.held_out.rms_percent.p_mp < 0.8


def test_a_sensors_noise_does_not_pass_for_a_wide_range():
    sweeps = outdoors(950 + LIGHT / 20, 48 + NOISE[1])
    noisy = [
        replace(s, irradiance=s.irradiance * 1.08**a, cell_temperature=s.cell_temperature + 4 * b)
        for s, a, b in zip(sweeps, NOISE[0], NOISE[2], strict=True)
    ]
    result = calibrated(noisy)
    assert {"beta", "photocurrent_exponent"} <= set(result.undetermined)
    assert "held-out error is large" in result.notes[-1]


def test_a_detached_thermocouple_does_not_pass_for_a_wide_range():
    sweeps = outdoors(950 + LIGHT / 20, 48 + NOISE[2])
    sweeps[::5] = [replace(sweep, cell_temperature=20.0) for sweep in sweeps[::5]]
    result = calibrated(sweeps)
    assert result.rejected == {"voc_outlier": 30}
    assert "beta" in result.undetermined


def test_calibrating_again_keeps_what_the_new_sweeps_cannot_tell():
    first = calibrated(outdoors()).model
    second = calibrated(outdoors(LIGHT, 45 + NOISE[2]), first)
    assert second.model.coefficients.beta == first.coefficients.beta
    assert second.model.iec60891.kappa == first.iec60891.kappa
    assert "earlier calibration" in second.notes[0]


def test_the_iec_coefficients_come_from_the_sweeps():
    found = calibrated(outdoors()).model.iec60891
    assert (found.rs, found.kappa, found.b1) == pytest.approx((0.25, 0.00165, 0.0377), rel=0.15)


def test_one_sweep_repeated_gives_that_curve():
    result = calibrated([trace(true_params(900, 40), 900, 40)] * 8)
    truth = true_params(900, 40).key_points()
    assert astuple(result.model.at(900, 40).key_points()) == pytest.approx(truth, rel=0.003)


def test_too_few_sweeps_or_another_module_are_refused():
    with pytest.raises(InputError, match="too few good sweeps: 7 of 7"):
        calibrated(outdoors()[:7])
    with pytest.raises(InputError, match=r"Voc is 2\.\d+ times .* `series`"):
        calibrated([replace(s, voltage=2.1 * s.voltage) for s in outdoors()[:20]])


def test_sandias_module(public_data):
    folder = public_data / "sandia-outdoor"
    sweeps = list(read_curves(folder / "curves.csv.gz"))
    model = calibrated(sweeps[::2], load_module(folder / "module.toml")).model
    even = analyse(sweeps[1::2], model)
    assert np.sqrt(np.mean([record.error_percent.p_mp**2 for record in even])) <= 0.55
    power = [record.stc.p_mp for record in even if record.irradiance > 700]
    assert np.std(power) / np.mean(power) <= 0.007
    assert np.mean([bool(record.findings) for record in even]) <= 0.02


def test_fahrenheit_taken_for_celsius_is_noticed():
    sweeps = outdoors(heat=HEAT / 2)
    assert not any("°F" in note for note in calibrated(sweeps).notes)
    wrong = [replace(s, cell_temperature=1.8 * s.cell_temperature + 32) for s in sweeps]
    assert any("°F" in note for note in calibrated(wrong).notes)


def test_the_held_out_sweeps_have_no_say_in_the_model_that_they_test():
    """Every fifth run of three is held out. Fitted to them, the model would be a fifth nearer."""
    sweeps = [
        trace(MODEL.at(*at), *at, seed=k) for k, at in enumerate(zip(LIGHT, HEAT, strict=True))
    ]
    raised = [
        replace(s, voltage=1.004 * s.voltage) if k // 3 % 5 == 2 else s
        for k, s in enumerate(sweeps)
    ]
    held_out = calibrated(raised).held_out
    assert held_out.sweeps == 30
    assert held_out.rms_percent.v_oc == pytest.approx(0.4, abs=0.02)
