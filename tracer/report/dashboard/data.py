"""What the dashboard gives to programs: JSON, CSV and metrics."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from flask import Blueprint, Response

from tracer.analysis.diagnose import TITLES
from tracer.analysis.pipeline import prepare
from tracer.analysis.record import Record, plain
from tracer.analysis.verdict import LEVELS
from tracer.history import History
from tracer.history.comparisons import COLUMNS, comparisons, daily_rows
from tracer.history.export import TABLES, csv_pieces
from tracer.history.verdicts import module_status
from tracer.report import ratios
from tracer.report.dashboard import query
from tracer.report.dashboard.source import source
from tracer.report.summary import ModuleSummary, Run
from tracer.storage.db import page_queries
from tracer.storage.db.selection import Selection

_Metric = tuple[str, dict[str, str], float | None]

# Each name follows "tracer_". Those that end in _total are counters, and the rest are gauges.
METRICS = {
    "run_active": "1 while the bench's run is going.",
    "run_healthy": "0 if the run was cut off, hangs, or reports a problem.",
    "run_heartbeat_timestamp_seconds": "When the run last reported.",
    "verdict": "1 for the level of the module's verdict.",
    "finding": "1 for each fault that the verdict holds to be present.",
    "sweeps_total": "Stored sweeps, the excluded ones too.",
    "skipped_slots_total": "Scheduled sweeps that were not taken.",
    "sweep_timestamp_seconds": "When the latest sweep began.",
    "sweep_good": "1 if the latest sweep was fitted and carries no doubt.",
    "irradiance_watts_per_square_meter": "Irradiance at the latest sweep.",
    "cell_temperature_celsius": "Cell temperature at the latest sweep.",
    "power_watts": "Maximum power of the latest sweep.",
    "expected_power_watts": "Maximum power expected of the latest sweep.",
    "stc_power_watts": "Maximum power of the latest sweep at STC; absent at low irradiance.",
    "fill_factor_ratio": "Fill factor of the latest sweep.",
    "tracked_power_watts": "Power as last logged, of a module that is held between sweeps.",
    "resistance_series_ohms": "Series resistance fitted to the latest sweep.",
    "resistance_shunt_ohms": "Shunt resistance fitted to the latest sweep.",
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

data = Blueprint("data", __name__)


def as_json(value: Any, status: int = 200) -> Response:
    """Strict JSON: an unknown or infinite number is null."""
    body = json.dumps(plain(value), allow_nan=False) + "\n"
    return Response(body, status, mimetype="application/json")


@data.get("/api/status")
def status() -> Response:
    """The runs, and each module's verdict and latest record."""
    query.accept()
    with source().open() as db:
        modules = [module_status(db, each, each.verdict) for each in source().modules(db)]
        runs = [plain(run) | {"healthy": run.healthy} for run in source().read_runs(db)]
    return as_json({"runs": runs, "modules": modules})


@data.get("/api/sweeps")
def sweeps() -> Response:
    """Records, newest first."""
    query.accept(*query.FILTERS, *query.PAGING)
    with source().open() as db:
        records, older = query.page(db)
    return as_json({"sweeps": records, "next": older})


@data.get("/api/sweeps/<int:id>")
def sweep(id: int) -> Response:
    """One record, with the points that were fitted."""
    query.accept()
    with source().open() as db:
        raw, record = query.one_sweep(db, id)
    curve = prepare(raw)
    points = {"voltage": curve.voltage.tolist(), "current": curve.current.tolist()}
    return as_json(record.to_dict() | points)


@data.get("/export.csv")
def export() -> Response:
    """The selected records or points, as `tracer export` writes them."""
    query.accept(*query.FILTERS, "table", "sweep")
    table = query.choice("table", ("records", "points")) or "records"
    origin = source()
    with origin.open() as db:
        selection = query.selection(db)

    def pieces() -> Iterator[str]:
        with origin.open() as db:
            yield from csv_pieces(TABLES[table].columns, TABLES[table].rows(db, selection))

    words = " ".join([*selection.modules, *map(str, selection.numbers)])
    name = "-".join(filter(None, ["-".join(re.findall("[A-Za-z0-9_]+", words))[:60], table]))
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(pieces(), mimetype="text/csv", headers=headers)


@data.get("/compare.csv")
def comparison_table() -> Response:
    """The daily ratios, as `tracer compare --out` writes them."""
    with source().open() as db:
        found = comparisons(db, *query.compared(db), query.zone() or source().zone)
    headers = {"Content-Disposition": 'attachment; filename="comparison.csv"'}
    return Response(csv_pieces(COLUMNS, daily_rows(found)), mimetype="text/csv", headers=headers)


@data.get("/metrics")
def metrics() -> Response:
    """Prometheus's text format. A value that is not known is left out."""
    with source().open() as db:
        readings = [each for run in source().read_runs(db) for each in _of_run(run)]
        modules, _ = source().modules_at_once(db, stand_in=False)
        readings += [each for summary in modules for each in _of_module(db, summary)]
        bench = db.journal.state("bench")
    samples = defaultdict(list)
    for name, labels, value in readings:
        if value is not None and math.isfinite(value):
            pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
            if name.endswith("_total"):
                value = source().highest((bench, name, pairs), value)
            samples[name].append(f"tracer_{name}{{{pairs}}} {value:.15g}")
    lines = []
    for name, meaning in METRICS.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP tracer_{name} {meaning}", f"# TYPE tracer_{name} {kind}", *samples[name]]
    return Response(
        "\n".join(lines) + "\n", content_type="text/plain; version=0.0.4; charset=utf-8"
    )


def _of_run(run: Run) -> Iterator[_Metric]:
    labels = {"bench": run.bench}
    yield "run_active", labels, run.run == "running"
    yield "run_healthy", labels, run.healthy
    yield "run_heartbeat_timestamp_seconds", labels, run.heartbeat.timestamp()


def _of_module(db: History, summary: ModuleSummary) -> Iterator[_Metric]:
    labels = {"module": summary.name}
    whole = Selection((summary.name,))  # the summary leaves out what was excluded
    yield "sweeps_total", labels, db.count(whole)
    for level in LEVELS:
        yield "verdict", labels | {"level": level}, level == summary.verdict.level
    for code in TITLES:
        yield "finding", labels | {"code": code}, code in summary.verdict.findings
    for reason, count in db.journal.skip_counts(whole).items():
        yield "skipped_slots_total", labels | {"reason": reason}, count
    if record := db.newest(summary.name):
        yield from ((name, labels, value) for name, value in _of_record(record).items())
    if entry := page_queries.last_held(db, summary.name):
        yield "tracked_power_watts", labels, entry.power or 0.0


def _of_record(record: Record) -> dict[str, float | None]:
    return {
        "sweep_timestamp_seconds": record.timestamp.timestamp() if record.timestamp else None,
        "sweep_good": record.good,
        "irradiance_watts_per_square_meter": record.irradiance,
        "cell_temperature_celsius": record.cell_temperature,
        "power_watts": getattr(record.measured, "p_mp", None),
        "expected_power_watts": getattr(record.expected, "p_mp", None),
        "stc_power_watts": getattr(ratios.stc(record), "p_mp", None),
        "fill_factor_ratio": (fill := ratios.fill_factor(record.measured)) and fill / 100,
        "resistance_series_ohms": getattr(record.params, "resistance_series", None),
        "resistance_shunt_ohms": getattr(record.params, "resistance_shunt", None),
    }
