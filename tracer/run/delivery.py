"""Deliver alerts by any route: in order, in the background, and again until they are taken."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tracer.bench.check import CheckResult
from tracer.bench.config.bench_file import read_bench
from tracer.drivers.clock import Clock
from tracer.history.repair.recovery import Job
from tracer.run.heartbeat import Alert
from tracer.run.routes import Route, Undelivered, routes

_log = logging.getLogger(__name__)
RETRIES = (60.0, 600.0, 3600.0)  # s after each failure; the last repeats
MOST_WAITING = 20  # alerts for one route: they are stored with every heartbeat
GRACE = 1.0  # s past the timeout, for a route to give up by itself and say why


class Courier:
    """The alerts that one route has yet to deliver."""

    def __init__(self, name: str, route: Route, timeout: float, clock: Clock) -> None:
        self.waiting: list[Alert] = []  # the first stays until it is delivered
        self._name, self._route, self._timeout, self._clock = name, route, timeout, clock
        self._job: Job[None] | None = None
        self._failures, self._due, self._deadline = 0, -math.inf, 0.0

    @property
    def busy(self) -> bool:
        """Whether an attempt is under way."""
        return self._job is not None

    def add(self, alert: Alert) -> None:
        """Queue an alert. In a full queue, failures and recoveries are the last to give way."""
        self.waiting.append(alert)
        if len(self.waiting) > MOST_WAITING:
            later = range(1, len(self.waiting))
            self._drop(min(later, key=lambda index: self.waiting[index].changes_state))

    def retry_now(self) -> None:
        """Wait no longer for the next attempt."""
        self._due = -math.inf

    def advance(self, wait: bool) -> None:
        """Collect an attempt that has ended, and start the next if it is due."""
        while self.waiting:
            now = self._clock.monotonic()
            if self._job is None:
                if now < self._due:
                    return
                self._job = Job(partial(self._route, self.waiting[0]), daemon=True)
                self._deadline = now + self._timeout + GRACE
            left = max(self._deadline - now, 0)
            if not self._job.done(left if wait else 0) and left and not wait:
                return
            failure, self._job = _failure_of(self._job), None
            if failure:
                self._failed(failure)
            else:
                _log.info("%s: delivered the %s alert.", self._name, self.waiting.pop(0).event)
                self._failures = 0

    def _failed(self, failure: Undelivered) -> None:
        _log.warning("%s: not delivered: %s", self._name, failure)
        if failure.refused and self._failures >= len(RETRIES) and len(self.waiting) > 1:
            self._drop(0)  # or one alert could hold up all the others for ever
            self._failures = 0
        else:
            self._due = self._clock.monotonic() + RETRIES[min(self._failures, len(RETRIES) - 1)]
            self._failures += 1

    def _drop(self, index: int) -> None:
        _log.error("%s: gave up a %s alert.", self._name, self.waiting.pop(index).event)


def send_test_alert(path: Path) -> Iterator[CheckResult]:
    """One attempt by each route of a bench file, and whether it was delivered."""
    if (settings := read_bench(path).alerts) is None:
        yield CheckResult("alerts", "FAILED", ("There is no route to test. Add [alerts].",))
        return
    alert = Alert("test", f"{path.name}: this is a test alert.")
    for name, route in routes(settings, path.absolute()).items():
        job = Job(partial(route, alert), daemon=True)
        job.done(settings.timeout + GRACE)
        if failure := _failure_of(job):
            yield CheckResult(name, "FAILED", (f"not delivered: {failure}",))
        else:
            yield CheckResult(name, "ok", ("delivered",))


def _failure_of(job: Job[None]) -> Undelivered | None:
    if not job.done():
        return Undelivered("no answer in time. Check the network, or lengthen alerts.timeout.")
    if job.error is None or isinstance(job.error, Undelivered):
        return job.error
    return Undelivered(f"{type(job.error).__name__}. Check this setting.")  # its text may be secret
