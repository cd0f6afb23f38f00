"""Wrap whatever users pass as a `Matrix`."""

from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.inputs import MatrixLike, as_rows


def as_matrix(A: MatrixLike, b: ArrayLike | None = None) -> Matrix:
    """Check A and b and wrap them. Neither is changed."""
    if isinstance(A, Matrix):
        return A
    if type(A).__module__.startswith("dask.array"):
        from ihsbench.matrices.cluster import Distributed  # Dask is optional.

        return Distributed(A, b)
    return as_rows(A, b)


def as_problem_data(A: MatrixLike, b: ArrayLike | None) -> Matrix:
    """The same, where b is needed."""
    if b is None and not isinstance(A, Matrix):
        raise InputError("b must have one value for each row of A, but it is None")
    return as_matrix(A, b)
