"""Strike every exchange of a sweep and of a hold with every kind of fault, for every driver.

A case passes if nothing wrong is stored as good, a missing sweep is reported as a failure, the load
ends off or is reported as possibly on, and the simulator saw nothing that could harm equipment. The
stepped sweeps have 15 points and no noise, so that a wrong value stands out.

Each load starts as a careless user left it, and its ammeter has an offset. Each is also made to
oscillate, at several sizes and frequencies, with and without a fault on its link.

Holds outlast the load-on timer under a changing sky. A script's is struck at each exchange; a run's
meets several skies and a pulled cable.

A scan at a set rate, the tracking for stabilised power, and an OPET's trace both ways are struck at
a seeded sample of their exchanges.
"""

import argparse
import itertools
import logging
import random
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tracer
from tracer.analysis.pipeline import prepare
from tracer.bench.errors import SweepRefused, UnsafeError
from tracer.bench.rig import Rig
from tracer.bench.safety.session import HOLD_TIMER
from tracer.drivers import catalog
from tracer.errors import BenchError, InputError
from tracer.run.runner import Runner
from tracer.sims import FAULT_KINDS, Scenario, SimulatedBench
from tracer.sims.models import FAMILIES
from tracer.sims.scenario import FaultSettings

MODULE = "roof-a"
MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None  # spares each case its disk flushes

OFFSET = 0.007  # of Isc: 60 mA on a full-size module
SWINGS = (0.0015, 0.01, 0.016)  # of Voc: 50 mV, 0.3 V and 0.5 V on a full-size module
FREQUENCIES = (0.2, 4.76, 7, 16.7, 17)  # Hz; 4.76 and 16.7 keep step with the two reading times
READING_TIMES = (None, 0.025)  # s: the model's own, and one that reads V and I 30 ms apart
LONGEST_SWEEP = 120  # s of a load that oscillates

_ITECH = ["SYST:REM", "INP:SHOR ON", "TRAN ON", "POW:CONF 5", "VOLT:ON 50", "CURR:PROT 1"]
_FRAMES = ["INP:SHOR ON", "VOLT:LIM 10", "CURR:LIM 1", "POW:LIM 5"]
_FILTER = [":SENS:AVER:TCON MOV", ":SENS:AVER ON"]
LEFTOVERS = {
    "itech-it8800": [*_ITECH, "FUNC:MODE LIST", "POW:PROT 5", "SYST:LOC"],
    "bk-8600": [*_ITECH, "CURR:PROT:STAT ON", "SYST:LOC"],
    "bk-8500": _FRAMES,
    "itech-it8500": [*_FRAMES, "VOLT:ON 50", "CURR:PROT 1", "POW:PROT 5", "VOLT:ILIM 1"],
    "rigol-dl3000": ["FUNC VOLT", "FUNC:MODE LIST", "TRAN ON", "VOLT:ILIM 1", "VOLT:RANG 15"],
    "siglent-sdl1000x": ["FUNC VOLT", "FUNC:TRAN CURR", "SHOR ON", "VOLT:ON 50", "POW:PROT 5"],
    "keysight-el34143a": ["INP:SHOR ON", "VOLT:MODE LIST", "CURR:LIM 1"],
    "keysight-el34143a:EL34243A": ["INP:SHOR ON", "CURR:LIM 0.5", "INST:NSEL 2"],
    "scpi-load": ["INP:SHOR ON"],
    "scpi-load:63640-80-80": ["CHAN 3", "VOLT:STAT:ILIM 1", "LOAD:SHOR ON", "MODE CVL", "CHAN 1"],
    "scpi-load:KEL103": [":FUNC SHORT"],
    "scpi-load:LD400P": ["LVLSEL T", "DROP 50"],
    "keithley-2400": [*_FILTER, ":ARM:COUN 3", ":SOUR:CLE:AUTO ON"],
    "keithley-2450": [
        *(":SENS:CURR:AVER:TCON MOV", ":SENS:CURR:AVER ON", ":SENS:COUN 5"),
        *(":SENS:CURR:UNIT WATT", ":SENS:VOLT:UNIT OHM"),
    ],
    "keysight-b2900": [":ARM:COUN 3", ":OUTP:OFF:AUTO ON"],
}
# A driver with other scenario keys, named as "driver:variant".
VARIANTS = {
    **{f"scpi-load:{name}": {"model": name} for name in ("63640-80-80", "KEL103", "LD400P")},
    "keithley-2400:prologix": {"prologix_address": 24},
    "keysight-el34143a:EL34243A": {"model": "EL34243A"},
}

