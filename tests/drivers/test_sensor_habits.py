"""Sensors against what their manuals say they really do, and the inputs of test stands."""

import os
import re
import struct

import pytest
from pydantic import ValidationError

from tracer.drivers import catalog
from tracer.drivers.errors import LinkError, RefusedError, SensorFaultError
from tracer.sims import Scenario


@pytest.fixture
def probe(simulate, connect):
    """One sensor on a simulated bench, as (the simulator's, the driver's)."""

    def make(driver, sky=None, keys=None, **settings):
        instruments = {"load": {"driver": "itech-it8800"}, "x": {"driver": driver, **settings}}
        sim = simulate(Scenario(noise=0, instruments=instruments, sky=sky or {}))
        return sim, connect(sim, "x", **keys or {})

    return make


@pytest.mark.parametrize("status", [0x0008, 0x0108, 0x0208, 0x0408, 0x0808, 0x0009, 0x000A, 0x000F])
def test_an_smp_reads_after_power_up_and_after_a_fault_that_has_passed(probe, status):
    sim, smp = probe("kipp-smp")
    sim.instruments["x"].status = status
    assert smp.read().irradiance == 1000
    assert sim.instruments["x"].status == status & ~0b111
    assert not sim.hazards


def test_an_smp_that_stays_void_says_so_and_recovers(probe):
    sim, smp = probe("kipp-smp")
    sim.inject("bad_value", "x", duration=60)
    with pytest.raises(SensorFaultError, match="void data") as fault:
        smp.read()
    assert "off and on" not in str(fault.value)
    sim.clear_faults()
    assert smp.read().irradiance == 1000


def test_an_smp_that_refuses_to_clear_a_bit_still_names_it(probe, monkeypatch):
    sim, smp = probe("kipp-smp")
    monkeypatch.setattr("tracer.drivers.sensors.kipp.READ_DISCRETE", 0x2B)  # which it does not know
    sim.instruments["x"].status = 0x0009
    with pytest.raises(SensorFaultError, match="void data"):
        smp.read()


FROST = {"cell_temperature": -7}


@pytest.mark.parametrize("letter", "jke")
def test_frost_on_an_adam_is_not_blamed_on_the_wire(probe, letter):
    with pytest.raises(SensorFaultError, match=f"below 0 °C.*type {letter.upper()}") as fault:
        probe("adam-4018", FROST, input=f"type-{letter}")[1].read()
    assert "wire" not in str(fault.value)


@pytest.mark.parametrize(
    ("driver", "settings"),
    [
        ("adam-4018", {"input": "type-t", "model": "4018"}),
        ("adam-4018", {"input": "type-t", "model": "4019+", "channel": 7}),
        ("adam-4015", {"input": "pt100"}),
        ("adam-4015", {"input": "pt1000"}),
        *(("scpi-scanner", {"input": each}) for each in ("pt100", "pt1000", "type-k", "type-e")),
    ],
)
def test_thermometers_that_read_frost(probe, driver, settings):
    assert probe(driver, FROST, **settings)[1].read().temperature == pytest.approx(-10, abs=0.01)


def test_each_channel_of_an_adam_has_its_own_type(simulate, connect):
    module = {"port": "bus", "model": "4019+"}
    instruments = {
        "load": {"driver": "itech-it8800"},
        "back": module | {"driver": "adam-4018"},
        "poa": module | {"driver": "adam-4017", "channel": 1},
    }
    sim = simulate(Scenario(noise=0, instruments=instruments))
    assert connect(sim, "poa").read().irradiance == pytest.approx(1000, abs=1)
    with pytest.raises(RefusedError, match="0C of channel 1 is not a thermometer's"):
        connect(sim, "back", channel=1).read()
    with pytest.raises(RefusedError, match="0F of channel 0 does not measure V"):
        connect(sim, "poa", channel=0).read()


@pytest.mark.parametrize("model", ["4017", "4017+"])
@pytest.mark.parametrize("wired", ["pyranometer", "reference-cell", "transmitter"])
def test_analog_irradiance_and_its_broken_wire(probe, model, wired):
    sim, sensor = probe("adam-4017", {"irradiance": 640}, input=wired, model=model)
    assert sensor.read().irradiance == pytest.approx(640, abs=1)
    sim.inject("bad_value", "x", duration=60)
    with pytest.raises(SensorFaultError, match=r"end of its range|below the sensor's 4 to 20 mA"):
        sensor.read()


