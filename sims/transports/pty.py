"""A pseudo-terminal behind a stable path, as /dev/serial/by-id is for a USB adapter."""

import os
from pathlib import Path

AVAILABLE = hasattr(os, "openpty")


class Pty:
    """The instrument's end, with the methods of a non-blocking socket."""

    def __init__(self, path: Path) -> None:
        import tty  # POSIX only

        # The client's end is held open too, so that clients can come and go.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self._path = path
        path.symlink_to(os.ttyname(self._theirs))

    def fileno(self) -> int:
        return self._ours

    def recv(self, size: int) -> bytes:
        return os.read(self._ours, size)

    def send(self, data: bytes) -> int:
        return os.write(self._ours, data)

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._ours)
        os.close(self._theirs)
