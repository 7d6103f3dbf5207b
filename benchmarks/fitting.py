"""The fit and the measured key points, beside SciPy and pvlib.

    python benchmarks/fitting.py [public] [random] [drift] [speed] [batch] [scale]

With no argument every part runs, in a few minutes; `random` takes most of that.
"""

import subprocess
import sys
import time
import tracemalloc
import warnings
from dataclasses import astuple
from functools import partial

import numpy as np
import pandas as pd
from fitting_peers import plain_scipy, sandia_simple, tuned_scipy
from pvlib import pvsystem
from pvlib.ivtools.utils import astm_e1036
from scipy.signal import lfilter

from public_data import ABSENT, DATA
from tracer import fit_curve, fit_curves
from tracer.analysis.curves.key_points import measure_curves
from tracer.physics.diode import thermal_voltage
from tracer.quantities import PARAMETERS

MEMORY_JOB = """
import numpy as np, tracer
v = np.linspace(0, 32.9, 100)
i = tracer.Params(8.2, 4e-10, 0.33, 160, 1.39).current(v)
rng = np.random.default_rng(0)
curves = [(v.copy(), i + rng.normal(0, 0.02, 100)) for _ in range(100_000)]
assert all(fit.status == "ok" for fit in tracer.fit_curves(curves))
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6)
"""


def show(what, figure, target=""):
    print(f"{what:<52} {figure}" + (f"   [target: {target}]" if target else ""), flush=True)


def percents(values, digits=1):
    return " ".join(f"{100 * value:.{digits}f}" for value in values) + " %"


def read_long(name):
    table = pd.read_csv(DATA / name)
    return [
        (rows.voltage.to_numpy(), rows.current.to_numpy()) for _, rows in table.groupby("sweep")
    ]


def read_truth(case):
    table = pd.read_csv(DATA / "ivcurves" / f"{case}-truth.csv")
    table["nNsVth"] = table.n * table.cells_in_series * thermal_voltage(25)
    return table[list(PARAMETERS)].to_numpy()


def cec_curves(count, light=1.0):
    """100-point curves of random CEC modules in random weather, with 0.05-0.5 % noise.

    `light` multiplies the photocurrent at each (point, curve).
    """
    rng = np.random.default_rng(2000)
    modules = pvsystem.retrieve_sam("CECMod").T.sample(count, random_state=2000)
    names = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
    weather = rng.uniform(200, 1100, count), rng.uniform(10, 65, count)
    truth = np.array(pvsystem.calcparams_cec(*weather, *modules[names].to_numpy(float).T))
    v = np.linspace(0, 1, 100)[:, None] * pvsystem.v_from_i(0, *truth)
    noise = truth[0] * rng.uniform(0.0005, 0.005, count) * rng.normal(size=v.shape)
    i = pvsystem.i_from_v(v, truth[0] * light, *truth[1:]) + noise
    return list(zip(v.T.copy(), i.T.copy(), strict=True)), truth.T


def rmse(params, v, i):
    """By pvlib and over every point, so that neither our solver nor our outliers flatter a fit."""
    return np.sqrt(np.mean((pvsystem.i_from_v(v, *params) - i) ** 2))


def coverage(fits, truth):
    ends = np.array([[fit.intervals[name] for name in PARAMETERS] for fit in fits])
    return ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0)


def errors(fits, truth):
    return np.abs(np.array([astuple(fit.params) for fit in fits]) / truth - 1)


