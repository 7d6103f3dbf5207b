"""Open an SQLite file as one of ours, and run statements with clear failures."""

import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any, Literal, Self

from tracer.errors import DamagedError, InputError, StorageError, UnavailableError
from tracer.storage.atomic import replacing
from tracer.storage.db import schema
from tracer.storage.db.rows import checksum

Mode = Literal["read", "write", "create"]

_BATCH, _FIRST = 500, -(2**63)
PAGE_SIZE = 16384  # large pages waste little room around rows of a few kB
SIDE_FILES = ("-wal", "-shm", "-journal")
_MARK = b"raw sweeps never change"  # in the schema of every format, on the first page
_NO_FORMAT = 100  # a higher number is a changed byte
_CURES = {
    sqlite3.SQLITE_BUSY: "Close the other program that is writing to it, and try again.",
    sqlite3.SQLITE_FULL: "Free some disk space.",
}


class Connection:
    """One connection, which threads may share. Only its first write migrates the file."""

    def __init__(self, path: Path, mode: Mode, timeout: float) -> None:
        self.path = path
        self._lock = threading.RLock()
        with self._guarded():
            _check_format(path, mode, timeout)
            reads = mode == "read"
            self._sqlite = (
                _connect_to_read(path, timeout) if reads else _connect(path, "mode=rwc", timeout)
            )
            try:
                self._sqlite.create_function("checksum", -1, checksum, deterministic=True)
                self._sqlite.execute("PRAGMA temp_store = MEMORY")
                self._unprepared = mode == "write"  # so that a refused command changes nothing
                if mode == "create":
                    self._prepare_to_write()
                else:
                    schema.show_as_current(self._sqlite)
                    self._sqlite.execute(f"PRAGMA query_only = {reads}")
            except BaseException:
                self._sqlite.close()
                raise
        self.real_path = path.resolve()
        self._files = self._identities()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._sqlite.close()

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        """All rows of one statement. No snapshot is held after it, so the log can be folded in."""
        with self._guarded():
            return self._sqlite.execute(sql, parameters).fetchall()

    def scan(
        self,
        columns: str,
        tables: str,
        key: str,
        where: str,
        values: Sequence[Any],
        start: int = _FIRST,
    ) -> Iterator[Any]:
        """Rows after `start` in the order of `key`, in batches so that no writer is held up."""
        width = len(key.split(","))
        for rows in self.scan_batches(columns, tables, key, where, values, _BATCH, start):
            yield from (row[width:] for row in rows)

    def scan_batches(
        self,
        columns: str,
        tables: str,
        key: str,
        where: str,
        values: Sequence[Any],
        size: int,
        start: int = _FIRST,
    ) -> Iterator[list[Any]]:
        """The same, a batch at a time. Each row starts with its key."""
        after = (start,) * (width := len(key.split(",")))
        later = f"({key}) > ({', '.join('?' * width)}) AND {where}"
        sql = f"SELECT {key}, {columns} FROM {tables} WHERE {later} ORDER BY {key} LIMIT {size}"
        while rows := self.query(sql, [*after, *values]):
            if rows[-1][:width] <= after:  # or the same rows would come for ever
                raise damaged(self.path, "its rows are out of order")
            yield rows
            after = rows[-1][:width]

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Statements that reach the disk together, or not at all. One within another joins it."""
        with self._guarded():
            if self._sqlite.in_transaction:
                yield self._sqlite
                return
            if self._unprepared:
                self._prepare_to_write()
            try:
                self._sqlite.execute("BEGIN IMMEDIATE")
                yield self._sqlite
                self._sqlite.commit()
            finally:
                if self._sqlite.in_transaction:
                    self._sqlite.rollback()

    def copy(self, path: Path, check: Callable[[Path], None] = lambda _: None) -> None:
        """Copy one consistent snapshot to a single file, while writers carry on."""
        refuse_side_file(path, self.path)
        with replacing(path) as part:
            part.touch()  # SQLite's own failure would seem to be about the database
            with self._guarded(path), closing(sqlite3.connect(part)) as copy:
                self._sqlite.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            check(part)

    def displaced(self) -> bool:
        """Whether the file or its log was moved, deleted or replaced, which SQLite ignores."""
        now = self._identities()
        return any(was is not None and was != now[end] for end, was in self._files.items())

    def abandon(self) -> None:
        """Close a displaced database: leave it whole, and its log beside no other file."""
        with suppress(StorageError):
            self.query("PRAGMA wal_checkpoint(TRUNCATE)")
        self.close()
        now = self._identities()
        for end in SIDE_FILES if now[""] != self._files[""] else ():
            if now[""] is None or now[end] == self._files[end]:
                Path(f"{self.real_path}{end}").unlink(missing_ok=True)

    def _identities(self) -> dict[str, tuple[int, int] | None]:
        found: dict[str, tuple[int, int] | None] = dict.fromkeys(("", *SIDE_FILES))
        for end in found:
            with suppress(OSError):
                stat = os.stat(f"{self.real_path}{end}" if end else self.path)  # noqa: PTH116
                found[end] = stat.st_dev, stat.st_ino
        return found | {"-journal": None}  # which comes and goes

    def _prepare_to_write(self) -> None:
        schema.drop_temporary(self._sqlite)
        self._unprepared = False
        # FULL syncs the log at each commit.
        for pragma in (
            f"page_size = {PAGE_SIZE}",
            "journal_mode = WAL",
            "synchronous = FULL",
            "fullfsync = ON",
            "journal_size_limit = 32000000",
            "foreign_keys = ON",
        ):
            self._sqlite.execute(f"PRAGMA {pragma}")
        if not schema.is_current(self._sqlite):
            with self.transaction() as sql:
                schema.migrate(sql)
        self._sqlite.execute("SELECT count(*) FROM sqlite_master")  # opens the log

    @contextmanager
    def _guarded(self, written: Path | None = None) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except UnicodeDecodeError:  # SQLite's message quotes a damaged schema
                raise damaged(self.path, "its list of tables is unreadable") from None
            except sqlite3.DatabaseError as error:
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                unreadable = code == sqlite3.SQLITE_NOTADB or "file format" in str(error)
                if unreadable and not hasattr(self, "real_path"):
                    raise _not_ours(self.path) from None
                if unreadable or code == sqlite3.SQLITE_CORRUPT:
                    raise damaged(self.path, str(error)) from error
                cure = _CURES.get(code, "Check the disk, and your right to write to the folder.")
                raise StorageError(f"{written or self.path}: {error}. {cure}") from error


def damaged(path: Path, cause: str) -> DamagedError:
    """The error for a database that no longer holds what was written."""
    cure = f"Rescue the rest with `tracer salvage {path.name} --out NEW.db`, or restore a backup."
    error = DamagedError(f"{path}: it is damaged: {cause}. {cure}")
    error.cause = cause
    return error


def refuse_side_file(path: Path, database: Path) -> None:
    """Refuse to write a file that SQLite would take for part of `database`."""
    if str(path.resolve()).removeprefix(str(database.resolve())) in ("", *SIDE_FILES):
        raise InputError(f"{path}: SQLite uses that name for the database. Choose another.")


def uri(path: PurePath) -> str:
    """SQLite takes no host, so a Windows share goes in the path: file:////server/share."""
    text = path.as_uri()
    return text if text.startswith("file:///") else f"file://{text.removeprefix('file:')}"


