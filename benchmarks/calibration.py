"""Calibration beside pvlib's PVsyst fit, and translation to STC, on public outdoor curves.

Both are trained on the earlier half of each set, and judged on the later. Sandia's irradiance is
computed from Isc, so its curves test the diode model alone. There both are also timed, as whole
programs that start from the same CSV file.
"""

import gzip
import json
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from public_data import ABSENT, DATA

SANDIA = DATA / "sandia-outdoor"
MODULE = SANDIA / "module.toml"
REPEATS = 2
HALF = 1792  # the last of Sandia's sweeps to train on


def fit_with_pvlib(curves_file):
    """The peer's program: prints its parameters, and the time of the fit alone."""
    from pvlib.ivtools.sdm import fit_pvsyst_sandia

    sweeps = pd.read_csv(curves_file).groupby("sweep")
    first = sweeps.first()
    points = pd.read_csv(SANDIA / "key-points.csv", index_col="sweep").loc[first.index]
    curves = {name: points[name].to_numpy() for name in points}
    curves |= {"ee": first.irradiance.to_numpy(), "tc": first.cell_temperature.to_numpy()}
    for key, name in (("v", "voltage"), ("i", "current")):
        curves[key] = [values.to_numpy() for _, values in sweeps[name]]
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = fit_pvsyst_sandia(curves, {"cells_in_series": 36, "alpha_sc": 0.0054})
    seconds = time.perf_counter() - start
    print(json.dumps([{k: float(x) for k, x in fit.items() if np.ndim(x) == 0}, seconds]))


def pvsyst_at(fit, irradiance, temperature):
    from pvlib.pvsystem import calcparams_pvsyst

    from tracer.physics.diode import ParamArrays

    return ParamArrays(*calcparams_pvsyst(irradiance, temperature, **fit))


def levelled(fit, irradiance, temperature, i_sc):
    """pvlib's fit with its bias in current, about 1 %, scaled out on bright training sweeps."""
    ratio = i_sc / pvsyst_at(fit, irradiance, temperature).current(0.0)
    gain = np.median(ratio[irradiance > 0.75 * np.quantile(irradiance, 0.9)])
    return fit | {"I_L_ref": gain * fit["I_L_ref"]}


def pvlib_fit(sweeps, seen, sheet):
    """None where it fails."""
    from pvlib.ivtools.sdm import fit_pvsyst_sandia

    curves = dict(zip(("i_sc", "v_oc", "i_mp", "v_mp"), seen.measured, strict=False))
    curves |= {"v": [s.voltage for s in sweeps], "i": [s.current for s in sweeps]}
    curves |= {"ee": seen.irradiance, "tc": seen.temperature}
    specs = {"cells_in_series": sheet.cells_in_series, "alpha_sc": sheet.alpha_sc}
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(None):
            found = fit_pvsyst_sandia(curves, specs)
    except (ValueError, RuntimeError):
        return None
    return {key: float(x) for key, x in found.items() if np.ndim(x) == 0} | specs


def best_pvlib_fit(sweeps, seen, sheet):
    """At the irradiance that Isc implies, and levelled; from whichever least light suits it."""
    implied = seen.measured[0] / (sheet.i_sc + sheet.alpha_sc * (seen.temperature - 25))
    bright = seen.irradiance > 0.75 * np.quantile(seen.irradiance, 0.9)
    own = replace(seen, irradiance=implied * np.median((seen.irradiance / implied)[bright]))
    choices = (np.flatnonzero(own.irradiance >= least) for least in (0, 200, 400))
    fits = filter(
        None, (pvlib_fit([sweeps[k] for k in rows], own[rows], sheet) for rows in choices)
    )
    fits = [levelled(fit, seen.irradiance, seen.temperature, seen.measured[0]) for fit in fits]
    judged = seen[seen.irradiance >= 200]

    def error(fit):
        return np.nan_to_num(
            np.mean(power_errors(partial(pvsyst_at, fit), judged)[1] ** 2), nan=1e9
        )

    return min(fits, key=error, default=None)


def power_errors(at, seen):
    """Errors in Pmp in %: at the sensor's reading, and in the light where `at` has the Isc."""
    light = seen.irradiance
    for _ in range(4):
        light = light * seen.measured[0] / at(light, seen.temperature).current(0.0)
    return [seen.errors(at(each, seen.temperature))[4] for each in (seen.irradiance, light)]


def report_real_sensors(name):
    """Every model gets the same sweeps: the good, unshaded ones. They are judged from 200 W/m²."""
    from outdoor import read, really_shaded

    from tracer.analysis.calibrate import calibrate
    from tracer.analysis.observations import Observations, objection
    from tracer.analysis.pipeline import analyse

    sweeps, nominal = read(name)
    records = analyse(sweeps, nominal)
    usable = ~really_shaded(sweeps) & [objection(record) is None for record in records]
    known, unseen = np.array_split(np.flatnonzero(usable), 2)
    training = [records[k] for k in known]
    given = [sweeps[k] for k in known], Observations.of(training), nominal.datasheet
    models = {"datasheet": nominal.at_many, "tracer": calibrate(training, nominal).model.at_many}
    for label, peer in (("pvlib as it comes", pvlib_fit), ("pvlib at its best", best_pvlib_fit)):
        models[label] = (fit := peer(*given)) and partial(pvsyst_at, fit)
    seen = Observations.of([records[k] for k in unseen if records[k].light >= 200])
    print(f"\n{name}: error in Pmp, %, on the later half: median; RMS above 800 W/m²; RMS by Isc")
    print(f"{'':18} {'sensor':>7} {'>800':>7} {'by Isc':>7}   W at STC")
    for label, at in models.items():
        if not at:
            print(f"{label:18} fails")
            continue
        by_sensor, by_isc = power_errors(at, seen)
        spread = [np.sqrt(np.mean(e**2)) for e in (by_sensor[seen.irradiance > 800], by_isc)]
        cells = (f"{error:7.2f}" for error in (np.median(np.abs(by_sensor)), *spread))
        print(f"{label:18}", *cells, f"  {at(1000.0, 25.0).key_points()[4]:.1f}")


