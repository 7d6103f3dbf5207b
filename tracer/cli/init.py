"""`tracer init`: write a first bench file."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli.curve_input import pairs
from tracer.cli.mounting import ANGLE_OPTIONS, HEADING
from tracer.cli.options import Command, option
from tracer.cli.output import note_warnings, print_table
from tracer.errors import InputError
from tracer.quantities import printable

if TYPE_CHECKING:
    from tracer.bench.config.new_bench import BenchPlan, Table

_PATH = click.Path(path_type=Path)
_BENCH, _MODULE = "Instruments", "Module (one of these)"
_PLACE = ("latitude", "longitude")
_NEEDS: dict[str, tuple[str, ...]] = dict.fromkeys((*_PLACE, "timezone", "tilt"), _PLACE)
_NEEDS["azimuth"] = ("tilt",)
_INSTRUMENTS = {
    "load": "The load, SMU or tracer. Repeat it for more modules.",
    "irradiance": "The pyranometer or reference cell.",
    "temperature": "The back-sheet thermometer.",
    "rear-irradiance": "The irradiance sensor that faces the ground.",
    "air-temperature": "The thermometer in the shade.",
    "wind-speed": "The anemometer.",
}


def _options(command: Callable[..., None]) -> Callable[..., None]:
    instrument: dict[str, Any] = {"metavar": "INSTRUMENT"}
    for decorate in reversed(
        [
            *(
                option(_BENCH, f"--{name}", multiple=True, help=text, **instrument)
                for name, text in _INSTRUMENTS.items()
            ),
            option(_BENCH, "--switch", help="Relays that share the load.", **instrument),
            option(_BENCH, "--modules", type=click.IntRange(1, 256), help="How many share them."),
            option(_MODULE, "--cec", metavar="WORDS", help="Its name in the CEC list."),
            option(_MODULE, "--model", type=_PATH, metavar="FILE", help="Its .PAN or module file."),
            option(
                _MODULE,
                "--datasheet",
                multiple=True,
                callback=pairs,
                metavar="KEY=VALUE,...",
                help="Its name, cells_in_series, i_sc, v_oc, i_mp, v_mp, alpha_sc and beta_voc.",
            ),
            *ANGLE_OPTIONS,
            option(HEADING, "--timezone", metavar="ZONE", help="The site's, as in Europe/Madrid."),
        ]
    ):
        command = decorate(command)
    return command


@click.command(cls=Command, short_help="Write a bench file for your instruments and module.")
@click.argument("bench", type=_PATH, default="bench.toml")
@click.option("--drivers", "list_drivers", is_flag=True, help="List the drivers; write nothing.")
@_options
def init(bench: Path, list_drivers: bool, **options: Any) -> None:
    """Write a bench file (bench.toml by default), and a module file beside it.

    At a terminal and with no options, it asks for the instruments, the module, the site and the
    mounting. Whatever is not given is left in the files to fill in. It connects to nothing.

    An INSTRUMENT is DRIVER,ADDRESS and any of the driver's keys. A sensor may instead be the name
    of an earlier instrument (load, poa, back, rear or air) that measures that too.

    \b
      tracer init --load itech-it8800,TCPIP0::192.168.1.50::5025::SOCKET \\
        --irradiance imt-si,/dev/ttyUSB0,address=2 --temperature poa \\
        --cec "Kyocera KC200GT" --latitude 40.4 --longitude -3.7 \\
        --timezone Europe/Madrid --tilt 30 --azimuth 180
    """
    from tracer.bench.config.new_bench import MODULE_FILE, BenchPlan, bench_path, write_bench
    from tracer.cli.init_questions import drivers

    if list_drivers:
        print_table(("Role", "Driver", "For"), [(d.role, d.name, d.summary) for d in drivers()])
        return
    bench, plan = bench_path(bench), BenchPlan()
    module = bench.with_name(MODULE_FILE)
    if given := {name: value for name, value in options.items() if value not in (None, "", (), {})}:
        plan = _planned(bench, given)
    elif sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        plan = _asked(bench, module)
    written = write_bench(bench, plan)
    for path in written:
        click.echo(printable(f"Wrote {path}"))
    if not plan.loads:
        click.echo(printable(f"Fill in your instruments in {bench}."))
    if plan.module is None and module in written:
        click.echo(printable(f"{module} is a placeholder. Put your module's datasheet in it."))
    elif plan.module is None:
        click.echo(printable(f"The module file is {module}, which was there."))
    click.echo(printable(f"Then run: tracer check {bench}"))


def _asked(bench: Path, module_file: Path) -> "BenchPlan":
    from tracer.cli.init_questions import ask_for_bench
    from tracer.cli.init_site import ask_for_module, ask_for_site

    plan = ask_for_bench(bench)
    plan.module = None if module_file.exists() else ask_for_module()
    plan.site, plan.mounting = ask_for_site()
    click.echo()
    return plan


def _planned(bench: Path, given: dict[str, Any]) -> "BenchPlan":
    from tracer.bench.config.new_bench import SENSOR_ROLES, BenchPlan, parse_instrument

    if "load" not in given and given.keys() & {"switch", "modules", *SENSOR_ROLES}:
        raise InputError("--load: missing. Name the load too; `tracer init --drivers` lists them.")
    for name, needed in _NEEDS.items():
        if name in given and (lacking := [f"--{key}" for key in needed if key not in given]):
            raise InputError(f"--{name}: it needs {' and '.join(lacking)} too.")
    names = {"load", *(name for name, _ in SENSOR_ROLES.values())}
    return BenchPlan(
        loads=[parse_instrument(text, bench, "load") for text in given.get("load", ())],
        switch=parse_instrument(given["switch"], bench, "relays") if "switch" in given else None,
        sensors={
            key: [t if t in names else parse_instrument(t, bench, key) for t in given.get(key, ())]
            for key in SENSOR_ROLES
        },
        modules=given.get("modules", 1),
        module=_module(given),
        site={key: given[key] for key in ("latitude", "longitude", "timezone") if key in given},
        mounting={key: given[key] for key in ("tilt", "azimuth") if key in given},
    )


def _module(given: dict[str, Any]) -> "Table | Path | None":
    from tracer.bench.config import new_module
    from tracer.storage.modules.module_file import load_module

    if len(given.keys() & {"cec", "model", "datasheet"}) > 1:
        raise InputError("Give only one of --cec, --model and --datasheet.")
    if "cec" in given:
        return new_module.from_cec(given["cec"])
    if "datasheet" in given:
        return new_module.from_datasheet(given["datasheet"], "--datasheet")
    if "model" in given:
        note_warnings(load_module(given["model"]))
    return given.get("model")
