"""What cannot work fails `check`, and a sweep that fails gives its true cause."""

import math

import pytest

from tracer.bench.check import check_bench
from tracer.sims import Scenario
from tracer.storage.db.database import Database

USUAL = {"sweep": {"points": None}, "schedule": {"every": "1 min"}}
BLIND = {"irradiance": None, "temperature": None}


@pytest.fixture
def start(field):
    """Gives a bench on one tracer, with no sensors unless asked for, and the simulated tracer."""

    def make(driver, module=None, settings=None, light=1000):
        modules, sky = {"roof-a": BLIND | (module or {})}, {"irradiance": light}
        bench = field(USUAL | (settings or {}), Scenario.for_load(driver, modules=modules, sky=sky))
        return bench, bench.sim.instruments["load"]

    return make


def checked(bench, state="FAILED"):
    results = check_bench(bench.path, clock=bench.clock, visa=bench.sim.visa)
    return " ".join(line for result in results if result.state == state for line in result.lines)


def swept(bench):
    """The outcome, and what the bench then says of its tracer."""
    with bench.open() as rig:
        return rig.sweep(["roof-a"])[0], rig.health()["load"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"bias": 0.0}, "bias supply gives 0.0 V"),
        ({"board": -3.0}, "it is at -3 °C"),
        ({"board": 50.0, "hot": (-math.inf, math.inf)}, "40 °C. Also, its MOSFET is at 75"),
        ({"erased": True}, "EEPROM is erased"),
        ({"registers": {3: 0, 82: math.nan}}, "EEPROM is erased"),
    ],
)
def test_an_opet_that_cannot_trace_fails_the_check_for_the_sweeps_reason(start, fault, words):
    bench, board = start("opet")
    assert not checked(bench)
    vars(board).update(fault)
    assert words in checked(bench) and words in str(swept(bench)[0].error)


def test_an_opets_thermometer_with_no_type_is_a_fault_and_a_true_zero_is_not(start):
    bench, board = start("opet", {"temperature": "load"})
    board.back_sheet = lambda _: 0.0
    assert not checked(bench) and swept(bench)[0].sweep.module_temperature == 0
    board.registers[3] = 0
    outcome, health = swept(bench)
    assert "register 3" in checked(bench) and "register 3" in health
    assert outcome.sweep.module_temperature is None


@pytest.mark.parametrize(
    ("lacks", "keys", "words"),
    [
        ({"has_pyranometer": False}, {}, "no pyranometer"),
        ({"has_thermometer": False}, {}, "built with no DS18B20"),
        ({}, {"thermometer": 2}, "found no DS18B20 #2"),
    ],
)
def test_a_sensor_that_a_swinger_lacks_fails_the_check(start, lacks, keys, words):
    own = {"irradiance": "load", "temperature": "load"}
    bench, swinger = start("iv-swinger-2", own, {"instruments": {"load": keys}})
    vars(swinger).update(lacks)
    assert words in checked(bench) and swinger.sweeps == 0


@pytest.mark.parametrize(
    ("driver", "module", "light", "words"),
    [
        ("opet", {"irradiance": "poa"}, 20, "is 20 W/m², and a sweep needs about 50"),
        ("iv-swinger-2", {"irradiance": "poa", "preset": "mini"}, 150, "a sweep needs about 2"),
    ],
)
def test_check_warns_of_too_little_irradiance(start, driver, module, light, words):
    assert words in checked(start(driver, module, light=light)[0], "warning")


def test_check_warns_of_a_module_too_small_for_its_tracer(start):
    bench, swinger = start("iv-swinger-2", {"preset": "mini"})
    swinger.eeprom[24] = 1000.0  # µΩ, in a build for high currents
    assert "below the 0.64 A that this tracer needs" in checked(bench, "warning")


def test_check_warns_of_an_ammeter_that_would_spoil_every_sweep(field):
    bench = field(instruments={"load": {"driver": "itech-it8800", "offset": 1.0}})
    assert "ammeter" in checked(bench, "warning")
    assert "ammeter_offset" in swept(bench)[0].record.flags


@pytest.mark.parametrize(
    ("between", "watts", "words"),
    [("mppt", 350, ""), ("10 V", 150, ""), ("mppt", 150, "left open"), ("31 V", 350, "at 31 V")],
)
def test_check_warns_of_a_hold_that_would_be_refused(start, between, watts, words):
    settings = {
        "instruments": {"load": {"max_watts": watts}},
        "modules": {"roof-a": {"between_sweeps": between}},
    }
    warned = checked(start("opet", settings=settings)[0], "warning")
    assert words in warned and ("left open" in warned or "be held" in warned) == bool(words)


def test_a_database_whose_folder_is_a_file_fails_the_check(start):
    bench, _ = start("opet", settings={"database": "bench.toml/bench.db"})
    assert "cannot be written" in checked(bench)


@pytest.mark.parametrize("preset", ["kc200gt", "mini"])
def test_a_relay_that_never_closes_is_not_darkness(start, preset):
    bench, swinger = start("iv-swinger-2", {"preset": preset})
    swinger.circuit.relay_closes = False
    (problem,) = bench.run(1)
    assert "relay does not close" in problem and not bench.status().healthy
    assert bench.slots()[-1] == "instrument"


def test_a_faint_module_that_fills_the_capacitor_is_dark_and_the_remark_is_kept(start):
    bench, swinger = start("iv-swinger-2", {"preset": "mini"}, light=230)
    outcome, health = swept(bench)
    assert (outcome.reason, health, swinger.sweeps) == ("dark", None, 2)
    assert swinger.values["MAX_ISC_POLL"] == 5000
    assert "too little current" in outcome.record.message
    assert bench.run(1) == []
    with Database.open(bench.database) as database:
        assert "too little current" in list(database.journal.slots())[-1].detail


def test_an_opet_with_sense_leads_alone_is_not_darkness(start):
    bench, board = start("opet")
    board.fuse_blown = True
    outcome, _ = swept(bench)
    assert outcome.reason == "instrument" and "the fuse" in str(outcome.error)


@pytest.mark.parametrize("milliseconds", [2, 5, 7, 8])
def test_a_sweep_that_a_bounce_cut_short_is_incomplete_and_says_why(start, milliseconds):
    bench, swinger = start("iv-swinger-2")
    swinger.circuit.bounces_after = milliseconds / 1000
    with bench.open() as rig:
        assert "incomplete" in rig.sweep(["roof-a"])[0].record.flags
        assert "bounce" in rig.health()["load"]
        swinger.circuit.bounces_after = math.inf
        assert rig.sweep(["roof-a"])[0].record.good and rig.health()["load"] is None


def test_a_fault_in_the_repeat_is_flagged_and_named(start):
    bench, board = start("opet")
    answer = board.answer

    def losing_bias(request):
        reply = answer(request)
        return reply.replace(b"DATA?\t0", b"DATA?\t4") if reply.count(b"\t") < 40 else reply

    board.answer = losing_bias
    outcome, health = swept(bench)
    assert "instrument_fault" in outcome.record.flags and "bias supply failed" in health
