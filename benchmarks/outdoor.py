"""Calibrate once, then watch: findings and verdicts on sound modules under real sensors.

Run as `python benchmarks/outdoor.py [SET ...] [--quick]`. Each set is calibrated on two to eight
weeks from each starting month, or on the first hours of its one day, and only what comes later is
judged. Then faults are added to the later sweeps.
"""

import argparse
import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np

import tracer
from public_data import ABSENT, DATA
from tracer.analysis.irradiance import mounted
from tracer.analysis.verdict import judge
from tracer.history import History
from tracer.history.verdicts import module_history
from tracer.storage.db.selection import Selection

OUTDOOR = DATA / "outdoor"
MOUNTINGS = {
    "cocoa": tracer.Mounting(28.39, -80.46, 28.5, 180, "pyranometer"),
    "eugene": tracer.Mounting(44.05, -123.07, 44, 180, "pyranometer"),
    "sdle-march": None,  # its site is unknown
    "nist-broken-cloud": tracer.Mounting(sensor="reference-cell"),
}
SOILED = {"eugene": (datetime(2013, 7, 15, tzinfo=UTC), datetime(2013, 8, 26, tzinfo=UTC))}
ADDED = {"series_resistance": 0.07, "shunt": 0.07, "low_current": 0.12}
SLIGHT_SOILING = 0.05
BRIGHT = 500  # W/m²
SHADE = 0.03
ONSETS = 3  # of each added fault, spread over what follows a calibration


@cache
def read(name):
    sweeps = tracer.read_curves(OUTDOOR / f"{name}.csv.gz")
    since, until = SOILED.get(name, (None, None))
    sweeps = [s for s in sweeps if not (since and since <= s.timestamp < until)]
    model = tracer.load_module(OUTDOOR / f"{name.removesuffix('-march')}.toml")
    return [replace(sweep, module="m") for sweep in sweeps], model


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
    ohms = v[peak] / i[peak] if min(v[peak], i[peak]) > 0 else 1.0
    changes = {
        "low_current": {"irradiance": sweep.irradiance and sweep.irradiance / (1 - loss)},
        "series_resistance": {"voltage": v - loss * ohms * i},
        "shunt": {"current": i - loss * v / ohms},
    }
    return replace(sweep, **changes[code])


def calibration_spans(sweeps, quick):
    """The start and the end of each calibration."""
    first, last = sweeps[0].timestamp, sweeps[-1].timestamp
    if last - first < timedelta(days=1):
        return [(first, first + timedelta(hours=hours)) for hours in (4, 5, 6, 7)][:: 1 + 2 * quick]
    months = sorted({s.timestamp.replace(day=1, hour=6, minute=0, second=0) for s in sweeps})
    lengths = (2, 8) if quick else (2, 4, 8)
    spans = [(m, m + timedelta(weeks=w)) for m in months[:: 1 + 3 * quick] for w in lengths]
    return [span for span in spans if span[1] < last - timedelta(weeks=1)]


