"""The read-only queries behind verdicts, the report and the dashboard."""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.analysis.verdict import ModuleHistory, Verdict, judge
from tracer.analysis.verdict.episodes import episodes
from tracer.analysis.verdict.history import (
    OUTAGES,
    Outage,
    ResultColumns,
    bulk_rows,
    example_ids,
    recent_rows,
    trends_of,
)
from tracer.analysis.verdict.timeline import Rows, Timeline, timeline_of
from tracer.errors import InputError
from tracer.quantities import LOSSES, PARAMETERS, local
from tracer.storage.db.database import Database
from tracer.storage.db.export import ExportTable, write_csv
from tracer.storage.db.periods import since_swap
from tracer.storage.db.selection import MODEL, TIME, Selection
from tracer.storage.toml_file import suggest

_RESULTS = "sweeps JOIN results ON results.sweep = sweeps.id"
_LIGHT = (
    "coalesce(results.effective_irradiance, results.irradiance)"  # older results lack the first
)
_OUTLINE = (
    f"id, {TIME} / 1e6, {_LIGHT}, results.cell_temperature, sensor_implied_temperature, setup,"
    " measured_p_mp / nullif(expected_p_mp, 0),"
    " status, results.flags, findings, expected_p_mp > 0 AND measured_p_mp NOT NULL,"
    f" sensor_message NOT NULL, results.model IS NOT {MODEL}"
)
_POWER = ("measured_p_mp", "expected_p_mp", "stc_p_mp", *(f"loss_{n}" for n in LOSSES))
_BULK = ("irradiance", "cell_temperature", *PARAMETERS, *_POWER)
_BATCH = 10_000
_CSV_BATCH = 500


@dataclass(frozen=True)
class Filter(Selection):
    """A selection, narrowed to the sweeps that carry a finding or a flag, or to one."""

    finding: str | None = None
    sweep: int | None = None

    def where(self, table: str) -> tuple[str, list[Any]]:
        where, values = super().where(table)
        if self.finding and table == "sweeps":
            where += " AND instr(' ' || results.findings || ' ', ?)"
            values.append(f" {self.finding} ")
        if self.sweep and table == "sweeps":
            return f"{where} AND sweeps.id = ?", [*values, self.sweep]
        return where, values


class Survey(Database):
    """A database, with what it takes to summarise a large one."""

    def verdict(self, module: str) -> Verdict:
        """The verdict on a module as it is now, with times in the site's zone."""
        return judge(self.history(Selection((module,)), self.zone()))

    def history(self, selection: Selection, zone: tzinfo) -> ModuleHistory:
        """Of the one module in `selection`. Only the outline of its sweeps is read in full.

        Sweeps of a module that has since been replaced count only if `selection` asks for them.
        """
        selection = since_swap(self, selection)
        (name,) = selection.modules
        line = timeline_of(self._outline(selection), zone)
        model = self.model(name)
        found = episodes(line, sensor_known=bool(model and model.sensor_agreement))
        examples = example_ids(line, found)
        bulk = self.results(line, bulk_rows(line))
        return ModuleHistory(
            name=name,
            model=model,
            line=line,
            episodes=found,
            examples={code: r for code, id in examples.items() if (r := self.record(id))},
            recent=self.results(line, recent_rows(line, found)),
            bulk=bulk,
            trends=trends_of(line, bulk),
            outage=self._outage(selection, line),
            waiting=self._waiting(selection),
        )

    def results(self, line: Timeline, rows: Rows, names: Sequence[str] = _BULK) -> ResultColumns:
        """Of some rows of a timeline, in their order. An unknown number is NaN.

        `irradiance` is the effective one.
        """
        columns = (_LIGHT if name == "irradiance" else name for name in names)
        sql = (
            f"SELECT {', '.join(columns)} FROM json_each(?) AS wanted"
            " LEFT JOIN results ON results.sweep = wanted.value ORDER BY wanted.key"
        )
        table = np.array(self.query(sql, [json.dumps(line.id[rows].tolist())]), float)
        return ResultColumns(rows, dict(zip(names, table.reshape(-1, len(names)).T, strict=True)))

    def zone(self, chosen: str | None = None) -> tzinfo:
        """The IANA zone to show times in: that chosen, else that of the bench's site, else UTC."""
        newest = self.sweep(self.last_id())
        name = chosen or (newest.setup.get("timezone") if newest else None)
        try:
            return ZoneInfo(name) if name else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            name = str(name)[:60]
            hint = suggest(name, available_timezones())
            raise InputError(f"--timezone: there is no zone {name!r}. {hint}") from None

    def analysed(self, id: int) -> tuple[Sweep, Record] | None:
        """A sweep with its record, if it has one."""
        sweep, record = self.sweep(id), self.record(id)
        return (sweep, record) if sweep and record else None

    def neighbours(self, module: str, id: int) -> tuple[int | None, int | None]:
        """The module's analysed sweeps just before and after `id`."""
        sql = f"SELECT id FROM {_RESULTS} WHERE module = ?1 AND id"
        both = f"SELECT ({sql} < ?2 ORDER BY id DESC LIMIT 1), ({sql} > ?2 ORDER BY id LIMIT 1)"
        before, after = self.query(both, [module, id])[0]
        return before, after

    def setup(self, id: int) -> dict[str, Any]:
        """The instruments and settings that a timeline names by this id."""
        return dict(self.document(id))

    def state_keys(self, prefix: str) -> list[str]:
        """The keys of the journal's state that start with `prefix`."""
        sql = "SELECT key FROM state WHERE instr(key, ?) = 1 ORDER BY key"
        return [key for (key,) in self.query(sql, [prefix])]

    def csv(self, table: ExportTable, selection: Selection) -> Iterator[str]:
        """What `tracer export` writes, a piece at a time."""
        rows = table.rows(self, selection)
        yield (header := _csv_text(table, []))
        while batch := list(islice(rows, _CSV_BATCH)):
            yield _csv_text(table, batch).removeprefix(header)

    def _outline(self, selection: Selection) -> Iterator[Sequence[Any]]:
        where, values = selection.where("sweeps")
        return self.scan(_OUTLINE, _RESULTS, "id", where, values, batch=_BATCH)

    def _outage(self, selection: Selection, line: Timeline) -> Outage | None:
        if len(line) and np.isfinite(line.time[-1]):
            selection = replace(selection, since=local(line.time[-1], UTC))
        if not (slots := [s for s in self.journal.slots(selection) if s.reason in OUTAGES]):
            return None
        missed, last = sum(slot.count for slot in slots), slots[-1]
        return Outage(slots[0].time, missed, last.reason or "", last.detail)

    def _waiting(self, selection: Selection) -> int:
        where, values = selection.where("sweeps")
        sql = f"SELECT count(*) FROM pending CROSS JOIN sweeps ON id = sweep WHERE {where}"
        return int(self.query(sql, values)[0][0])


def _csv_text(table: ExportTable, rows: list[Sequence[Any]]) -> str:
    text = io.StringIO(newline="")
    write_csv(text, table, iter(rows))
    return text.getvalue()
