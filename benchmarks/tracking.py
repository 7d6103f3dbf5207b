"""How much of a simulated clear day's energy tracking collects, and what it does under shade.

Available energy is the simulator's true Pmp, summed from midnight to midnight. Collected energy is
what the run logs. A sweep has to leave the maximum, so there is a figure with the sweeps, and one
from the last point of each sweep to the start of the next.
"""

import argparse
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tracer.bench.rig import Rig
from tracer.run.harvest import sweep_joules
from tracer.run.runner import Runner
from tracer.sims import Scenario, SimulatedBench

MIDNIGHT = datetime(2026, 6, 21, tzinfo=UTC)
TRACKED = {"modules": {"roof-a": {"between_sweeps": "mppt"}}}


def clear_day(folder, every):
    """Per cent collected over the whole day and between sweeps, and a sweep's seconds."""
    with SimulatedBench(Scenario(start=MIDNIGHT, sky={"sun": True})) as sim:
        origin = sim.clock.monotonic()
        seconds = np.arange(0, 86_401, 60.0)
        power = np.array([sim.truth("roof-a", origin + t).p_mp for t in seconds])
        bench = sim.write_bench(folder / "bench.toml", TRACKED | {"schedule": {"every": every}})
        with Rig.open(bench, clock=sim.clock, visa=sim.visa, back_off=True) as rig:
            Runner(rig).run(until=MIDNIGHT.timestamp() + 86_400)
            database = rig.archive.database
            collected = sum(entry.energy or 0 for entry in database.journal.entries())
            sweeps = list(database.sweeps())
    available = np.trapezoid(power, seconds) / 3600
    starts = [(sweep.timestamp - MIDNIGHT).total_seconds() for sweep in sweeps]
    lengths = [sweep.time[-1] for sweep in sweeps]
    missed = np.interp(starts, seconds, power) @ lengths / 3600
    swept = sum(map(sweep_joules, sweeps)) / 3600
    between = (collected - swept) / (available - missed)
    return 100 * collected / available, 100 * between, np.median(lengths)


def under_shade(folder):
    """Per cent of the global peak's power, with new shade: before the next sweep, and after it."""
    with SimulatedBench(Scenario()) as sim:
        bench = sim.write_bench(folder / "bench.toml", TRACKED)
        start, shares = sim.clock.time(), []

        def shade(record):
            if record.sweep == 1:
                sim.modules["roof-a"].add_fault("shade", 0.7)

        with Rig.open(bench, clock=sim.clock, visa=sim.visa, back_off=True) as rig:
            Runner(rig, shade).run(until=start + 700)
            entries = list(rig.archive.database.journal.entries())
        for seconds in (590, 690):
            last = [e for e in entries if e.power and e.time.timestamp() < start + seconds][-1]
            shares.append(100 * last.power / sim.truth("roof-a").p_mp)
    return shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("every", nargs="*", default=["5 min", "30 min"], help="sweep intervals")
    met = True
    for every in parser.parse_args().every:
        with tempfile.TemporaryDirectory() as folder:
            whole, between, length = clear_day(Path(folder), every)
        print(f"sweeping every {every}: {between:.2f} % between sweeps (target: 99.5 %),")
        print(f"  {whole:.2f} % of the whole day, its {length:.0f} s sweeps included")
        met &= between >= 99.5
    with tempfile.TemporaryDirectory() as folder:
        before, after = under_shade(Path(folder))
    print(f"under shade: {before:.1f} % of the global peak before the next sweep,")
    print(f"  {after:.1f} % after it (target: 99.5 %)")
    sys.exit(not (met and after >= 99.5))


if __name__ == "__main__":
    main()
