"""A module held at a voltage for a script, and watched whatever the script is doing.

In real time one thread owns the load from on to off. It carries out the script's calls, and
between them reads the load each second. A virtual clock has no background, so there the script's
own calls are all the watching.
"""

import queue
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from types import FrameType
from typing import Any, TypeVar

from tracer import notebook
from tracer.api.feedback import log
from tracer.api.validation import within
from tracer.bench.errors import Stopped, UnsafeError
from tracer.bench.instruments.stop import catchable
from tracer.bench.rig import Rig
from tracer.bench.safety.limits import READ_EVERY
from tracer.errors import BenchError, InputError

T = TypeVar("T")

_OFF_TIME = 60.0  # s that a signal waits for the off, which on a silent link takes half of that


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """One reading of a held module, at the load's sense terminals."""

    voltage: float  # V, as measured
    current: float  # A; generated current is positive
    power: float  # W
    timestamp: datetime  # UTC
    limited: bool  # whether the instrument was at its current limit


class HeldModule:
    """A module whose load is on, as `Bench.hold` gives it.

    After a failure the load is off, and every later call raises that failure again.
    """

    def __init__(self, rig: Rig, name: str) -> None:
        self._rig, self._name = rig, name
        self._hold = rig.hold(name)
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._ended = False
        self._failure: BaseException | None = None
        self._unheard = False  # whether the script has yet to learn of the failure

    def __repr__(self) -> str:
        state = "off" if self._ended else ""
        return notebook.summary("HeldModule", notebook.brief(self._name), state)

    def measure(self) -> OperatingPoint:
        """Read the voltage and the current.

        Returns:
            The reading, in V, A and W.

        Example:
            with bench.hold("roof-a", voltage=24) as load:
                print(load.measure().power)
        """
        point = self._call(self._hold.read)
        now = datetime.fromtimestamp(self._rig.clock.time(), UTC)
        return OperatingPoint(point.voltage, point.current, point.power, now, point.limited)

    def set_voltage(self, voltage: float) -> None:
        """Move to another voltage, under the same checks, and wait until the load has settled.

        Args:
            voltage: V.

        Example:
            with bench.hold("roof-a", voltage=24) as load:
                load.set_voltage(22)
        """
        level = as_level(voltage)
        self._call(lambda: self._hold.move(level, settle=True))

    def _engage(self, level: float) -> None:
        self._hold.prepare()
        self._hold.engage(level)

    def _call(self, work: Callable[[], T]) -> T:
        """Have `work` done by the load's thread. A signal waits until it is."""
        try:
            with self._rig.stop.on_signals():
                return self._submit(lambda: self._guarded(work))
        except BaseException as error:
            self._unheard = False
            if isinstance(error, UnsafeError):
                self._rig.stop.reason = None  # the signal might end the process before it is heard
            raise
        finally:
            if self._rig.stop.reason is not None:
                self._end(Stopped(f"Stopped by {self._rig.stop.reason}."))
                self._rig.stop.pass_on()

    def _submit(self, work: Callable[[], T]) -> T:
        if (thread := self._thread) is None:
            return work()
        future: Future[T] = Future()

        def job() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        self._jobs.put(job)
        while thread.is_alive() and not future.done():
            try:
                future.exception(timeout=0.1)  # on Windows, a handler runs only between waits
            except TimeoutError:
                continue
        return future.result() if future.done() else work()  # the hold ended meanwhile

    def _guarded(self, work: Callable[[], T]) -> T:
        if self._ended:
            self._retry_off()
            raise self._failure or BenchError(f"{self._name}: this hold has ended. Begin another.")
        try:
            return work()
        except BaseException as error:
            self._ended, self._failure, self._unheard = True, error, True
            raise

    def _watch(self) -> None:
        clock = self._rig.clock
        try:
            while not self._ended and threading.main_thread().is_alive():
                wait = min(self._hold.due - clock.monotonic(), READ_EVERY)
                try:
                    job = self._jobs.get(timeout=max(0.0, wait))
                    if job is None:
                        break
                    job()
                except queue.Empty:
                    pass
                if clock.monotonic() >= self._hold.due:
                    self._guarded(self._hold.read)
        except BaseException as error:
            log.warning("The hold of %s has ended. %s", self._name, error)
        finally:
            self._switch_off()

    def _switch_off(self) -> None:
        try:
            self._hold.release()
        except BenchError as error:
            log.error("%s", error)  # a signal may end the process before it is raised
            self._failure, self._unheard = error, True
        self._ended = True
        self._rig.keep_retrying_off()

    def _retry_off(self) -> None:
        """Try again an off that was not confirmed. Once it is, the failure no longer says so."""
        if isinstance(self._failure, UnsafeError):
            self._rig.retry_off()
            if not self._rig.unsafe():
                self._failure = BenchError(
                    f"{self._rig.config.place(self._name)}: the hold ended when its load stopped "
                    "answering. The load has since confirmed that it is off. Check its cable."
                )

    def _end(self, reason: BenchError | None = None) -> None:
        self._retry_off()
        if self._thread is None:
            self._switch_off()
        else:
            self._jobs.put(None)
            self._thread.join(_OFF_TIME)
        if reason and self._failure is None:
            self._failure = reason


def as_level(voltage: Any) -> float:
    """A setpoint that is a number, before anything is switched on for it."""
    level = within("voltage", voltage, "V", 0)
    if level is None:
        raise InputError("voltage: missing. Give the V to hold.")
    return level


def alongside(held: HeldModule, work: Callable[[], T]) -> T:
    """Do other work with the bench's instruments, which the hold's thread may be using."""
    return held._submit(work)


def release(held: HeldModule) -> None:
    """End a hold from outside its block."""
    held._end()


@contextmanager
def holding(held: HeldModule, voltage: float) -> Iterator[None]:
    """The load is on within the block, and no longer."""
    rig = held._rig
    with _off_before_signals(held, rig):
        try:
            if rig.clock.realtime:
                thread = threading.Thread(target=held._watch, name=f"hold {held._name}")
                thread.start()
                held._thread = thread
            held._call(lambda: held._engage(voltage))
            yield
        except BaseException:
            _leave(held, rig)
            raise
        _leave(held, rig)
        if held._failure and held._unheard:
            raise held._failure


def _leave(held: HeldModule, rig: Rig) -> None:
    """An off that was not confirmed outranks any other error, and any signal."""
    with rig.stop.on_signals():
        held._end()
    if isinstance(held._failure, UnsafeError) and held._unheard:
        rig.stop.reason = None
        raise held._failure
    rig.stop.pass_on()


@contextmanager
def _off_before_signals(held: HeldModule, rig: Rig) -> Iterator[None]:
    """While the script does its own work, a signal switches off and then has its usual effect."""
    previous: dict[int, Any] = {}

    def handle(number: int, _: FrameType | None) -> None:
        with rig.stop.on_signals():  # an impatient second one must not cut the off short
            held._end(Stopped(f"Stopped by {signal.Signals(number).name}."))
        rig.stop.reason = None
        signal.signal(number, previous[number])
        signal.raise_signal(number)

    try:
        for number in catchable():
            previous[number] = signal.getsignal(number)
            signal.signal(number, handle)
        yield
    finally:
        for taken, handler in previous.items():
            if signal.getsignal(taken) is handle:
                signal.signal(taken, handler)
