"""Each check of a hold. The fixture fails a test that harms a module or leaves a load on."""

import pytest

from tracer.bench.errors import SweepRefused, UnsafeError
from tracer.bench.hold import RENEW_AFTER
from tracer.bench.safety.limits import Demand
from tracer.bench.safety.session import HOLD_TIMER
from tracer.errors import BenchError

SMU = "keithley-2400"
SENSORS = {"poa": {"driver": "kipp-smp"}, "back": {"driver": "adam-4018"}}
LIMITED = {"instruments": {"load": {"max_watts": 195}}}  # the module gives 181 W at 1000 W/m²


@pytest.fixture
def held(rigged):
    """Make a bench, and hold its module at a share of Voc."""
    holds = []

    def make(share=0.8, settings=None, track=False, **keys):
        sim, rig = rigged(settings, **keys)
        holds.append(hold := rig.hold("roof-a"))
        hold.engage(share * hold.prepare().v_oc, track)
        return sim, hold

    yield make
    for hold in holds:
        hold.release()


def refusal(sim, action, *arguments):
    """The error that an action ends in, which must leave the load off."""
    with pytest.raises(BenchError) as caught:
        action(*arguments)
    assert not sim.instruments["load"].on
    return caught.value


@pytest.mark.parametrize("load", ["itech-it8800", "bk-8500", SMU, "keysight-b2900", "opet"])
def test_a_hold_outlasts_the_load_on_timer_as_irradiance_falls(held, load):
    sim, hold = held(0.7, load=load, sky={"script": [(0, 1000), (600, 200)]})
    volts = hold.point.voltage
    while sim.clock.monotonic() < 2.2 * HOLD_TIMER:
        sim.clock.sleep(100)
        assert hold.read().voltage == pytest.approx(volts, rel=0.005)


def test_the_load_on_timer_ends_a_hold_that_nobody_reads(held):
    sim, hold = held()
    sim.clock.sleep(HOLD_TIMER + 1)
    assert not sim.instruments["load"].on
    assert "input is off" in str(refusal(sim, hold.read))


@pytest.mark.parametrize("load", [SMU, "opet"])
def test_a_load_with_no_timer_is_not_interrupted(held, load):
    lines = []
    sim, hold = held(load=load, trace=lines.append)
    sim.clock.sleep(HOLD_TIMER)
    lines.clear()
    hold.read()
    assert not [line for line in lines if "OUTP OFF" in line or "OUTP\\t0" in line]


def test_a_renewal_reads_voc_again(held):
    sim, hold = held(0.93)
    sim.sky.hold(380)
    sim.clock.sleep(RENEW_AFTER + 1)
    assert "cannot be held, as Voc is 28" in str(refusal(sim, hold.read))


@pytest.mark.parametrize("exchanges", [0, 2])  # before the reading, and just after it
def test_a_tripped_load_is_not_renewed(held, exchanges):
    sim, hold = held()
    sim.clock.sleep(RENEW_AFTER + 1)
    sim.inject("trip", "load", after=exchanges)
    assert "over-power" in str(refusal(sim, hold.read))


@pytest.mark.parametrize("seconds", [2.2, 2.8, 6.3, 100])
def test_an_smu_lets_go_before_voc_falls_below_its_level(held, seconds):
    sim, hold = held(0.85, load=SMU)
    sim.sky.ramp(-100, seconds)
    dark_at = sim.clock.monotonic() + seconds

    def watch():
        for _ in range(400):
            sim.clock.sleep(hold.due - sim.clock.monotonic())
            hold.read()

    assert refusal(sim, watch).reason == "dark"
    assert sim.clock.monotonic() < dark_at + 0.1


def test_an_smu_is_not_raised_past_a_voc_that_has_fallen(held):
    sim, hold = held(0.5, load=SMU)
    level = 0.97 * sim.truth("roof-a").v_oc
    sim.sky.hold(100)
    assert refusal(sim, hold.move, level).reason == "dark"


@pytest.mark.parametrize("level", [0.01, 29.9])
def test_a_level_out_of_range_is_refused(held, level):
    sim, hold = held()
    assert refusal(sim, hold.move, level).reason == "level"
    hold.prepare()
    assert refusal(sim, hold.engage, level).reason == "level"


@pytest.mark.parametrize("load", ["opet", SMU])
def test_a_hold_at_short_circuit_is_not_taken_for_darkness(held, load):
    sim, hold = held(0, load=load)
    amps = [hold.read().current for _ in range(20)]
    assert amps == pytest.approx([sim.truth("roof-a").i_sc] * 20, rel=0.01)


def test_a_load_that_shorts_the_module_is_not_taken_for_darkness(held):
    sim, hold = held()
    sim.instruments["load"].send("VOLT 1")
    sim.clock.sleep(1)
    assert "instruments.load: it pulled the module down to 1 V" in str(refusal(sim, hold.read))


@pytest.mark.parametrize("load", ["itech-it8800", "opet"])
def test_darkness_is_seen_although_the_ammeter_has_drifted(held, load):
    sim, hold = held(load=load, track=True)
    device = sim.instruments["load"]
    device.settings = device.settings.model_copy(update={"offset": 0.1})
    sim.sky.hold(0)
    sim.clock.sleep(1)
    assert refusal(sim, hold.read).reason == "dark"


def test_the_ammeters_offset_does_not_pass_for_current(held):
    load = {"driver": "itech-it8800", "offset": 0.1}
    sim, hold = held(0.95, instruments={"load": load, **SENSORS})
    sim.sky.hold(200)
    assert refusal(sim, hold.read).reason == "dark"


def test_a_slow_load_is_waited_for(held):
    sim, hold = held(instruments={"load": {"driver": "itech-it8800", "settling": 1.5}, **SENSORS})
    assert hold.point.voltage == pytest.approx(0.8 * sim.truth("roof-a").v_oc, rel=0.002)


def test_a_lost_level_is_sent_again(held):
    sim, hold = held()
    sim.inject("timeout", "load")
    hold.move(24, settle=True)  # from 24.3 V
    assert hold.read().voltage == pytest.approx(24, abs=0.05)


def test_an_overload_that_is_expected_is_never_tried(held):
    sim, hold = held(0.3, LIMITED)
    error = refusal(sim, hold.move, 24)
    assert "may give 19" in str(error) and "1050 W/m² (1000 read" in str(error)
    hold.prepare()
    assert "may give" in str(refusal(sim, hold.engage, 24))


def test_an_overload_that_is_measured_ends_a_hold_and_is_remembered(held):
    sim, hold = held(settings=LIMITED, sky={"irradiance": 700})
    sim.sky.hold(1000)
    assert "it gives 181 W, over 90%" in str(refusal(sim, hold.read))
    sim.sky.hold(700)
    sim.clock.sleep(60)
    hold.prepare()
    assert refusal(sim, hold.engage, 24).reason == "overload"
    hold.demand = Demand(30, 6, 130)
    hold.prepare()
    hold.engage(24)


def test_a_reading_beyond_the_current_rating_ends_a_hold(held):
    load = {"instruments": {"load": {"max_amps": 7}}}
    sim, hold = held(0.3, load, load="opet", sky={"irradiance": 700})
    sim.sky.hold(1000)
    sim.clock.sleep(1)
    error = refusal(sim, hold.read)
    assert isinstance(error, SweepRefused) and "as measured, Isc 8" in str(error)


def test_an_off_that_fails_is_reported(held):
    sim, hold = held()
    sim.unplug("load")
    with pytest.raises(UnsafeError):
        hold.release()
    assert hold.point is None
    sim.clear_faults()
    sim.instruments["load"].send("INP OFF")
