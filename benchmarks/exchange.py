"""Files in and out: what a written PAN file costs, and conditions joined from a logger's table."""

import argparse
import logging
import math
import tempfile
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib import iotools, pvsystem
from scipy.constants import e, k

import tracer
from tracer.analysis.weather.clock import clock_offset
from tracer.analysis.weather.join import Series
from tracer.physics.exports import NODE_G, NODE_T

BAND_GAPS = {"mtCdTe": 1.5, "mtCIS": 1.03, "mtuCSi_aSiH": 1.7}  # eV; a file holds none


def pan_by_pvlib(path):
    """Pmp over the IEC 61853-1 matrix, with none of tracer's code."""
    pan = iotools.read_panond(path, encoding="utf-8")["PVObject_"]
    i_sc, v_oc, rs, rsh = (pan[key] for key in ("Isc", "Voc", "RSerie", "RShunt"))
    a = pan["Gamma"] * pan["NCelS"] * k * 298.15 / e
    i0 = (i_sc * (1 + rs / rsh) - v_oc / rsh) / (math.exp(v_oc / a) - math.exp(i_sc * rs / a))
    params = pvsystem.calcparams_pvsyst(
        *(NODE_G, NODE_T, pan["muISC"] / 1000, pan["Gamma"], pan["muGamma"]),
        *(i0 * math.expm1(v_oc / a) + v_oc / rsh, i0, rsh, pan["Rp_0"], rs, pan["NCelS"]),
        R_sh_exp=pan["Rp_Exp"],
        EgRef=BAND_GAPS.get(pan["Technol"], 1.121),
    )
    return np.asarray(pvsystem.singlediode(*params)["p_mp"])


def power(model):
    return model.at_many(NODE_G, NODE_T).key_points()[4]


def rms(found, wanted):
    return 100 * math.sqrt(np.mean((found / wanted - 1) ** 2))


def pan(data, folder):
    outdoor = data / "outdoor"
    sets = {n: (outdoor / f"{n}.csv.gz", outdoor / f"{n}.toml") for n in ("cocoa", "eugene")}
    sets["sandia-outdoor"] = [data / "sandia-outdoor" / n for n in ("curves.csv.gz", "module.toml")]
    models = {n: tracer.calibrate(tracer.read_curves(c), m).model for n, (c, m) in sets.items()}
    models |= {p.stem: tracer.load_module(p) for p in sorted((data / "matrices").glob("*.toml"))}
    print("RMS % of Pmp against the model; the PAN file as read by pvlib, tracer, and with `auto`")
    print(f"{'':16}  pvlib tracer   auto  worst De Soto")
    for name, model in models.items():
        tracer.save_module(model, path := folder / f"{name}.PAN")
        read = [power(tracer.load_module(path, method)) for method in (None, "auto")]
        costs = model.export_errors()
        row = [rms(each, power(model)) for each in (pan_by_pvlib(path), *read)]
        row += [costs["pvsyst"].worst_percent, costs["desoto"].rms_percent]
        print(f"{name:16}" + "".join(f"{x:7.2f}" for x in row))


def write_toa5(path, rows, processing="Smp"):
    """A table of times on the logger's clock, irradiances and module temperatures."""
    lines = [
        '"TOA5","roof","CR1000","1","CR1000.Std.32","CPU:roof.CR1","1","Minute"',
        '"TIMESTAMP","RECORD","PTemp_C","POA","ModTemp"',
        '"TS","RN","Deg C","W/m^2","Deg C"',
        f'"","","Smp","{processing}","{processing}"',
    ]
    lines += [f'"{t:%Y-%m-%d %H:%M:%S}",{n},21.5,{g},{tm}' for n, (t, g, tm) in enumerate(rows)]
    path.write_text("\r\n".join(lines) + "\r\n", newline="")
    return path


def bare(sweeps):
    return [replace(sweep, irradiance=None, module_temperature=None) for sweep in sweeps]


def rating(data, folder):
    """Each reading is held for the minutes around its sweep, on a clock in standard time."""
    sweeps, model = tracer.read_curves(data / "outdoor/cocoa.csv.gz"), data / "outdoor/cocoa.toml"
    rows = [
        (
            s.timestamp.replace(second=0) + timedelta(minutes=m - 300),
            s.irradiance,
            s.module_temperature,
        )
        for s in sweeps
        for m in range(-2, 4)
    ]
    found = {"conditions in the curve file": tracer.rate(sweeps, model)}
    for kind in ("Smp", "Avg"):
        table = tracer.read_weather(write_toa5(folder / "t.dat", rows, kind), timezone="-05:00")
        (db := tracer.DatabaseFile(folder / f"{kind}.db")).add(bare(sweeps), model)
        stored = tracer.read_sweeps(db.path)
        found[f"{kind}: curves and TOA5"] = tracer.rate(bare(sweeps), model, weather=table)
        found[f"{kind}: database and TOA5"] = tracer.rate(stored, model, weather=table)
        db.refit(weather=table)
        found[f"{kind}: database after refit"] = tracer.rate(tracer.read_sweeps(db.path), model)
    for label, r in found.items():
        print(
            f"cocoa, {label:30}{r.p_mp:9.4f} W +- {r.uncertainty_percent:.3f} %{r.sweeps:5} sweeps"
        )


def clocks(data, _):
    """A data set's own irradiance readings as the table, under a clock that is put out."""
    offsets = (0, 60, -300, 1020, 3600, -18000)
    print(f"{'Offset found, s, for a true':28}" + "".join(f"{offset:8}" for offset in offsets))
    for name in ("nist-broken-cloud", "clear-day", "sdle-march", "cocoa", "eugene"):
        records = tracer.analyse(tracer.read_curves(data / "outdoor" / f"{name}.csv.gz"))
        rows = [
            (r.timestamp.timestamp(), r.irradiance, r.measured.i_sc) for r in records if r.measured
        ]
        t, g, i_sc = np.array(rows, float).T
        stamp = "start" if name.startswith("nist") else "sample"  # its readings are minutes' means
        found = [clock_offset(Series.of(t + offset, g, stamp), t, i_sc) for offset in offsets]
        runs = [slice(k, k + n) for n in (12, 40) for k in range(0, min(len(t), 900) - n, n // 2)]
        alarms = sum(bool(clock_offset(Series.of(t, g, stamp), t[k], i_sc[k])) for k in runs)
        cells = "".join(f"{x:8.0f}" if x else f"{'-':>8}" for x in found)
        print(f"{name:28}{cells}   false alarms: {alarms} in {len(runs)} runs of 12 or 40 sweeps")


def reading(_, folder):
    times = pd.date_range("2026-01-01", periods=525_600, freq="min")
    path = write_toa5(folder / "year.dat", ((t, 812.5, 41.25) for t in times))
    start = time.process_time()
    tracer.read_weather(path)
    middle = time.process_time()
    pd.read_csv(path, skiprows=[0, 2, 3], parse_dates=["TIMESTAMP"])
    ours, peer = middle - start, time.process_time() - middle
    print(f"A year of minutes: {ours:.1f} s of CPU, {ours / peer:.1f} times pandas.read_csv")


if __name__ == "__main__":
    from public_data import ABSENT, DATA

    sections = {"pan": pan, "rating": rating, "clocks": clocks, "reading": reading}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections)
    only = parser.parse_args().only
    logging.getLogger("tracer").setLevel(logging.ERROR)
    if not DATA.is_dir():
        raise SystemExit(f"Skipped: {ABSENT}.")
    with tempfile.TemporaryDirectory() as scratch:
        for section in [only] if only else sections:
            sections[section](DATA, Path(scratch))
