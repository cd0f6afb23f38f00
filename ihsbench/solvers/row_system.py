"""The linear algebra of a wide A, through its n × n Gram matrix. `wide` has the method.

Vectors lie along the last axis, so that any of them may be a stack with a row for each target.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.clock import timed
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.sparse import Sparse
from ihsbench.qp.hessian import cholesky, plus_diagonal
from ihsbench.solvers.objective import TrueHessian
from ihsbench.solvers.rank import DAMPING, split_columns

DWARFING = 1e4  # A column so many times the usual eigenvalue would swamp the others' digits.


class RidgeSplit(NamedTuple):
    """The ridge as level · weights, and the columns as *light* or *heavy*.

    A light column's coefficient follows from the dual variables. A heavy one has no ridge, or next
    to none for its length, so its coefficient stays a variable. With no ridge at all the weights
    are 1, which gives the shortest x.
    """

    level: float
    weights: Array
    heavy: Array  # marks those columns
    squares: Array  # of the columns' norms

    @classmethod
    def of(cls, true: TrueHessian) -> "RidgeSplit":
        A, level = true.A, float(np.max(true.ridge))
        weights = np.broadcast_to(true.ridge / level if level else 1.0, A.d)
        squares = A.norms() ** 2
        shares = np.divide(squares, weights, out=np.full(A.d, np.inf), where=weights > 0)
        lightest = np.sort(shares[weights > 0])[: -max(A.n // 2, 1)]
        usual = lightest.sum() / A.n + level
        return cls(
            level, weights, shares > DWARFING * (usual or np.finfo(float).max / DWARFING), squares
        )

    def scale(self) -> Array:
        """A preconditioner. The diagonal would spread out the eigenvalues that equal the ridge."""
        light = ~self.heavy
        largest = (self.squares[light] / self.weights[light]).max(initial=0.0) or 1.0
        return np.sqrt(np.maximum(self.weights, self.squares / largest) + (self.squares == 0))


@dataclass(frozen=True)
class RowGram:
    """A = X − roots · meansᵀ in memory, and the Gram matrix of its light columns' rows."""

    X: Any
    roots: Array  # of the rows' weights
    means: Array | None
    data: Matrix
    weights: Array  # these two are a `RidgeSplit`'s
    heavy: Array

    @classmethod
    def of(cls, A: Matrix, split: RidgeSplit) -> "RowGram":
        rows = A.some_rows()
        if isinstance(rows, Sparse):
            plain, roots, means = rows.split_mean()
            X = plain.as_scipy().astype(np.float64)
            return cls(X, roots, means if A.centred else None, A, split.weights, split.heavy)
        roots = np.sqrt(rows.weights) if len(rows.weights) else np.ones(A.n)
        X = np.asarray(rows.dense(0, A.n), np.float64)
        return cls(X, roots, None, A, split.weights, split.heavy)

    def suits(self, split: RidgeSplit) -> bool:
        return np.array_equal(self.weights, split.weights) and np.array_equal(
            self.heavy, split.heavy
        )

    @timed("t_gradient")
    def fit(self, x: Array) -> Array:
        """Ax."""
        fit = x @ self.X.T
        return fit if self.means is None else fit - np.multiply.outer(x @ self.means, self.roots)

    @timed("t_gradient")
    def correlations(self, r: Array) -> Array:
        """Aᵀr."""
        product = r @ self.X
        return (
            product
            if self.means is None
            else product - np.multiply.outer(r @ self.roots, self.means)
        )

    @cached_property
    def inverse_weights(self) -> Array:
        """1 / the ridge's weight of each light column, and zero for a heavy one."""
        return np.divide(1, self.weights, out=np.zeros(len(self.heavy)), where=~self.heavy)

    @cached_property
    def heavy_columns(self) -> Array:
        X = self.X[:, self.heavy]
        X = X.toarray() if sp.issparse(X) else X
        return X if self.means is None else X - np.outer(self.roots, self.means[self.heavy])

    @cached_property
    def whole(self) -> Array:
        return self.of_columns(~self.heavy)

    @timed("t_hessian")
    def of_columns(self, free: Array) -> Array:
        """A · diag(inverse_weights) · Aᵀ, over the columns that are marked."""
        B, roots = self.X if free.all() else self.X[:, free], np.sqrt(self.inverse_weights[free])
        if (roots != 1).any():
            B = B @ sp.diags_array(roots) if sp.issparse(B) else B * roots
        K = (B @ B.T).toarray() if sp.issparse(B) else B @ B.T
        if self.means is None:
            return K
        means = self.means[free] * roots
        cross = np.outer(B @ means - self.roots * (means @ means) / 2, self.roots)
        return K - cross - cross.T