# The `[sweep]` tables for slow devices, and how many cases each has.
SLOW = {
    "scan": {"scan_rate": 1.0, "direction": "both", "points": 25},
    "stabilise": {"stabilise": 45.0, "direction": "both"},
}
SLOW_CASES = 40

HELD = HOLD_TIMER + 100  # s
GLITCH = 60  # s for which a held load's cable is out
# (s, W/m²). Voc falls by a tenth under the first, and under the others to below any useful voltage.
SKIES = {
    "falling": ((0, 1000), (650, 200), (800, 200), (900, 600)),
    "dawn": ((0, 0), (100, 10), (600, 1000)),
    "dusk": ((0, 1000), (700, 0), (750, 0), (800, 1000)),
    "cloud edges": (
        (200, 1000),
        (205, 0),
        (300, 0),
        (305, 1000),
        (500, 1000),
        (503, 0),
        (600, 900),
    ),
}


class Case(NamedTuple):
    driver: str
    kind: str | None
    exchange: int
    swing: tuple | None = None  # one each of SWINGS, FREQUENCIES and READING_TIMES
    slow: str | None = None  # a key of SLOW


class ScriptHold(NamedTuple):
    driver: str
    kind: str | None
    exchange: int


class RunHold(NamedTuple):
    driver: str
    sky: str
    share: float | None  # of Voc at 1000 W/m²; None tracks the MPP
    unplugged_at: float | None = None  # s


def subjects():
    """Every driver that has a simulator, and the variants."""
    return [*(name for name in catalog.names() if name in FAMILIES), *VARIANTS]


def _bench_with(driver, name, **keys):
    drivers = {"load": "itech-it8800", "poa": "kipp-smp", "back": "adam-4018"}
    instruments = {key: {"driver": value} for key, value in drivers.items()}
    instruments[name] = {"driver": driver.partition(":")[0], **VARIANTS.get(driver, {}), **keys}
    channels = [101 if driver == "scpi-switch" else 0]
    module = {"switch": name, "channels": channels} if name == "switch" else {}
    return Scenario(noise=0, instruments=instruments, modules={MODULE: module})


@cache
def scenario_for(driver):
    """A bench with this driver in it, and the name of that instrument."""
    found = catalog.find(driver.partition(":")[0])
    name = "load" if found.draws_current else "switch" if found.role == "switch" else "poa"
    if name == "poa":
        try:
            with open_bench(_bench_with(driver, name)):
                pass
        except InputError:  # it measures no irradiance
            name = "back"
    return _bench_with(driver, name), name


def is_stepped(driver):
    return "oscillation" in FAMILIES[driver.partition(":")[0]].keys


@cache
def untidy(driver, swing=None):
    """The same, with what the last user left in a load, its ammeter's offset, and this swing."""
    scenario, name = scenario_for(driver)
    if not is_stepped(driver) and driver != "opet":
        return scenario, name
    with SimulatedBench(scenario) as sim:
        truth = sim.truth(MODULE)
    leftovers = LEFTOVERS.get(driver, LEFTOVERS.get(driver.partition(":")[0], ()))
    keys = {"offset": OFFSET * truth.i_sc} | ({"preamble": leftovers} if leftovers else {})
    if swing:
        share, hertz, seconds = swing
        keys |= {"oscillation": share * truth.v_oc, "oscillation_frequency": hertz}
        keys |= {"latency": seconds}
    return _bench_with(driver, name, **keys), name


@contextmanager
def open_bench(scenario, **tables):
    with SimulatedBench(scenario) as sim, tempfile.TemporaryDirectory(dir=MEMORY) as folder:
        points = 15 if is_stepped(scenario.instruments["load"].driver) else 80
        path = sim.write_bench(Path(folder, "bench.toml"), {"sweep": {"points": points}} | tables)
        with Rig.open(path, clock=sim.clock, visa=sim.visa) as rig:
            yield sim, rig