def test_a_moment_of_silence_does_not_hide_a_channels_own_type(probe):
    sim, sensor = probe("adam-4017", model="4019+", input="anemometer")
    sim.inject("timeout", "x", after=1, duration=0.7)
    assert sensor.read().get("wind_speed") == pytest.approx(2, abs=0.01)


def test_a_range_too_coarse_for_a_thermopile_is_refused(probe):
    keys = {"measures": "irradiance", "signal": None, "span": None, "sensitivity": 10}
    with pytest.raises(RefusedError, match="5 V is too coarse"):
        probe("adam-4017", keys=keys, input="anemometer")[1].read()


@pytest.mark.parametrize(
    ("model", "light", "heat", "expected"),
    [
        ("Si-RS485TC-T", 1400, 80, (1400, 80)),
        ("Si-RS485TC-T", 1550, 80, (None, 80)),
        ("Si-RS485TC-T", 1000, 95, (1000, None)),
        ("Si-RS485TC-T", 1000, -45, (1000, None)),
        ("Si-RS485TC-T-1.52", 1450, 70, (None, 70)),
        ("Si-RS485TC-T-1.52", 1390, 80, (1390, None)),
    ],
)
def test_an_imt_cell_at_the_end_of_its_range(probe, model, light, heat, expected):
    _, cell = probe("imt-si", {"irradiance": light, "cell_temperature": heat}, model=model)
    reading = cell.read()
    assert (reading.irradiance, reading.temperature) == expected


def test_a_scanner_never_gives_the_channel_before(probe, connect):
    sim, sensor = probe("scpi-scanner", input="pt100")
    sim.instruments["x"].send("NO:SUCH:COMMAND")
    assert sensor.read().temperature == pytest.approx(42)
    with pytest.raises(RefusedError, match=r"rejected CONF:TEMP FRTD,85,\(@215"):
        connect(sim, "x", channel=215).read()
    with pytest.raises(SensorFaultError, match="open or overloaded"):
        connect(sim, "x", channel=203, input="type-k").read()
    assert connect(sim, "x", wires=2).read().temperature == pytest.approx(43.3, abs=0.05)


@pytest.mark.parametrize("wired", ["pyranometer", "pt100", "type-k"])
@pytest.mark.parametrize("left", [None, "ROUT:SCAN (@2005,2006)"])
def test_a_34980a_reads_its_own_channel_against_its_terminals(probe, wired, left):
    sim, sensor = probe("scpi-scanner", model="34980A", input=wired)
    if left:
        sim.instruments["x"].send(left)
    reading = sensor.read()
    assert sensor.identify().model == "34980A"
    assert (reading.irradiance, reading.temperature) == pytest.approx(
        (1000, None) if wired == "pyranometer" else (None, 42)
    )


def test_a_card_with_no_reference_junction_is_refused_a_thermocouple(probe):
    _, sensor = probe("scpi-scanner", model="34980A", input="type-k", channel=3001)
    with pytest.raises(RefusedError, match="needs a reference junction"):
        sensor.read()


SCANNER = {"resource": "GPIB0::9::INSTR", "channel": 201, "input": "pt100"}


def entry(name, **keys):
    driver = catalog.find(name)
    return driver, driver.options.model_validate(keys)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("scpi-scanner", SCANNER | {"channel": 202}, None),
        ("scpi-scanner", SCANNER, "both read channel 201"),
        ("scpi-scanner", SCANNER | {"channel": 202, "timeout": 9}, "the same timeout"),
        ("scpi-switch", {"resource": "GPIB::9", "channels": [101]}, None),
        ("scpi-switch", {"resource": "GPIB::9", "channels": [205]}, "a card of their own"),
        ("itech-it8800", {"resource": "GPIB::9"}, "cannot drive one instrument"),
    ],
)
def test_sharing_a_scanner(name, keys, cause):
    found = catalog.conflicts({"a": entry("scpi-scanner", **SCANNER), "b": entry(name, **keys)})
    assert [cause in message for _, message in found] == ([True] if cause else [])


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("adam-4017", {"port": "COM3"}, "no scale"),
        ("adam-4017", {"port": "COM3", "sensitivity": 9, "unit": "mA"}, "for a voltage"),
        ("adam-4017", {"port": "COM3", "signal": [5, 5], "span": [0, 1]}, "low to high"),
        ("adam-4018", {"port": "tcp://host"}, "does not speak Modbus"),
        ("scpi-scanner", SCANNER | {"sensitivity": 9}, "sensitivity means nothing"),
        ("ds18b20", {"id": "../../etc"}, "not a DS18B20's id"),
        ("kipp-smp", {"port": "COM3", "framing": "tcp"}, "network address"),
        ("kipp-smp", {"port": "tcp://"}, "not a port"),
    ],
)
def test_bad_keys(name, keys, cause):
    with pytest.raises(ValidationError, match=cause):
        entry(name, **keys)


