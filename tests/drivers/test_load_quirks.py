"""Loads and SMUs against bare instruments that know the documented commands and nothing else."""

import itertools
import socket

import pytest

from tracer.drivers.errors import LinkError, OffNotConfirmedError, RefusedError
from tracer.drivers.roles import Corner, Setup

V_OC = 18.0
LOAD = {"FUNC": "CURR", "VOLT": "0", "INP": "ON"}
IT8813 = "ITECH Ltd., IT8813, 802, 1.39-1.42"
DL3021 = "RIGOL TECHNOLOGIES,DL3021,DL3A1,00.01.05.00.01"
K2401 = "KEITHLEY INSTRUMENTS INC.,MODEL 2401,41,A01 Aug 25 2011 12:57:43/A02  /T/K"
K2400_STATE = {
    **dict.fromkeys(("SOUR:VOLT:MODE", "SENS:FUNC:CONC", "SENS:FUNC", "FORM:ELEM"), "X"),
    "SOUR:FUNC": "VOLT",
    "SOUR:VOLT": "0",
    "SENS:CURR:PROT": "1.05E-4",
    "OUTP": "ON",
    "OUTP:SMOD": "NORM",
}
ZERO_AMPS = {"SOUR:CURR": "1", "SENS:VOLT:PROT": "21"}


class Bare:
    """Stores the settings in `state`. `special` maps a header to a reply, or to a function."""

    def __init__(self, identity, state, special=None):
        self.state, self.errors = dict(state), []
        self.special = {
            "*IDN?": identity,
            "*OPC?": "1",
            "SYST:REM": None,
            "SYST:LOC": None,
            "SYST:ERR?": lambda _: self.errors.pop(0) if self.errors else "+0, No error",
            "MEAS:VOLT?": lambda _: str(self.voltage()),
            "MEAS:CURR?": lambda _: str(self.current()),
            "READ?": lambda _: f"{self.voltage():+E},{-self.current():+E},+1.0E+00,+2.0E+04",
        } | (special or {})

    def voltage(self):
        state = self.state
        sinks = state.get("INP") == "ON" or (
            state.get("SOUR:FUNC") == "VOLT" and float(state["SENS:CURR:PROT"]) > 0.1
        )
        return float(state.get("VOLT") or state["SOUR:VOLT"]) if sinks else V_OC

    def current(self):
        return 0.5 * (1 - self.voltage() / V_OC)

    def __call__(self, message):
        text = message.decode().removesuffix("(@1)").strip(" ,\r\n")
        header, _, value = text.lstrip(":").partition(" ")
        reply = None
        if header in self.special:
            reply = self.special[header]
            reply = reply(value) if callable(reply) else reply
        elif header in self.state:
            self.state[header] = value
        elif header.removesuffix("?") in self.state:
            reply = self.state[header[:-1]]
        else:
            self.errors.append('-113,"Undefined header; keyword not found"\n')
        if reply is None or isinstance(reply, bytes):
            return reply
        return f"{reply}\n".encode()


@pytest.fixture
def bare(peer, open_driver, monkeypatch):
    monkeypatch.setattr("tracer.drivers.scpi.link.PROBE_SECONDS", (0.01, 0.01))

    def make(driver, identity, state=LOAD, special=None, **keys):
        device = Bare(identity, state, special)
        server = peer(device, b"\n")
        device.received = server.received
        return device, open_driver(driver, resource=server.resource, **keys)

    return make


def sweep(load):
    v_oc = load.open_circuit_voltage()
    settings = load.configure(Setup(20, 0.6, on_timer=30))
    load.engage(v_oc)
    points = []
    for voltage in (13.5, 9.0):
        load.set_voltage(voltage)
        points.append(load.measure())
    load.check()
    load.off()
    assert v_oc == V_OC
    assert [(p.voltage, p.current) for p in points] == [(13.5, 0.125), (9.0, 0.25)]
    return settings


@pytest.mark.parametrize(
    ("driver", "identity"),
    [
        ("itech-it8800", IT8813),
        ("bk-8600", "B&K PRECISION, 8601, 602, 1.36-1.41"),
        ("rigol-dl3000", DL3021),
        ("siglent-sdl1000x", "Siglent Technologies,SDL1020X-E,SDL13,1.1.1.23R4"),
        ("keysight-el34143a", "Keysight Technologies,EL34143A,MY6,1.2.9"),
    ],
)
def test_what_a_load_does_not_know_is_found_out_once_and_recorded(bare, driver, identity):
    device, load = bare(driver, identity)
    device.errors += ['-222,"Stale"'] * 30
    assert "not supported" in sweep(load).values()
    assert device.state["INP"] == "OFF"

    device.received.clear()
    sweep(load)
    known = {*device.state, *device.special}
    assert {m.decode().split()[0].strip(":") for m in device.received} <= known | {
        f"{header}?" for header in known
    }


