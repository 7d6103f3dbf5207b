"""SIGKILL `tracer run` at random moments, and check what each kill leaves behind.

The run is a real process, sweeping a simulated bench over loopback as fast as it can. Most kills
come at a random time after it has reported a sweep, some the instant it writes to the database,
and the rest while it starts. Then a migration from format 1 is killed, and the mending of a damaged
database. Linux only.
"""

import argparse
import itertools
import json
import multiprocessing
import random
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from tracer.errors import DamagedError
from tracer.history.repair.recovery import replace_damaged
from tracer.sims import RealClock, Scenario, SimulatedBench
from tracer.storage.db.damage import require_sound
from tracer.storage.db.database import Database

PATIENCE = 120  # s for a run to report its first sweep
INSTRUMENTS = {
    "load": {"driver": "itech-it8800", "settling": 0.001, "latency": 0},
    "poa": {"driver": "kipp-smp"},
    "back": {"driver": "adam-4018"},
}
SETTINGS = {
    "schedule": {"every": "0.2 s", "log_every": "0.2 s"},
    "sweep": {"points": 15, "settle_time": 0},
    "modules": {"roof-a": {"between_sweeps": "mppt"}},
}
FORMAT_1 = Path(__file__).parent.parent / "tests" / "storage" / "formats" / "1.sql"
MOMENTS = ("writing", "running", "starting", "writing", "running")


@dataclass
class Result:
    reported: dict = field(default_factory=dict)  # the timestamp of each sweep, by its number
    corrupt: int = 0
    missing: set = field(default_factory=set)
    failed_restarts: int = 0
    left_on: int = 0  # kills that left the load on, for the next start to switch off
    left_raw: int = 0  # kills that left a sweep without results, for the next start to analyse
    unanalysed: int = 0
    slot_faults: int = 0  # holes and overlaps in the journal
    megabytes: float = 0  # the most that a run held in memory
    on_at_end: bool = False
    hazards: list = field(default_factory=list)


def kill_repeatedly(folder, kills, seed=1):
    rng, result, database = random.Random(seed), Result(), folder / "bench.db"
    scenario = Scenario(seed=seed, instruments=INSTRUMENTS)
    with SimulatedBench(scenario, clock=RealClock(), transport="loopback") as sim:
        bench = sim.write_bench(folder / "bench.toml", SETTINGS)
        start_up = 1.0
        for n in range(kills):
            moment, began = MOMENTS[n % len(MOMENTS)], time.monotonic()
            with _start(bench) as run:
                try:
                    if moment == "starting":
                        time.sleep(rng.uniform(0.3, 1) * start_up)
                    else:
                        result.failed_restarts += not _wait_for_sweep(run, folder)
                        start_up = time.monotonic() - began
                        time.sleep(rng.uniform(0, 1))
                    if moment == "writing":
                        _wait_for_write(database)
                    result.failed_restarts += run.poll() is not None
                    result.megabytes = max(result.megabytes, _peak_memory(run))
                finally:
                    run.kill()
            result.left_on += sim.instruments["load"].on
            _inspect(folder, result)
        with _start(bench, "--count", "1") as run:
            result.failed_restarts += run.wait() != 0
        _inspect(folder, result)
        result.on_at_end, result.hazards = sim.instruments["load"].on, list(sim.hazards)
    with Database.open(database) as opened:
        result.unanalysed = len(opened.pending())
        rows = list(opened.journal.slots())
    steps = ((b.time - a.last).total_seconds() for a, b in itertools.pairwise(rows))
    result.slot_faults = sum(step != 0.2 for step in steps)
    return result


def _start(bench, *options):
    command = [sys.executable, "-m", "tracer", "run", str(bench), "--json", *options]
    with bench.with_name("out").open("w") as out, bench.with_name("log").open("a") as log:
        return subprocess.Popen(command, stdout=out, stderr=log)


def _wait_for_sweep(run, folder):
    deadline = time.monotonic() + PATIENCE
    while not (folder / "out").stat().st_size:
        if run.poll() is not None or time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _wait_for_write(database):
    log, deadline = Path(f"{database}-wal"), time.monotonic() + 5
    before = log.stat().st_mtime_ns
    while log.stat().st_mtime_ns == before and time.monotonic() < deadline:
        pass


def _peak_memory(run):
    status = Path(f"/proc/{run.pid}/status").read_text() if run.returncode is None else ""
    peak = re.search(r"VmHWM:\s*(\d+)", status)
    return int(peak[1]) * 1024 / 1e6 if peak else 0


