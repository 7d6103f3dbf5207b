"""How often a fault is named correctly (simulated), what is found on real curves, and trends.

Run as `python benchmarks/diagnosis.py [SEED]`. Real curves are read from $TRACER_DATA.
"""

import math
import sys
import time
import timeit
from collections import Counter
from dataclasses import replace

import numpy as np
from confusion import NAMED_BY, Trial, percent_correct, print_confusion
from outdoor import spoil
from pvlib.pvsystem import calcparams_cec, i_from_v, retrieve_sam, v_from_i
from scipy.optimize import brentq
from scipy.signal import lfilter

from public_data import ABSENT, DATA
from tracer.analysis.calibrate import calibrate
from tracer.analysis.diagnose import diagnose
from tracer.analysis.fit import fit_curves
from tracer.analysis.pipeline import analyse
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.analysis.trends import TrendInput, trends
from tracer.physics.diode import ParamArrays
from tracer.sims import ModuleFault, PvModule, cec_names
from tracer.storage.curves import read_curves
from tracer.storage.modules.cec import cec_module
from tracer.storage.modules.module_file import load_module

SEED = 90417  # kept for the published figures; tune on any other
MODULES = 400  # each gives one sweep of each fault and as many healthy ones

FAULTS = [
    "shade",
    "cell_shade",
    "soiling",
    "bypass_short",
    "recombination",
    "series_resistance",
    "shunt",
]
HISTORIES = 60
DAYS = 730
CEC_PARAMETERS = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]


def fault_costing(module, conditions, kind, loss):
    """The fault that takes `loss` of the power, or as much of that as its kind can."""
    if kind == "bypass_short":
        return ModuleFault(kind=kind)
    sound = module.curve(*conditions)
    ohms = sound.v_mp / sound.i_mp

    def fault(severity):
        sizes = {"series_resistance": severity * ohms, "shunt": ohms / severity}
        return ModuleFault(kind=kind, size=sizes.get(kind, severity))

    def excess(severity):
        return 1 - module.curve(*conditions, [fault(severity)]).p_mp / sound.p_mp - loss

    return fault(brentq(excess, 1e-4, 0.95, xtol=1e-4) if excess(0.95) > 0 else 0.95)


def observe(rng, curve, irradiance, temperature):
    """The sweep that a bench with ordinary instruments and sensors would record."""
    position = np.linspace(0, 1, rng.integers(40, 201))
    voltage = curve.v_oc * (1 - (1 - position) ** rng.uniform(1, 2))
    noise = rng.uniform(0.0005, 0.003)
    return Sweep(
        voltage + rng.normal(0, noise / 3 * curve.v_oc, len(voltage)),
        curve.current_at(voltage) + rng.normal(0, noise * curve.i_sc, len(voltage)),
        irradiance=irradiance * rng.normal(1, 0.015) + rng.normal(0, 2),
        cell_temperature=temperature + rng.normal(0, 2),
    )


def trials_of(rng, module, model):
    kinds = [*FAULTS, *["healthy"] * len(FAULTS)]
    sweeps, losses = [], []
    for kind in kinds:
        irradiance = rng.uniform(200, 1100)
        conditions = irradiance, rng.uniform(-5, 38) + irradiance * rng.uniform(0.02, 0.035)
        loss = math.exp(rng.uniform(math.log(0.0502), math.log(0.35)))
        faults = [] if kind == "healthy" else [fault_costing(module, conditions, kind, loss)]
        curve = module.curve(*conditions, faults)
        sweeps.append(observe(rng, curve, *conditions))
        losses.append(1 - curve.p_mp / module.curve(*conditions).p_mp)
    trials = map(Trial.of, kinds, losses, map(Record.to_dict, analyse(sweeps, model)))
    return [trial for trial in trials if trial.kind == "healthy" or trial.loss >= 0.05]


def simulate(seed):
    """The truth is the CEC model; the diagnosis knows only the module's datasheet."""
    rng = np.random.default_rng(seed)
    names = rng.choice(cec_names(), MODULES, replace=False).tolist()
    return [t for name in names for t in trials_of(rng, PvModule.from_cec(name), cec_module(name))]