def periods(sweeps):
    """The number of each sweep's day, or in a set of one day of its hour."""
    time = np.array([sweep.timestamp.timestamp() for sweep in sweeps])
    return ((time - 5 * 3600) // (86_400 if np.ptp(time) > 86_400 else 3600)).astype(int)


@contextmanager
def judging(sweeps, records, model):
    """A function that gives the verdict from what was known at a given sweep."""
    with (
        tempfile.TemporaryDirectory() as folder,
        History.open(Path(folder, "replay.db"), "create") as db,
    ):
        db.set_model("m", model)
        bare = (replace(sweep, voltage=(), current=()) for sweep in sweeps)
        db.add_new_sweeps([(sweep, b"%16d" % k) for k, sweep in enumerate(bare)])
        numbered = [replace(record, sweep=k) for k, record in enumerate(records, 1)]
        db.save_results(numbered, [db.present("m").model] * len(numbered))

        def verdict_at(row):
            until = sweeps[row].timestamp + timedelta(seconds=1)
            history = module_history(db, Selection(("m",), until=until), UTC)
            return judge(history), history.stc_power

        yield verdict_at


@dataclass
class Outcome:
    """Of one model, on the sweeps after its calibration."""

    false: np.ndarray  # for each sweep, whether it has a finding other than real shade
    levels: Counter  # days by their verdict; a Check for snow or shade is "surroundings"
    headlines: Counter
    power: list
    named: dict  # by added fault, for each bright sweep
    delays: dict  # by added fault, the bright days until each onset was a Fault
    slight: np.ndarray | None = None  # whether slight soiling is named, for each bright sweep


def watch(sweeps, shaded, model, first, later, faults):
    """The record starts at the sweep `first`, and is judged from `later` on."""
    sweeps, shaded, later = sweeps[first:], shaded[first:], later - first
    records, day = list(tracer.analyse(sweeps, model)), periods(sweeps)
    found = [{f.code for f in r.findings} for r in records]
    false = np.array([bool(c - {"steps"} if s else c) for c, s in zip(found, shaded, strict=True)])
    outcome = Outcome(false[later:], Counter(), Counter(), [], {}, {})
    evenings = np.flatnonzero(np.diff(day, append=day[-1] + 1))
    with judging(sweeps, records, model) as verdict_at:
        for verdict, power in map(verdict_at, evenings[evenings >= later]):
            grave = [s for s in verdict.statements if s.about != "surroundings"]
            level = grave[0].level if grave else "surroundings"
            outcome.levels[level] += 1
            outcome.power += [power] if power else []
            if level in ("fault", "watch"):
                outcome.headlines[f"{level}: {grave[0].headline}"] += 1
    bright = np.array([(sweep.irradiance or 0) > BRIGHT for sweep in sweeps])
    days = np.unique(day[later:][bright[later:]])
    soiled = (spoil(s, "low_current", SLIGHT_SOILING) for s in sweeps[later:])
    records_soiled = tracer.analyse(list(soiled), model)
    seen = np.array([any(f.code == "low_current" for f in r.findings) for r in records_soiled])
    outcome.slight = seen[bright[later:]]
    for code, loss in ADDED.items() if faults else ():
        spoilt = list(tracer.analyse([spoil(sweep, code, loss) for sweep in sweeps], model))
        named = np.array([code in {f.code for f in record.findings} for record in spoilt])
        outcome.named[code], outcome.delays[code] = named[later:][bright[later:]], []
        for k in np.unique(np.linspace(0, len(days) - 6, ONSETS + 1).astype(int)[1:].clip(1)):
            onset, ends = np.searchsorted(day, days[k]), np.searchsorted(day, days[k : k + 6] + 1)
            with judging(
                sweeps[: ends[-1]], records[:onset] + spoilt[onset : ends[-1]], model
            ) as at:
                faulty = (n for n, end in enumerate(ends, 1) if code in at(end - 1)[0].findings)
                outcome.delays[code].append(next(faulty, np.inf))
    return outcome


def summarise(label, outcomes, rises=()):
    levels = sum((outcome.levels for outcome in outcomes), Counter())
    checks = max(outcome.levels["watch"] / outcome.levels.total() for outcome in outcomes)
    false = np.concatenate([outcome.false for outcome in outcomes])
    power = [watts for outcome in outcomes for watts in outcome.power]
    print(
        f"  {label}: of {levels.total():,} verdicts, {levels['fault']} Fault (target: 0), "
        f"{levels['watch']} Check and {levels['surroundings']} for snow or shade; Check on at most "
        f"{checks:.0%} of one record (target: 10%). False findings on {false.mean():.1%} of sweeps"
        + (f", at most {100 * max(rises):+.1f} points by calibrating (target: 1)" if rises else "")
        + f". STC power {min(power):.1f} to {max(power):.1f} W"
    )
    for headline, n in sum((each.headlines for each in outcomes), Counter()).most_common(4):
        print(f"      {n} × {headline}")
    slight = np.concatenate([outcome.slight for outcome in outcomes])
    print(
        f"    {SLIGHT_SOILING:.0%} added as soiling: named in {slight.mean():.1%} of bright sweeps"
    )
    for code in outcomes[0].named:
        named = np.concatenate([outcome.named[code] for outcome in outcomes])
        delays = np.concatenate([outcome.delays[code] for outcome in outcomes])
        print(
            f"    {ADDED[code]:.0%} added as {code}: named in {named.mean():.1%} of bright sweeps; "
            f"a Fault within three bright days after {np.sum(delays <= 3)} of {len(delays)} onsets"
        )


def print_set(name, quick, faults):
    bare, nominal = read(name)
    shaded, times = really_shaded(bare), [sweep.timestamp for sweep in bare]
    print(f"{name}: {len(bare):,} sweeps, {shaded.sum()} really shaded")
    for mounting in dict.fromkeys([None, MOUNTINGS[name]]):
        sweeps, given = [mounted(s, mounting) for s in bare], "with" if mounting else "no"
        plain = watch(sweeps, shaded, nominal, 0, 0, faults)
        summarise(f"Not calibrated, {given} mounting", [plain])
        outcomes, rises = [], []
        for span in calibration_spans(sweeps, quick):
            first, later = np.searchsorted(times, span)
            try:
                model = tracer.calibrate(sweeps[first:later], nominal).model
            except tracer.InputError:  # too few sweeps
                continue
            outcomes.append(watch(sweeps, shaded, model, first, later, faults))
            rises.append(outcomes[-1].false.mean() - plain.false[later:].mean())
        summarise(f"{len(outcomes)} calibrations, {given} mounting", outcomes, rises)
    print_without_sensors(bare, shaded, nominal)


def print_without_sensors(sweeps, shaded, model):
    bright = np.array([(sweep.irradiance or 0) > BRIGHT for sweep in sweeps])
    blind = [replace(sweep, irradiance=None, module_temperature=None) for sweep in sweeps]
    found = [{f.code for f in record.findings} for record in tracer.analyse(blind, model)]
    false = [bool(c - {"steps"} if s else c) for c, s in zip(found, shaded, strict=True)]
    spoilt = [spoil(blind[k], "series_resistance", 0.1) for k in np.flatnonzero(bright)]
    records = tracer.analyse(spoilt, model)
    named = [any(f.code == "series_resistance" for f in record.findings) for record in records]
    print(
        f"  No sensors: 10% of series loss named in {np.mean(named):.1%} of bright sweeps (target: "
        f"90%); {np.mean(false):.1%} of sound sweeps get a finding (target: 3%)"
    )


def print_thermometers():
    sweeps, model = read("serf50")
    flags = [set(record.flags) for record in tracer.analyse(sweeps, model)]
    flagged = np.array([any(f.startswith("temperature_sensor") for f in each) for each in flags])
    dead = np.array([sweep.module_temperature == 0 for sweep in sweeps])
    sound = np.array([sweep.timestamp < datetime(2002, 11, 1, tzinfo=UTC) for sweep in sweeps])
    print(
        f"serf50: flagged are {flagged[dead].mean():.1%} of the {dead.sum():,} sweeps at 0.0 °C "
        f"(target: 95%), {flagged[~dead & ~sound].mean():.1%} of those since November 2002 that no "
        f"longer warm in the sun, and {flagged[sound].mean():.1%} of those before"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*MOUNTINGS, "serf50"])
    parser.add_argument("--quick", action="store_true", help="only some of the calibrations")
    parser.add_argument("--no-faults", action="store_true")
    options = parser.parse_args()
    for name in options.sets if OUTDOOR.is_dir() else ():
        if name == "serf50":
            print_thermometers()
        else:
            print_set(name, options.quick, not options.no_faults)
    if not OUTDOOR.is_dir():
        print(f"Skipped: {ABSENT}.")
