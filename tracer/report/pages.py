"""Filling the templates: for the dashboard, and for the report, which needs no other file."""

import re
from base64 import b64encode
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from tracer.analysis import flags
from tracer.analysis.comparison import Comparison
from tracer.analysis.diagnose import TITLES
from tracer.analysis.trends import degradation
from tracer.analysis.verdict import LEVELS, Verdict
from tracer.analysis.verdict.timeline import LEFT_OUT
from tracer.errors import InputError
from tracer.history import History, periods
from tracer.history.comparisons import comparisons, controls
from tracer.quantities import PARAMETERS, count, encodable, fixed, number, typeset, when
from tracer.report import ratios, tables
from tracer.report.charts import (
    chart,
    comparison_charts,
    log_charts,
    marks,
    module_charts,
    side_by_side,
    sweep_charts,
)
from tracer.report.evidence import gather, rated
from tracer.report.summary import DOTS, ReadRuns, gravest_first, summarise
from tracer.storage.atomic import replacing
from tracer.storage.db.selection import ALL, Selection
from tracer.times import zoned

STATIC = Path(__file__).parent / "static"

# These two keep a report under 5 MB.
DETAILED = 20  # modules with charts; any others get their verdicts alone
ALL_DOTS = 3_600  # sweeps drawn, shared among those; the parameter charts go if a share is short

# Characters that HTML forbids, and those that would turn the rest of a line around.
_UNFIT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Part:
    """A module or a comparison on a page. It collects its sections, for the contents."""

    anchor: str
    name: str
    sections: dict[str, str] = field(default_factory=dict)  # each one's anchor, by its title

    def add(self, title: str) -> str:
        """The anchor of a new section."""
        return self.sections.setdefault(
            title, "-".join([self.anchor, *re.findall(r"\w+", title.lower())])
        )


def write_report(
    database: Path,
    out: Path,
    read_runs: ReadRuns,
    selection: Selection = ALL,
    timezone: str | None = None,
) -> dict[str, Verdict]:
    """Write the report whole or not at all. Returns each module's verdict, gravest first."""
    with History.open(database) as db:
        _check_target(out, database)
        db.require_modules(selection.modules)
        zone = periods.zone(db, timezone, selection.modules)
        names = selection.modules or db.modules()
        dots = min(DOTS, ALL_DOTS // min(len(names) or 1, DETAILED))
        with replacing(out) as part:
            modules = gravest_first(summarise(db, name, selection, zone, dots) for name in names)
            paired = [(name, control) for name, control in controls(db).items() if name in names]
            page = _whole_page(
                "report.html",
                zone,
                database=encodable(database.name),
                selection=selection,
                modules=modules,
                detailed=[(m, gather(db, m), rated(db, m)) for m in modules[:DETAILED]],
                brief=dots < DOTS,
                runs=read_runs(db),
                comparisons=comparisons(db, dict(paired[:DETAILED]), selection, zone),
            )
            part.write_text(page, encoding="utf-8", newline="")
    return {summary.name: summary.verdict for summary in modules}


def write_comparisons(database: Path, out: Path, found: list[Comparison], zone: tzinfo) -> None:
    """The comparisons alone, whole or not at all."""
    page = _whole_page(
        "comparison_file.html", zone, database=encodable(database.name), comparisons=found
    )
    with replacing(out) as part:
        part.write_text(page, encoding="utf-8", newline="")


def _whole_page(template: str, zone: tzinfo, **values: Any) -> str:
    style = (STATIC / "style.css").read_text(encoding="utf-8")
    digest = b64encode(sha256(style.encode()).digest()).decode()
    now = datetime.now(UTC)
    return render(template, zone, written=now, style=Markup(style), style_hash=digest, **values)


def _check_target(out: Path, database: Path) -> None:
    if out.exists() and out.samefile(database):
        raise InputError(f"{out}: this is the database. Name another file for the report.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is a web page. End the name with .html.")


def render(template: str, zone: tzinfo, *, live: bool = False, **values: Any) -> str:
    """A page. Every value is escaped. The charts of a `live` one carry their values."""
    page = _environment(live).get_template(template).render(zone=zone, **values)
    return _UNFIT.sub("\ufffd", page)


@cache
def _environment(live: bool) -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "number": lambda *given: typeset(number(*given, thousands=",")),
        "fixed": lambda *given: typeset(fixed(*given, thousands=",")),
        "counted": count,
        "when": when,
        "zoned": zoned,
        "prose": _prose,
        "quoted": _quoted,
    }
    environment.globals |= {
        "charts": module_charts,
        "comparison_charts": comparison_charts,
        "log_charts": log_charts,
        "sweep_charts": sweep_charts,
        "side_by_side": side_by_side.compared,
        "degradation": degradation,
        "ratios": ratios,
        "LIVE": live,
        "Part": Part,
        "MOST_NOTES": marks.MOST_NOTES,
        "LEFT_OUT": LEFT_OUT,
        "shared_key": chart.shared_key,
        "GRID": chart.GRID,
        "tables": tables,
        "KEY_POINTS": module_charts.POWER_FIRST,
        "PARAMETERS": PARAMETERS,
        "flags": flags,
        "LEVELS": LEVELS,
        "TITLES": TITLES,
        "version": version("tracer"),
    }
    return environment


def _quoted(text: str) -> Markup:
    """For an attribute in single quotes, where JSON's many double ones can stay as they are."""
    return Markup(str(escape(text)).replace("&#34;", '"'))


def _prose(sentence: str) -> Markup:
    """Text whose `commands` are set as code, and whose units stay with their numbers."""
    joined = re.sub(r"(?<=\d) (?=%|Ω|°C|[WVAK]\b)", "\u00a0", str(escape(sentence)))
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", joined))
