"""`tracer init`: write a first bench file."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.errors import InputError
from tracer.quantities import printable

if TYPE_CHECKING:
    from tracer.bench.config.new_bench import BenchPlan

_INSTRUMENTS = {
    "load": "The load, SMU or tracer. Repeat it for more modules.",
    "irradiance": "The pyranometer or reference cell.",
    "temperature": "The back-sheet thermometer.",
    "rear-irradiance": "The irradiance sensor that faces the ground.",
    "air-temperature": "The thermometer in the shade.",
    "wind-speed": "The anemometer.",
}


def _instrument_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, text in reversed(_INSTRUMENTS.items()):
        command = click.option(f"--{name}", multiple=True, metavar="INSTRUMENT", help=text)(command)
    return command


@click.command(short_help="Write a bench file for your instruments.")
@click.argument("bench", type=click.Path(path_type=Path), default="bench.toml")
@_instrument_options
@click.option("--switch", metavar="INSTRUMENT", help="Relays that share the load among modules.")
@click.option("--modules", type=click.IntRange(1, 256), help="How many share the switch.")
@click.option("--drivers", "list_drivers", is_flag=True, help="List the drivers; write nothing.")
def init(bench: Path, list_drivers: bool, **options: Any) -> None:
    """Write a bench file (bench.toml by default), and a module file beside it.

    At a terminal it asks for the instruments, unless options give them. With neither, it writes a
    commented file to fill in. It connects to nothing.

    An INSTRUMENT is DRIVER,ADDRESS and any of the driver's keys. A sensor may instead be the name
    of an earlier instrument (load, poa, back, rear or air) that measures that too.

    \b
      tracer init --load itech-it8800,TCPIP0::192.168.1.50::5025::SOCKET \\
        --irradiance imt-si,/dev/ttyUSB0,address=2 --temperature poa
    """
    from tracer.bench.config.new_bench import MODULE_FILE, bench_path, write_bench
    from tracer.cli import init_questions

    if list_drivers:
        init_questions.show(init_questions.drivers())
        return
    bench, plan = bench_path(bench), None
    if any(options.values()):
        plan = _planned(bench, options)
    elif sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        plan = init_questions.ask_for_bench(bench)
    for path in write_bench(bench, plan):
        click.echo(printable(f"Wrote {path}"))
    module = bench.with_name(MODULE_FILE)
    task = f"Put your module's datasheet in {module}" if plan else f"Fill in {bench} and {module}"
    click.echo(printable(f"{task}, then run: tracer check {bench}"))


def _planned(bench: Path, options: dict[str, Any]) -> "BenchPlan":
    from tracer.bench.config.new_bench import SENSOR_ROLES, BenchPlan, parse_instrument

    if not options["load"]:
        raise InputError("--load: missing. Name the load too; `tracer init --drivers` lists them.")
    names = {"load", *(name for name, _ in SENSOR_ROLES.values())}
    return BenchPlan(
        loads=[parse_instrument(text, bench, "load") for text in options["load"]],
        switch=parse_instrument(options["switch"], bench, "relays") if options["switch"] else None,
        sensors={
            key: [t if t in names else parse_instrument(t, bench, key) for t in options[key]]
            for key in SENSOR_ROLES
        },
        modules=options["modules"] or 1,
    )
