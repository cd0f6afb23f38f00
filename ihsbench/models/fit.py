"""Fit a linear model: weights, an intercept and scaling around the solver, for each target."""

import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_square
from ihsbench.matrices.centred import standardise
from ihsbench.matrices.inputs import MatrixLike, as_rows
from ihsbench.problems.base import Statement
from ihsbench.problems.budget import L1Ball
from ihsbench.problems.l2_ball import L2Ball
from ihsbench.problems.separable import L1, L2, Box, ElasticNet, Separable
from ihsbench.problems.svm import SVM, dual_data, primal_weights, require_dual
from ihsbench.solvers.driver import bind, run, start_at
from ihsbench.solvers.result import Result
from ihsbench.solvers.settings import Settings


@dataclass(frozen=True)
class Recipe:
    """What to fit, and how."""

    statement: Statement
    settings: Settings
    intercept: bool = False
    scale: bool = False  # penalise the columns as if they had unit variance


@dataclass(frozen=True)
class Fit:
    x: Array  # in the data's own units
    intercept: float | None
    result: Result
    warning: str  # empty if the solver converged


def fit(
    A: MatrixLike,
    b: ArrayLike,
    recipe: Recipe,
    weights: Array | None = None,
    x0: Array | None = None,
) -> Fit:
    """Fit one target, with a weight for each row and a warm start if they are given."""
    if isinstance(recipe.statement, SVM):
        return _fit_svm(A, b, recipe.statement, recipe)
    began, d = time.perf_counter(), A.shape[1]
    require_square(d, copies=1)
    used = _columns_in_use(A, recipe.statement)
    if len(used) < d:
        A, x0 = A[:, used], None if x0 is None else x0[used]
    require_square(len(used))
    data = standardise(as_rows(A, b), centre=recipe.intercept, scale=recipe.scale, weights=weights)
    problem = bind(data.matrix, recipe.statement)
    solution = run(data.matrix, problem, start_at(data.matrix, problem, x0), recipe.settings, began)
    x = np.zeros(d)
    x[used], intercept = data.restore(solution.result.x)
    return Fit(x, intercept if recipe.intercept else None, solution.result, solution.warning)


def _columns_in_use(A: MatrixLike, statement: Statement) -> Array:
    """All of them, unless most are empty and the problem would give those a zero anyway."""
    d = A.shape[1]
    mostly_empty = sp.issparse(A) and 0 < 2 * A.nnz < d
    if mostly_empty and _zeroes_empty_columns(statement):
        return np.unique(A.indices)
    return np.arange(d)


def _zeroes_empty_columns(statement: Statement) -> bool:
    if isinstance(statement, Box):
        return bool(np.all(statement.lower == 0)) and statement.upper is None
    return isinstance(statement, Separable | L1 | L2 | ElasticNet | L1Ball | L2Ball)


def _fit_svm(X: MatrixLike, y: ArrayLike, svm: SVM, recipe: Recipe) -> Fit:
    """The intercept is the weight of a column of ones, and is penalised, as in LIBLINEAR."""
    began, (n, d) = time.perf_counter(), X.shape
    require_dual(n, d)
    spread = np.ones(d)
    if recipe.scale:
        spread = standardise(as_rows(X, y), centre=False, scale=True).scale
        X = X @ sp.diags_array(1 / spread)
    if recipe.intercept:
        stack = sp.hstack if sp.issparse(X) else np.hstack
        X = stack([X, np.ones((n, 1))])
    A, b = dual_data(X, y, svm.C)
    dual = as_rows(A, b)
    problem = bind(dual, svm)
    solution = run(dual, problem, start_at(dual, problem), recipe.settings, began)
    w = primal_weights(A, solution.result.x)
    intercept = float(w[-1]) if recipe.intercept else None
    return Fit(w[:d] / spread, intercept, solution.result, solution.warning)
