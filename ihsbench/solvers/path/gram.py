"""Least squares on all the columns of a Gram matrix, for a whole path (Friedman and others, 2010).

A path keeps one Cholesky factor, which the active set updates. Ridge uses one eigendecomposition,
or a factor for each λ where the columns' scales differ too much. A λ is marked as unsure if
cancellation or a tiny eigenvalue means that the Gram matrix cannot be trusted.
"""

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import Array
from ihsbench.qp import active_set
from ihsbench.qp.hessian import Hessian, StepFailure, cholesky, plus_diagonal
from ihsbench.solvers.path.batch import Moments
from ihsbench.solvers.path.values import Path, PenaltyPath
from ihsbench.solvers.rank import CLEAR_OF_ROUNDING, NULL

WEAKEST = 1e-8  # A Gram matrix gives too few digits along an eigenvalue under this share,
CANCELLATION = 1e5  # or for a fit whose columns' shares have this many times its sum of squares.
Found = tuple[Array, Array]  # the coefficients for each λ, and marks on those that are unsure


def path(moments: Moments, penalty_path: PenaltyPath, lambdas: Array) -> Path:
    G, x = moments.gram, penalty_path.fixed.project(np.zeros(len(moments.means)))
    X, unsure = np.tile(x, (len(lambdas), 1)), np.zeros(len(lambdas), bool)
    columns = np.flatnonzero(_useful_columns(G, penalty_path, x))
    if len(columns):
        G = G if len(columns) == len(G) else G[np.ix_(columns, columns)]
        correlations, part = moments.summary.correlations[columns], penalty_path.restricted(columns)
        try:
            X[:, columns], unsure = _in_gram(G, correlations, part, lambdas, x[columns])
        except StepFailure:
            unsure = ~unsure
    intercepts = moments.target_mean - X @ moments.means
    return Path(np.arange(len(x)), X[:, :, None], intercepts[:, None], unsure)


def with_doubts(moments: Moments, found: Path, lambdas: Array) -> Path:
    G, X = (
        moments.gram.take(found.columns, axis=0).take(found.columns, axis=1),
        found.coefs[:, :, 0],
    )
    cancels = ~(X**2 @ np.diag(G) <= CANCELLATION * np.sum(X @ G * X, axis=1))
    return found._replace(unsure=found.unsure | cancels | (lambdas[: len(X)] == 0))


def _in_gram(G: Array, correlations: Array, part: PenaltyPath, lambdas: Array, x: Array) -> Found:
    unsure = np.zeros(len(lambdas), bool)
    if not part.varying.has_ridge:
        return _by_pivots(G, correlations, part, lambdas, x), unsure
    X, left = np.empty((len(lambdas), len(x))), ~unsure
    if part.at(1.0).is_smooth and np.all(part.varying.ridge) and not part.fixed.has_ridge:
        X, left = _by_spectrum(G, correlations, part.varying.ridge, lambdas)
    if left.any():
        X[left], unsure[left] = _by_steps(G, correlations, part, lambdas[left], x)
    return X, unsure


def _useful_columns(G: Array, penalty_path: PenaltyPath, x: Array) -> Array:
    """Marks those that are not empty. Of equal columns, LASSO needs only one."""
    squares, problem = np.diag(G), penalty_path.at(1.0)
    useful = squares > 0
    if not (problem.has_ridge or problem.bounded or np.ndim(problem.lam)):
        alike = np.abs(G) > (1 - NULL) * np.maximum(squares, squares[:, None])
        useful &= ~(np.triu(alike, 1).any(axis=0) | alike[x != 0].any(axis=0)) | (x != 0)
    return useful


def _hessian(G: Array, ridge: Array | float) -> tuple[Hessian, Array]:
    """With the least damping that makes it definite, which is returned too."""
    diagonal = np.diag(G) + ridge
    damping = CLEAR_OF_ROUNDING * diagonal
    return Hessian(plus_diagonal(G, ridge + damping), np.sqrt(diagonal)), damping


def _by_pivots(
    G: Array, correlations: Array, penalty_path: PenaltyPath, lambdas: Array, x: Array
) -> Array:
    """Only the ℓ1 term changes, so one factor serves the whole path."""
    H, damping = _hessian(G, penalty_path.fixed.ridge)
    return active_set.follow(H, correlations, damping, x, penalty_path.at(1.0).terms(), lambdas)


@np.errstate(all="ignore")
def _by_spectrum(G: Array, correlations: Array, weights: Array | float, lambdas: Array) -> Found:
    """Ridge, in the eigenvectors of G. Each eigenvalue has the rounding error of the largest."""
    roots = np.sqrt(np.broadcast_to(weights, len(G)))
    values, vectors = la.eigh(G / roots / roots[:, None], driver="evd")
    X = correlations / roots @ vectors / (values + lambdas[:, None]) @ vectors.T / roots
    return X, values[0] + lambdas < WEAKEST * values[-1]


def _by_steps(
    G: Array, correlations: Array, penalty_path: PenaltyPath, lambdas: Array, x: Array
) -> Found:
    """A new factor for each λ, whatever the columns' scales. A second step undoes the damping."""
    X, unsure = [], []
    for problem in map(penalty_path.at, lambdas):
        H, _ = _hessian(G, problem.ridge)
        for _ in range(2):
            x = problem.step(H, correlations - G @ x - problem.ridge * x, x, x)
        margin = problem.ridge - WEAKEST * np.diag(G)
        may_be_weak = problem.is_smooth and margin.min() < 0
        X.append(x)
        unsure.append(may_be_weak and cholesky(plus_diagonal(G, margin)) is None)
    return np.array(X), np.array(unsure)
