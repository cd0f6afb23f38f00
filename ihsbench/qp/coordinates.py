"""Coordinate descent on sparse columns, for a solution with too many nonzeros to factor for.

Every few sweeps are extrapolated by Anderson's method (Bertrand and Massias, 2021). If the rows are
short, as in an encoded table, it works in the sparse Gram matrix. The columns that meet the most
others there, such as the table's numbers, are then solved for together: they may be nearly alike.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array, Each
from ihsbench.kernels.levels import native
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.sparse import Sparse
from ihsbench.qp import active_set
from ihsbench.qp.active_set import Terms
from ihsbench.qp.hessian import Hessian, plus_diagonal

SWEEPS = 6  # between two extrapolations
MOST_ROUNDS = 1000  # of those, for one solve
DOUBLINGS = 20  # the most in a search along a line
SHORT_ROWS = 30  # products for each stored value, under which the Gram matrix is formed
BLOCK = 200  # columns that are solved for together
DAMPING = 1e-9  # which makes their Hessian definite, as a share of its diagonal


def takes(data: Matrix) -> bool:
    return data.sparse and not data.streamed


class Columns(NamedTuple):
    """A = X − roots · meansᵀ, whose columns are orthogonal to `roots` unless the means are zero.

    The solver keeps `rest`, which is b − Xx, or `in_gram` Xᵀ times that.
    """

    stored: native.Storage  # Its rows are the columns of X, or else of XᵀX.
    in_gram: bool
    means: Array
    squares: Array
    weight: float
    target: Array  # `rest` at x = 0
    target_squares: float
    block: Array  # some columns, and their own AᵀA
    block_gram: Array

    @classmethod
    def of(cls, data: Matrix) -> "Columns":
        squares, A = data.summary().squares, data.some_rows()
        assert isinstance(A, Sparse)
        plain, roots, means = A.split_mean()
        counted, weight = np.flatnonzero(roots), float(roots @ roots)
        X, b = plain.as_scipy()[counted].astype(np.float64), A.targets(0, A.n)[counted]
        in_gram = A.n > A.d and A.gram_pairs < SHORT_ROWS * A.nnz
        M, block, G = X.tocsc(), np.zeros(0, int), np.zeros((0, 0))
        if in_gram:
            M = M.T @ X  # It is symmetric, so its rows are its columns.
            order = np.argsort(-np.diff(M.indptr), kind="stable")
            block = np.sort(order[squares[order] > 0][:BLOCK])
            G = M[block][:, block].toarray() - weight * np.outer(means[block], means[block])
        sums = means, squares, weight, b @ X if in_gram else b, float(b @ b)
        return cls(
            native.Storage.sparse(M.indptr, M.indices, M.data, M.shape[0]),
            bool(in_gram),
            *sums,
            block,
            G,
        )


class _Penalty(NamedTuple):
    lam: Array
    ridge: Array
    lower: Array
    upper: Array

    def restricted(self, chosen: Array) -> "_Penalty":
        return _Penalty(*(part[chosen] for part in self))


class _Sweeper:
    """One solve's x and `rest`, which each sweep changes in place."""

    def __init__(self, A: Columns, h: _Penalty, start: Array) -> None:
        self.A, self.h, self.x, self.rest = A, h, start.copy(), A.target.copy()
        native.subtract_rows(A.stored, np.flatnonzero(start), start[start != 0], self.rest)
        self.table, self.own = np.array(h), (own := h.restricted(A.block))
        diagonal = A.squares[A.block] + own.ridge
        matrix = plus_diagonal(A.block_gram, own.ridge + DAMPING * diagonal)
        self.H = Hessian(matrix, np.sqrt(diagonal))

    def sweep(self, singles: Array) -> float:
        """Return the sum of the squares of the moves in Ax."""
        A, x, own, block = self.A, self.x, self.own, self.A.block
        moved = native.sweep(
            A.stored, A.in_gram, A.means, A.squares, A.weight, self.table, singles, x, self.rest
        )
        if not len(block):
            return moved
        old = x[block]
        g = self.rest[block] + A.weight * (A.means @ x) * A.means[block] - own.ridge * old
        x[block] = active_set.minimise(self.H, g, old, old, Terms(own.lam, own.lower, own.upper))
        step = x[block] - old
        native.subtract_rows(A.stored, block[step != 0], step[step != 0], self.rest)
        return moved + self.H.times(step)[1]

    def round(self, singles: Array) -> float:
        """Some sweeps, and their extrapolation if that is lower. Return what the last one moved."""
        A, x, chosen = self.A, self.x, np.append(singles, self.A.block)
        history, own = [x[chosen]], self.h.restricted(chosen)
        for _ in range(SWEEPS):
            moved = self.sweep(singles)
            history.append(x[chosen])
        steps, last = np.diff(history, axis=0) * np.sqrt(A.squares[chosen]), history[-1]
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            shares = np.linalg.solve(steps @ steps.T, np.ones(SWEEPS))
            z = np.clip(shares / shares.sum() @ history[1:], own.lower, own.upper)
            if self.follow(chosen, np.where(z * last > 0, z, 0.0) - last, own):
                return moved
        # Along dependent columns the sweeps only creep, at a steady pace that has no limit to find.
        self.follow(chosen, (last - history[-3]) * (last != 0), own)
        return moved

    def follow(self, chosen: Array, p: Array, own: _Penalty) -> bool:
        """Add the best of p, 2p, 4p and so on to x. Return whether any lowers the objective."""
        A, start, change = self.A, self.x[chosen], np.zeros(len(self.rest))
        native.subtract_rows(A.stored, chosen, p, change)
        left, shift = p if A.in_gram else -change, A.means[chosen] @ p
        at = chosen if A.in_gram else slice(None)
        slope = left @ self.rest[at] + A.weight * shift * (A.means @ self.x) - own.ridge * start @ p
        curvature = max(-left @ change[at] - A.weight * shift**2, 0.0) + own.ridge @ p**2
        best, lowest = 0.0, 0.0
        for t in 2.0 ** np.arange(DOUBLINGS):
            z = start + t * p
            rise = t * (t * curvature / 2 - slope) + own.lam @ (np.abs(z) - np.abs(start))
            if not (rise < lowest and ((own.lower <= z) & (z <= own.upper)).all()):
                break
            best, lowest = t, rise
        if best:
            self.x[chosen], self.rest = start + best * p, self.rest + best * change
        return bool(best)


def minimise(A: Columns, terms: Terms, ridge: Each, start: Array, tol: float) -> tuple[Array, bool]:
    """The solution, and whether a sweep over all the columns moved Ax by under `tol` times ‖b‖."""
    parts = terms.lam, ridge, terms.lower, terms.upper
    now = _Sweeper(A, _Penalty(*(np.full(len(start), part, float) for part in parts)), start)
    singles = np.setdiff1d(np.flatnonzero(A.squares > 0), A.block, assume_unique=True)
    goal, rounds = tol**2 * A.target_squares, 0
    while (moved := now.sweep(singles)) > goal:
        in_use = singles[now.x[singles] != 0]
        while (rounds := rounds + 1) <= MOST_ROUNDS:
            if now.round(in_use) <= max(goal / 4, moved / 1e4):
                break
        else:
            return now.x, False
    return now.x, True
