"""The loop of `tracer run`: wait for a slot, sweep, and look after the bench in between."""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

from tracer.analysis.record import Record, with_curve
from tracer.bench.errors import Stopped, SweepRefused
from tracer.bench.rig import Outcome, Rig
from tracer.bench.sweep.whole_curve import unmet_settings
from tracer.errors import StorageError
from tracer.run.between_sweeps import BetweenSweeps
from tracer.run.health import Health, trouble
from tracer.run.heartbeat import State
from tracer.run.light import LightGate
from tracer.run.schedule import INSTANT, Timetable, moment, stamp
from tracer.run.slots import Scheduler, SlotBook
from tracer.run.systemd import Watchdog
from tracer.run.writer import DatabaseWriter

_log = logging.getLogger(__name__)

READ_AHEAD = 1.5  # s before a slot: time for a slow sensor's reading, which then serves the sweep
SOON = 30.0  # s; a slot that is only this far off is better than one that is late


class Runner:
    """One run of a bench's schedule, in one thread and on the rig's clock."""

    def __init__(
        self,
        rig: Rig,
        on_record: Callable[[Record], None] = lambda _: None,
        watchdog: Watchdog | None = None,
        longest_nap: float | None = None,  # s; a simulation need not look about so often
    ) -> None:
        config, start = rig.config, rig.clock.time()
        self._rig = rig
        self._on_record = on_record
        self._modules = tuple(config.modules)
        self._timetable = Timetable(config.schedule, config.site)
        self._book = SlotBook(
            config.path, self._modules, self._timetable, rig.archive.outbox, start
        )
        self._watchdog = watchdog or Watchdog({})
        self._writer = DatabaseWriter(rig, self._book)
        self._health = Health(rig, self._writer)
        self._between = BetweenSweeps(
            rig, self._timetable, self._health, self._watchdog, longest_nap
        )
        self._light = LightGate(rig, self._between.wait, self._between.release)
        self._scheduler = self._schedule_from(start)
        self._skipping: dict[str, str] = {}  # the reason that each module's last slot had
        self._too_fast: set[str] = set()  # the modules known to miss the scan rate
        self._unvisited: list[str] = []  # the modules that the round has yet to account for
        self._slot = self._foreseen = self._read_for = start

    def run(self, count: int | None = None, until: float = math.inf) -> list[str]:
        """Run for `count` rounds, up to the POSIX time `until`, or until asked to stop.

        A round is a slot that the run was awake for, whether it swept or skipped. Returns what
        has failed: nothing after a clean stop, or after a last round that went well.
        """
        self._start()
        self._rig.meanwhile = self._between.show_life if self._rig.config.sweep.is_slow else None
        state: State = "finished"
        try:
            self._loop(count or math.inf, until)
        except Stopped:
            state = "stopped"
            self._pass(list(self._unvisited), "stopped")
        finally:
            self._rig.meanwhile = None
            self._between.release(self._modules)
        self._watchdog.stopping()
        self._between.sign_off(state)
        _log.info("Ended: %s.", self._rig.stop.reason or "the last round is done")
        return self._health.failures(of_modules=state == "finished")

    def _start(self) -> None:
        self._rig.claim()
        self._watchdog.ready()  # first, as each silent load takes half a minute to give up on
        self._rig.recover(self._watchdog.feed)
        self._pass_late_slots()
        self._health.resume()
        self._look_ahead()
        self._between.report()  # a long round may come before anything is tended
        _log.info("Started. The first slot is at %s.", stamp(self._scheduler.next))
        schedule = self._rig.config.schedule
        for name, module in self._rig.config.modules.items():
            if not module.irradiance and (schedule.min_irradiance or schedule.steady):
                _log.warning("%s: has no irradiance sensor, so it is swept in any light.", name)
            for unmet in unmet_settings(self._rig.config, name):
                _log.warning("%s: %s", name, unmet)
                self._too_fast.add(name)

    def _schedule_from(self, start: float) -> Scheduler:
        scheduler = Scheduler(self._timetable, self._rig.clock, self._book, start)
        scheduler.on_leap = self._health.clock_leapt
        return scheduler

    def _pass_late_slots(self) -> None:
        """Those that fell while connecting, as an Arduino boots, unless the next is far off."""
        first, now = self._scheduler.next, self._rig.clock.time()
        if first <= now and self._timetable.after(now) - now < SOON:
            self._book.miss(first - INSTANT, now, "stopped")
            self._scheduler = self._schedule_from(now)

    def _read_ahead(self) -> float:
        """Read the slow sensors if a slot is near. Returns when to wake next."""
        slot = self._scheduler.next
        if slot == self._read_for or not self._rig.slow_sensors():
            return slot
        if (left := slot - self._rig.clock.time()) > READ_AHEAD:
            return slot - READ_AHEAD
        self._read_for = slot
        if left > READ_AHEAD / 2 and self._timetable.in_daylight(slot):  # or it would make it late
            self._rig.read_ahead()
        return slot

    def _look_ahead(self) -> None:
        if self._foreseen != self._scheduler.next:
            self._foreseen = self._scheduler.next
            self._health.next_slot = self._timetable.next_in_daylight(self._foreseen - INSTANT)

    def _loop(self, count: float, until: float) -> None:
        clock, rounds = self._rig.clock, 0
        while rounds < count and clock.time() < until:
            self._rig.stop.check()
            if (slot := self._scheduler.take()) is None:
                self._look_ahead()
                self._between.tend()
                wake = self._read_ahead()
                self._between.nap(min(wake, until) - clock.time())
            else:
                self._round(slot)
                self._scheduler.finish_round()
                rounds += 1

    def _round(self, slot: float) -> None:
        self._slot, self._unvisited = slot, list(self._modules)
        self._look_ahead()
        if not self._timetable.in_daylight(slot):
            self._pass(self._modules, "night")
            return
        fresh = [module for module in self._modules if self._claim(module, slot)]
        halfway = (self._scheduler.next - self._rig.clock.time()) / 2
        for decision in self._light.judge(fresh, halfway):
            if decision.reason:
                self._pass(decision.modules, decision.reason, decision.detail)
                continue
            for wave in self._waves(decision.modules):
                self._sweep(wave, slot)

    def _claim(self, module: str, slot: float) -> bool:
        if self._writer.claim(module, slot):
            return True
        problem = f"{module}: this slot has a sweep already. Check the computer's clock."
        self._health.tried(module, problem)
        self._unvisited.remove(module)
        return False

    def _waves(self, modules: Sequence[str]) -> list[list[str]]:
        """One module of each load at a time, so that the bench is tended within a long round."""
        config = self._rig.config
        queues: dict[str, list[str]] = {}
        for module in modules:
            load = config.instruments[config.modules[module].load]
            queues.setdefault(load.options.endpoint(), []).append(module)
        return [[m for m in wave if m is not None] for wave in zip_longest(*queues.values())]

    def _sweep(self, modules: Sequence[str], slot: float) -> None:
        self._between.release(modules)
        if self._rig.archive.outbox.waiting_rows:
            self._between.report()  # a restart fills in only the slots past the last sweep
        for outcome in self._rig.sweep(modules, moment(slot)):
            self._account(outcome, slot)
        self._rig.stop.check()
        self._between.tend()

    def _account(self, outcome: Outcome, slot: float) -> None:
        module, error = outcome.module, outcome.error
        if outcome.sweep is None:
            detail = "" if outcome.reason == "stopped" else str(error)
            if isinstance(error, SweepRefused) and error.reason == "dark":
                detail = error.remark  # with no reading in it, so that a night's slots stay one row
            self._skip(module, outcome.reason or "instrument", detail)
        else:
            self._unvisited.remove(module)
            self._skipping.pop(module, None)
        if isinstance(error, StorageError):
            _log.warning("%s: the sweep of %s waits for the database.", module, stamp(slot))
            self._writer.failed(error)
        elif outcome.sweep and outcome.sweep.id:
            self._writer.retry_now()
        if not isinstance(error, Stopped):
            self._health.tried(module, trouble(outcome), outcome.reason == "instrument")
        if outcome.sweep and outcome.record:
            if "scan_rate_missed" in outcome.sweep.flags and module not in self._too_fast:
                _log.warning("%s: its load did not keep to sweep.scan_rate. Lower that.", module)
                self._too_fast.add(module)
            self._between.learn(module, outcome.sweep, outcome.record)
            self._light.learn(module, outcome.sweep, outcome.record)
            self._on_record(with_curve(outcome.record, outcome.sweep))

    def _pass(self, modules: Sequence[str], reason: str, detail: str = "") -> None:
        for module in modules:
            self._skip(module, reason, detail)
            self._health.not_tried(module)

    def _skip(self, module: str, reason: str, detail: str) -> None:
        self._unvisited.remove(module)
        self._book.skip(module, self._slot, reason, detail)
        if self._skipping.get(module) != reason:
            _log.info("%s: skipping slots from %s: %s.", module, stamp(self._slot), reason)
        self._skipping[module] = reason
