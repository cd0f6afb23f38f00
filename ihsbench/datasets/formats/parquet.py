"""Parquet, through pyarrow."""

import os
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ihsbench.datasets.formats import text
from ihsbench.datasets.formats.base import Format, Table, starts_with
from ihsbench.datasets.options import ABOUT_COLUMNS, ReadOptions
from ihsbench.kernels.memory import require_memory

_NUMBER_TESTS = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)


def read(path: Path, options: ReadOptions) -> Table:
    """Read the table, less any index that pandas saved with it."""
    options.refuse("a Parquet file", *ABOUT_COLUMNS)
    content = _load(path)
    indexes = (content.schema.pandas_metadata or {}).get("index_columns", [])
    named = zip(content.column_names, content.columns, strict=True)
    series = [_as_series(name, column) for name, column in named if name not in indexes]
    frame = pd.concat(series, axis=1)
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    saved = [name for name in indexes if name in content.column_names]
    notes = [f"the saved index {saved} was left out"] if saved else []
    return Table(frame, notes)


def _load(path: Path) -> pa.Table:
    """The whole table, if the file is complete and fits in memory."""
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        if file.read() != b"PAR1":
            raise text.truncated("Parquet's closing mark is missing")
    with pq.ParquetFile(path) as file:
        size = file.metadata.num_rows * file.metadata.num_columns
        require_memory(3.0 * size, "this table", "Save it as .npy, which is streamed.")
        return file.read()


def _as_series(name: str, column: pa.ChunkedArray) -> pd.Series:
    """Floats for any type of number, and text for everything else."""
    if any(test(column.type) for test in _NUMBER_TESTS):
        return pd.Series(column.cast(pa.float64(), safe=False).to_numpy(), name=name)
    words = [None if value is None else str(value) for value in column.to_pylist()]
    return pd.Series(words, dtype="category", name=name)


PARQUET = Format(starts_with(b"PAR1\x15"), read, must_be_unpacked=True)
