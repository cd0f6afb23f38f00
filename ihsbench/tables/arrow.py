"""Tables whose columns have Arrow's types: Feather files, frames, and what other formats give."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables.base import Format, Table, starts_with
from ihsbench.tables.cells import AS_DAYS
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions

_NUMBER_TESTS = (
    pa.types.is_integer,
    pa.types.is_floating,
    pa.types.is_boolean,
    pa.types.is_decimal,
    pa.types.is_null,
)
IN_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def read_feather(path: Path, options: ReadOptions) -> Table:
    options.refuse("a Feather file", *ABOUT_COLUMNS)
    with pa.ipc.open_file(path) as file:
        return as_table(file.read_all(), [])


def as_table(content: pa.Table, notes: list[str], added: int = 0) -> Table:
    """Less any index that pandas saved with it."""
    about = content.schema.pandas_metadata or {}
    indexes = [name for name in about.get("index_columns", []) if name in content.column_names]
    categorical = {
        each["name"] for each in about.get("columns", []) if each["pandas_type"] == "categorical"
    }
    named = zip(content.column_names, content.columns, strict=True)
    kept = [(name, column) for name, column in named if name not in indexes]
    names, columns = [name for name, _ in kept], [column for _, column in kept]
    saved = [f"the saved index {indexes} was left out"] if indexes else []
    table = _typed_table(names, columns, [name in categorical for name in names], notes + saved)
    return replace(table, added=added)


def from_frame(frame: Any) -> Table:
    """A pandas or Polars frame, read as it would be from Parquet. Its index is not used."""
    if not isinstance(frame, pd.DataFrame):
        return replace(as_table(frame.to_arrow(), []), has_only_data=True)
    columns = [_as_arrow(column) for _, column in frame.items()]
    categorical = [isinstance(dtype, pd.CategoricalDtype) for dtype in frame.dtypes]
    table = _typed_table(list(map(str, frame.columns)), columns, categorical, [])
    return replace(table, has_only_data=True)


def _as_arrow(column: pd.Series) -> pa.ChunkedArray:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.IntervalDtype):
        column = column.astype("category")
    if isinstance(getattr(column.dtype, "categories", None), pd.IntervalIndex | pd.PeriodIndex):
        column = column.cat.rename_categories(str)  # as in its CSV
    try:
        return pa.chunked_array([pa.array(column)])
    except (pa.ArrowException, OverflowError):  # It mixes types, or has one that Arrow lacks.
        return pa.chunked_array([pa.array(column.astype(str).where(column.notna()))])


def _typed_table(
    names: list[str], columns: list[pa.ChunkedArray], categorical: list[bool], notes: list[str]
) -> Table:
    if not columns:
        raise InputError("it has no columns")
    index = pd.RangeIndex(1, len(columns[0]) + 1, name="row")
    series, faults, typed = [], {}, list(map(_periods_as_dates, columns))
    for j, column in enumerate(typed):
        try:
            series.append(_series(column, categorical[j]))
        except (pa.ArrowException, ValueError, OverflowError) as error:
            series.append(pd.Series(np.nan, range(len(column))))
            faults[j] = (
                f"holds values of the type {column.type} that cannot be read ({error}). Drop it."
            )
    frame = pd.concat(series, axis=1).set_axis(names, axis=1).set_axis(index)
    times = [j for j, column in enumerate(typed) if pa.types.is_temporal(column.type)]
    notes = notes + [f"column {names[j]!r} {AS_DAYS}" for j in times]
    is_dated = pa.types.is_date, pa.types.is_timestamp
    dates = frozenset(j for j in times if any(test(typed[j].type) for test in is_dated))

    def written(positions: list[int]) -> list[pd.Series]:
        return [pd.Series(_words(columns[j]), index, object) for j in positions]

    orders = {
        j: _words(pa.chunked_array([column.chunk(0).dictionary]))
        for j, column in enumerate(columns)
        if pa.types.is_dictionary(column.type) and (categorical[j] or column.type.ordered)
        if column.num_chunks and j not in faults
    }
    return Table(frame, notes, dates=dates, orders=orders, faults=faults, written=written)


def _periods_as_dates(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Each of pandas' months, quarters and the like is its start."""
    if getattr(column.type, "extension_name", "") != "pandas.period":
        return column
    return pa.chunked_array([pa.array(column.to_pandas().dt.to_timestamp())])


def _series(column: pa.ChunkedArray, is_categorical: bool) -> pd.Series:
    """Floats for any type of number or time, and text for everything else."""
    if pa.types.is_temporal(column.type):
        return pd.Series(_days(column))
    if not is_categorical and any(test(column.type) for test in _NUMBER_TESTS):
        return pd.Series(column.cast(pa.float64(), safe=False).to_numpy())
    return pd.Series(_words(column), dtype="category")


def _days(column: pa.ChunkedArray) -> Array:
    """From the stored counts, which are in UTC. pandas 2 would wrap them round after 2262."""
    kind = column.type
    counts = column.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
    in_a_day = 1 if kind == pa.date32() else IN_A_DAY[getattr(kind, "unit", "ms")]
    return counts.cast(pa.float64(), safe=False).to_numpy() / in_a_day


def _words(column: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_floating(column.type):  # A float32 keeps its own short spelling.
        return [None if np.isnan(value) else str(value) for value in column.to_numpy()]
    is_moment = pa.types.is_timestamp(column.type)
    words = (value if value is None else str(value) for value in column.to_pylist())
    return [word and word.removesuffix(" 00:00:00") if is_moment else word for word in words]


FEATHER = Format(starts_with(b"ARROW1\0"), read_feather, must_be_unpacked=True)
