"""The flat tables as Parquet files and DataFrames. Only Parquet needs pyarrow."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tracer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_ARROW = {int: "int64", float: "float64", bool: "bool", str: "string"}
_CELLS_IN_A_BATCH = 500_000

Rows = Iterator[Sequence[Any]]


def pooled_frame(rows: Rows, columns: dict[str, type], bench: object) -> "pd.DataFrame":
    """What the Parquet file of these rows would read as."""
    try:
        import pyarrow as pa
    except ImportError:
        return typed_frame(rows, columns).assign(bench=bench)
    return pa.Table.from_batches(_batches(rows, columns, bench), _schema(columns)).to_pandas()


def write_parquet(path: Path, rows: Rows, columns: dict[str, type], bench: object) -> None:
    """The rows of one database, whose id is `bench`."""
    try:
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow, which is not installed, and has no build for 32-bit systems. "
            "Export to .csv or .jsonl, or run `pip install pyarrow` on a 64-bit system."
        ) from None
    with path.open("wb") as file, ParquetWriter(file, _schema(columns)) as writer:
        for batch in _batches(rows, columns, bench):
            writer.write_batch(batch)


def _schema(columns: dict[str, type]) -> "pa.Schema":
    """The table's columns, then `bench`, which tells pooled databases apart."""
    import pyarrow as pa

    types = {kind: pa.type_for_alias(name) for kind, name in _ARROW.items()}
    types[datetime] = pa.timestamp("us", tz="UTC")
    return pa.schema([(n, types[kind]) for n, kind in (columns | {"bench": str}).items()])


def typed_frame(rows: Iterable[Sequence[Any]], columns: dict[str, type]) -> "pd.DataFrame":
    """What pyarrow would make of the rows: numbers and times keep their types, even if missing."""
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=list(columns))
    text = pd.Series([""]).dtype  # which depends on pandas's version
    types = {float: "float64", datetime: "datetime64[us, UTC]", str: text}
    return frame.astype({name: types[kind] for name, kind in columns.items() if kind in types})


def _batches(rows: Rows, columns: dict[str, type], bench: object) -> Iterator["pa.RecordBatch"]:
    """The rows, a few MB at a time."""
    import pyarrow as pa

    schema = _schema(columns)
    while batch := list(islice(rows, _CELLS_IN_A_BATCH // len(schema))):
        cells = [*zip(*batch, strict=True), [bench] * len(batch)]
        yield pa.record_batch(cells, schema=schema)
