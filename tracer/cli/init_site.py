"""What `tracer init` asks at a terminal about the module, the site and the mounting."""

from pathlib import Path
from typing import Any

import click

from tracer.bench.config import new_module
from tracer.bench.config.new_bench import Table
from tracer.bench.config.run_tables import Site
from tracer.cli.init_questions import ask_line
from tracer.cli.output import Number, note, note_warnings
from tracer.errors import InputError
from tracer.physics.mounting import RANGES
from tracer.quantities import printable
from tracer.storage.modules.cec import cec_ratings, search_cec
from tracer.storage.modules.module_file import load_module
from tracer.storage.toml_file import validate

_MOST_SHOWN = 20  # names, which fit on a terminal of 24 lines
_DATASHEET = {
    "name": "maker and type",
    "cells_in_series": "half the pieces of a half-cut module",
    "i_sc": "A",
    "v_oc": "V",
    "i_mp": "A",
    "v_mp": "V",
    "alpha_sc": "of Isc, with its unit, such as 0.04 %/K",
    "beta_voc": "of Voc, such as -0.27 %/K",
    "gamma_pmp": "of Pmp, such as -0.35 %/K; Enter if not stated",
}


def ask_for_module() -> Table | Path | None:
    """The keys of a module file to write, a file that exists, or None for the placeholder."""
    click.echo("\nModule:\n   1  Search the CEC list\n   2  A .PAN or module file")
    click.echo("   3  Type the datasheet's values at STC")
    typed: dict[str, str] = {}
    while answer := ask_line("Number (Enter for a file to fill in)"):
        found: Table | Path | None = None
        try:
            if answer == "1":
                found = _from_list()
            elif answer == "2":
                found = _from_file()
            elif answer == "3":
                found = _from_datasheet(typed)
        except InputError as error:
            note(str(error))
        if found:
            return found
    return None


def ask_for_site() -> tuple[Table, Table]:
    """The keys of `[site]`, and those of a module's mounting. Either may be empty."""
    click.echo("\nSite, by which a run keeps to daylight and times are shown in local time:")
    if (latitude := _angle("latitude", "north positive; Enter for no site", True)) is None:
        return {}, {}
    site: Table = {"latitude": latitude, "longitude": _angle("longitude", "east positive")}
    while True:
        site["timezone"] = ask_line("  timezone (such as Europe/Madrid)", "UTC")
        try:
            validate(Site, site, "")
            break
        except InputError as error:
            note(str(error))
    click.echo("\nMounting, by which a pyranometer is corrected for angle and spectrum:")
    if (tilt := _angle("tilt", "from horizontal; Enter if it is not fixed", True)) is None:
        return site, {}
    return site, {"tilt": tilt, "azimuth": _angle("azimuth", "90 is east, 180 south")}


def _from_list() -> Table | None:
    if not (words := ask_line("  Words of its name")):
        return None
    if not (names := search_cec(words[:200])):
        raise InputError("No name has all of these words. Try fewer, or type the datasheet.")
    for number, name in enumerate(shown := names[:_MOST_SHOWN], 1):
        click.echo(printable(f"{number:6}  {name}, {cec_ratings(name)['p_mp']:.0f} W"))
    if len(names) > len(shown):
        click.echo(f"{'':8}and {len(names) - len(shown):,} more, which another word would narrow")
    chosen = click.prompt("  Which (0 for none)", type=click.IntRange(0, len(shown)))
    return new_module.from_cec(shown[chosen - 1]) if chosen else None


def _from_file() -> Path | None:
    if not (text := ask_line("  Its path").strip("'\"")):
        return None
    path = Path.home() / text[2:] if text.startswith("~/") else Path(text)
    note_warnings(load_module(path))
    return path


def _from_datasheet(typed: dict[str, str]) -> Table:
    """After a mistake the answers so far are the defaults."""
    for key, hint in _DATASHEET.items():
        typed[key] = ask_line(f"  {key} ({hint})", typed.get(key, ""))
    return new_module.from_datasheet({k: text for k, text in typed.items() if text}, "datasheet")


def _angle(name: str, hint: str, optional: bool = False) -> float | None:
    def read(text: Any) -> Any:
        return None if optional and not text.strip() else Number(*RANGES[name])(text)

    prompt, default = f"  {name} (degrees, {hint})", "" if optional else None
    angle: float | None = click.prompt(prompt, default, show_default=False, value_proc=read)
    return angle
