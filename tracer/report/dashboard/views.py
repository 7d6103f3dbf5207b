"""The dashboard's pages."""

from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from flask import Blueprint, request, url_for
from markupsafe import Markup

from tracer.analysis.diagnose import TITLES
from tracer.analysis.flags import DOUBTS, NOTES
from tracer.analysis.record import Record
from tracer.analysis.thresholds import FAIR_SUN, FULL_SUN
from tracer.errors import InputError
from tracer.history import History
from tracer.history.comparisons import comparisons
from tracer.quantities import DAY, encodable, local
from tracer.report import energy, evidence, ratios
from tracer.report.charts.sweep_charts import COLOURS, Analysed
from tracer.report.dashboard import query
from tracer.report.dashboard.source import source
from tracer.report.pages import render
from tracer.report.summary import ModuleSummary
from tracer.storage.db import page_queries
from tracer.storage.db.selection import Selection

CARDS = 12  # modules drawn on the first page; the table has them all
BRIGHT_WITHIN = {FULL_SUN: DAY, FAIR_SUN: 7 * DAY}  # an older sweep says little of the module now
_PERIODS = {"Last 24 hours": 1, "7 days": 7, "30 days": 30}

pages = Blueprint("pages", __name__)


def show(template: str, zone: tzinfo | None = None, **values: Any) -> str:
    """A page in the dashboard's frame. One that refreshes itself gives `runs`, for its badge."""
    name = encodable(source().path.name)
    frame = {"database": name, "url": url_for, "endpoint": request.endpoint}
    return render(template, zone or source().zone, live=True, **frame, **values)


@pages.get("/")
def overview() -> str:
    """The run's state, and each module's verdict and latest curve."""
    with source().open() as db:
        modules, lag = source().modules_at_once(db, stand_in=True)
        names = [summary.name for summary in modules]
        return show(
            "overview.html",
            runs=source().read_runs(db),
            modules=modules,
            lag=lag,
            links=[url_for(".module", module=name) for name in names],
            latest=[(record, _leading(db, record)) for record in map(db.newest, names[:CARDS])],
            held=[energy.held(db, name, source().zone) for name in names[:CARDS]],
        )


@pages.get("/module")
def module() -> str:
    """One module's part of the report."""
    with source().open() as db:
        summary = _asked_for(db)
        zone, ongoing = summary.line.zone, summary.selection.until is None

        def rendered() -> Markup:
            more = evidence.gather(db, summary)
            return Markup(
                render("module_evidence.html", zone, live=True, summary=summary, more=more)
            )

        return show(
            "module.html",
            zone,
            runs=source().read_runs(db),
            summary=summary,
            held=energy.held(db, summary.name, zone) if ongoing else None,
            evidence=source().derived(summary, "evidence", rendered),
            **_range(db, summary),
        )


@pages.get("/rating")
def rating() -> str:
    """One module's rating. It analyses sweeps afresh, so this page does not refresh itself."""
    with source().open() as db:
        summary = _asked_for(db)
        return show(
            "module_rating.html",
            summary.line.zone,
            summary=summary,
            rated=source().derived(summary, "rating", lambda: evidence.rated(db, summary)),
            **_range(db, summary),
        )


@pages.get("/compare")
def compare() -> str:
    """Modules against their control. It reads every sweep, so this page does not refresh itself."""
    with source().open() as db:
        zone = query.zone() or source().zone
        pairs, period = query.compared(db)
        asked = {name: value for name, value in request.args.items() if value}
        return show(
            "comparison_live.html",
            zone,
            comparisons=comparisons(db, pairs, period, zone),
            names=db.modules(),
            asked=asked,
            period=query.in_form(period, zone),
        )


