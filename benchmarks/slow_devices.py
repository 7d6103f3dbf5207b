"""Scan rate, stabilised power and T80 on simulated slow devices, and T80 on a real cell.

The simulated device has the one slow state that the bench was developed on, so these figures show
that the code does as designed, and not that a real perovskite will let it.
"""

import argparse
import itertools
import logging
import sys
import tempfile
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import numpy as np

import tracer
from public_data import ABSENT, DATA
from tracer.analysis.stability import TrackingLog, stability
from tracer.analysis.sweep import Role
from tracer.bench.rig import Rig
from tracer.quantities import DAY, HOUR
from tracer.run.runner import Runner
from tracer.sims import Scenario, SimulatedBench
from tracer.storage.scenario_file import read_scenario

# A 5 W prototype, with the temperature coefficients of Ellis et al., doi:10.1002/pip.70073.
MODULE = """
name = "Simulated perovskite"
technology = "perovskite"
cells_in_series = 14
i_sc = 0.44
v_oc = 15.4
i_mp = 0.40
v_mp = 12.6
area = 0.03
alpha_sc = "0.089 %/K"
beta_voc = "-0.09 %/K"
gamma_pmp = "-0.054 %/K"
"""
IONS = ((0.04, 1), (0.15, 5), (0.15, 30))  # m, and τ in s
LOADS = ("itech-it8800", "keithley-2400")
RATES = (0.1, 0.5, 2)  # V/s
DAWN = datetime(2026, 4, 1, 3, tzinfo=UTC)
SWING = {"depth": 0.3, "hours": 3}


@contextmanager
def bench(load, module, tables=None, folder=None, **keys):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(folder or temporary)
        (sheet := folder / "perovskite.toml").write_text(MODULE)
        keys["modules"] = {"a": {"datasheet": sheet, **module}}
        with SimulatedBench(Scenario(**read_scenario(None, load, keys))) as sim:
            path = sim.write_bench(folder / "bench.toml", tables)
            with Rig.open(path, clock=sim.clock, visa=sim.visa) as rig:
                yield sim, rig
            assert not sim.hazards, sim.hazards


def scans():
    """The worst of each rate, in each direction."""
    print("Load           m     τ    rate   a leg's Pmp  stabilised  tracked  not steady")
    met = True
    for load, (m, tau) in itertools.product(LOADS, IONS):
        rates, legs, powers, seconds = [], [], [], []
        ions = {"slow_state": {"strength": m, "seconds": tau}}
        for seed, (rate, way) in enumerate(itertools.product(RATES, ("down", "up", "both"))):
            table = {"sweep": {"scan_rate": rate, "direction": way, "stabilise": 600}}
            with bench(load, ions, table, seed=seed) as (sim, rig):
                (outcome,), true = rig.sweep(["a"]), sim.truth("a").p_mp
            sweep = outcome.sweep
            for leg in filter(np.any, (sweep.role == Role.CURVE, sweep.role == Role.RETURN)):
                rates.append(abs(np.polyfit(sweep.time[leg], sweep.voltage[leg], 1)[0]) / rate - 1)
                legs.append((sweep.voltage * sweep.current)[leg].max() / true - 1)
            powers.append((outcome.record.stabilised_power or np.nan) / true - 1)
            seconds.append(np.ptp(sweep.tracking["time"]))
        rate, leg, power = (100 * np.nanmax(np.abs(x)) for x in (rates, legs, powers))
        print(
            f"{load:14} {m:<5} {tau:<3} {rate:4.1f} %  {leg:7.1f} %  {power:9.2f} %  "
            f"{max(seconds):6.0f} s  {np.isnan(powers).sum():6} of {len(powers)}"
        )
        met &= rate < 5 and np.max(np.abs(powers)) < 0.005
    return met


def losses(t80, days):
    """Faults that take the current down evenly, by a fifth in `t80` days, in steps of 6 h."""
    return [
        {"kind": "soiling", "size": 0.2 * (day + 0.125) / t80, "at": day * DAY}
        | {"until": (day + 0.25) * DAY}
        for day in np.arange(0, days, 0.25).tolist()
    ]


def true_t80(t80):
    """Days until Pmp at STC is down by a fifth, which the voltage's share makes a little sooner."""
    with bench(LOADS[0], {}) as (sim, _):
        physics, shares = sim.modules["a"].physics, np.linspace(0.7, 1, 31)
        powers = np.array([physics.curve(1000 * share, 25).p_mp for share in shares])
    return t80 * (1 - np.interp(0.8, powers / powers[-1], shares)) / 0.2


