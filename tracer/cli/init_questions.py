"""What `tracer init` asks at a terminal. Each answer is checked as a bench file would be."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from tracer.bench.config import new_bench
from tracer.bench.config.bench_file import bench_from
from tracer.bench.config.new_bench import SENSOR_ROLES, BenchPlan, Table
from tracer.cli.output import note, print_table
from tracer.drivers import catalog
from tracer.drivers.errors import DriverError
from tracer.errors import InputError
from tracer.quantities import printable
from tracer.storage.toml_file import suggest

_TITLES = {
    "irradiance": "Irradiance sensor",
    "temperature": "Back-sheet thermometer",
    "rear_irradiance": "Rear irradiance sensor",
    "air_temperature": "Air thermometer",
    "wind_speed": "Anemometer",
}
_HINTS = {
    "resource": "such as TCPIP0::192.168.1.50::5025::SOCKET or ASRL/dev/ttyUSB0::INSTR",
    "port": "such as /dev/ttyUSB0, COM3 or, for Modbus TCP, tcp://192.168.1.60",
    "id": "from `ls /sys/bus/w1/devices`",
    "address": "on the bus",
    "channels": "module by module, such as 0, 1, 2, 3",
    "sensitivity": "µV per W/m²; Enter if it has an amplifier",
    "signal": "the ends of its output, such as 0, 10",
    "span": "what those ends stand for, such as 0, 1500",
    "response_time": "seconds to 95 % of a step",
    "register": "counted from 0",
    "type": "s16, u16, s32, u32 or f32",
    "scale": "the value of one count",
}


def drivers() -> list[catalog.Driver]:
    """Every driver that can be loaded."""
    found = []
    for name in catalog.names():
        try:
            found.append(replace(catalog.find(name), name=name))
        except DriverError as error:
            note(f"Warning: {name}: {error}")
    return found


def ask_for_bench(path: Path) -> BenchPlan:
    """The user's instruments, or none for the file to fill in."""
    every, plan = drivers(), BenchPlan()
    loads = [driver for driver in every if driver.draws_current]

    def with_load(table: Any) -> BenchPlan:
        return replace(plan, loads=[*plan.loads, table])

    if not (first := _ask("load", "Load", loads, path, with_load, "for a file to fill in")):
        return plan
    plan = first
    count = click.prompt("\nHow many modules", 1, type=click.IntRange(1, new_bench.MOST_MODULES))
    if count > 1:
        switches = [driver for driver in every if driver.role == "switch"]

        def with_switch(table: Any) -> BenchPlan:
            return replace(plan, switch=table, modules=count)

        plan = _ask("relays", "Switch", switches, path, with_switch, "for a load each") or plan
    while not plan.switch and len(plan.loads) < count:
        title = f"Load of module {len(plan.loads) + 1}"
        if not (longer := _ask("load", title, loads, path, with_load, "for no more modules")):
            break
        plan = longer
    for key, title in _TITLES.items():
        if key == "rear_irradiance" and not click.confirm("\nAdd rear light, air or wind?"):
            break

        def with_sensor(sensor: Table | str, key: str = key, plan: BenchPlan = plan) -> BenchPlan:
            return replace(plan, sensors=plan.sensors | {key: [sensor]})

        able = [driver for driver in every if driver.role == "sensor" and _may_give(driver, key)]
        names = ("load", *(SENSOR_ROLES[other][0] for other in plan.sensors))
        earlier = [name for name in names if _fits(with_sensor(name), path)]
        plan = _ask(key, title, able, path, with_sensor, "for none", earlier) or plan
    return plan


