"""Compare a module that soils with a washed control, on a simulated bench, over four weeks.

python compare_modules.py FOLDER
"""

import sys
from datetime import UTC, datetime
from pathlib import Path

import tracer
from tracer.sims import Scenario, SimulatedBench

DAY, WASHED = 86_400, (9.5, 18.5)
folder = Path(sys.argv[1])
soiling = {"soiling_rate": 0.3, "washed": [day * DAY for day in WASHED]}  # % a day
scenario = Scenario(
    instruments={
        "load-a": {"driver": "itech-it8800"},
        "load-b": {"driver": "itech-it8800"},
        "poa": {"driver": "kipp-smp", "soiling_rate": 0.15},  # which hides half of the loss
        "back": {"driver": "adam-4018"},
    },
    modules={
        "soiled": {"load": "load-a", **soiling},
        "washed": {"load": "load-b", "preset": "small"},
    },
)
settings = {"modules": {"soiled": {"control": "washed"}}, "sweep": {"points": 20}}
with SimulatedBench(scenario) as sim:
    start, path = sim.clock.time(), sim.write_bench(folder / "bench.toml", settings)
    with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
        for _ in range(28):
            bench.sweep("soiled")
            bench.sweep("washed")
            sim.clock.sleep(DAY)

# One washing is noted. The other is found in the data.
db = tracer.DatabaseFile(folder / "bench.db")
db.note("Washed", module="soiled", at=datetime.fromtimestamp(start + WASHED[0] * DAY, UTC))

(found,) = tracer.compare(db.path, out=folder / "comparison.html")
by_isc = found.to_dict()["soiling"]["i_sc"]
print(f"Soiling rate: {by_isc['percent_per_day']:.2f} % a day")
print(f"Soiling ratio on the last day: {found.daily[-1].i_sc_soiling_ratio:.3f}")
print("Cleaned by:", *found.cleanings)
