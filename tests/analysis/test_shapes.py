"""Loops, kinks, reverse bias, cells in breakdown and fast sweeps, each from its own physics."""

from dataclasses import astuple
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

import tracer
from tracer.analysis.pipeline import analyse
from tracer.analysis.selection import is_smooth
from tracer.analysis.sweep import Role, Sweep
from tracer.errors import InputError
from tracer.physics.model import Choices
from tracer.report.charts.sweep_figure import plot_sweeps
from tracer.sims import Scenario, SimulatedBench
from tracer.storage.db.rows import record_row, restore_record
from tracer.storage.modules.module_file import typed_module

AMPS = 10.0
CURRENT = AMPS * np.linspace(-0.3, 1.05, 6000)  # a device is its voltage at these currents
STC = {"irradiance": 1000.0, "cell_temperature": 25.0}


def cell(v_oc=0.68, light=1.0, breakdown=60.0):
    """One diode, with Bishop's term for reverse breakdown."""
    junction = np.r_[np.linspace(-0.9999 * breakdown, 0, 3000), np.linspace(1e-4, 1.1 * v_oc, 3000)]
    avalanche = 1 + 0.1 * (1 + np.minimum(junction, 0) / breakdown) ** -3
    a = v_oc / 24
    share = light - np.expm1(junction / a) / np.expm1(24) - 0.01 * junction / v_oc * avalanche
    return np.interp(-CURRENT, -AMPS * share, junction) - 0.04 * v_oc * CURRENT / AMPS


def barrier(ohms):
    """The voltage that an opposed, leaky diode takes from a cell."""
    volts = np.linspace(-8, 1, 20_000)
    return np.interp(CURRENT, 0.02 * AMPS * np.expm1(volts / 0.05) + volts / ohms, volts)


def traced(device, points=120, start=0.0, end=1.0):
    voltage = np.linspace(start, end, points) * np.interp(0, CURRENT, device)
    noise = np.random.default_rng(0).normal(0, 0.0005 * AMPS, points)
    return voltage, np.interp(-voltage, -device, CURRENT) + noise


def power(device):
    return (device * CURRENT).max()


def model_of(device, cells, **keys):
    peak = (device * CURRENT).argmax()
    if keys.get("technology") != "perovskite":
        keys |= {"alpha_sc": "0.05 %/K", "beta_voc": "-0.28 %/K"}
    keys |= {"cells_in_series": cells, "i_sc": AMPS, "v_oc": np.interp(0, CURRENT, device)}
    return typed_module(keys | {"i_mp": CURRENT[peak], "v_mp": device[peak]}, "made up").model(
        Choices()
    )


def one(voltage, current, model=None, **keys):
    return analyse([Sweep(voltage, current, **STC | keys)], model)[0]


SILICON, PEROVSKITE = 60 * cell(), 40 * cell(1.1)
SLOWED = 0.92 * PEROVSKITE  # its forward leg


def loop(order=1, points=(60, 60)):
    reverse, forward = np.array(traced(PEROVSKITE, points[0]))[:, ::-1], traced(SLOWED, points[1])
    return np.hstack([reverse, forward][::order])


@pytest.mark.parametrize(
    "points",
    [
        pytest.param(loop(), id="reverse first"),
        pytest.param(loop(-1), id="forward first"),
        pytest.param(loop(points=(200, 40)), id="uneven legs"),
        pytest.param(np.hstack([loop(), loop()]), id="twice"),
        pytest.param(np.insert(loop(), 70, np.nan, axis=1), id="a gap"),
        pytest.param(loop() * [[1], [-1]], id="current inverted"),
        pytest.param(-loop(), id="both inverted"),
    ],
)
def test_a_loop_gives_each_legs_key_points_and_is_not_good(points):
    record = one(*points)
    assert record.legs.reverse.p_mp == approx(power(PEROVSKITE), rel=0.002)
    assert record.legs.forward.p_mp == approx(power(SLOWED), rel=0.002)
    assert record.hysteresis_index == approx(0.08, abs=0.002)
    assert 1.01 * power(SLOWED) < record.measured.p_mp < 0.99 * power(PEROVSKITE)
    assert "hysteresis" in record.flags
    assert not (record.good or record.findings or record.outliers)


@pytest.mark.parametrize("time", [None, np.arange(120.0)])
def test_roles_give_the_legs_too_and_a_row_keeps_them(time):
    record = one(*loop(), role=np.repeat([Role.CURVE, Role.RETURN], 60), time=time)
    assert record.hysteresis_index == approx(0.08, abs=0.002)
    assert restore_record([None, None, None, *record_row(record)]).legs == record.legs
    assert record.to_dict()["legs"]["forward"]["p_mp"] == record.legs.forward.p_mp


