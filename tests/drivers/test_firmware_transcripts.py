"""The drivers and the simulators against transcripts of the real firmware."""

import re
from itertools import groupby, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from pvlib.pvsystem import i_from_v

from benchmarks import firmware
from tracer.sims import Scenario, SimulatedBench
from tracer.sims.physics.curve import Curve

SWINGER = [f"ivswinger2-{name}" for name in ("normal", "dark", "sensors", "errors", "old")]
OPET = [f"opet-{name}" for name in ("normal", "errors", "ranging", "old")]
FAINT = {"ivswinger2-dark": {2}, "ivswinger2-errors": {2, 3, 4, 6}}  # under 150 counts of current


@pytest.fixture(params=SWINGER + OPET)
def transcript(request, public_data):
    return public_data / "firmware" / f"{request.param}.jsonl"


def test_each_sweep_gives_its_true_module_or_its_failure_by_name(transcript):
    cases = firmware.cases_in(transcript)
    assert cases
    for case in cases:
        verdict, told = firmware.judge(case)
        faint = case.number in FAINT.get(case.transcript, ())
        assert verdict == "ok" or (faint and verdict == "missed"), (case.number, told)


@pytest.mark.parametrize("name", firmware.FAULTS)
def test_each_fault_gives_its_cause(public_data, name):
    judged = list(firmware.judge_fault(public_data / "firmware" / "faults" / f"{name}.jsonl"))
    assert {verdict for verdict, _, _ in judged} == {"ok"}, judged


def test_a_hold_at_0_volts_is_not_darkness(public_data):
    path = public_data / "firmware" / "faults" / "opet-hold-at-0V.jsonl"
    assert firmware.judge_hold(path) == ("ok", "held at 0 V and 8.21 A")


def test_the_swingers_own_sensors(public_data):
    cases = firmware.cases_in(public_data / "firmware" / "ivswinger2-sensors.jsonl")
    steady, unsteady = (firmware.sweep_of(case).sweep for case in cases)
    assert steady.irradiance == pytest.approx(4.3 * 195.3125 * 1.016)
    assert (steady.module_temperature, unsteady.module_temperature) == (44.25, 44.25)
    assert unsteady.irradiance is None


def test_the_simulators_replies_have_the_same_form(transcript):
    heading, lines = firmware.read_transcript(transcript)
    is_opet, old = transcript.stem in OPET, transcript.stem.endswith("old")
    table = {"driver": "opet", "model": "15A-50Hz" if old else "15A"}
    table = table if is_opet else {"driver": "iv-swinger-2", "model": "1.3.8" if old else "1.4.6"}
    own = {
        "irradiance": "load" if "sensors" in heading else None,
        "temperature": "load" if heading.keys() & {"sensors", "rtd_celsius"} else None,
    }
    with SimulatedBench(Scenario(instruments={"load": table}, modules={"roof-a": own})) as sim:
        device = sim.instruments["load"]
        if "blank" in heading["what"]:
            device.eeprom = {}
        light(sim, heading)
        port = serial.serial_for_url(sim.settings("load")["port"], device.LINE[0], timeout=0)
        for before, line in pairwise([{"t": 0.0}, *lines]):
            if line["from"] == "device":  # the host had waited for this
                sim.clock.sleep(device.time - sim.clock.monotonic())
            elif line["from"] == "host":
                sim.clock.sleep(line["t"] - before["t"] if is_opet else 3)
                port.write(line["text"].encode())
            else:
                sim.clock.sleep(line["t"] - before["t"])
                befall(sim, line)
        sim.clock.sleep(3)
        heard = port.read(port.in_waiting)
    said = "".join(line["text"] for line in lines if line["from"] == "device")
    assert forms(heard.decode()) == forms(said)


def light(sim, line):
    volts = np.linspace(-1, 4 * line["module"]["nNsVth"] * 6.6, 2000)
    curve = Curve(volts, i_from_v(volts, **line["module"]))
    settings = sim.modules["roof-a"].settings
    sim.modules["roof-a"] = SimpleNamespace(
        settings=settings.model_copy(update={"reversed": "reversed" in line.get("text", "")}),
        open_circuit_voltage=lambda _: curve.v_oc,
        current_into=lambda _, volts, ohms: curve.current_into(volts, ohms),
        voltage_at=lambda _, amps: curve.voltage_at(amps),
        stored_charge=lambda _: None,
        sink_at=lambda *_: None,
    )


def befall(sim, line):
    device, event = sim.instruments["load"], line["text"]
    if "module" in line:
        light(sim, line)
    if "offset of 12" in event:
        device.circuit.offset = 12
    if "unsteady" in event:
        device.unsteady = True
    if "mid-trace" in event:
        device.hot = sim.clock.monotonic() + 0.28, sim.clock.monotonic() + 0.55


def forms(text):
    """The lines with their numbers masked, once for each run of them. `Ready` comes with time."""
    text = re.sub(r"0x\w{16}", "ROM", text)
    text = re.sub(r"[-+]\d\.\d{5}e[-+]\d\d", "F", text)
    text = re.sub(r"(?<=IV:MEAS\t)0\n", "refused\n", text)
    text = re.sub(r"-?\d+(\.\d+)?", lambda number: "N" + "." * len(number[1] or ""), text)
    return [line for line, _ in groupby(x for x in text.split("\n") if x != "Ready\r")]
