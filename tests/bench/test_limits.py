"""Each check that is made before and while a load is on, by itself."""

from dataclasses import replace

import pytest

import tracer
from tracer.bench.errors import Stopped, SweepRefused
from tracer.bench.safety.limits import Demand, Guard
from tracer.bench.safety.switching import connected, queues
from tracer.drivers.roles import Corner, Ratings

ROOMY = Ratings((Corner(60, 20),), 500, 500)
STC = {"irradiance": 1000, "module_temperature": 25}


@pytest.fixture(scope="module")
def guard(kc200gt):
    """Makes the guard of a module of 32.9 V, 8.21 A and 200 W."""
    model = tracer.load_module(kc200gt)
    return lambda **ratings: Guard("here", "load", replace(ROOMY, **ratings), model)


@pytest.mark.parametrize(
    ("weather", "suns"), [(STC, 1.05), ({}, 1.2), (STC | {"irradiance": 0}, 0.1)]
)
def test_the_expected_current_errs_on_the_high_side(guard, weather, suns):
    assert guard().expect(weather).amps == pytest.approx(8.21 * suns, rel=0.01)


def test_the_expected_voc_is_higher_in_the_cold(guard):
    assert guard().expect(STC | {"module_temperature": -15}).volts > 37


@pytest.mark.parametrize(
    ("weather", "said"),
    [
        ({}, r"at 1200 W/m² \(assumed, as no irradiance was read\) and 25 °C, Isc 9.9 A"),
        (STC, r"at 1050 W/m² \(1000 read, plus margin\) and 25 °C, Isc 8.6 A"),
    ],
)
def test_a_refusal_says_what_it_assumed(guard, weather, said):
    small = guard(corners=(Corner(60, 8.5),))
    with pytest.raises(SweepRefused, match=said):
        small.check_expected(small.expect(weather), weather)


def test_power_is_scaled_to_what_was_measured():
    demand = Demand(30, 8, 180)
    assert (demand.at_voc(33), demand.at_isc(4)) == (Demand(33, 8, 198), Demand(30, 4, 90))


def test_ranges_never_exceed_the_ratings(guard):
    setup = guard(corners=(Corner(33, 9),)).setup(32.9, False, 100)
    assert (setup.max_volts, setup.max_amps) == (33, 9)


@pytest.mark.parametrize(("least", "v_oc"), [(0, 3), (6, 5)])
def test_a_voc_below_a_tenth_of_the_rated_or_the_loads_least_is_dark(guard, least, v_oc):
    with pytest.raises(SweepRefused, match="dark"):
        guard(min_volts=least).check_voc(v_oc, {})


def test_a_current_below_a_tracers_least_is_dark(guard):
    with pytest.raises(SweepRefused, match=r"below 0\.4 A: the module is dark"):
        guard(min_amps=0.4).check_isc(0.1, {"irradiance": 60})


def test_a_single_cell_is_reversed_below_a_quarter_of_its_voc(guard, monkeypatch):
    monkeypatch.setattr("tracer.bench.safety.limits.REVERSED_BEYOND", 15)  # as 0.3 V is to a cell
    with pytest.raises(SweepRefused, match="polarity"):
        guard().check_voc(-10, {})


@pytest.mark.parametrize("call", [("engage", 24), ("set_voltage", 24), ("measure",), None])
def test_nothing_more_is_asked_of_a_load_after_a_stop(rigged, call):
    sim, rig = rigged(load="keithley-2400" if call is None else "itech-it8800")
    load = sim.instruments["load"]
    if call is None:  # an SMU switches on to read Voc
        rig.stop.reason = "SIGTERM"
        with pytest.raises(Stopped), rig.holding("roof-a"):
            pass
        assert not any(b"OUTP ON" in request for _, request, _ in load.transcript)
        return
    with rig.holding("roof-a") as session:
        rig.stop.reason, before = "SIGTERM", load.exchanges
        with pytest.raises(Stopped):
            getattr(session, call[0])(*call[1:])
        assert load.exchanges == before


def test_an_smu_lost_while_it_reads_voc_may_be_on(rigged):
    def pull_once_on(line):
        if line.endswith("OUTP ON"):
            sim.inject("unplug", "load", after=1, duration=100)

    sim, rig = rigged(load="keithley-2400", trace=pull_once_on)
    assert "THE LOAD MAY STILL BE ON" in str(rig.sweep(["roof-a"])[0].error)
    assert rig.unsafe() == ["load"]
    sim.clear_faults()
    rig.retry_off()


def test_a_reading_beyond_the_power_rating_is_refused(rigged):
    sim, rig = rigged(
        {"instruments": {"load": {"max_watts": 150}}}, "rigol-dl3000", sky={"irradiance": 500}
    )
    with pytest.raises(SweepRefused, match="as measured, Pmp 181 W"), rig.holding("roof-a") as held:
        held.engage(24)
        sim.sky.hold(1000)
        sim.clock.sleep(1)
        held.measure()


@pytest.mark.parametrize(("most", "read"), [(35, True), (60, False)])
def test_a_tracer_reads_voc_first_only_near_its_rating(rigged, most, read):
    _, rig = rigged({"instruments": {"load": {"max_volts": most}}}, "iv-swinger-2")
    with rig.holding("roof-a") as session:
        assert session.voc_was_read == read


def test_boards_on_one_bus_take_turns(rigged):
    boards = {f"b{k}": {"driver": "opet", "port": "bus", "address": k} for k in range(2)}
    sensors = {"poa": {"driver": "kipp-smp"}, "back": {"driver": "adam-4018"}}
    _, rig = rigged(instruments=boards | sensors, modules={n: {"load": n} for n in boards})
    assert queues(rig.config, ["b0", "b1"]) == [["b0", "b1"]]


TWO_SWITCHES = {
    "instruments": {
        "load": {"driver": "rigol-dl3000"},
        "other": {"driver": "rigol-dl3000"},
        "mux": {"driver": "scpi-switch"},
        "relays": {"driver": "modbus-relay"},
        "poa": {"driver": "kipp-smp"},
        "back": {"driver": "adam-4018"},
    },
    "modules": {
        "a": {"switch": "mux", "channels": [101]},
        "b": {"switch": "relays", "channels": [0]},
        "c": {"load": "other", "switch": "relays", "channels": [1]},
    },
}


def test_every_load_on_a_circuit_is_off_and_every_other_relay_open_first(rigged):
    sim, rig = rigged(**TWO_SWITCHES)
    assert queues(rig.config, ["a", "b", "c"]) == [["a", "b", "c"]]
    rig.recover()
    with rig.connections.using("relays") as relays:
        relays.select([1])
    for command in ("FUNC VOLT", "VOLT 30", "INP ON"):  # someone at the panel
        sim.instruments["other"].send(command)
    with connected(rig.config, rig.connections, "a"):
        assert not sim.instruments["other"].on and not sim.instruments["relays"].closed
