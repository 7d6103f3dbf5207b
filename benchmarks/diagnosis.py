"""How often a fault is named correctly (simulated), and what is found on real curves.

Run as `python benchmarks/diagnosis.py [SEED]`. Real curves are read from ../shared/data.
"""

import math
import sys
import time
import timeit
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from sims import ModuleFault, PvModule, cec_names
from tracer.analysis.calibrate import calibrate
from tracer.analysis.diagnose import TITLES, diagnose
from tracer.analysis.fit import fit_curves
from tracer.analysis.pipeline import analyse
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.storage.cec import cec_module
from tracer.storage.curves import read_curves
from tracer.storage.module_file import load_module

DATA = Path(__file__).parents[2] / "shared" / "data"
SEED = 2026
MODULES = 400  # each gives one sweep of each fault and as many healthy ones

# The simulator's fault, and the one finding that names it.
FAULTS = {
    "shade": "steps",
    "cell_shade": "steps",
    "soiling": "low_current",
    "bypass_short": "low_voltage",
    "recombination": "round_knee",
    "series_resistance": "series_resistance",
    "shunt": "shunt",
}


@dataclass(frozen=True)
class Trial:
    kind: str
    loss: float
    record: Record

    @property
    def codes(self):
        return [finding.code for finding in self.record.findings]

    @property
    def correct(self):
        """Its own finding and no other; a shorted diode must be called one."""
        if self.kind == "healthy":
            return not self.codes
        return self.codes == [FAULTS[self.kind]] and (
            self.kind != "bypass_short" or "shorted_diodes" in self.record.findings[0].evidence
        )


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
    trials = map(Trial, kinds, losses, analyse(sweeps, model))
    return [trial for trial in trials if trial.kind == "healthy" or trial.loss >= 0.05]


def simulate(seed):
    """The truth is the CEC model; the diagnosis knows only the module's datasheet."""
    rng = np.random.default_rng(seed)
    names = rng.choice(cec_names(), MODULES, replace=False).tolist()
    return [t for name in names for t in trials_of(rng, PvModule.from_cec(name), cec_module(name))]


def print_confusion(trials):
    columns = [*TITLES, "none", "several"]
    print("| Simulated fault | Sweeps | " + " | ".join(columns) + " | Correct |")
    print("|---" * (len(columns) + 3) + "|")
    for kind in ["healthy", *FAULTS]:
        group = [trial for trial in trials if trial.kind == kind]
        named = Counter(
            "several" if len(t.codes) > 1 else "".join(t.codes) or "none" for t in group
        )
        cells = " | ".join(str(named[column] or "") for column in columns)
        print(f"| {kind} | {len(group)} | {cells} | {percent_correct(group):.1f} % |")
    faulty = [trial for trial in trials if trial.kind != "healthy"]
    healthy = [trial for trial in trials if trial.kind == "healthy"]
    slight = [trial for trial in faulty if trial.loss < 0.07]
    print(f"\nFaults named correctly: {percent_correct(faulty):.1f} % (target: at least 95 %)")
    print(f"  of the {len(slight)} that cost 5-7 %: {percent_correct(slight):.1f} %")
    print(f"Healthy with a finding: {100 - percent_correct(healthy):.2f} % (target: at most 1 %)")


def percent_correct(trials):
    return 100 * np.mean([trial.correct for trial in trials])


def print_real_curves():
    for name, target in [("steps-1", "none"), ("steps-2", "steps"), ("steps-3", "steps")]:
        (record,) = analyse(list(read_curves(DATA / "lab" / f"{name}.csv")))
        found = " ".join(finding.message for finding in record.findings)
        print(f"{name}.csv: {found or 'no finding'} (target: {target})")

    sweeps = list(read_curves(DATA / "sandia-outdoor" / "curves.csv.gz"))
    nominal = load_module(DATA / "sandia-outdoor" / "module.toml")
    model = calibrate(analyse(sweeps[::2], nominal), nominal).model
    records = analyse(sweeps, model)
    codes = Counter(finding.code for record in records for finding in record.findings)
    accused = sum(bool(record.findings) for record in records)
    print(
        f"Sandia, calibrated on its odd sweeps: {accused} of {len(records)} get a finding, "
        f"{100 * accused / len(records):.2f} % (target: at most 2 %) {dict(codes)}"
    )

    curves = [(sweep.voltage, sweep.current) for sweep in sweeps]
    fitting = cpu_seconds(lambda: fit_curves(curves))
    judging = cpu_seconds(lambda: diagnose(records, curves, model))
    print(
        f"Diagnosis takes {1e3 * judging / len(curves):.3f} ms a sweep (target: under 0.06), "
        f"{judging / fitting:.2f} of the fit's time"
    )


def cpu_seconds(job):
    return min(timeit.repeat(job, timer=time.process_time, number=1, repeat=5))


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else SEED
    print(f"SIMULATED: {MODULES} modules of the CEC list, seed {seed}\n")
    print_confusion(simulate(seed))
    print("\nREAL CURVES")
    if DATA.is_dir():
        print_real_curves()
    else:
        print("Skipped: the public data sets are not in ../shared/data.")
