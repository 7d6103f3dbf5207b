"""An open curve file: its text, unpacked and decoded, or the sheets of its workbook."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.options import ReadOptions
from tracer.storage.curves.unitless import Unitless
from tracer.storage.curves.workbook import Workbook
from tracer.storage.text import marked_encoding

FIRST_BLOCK = 1 << 17
BLOCK = 1 << 21
READING_SHARE = 0.2  # of the progress; the rest follows the caller through the curves

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"SQLite format": "a database",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT": "a MATLAB .mat file",
    b"\x93NUMPY": "a NumPy .npy file",
    b"TDSm": "a LabVIEW TDMS file",
}
# A byte that is not UTF-8 is taken as Windows-1252, which covers Latin-1.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b]|\x1b\\[[0-9;]*m")
_PADDING = re.compile(rb"\0*+(\r?\n)\0*+")  # a microcontroller may write its whole buffer
_CODE_PAGE = "If names look wrong, give its code page, as in --encoding cp1251, gbk or shift_jis."
_MOST_NEEDS = 4  # columns side by side all need the same
_MOST_LEFT = 60  # remarks on what is not used


@dataclass(frozen=True)
class FileCurve:
    """A sweep, with what its file says about it."""

    sweep: Sweep
    stated: Mapping[str, float] = field(default_factory=dict)  # "area" in cm², "i_sc" in A, ...
    origins: Mapping[str, str] = field(default_factory=dict)  # as {"irradiance": "cell B4"}
    read_as: str = ""  # how the file was read, and
    left: tuple[str, ...] = ()  # what was not used; `read_curves` fills in both


@dataclass
class CurveFile:
    """An open file as a format sees it. Its text can be read once, since it may be a pipe."""

    name: str  # the path, as it was given
    options: ReadOptions
    note: Callable[[str], None]  # tells the user of something that had to be assumed
    progress: Callable[[float], None]  # is told the fraction done
    stream: io.BufferedReader  # the bytes, for a format that is not text; seek to 0 first

    def __post_init__(self) -> None:
        self.is_workbook = self.stream.peek(4).startswith(b"PK\x03\x04")
        chunks = _unpacked(self.stream, self.progress)
        self._blocks = _whole_lines(_decoded(chunks, self.options.encoding, self._code_page))
        self._is_code_page = False
        self.unitless: dict[str, Unitless] = {}  # by the origin that its curves give
        self.needs: list[str] = []  # what the user must give; one refusal asks for all of it
        self.left: dict[str, str | None] = {}  # see `leave`
        self._refusal: InputError | None = None
        try:  # the first lines, to recognise a format by; empty if the file is not text
            self.head = "" if self.is_workbook else next(self._blocks, "")
            if 0 < len(self.head) < FIRST_BLOCK / 2:  # the last line, which has no line end
                self.head += next(self._blocks, "")
        except InputError as error:
            self.head, self._refusal = "", error

    def leave(self, text: str, quantity: str | None = None) -> None:
        """Record what is not used. If it may be a `quantity` that a curve lacks, that is said."""
        if len(self.left) < _MOST_LEFT * (2 if quantity else 1):
            self.left[text] = quantity

    def blocks(self) -> Iterator[str]:
        """The text, unpacked and decoded, in blocks of whole lines that end in a line feed."""
        if self._refusal:
            raise self._refusal
        return chain([self.head], self._blocks)

    def whole_text(self, most: int, limit: str) -> str:
        """A text that is parsed whole, up to `most` characters; `limit` says that in words."""
        blocks, size = [], 0
        for block in self.blocks():
            blocks.append(block)
            if (size := size + len(block)) > most:
                raise InputError(f"over the limit of {limit}. Split it, or save it as CSV.")
        return "".join(blocks)

    def sheets(self) -> Iterator[tuple[str, Iterator[tuple[Any, ...]]]]:
        """The name and the rows of values of each visible sheet, or of the one in the options."""
        return self._book.sheets(self.options.sheet)

    def refusal(self, cause: str) -> str:
        """The `cause`, with all else that the file needs or that may lie behind it."""
        hints = [f"It is not UTF-8. {_CODE_PAGE}"] if self._is_code_page else []
        first, *more = dict.fromkeys([*self.needs[:_MOST_NEEDS], cause])
        return " ".join([first, *(f"Also, {text}" for text in more), *hints])

    def _code_page(self) -> None:
        self._is_code_page = True
        self.note(f"not UTF-8, so read as Windows-1252. {_CODE_PAGE}")

    @cached_property
    def _book(self) -> Workbook:
        return Workbook(self.stream)


@dataclass(frozen=True)
class CurveFormat:
    """The layout of one instrument's files. See docs/adding-a-driver.md."""

    name: str  # for --format
    recognises: Callable[[CurveFile], bool]
    read: Callable[[CurveFile], Iterable[Sweep | FileCurve]]


def cell_text(value: Any) -> str:
    """A value of a workbook or of JSON, as a text file would hold it."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." else text  # 1.2340 cannot be taken for 1,234
    return " ".join(str(value).split())


def _whole_lines(texts: Iterator[str]) -> Iterator[str]:
    rest = ""
    for text in texts:
        rest += text
        end = _last_line_end(rest)
        if len(rest) - end > limits.MAX_LINE:
            raise InputError("a line is over the limit of 10 MB. Put each point on its own line.")
        if end:
            yield _tidy(rest[:end])
            rest = rest[end:]
    if rest:
        yield _tidy(rest + "\n")


def _unpacked(file: io.BufferedReader, progress: Callable[[float], None]) -> Iterator[bytes]:
    packed = file.peek(2).startswith(b"\x1f\x8b")
    stream = gzip.GzipFile(fileobj=file) if packed else file
    total, size = 0, os.fstat(file.fileno()).st_size or limits.MAX_TEXT_BYTES
    try:
        while data := stream.read(BLOCK if total else FIRST_BLOCK):
            total += len(data)
            position = file.tell() if file.seekable() else total
            if total > limits.MAX_TEXT_BYTES or total > limits.MAX_PACKING * position:
                raise InputError(
                    f"unpacks past the limit of 4 GB or {limits.MAX_PACKING} times its size. "
                    "Unpack it and check what it holds."
                )
            yield data
            progress(READING_SHARE * min(position / size, 1))
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data is damaged or cut short. Copy the file again.") from None


def _decoded(
    chunks: Iterator[bytes], given: str | None, on_code_page: Callable[[], None]
) -> Iterator[str]:
    data = next(chunks, b"")
    encoding = marked_encoding(data) or given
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
                on_code_page()
        yield text
        data = next(chunks, b"")


def _refuse_binary(head: bytes) -> None:
    kind = next((name for mark, name in _OTHER_FORMATS.items() if head.startswith(mark)), None)
    if kind:
        raise InputError(f"this is {kind}, which is not read. Save the curves as CSV or xlsx.")
    top = _PADDING.sub(rb"\1", head[:2048].rstrip(b"\0") or head[:256])[:256]
    controls = re.findall(rb"[\0-\x08\x0e-\x19]", top)
    if len(controls) <= len(top) / 20:
        return
    if set(controls) == {b"\0"} and top.isascii():
        raise InputError("it has NUL bytes in place of text, as after a power cut. Remove them.")
    raise InputError("this is binary data, not a curve file. Save the curves as CSV or xlsx.")


def _last_line_end(text: str) -> int:
    """Just past the last line end, outside quotes if a nearby one is."""
    last = end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
    quotes = text.count('"', 0, end) if '"' in text else 0  # finding is faster than counting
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
