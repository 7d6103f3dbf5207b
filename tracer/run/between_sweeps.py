"""Everything a run does while it is not sweeping."""

from collections.abc import Collection
from contextlib import ExitStack

from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.bench.rig import Rig
from tracer.run.harvest import Harvest
from tracer.run.health import Health
from tracer.run.heartbeat import State
from tracer.run.maintenance import DatabaseMaintenance
from tracer.run.schedule import Timetable, moment
from tracer.run.systemd import Watchdog
from tracer.storage.db.journal import LogEntry

LONGEST_NAP = 10.0  # s; a stepped clock and a lost load are looked for this often
SHORTEST_NAP = 0.001
ALERT_POLL = 0.2
SUNSET = -1.0  # ° of elevation, below which no module is held


class BetweenSweeps:
    """Retries lost loads, holds and tracks modules, logs readings, and reports on health."""

    def __init__(
        self,
        rig: Rig,
        timetable: Timetable,
        health: Health,
        watchdog: Watchdog,
        longest_nap: float | None,
    ) -> None:
        self._longest_nap = longest_nap or LONGEST_NAP
        self._rig = rig
        self._timetable = timetable
        self._outbox = rig.archive.outbox
        self._health = health
        self._watchdog = watchdog
        self._harvests = {
            name: Harvest(rig, name, module.between_sweeps)
            for name, module in rig.config.modules.items()
            if module.between_sweeps != "open"
        }
        self._maintenance = DatabaseMaintenance(rig, health)
        self._log_due = rig.clock.monotonic()

    def tend(self) -> None:
        """Do whatever is due."""
        self._watchdog.feed()
        self._rig.recover(self._watchdog.feed)
        for harvest in self._harvests.values():
            if self._rig.clock.monotonic() < harvest.due:
                continue
            if self._timetable.sun_above(SUNSET, self._rig.clock.time()):
                harvest.step()
            else:
                harvest.rest()
        if (late := self._rig.clock.monotonic() - self._log_due) >= 0:
            every = self._rig.config.schedule.log_every
            self._log_due += (late // every + 1) * every
            self._log_readings()
        self._maintenance.tend()
        self.report()

    def show_life(self) -> None:
        """Keep up the watchdog and the heartbeat, while a slow sweep has the instruments."""
        self._watchdog.feed()
        self.report()

    def nap(self, most: float) -> None:
        """Sleep until something is due, for at `most` so many seconds."""
        chores = min([self._log_due, *(harvest.due for harvest in self._harvests.values())])
        longest = ALERT_POLL if self._health.alerter.busy else self._longest_nap
        seconds = min(most, chores - self._rig.clock.monotonic(), longest, self._watchdog.patience)
        self._rig.stop.sleep(max(seconds, SHORTEST_NAP))

    def wait(self, seconds: float) -> None:
        """Let time pass, tending the bench meanwhile."""
        end = self._rig.clock.monotonic() + seconds
        while (left := end - self._rig.clock.monotonic()) > 0:
            self.nap(left)
            self.tend()

    def release(self, modules: Collection[str]) -> None:
        """Open-circuit these modules, each whatever becomes of the others.

        Those on an SMU go too: no hold is read during a sweep, and an SMU left unread could source.
        A slow sweep would leave any load unread for too long, so then all go.
        """
        with ExitStack() as releases:
            for module, harvest in self._harvests.items():
                if module in modules or harvest.can_source or self._rig.config.sweep.is_slow:
                    releases.callback(harvest.release)

    def learn(self, module: str, sweep: Sweep, record: Record) -> None:
        """Pass a sweep on to the module's harvest, and to what judges it."""
        self._maintenance.learn(module, record)
        self._health.swept(module, record)
        if module in self._harvests:
            self._harvests[module].learn(sweep, record)

    def sign_off(self, state: State) -> None:
        """With the loads off, log the last of the energy and leave a final heartbeat."""
        for module, harvest in self._harvests.items():
            if energy := harvest.take_energy():
                now = moment(self._rig.clock.time())
                self._outbox.add_entry(LogEntry(module, now, energy=energy))
        self._maintenance.finish()
        self.report(state)
        self._health.alerter.close()
        self.report(state)  # or the next run would deliver those alerts again

    def report(self, state: State = "running") -> None:
        """Save what is waiting, with a heartbeat if one is due."""
        problems = {name: h.problem for name, h in self._harvests.items() if h.problem}
        self._health.report(problems, state)

    def _log_readings(self) -> None:
        for module in self._rig.config.modules:
            harvest = self._harvests.get(module)
            if not harvest and not self._rig.is_polled(module):
                continue
            channels = self._rig.weather(module).channels
            entry = LogEntry(module, moment(self._rig.clock.time()), channels)
            self._outbox.add_entry(harvest.complete(entry) if harvest else entry)
