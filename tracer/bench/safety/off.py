"""Switch off every load in a bench file, however damaged the file and whoever holds the load."""

import difflib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tracer.bench.config.bench_file import InstrumentEntry, find_driver, read_instrument
from tracer.bench.errors import UnsafeError
from tracer.bench.instruments import lock
from tracer.drivers import catalog
from tracer.drivers.clock import SystemClock
from tracer.drivers.context import Context
from tracer.drivers.errors import DriverError
from tracer.errors import InputError
from tracer.storage.text import decode
from tracer.storage.toml_file import parse_toml, read_toml

HANDOVER_TIME = 3.0  # s for the process that holds a load to switch it off and let go
MOST_BYTES = 4_000_000  # that are searched of a file which is not valid TOML
LONGEST_LINE = 1000  # characters; a longer one is no setting of a load
MOST_KEYS = 200  # of one table that are compared with the keys that it lacks
MOST_AT_ONCE = 64

_ENDPOINT_KEYS = ("resource", "port")
# With a default in place of one of these, off would reach another load, and pass for this one's.
_SELECTORS = ("address", "channel", "prologix_address")


@dataclass(frozen=True)
class Switched:
    """What became of one load."""

    name: str
    remark: str = ""
    error: UnsafeError | None = None


def switch_off(path: Path, trace: Callable[[str], None] | None = None) -> list[Switched]:
    """Switch all loads off at the same time, so that a silent one delays no other."""
    tables = _load_tables(path)
    if not tables:
        raise InputError(
            f"{path}: no load is described here, so nothing was switched off. Check the path."
        )
    results: dict[str, Switched] = {}
    by_endpoint: dict[str, dict[str, InstrumentEntry]] = {}
    for name, table in tables.items():
        try:
            entry = _entry(path, name, table)
            by_endpoint.setdefault(entry.options.endpoint(), {})[name] = entry
        except Exception as mistake:
            results[name] = _failure(path, name, mistake)
    with ThreadPoolExecutor(MOST_AT_ONCE) as pool:
        work = [pool.submit(_switch_all, path, at, on, trace) for at, on in by_endpoint.items()]
    results |= {result.name: result for future in work for result in future.result()}
    return [results[name] for name in tables]


def _switch_all(
    path: Path,
    endpoint: str,
    entries: dict[str, InstrumentEntry],
    trace: Callable[[str], None] | None,
) -> list[Switched]:
    """The loads on one port share its lock and its connection."""

    def switch(name: str) -> Switched:
        entry = entries[name]
        try:
            load: Any = entry.driver.open(entry.options, context)
            with closing(load):
                load.off()
        except Exception as cause:  # a fault in one driver must not hide the other loads
            return _failure(path, name, cause)
        return Switched(name, remark)

    with ExitStack() as stack:
        remark = _take_over(endpoint, stack)
        context = stack.enter_context(closing(Context(trace=trace)))
        if not all(hasattr(entry.options, "port") for entry in entries.values()):
            return list(map(switch, entries))  # each makes a connection, and one may be the limit
        return list(stack.enter_context(ThreadPoolExecutor(MOST_AT_ONCE)).map(switch, entries))


def _failure(path: Path, name: str, cause: Exception) -> Switched:
    place = f"{path}: instruments.{name:.100}"
    told: object = cause if isinstance(cause, DriverError) else f"unexpected {cause!r:.200}."
    if isinstance(cause, InputError):
        told = str(cause).removeprefix(place).lstrip(".: ")
    return Switched(name, error=UnsafeError.at(place, told))


def _take_over(address: str, stack: ExitStack) -> str:
    """Get the lock, asking its holder to stop. Off is sent whether or not that succeeds."""
    clock, remark = SystemClock(), ""
    deadline = clock.monotonic() + HANDOVER_TIME
    with suppress(OSError):
        while (held := lock.AddressLock.take(address)) is None:
            if not remark:
                holder = lock.holder(address)
                remark = f"{holder} was using it, and has stopped"
                lock.request_stop(address)
            if clock.monotonic() > deadline:
                return f"{holder} still holds it, and has been asked to stop"
            clock.sleep(0.05)
        stack.callback(held.release)
    return remark


