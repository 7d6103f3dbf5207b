"""Lists of sweeps and of records, which turn into DataFrames and show briefly."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

import numpy as np

from tracer import notebook
from tracer.analysis.flags import doubts
from tracer.analysis.pipeline import sweep_name
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.history.export import TABLES, stc_rows
from tracer.quantities import CELL_TEMPERATURE, CHANNELS, UNKNOWN, count, fixed, number
from tracer.storage.db.frames import typed_frame
from tracer.storage.db.rows import RESULT_COLUMNS, record_row

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

_ENDS = 5  # rows that a notebook shows of each end of a long list
_WHICH = {"sweep": object, "module": str, "timestamp": datetime, "source": str}
_HEAD = ("Sweep", "Module", "Time (UTC)", "G (W/m²)")
_CONDITIONS = (*CHANNELS, "cell_temperature")


def _frame(rows: Iterable[Sequence[Any]], columns: dict[str, type]) -> "pd.DataFrame":
    """Where some sweeps have numbers and others labels, all become text, so that they sort."""
    frame = typed_frame(rows, columns)
    if frame["sweep"].dtype == object:
        frame["sweep"] = frame["sweep"].map(str, na_action="ignore")
    return frame


class _Listing(list[T]):
    """A list whose slices and sums are of its own kind."""

    @overload
    def __getitem__(self, index: SupportsIndex, /) -> T: ...
    @overload
    def __getitem__(self, index: slice, /) -> Self: ...
    def __getitem__(self, index: SupportsIndex | slice, /) -> T | Self:
        if isinstance(index, slice):
            return type(self)(super().__getitem__(index))
        return super().__getitem__(index)

    def __add__(self, other: list[T], /) -> Self:  # type: ignore[override]
        return type(self)(super().__add__(other))

    def _ends(self, cells: Callable[[T], Sequence[object]]) -> list[Sequence[object]]:
        if len(self) <= 2 * _ENDS + 1:
            return list(map(cells, self))
        first, last = list(map(cells, self[:_ENDS])), map(cells, self[-_ENDS:])
        return [*first, ["…"] * len(first[0]), *last]


class Sweeps(_Listing[Sweep]):
    """A list of `Sweep`, as `read_curves` and `read_sweeps` give it.

    Example:
        bright = tracer.Sweeps(s for s in sweeps if s.irradiance > 800)
    """

    unreadable: tuple[str, ...] = ()  # why each file of a folder that was left out was so

    def to_frame(self) -> "pd.DataFrame":
        """The raw points of all the sweeps, one a row.

        Returns:
            Each point's `voltage` (V), `current` (A), `power` (W), `time` (s) and `role`, after
            its sweep's `position` in this list, `sweep`, `module`, `timestamp`, `source` and
            conditions.

        Example:
            peaks = sweeps.to_frame().groupby("position").power.max()
        """
        heads = _frame(
            (
                (k, sweep_name(s), s.module, s.timestamp, s.source, *map(vars(s).get, _CONDITIONS))
                for k, s in enumerate(self)
            ),
            {"position": int} | _WHICH | dict.fromkeys(_CONDITIONS, float),
        )
        sizes = [len(sweep.voltage) for sweep in self]

        def joined(name: str, missing: float) -> Any:
            parts = (getattr(sweep, name) for sweep in self)
            filled = zip(parts, sizes, strict=True)
            return np.concatenate(
                [[], *(np.full(n, missing) if x is None else x for x, n in filled)]
            )

        points = [joined(name, np.nan) for name in ("voltage", "current", "time")]
        every = Sweep(points[0], points[1], points[2], joined("role", 0))
        return heads.loc[heads.index.repeat(sizes)].reset_index(drop=True).join(every.to_frame())

    def __repr__(self) -> str:
        return notebook.summary("Sweeps", *self._described())

    def _repr_html_(self) -> str:
        def cells(s: Sweep) -> Sequence[object]:
            heat = s.module_temperature if s.cell_temperature is None else s.cell_temperature
            which = _which(sweep_name(s), s.module, s.timestamp, s.source)
            return (*which, *_weather(s.irradiance, heat), len(s.voltage))

        head = (*_HEAD, "T (°C)", "Points")
        title = ", ".join(filter(None, self._described()))
        return notebook.html(title, head, self._ends(cells), self.unreadable[:_ENDS])

    def _described(self) -> list[str | None]:
        files = {sweep.source for sweep in self} - {None}
        return [
            count(len(self)),
            _modules(sweep.module for sweep in self),
            f"from {count(len(files), 'file')}" if files else None,
            f"{count(len(self.unreadable), 'file')} unreadable" if self.unreadable else None,
        ]


class Records(_Listing[Record]):
    """A list of `Record`, as `analyse` and `Bench.run` give it.

    Example:
        good = tracer.Records(record for record in records if record.good)
    """

    def to_frame(self) -> "pd.DataFrame":
        """The results, one row a sweep.

        Returns:
            The columns of `read_results`, except `bench`. `flags` and `findings` hold codes,
            with spaces between them.

        Example:
            records.to_frame()[["timestamp", "measured_p_mp", "performance_percent", "findings"]]
        """
        columns = TABLES["records"].columns

        def row(record: Record) -> list[Any]:
            cells = dict(zip(RESULT_COLUMNS, record_row(record), strict=True))
            cells |= {name: getattr(record, name) for name in _WHICH}
            cells["label"] = record.curve.label
            return [cells[name] for name in columns]

        return _frame(map(row, self), columns)

    def stc_curves(self) -> "pd.DataFrame":
        """The whole curves, translated to STC, one point a row.

        Returns:
            The columns of [the table `stc`](stc.md#whole-curves). A record with
            no `stc` has no rows.

        Example:
            records.stc_curves().to_csv("at-stc.csv", index=False)
        """
        rows = (row for record in self for row in stc_rows(record.curve, record))
        return _frame(rows, TABLES["stc"].columns)

    def findings(self) -> "pd.DataFrame":
        """The findings in full, one a row.

        Returns:
            `sweep`, `module`, `timestamp`, `source`, `good` and `performance_percent` of the
            record, and the finding's `code`, `message`, `check` and `evidence`.

        Example:
            records.findings().groupby("code").size()
        """
        own = _WHICH | {"good": bool, "performance_percent": float}
        said = {"code": str, "message": str, "check": str, "evidence": dict}
        rows = (
            [*(getattr(record, name) for name in own), *(getattr(finding, name) for name in said)]
            for record in self
            for finding in record.findings
        )
        return _frame(rows, own | said)

    def __repr__(self) -> str:
        return notebook.summary("Records", *self._described(), self._found())

    def _repr_html_(self) -> str:
        def cells(r: Record) -> Sequence[object]:
            amiss = [r.status] * (r.status != "ok") + list(doubts(r.flags))
            return (
                *_which(r.sweep, r.module, r.timestamp, r.source),
                *_weather(r.light, r.cell_temperature),
                number(r.measured.p_mp if r.measured else None),
                fixed(r.performance_percent, 1),
                " ".join(finding.code for finding in r.findings),
                " ".join(amiss),
            )

        head = (*_HEAD, "Tc (°C)", "Pmp (W)", "% of expected", "Findings", "Doubts")
        title = ", ".join(filter(None, self._described()))
        return notebook.html(title, head, self._ends(cells), [self._found()])

    def _described(self) -> list[str | None]:
        good = sum(record.good for record in self)
        return [count(len(self)), _modules(r.module for r in self), f"{good:,} good"]

    def _found(self) -> str:
        codes = Counter(finding.code for record in self for finding in record.findings)
        return ", ".join(f"{n:,} with {code}" for code, n in codes.most_common())


def _modules(names: Iterable[str | None]) -> str | None:
    known = set(filter(None, names))
    return count(len(known), "module") if len(known) > 1 else next(map(notebook.brief, known), None)


def _which(name: object, module: str | None, time: datetime | None, file: str | None) -> list[str]:
    parts = [PurePath(file).name] if file else []
    parts += [str(name)] * (name is not None)
    when = f"{time:%Y-%m-%d %H:%M}" if time else UNKNOWN
    return [notebook.brief(" #".join(parts) or UNKNOWN), notebook.brief(module or UNKNOWN), when]


def _weather(light: float | None, heat: float | None) -> tuple[str, str]:
    return CHANNELS["irradiance"].format(light), CELL_TEMPERATURE.format(heat)
