"""The terminal: JSON lines and tables on stdout, notes and progress on stderr."""

import io
import json
import math
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, TypeVar, cast

import click

from tracer.cli import tables
from tracer.errors import InputError
from tracer.quantities import CONTROLS, printable

if TYPE_CHECKING:
    from tracer.physics.model import ModuleModel
    from tracer.storage.modules.source import ModuleSource

_Module = TypeVar("_Module", "ModuleModel", "ModuleSource")
# Our own style is bold at the start of a line, perhaps in a colour, and is soon ended.
_OUTPUT = re.compile(
    f"(^(?:\x1b\\[3[123]m)?\x1b\\[1m[^{CONTROLS}]*\x1b\\[0m|\r\n)|[{CONTROLS}]", re.MULTILINE
)
_PAGE = 1000  # rows of a table that are held at once
_PICTURES = (".png", ".svg", ".pdf")


def _check_picture(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in _PICTURES:
        raise click.BadParameter(f"{path}: end the name with one of {', '.join(_PICTURES)}.")
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"{path}: there is no folder {path.parent}. Create it first.")
    return path


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
plot_option = click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_check_picture,
    metavar="FILE.png",
    help="Draw the curves to a PNG, SVG or PDF file.",
)


class Number(click.FloatRange):
    """A number in a range. Click's own range lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        result = super().convert(value, param, ctx)
        if not math.isfinite(result):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return result


class _Guard(io.TextIOBase):
    """A stream that spells out control characters, whichever command forgot to."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(_OUTPUT.sub(lambda match: match[1] or ascii(match[0])[1:-1], text))
        return len(text)

    def flush(self) -> None:
        self.stream.flush()

    def close(self) -> None:
        """The stream is not ours to close, or to flush once it may be closed."""

    def isatty(self) -> bool:
        return self.stream.isatty()

    def fileno(self) -> int:
        return self.stream.fileno()


@contextmanager
def guarded_terminal() -> Iterator[None]:
    """Let no name, file or reply steer the terminal through stdout or stderr."""
    out, err = sys.stdout, sys.stderr
    guards = [cast(TextIO, stream and _Guard(stream)) for stream in (out, err)]
    sys.stdout, sys.stderr = guards
    try:
        yield
    finally:  # after a broken pipe, click has put in streams that stay quiet at exit
        sys.stdout = out if sys.stdout is guards[0] else sys.stdout
        sys.stderr = err if sys.stderr is guards[1] else sys.stderr


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    click.echo(printable(text), err=True)


def refuse_input(out: Path, inputs: Iterable[Path]) -> None:
    """A command must not write over a file that it reads."""
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: that is one of the inputs. Choose another name.")


def note_warnings(module: _Module) -> _Module:
    """Pass on what looked odd in a module file."""
    for warning in module.warnings:
        note(f"Warning: {warning}")
    return module


def print_json(value: Any) -> None:
    """One line of strict JSON."""
    from tracer.analysis.record import plain

    click.echo(json.dumps(plain(value), allow_nan=False))


def terminal_width() -> float:
    """The columns of the terminal. A pipe or a file has no limit."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    title: str | None = None,
    keys: int = 1,
) -> None:
    """Aligned columns, whose widths the first 1,000 rows set.

    Where a terminal is too narrow, text is wrapped. If that is not enough, the table goes on in a
    panel below, which repeats the first `keys` columns.
    """
    rest = ([printable(cell) for cell in row] for row in rows)
    head, page, room = list(map(printable, headers)), list(islice(rest, _PAGE)), terminal_width()
    panels = tables.panels([head, *page], room, keys)

    def show(cells: Sequence[str], panel: list[tables.Column], bold: bool = False) -> None:
        for line in tables.lines(cells, panel, wrap=math.isfinite(room)):
            click.echo(click.style(line, bold=True) if bold else line)

    if title:
        click.secho(printable(title), bold=True)
    while True:
        for panel in panels:
            show(head, panel, bold=True)
            for cells in chain(page, rest if len(panels) == 1 else ()):
                show(cells, panel)
            if panel is not panels[-1]:
                click.echo()
        if not (page := list(islice(rest, _PAGE))):
            return
        click.echo()


@contextmanager
def progress(task: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show how far a job is, once it has run for two seconds: a bar, or a line now and then."""
    done, due = 0, time.monotonic() + 2
    bar, streams = None, (sys.stdout, sys.stderr)

    def advance(steps: int = 1) -> None:
        nonlocal done, due, bar
        done += steps
        if time.monotonic() < due:
            return
        if not sys.stderr.isatty():
            note(f"{task}: {done:,}" + (f" of {total:,}" if total else " so far"))
            due = time.monotonic() + 10
            return
        if bar is None:
            bar = _start_bar(task, total)
        bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()
            sys.stdout, sys.stderr = streams


def _start_bar(task: str, total: int | None) -> Any:
    from rich import progress as rich
    from rich.console import Console

    bar = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        console=Console(file=getattr(sys.stderr, "stream", sys.stderr), soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar.add_task(task, total=total)
    bar.start()  # which puts streams of its own in front
    sys.stdout, sys.stderr = (cast(TextIO, _Guard(each)) for each in (sys.stdout, sys.stderr))
    return bar
