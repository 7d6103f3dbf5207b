"""From a path to sweeps."""

from collections.abc import Callable, Iterator
from pathlib import Path

from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.storage.curves.options import ReadOptions

_CONDITIONS = ("irradiance", "cell_temperature", "module_temperature")


def read_curves(
    path: str | Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008
    *,
    progress: Callable[[float], None] | None = None,
    notify: Callable[[str], None] | None = None,
) -> Iterator[Sweep]:
    """The curves of a file, in its order."""
    import pandas as pd

    try:
        table = pd.read_csv(path, float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}. Check the file.") from None
    if "voltage" not in table:
        table.columns = ["voltage", "current", *table.columns[2:]]
    for label, rows in table.groupby("sweep", sort=False) if "sweep" in table else [(1, table)]:
        first = rows.iloc[0]
        yield Sweep(
            rows["voltage"].to_numpy(float),
            rows["current"].to_numpy(float),
            timestamp=pd.to_datetime(first["timestamp"], utc=True).to_pydatetime()
            if "timestamp" in rows
            else None,
            source=str(path),
            label=str(label),
            **{name: float(first[name]) for name in _CONDITIONS if name in rows},  # type: ignore[arg-type]
        )
