"""The `tracer` command: finds subcommands, and turns errors into messages and exit codes."""

import io
import sys
from importlib import import_module
from typing import Any

import click

from tracer.cli.output import guarded_terminal
from tracer.errors import TracerError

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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, attribute = COMMANDS[cmd_name].split(":")
        command: click.Command = getattr(import_module(f"tracer.cli.{module}"), attribute)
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