def test_legs_that_agree_are_one_good_curve():
    v, i = traced(SILICON, 200)
    there_and_back = np.r_[0:200:2, 199:0:-2]
    record = one(v[there_and_back], i[there_and_back])
    assert (record.good, record.points) == (True, 200)
    assert record.hysteresis_index == approx(0, abs=0.001)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param(np.random.default_rng(0).permutation(120), id="shuffled"),
        pytest.param(np.r_[0:120, 0:120], id="repeated"),
        pytest.param(np.r_[119:0:-15, 0:120], id="a capacitor's first fall"),
        pytest.param(np.r_[0:120, 119:90:-1], id="back to the MPP"),
    ],
)
def test_other_orders_are_no_loop(order):
    v, i = traced(SILICON)
    assert one(v[order], i[order]).legs is None


def test_a_perovskites_hysteresis_and_daily_swing_are_no_fault():
    model = model_of(PEROVSKITE, 40, technology="perovskite")
    v, i = loop()
    for record in (one(v, i, model), one(0.8 * v, i, model)):
        assert record.good
        assert "own_hysteresis" in record.flags
        assert not (record.findings or record.sensor_check.message)
    assert one(*traced(0.8 * PEROVSKITE), model_of(PEROVSKITE, 40)).findings


def test_only_a_perovskite_needs_no_coefficients_and_may_gain_when_warm():
    keys = {"cells_in_series": 1, "i_sc": 0.0035, "v_oc": 1.2, "i_mp": 0.0033, "v_mp": 1.0}
    with pytest.raises(InputError, match="alpha_sc"):
        typed_module(keys, "cell")
    model = typed_module(keys | {"technology": "Perovskite", "gamma_pmp": "0.1 %/K"}, "cell").model(
        Choices()
    )
    assert model.at(1000, 45).key_points().p_mp == approx(1.02 * 0.0033, rel=0.01)


@pytest.mark.parametrize(("points", "start"), [(500, -0.04), (40, -0.06), (100, -0.5)])
def test_a_start_in_reverse_bias_stays_out_of_the_fit_and_the_key_points(points, start):
    v, i = traced(SILICON, points, start)
    bypass = np.minimum(8 * np.logaddexp(0, -8 * (v + 0.9)) / 8, 15)
    record = one(v, i + bypass, model_of(SILICON, 60))
    assert record.measured.i_sc == approx(AMPS, rel=0.002)
    assert record.params.photocurrent == approx(AMPS, rel=0.002)
    assert "reverse_bias" in record.flags
    assert record.good
    assert not (record.findings or record.sensor_check.message)
    plain = one(v, i)
    assert not plain.outliers
    assert "reverse_bias" not in plain.flags


def test_each_leg_leaves_out_its_reverse_bias():
    v, i = traced(SILICON, 300, -0.04)
    i += 8 * np.maximum(-v - 0.5, 0)
    legs = one(np.r_[v, v[::-1]], np.r_[i, i[::-1]]).legs
    assert [leg[0] for leg in astuple(legs)] == approx([AMPS, AMPS], rel=0.002)


def test_isc_from_half_of_voc_is_on_the_plateau_or_unknown():
    v, i = traced(SILICON, start=0.5)
    rising = i * (1 + 0.04 * (v / v[-1] - 0.5))
    assert rising[:10].min() <= one(v, rising).measured.i_sc <= rising.max()
    assert np.isnan(one(*traced(SILICON - CURRENT, start=0.5)).measured.i_sc)


@pytest.mark.parametrize(
    ("breakdown", "light"), [(3, 0.1), (3, 0.6), (3, 0.75), (5, 0.3), (6, 0.7)]
)
def test_a_cell_in_breakdown_is_a_hot_spot(breakdown, light):
    device = 95 * cell() + cell(light=light, breakdown=breakdown)
    for model in (None, model_of(96 * cell(), 96)):
        record = one(*traced(device, 180), model)
        (finding,) = record.findings
        assert (finding.code, record.remark) == ("steps", None)
        assert "hot spot" in finding.message
    lost = 100 * (1 - power(device) / power(96 * cell()))
    assert finding.evidence["power_loss_percent"] == approx(lost, abs=1.5)


def test_a_bypassed_substring_is_neither_a_hot_spot_nor_a_kink():
    for light in (0.03, 0.5):
        (finding,) = one(*traced(40 * cell() + np.maximum(20 * cell(light=light), -0.5))).findings
        assert "hot spot" not in finding.message


