"""`tracer off` with several boards on one port, and with bench files in every state of repair."""

import threading

import pytest

from benchmarks.firmware import boards
from tracer.bench.safety.off import switch_off
from tracer.drivers.loads.itech import It8800
from tracer.errors import InputError
from tracer.sims import Scenario, SimulatedBench

NAMES = ["board-0", "board-1", "board-2"]


@pytest.fixture
def bus(tmp_path):
    with SimulatedBench(boards(3), transport="loopback") as sim:
        sim.write_bench(tmp_path / "bench.toml")
        for name in NAMES:
            for command in (b"LOAD:MODE\t5", b"OUTP\t1"):
                sim.instruments[name].answer(b"?#" + command + b"\n")
        yield sim


def still_on(sim):
    return [name for name in NAMES if sim.instruments[name].on]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("[schedule]", "a." * 20_000 + "b = 1\n[schedule]"),
        ("[schedule]", "[" + "a." * 20_000 + "b]\n[schedule]"),
        ("[schedule]", "x = " + "[" * 5000 + "\n[schedule]"),
        ("[schedule]", "# " + "padding\n# " * 120_000 + "\n[schedule]"),
        ("[instruments.board-1]", "[[instruments.board-1]]"),
        ("[instruments.board-1]", "[instruments.board-0]"),
        ("[instruments.board-1]", ""),
        ("address = 2", 'adress = "2"\nsettle_ms = 0'),
        ('"opet"', "OPET"),
        ("driver =", "drivr ="),
    ],
    ids=range(11),
)
def test_every_board_ends_off(bus, old, new):
    bus.path.write_text(bus.path.read_text().replace(old, new))
    results = switch_off(bus.path)
    assert [(result.remark, result.error) for result in results] == [("", None)] * 3
    assert still_on(bus) == []


@pytest.mark.parametrize("new", ["address = 32", 'address = "two"', "board = 2"])
def test_a_board_whose_address_is_unclear_is_not_reported_off(bus, new):
    bus.path.write_text(bus.path.read_text().replace("address = 2", new))
    failed = [result.name for result in switch_off(bus.path) if result.error]
    assert failed == still_on(bus) == ["board-2"]


def test_a_load_with_an_unknown_driver_is_reported(bus):
    bus.path.write_text(bus.path.read_text().replace('"opet"', '"zzz"', 1))
    failed = [result.name for result in switch_off(bus.path) if result.error]
    assert failed == still_on(bus) == ["board-0"]


@pytest.mark.parametrize(
    "text",
    [
        '[instruments.a]\ndriver = "zzz"\nresource = "nowhere"',
        '[instruments.a]\n[modules.m]\nload = "a"',
    ],
)
def test_what_may_be_a_load_is_reported(tmp_path, text):
    (path := tmp_path / "bench.toml").write_text(text)
    assert [(result.name, bool(result.error)) for result in switch_off(path)] == [("a", True)]


def test_a_file_with_no_load_is_not_reported_as_all_off(tmp_path):
    (path := tmp_path / "module.toml").write_text("i_sc = 8")
    with pytest.raises(InputError, match="nothing was switched off"):
        switch_off(path)


def test_a_lock_that_cannot_be_used_does_not_stop_the_off(bus, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr("tracer.bench.instruments.lock.AddressLock.take", refuse)
    switch_off(bus.path)
    assert still_on(bus) == []


def test_no_load_waits_for_another(tmp_path, monkeypatch):
    meeting = threading.Barrier(2, timeout=20)
    monkeypatch.setattr(It8800, "off", lambda _: meeting.wait())
    loads = {name: {"driver": "itech-it8800"} for name in ("a", "b")}
    scenario = Scenario(instruments=loads, modules={name: {"load": name} for name in loads})
    with SimulatedBench(scenario, transport="loopback") as sim:
        results = switch_off(sim.write_bench(tmp_path / "bench.toml"))
    assert [result.error for result in results] == [None, None]
