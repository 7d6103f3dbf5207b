import json
import signal
import subprocess
import sys

import pytest

from benchmarks.kills import INSTRUMENTS
from tracer.sims import RealClock, Scenario, SimulatedBench

QUICK = {"schedule": {"every": "0.5 s"}, "sweep": {"points": 15}}


@pytest.fixture
def sim():
    with SimulatedBench(
        Scenario(instruments=INSTRUMENTS), clock=RealClock(), transport="loopback"
    ) as bench:
        yield bench


def test_a_counted_run_and_its_status(sim, tmp_path, run_cli):
    bench = sim.write_bench(tmp_path / "bench.toml", QUICK)
    assert run_cli("status", bench).exit_code == 1
    run = run_cli("run", bench, "--count", 1, "--json")
    assert (run.exit_code, json.loads(run.stdout)["sweep"]) == (0, 1)
    exchanges = sim.exchanges
    status = run_cli("status", bench, "--json")
    assert status.exit_code == 0
    assert json.loads(status.stdout)["modules"]["roof-a"]["last_sweep"]["status"] == "ok"
    shown = run_cli("status", bench).stdout
    assert "roof-a" in shown and "+00:00, if a run is started" in shown
    assert sim.exchanges == exchanges


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such file names")
def test_a_dead_load_exits_with_1_and_a_file_name_forges_no_log_line(tmp_path, run_cli):
    with SimulatedBench(Scenario(), clock=RealClock(), transport="loopback") as gone:
        bench = gone.write_bench(tmp_path / "a\n<0>\x1b[2J.toml", QUICK)
    run = run_cli("run", bench, "--count", 1)
    assert (run.exit_code, run.stdout) == (1, "")
    assert r"a\n<0>\x1b[2J.toml: instruments.load" in run.stderr
    assert "\n<0>" not in run.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught there")
def test_sigterm_is_a_clean_stop(sim, tmp_path, run_cli):
    tracked = QUICK | {"modules": {"roof-a": {"between_sweeps": "mppt"}}}
    bench = sim.write_bench(tmp_path / "bench.toml", tracked)
    command = [sys.executable, "-m", "tracer", "run", bench]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        try:
            assert b"roof-a" in run.stdout.readline()
            assert json.loads(run_cli("status", bench, "--json").stdout)["run"] == "running"
            assert "if a run" not in run_cli("status", bench).stdout
            run.send_signal(signal.SIGTERM)
            _, log = run.communicate(timeout=60)
        finally:
            run.kill()
    assert (run.returncode, sim.instruments["load"].on) == (0, False)
    assert log.endswith(b"Ended: SIGTERM.\n")
