"""Findings and verdicts on sound modules under real sensors, and whether added faults still show.

Run as `python benchmarks/outdoor.py`. Each set is calibrated on alternate weeks, with no mounting,
and judged on the others, both ways round. `clear-day` has one day, so its hours alternate.
"""

import tempfile
from collections import Counter
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np

from public_data import ABSENT, DATA
from tracer.analysis.calibrate import calibrate_sweeps
from tracer.analysis.pipeline import analyse
from tracer.analysis.verdict import LEVELS, judge
from tracer.history import History
from tracer.history.verdicts import module_history
from tracer.storage.curves import read_curves
from tracer.storage.db.database import Database
from tracer.storage.db.selection import Selection
from tracer.storage.modules.module_file import load_module

OUTDOOR = DATA / "outdoor"
# Curves, module file, and the target for findings other than real shade.
SETS = {
    "cocoa": ("cocoa.csv.gz", "cocoa.toml", "2 %"),
    "sdle-march": ("sdle-march.csv.gz", "sdle.toml", "3 %"),
    "clear-day": ("clear-day.csv.gz", "clear-day.toml", "none"),
}
ADDED = {"series_resistance": 0.07, "shunt": 0.07, "low_current": 0.05}
SHADE = 0.03


def read(name):
    curves, module, _ = SETS[name]
    return list(read_curves(OUTDOOR / curves)), load_module(OUTDOOR / module)


def halves(sweeps):
    """0 or 1 for each sweep: alternate weeks, or alternate hours within one day."""
    elapsed = np.array([(s.timestamp - sweeps[0].timestamp).total_seconds() for s in sweeps])
    return (elapsed // (7 * 86400 if elapsed.max() > 86400 else 3600) % 2).astype(int)


def really_shaded(sweeps):
    """Whether each curve sags, judged from its raw points and with none of tracer's code.

    An evenly lit module gives nearly the same current at 75 % of Voc as near 0 V. A curve is
    shaded if that share is 3 points below the median of the 100 curves nearest to it in Isc.
    """
    currents = []
    for sweep in sweeps:
        order = np.argsort(sweep.voltage)
        v, i = sweep.voltage[order], sweep.current[order]
        currents.append(np.interp(np.array([0.08, 0.75]) * v[-1], v, i))
    start, plateau = np.transpose(currents)
    share = plateau / np.maximum(start, 1e-9)
    usual = [np.median(share[np.argsort(np.abs(start - each))[:100]]) for each in start]
    return share < np.array(usual) - SHADE


def spoil(sweep, code, loss):
    """A real sweep with a fault that costs about `loss` of its power."""
    v, i = sweep.voltage, sweep.current
    peak = np.argmax(v * i)
    ohms = v[peak] / i[peak]
    changes = {
        "low_current": {"irradiance": sweep.irradiance / (1 - loss)},
        "series_resistance": {"voltage": v - loss * ohms * i},
        "shunt": {"current": i - loss * v / ohms},
    }
    return replace(sweep, **changes[code])


def by_own_half(sweeps, half, models):
    """The records, each made with the model that did not see its half."""
    records = [None] * len(sweeps)
    for side, model in enumerate(models):
        rows = np.flatnonzero(half == side)
        for k, record in zip(rows, analyse([sweeps[k] for k in rows], model), strict=True):
            records[k] = record
    return records


def print_findings(label, records, shaded):
    codes = [{finding.code for finding in record.findings} for record in records]
    false = [
        found - {"steps"} if shade else found for found, shade in zip(codes, shaded, strict=True)
    ]
    snow = np.array(["snow_suspected" in record.flags for record in records])
    print(
        f"  {label}: {100 * np.mean(list(map(bool, false))):.1f} % get a finding other than real "
        f"shade {dict(Counter(code for found in false for code in found))}; {snow.sum()} are put "
        f"down to snow, {np.sum(snow & ~shaded)} of them unshaded"
    )


def verdicts(sweeps, records, model):
    """The verdict at the end of each day with sweeps, from what was known by then."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "replay.db")
        with Database.open(path, "create") as db:
            db.set_model("m", model)
            db.add_new_sweeps([(replace(s, module="m"), b"%16d" % k) for k, s in enumerate(sweeps)])
            numbered = [replace(r, sweep=k, module="m") for k, r in enumerate(records, 1)]
            db.save_results(numbered, [db.present("m").model] * len(numbered))
        evenings = {s.timestamp.astimezone(UTC).date(): s.timestamp for s in sweeps}
        with History.open(path) as db:
            for day, last in evenings.items():
                history = module_history(
                    db, Selection(("m",), until=last + timedelta(seconds=1)), UTC
                )
                yield day, judge(history), history.stc_power


def print_verdicts(label, sweeps, records, model):
    days = list(verdicts(sweeps, records, model))
    levels = Counter(verdict.level for _, verdict, _ in days)
    power = [watts for _, _, watts in days if watts]
    print(
        f"  {label}, day by day: " + ", ".join(f"{levels[k]} {LEVELS[k]}" for k in LEVELS) + "; "
        f"STC power {min(power):.1f} to {max(power):.1f} W"
    )
    for day, verdict, _ in days:
        if verdict.level in ("fault", "watch"):
            print(f"      {day} {LEVELS[verdict.level]}: {verdict.headline}")


def print_set(name):
    sweeps, nominal = read(name)
    half, shaded = halves(sweeps), really_shaded(sweeps)
    print(f"{name}: {len(sweeps):,} sweeps, {shaded.sum()} really shaded (target: {SETS[name][2]})")
    others = ([s for s, h in zip(sweeps, half, strict=True) if h != side] for side in (0, 1))
    models = [calibrate_sweeps(training, nominal).model for training in others]
    records, before = by_own_half(sweeps, half, models), analyse(sweeps, nominal)
    print_findings("Calibrated", records, shaded)
    for side in (0, 1):
        rows = np.flatnonzero(half == side)
        print_findings(f"  half {side + 1}", [records[k] for k in rows], shaded[rows])
    print_findings("From the module file", before, shaded)

    bright = np.flatnonzero([(sweep.irradiance or 0) > 500 for sweep in sweeps])
    for code, loss in ADDED.items():
        spoilt = by_own_half([spoil(sweeps[k], code, loss) for k in bright], half[bright], models)
        named = np.array([any(f.code == code for f in record.findings) for record in spoilt])
        print(
            f"  {100 * loss:.0f} % added as {code}: named in {100 * named.mean():.1f} % of the "
            f"{len(bright)} sweeps above 500 W/m², {100 * named[~shaded[bright]].mean():.1f} % of "
            "the unshaded"
        )
    print_verdicts("Calibrated", sweeps, records, models[0])
    print_verdicts("From the module file", sweeps, before, nominal)


def print_small_notch():
    sweeps = list(read_curves(OUTDOOR / "small-notch.csv"))
    (record,) = analyse(sweeps, load_module(OUTDOOR / "small-notch.toml"))
    print(f"small-notch: {len(record.findings)} findings, good: {record.good}. {record.remark}")


if __name__ == "__main__":
    if OUTDOOR.is_dir():
        for name in SETS:
            print_set(name)
        print_small_notch()
    else:
        print(f"Skipped: {ABSENT}.")
