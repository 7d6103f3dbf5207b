"""An open bench, as the commands and the scheduler use it. `Bench` is its public face."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

from tracer.analysis.curves.correct import correct
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.bench.archive import Archive
from tracer.bench.config.bench_file import BenchFile, read_bench
from tracer.bench.errors import Stopped, SweepRefused
from tracer.bench.hold import Hold
from tracer.bench.instruments.connections import Connections
from tracer.bench.instruments.sensors import Weather
from tracer.bench.instruments.stop import Stop
from tracer.bench.safety.session import Session, Station
from tracer.bench.safety.switching import connected, queues
from tracer.bench.stabilise import stabilise
from tracer.bench.sweep.acquire import acquire
from tracer.drivers.clock import Clock, SystemClock
from tracer.drivers.recording import Recording
from tracer.drivers.sensors.base import SlowSensor
from tracer.errors import BenchError, StorageError, TracerError
from tracer.storage.db.journal import LogEntry
from tracer.storage.modules.module_file import load_module

LOCK_TIMEOUT = 5.0  # s to wait for a database that another program has locked
RETRY_PATIENCE = 1.0  # s for which the retry of a lost load may hold up the other modules
OFF_RETRY = 1.0  # s between tries at a load that may be on, which its back-off can lengthen
RETRY_PAUSE = 2.0  # s for a cloud's edge to pass
USUAL_KNEES = 0.5, 0.92  # Vmp/Voc; a maximum elsewhere was probably shade, which moves


@dataclass(frozen=True)
class Outcome:
    """What became of one module's turn. A sweep that was cut short comes with its error."""

    module: str
    sweep: Sweep | None = None
    record: Record | None = None
    error: TracerError | None = None

    @property
    def reason(self) -> str | None:
        """The error in one word."""
        if isinstance(self.error, SweepRefused):
            return self.error.reason
        words = ((Stopped, "stopped"), (StorageError, "storage"), (TracerError, "instrument"))
        return next((word for kind, word in words if isinstance(self.error, kind)), None)


@dataclass
class _Turn:
    sweeps: list[Sweep] = field(default_factory=list)
    error: TracerError | None = None


