"""A year of unattended running on a virtual clock, under random mishaps.

A module is swept every 15 minutes through the real drivers, and swapped for another halfway.
Instruments time out, garble, trip, stick and are unplugged; the database is locked, moved, deleted
and damaged, and its disk fails; the clock is wrong; and the module develops faults. Alerts go to a
webhook on this computer. With --modules 3, two more share a load through a multiplexer. Linux only.
"""

import argparse
import json
import logging
import math
import random
import resource
import sys
import tempfile
import threading
import time
from array import array
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.mishaps import DAY, MISHAPS, Calendar, Gremlin
from tracer.analysis.thresholds import FAIR_SUN
from tracer.bench.rig import Rig
from tracer.history import History
from tracer.history.update import refit
from tracer.history.verdicts import verdict_of
from tracer.run.runner import Runner
from tracer.run.schedule import elevation, moment
from tracer.sims import Scenario, SimulatedBench
from tracer.storage.db.damage import require_sound
from tracer.storage.db.selection import ALL, to_stored

START = datetime(2025, 3, 14, 9, 1, tzinfo=UTC)  # summer time begins a fortnight later
MIN_ELEVATION = 20
MODULES = {
    "roof-a": {"load": "load", "temperature": "back"},
    "roof-b": {"load": "shared", "temperature": "back-b", "switch": "mux", "channels": [101]},
    "roof-c": {"load": "shared", "temperature": "back-c", "switch": "mux", "channels": [102]},
}
INSTRUMENTS = {
    "load": {"driver": "itech-it8800"},
    "poa": {"driver": "kipp-smp"},
    "back": {"driver": "adam-4018"},
    "shared": {"driver": "rigol-dl3000", "model": "DL3031A"},
    "mux": {"driver": "scpi-switch"},
    "back-b": {"driver": "adam-4018"},
    "back-c": {"driver": "adam-4018"},
}
BRISK = {name: {"settling": 0.001, "latency": 0} for name in ("load", "shared")}


@dataclass(frozen=True)
class Usage:
    megabytes: float
    threads: int
    files: int

    @classmethod
    def now(cls):
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        files = len(list(Path("/proc/self/fd").iterdir()))
        return cls(pages * resource.getpagesize() / 1e6, threading.active_count(), files)


@dataclass
class Result:
    reported: dict = field(default_factory=dict)  # when each (module, stored time) was reported
    sunny: list = field(default_factory=list)  # when those of roof-a in fair light were
    alerts: list = field(default_factory=list)  # as (monotonic time, event, message)
    mishaps: list = field(default_factory=list)
    hazards: list = field(default_factory=list)
    usage: list = field(default_factory=list)
    slots: int = 0  # that the schedule had, over all modules
    outcomes: Counter = field(default_factory=Counter)  # "sweep", or the reason for a skip
    wrong: list = field(default_factory=list)  # slots that are accounted for never, or twice
    lost: int = 0  # sweeps that were reported and are not in the database
    unanalysed: int = 0
    misdated: int = 0  # sweeps that are good although their date is wrong, or the reverse
    delays: dict = field(default_factory=lambda: defaultdict(list))  # daylight minutes, by kind
    untold: list = field(default_factory=list)  # (kind, daylight minutes) of those with no alert
    slow: list = field(default_factory=list)  # (kind, daylight minutes, sweeps in fair light)
    blamed: list = field(default_factory=list)  # verdicts of a fault while the module had none


