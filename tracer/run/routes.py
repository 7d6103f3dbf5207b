"""Post alerts to the user's web address, in order and in the background."""

import json
import logging
from base64 import b64encode
from collections import deque
from functools import partial
from typing import Any
from urllib.parse import unquote, urlsplit

from tracer.drivers.clock import Clock
from tracer.storage.db.recovery import Job

_log = logging.getLogger(__name__)
RETRIES = (60.0, 600.0, 3600.0)  # s after each failure: the network is often part of the trouble


class Webhook:
    """The address may hold a secret, so no message shows it."""

    def __init__(self, url: str, timeout: float, clock: Clock) -> None:
        self._url, self._timeout, self._clock = url, timeout, clock
        self._queue: deque[dict[str, str]] = deque(maxlen=10)
        self._body: dict[str, str] | None = None  # the alert on its way
        self._job: Job[None] | None = None
        self._failures, self._due, self._deadline = 0, 0.0, 0.0

    @property
    def busy(self) -> bool:
        """Whether a request is under way."""
        return self._job is not None

    def send(self, event: str, message: str, bench: str) -> None:
        """Queue an alert. Chat services show the key `text`."""
        self._queue.append({"event": event, "message": message, "bench": bench, "text": message})

    def advance(self, wait: bool, last: bool = False) -> None:
        """Send what is due. At the `last` call, everything gets one more try."""
        while self._body or self._queue:
            now = self._clock.monotonic()
            if self._job is None:
                if now < self._due and not last:
                    return
                self._body = self._body or self._queue.popleft()
                self._job = Job(partial(_post, self._url, self._body, self._timeout), daemon=True)
                self._deadline = now + self._timeout
            done = self._job.done(max(self._deadline - now, 0) if wait else 0)
            if not done and not wait and now < self._deadline:
                return
            error, self._job = self._job.error if done else "no answer in time", None
            if error:
                _log.warning("alerts.webhook: %s. Check the address and the network.", error)
            if error and not last and self._failures < len(RETRIES):
                self._due = self._clock.monotonic() + RETRIES[self._failures]
                self._failures += 1
            else:
                self._body, self._failures = None, 0


def _post(url: str, body: dict[str, str], timeout: float) -> None:
    from urllib import request  # with ssl, it is 5 MB that most runs do not need
    from urllib.error import HTTPError

    class NoRedirect(request.HTTPRedirectHandler):
        def redirect_request(self, *_: Any) -> None:  # it would arrive as a GET, with no body
            return None

    parts, headers = urlsplit(url), {"Content-Type": "application/json", "User-Agent": "tracer"}
    login, _, host = parts.netloc.rpartition("@")
    if login:
        headers["Authorization"] = f"Basic {b64encode(unquote(login).encode()).decode()}"
    local = parts.hostname in ("localhost", "127.0.0.1", "::1")
    opener = request.build_opener(NoRedirect, request.ProxyHandler({} if local else None))
    post = request.Request(parts._replace(netloc=host).geturl(), json.dumps(body).encode(), headers)
    try:
        opener.open(post, timeout=timeout).close()
    except HTTPError as refusal:
        refusal.close()
        raise