def print_real_curves():
    for name, target in [("steps-1", "none"), ("steps-2", "a step"), ("steps-3", "two")]:
        (record,) = analyse(list(read_curves(DATA / "lab" / f"{name}.csv")))
        found = " ".join(finding.message for finding in record.findings)
        print(f"{name}.csv: {found or record.remark or 'no finding'} (target: {target})")
    cracked = list(read_curves(next((DATA / "lab").glob("cracks.csv*"))))
    for record in analyse(cracked, load_module(DATA / "lab" / "cracks.toml")):
        codes = [finding.code for finding in record.findings]
        print(f"cracks, {record.sweep}: {record.performance_percent:.1f} % of expected, {codes}")

    sweeps = list(read_curves(DATA / "sandia-outdoor" / "curves.csv.gz"))
    nominal = load_module(DATA / "sandia-outdoor" / "module.toml")
    model = calibrate(analyse(sweeps[: len(sweeps) // 2], nominal), nominal).model
    held_out = sweeps[len(sweeps) // 2 :]
    print("Sandia's later half, against a model calibrated on the earlier (target: at most 2 %):")
    print(f"  {found_in(held_out, model)}")
    for kind in ("soiling", "bypass_short", "series_resistance", "shunt"):
        spoilt = analyse([with_fault(sweep, kind) for sweep in held_out], model)
        trials = [Trial.of(kind, math.nan, record.to_dict()) for record in spoilt]
        print(f"  with {kind} added by arithmetic: {percent_correct(trials):.1f} % named")
    print(
        f"Against its nominal values, which the module falls short of: {found_in(sweeps, nominal)}"
    )

    records = analyse(sweeps, model)
    curves = [(sweep.voltage, sweep.current) for sweep in sweeps]
    fitting = cpu_seconds(lambda: fit_curves(curves))
    judging = cpu_seconds(lambda: diagnose(records, curves, model))
    print(f"Diagnosis takes {judging / fitting:.2f} of the fit's CPU time")


def found_in(sweeps, model):
    records = analyse(sweeps, model)
    codes = Counter(finding.code for record in records for finding in record.findings)
    accused = sum(bool(record.findings) for record in records)
    share = 100 * accused / len(records)
    return f"{accused} of {len(records)} get a finding, {share:.2f} % {dict(codes)}"


def with_fault(sweep, kind):
    """A real sweep with a fault that costs about 7 % of its power, or one substring of two."""
    if kind == "bypass_short":
        return replace(sweep, voltage=sweep.voltage / 2)
    return spoil(sweep, NAMED_BY[kind], 0.07)


def history_of(rng, module, model, ageing, fault_day):
    """Three sweeps a day through the seasons, with sensor errors that last for weeks."""
    day = np.repeat(np.arange(DAYS), 3)
    summer = -np.cos(2 * np.pi * day / 365.25)
    light = (800 + 200 * summer) * np.tile([0.6, 1, 0.7], DAYS) * rng.uniform(0.5, 1, DAYS)[day]
    heat = 12 + 10 * summer + 0.03 * light + rng.normal(0, 3, DAYS)[day]
    gain, offset = lfilter([0.312], [1, -0.95], rng.normal(size=(2, DAYS)))[:, day]
    il, i0, rs, rsh, a = calcparams_cec(light, heat, *module[CEC_PARAMETERS].astype(float))
    il = il * (1 + ageing / 100) ** (day / 365.25)
    rs = rs + 0.06 * module.V_mp_ref / module.I_mp_ref * (day >= fault_day)
    v = np.linspace(0, 1, 60)[:, None] * v_from_i(0, il, i0, rs, rsh, a)
    i = i_from_v(v, il, i0, rs, rsh, a) + rng.normal(0, 0.001 * module.I_sc_ref, v.shape)
    light *= 1 + 0.005 * gain + rng.normal(0, 0.005, len(day))
    heat += 0.7 * offset + rng.normal(0, 1, len(day))
    sweeps = [
        Sweep(v[:, k], i[:, k], irradiance=light[k], cell_temperature=heat[k])
        for k in range(len(day))
    ]
    records = analyse(sweeps, model)
    time = 86400 * (day + np.tile([0.38, 0.5, 0.62], DAYS))
    power = np.array([record.stc.p_mp for record in records])
    return TrendInput(time, light, heat, power, ParamArrays.stack([r.params for r in records]))


def print_trends(seed):
    """The photocurrent ages by 0 to 2 % a year. Every other module gains a bad connector."""
    rng = np.random.default_rng(seed)
    modules = retrieve_sam("CECMod").T.sample(HISTORIES, random_state=seed)
    rates, marks = [], Counter()
    for place, (name, module) in enumerate(modules.iterrows()):
        ageing, fault_day = rng.uniform(-2, 0), rng.integers(30, DAYS - 30) if place % 2 else DAYS
        found = trends(history_of(rng, module, cec_module(name), ageing, fault_day))
        rates.append(np.subtract(found[0].rate.interval, ageing))
        for trend in found:
            for change in trend.changes:
                timely = abs(change.time / 86400 - fault_day) < 2
                marks[trend.quantity if timely else "false"] += 1
    low, high = np.transpose(rates)
    print(
        f"The interval of the power's rate holds the truth in {np.sum((low < 0) & (high > 0))} of "
        f"{HISTORIES}; its median half-width is {np.median(high - low) / 2:.2f} % a year"
    )
    print(f"Of {HISTORIES // 2} faults, marked within two days: {dict(marks)}")


def cpu_seconds(job):
    return min(timeit.repeat(job, timer=time.process_time, number=1, repeat=5))


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else SEED
    print(f"SIMULATED: {MODULES} modules of the CEC list, seed {seed}\n")
    print_confusion(simulate(seed))
    print(f"\nSIMULATED TRENDS: {HISTORIES} modules over {DAYS} days")
    print_trends(seed)
    print("\nREAL CURVES")
    if DATA.is_dir():
        print_real_curves()
    else:
        print(f"Skipped: {ABSENT}.")
