"""A module's log as arrays. It is read once, as it has ten times as many rows as the sweeps."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from tracer.physics.diode import Array
from tracer.quantities import CHANNELS
from tracer.storage.db.connection import Connection
from tracer.storage.db.selection import Selection


@dataclass(frozen=True, eq=False)
class LogSeries:
    """Entries in time order, or their means in even steps. NaN stands for unknown."""

    time: Array  # POSIX s
    columns: dict[str, Array]  # each channel, `power`, and `energy`, which a step sums
    step: float = 0.0  # s

    def __getitem__(self, name: str) -> Array:
        return self.columns.get(name, np.full(len(self.time), np.nan))

    def where(self, keep: NDArray[np.bool_]) -> "LogSeries":
        """Some of its entries."""
        return LogSeries(self.time[keep], {n: x[keep] for n, x in self.columns.items()}, self.step)

    def in_steps(self, step: float) -> "LogSeries":
        """Those steps that have an entry."""
        first = np.flatnonzero(np.diff(self.time // step, prepend=-np.inf))

        def of_steps(name: str, values: Array) -> Array:
            known = np.add.reduceat(np.isfinite(values), first, dtype=float)
            divisor = np.where(known > 0, 1.0 if name == "energy" else known, np.nan)
            return np.asarray(np.add.reduceat(np.nan_to_num(values), first) / divisor)

        columns = {name: of_steps(name, values) for name, values in self.columns.items()}
        return LogSeries(of_steps("time", self.time), columns, step)

    @property
    def energy(self) -> float | None:
        """Wh that the load took. None for a module that was never held between sweeps."""
        return float(np.nansum(self["energy"])) if np.isfinite(self["energy"]).any() else None

    @property
    def held(self) -> Array:
        """Rows of time, power and irradiance, where the module was held; bar those of the night."""
        lit = np.isfinite(self["power"]) | (self["irradiance"] > 0)
        table = np.column_stack([self.time, self["power"], self["irradiance"]])
        return table[lit & np.isfinite(self["energy"])]


def read_log(db: Connection, selection: Selection, channels: Iterable[str] = CHANNELS) -> LogSeries:
    """Of the one module in `selection`."""
    present = {column[1] for column in db.query("PRAGMA table_info(log)")}
    names = [name for name in (*channels, "power", "energy") if name in present]
    where, values = selection.where("log")
    columns, key = ", ".join(names), "time, rowid"
    batches = db.scan_batches(columns, "log", key, where, values, 10_000, selection.start)
    cells = np.fromiter(chain.from_iterable(chain.from_iterable(batches)), float)
    time, _, *series = cells.reshape(-1, len(names) + 2).T
    return LogSeries(time / 1e6, dict(zip(names, series, strict=True)))
