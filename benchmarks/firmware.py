"""The IV Swinger 2 and OPET drivers on transcripts of their firmware, and their speed.

Each sweep of a transcript is given to the real driver, and stored and analysed as any other. The
true module is solved by pvlib. Each transcript of a fault must give its cause, in `check` and in a
sweep. Speed is taken on the real clock, from simulators on ptys.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pvlib.pvsystem import singlediode

from tracer.analysis.flags import doubts
from tracer.bench.check import check_bench
from tracer.bench.rig import Rig
from tracer.errors import BenchError
from tracer.run.runner import Runner
from tracer.sims import RealClock, Scenario, SimulatedBench

if __package__:
    from benchmarks.public_data import ABSENT, DATA
else:
    from public_data import ABSENT, DATA

MODULE = "roof-a"
TOLERANCE = 0.2  # % of Pmp
COUNT = 0.0032124  # A, the IV Swinger's resolution, which in faint light is more than that
DATASHEET = """
name = "The transcripts' module"
cells_in_series = 60
i_sc = 8.992
v_oc = 39.08
i_mp = 8.455
v_mp = 31.52
alpha_sc = "4 mA/K"
beta_voc = "-0.12 V/K"
"""
# The sweeps that must fail, by their place in a transcript, and the words that must name it.
FAILURES = {
    ("ivswinger2-dark", 0): "dark",
    ("ivswinger2-dark", 1): "timed out",
    ("ivswinger2-dark", 3): "Reversed",
    ("ivswinger2-errors", 0): "current_limited",
    ("ivswinger2-errors", 1): "voltage_limited",
    ("ivswinger2-errors", 5): "too little current",
    ("opet-errors", 0): "dark",
    ("opet-errors", 2): "aborted the trace for its temperature: its MOSFET is at 75",
    ("opet-errors", 3): "dark",
    ("opet-errors", 4): "polarity is reversed",
    ("opet-ranging", 1): "current_limited",
}
# For each transcript of a fault: the words that must name its cause, and the commands that must
# say them. `check` draws no current, so it cannot try a relay; without bias, no sweep was recorded.
FAULTS = {
    "ivswinger2-cut-short": ("incomplete.*relay for bounce", ["sweep"]),
    "ivswinger2-relay-never-closes": ("32.9 V: its relay does not close", ["sweep"]),
    "opet-blank-eeprom": ("EEPROM is erased", ["check", "sweep"]),
    "opet-check-no-bias": ("bias supply gives 0.0 V", ["check"]),
    "opet-hold-at-0V": ("it is at -3 °C", ["check", "sweep"]),  # which is how it ends
    "opet-temperature-type-unset": ("register 3", ["check", "sweep"]),
}


class Case(NamedTuple):
    """One sweep of a transcript, with the firmware's answers by the request that draws each."""

    transcript: str
    number: int
    module: dict
    answers: dict

    @property
    def driver(self):
        return "opet" if self.transcript.startswith("opet") else "iv-swinger-2"


def read_transcript(path):
    """Its heading and its lines."""
    heading, *lines = map(json.loads, path.read_text("utf-8").splitlines())
    return heading, lines


def exchanges(path):
    """Each request, all that the device said before the next, and the module at the time."""
    heading, lines = read_transcript(path)
    module, found = heading["module"], []
    for line in lines:
        module = line.get("module", module)
        if line["from"] == "host":
            found.append([line["text"].strip().removeprefix("A#"), "", module])
        elif line["from"] == "device" and found:
            found[-1][1] += line["text"]
    return found


def cases_in(path):
    said, cases = exchanges(path), []
    standing = {q: a for q, a, _ in said if re.search(r"DUMP_EEPROM|BANDGAP|IDN|EEROM", q) and a}
    for k, (request, answer, module) in enumerate(said):
        answers = {request: answer}
        if request == "IV:DATA?" and answer.startswith("IV:DATA?\t2\t"):
            answers["READ?"] = said[k + 1][1]
        is_reversed = request == "READ?" and re.match(r"READ\?\t\d+\t-", answer)
        if request == "IV:DATA?" or is_reversed or (request == "Go" and "Voc" in answer):
            cases.append(Case(path.stem, len(cases), module, standing | answers))
    return cases