def lifetimes():
    """Logs of the true Pmp each 15 min, with 1 % noise, clouds, and outages on a fifth of days."""
    met = True
    for t80, clouds in itertools.product((30, 90), (0, 0.4)):
        errors = []
        for seed in range(3):
            random, days = np.random.default_rng(seed), t80 + 15
            module = {"daily_swing": SWING}
            sky = {"sun": True, "clouds": clouds}
            with bench(LOADS[0], module, sky=sky, start=DAWN, seed=seed) as (sim, _):
                time = np.arange(0, days * DAY, 900)
                for day in random.choice(days, days // 5, replace=False):
                    begin = day * DAY + random.uniform(3, 12) * HOUR
                    time = time[(time < begin) | (time > begin + random.uniform(1, 8) * HOUR)]
                light, power = np.array([aged(sim, at, 0.2 * at / DAY / t80) for at in time]).T
            light *= random.normal(1, 0.01, len(time))
            found = stability(
                TrackingLog(time + DAWN.timestamp(), light, light, power, time * np.nan)
            )
            errors.append((found.t80 or np.nan) / 24 - true_t80(t80))
        print(f"T80 {true_t80(t80):.1f} days, clouds {clouds}: errors {np.round(errors, 1)} days")
        met &= np.max(np.abs(errors)) < 3
    return met


def aged(sim, time, loss):
    """The irradiance, and the power of a module that has lost this share of its current."""
    if (light := sim.sky.irradiance(time)) < 1:
        return light, 0.0
    sim.modules["a"].clear_faults()
    sim.modules["a"].add_fault("soiling", loss)
    return light, sim.truth("a", time).p_mp


def whole_run(folder):
    """`tracer run` and `report`, with the hold read each 30 s and not each second, to save time."""
    t80, days = 10, 15
    module = {"slow_state": {"strength": 0.15, "seconds": 5}, "daily_swing": SWING}
    module |= {"faults": losses(t80, days), "relative_humidity": "rh"}
    drivers = {"load": LOADS[0], "poa": "kipp-smp", "back": "adam-4018", "rh": "adam-4017"}
    keys = {
        "instruments": {name: {"driver": driver} for name, driver in drivers.items()},
        "sky": {"sun": True, "clouds": 0.2},
        "faults": [{"kind": "unplug", "instrument": "load", "at": 4.3 * DAY, "duration": DAY}],
    }
    tables = {
        "sweep": {"scan_rate": 1, "direction": "both"},
        "schedule": {"every": "2 h", "log_every": "5 min"},
        "modules": {"a": {"between_sweeps": "mppt"}},
    }
    with (
        bench(LOADS[0], module, tables, folder, start=DAWN, **keys) as (sim, rig),
        mock.patch("tracer.bench.safety.limits.READ_EVERY", 30.0),
    ):
        Runner(rig).run(until=sim.clock.time() + days * DAY)
        found = tracer.DatabaseFile(rig.config.database).verdicts()[0]["stability"]
    missing = sum(bool(day["missing"]) for day in found["daily"])
    error = found["t80_hours"] / 24 - true_t80(t80)
    print(f"A whole run: T80 {true_t80(t80):.1f} days, error {error:+.1f}; {missing} days missing")
    return abs(error) < 3


def real_cell():
    """303 h under a lamp. There is no night, so the first and last days are cut short."""
    if not (path := DATA / "perovskite" / "perovskite-ageing-300h.csv").exists():
        print(ABSENT)
        return True
    hours, light, volts, amps = np.loadtxt(path, delimiter=",", skiprows=1).T
    found = stability(TrackingLog(hours * HOUR, light, light, volts * amps, hours * np.nan))
    shares = " ".join(f"{day.power / found.best:.2f}" if day.power else "-" for day in found.days)
    print(f"Real cell (HZB): T95 {found.t95:.0f} h, T80 {found.t80:.0f} h; days {shares}")
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["scans", "lifetimes", "run", "real"])
    parser.add_argument("--keep", metavar="FOLDER", help="where to leave the run's database")
    options = parser.parse_args()
    logging.disable()
    parts = {"scans": scans, "lifetimes": lifetimes, "real": real_cell}
    parts["run"] = lambda: whole_run(options.keep)
    met = [part() for name, part in parts.items() if options.only in (None, name)]
    result = "met" if all(met) else "MISSED"
    print(f"Targets (rate 5 %, power 0.5 %, T80 3 days), in what was run: {result}")
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