@pytest.mark.parametrize("ohms", [0.055, 0.3, 2.0])
@pytest.mark.parametrize(("cells", "named"), [(1, False), (40, False), (40, True)])
def test_a_kink_is_the_devices_own_and_its_key_points_stand(ohms, cells, named):
    device = cells * (cell(1.1) - barrier(ohms))
    record = one(*traced(device), model_of(PEROVSKITE, 40) if named else None)
    assert "S-shaped kink" in record.remark
    assert record.good
    assert not record.findings
    assert not is_smooth(record.status, record.flags, ())
    assert record.measured.p_mp == approx(power(device), rel=0.003)


def test_in_a_module_with_bypass_diodes_that_shape_is_a_covered_cell():
    covered = traced(59 * cell() + cell(light=0, breakdown=12))
    (finding,) = one(*covered, model_of(SILICON, 60, bypass_diodes=3)).findings
    assert finding.code == "steps"


def test_a_kinked_perovskite_stays_in_the_trend_of_power(tmp_path):
    curve = traced(40 * (cell(1.1) - barrier(0.3)), 60)
    days = (datetime(2026, 5, 1, 12, tzinfo=UTC) + timedelta(k) for k in range(6))
    sweeps = [Sweep(*curve, module="p", timestamp=day, **STC) for day in days]
    db = tracer.DatabaseFile(tmp_path / "kinked.db")
    db.add(sweeps, model_of(PEROVSKITE, 40, technology="perovskite"))
    (verdict,) = db.verdicts()
    assert (verdict["verdict"], verdict["good"]) == ("ok", 6)
    assert "span 5 days" in verdict["degradation_reason"]


def charging(v_oc, farads, doping):
    """60 cells of 250 cm² charge a capacitor, and themselves. Returns times, volts and amps."""
    junction = np.linspace(0, 0.999 * v_oc, 4000)
    steady = AMPS * (1 - np.exp((junction - v_oc) / 0.0265))
    excess = np.sqrt(doping**2 / 4 + 9.65e9**2 * np.exp(junction / 0.0257)) - doping / 2
    own = np.gradient(1.6e-19 * 250 * 0.015 * excess, 60 * junction)
    amps = steady * farads / (farads + own)
    time = np.cumsum(farads * np.gradient(60 * junction) / amps)
    return time[::20], (60 * junction - 0.15 * amps)[::20], amps[::20]


def swept(v_oc, farads, doping=5e15, **keys):
    time, v, i = charging(v_oc, farads, doping)
    _, v_steady, i_steady = charging(v_oc, 1e3, doping)
    model = model_of(np.interp(-CURRENT, -i_steady, v_steady), 60)
    error = 100 * (1 - (v * i).max() / (v_steady * i_steady).max())
    return one(v, i, model, **{"time": time} | keys), error


def test_a_fast_sweep_of_topcon_is_flagged_with_its_likely_error_and_no_finding():
    record, error = swept(0.725, 0.002)
    assert "fast_sweep" in record.flags
    assert not (record.good or record.findings)
    assert int(record.remark.split(" % low")[0].split()[-1]) == approx(error, rel=0.3)


@pytest.mark.parametrize(
    ("v_oc", "farads", "doping"), [(0.685, 0.002, 1.5e16), (0.725, 0.05, 5e15)]
)
def test_perc_on_that_capacitor_and_topcon_on_a_large_one_are_good(v_oc, farads, doping):
    assert swept(v_oc, farads, doping)[0].good


def test_without_times_the_tracers_capacitor_gives_the_rate():
    assert "fast_sweep" in swept(0.725, 0.002, time=None, setup={"capacitance": 0.002})[0].flags
    for useless in (
        {"time": None},
        {"time": np.zeros(200)},
        {"time": None, "setup": {"capacitance": "x"}},
    ):
        assert "fast_sweep" not in swept(0.725, 0.002, **useless)[0].flags


def test_a_fast_sweep_from_voc_reads_high():
    time = charging(0.725, 0.002, 5e15)[0]
    assert "% high" in swept(0.725, 0.002, time=-time)[0].remark


def test_a_plot_shows_each_leg():
    figure = plot_sweeps([Sweep(*loop())])
    assert {"Forward", "Reverse"} <= {t.get_text() for t in figure.axes[0].get_legend().texts}


@pytest.mark.parametrize(
    ("module", "fast"),
    [({"cec": "SANYO_ELECTRIC_CO_LTD_OF_PANASONIC_GROUP_VBHN330SA16"}, True), ({}, False)],
)
def test_an_iv_swinger_is_too_fast_only_for_cells_of_high_voltage(tmp_path, module, fast):
    modules = {"a": module | {"stored_charge": {}}}
    with SimulatedBench(Scenario.for_load("iv-swinger-2", modules=modules)) as sim:
        path = sim.write_bench(
            tmp_path / "bench.toml", {"instruments": {"load": {"switch": "ssr"}}}
        )
        with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
            record = bench.sweep("a")
    assert ("fast_sweep" in record.flags, record.good, record.findings) == (fast, not fast, ())
