"""Time, handed in, so that a simulated day can pass in seconds."""

import time
from typing import Protocol


class Clock(Protocol):
    """Where waiting and timestamps come from."""

    @property
    def realtime(self) -> bool:
        """False where `sleep` moves time on at once; such a clock serves one thread."""

    def time(self) -> float:
        """Seconds since the epoch. It can step, either way."""

    def monotonic(self) -> float:
        """Seconds from any origin. It never steps."""

    def sleep(self, seconds: float) -> None:
        """Let time pass."""


class SystemClock:
    """The computer's clock."""

    realtime = True

    def time(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))
