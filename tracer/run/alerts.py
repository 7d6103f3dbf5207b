"""Tell the user's command and webhook when the bench fails, and again when it recovers."""

import logging
import math
import os
import signal
import subprocess
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from tracer.bench.config.run_tables import Alerts
from tracer.drivers.clock import Clock
from tracer.run.heartbeat import Unsent
from tracer.run.webhook import Webhook

_log = logging.getLogger(__name__)
_MAX_BYTES = 3000  # of a message: it fits a pipe, so a command that never reads cannot block us
_SYSTEMD_VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")


class Alerter:
    """One alert for each spell of trouble, and one at its end. The run never waits for either."""

    def __init__(self, settings: Alerts | None, bench: Path, clock: Clock) -> None:
        self.raised = False  # a failure was announced, and its recovery was not
        self._settings = settings
        self._bench = bench.absolute()
        self._clock = clock
        self._failing_since: float | None = None
        self._queue: deque[tuple[str, str]] = deque(maxlen=10)
        self._process: subprocess.Popen[bytes] | None = None
        self._deadline = 0.0
        self._told: set[str] = set()  # the subjects announced in this spell
        self._untold: dict[str, float] = {}  # and since when each other has been wrong
        self._webhook = None
        if settings and settings.webhook:
            self._webhook = Webhook(settings.webhook, settings.timeout, clock)

    @property
    def busy(self) -> bool:
        """Whether a command is still running, so that `update` should be called soon."""
        return self._process is not None or bool(self._webhook and self._webhook.busy)

    @property
    def alerted(self) -> bool:
        return self.raised

    @property
    def unsent(self) -> Unsent:
        return {}

    def resume(self, alerted: bool, unsent: Unsent) -> None:
        self.raised = alerted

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
        self._advance(wait=not self._clock.realtime)

    def tell_verdict(self, text: str) -> None:
        """Announce a module's new verdict, which is neither a failure nor a recovery."""
        self._announce("verdict", text)

    def close(self) -> None:
        """Let what is queued go out."""
        self._advance(wait=True, last=True)

    def _announce(self, event: str, text: str) -> None:
        self.raised = {"failure": True, "recovery": False}.get(event, self.raised)
        if not text.partition(": ")[0].endswith(self._bench.name):
            text = f"{self._bench.name}: {text}"
        message = text.replace("\0", "").encode(errors="replace")
        text = message[:_MAX_BYTES].decode(errors="ignore")
        _log.info("Sending the %s alert.", event)
        if self._settings and self._settings.command:
            self._queue.append((event, text))
        if self._webhook:
            self._webhook.send(event, text, str(self._bench))

    def _advance(self, wait: bool, last: bool = False) -> None:
        """Run queued commands one at a time, so that they arrive in order."""
        if self._webhook:
            self._webhook.advance(wait, last)
        while self._settings and (self._process or self._queue):
            if self._process is None:
                self._start(self._settings, *self._queue.popleft())
                continue
            left = self._deadline - self._clock.monotonic()
            try:
                if status := self._process.wait(max(left, 0) if wait else 0):
                    _log.warning("alerts.command: exited with status %d. Try it by hand.", status)
            except subprocess.TimeoutExpired:
                if left > 0 and not wait:
                    return
                _kill(self._process)
                _log.warning("alerts.command: stopped after %g s.", self._settings.timeout)
            self._process = None

    def _start(self, settings: Alerts, event: str, message: str) -> None:
        inherited = {k: v for k, v in os.environ.items() if k not in _SYSTEMD_VARIABLES}
        told = {"TRACER_EVENT": event, "TRACER_MESSAGE": message, "TRACER_BENCH": str(self._bench)}
        try:
            process = subprocess.Popen(
                settings.command,
                cwd=self._bench.parent,
                env=inherited | told,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            _log.warning("alerts.command: cannot be run: %s. Check the program's path.", error)
            return
        self._process, self._deadline = process, self._clock.monotonic() + settings.timeout
        assert process.stdin is not None
        with suppress(OSError), process.stdin as pipe:
            pipe.write(f"{message}\n".encode())


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a command and whatever it started."""
    with suppress(OSError, subprocess.TimeoutExpired):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait(5)
