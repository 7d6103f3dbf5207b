"""Looking after a bench that is not open: check it, switch it off, and ask how it is."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from tracer import notebook
from tracer.api.feedback import LOG
from tracer.api.validation import AnyPath, as_path
from tracer.bench.check import CheckResult, check_bench
from tracer.bench.config.bench_file import read_bench_of
from tracer.bench.errors import UnsafeError
from tracer.bench.instruments.stop import Stop
from tracer.bench.safety.off import switch_off
from tracer.drivers.clock import Clock, SystemClock
from tracer.drivers.recording import Recording, RecordingError
from tracer.errors import InputError
from tracer.quantities import printable
from tracer.run.delivery import send_test_alert
from tracer.run.status import Status, read_status


@dataclass(frozen=True, repr=False)
class Checkup:
    """What `check` found. It is true if the bench is ready."""

    # One for each instrument, each module and the database: its `subject`, its `state` ("ok",
    # "warning", "skipped" or "FAILED") and the `lines` that say why.
    results: tuple[CheckResult, ...]

    @property
    def ok(self) -> bool:
        """Whether nothing failed."""
        return all(result.state != "FAILED" for result in self.results)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = (f"{state:8}{subject}: {said}" for subject, state, said in self._rows())
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        return notebook.html("Ready" if self else "Not ready", ("", "", ""), self._rows())

    def _rows(self) -> list[tuple[str, str, str]]:
        return [(each.subject, each.state, "; ".join(each.lines)) for each in self.results]


def check(
    path: AnyPath,
    *,
    clock: Clock | None = None,
    visa: Any = None,
    trace: Callable[[str], None] | None = None,
    record: AnyPath | None = None,
    test_alert: bool = False,
    instruments_only: bool = False,
) -> Checkup:
    """Test every instrument without loading a module, as `tracer check` does.

    Call it before `Bench.open`: a load that is in use is skipped.

    Args:
        path: The bench file.
        clock: A simulated bench's clock.
        visa: A PyVISA resource manager, such as a simulated bench's.
        trace: Called with a line for each message to or from an instrument.
        record: A file in which to [keep every exchange](recordings.md).
        test_alert: Whether to send one [alert](unattended.md#alerts) by every route, too.
        instruments_only: Whether to skip the modules, as when none is connected yet.

    Returns:
        Each instrument's identity and reading, and each module's Voc and margins.

    Example:
        checkup = tracer.check("bench.toml")
        assert checkup.ok, checkup
    """
    file = as_path("path", path)
    with recording_to(record) as recording:
        results = check_bench(
            file,
            clock=clock,
            visa=visa,
            trace=trace,
            recording=recording,
            instruments_only=instruments_only,
        )
        return Checkup((*results, *(send_test_alert(file) if test_alert else ())))


def off(path: AnyPath, *, trace: Callable[[str], None] | None = None) -> tuple[str, ...]:
    """Switch off every load of a bench and confirm it, as `tracer off` does.

    A program that is using a load is stopped, and nothing else in the file needs to be right. If a
    load does not confirm, `BenchError` is raised once all have been tried.

    Args:
        path: The bench file.
        trace: Called with a line for each message to or from an instrument.

    Returns:
        The names of the loads.

    Example:
        tracer.off("bench.toml")
    """
    stop = Stop(SystemClock())
    with stop.on_signals():
        results = switch_off(as_path("path", path), trace)
    if errors := [str(result.error) for result in results if result.error]:
        raise UnsafeError("\n".join(errors))
    stop.pass_on()
    return tuple(result.name for result in results)


def status(path: AnyPath, *, verify: bool = False, clock: Clock | None = None) -> Status:
    """Read a bench's health from its database alone, as `tracer status` does. Safe during a run.

    Args:
        path: The bench file, or the database beside it.
        verify: Whether to search the whole database for damage, however large.
        clock: A simulated bench's clock.

    Returns:
        `healthy`, `problems`, `modules` and the other [keys of its JSON](unattended.md), as
        attributes.

    Example:
        for problem in tracer.status("bench.toml").problems:
            print(problem)
    """
    now = clock.time() if clock else time.time()
    return read_status(read_bench_of(as_path("path", path)), now, verify)


@contextmanager
def recording_to(path: AnyPath | None) -> Iterator[Recording | None]:
    """A script's recording, if it asked for one."""
    try:
        recording = None if path is None else Recording(as_path("record", path), "script", LOG.note)
    except RecordingError as error:
        raise InputError(str(error)) from None
    with recording or nullcontext():
        yield recording
