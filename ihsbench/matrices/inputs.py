"""Check what users pass, and say what is wrong with it."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ihsbench.errors import ColumnError, InputError
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Rows, check_range, not_finite
from ihsbench.matrices.columns import ByColumns
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse

FEW_ROWS = 4000  # Up to here, copying a frame is quicker than asking it for each column.


class Columns(NamedTuple):
    """The columns of a frame that does not keep them in one array."""

    arrays: list[Array]


def _is_from(module: str, value: object, *classes: str) -> bool:
    """Nothing is imported: a value can be a library's only if its user has loaded that."""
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


def column_names(A: Any) -> Sequence[object] | None:
    return A.columns if is_frame(A) or _is_from("dask.dataframe", A, "DataFrame") else None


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


MatrixLike = Any  # an array, memory map, SciPy sparse matrix, data frame or Dask array


def as_rows(
    A: MatrixLike,
    b: ArrayLike | None = None,
    start: int = 0,
    weights: Array | None = None,
    offsets: ArrayLike | None = None,
) -> Rows:
    """Check and wrap rows that are in this process. `start` is the number of the first.

    `weights` have been checked already.
    """
    try:
        rows = _storage(A, start)
    except InputError:
        _name_any_column_of_text(A)
        raise
    rows.names = column_names(A)
    rows.b = None if b is None else checked_target(b, rows.n)
    if offsets is not None:
        rows = rows.seen_with(offsets=vector("offset", offsets, rows.n, "row of A", in_range=True))
    return rows if weights is None else rows.seen_with(weights=frozen(weights))


def _name_any_column_of_text(A: MatrixLike) -> None:
    for j, name in enumerate(A.columns if is_frame(A) else []):
        try:
            real_array(f"column {name!r}", A.iloc[:, j] if is_pandas(A) else _from_polars(A[name]))
        except InputError as error:
            raise ColumnError(*error.args) from None


class Targets(NamedTuple):
    """Passed as b, it has a column for each of several targets. Otherwise b is one vector."""

    columns: Any


def checked_target(b: ArrayLike | Targets, n: int, name: str = "b") -> Array:
    if not isinstance(b, Targets):
        return vector(name, b, n, "row of A", in_range=True)
    B = np.require(real_array("b", b.columns), np.float64, ["C", "A"])
    if len(B) != n:
        raise InputError(f"b must have one row for each row of A ({n}), but its shape is {B.shape}")
    _check_values("b", B, in_range=True)
    return frozen(B)


def _storage(A: MatrixLike, start: int) -> Rows:
    if is_frame(A):
        A = contents(A)
    if isinstance(A, Columns):
        return ByColumns(_in_one_type(A.arrays), start=start)
    if sp.issparse(A):
        check_shape(A.shape)
        return _sparse(A, start)
    A = real_array("A", A)
    check_shape(A.shape)
    by_columns = A.strides[0] == A.itemsize and not A.flags.c_contiguous and A.flags.aligned
    if by_columns and A.dtype in (np.float32, np.float64):
        return ByColumns(A.T, start=start)
    return Dense(A, start=start)


def _in_one_type(columns: list[Array]) -> list[Array]:
    """A frame's columns as float32 if they all are, else float64. Only the others are copied."""
    arrays = [real_array("A", column) for column in columns]
    dtype = np.float32 if all(array.dtype == np.float32 for array in arrays) else np.float64
    return [np.require(array, dtype, ["C", "A"]) for array in arrays]


def row_weights(name: str, weights: ArrayLike, n: int) -> Array:
    """A weight for each row. One number stands for all."""
    given = np.full(n, weights) if np.isscalar(weights) else weights
    checked = vector(name, given, n, "row of A", in_range=True)
    if checked.min() < 0 or not checked.any():
        wanted = "no negative value, and at least one weight that is not zero"
        raise InputError(f"{name} must have {wanted}")
    return checked


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        remedy = "For one column use A.reshape(-1, 1)."
        raise InputError(f"A must have two dimensions, but its shape is {shape}. {remedy}")
    if 0 in shape:
        raise InputError(f"A must have at least one row and one column, but its shape is {shape}")


