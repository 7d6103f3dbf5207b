"""The one cache of verdicts. Reading a fresh one imports none of the analysis that made it."""

import json
from dataclasses import dataclass
from importlib.metadata import version

from pydantic import TypeAdapter

from tracer.analysis.levels import LEVELS, OUTAGES, Level
from tracer.history.store import History

_RELEASE = version("tracer")


@dataclass(frozen=True)
class Brief:
    """A verdict without its evidence. It holds for as long as `stamp_of` gives its `stamp`."""

    level: Level
    headline: str
    findings: tuple[str, ...]
    stamp: str

    def __str__(self) -> str:
        return f"{LEVELS[self.level]}. {self.headline}."


_BRIEF = TypeAdapter(Brief)


def stamp_of(db: History, module: str) -> str:
    """Text that changes with anything that the module's verdict rests on."""
    outage = (
        "SELECT sum(count) FROM slots WHERE module = ?1 AND reason IN (SELECT value FROM"
        " json_each(?2)) AND time > coalesce((SELECT time FROM slots WHERE module = ?1"
        " AND sweep NOT NULL ORDER BY time DESC LIMIT 1), 0)"
    )
    missed = db.query(outage, [module, json.dumps(OUTAGES)])[0][0]
    noted = db.query("SELECT max(revised), count(*) FROM notes")[0]
    return f"{_RELEASE} {db.journal.state('revision')} {db.last_id()} {missed} {noted}"


def last_brief(db: History, module: str) -> Brief | None:
    """What `keep_brief` left."""
    return db.journal.state(f"brief:{module}", _BRIEF.validate_python)


def kept_brief(db: History, module: str) -> Brief | None:
    """The same, if it still holds."""
    brief = last_brief(db, module)
    return brief if brief and brief.stamp == stamp_of(db, module) else None


def keep_brief(db: History, module: str, brief: Brief) -> None:
    """Leave it for `current_brief`, as a long record takes a while to judge."""
    db.journal.set_state(f"brief:{module}", _BRIEF.dump_python(brief))


def current_brief(db: History, module: str) -> Brief:
    """`verdict_of`, in brief."""
    if kept := kept_brief(db, module):
        return kept
    from tracer.history.verdicts import verdict_of

    stamp, verdict = stamp_of(db, module), verdict_of(db, module)
    return Brief(verdict.level, verdict.headline, tuple(verdict.findings), stamp)
