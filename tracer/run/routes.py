"""The ways to reach the user: a command, a webhook and Apprise's services.

Each sends one alert, and returns only if it was delivered. An address may hold a secret, and
other libraries quote addresses in their errors, so a failure is told in our own words.
"""

import json
import os
import signal
import subprocess
from base64 import b64encode
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from tracer.bench.config import notify
from tracer.bench.config.run_tables import Alerts
from tracer.run.heartbeat import Alert

Route = Callable[[Alert], None]
_SYSTEMD_VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
_APPRISE_TYPES = {"failure": "failure", "update": "failure", "recovery": "success"}


class Undelivered(Exception):
    """The cause and the next step. `refused` means that this alert may never be taken."""

    def __init__(self, text: str, refused: bool = False) -> None:
        super().__init__(text)
        self.refused = refused


def routes(settings: Alerts, bench: Path) -> dict[str, Route]:
    """By the key that sets each, which is how messages and the heartbeat name it."""
    found: dict[str, Route] = {}
    if settings.command:
        found["alerts.command"] = partial(_run, settings.command, bench, settings.timeout)
    if settings.webhook:
        found["alerts.webhook"] = partial(_post, settings.webhook, bench, settings.timeout)
    for index, url in enumerate(settings.notify):
        found[f"alerts.notify.{index}"] = partial(_notify, url, settings.timeout)
    return found


def _run(command: Sequence[str], bench: Path, timeout: float, alert: Alert) -> None:
    inherited = {k: v for k, v in os.environ.items() if k not in _SYSTEMD_VARIABLES}
    told = {"TRACER_EVENT": alert.event, "TRACER_MESSAGE": alert.message}
    try:
        process = subprocess.Popen(
            command,
            cwd=bench.parent,
            env=inherited | told | {"TRACER_BENCH": str(bench)},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError as error:
        raise Undelivered(f"cannot be run: {error.strerror}. Check the program's path.") from None
    try:
        process.communicate(f"{alert.message}\n".encode(), timeout)
    except subprocess.TimeoutExpired:
        _kill(process)
        raise Undelivered(f"stopped after {timeout:g} s. Try it by hand.", refused=True) from None
    if process.returncode:
        raise Undelivered(f"exited with status {process.returncode}. Try it by hand.", refused=True)


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a command and whatever it started."""
    with suppress(OSError, subprocess.TimeoutExpired):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait(5)


def _post(url: str, bench: Path, timeout: float, alert: Alert) -> None:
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
    text = alert.message
    body = {"event": alert.event, "message": text, "bench": str(bench), "text": text}
    post = request.Request(parts._replace(netloc=host).geturl(), json.dumps(body).encode(), headers)
    try:
        opener.open(post, timeout=timeout).close()
    except HTTPError as refusal:
        refusal.close()
        advice = " For a chat service, use alerts.notify." if refusal.code == 400 else ""
        raise _http_failure(refusal.code, advice) from None
    except OSError as error:
        cause = type(error.__context__ or error).__name__
        raise Undelivered(f"no answer ({cause}). Check the address and the network.") from None


def _notify(url: str, timeout: float, alert: Alert) -> None:
    title, kind = f"tracer: {alert.event}", _APPRISE_TYPES.get(alert.event, "info")
    delivered, status = notify.send(url, title, alert.message, kind, timeout)
    if not delivered and status:
        raise _http_failure(status)
    if not delivered:
        raise Undelivered("Apprise could not send it. Check the URL and the network.")


def _http_failure(status: int, advice: str = "") -> Undelivered:
    if status >= 500 or status in (408, 429):  # a timeout, and too many requests
        return Undelivered(f"HTTP status {status}. Check that the service is working.")
    return Undelivered(f"HTTP status {status}. Check the address.{advice}", refused=True)