@dataclass(frozen=True)
class RowFactor:
    """Cholesky's factor of K + level · I, where K is the n × n Gram matrix.

    Dependent rows make K singular. Its `null` directions are then given a typical eigenvalue, which
    changes no x, since Aᵀ sends them to zero.
    """

    rows: RowGram
    level: float
    R: Array
    squares: Array  # the diagonal of K
    null: Array | None = None  # if rows are dependent: a basis of what Aᵀ seems to send to zero

    @classmethod
    @timed("t_hessian")
    def of(cls, rows: RowGram, level: float, K: Array, is_whole: bool) -> "RowFactor | None":
        """None if there is no factor. K `is_whole` if it has every light column, as it must to
        show that rows are dependent.
        """
        squares = np.maximum(K.diagonal(), 0)
        fill = squares.mean() or 1.0

        def filled(null: Array) -> Array | None:
            return cholesky(plus_diagonal(K + fill * null.T @ null, level))

        roots = rows.roots[None][: rows.data.centred]  # Centred rows sum to zero, as b does.
        R = filled(roots / la.norm(rows.roots))
        if R is not None and (not is_whole or (R.diagonal() ** 2 > DAMPING * squares).all()):
            return cls(rows, level, R, squares)
        if not is_whole:
            return None
        scale = np.sqrt(np.where(squares > EPS * fill, squares, fill))
        null = split_columns(K / scale / scale[:, None], DAMPING)[2] / scale[:, None]
        null = np.linalg.qr(null)[0].T
        R = filled(null)
        return None if R is None else cls(rows, level, R, squares, null)

    @timed("t_solve")
    def solve(self, r: Array) -> Array:
        return la.cho_solve((self.R.T, True), r.T, check_finite=False).T

    def reachable(self, b: Array) -> tuple[Array, Array | float] | None:
        """b less what no x can fit, and the error in that. None unless Aᵀ sends `null` to 0."""
        if self.null is None or not len(self.null):
            return b, 0.0
        rows, rng = self.rows, np.random.default_rng(0)
        mixture = rng.standard_normal(len(self.null))
        lost = np.vstack([mixture, b @ self.null.T]) @ self.null
        for _ in range(3):
            seen = self.solve(rows.fit(rows.inverse_weights * rows.correlations(lost)))
            lost -= seen
        rounding = 8 * la.norm(lost[0]) * rows.data.column_rounding()
        if (np.abs(rows.correlations(lost[0])) > rounding)[rounding > 0].any():
            return None
        # Rounding in Aᵀ · lost hides this share of it, however well the steps above have settled.
        blur = rows.data.column_rounding() * rng.choice([-1, 1], len(rounding))
        hidden = la.norm(self.solve(rows.fit(rows.inverse_weights * blur)))
        lost, seen = lost[1:].reshape(b.shape), seen[1:].reshape(b.shape)
        return b - lost, la.norm(seen, axis=-1) + hidden * la.norm(lost, axis=-1)

    @cached_property
    def whitener(self) -> Array:
        """W such that WᵀW inverts the heavy columns' Hessian, once the others are eliminated."""
        rows, heavy = self.rows, self.rows.heavy
        U, roots = rows.heavy_columns, np.diag(np.sqrt(rows.weights[heavy]))
        norms = np.where(rows.data.norms()[heavy] > 0, rows.data.norms()[heavy], np.inf)
        stacked = np.vstack([U, roots * np.sqrt(self.squares.mean() + self.level)])
        _, sigma, Vt = la.svd(stacked / norms, full_matrices=False)
        rounding = 4 * np.abs(Vt) @ (rows.data.column_rounding()[heavy] / norms)
        basis = Vt[sigma > np.maximum(rounding, 4 * EPS)] / norms
        if not len(basis):
            return basis
        seen = la.solve_triangular(self.R, U, trans="T", check_finite=False)
        R = triangular_factor(seen @ basis.T, roots @ basis.T)
        return la.solve_triangular(R, basis, trans="T", check_finite=False)
