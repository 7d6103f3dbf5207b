"""Copy rows from one database to another in batches, with no detour through Python."""

import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from tracer.errors import StorageError
from tracer.storage.db.connection import Connection, damaged
from tracer.storage.db.damage import misfits


@dataclass(frozen=True)
class Transfer:
    """Both connections see `batch`, a database in memory. The source fills it; the target reads.

    Attaching the source's file instead would lock it, and blame its damage on the target.
    """

    source: Connection
    target: Connection

    def fetch(self, table: str, where: str, values: Sequence[Any] = (), more: str = "") -> None:
        """Make `batch.TABLE` hold these rows of the source's table, with `more` columns."""
        self.source.query(f"DROP TABLE IF EXISTS batch.{table}")
        rows = f"SELECT {more} * FROM {table} WHERE {where}"
        self.source.query(f"CREATE TABLE batch.{table} AS {rows}", values)

    def batches(self, table: str, key: str, size: int) -> Iterator[None]:
        """Fetch the whole table, in the order of `key`. Rows that have changed are refused."""
        names = key.split(", ")
        after: tuple[Any, ...] = (-(2**63),) * len(names)
        later = f"({key}) > ({', '.join('?' * len(names))}) ORDER BY {key} LIMIT {size}"
        last = f"SELECT {key} FROM batch.{table} ORDER BY oid DESC LIMIT 1"
        while True:
            self.fetch(table, later, after, "rowid AS rowid," if key == "rowid" else "")
            self.refuse(table, misfits(self.source, table))
            if not (reached := self.source.query(last)):
                return
            if reached[0] == after:  # or the same rows would come for ever
                raise damaged(self.source.path, "its rows are out of order")
            after = reached[0]
            yield

    def refuse(self, table: str, wrong: str, joined: str = "") -> None:
        """Raise `DamagedError` if the SQL `wrong` holds for a row of the batch."""
        if self.source.query(f"SELECT 1 FROM batch.{table} {joined} WHERE {wrong} LIMIT 1"):
            raise damaged(self.source.path, f"a row of the table {table} has changed")

    def columns(self, table: str) -> list[str]:
        """Those of the batch."""
        return [row[1] for row in self.source.query(f"PRAGMA batch.table_info({table})")]

    def insert(
        self, table: str, known: Collection[str], replaced: Mapping[str, str], rest: str
    ) -> None:
        """Add the batch's `known` columns to the target. `rest` goes on from `FROM ... AS new`."""
        names = [name for name in self.columns(table) if name in known]
        cells = ", ".join(replaced.get(name, f"new.{name}") for name in names)
        rows = f"SELECT {cells} FROM batch.{table} AS new {rest}"
        self.target.query(f"INSERT INTO main.{table} ({', '.join(names)}) {rows}")


@contextmanager
def transferring(source: Connection, target: Connection) -> Iterator[Transfer]:
    """Neither may be in a transaction."""
    address = f"file:{secrets.token_hex(8)}?mode=memory&cache=shared"
    ((read_only,),) = source.query("PRAGMA query_only")
    try:
        source.query("PRAGMA query_only = 0")
        for each in (source, target):
            each.query("ATTACH ? AS batch", [address])
        source.query("PRAGMA batch.secure_delete = 0")
        yield Transfer(source, target)
    finally:
        source.query(f"PRAGMA query_only = {read_only}")
        for each in (source, target):
            with suppress(StorageError):
                each.query("DETACH batch")
