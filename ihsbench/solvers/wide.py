"""Least squares and ridge with more columns than rows, through the n × n system.

The solution is x = Aᵀα, where (AAᵀ + μI)α = b. With no ridge it is the shortest one. For any α,
‖A(x − x*)‖ is at most the residual of that system, which certifies the answer.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import cholesky, plus_diagonal
from ihsbench.solvers.clock import timed
from ihsbench.solvers.result import Status
from ihsbench.solvers.rounding import rounding_of_x
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, RowSystem, Start
from ihsbench.solvers.stopping import relative

REASON = "with more columns than rows, the n × n system is the smaller"


def wide(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
    """End with no status if the rows are too near to dependent for that."""
    origin, ridge = A.evaluate(np.zeros(A.d)), float(problem.ridge)
    rows = A.some_rows()
    system = start.row_system or _row_system(rows, ridge, A.centred)
    if system is None:
        return
    M, b = system.operator, rows.targets(0, A.n)
    reachable = system.squares > 0  # Nothing can be fitted to an empty row.
    gain = system.squares.sum() / (system.squares.sum() + ridge or 1.0)  # ≥ ‖AAᵀ(AAᵀ + μI)⁻¹‖
    alpha, x, residual, before = np.zeros(A.n), origin.x, b * reachable, np.inf
    while True:
        with timed("t_solve"):
            change = la.cho_solve((system.factor.T, True), residual, check_finite=False)
            alpha, x = alpha + change, x + M.rmatvec(change)
        with timed("t_gradient"):
            fit = M.matvec(x)
            point = Point(x, M.rmatvec(b - fit), float((b - fit) @ (b - fit)), float(fit @ fit))
        residual = (b - fit - ridge * alpha) * reachable
        off_row_space = 2 * EPS * np.sqrt(ridge * (system.squares @ alpha**2))
        bound = gain * (la.norm(residual) + EPS * la.norm(b)) + off_row_space + rounding_of_x(A, x)
        if not bound < before / 2:
            return
        size, before = np.sqrt(point.fit), bound
        status = Status.CONVERGED if bound <= settings.tol * size else None
        now = Iterate.at(point, problem, relative(bound, size), origin)
        yield replace(now, status=status, learned=Start(x, point, row_system=system), reason=REASON)


@timed("t_hessian")
def _row_system(rows: Rows, ridge: float, centred: bool) -> RowSystem | None:
    operator, K = _sparse_products(rows) if isinstance(rows, Sparse) else _dense_products(rows)
    squares = np.maximum(np.diag(K), 0)
    if centred:  # The rows then sum to zero, as does b. Filling that direction changes nothing.
        roots = np.ones(rows.n) if rows.view.weights is None else np.sqrt(rows.view.weights)
        K = K + np.outer(roots, roots) * (squares.mean() / (roots @ roots))
    factor = cholesky(plus_diagonal(K, ridge + (squares == 0)))
    return None if factor is None else RowSystem(operator, factor, squares)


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