def all_cases(folder):
    return [case for path in sorted(folder.glob("*.jsonl")) for case in cases_in(path)]


@contextmanager
def open_bench(scenario, settings=None, datasheet=None, **options):
    with SimulatedBench(scenario, **options) as sim, tempfile.TemporaryDirectory() as folder:
        path = sim.write_bench(Path(folder, "bench.toml"), settings)
        if datasheet:
            path.with_name(f"{MODULE}.toml").write_text(datasheet, "utf-8")
        with Rig.open(path, clock=sim.clock, visa=sim.visa) as rig:
            yield sim, rig


def sweep_of(case):
    """The outcome, with the transcript's answers in place of the simulator's."""
    own = "load" if "sensors" in case.transcript else None
    scenario = Scenario(
        instruments={"load": {"driver": case.driver}},
        modules={MODULE: {"irradiance": own, "temperature": own}},
    )
    with open_bench(scenario, datasheet=DATASHEET) as (sim, rig):

        def recorded(request, asked):
            if request == "Go":  # but not the brief one with which the driver tests the relay
                return not any("MAX_ISC_POLL" in earlier for earlier in asked)
            return request != "READ?" or "IV:DATA?" not in case.answers.keys() - asked

        stand_in(sim.instruments["load"], case.answers, recorded)
        return rig.sweep([MODULE])[0]


def stand_in(device, answers, applies=lambda request, asked: True):
    """Give these answers in place of the simulator's."""
    simulated, asked = device.answer, set()

    def answer(request):
        text, usual = request.decode().strip().removeprefix("A#"), simulated(request)
        asked.add(text)
        return answers[text].encode() if text in answers and applies(text, asked) else usual

    device.answer = answer


def fault_told(path, command, go=None):
    """What a command says is wrong, on a bench whose only sensor is any that the transcript has."""
    telling = r"DUMP_EEPROM|BANDGAP|READ_ADC|IDN|EEROM|READ\?|IV:MEAS"
    answers = {q: a for q, a, _ in exchanges(path) if re.search(telling, q)}  # the last of each
    own = "load" if answers.get("READ?", "").count("\t") == 8 else None
    scenario = Scenario(
        instruments={"load": {"driver": "opet" if "*IDN?" in answers else "iv-swinger-2"}},
        modules={MODULE: {"irradiance": None, "temperature": own}},
    )
    with open_bench(scenario) as (sim, rig):
        if own:
            sim.instruments["load"].registers[3] = 0  # as the heading says; it was never asked for
        stand_in(sim.instruments["load"], answers | ({"Go": go} if go else {}))
        if command == "check":
            results = check_bench(sim.path, clock=sim.clock, visa=sim.visa)
            return " ".join(result.lines[-1] for result in results if result.state == "FAILED")
        (outcome,) = rig.sweep([MODULE])
        flags = outcome.sweep.flags if outcome.sweep else ()
        return " ".join([*flags, (rig.health()["load"] or "").partition("instruments.load: ")[2]])


def judge_fault(path):
    """The verdict, the command and what it said, for each check and each sweep of a transcript."""
    words, commands = FAULTS[path.stem]
    sweeps = [answer for request, answer, _ in exchanges(path) if request == "Go"]
    for command in commands:
        for go in sweeps or [None]:
            told = fault_told(path, command, go)
            yield "ok" if re.search(words, told) else "FAILED", command, told


def judge(case):
    """The verdict and what came of the case. "missed" is past the tolerance but within a count."""
    outcome = sweep_of(case)
    flags = doubts(outcome.record.flags) if outcome.record else ()
    told = f"{' '.join(flags)} {str(outcome.error or '').partition('.toml: ')[2]}".strip()
    if words := FAILURES.get(case[:2]):
        named = words in told and not (outcome.record and outcome.record.good)
        return "ok" if named else "FAILED", told
    if outcome.error:
        return "FAILED", told
    true = singlediode(**case.module)
    error, count = (
        100 * (outcome.record.measured.p_mp / true["p_mp"] - 1),
        100 * COUNT / true["i_mp"],
    )
    if abs(error) <= TOLERANCE:
        return "ok", f"Pmp {error:+.3f} %"
    verdict = "missed" if abs(error) <= count else "FAILED"
    return verdict, f"Pmp {error:+.3f} %, where one count is {count:.1f} %"