def public():
    if not DATA.is_dir():
        print(f"Skipped: {ABSENT}.")
        return
    for name in ("rtc-france", "pwp201"):
        v, i = pd.read_csv(DATA / "classic" / f"{name}.csv").to_numpy().T
        ours, optimum = rmse(astuple(fit_curve(v, i).params), v, i), plain_scipy(v, i)
        show(f"{name}: RMSE; above SciPy's", f"{ours:.6e} A; {ours / optimum - 1:.0e}", "1e-4")
    worst = errors(fit_curves(read_long("ivcurves/case1.csv")), read_truth("case1")).max()
    show("ivcurves 1: largest parameter error", f"{worst:.0e}", "1e-6")
    print("Five figures are for IL, I0, Rs, Rsh and nNsVth.")
    for case in ("case3a", "case3c"):
        curves, truth = read_long(f"ivcurves/{case}.csv"), read_truth(case)
        fits = fit_curves(curves)
        theirs = np.abs(np.array([sandia_simple(*curve) for curve in curves]) / truth - 1)
        ours = errors(fits, truth)
        wins = np.count_nonzero(~(ours.sum(axis=1) >= theirs.sum(axis=1)))
        ours, theirs = np.median(ours, 0), np.nanmedian(theirs, 0)
        show(f"{case}: median errors", percents(ours, 2))
        show("  fit_sandia_simple", percents(theirs, 2))
        show("  their sums, ours first", percents([ours.sum(), theirs.sum()]), "lower")
        show("  curves on which our sum is lower", f"{wins} of {len(fits)}")
        show("  interval coverage", percents(coverage(fits, truth), 0), "88 %")
    sandia()


def sandia():
    curves = read_long("sandia-outdoor/curves.csv.gz")
    fits = fit_curves(curves)
    show("Sandia: status ok", sum(fit.status == "ok" for fit in fits), "3585")
    for flag in ("outliers", "poor_fit"):
        show(f"  flagged {flag}", sum(flag in fit.flags for fit in fits))
    ours = [rmse(astuple(fit.params), *curve) for fit, curve in zip(fits, curves, strict=True)]
    show("  median RMSE", f"{1e3 * np.median(ours):.3f} mA", "3.9 mA")
    theirs = [rmse(sandia_simple(*curve), *curve) for curve in curves]
    show("  fit_sandia_simple", f"{1e3 * np.nanmedian(theirs):.1f} mA")

    table = pd.read_csv(DATA / "sandia-outdoor" / "key-points.csv").eval("p_mp = i_mp * v_mp")
    names = ("isc", "voc", "imp", "vmp", "pmp")
    for label, points in (
        (
            "99th percentile from its Isc, Voc, Imp, Vmp, Pmp",
            [astuple(m.points) for m in measure_curves(curves)],
        ),
        ("astm_e1036", [[p[name] for name in names] for p in (astm_e1036(*c) for c in curves)]),
    ):
        off = np.array(points) / table.to_numpy()[:, 1:] - 1
        show(f"  {label}", percents(np.percentile(np.abs(off), 99, axis=0), 2))


def random():
    curves, truth = cec_curves(2000)
    fits = fit_curves(curves)
    show(
        "CEC curves: ok and unflagged", sum(f.status == "ok" and not f.flags for f in fits), "2000"
    )
    show("  interval coverage", percents(coverage(fits, truth)), "92-98 %")
    excess = [
        rmse(astuple(fit.params), *c)
        / min(plain_scipy(*c, true), plain_scipy(*c), plain_scipy(*c, None, 12, 0.01))
        - 1
        for fit, c, true in zip(fits, curves, truth, strict=True)
    ]
    show("  most above the best of three SciPy starts", f"{max(excess):.0e}", "1e-3")


def drift():
    """The light changes during the sweep, by 0.5 % RMS. The truth is the curve at its mean."""
    rng = np.random.default_rng(1)
    shocks = rng.normal(size=(1100, 2000))
    changes = {
        "flicker, over 10 points": lfilter([1], [1, -0.9], shocks, axis=0)[-100:],
        "wander, over 50 points": lfilter([1], [1, -0.98], shocks, axis=0)[-100:],
        "random walk": shocks[:100].cumsum(axis=0),
        "steady ramp": np.linspace(0, 1, 100)[:, None] * shocks[0],
    }
    for name, change in changes.items():
        change = change - change.mean(axis=0)
        curves, truth = cec_curves(2000, 1 + 0.005 * change / change.std())
        show(f"{name}: coverage", percents(coverage(fit_curves(curves), truth), 0), "88 %")