def real_array(name: str, values: Any) -> Array:
    """An array of booleans, integers or floats, without a copy where there is one already."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Drop or fill them first.")
    try:
        array = values if isinstance(values, np.memmap) else np.asarray(values)
        if array.dtype == object and is_pandas(values):
            array = values.to_numpy(float, na_value=np.nan)
        elif array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    _check_dtype(name, array.dtype)
    return array


def vector(name: str, values: Any, size: int, each: str, in_range: bool = False) -> Array:
    """A read-only, finite float64 vector of the given size. A single column counts as one."""
    array = real_array(name, values.toarray() if sp.issparse(values) else values)
    if array.shape not in ((size,), (size, 1)):
        wanted = f"one value for each {each} ({size})"
        raise InputError(f"{name} must have {wanted}, but its shape is {array.shape}")
    array = np.require(array.reshape(size), np.float64, ["C", "A"])
    _check_values(name, array, in_range)
    return frozen(array)


def _check_values(name: str, array: Array, in_range: bool) -> None:
    """Refuse NaN and infinity and, if it must be `in_range`, what cannot be squared."""
    largest = np.maximum(-array.min(initial=0.0), array.max(initial=0.0))
    if not np.isfinite(largest):
        where = tuple(np.argwhere(~np.isfinite(array))[0])
        raise not_finite(name, array[where], f"position {where[0]}")
    if in_range:
        check_range(name, largest)


def _check_dtype(name: str, dtype: np.dtype) -> None:
    if dtype.kind == "c":
        remedy = "Only real problems are solved: split it into real and imaginary parts."
        raise InputError(f"{name} is complex. {remedy}")
    if dtype.kind not in "biuf":
        remedy = "Encode or drop text and dates first."
        raise InputError(f"{name} must hold real numbers, not {dtype}. {remedy}")


def _sparse(A: sp.sparray, start: int) -> Sparse:
    _check_dtype("A", A.dtype)
    if A.format != "csr":
        check_indices(A)
        A = _to_csr(A)
    check_indices(A)
    data = A.data if A.dtype in (np.float32, np.float64) else A.data.astype(np.float64)
    indptr, indices = (
        np.require(part, np.int32 if part.dtype == np.int32 else np.int64, ["C", "A"])
        for part in (A.indptr, A.indices)
    )
    return Sparse((indptr, indices, np.require(data, None, ["C", "A"])), A.shape[1], start=start)


def _to_csr(A: sp.sparray) -> sp.csr_array:
    """Repeated entries are summed, which must not wrap round in a small integer type."""
    if A.format == "coo" and A.dtype.kind != "b":
        A = sp.coo_array((A.data.astype(np.float64, copy=False), A.coords), shape=A.shape)
    return A.tocsr()


def check_indices(A: sp.sparray) -> None:
    """Refuse a sparse matrix whose indices point outside it. SciPy checks only as it builds one."""
    if not _has_sound_indices(A):
        fault = f"out of range or out of order for its shape {A.shape}"
        raise InputError(f"A's sparse indices are {fault}. Rebuild it.")


def _has_sound_indices(A: sp.sparray) -> bool:
    if A.format == "coo":
        axes = zip(A.coords, A.shape, strict=True)
        return all(len(at) == len(A.data) and _within(at, size) for at, size in axes)
    if A.format not in ("csr", "csc", "bsr"):
        return True
    shape = A.shape[::-1] if A.format == "csc" else A.shape
    outer, inner = np.array(shape) // getattr(A, "blocksize", 1)
    return (
        len(A.indptr) == outer + 1
        and A.indptr[0] == 0
        and A.indptr[-1] <= len(A.indices) == len(A.data)
        and bool((A.indptr[1:] >= A.indptr[:-1]).all())
        and _within(A.indices[: A.indptr[-1]], inner)
    )


def _within(indices: Array, size: int) -> bool:
    if not len(indices):
        return True
    # Seen as unsigned, a negative index is a huge one, so one sweep checks both ends.
    return indices.dtype.kind in "iu" and indices.view(f"u{indices.itemsize}").max() < size