def _check_format(path: Path, mode: Mode, timeout: float) -> None:
    """Refuse a file that is not ours, or is newer, without changing a byte of it."""
    if not path.exists():
        if mode != "create":
            raise InputError(f"{path}: there is no such database. Check the path.")
        if not path.parent.is_dir():
            raise UnavailableError(f"{path}: there is no folder {path.parent}. Create or mount it.")
        return
    if not path.is_file() or path.stat().st_size == 1:  # SQLite takes one byte for no bytes
        raise _foreign(path)
    if log_of(path).exists():
        sql = _connect_to_read(path, timeout, "mode=ro")
    else:  # which leaves no side files
        sql = _connect(path, "immutable=1", timeout)
    with closing(sql):
        sql.execute("BEGIN")  # one snapshot, as a writer may be migrating
        owner, version, tables = sql.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        intact = owner == schema.APPLICATION_ID and schema.is_intact(sql)
    if owner != schema.APPLICATION_ID and (owner or version or tables):
        raise _not_ours(path)
    if owner and not 0 < version < _NO_FORMAT:
        raise damaged(path, "its header has changed")
    if version > len(schema.MIGRATIONS):
        raise InputError(
            f"{path}: written by a newer tracer, in format {version}; this one reads up to "
            f"format {len(schema.MIGRATIONS)}. Upgrade tracer."
        )
    if owner and not intact:
        raise damaged(path, "its list of tables has changed")


def _connect_to_read(path: Path, timeout: float, mode: str = "mode=rw") -> sqlite3.Connection:
    # By default not mode=ro, which leaves its side files behind, owned by the reader.
    sql = _connect(path, mode, timeout)
    try:
        sql.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.DatabaseError as error:
        sql.close()
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY or not isinstance(error, sqlite3.OperationalError):
            raise
    else:
        return sql
    # The disk is full or read-only, so there is no index of the log, and no writer either.
    if not log_of(path).exists() or not log_of(path).stat().st_size:
        return _connect(path, "immutable=1", timeout)
    sql = _connect(path, f"mode=ro&vfs={'win32' if os.name == 'nt' else 'unix'}-none", timeout)
    sql.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps that index in memory, and locks nothing
    return sql


def _connect(path: Path, options: str, timeout: float) -> sqlite3.Connection:
    address = f"{uri(path.resolve())}?{options}"
    sql = sqlite3.connect(
        address, timeout=timeout, uri=True, isolation_level=None, check_same_thread=False
    )
    sql.text_factory = lambda text: text.decode(errors="replace")  # a changed byte stops nothing
    return sql


def log_of(database: Path) -> Path:
    """Where the commits are that have yet to be folded into a database."""
    return Path(f"{database.resolve()}-wal")


def _not_ours(path: Path) -> InputError | DamagedError:
    """A file with no header of ours is damaged if it has our schema, or else our pages."""
    with suppress(OSError), path.open("rb") as file:
        first, *others = (file.read(PAGE_SIZE) for _ in range(8))
        sqlite = first.startswith(b"SQLite format 3")
        trees = sum(page[:1] in (b"\x02", b"\x05", b"\n", b"\r") for page in others)
        paged = path.stat().st_size % PAGE_SIZE == 0 and (trees > 4 or not any(first))
        if _MARK in first or (paged and not sqlite):
            return damaged(path, "its header is lost")
    return _foreign(path)


def _foreign(path: Path) -> InputError:
    return InputError(f"{path}: not a tracer database, so it was left as it is. Check the path.")