def cpu_per_curve(jobs, rounds=3):
    """The least CPU time per curve, in µs, of (function, curves) jobs that take turns."""
    times = np.empty((rounds, len(jobs)))
    for turn, place in np.ndindex(times.shape):
        function, curves = jobs[place]
        start = time.process_time()
        function(curves)
        times[turn, place] = (time.process_time() - start) / len(curves)
    return 1e6 * times.min(axis=0)


def one_by_one(function):
    return lambda curves: [function(*curve) for curve in curves]


def speed():
    sets = {"CEC curves": cec_curves(2000)[0]}
    if DATA.is_dir():
        sets["Sandia"] = read_long("sandia-outdoor/curves.csv.gz")[:2000]
    for name, curves in sets.items():
        plain, tuned, knee, single, many, points = cpu_per_curve(
            [
                (one_by_one(plain_scipy), curves[::40]),
                (one_by_one(tuned_scipy), curves),
                (one_by_one(partial(tuned_scipy, knee=True)), curves),
                (one_by_one(fit_curve), curves),
                (fit_curves, curves),
                (measure_curves, curves),
            ]
        )
        show(f"{name}: fit_curve; fit_curves", f"{single:.0f} µs; {many:.0f} µs")
        print("  Each SciPy's time, then that over fit_curve's and over fit_curves':")
        for label, peer, target in (
            ("over pvlib, with no Jacobian", plain, ""),
            ("tuned", tuned, "2.5 for fit_curve"),
            ("tuned, with tracer's unknowns", knee, ""),
        ):
            show(f"    {label}", f"{peer:.0f} µs; {peer / single:.2f}; {peer / many:.1f}", target)
        show("  measure_curves", f"{points:.0f} µs")


def peak_megabytes(function, curves):
    """The most that a call holds at once, its results included."""
    tracemalloc.start()
    function(curves)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def batch():
    """SDLE's and NIST's curves are whole days, with their shade and dusk."""
    sets = [("CEC curves", cec_curves(2000)[0], "0.5")]
    if DATA.is_dir():
        sets.append(("Sandia", read_long("sandia-outdoor/curves.csv.gz")[:2000], ""))
        for name in ("sdle-march", "nist-broken-cloud"):
            sets.append((name, read_long(f"outdoor/{name}.csv.gz"), "1.5"))
    for name, curves, target in sets:
        jobs = [(fit_curves, curves), (one_by_one(sandia_simple), curves)]
        ours, theirs = cpu_per_curve(jobs)
        show(f"{name}: fit_curves; fit_sandia_simple", f"{ours:.0f} µs; {theirs:.0f} µs")
        show("  ratio", f"{ours / theirs:.2f}", target)
        peaks = (f"{peak_megabytes(*job):.1f} MB" for job in jobs)
        show(f"  peak memory, for {len(curves)} curves", "; ".join(peaks))


def scale():
    curves, _ = cec_curves(10_000)
    seconds = []
    for copies in (1, 10):
        wall, cpu = time.perf_counter(), time.process_time()
        fit_curves(curves * copies)
        seconds.append((time.perf_counter() - wall, time.process_time() - cpu))
        show(f"{10_000 * copies} curves: elapsed; CPU", "{:.2f} s; {:.2f} s".format(*seconds[-1]))
    show("  ratios", "{:.1f}; {:.1f}".format(*np.divide(seconds[1], seconds[0])), "about 10")
    if sys.platform == "linux":
        peak = float(subprocess.check_output([sys.executable, "-c", MEMORY_JOB]))
        show("100000 curves: peak memory, with their points", f"{peak:.0f} MB", "500 MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers overflow on the way
    parts = {part.__name__: part for part in (public, random, drift, speed, batch, scale)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part named {unknown.pop()}. Choose from {', '.join(parts)}.")
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
