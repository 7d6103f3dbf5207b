"""The curve files of `fit`, `import` and `calibrate`, and the options for reading them."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.options import model_option, option
from tracer.cli.output import Number, note, progress
from tracer.errors import InputError

if TYPE_CHECKING:
    from tracer.analysis.sweep import Sweep
    from tracer.storage.curves import ReadOptions


def pairs(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> Any:
    """`a=1,b=2`, given once or several times, as a dictionary."""
    found: dict[str, str] = {}
    for value in values:
        name = ""
        for part in value.split(","):
            if "=" in part:
                name, _, text = (word.strip() for word in part.partition("="))
                found[name] = text
            elif name:
                found[name] += f",{part}"  # a heading with a comma in it
            else:
                raise click.BadParameter(f"write it as {parameter.metavar}, not {value!r}.")
    return found


_CONDITIONS: dict[str, dict[str, Any]] = {
    "irradiance": {
        "type": Number(0, 2500),
        "metavar": "G",
        "help": "Irradiance in W/m², in place of any in the files.",
    },
    "temperature": {
        "type": Number(-70, 130),
        "metavar": "T",
        "help": "Cell temperature in °C, in place of any in the files.",
    },
}
_READ_OPTIONS: dict[str, dict[str, Any]] = {
    "format": {
        "metavar": "NAME",
        "help": "A built-in or saved format, a format's .toml file, or guess.",
    },
    "columns": {
        "metavar": "QUANTITY=COLUMN,...",
        "multiple": True,
        "callback": pairs,
        "help": "Columns by heading or number, as in voltage=2,current=Imeas.",
    },
    "units": {
        "metavar": "QUANTITY=UNIT,...",
        "multiple": True,
        "callback": pairs,
        "help": "Units of the file, as in current=mA,temperature=K.",
    },
    "area": {"type": float, "metavar": "CM2", "help": "Area in cm², for current density."},
    "timezone": {
        "metavar": "ZONE",
        "help": "Zone of timestamps that have none, as in Europe/Berlin or +02:00.",
    },
    "date_order": {
        "type": click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        "help": "How to read a date such as 01/02/2026.",
    },
    "decimal": {"type": click.Choice([".", ","]), "help": "The file's decimal mark."},
    "encoding": {"metavar": "NAME", "help": "The file's text encoding, as in cp1251."},
    "sheet": {"metavar": "NAME", "help": "Read only this sheet of a workbook."},
    "split": {
        "default": True,
        "help": "Whether to look for curves that no column tells apart (on by default).",
    },
}
_ABOUT_READING: dict[str, dict[str, Any]] = {
    "explain": {"is_flag": True, "help": "Show what was taken from where, and what was left."},
    "save_format": {
        "metavar": "NAME",
        "help": "Keep the options above, for use as --format NAME. Also a path ending in .toml.",
    },
}
_EXPLAIN = "tracer.explain"  # in the click context


def curve_input(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hand the command `files`, `module`, `irradiance`, `temperature` and `read_options`."""

    @functools.wraps(command)
    def gather(*arguments: Any, **options: Any) -> Any:
        from tracer.api.curves import curve_files
        from tracer.storage.curves import ReadOptions

        options["files"] = tuple(curve_files(options["files"]))
        read_options = ReadOptions(**{name: options.pop(name) for name in _READ_OPTIONS})
        click.get_current_context().meta[_EXPLAIN] = options.pop("explain")
        name = options.pop("save_format")
        if name is not None:
            _check_format_name(name)
        result = command(*arguments, read_options=read_options, **options)
        if name is not None:
            from tracer.storage.curves.saved import save_format

            note(f"Saved {save_format(name, read_options)}. Use it with --format {name}.")
        return result

    for name, settings in reversed((_READ_OPTIONS | _ABOUT_READING).items()):
        flag = "--split/--no-split" if name == "split" else f"--{name.replace('_', '-')}"
        option("Reading curve files", flag, **settings)(gather)
    for name, settings in reversed(_CONDITIONS.items()):
        click.option(f"--{name}", **settings)(gather)
    model_option("The module file: .toml, or PVsyst's .PAN.")(gather)
    click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))(gather)
    return gather


def _check_format_name(name: str) -> None:
    from tracer.storage.curves import format_names
    from tracer.storage.curves.saved import path_of

    path_of(name)
    if name in format_names():
        raise InputError(f"--save-format: {name} is a built-in format. Choose another name.")


@contextmanager
def reading(
    files: Sequence[Path], options: "ReadOptions"
) -> Iterator[Callable[[Path], Iterator["Sweep"]]]:
    """A reader for each of `files` in turn, which shows the progress through all of them."""
    from tracer.storage.curves import read_curves
    from tracer.storage.curves.explain import Explainer

    context = click.get_current_context(silent=True)
    started = shown = 0

    def show(fraction: float) -> None:
        nonlocal shown
        percent = int(100 * (started - 1 + fraction) / len(files))
        advance(percent - shown)
        shown = percent

    def read(path: Path) -> Iterator["Sweep"]:
        nonlocal started
        started += 1
        if context and context.meta.get(_EXPLAIN):
            return explained(path)
        return read_curves(path, options, progress=show, notify=note)

    def explained(path: Path) -> Iterator["Sweep"]:
        explainer = Explainer()
        try:
            yield from read_curves(path, options, progress=show, notify=note, explain=explainer.add)
        finally:
            for line in explainer.lines():
                note(line)

    with progress("Percent done", 100) as advance:
        yield read


class Unreadable:
    """Files that could not be read. Each is reported, and the others carry on."""

    def __init__(self, total: int) -> None:
        self._total, self._count = total, 0

    def add(self, error: InputError) -> None:
        if self._total == 1:
            raise error
        note(f"Error: {error}")
        self._count += 1

    def finish(self) -> None:
        """Fail if there were any."""
        if self._count:
            raise InputError(f"{self._count} of {self._total} files could not be read; see above.")
