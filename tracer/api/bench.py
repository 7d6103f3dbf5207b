"""A bench, for Python programs."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any, Self

from tracer import notebook
from tracer.analysis.record import Record, with_curve
from tracer.api import hold
from tracer.api.feedback import log
from tracer.api.health import recording_to
from tracer.api.hold import HeldModule
from tracer.api.readings import Readings, readings_of
from tracer.api.tables import Records
from tracer.api.validation import AnyPath, as_path, counted
from tracer.bench.errors import UnsafeError
from tracer.bench.instruments.stop import OFF_COMMAND
from tracer.bench.rig import RETRY_PATIENCE, Rig
from tracer.bench.safety.switching import queues
from tracer.drivers.clock import Clock
from tracer.errors import BenchError, InputError
from tracer.physics.model import ModuleModel
from tracer.run.health import report_sweeps
from tracer.run.runner import Runner
from tracer.run.systemd import Watchdog

MOST_RETURNED = 1000  # records of a run, so that months of it do not fill the memory


class Bench:
    """The instruments, modules and database of a bench file. Get one from `Bench.open`.

    Wherever it appears, `name` is a module's, and may be left out on a bench of one. In the main
    thread, Ctrl-C and other signals take their usual effect once the load is off and the points
    are stored.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._closed = self._running = False
        self._one_at_a_time = threading.RLock()
        self._held: dict[str, HeldModule] = {}
        self._exits = ExitStack()
        self._exits.enter_context(rig)

    @classmethod
    def open(
        cls,
        path: AnyPath,
        *,
        clock: Clock | None = None,
        visa: Any = None,
        trace: Callable[[str], None] | None = None,
        record: AnyPath | None = None,
    ) -> Self:
        """Read a bench file and reserve its loads. Each instrument connects when first needed.

        Args:
            path: The bench file.
            clock: A simulated bench's clock.
            visa: A PyVISA resource manager, such as a simulated bench's.
            trace: Called with a line for each message to or from an instrument.
            record: A file in which to [keep every exchange](recordings.md).

        Returns:
            The bench, which a `with` block closes.

        Example:
            with tracer.Bench.open("bench.toml") as bench:
                record = bench.sweep("roof-a")
        """
        with ExitStack() as exits:
            file, recording = as_path("path", path), exits.enter_context(recording_to(record))
            rig = Rig.open(file, clock=clock, visa=visa, trace=trace, recording=recording)
            bench = cls(rig)
            exits.enter_context(bench._exits)
            rig.claim()
            bench._exits = exits.pop_all()
        return bench

    @property
    def modules(self) -> tuple[str, ...]:
        """The names of the modules."""
        return tuple(self._rig.config.modules)

    def model(self, name: str | None = None) -> ModuleModel:
        """Get a module's model, from the module file that the bench file names.

        Returns:
            The model that its sweeps are compared with.

        Example:
            expected = bench.model("roof-a").at(800, 45).key_points()
        """
        return self._rig.models[self._named(name)]

    def sweep(self, name: str | None = None) -> Record:
        """Sweep a module and store the sweep. The load ends up off, also if `BenchError` is raised.

        Returns:
            Its results, with the points in `curve`. A dark module is not loaded, and gives a
            record with the status "dark".

        Example:
            record = bench.sweep("roof-a")
            voltage, current = record.curve.voltage, record.curve.current
        """
        rig, name = self._rig, self._named(name)
        with self._turn(name), rig.stop.on_signals():
            (outcome,) = rig.sweep([name])
            report_sweeps(rig, [outcome])
        if isinstance(outcome.error, UnsafeError):
            rig.stop.reason = None  # the signal might end the process before this is heard
            raise outcome.error
        rig.stop.pass_on()
        if outcome.error is not None and outcome.reason != "dark":
            raise outcome.error
        assert outcome.record is not None
        return with_curve(outcome.record, outcome.sweep)

    def read_sensors(self, name: str | None = None) -> Readings:
        """Read a module's sensors once, with nothing stored. A dead sensor raises nothing.

        Returns:
            The readings, in W/m², °C and m/s.

        Example:
            irradiance = bench.read_sensors("roof-a").irradiance
        """
        rig, name = self._rig, self._named(name)
        look = partial(rig.weather, name)
        with self._turn():
            with rig.stop.on_signals():
                if not self._running:
                    rig.connections.end_back_off()
                held = self._held.get(name)
                weather = hold.alongside(held, look) if held else look()
            if not self._running and rig.stop.reason != OFF_COMMAND:
                rig.stop.pass_on()
        return readings_of(rig, name, weather)

    def hold(
        self, name: str | None = None, *, voltage: float
    ) -> AbstractContextManager[HeldModule]:
        """Hold a module at a voltage for the length of a `with` block.

        The module gets the checks of a sweep first, and the load is off after the block, however
        that ends. In real time the load is also read each second, whatever your code is doing. A
        trip, darkness, over 90 % of the load's continuous rating, a signal or `tracer off` then
        switches it off, and your next call, or the end of the block, raises `BenchError`.

        Args:
            voltage: V, from the load's least to below 98 % of Voc.

        Returns:
            The held module, already settled.

        Example:
            with bench.hold("roof-a", voltage=24) as load:
                current = load.measure().current
        """
        return self._holding(self._named(name), hold.as_level(voltage))

    def run(
        self, count: int | None = None, on_sweep: Callable[[Record], object] | None = None
    ) -> Records:
        """Sweep on the bench file's schedule, as `tracer run` does, with its alerts and backups.

        It raises `BenchError` at the end if a load may be on, if data could not be stored, or if a
        module failed in the last round.

        Args:
            count: Rounds to run; a slot counts whether it is swept or skipped. None: until `stop`,
                a signal or `tracer off`.
            on_sweep: Called with each record, once its sweep is stored and its load is off. The
                run waits for it, so keep it short. It may call `read_sensors` and `stop`. If it
                raises an exception, that is logged and the run goes on; the first one is raised
                when the run ends.

        Returns:
            The records of the run; of a long one, the last 1,000.

        Example:
            records = bench.run(count=3, on_sweep=print)
        """
        rounds = None if count is None else counted("count", count)
        if on_sweep is not None and not callable(on_sweep):
            raise InputError("on_sweep: give a function that takes a record, and do not call it.")
        rig, raised = self._rig, list[BaseException]()
        records: deque[Record] = deque(maxlen=MOST_RETURNED)

        def tell(record: Record) -> None:
            records.append(record)
            try:
                if on_sweep:
                    on_sweep(record)
            except Exception as error:
                log.exception("on_sweep failed on sweep %s. The run goes on.", record.sweep)
                raised[:] = raised or [error]
            except BaseException as error:  # such as sys.exit: end the run in good order first
                raised[:] = [error]
                self.stop()

        with self._turn(*self.modules), rig.stop.on_signals(), self._unattended():
            failures = Runner(rig, tell, Watchdog()).run(rounds)
        if failures:
            rig.stop.reason = None  # as in `sweep`
            raise BenchError(" ".join(failures)) from next(iter(raised), None)
        rig.stop.pass_on()
        if raised:
            raise raised[0]
        return Records(records)

    def stop(self) -> None:
        """End the present `run` in good order, from its callback or from another thread.

        Example:
            bench.run(on_sweep=lambda record: record.good and bench.stop())
        """
        if self._running:
            self._rig.stop.reason = self._rig.stop.reason or "the program"

    def close(self) -> None:
        """End any hold, and release the instruments and the database.

        Example:
            bench.close()
        """
        self.stop()
        with self._one_at_a_time:
            if self._closed or self._running:  # the run's own callback: `with` closes it after
                return
            self._closed = True
            with self._rig.stop.on_signals(), self._exits:
                for held in list(self._held.values()):
                    hold.release(held)
        self._rig.stop.pass_on()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        names = ", ".join(map(notebook.brief, self.modules[:5])) + ", …" * (len(self.modules) > 5)
        path = notebook.brief(self._rig.config.path)
        return notebook.summary("Bench", path, names, "closed" * self._closed)

    def _named(self, name: str | None) -> str:
        config = self._rig.config
        if name is None and len(self.modules) > 1:
            raise InputError(f"{config.path}: name one of {', '.join(self.modules)}.")
        config.require(name := self.modules[0] if name is None else str(name))
        return name

    @contextmanager
    def _turn(self, *loaded: str) -> Iterator[None]:
        """The bench to oneself, with the loads of these modules free."""
        config = self._rig.config
        busy = BenchError(f"{config.path}: a run has the loads. Wait until it has ended.")
        while not self._one_at_a_time.acquire(timeout=0.1):
            if self._running:  # in another thread, and perhaps for months
                raise busy
        try:
            if self._closed:
                raise BenchError(f"{config.path}: this bench is closed. Open it again.")
            if loaded and self._running:
                raise busy
            for held in self._held:
                if any(len(queues(config, [held, name])) == 1 for name in loaded):
                    cure = "Leave the block of its hold first."
                    raise BenchError(f"{config.place(held)}: its load is in use. {cure}")
            yield
            self._rig.keep_retrying_off()
        finally:
            self._one_at_a_time.release()

    @contextmanager
    def _holding(self, name: str, voltage: float) -> Iterator[HeldModule]:
        rig = self._rig
        if rig.config.instruments[rig.config.modules[name].load].driver.role != "load":
            cure = "Use an electronic load, an SMU or an OPET."
            raise BenchError(f"{rig.config.place(name)}: its tracer cannot hold a voltage. {cure}")
        with self._turn(name):
            rig.connections.end_back_off()
            self._held[name] = held = HeldModule(rig, name)
        try:
            with hold.holding(held, voltage):
                yield held
        finally:
            del self._held[name]

    @contextmanager
    def _unattended(self) -> Iterator[None]:
        """In a run, an instrument that has failed sits out, and holds up no other module."""
        rig = self._rig
        self._running = rig.back_off = True
        rig.connections.patience = RETRY_PATIENCE if rig.clock.realtime else None
        try:
            yield
        finally:
            self._running = rig.back_off = False
            rig.connections.patience = None
