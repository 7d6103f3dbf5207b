import json
import re
from dataclasses import astuple, replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tracer.analysis.diagnose import TITLES, wording
from tracer.analysis.diagnose.causes import shown_by_power
from tracer.analysis.diagnose.flaws import EXPLAINS
from tracer.analysis.diagnose.steps import Step
from tracer.analysis.flags import DOUBTS
from tracer.analysis.pipeline import analyse
from tracer.analysis.sweep import Sweep
from tracer.physics.model import Choices, build_model
from tracer.sims import ModuleFault, PvModule
from tracer.storage.modules.cec import cec_module
from tracer.storage.modules.module_file import load_module

# The CEC list's parameters for this module, which are not those that `auto` derives.
KC200GT = PvModule("KC200GT", 54, 8.2256, 7.943e-10, 0.3255, 171.6, 1.4281, 0.00318)
FAULTS = {
    "shade": (0.4, "steps", "mismatch"),
    "cell_shade": (0.25, "steps", "mismatch"),
    "soiling": (0.12, "low_current", "photocurrent"),
    "bypass_short": (None, "low_voltage", "diode"),
    "recombination": (0.2, "round_knee", "diode"),
    "series_resistance": (0.6, "series_resistance", "series"),
    "shunt": (25, "shunt", "shunt"),
}


@pytest.fixture(scope="module")
def model(kc200gt):
    return load_module(kc200gt)


def sweep_with(*kinds, at=(850, 48), module=KC200GT, seed=0, sizes=None, **recorded):
    sizes = {kind: FAULTS[kind][0] for kind in kinds} | (sizes or {})
    faults = [ModuleFault(kind=k, **({"size": s} if s else {})) for k, s in sizes.items()]
    curve = module.curve(*at, faults)
    voltage = np.linspace(0, curve.v_oc, 100)
    noise = np.random.default_rng(seed).normal(0, 0.001 * curve.i_sc, 100)
    recorded = {"irradiance": at[0], "cell_temperature": at[1]} | recorded
    return Sweep(voltage, curve.current_at(voltage) + noise, **recorded)


def diagnosed(model, *kinds, **options):
    return analyse([sweep_with(*kinds, **options)], model)[0]


def codes_of(record):
    return [finding.code for finding in record.findings]


@pytest.mark.parametrize("at", [(120, 10), (300, 20), (700, 0), (1000, 25), (1100, 70)])
def test_a_sound_module_gets_no_finding_from_ordinary_sensor_errors(model, at):
    sweeps = [
        sweep_with(at=at, irradiance=at[0] * gain, cell_temperature=at[1] + offset)
        for gain in (0.97, 1.03)
        for offset in (-3, 3)
    ]
    for record in analyse(sweeps, model):
        assert (record.findings, record.sensor_check.message) == ((), None)


@pytest.mark.parametrize("at", [(600, 25), (1000, 60)])
@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_gets_its_own_finding_and_its_watts(model, kind, at):
    _, code, cause = FAULTS[kind]
    sound, record = diagnosed(model, at=at), diagnosed(model, kind, at=at)
    (finding,) = record.findings
    assert finding.code == code
    assert finding.message.endswith(".")
    assert finding.check.endswith(".")
    lost = sound.measured.p_mp - record.measured.p_mp
    cost = finding.evidence["power_loss_percent"]
    assert cost == pytest.approx(100 * lost / sound.measured.p_mp, abs=3.5)
    assert getattr(record.losses, cause) == pytest.approx(lost, abs=0.05 * sound.measured.p_mp)
    gap = record.expected.p_mp - record.measured.p_mp
    assert sum(astuple(record.losses)) == pytest.approx(gap, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"photocurrent": 6.0}, "photocurrent"),
        ({"saturation_current": 1e-4}, "diode"),
        ({"resistance_series": 1.0}, "series"),
        ({"resistance_shunt": 20.0}, "shunt"),
    ],
)
def test_one_changed_parameter_is_charged_with_the_whole_gap(model, change, cause):
    params = replace(model.at(900, 40), **change)
    voltage = np.linspace(0, params.key_points().v_oc, 200)
    sweep = Sweep(voltage, params.current(voltage), irradiance=900, cell_temperature=40)
    (record,) = analyse([sweep], model)
    gap = record.expected.p_mp - record.measured.p_mp
    assert getattr(record.losses, cause) == pytest.approx(gap, rel=0.01)


