"""Degradation rates beside RdTools': python benchmarks/degradation.py [RECORDS]

Needs the `benchmarks` extra. Simulated three-year records of hourly STC power go to both; then
NREL's PVDAQ system 50 goes through `tracer import` and `tracer report --json`.

RdTools runs in each of several ways, and its best in each case is the one shown: year on year
plain, after its own soiling correction, and with a noted step levelled by the weeks either side;
each with pairs one year apart, and any whole number. Its interval is its default bootstrap: the
one in blocks takes half a minute a record.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tracer
from public_data import ABSENT, DATA
from tracer.analysis.trends import TrendInput, trends
from tracer.physics.diode import ParamArrays
from tracer.quantities import DAY

with warnings.catch_warnings(action="ignore"):
    import rdtools
    from rdtools.soiling import NoValidIntervalError, soiling_srr

DAYS, HOURS, START, SEED = 1096, np.arange(9, 16), 18262 * DAY, 21
CASES = {
    "1.5 % season": {},
    "6 % season, two harmonics": {"season": 0.06},
    "Dry-season soiling": {"soiling": 0.001},
    "Slow dip that recovers": {"dip": 0.12},
    "Sensor steps 2 %, noted": {"step": 0.02, "noted": True},
    "Sensor steps 2 %, no note": {"step": 0.02},
    "Sensor steps 4 %, no note": {"step": 0.04},
    "Season, soiling, noted step": {"season": 0.04, "soiling": 0.001, "step": 0.03, "noted": True},
}


def record(rng, season=0.015, soiling=0.0, dip=0.0, step=0.0, noted=False):
    """The true rate, and the sweeps of a module under cloud, with errors that last for weeks."""
    rate, days = rng.uniform(-1.5, -0.2), np.arange(DAYS)
    angle = 2 * np.pi * (days / 365.25 + rng.uniform())
    level = (1 + rate / 100) ** (days / 365.25)
    level *= 1 + season / 2 * (np.sin(angle) + 0.4 * np.sin(2 * angle + 1))
    level *= 1 + 0.004 * lfilter([0.312], [1, -0.95], rng.normal(size=DAYS + 99))[99:]
    level *= 1 + rng.normal(0, 0.004, DAYS)
    rain = rng.random(DAYS) < np.where(np.sin(angle) > 0.2, 0.01, 0.15)
    level *= 1 - soiling * (days - np.maximum.accumulate(days * rain))
    recovery, stepped = rng.integers(200, DAYS - 200, 2)
    level *= 1 - dip * np.clip(1 - (recovery - days) / 150, 0, 1) * (days < recovery)
    level *= 1 + rng.choice([-step, step]) * (days >= stepped)
    running = ~np.isin(days // 10, rng.integers(1, DAYS // 10 - 1, 8))
    day, hour = np.repeat(days[running], len(HOURS)), np.tile(HOURS, running.sum())
    g = (900 + 100 * np.sin(angle[day])) * np.cos((hour - 12) / 4)
    g *= np.minimum(rng.uniform(0.3, 1.5, DAYS), 1)[day] * rng.uniform(0.85, 1, len(day))
    temperature = 14 + 10 * np.sin(angle[day]) + 0.03 * g + rng.normal(0, 3, DAYS)[day]
    power = 200 * level[day] * (1 + 0.01 * np.log(g / 1000) + rng.normal(0, 5, len(g)) / g)
    time, notes = START + day * DAY + hour * 3600, [START + stepped * DAY] if noted else []
    return rate, TrendInput(time, g, temperature, power, ParamArrays(*[np.nan] * 5), {}, notes)


def daily(time, g, normalised):
    """As RdTools aggregates: each day's mean, weighted by irradiation; and the irradiation."""
    index = pd.to_datetime(time, unit="s")[g > 200]
    g, normalised = (pd.Series(column[g > 200], index) for column in (g, normalised))
    return rdtools.aggregation_insol(normalised, g), g.resample("D").sum()