@cache
def undisturbed(driver):
    """How many exchanges the driver has in a first sweep, and the setup stored with that."""
    scenario, name = untidy(driver)
    with open_bench(scenario) as (sim, rig):
        (outcome,) = rig.sweep([MODULE])
        return sim.instruments[name].exchanges, outcome.sweep.setup


def cases_for(driver):
    """Every fault that can befall the driver, at each exchange of an undisturbed first sweep."""
    count, _ = undisturbed(driver)
    return [Case(driver, kind, exchange) for kind in kinds_for(driver) for exchange in range(count)]


def kinds_for(driver):
    impossible = {"sensor": ("trip",), "tracer": ("trip",), "switch": ("trip", "bad_value")}
    role = catalog.find(driver.partition(":")[0]).role
    return [kind for kind in FAULT_KINDS if kind not in impossible.get(role, ())]


def swinging_cases(driver):
    """Each oscillation alone, and again with one fault somewhere."""
    if not is_stepped(driver):
        return []
    swings = list(itertools.product(SWINGS, FREQUENCIES, READING_TIMES))
    faults = random.Random(driver).sample(cases_for(driver), len(swings))
    struck = [case._replace(swing=swing) for case, swing in zip(faults, swings, strict=True)]
    return [*(Case(driver, None, 0, swing) for swing in swings), *struck]


def slow_cases(driver):
    """A sample of the faults that can befall a load in each of the slow modes."""
    if catalog.find(driver.partition(":")[0]).role != "load":
        return []
    cases, pick = [], random.Random(driver)
    for mode, table in SLOW.items():
        with open_bench(untidy(driver)[0], sweep=table) as (sim, rig):
            rig.sweep([MODULE])
            exchanges = pick.sample(range(sim.instruments["load"].exchanges), SLOW_CASES)
        cases += [Case(driver, pick.choice(kinds_for(driver)), k, slow=mode) for k in exchanges]
    return cases


def try_case(case, then_recover=False):
    """How the sweep ended, and what was wrong with that."""
    scenario, name = untidy(case.driver, case.swing)
    tables = {"sweep": SLOW[case.slow]} if case.slow else {}
    with open_bench(scenario, **tables) as (sim, rig):
        if case.kind:
            sim.inject(case.kind, name, after=case.exchange)
        (outcome,) = rig.sweep([MODULE])
        problems = [] if sim.struck or case.swing else ["the fault never struck"]
        if not case.kind:
            problems += unexplained(outcome, sim.clock.monotonic())
        unsafe = isinstance(outcome.error, UnsafeError)
        if sim.instruments["load"].on and not unsafe:
            problems.append("the load was left on in silence")
        if outcome.sweep is None and outcome.reason in (None, "dark"):
            problems.append("there is no sweep, and no failure was reported")
        if outcome.error is not None and outcome.error.__cause__ is not None:
            problems.append(f"crashed: {outcome.error}")
        if then_recover and not case.swing:
            sim.clear_faults()
            sim.clock.sleep(30)  # a tripped OPET resumes by itself
            (again,) = rig.sweep([MODULE])
            if again.error or not again.record.good or sim.instruments["load"].on:
                problems.append(f"did not recover: {again.error or again.record.flags}")
        database = rig.archive.database
        for record in database.records():
            sweep = database.sweep(record.sweep)
            problems += wrong_identities(sweep.setup, undisturbed(case.driver)[1])
            if record.good:
                problems += wrong_values(sweep, record, sim.truth(MODULE), bool(case.swing))
        problems += [f"{hazard.kind}: {hazard.detail}" for hazard in sim.hazards]
    if unsafe or outcome.sweep is None:
        return "off unconfirmed, reported" if unsafe else "no sweep, reported", problems
    return "stored, good" if outcome.record.good else "stored, flagged", problems


def unexplained(outcome, seconds):
    """What is amiss with a sweep whose only trouble was that the load oscillated."""
    if outcome.error:
        return [f"it failed: {outcome.error}"]
    flags = outcome.record.flags
    named = outcome.record.good or "oscillation" in flags
    return [f"flagged {flags}"] * (not named) + [f"took {seconds:.0f} s"] * (
        seconds > LONGEST_SWEEP
    )


