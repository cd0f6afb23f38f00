"""Least squares and ridge with more columns than rows, through the n × n system.

The solution is x = Aᵀα, where (AAᵀ + μI)α = b. With no ridge it is the shortest one. For any α,
‖A(x − x*)‖ is at most the residual of that system, which certifies the answer.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.losses import squared
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.qp.hessian import cholesky, plus_diagonal
from ihsbench.solvers.clock import timed
from ihsbench.solvers.costs import Factor, Facts
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, RowFactor, Solver, WarmStart


class RowSystem(Solver):
    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        A = facts.shape
        if A.n >= A.d:
            return "A is not wide"
        if not (facts.smooth and facts.even_ridge):
            return "it takes least squares and one ridge for all columns only"
        return "it needs A and AAᵀ in memory" if A.streamed or not A.fits_square(A.n) else None

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        forming = A.n**2 * A.d / 2 * costs.gram_product
        if A.sparse:
            forming = A.nnz**2 / A.d * costs.scipy_product
        shared = 0.0 if facts.at_hand is Factor.ROWS else forming + costs.of_factor(A.n) / 2
        return shared / settings.solves + costs.direct_passes * costs.of_pass(A)

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        """Its variable is α, which no x tells. So it starts from zero; one step solves."""
        A, ridge = objective.data, float(objective.h.ridge)
        origin, rows = objective.evaluate(np.zeros(A.d)), A.some_rows()
        system = warm.row_factor or _row_factor(rows, ridge, A.centred)
        if system is None:
            raise GaveUp("the rows are too near to dependent", warm)
        M, b, squares = system.operator, rows.targets(0, A.n), system.squares
        reachable = squares > 0  # Nothing can be fitted to an empty row.
        gain = squares.sum() / (squares.sum() + ridge or 1.0)  # ≥ ‖AAᵀ(AAᵀ + μI)⁻¹‖
        alpha, x, residual, before = np.zeros(A.n), origin.x, b * reachable, np.inf
        while True:
            with timed("t_solve"):
                change = la.cho_solve((system.factor.T, True), residual, check_finite=False)
                alpha, x = alpha + change, x + M.rmatvec(change)
            with timed("t_gradient"):
                fit = M.matvec(x)
                point = squared.point_from(x, fit, b - fit, M.rmatvec(b - fit))
            residual = (b - fit - ridge * alpha) * reachable
            rounding = 2 * EPS * np.sqrt(ridge * (squares @ alpha**2)) + objective.rounding_of(
                point
            )
            bound = gain * (la.norm(residual) + EPS * la.norm(b)) + rounding
            if not bound < before / 2:
                raise GaveUp("rounding stops it short of the tolerance", warm)
            error, before = objective.relative(bound, point), bound
            if error < 1:  # It is then nearer than zero is, and worth handing over.
                warm = warm._replace(x=x, point=None, guess=None)
            status = Status.CONVERGED if error <= settings.tol else None
            learned = WarmStart(x, point, row_factor=system)
            yield Iterate.at(point, objective, error, origin)._replace(
                status=status, learned=learned
            )


@timed("t_hessian")
def _row_factor(rows: Rows, ridge: float, centred: bool) -> RowFactor | None:
    operator, K = _sparse_products(rows) if isinstance(rows, Sparse) else _dense_products(rows)
    squares = np.maximum(np.diag(K), 0)
    if centred:  # The rows then sum to zero, as does b. Filling that direction changes nothing.
        roots = np.ones(rows.n) if rows.view.weights is None else np.sqrt(rows.view.weights)
        K = K + np.outer(roots, roots) * (squares.mean() / (roots @ roots))
    factor = cholesky(plus_diagonal(K, ridge + (squares == 0)))
    return None if factor is None else RowFactor(operator, factor, squares)


def _dense_products(rows: Rows) -> tuple[LinearOperator, Array]:
    """A, and AAᵀ."""
    M = np.asarray(rows.dense(0, rows.n), np.float64)
    return LinearOperator(M.shape, M.dot, M.T.dot, dtype=float), M @ M.T


def _sparse_products(rows: Sparse) -> tuple[LinearOperator, Array]:
    plain, roots, mean = rows.split_mean()
    X = plain.as_scipy().astype(np.float64)
    means = aslinearoperator(roots[:, None]) @ aslinearoperator(mean[None])
    cross = np.outer(X @ mean - roots * (mean @ mean) / 2, roots)
    return aslinearoperator(X) - means, (X @ X.T).toarray() - cross - cross.T


row_system = RowSystem()