def test_leftovers_that_cap_or_block_the_current_are_undone(bare):
    leftovers = {"POW:CONF": "5", "VOLT:ON": "30", "INP:SHOR": "1", "INP:TIM": "0"}
    state = LOAD | leftovers | {"INP:TIM:DEL": "1", "FUNC:MODE": "LIST"}
    device, load = bare("itech-it8800", IT8813, state)
    sweep(load)
    assert [device.state[header] for header in leftovers] == ["750", "0", "OFF", "1"]
    assert (device.state["INP:TIM:DEL"], device.state["FUNC:MODE"]) == ("30", "FIX")
    assert device.received[:2] == [b"SYST:REM", b"INP OFF"]


@pytest.mark.parametrize("junk", [b"0", b"0\n"])
def test_junk_after_a_rigol_reading_answers_nothing(bare, junk):
    device, load = bare("rigol-dl3000", DL3021)
    device.special["MEAS:VOLT?"] = lambda _: b"%f\n%s" % (device.voltage(), junk)
    device.special["MEAS:CURR?"] = lambda _: b"%f\n%s" % (device.current(), junk)
    sweep(load)


GENERIC = {"max_volts": 120, "max_amps": 30, "max_watts": 300}


def test_a_load_described_in_the_bench_file(bare):
    commands = {"mode": "MODE:VOLT", "current_query": "FETC:CURR?", "error_query": ""}
    commands |= {"short": ""}
    device, load = bare(
        "scpi-load", "ACME-72 V3.30 SN:1", commands=commands, current_sign=-1, **GENERIC
    )
    device.special |= {"MODE:VOLT": None, "FETC:CURR?": lambda _: f"{-device.current()}A"}
    sweep(load)
    assert load.ratings().corners == (Corner(120, 30),)
    assert not device.errors


def test_a_described_load_that_stays_in_local_mode_says_what_it_lacks(bare):
    device, load = bare("scpi-load", IT8813, **GENERIC)
    device.special["FUNC"] = lambda _: device.errors.append('-200,"Execution error"')
    with pytest.raises(RefusedError, match="a command to leave local mode"):
        sweep(load)


@pytest.mark.parametrize(
    ("special", "message"),
    [
        ({"VOLT": None}, "level reads back as 0 V"),
        ({"FUNC?": "CC"}, "after FUNC VOLT the instrument reports CC"),
    ],
)
def test_an_ignored_setting_leaves_the_load_off(bare, special, message):
    device, load = bare("scpi-load", DL3021, special=special, **GENERIC)
    with pytest.raises(RefusedError, match=message):
        sweep(load)
    assert b"INP ON" not in device.received


def test_a_range_that_stays_too_low_stops_the_sweep(bare):
    _, load = bare("rigol-dl3000", DL3021, special={"VOLT:RANG": None, "VOLT:RANG?": "15"})
    with pytest.raises(RefusedError, match="reports 15"):
        load.open_circuit_voltage()


def test_a_split_reply_that_shifts_later_ones_is_caught(bare):
    device, load = bare("scpi-load", DL3021, **GENERIC)
    load.configure(Setup(20, 1))
    load.engage(V_OC)
    device.special["MEAS:VOLT?"] = "17.\n25"
    load.measure()
    with pytest.raises(LinkError, match="out of step"):
        load.check()


def test_an_endless_error_queue_ends(bare):
    _, load = bare("scpi-load", DL3021, special={"SYST:ERR?": '-350,"Overflow"'}, **GENERIC)
    with pytest.raises(LinkError, match="never empties"):
        load.open_circuit_voltage()


def test_an_input_that_stays_on_is_reported(bare):
    _, load = bare("rigol-dl3000", DL3021, special={"INP": None})
    with pytest.raises(OffNotConfirmedError, match="still reports on"):
        load.off()


