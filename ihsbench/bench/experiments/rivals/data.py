"""What a method is given, the layouts that a rival may prefer, and a Gram matrix in NumPy."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dger

from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.losses.tweedie import Tweedie

BLOCK = 4096  # rows that are weighted at a time, so that the copy stays in the cache
DENSE_ENOUGH = 0.02  # the density above which BLAS may form a Gram matrix sooner than SciPy

Solver = Callable[[float], Array]  # from a tolerance to x
Forms = Iterator[tuple[str, Solver]]


class Skipped(Exception):
    """A rival or plug-in is not installed, or cannot take the problem."""


class Data(NamedTuple):
    """With an intercept a rival returns x alone, and whatever centring it does is on its clock."""

    A: Any
    b: Array  # a vector, or a column for each target
    intercept: bool = False
    weights: Array | None = None  # for the squared loss only,
    offset: Array | None = None  # and for the others only
    loss: Family = SQUARED
    baselines: tuple[int, ...] = ()  # dummies that are needless, unless there is a penalty

    @property
    def is_plain(self) -> bool:
        """One target, and no weights."""
        return self.b.ndim == 1 and self.weights is None

    @property
    def total_weight(self) -> float:
        return len(self.b) if self.weights is None else float(self.weights.sum())

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.b)) if self.offset is None else self.offset

    @property
    def power(self) -> float:
        """That of a loss with a log link."""
        assert isinstance(self.loss, Tweedie)
        return self.loss.power

    def require_room_for_hessian(self, rival: str) -> None:
        if not memory.fits_square(self.A.shape[1]):
            raise Skipped(f"{rival} needs a d × d matrix, which would not fit in memory")

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else (self.weights * values.T).T

    def means(self) -> Array:
        if not self.intercept:
            return np.zeros(self.A.shape[1])
        return self.weighted(np.ones(len(self.b))) @ self.A / self.total_weight

    def centred(self, values: Array) -> Array:
        """A target or a residual, less its mean if there is an intercept."""
        return values - np.average(values, 0, self.weights) if self.intercept else values

    def correlations(self, values: Array) -> Array:
        """Those of the columns with a target or a residual."""
        return (self.weighted(self.centred(values)).T @ self.A).T

    def energy(self) -> float:
        """bᵀb, weighted and centred."""
        b = self.centred(self.b)
        return float(b @ self.weighted(b))

    def gram(self) -> Array:
        """AᵀA, weighted and centred, with no copy of A."""
        G = self._uncentred_gram()
        if not self.intercept:
            return G
        means = self.means()
        if not sp.issparse(self.A):  # NumPy's BLAS threads are awake, and SciPy's would fight them.
            return G - np.outer(self.total_weight * means, means)
        return dger(-self.total_weight, means, means, a=G.T, overwrite_a=True).T

    def _uncentred_gram(self) -> Array:
        A, w = self.A, self.weights
        if sp.issparse(A):
            G = (A.T @ (A if w is None else sp.diags_array(w) @ A)).toarray()
            return G if G.flags.c_contiguous else G.T
        if w is None:
            return A.T @ A
        blocks = (
            A[i : i + BLOCK] * np.sqrt(w[i : i + BLOCK, None]) for i in range(0, len(A), BLOCK)
        )
        return sum((B.T @ B for B in blocks), np.zeros((A.shape[1],) * 2))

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
        """Each from which the Gram matrix might be quickest to form; none if it has no room.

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