@pages.get("/curves")
def curves() -> str:
    """Some sweeps overlaid, as measured and at STC."""
    query.accept("sweeps")
    with source().open() as db:
        numbers = query.numbers("sweeps", COLOURS)
        if not numbers and len(names := db.modules()) == 1:
            summary = source().module(db, names[0])
            pairs = [
                query.one_sweep(db, id)
                for id in summary.line.id[evidence.by_light(summary)].tolist()
            ]
        else:
            pairs = [query.one_sweep(db, number) for number in numbers]
        newest = map(db.newest, db.modules()[:COLOURS])
        pairs = pairs or list(filter(None, (_leading(db, record) for record in newest)))
        models = [db.model_of(sweep.id or 0) for sweep, _ in pairs]
        model = models[0] if models and all(each == models[0] for each in models) else None
        runs = source().read_runs(db)
    typed = " ".join(map(str, numbers))
    return show("curves.html", runs=runs, pairs=pairs, model=model, numbers=typed)


@pages.get("/sweeps")
def sweeps() -> str:
    """The sweep browser."""
    query.accept(*query.FILTERS, *query.PAGING)
    with source().open() as db:
        records, older = query.page(db)
        choices = [
            ("module", "Module", [(name, name) for name in db.modules()]),
            ("finding", "Finding", TITLES.items()),
            ("flag", "Flag", [(flag, flag) for flag in sorted(DOUBTS | NOTES)]),
            ("good", "Quality", [("true", "Good only")]),
        ]
        filters, selection = query.filters(), query.selection(db)
        if selection.modules:
            filters["module"] = selection.modules[0]
        zone = query.zone() or source().zone
        models = {name: db.model(name or "") for name in {record.module for record in records}}
        runs = source().read_runs(db)
    curved = [record.sweep for record in reversed(records) if record.measured]
    return show(
        "sweeps.html",
        zone,
        runs=runs,
        records=records,
        efficiencies=[ratios.efficiencies(r, models[r.module])[0] for r in records],
        overlaid=" ".join(map(str, evidence.evenly(np.array(curved), COLOURS))),
        older=older,
        paged="before" in request.args,
        choices=choices,
        filters=filters,
        period=query.in_form(selection, zone),
    )


@pages.get("/sweeps/<int:id>")
def sweep(id: int) -> str:
    """One sweep in full."""
    with source().open() as db:
        raw, record = query.one_sweep(db, id)
        previous, following = page_queries.neighbours(db, record.module or "", id)
        return show(
            "sweep.html",
            runs=source().read_runs(db),
            sweep=raw,
            record=record,
            model=db.model_of(id),
            reason=page_queries.exclusions(db, Selection(numbers=(id,))).get(id),
            previous=previous,
            next=following,
        )


def _asked_for(db: History) -> ModuleSummary:
    query.accept(*query.PERIOD)
    selection = query.selection(db)
    if not selection.modules:
        raise InputError("module: no module is named. Add ?module=NAME to the address.")
    return source().module(db, selection.modules[0], selection, query.zone())


def _leading(db: History, newest: Record | None) -> Analysed | None:
    """A module's newest sweep; but after dusk its last bright one, if that is recent."""
    if newest is None:
        return None
    id = int(newest.sweep or 0)
    if ratios.is_weak(newest):
        found = (page_queries.bright_before(db, id, *each) for each in BRIGHT_WITHIN.items())
        id = next(filter(None, found), id)
    return db.analysed(id)


def _range(db: History, summary: ModuleSummary) -> dict[str, Any]:
    """What the date range of a module's page needs. Its ready spans end with the newest sweep."""
    page, filters = request.endpoint or "", query.filters()
    whole = {name: value for name, value in filters.items() if name not in ("since", "until")}
    links = []
    if (newest := db.newest(summary.name)) and newest.timestamp:
        for label, days in _PERIODS.items():
            start = local(newest.timestamp.timestamp() - days * DAY, UTC)
            since = start.isoformat(timespec="minutes")
            links.append((label, url_for(page, **whole, since=since)))
    return {
        "filters": filters,
        "period": query.in_form(query.selection(db), summary.line.zone),
        "periods": [*links, ("All time", url_for(page, **whole))],
    }
