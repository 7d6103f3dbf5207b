"""Write api.md from the docstrings: python docs/make_api.py

A public property is listed, and so is a public method if its docstring has an example. A
field's meaning is the comment beside or above it.
"""

import ast
import inspect
import re
import textwrap
from pathlib import Path

import tracer

PAGE = Path(__file__).with_name("api.md")
GROUPS = {
    "Curves": "read_curves read_sweeps read_weather Sweep Sweeps",
    "Models": "module_from_datasheet load_module cec_module search save_module ModuleModel Params "
    "KeyPoints",
    "Analysis": "analyse plot Mounting Records Record Finding fit_curve fit_curves Fit",
    "Calibration and rating": "calibrate Calibration rate Rating rank Ranking",
    "The bench": "Bench Readings HeldModule OperatingPoint check Checkup off status",
    "The database": "read_results DatabaseFile compare Comparison",
    "Errors": "TracerError InputError BenchError",
}
INTRODUCTION = """\
# Python reference

Everything here is reached as `tracer.NAME`. To begin, read [Python](python.md). This page is made
from the docstrings by `python docs/make_api.py`. In its examples, `v` and `i` are a curve's points,
and `sweep`, `sweeps`, `model`, `record`, `records`, `bench` and `db` are what their names say.
"""


def sections(value):
    """A docstring's text, and its Args, Returns and Example."""
    text, *rest = re.split(r"^(Args|Returns|Example):\n", inspect.getdoc(value), flags=re.M)
    named = {k: textwrap.dedent(v).strip() for k, v in zip(rest[::2], rest[1::2], strict=True)}
    return {"Text": text.strip(), **named}


def arguments(value):
    """Each argument's meaning, by name."""
    found = re.findall(r"^(\w+): (.*(?:\n +.*)*)", sections(value).get("Args", ""), flags=re.M)
    return {name: " ".join(text.split()) for name, text in found}


def members(kind):
    """The methods and properties of a class that are meant for users."""
    for base in (b for b in kind.__mro__ if b.__module__.startswith("tracer")):
        for name in (name for name in vars(base) if not name.startswith("_")):
            member = getattr(kind, name)
            if isinstance(member, property) or (callable(member) and "Example" in sections(member)):
                yield name, member


def fields(kind):
    """Each field of a class that has a comment, with that comment."""
    source = inspect.getsource(kind)
    lines = source.splitlines()
    for node in ast.parse(source).body[0].body:
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            above = re.search(r"(?:^ *# .*\n)*\Z", "\n".join([*lines[: node.lineno - 1], ""]), re.M)
            beside = lines[node.end_lineno - 1].partition("  # ")[2]
            if meaning := beside or " ".join(above[0].replace("# ", "").split()):
                yield node.target.id, meaning


def signature(function):
    """Names and defaults. The types are in the code, and the units in the table below it."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in given])).replace("'", '"')


def table(heading, rows):
    cells = [f"| `{name}` | {text.replace('|', '&#124;')} |" for name, text in rows]
    return "\n".join([f"| {heading} | |", "|---|---|", *cells]) if cells else ""


def entry(name, value, level):
    parts = sections(value)
    yield f"{'#' * level} `{name}`"
    if not inspect.isclass(value) or "Args" in parts:
        call = textwrap.fill(name + signature(value), 96, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield parts["Text"]
    yield table("Argument", arguments(value).items())
    if inspect.isclass(value):
        properties = [(n, m) for n, m in members(value) if isinstance(m, property)]
        said = [(n, " ".join(inspect.getdoc(m).split())) for n, m in properties]
        yield table("Attribute", [*fields(value), *said])
    if "Returns" in parts:
        yield f"**Returns:** {parts['Returns']}"
    if "Example" in parts:
        yield f"```python\n{parts['Example']}\n```"
    for member, method in members(value) if inspect.isclass(value) else ():
        if not isinstance(method, property):
            yield from entry(f"{name}.{member}", method, level + 1)


def page():
    links = {
        title: ", ".join(f"[`{name}`](#{name.lower()})" for name in names.split())
        for title, names in GROUPS.items()
    }
    blocks = [INTRODUCTION.strip(), "\n".join(f"- {title}: {row}" for title, row in links.items())]
    for title, names in GROUPS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            blocks += entry(name, getattr(tracer, name), 3)
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