def judge_hold(path):
    """The verdict on holding at 0 V, given the firmware's reading there, and what was read."""
    short = next(a for q, a, _ in exchanges(path) if q == "READ?" and re.match(r"\S+\t1\t-", a))
    with open_bench(Scenario.for_load("opet")) as (sim, rig):
        board, hold = sim.instruments["load"], rig.hold(MODULE)
        stand_in(board, {"READ?": short}, lambda *_: board.on)
        try:
            hold.prepare()
            hold.engage(0.0)
            return "ok", f"held at 0 V and {hold.read().current:.2f} A"
        except BenchError as error:
            return "FAILED", str(error)
        finally:
            hold.release()


def boards(count, **keys):
    """OPET boards on one bus, each with its module, under one pyranometer."""
    instruments = {
        f"board-{k}": {"driver": "opet", "port": "bus", "address": k} for k in range(count)
    }
    modules = {
        f"roof-{k}": {"load": name, "temperature": name} for k, name in enumerate(instruments)
    }
    return Scenario(
        instruments=instruments | {"poa": {"driver": "kipp-smp"}}, modules=modules, **keys
    )


def seconds_from_slot(scenario, every, rounds, settings=None):
    """For each round of a run, how long after its slot the last record was stored and analysed."""
    ends = {}

    def note(record):
        assert record.good, record.flags
        ends[record.timestamp.timestamp() // every * every] = time.time()

    settings = {"schedule": {"every": f"{every} s"}} | (settings or {})
    with open_bench(scenario, settings, clock=RealClock(), transport="pty") as (_, rig):
        Runner(rig, note).run(rounds)
    return [end - slot for slot, end in ends.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-timing", action="store_true", help="spare the two minutes it takes")
    options, passed = parser.parse_args(), True
    if (DATA / "firmware").is_dir():
        for case in all_cases(DATA / "firmware"):
            verdict, told = judge(case)
            passed &= verdict != "FAILED"
            print(f"{verdict:7}{case.transcript:19}{case.number}  {told}")
        for name in FAULTS:
            for verdict, command, told in judge_fault(DATA / "firmware/faults" / f"{name}.jsonl"):
                passed &= verdict != "FAILED"
                print(f"{verdict:7}{name:31}{command}  {told}")
        verdict, told = judge_hold(DATA / "firmware/faults/opet-hold-at-0V.jsonl")
        passed &= verdict != "FAILED"
        print(f"{verdict:7}{'opet-hold-at-0V':31}hold   {told}")
    else:
        print(f"Transcripts skipped: {ABSENT}")
    own = {MODULE: {"irradiance": "load", "temperature": "load"}}
    probes = {
        "instruments": {"load": {"driver": "iv-swinger-2"}, "poa": {"driver": "kipp-smp"}}
        | {name: {"driver": "ds18b20"} for name in ("top", "bottom")},
        "modules": {MODULE: {"temperature": ["top", "bottom"]}},
    }
    tracked = {"modules": {f"roof-{k}": {"between_sweeps": "mppt"} for k in range(8)}}
    timings = [
        ("IV Swinger 2", 2, Scenario.for_load("iv-swinger-2"), 5, 3),
        ("IV Swinger 2, own sensors", 2, Scenario.for_load("iv-swinger-2", modules=own), 5, 3),
        ("IV Swinger 2, two DS18B20s", 2, Scenario(**probes), 8, 3),
        ("8 OPET boards", 20, boards(8), 30, 1),
        ("8 OPET boards, tracking", 20, boards(8), 30, 1, tracked),
    ]
    for name, target, *run in [] if options.no_timing else timings:
        worst = max(seconds_from_slot(*run))
        passed &= worst < target
        print(f"{name:28}{worst:5.2f} s from the slot (target: {target} s)", flush=True)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
