"""Listening for the dashboard's requests."""

import errno
import ipaddress
import logging
import socket
from collections.abc import Sequence

from waitress import create_server

from tracer.errors import InputError, TracerError
from tracer.report.dashboard.app import create_app
from tracer.report.dashboard.source import Source

THREADS = 8


class Server:
    """Bound to its port from the start; `run` answers until interrupted."""

    def __init__(self, source: Source, host: str, port: int, names: Sequence[str] = ()) -> None:
        listener = _listen(host, port)
        address, port = listener.getsockname()[:2]
        ip = ipaddress.ip_address(address)
        self.loopback = ip.is_loopback
        shown = "localhost" if ip.is_unspecified else f"[{ip}]" if ip.version == 6 else ip
        self.url = f"http://{shown}:{port}/"
        if not self.loopback:
            machine = socket.gethostname()
            names = [*names, machine, f"{machine}.local"]
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short wait is no news
        self._waitress = create_server(
            create_app(source, [host, *names]),
            sockets=[listener],
            threads=THREADS,
            ident="tracer",
            max_request_body_size=65_536,
            outbuf_high_watermark=1_000_000,  # bytes of a download made ahead of its reader
        )

    def run(self) -> None:
        """Answer requests until Ctrl-C, then free the port."""
        try:
            self._waitress.run()
        finally:
            self._waitress.close()


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise InputError("--host: it is empty. Give an address, such as 127.0.0.1 or 0.0.0.0.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host.strip("[]"), port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            raise TracerError(
                f"{host}:{port}: the port is in use. Stop what holds it, or choose another with "
                "--port."
            ) from None
        if code == errno.EACCES:
            raise TracerError(
                f"{host}:{port}: you may not use this port. Choose one above 1023 with --port."
            ) from None
        raise InputError(
            f"--host: {host} is not an address of this machine. Give one, or 0.0.0.0 for all."
        ) from None
