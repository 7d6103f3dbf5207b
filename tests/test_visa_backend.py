import socket
import threading
import time

import pytest
import pyvisa
from pyvisa.constants import EventMechanism, EventType, RENLineOperation, StatusCode

from tracer.errors import InputError
from tracer.sims import Scenario, SimulatedBench

LINES = {"read_termination": "\n", "write_termination": "\n"}
SRQ = EventType.service_request


def manager(folder, text):
    (folder / "scenario.toml").write_text(text, "utf-8")
    return pyvisa.ResourceManager(f"{folder / 'scenario.toml'}@tracer")


def load_at(resource, more=""):
    return f'[instruments.load]\ndriver = "siglent-sdl1000x"\nresource = "{resource}"\n{more}'


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_: pytest.fail("a socket was opened"))


@pytest.mark.parametrize(
    ("named", "opened"),
    [
        ("GPIB0::24::INSTR", "GPIB::24"),
        ("USB0::0xF4EC::0x1621::SDL13::INSTR", "USB0::62700::5665::SDL13::0::INSTR"),
        ("TCPIP::load.invalid::INSTR", "TCPIP0::LOAD.invalid::inst0::INSTR"),
        ("TCPIP0::load.invalid::hislip0::INSTR",) * 2,
        ("TCPIP0::load.invalid::5025::SOCKET",) * 2,
        ("ASRL3::INSTR", "ASRL3"),
        ("ASRL/dev/no-such-port::INSTR",) * 2,
    ],
)
def test_an_instrument_answers_at_its_address_however_that_is_spelt(named, opened, tmp_path):
    visa = manager(tmp_path, load_at(named))
    (listed,) = visa.list_resources("?*")
    for name in (named, opened, listed):
        with visa.open_resource(name, **LINES) as load:
            assert load.query("*IDN?").startswith("Siglent")


