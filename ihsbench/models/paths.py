"""Solutions for a falling sequence of λ, from Gram matrices alone (Friedman and others, 2010)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import Array
from ihsbench.models.folds import Training, View
from ihsbench.problems import active_set
from ihsbench.problems.hessian import Hessian, plus_diagonal
from ihsbench.problems.separable import Separable
from ihsbench.solvers.driver import inner_solve
from ihsbench.solvers.settings import Settings

ALL_AT_ONCE = 300  # With no more columns, they are all in the working set from the start.
STRETCH = 10  # values of λ that share a working set
PROXIMAL = 1e-11  # as a share of the diagonal. It is centred on the last solution.
BY_PASSES = Settings(tol=1e-8)


@dataclass(frozen=True)
class Family:
    """The problem at each λ: `fixed`, with λ times the penalties of `varying` added."""

    fixed: Separable
    varying: Separable

    def at(self, lam: float) -> Separable:
        fixed, varying = self.fixed, self.varying
        return Separable(
            lam * varying.lam, fixed.ridge + lam * varying.ridge, fixed.lower, fixed.upper
        )

    def restricted(self, columns: Array) -> "Family":
        return Family(self.fixed.restricted(columns), self.varying.restricted(columns))


def path(training: Training, family: Family, lambdas: Array) -> Array:
    """A row of coefficients for each λ."""
    d = len(training.means)
    X = np.zeros((len(lambdas), d))
    if family.at(1.0).favours_zeros and d > ALL_AT_ONCE:
        x = family.fixed.project(np.zeros(d))
        for first in range(0, len(lambdas), STRETCH):
            stretch = slice(first, first + STRETCH)
            X[stretch] = _on_working_set(training, family, lambdas[stretch], x)
            x = X[stretch][-1]
        return X
    if isinstance(training, View):
        return _by_solves(training, family, lambdas)
    return _on_columns(training, family, lambdas, np.arange(d), family.fixed.project(X[0]))


def _on_working_set(training: Training, family: Family, lambdas: Array, x: Array) -> Array:
    """Add the columns that most want to move, until none does at any of these λ."""
    X, columns = np.tile(x, (len(lambdas), 1)), np.flatnonzero(x)
    norms = training.summary.norms
    noise = 1e-13 * norms * np.sqrt(training.summary.target_squares)
    gradients = np.repeat(training.gradients(X[:1]), len(X), axis=0)
    is_solved = False
    while True:
        pairs = zip(lambdas, gradients, strict=True)
        excess = np.array([family.at(lam).excess(g, -noise, columns) for lam, g in pairs])
        excess[:, columns] = 0.0
        keenness = excess.max(axis=0) / np.where(norms > 0, norms, np.inf)
        wanting = np.flatnonzero(keenness > 0)
        keenest = wanting[np.argsort(-keenness[wanting], kind="stable")][: max(64, len(columns))]
        if is_solved and not len(keenest):
            return X
        columns = np.union1d(columns, keenest)
        X = _on_columns(training, family, lambdas, columns, x)
        gradients, is_solved = training.gradients(X), True


def _on_columns(
    training: Training, family: Family, lambdas: Array, columns: Array, x: Array
) -> Array:
    """With every other coefficient held as it is in x."""
    if not len(columns):
        return np.tile(x, (len(lambdas), 1))
    G, part = training.gram_of(columns), family.restricted(columns)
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


def _useful_columns(G: Array, family: Family, x: Array) -> Array:
    """Marks those that are not empty. Of equal columns, LASSO needs only one."""
    squares, problem = np.diag(G), family.at(1.0)
    useful = squares > 0
    if not (problem.has_ridge or problem.bounded or np.ndim(problem.lam)):
        alike = np.abs(G) > (1 - 1e-13) * np.maximum(squares, squares[:, None])
        useful &= ~(np.triu(alike, 1).any(axis=0) | alike[x != 0].any(axis=0)) | (x != 0)
    return useful


def _hessian(G: Array, ridge: Array | float) -> tuple[Hessian, Array]:
    """With a proximal term, which is returned too."""
    diagonal = np.diag(G) + ridge
    proximal = PROXIMAL * diagonal
    return Hessian(plus_diagonal(G, ridge + proximal), np.sqrt(diagonal)), proximal


def _by_pivots(G: Array, correlations: Array, family: Family, lambdas: Array, x: Array) -> Array:
    """Only the ℓ1 term changes, so one factor serves the whole path."""
    H, proximal = _hessian(G, family.fixed.ridge)
    return active_set.follow(H, correlations, proximal, x, family.at(1.0).terms(), lambdas)


def _by_spectrum(G: Array, correlations: Array, weights: Array | float, lambdas: Array) -> Array:
    """Ridge, in the eigenvectors of G. Those that it sends to zero get nothing."""
    roots = np.sqrt(np.broadcast_to(weights, len(G)))
    values, vectors = la.eigh(G / roots / roots[:, None], driver="evd")
    shares = correlations / roots @ vectors
    return shares / (np.maximum(values, 0) + lambdas[:, None]) @ vectors.T / roots


def _by_steps(G: Array, correlations: Array, family: Family, lambdas: Array, x: Array) -> Array:
    """A new factor for each λ. The second step takes away the proximal term's bias."""
    X = []
    for problem in map(family.at, lambdas):
        H, _ = _hessian(G, problem.ridge)
        for _ in range(2):
            x = problem.step(H, correlations - G @ x - problem.ridge * x, x, x)
        X.append(x)
    return np.array(X)


def _by_solves(training: View, family: Family, lambdas: Array) -> Array:
    """For many columns that are all in use."""
    data, X = training.data, [np.zeros(training.data.d)]
    for problem in map(family.at, lambdas):
        X.append(inner_solve(data, problem, BY_PASSES, X[-1]).x)
    return np.array(X[1:])