@pytest.mark.parametrize(
    "kinds",
    [
        ("soiling", "series_resistance"),
        ("series_resistance", "shunt"),
        ("bypass_short", "series_resistance"),
        ("shade", "soiling"),
        ("soiling", "bypass_short", "shunt"),
    ],
)
def test_faults_together_are_each_named(model, kinds):
    assert codes_of(diagnosed(model, *kinds)) == [FAULTS[kind][1] for kind in kinds]


@pytest.mark.parametrize(
    ("kind", "size"),
    [("series_resistance", 3), ("shunt", 4), ("soiling", 0.7), ("shade", 0.98)],
)
def test_a_severe_fault_is_still_one_finding(model, kind, size):
    assert codes_of(diagnosed(model, sizes={kind: size})) == [FAULTS[kind][1]]


def test_a_shallow_step_does_not_hide_a_bad_connector(model):
    record = diagnosed(model, sizes={"shade": 0.11, "series_resistance": 0.9})
    assert codes_of(record) == ["steps", "series_resistance"]
    assert record.losses.series > 3 * record.losses.mismatch


def test_only_a_whole_substring_matches_a_shorted_diode(model):
    (shorted,) = diagnosed(model, "bypass_short").findings
    assert "a shorted bypass diode (1 of 3" in shorted.message
    assert shorted.evidence["shorted_diodes"] == 1
    (other,) = diagnosed(model, module=replace(KC200GT, nNsVth=1.2)).findings
    assert other.code == "low_voltage"
    assert "diode" not in other.message


@pytest.mark.parametrize("flag", ["irradiance_drift", "unsettled", "hysteresis", "a_future_flag"])
def test_a_flaw_that_bends_the_curve_withholds_every_finding(model, flag):
    records = analyse([sweep_with(kind, flags=(flag,)) for kind in FAULTS], model)
    assert [record.findings for record in records] == [()] * len(FAULTS)


def test_a_doubtful_temperature_hides_only_what_it_could_explain(model):
    flags = ("temperature_spread",)
    assert codes_of(diagnosed(model, cell_temperature=28, flags=flags)) == []
    for kind in ("bypass_short", "soiling", "series_resistance"):
        assert codes_of(diagnosed(model, kind, flags=flags)) == [FAULTS[kind][1]]


def test_a_few_points_accuse_no_module(model):
    sweep = sweep_with("soiling")
    (record,) = analyse(
        [replace(sweep, voltage=sweep.voltage[::33], current=sweep.current[::33])], model
    )
    assert (record.status, record.findings) == ("too_short", ())


@pytest.mark.parametrize(("volts", "amps"), [(26, np.inf), (np.inf, 6)])
def test_an_instruments_range_is_charged_to_neither_module_nor_sensors(model, volts, amps):
    sweep = sweep_with()
    cut = {"voltage": np.minimum(sweep.voltage, volts), "current": np.minimum(sweep.current, amps)}
    (record,) = analyse([replace(sweep, **cut)], model)
    assert (record.status, record.findings) == ("clipped", ())
    assert (record.losses, record.sensor_check) == (None, None)


def test_the_table_of_flaws_names_real_flags_and_findings():
    assert EXPLAINS.keys() <= DOUBTS.keys()
    assert set().union(*EXPLAINS.values()) <= {*TITLES, "sloping_steps"}


def test_steps_are_found_in_spite_of_the_poor_fit_they_cause(model):
    record = diagnosed(model, "shade")
    assert "poor_fit" in record.flags
    assert codes_of(record) == ["steps"]


@pytest.mark.parametrize("at", [(150, 0), (1100, 70)])
def test_the_module_gives_its_conditions_without_sensors(model, at):
    params = model.at(*at)
    voltage = np.linspace(0, params.key_points().v_oc, 100)
    (record,) = analyse([Sweep(voltage, params.current(voltage))], model)
    assert astuple(record.sensor_check)[:2] == pytest.approx(at, abs=0.05)
    assert (record.findings, record.losses) == ((), None)


@pytest.mark.parametrize("reading", [760, 400, 20, 0])
def test_a_dirty_pyranometer_is_blamed_and_not_the_module(model, reading):
    record = diagnosed(model, irradiance=reading)
    assert record.findings == ()
    assert record.sensor_check.implied_irradiance == pytest.approx(850, rel=0.01)
    assert "sensor is probably soiled" in record.sensor_check.message


