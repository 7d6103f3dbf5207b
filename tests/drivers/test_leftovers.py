"""Loads as their last user left them: on another channel, in another range, with low limits."""

import pytest

import tracer
from tracer.drivers.roles import Setup
from tracer.sims import Scenario

EL34243A = {"driver": "keysight-el34143a", "model": "EL34243A"}
CHROMA_63600 = {"driver": "scpi-load", "model": "63640-80-80"}
CHROMA_63200 = {"driver": "scpi-load", "model": "63205A-150-500"}
IT8500 = {"driver": "itech-it8500"}
LOW_RANGES = ["VOLT:RANG 15", "VOLT 0.005", "CURR:RANG 0.6", "CURR 0.001"]


def bench(load, preamble=(), **module):
    instruments = {"load": load | {"preamble": preamble}}
    return Scenario(noise=0, instruments=instruments, modules={"roof-a": module})


def engage(load, amps=12, **setup):
    v_oc = load.open_circuit_voltage()
    settings = load.configure(Setup(1.1 * v_oc, amps, **setup))
    load.engage(v_oc)
    return settings


def measure_at(sim, load, voltage):
    load.set_voltage(voltage)
    sim.clock.sleep(1)
    return load.measure()


@pytest.mark.parametrize(
    ("load", "preamble"),
    [
        (EL34243A, ["FUNC VOLT", "VOLT 25", "INP ON", "INST:NSEL 2", "INP ON"]),
        (CHROMA_63600, ["CHAN 3", "MODE CVH", "LOAD ON", "CHAN 1", "LOAD ON"]),
    ],
)
def test_off_reaches_the_modules_channel_and_no_other(simulate, tmp_path, load, preamble):
    sim = simulate(bench(load, preamble), transport="loopback")
    device = sim.instruments["load"]
    assert (device.on, device.neighbour["on"]) == (True, True)
    assert tracer.off(sim.write_bench(tmp_path / "bench.toml")) == ("load",)
    assert (device.on, device.neighbour["on"]) == (False, True)


@pytest.mark.parametrize(("load", "select"), [(EL34243A, "INST:NSEL 2"), (CHROMA_63600, "CHAN 1")])
def test_another_channel_may_be_selected_at_any_step(simulate, connect, load, select):
    sim = simulate(bench(load, preset="kc200gt"))
    device, driver, truth = sim.instruments["load"], connect(sim, "load"), sim.truth("roof-a")
    device.values["short"] = device.neighbour["short"] = True
    before = dict(device.neighbour)

    def disturbed(step, *arguments):
        device.send(select)
        sim.clock.sleep(1)
        return step(*arguments)

    assert disturbed(driver.open_circuit_voltage) == pytest.approx(truth.v_oc, rel=1e-3)
    disturbed(driver.configure, Setup(35, 12))
    disturbed(driver.engage, truth.v_oc)
    disturbed(driver.set_voltage, truth.v_mp)
    assert disturbed(driver.measure).current == pytest.approx(truth.i_mp, rel=1e-3)
    disturbed(driver.check)
    disturbed(driver.off)
    assert (device.on, device.neighbour, sim.hazards) == (False, before, [])


@pytest.mark.parametrize(
    ("load", "preamble"),
    [
        (EL34243A, LOW_RANGES),
        (EL34243A | {"model": "EL33133A"}, LOW_RANGES),
        (EL34243A, ["CURR:LIM 1"]),
        (CHROMA_63600, ["CHAN 3", "VOLT:STAT:ILIM 1"]),
        (CHROMA_63200, ["VOLT:STAT:ILIM 1"]),
        (IT8500, ["POW:CONF 20"]),
        (IT8500, ["VOLT:ILIM 1"]),
    ],
)
def test_a_limit_in_the_way_is_lifted(simulate, connect, load, preamble):
    sim = simulate(bench(load, preamble, preset="kc200gt"))
    assert not sim.instruments["load"].errors
    driver, truth = connect(sim, "load"), sim.truth("roof-a")
    engage(driver)
    point = measure_at(sim, driver, truth.v_mp)
    assert (point.current, point.limited) == (pytest.approx(truth.i_mp, rel=1e-3), False)


@pytest.mark.parametrize(
    ("load", "limit"), [(CHROMA_63200, "VOLT:STAT:ILIM 7"), (IT8500, "VOLT:ILIM 7")]
)
def test_a_limit_that_should_do_is_kept_and_shows_when_reached(simulate, connect, load, limit):
    sim = simulate(bench(load, [limit]))
    driver = connect(sim, "load")
    engage(driver, module_amps=6.5)
    point = measure_at(sim, driver, 10)
    assert (point.current, point.limited) == (7, True)


def test_high_levels_do_not_keep_an_el30000_in_its_coarse_ranges(simulate, connect):
    sim = simulate(bench(EL34243A, ["VOLT 100", "CURR 20"], preset="mini"))
    connect(sim, "load").configure(Setup(14, 0.6))
    values = sim.instruments["load"].values
    assert (values["volt_range"], values["amp_range"]) == (15.3, 0.612)
