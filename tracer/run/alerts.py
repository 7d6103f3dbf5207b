"""Decide when to tell the user that the bench fails, and that it has recovered."""

import logging
import math
from collections.abc import Collection, Sequence
from pathlib import Path

from tracer.bench.config.run_tables import Alerts
from tracer.drivers.clock import Clock
from tracer.run.delivery import Courier
from tracer.run.heartbeat import Alert, Unsent
from tracer.run.routes import routes

_log = logging.getLogger(__name__)
_MAX_BYTES = 3000  # of a message; ntfy turns one of over 4096 into an attachment


class Alerter:
    """One alert for each spell of trouble, and one at its end. The run never waits for either."""

    def __init__(self, settings: Alerts | None, bench: Path, clock: Clock) -> None:
        self.raised = False  # a failure was announced, and its recovery was not
        self._settings = settings
        self._bench = bench.absolute()
        self._clock = clock
        self._failing_since: float | None = None
        self._told: set[str] = set()  # the subjects announced in this spell
        self._untold: dict[str, float] = {}  # and since when each other has been wrong
        self._couriers: dict[str, Courier] = {}
        if settings:
            for name, route in routes(settings, self._bench).items():
                self._couriers[name] = Courier(name, route, settings.timeout, clock)

    @property
    def busy(self) -> bool:
        """Whether an alert is on its way, so that `update` should be called soon."""
        return any(courier.busy for courier in self._couriers.values())

    @property
    def alerted(self) -> bool:
        """Whether a failure stands, and some route has delivered it."""
        queues = (courier.waiting for courier in self._couriers.values())
        return self.raised and any(all(a.event != "failure" for a in queue) for queue in queues)

    @property
    def unsent(self) -> Unsent:
        """What a later run would have to deliver."""
        return {name: list(c.waiting) for name, c in self._couriers.items() if c.waiting}

    def resume(self, alerted: bool, unsent: Unsent) -> None:
        """Take over the `alerted` and `unsent` of the run before."""
        self.raised = alerted
        for name, courier in self._couriers.items():
            courier.waiting = list(unsent.get(name, ()))
            for alert in courier.waiting:
                self._follow(alert)

    def update(
        self, problems: Sequence[str], may_recover: bool = True, subjects: Collection[str] = ()
    ) -> None:
        """Compare with what was last announced. `subjects` are what the problems are about."""
        if self._settings is None:
            return
        now = self._clock.monotonic()
        if not problems:
            self._failing_since = None
            if self.raised and may_recover:
                self._announce("recovery", "working again.")
        elif self._failing_since is None:
            self._failing_since = now
        since = self._failing_since
        if since is not None and not self.raised and now - since >= (self._settings.after or 0):
            self._announce("failure", "\n".join(problems))
            self._told = set(subjects)
        self._told.intersection_update(subjects)
        self._untold = {s: self._untold.get(s, now) for s in subjects if s not in self._told}
        waited = now - min(self._untold.values(), default=math.inf)
        if self.raised and self._settings.updates and waited >= (self._settings.after or 0):
            self._announce("update", "\n".join(problems))
            self._told.update(subjects)
        for courier in self._couriers.values():
            courier.advance(wait=not self._clock.realtime)

    def tell_verdict(self, text: str) -> None:
        """Announce a module's new verdict, which is neither a failure nor a recovery."""
        self._announce("verdict", text)

    def close(self) -> None:
        """Give what waits one more try, by all routes at once."""
        for courier in self._couriers.values():
            courier.retry_now()
            courier.advance(wait=False)
        for courier in self._couriers.values():
            courier.advance(wait=True)

    def _announce(self, event: str, text: str) -> None:
        if not text.partition(": ")[0].endswith(self._bench.name):
            text = f"{self._bench.name}: {text}"
        message = text.replace("\0", "").encode(errors="replace")
        alert = Alert(event, message[:_MAX_BYTES].decode(errors="ignore"))
        _log.info("Sending the %s alert.", event)
        self._follow(alert)
        for courier in self._couriers.values():
            courier.add(alert)

    def _follow(self, alert: Alert) -> None:
        if alert.changes_state:
            self.raised = alert.event == "failure"
