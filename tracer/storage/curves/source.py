"""A file as text: unpacked, decoded and cut into blocks of whole lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.options import Job
from tracer.storage.text import marked_encoding

FIRST_BLOCK = 1 << 17
BLOCK = 1 << 21

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"SQLite format": "a database",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}
# A byte that is not UTF-8 is taken as Windows-1252, which covers Latin-1.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b]|\x1b\\[[0-9;]*m")


def text_blocks(file: io.BufferedReader, job: Job, advance: Callable[[int], None]) -> Iterator[str]:
    """The text of a plain or gzipped file. `advance` is told how many bytes are read."""
    rest = ""
    for text in _decoded(_unpacked(file, advance), job):
        rest += text
        end = _last_line_end(rest)
        if len(rest) - end > limits.MAX_LINE:
            raise InputError("a line is over the limit of 10 MB. Put each point on its own line.")
        if end:
            yield _tidy(rest[:end])
            rest = rest[end:]
    if rest:
        yield _tidy(rest + "\n")


def _unpacked(file: io.BufferedReader, advance: Callable[[int], None]) -> Iterator[bytes]:
    packed = file.peek(2).startswith(b"\x1f\x8b")
    stream = gzip.GzipFile(fileobj=file) if packed else file
    total = 0
    try:
        while data := stream.read(BLOCK if total else FIRST_BLOCK):
            total += len(data)
            position = file.tell() if file.seekable() else total
            if total > limits.MAX_BYTES or total > limits.MAX_PACKING * position:
                raise InputError(
                    f"unpacks past the limit of 4 GB or {limits.MAX_PACKING} times its size. "
                    "Unpack it and check what it holds."
                )
            yield data
            advance(position)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data is damaged or cut short. Copy the file again.") from None


def _decoded(chunks: Iterator[bytes], job: Job) -> Iterator[str]:
    data = next(chunks, b"")
    encoding = marked_encoding(data) or job.options.encoding
    if not encoding:
        _refuse_binary(data)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(
        "replace" if encoding else "surrogateescape"
    )
    while data:
        try:
            text = decoder.decode(data)
        except UnicodeError:
            raise InputError(f"not {encoding} text. Check --encoding.") from None
        if not text.isascii() and re.search("[\udc80-\udcff]", text):
            text = text.translate(_STRAY_BYTES)
            if re.search(r"[^\0-\x7f°²µ\xa0]", text):
                job.note("not UTF-8, so read as Windows-1252. If names look wrong, use --encoding.")
        yield text
        data = next(chunks, b"")


def _refuse_binary(head: bytes) -> None:
    kind = next((name for mark, name in _OTHER_FORMATS.items() if head.startswith(mark)), None)
    if not kind and len(re.findall(rb"[\0-\x08\x0e-\x19]", head[:256])) > len(head[:256]) / 20:
        kind = "binary data"
    if kind:
        raise InputError(f"this is {kind}, not a curve file. Save the curves as CSV or xlsx.")


def _last_line_end(text: str) -> int:
    """Just past the last line end, outside quotes if a nearby one is."""
    last = end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
    quotes = text.count('"', 0, end)
    for _ in range(1000):
        if quotes % 2 == 0:
            return end
        start = text.rfind("\n", 0, max(end - 1, 0)) + 1
        quotes -= text.count('"', start, end)
        end = start
    return last


def _tidy(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() or any(mark in text for mark in "\0\x1a\x1b"):
        text = _INVISIBLE.sub("", text)
    return text
