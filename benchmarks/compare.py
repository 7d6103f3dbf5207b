"""Comparison with a control, on simulated two-year pairs: python benchmarks/compare.py [PAIRS]

Needs the `benchmarks` extra. The pairs are those of simulated_pairs.py, given to the analysis as
key points; then one goes through a database as curves, and twins go through a simulated bench.
RdTools' soiling estimate (SRR) gets our daily ratio to the control, its best input, and also what
it would usually have: the module against the sensor.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_pairs import START, simulate

import tracer
from public_data import ABSENT, DATA
from tracer.analysis.comparison import compare_modules
from tracer.analysis.comparison.energy import POWER_UNCERTAINTY
from tracer.history import History
from tracer.report.summary import summarise
from tracer.sims import Scenario, SimulatedBench
from tracer.storage.db.selection import ALL

SEED, WITH_RDTOOLS = 1000, 4
CASES = {
    "Hourly, washings noted": {},
    "Hourly, no sensor, no notes": {"sensor": False, "noted": False},
    "Hourly, no soiling": {"soiling": False},
    "Every 15 minutes, washings noted": {"per_hour": 4},
}
FIRST = datetime.fromtimestamp(START, UTC).date()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def truth_by_day(pair, found):
    return pair.soiling_ratio[[(day.date - FIRST).days for day in found.daily]]


def errors(pair, found, rng):
    """Of each figure, and whether each interval holds. Nameplates err by their tolerance."""
    truth, rate = truth_by_day(pair, found), found.degradation.preferred
    ratings = np.divide(*(1 + rng.normal(0, POWER_UNCERTAINTY / 196, 2)))
    soiling, drift = found.history.soiling["i_sc"], found.history.sensor_drift
    return {
        "soiling ratio by Isc": 100 * rms([d.i_sc_soiling_ratio for d in found.daily] - truth),
        "by Pmp": 100 * rms([d.p_mp_soiling_ratio for d in found.daily] - truth),
        "gain": found.gain_percent - pair.gain,
        "rate": rate.percent_per_year - pair.rate,
        "soiling rate": soiling.percent_per_day - pair.soiling_rate,
    }, {
        "gain": found.gain_low < (100 + pair.gain) * ratings - 100 < found.gain_high,
        "gain, exact ratings": abs(found.gain_percent - pair.gain) < found.gain.sampling,
        "rate": rate.low < pair.rate < rate.high,
        "soiling rate": np.nan
        if soiling.low is None
        else soiling.low < pair.soiling_rate < soiling.high,
        "(sensor drift told)": bool(drift and drift.interval[0] > 0),
    }


def print_pairs(count):
    rng = np.random.default_rng(SEED)
    for number, (name, case) in enumerate(CASES.items()):
        pairs = (simulate([SEED, number, k], **case) for k in range(count))
        rows = [errors(pair, compare_modules(pair.module, pair.control), rng) for pair in pairs]
        error, held = (pd.DataFrame(each) for each in zip(*rows, strict=True))
        print(f"\nSIMULATED: {name}; {count} pairs")
        print(
            "  RMS error (worst):",
            *(f"{k} {rms(v):.3f} ({v.abs().max():.2f});" for k, v in error.items()),
        )
        print(
            "  Intervals that hold:",
            *(f"{k} {v.astype(float).mean():.0%};" for k, v in held.items()),
            flush=True,
        )


def print_rdtools(count):
    from rdtools.soiling import soiling_srr

    found_errors = {}
    for k in range(count):
        pair = simulate([SEED, 0, k], noted=False)
        found, sweeps = compare_modules(pair.module, pair.control), pair.module.sweeps
        dates = pd.to_datetime([day.date for day in found.daily])
        frame = pd.DataFrame(sweeps._asdict(), pd.to_datetime(sweeps.time - START, unit="s"))
        frame = frame[frame.irradiance > 200].resample("D").sum()
        frame.index += pd.Timestamp(FIRST) - pd.Timestamp(0)
        truth = pd.Series(truth_by_day(pair, found), dates)
        ratio = pd.Series([day.i_sc_ratio for day in found.daily], dates)
        weights = frame.irradiance[dates]
        ours = pd.Series([day.i_sc_soiling_ratio for day in found.daily], dates)
        ways = {"tracer": (ours, 1 - found.history.soiling["i_sc"].loss_percent / 100)}
        for given, series in (("control", ratio), ("sensor", frame.i_sc / frame.irradiance)):
            series = series.reindex(frame.index)
            for method in ("half_norm_clean", "perfect_clean"):
                for days in (5, 13):
                    weighted, _, info = soiling_srr(
                        series, frame.irradiance, reps=20, method=method, day_scale=days
                    )
                    profile = pd.concat(info["stochastic_soiling_profiles"], axis=1).median(axis=1)
                    ways[f"RdTools, {given}, {method}, day_scale {days}"] = profile[dates], weighted
        for way, (profile, weighted) in ways.items():
            both = rms((profile - truth).dropna()), weighted - np.average(truth, weights=weights)
            found_errors.setdefault(way, []).append(both)
    print(f"\nSIMULATED, no notes; {count} pairs. RMS error in %: daily ratio; weighted loss")
    for way, each in found_errors.items():
        print(f"  {way:52}", *(f"{100 * rms(column):.2f}" for column in np.transpose(each)))


def print_through_database(folder):
    pair = simulate([SEED, 0, 0])
    db = pair.store(folder / "pair.db")
    (found,) = tracer.compare(db.path, "washed")
    print("\nSIMULATED: one pair as curves, through a database. Errors:")
    print(
        " ", *(f"{k} {v:.3f};" for k, v in errors(pair, found, np.random.default_rng())[0].items())
    )
    alone = db.verdicts(module="soiled")[0]["degradation"]["percent_per_year"]
    print(f"  True rate {pair.rate:.2f}; {found.degradation.preferred}; by the sensor {alone:.2f}")


def print_real_weather(folder):
    """One real module's alternate curves, as two modules: so the true gain is 0."""
    curves = DATA / "outdoor" / "nist-broken-cloud.csv.gz"
    if not curves.exists():
        return print(ABSENT)
    sweeps = tracer.read_curves(curves)
    for sensor in (True, False):
        db = tracer.DatabaseFile(folder / f"nist-{sensor}.db")
        given = [each if sensor else replace(each, irradiance=None) for each in sweeps]
        for k, name in enumerate(("even", "odd")):
            db.add(given[k::2], DATA / "outdoor" / "nist-broken-cloud.toml", module=name)
        (found,) = tracer.compare(db.path, "odd")
        gain = f"{found.gain_percent:+.2f} ± {found.gain.sampling:.2f} %"
        pairs = f"{found.pairs} pairs, {found.pairs_left_out} left out"
        print(f"REAL curves a minute apart in broken cloud, {sensor=}: gain {gain}; {pairs}")
    return None


