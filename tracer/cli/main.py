"""The `tracer` command: finds subcommands, and turns errors into messages and exit codes."""

import atexit
import gc
import io
import sys
from importlib import import_module
from typing import Any

import click

from tracer.cli.output import guarded_terminal, note
from tracer.errors import TracerError
from tracer.quantities import encodable

# By heading of `--help`: command name → "module of tracer.cli:attribute".
_GROUPS = {
    "Try it with no hardware": {
        "demo": "demo:demo",
        "sim": "sim:sim",
    },
    "Set up and run a bench": {
        "init": "init:init",
        "check": "bench:check",
        "sweep": "bench:sweep",
        "off": "bench:off",
        "run": "run:run",
        "status": "run:status",
    },
    "See the results": {
        "report": "report:report",
        "serve": "report:serve",
        "compare": "compare:compare",
        "rate": "rate:rate",
        "export": "data:export",
    },
    "Curve files and module models": {
        "fit": "fit:fit",
        "import": "data:import_",
        "model": "model:model",
        "search": "model:search",
        "calibrate": "calibrate:calibrate",
        "rank": "calibrate:rank",
    },
    "Correct the record": {
        "exclude": "annotate:exclude",
        "note": "annotate:note_",
        "shift": "annotate:shift",
        "refit": "data:refit",
    },
    "Look after a database": {
        "backup": "backup:backup",
        "merge": "backup:merge",
        "salvage": "backup:salvage",
    },
}
COMMANDS = {name: place for group in _GROUPS.values() for name, place in group.items()}


class _Text(click.types.StringParamType):
    """Text that is stored or looked up. A path may hold any bytes, and a format may be a path."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text: str = super().convert(value, param, ctx)
        if encodable(text) == text or (param and param.name in ("format", "save_format")):
            return text
        note(f"Warning: bytes that are not UTF-8 are read as ?, in {encodable(text)}")
        return encodable(text)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, attribute = COMMANDS[cmd_name].split(":")
        command: click.Command = getattr(import_module(f"tracer.cli.{module}"), attribute)
        for parameter in command.params:
            if parameter.type is click.STRING:
                parameter.type = _Text()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        room = formatter.width - width - 4  # less the indent and the gap
        for heading, names in _GROUPS.items():
            commands = {name.ljust(width): self.get_command(ctx, name) for name in names}
            with formatter.section(heading):
                formatter.write_dl(
                    [(n, c.get_short_help_str(room)) for n, c in commands.items() if c]
                )

    def main(self, *args: Any, **kwargs: Any) -> Any:
        with guarded_terminal():
            return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except TracerError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except UnicodeEncodeError as error:  # from a path, wherever it is written as text
            near = encodable(error.object[max(error.start - 40, 0) : error.end + 20])
            click.echo(f"Error: a name is not UTF-8, in {near!r}. Rename the file.", err=True)
            ctx.exit(2)
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            cause = error.strerror or error
            click.echo(f"Error: {place}{cause}. Check the path and the disk.", err=True)
            ctx.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tracer", prog_name="tracer")
def cli() -> None:
    """Sweep solar modules, fit the single-diode model, and compare with the datasheet."""


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Ω and ° on a console that lacks them
    # Imports and batches of sweeps make many objects and few cycles, so look for those seldom.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    cli(prog_name="tracer")