class Rig:
    """The instruments, the modules and the database of one bench file."""

    def __init__(
        self, config: BenchFile, clock: Clock, connections: Connections, back_off: bool
    ) -> None:
        self.config, self.clock, self.connections = config, clock, connections
        self.models = {name: load_module(config.module_file(name)) for name in config.modules}
        self.stop = Stop(clock, connections.stop_requested)
        self.archive = Archive(config, self.models, LOCK_TIMEOUT if clock.realtime else 0.0)
        self.back_off = back_off  # whether an instrument that failed may sit out the next sweep
        self.health, self.unsafe = connections.health, connections.unsafe
        connections.patience = RETRY_PATIENCE if back_off and clock.realtime else None
        # Called in the caller's thread for as long as a slow sweep goes on, and not if it hangs.
        self.meanwhile: Callable[[], None] | None = None
        self._pulsed, self._closing = threading.Event(), threading.Event()
        self._off_retrier = threading.Thread(target=self._retry_off_until_closed, daemon=True)

    @classmethod
    def open(
        cls,
        path: str | Path,
        *,
        clock: Clock | None = None,
        visa: Any = None,
        trace: Callable[[str], None] | None = None,
        back_off: bool = False,
        recording: Recording | None = None,
    ) -> Self:
        """Read the files and open the database. Instruments are connected when first needed."""
        config, clock = read_bench(path), clock or SystemClock()
        rig = cls(config, clock, Connections(config, clock, visa, trace, recording), back_off)
        with suppress(StorageError):  # sweeps can wait for it; a file that is not ours is refused
            _ = rig.archive.database
        return rig

    def close(self) -> None:
        """Try once more any load that may be on, and release everything."""
        with self.stop.on_signals():
            self._closing.set()
            if self._off_retrier.is_alive():
                self._off_retrier.join()
            self.connections.patience = None
            self.connections.end_back_off()
            self._connect(self.unsafe())
            self.connections.close()
            self.archive.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def claim(self) -> None:
        """Keep other processes off every load and switch."""
        for name in self._actors():
            self.connections.claim(name)

    def recover(self, between: Callable[[], None] = lambda: None) -> list[BenchError]:
        """Connect the loads and switches that are due a try. A load is switched off first."""
        return self._connect(
            [name for name in self._actors() if self.connections.due(name)], between
        )

    def retry_off(self) -> None:
        """Try now to switch off each load that may be on."""
        if not self._closing.is_set():
            self.connections.end_back_off()
            self._connect(self.unsafe())

    def keep_retrying_off(self) -> None:
        """If a load may be on, go on trying in the background, whatever the caller does next."""
        if self.clock.realtime and self.unsafe():
            with suppress(RuntimeError):  # it has been started before
                self._off_retrier.start()

    def weather(self, name: str) -> Weather:
        """One look at a module's sensors."""
        return self._station(name).weather()

    def slow_sensors(self) -> list[str]:
        """The working sensors that take long enough to delay a sweep."""
        return self.connections.connected_as(SlowSensor)

    def read_ahead(self) -> None:
        """Read the slow sensors, all at once, so that a sweep which is about to start need not."""

        def renew(names: list[str]) -> None:
            with suppress(BenchError), self.connections.using(names[0]) as sensor:
                sensor.recent_reading(renew=True)

        self._together(renew, [[name] for name in self.slow_sensors()])

    def is_polled(self, name: str) -> bool:
        """Whether any of a module's sensors can be read between sweeps."""
        probes = self.config.probes(name)
        return any(not probe.with_curve or self._station(name).reads_voc for probe in probes)

    @contextmanager
    def holding(self, name: str) -> Iterator[Session]:
        """A module's load, checked and ready to be engaged between sweeps."""
        with (
            connected(self.config, self.connections, name),
            self._station(name).holding() as session,
        ):
            yield session

    def hold(self, name: str) -> Hold:
        """A way to keep a module loaded, not yet begun."""
        return Hold(self._station(name), partial(self.holding, name))

    def sweep(self, names: Sequence[str], slot: datetime | None = None) -> list[Outcome]:
        """Sweep modules, those on separate loads together; store each sweep, then analyse."""
        turns = {name: _Turn() for name in names}
        for name in turns:
            self.config.require(name)
        if not self.back_off:
            self.connections.end_back_off()

        def take_turns(queue: list[str]) -> None:
            for name in queue:
                self._take_turn(name, slot, turns[name])

        self._together(take_turns, queues(self.config, list(turns)))
        outcomes = [self._outcome(name, turn) for name, turn in turns.items()]
        if any(o.sweep and o.sweep.id for o in outcomes) and self.stop.reason is None:
            with suppress(StorageError):
                self.archive.flush()
        return outcomes

    def _retry_off_until_closed(self) -> None:
        while not self._closing.wait(OFF_RETRY):
            if not self.back_off:  # a run retries by itself
                self._connect(self.unsafe())

    def _together(self, work: Callable[[list[str]], None], groups: list[list[str]]) -> None:
        attended = self.meanwhile and groups  # which must not hold up a scan
        if (len(groups) < 2 and not attended) or not self.clock.realtime:
            for group in groups:
                work(group)
            return
        with ThreadPoolExecutor(len(groups), "sweep") as pool:
            futures = [pool.submit(work, group) for group in groups]
            while wait(futures, timeout=0.1).not_done:
                self._attend()  # on Windows, a signal's handler too runs only between waits
        for future in futures:
            future.result()

    def _pulse(self) -> None:
        self._pulsed.set()
        if not self.clock.realtime:
            self._attend()

    def _attend(self) -> None:
        if self.meanwhile and self._pulsed.is_set():
            self._pulsed.clear()
            with self.archive.lock:
                self.meanwhile()

    def _take_turn(self, name: str, slot: datetime | None, turn: _Turn) -> None:
        try:
            self.stop.check()
            with connected(self.config, self.connections, name):
                while self._attempt(name, slot, turn):
                    self.stop.sleep(RETRY_PAUSE)
        except TracerError as error:
            turn.error = error

    def _attempt(self, name: str, slot: datetime | None, turn: _Turn) -> bool:
        """Measure and commit one sweep, and say whether to repeat it.

        A failure of the bench outranks one of the database.
        """
        station, table, again = self._station(name), self.config.sweep, False
        sweep, error = acquire(station, self._knee(name), ("retried",) if turn.sweeps else ())
        if sweep is not None and error is None:
            if slot is not None:
                self._heed_own_sensors(name, sweep)
            again = len(turn.sweeps) < table.retries and _drifted(sweep)
            if table.stabilise and not again:
                sweep, error = stabilise(station, sweep)
        if sweep is not None:
            try:
                sweep = self.archive.keep(sweep, slot)
            except StorageError as refusal:
                error = error or refusal
            turn.sweeps.append(sweep)
        if error is not None:
            raise error
        return again

    def _heed_own_sensors(self, name: str, sweep: Sweep) -> None:
        """Sensors that speak only with a curve reach the log and the schedule once it is in."""
        own = {probe.channel for probe in self.config.probes(name) if probe.with_curve}
        if not own or self._station(name).reads_voc:
            return
        entry = LogEntry(name, sweep.timestamp or self._now(), sweep.channels)
        with self.archive.lock:
            self.archive.outbox.add_entry(entry)
        least, read = self.config.schedule.min_irradiance, sweep.irradiance
        if "irradiance" in own and least is not None and read is not None and read < least:
            raise SweepRefused(f"below {least:g} W/m²", "low_irradiance")

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self.clock.time(), UTC)

    def _outcome(self, name: str, turn: _Turn) -> Outcome:
        if turn.sweeps:
            records = [self.archive.analyse(sweep) for sweep in turn.sweeps]
            return Outcome(name, turn.sweeps[-1], records[-1], turn.error)
        record = None
        if isinstance(turn.error, SweepRefused) and turn.error.reason == "dark":
            message = f"The module is dark or not connected. {turn.error.remark}".rstrip()
            record = Record(None, name, self._now(), "dark", message)
        return Outcome(name, None, record, turn.error)

    def _knee(self, name: str) -> float:
        """Vmp/Voc, from the module's last sweep or else from its datasheet."""
        last = self.archive.latest(name)
        trusted = last and last.good and "multiple_peaks" not in last.flags
        if last and trusted and (points := last.measured) and points.v_oc > 0:
            knee = points.v_mp / points.v_oc
            if USUAL_KNEES[0] < knee < USUAL_KNEES[1]:
                return knee
        sheet = self.models[name].datasheet
        return sheet.v_mp / sheet.v_oc

    def _station(self, name: str) -> Station:
        return Station(
            name,
            self.models[name],
            self.config,
            self.connections,
            self.clock,
            self.stop,
            self._pulse,
        )

    def _actors(self) -> list[str]:
        """The loads and then the switches that the modules use."""
        modules = self.config.modules.values()
        names = [m.load for m in modules] + [m.switch for m in modules if m.switch is not None]
        return list(dict.fromkeys(names))

    def _connect(
        self, names: Sequence[str], between: Callable[[], None] = lambda: None
    ) -> list[BenchError]:
        errors = []
        for name in names:
            try:
                with self.connections.using(name):
                    pass
            except BenchError as error:
                errors.append(error)
            between()
        return errors


def _drifted(sweep: Sweep) -> bool:
    """A curve that breaks the analysis must still be committed."""
    try:
        return "irradiance_drift" in correct(sweep).flags
    except Exception:
        return False