def _inspect(folder, result):
    """Check a copy of the files, so that the next run has to do its own recovery."""
    lines = (folder / "out").read_text().split("\n")[:-1]
    result.reported |= {r["sweep"]: r["timestamp"] for r in map(json.loads, lines) if r["sweep"]}
    with tempfile.TemporaryDirectory() as copy:
        for file in folder.glob("bench.db*"):
            shutil.copy(file, copy)
        with closing(sqlite3.connect(Path(copy, "bench.db"))) as sql:
            result.corrupt += sql.execute("PRAGMA integrity_check").fetchall() != [("ok",)]
        with Database.open(Path(copy, "bench.db")) as database:
            stored = {s.id: s.timestamp.isoformat() for s in database.sweeps() if len(s.voltage)}
            result.left_raw += bool(database.pending())
    result.missing |= result.reported.items() - stored.items()


def kill_rewrites(folder, kills, sweeps, mending, seed=1):
    """Kill the migration, or the `mending`, of an old database. Counts what each kill leaves."""
    rng, found, original = random.Random(seed), Counter(), folder / "original.db"
    _write_format_1(original, sweeps)
    raw, data = _raw_data(original), original.read_bytes()
    longest = None
    for _ in range(kills + 1):  # the first is let finish, to time it
        with tempfile.TemporaryDirectory(dir=folder) as trial:
            path = Path(trial, "bench.db")
            path.write_bytes(bytes(512) + data[512:] if mending else data)
            child = multiprocessing.get_context("fork").Process(target=_rewrite, args=[path])
            began = time.monotonic()
            child.start()
            child.join(longest and rng.uniform(0, longest))
            child.kill()
            child.join()
            if longest:
                found[_state_of(path)] += 1
                _rewrite(path)
                found["lost data"] += (_state_of(path), _raw_data(path)) != ("format 3", raw)
            longest = longest or 1.2 * (time.monotonic() - began)
    original.unlink()
    return found


def _write_format_1(path, sweeps):
    with closing(sqlite3.connect(path, isolation_level=None)) as sql:
        sql.execute("PRAGMA page_size = 16384")
        sql.executescript(FORMAT_1.read_text(encoding="utf-8"))
        numbers = f"WITH n(k) AS (SELECT 4 UNION ALL SELECT k + 1 FROM n WHERE k < {sweeps})"
        for table in ("sweeps", "points", "results"):
            rest = ", ".join([c[1] for c in sql.execute(f"PRAGMA table_info({table})")][1:])
            copies = f"SELECT k, {rest} FROM n, {table} WHERE {table}.rowid = 2"
            sql.execute(f"{numbers} INSERT INTO {table} {copies}")


def _rewrite(path):
    """What a run does as it starts."""
    try:
        Database.open(path, "create").close()
    except DamagedError:
        replace_damaged(path, None)


def _state_of(path):
    try:
        with Database.open(path) as database:
            require_sound(database, thorough=True)
            return f"format {database.query('PRAGMA user_version')[0][0]}"
    except DamagedError:
        return "damaged"


def _raw_data(path):
    with closing(sqlite3.connect(path)) as sql:
        both = "sweeps JOIN points ON sweep = id"
        return sql.execute(
            f"SELECT module, sweeps.time, points.* FROM {both} ORDER BY id"
        ).fetchall()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = kill_repeatedly(Path(folder), options.kills, options.seed)
        migrations = kill_rewrites(Path(folder), options.kills // 2, 5000, False, options.seed)
        mendings = kill_rewrites(Path(folder), options.kills // 8, 1000, True, options.seed)
    print(f"{options.kills} kills, {len(result.reported)} sweeps reported")
    print(f"{result.left_on} left the load on, and {result.left_raw} a sweep without results")
    print(f"peak memory of a run: {result.megabytes:.0f} MB (target: under 250)")
    print(f"killed migrations left {dict(+migrations)}, and killed mendings {dict(+mendings)}")
    checks = {
        "migrations that left damage": migrations["damaged"],
        "migrations and mendings that lost data": migrations["lost data"] + mendings["lost data"],
        "failed integrity checks": result.corrupt,
        "reported sweeps missing": len(result.missing),
        "failed restarts": result.failed_restarts,
        "sweeps without results at the end": result.unanalysed,
        "holes or overlaps among the slots": result.slot_faults,
        "loads on at the end": int(result.on_at_end),
        "hazards seen by the simulator": len(result.hazards),
    }
    for label, value in checks.items():
        print(f"{label}: {value} (target: 0)")
    sys.exit(any(checks.values()))


if __name__ == "__main__":
    main()
