"""`compare`: modules against a control, for scripts and for the command."""

from collections.abc import Sequence

from tracer.analysis.comparison import Comparison
from tracer.analysis.comparison.energy import POWER_UNCERTAINTY
from tracer.api.feedback import explaining_options
from tracer.api.stored import Names, Time, chosen, names, refuse_to_replace_data
from tracer.api.validation import AnyPath, as_path, within
from tracer.errors import InputError
from tracer.history import History, comparisons, export, periods
from tracer.times import parse_time

_PAGES, _TABLES = (".html", ".htm"), (".csv", ".jsonl", ".parquet")


@explaining_options
def compare(
    database: AnyPath,
    control: str | None = None,
    *,
    module: Names = None,
    baseline: Sequence[Time] | None = None,
    since: Time = None,
    until: Time = None,
    power_uncertainty: float = POWER_UNCERTAINTY,
    timezone: str | None = None,
    out: AnyPath | None = None,
) -> list[Comparison]:
    """Compare modules with a control beside them: yield gain, soiling and degradation.

    It needs no irradiance sensor. See [Comparing modules](comparing.md).

    Args:
        database: Its path.
        control: The control's name. By default each module's `control` in the bench file.
        module: A module's name, or several. By default every other.
        baseline: The start and the end of a period in which both were clean. The daily ratios are
            1 over it. By default the first week.
        since: The first time, as a datetime or ISO 8601 text. With no zone it is UTC.
        until: The first time that is left out.
        power_uncertainty: Of the power in each module file, in % at 95 %.
        timezone: Of the dates, as in "Europe/Madrid". By default the site's, else UTC.
        out: A file to write: the page as .html, or the daily table as .csv, .jsonl or .parquet.

    Returns:
        A comparison for each module.

    Example:
        gain = tracer.compare("pair.db", control="washed")[0].gain_percent
    """
    path = None if out is None else as_path("out", out)
    if path and path.suffix.lower() not in (*_PAGES, *_TABLES):
        raise InputError(f"{path}: unknown format. End the name with .html, {', '.join(_TABLES)}.")
    if not isinstance(control, str | None):
        raise InputError("control: give one module's name, as text.")
    uncertainty = within("power_uncertainty", power_uncertainty, "%", 0, 50) or 0.0
    clean = None if baseline is None else _period(baseline)
    with History.open(as_path("database", database)) as db:
        selection = chosen(db, module, since, until)
        db.require_modules(names(control))
        wanted = comparisons.with_controls(db, selection.modules, control)
        zone = periods.zone(db, timezone, list(wanted))
        if path:
            refuse_to_replace_data(db, path)
        found = comparisons.comparisons(db, wanted, selection, zone, clean, uncertainty)
        if path and path.suffix.lower() in _PAGES:
            from tracer.report.pages import write_comparisons

            write_comparisons(db.path, path, found, zone)
        elif path:
            rows = comparisons.daily_rows(found)
            export.write(path, comparisons.COLUMNS, rows, db.journal.state("bench"))
    return found


def _period(ends: Sequence[Time]) -> tuple[float, float]:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError("--baseline: give two times, its start and its end.")
    since, until = (parse_time("--baseline", end) for end in ends)
    if not (since and until and since < until):
        raise InputError("--baseline: it must end after it starts. Give the earlier time first.")
    return since.timestamp(), until.timestamp()