def test_modbus_tcp_frames_and_a_reply_to_an_earlier_request(peer, open_driver):
    def answer(request):
        stale = struct.pack(">H", request[1] - 1) + bytes.fromhex("0000 0005 FF 04 02 0001")
        return stale + request[:2] + bytes.fromhex("0000 0005 FF 04 02 2607")

    server = peer(answer)
    port = server.url.replace("socket", "tcp")
    cell = open_driver("imt-si", port=port, address=255, temperature="none")
    assert [cell.read().irradiance for _ in range(2)] == [973.5, 973.5]
    assert server.received[1] == bytes.fromhex("0002 0000 0006 FF 04 0000 0001")
    assert entry("imt-si", port="tcp://Host")[1].endpoint() == "tcp://host:502"


def test_a_gateway_that_reaches_nothing(peer, open_driver):
    server = peer(lambda request: request[:4] + bytes.fromhex("0003 01 84 0B"))
    with pytest.raises(LinkError, match="gateway got no answer"):
        open_driver("kipp-smp", port=server.url, framing="tcp").read()


ID = "28-00000a1b2c3d"


@pytest.mark.parametrize(
    ("scratchpad", "verdict", "thousandths", "expected"),
    [
        ("72 01 4b 46 7f ff 0e 10 57", "YES", 23125, 23.125),
        ("5e ff 4b 46 7f ff 02 10 b6", "YES", -10125, -10.125),
        ("50 05 4b 46 7f ff 10 10 bd", "YES", 85000, "loses power"),
        ("90 01 4b 46 7f ff 10 10 92", "YES", 25000, 25.0),
        ("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000, "loses power"),
        ("ff 07 4b 46 7f ff 01 10 2f", "YES", 127937, "loses power"),
        ("ff ff ff ff ff ff ff ff ff", "NO", -62, "CRC"),
        ("00 00 00 00 00 00 00 00 00", "YES", 0, "held low"),
        ("", "", "", "does not answer"),
    ],
)
def test_ds18b20_files(tmp_path, open_driver, scratchpad, verdict, thousandths, expected):
    (tmp_path / ID).mkdir()
    text = f"{scratchpad} : crc={scratchpad[-2:]} {verdict}\n{scratchpad} t={thousandths}\n"
    (tmp_path / ID / "w1_slave").write_bytes(text.encode() if scratchpad else b"")
    sensor = open_driver("ds18b20", id=ID, folder=str(tmp_path))
    if isinstance(expected, str):
        with pytest.raises(SensorFaultError, match=expected):
            sensor.read()
    else:
        assert sensor.read().temperature == expected


def test_a_missing_ds18b20(tmp_path, open_driver):
    with pytest.raises(LinkError, match=re.escape(ID) + ".*1-Wire is enabled"):
        open_driver("ds18b20", id=ID, folder=str(tmp_path)).read()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="its simulator needs named pipes")
def test_a_ds18b20_converts_once_in_five_seconds(probe):
    sim, sensor = probe("ds18b20")
    for _ in range(20):
        assert sensor.recent_reading().temperature == 42
        sim.clock.sleep(0.5)
    assert sim.instruments["x"].exchanges == 2


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="its simulator needs named pipes")
@pytest.mark.parametrize("model", ["genuine", "family-D", "family-E"])
def test_a_ds18b20s_power_on_value_is_no_temperature(probe, model):
    sim, sensor = probe("ds18b20", model=model)
    sim.inject("bad_value", "x")
    assert sensor.read().temperature == 42
    assert sim.struck
