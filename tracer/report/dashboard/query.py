"""What a request asks for, checked."""

import re
from collections.abc import Collection
from datetime import UTC, tzinfo
from typing import Any

from flask import abort, request, url_for

from tracer.analysis.diagnose import TITLES
from tracer.analysis.flags import DOUBTS, NOTES
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.history import History
from tracer.history.comparisons import controls, with_controls
from tracer.quantities import local
from tracer.storage.db.selection import Selection, select
from tracer.storage.toml_file import suggest
from tracer.times import parse_zone

PERIOD = ("module", "since", "until", "zone")
FILTERS = (*PERIOD, "good", "finding", "flag")
PAGING = ("before", "limit")
PAGE, LARGEST_PAGE = 50, 1000


def accept(*names: str) -> None:
    """Refuse any other parameter, since a misspelt filter would pass for one that was applied."""
    for name, values in request.args.lists():
        if name not in names:
            advice = suggest(name[:60], names) if names else "This address takes none."
            raise InputError(f"{name[:60]}: unknown parameter. {advice}")
        if len(values) > 1:
            raise InputError(f"{name}: given {len(values)} times. Give it once.")


def filters() -> dict[str, Any]:
    """The filters that were given, as text. An empty one is none."""
    return {name: value for name in FILTERS if (value := request.args.get(name))}


def selection(db: History) -> Selection:
    """The sweeps that the request's filters leave."""
    given = filters()
    period = select((), _time(given.get("since")), _time(given.get("until")), zone=zone() or UTC)
    return Selection(
        (_module(db, given["module"]),) if "module" in given else (),
        period.since,
        period.until,
        good=choice("good", ("true", "false", "1", "0")) in ("true", "1"),
        finding=choice("finding", TITLES),
        flagged=choice("flag", DOUBTS | NOTES),
        numbers=tuple(filter(None, [whole("sweep")])),
    )


def compared(db: History) -> tuple[dict[str, str], Selection]:
    """Each module that the request would compare, with its control; and the period."""
    accept(*PERIOD, "control")
    chosen, control = selection(db), request.args.get("control")
    if not (control or chosen.modules):
        return controls(db), chosen
    return with_controls(db, chosen.modules, _module(db, control) if control else None), chosen


def zone() -> tzinfo | None:
    """The zone that the request names, for its own times and for those on its page."""
    return parse_zone(name, "zone") if (name := request.args.get("zone")) else None


def in_form(period: Selection, shown: tzinfo) -> dict[str, str]:
    """The ends of a period as a form shows them: in one zone, with seconds only if any."""
    ends = {"since": period.since, "until": period.until}
    times = {name: local(end, shown).replace(tzinfo=None) for name, end in ends.items() if end}
    return {name: t.isoformat(timespec="seconds").removesuffix(":00") for name, t in times.items()}


def numbers(name: str, most: int) -> list[int]:
    """A parameter that lists whole numbers, with spaces or commas between them."""
    words = request.args.get(name, "").replace(",", " ").split()
    if len(words) > most or not all(re.fullmatch("[0-9]{1,19}", word) for word in words):
        raise InputError(f"{name}: give up to {most} numbers, as in 12 15 40.")
    return list(dict.fromkeys(map(int, words)))


def page(db: History) -> tuple[list[Record], str | None]:
    """The records that the request asks for, newest first, and the address of those before them."""
    limit = whole("limit", LARGEST_PAGE)
    size = limit or PAGE
    records = db.latest(selection(db), size + 1, whole("before"))
    if len(records) <= size:
        return records, None
    before = records[size - 1].sweep
    older = url_for(request.endpoint or "", **filters(), limit=limit, before=before)
    return records[:size], older


def one_sweep(db: History, id: int) -> tuple[Sweep, Record]:
    """A sweep with its record, or else 404."""
    return db.analysed(id) or abort(404, f"There is no analysed sweep {id}.")


def choice(name: str, choices: Collection[str]) -> str | None:
    """A parameter that is one of some words."""
    value = request.args.get(name) or None
    if value is not None and value not in choices:
        raise InputError(f"{name}: {value[:60]!r} is unknown. {suggest(value[:60], choices)}")
    return value


def whole(name: str, most: int = 2**63 - 1) -> int | None:
    """A parameter that is a whole number from 1 up."""
    if not (value := request.args.get(name)):
        return None
    if not (re.fullmatch("[0-9]{1,19}", value) and 1 <= int(value) <= most):
        limit = f"to {most:,}" if most < 2**32 else "up"
        raise InputError(f"{name}: {value[:60]!r} will not do. Give a whole number from 1 {limit}.")
    return int(value)


def _time(value: str | None) -> str | None:
    """An unescaped + arrives as a space."""
    return value and re.sub(r"(:\d\d(?:\.\d+)?) (?=\d\d:?\d\d$)", r"\1+", value[:60])


def _module(db: History, name: str) -> str:
    """A browser's form sends every line break as CR LF."""
    known = db.modules()
    as_sent = {re.sub(r"\r\n?|\n", "\r\n", module): module for module in known}
    found = name if name in known else as_sent.get(name)
    return found or abort(404, f"No module is named {name[:200]}. {suggest(name[:200], known)}")
