"""Steps on a working set of sparse columns that is too large to factor."""

from functools import partial

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.levels import native
from ihsbench.matrices.sparse import Sparse
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.path import hessians
from ihsbench.solvers.path.batch import ByPasses, zeros_by_lane
from ihsbench.solvers.path.working_set import Curvature, Problem, WorkingSet

SWEEPS, MOST_ROUNDS = 5, 200  # between two extrapolations; and the most of those in one step
FACTOR_SPEEDUP = 1000  # Sweeping k³ / 1000 stored values takes about as long as a factor of k.


class Coordinates(Curvature):
    """All the lanes are swept together, with the intercept eliminated by centring.

    Every few sweeps are extrapolated by Anderson's method (Bertrand and Massias, 2021). Classes are
    treated apart, each with more than its own curvature, since they all move at once.
    """

    # The rows of a column's table, as `native.sweep_lanes` reads them.
    DESCENT, SUMS, MEANS, SQUARES, RIDGE, LAM, LOWER, UPPER = range(8)

    def __init__(self, part: ByPasses, chosen: WorkingSet, x: Array) -> None:
        rows = part.data.some_rows()
        assert isinstance(rows, Sparse)
        self.chosen, self.price = chosen, np.inf if part.loss.quadratic else 2.0
        self.is_exact = part.classes == 1
        self.curvatures = hessians.by_lane(part, chosen.on_columns(x), rows)
        M = rows.as_scipy().tocsc()
        M.sum_duplicates()
        values = (
            M.data
            if rows.view.scale is None
            else M.data / rows.view.scale.repeat(np.diff(M.indptr))
        )
        self.columns = native.Storage.sparse(M.indptr, M.indices, values, rows.n)
        self.table = zeros_by_lane(8 * rows.d, part.lanes).reshape(rows.d, 8, part.lanes)
        sums, squares = zeros_by_lane(2 * rows.d, part.lanes).reshape(2, rows.d, part.lanes)
        native.write_lane_sums(self.columns, self.curvatures, sums, squares)
        totals = np.ones(rows.n) @ self.curvatures
        self.totals, self.sums = np.where(totals > 0, totals, 1.0), sums
        self.means = sums / self.totals * part.has_intercept
        centred = np.maximum(squares - sums * self.means, 1e-11 * squares)
        self.table[:, self.SUMS], self.table[:, self.MEANS] = sums, self.means
        self.table[:, self.SQUARES] = centred
        terms = chosen.problem(1.0).terms
        for row, bound in ((self.LOWER, terms.lower), (self.UPPER, terms.upper)):
            self.table[:, row] = chosen.on_columns(np.broadcast_to(bound, x.shape))[:-1]
        self.weights = self._by_fit(totals)
        # A single fit gives up once a factor would have been quicker. A batch has more to lose.
        worth = 10 + len(chosen) ** 3 // (FACTOR_SPEEDUP * SWEEPS * (rows.nnz + 1))
        self._most_rounds = MOST_ROUNDS if part.fits > 1 else min(MOST_ROUNDS, worth)
        is_bounded = np.isfinite(self.table[:, self.LOWER :, 0]).any()
        self._is_wide_and_free = rows.d > rows.n and not is_bounded

    def _by_fit(self, by_lane: Array) -> Array:
        batch = self.chosen.batch
        return by_lane[: batch.fits * batch.classes].reshape(-1, batch.fits).sum(axis=0)

    def _weighted_fits(self, P: Array) -> Array:
        out = zeros_by_lane(*self.curvatures.shape)
        native.add_lane_fits(self.columns, self.curvatures, P, out)
        return out

    def times(self, p: Array) -> Array:
        P = self.chosen.on_columns(p)
        out = zeros_by_lane(*P.shape)
        native.write_lane_sums(self.columns, self._weighted_fits(P[:-1]), out[:-1], out[:0])
        out[:-1] += self.sums * P[-1]
        out[-1] = (self.sums * P[:-1]).sum(axis=0) + self.totals * P[-1]
        return out[self.chosen.places, self.chosen.lanes]

    def step(self, h: Problem, descent: Array, x: Array, guess: Array, goals: Array) -> Array:
        chosen, table = self.chosen, self.table
        G, X, Z = map(chosen.on_columns, (descent, x, guess))
        table[:, self.DESCENT] = G[:-1] - self.means * G[-1]
        table[:, self.RIDGE] = chosen.on_columns(h.ridge)[:-1]
        table[:, self.LAM] = chosen.on_columns(np.broadcast_to(h.terms.lam, x.shape))[:-1]
        is_wide_ridge = self._is_wide_and_free and not table[:, self.LAM].any()
        (self._conjugate if is_wide_ridge else self._descend)(X[:-1], Z[:-1], goals)
        if chosen.batch.has_intercept:
            Z[-1] = X[-1] + G[-1] / self.totals - (self.means * (Z - X)[:-1]).sum(axis=0)
        return Z[chosen.places, chosen.lanes]

    def _descend(self, X: Array, Z: Array, goals: Array) -> None:
        """Improve Z in place."""
        fits, moved, most = self._weighted_fits(Z - X), np.empty(Z.shape[1]), None
        for _ in range(self._most_rounds):
            history = [Z.copy()]
            sweep = partial(
                native.sweep_lanes, self.columns, self.curvatures, self.table, X, Z, fits
            )
            for _ in range(SWEEPS):
                sweep(moved)
                most = np.maximum(goals, 1e-4 * self._by_fit(moved)) if most is None else most
                if (self._by_fit(moved) <= most).all():
                    return
                history.append(Z.copy())
            ahead = self._extrapolated(np.array(history))
            fits_ahead = self._weighted_fits(ahead - X)
            is_lower = self._model(X, ahead, fits_ahead) < self._model(X, Z, fits)
            np.copyto(Z, ahead, where=is_lower)
            np.copyto(fits, fits_ahead, where=is_lower)
        raise StepFailure("coordinate descent is too slow")

    def _conjugate(self, X: Array, Z: Array, goals: Array) -> None:
        """Improve Z in place, by conjugate gradients in each lane.

        Sweeps crawl along the null space of wide data, where only the ridge pulls. Preconditioned
        by the ridge, all of that space has one eigenvalue.
        """
        ridge, squares = self.table[:, self.RIDGE].copy(), self.table[:, self.SQUARES]
        share = _ratio(ridge.sum(axis=0), (squares * (ridge > 0)).sum(axis=0))
        inverse = _ratio(1.0, np.where(ridge > 0, ridge, squares * np.where(share > 0, share, 1.0)))
        residual, direction, product = zeros_by_lane(3 * len(Z), Z.shape[1]).reshape(3, *Z.shape)
        native.write_lane_sums(self.columns, self._weighted_fits(Z - X), product, product[:0])
        product -= self.means * np.einsum("jl,jl->l", self.sums, Z - X)
        residual[:] = self.table[:, self.DESCENT] - product - ridge * Z
        (sizes, gained), gains = np.zeros((2, Z.shape[1])), []
        vectors = inverse, Z, residual, direction, product, sizes, gained
        for _ in range(SWEEPS * MOST_ROUNDS):
            native.conjugate_step(self.columns, self.curvatures, self.table, *vectors)
            gains.append(self._by_fit(gained))
            if (sum(gains[-SWEEPS:]) <= np.maximum(goals, 1e-4 * sum(gains))).all():
                return
        raise StepFailure("conjugate gradients are too slow")

    @np.errstate(all="ignore")
    def _extrapolated(self, history: Array) -> Array:
        steps = (np.diff(history, axis=0) * np.sqrt(self.table[:, self.SQUARES])).transpose(2, 0, 1)
        steps = np.ascontiguousarray(steps)
        grams = steps @ steps.swapaxes(1, 2)
        grams += (1e-12 * grams.trace(axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(SWEEPS)
        shares = np.linalg.solve(grams, np.ones((len(grams), SWEEPS, 1)))[:, :, 0]
        ahead = np.einsum("sjl,ls->jl", history[1:], shares / shares.sum(axis=1, keepdims=True))
        ahead = np.where((ahead * history[-1] > 0) | (self.table[:, self.LAM] == 0), ahead, 0.0)
        return np.clip(ahead, self.table[:, self.LOWER], self.table[:, self.UPPER])

    def _model(self, X: Array, Z: Array, fits: Array) -> Array:
        """The subproblem's objective in each lane."""
        table, P, products = self.table, Z - X, zeros_by_lane(*Z.shape)
        native.write_lane_sums(self.columns, fits, products, products[:0])
        penalty = table[:, self.LAM] * (abs(Z) - abs(X)) + table[:, self.RIDGE] * P * (Z + X) / 2
        value = (P * (products / 2 - table[:, self.DESCENT]) + penalty).sum(axis=0)
        return value - (self.sums * P).sum(axis=0) * (self.means * P).sum(axis=0) / 2


def _ratio(above: Array | float, below: Array) -> Array:
    """Zero where there is nothing to divide by, as in a lane that no fit uses."""
    return np.divide(above, below, out=np.zeros(below.shape), where=below > 0)
