"""The recipes in the manual, channels, replies with headers, and a Prologix adapter."""

import re
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

from tracer.bench.rig import Rig
from tracer.drivers import catalog
from tracer.drivers.errors import LinkError, OffNotConfirmedError, RefusedError
from tracer.drivers.roles import Setup
from tracer.drivers.scpi import replies
from tracer.sims import Scenario, bench_file

PAGE = Path(__file__).parents[2] / "docs" / "drivers" / "scpi-load.md"
RECIPES = dict(re.findall(r"^## (\S+).*?```toml\n(.*?)```", PAGE.read_text("utf-8"), re.M | re.S))
SIMULATORS = {
    "Chroma": {"driver": "scpi-load", "model": "63640-80-80"},
    "Korad": {"driver": "scpi-load", "model": "KEL103"},
    "Aim-TTi": {"driver": "scpi-load", "model": "LD400P"},
    "ITECH": {"driver": "itech-it8800"},
}
CHROMA_63200A = {"driver": "scpi-load", "model": "63205A-150-500"}
BK8514B = {"driver": "scpi-load", "model": "BK8514B"}


def bench(**load):
    return Scenario(instruments={"load": load})


def engaged(load):
    v_oc = load.open_circuit_voltage()
    load.configure(Setup(1.1 * v_oc, 12))
    load.engage(v_oc)
    return v_oc


@pytest.mark.parametrize(
    ("maker", "load"),
    [
        *((maker, SIMULATORS[maker]) for maker in RECIPES),
        ("Chroma", CHROMA_63200A | {"preamble": ["VOLT:STAT:ILIM 1"]}),
        ("ITECH", BK8514B),
    ],
)
def test_each_recipe_gives_a_true_sweep(simulate, tmp_path, maker, load):
    sim = simulate(bench(**load, interface="serial"))
    table = tomllib.loads((path := sim.write_bench(tmp_path / "bench.toml")).read_text("utf-8"))
    recipe = tomllib.loads(RECIPES[maker])["instruments"]["load"]
    if "channel" not in sim.settings("load"):
        recipe.pop("channel", None)
    table["instruments"]["load"] = recipe | {"resource": sim.settings("load")["resource"]}
    bench_file.write_toml(path, table, "")
    with Rig.open(path, clock=sim.clock, visa=sim.visa) as rig:
        (outcome,) = rig.sweep(["roof-a"])
    assert outcome.error is None
    assert outcome.record.good
    assert outcome.record.measured.p_mp == pytest.approx(sim.truth("roof-a").p_mp, rel=0.002)
    assert (sim.instruments["load"].on, sim.hazards) == (False, [])


def test_the_channel_is_selected_before_anything_else(simulate, connect):
    sim = simulate(bench(**SIMULATORS["Chroma"], preamble=["LOAD ON"]))
    device, load = sim.instruments["load"], connect(sim, "load")
    assert engaged(load) == pytest.approx(sim.truth("roof-a").v_oc, rel=1e-3)
    assert [sent for _, sent, _ in device.transcript][:2] == [b"CHAN 3", b"LOAD OFF"]


def test_a_wrong_model_key_is_named(simulate, connect):
    with pytest.raises(RefusedError, match=r"63205A.*Correct model"):
        connect(simulate(bench(**CHROMA_63200A)), "load", model="636").identify()


def test_another_channels_off_confirms_nothing(simulate, connect):
    load = connect(simulate(bench(**SIMULATORS["Chroma"])), "load", channel=11)
    with pytest.raises(OffNotConfirmedError, match="has that channel"):
        load.off()


def test_voc_is_not_read_from_a_meter_that_still_shows_the_last_point(simulate, connect):
    sim = simulate(bench(**SIMULATORS["Korad"]))
    load = connect(sim, "load")
    v_oc = engaged(load)
    load.set_voltage(20)
    assert load.measure().voltage == pytest.approx(20, abs=0.05)
    assert load.open_circuit_voltage() == pytest.approx(v_oc, abs=0.05)


@pytest.mark.parametrize(
    ("query", "reply", "value"),
    [
        ("INP?", "INP 0", "0"),
        ("A?", "A 12.5V", "12.5V"),
        (":MEAS:VOLT?", ":MEASURE:VOLTAGE 1.2E+01", "1.2E+01"),
        ("INP?", "A 1", "A 1"),
        ("SYST:ERR?", "No error", "No error"),
    ],
)
def test_a_repeated_header_is_dropped_and_is_no_identity(query, reply, value):
    assert replies.without_header(reply, query) == value
    assert not replies.is_identity(reply)


