"""Wrap whatever users pass as a `Matrix`."""

from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels.memory import require_columns
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.inputs import (
    MatrixLike,
    Targets,
    as_rows,
    is_dask,
    row_weights,
    without_dask_frame,
)
from ihsbench.matrices.labels import by_row
from ihsbench.matrices.views import Centred


def as_matrix(
    A: MatrixLike,
    b: ArrayLike | Targets | None = None,
    weights: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
) -> Matrix:
    """Check A, b and the rows' weights and offsets, and wrap them. None of them is changed."""
    if isinstance(A, Matrix):
        return A
    weights, offsets = by_row(A, b, "weights", weights), by_row(A, b, "offset", offsets)
    A, b, weights, offsets = map(without_dask_frame, (A, b, weights, offsets))
    if is_dask(A):
        from ihsbench.matrices.cluster import Distributed  # Dask is optional.

        return Distributed(A, b, weights, offsets)
    rows = as_rows(A, b, offsets=offsets)
    if weights is None:
        return rows
    return rows.seen_with(weights=row_weights("weights", weights, rows.n))


def as_problem_data(
    A: MatrixLike,
    b: ArrayLike | Targets | None,
    weights: ArrayLike | None = None,
    intercept: bool = False,
    offsets: ArrayLike | None = None,
) -> Matrix:
    """The same, where b is needed. To fit an intercept, the columns and b are centred."""
    if b is None and not isinstance(A, Matrix):
        raise InputError("b must have one value for each row of A, but it is None")
    matrix = as_matrix(A, b, weights, offsets)
    require_columns(matrix.d)
    return Centred(matrix) if intercept else matrix