@contextmanager
def webhook(receive):
    """The address of a server on this computer, which hands on each JSON body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(receive(body) or 204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.05,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
            thread.join()


class Soak:
    """One bench and its runs. Each restart does a piece of work while the bench is off."""

    def __init__(self, folder, seed, modules, every, rate):
        self.folder, self.seed, self.every, self.rate = folder, seed, every, rate
        self.modules = dict(list(MODULES.items())[:modules])
        self.clock, self.result, self.rig, self.work = Calendar(START), Result(), None, None
        self.heard = array("d")  # four numbers a sweep, as objects would pass for a leak
        self.gremlin = Gremlin(self.clock, folder / "bench.db", random.Random(seed), self.restart)

    def restart(self, work):
        self.rig.stop.reason, self.work = "the benchmark", work

    def live(self, until, url, backups, series):
        """Run a bench with so many modules in a string, up to a time of the monotonic clock."""
        names = list(INSTRUMENTS)[: 3 if len(self.modules) == 1 else None]
        kinds = ("timeout", "garble", "drop", "late")
        scenario = Scenario(
            seed=self.seed,
            start=moment(self.clock.time()),
            sky={"sun": True, "clouds": 0.2},
            instruments={name: INSTRUMENTS[name] | BRISK.get(name, {}) for name in names},
            modules=self.modules | {"roof-a": self.modules["roof-a"] | {"series": series}},
            faults=[{"kind": k, "instrument": n, "rate": self.rate} for k in kinds for n in names],
        )
        every = f"{self.every} s"
        light = {"min_elevation": MIN_ELEVATION, "min_irradiance": 50}
        settings = {
            "sweep": {"points": 15, "settle_time": 0},
            "schedule": {"every": every, "log_every": every, **light},
            "alerts": {"webhook": url, "verdicts": True, "updates": True},
            "backup": {"every": f"{backups:.0f} s", "keep": 2},
        }
        self.clock.after(until - self.clock.monotonic(), lambda: self.restart(lambda: None))
        with SimulatedBench(scenario, clock=self.clock) as sim:
            self.gremlin.sim = sim
            bench = sim.write_bench(self.folder / "bench.toml", settings)
            while self.clock.monotonic() < until:
                with Rig.open(bench, clock=self.clock, visa=sim.visa, back_off=True) as self.rig:
                    Runner(self.rig, self._report).run()
                self.work()
            self.result.hazards += sim.hazards

    def hear(self, alert):
        self.result.alerts.append((self.clock.monotonic(), alert["event"], alert["message"]))

    def _report(self, record):
        module, stamp = list(MODULES).index(record.module), to_stored(record.timestamp)
        self.heard.extend((module, stamp, self.clock.monotonic(), record.irradiance or 0.0))


def soak(folder, days, seed=1, gap=2 * DAY, rate=1e-4, modules=1, every=900, kinds=MISHAPS):
    job, seconds = Soak(folder, seed, modules, every, rate), days * DAY
    result, clock = job.result, job.clock
    job.gremlin.plan(seconds, gap, kinds)
    for n in range(2, 30):
        clock.after(seconds * n / 30, lambda: result.usage.append(Usage.now()))
    # A run wakes every 10 s to look at its clock and its database, which would be most of the cost.
    with webhook(job.hear) as url, patch("tracer.run.between_sweeps.LONGEST_NAP", every / 3):
        try:
            job.live(gap * (seconds // gap // 2), url, 2 * gap, series=1)
            between_slots = seconds - (START.timestamp() + seconds) % every + every / 6
            job.live(between_slots, url, 2 * gap, series=2)
        finally:
            job.gremlin.mend_disk()
    result.mishaps = job.gremlin.done
    for module, stamp, taken, light in zip(*[iter(job.heard)] * 4, strict=True):
        result.reported[list(MODULES)[int(module)], int(stamp)] = taken
        result.sunny += [taken] * (module == 0 and light >= FAIR_SUN)
    with History.open(folder / "bench.db", "write") as db:
        require_sound(db, thorough=True)
        result.unanalysed = len(db.pending())
        _audit_slots(db, result, job.modules, every, clock.time())
        _audit_sweeps(db, result, job.gremlin.unwanted)
        refit(db, ALL, adjustments={"irradiance_gain": 1.001})
        faults = [(name, verdict_of(db, name)) for name in job.modules]
        result.blamed += [(name, v.headline) for name, v in faults if v.level == "fault"]
    _audit_alerts(result, gap)
    return result


def _audit_slots(db, result, modules, every, end):
    """Set the journal against the slots that there were, worked out afresh."""
    numbers = range(int(START.timestamp() // every) + 1, int(end // every) + 1)
    seen = Counter()
    for row in db.journal.slots():
        first, last = (round(t.timestamp() / every) for t in (row.time, row.last))
        if first not in numbers:
            continue  # taken while the clock was years out
        if row.count != last - first + 1 or last not in numbers:
            result.wrong.append(row)
            continue
        seen.update((row.module, number) for number in range(first, last + 1))
        result.outcomes[row.reason or "sweep"] += row.count
    result.wrong += [
        (m, n * every, seen[m, n]) for m in modules for n in numbers if seen[m, n] != 1
    ]
    result.slots = len(modules) * len(numbers)


def _audit_sweeps(db, result, unwanted):
    stored = {(s.module, to_stored(s.timestamp)) for s in db.sweeps() if "damaged" not in s.flags}
    result.lost = len(result.reported.keys() - stored - unwanted)
    for module, stamp, flags in db.rows(["module", "time", "flags"]):
        if taken := result.reported.get((module, stamp)):
            wrong = abs(stamp / 1e6 - START.timestamp() - taken) > DAY
            result.misdated += wrong != ("impossible_time" in flags)


def _audit_alerts(result, gap):
    for mishap in result.mishaps:
        if words := MISHAPS[mishap.kind]:
            told = (t for t, _, text in result.alerts if t >= mishap.start and words in text)
            until = min(next(told, math.inf), mishap.end + gap / 20)
            minutes = range(int(mishap.start), int(min(until, mishap.end)), 60)
            sun = (elevation(START.timestamp() + t, 38.8, 0.0) for t in minutes)
            delay = sum(height > MIN_ELEVATION for height in sun)
            if delay > 60:
                chances = sum(mishap.start < t <= min(until, mishap.end) for t in result.sunny)
                result.slow.append((mishap.kind, delay, chances))
            if until < mishap.end + gap / 20:
                result.delays[mishap.kind].append(delay)
            else:
                result.untold.append((mishap.kind, delay))
    faulty = [(m.start, m.end + gap / 2) for m in result.mishaps if m.kind == "module_fault"]
    for when, event, text in result.alerts:
        if event == "verdict" and "Fault." in text and not any(a < when < b for a, b in faulty):
            result.blamed.append((moment(START.timestamp() + when).isoformat(), text))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--modules", type=int, choices=(1, 3), default=1)
    parser.add_argument("--gap", type=float, default=2, help="days for each mishap")
    options = parser.parse_args()
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        gap = options.gap * DAY
        result = soak(Path(folder), options.days, options.seed, gap, modules=options.modules)
    third = len(result.usage) // 3
    early, late = result.usage[third : 2 * third], result.usage[-third:]
    growth = {
        name: min(getattr(u, name) for u in late) - min(getattr(u, name) for u in early)
        for name in ("megabytes", "threads", "files")
    }
    print(f"{options.days:g} days in {time.process_time():.0f} s of CPU")
    print(f"{len(result.mishaps)} mishaps: {dict(Counter(m.kind for m in result.mishaps))}")
    print(f"{len(result.reported)} sweeps reported")
    print(f"{result.slots} slots: {dict(result.outcomes.most_common())}")
    print(f"alerts: {dict(Counter(event for _, event, _ in result.alerts))}")
    print("minutes of daylight until the alert:")
    for kind, delays in sorted(result.delays.items()):
        print(f"  {kind:14}", *sorted(delays))
    print("over with no alert, after so many minutes of daylight:", *result.untold)
    print(f"over an hour, with the sweeps in {FAIR_SUN:.0f} W/m² by then:", *result.slow)
    print("memory through the run, MB:", *(f"{u.megabytes:.0f}" for u in result.usage[::3]))
    print(*result.wrong[:10], *result.hazards[:10], *result.blamed[:10], sep="\n")
    checks = [
        ("slots accounted for never or twice", len(result.wrong), 0),
        ("reported sweeps missing", result.lost, 0),
        ("sweeps without results", result.unanalysed, 0),
        ("sweeps whose date is wrongly flagged or not", result.misdated, 0),
        ("mishaps with no alert within a daylight hour", len(result.slow), 0),
        ("verdicts of a fault that the module did not have", len(result.blamed), 0),
        ("hazards seen by the simulator", len(result.hazards), 0),
        ("growth of memory in the last third, MB", round(growth["megabytes"], 1), 2),
        ("growth of threads", growth["threads"], 0),
        ("growth of open files", growth["files"], 0),
    ]
    for label, value, most in checks:
        print(f"{label}: {value} (target: at most {most})")
    sys.exit(any(value > most for _, value, most in checks))


if __name__ == "__main__":
    main()