def write_earlier_sweeps(path):
    header, *lines = gzip.decompress((SANDIA / "curves.csv.gz").read_bytes()).decode().splitlines()
    earlier = [line for line in lines if int(line.partition(",")[0]) <= HALF]
    path.write_text("\n".join([header, *earlier]) + "\n")


def timed(*arguments):
    """The seconds that a Python program takes, and its output."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def report_times(earlier, out):
    """Run both programs in turn. Returns pvlib's parameters; ours are left in `out`."""
    from tracer.analysis.calibrate import calibrate
    from tracer.analysis.pipeline import analyse
    from tracer.storage.curves import read_curves
    from tracer.storage.modules.module_file import load_module

    sweeps, model, times = list(read_curves(earlier)), load_module(MODULE), []
    for _ in range(REPEATS):
        ours, _ = timed("-m", "tracer", "calibrate", earlier, "--model", MODULE, "--out", out)
        theirs, printed = timed(__file__, earlier)
        params, their_fit = json.loads(printed.splitlines()[-1])
        start = time.perf_counter()
        calibrate(analyse(sweeps, model), model)
        times.append([ours, theirs, time.perf_counter() - start, their_fit])
    best = np.min(times, axis=0).reshape(2, 2)
    for label, (ours, theirs) in zip(("whole program", "curves in memory"), best, strict=True):
        ratio = f"ratio {ours / theirs:.2f} (target < 1)"
        print(f"Time, {label}: tracer {ours:.2f} s, fit_pvsyst_sandia {theirs:.2f} s, {ratio}")
    return params


def report_errors(sweeps, models, pvsyst):
    from tracer.quantities import KEY_POINTS

    later = [sweep for sweep in sweeps if int(sweep.label) > HALF]
    at = np.array([(sweep.irradiance, sweep.cell_temperature) for sweep in later]).T
    reported = pd.read_csv(SANDIA / "key-points.csv", index_col="sweep")
    truth = reported.loc[[int(sweep.label) for sweep in later]].eval("p_mp = i_mp * v_mp")
    params = {name: model.at_many(*at) for name, model in models.items()}
    earlier = [sweep for sweep in sweeps if int(sweep.label) <= HALF]
    trained_at = np.array([(sweep.irradiance, sweep.cell_temperature) for sweep in earlier]).T
    i_sc = reported.i_sc.loc[[int(sweep.label) for sweep in earlier]].to_numpy()
    pvsyst = pvsyst | {"alpha_sc": 0.0054}
    params["pvlib as it comes"] = pvsyst_at(pvsyst, *at)
    params["pvlib at its best"] = pvsyst_at(levelled(pvsyst, *trained_at, i_sc), *at)
    print(f"\nRMS error in % on all {len(later):,} later sweeps")
    print(" " * 18, *(f"{name:>5}" for name in KEY_POINTS))
    for name, values in params.items():
        errors = 100 * (values.key_points().T / truth[list(KEY_POINTS)].to_numpy() - 1)
        print(f"{name:18}", *(f"{x:5.2f}" for x in np.sqrt(np.mean(errors**2, axis=0))))


def report_stc(sweeps, models):
    from tracer.analysis.pipeline import AnalysisOptions, analyse
    from tracer.physics.model import STC_PROCEDURES

    bright = [sweep for sweep in sweeps if sweep.irradiance > 700]
    print(f"\nPmp at STC, {len(bright):,} sweeps above 700 W/m² (target: deviation <= 0.7 %)")
    for procedure in STC_PROCEDURES:
        cells = []
        for name, model in models.items():
            power = np.array(
                [r.stc.p_mp for r in analyse(bright, model, AnalysisOptions(stc=procedure))]
            )
            cells.append(f"{name} {power.mean():.1f} W ± {100 * power.std() / power.mean():.2f} %")
        print(f"{procedure:11}", *cells, sep="   ")


def main():
    from tracer.storage.curves import read_curves
    from tracer.storage.modules.module_file import load_module

    if not SANDIA.is_dir():
        print(f"Skipped: {ABSENT}.")
        return
    for name in ("cocoa", "sdle-march"):
        report_real_sensors(name)
    print("\nsandia-outdoor, whose irradiance is computed from Isc")
    with tempfile.TemporaryDirectory() as folder:
        earlier, out = Path(folder, "earlier.csv"), Path(folder, "calibrated.toml")
        write_earlier_sweeps(earlier)
        pvsyst = report_times(earlier, out)
        models = {"datasheet": load_module(MODULE), "calibrated": load_module(out)}
    sweeps = list(read_curves(SANDIA / "curves.csv.gz"))
    report_errors(sweeps, models, pvsyst)
    report_stc(sweeps, models)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        fit_with_pvlib(sys.argv[1])
    else:
        main()
