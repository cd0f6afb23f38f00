"""Tables whose columns have Arrow's types: Feather files, frames, and what other formats give."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ihsbench.errors import InputError
from ihsbench.tables.base import Table
from ihsbench.tables.column import Column, Meaning, as_words, of_numbers, of_words
from ihsbench.tables.dates import AS_DAYS
from ihsbench.tables.options import ReadOptions

_NUMBER_TESTS = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
)
IN_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def read_feather(path: Path, options: ReadOptions) -> Table:
    with pa.ipc.open_file(path) as file:
        return as_table(file.read_all())


def as_table(content: pa.Table, notes: Collection[str] = (), **about: Any) -> Table:
    """Less any index that pandas saved with it. `about` has other fields of the `Table`."""
    saved = content.schema.pandas_metadata or {}
    indexes = [name for name in saved.get("index_columns", []) if name in content.column_names]
    categorical = {x["name"] for x in saved.get("columns", []) if x["pandas_type"] == "categorical"}
    named = zip(content.column_names, content.columns, strict=True)
    columns = [_column(name, x, name in categorical) for name, x in named if name not in indexes]
    notes = [*notes, f"the saved index {indexes} was left out"] if indexes else notes
    return _numbered(columns, notes=notes, **about)


def from_frame(frame: Any) -> Table:
    """A pandas or Polars frame, read as it would be from Parquet. Its index is not used."""
    if not isinstance(frame, pd.DataFrame):
        return as_table(frame.to_arrow(), has_only_data=True)
    columns = [_column(str(name), _as_arrow(x), x.dtype == "category") for name, x in frame.items()]
    return _numbered(columns, has_only_data=True)


def _numbered(columns: list[Column], **about: Any) -> Table:
    if not columns:
        raise InputError("it has no columns")
    return Table.of(columns, pd.RangeIndex(1, len(columns[0].numbers) + 1, name="row"), **about)


def _as_arrow(column: pd.Series) -> pa.ChunkedArray:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.IntervalDtype):
        column = column.astype("category")
    if isinstance(getattr(column.dtype, "categories", None), pd.IntervalIndex | pd.PeriodIndex):
        column = column.cat.rename_categories(str)  # as in its CSV
    try:
        cells = pa.array(column)
    except (pa.ArrowException, OverflowError):  # It mixes types, or has one that Arrow lacks.
        cells = pa.array(column.astype(str).where(column.notna()))
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _column(name: str, cells: pa.ChunkedArray, is_categorical: bool) -> Column:
    """Numbers for any type of number or time, and text for everything else."""
    if getattr(cells.type, "extension_name", "") == "pandas.period":
        # A period is its start. As a level it is pandas' number for it, which stored models have.
        starts = _column(name, _as_arrow(cells.to_pandas().dt.to_timestamp()), False)
        return replace(starts, cells=cells.cast(pa.int64()))
    if cells.type == pa.null():
        return of_numbers(name, np.full(len(cells), np.nan))
    kind, no_words = cells.type, np.zeros(len(cells), bool)
    try:
        if pa.types.is_temporal(kind):
            # From the stored counts, which are in UTC. pandas 2 would wrap them round after 2262.
            counts = cells.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
            in_a_day = 1 if kind == pa.date32() else IN_A_DAY[getattr(kind, "unit", "ms")]
            days = counts.cast(pa.float64(), safe=False).to_numpy() / in_a_day
            is_date = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
            meaning = Meaning("date" if is_date else "number")
            return Column(name, cells, days, no_words, meaning, AS_DAYS)
        if not is_categorical and any(test(kind) for test in _NUMBER_TESTS):
            numbers = cells.cast(pa.float64(), safe=False).to_numpy()
            return Column(name, cells, numbers, no_words)
        return _text_column(name, cells, is_categorical)
    except (pa.ArrowException, ValueError, OverflowError) as error:
        fault = f"holds values of the type {kind} that cannot be read ({error}). Drop it."
        return replace(of_numbers(name, np.full(len(cells), np.nan)), fault=fault)


def _text_column(name: str, cells: pa.ChunkedArray, is_categorical: bool) -> Column:
    is_coded = pa.types.is_dictionary(cells.type) and cells.num_chunks
    is_declared = is_coded and (is_categorical or cells.type.ordered)
    order = as_words(cells.chunk(0).dictionary) if is_declared else None
    is_string = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    words = cells if is_string else pa.chunked_array([as_words(cells)], pa.string())
    return replace(of_words(name, words), order=order)