def test_the_wrong_instrument_is_named(bare):
    _, load = bare("itech-it8800", DL3021)
    with pytest.raises(RefusedError, match=r"DL3021.*not an ITECH IT8800"):
        load.identify()
    _, load = bare("itech-it8800", K2401, K2400_STATE, timeout=0.2)
    with pytest.raises(OffNotConfirmedError, match=r"MODEL 2401.*keithley-2400"):
        load.off()


def test_a_model_without_ratings_needs_them_from_the_bench_file(bare):
    identity = IT8813.replace("8813", "8899B")
    with pytest.raises(RefusedError, match=r"IT8899B.*max_volts, max_amps and max_watts"):
        bare("itech-it8800", identity)[1].ratings()
    assert bare("itech-it8800", identity, **GENERIC)[1].ratings().watts == 300


def test_the_bench_file_cannot_raise_ratings(bare):
    assert bare("rigol-dl3000", DL3021, max_watts=900)[1].ratings().watts == 200


def test_a_missing_instrument_is_reported_on_opening(open_driver):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        resource = f"TCPIP0::127.0.0.1::{bound.getsockname()[1]}::SOCKET"
        with pytest.raises(LinkError, match=r"cannot connect.*Check the power"):
            open_driver("itech-it8800", resource=resource)


def test_an_smu_reads_voc_at_zero_amps_under_its_highest_limit(bare):
    device, smu = bare("keithley-2400", K2401, K2400_STATE | ZERO_AMPS, max_volts=19)
    sweep(smu)
    sent = device.received
    assert sent[:2] == [b":OUTP:SMOD HIMP", b":OUTP OFF"]
    before_on = list(itertools.takewhile(lambda message: message != b":OUTP ON", sent))
    assert {b":SOUR:FUNC CURR", b":SOUR:CURR 0", b":SENS:VOLT:PROT 21"} <= set(before_on)


def test_an_smu_that_sources_no_current_and_runs_no_list_still_sweeps(bare):
    _, smu = bare("keithley-2400", K2401, K2400_STATE)
    assert smu.open_circuit_voltage() == V_OC
    smu.configure(Setup(20, 0.6))
    smu.engage(V_OC)
    assert [p.current for p in smu.run_sweep([13.5, 9.0], 0.0, lambda: None)] == [0.125, 0.25]
    smu.check()


def test_an_smu_without_a_high_impedance_off_state_is_never_switched_on(bare):
    device, smu = bare("keithley-2400", K2401, K2400_STATE, {"OUTP:SMOD": None})
    with pytest.raises(OffNotConfirmedError, match="reports NORM"):
        smu.open_circuit_voltage()
    assert b":OUTP ON" not in device.received


def test_an_smu_at_its_voltage_limit_gives_no_voc(bare):
    special = {"READ?": "+2.100000E+01,-8.0E-01,+1.0E+00,+8.0E+00"}
    device, smu = bare("keithley-2400", K2401, K2400_STATE | ZERO_AMPS, special)
    with pytest.raises(RefusedError, match="voltage limit"):
        smu.open_circuit_voltage()
    assert device.state["OUTP"] == "OFF"


def test_a_2450_in_another_command_set_says_so(bare):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,04,1.7.5b"
    _, smu = bare("keithley-2450", identity, K2400_STATE, {"*LANG?": "SCPI2400"})
    with pytest.raises(RefusedError, match="command set is SCPI2400"):
        smu.identify()


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_a_serial_2400_may_end_its_replies_any_way(peer, open_driver, ending):
    device = Bare(K2401, K2400_STATE)
    server = peer(lambda message: (device(message) or b"").replace(b"\n", ending), b"\r")
    smu = open_driver("keithley-2400", resource=f"ASRL{server.url}::INSTR")
    smu.off()
    assert smu.identify().model == "MODEL 2401"
    assert (device.state["OUTP"], device.state["OUTP:SMOD"]) == ("OFF", "HIMP")


def test_a_load_that_never_answers_opc_is_asked_for_its_state_and_swept(bare):
    device, load = bare("itech-it8800", IT8813, special={"*OPC?": None}, timeout=0.2)
    load.off()
    assert b"INP?" in device.received
    sweep(load)
    assert device.received.count(b"*OPC?") == 2


@pytest.mark.parametrize(("volts", "amps"), [(6.5, 7), (9, 5), (18, 4), (40, 1)])
def test_the_2460s_corners(bare, volts, amps):
    _, smu = bare("keithley-2450", "KEITHLEY INSTRUMENTS,MODEL 2460,04,1.7.5b", {"*LANG": "SCPI"})
    assert smu.ratings().corner(volts).amps == amps
