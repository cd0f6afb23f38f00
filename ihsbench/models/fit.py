"""Fit a linear model: weights, an intercept and scaling around the solver, for each target."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array, Each, spread_out
from ihsbench.kernels.memory import require_columns
from ihsbench.losses.api import data_for
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.inputs import MatrixLike, as_rows
from ihsbench.matrices.views import Centred, Scaled, spreads
from ihsbench.problems.base import Statement
from ihsbench.problems.budget import L1Ball
from ihsbench.problems.l2_ball import L2Ball
from ihsbench.problems.separable import Box, Penalty, Separable
from ihsbench.problems.svm import SVM, require_dual
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.result import Record, Result
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import minimise, objective_of
from ihsbench.solvers.svm import is_tall, solve_svm
from ihsbench.solvers.together import solve_together

MOST_MADE_DENSE = 5e7  # values of a sparse matrix, so that an SVM can centre all its columns


@dataclass(frozen=True)
class FitSpec:
    """What to fit, and how."""

    statement: Statement
    settings: Settings
    intercept: bool = False
    scale: bool = False  # penalise the columns as if they had unit variance
    loss: Family = SQUARED
    least_spreads: Each = 0.0  # No column is scaled as if its standard deviation were less.

    def scale_of(self, centred: Matrix) -> Array:
        return np.maximum(spreads(centred), self.least_spreads)

    def on_columns(self, used: Array) -> "FitSpec":
        """With only their names and spreads."""
        names, least = self.settings.names, np.asarray(self.least_spreads)
        settings = replace(self.settings, names=names and [names[j] for j in used])
        return replace(self, settings=settings, least_spreads=least[used] if least.ndim else least)

    def watched_by(self, watch: Callable[[Record], None]) -> "FitSpec":
        return replace(self, settings=replace(self.settings, watch=watch))


@dataclass(frozen=True)
class Fit:
    x: Array  # in the data's own units
    intercept: Any  # None if there is none, and one for each of several classes
    result: Result  # of the centred and scaled problem, on the columns in use
    warning: str  # empty if the solver converged
    gap: Callable[[], float] = lambda: np.nan  # the duality gap, for a problem that has one
    deviance: float = np.nan  # for least squares, the weighted sum of squared residuals
    l1: float = 0.0  # the largest weight of the ℓ1 term, which may have been given as a fraction


def fit(
    A: MatrixLike,
    b: ArrayLike,
    spec: FitSpec,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Fit:
    """Fit one target, with a weight and an offset for each row if they are given."""
    if isinstance(spec.statement, SVM):
        if weights is not None or offset is not None or not spec.loss.quadratic:
            raise InputError("an SVM takes no weights, offset or other loss. Leave them out.")
        return _fit_svm(A, b, spec.statement, spec)
    began = time.perf_counter()
    require_columns(A.shape[1])
    used = _columns_in_use(A, spec.statement)
    data = prepared(
        A[:, used] if len(used) < A.shape[1] else A, b, spec.on_columns(used), weights, offset
    )
    fitted = fit_data(data, spec.on_columns(used), began)
    return replace(fitted, x=spread_out(fitted.x, used, A.shape[1], 0.0))


def prepared(
    A: MatrixLike,
    b: ArrayLike,
    spec: FitSpec,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Matrix:
    """The data as the solver should see it."""
    data = data_for(spec.loss, A, b, weights, offset, spec.intercept)
    if not spec.scale:
        return data
    return Scaled(data, spec.scale_of(data if data.centred else Centred(data)))


def fit_data(data: Matrix, spec: FitSpec, began: float, x0: Array | None = None) -> Fit:
    """Fit prepared data of one target. The clock counts from `began`."""
    objective = objective_of(data, _for_scaled(spec.statement, data), spec.loss)
    fitted = _as_fit(data, minimise(objective, spec.settings, x0, began))
    l1 = float(np.max(getattr(objective.h, "lam", 0.0)))
    return replace(fitted, x=_exactly_on_bounds(fitted.x, spec.statement, data), l1=l1)


def _bounds(statement: Statement, data: Matrix) -> dict[str, Array]:
    """A penalty's, if the data is scaled. They are given in the data's own units."""
    if not (isinstance(statement, Penalty) and isinstance(data, Scaled)):
        return {}
    box = statement.with_weights(data.d)
    both = {"lower": box.lower, "upper": box.upper}
    return {
        key: np.full(data.d, x) for key, x in both.items() if getattr(statement, key) is not None
    }


def _for_scaled(statement: Any, data: Any) -> Statement:
    scaled = {key: bound * data.scale for key, bound in _bounds(statement, data).items()}
    return replace(statement, **scaled) if scaled else statement


def _exactly_on_bounds(x: Array, statement: Statement, data: Any) -> Array:
    """Scaling a bound and scaling it back may change its last digit."""
    for bound in _bounds(statement, data).values():
        x = np.where(bound * data.scale / data.scale == x.T, bound, x.T).T
    return x


def fit_each(
    data: Matrix,
    penalties: Sequence[Separable],
    starts: Sequence[Array | None],
    settings: Settings,
    began: float,
) -> list[Fit]:
    """Least squares for prepared data of several targets, each with its penalty and warm start."""
    models = [None if x is None else (x, np.zeros(())) for x in starts]
    return [
        _as_fit(data, each) for each in solve_together(data, penalties, models, settings, began)
    ]


def _as_fit(data: Matrix, solution: Solution) -> Fit:
    result = solution.result
    x = (result.x.T / data.scale).T if isinstance(data, Scaled) else result.x
    return Fit(
        x,
        result.intercept if data.centred else None,
        result,
        solution.warning,
        solution.gap,
        solution.point.deviance if solution.point else np.nan,
    )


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
    if isinstance(statement, Penalty):
        return statement.weights is None and statement.lower is None and statement.upper is None
    return isinstance(statement, Separable | L1Ball | L2Ball)


def _fit_svm(X: MatrixLike, y: ArrayLike, svm: SVM, spec: FitSpec) -> Fit:
    """The intercept is the weight of a column of ones, and is penalised, as in LIBLINEAR.

    So the other columns are centred, or the penalty would depend on where their zeros lie.
    """
    n, d = X.shape
    if not is_tall(n, d + spec.intercept):
        require_dual(n, d)
    centred = Centred(as_rows(X, y))
    spread, centres = spec.scale_of(centred) if spec.scale else np.ones(d), np.zeros(d)
    if spec.intercept:
        X, centres = _centred_beside_ones(X, centred.means()[0])
    if spec.scale:
        X = X @ sp.diags_array(1 / np.append(spread, [1.0] * spec.intercept))
    solution = solve_svm(X, y, svm, spec.settings)
    w = solution.result.x[:d] / spread
    intercept = float(solution.result.x[-1] - centres @ w) if spec.intercept else None
    return Fit(w, intercept, solution.result, solution.warning)


def _centred_beside_ones(X: MatrixLike, means: Array) -> tuple[MatrixLike, Array]:
    """With what was taken from each column. A large matrix keeps its mostly empty ones sparse."""
    ones = np.ones((X.shape[0], 1))
    if not sp.issparse(X) or np.prod(X.shape) <= MOST_MADE_DENSE:
        return np.hstack([np.asarray(X - means), ones]), means
    centres = means * (2 * (X != 0).sum(axis=0) > len(ones))
    return sp.hstack([X - sp.csr_array(ones) @ sp.csr_array(centres[None]), ones], "csr"), centres
