"""What only the pages read: the last entry of the log, and the sweeps that a verdict leaves out."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tracer.physics.diode import Array
from tracer.storage.db.database import Database
from tracer.storage.db.journal import OPERATING_POINT, LogEntry
from tracer.storage.db.selection import ANALYSED, IRRADIANCE, SWEEPS, TIME, Selection, from_stored

_TAIL = 5_000  # rows of the log: many rounds of the largest bench


@dataclass(frozen=True, eq=False)
class Excluded:
    """Sweeps that a user left out. The arrays hold those whose time is possible."""

    reasons: dict[str, int]
    id: Array
    time: Array  # POSIX s
    p_mp: Array
    expected_p_mp: Array


def last_held(db: Database, module: str) -> LogEntry | None:
    """The entry written last, if the module is held between sweeps. At night it has no power."""
    rows = db.query(
        f"SELECT time, {', '.join(OPERATING_POINT)} FROM log WHERE +module = ?"
        " AND rowid > (SELECT max(rowid) FROM log) - ? ORDER BY rowid DESC LIMIT 1",
        [module, _TAIL],
    )
    entry = LogEntry(module, from_stored(rows[0][0]), {}, *rows[0][1:]) if rows else None
    return entry if entry and entry.energy is not None else None


def neighbours(db: Database, module: str, id: int) -> tuple[int | None, int | None]:
    """The module's analysed sweeps just before and after `id`."""
    sql = f"SELECT id FROM {ANALYSED} WHERE module = ?1 AND id"
    both = f"SELECT ({sql} < ?2 ORDER BY id DESC LIMIT 1), ({sql} > ?2 ORDER BY id LIMIT 1)"
    before, after = db.query(both, [module, id])[0]
    return before, after


def bright_before(db: Database, id: int, irradiance: float, span: float) -> int | None:
    """The same module's last sweep at `irradiance` or more, at most `span` seconds before `id`."""
    rows = db.query(
        "SELECT sweeps.id FROM sweeps AS last CROSS JOIN sweeps CROSS JOIN results"
        " WHERE last.id = ? AND sweeps.module = last.module AND sweep = sweeps.id"
        f" AND sweeps.time BETWEEN last.time - ? AND last.time AND {IRRADIANCE} >= ?"
        " AND NOT instr(results.flags, 'excluded') AND NOT instr(results.flags, 'impossible_time')"
        " ORDER BY sweeps.time DESC LIMIT 1",
        [id, round(span * 1e6), irradiance],
    )
    return rows[0][0] if rows else None


def exclusions(db: Database, selection: Selection) -> dict[int, str]:
    """Why each of the selected sweeps that are excluded is so."""
    chosen = "AND kind = 'exclusion' AND value NOT NULL AND id = annotations.sweep ORDER BY id"
    tables = f"annotations CROSS JOIN {SWEEPS}"
    return dict(db.select("id, value", selection, chosen, tables=tables))


def excluded(db: Database, selection: Selection) -> Excluded:
    """Of the one module in `selection`."""
    reasons = exclusions(db, selection)
    dated = "AND NOT instr(results.flags, 'impossible_time') ORDER BY id"
    columns = f"id, {TIME} / 1e6, measured_p_mp, expected_p_mp"
    rows = db.select(columns, Selection.of(reasons), dated)
    counts = dict(Counter(reasons.values()).most_common())
    return Excluded(counts, *np.array(rows, float).reshape(-1, 4).T)
