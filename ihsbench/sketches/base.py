"""What a family of sketches must provide, and how one is applied to a whole matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeGuard

import numpy as np
import scipy.sparse as sp

from ihsbench.clock import off_the_clock
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.base import Matrix, Rows, add
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.point import Point
from ihsbench.matrices.sparse import Sparse


@dataclass(frozen=True)
class Sketch(ABC):
    """One m × n random matrix S with E[SᵀS] = I. Column i depends only on the key and on i.

    Solvers call the `apply` methods, on a whole matrix. Those hand its blocks of rows to the
    `multiply` methods, and add up the results. A family need only write `multiply`.
    """

    m: int
    n: int
    key: int

    @abstractmethod
    def multiply(self, A: Rows) -> Array:
        """The m × d product S[:, A.start : A.start + A.n] · A. A is `Dense` or `Sparse`."""

    def multiply_both(self, A: Rows, B: Array) -> tuple[Array, Array]:
        """SA and SB from one draw of S, where B is a few more columns for the same rows.

        This multiplies a copy of [A, B]. A family overrides it if it can do without the copy.
        """
        with off_the_clock():
            joined = _side_by_side(A, B)
        product = self.multiply(joined)
        with off_the_clock():
            del joined
            return product[:, : A.d].copy(), product[:, A.d :].copy()

    def multiply_with_gradient(self, A: Rows, x: Array) -> tuple[Array, Array]:
        """SA and `A.gradient_sums(x)`. A family overrides this if it can read A once for both."""
        return self.multiply(A), A.gradient_sums(x)

    def apply(self, A: Matrix) -> Array:
        """SA."""
        return A.reduce(self._block)

    def apply_with_target(self, A: Matrix) -> tuple[Array, Array]:
        """SA and Sb."""
        SA, Sb = A.reduce(self._block_with_target)
        return SA, Sb

    def apply_with_gradient(self, A: Matrix, x: Array) -> tuple[Array, Point]:
        """SA and the gradient at x."""
        SA, sums = A.reduce(partial(self._block_with_gradient, x))
        return SA, Point.unpack(x, sums)

    def _block(self, A: Rows) -> Array:
        if not _is_seen_changed(A):
            return self.multiply(A)
        return self._changed_sparse(A, with_target=False)[0]

    def _block_with_target(self, A: Rows) -> tuple[Array, Array]:
        if _is_seen_changed(A):
            SA, Sb = self._changed_sparse(A, with_target=True)
        else:
            SA, Sb = self.multiply_both(A, _columns(A.targets(0, A.n)))
        return SA, Sb.ravel()

    def _block_with_gradient(self, x: Array, A: Rows) -> tuple[Array, Array]:
        if not _is_seen_changed(A):
            return self.multiply_with_gradient(A, x)
        return self._block(A), A.gradient_sums(x)

    def _changed_sparse(self, A: Sparse, with_target: bool) -> tuple[Array, Array]:
        """Families read sparse rows as stored, so use S(X − uvᵀ) = SX − (Su)vᵀ."""

        def sketch(piece: Sparse) -> tuple[Array, Array]:
            X, u, v = piece.split_mean()
            more = _columns(u, piece.targets(0, piece.n)) if with_target else _columns(u)
            SX, S_more = self.multiply_both(X, more)
            return SX - np.outer(S_more[:, 0], v), S_more[:, 1:]

        return reduce(add, map(sketch, A.pieces()))


def _is_seen_changed(A: Rows) -> TypeGuard[Sparse]:
    return isinstance(A, Sparse) and A.view.changes_rows


def as_array(A: Rows) -> Array | sp.csr_array:
    """The rows as a NumPy array or a SciPy CSR array, for a family with no kernel of its own."""
    return A.as_scipy() if isinstance(A, Sparse) else A.dense(0, A.n)


def no_columns(A: Rows) -> Array:
    """The B for which `multiply_both` does no more than `multiply`."""
    return frozen(np.empty((A.n, 0)))


def _columns(*vectors: Array) -> Array:
    """The vectors as the columns of a B, in the form that kernels read. One alone is not copied."""
    B = vectors[0][:, None] if len(vectors) == 1 else np.column_stack(vectors)
    return frozen(np.ascontiguousarray(B, np.float64))


def _side_by_side(A: Rows, B: Array) -> Rows:
    """[A, B], stored as A is."""
    remedy = "This sketch needs one. Use a built-in sketch, or fewer rows."
    require_memory(A.nnz + B.size, "a copy of the data", remedy)
    if not isinstance(A, Sparse):
        return Dense(np.hstack([as_array(A), B]), start=A.start)
    joined = sp.hstack([as_array(A), sp.csr_array(B)], format="csr")
    return Sparse((joined.indptr, joined.indices, joined.data), joined.shape[1], start=A.start)
