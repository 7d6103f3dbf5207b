"""The `tracer` command: finds subcommands, and turns errors into messages and exit codes."""

import io
import sys
from importlib import import_module
from typing import Any

import click

from tracer.cli.output import guarded_terminal, note
from tracer.errors import TracerError
from tracer.quantities import encodable

# Command name → "module of tracer.cli:attribute", in the order of `--help`.
COMMANDS = {
    "demo": "demo:demo",
    "init": "init:init",
    "check": "bench:check",
    "sweep": "bench:sweep",
    "off": "bench:off",
    "run": "run:run",
    "status": "run:status",
    "fit": "fit:fit",
    "model": "model:model",
    "search": "model:search",
    "rank": "calibrate:rank",
    "calibrate": "calibrate:calibrate",
    "rate": "rate:rate",
    "compare": "compare:compare",
    "import": "data:import_",
    "refit": "data:refit",
    "export": "data:export",
    "exclude": "annotate:exclude",
    "note": "annotate:note_",
    "shift": "annotate:shift",
    "backup": "backup:backup",
    "merge": "backup:merge",
    "salvage": "backup:salvage",
    "report": "report:report",
    "serve": "report:serve",
    "sim": "sim:sim",
}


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
    cli(prog_name="tracer")