def test_with_no_scenario_there_is_a_load_at_noon(monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@tracer")
    visa = pyvisa.ResourceManager()
    assert visa.list_resources() == ("GPIB0::1::INSTR",)
    with visa.open_resource("GPIB0::1::INSTR") as load:
        assert float(load.query("MEAS:VOLT?")) == pytest.approx(30.43, abs=0.05)


def test_time_is_real_and_begins_at_the_scenarios_start(tmp_path):
    bench = manager(tmp_path, "sky.sun = true").visalib.bench
    before = bench.clock.time()
    time.sleep(0.01)
    assert bench.clock.time() - before > 0.009
    assert bench.truth("roof-a").irradiance > 900


def test_an_instrument_keeps_its_state_when_the_manager_closes(tmp_path):
    visa = manager(tmp_path, load_at("GPIB0::5::INSTR"))
    visa.open_resource("GPIB0::5::INSTR").write("INP ON")
    visa.close()
    again = pyvisa.ResourceManager(f"{tmp_path / 'scenario.toml'}@tracer")
    with again.open_resource("GPIB0::5::INSTR", **LINES) as load:
        assert load.query("INP?") == "1"


def test_a_serial_sensor_answers_through_visa(tmp_path):
    probe = '[instruments.back]\ndriver = "adam-4018"\nresource = "ASRL4::INSTR"'
    visa = manager(tmp_path, load_at("GPIB0::5::INSTR", probe))
    with visa.open_resource("ASRL4::INSTR", read_termination="\r", write_termination="\r") as adam:
        assert float(adam.query("#010")[1:]) == pytest.approx(42, abs=0.3)
        assert adam.bytes_in_buffer == 0


def test_a_wrong_address_is_not_found_and_the_right_one_is_named(tmp_path):
    with pytest.raises(pyvisa.VisaIOError, match="only at GPIB0::5::INSTR"):
        manager(tmp_path, load_at("GPIB0::5::INSTR")).open_resource("GPIB0::6::INSTR")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (load_at("load"), "instruments.load.resource: 'load' is not the VISA address"),
        (load_at("ASRL1", '[instruments.b]\ndriver = "bk-8600"\nresource = "ASRL1"'), "its own"),
        ('[instruments.a]\ndriver = "kipp-smp"\nresource = "GPIB::1"', "Give an ASRL resource"),
        ('modules.m.cec = "x"', "scenario.toml: modules.m: 'x' is not in the CEC"),
    ],
)
def test_a_wrong_scenario_is_explained(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        manager(tmp_path, text)


def test_a_bench_file_never_holds_an_address_that_may_be_real(tmp_path):
    load = {"driver": "bk-8600", "resource": "GPIB0::5::INSTR"}
    with SimulatedBench(Scenario(instruments={"load": load})) as sim:
        assert "GPIB0::5::" not in sim.write_bench(tmp_path / "bench.toml").read_text("utf-8")


@pytest.fixture
def opened():
    """A driver's simulator at an address, on a virtual clock: (the bench, the resource)."""
    benches = []

    def open_at(driver, resource="GPIB0::5::INSTR"):
        load = {"driver": driver, "resource": resource}
        benches.append(sim := SimulatedBench(Scenario(instruments={"load": load})))
        return sim, sim.visa.open_resource(resource, **LINES)

    yield open_at
    for sim in benches:
        sim.close()


@pytest.mark.parametrize(
    "resource",
    [
        *("GPIB0::5::INSTR", "USB0::0x2EC7::0x8800::802::INSTR", "ASRL3::INSTR"),
        *("TCPIP0::load.invalid::INSTR", "TCPIP0::load.invalid::5025::SOCKET"),
    ],
)
def test_every_attribute_has_a_value(opened, resource):
    _, load = opened("itech-it8800", resource)
    for name in dir(load):
        assert getattr(load, name) is not pyvisa.attributes.NotAvailable, name


def test_a_usb_instrument_names_its_model(opened):
    _, load = opened("itech-it8800", "USB0::0x2EC7::0x8800::802::INSTR")
    assert (load.manufacturer_name, load.model_name) == ("ITECH Ltd.", "IT8813")
    assert (load.manufacturer_id, load.model_code, load.serial_number) == (0x2EC7, 0x8800, "802")


def test_last_status_follows_each_operation(opened):
    sim, load = opened("itech-it8800")
    assert load.last_status == sim.visa.last_status == StatusCode.success
    with pytest.raises(pyvisa.VisaIOError):
        load.read()
    assert load.last_status == load.visalib.last_status == StatusCode.error_timeout
    load.query("*IDN?")
    assert load.last_status == StatusCode.success


def test_the_remote_enable_line_gives_and_takes_the_panel(opened):
    _, load = opened("itech-it8800")
    load.control_ren(RENLineOperation.asrt_address)
    assert load.query("VOLT 30;:SYST:ERR?").startswith("0")
    load.control_ren(RENLineOperation.deassert_gtl)
    assert load.query("VOLT 20;:SYST:ERR?").startswith("-200")
    assert not load.remote_enabled


@pytest.mark.parametrize("driver", ["keithley-2400", "keysight-b2900"])
@pytest.mark.parametrize("polls", [False, True])
def test_a_service_request_comes_when_the_work_is_done(opened, driver, polls):
    sim, smu = opened(driver)
    smu.write("*ESE 1;*SRE 32;:SENS:CURR:NPLC 10;:TRIG:COUN 5;:OUTP ON")
    for _ in range(2):
        began = sim.clock.monotonic()
        smu.write(":INIT;*OPC")
        while polls and not smu.read_stb() & 64:
            assert sim.clock.monotonic() - began < 10
        if not polls:
            smu.wait_for_srq(10_000)
        assert 0.8 < sim.clock.monotonic() - began < 10
        assert smu.query("*ESR?") == "1"
    smu.enable_event(SRQ, EventMechanism.queue)
    assert smu.wait_on_event(SRQ, 5000, capture_timeout=True).timed_out


def test_a_handler_is_called_while_the_script_waits(tmp_path):
    visa, called = manager(tmp_path, load_at("GPIB0::5::INSTR")), threading.Event()
    with visa.open_resource("GPIB0::5::INSTR", **LINES) as load:
        handler = load.wrap_handler(lambda resource, event, handle: handle.set())
        handle = load.install_handler(SRQ, handler, called)
        load.enable_event(SRQ, EventMechanism.handler)
        load.write("*SRE 16;*IDN?")
        assert called.wait(10)
        assert load.read().startswith("Siglent")
        load.uninstall_handler(SRQ, handler, handle)


def test_a_socket_has_no_service_requests(opened):
    _, load = opened("itech-it8800", "TCPIP0::load.invalid::5025::SOCKET")
    with pytest.raises(pyvisa.VisaIOError, match="NSUP_OPER"):
        load.enable_event(SRQ, EventMechanism.queue)
