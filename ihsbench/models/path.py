"""Solutions for a falling sequence of λ (Friedman and others, 2010).

Least squares mostly needs only Gram matrices. Any other loss is solved at each λ, from the last.

A path keeps one Cholesky factor, which the active set updates. Ridge uses one eigendecomposition,
or a factor for each λ where the columns' scales differ too much. A λ is solved again from the rows
if cancellation or a tiny eigenvalue means that its Gram matrix cannot be trusted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import Array
from ihsbench.models.folds import Training, View
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable
from ihsbench.qp import active_set, coordinates
from ihsbench.qp.hessian import Hessian, StepFailure, cholesky, plus_diagonal
from ihsbench.solvers.rank import CLEAR_OF_ROUNDING, NULL
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import along_path, in_variables
from ihsbench.solvers.working_set import violators

ALL_AT_ONCE = 300  # With no more columns, they are all in the working set from the start.
STRETCH = 10  # values of λ that share a working set
FIRST = 64  # the fewest columns that join it at a time
MOST_FACTORED = 1000  # Beyond so many sparse columns, coordinate descent is quicker than a factor.
SWEPT = 1e-6  # its tolerance
WEAKEST = 1e-8  # A Gram matrix gives too few digits along an eigenvalue under this share,
CANCELLATION = 1e5  # or for a fit whose columns' shares have this many times its sum of squares.
GOOD_ENOUGH = 1e-4  # an error that hardly shows in a held-out score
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

    def on_scaled(self, scale: Array) -> "PenaltyPath":
        """The same penalties on the columns divided by `scale`. Bounds keep their units."""
        if (scale == 1).all():
            return self
        parts = self.fixed, self.varying
        return PenaltyPath(
            *(Separable(x.lam * scale, x.ridge * scale**2, x.lower, x.upper) for x in parts)
        )

    def restricted(self, columns: Array) -> "PenaltyPath":
        return PenaltyPath(self.fixed.restricted(columns), self.varying.restricted(columns))


class Path(NamedTuple):
    X: Array  # the coefficients for each λ, and then the intercept unless the loss is quadratic
    unsure: Array  # marks those that may not be the solution


Progress = Callable[[float], None]  # is told each λ that is begun


def path(
    training: Training,
    penalty_path: PenaltyPath,
    lambdas: Array,
    progress: Progress = lambda _: None,
) -> Path:
    """What Gram matrices leave in doubt is solved for from the rows."""
    d = len(training.means)
    is_sparse = penalty_path.at(1.0).favours_zeros and d > ALL_AT_ONCE
    if not training.loss.quadratic or (isinstance(training, View) and not is_sparse):
        return by_solver(
            training.view(), [penalty_path.at(lam) for lam in lambdas], progress, lambdas
        )
    x = penalty_path.fixed.project(np.zeros(d))
    if is_sparse:
        X, unsure = _in_stretches(training, penalty_path, lambdas, x, progress)
    else:
        progress(lambdas[0])
        X, unsure = _on_columns(training, penalty_path, lambdas, np.arange(d), x)
    if unsure.any():
        problems = [penalty_path.at(lam) for lam in lambdas[unsure]]
        X[unsure], unsure[unsure] = by_solver(training.view(), problems, progress, lambdas[unsure])
    return Path(X, unsure)


def by_solver(
    view: View, problems: Sequence[Regulariser], progress: Progress, lambdas: Array
) -> Path:
    objectives = [in_variables(view.data, problem, view.loss) for problem in problems]
    solutions = along_path(objectives, BY_PASSES if view.loss.quadratic else BY_STEPS)
    X, unsure = [], []
    for lam in lambdas:
        progress(lam)
        result = next(solutions).result
        X.append(result.x if view.loss.quadratic else [*result.x, result.intercept])
        unsure.append(not result.error_estimate <= GOOD_ENOUGH)
    return Path(np.array(X), np.array(unsure))


def _in_stretches(
    training: Training, penalty_path: PenaltyPath, lambdas: Array, x: Array, progress: Progress
) -> Path:
    has_columns = isinstance(training, View) and coordinates.takes(training.data)
    X, unsure = np.zeros((len(lambdas), len(x))), np.zeros(len(lambdas), bool)
    for first in range(0, len(lambdas), STRETCH):
        progress(lambdas[first])
        stretch, most = slice(first, first + STRETCH), MOST_FACTORED if has_columns else len(x)
        found = _on_working_set(training, penalty_path, lambdas[stretch], x, most)
        if found is None:
            rest = _by_coordinates(training.view(), penalty_path, lambdas[first:], x, progress)
            X[first:], unsure[first:] = rest
            break
        (X[stretch], unsure[stretch]), x = found, found.X[-1]
    return Path(X, unsure)


def _on_working_set(
    training: Training, penalty_path: PenaltyPath, lambdas: Array, x: Array, most: int
) -> Path | None:
    """Grow it until no other column violates optimality at any of these λ, or it has too many."""
    columns, norms, found = np.flatnonzero(x), training.summary.norms, None
    noise = NULL * norms * np.sqrt(training.summary.target_squares)
    gradients = np.repeat(training.gradients(x[None]), len(lambdas), axis=0)
    while True:
        pairs = zip(lambdas, gradients, strict=True)
        worst = np.max([penalty_path.at(lam).violation(g, -noise, columns) for lam, g in pairs], 0)
        outside = violators(worst / np.where(norms > 0, norms, np.inf), columns, FIRST)
        if found and not len(outside):
            return found
        columns = np.union1d(columns, outside)
        if len(columns) > most:
            return None
        found = _on_columns(training, penalty_path, lambdas, columns, x)
        gradients = training.gradients(found.X)


def _by_coordinates(
    view: View, penalty_path: PenaltyPath, lambdas: Array, x: Array, progress: Progress
) -> Path:
    """Each λ starts on the line through the last two solutions."""
    columns, X, unsure = coordinates.Columns.of(view.data), list[Array](), []
    for k, lam in enumerate(lambdas):
        progress(lam)
        problem = penalty_path.at(lam)
        if k > 1 and lambdas[k - 1] < lambdas[k - 2]:
            ahead = x + (x - X[-2]) * (lambdas[k - 1] - lam) / (lambdas[k - 2] - lambdas[k - 1])
            x = problem.project(np.where(ahead * x > 0, ahead, 0.0))
        x, is_solved = coordinates.minimise(columns, problem.terms(), problem.ridge, x, SWEPT)
        X.append(x)
        unsure.append(not is_solved)
    return Path(np.array(X), np.array(unsure))


def _on_columns(
    training: Training, penalty_path: PenaltyPath, lambdas: Array, columns: Array, x: Array
) -> Path:
    """With every other coefficient held as it is in x."""
    X, unsure = np.tile(x, (len(lambdas), 1)), np.zeros(len(lambdas), bool)
    if not len(columns):
        return Path(X, unsure)
    G, part = training.gram_of(columns), penalty_path.restricted(columns)
    useful = _useful_columns(G, part, x[columns])
    if not useful.all():
        G, columns, part = G[np.ix_(useful, useful)], columns[useful], part.restricted(useful)
    if not len(columns):
        return Path(X, unsure)
    try:
        Z, unsure = _in_gram(G, training.summary.correlations[columns], part, lambdas, x[columns])
    except StepFailure:
        return Path(X, ~unsure)
    X[:, columns] = Z
    cancels = ~(Z**2 @ np.diag(G) <= CANCELLATION * np.sum(Z @ G * Z, axis=1))
    return Path(X, unsure | cancels | (lambdas == 0))


def _in_gram(G: Array, correlations: Array, part: PenaltyPath, lambdas: Array, x: Array) -> Path:
    unsure = np.zeros(len(lambdas), bool)
    if not part.varying.has_ridge:
        return Path(_by_pivots(G, correlations, part, lambdas, x), unsure)
    X, left = np.empty((len(lambdas), len(x))), ~unsure
    if part.at(1.0).is_smooth and np.all(part.varying.ridge) and not part.fixed.has_ridge:
        X, left = _by_spectrum(G, correlations, part.varying.ridge, lambdas)
    if left.any():
        X[left], unsure[left] = _by_steps(G, correlations, part, lambdas[left], x)
    return Path(X, unsure)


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
def _by_spectrum(G: Array, correlations: Array, weights: Array | float, lambdas: Array) -> Path:
    """Ridge, in the eigenvectors of G. Each eigenvalue has the rounding error of the largest."""
    roots = np.sqrt(np.broadcast_to(weights, len(G)))
    values, vectors = la.eigh(G / roots / roots[:, None], driver="evd")
    X = correlations / roots @ vectors / (values + lambdas[:, None]) @ vectors.T / roots
    return Path(X, values[0] + lambdas < WEAKEST * values[-1])


def _by_steps(
    G: Array, correlations: Array, penalty_path: PenaltyPath, lambdas: Array, x: Array
) -> Path:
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
    return Path(np.array(X), np.array(unsure))
