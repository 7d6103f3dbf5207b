"""The manual's links lead somewhere, and it names all that the product has and nothing else."""

import re
from collections import Counter
from typing import get_args

import click
import pytest
from pydantic import BaseModel

from tests.conftest import ROOT
from tracer.analysis.flags import DOUBTS, NOTES
from tracer.bench.config import bench_file
from tracer.cli.main import cli
from tracer.sims import Scenario
from tracer.storage.modules import keys

PAGES = {
    path: path.read_text("utf-8")
    for path in (*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md")))
}
MANUAL = "\n".join(PAGES.values())
FENCED = re.compile(r"^ *```.*?^ *```", re.S | re.M)
# Not keys of a scenario file, but read from the files that its `replay` and `datasheet` name.
FILLED_IN = {("ModuleSettings", "curve"), ("ModuleSettings", "model")}
OPTION = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def pages(*names):
    return "\n".join(PAGES[ROOT / "docs" / name] for name in names)


def anchors(text):
    """As GitHub makes them: a heading that comes again gets -1, -2, ..."""
    seen = Counter()
    for heading in re.findall(r"^#+ (.+)", FENCED.sub("", text), re.M):
        slug = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{slug}-{seen[slug]}" if seen[slug] else slug
        seen[slug] += 1


def links():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCED.sub("", text)):
            yield page, (page.parent / file).resolve() if file else page, anchor


def commands(group=cli, prefix="tracer"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def options(command):
    return {name for p in command.params for name in (*p.opts, *p.secondary_opts) if "--" in name}


def keys_of(annotation):
    """The keys of a table, and of the tables within it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            if (annotation.__name__, name) not in FILLED_IN:
                yield name
                yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


def test_every_link_leads_to_a_file_and_a_heading():
    headings = {page: {"", *anchors(text)} for page, text in PAGES.items()}
    assert [
        f"{page.name}: {target.name}#{anchor}"
        for page, target, anchor in links()
        if not target.exists() or anchor not in headings.get(target, {""})
    ] == []


def test_every_page_is_linked_from_another():
    linked = {target for page, target, _ in links() if target != page}
    assert PAGES.keys() - linked <= {ROOT / "README.md"}


def test_every_file_that_is_named_exists():
    named = re.findall(r"(?<![\w/])(?:benchmarks|configs|docs|examples|tests)/[\w/.-]*\w", MANUAL)
    absent = {name for name in named if not (ROOT / name).exists()}
    assert absent <= {"benchmarks/NAME.py", "tests/data/PVsyst_demo.csv"}  # the second is pvlib's


def test_every_command_and_option_is_on_some_page():
    known = dict(commands())
    assert [name for name in known if name not in MANUAL] == []
    missing = set().union(*map(options, known.values())) - set(OPTION.findall(MANUAL))
    assert missing <= {"--split"}  # the default, which only undoes a saved --no-split


def test_every_command_that_is_shown_has_its_options():
    known = {name: options(command) | {"--help"} for name, command in commands()}
    configs = [path.read_text("utf-8") for path in (ROOT / "configs").iterdir() if path.is_file()]
    text = "\n".join([MANUAL, *configs]).replace("\\\n", " ")
    # In backticks, after a prompt, indented, or first on a line of a fenced block.
    shown = re.findall(r"(?:`|^\$ |^    |^#   )(tracer [a-z][^`\n]*)", text, re.M)
    shown += re.findall(r"^tracer [a-z].*", "\n".join(FENCED.findall(text)), re.M)
    assert len(shown) > 80
    for line in shown:
        name = re.match(r"tracer (sim )?[a-z]+", line)[0]
        assert name in known, line
        assert set(OPTION.findall(re.split(r"&&| #", line)[0])) <= known[name], line


def test_nothing_sends_a_reader_to_the_other_project_on_pypi():
    folders = (ROOT / name for name in ("tracer", "drivers", "sims", "examples", "configs"))
    files = (f for folder in folders for f in folder.rglob("*.*") if f.suffix != ".pyc")
    text = "\n".join([MANUAL, *(file.read_text("utf-8") for file in files)])
    assert re.findall(r"install(?:ing)?\s+(?:-\S+ )*[\"'`]?tracer\b.*", text, re.I) == []


def test_the_help_cuts_no_summary_short():
    assert "..." not in cli.get_help(click.Context(cli, terminal_width=78)).split("Options:")[1]


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (bench_file._Layout, ["bench.md", "unattended.md"]),
        (keys.TypedKeys, ["module-files.md", "models.md", "calibration.md"]),
        (Scenario, ["simulator.md"]),
    ],
)
def test_every_key_is_on_its_page(table, names):
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", pages(*names), re.S))
    assert set(keys_of(table)) - set(re.findall(r"\w+", code)) == set()


@pytest.mark.parametrize(("heading", "flags"), [("Information", NOTES), ("Warning", DOUBTS)])
def test_the_flags_are_listed_as_notes_or_doubts(heading, flags):
    table = pages("troubleshooting.md").split(f"| {heading} | Meaning |")[1].split("\n\n")[0]
    first_cells = " ".join(re.findall(r"^\| ([^|]*)", table, re.M))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(flags)
