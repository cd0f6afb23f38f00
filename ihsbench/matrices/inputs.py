"""Check what users pass, and refuse it before a kernel could read out of bounds."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import kernel
from ihsbench.matrices.base import check_range, not_finite
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse

MatrixLike = Any  # an array, memory map, SciPy sparse matrix, data frame or Dask array


def as_rows(A: MatrixLike, b: ArrayLike | None = None, start: int = 0) -> Dense | Sparse:
    """Check and wrap rows that are in this process. `start` is the number of the first."""
    if hasattr(A, "columns") and hasattr(A, "sparse"):  # a pandas frame of sparse columns
        zero_filled = all(dtype.fill_value == 0 for dtype in A.dtypes)
        A = A.sparse.to_coo() if zero_filled else A.sparse.to_dense()
    if not sp.issparse(A):
        A = real_array("A", A)
    check_shape(A.shape)
    target = None if b is None else vector("b", b, A.shape[0], "row of A")
    if target is not None:
        check_range("b", np.abs([target.min(), target.max()]).max())
    return _sparse(A, target, start) if sp.issparse(A) else Dense(A, target, start)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        remedy = "For one column use A.reshape(-1, 1)."
        raise InputError(f"A must have two dimensions, but its shape is {shape}. {remedy}")
    if 0 in shape:
        raise InputError(f"A must have at least one row and one column, but its shape is {shape}")


def real_array(name: str, values: Any) -> Array:
    """An array of booleans, integers or floats, without a copy where there is one already."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Drop or fill them first.")
    try:
        array = values if isinstance(values, np.memmap) else np.asarray(values)
        if array.dtype == object and hasattr(values, "to_numpy"):
            array = values.to_numpy(float, na_value=np.nan)
        elif array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    _check_dtype(name, array.dtype)
    return array


def vector(name: str, values: Any, size: int, each: str) -> Array:
    """A read-only, finite float64 vector of the given size. A single column counts as one."""
    array = real_array(name, values.toarray() if sp.issparse(values) else values)
    if array.shape not in ((size,), (size, 1)):
        wanted = f"one value for each {each} ({size})"
        raise InputError(f"{name} must have {wanted}, but its shape is {array.shape}")
    array = np.require(array.reshape(size), np.float64, ["C", "A"])
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):
        where = np.flatnonzero(~np.isfinite(array))[0]
        raise not_finite(name, array[where], f"position {where}")
    return frozen(array)


def _check_dtype(name: str, dtype: np.dtype) -> None:
    if dtype.kind == "c":
        remedy = "Only real problems are solved: split it into real and imaginary parts."
        raise InputError(f"{name} is complex. {remedy}")
    if dtype.kind not in "biuf":
        remedy = "Encode or drop text and dates first."
        raise InputError(f"{name} must hold real numbers, not {dtype}. {remedy}")


def _sparse(A: sp.sparray, b: Array | None, start: int) -> Sparse:
    _check_dtype("A", A.dtype)
    if A.format != "csr":
        check_indices(A)
        A = _to_csr(A)
    check_indices(A)
    data = A.data if A.dtype in (np.float32, np.float64) else A.data.astype(np.float64)
    indptr, indices, data = (np.require(a, None, ["C", "A"]) for a in (A.indptr, A.indices, data))
    return Sparse((indptr, indices, data), A.shape[1], b, start)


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
        and _ascending(frozen(A.indptr))
        and _within(A.indices[: A.indptr[-1]], inner)
    )


def _within(indices: Array, size: int) -> bool:
    if not len(indices):
        return True
    # Seen as unsigned, a negative index is a huge one, so one sweep checks both ends.
    return indices.dtype.kind in "iu" and indices.view(f"u{indices.itemsize}").max() < size


@kernel
def _ascending(indptr: Array) -> bool:
    falls = 0
    for i in range(len(indptr) - 1):
        falls += indptr[i + 1] < indptr[i]
    return falls == 0