def _load_tables(path: Path) -> dict[str, dict[str, Any]]:
    """The tables of loads, and those too damaged to tell."""
    tables, drivers = list(_tables(_salvage(path))), catalog.names()
    named = {table["load"] for _, table in tables if isinstance(table.get("load"), str)}
    loads: dict[str, dict[str, Any]] = {}
    for name, written in tables:
        table = _respell(written, ["driver", *_ENDPOINT_KEYS])
        if not table.keys() & {"driver", *_ENDPOINT_KEYS} and (
            name not in named or "load" in table
        ):
            continue
        near = difflib.get_close_matches(f"{table.get('driver')!s:.60}".lower(), drivers, n=1)
        table |= {"driver": near[0]} if near else {}
        is_load = "resource" in table or name in named
        if near:
            with suppress(InputError):
                is_load = find_driver(path, name, table).draws_current
        if is_load:
            loads[f"{name} (number {len(loads) + 1})" if name in loads else name] = table
    return loads


def _tables(parent: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every table at any depth, so that a mistyped heading hides no load."""
    for name, value in parent.items():
        for table in value if isinstance(value, list) else [value]:  # as after [[instruments.a]]
            if isinstance(table, dict):
                yield name, table
                yield from _tables(table)


def _entry(path: Path, name: str, table: dict[str, Any]) -> InstrumentEntry:
    """The instrument, leaving out the options that its driver rejects."""
    model = find_driver(path, name, table).options
    options = _respell(table, ["driver", *model.model_fields])
    unselected = "address" in model.model_fields and "address" not in options
    try:
        model.model_validate(options)
    except ValidationError as failure:
        for key in {str(error["loc"][0]) for error in failure.errors() if error["loc"]}:
            known = key in model.model_fields
            selects = (
                key in (*_ENDPOINT_KEYS, *_SELECTORS)
                if known
                else unselected and _may_be_address(key)
            )
            if key != "driver" and not selects:
                options.pop(key, None)
    return read_instrument(path, name, options)


def _may_be_address(key: str) -> bool:
    return key.lower().startswith(("ad", "board", "id", "unit"))


def _respell(table: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    """The table, with a mistyped key read as the missing one that it resembles."""
    missing = [key for key in keys if key not in table] if len(table) <= MOST_KEYS else []

    def meant(key: str) -> str:
        near = [] if key in keys else difflib.get_close_matches(key[:60].lower(), missing, 1, 0.8)
        return near[0] if near else key

    return {meant(key): value for key, value in table.items()}


def _salvage(path: Path) -> dict[str, Any]:
    """The file's contents; if it is not valid TOML, those of its lines that are."""
    try:
        return read_toml(path)
    except InputError as refusal:
        try:
            with path.open("rb") as file:
                text = decode(file.read(MOST_BYTES))
        except OSError:
            raise refusal from None
    tables: dict[str, Any] = {}
    table = tables["(top)"] = {}
    for line in (line.strip(" \t\0\xa0\u200b\ufeff") for line in text.splitlines()):
        if line.startswith("["):
            heading = line[:200].partition("#")[0].strip("[] \t").removeprefix("instruments.")
            again = f"{heading} (number {len(tables)})"
            table = tables[again if heading in tables else heading] = {}
        elif "=" in line and len(line) <= LONGEST_LINE:
            found = _setting(line)
            if twice := found.keys() & table.keys() & {"driver", *_ENDPOINT_KEYS, "address"}:
                # The next instrument's heading is lost, or a key is given twice: reach both.
                table = tables[f"(table {len(tables)})"] = {} if "driver" in twice else dict(table)
            table.update(found)
    return tables


def _setting(line: str) -> dict[str, Any]:
    try:
        return parse_toml(line)
    except ValueError:
        key, _, value = line.partition("#")[0].partition("=")
        return {key.strip(): value.strip(" \t\"'“”„‘’")}
