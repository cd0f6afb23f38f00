"""Data frames of pandas and Polars, and Dask arrays, told by their types.

None of those libraries is imported: a value can be theirs only if its user has loaded them.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array

FEW_ROWS = 4000  # Up to here, copying a frame is quicker than asking it for each column.


class Columns(NamedTuple):
    """The columns of a frame that does not keep them in one array."""

    arrays: list[Array]


def _is_from(module: str, value: object, *classes: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def is_dask(value: object) -> bool:
    return _is_from("dask.array", value, "Array")


def without_dask_frame(value: Any) -> Any:
    """A Dask frame or series as a Dask array, so that it is streamed. Anything else as it is."""
    if _is_from("dask.dataframe", value, "DataFrame", "Series"):
        return value.to_dask_array(lengths=True)
    return value


def is_pandas(value: object) -> bool:
    return _is_from("pandas", value, "DataFrame", "Series")


def is_frame(value: object) -> bool:
    return _is_from("pandas", value, "DataFrame") or _is_from("polars", value, "DataFrame")


def contents(frame: Any) -> Any:
    """A sparse matrix, `Columns`, or something that NumPy can take as an array."""
    if 0 in frame.shape:
        return np.empty(frame.shape)
    if not is_pandas(frame):
        return Columns([_from_polars(column) for column in frame.get_columns()])
    if all(_is_from("pandas", dtype, "SparseDtype") for dtype in frame.dtypes):
        sparse = type(frame).sparse(frame)  # A column may be called "sparse" too.
        zero_filled = all(dtype.fill_value == 0 for dtype in frame.dtypes)
        return sparse.to_coo() if zero_filled else sparse.to_dense()
    if len(frame) <= FEW_ROWS or _is_one_array(frame):
        return frame
    return Columns([column for _, column in frame.items()])


def _is_one_array(frame: Any) -> bool:
    top = frame.iloc[:2]
    return np.may_share_memory(top.to_numpy(), top.iloc[:, 0].to_numpy())


def _from_polars(column: Any) -> Array:
    """Nulls become NaN, and text stays text, so that both are refused like any other."""
    plain = column.dtype.is_float() or not (column.dtype.is_numeric() or column.dtype == bool)
    return (column if plain else column.cast(float)).to_numpy()