def print_twins(folder):
    drivers = {"a": "itech-it8800", "b": "itech-it8800", "poa": "kipp-smp", "back": "adam-4018"}
    scenario = Scenario(
        instruments={name: {"driver": driver} for name, driver in drivers.items()},
        modules={name: {"load": name, "preset": "small"} for name in "ab"},
        faults=[{"kind": "unplug", "instrument": "a", "at": 930, "duration": 600}],
    )
    held = {"modules": {name: {"between_sweeps": "mppt"} for name in "ab"}}
    with SimulatedBench(scenario) as sim:
        path = sim.write_bench(folder / "twins" / "bench.toml", held)
        with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
            bench.run(count=9)
    (found,) = tracer.compare(path.with_name("bench.db"), "b")
    gain = f"gain {found.gain_percent:+.3f} %, covering {found.gain.covered_percent:.0f} %"
    print(f"\nSIMULATED: tracked twins, one unplugged for 10 of 40 minutes: {gain}")
    with History.open(path.with_name("bench.db")) as db:
        for each in (summarise(db, name, ALL, UTC) for name in "ab"):
            ratio = each.production.performance_ratio(each.model.datasheet.p_mp)
            print(
                f"  {each.name}: performance ratio {ratio:.1f} %, {each.specific_yield:.3f} kWh/kW"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.random.seed(SEED)  # RdTools draws from the global generator
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    print_pairs(count)
    print_rdtools(min(count, WITH_RDTOOLS))
    with tempfile.TemporaryDirectory() as temporary:
        print_through_database(Path(temporary))
        print_twins(Path(temporary))
        print_real_weather(Path(temporary))
