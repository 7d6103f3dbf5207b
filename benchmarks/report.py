"""The size, time and memory of a year's report, and how quickly the dashboard answers.

python benchmarks/report.py [FOLDER]     (needs 2 GB there, or of temporary space; POSIX only)
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np

import tracer
from tracer.analysis.pipeline import batches
from tracer.analysis.sweep import Sweep
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.storage.db.journal import LogEntry

MODULE = Path(__file__).parent.parent / "configs" / "kc200gt.toml"
TRACER = [sys.executable, "-m", "tracer"]
SLOTS_A_DAY, MODULES = 144, 8  # every five minutes for twelve hours
START = datetime(2025, 1, 1, tzinfo=UTC)
PAGES = (
    *(
        "",
        "module?module=roof-0",
        "rating?module=roof-0&until=2025-12-01",
        "sweeps",
        "sweeps?finding=shunt",
    ),
    *("sweeps/9", "curves", "metrics"),
)


def year() -> Iterator[Sweep]:
    """A module that loses 1 % a year, is shaded on winter mornings, and fails on the last days."""
    model, rng = tracer.load_module(MODULE), np.random.default_rng(0)
    height = np.sin(np.pi * (np.arange(SLOTS_A_DAY) + 0.5) / SLOTS_A_DAY)
    for day in range(365):
        summer = -np.cos(2 * np.pi * day / 365)
        cloud = 1 - rng.uniform(0, 1) ** 2 * rng.uniform(0.3, 0.9, SLOTS_A_DAY)
        light = (900 + 150 * summer) * height * cloud + 5
        heat = 14 + 10 * summer + rng.normal(0, 3) + 0.028 * light
        gain = rng.normal(1, 0.004) * (1 - 0.01 * day / 365)
        start = START + timedelta(days=day, hours=6)
        for slot, params in enumerate(model.at_many(light * gain, heat).unstack()):
            if day > 360:
                params = replace(params, resistance_series=params.resistance_series + 0.4)
            voltage = np.linspace(0, float(params.voltage(0.0)), 40)
            current = params.current(voltage)
            if day < 50 and 12 < slot < 24:
                current = np.where(voltage > 16, 0.6 * current, current)
            yield Sweep(
                voltage,
                current + rng.normal(0, 0.002, 40),
                module="roof-0",
                timestamp=start + timedelta(minutes=5 * slot),
                irradiance=light[slot] * rng.normal(1, 0.003),
                cell_temperature=heat[slot] + rng.normal(0, 0.5),
            )


def log(day: int) -> Iterator[LogEntry]:
    """A tracked module's entry for each minute, day and night."""
    for minute in range(1440):
        light = max(0.0, 700 * np.sin(np.pi * (minute - 360) / 720))
        channels = {"irradiance": light, "module_temperature": 14 + 0.025 * light}
        when, watts = START + timedelta(days=day, minutes=minute), 0.18 * light
        yield LogEntry("roof-0", when, channels, 25.0, watts / 25, watts, watts / 60)


def fill(path: Path) -> None:
    with History.open(path, "create") as db:
        db.set_model("roof-0", tracer.load_module(MODULE))
        for batch in batches(year()):
            db.add_new_sweeps([(sweep, str(sweep.timestamp).encode()) for sweep in batch])
            analyse_pending(db)
        for day in range(365):
            db.journal.log(list(log(day)))


def multiply(source: Path, path: Path) -> None:
    """The same year for each of several modules."""
    with History.open(source) as db:
        db.backup(path)
        count = db.last_id()
    with closing(sqlite3.connect(path)) as sql, sql:
        for k in range(1, MODULES):
            sql.execute(f"INSERT INTO modules SELECT 'roof-{k}', model, file FROM modules LIMIT 1")
            for table, key in (("sweeps", "id"), ("points", "sweep"), ("results", "sweep")):
                moved = {key: f"{key} + {k * count}", "module": f"'roof-{k}'", "digest": "NULL"}
                names = [row[1] for row in sql.execute(f"PRAGMA table_info({table})")]
                columns = ", ".join(moved.get(name, name) for name in names)
                sql.execute(
                    f"INSERT INTO {table} SELECT {columns} FROM {table} WHERE {key} <= {count}"
                )
        rest = ", ".join([row[1] for row in sql.execute("PRAGMA table_info(log)")][1:])
        sql.execute(
            f"INSERT INTO log SELECT name, {rest} FROM log CROSS JOIN modules WHERE name != module"
        )


def measured(*command: str | Path) -> tuple[float, float]:
    """The seconds and the peak MB of a command."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def report(path: Path) -> None:
    out = path.with_suffix(".html")
    seconds, memory = measured(*TRACER, "report", path, "--out", out)
    load = "import sys, tracer; tracer.read_results(sys.argv[1])"
    peer_seconds, peer_memory = measured(sys.executable, "-c", load, path)
    print(
        f"  report: {out.stat().st_size / 1e6:.2f} MB (target: under 5), {seconds:.1f} s, "
        f"{memory:.0f} MB of memory; {seconds / peer_seconds:.2f} of the time and "
        f"{memory / peer_memory:.2f} of the memory of loading the results into pandas"
    )


def dashboard(path: Path) -> None:
    command = [*TRACER, "serve", str(path), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout
            url = server.stdout.readline().decode().split()[-1]
            for page in PAGES:
                first, *later = (fetch(url + page) for _ in range(6))
                print(f"  /{page}: {first:.0f} ms at first, then {np.median(later):.0f} ms")
        finally:
            server.terminate()


def fetch(url: str) -> float:
    start = time.perf_counter()
    with build_opener(ProxyHandler({})).open(url) as reply:
        reply.read()
    return 1000 * (time.perf_counter() - start)


def main(folder: Path) -> None:
    one, several = folder / "one.db", folder / "several.db"
    if not one.exists():
        fill(one)
    if not several.exists():
        multiply(one, several)
    for path in (one, several):
        with History.open(path) as db:
            print(f"{db.last_id():,} sweeps, of {', '.join(db.modules())}")
        report(path)
        dashboard(path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if sys.argv[1:] else temporary))
