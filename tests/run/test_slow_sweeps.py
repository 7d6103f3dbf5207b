"""A run whose sweeps take minutes."""

import threading

import numpy as np
import pytest

from tracer.bench.rig import Rig
from tracer.run.systemd import Watchdog
from tracer.sims import Scenario, SimulatedBench
from tracer.sims.clock import RealClock


def test_the_watchdog_and_the_heartbeat_go_on_through_a_long_scan(field):
    bench = field({"sweep": {"scan_rate": 0.08, "points": 15}, "schedule": {"every": "10 min"}})
    fed, ages = [], []

    class Counting(Watchdog):
        def feed(self):
            fed.append(now := bench.clock.time())
            if len(fed) % 50 == 0:
                ages.append(now - bench.status().heartbeat.timestamp())

    assert bench.run(1, Counting({})) == []
    assert bench.records[0].curve.time[-1] > 350
    assert np.diff(fed).max() < 15 and 0 < max(ages) < 65


def test_what_is_tracked_in_a_sweep_counts_as_energy(field):
    held = {"modules": {"roof-a": {"between_sweeps": "mppt"}}, "schedule": {"every": "1 min"}}
    bench = field(held | {"sweep": {"stabilise": 40, "points": 15}})
    start = bench.clock.time()
    assert bench.run(2) == []
    most = bench.sim.truth("roof-a").p_mp * (bench.clock.time() - start) / 3600
    assert sum(entry.energy for entry in bench.entries()) == pytest.approx(0.9 * most, rel=0.1)


@pytest.mark.parametrize("load", ["iv-swinger-2", "itech-it8800"])
def test_a_rate_that_cannot_be_kept_is_logged_once(field, caplog, load):
    bench = field({"sweep": {"scan_rate": 100}}, Scenario.for_load(load))
    assert bench.run(2) == []
    assert caplog.text.count("sweep.scan_rate") == 1


def test_on_a_real_clock_the_run_is_attended_to_outside_the_scans_thread(tmp_path):
    scenario = Scenario(instruments={"load": {"driver": "itech-it8800", "latency": 0.001}})
    with SimulatedBench(scenario, RealClock()) as sim:
        path, threads = sim.write_bench(tmp_path / "b.toml", {"sweep": {"scan_rate": 100}}), set()
        with Rig.open(path, clock=sim.clock, visa=sim.visa) as rig:
            rig.meanwhile = lambda: threads.add(threading.current_thread())
            assert rig.sweep(["roof-a"])[0].error is None
    assert threads == {threading.current_thread()}
