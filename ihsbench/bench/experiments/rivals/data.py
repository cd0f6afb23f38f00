"""What a method is given, the layouts that a rival may prefer, and a Gram matrix in NumPy."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dger

from ihsbench.errors import Skipped
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.losses.tweedie import Tweedie
from ihsbench.matrices.base import Matrix
from ihsbench.problems.separable import Separable

DENSE_ENOUGH = 0.02  # the density above which BLAS may form a Gram matrix sooner than SciPy

Solver = Callable[[float], Array]  # from a tolerance to x
Forms = Iterator[tuple[str, Solver]]


class Data(NamedTuple):
    """A problem's data. A method returns x without the intercept, and centres on its own clock."""

    A: Any
    b: Array
    intercept: bool = False
    offset: Array | None = None  # The squared loss has it in b.
    loss: Family = SQUARED
    baselines: tuple[int, ...] = ()  # dummies that are needless, unless there is a penalty
    # With folds, the work is to choose among the lambdas, on so many threads. See `Validation`.
    folds: int = 0
    lambdas: Array = np.empty(0)
    threads: int = 1

    def matrix(self) -> Matrix:
        """As our solver takes it."""
        return data_for(self.loss, self.A, self.b, None, self.offset, self.intercept)

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.b)) if self.offset is None else self.offset

    @property
    def owners(self) -> Array:
        """The fold that holds each row out. The folds are consecutive, as in `KFold`."""
        sizes = map(len, np.array_split(self.b, self.folds))
        return np.repeat(np.arange(self.folds), list(sizes))

    @property
    def power(self) -> float:
        """The Tweedie power of a loss with a log link."""
        assert isinstance(self.loss, Tweedie)
        return self.loss.power

    def require_room_for_hessian(self, rival: str) -> None:
        if not memory.fits_square(self.A.shape[1]):
            raise Skipped(f"{rival} needs a d × d matrix, which would not fit in memory")

    def means(self) -> Array:
        n, d = self.A.shape
        return np.ones(n) @ self.A / n if self.intercept else np.zeros(d)

    def centred(self, values: Array) -> Array:
        """A target or a residual, less its mean if there is an intercept."""
        return values - values.mean(axis=0) if self.intercept else values

    def correlations(self, values: Array) -> Array:
        """Aᵀv for a target or a residual v, which is centred if there is an intercept."""
        return self.centred(values) @ self.A

    def sum_of_squares(self) -> float:
        """bᵀb, centred."""
        b = self.centred(self.b)
        return float(b @ b)

    def gram(self) -> Array:
        """AᵀA, centred, with no copy of A."""
        G, n = dense_product(self.A, self.A), len(self.b)
        if not self.intercept:
            return G
        means = self.means()
        if not sp.issparse(self.A):  # NumPy's BLAS threads are awake, and SciPy's would fight them.
            return G - np.outer(n * means, means)
        return dger(-n, means, means, a=G.T, overwrite_a=True).T

    def rows(self, chosen: Array) -> "Data":
        """A copy of some rows, given by their numbers or by a mask."""
        offset = None if self.offset is None else self.offset[chosen]
        return self._replace(A=self.A[chosen], b=np.asarray(self.b[chosen]), offset=offset)

    def by_rows(self) -> "Data":
        if sp.issparse(self.A):
            return self._replace(A=sp.csr_array(self.A, dtype=np.float64))
        return self._replace(A=np.ascontiguousarray(self.A, np.float64))

    def by_columns(self) -> "Data":
        if sp.issparse(self.A):
            return self._replace(A=sp.csc_matrix(self.A, dtype=np.float64))
        return self._replace(A=np.asfortranarray(self.A, np.float64))

    def dense(self) -> "Data | None":
        """By columns, or None if that would take over a quarter of the memory."""
        if not sp.issparse(self.A):
            return self.by_columns()
        if not memory.fits(4.0 * np.prod(self.A.shape)):
            return None
        return self._replace(A=self.A.toarray(order="F")).by_columns()

    def layouts_for_gram(self) -> Iterator[tuple[str, "Data"]]:
        """The layouts of A from which AᵀA might be quickest to form, if it fits in memory.

        The likelier comes first, since its time is the limit for the other.
        """
        if not memory.fits_square(self.A.shape[1]):
            return
        is_worth_trying = not sp.issparse(self.A) or self.A.nnz > DENSE_ENOUGH * np.prod(
            self.A.shape
        )
        if is_worth_trying and (dense := self.dense()):
            yield "dense by columns", dense
        yield "by rows", self.by_rows()


def dense_product(A: Any, B: Any) -> Array:
    """AᵀB, which must be symmetric, stored by rows."""
    G = A.T @ B
    G = G.toarray() if sp.issparse(G) else G
    return G if G.flags.c_contiguous else G.T


def per_row(problem: Separable, n: int) -> dict[str, Any]:
    """The penalty in the keywords of a library that minimises the mean loss."""
    whole = float(problem.lam + problem.ridge)
    return {"alpha": whole / n, "l1_ratio": float(problem.lam) / (whole or 1)}


def coefficients(model: Any) -> Array:
    """Those of a fitted estimator, with a column for each class if there are several."""
    rows = np.atleast_2d(model.coef_)
    return rows.T if len(rows) > 1 else rows[0]
