import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import tracer
from tracer.bench.errors import UnsafeError


def is_on(sim):
    return sim.instruments["load"].on


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_record_has_the_points_that_were_stored(opened, tmp_path):
    _, bench = opened()
    record = bench.sweep()
    (stored,) = tracer.read_sweeps(tmp_path / "bench.db")
    assert record.curve.voltage.tolist() == stored.voltage.tolist()
    assert tracer.analyse(record, bench.model())[0].measured == record.measured
    assert pickle.loads(pickle.dumps(record)).curve.current.tolist() == stored.current.tolist()
    assert "curve" not in record.to_dict()


def test_a_dark_module_has_an_empty_curve_and_is_not_held(opened):
    _, bench = opened(sky={"irradiance": 0})
    assert len(bench.sweep().curve.voltage) == 0
    with pytest.raises(tracer.BenchError, match="dark"), bench.hold(voltage=24):
        pytest.fail("it was switched on")


def test_sensors_are_read_and_a_dead_one_is_named(opened):
    sim, bench = opened(sky={"irradiance": 800})
    readings = bench.read_sensors("roof-a")
    assert readings.irradiance == pytest.approx(800, abs=5)
    assert readings.cell_temperature == pytest.approx(45, abs=0.5)
    sim.unplug("poa")
    readings = bench.read_sensors()
    assert readings.irradiance is None and readings.module_temperature is not None
    assert "poa" in readings.problems[0]


@pytest.mark.parametrize("load", ["siglent-sdl1000x", "rigol-dl3000", "keithley-2400", "opet"])
def test_the_first_reading_of_a_hold_is_on_the_curve(opened, load):
    sim, bench = opened(load=load)
    truth = sim.truth("roof-a")
    with bench.hold("roof-a", voltage=truth.v_mp) as held:
        assert held.measure().power == pytest.approx(truth.p_mp, rel=0.01)
        held.set_voltage(truth.v_mp / 2)
        assert held.measure().current == pytest.approx(truth.i_sc, rel=0.03)
        assert is_on(sim) and bench.read_sensors().irradiance > 900
    with pytest.raises(tracer.BenchError, match="has ended"):
        held.measure()


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_a_scripts_own_error_ends_a_hold_and_stays_its_own(opened, error):
    sim, bench = opened()
    with pytest.raises(error), bench.hold(voltage=24):
        raise error
    assert not is_on(sim) and bench.sweep().good


@pytest.mark.parametrize("voltage", [None, "high", float("nan"), -1, True, [24], 29.9, 1e9])
def test_a_bad_voltage_is_never_sent(opened, voltage):
    _, bench = opened()
    with pytest.raises(tracer.TracerError, match=r"voltage|Voc"), bench.hold(voltage=voltage):
        pytest.fail("it was switched on")


def test_a_tracer_that_cannot_hold_says_so(opened):
    _, bench = opened(load="iv-swinger-2")
    with pytest.raises(tracer.BenchError, match="cannot hold"), bench.hold(voltage=24):
        pytest.fail("it was held")


def test_power_is_bounded_before_and_during_a_hold(opened):
    load = {"driver": "rigol-dl3000", "model": "DL3021"}  # 200 W
    sensors = {"poa": {"driver": "kipp-smp"}, "back": {"driver": "adam-4018"}}
    sim, bench = opened(
        instruments={"load": load, **sensors}, modules={"roof-a": {"preset": "kc200gt"}}
    )
    with (
        pytest.raises(tracer.BenchError, match=r"may give .* continuously"),
        bench.hold(voltage=24),
    ):
        pytest.fail("it was switched on")
    sim.sky.hold(700)
    sim.clock.sleep(60)
    with bench.hold(voltage=24) as held:
        sim.sky.hold(1040)
        with pytest.raises(tracer.BenchError, match=r"it gives .* continuously"):
            held.measure()
        assert not is_on(sim)


def test_a_trip_ends_a_hold_for_good(opened):
    sim, bench = opened()
    with bench.hold(voltage=24) as held:
        sim.inject("trip", "load")
        for call in (held.measure, lambda: held.set_voltage(20)):
            with pytest.raises(tracer.BenchError):
                call()
        assert not is_on(sim)


def test_a_long_hold_outlasts_the_load_on_timer(opened):
    sim, bench = opened()
    with bench.hold(voltage=24) as held:
        for _ in range(12):
            sim.clock.sleep(180)
            assert held.measure().voltage == pytest.approx(24, abs=0.05)


def test_an_off_that_is_not_confirmed_outranks_the_scripts_error(opened):
    sim, bench = opened()
    with pytest.raises(UnsafeError), bench.hold(voltage=24):
        sim.unplug("load")
        raise ValueError
    sim.clear_faults()
    bench.close()


@pytest.mark.parametrize("calls_again", [False, True])
def test_a_load_lost_in_a_hold_is_switched_off_once_it_is_back(opened, calls_again):
    sim, bench = opened()
    with bench.hold(voltage=24) as held:
        sim.unplug("load", 60)
        with pytest.raises(UnsafeError):
            held.measure()
        sim.clock.sleep(60)
        assert is_on(sim)
        if calls_again:
            with pytest.raises(tracer.BenchError, match="since confirmed that it is off"):
                held.measure()
            assert not is_on(sim)
    assert not is_on(sim)


