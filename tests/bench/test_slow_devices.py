"""`scan_rate` and `stabilise`, and a tracer's direction."""

import numpy as np
import pytest

import tracer
from benchmarks.faults import Case, try_case
from tracer.analysis.sweep import Role
from tracer.bench.check import check_bench
from tracer.bench.errors import Stopped

SLOW = {"slow_state": {"strength": 0.15, "seconds": 5}}
LOAD, SMU = "itech-it8800", "keithley-2400"


@pytest.fixture
def swept(rigged):
    def sweep(table, load=LOAD, module=SLOW, **scenario):
        sim, rig = rigged({"sweep": table}, load, modules={"a": module}, **scenario)
        return sim, rig.sweep(["a"])[0]

    return sweep


def warnings_of(rigged, table, load, **module):
    sim, rig = rigged({"sweep": table}, load, modules={"a": module})
    rig.close()
    results = check_bench(sim.path, clock=sim.clock, visa=sim.visa)
    return next((r.state, " ".join(r.lines)) for r in results if r.subject == "module a")


@pytest.mark.parametrize(
    ("load", "direction", "signs"),
    [(LOAD, "both", (-1, 1)), (SMU, "both", (-1, 1)), ("opet", "down", (-1,)), (SMU, "up", (1,))],
)
def test_each_leg_is_monotonic_at_the_rate(swept, load, direction, signs):
    sim, outcome = swept({"scan_rate": 1.5, "direction": direction}, load)
    sweep, true = outcome.sweep, sim.truth("a")
    assert outcome.error is None and "scan_rate_missed" not in sweep.flags
    assert Role.CHECK not in sweep.role and sweep.current[2:].min() > -0.001 * true.i_sc
    for role, sign in zip((Role.CURVE, Role.RETURN), signs, strict=False):
        volts, times = sweep.voltage[sweep.role == role], sweep.time[sweep.role == role]
        assert (sign * np.diff(volts) > 0).all() and np.ptp(volts) > 0.85 * true.v_oc
        assert np.polyfit(times, volts, 1)[0] == pytest.approx(1.5 * sign, rel=0.02)
    assert direction != "both" or 0.03 < outcome.record.hysteresis_index < 0.1


def test_a_rate_beyond_the_load_is_flagged_and_foreseen(swept, rigged):
    _, outcome = swept({"scan_rate": 50}, module={})
    assert "scan_rate_missed" in outcome.record.flags and outcome.record.status == "ok"
    assert "cannot scan faster" in warnings_of(rigged, {"scan_rate": 50}, LOAD)[1]


def test_the_load_on_timer_outlasts_a_long_scan_and_is_still_set(swept):
    sim, outcome = swept({"scan_rate": 0.15, "points": 15})
    seconds = outcome.sweep.time[-1]
    assert outcome.error is None and seconds > 190
    load = sim.instruments["load"].values
    assert load["timer"] and seconds < load["timer_seconds"] < 3 * seconds


def test_a_scan_of_days_is_refused_before_the_load_goes_on(swept):
    sim, outcome = swept({"scan_rate": 1e-4})
    assert "over the limit of 4 h" in str(outcome.error) and sim.clock.monotonic() < 30


def test_a_slow_scan_is_held_to_the_continuous_rating(rigged):
    def error(rate):
        tables = {"sweep": {"scan_rate": rate}, "instruments": {"load": {"max_watts": 100}}}
        _, rig = rigged(tables, "opet", modules={"a": {"preset": "kc200gt"}})
        with rig:
            return rig.sweep(["a"])[0].error

    assert error(3) is None and "continuous rating" in str(error(0.5))


def test_an_smu_steps_down_rather_than_source_through_a_long_dwell(swept):
    sky = {"script": [[2, 1000], [30, 5]]}
    sim, outcome = swept({"scan_rate": 0.02, "points": 15, "retries": 0}, SMU, {}, sky=sky)
    assert outcome.sweep.current.min() > -0.03 * sim.modules["a"].rated.i_sc
    assert "irradiance_drift" in outcome.record.flags


@pytest.mark.parametrize("table", [{"scan_rate": 0.01}, {"stabilise": 600}])
def test_a_stop_is_heard_within_seconds_and_what_was_read_is_kept(rigged, table):
    sim, rig = rigged(
        {"sweep": table}, modules={"a": {"slow_state": {"strength": 0.3, "seconds": 90}}}
    )
    rig.meanwhile = lambda: sim.clock.monotonic() > 45 and setattr(rig.stop, "reason", "SIGTERM")
    (outcome,) = rig.sweep(["a"])
    assert isinstance(outcome.error, Stopped) and sim.clock.monotonic() < 48
    assert outcome.sweep.id and {"incomplete", "not_stabilised"} & set(outcome.record.flags)


