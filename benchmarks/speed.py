"""The cost of a large database: adding a sweep, `tracer status`, size, and `tracer refit`.

python benchmarks/storage.py        (needs 2 GB of temporary space)
"""

import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count, islice
from pathlib import Path
from statistics import median
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
from click.testing import CliRunner

import tracer
from tracer.analysis import pipeline
from tracer.analysis.sweep import Role, Sweep
from tracer.cli.main import cli
from tracer.history import History, update
from tracer.history.briefs import current_brief, keep_brief
from tracer.history.update import analyse_new, analyse_pending

START = datetime(2025, 1, 1, tzinfo=UTC)
SMALL, LARGE = 5_000, 500_000
MODULE = Path(__file__).parent.parent / "configs" / "kc200gt.toml"
BENCH = """database = "bench.db"
[instruments.load]
driver = "itech-it8800"
resource = "TCPIP0::127.0.0.1::5025::SOCKET"  # never opened
[modules.roof-a]
datasheet = "kc200gt.toml"
load = "load"
"""
# A child's peak memory starts from its parent's, so a small process starts the measured one.
METER = """import os, subprocess, sys
child = subprocess.Popen([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL)
used = os.wait4(child.pid, 0)[2]
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def sweeps(start: datetime) -> Iterator[Sweep]:
    """Noisy 100-point sweeps a minute apart, as a bench takes them: Voc, curve and drift checks."""
    model, rng = tracer.load_module(MODULE), np.random.default_rng(0)
    check, half = [Role.CHECK] * 3, [Role.CURVE] * 45
    role = np.array([Role.OPEN, *check, *half, *check, *half, *check], np.uint8)
    for n in count():
        irradiance, back = rng.uniform(200, 1100), rng.uniform(10, 60)
        params = model.at(irradiance, back + 3 * irradiance / 1000)
        voltage = np.full(100, 0.6)
        voltage[role != Role.CHECK] = np.linspace(float(params.voltage(0.0)), 0.6, 91)
        yield Sweep(
            voltage + rng.normal(0, 0.002, 100),
            params.current(voltage) + rng.normal(0, 0.003, 100),
            time=np.arange(100) * 0.3,
            role=role,
            module="roof-a",
            timestamp=start + timedelta(minutes=n),
            irradiance=irradiance,
            module_temperature=back,
            weather={
                "time": np.arange(30.0),
                "irradiance": np.full(30, irradiance),
                "module_temperature": np.full(30, back),
            },
        )


def fill(folder: Path) -> None:
    folder.mkdir()
    shutil.copy(MODULE, folder)
    (folder / "bench.toml").write_text(BENCH)
    with History.open(folder / "bench.db", "create") as db:
        db.set_model("roof-a", tracer.load_module(MODULE))
        for sweep in islice(sweeps(START), SMALL):
            db.add_sweep(sweep, slot=sweep.timestamp)
        analyse_pending(db)


def multiply(path: Path) -> None:
    """Repeat the stored sweeps, with their results and slots, at later times."""
    with closing(sqlite3.connect(path)) as sql:
        for table in ("sweeps", "points", "results", "slots"):
            names = [row[1] for row in sql.execute(f"PRAGMA table_info({table})")]
            key = "id" if table == "sweeps" else "sweep"
            for shift in range(SMALL, LARGE, SMALL):
                moved = {key: f"{key} + {shift}"}
                if table in ("sweeps", "slots"):
                    moved |= {name: f"{name} + {shift * 60_000_000}" for name in ("time", "last")}
                columns = ", ".join(moved.get(name, name) for name in names)
                rows = f"SELECT {columns} FROM {table} WHERE {key} <= {SMALL}"
                sql.execute(f"INSERT INTO {table} {rows}")
                sql.commit()


def add_one(folder: Path, sweep: Sweep) -> None:
    with History.open(folder / "bench.db", "write") as db:
        analyse_new(db, db.add_sweep(sweep, slot=sweep.timestamp))


def status(folder: Path, _: Sweep) -> None:
    result = CliRunner().invoke(cli, ["status", str(folder / "bench.toml")], catch_exceptions=False)
    assert "roof-a" in result.stdout


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def status_from_start(folder: Path, sweeps: int) -> None:
    """Print the cost of `tracer status` as a monitor calls it: in a new process."""

    def cost(*arguments: str) -> list[float]:
        printed = subprocess.check_output([sys.executable, "-c", METER, *arguments])
        return [float(word) for word in printed.split()]

    command = "-m", "tracer", "status", str(folder / "bench.toml")
    runs = [(*cost(*command), *cost("-c", "import pvlib")) for _ in range(7)]
    ours, our_peak, peer, peer_peak = map(median, zip(*runs, strict=True))
    print(
        f"tracer status from its start, {sweeps:,} stored: {ours:.2f} s and {our_peak:.0f} MB; "
        f"import pvlib: {peer:.2f} s and {peer_peak:.0f} MB; ratio {ours / peer:.2f} (target: 0.35)"
    )


def profile_refit(path: Path) -> None:
    """Print where the CPU time of `tracer refit` goes."""
    spent: Counter[str] = Counter()

    def timed(module: ModuleType, name: str) -> Any:
        function = getattr(module, name)

        def call(*arguments: Any, **options: Any) -> Any:
            start = time.process_time()
            result = function(*arguments, **options)
            spent[name] += time.process_time() - start
            return result

        return patch.object(module, name, call)

    with (
        timed(pipeline, "fit_curves"),
        timed(pipeline, "measure_curves"),
        timed(update, "analyse_each"),
    ):
        start = time.process_time()
        CliRunner().invoke(cli, ["refit", str(path)], catch_exceptions=False)
        total = time.process_time() - start
    fit, key_points = spent["fit_curves"] / total, spent["measure_curves"] / total
    analysis = spent["analyse_each"] / total
    print(
        f"refit: {1e6 * total / SMALL:.0f} µs a sweep; five parameters {fit:.0%} (target: 50%), "
        f"key points {key_points:.0%}, other analysis {analysis - fit - key_points:.0%}, "
        f"database {1 - analysis:.0%}"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        small, large = Path(temporary, "small"), Path(temporary, "large")
        fill(small)
        shutil.copytree(small, large)
        multiply(large / "bench.db")
        size = (large / "bench.db").stat().st_size / LARGE
        print(f"100-point sweep with its results: {size:,.0f} bytes (target: under 4,000)")
        later = list(islice(sweeps(START + timedelta(minutes=LARGE)), 50))
        for name, job in (("Open, add and analyse one sweep", add_one), ("tracer status", status)):
            for folder in (small, large) if job is status else ():  # as a run does
                with History.open(folder / "bench.db", "write") as db:
                    keep_brief(db, "roof-a", current_brief(db, "roof-a"))
            pairs = [[seconds(partial(job, f, sweep)) for f in (small, large)] for sweep in later]
            few, many = map(median, zip(*pairs, strict=True))
            print(
                f"{name}: {1000 * few:.1f} ms with {SMALL:,} stored, {1000 * many:.1f} ms with "
                f"{LARGE:,}; ratio {many / few:.2f} (target: at most 2)"
            )
        status_from_start(small, SMALL)
        status_from_start(large, LARGE)
        profile_refit(small / "bench.db")


if __name__ == "__main__":
    main()