@pytest.mark.parametrize("holds", [True, False])
def test_a_lost_load_is_retried_whatever_the_script_does_next(opened, monkeypatch, holds):
    monkeypatch.setattr("tracer.bench.rig.OFF_RETRY", 0.01)
    sim, bench = opened(load="rigol-dl3000")  # which has no load-on timer
    sim.clock.realtime = True  # so there is a background, and yet waiting costs nothing
    with ExitStack() as block:
        call = block.enter_context(bench.hold(voltage=24)).measure if holds else bench.sweep
        sim.inject("unplug", "load", after=0 if holds else 150)
        with pytest.raises(UnsafeError):
            call()
        assert is_on(sim)
        sim.clear_faults()
        wait_until(lambda: sim.clock.sleep(1) or not is_on(sim))


def test_a_held_load_is_not_swept_and_closing_ends_the_hold(opened):
    sim, bench = opened()
    with bench.hold(voltage=24):
        for call in (bench.sweep, bench.run, bench.hold(voltage=20).__enter__):
            with pytest.raises(tracer.BenchError, match="in use"):
                call()
        bench.close()
        assert not is_on(sim)


@pytest.mark.parametrize("realtime", [False, True])
def test_a_signal_takes_effect_only_once_the_load_is_off(opened, realtime):
    sim, bench = opened(realtime=realtime)
    seen = []
    previous = signal.signal(signal.SIGTERM, handler := lambda *_: seen.append(is_on(sim)))
    try:
        with bench.hold(voltage=24) as held:
            signal.raise_signal(signal.SIGTERM)
            assert seen == [False]
            with pytest.raises(tracer.BenchError, match="SIGTERM"):
                held.measure()
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, previous)


def test_a_hold_is_watched_while_the_script_does_something_else(opened, monkeypatch):
    monkeypatch.setattr("tracer.bench.hold.READ_EVERY", 0.02)
    sim, bench = opened(realtime=True)
    with pytest.raises(tracer.BenchError, match="no current"), bench.hold(voltage=24):
        sim.sky.hold(0)
        wait_until(lambda: not is_on(sim))
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("hold")]


def test_a_run_gives_each_record_with_its_curve_once_the_load_is_off(opened, tmp_path):
    sim, bench = opened()
    seen = []

    def look(record):
        seen.append(
            (is_on(sim), len(record.curve.voltage) > 20, bench.read_sensors().irradiance > 0)
        )

    records = bench.run(count=2, on_sweep=look)
    assert seen == [(False, True, True)] * 2
    assert records == tracer.DatabaseFile(tmp_path / "bench.db").records()
    assert bench.sweep().sweep == 3
    assert tracer.status(tmp_path / "bench.toml", clock=sim.clock).healthy


def test_a_failing_callback_costs_no_sweep_and_is_not_swallowed(opened, tmp_path, caplog):
    _, bench = opened(
        {"modules": {"roof-a": {"between_sweeps": "mppt"}}, "schedule": {"every": "10 s"}}
    )
    with pytest.raises(ZeroDivisionError):
        bench.run(count=3, on_sweep=lambda record: 1 / 0)
    assert len(tracer.read_results(tmp_path / "bench.db")) == 3
    assert caplog.text.count("on_sweep failed") == 3


def test_a_callback_can_end_a_run_but_not_take_its_load(opened, tmp_path):
    _, bench = opened()
    assert len(bench.run(on_sweep=lambda record: bench.stop())) == 1
    with pytest.raises(SystemExit):
        bench.run(on_sweep=lambda record: sys.exit())
    with pytest.raises(tracer.BenchError, match="a run has the loads"):
        bench.run(1, lambda record: bench.sweep())
    assert len(tracer.read_sweeps(tmp_path / "bench.db")) == 3


def test_another_thread_is_told_of_a_run_and_does_not_wait_for_it(opened):
    _, bench = opened()
    with ThreadPoolExecutor(1) as pool, pytest.raises(tracer.BenchError, match="a run has"):
        bench.run(1, lambda record: pool.submit(bench.sweep).result(20))


def test_one_module_is_swept_while_another_is_held(opened):
    loads = {name: {"driver": "itech-it8800"} for name in ("load", "other")}
    sensors = {"poa": {"driver": "kipp-smp"}, "back": {"driver": "adam-4018"}}
    modules = {"roof-a": {}, "roof-b": {"load": "other"}}
    _, bench = opened(instruments=loads | sensors, modules=modules)
    with bench.hold("roof-a", voltage=24) as held:
        assert bench.sweep("roof-b").good and held.measure().current > 7


def test_a_script_can_record_its_exchanges(opened, tmp_path):
    sim, bench = opened()
    bench.close()
    options = {"clock": sim.clock, "visa": sim.visa, "record": tmp_path / "r.jsonl"}
    with tracer.Bench.open(tmp_path / "bench.toml", **options) as bench:
        bench.sweep()
    assert "INP" in options["record"].read_text()


def test_a_run_whose_last_round_failed_raises(opened):
    sim, bench = opened()
    sim.unplug("load")
    with pytest.raises(tracer.BenchError, match="load"):
        bench.run(count=1)


@pytest.mark.parametrize("arguments", [{"count": 0}, {"count": 1.5}, {"on_sweep": "print"}])
def test_bad_arguments_start_no_run(opened, arguments):
    with pytest.raises(tracer.InputError, match=next(iter(arguments))):
        opened()[1].run(**arguments)


def test_check_and_off(simulated_bench):
    sim = simulated_bench
    assert tracer.check(sim.path, clock=sim.clock).ok
    assert tracer.off(sim.path) == ("load",)
    sim.unplug("load")
    checkup = tracer.check(sim.path, clock=sim.clock)
    assert not checkup and "FAILED  instrument load" in repr(checkup)
    sim.path.write_text('[instruments.load]\ndriver = "itech-it8800"')  # and no address
    with pytest.raises(tracer.BenchError, match="MAY STILL BE ON"):
        tracer.off(sim.path)
