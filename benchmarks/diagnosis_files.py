"""The diagnosis from outside: pvlib's curves in plain files, through `tracer fit --json`.

No curve comes from `sims` or `tracer`. The true module follows pvlib's CEC or De Soto law, and
the command sees only a rounded datasheet. Run as `python benchmarks/diagnosis_files.py [SEED]`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from confusion import Trial, print_confusion, print_rates
from pvlib import pvsystem
from scipy.optimize import brentq

SEED = 90417  # kept for the published figures; tune on any other
MODULES = 200
SENSORS = {"±3 % and ±3 K": 3.0, "±5 % and ±5 K": 5.0}  # bounds of evenly spread errors
FAULTS = [
    "shade",
    "cell_shade",
    "soiling",
    "bypass_short",
    "ideality",
    "series_resistance",
    "shunt",
]
SUBSTRINGS = 3
BYPASS_DROP = 0.5  # V

MODULE_FILE = """\
name = "{0.name}"
cells_in_series = {0.N_s}
i_sc = {0.I_sc_ref:.2f}
v_oc = {0.V_oc_ref:.1f}
i_mp = {0.I_mp_ref:.2f}
v_mp = {0.V_mp_ref:.1f}
alpha_sc = "{1:.3f} %/K"
beta_voc = "{2:.2f} %/K"
gamma_pmp = "{0.gamma_r:.2f} %/K"
"""


def module_file(row):
    relative = 100 * row.alpha_sc / row.I_sc_ref, 100 * row.beta_oc / row.V_oc_ref
    return MODULE_FILE.format(row, *relative)


def true_curve(row, law, irradiance, temperature, kind="healthy", severity=0.0):
    """Voltages and currents, from open circuit to short circuit. `severity` runs from 0 to 1."""
    light = irradiance * (1 - severity * (kind == "soiling"))
    stc = row.alpha_sc, row.a_ref, row.I_L_ref, row.I_o_ref, row.R_sh_ref, row.R_s
    il, i0, rs, rsh, a = (
        pvsystem.calcparams_cec(light, temperature, *stc, row.Adjust)
        if law == "CEC"
        else pvsystem.calcparams_desoto(light, temperature, *stc)
    )
    ohms = a * np.log(il / i0) / il
    if kind == "series_resistance":
        rs += severity * ohms
    elif kind == "shunt":
        rsh = 1 / (1 / rsh + severity / ohms)
    elif kind == "ideality":  # at the same Voc
        i0, a = il * (i0 / il) ** (1 - severity), a / (1 - severity)

    current = il * (1 - np.linspace(1, 0, 1500) ** 3)
    lit, dim = (pvsystem.v_from_i(current, x, i0, rs, rsh, a) for x in (il, il * (1 - severity)))
    shaded = {"shade": 1.0, "cell_shade": SUBSTRINGS / row.N_s}.get(kind, 0.0)
    first = np.maximum((shaded * dim + (1 - shaded) * lit) / SUBSTRINGS, -BYPASS_DROP)
    voltage = first * (kind != "bypass_short") + lit * (1 - 1 / SUBSTRINGS)
    return voltage, current


def faulty_curve(rng, row, law, conditions, kind):
    """A curve with a fault that costs 5 to 35 % of the power, and what it does cost."""

    def loss(severity):
        return 1 - np.prod(true_curve(row, law, *conditions, kind, severity), axis=0).max() / power

    power = np.prod(true_curve(row, law, *conditions), axis=0).max()
    wanted, severity = np.exp(rng.uniform(np.log(0.0502), np.log(0.35))), 0.9
    if kind not in ("healthy", "bypass_short") and loss(severity) > wanted:
        severity = brentq(lambda s: loss(s) - wanted, 0, severity, xtol=1e-4)
    return *true_curve(row, law, *conditions, kind, severity), loss(severity)


def readings(rng, voltage, current):
    """Evenly spaced points, with noise in both readings."""
    at = np.linspace(0, voltage[0], rng.integers(40, 201))
    amps, noise = np.interp(-at, -voltage, current), rng.uniform(0.0005, 0.003)
    return (
        at + rng.normal(0, noise / 3 * at[-1], len(at)),
        amps + rng.normal(0, noise * amps[0], len(at)),
    )


def curve_file(rng, row, law):
    """The file's text, and each sweep's (sensors, kind, loss)."""
    lines, truths = ["sweep,irradiance,cell_temperature,voltage,current"], []
    for kind in FAULTS + ["healthy"] * len(FAULTS):
        light = rng.uniform(200, 1100)
        heat = rng.uniform(-5, 38) + light * rng.uniform(0.02, 0.035)
        voltage, current, loss = faulty_curve(rng, row, law, (light, heat), kind)
        if kind != "healthy" and loss < 0.05:
            continue
        points = readings(rng, voltage, current)
        for sensors, bound in SENSORS.items():
            percent, kelvin = rng.uniform(-bound, bound, 2)
            start = f"{len(truths)},{light * (1 + percent / 100):.1f},{heat + kelvin:.1f}"
            lines += [f"{start},{v:.4f},{i:.5f}" for v, i in zip(*points, strict=True)]
            truths.append((sensors, kind, loss))
    return "\n".join(lines), truths


def run_fit(curves, module):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "curves.csv").write_text(curves)
        Path(folder, "module.toml").write_text(module)
        command = [sys.executable, "-m", "tracer", "fit", "curves.csv", "--model", "module.toml"]
        done = subprocess.run([*command, "--json"], cwd=folder, capture_output=True, text=True)
    if "add check_values = false" in done.stderr:  # the CEC list has a few odd entries
        return run_fit(curves, module + "check_values = false\n")
    if done.returncode:
        sys.exit(f"tracer fit failed on\n{module}\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def cases(seed):
    """Each module's row of the CEC list, its law, its curve file and the truth of each sweep."""
    rng = np.random.default_rng(seed)
    modules = pvsystem.retrieve_sam("CECMod").T.sample(MODULES, random_state=seed)
    for place, (_, row) in enumerate(modules.iterrows()):
        law = ("CEC", "De Soto")[place % 2]
        yield row, law, *curve_file(rng, row, law)


def main(seed):
    trials = {sensors: {"CEC": [], "De Soto": []} for sensors in SENSORS}
    for row, law, curves, truths in cases(seed):
        records = run_fit(curves, module_file(row))
        for (sensors, kind, loss), record in zip(truths, records, strict=True):
            trials[sensors][law].append(Trial.of(kind, loss, record))
    for sensors, by_law in trials.items():
        print(f"\nSIMULATED: {MODULES} modules, seed {seed}, sensors within {sensors}\n")
        print_confusion(by_law["CEC"] + by_law["De Soto"])
        for law, group in by_law.items():
            print(f"\nThe half that follows the {law} law:")
            print_rates(group)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else SEED)
