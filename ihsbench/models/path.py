"""Solutions for a falling sequence of λ (Friedman and others, 2010).

Least squares needs only Gram matrices. Any other loss is solved at each λ, from the last solution.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import Array
from ihsbench.models.folds import Training, View
from ihsbench.problems.separable import Separable
from ihsbench.qp import active_set
from ihsbench.qp.hessian import Hessian, plus_diagonal
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import CLEAR_OF_ROUNDING, NULL
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import along_path, in_variables
from ihsbench.solvers.working_set import violators

ALL_AT_ONCE = 300  # With no more columns, they are all in the working set from the start.
STRETCH = 10  # values of λ that share a working set
FIRST = 64  # the fewest columns that join it at a time
BY_PASSES = Settings(tol=1e-8)
BY_STEPS = Settings(tol=1e-6)  # for a loss that is not quadratic, each of whose digits costs passes


@dataclass(frozen=True)
class PenaltyPath:
    """The problem at each λ: `fixed`, with λ times the penalties of `varying` added."""

    fixed: Separable
    varying: Separable

    def at(self, lam: float) -> Separable:
        fixed, varying = self.fixed, self.varying
        return Separable(
            lam * varying.lam, fixed.ridge + lam * varying.ridge, fixed.lower, fixed.upper
        )

    def restricted(self, columns: Array) -> "PenaltyPath":
        return PenaltyPath(self.fixed.restricted(columns), self.varying.restricted(columns))


def path(training: Training, penalty_path: PenaltyPath, lambdas: Array) -> Array:
    """The coefficients for each λ. Unless the loss is quadratic, the intercept follows them."""
    if isinstance(training, View) and not training.loss.quadratic:
        objectives = [
            in_variables(training.data, penalty_path.at(lam), training.loss) for lam in lambdas
        ]
        results = [each.result for each in along_path(objectives, BY_STEPS)]
        return np.array([[*each.x, each.intercept] for each in results])
    d = len(training.means)
    X = np.zeros((len(lambdas), d))
    if penalty_path.at(1.0).favours_zeros and d > ALL_AT_ONCE:
        x = penalty_path.fixed.project(np.zeros(d))
        for first in range(0, len(lambdas), STRETCH):
            stretch = slice(first, first + STRETCH)
            X[stretch] = _on_working_set(training, penalty_path, lambdas[stretch], x)
            x = X[stretch][-1]
        return X
    if isinstance(training, View):
        objectives = [Objective(training.data, penalty_path.at(lam)) for lam in lambdas]
        return np.array([each.result.x for each in along_path(objectives, BY_PASSES)])
    return _on_columns(
        training, penalty_path, lambdas, np.arange(d), penalty_path.fixed.project(X[0])
    )


def _on_working_set(
    training: Training, penalty_path: PenaltyPath, lambdas: Array, x: Array
) -> Array:
    """Grow it until no other column violates optimality at any of these λ."""
    X, columns = np.tile(x, (len(lambdas), 1)), np.flatnonzero(x)
    norms = training.summary.norms
    noise = NULL * norms * np.sqrt(training.summary.target_squares)
    gradients = np.repeat(training.gradients(X[:1]), len(X), axis=0)
    is_solved = False
    while True:
        pairs = zip(lambdas, gradients, strict=True)
        worst = np.max([penalty_path.at(lam).violation(g, -noise, columns) for lam, g in pairs], 0)
        outside = violators(worst / np.where(norms > 0, norms, np.inf), columns, FIRST)
        if is_solved and not len(outside):
            return X
        columns = np.union1d(columns, outside)
        X = _on_columns(training, penalty_path, lambdas, columns, x)
        gradients, is_solved = training.gradients(X), True


def _on_columns(
    training: Training, penalty_path: PenaltyPath, lambdas: Array, columns: Array, x: Array
) -> Array:
    """With every other coefficient held as it is in x."""
    if not len(columns):
        return np.tile(x, (len(lambdas), 1))
    G, part = training.gram_of(columns), penalty_path.restricted(columns)
    useful = _useful_columns(G, part, x[columns])
    if not useful.all():
        G, columns, part = G[np.ix_(useful, useful)], columns[useful], part.restricted(useful)
    X, correlations = np.tile(x, (len(lambdas), 1)), training.summary.correlations[columns]
    if not len(columns):
        return X
    if not part.varying.has_ridge:
        X[:, columns] = _by_pivots(G, correlations, part, lambdas, x[columns])
    elif part.at(1.0).is_smooth and np.all(part.varying.ridge) and not part.fixed.has_ridge:
        X[:, columns] = _by_spectrum(G, correlations, part.varying.ridge, lambdas)
    else:
        X[:, columns] = _by_steps(G, correlations, part, lambdas, x[columns])
    return X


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


def _by_spectrum(G: Array, correlations: Array, weights: Array | float, lambdas: Array) -> Array:
    """Ridge, in the eigenvectors of G. Those that it sends to zero get nothing."""
    roots = np.sqrt(np.broadcast_to(weights, len(G)))
    values, vectors = la.eigh(G / roots / roots[:, None], driver="evd")
    shares = correlations / roots @ vectors
    return shares / (np.maximum(values, 0) + lambdas[:, None]) @ vectors.T / roots


def _by_steps(
    G: Array, correlations: Array, penalty_path: PenaltyPath, lambdas: Array, x: Array
) -> Array:
    """A new factor for each λ. The second step takes away the damping's bias."""
    X = []
    for problem in map(penalty_path.at, lambdas):
        H, _ = _hessian(G, problem.ridge)
        for _ in range(2):
            x = problem.step(H, correlations - G @ x - problem.ridge * x, x, x)
        X.append(x)
    return np.array(X)