def test_a_ramp_of_irradiance_is_not_taken_for_hysteresis(swept):
    sky = {"script": [[0, 1000], [70, 1025]]}
    _, outcome = swept({"scan_rate": 1, "direction": "both"}, module={}, sky=sky)
    assert outcome.record.good and abs(outcome.record.hysteresis_index) < 0.002
    assert outcome.record.drift_percent == pytest.approx(2.1, abs=0.3)


def test_a_load_that_oscillates_spoils_a_scan(swept):
    drivers = {"poa": {"driver": "kipp-smp"}, "load": {"driver": LOAD, "oscillation": 0.4}}
    assert "oscillation" in swept({"scan_rate": 2}, instruments=drivers)[1].record.flags


@pytest.mark.parametrize("load", [LOAD, SMU])
def test_the_stabilised_power_is_true_where_the_curve_is_not(swept, load):
    module = {"slow_state": {"strength": 0.15, "seconds": 30}}
    sim, outcome = swept({"scan_rate": 4, "stabilise": 600}, load, module)
    true, record = sim.truth("a").p_mp, outcome.record
    assert record.measured.p_mp > 1.02 * true and outcome.sweep.tracking["time"][-1] < 400
    assert record.stabilised_power == pytest.approx(true, rel=0.005)


def test_power_that_is_still_drifting_is_flagged(swept):
    _, outcome = swept({"stabilise": 25}, module={"slow_state": {"strength": 0.15, "seconds": 30}})
    assert outcome.record.stabilised_power is None and "not_stabilised" in outcome.record.flags
    assert np.ptp(outcome.sweep.tracking["time"]) == pytest.approx(24, abs=1.5)


def test_the_tracking_is_raw_data_that_survives_refit_and_export(swept, run_cli, tmp_path):
    sky = {"script": [[15, 1000], [200, 1060]]}  # steady in efficiency, and not in power
    sim, outcome = swept({"stabilise": 100}, module={"lead_resistance": 0}, sky=sky)
    watts = outcome.record.stabilised_power
    assert watts == pytest.approx(sim.truth("a", 0).p_mp, rel=0.002)
    database, points = tmp_path / "bench.db", tmp_path / "points.csv"
    run_cli("refit", database, "--irradiance-gain", "1.05")
    run_cli("export", database, "--table", "points", "--out", points)
    run_cli("import", points, "--db", tmp_path / "copy.db")
    for path in (database, tmp_path / "copy.db"):
        assert tracer.read_results(path).stabilised_power.tolist() == [pytest.approx(watts)]
        assert np.isfinite(tracer.read_sweeps(path)[0].weather["time"]).all()


@pytest.mark.parametrize(
    ("table", "signs"), [({}, [1]), ({"direction": "down"}, [-1]), ({"direction": "both"}, [-1, 1])]
)
def test_an_opet_traces_the_way_it_is_asked_to(swept, table, signs):
    drivers = {"poa": {"driver": "kipp-smp"}, "load": {"driver": "opet", "offset": 0.05}}
    sim, outcome = swept(table, module={}, instruments=drivers)
    legs = (outcome.sweep.voltage[outcome.sweep.role == r] for r in (Role.CURVE, Role.RETURN))
    assert [np.sign(leg[-1] - leg[0]) for leg in legs if len(leg)] == signs
    assert outcome.record.good and (outcome.record.legs is not None) == (len(signs) == 2)
    assert outcome.record.measured.p_mp == pytest.approx(sim.truth("a").p_mp, rel=0.001)


def test_an_iv_swinger_says_what_it_cannot_do_and_sweeps_all_the_same(swept, rigged):
    table = {"direction": "both", "scan_rate": 1, "stabilise": 60}
    state, text = warnings_of(rigged, table, "iv-swinger-2")
    assert state == "warning" and all(f"sweep.{key} does not apply" in text for key in table)
    assert warnings_of(rigged, {}, "iv-swinger-2")[0] == "ok"
    record = swept(table, "iv-swinger-2", {})[1].record
    assert record.good and {"scan_rate_missed", "not_stabilised"} <= set(record.flags)


@pytest.mark.parametrize(
    "case", [Case(LOAD, "trip", 150, slow="scan"), Case(SMU, "unplug", 400, slow="stabilise")]
)
def test_a_fault_in_a_slow_mode_ends_safely(case):
    ending, problems = try_case(case)
    assert problems == [] and ending != "stored, good"
