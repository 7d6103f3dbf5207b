"""`tracer init` and `tracer check`: from nothing to a bench that is ready to sweep."""

from importlib.resources import files
from pathlib import Path

import click

from tracer.cli.output import clean
from tracer.cli.sweep import Trace, bench_argument, trace_option
from tracer.errors import BenchError, InputError

_COLOURS = {"ok": "green", "warning": "yellow", "FAILED": "red"}


@click.command(short_help="Write a commented bench file.")
@click.argument("bench", type=click.Path(path_type=Path), default="bench.toml")
def init(bench: Path) -> None:
    """Write a bench file to fill in (bench.toml by default), and a module file beside it."""
    from tracer.storage.atomic import replacing

    bench = bench / "bench.toml" if bench.is_dir() else bench
    module = bench.with_name("module.toml")
    if bench.exists() or bench == module:
        raise InputError(f"{bench}: that name is taken, and init replaces nothing. Give another.")
    for path, name in ((bench, "bench.toml"), (module, "module.toml")):
        if not path.exists():
            with replacing(path) as temporary:
                temporary.write_bytes((files("tracer.bench") / "starter" / name).read_bytes())
            click.echo(clean(f"Wrote {path}"))
    click.echo(clean(f"Fill in {bench} and {module}, then run: tracer check {bench}"))


@click.command(short_help="Test every instrument, without loading a module.")
@bench_argument
@trace_option
def check(bench: Path, trace: Trace) -> None:
    """Show each instrument's identity and reading, and each module's Voc and rating margins."""
    from tracer.bench.check import check_bench

    failed = []
    for verdict in check_bench(bench, trace=trace):
        state = click.style(f"{verdict.state:8}", fg=_COLOURS.get(verdict.state), bold=True)
        first, *rest = map(clean, verdict.lines)
        click.echo(f"{state}{clean(verdict.subject)}: {first}")
        for line in rest:
            click.echo(f"{'':10}{line}")
        if verdict.state == "FAILED":
            failed.append(verdict.subject)
    if failed:
        raise BenchError(f"{bench}: not ready. Mend {', '.join(failed)}, and check again.")
