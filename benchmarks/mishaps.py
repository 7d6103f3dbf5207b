"""What befalls a bench that is left alone, on a virtual clock, for the soak benchmark."""

import resource
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from tracer.sims import VirtualClock
from tracer.storage.db.connection import PAGE_SIZE

DAY = 86_400
YEAR = 365 * DAY

# Each mishap, and words that its alert has to hold. Those with none need no alert.
OF_INSTRUMENTS = {"unplug": "instruments.", "trip": None, "bad_value": "instruments."}
OF_SENSORS = {"stuck_at_0": "stuck", "frozen_light": "stuck", "frozen_heat": "stuck"}
OF_CLOCKS = {"step": None, "year_ahead": "clock", "back_to_1970": "clock"}
OF_DISKS = {"lock": "locked", "disk": "bench.db"}
OF_DATABASES = {
    "moved": "moved",
    "deleted": "deleted",
    "bad_heartbeat": "damaged",
    "bad_finding": "damaged",
    "bad_header": "damaged",
    "bad_page": "damaged",
    "newest_deleted": None,
}
OF_MODULES = {"module_fault": "Fault."}
MISHAPS = OF_INSTRUMENTS | OF_SENSORS | OF_CLOCKS | OF_DISKS | OF_DATABASES | OF_MODULES


class Calendar(VirtualClock):
    """A virtual clock that makes things happen as it passes their times."""

    def __init__(self, start):
        super().__init__(start)
        self._events = []

    def after(self, seconds, action):
        self._events.append((self.monotonic() + seconds, action))
        self._events.sort(key=lambda event: event[0])

    def sleep(self, seconds):
        super().sleep(seconds)
        while self._events and self._events[0][0] <= self.monotonic():
            self._events.pop(0)[1]()


@dataclass(frozen=True)
class Mishap:
    """Times are the clock's `monotonic`."""

    kind: str
    start: float
    end: float


class Gremlin:
    """Brings about one mishap after another. `restart` stops the run for a piece of work."""

    def __init__(self, clock, database, rng, restart):
        self.clock, self.database, self.rng, self.restart = clock, database, rng, restart
        self.sim = None
        self.done = []
        self.unwanted = set()  # the module and time of each sweep that was deleted on purpose
        self._file_limit = resource.getrlimit(resource.RLIMIT_FSIZE)

    def plan(self, seconds, gap, kinds):
        """One mishap in each `gap`, at a random time and in a random order, ending within it."""
        order = []
        for n in range(1, int(seconds / gap)):
            order = order or self.rng.sample(list(kinds), len(kinds))
            lasting = self.rng.uniform(0.2, 0.5) * gap
            start = (n + self.rng.uniform(0.05, 0.45)) * gap
            self.clock.after(start, partial(self._happen, order.pop(), lasting))

    def _happen(self, kind, lasting):
        now = self.clock.monotonic()
        self.done.append(Mishap(kind, now, now + lasting))
        getattr(self, kind)(lasting)

    def unplug(self, lasting):
        self.sim.unplug(self.rng.choice(list(self.sim.instruments)), lasting)

    def trip(self, _):
        loads = [name for name in ("load", "shared") if name in self.sim.instruments]
        self.sim.inject("trip", self.rng.choice(loads), after=self.rng.randrange(60))

    def bad_value(self, lasting):
        self.sim.inject("bad_value", self.rng.choice(["poa", "back"]), duration=lasting)

    def stuck_at_0(self, lasting):
        self.sim.stick("poa", 0, lasting)

    def frozen_light(self, lasting):
        self.sim.stick("poa", duration=lasting)

    def frozen_heat(self, lasting):
        self.sim.stick("back", duration=lasting)

    def module_fault(self, lasting):
        module = self.sim.modules["roof-a"]
        module.add_fault("series_resistance", 1.0)
        self.clock.after(lasting, module.clear_faults)

    def step(self, lasting):
        seconds = self.rng.choice([-1, 1]) * self.rng.uniform(0.2, 1) * min(lasting, 7200)
        self._set_clock_wrong(seconds, lasting)

    def year_ahead(self, lasting):
        self._set_clock_wrong(YEAR + 30 * DAY * len(self.done), lasting)  # never the same slots

    def back_to_1970(self, lasting):
        self._set_clock_wrong(3 * DAY * len(self.done) - self.clock.time(), lasting)

    def lock(self, lasting):
        other = sqlite3.connect(self.database, isolation_level=None)
        other.execute("BEGIN IMMEDIATE")
        self.clock.after(lasting, other.close)

    def disk(self, lasting):
        """Have the kernel refuse every write to a file, as a full disk does."""
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, self._file_limit[1]))
        self.clock.after(lasting, self.mend_disk)

    def mend_disk(self):
        resource.setrlimit(resource.RLIMIT_FSIZE, self._file_limit)

    def moved(self, _):
        self.database.replace(self.database.with_name("old.db"))

    def deleted(self, _):
        for file in self.database.parent.glob(f"{self.database.name}*"):
            if file.is_file():
                file.unlink()

    def bad_heartbeat(self, _):
        """The run would write over it within a minute, so this befalls a bench that is off."""
        change = "UPDATE state SET value = replace(value, 'e\":', 'e\";') WHERE key GLOB 'run:*'"
        self.restart(lambda: self._execute(change))

    def bad_finding(self, _):
        self._execute("UPDATE results SET finding_details = '[{\"code\";' WHERE sweep = 2")

    def bad_header(self, _):
        self.restart(lambda: self._blank(0, 512))

    def bad_page(self, _):
        """A page of any table or index, from the older half of the file.

        The page that is still being filled with points is spared, as no backup can have it.
        """
        self._execute("PRAGMA wal_checkpoint(TRUNCATE)")
        ((newest,),) = self._execute("SELECT current FROM points ORDER BY sweep DESC LIMIT 1")
        data = self.database.read_bytes()
        pages = range(len(data) // PAGE_SIZE // 4, len(data) // PAGE_SIZE // 2)
        spared = data.find(newest[:64]) // PAGE_SIZE
        self._blank(self.rng.choice([p for p in pages if p != spared]) * PAGE_SIZE, PAGE_SIZE)

    def newest_deleted(self, _):
        gone = "DELETE FROM sweeps WHERE id = (SELECT max(id) FROM sweeps) RETURNING module, time"
        self.unwanted.update(self._execute(gone))

    def _set_clock_wrong(self, seconds, lasting):
        self.clock.step(seconds)
        self.clock.after(lasting, lambda: self.clock.step(-seconds))

    def _execute(self, statement):
        with closing(sqlite3.connect(self.database, isolation_level=None)) as sql:
            return sql.execute(statement).fetchall()

    def _blank(self, start, size):
        with self.database.open("r+b") as file:
            file.seek(start)
            file.write(bytes(size))
