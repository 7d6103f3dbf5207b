"""Apprise, imported only for a bench that uses it, and kept from logging a URL's secret."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_held_back: ContextVar[list[str] | None] = ContextVar("held_back", default=None)
_LIBRARIES = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")  # whose logs quote URLs


def is_understood(url: str) -> bool:
    """Whether Apprise has a service for a URL, and finds all that it needs there. Sends nothing."""
    # Its services are loaded here, and their warnings of old imports say nothing about the URL.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning), _logs_held_back():
        return _service(url) is not None


def send(url: str, title: str, text: str, kind: str, timeout: float) -> tuple[bool, int | None]:
    """Whether the service took the message, and the HTTP status of a failure, if it is known."""
    from apprise import Apprise, OverflowMode

    with _logs_held_back() as log:
        service = _service(url)
        service.socket_connect_timeout = service.socket_read_timeout = timeout
        service.redirects = False  # a POST would arrive as a GET, and pass for delivered
        service.optional = False  # or a failure would pass for delivered too
        if service.overflow_mode == OverflowMode.UPSTREAM:  # Discord refuses a long message
            service.overflow_mode = OverflowMode.TRUNCATE
        delivered = Apprise(service).notify(text, title, kind, body_format="text")
    status = re.search(r"\berror=([345]\d\d)\b", "\n".join(log))  # Apprise only logs it
    return bool(delivered), int(status[1]) if status else None


def _service(url: str) -> Any:
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(async_mode=False, service_timeout=0)  # so that it starts no threads
    try:
        return Apprise.instantiate(url, asset)
    except Exception:  # each service has its own parser, whose error may quote the URL
        return None


@contextmanager
def _logs_held_back() -> Iterator[list[str]]:
    """What the libraries log in this thread, which then reaches no handler."""
    import apprise  # noqa: F401, as it makes the loggers

    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in _LIBRARIES:
            logging.getLogger(name).addFilter(_hold_back)
    log: list[str] = []
    token = _held_back.set(log)
    try:
        yield log
    finally:
        _held_back.reset(token)


def _hold_back(record: logging.LogRecord) -> bool:
    if (log := _held_back.get()) is not None:
        log.append(record.getMessage())
    return log is None
