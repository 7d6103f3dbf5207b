"""Mobile ions, the daily swing, the kink and stored charge, against their closed forms."""

import math

import numpy as np
import pytest

import tracer
from tracer.sims import Scenario, SimulatedBench

HJT = "SANYO_ELECTRIC_CO_LTD_OF_PANASONIC_GROUP_VBHN330SA16"


def simulated(load="itech-it8800", **module):
    sky = {"cell_temperature": 25}
    return SimulatedBench(Scenario.for_load(load, noise=0, sky=sky, modules={"a": module}))


def test_ions_follow_a_held_voltage_and_return_at_open_circuit():
    with simulated(slow_state={"strength": 0.15, "seconds": 5}) as sim:
        module, true = sim.modules["a"], sim.truth("a")
        assert module.open_circuit_voltage(0) == pytest.approx(true.v_oc)
        module.hold(0, 26.0)
        for time in (0, 5, 100):
            felt = 26 - 0.15 * (true.v_oc - 26) * math.exp(-time / 5)
            expected = np.interp(felt, true.voltage, true.current)
            assert module.current_into(time, 26.0, 0.0) == pytest.approx(expected, rel=2e-4)
        module.hold(100, None)
        lacking = 0.15 / 1.15 * (true.v_oc - 26) / math.e
        assert module.open_circuit_voltage(105.75) == pytest.approx(true.v_oc - lacking)


@pytest.mark.parametrize("load", ["itech-it8800", "bk-8500", "keithley-2400", "opet"])
def test_every_kind_of_load_moves_the_ions(tmp_path, load):
    with simulated(load, slow_state={"strength": 0.15, "seconds": 5}) as sim:
        true, path = sim.truth("a"), sim.write_bench(tmp_path / "bench.toml")
        with (
            tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench,
            bench.hold("a", voltage=true.v_mp) as held,
        ):
            assert held.measure().power > 1.01 * true.p_mp
            sim.clock.sleep(60)
            assert held.measure().power == pytest.approx(true.p_mp, rel=1e-3)
        sim.clock.sleep(100)
        v_oc = sim.modules["a"].open_circuit_voltage(sim.clock.monotonic())
        assert v_oc == pytest.approx(true.v_oc)


def test_the_voltage_recovers_through_the_day_and_is_low_again_next_morning():
    with simulated(daily_swing={"depth": 0.2, "hours": 3}) as sim:  # it starts at noon
        times, rated = (0, 18 * 3600), sim.modules["a"].rated
        shares = [1 - 0.2 * math.exp(-2), 0.8]
        assert [sim.truth("a", t).p_mp / rated.p_mp for t in times] == pytest.approx(shares)
        read = [sim.modules["a"].open_circuit_voltage(t) / rated.v_oc for t in times]
        assert read == pytest.approx(shares)


def test_a_kink_bends_the_curve_under_voc_and_leaves_its_ends():
    with simulated(kink=5) as sim:
        true, sound = sim.truth("a"), sim.modules["a"].rated
    assert (true.i_sc, true.v_oc) == pytest.approx((sound.i_sc, sound.v_oc), rel=0.005)
    slopes = -np.diff(true.current)
    assert slopes[-1] < 0.3 * slopes.max()


@pytest.mark.parametrize(
    ("load", "module", "least", "most"),
    [
        ("iv-swinger-2", {"cec": HJT}, 0.85, 0.97),
        ("iv-swinger-2", {"preset": "kc200gt"}, 0.99, 1.002),
        ("itech-it8800", {"preset": "kc200gt"}, 0.998, 1.002),
    ],
)
def test_stored_charge_lowers_a_capacitor_sweep_of_cells_with_a_high_voltage(
    tmp_path, load, module, least, most
):
    with simulated(load, stored_charge={}, **module) as sim:
        path = sim.write_bench(
            tmp_path / "bench.toml", {"instruments": {"load": {"max_volts": 80}}}
        )
        with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
            assert least < bench.sweep("a").measured.p_mp / sim.truth("a").p_mp < most