def year_on_year(series, **options):
    rate, interval, _ = rdtools.degradation_year_on_year(series, confidence_level=95, **options)
    return rate, *interval


def by_rdtools(sweeps, soiled):
    series, irradiation = daily(sweeps.time, sweeps.irradiance, sweeps.stc_power / 200)
    ways = {"plain": series}
    for noted in pd.to_datetime(sweeps.sensor_changes, unit="s"):
        before, after = series[series.index < noted].dropna(), series[noted:].dropna()
        ratio = after[:14].median() / before[-14:].median()
        ways["levelled"] = series = series.where(series.index < noted, series / ratio)
    if soiled:
        ways["soiling"] = series
        with suppress(NoValidIntervalError):
            profiles = soiling_srr(series, irradiation, reps=10)[2]["stochastic_soiling_profiles"]
            ways["soiling"] = series / pd.concat(profiles, axis=1).median(axis=1)
    return {
        way + years: year_on_year(each, multi_yoy=bool(years))
        for way, each in ways.items()
        for years in ("", ", multi-year")
    }


def score(errors):
    """RMS error, share of intervals that hold the truth, and their median half-width."""
    rate, low, high = np.transpose(errors)
    return np.mean(rate**2) ** 0.5, 100 * np.mean((low < 0) & (high > 0)), np.median(high - low) / 2


def print_simulated(records):
    print(f"SIMULATED: {records} records a case. RMS error in % a year; intervals that hold; ±")
    for number, (name, case) in enumerate(CASES.items()):
        ours, theirs = [], {}
        for k in range(records):
            truth, sweeps = record(np.random.default_rng([SEED, number, k]), **case)
            ours.append(np.subtract(trends(sweeps)[0].rate.preferred, truth))
            for way, found in by_rdtools(sweeps, "soiling" in case).items():
                theirs.setdefault(way, []).append(np.subtract(found, truth))
        best = min(theirs, key=lambda way: score(theirs[way])[0])
        a, b = ("{:.2f} {:3.0f} % ±{:.2f}".format(*score(each)) for each in (ours, theirs[best]))
        print(f"{name:30} tracer {a}   RdTools {b} ({best})", flush=True)


def print_intervals(records):
    """Ours alone is quick, and a share of intervals needs many records."""
    print(f"SIMULATED: tracer alone, {records} further records a case")
    for number, (name, case) in enumerate(CASES.items()):
        made = (
            record(np.random.default_rng([SEED + 1, number, k]), **case) for k in range(records)
        )
        errors = [np.subtract(trends(sweeps)[0].rate.preferred, truth) for truth, sweeps in made]
        print("{:30} {:.2f} {:3.0f} % ±{:.2f}".format(name, *score(errors)), flush=True)


def print_real():
    curves = DATA / "outdoor" / "serf50.csv.gz"
    if not curves.exists():
        return print(ABSENT)
    sweeps = [s for s in tracer.read_curves(curves) if f"{s.timestamp:%Y-%m}" <= "2002-10"]
    with tempfile.TemporaryDirectory() as folder:
        db = tracer.DatabaseFile(Path(folder, "serf50.db"))
        db.add(sweeps, DATA / "outdoor" / "serf50.toml")
        print("REAL: serf50 to October 2002\ntracer ", db.verdicts()[0]["degradation"])
        frame = tracer.read_results(db.path)
    g, time = frame.irradiance.to_numpy(), np.array([s.timestamp.timestamp() for s in sweeps])
    modelled = g * (1 - 0.004334 * (frame.cell_temperature - 25))  # γ of the module file
    series = daily(time - 7 * 3600, g, (frame.measured_p_mp / modelled).to_numpy())[0]
    for options in ({}, {"multi_yoy": True}):
        print("RdTools", np.round(year_on_year(series, **options), 2), options)
    return None


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.random.seed(SEED)  # RdTools draws from the global generator
    print_simulated(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    print_intervals(100)
    print_real()
