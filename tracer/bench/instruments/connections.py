"""A bench's instruments: connected on first use, locked, and identified at every reconnection."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tracer.bench.config.bench_file import BenchFile
from tracer.bench.errors import InUseError, UnsafeError
from tracer.bench.instruments import lock
from tracer.drivers.clock import Clock
from tracer.drivers.context import Context
from tracer.drivers.errors import DriverError, LinkError, RefusedError, SensorFaultError
from tracer.drivers.recording import Recording
from tracer.drivers.roles import Identity, Reading, Sensor
from tracer.errors import BenchError, TracerError

LONGEST_BACK_OFF = 300.0  # s
LONGEST_UNSAFE_BACK_OFF = 5.0  # s, for a load that may be on


class _Reconnection(threading.Thread):
    """A try at a lost instrument, in a thread: a mute one takes half a minute to give up on."""

    def __init__(self, attempt: Callable[[], None], patience: float) -> None:
        super().__init__(target=attempt, name="retry")
        self._deadline = time.monotonic() + patience
        self.start()

    def still_trying(self) -> bool:
        """Wait for it until `patience` has run out, and tell whether it goes on."""
        self.join(max(self._deadline - time.monotonic(), 0.0))
        return self.is_alive()


@dataclass
class _State:
    device: Any = None
    identity: Identity | None = None
    error: str | None = None
    sensor_fault: str | None = None  # of a load's own sensors, which leaves the load usable
    remark: str | None = None  # a tracer's own, on what was wrong with its last curve
    failures: int = 0
    retry_at: float = float("-inf")
    engaged: bool = False  # we switched it on, and it has not confirmed off since
    busy: threading.RLock = field(default_factory=threading.RLock)
    retry: _Reconnection | None = None

    def refusal(self) -> BenchError:
        return (UnsafeError if self.engaged else BenchError)(self.error)


class Connections:
    """Hands out instruments by name, and turns their failures into `BenchError`."""

    def __init__(
        self,
        config: BenchFile,
        clock: Clock,
        visa: Any,
        trace: Any,
        recording: Recording | None = None,
    ) -> None:
        self.patience: float | None = None  # s to wait on a retry of a load or switch, if not all
        self._path, self._entries, self._clock = config.path, config.instruments, clock
        self._context = Context(clock, visa, trace, recording)
        self._recording = recording
        self._simulated = _is_simulated(visa)
        self._states = {name: _State() for name in config.instruments}
        self._locks: dict[str, lock.AddressLock] = {}
        self._locking = threading.Lock()

    def place(self, name: str) -> str:
        """How an error names an instrument."""
        return f"{self._path}: instruments.{name}"

    def identity(self, name: str) -> Identity | None:
        """What the instrument said it is, if it was ever reached."""
        return self._states[name].identity

    def health(self) -> dict[str, str | None]:
        """Each instrument's error, if its last use failed."""
        return {name: s.error or s.remark or s.sensor_fault for name, s in self._states.items()}

    def has_failed(self, name: str) -> bool:
        """Whether its last use failed, leaving aside a load's own sensors."""
        return self._states[name].error is not None

    def own_sensors(self, name: str) -> Reading | None:
        """What a load's own sensors say, if it is connected and idle and can be asked.

        This never connects or drops the load, which may be holding a module.
        """
        state = self._states[name]
        if not state.busy.acquire(blocking=False):
            return None
        try:
            return state.device.read() if isinstance(state.device, Sensor) else None
        except DriverError as fault:
            return Reading(fault=str(fault))
        except Exception as error:
            return Reading(fault=str(_unexpected(error)))
        finally:
            state.busy.release()

    def connected_as(self, role: type) -> list[str]:
        """The instruments that are connected now, and can play this role."""
        return [name for name, state in self._states.items() if isinstance(state.device, role)]

    def note_sensor_fault(self, name: str, fault: str | None) -> None:
        """Say what is wrong with a load's own sensors, or that nothing is."""
        self._states[name].sensor_fault = fault and f"{self.place(name)}: {fault}"

    def note_remark(self, name: str, remark: str | None) -> None:
        """Say what a tracer found wrong with its last curve, or that nothing was."""
        self._states[name].remark = f"{self.place(name)}: {remark}" if remark else None

    def may_be_on(self, name: str) -> bool:
        """Whether a load has yet to confirm off since we made it ready to be on."""
        return self._states[name].engaged

    def unsafe(self) -> list[str]:
        """The loads that we switched on and then lost."""
        return [name for name, state in self._states.items() if state.engaged and state.error]

    def due(self, name: str) -> bool:
        """Whether an instrument is not connected, and may be tried now."""
        state = self._states[name]
        return state.device is None and self._clock.monotonic() >= state.retry_at

    def end_back_off(self) -> None:
        """Wait for the retries under way, and let every failed instrument be tried at once."""
        for state in self._states.values():
            if state.retry:
                state.retry.join()
            state.failures, state.retry_at = 0, float("-inf")

    def stop_requested(self) -> bool:
        """Whether `tracer off` has asked for one of our instruments."""
        with self._locking:
            return sum(held.stop_requested() for held in self._locks.values()) > 0

    def claim(self, name: str) -> None:
        """Keep other processes off an instrument until `close`."""
        options = self._entries[name].options
        address = options.endpoint()
        if address.startswith("sim://") or (self._simulated and hasattr(options, "resource")):
            return  # it exists only in this process
        with self._locking:
            try:
                held = self._locks.get(address) or lock.AddressLock.take(address)
            except OSError as error:
                cause = f"cannot use the lock file {error.filename}: {error.strerror}"
                raise BenchError(f"{self.place(name)}: {cause}. Check its folder.") from None
            if held is None:
                raise InUseError(self.place(name), address, lock.holder(address))
            self._locks[address] = held

    @contextmanager
    def using(self, name: str) -> Iterator[Any]:
        """The connected instrument. A failure closes it, to be reopened at the next use."""
        state = self._states[name]
        lost = state.error and self._entries[name].driver.role != "sensor" and self.due(name)
        if lost and self.patience and not (state.retry and state.retry.still_trying()):
            state.retry = _Reconnection(lambda: self._reach(name), self.patience)
        if state.retry and state.retry.still_trying() and state.error:
            raise state.refusal()
        with self._use(name) as device:
            yield device

    def _reach(self, name: str) -> None:
        with suppress(BenchError), self._use(name):  # the state keeps the error
            pass

    @contextmanager
    def _use(self, name: str) -> Iterator[Any]:
        state = self._states[name]
        with state.busy:
            device = state.device or self._connect(name)
            try:
                yield device
            except DriverError as error:
                raise self._failed(name, error) from None
            except TracerError:
                raise
            except Exception as error:  # a fault in one driver must not stop the other modules
                raise self._failed(name, _unexpected(error)) from error
            state.error, state.failures = None, 0

    @contextmanager
    def live(self, name: str) -> Iterator[Any]:
        """A load that may be switched on. However the block ends, off is the next thing sent."""
        state = self._states[name]
        with self.using(name) as load:
            state.engaged = True
            try:
                yield load
            finally:
                load.off()
                state.engaged = False

    def close(self) -> None:
        """Disconnect and unlock everything."""
        self.end_back_off()
        for name in self._states:
            self._drop(name)
        self._context.close()
        with self._locking:
            while self._locks:
                self._locks.popitem()[1].release()

    def _connect(self, name: str) -> Any:
        state, entry = self._states[name], self._entries[name]
        if not self.due(name):
            raise state.refusal()
        try:
            self.claim(name)
        except BenchError as error:
            self._back_off(state, error)
            raise
        try:
            opening = partial(entry.driver.open, entry.options, self._context)
            if self._recording is None:
                state.device = opening()
            else:
                keys = entry.options.model_dump(mode="json", by_alias=True, exclude_unset=True)
                state.device = self._recording.open(
                    name, entry.driver.name, keys, opening, self._clock
                )
            if entry.driver.draws_current:
                _off_first(state.device)
                state.engaged = False
            state.identity = _same(state.identity, state.device.identify())
        except DriverError as error:
            self._drop(name)
            raise self._failed(name, error) from None
        except Exception as error:
            raise self._failed(name, _unexpected(error)) from error
        except BaseException:
            self._drop(name)
            raise
        return state.device

    def _failed(self, name: str, cause: DriverError) -> BenchError:
        state, place = self._states[name], self.place(name)
        error = UnsafeError.at(place, cause) if state.engaged else BenchError(f"{place}: {cause}")
        if isinstance(cause, SensorFaultError):  # the link is sound
            state.error = str(error)
        else:
            self._drop(name)
            self._back_off(state, error)
        return error

    def _back_off(self, state: _State, error: BenchError) -> None:
        """Allow one new try at once, and then wait 1 s, 2 s, 4 s..."""
        longest = LONGEST_UNSAFE_BACK_OFF if state.engaged else LONGEST_BACK_OFF
        wait = min(2.0 ** min(state.failures - 1, 20), longest) if state.failures else 0.0
        state.error, state.retry_at = str(error), self._clock.monotonic() + wait
        state.failures += 1

    def _drop(self, name: str) -> None:
        state = self._states[name]
        device, state.device = state.device, None
        if device is not None:
            device.close()


def _unexpected(error: Exception) -> DriverError:
    return DriverError(f"unexpected {error!r}. Please report this, with the output of --trace.")


def _off_first(load: Any) -> None:
    try:
        load.off()
    except DriverError:
        with suppress(LinkError):
            load.identify()  # if it is the wrong instrument, that is the thing to report
        raise


def _same(known: Identity | None, found: Identity) -> Identity:
    """Refuse an instrument other than the one first met.

    New firmware is allowed, and so is a serial number that could not be read before.
    """
    if known is None:
        return found
    if replace(known, serial=known.serial or found.serial, firmware=found.firmware) != found:
        raise RefusedError(
            f"this was {describe(known)} and is now {describe(found)}. "
            "Check the cables; if the change is meant, restart tracer."
        )
    return found


def describe(identity: Identity) -> str:
    """An identity in words."""
    serial = identity.serial and f"serial {identity.serial}"
    return " ".join(filter(None, (identity.vendor, identity.model, serial))) or "unnamed"


def _is_simulated(visa: Any) -> bool:
    library = type(getattr(visa, "visalib", None))
    return any(base.__name__ == "SimVisaLibrary" for base in library.__mro__)
