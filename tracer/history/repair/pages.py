"""Read the rows of an SQLite file page by page, as SQLite gives up at the first bad page.

The layout is that of https://www.sqlite.org/fileformat2.html. No tree is followed, so a row needs
only its own pages to be whole.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from tracer.storage.db.connection import PAGE_SIZE

_MAGIC = b"SQLite format 3\0"
_HEADER, _LOG_HEADER, _FRAME_HEADER = 100, 32, 24  # bytes
_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR = 13, 10, 2
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_SECTOR = 512
_BAD = (ValueError, LookupError, struct.error)


class FoundRow(NamedTuple):
    """A table's row; with no `id`, an index's entry or a row of a table WITHOUT ROWID."""

    id: int | None
    cells: list[Any]
    blanked: bool  # it reaches into a sector that holds only one byte value


class Pages:
    """The newest version of each page: from the log's last whole commit, else from the file."""

    def __init__(self, file: BinaryIO, log: BinaryIO | None) -> None:
        self._file, self._log = file, log
        self._size = _page_size(file)
        self._count = -(-file.seek(0, 2) // self._size)
        self._logged: dict[int, int] = {}  # where in the log each page is
        if log:
            self._read_log(log)

    def schema(self) -> str:
        """The first page as text, among which are the statements that made the tables."""
        return self._page(1).decode("latin-1")

    def rows(self) -> Iterator[FoundRow]:
        """Every row that can be read, in no order."""
        free = self._free_pages()
        for number in sorted({*range(1, self._count + 1), *self._logged} - free):
            yield from self._rows_of(number)

    def _page(self, number: int) -> bytes:
        logged = self._log and self._logged.get(number)
        source = self._log if self._log and logged else self._file
        try:
            source.seek(logged or (number - 1) * self._size)
            return source.read(self._size).ljust(self._size, b"\0")
        except OSError:  # a bad sector
            return bytes(self._size)

    def _read_log(self, log: BinaryIO) -> None:
        """Frames with the salt of the log's header belong to it; the others are left over."""
        salt, waiting = log.read(_LOG_HEADER)[16:24], {}
        end, frame = log.seek(0, 2), _FRAME_HEADER + self._size
        for start in range(_LOG_HEADER, end - frame + 1, frame):
            log.seek(start)
            number, pages, own_salt = struct.unpack(">II8s", log.read(16))
            if number and own_salt == salt:
                waiting[number] = start + _FRAME_HEADER
                if pages:  # a commit
                    self._logged |= waiting
                    waiting.clear()

    def _free_pages(self) -> set[int]:
        """They may still hold rows that were deleted. A list that does not add up is ignored."""
        first, free = self._page(1), set[int]()
        trunk, count = struct.unpack_from(">II", first, 32)
        with suppress(*_BAD):
            while first.startswith(_MAGIC) and trunk and trunk not in free:
                page = self._page(trunk)
                following, leaves = struct.unpack_from(">II", page)
                free |= {trunk, *struct.unpack_from(f">{leaves}I", page, 8)}
                trunk = following
        return free if len(free) == count else set()

    def _rows_of(self, number: int) -> Iterator[FoundRow]:
        page, start = self._page(number), _HEADER * (number == 1)
        kind, count = page[start], int.from_bytes(page[start + 3 : start + 5])
        if kind not in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR) or 6 * count > self._size:
            return
        sectors = range(0, self._size, _SECTOR)
        blank = [k for k in sectors if page.count(page[k], k, k + _SECTOR) == _SECTOR]
        pointers = start + (12 if kind == _INDEX_INTERIOR else 8)
        for offset in struct.unpack_from(f">{count}H", page, pointers):
            try:
                id, payload, end = self._cell(page, offset, kind)
                cells = _record(payload)
            except _BAD:
                continue
            yield FoundRow(id, cells, any(k < end and offset < k + _SECTOR for k in blank))

    def _cell(self, page: bytes, at: int, kind: int) -> tuple[int | None, bytes, int]:
        """The row's id, its record, and where it ends on this page."""
        size, at = _varint(page, at + 4 * (kind == _INDEX_INTERIOR))
        id, at = _varint(page, at) if kind == _TABLE_LEAF else (None, at)
        usable = self._size
        most = usable - 35 if kind == _TABLE_LEAF else (usable - 12) * 64 // 255 - 23
        if size <= most:
            return id, page[at : at + size], at + size
        if size > (self._count + len(self._logged)) * usable:
            raise ValueError("larger than the file")
        least = (usable - 12) * 32 // 255 - 23
        local = least + (size - least) % (usable - 4)
        local = local if local <= most else least
        parts, following = [page[at : at + local]], page[at + local : at + local + 4]
        for _ in range(-(-(size - local) // (usable - 4))):
            if not any(following):
                raise ValueError("the overflow is cut short")
            overflow = self._page(int.from_bytes(following))
            if not any(overflow):
                raise ValueError("the overflow is blank")
            following = overflow[:4]
            parts.append(overflow[4:])
        return id, b"".join(parts)[:size], at + local + 4


def _page_size(file: BinaryIO) -> int:
    """Ours, unless the header names another and the file bears that out."""
    with suppress(OSError):
        header = file.read(_HEADER)
        size = int.from_bytes(header[16:18])
        size = 65_536 if size == 1 else size
        pages = int.from_bytes(header[28:32])
        if header.startswith(_MAGIC) and size >= _SECTOR and size * pages == file.seek(0, 2):
            return size
    return PAGE_SIZE


def _record(payload: bytes) -> list[Any]:
    header_end, at = _varint(payload, 0)
    cells: list[Any] = []
    body = header_end
    while at < header_end:
        kind, at = _varint(payload, at)
        size = (kind - 12) // 2 if kind >= 12 else 8 if kind == 7 else _INTEGER_SIZES.get(kind, 0)
        data, body = payload[body : body + size], body + size
        if kind >= 12:
            cells.append(data.decode() if kind % 2 else data)
        elif kind == 7:
            cells.append(struct.unpack(">d", data)[0])
        elif kind in _INTEGER_SIZES:
            cells.append(int.from_bytes(data, signed=True))
        else:
            cells.append(_CONSTANTS[kind])
    if body != len(payload) or not cells:
        raise ValueError("the record does not fill its cell")
    return cells


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for k in range(at, at + 8):
        value = value << 7 | data[k] & 0x7F
        if data[k] < 0x80:
            return value, k + 1
    raise ValueError("larger than any size or id of ours")