def wrong_identities(setup, true):
    """What is stored of the instruments and is not true. What is not known may be empty."""
    return [
        f"{name} is stored with the {key} {value!r}"
        for name, entry in setup["instruments"].items()
        for key, value in (entry["identity"] or {}).items()
        if value not in ("", true["instruments"][name]["identity"][key])
    ]


def wrong_values(sweep, record, truth, swinging):
    """Whatever in a sweep called good is not true."""
    curve = prepare(sweep)
    off_curve = np.abs(curve.current - np.interp(curve.voltage, truth.voltage, truth.current))
    off_curve = off_curve[curve.voltage <= 1.0001 * truth.v_oc]  # where the true table ends
    errors = {
        "a point": (off_curve.max() / truth.i_sc, 0.03 if swinging else 0.003),
        "Isc": (record.measured.i_sc / truth.i_sc - 1, 0.002),
        "Voc": (record.measured.v_oc / truth.v_oc - 1, 0.002),
        "Pmp": (record.measured.p_mp / truth.p_mp - 1, 0.004 if swinging else 0.002),
        "the stabilised power": ((record.stabilised_power or truth.p_mp) / truth.p_mp - 1, 0.002),
        "the count of findings": (len(record.findings), 0),
        "irradiance": (np.nanmax(np.abs(sweep.weather["irradiance"] - truth.irradiance)), 1.0),
        "temperature": (
            np.nanmax(np.abs(sweep.weather["module_temperature"] - truth.module_temperature)),
            0.3,
        ),
    }
    return [f"{what} is off by {e:.3g}" for what, (e, most) in errors.items() if not abs(e) <= most]


def hold_cases(driver):
    """Every fault at each exchange of a script's hold, and for a load each sky in a run's."""
    role = catalog.find(driver.partition(":")[0]).role
    if role == "tracer":
        return []  # it cannot hold
    with open_bench(under(driver, "falling")) as (sim, rig):
        count, *_ = hold_by_script(ScriptHold(driver, None, 0), sim, rig)
    cases = [ScriptHold(driver, kind, k) for kind in kinds_for(driver) for k in range(count)]
    if role == "load":
        for share in (None, 0.88):
            cases += [RunHold(driver, sky, share) for sky in SKIES]
            cases.append(RunHold(driver, "falling", share, unplugged_at=100))
    return [ScriptHold(driver, None, 0), *cases]


def under(driver, sky):
    scenario, _ = untidy(driver)
    return scenario.model_copy(
        update={"sky": scenario.sky.model_copy(update={"script": SKIES[sky]})}
    )


def is_renewed(driver):
    """Whether a hold goes off and on again, as all but an SMU's and an OPET's do."""
    return not driver.startswith(("keithley", "keysight-b2900", "opet"))


def offset_left(driver):
    """An OPET shows its ammeter's offset only in a trace under a steady sky."""
    return OFFSET if driver == "opet" else 0


def hold_by_script(case, sim, rig):
    """The exchanges that were open to the fault, the errors raised, and what was wrong."""
    name, full_sun = untidy(case.driver)[1], sim.truth(MODULE)
    level, errors, problems, excused = 0.7 * full_sun.v_oc, [], [], False

    def arm():
        seconds = GLITCH if case.kind == "unplug" else None
        if case.kind:
            sim.inject(case.kind, name, after=case.exchange, duration=seconds)
        return sim.instruments[name].exchanges

    def read_at(seconds):
        sim.clock.sleep(seconds - sim.clock.monotonic())
        point, truth = held.measure(), sim.truth(MODULE)
        amps = np.interp(point.voltage, truth.voltage, truth.current)
        most = 0.003 * truth.i_sc + offset_left(case.driver) * full_sun.i_sc
        if abs(point.current - amps) > most or abs(point.voltage / level - 1) > 0.01:
            problems.append(f"at {level:.3g} V and {amps:.3g} A, it read {point}")

    try:
        if not (renewed := is_renewed(case.driver)):
            first = arm()
        with tracer.Bench(rig).hold(MODULE, voltage=level) as held:
            if renewed:  # which repeats every exchange so far
                first = arm()
            try:
                read_at(700)
                held.set_voltage(level := 1.05 * level)
                read_at(HELD)
            except BenchError as error:
                errors.append(error)
                sim.clock.sleep(GLITCH)  # so the end of the block can and must switch off
    except BenchError as error:
        errors.append(error)
        excused = isinstance(error, UnsafeError)
    if sim.instruments["load"].on and not excused:
        problems.append("the load was left on")
    return sim.instruments[name].exchanges - first, errors, problems


