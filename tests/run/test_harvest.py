from statistics import fmean

import pytest

from benchmarks.tracking import under_shade
from tracer.bench.rig import Rig
from tracer.sims import Scenario


def between(setting, **more):
    return {"modules": {"roof-a": {"between_sweeps": setting}}, **more}


def test_tracking_logs_the_power_and_energy_there_is(field):
    bench = field(between("mppt"))
    bench.run(1)
    p_mp, minutes = bench.sim.truth("roof-a").p_mp, bench.entries()[2:5]
    assert fmean(entry.power for entry in minutes) == pytest.approx(p_mp, rel=0.003)
    assert [entry.energy for entry in minutes] == pytest.approx([p_mp / 60] * 3, rel=0.03)
    assert sum(e.energy for e in bench.entries()) == pytest.approx(p_mp * 300 / 3600, rel=0.02)


def test_a_sweep_leads_the_tracker_to_the_global_peak(tmp_path):
    before, after = under_shade(tmp_path)
    assert before < 70
    assert after > 99.5


def test_a_fixed_voltage_is_held_past_the_load_on_timer(field, monkeypatch):
    monkeypatch.setattr("tracer.bench.hold.READ_EVERY", 20)
    sky = {"script": [(0, 1000), (600, 200)]}
    bench = field(between("20 V", schedule={"every": "1 h"}), sky=sky)
    bench.clock.after(1250, bench.stop)
    assert bench.run() == []
    assert [e.voltage for e in bench.entries()[:20]] == pytest.approx([20] * 20, abs=0.05)
    assert min(entry.energy for entry in bench.entries()[1:20]) > 0.45  # of 0.53 Wh a minute


def test_an_smu_is_not_left_unread_while_another_module_is_swept(field, monkeypatch):
    loads = {"load": {"driver": "keithley-2400"}, "other": {"driver": "itech-it8800"}}
    sensors = {"poa": {"driver": "kipp-smp"}, "back": {"driver": "adam-4018"}}
    behind = {"load": "other", "switch": "relays"}
    modules = {
        "roof-a": {"preset": "mini"},
        "b": behind | {"channels": [0]},
        "c": behind | {"channels": [1]},
    }
    instruments = loads | sensors | {"relays": {"driver": "modbus-relay"}}
    settings = between("mppt", schedule={"every": "1 min"})
    bench = field(settings, instruments=instruments, modules=modules)
    sweep, smu_on = Rig.sweep, []

    def noting(*arguments):
        smu_on.append(bench.sim.instruments["load"].on)
        return sweep(*arguments)

    monkeypatch.setattr(Rig, "sweep", noting)
    bench.run(1)
    assert smu_on == [False, False]
    assert sum(entry.energy or 0 for entry in bench.entries()) > 0.02  # Wh: it was held otherwise


def test_a_voltage_that_the_module_cannot_reach_is_not_forced_on_it(field):
    bench = field(between("32 V"))
    assert bench.run(1) == []
    assert {(entry.power, entry.energy) for entry in bench.entries()[:5]} == {(None, 0)}


def test_an_smu_lets_go_when_the_light_does(field):
    sky = {"script": [(60, 1000), (200, 0)]}
    bench = field(between("mppt"), Scenario.for_load("keithley-2400", sky=sky))
    bench.run(1)
    assert bench.entries()[1].power > 0
    assert bench.entries()[-1].power is None
    assert bench.slots() == ["dark"]


def test_a_module_near_the_continuous_rating_is_swept_but_not_held(field):
    settings = between("mppt", instruments={"load": {"max_watts": 195}})
    bench = field(settings)
    bench.run(2)
    assert bench.slots() == ["sweep"] * 2
    assert {entry.power for entry in bench.entries()} == {None}
    assert "continuously" in bench.status().problems[0]


def test_holding_resumes_after_a_lost_link(field, caplog):
    bench = field(between("mppt"))
    bench.clock.after(40, lambda: bench.sim.inject("drop", "load"))
    bench.clock.after(100, lambda: bench.sim.unplug("load", 15))
    assert bench.run(1) == []
    assert "instruments.load" in caplog.text
    assert bench.entries()[4].power > 150


def test_the_load_goes_off_when_the_run_crashes(field, monkeypatch):
    bench, was_on = field(between("mppt")), []

    def crash(*_):
        was_on.append(bench.sim.instruments["load"].on)
        raise MemoryError

    monkeypatch.setattr("tracer.run.harvest.Harvest.complete", crash)
    with pytest.raises(MemoryError):
        bench.run(2)
    assert was_on == [True]
