"""What a run leaves in the database for `tracer status`, and for the run after it."""

import os
import platform
import shutil
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter

from tracer.quantities import EARLIEST, LATEST, encodable
from tracer.storage.db.journal import Journal

BEAT_EVERY = 60.0  # s
SILENT_AFTER = 300.0  # s without a beat; the same as the systemd unit's watchdog
LOW_DISK = 50_000_000  # bytes

State = Literal["running", "finished", "stopped", "swept"]  # swept: by `tracer sweep`


@dataclass(frozen=True)
class Alert:
    """One message to the user."""

    event: str  # "failure", "recovery", "update", "verdict" or "test"
    message: str

    @property
    def changes_state(self) -> bool:
        """Whether it begins or ends a spell of trouble."""
        return self.event in ("failure", "recovery")


Unsent = dict[str, list[Alert]]  # by the name of the route that has yet to deliver them


@dataclass(frozen=True)
class Heartbeat:
    """Two heartbeats are equal when they say the same, whenever they said it."""

    state: State
    time: float = field(compare=False)
    next_slot: float | None = None  # the next in daylight
    instruments: dict[str, str | None] = field(default_factory=dict)  # the error, or None
    problems: list[str] = field(default_factory=list)
    alerted: bool = False  # the failure alert was delivered, and no recovery was announced
    pid: int = field(default_factory=os.getpid)
    host: str = field(default_factory=platform.node)
    verdicts: dict[str, str] = field(default_factory=dict)  # by module, as last announced
    unsent: Unsent = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not all(EARLIEST < time < LATEST for time in (self.time, self.next_slot or 0.0)):
            raise ValueError("not a time")

    def state_at(self, now: float) -> str:
        """The state, or "killed" or "silent" where a run no longer bears it out."""
        if self.state != "running":
            return self.state
        if self._process_is_gone():
            return "killed"
        return "silent" if abs(now - self.time) > SILENT_AFTER else "running"

    def _process_is_gone(self) -> bool:
        """True only where that can be told: on POSIX, and on the same machine."""
        if os.name != "posix" or self.host != platform.node():
            return False
        try:
            os.kill(self.pid, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
        return False


_READER = TypeAdapter(Heartbeat)


def write_heartbeat(journal: Journal, bench: Path, heartbeat: Heartbeat) -> None:
    """Keep the heartbeat under the bench file's name, as benches may share a database."""
    journal.set_state(_key(bench), asdict(heartbeat))


def read_heartbeat(journal: Journal, bench: Path) -> Heartbeat | None:
    """The last heartbeat, less any field that a later release added."""
    return journal.state(_key(bench), _READER.validate_python)


def free_space(database: Path) -> int | None:
    """Bytes free on the database's disk."""
    try:
        return shutil.disk_usage(database.parent).free
    except OSError:
        return None


def disk_problem(database: Path, free: int | None) -> str | None:
    """A warning that comes while there is still room to act."""
    if free is None or free >= LOW_DISK:
        return None
    return f"{database}: under {LOW_DISK // 1_000_000} MB is free on its disk. Free some space."


def _key(bench: Path) -> str:
    return f"run:{encodable(bench.resolve().name)}"