def _ask(
    use: str,
    title: str,
    choices: Sequence[catalog.Driver],
    path: Path,
    with_it: Callable[[Any], BenchPlan],
    on_enter: str,
    earlier: Sequence[str] = (),
) -> BenchPlan | None:
    """The plan with one more instrument. After a mistake the answers so far are the defaults."""
    click.echo(f"\n{title}:")
    rows: list[tuple[object, ...]] = [(k, d.name, d.summary) for k, d in enumerate(choices, 1)]
    rows += [("", name, "The one above, which measures this too") for name in earlier]
    print_table(("", "Name", "For"), rows)
    by_answer = {d.name: d for d in choices} | {str(k): d for k, d in enumerate(choices, 1)}
    answers: dict[str, dict[str, str]] = {}
    while answer := ask_line(f"Number or name (Enter {on_enter})"):
        if answer in earlier:
            return with_it(answer)
        if (driver := by_answer.get(answer)) is None:
            note(f"That is not in the list. {suggest(answer[:60], [d.name for d in choices])}")
            continue
        try:
            plan = with_it(_table(driver, use, answers.setdefault(driver.name, {})))
            plan.tables(path)
        except InputError as error:
            note(str(error).removeprefix(f"{path}: "))
        else:
            return plan
    return None


def _table(driver: catalog.Driver, use: str, answers: dict[str, str]) -> Table:
    table: Table = {"driver": driver.name}
    for key, hint, default in _questions(driver, use, table):
        answers[key] = ask_line(f"  {key}{hint and f' ({hint})'}", answers.get(key, default))
        if answers[key]:
            new_bench.set_key(table, driver, key, answers[key])
    new_bench.set_keys(table, driver, ask_line("  Other keys, as key=value,... (Enter for none)"))
    return table | new_bench.measuring(driver, table, use)


def _questions(driver: catalog.Driver, use: str, table: Table) -> Iterator[tuple[str, str, str]]:
    """Each key worth asking for, with a hint and a default. `table` has the answers so far."""
    known = driver.options.model_fields
    quantity = SENSOR_ROLES[use][1] if use in SENSOR_ROLES else None

    def question(key: str, default: object = "") -> tuple[str, str, str]:
        kind = known[key].annotation if key in known else None
        options = [
            x for k in (kind, *get_args(kind)) if get_origin(k) is Literal for x in get_args(k)
        ]
        hint = _HINTS.get(key.rpartition(".")[2]) or ", ".join(map(str, options))
        return key, hint, str(default)

    required = [key for key in known if known[key].is_required()]
    yield from map(question, sorted(required, key=lambda key: key != new_bench.place_key(driver)))
    for key in ("address", "channel"):
        if key in known and key not in required:
            yield question(key, "" if known[key].default is None else known[key].default)
    if "input" in known and quantity == "temperature":
        yield question("input", "pt100")
    if "measures" in known and table.get("input", "voltage") == "voltage":
        if quantity == "irradiance":
            yield question("sensitivity")
        if "sensitivity" not in table:
            yield from [question("unit", "V")] if "unit" in known else []
            yield from map(question, ("signal", "span"))
    if driver.name == "modbus-sensor":
        for key, default in (("register", ""), ("function", 3), ("type", "s16"), ("scale", 1)):
            yield question(f"{use}.{key}", default)
    if quantity == "irradiance" and "sensor" in known and known["sensor"].default is None:
        yield question("sensor")
        yield question("response_time", known["response_time"].default)


def _may_give(driver: catalog.Driver, key: str) -> bool:
    """Whether some setting of the driver could measure this."""
    if {key, "measures"} & driver.options.model_fields.keys():
        return True
    usual: Any = driver.options.model_construct()
    with suppress(AttributeError, NotImplementedError):  # it depends on keys that have no default
        return bool({key, SENSOR_ROLES[key][1]} & set(usual.quantities()))
    return True


def _fits(plan: BenchPlan, path: Path) -> bool:
    """Whether it is a valid bench, on which no one reading stands for two things."""
    try:
        config = bench_from(plan.tables(path), path)
    except InputError:
        return False
    probes = config.probes(next(iter(config.modules)))
    return len({(probe.instrument, probe.quantity) for probe in probes}) == len(probes)


def ask_line(prompt: str, default: str = "") -> str:
    """One answer, which may be empty."""
    return str(click.prompt(printable(prompt), default, show_default=bool(default))).strip()
