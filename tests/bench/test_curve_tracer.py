"""A tracer that returns a whole curve: the manual's example, installed as a package."""

import importlib
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tracer import plugins
from tracer.analysis.sweep import Role
from tracer.bench.check import check_bench
from tracer.bench.safety.off import switch_off
from tracer.errors import InputError
from tracer.run.runner import Runner
from tracer.run.systemd import Watchdog

MANUAL = Path(__file__).parents[2] / "docs" / "adding-a-driver.md"
TRACE, OFF = 100, 0  # the first register of each request


@pytest.fixture
def acme(rigged, tmp_path, monkeypatch):
    """Opens a bench on the example. `unit` stands in for the instrument's registers."""
    source = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    (tmp_path / "acme_iv.py").write_text(source, "utf-8")
    (info := tmp_path / "acme_iv-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme_iv\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[tracer.drivers]\nacme-iv = acme_iv:DRIVER\n")
    monkeypatch.syspath_prepend(tmp_path)
    driver = importlib.import_module("acme_iv").AcmeTracer
    unit = SimpleNamespace(asked=[], clipped=0, gain=1.0, failure=None)

    def make(module=None, **scenario):
        def registers(_, function, start, count):
            unit.asked.append(start)
            if start == OFF:
                return [0]
            if unit.failure:
                raise unit.failure
            truth = sim.truth("roof-a")
            pairs = zip(truth.voltage[4::4], truth.current[4::4] * unit.gain, strict=True)
            words = [round(x) for v, i in pairs for x in (100 * v, 1000 * i)]
            return [unit.clipped, round(truth.irradiance), *words]

        driver.registers = registers
        table = {"driver": "acme-iv", "resource": None, "port": "loop://"}
        keys = {"irradiance": "load"} | (module or {})
        sim, rig = rigged({"instruments": {"load": table}, "modules": {"roof-a": keys}}, **scenario)
        return sim, rig, unit

    yield make
    del sys.modules["acme_iv"]


def test_its_curve_and_its_own_sensor_are_stored_and_analysed(acme):
    sim, rig, unit = acme()
    (outcome,) = rig.sweep(["roof-a"])
    record = outcome.record
    assert (outcome.error, outcome.sweep.id, outcome.sweep.time) == (None, 1, None)
    assert record.good and "sensor_gaps" not in record.flags
    assert (record.irradiance, record.module_temperature) == pytest.approx((1000, 42), abs=0.2)
    assert record.measured.p_mp == pytest.approx(sim.truth("roof-a").p_mp, rel=0.003)
    assert unit.asked[-3:] == [OFF, TRACE, OFF]


def test_its_flags_reach_the_record(acme):
    _, rig, unit = acme()
    unit.clipped = 1
    assert "current_limited" in rig.sweep(["roof-a"])[0].record.flags


@pytest.mark.parametrize("failure", [plugins.LinkError("no answer."), ZeroDivisionError()])
def test_off_follows_a_failed_trace(acme, failure):
    _, rig, unit = acme()
    unit.failure = failure
    (outcome,) = rig.sweep(["roof-a"])
    assert (outcome.reason, outcome.sweep, unit.asked[-2:]) == ("instrument", None, [TRACE, OFF])


@pytest.mark.parametrize(
    ("light", "gain", "reason", "stored"),
    [(0, 1, "dark", False), (1000, 0, "disconnected", False), (1000, 2, "rating", True)],
)
def test_the_curve_is_checked_once_it_is_in(acme, light, gain, reason, stored):
    _, rig, unit = acme(sky={"irradiance": light})
    unit.gain = gain
    (outcome,) = rig.sweep(["roof-a"])
    assert (outcome.reason, outcome.sweep is not None, unit.asked[-1]) == (reason, stored, OFF)


def test_a_module_beyond_its_ratings_is_never_traced(acme, monkeypatch):
    small = plugins.Ratings((plugins.Corner(20, 12),), 600, 0)
    monkeypatch.setattr("acme_iv.AcmeTracer.ratings", lambda _: small)
    _, rig, unit = acme()
    assert rig.sweep(["roof-a"])[0].reason == "rating"
    assert TRACE not in unit.asked


def test_check_and_off_never_trace(acme):
    sim, _, unit = acme()
    assert {r.state for r in check_bench(sim.path, clock=sim.clock, visa=sim.visa)} == {"ok"}
    assert TRACE not in unit.asked
    unit.asked.clear()
    assert [(result.name, result.error) for result in switch_off(sim.path)] == [("load", None)]
    assert unit.asked == [OFF]


def test_it_runs_unattended(acme):
    _, rig, _ = acme()
    records = []
    Runner(rig, records.append, Watchdog()).run(2)
    assert [record.good for record in records] == [True, True]


def test_it_cannot_hold_a_module(acme):
    with pytest.raises(InputError, match="between_sweeps: load can only trace"):
        acme({"between_sweeps": "mppt"})


def test_one_that_is_also_a_load_traces_and_holds(rigged):
    def trace_curve(points):
        truth = sim.truth("roof-a")
        load.engage(truth.v_oc)
        return plugins.TracedCurve(list(zip(truth.voltage, truth.current, strict=True)))

    sim, rig = rigged()
    with rig.connections.using("load") as load:
        load.trace_curve = trace_curve  # not on its class, which isinstance would remember
    (outcome,) = rig.sweep(["roof-a"])
    assert list(outcome.sweep.role) == [Role.CURVE] * 201 + [Role.CHECK] * 201  # it took a while
    assert not sim.instruments["load"].on
    with rig.holding("roof-a") as held:
        held.engage(24.0)
        sim.clock.sleep(1)
        assert held.measure().voltage == pytest.approx(24, abs=0.05)
