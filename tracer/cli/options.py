"""Options under headings in `--help`, and the two ways to name a module."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_UNLISTED = "--module"  # released as a file in some commands, and as a name in others


class Option(click.Option):
    """An option that a `Command` lists under a heading."""

    def __init__(self, *arguments: Any, heading: str = "Options", **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0].replace(f", {_UNLISTED}", ""), record[1])


class Command(click.Command):
    """A command whose own options come first in its help, and then those under each heading."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def option(heading: str, *names: str, **settings: Any) -> Decorator:
    """`click.option`, under a heading."""
    return click.option(*names, cls=Option, heading=heading, **settings)


def model_option(text: str) -> Decorator:
    """Hand the command a module file as `module`."""
    path = click.Path(path_type=Path)
    names = ("--model", _UNLISTED, "module")
    return click.option(*names, cls=Option, type=path, metavar="FILE", help=text)


names_option = click.option(
    *("--name", _UNLISTED, "names"),
    cls=Option,
    multiple=True,
    metavar="NAME",
    help="Only this module. Repeatable.",
)