def test_it_says_when_sensor_and_module_cannot_be_told_apart(model):
    detached = diagnosed(model, cell_temperature=22)
    assert codes_of(detached) == ["low_voltage"]
    assert detached.sensor_check.implied_temperature == pytest.approx(48, abs=2)
    assert "cannot be told apart" in detached.sensor_check.message
    assert "cannot be told apart" in diagnosed(model, "soiling").sensor_check.message
    assert diagnosed(model, "bypass_short").sensor_check.message is None


def test_a_thermometer_that_reads_high_is_blamed(model):
    record = diagnosed(model, cell_temperature=70)
    assert record.findings == ()
    assert "reads high" in record.sensor_check.message


def test_a_result_does_not_depend_on_the_batch(model):
    voltage = np.linspace(0, 30, 50)
    conditions = {"irradiance": 800, "cell_temperature": 40}
    sweeps = [
        *(sweep_with(kind, seed=seed) for seed, kind in enumerate(FAULTS)),
        sweep_with(),
        sweep_with(irradiance=None),
        sweep_with(cell_temperature=900),
        Sweep(voltage, 0 * voltage, **conditions),
        Sweep(voltage[:0], voltage[:0], **conditions),
        Sweep(voltage / 3, 6 - voltage / 1000, **conditions),
    ]
    together = [record.to_dict() for record in analyse(sweeps, model)]
    assert "analysis_failed" not in json.dumps(together, allow_nan=False)
    assert together == [analyse([sweep], model)[0].to_dict() for sweep in sweeps]


@pytest.mark.parametrize(
    "name", ["Canadian_Solar_Inc__CS5P_220M", "SunPower_SPR_X21_345", "First_Solar__Inc__FS_4112_3"]
)
def test_other_technologies(name):
    module = PvModule.from_cec(name)
    sound = module.curve(850, 48)
    ohms = sound.v_mp / sound.i_mp
    faults = [{}, {"soiling": 0.15}, {"series_resistance": 0.15 * ohms}, {"shunt": 7 * ohms}]
    records = analyse([sweep_with(module=module, sizes=f) for f in faults], cec_module(name))
    assert list(map(codes_of, records)) == [[], ["low_current"], ["series_resistance"], ["shunt"]]


@pytest.mark.parametrize(("times", "words"), [(1.3, "file is wrong"), (2, "another module's")])
def test_another_modules_file_is_blamed_and_the_module_is_not(model, times, words):
    sweep = sweep_with("recombination")
    (record,) = analyse([replace(sweep, voltage=times * sweep.voltage)], model)
    assert record.findings == ()
    assert words in record.sensor_check.message


NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize("worn", [0, 0.1], ids=["as rated", "below its file"])
@pytest.mark.parametrize("size", [0.025, 0.04])
def test_a_small_step_is_a_remark_at_its_place(model, size, worn):
    module = replace(KC200GT, resistance_series=KC200GT.resistance_series + worn)
    curve = module.curve(850, 48, [ModuleFault(kind="shade", size=size)])
    voltage = np.linspace(0, curve.v_oc, 120)
    sweep = Sweep(voltage, curve.current_at(voltage), irradiance=850, cell_temperature=48)
    for record in (*analyse([sweep], model), *analyse([sweep])):
        assert (record.good, record.findings, record.flags) == (True, (), ("small_step",))
        level, volts = map(
            float, re.search(r"(\d+) % of Isc at ([\d.]+) V", record.remark).groups()
        )
        assert (level > 90, 0.3 < volts / curve.v_oc < 0.6) == (True, True)


@pytest.mark.parametrize("kind", ["series_resistance", "shunt", "soiling"])
def test_a_small_step_hides_no_fault(model, kind):
    assert codes_of(diagnosed(model, kind, sizes={"shade": 0.03})) == [FAULTS[kind][1]]


def test_no_loss_is_claimed_that_the_power_does_not_show():
    faults = {"low_voltage": 0.04, "shunt": 0.06, "low_current": 0.05}
    assert shown_by_power(faults, np.array([0.05, 0.007, -0.09, 0.0, 0.05])) == {}
    shown = shown_by_power({"shunt": 0.06}, np.array([0.3, 0, -0.02, 0, 0.06]))
    assert shown == {"shunt": pytest.approx(0.039, abs=0.001)}


