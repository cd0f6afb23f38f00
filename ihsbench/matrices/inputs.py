"""Turn what users pass into a `Matrix`, or refuse it before a kernel could read out of bounds."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import kernel
from ihsbench.matrices.base import Matrix, check_range, not_finite
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse


def as_matrix(A: Any, b: Any = None) -> Matrix:
    """Check A and b and wrap them. Neither is changed."""
    if isinstance(A, Matrix):
        return A
    if type(A).__module__.startswith("dask.array"):
        from ihsbench.matrices.cluster import Distributed

        return Distributed(A, b)
    return as_rows(A, b)


def as_rows(A: Any, b: Any = None, start: int = 0) -> Dense | Sparse:
    """Like `as_matrix`, for rows in this process."""
    if hasattr(A, "columns") and hasattr(A, "sparse"):  # a pandas frame of sparse columns
        A = A.sparse.to_coo() if all(dtype.fill_value == 0 for dtype in A.dtypes) else A.sparse.to_dense()
    if not sp.issparse(A):
        A = real_array("A", A)
    check_shape(A.shape)
    target = None if b is None else vector("b", b, A.shape[0], "row of A")
    if target is not None:
        check_range("b", np.abs([target.min(), target.max()]).max())
    return _sparse(A, target, start) if sp.issparse(A) else Dense(A, target, start)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"A must have two dimensions, but its shape is {shape}. For one column use A.reshape(-1, 1).")
    if 0 in shape:
        raise InputError(f"A must have at least one row and one column, but its shape is {shape}")


def real_array(name: str, values: Any) -> Array:
    """An array of booleans, integers or floats, without a copy where there is one already."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Drop or fill them first.")
    try:
        array = values if isinstance(values, np.memmap) else np.asarray(values)
        if array.dtype == object:
            array = values.to_numpy(float, na_value=np.nan) if hasattr(values, "to_numpy") else array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    _check_dtype(name, array.dtype)
    return array


def vector(name: str, values: Any, size: int, each: str) -> Array:
    """A read-only, finite float64 vector of the given size. A single column counts as one."""
    array = real_array(name, values.toarray() if sp.issparse(values) else values)
    if array.shape not in ((size,), (size, 1)):
        raise InputError(f"{name} must have one value for each {each} ({size}), but its shape is {array.shape}")
    array = np.require(array.reshape(size), np.float64, ["C", "A"])
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):
        where = np.flatnonzero(~np.isfinite(array))[0]
        raise not_finite(name, array[where], f"position {where}")
    return frozen(array)


def _check_dtype(name: str, dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise InputError(f"{name} is complex. Only real problems are solved: split it into real and imaginary parts.")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {dtype}. Encode or drop text and dates first.")


def _sparse(A: Any, b: Array | None, start: int) -> Sparse:
    _check_dtype("A", A.dtype)
    if A.format != "csr":
        check_indices(A)
        # Repeated entries are summed on conversion, which must not wrap round in a small integer type.
        A = A.tocsr() if A.format != "coo" or A.dtype.kind == "b" else _with_float_values(A).tocsr()
    check_indices(A)
    data = A.data if A.dtype in (np.float32, np.float64) else A.data.astype(np.float64)
    indptr, indices, data = (np.require(array, None, ["C", "A"]) for array in (A.indptr, A.indices, data))
    return Sparse((indptr, indices, data), A.shape[1], b, start)


def _with_float_values(A: Any) -> Any:
    return sp.coo_array((A.data.astype(np.float64, copy=False), A.coords), shape=A.shape)


def check_indices(A: Any) -> None:
    """Refuse a sparse matrix whose indices point outside it. SciPy does not check them once it is built."""
    if A.format == "coo":
        sound = all(len(c) == len(A.data) and _within(c, size) for c, size in zip(A.coords, A.shape, strict=True))
    elif A.format in ("csr", "csc", "bsr"):
        outer, inner = np.array(A.shape[::-1] if A.format == "csc" else A.shape) // getattr(A, "blocksize", 1)
        sound = (
            len(A.indptr) == outer + 1
            and A.indptr[0] == 0
            and A.indptr[-1] <= len(A.indices) == len(A.data)
            and _ascending(frozen(A.indptr))
            and _within(A.indices[: A.indptr[-1]], inner)
        )
    else:
        return
    if not sound:
        raise InputError(f"A's sparse indices are out of range or out of order for its shape {A.shape}. Rebuild it.")


def _within(indices: Array, size: int) -> bool:
    # Seen as unsigned, a negative index is a huge one, so one sweep checks both ends.
    return not len(indices) or (indices.dtype.kind in "iu" and indices.view(f"u{indices.itemsize}").max() < size)


@kernel
def _ascending(indptr: Array) -> bool:
    falls = 0
    for i in range(len(indptr) - 1):
        falls += indptr[i + 1] < indptr[i]
    return falls == 0
