"""The reference is current and whole, and its examples and those in examples/ work."""

import datetime
import inspect
import os
import re
import runpy
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import tracer
from tests.conftest import ROOT
from tracer.sims import Scenario, SimulatedBench

EXAMPLES = ROOT / "examples"
maker = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_api.py")))


def documented():
    """Each public function and method, with the class whose docstring it leans on."""
    for name in tracer.__all__:
        if not inspect.isclass(value := getattr(tracer, name)):
            yield name, value, None
            continue
        for member, method in maker.members(value):
            if not isinstance(method, property):
                yield f"{name}.{member}", method, value


@pytest.fixture
def project(tmp_path, monkeypatch, kc200gt):
    """A user's folder, whose bench.toml leads to a simulated bench on which nothing waits."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(kc200gt, tmp_path)
    shutil.copy(EXAMPLES / "curves.csv", tmp_path)
    with SimulatedBench(Scenario(), transport="loopback") as sim:
        sim.write_bench(tmp_path / "bench.toml", {"sweep": {"points": 20}})
        for module in ("rig", "check"):
            monkeypatch.setattr(f"tracer.bench.{module}.SystemClock", lambda: sim.clock)
        yield sim
        assert not sim.hazards and not sim.instruments["load"].on


def test_the_reference_is_current():
    assert maker.PAGE.read_text("utf-8") == maker.page(), "run: python docs/make_api.py"
    assert sorted(" ".join(maker.GROUPS.values()).split()) == sorted(tracer.__all__)


def test_each_docstring_gives_every_argument_the_result_and_an_example():
    for name, function, owner in documented():
        parts, signature = maker.sections(function), inspect.signature(function)
        shared = re.findall(r"`(\w+)`", inspect.getdoc(owner)) if owner else []
        assert {*signature.parameters} <= {"self", *maker.arguments(function), *shared}, name
        assert {*maker.arguments(function)} <= {*signature.parameters}, name
        assert ("Returns" in parts) == (signature.return_annotation is not None), name
        assert "Example" in parts, name


def test_the_examples_in_the_reference_work(project, sample, model, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_: None)  # slow; see below
    records, db = tracer.analyse(sample, model), tracer.DatabaseFile("bench.db")
    db.add(sample, model)
    Path("station.dat").write_text("time,POA (W/m2)\n2026-06-21 08:00:00,308\n")
    for name, sweeps in (("soiled", sample[:2]), ("washed", sample[2:4])):
        tracer.DatabaseFile("pair.db").add(sweeps, model, module=name)
    known = {"sweeps": sample, "sweep": sample[0], "model": model, "db": db, "records": records}
    known |= {"record": records[0], "v": sample[0].voltage, "i": sample[0].current}
    known |= {"tracer": tracer, "datetime": datetime}
    for example in re.findall(r"```python\n(.*?)```", maker.page(), re.S):
        if re.search(r"(?<![\"\w])bench\.", example) and "Bench.open" not in example:
            with tracer.Bench.open("bench.toml") as bench:
                exec(example, known | {"bench": bench})
        else:
            exec(example, dict(known))


def run_example(monkeypatch, capsys, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_sweep_and_plot(project, monkeypatch, capsys, tmp_path):
    lines = run_example(monkeypatch, capsys, "sweep_and_plot.py", "bench.toml").splitlines()
    watts = [float(line.split()[1]) for line in lines]
    assert watts == pytest.approx([project.truth("roof-a").p_mp] * 3, rel=0.01)
    assert (tmp_path / "sweeps.png").read_bytes().startswith(b"\x89PNG")


def test_hold_voltage(project, monkeypatch, capsys):
    lines = run_example(monkeypatch, capsys, "hold_voltage.py", "bench.toml").splitlines()
    below, at, above = (float(line.split()[0]) for line in lines)
    assert below < at > above
    assert at == pytest.approx(project.truth("roof-a").p_mp, rel=0.005)


def test_folder_to_dataframe(monkeypatch, capsys, kc200gt):
    said = run_example(monkeypatch, capsys, "folder_to_dataframe.py", str(EXAMPLES), str(kc200gt))
    assert re.findall(r"^\d +(\d+) +steps ", said, re.M) == ["17", "18"]


# Python runs this as each process starts. It stops any use of an address beyond loopback.
LOOPBACK_ONLY = """
import sys

def check(event, arguments):
    if event in ("socket.bind", "socket.connect") and arguments[1][0] not in ("127.0.0.1", "::1"):
        print("Not loopback:", arguments[1], file=sys.stderr)
        raise RuntimeError

sys.addaudithook(check)
"""


def test_refit_fleet(tmp_path, make_sweep, kc200gt):
    for site, sweeps in ("north", 3), ("south", 4), ("west", 5):
        (tmp_path / site).mkdir()
        db = tracer.DatabaseFile(tmp_path / site / "bench.db")
        db.add([make_sweep(n) for n in range(sweeps)], kc200gt)
        with closing(sqlite3.connect(db.path)) as raw, raw:
            raw.execute("UPDATE results SET stc_p_mp = 1")  # only a refit mends this
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY)
    done = subprocess.run(
        [sys.executable, EXAMPLES / "refit_fleet.py", "pool", *sorted(tmp_path.glob("*/bench.db"))],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert done.returncode == 0 and "Not loopback" not in done.stderr, done.stderr
    rows = re.findall(r"(\d)-bench\W+roof-a\W+(\d+)\W+([\d.]+)", done.stdout)
    assert [row[:2] for row in rows] == [("1", "3"), ("2", "4"), ("3", "5")]
    assert [float(row[2]) for row in rows] == pytest.approx([200.1] * 3, rel=0.005)


@pytest.mark.simulated_bench(scenario=EXAMPLES / "pyvisa_ci" / "scenario.toml")
def test_pyvisa_ci(simulated_bench, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "pyvisa_ci")
    monkeypatch.setattr("time.sleep", simulated_bench.clock.sleep)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    tests = runpy.run_path(str(EXAMPLES / "pyvisa_ci" / "test_find_peak.py"))
    tests["test_it_finds_the_maximum_power_and_harms_nothing"](simulated_bench)