def test_a_low_sun_accuses_no_module_but_full_sun_does(model):
    dusk = {"at": (220, 20), "irradiance": 270, "timestamp": NOON}
    assert codes_of(diagnosed(model, **dusk)) == []
    assert codes_of(diagnosed(model, **dusk | {"timestamp": None})) == ["low_current"]
    assert codes_of(diagnosed(model, sizes={"soiling": 0.07}, timestamp=NOON)) == ["low_current"]


def test_a_cold_module_with_half_its_current_is_under_snow(model):
    record = diagnosed(model, at=(800, 2), sizes={"soiling": 0.5}, timestamp=NOON)
    assert (record.findings, record.flags) == ((), ("snow_suspected",))
    assert "snow" in record.remark
    dirty = diagnosed(model, at=(800, 2), sizes={"soiling": 0.1}, timestamp=NOON)
    assert codes_of(dirty) == ["low_current"]


@pytest.mark.parametrize(("air", "codes"), [(-5, []), (5, ["low_current"]), (9, [])])
def test_a_module_warmer_than_mild_air_has_no_snow(model, air, codes):
    weather = {"timestamp": NOON, "air_temperature": air}
    assert codes_of(diagnosed(model, at=(800, 7), sizes={"soiling": 0.5}, **weather)) == codes


def test_weather_readings_show_that_a_sweep_with_no_time_may_have_a_low_sun(model):
    assert codes_of(diagnosed(model, at=(220, 20), irradiance=270, air_temperature=15)) == []


def test_light_from_behind_is_less_sure_than_light_from_the_front(model):
    bifacial = wired(model, bifaciality=0.9)
    behind = diagnosed(bifacial, at=(800, 40), irradiance=160, rear_irradiance=800)
    in_front = diagnosed(bifacial, at=(800, 40), irradiance=835, rear_irradiance=50)
    assert behind.light == in_front.light == 880
    assert (codes_of(behind), codes_of(in_front)) == ([], ["low_current"])


def test_a_softer_flank_at_dusk_is_no_bad_connector(model):
    assert codes_of(diagnosed(model, at=(70, 20), sizes={"series_resistance": 5})) == []


@pytest.mark.parametrize("ohms", [3, 5, 8, 12])
def test_a_connector_that_straightens_the_curve_is_series_resistance(model, ohms):
    (finding,) = diagnosed(model, sizes={"series_resistance": ohms}).findings
    assert finding.code == "series_resistance"
    assert finding.evidence["resistance_series_ohm"] == pytest.approx(ohms + 0.33, rel=0.05)


def wired(model, series=1, parallel=1, **sheet):
    return build_model("m", replace(model.datasheet.wired(series, parallel), **sheet), Choices())


@pytest.mark.parametrize(
    ("wiring", "volts", "amps", "words"),
    [
        ((26, 1), 25, 1, "a string of 25 where 26 modules are expected"),
        ((2, 1), 1, 1, "a string of 1 where 2"),
        ((2, 1), 5 / 3, 1, "1 of 6 substrings"),
        ((1, 3), 1, 2, "2 of the 3 strings"),
    ],
)
def test_strings_are_diagnosed_as_strings(model, wiring, volts, amps, words):
    params = model.at(900, 30)
    voltage = np.linspace(0, params.key_points().v_oc, 100)
    points = volts * voltage, amps * params.current(voltage)
    (record,) = analyse(
        [Sweep(*points, irradiance=900, cell_temperature=30)], wired(model, *wiring)
    )
    (finding,) = record.findings
    assert words in finding.message
    assert ("diode" in finding.check) == ("substrings" in words)


def test_a_strings_voltage_is_written_out():
    assert "at 1,140 V" in wording.steps([Step(1140.2, 0.6, 0.1, False, place=0.6)], None).message


def test_rear_light_is_no_dirty_sensor(model):
    bifacial = wired(model, bifaciality=0.7)
    assert diagnosed(bifacial, irradiance=730).sensor_check.message is None
    message = diagnosed(bifacial, irradiance=400).sensor_check.message
    assert ("rear irradiance" in message, "soiled" in message) == (True, False)
