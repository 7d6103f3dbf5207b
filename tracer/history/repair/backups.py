"""A folder of a database's rotating backups."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from tracer.errors import StorageError
from tracer.storage.db.database import Database

CURE = "Check that backup.folder is mounted, exists, can be read and written, and has room."
_STAMP = "%Y%m%dT%H%M%SZ"
_MOUNT_FOLDERS = ("/media", "/mnt", "/run/media", "/Volumes")  # where systems mount other disks


class Copy(NamedTuple):
    """One backup. Its number gives the order, as the clock may have been wrong."""

    number: int
    time: float
    bench: str
    path: Path


@dataclass(frozen=True)
class Backups:
    """Files named DATABASE-NUMBER-TIME-ID.db, where ID starts the database's own."""

    database: Path
    folder: Path

    def copies(self) -> list[Copy]:
        """Oldest first. Raises `OSError` if the folder is there and cannot be read."""
        name = re.escape(self.database.stem) + r"-(\d{4,9})-(\d{8}T\d{6}Z)-(\w+)\.db"
        found = []
        for path in self.folder.iterdir() if self.folder.exists() else ():
            with suppress(ValueError):
                if match := re.fullmatch(name, path.name):
                    time = datetime.strptime(match[2], _STAMP).replace(tzinfo=UTC)
                    found.append(Copy(int(match[1]), time.timestamp(), match[3], path))
        return sorted(found)

    def newest(self) -> Copy | None:
        """The latest copy that can be reached."""
        with suppress(OSError):
            return max(self.copies(), default=None)
        return None

    def require_usable(self) -> None:
        """Raise `StorageError` or `OSError` unless a copy can go to the disk that is meant."""
        self.copies()
        if self._disk_is_missing():
            raise StorageError(f"{self.folder} is gone, or its disk is not mounted")
        nearest = next(
            path for path in (self.folder, *self.folder.parents) if os.path.lexists(path)
        )
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise StorageError(f"{nearest} is not a folder that can be written")

    def shares_disk(self) -> bool:
        """Whether the copies are on the database's own file system."""
        return _mount_point(self.folder) == _mount_point(self.database)

    def _disk_is_missing(self) -> bool:
        """An unmounted disk leaves no folder, or an empty one on the disk beneath it."""
        before = None
        if self.database.exists():
            with Database.open(self.database) as db:
                before = db.journal.state(self._key, Path)
        mount = _mount_point(self.folder)
        if self.folder.exists():
            return before is not None and mount in before.parents
        if before is not None:
            return mount != before or self.shares_disk()
        return any(
            self.folder.is_relative_to(place) and not mount.is_relative_to(place)
            for place in _MOUNT_FOLDERS
            if not self.database.is_relative_to(place)
        )

    def remember_disk(self, db: Database) -> None:
        """Note in the database where the folder is mounted, once it has taken a copy."""
        db.journal.set_state(self._key, str(_mount_point(self.folder)))

    @property
    def _key(self) -> str:
        return f"backup:{self.folder}"

    def add(self, now: float, keep: int) -> Path:
        """Write a checked copy, and only then remove the oldest past `keep`.

        Those of an earlier database at this path stay, so a fresh start cannot push them out.
        """
        self.require_usable()
        self.folder.mkdir(parents=True, exist_ok=True)
        copies = self.copies()
        number = copies[-1].number + 1 if copies else 1
        stamp = datetime.fromtimestamp(now, UTC).strftime(_STAMP)
        with Database.open(self.database) as db:
            bench = re.sub(r"\W", "", str(db.journal.state("bench")))[:6]
            path = self.folder / f"{self.database.stem}-{number:04}-{stamp}-{bench}.db"
            db.backup(path)
        for old in [copy for copy in copies if copy.bench == bench][::-1][keep - 1 :]:
            old.path.unlink(missing_ok=True)
        for part in self.folder.glob(".part-*.db*"):  # left by a kill, unless it is being written
            with suppress(OSError):
                if part.stat().st_mtime < path.stat().st_mtime - 3600:
                    part.unlink()
        return path


def _mount_point(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return next((folder for folder in (real, *real.parents) if os.path.ismount(folder)), real)
