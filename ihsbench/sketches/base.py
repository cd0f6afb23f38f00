"""What a family of sketches must provide, and how one is applied to a whole matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point, Rows
from ihsbench.matrices.centred import Centred
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse


@dataclass(frozen=True)
class Sketch(ABC):
    """One m × n random matrix S with E[SᵀS] = I. Column i depends only on the key and on i."""

    m: int
    n: int
    key: int

    @abstractmethod
    def dense(self, A: Dense) -> Array:
        """The m × d product of these rows with their columns of S."""

    @abstractmethod
    def sparse(self, A: Sparse) -> Array:
        """The same, for sparse rows."""

    def rows(self, A: Rows) -> Array:
        if isinstance(A, Centred):
            return self.rows(A.base) - self.rows(Dense(A.ones[:, None])) * A.mean
        return self.dense(A) if isinstance(A, Dense) else self.sparse(A)  # type: ignore[arg-type]

    def rows_with_gradient(self, x: Array, A: Rows) -> tuple[Array, Array]:
        """The sketch and `A.gradient_sums(x)`. A family overrides this if it can read the rows once for both."""
        return self.rows(A), A.gradient_sums(x)

    def rows_with_target(self, A: Rows) -> tuple[Array, Array]:
        assert A.b is not None
        return self.rows(A), self.rows(Dense(A.b[:, None], start=A.start))

    def apply(self, A: Matrix) -> Array:
        """SA."""
        return A.reduce(self.rows)

    def apply_with_gradient(self, A: Matrix, x: Array) -> tuple[Array, Point]:
        """SA and the gradient at x."""
        SA, sums = A.reduce(partial(self.rows_with_gradient, x))
        return SA, Point.unpack(x, sums)

    def apply_with_target(self, A: Matrix) -> tuple[Array, Array]:
        """SA and Sb."""
        SA, Sb = A.reduce(self.rows_with_target)
        return SA, np.ravel(Sb)