@pytest.mark.parametrize(
    ("load", "advice"),
    [
        ({"driver": "siglent-sdl1000x"}, 'driver = "siglent-sdl1000x"'),
        ({"driver": "bk-8600", "model": "8614"}, 'driver = "bk-8600"'),
        ({"driver": "keithley-2450"}, 'driver = "keithley-2450"'),
        (SIMULATORS["Chroma"], "Chroma recipe"),
        (BK8514B, "8500B recipe"),
        (SIMULATORS["Korad"], "Korad recipe"),
        (SIMULATORS["Aim-TTi"], "Aim-TTi recipe"),
    ],
)
def test_a_refused_model_is_pointed_to_its_driver(simulate, connect, monkeypatch, load, advice):
    sim = simulate(bench(**load))
    table = {"driver": "rigol-dl3000", "resource": sim.settings("load")["resource"]}
    monkeypatch.setattr(sim, "settings", lambda _: table)
    with pytest.raises(RefusedError, match=advice):
        connect(sim, "load").identify()


@pytest.mark.parametrize(
    ("transport", "interface"), [("in-process", "lan"), ("loopback", "lan"), ("pty", "serial")]
)
def test_a_prologix_adapter(simulate, connect, transport, interface):
    scenario = bench(driver="itech-it8800", prologix_address=24, interface=interface)
    sim = simulate(scenario, transport=transport)
    load = connect(sim, "load")
    engaged(load)
    load.set_voltage(20)
    sim.clock.sleep(1)
    assert load.measure().voltage == pytest.approx(20, abs=0.05)
    load.off()
    assert not sim.instruments["load"].on
    assert not sim.instruments["load"].errors


@pytest.mark.parametrize("adapter", [{}, {"ar488_baud_rate": 115200}, {"ar488_baud_rate": 2400}])
def test_a_sweep_that_outlasts_the_adapters_patience(simulate, connect, adapter):
    sim = simulate(bench(driver="keithley-2400", prologix_address=24, **adapter))
    smu = connect(sim, "load", nplc=10)
    v_oc = smu.open_circuit_voltage()
    smu.configure(Setup(1.1 * v_oc, 1))
    smu.engage(v_oc)
    points = smu.run_sweep(levels := [v_oc * k / 20 for k in range(20)], 0.02, lambda: None)
    assert [point.voltage for point in points] == pytest.approx(levels, abs=0.01)
    sent = [message for _, message, _ in sim.instruments["load"].transcript]
    assert sum(b":SOUR:VOLT " in message for message in sent) < 10  # the SMU did the stepping
    assert [link.eeprom_writes for link in sim._ports["load"].links] == [0]


def test_the_tail_of_a_reply_that_broke_off_is_no_reading(peer, open_driver):
    heard = iter([b"Maker,Load,1,1\n", b"1", b"0\n"])
    answers = {b"++ver": lambda: b"AR488\n", b"++read eoi": lambda: next(heard)}
    server = peer(lambda message: answers.get(message, bytes)(), b"\n")
    load = open_driver("rigol-dl3000", resource=server.resource, prologix_address=5, timeout=0.1)
    with pytest.raises(LinkError, match="broke off"):
        load._link.query_once("INP?", replies.boolean)


def test_a_wrong_gpib_address_is_named(simulate, connect):
    sim = simulate(bench(driver="itech-it8800", prologix_address=24))
    with pytest.raises(OffNotConfirmedError, match="GPIB at address 7"):
        connect(sim, "load", prologix_address=7).off()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"resource": "GPIB0::24::INSTR", "prologix_address": 24}, "adapter as the resource"),
        ({"resource": "PRLGX-ASRL::/dev/ttyUSB0::INTFC"}, "as prologix_address"),
        ({"commands": {"select": "CHAN 1"}}, "no place for the channel"),
        ({"commands": {"mode_query": "MODE?"}}, "go together"),
        ({"commands": {"short": "LOAD:SHOR OFF"}}, "header alone"),
    ],
)
def test_mistaken_keys(keys, message):
    usual = {"resource": "ASRL1::INSTR", "max_volts": 80, "max_amps": 9, "max_watts": 400}
    with pytest.raises(ValidationError, match=message):
        catalog.find("scpi-load").options.model_validate(usual | keys)