def try_script_hold(case):
    with open_bench(under(case.driver, "falling")) as (sim, rig):
        _, errors, problems = hold_by_script(case, sim, rig)
        if case.kind and not sim.struck:
            problems.append("the fault never struck")
        for error in errors:
            if not case.kind or isinstance(error, SweepRefused) or error.__cause__ is not None:
                problems.append(f"it ended for the wrong cause: {error}")
        problems += [f"{hazard.kind}: {hazard.detail}" for hazard in sim.hazards]
        if sim.instruments["load"].on:
            return "off unconfirmed, reported", problems
    return "hold ended, reported" if errors else "held to the end", problems


def try_run_hold(case):
    """With no sweep to restart the load-on timer, the module must still be held at the end."""
    with SimulatedBench(scenario_for(case.driver)[0]) as sim:
        setting = f"{case.share * sim.truth(MODULE).v_oc:.3f} V" if case.share else "mppt"
    tables = {"modules": {MODULE: {"between_sweeps": setting}}, "schedule": {"every": "1 h"}}
    scenario = under(case.driver, case.sky)
    if case.unplugged_at:
        glitch = {"kind": "unplug", "instrument": "load", "at": case.unplugged_at}
        faults = [FaultSettings(**glitch, duration=GLITCH)]
        scenario = scenario.model_copy(update={"faults": faults})
    with open_bench(scenario, **tables) as (sim, rig):
        start = sim.clock.time()
        problems = Runner(rig).run(until=start + HELD)
        *_, last = (e for e in rig.archive.database.journal.entries() if e.channels)
        truth = sim.truth(MODULE, last.time.timestamp() - start)
        amps = np.interp(last.voltage or 0, truth.voltage, truth.current)
        watts = (last.voltage or 0) * amps if case.share else truth.p_mp
        if not last.power or abs(last.power / watts - 1) > 0.01 + 2 * offset_left(case.driver):
            problems.append(f"at the end it took {last.power} W of {watts:.4g}")
        if sim.instruments["load"].on:
            problems.append("the load was left on")
        problems += [f"{hazard.kind}: {hazard.detail}" for hazard in sim.hazards]
    return "held to the end", problems


def try_any(case, then_recover=False):
    """How a case of any kind ended, and what was wrong with that."""
    if isinstance(case, Case):
        return try_case(case, then_recover)
    return try_run_hold(case) if isinstance(case, RunHold) else try_script_hold(case)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drivers", nargs="*", default=subjects())
    parser.add_argument("--sample", type=int, help="try only this many cases for each driver")
    parser.add_argument("--recover", action="store_true", help="also sweep again after each fault")
    parser.add_argument("--only", choices=["sweeps", "holds", "slow"])
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    logging.disable()  # the bench reports each fault
    kinds = {"sweeps": [cases_for, swinging_cases], "holds": [hold_cases], "slow": [slow_cases]}
    chosen = [make for kind in kinds if options.only in (None, kind) for make in kinds[kind]]
    endings, failed = Counter(), 0
    with ProcessPoolExecutor(options.jobs) as pool:
        for driver in options.drivers:
            cases = [case for make in chosen for case in make(driver)]
            if options.sample:
                cases = random.Random(0).sample(cases, min(options.sample, len(cases)))
            results = pool.map(try_any, cases, [options.recover] * len(cases), chunksize=20)
            for case, (ending, problems) in zip(cases, results, strict=True):
                endings[ending] += 1
                failed += bool(problems)
                if problems:
                    print(f"  FAILED {case}: {'; '.join(problems)}")
            print(f"{driver:28}{len(cases):6,} cases", flush=True)
    for ending, count in endings.most_common():
        print(f"{ending:28}{count:6,}")
    print(f"{failed} of {endings.total():,} cases failed (target: 0)")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
