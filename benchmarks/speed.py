"""The CPU time and peak memory of each command on a large bench, as ratios to a peer.

python benchmarks/speed.py [FOLDER]     (needs 6 GB there, or of temporary space; Linux only)

The databases of large_bench.py are kept in FOLDER for the next run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple
from urllib.request import ProxyHandler, build_opener

import fitting
import large_bench

from tracer.history import History
from tracer.history.briefs import current_brief, keep_brief
from tracer.history.update import analyse_new

SIZES = (40_000, 300_000)
TRACER = ("-m", "tracer")
ALL_SWEEPS = ("--since", "2000-01-01")
# A child's peak memory starts from its parent's, so a small process starts the measured one.
METER = """import os, subprocess, sys
quiet = subprocess.DEVNULL
child = subprocess.Popen([sys.executable, *sys.argv[1:]], stdout=quiet, stderr=quiet)
_, status, used = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(*arguments: str | Path, exit_code: int = 0) -> Cost:
    """Of a new Python process."""
    code, *used = subprocess.check_output([sys.executable, "-c", METER, *arguments]).split()
    assert int(code) == exit_code, arguments
    return Cost(*map(float, used))


def typical(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(median, zip(*costs, strict=True)))


def show(name: str, ours: Cost, peer: Cost | None = None, target: str = "") -> None:
    ratio = f"{ours.seconds / peer.seconds:6.2f}" if peer else ""
    row = f"  {name:<58}{ours.seconds:7.2f} s{ours.megabytes:6.0f} MB{ratio}"
    print(f"{row}  (target: {target})" if target else row, flush=True)


def copying(folder: Path, scratch: Path) -> None:
    """Backup, merge and shift."""
    path, copy, merged = folder / "bench.db", scratch / "copy.db", scratch / "merged.db"
    show("backup", peer := cost(*TRACER, "backup", path, "--out", copy))
    show("merge, against backup", cost(*TRACER, "merge", path, "--db", merged), peer, "3")
    show("merge again, with nothing new", cost(*TRACER, "merge", path, "--db", merged), peer)
    merged.unlink()
    shift = (*TRACER, "shift", copy, *ALL_SWEEPS, "--by", "1min")
    show("shift, with a mounting: each sweep is analysed again", cost(*shift), peer, "5")
    cost(*TRACER, "refit", copy, "--sensor", "reference-cell")
    show("shift, where no result rests on the time", cost(*shift), peer, "5")
    copy.unlink()


def status(folder: Path, scratch: Path) -> None:
    """It exits with 1, as nothing has swept the bench for long."""
    bench = shutil.copytree(folder, scratch / "bench")
    command = (*TRACER, "status", bench / "bench.toml")
    afresh = cost(*command, exit_code=1)
    with History.open(bench / "bench.db", "write") as db:
        for name in db.modules():
            keep_brief(db, name, current_brief(db, name))
    # Both are short, so they take turns: a shared machine's speed drifts.
    turns = [(cost("-c", "import pvlib"), cost(*command, exit_code=1)) for _ in range(9)]
    peer, ours = map(typical, zip(*turns, strict=True))
    show("import pvlib", peer)
    show("status, with a run's verdicts", ours, peer, "0.35")
    show("status, judging the whole record", afresh, peer)
    seconds = []
    with History.open(bench / "bench.db", "write") as db:
        for sweep in large_bench.sweeps(large_bench.days_for(db.last_id())):
            start = time.process_time()
            analyse_new(db, db.add_sweep(sweep, slot=sweep.timestamp))
            seconds.append(time.process_time() - start)
    print(f"  adding and analysing a sweep: {1000 * median(seconds):.1f} ms")
    shutil.rmtree(bench)


def report(folder: Path, scratch: Path) -> None:
    """A rating takes the sweeps since a present fault, so a sound module's takes longer."""
    path, out = folder / "bench.db", scratch / "report.html"
    peer = cost("-c", "import sys, tracer; tracer.read_results(sys.argv[1])", path)
    show("read_results, into pandas", peer)
    show("report, against that", cost(*TRACER, "report", path, "--out", out), peer)
    with History.open(path) as db:
        sound = large_bench.failing_from(large_bench.days_for(db.last_id())).isoformat()
    before = cost(*TRACER, "report", path, "--out", out, "--until", sound)
    show(f"report of sound modules ({out.stat().st_size / 1e6:.1f} MB)", before, peer)


def dashboard(folder: Path, _: Path) -> None:
    """The server's cost from the first request on."""
    with serving(folder / "bench.db") as (url, pid):
        start, began = server_cost(pid).seconds, time.perf_counter()
        page = fetch(url)
        first, waited = server_cost(pid), time.perf_counter() - began
        name = f"dashboard: first page, after {waited:.1f} s"
        show(name, Cost(first.seconds - start, first.megabytes), target="the same at both sizes")
        while "is being read" in page:
            time.sleep(3)  # as the page does
            page = fetch(url)
        whole, waited = server_cost(pid), time.perf_counter() - began
        name = f"dashboard: whole record, after {waited:.1f} s"
        show(name, Cost(whole.seconds - start, whole.megabytes))


@contextmanager
def serving(path: Path) -> Iterator[tuple[str, int]]:
    command = [sys.executable, *TRACER, "serve", str(path), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().decode().split()[-1], server.pid
        finally:
            server.terminate()


def server_cost(pid: int) -> Cost:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    peak = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return Cost(sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak) / 1024)


def fetch(url: str) -> str:
    with build_opener(ProxyHandler({})).open(url) as reply:
        return reply.read().decode()


def main(kept: Path, scratch: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # the peer overflows on the way
        fitting.batch()
    for size in SIZES:
        if not (folder := kept / str(size)).exists():
            large_bench.write(folder, size)
        with History.open(folder / "bench.db") as db:
            count, stored = db.last_id(), db.path.stat().st_size
        print(f"{count:,} sweeps of eight modules, of {stored / count:,.0f} bytes with their log")
        for part in (copying, status, report, dashboard):
            part(folder, scratch)


if __name__ == "__main__":
    chosen = Path(sys.argv[1]) if sys.argv[1:] else None
    with tempfile.TemporaryDirectory(dir=chosen) as temporary:
        main(chosen or Path(temporary), Path(temporary))
