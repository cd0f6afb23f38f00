"""Solve an SVM, and certify the w that is returned.

A tall one goes through Newton's method in the primal, and any other through its dual. When the
features are large, w is a small difference of large sums, and has fewer digits than the dual. It is
then solved for again: on the samples inside the margin, it is a ridge fit.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.kernels.arrays import EPS, Array, Each, frozen
from ihsbench.losses.hinge import SquaredHinge
from ihsbench.matrices.base import Rows
from ihsbench.matrices.inputs import MatrixLike, as_rows
from ihsbench.problems.separable import Separable
from ihsbench.problems.svm import SVM, dual_data, primal_weights, signs_of
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.objective import Objective, ratio
from ihsbench.solvers.result import Status, warning_for
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import minimise, objective_of

FEW_SAMPLES = 100  # With no more, the dual is quick whatever the shape, and surer of a hard margin.
TIGHTER = 3  # the most solves that check the primal
ROUNDS = 30  # of finding the samples inside the margin
TIGHT = Settings("exact", tol=1e-13)


def solve_svm(
    X: MatrixLike, y: ArrayLike, svm: SVM, settings: Settings, x0: ArrayLike | None = None
) -> Solution:
    """The result's x is w, and its error is that of Xw or of w, whichever is larger."""
    began, rows = time.perf_counter(), as_rows(X, y)
    is_dual_start = x0 is not None and np.size(x0) == rows.n
    if is_tall(rows.n, rows.d) and not is_dual_start:
        return _in_primal(rows, svm, settings, x0, began)
    A, b = dual_data(X, y, svm.C)
    dual = as_rows(A, b)
    solution = minimise(objective_of(dual, svm), settings, x0, began)
    result, signed = solution.result, A[: dual.n - dual.d].T  # a row for each sample, times its y
    w = primal_weights(A, result.x)
    fit = float(np.linalg.norm(A @ result.x))
    error = _error_from_dual(signed, w, result.error_estimate, fit)
    assert result.plan is not None
    status, plan = result.status, result.plan._replace(problem="the SVM's dual")
    if status in (Status.CONVERGED, Status.STALLED):
        if error > settings.tol:
            polished = _polished(signed, w, 1 / (2 * svm.C))
            plan = plan._replace(remark="w was solved for again, on the rows inside the margin")
            w, error = min((w, error), polished, key=lambda pair: pair[1])
        status = Status.CONVERGED if error <= 5 * settings.tol else Status.STALLED
    seconds = time.perf_counter() - began
    result = replace(result, x=w, error_estimate=error, status=status, seconds=seconds, plan=plan)
    return replace(
        solution, result=result, warning=warning_for(result, settings.tol, settings.method)
    )


def is_tall(samples: int, features: int) -> bool:
    return samples > max(features, FEW_SAMPLES)


def _in_primal(
    rows: Rows, svm: SVM, settings: Settings, x0: ArrayLike | None, began: float
) -> Solution:
    """The solver's own error leaves out the rows beyond the margin. So a tighter solve follows, and
    how far that moves w is the error.
    """
    rows.b = frozen(signs_of(np.asarray(rows.b)))
    objective = objective_of(rows, Separable(ridge=1 / (2 * svm.C)), SquaredHinge())
    solution = minimise(objective, settings, x0, began)
    result, error = solution.result, np.inf
    w, status = result.x, result.status
    for _ in range(TIGHTER if status in (Status.CONVERGED, Status.STALLED) else 0):
        size = float(np.sqrt(np.mean(rows.fits(w) ** 2)))
        tighter = minimise(
            objective, replace(TIGHT, tol=settings.tol * min(size, 1) / 100), w
        ).result
        error = max(_change(rows.fits, tighter.x, w), ratio(tighter.error_estimate, size))
        w, status = tighter.x, Status.CONVERGED if error <= 5 * settings.tol else Status.STALLED
        if status == Status.CONVERGED:
            break
    assert result.plan is not None
    seconds, plan = time.perf_counter() - began, result.plan._replace(status=status)
    result = replace(result, x=w, status=status, seconds=seconds, plan=plan)
    result = replace(
        result,
        error_estimate=error if error < np.inf else result.error_estimate,
        objective=2 * svm.C * result.objective,
    )
    return Solution(result, warning_for(result, settings.tol, settings.method), solution.learned)


def _change(times: Callable[[Array], Array], new: Array, old: Array) -> float:
    """The relative change in w or in Xw, whichever is larger."""
    sizes = [[np.linalg.norm(times(v)), np.linalg.norm(v)] for v in (new - old, old)]
    return max(map(ratio, *sizes))


def _error_from_dual(signed: MatrixLike, w: Array, error: float, fit: float) -> float:
    """w is the top of Au over ‖Au‖², so a relative error e in Au moves it by at most 3e / ‖Au‖."""
    size = np.linalg.norm(as_rows(signed).norms())
    return ratio(size * 3 * max(error, EPS) / fit, float(np.linalg.norm(signed @ w)))


def _polished(signed: MatrixLike, w: Array, ridge: Each) -> tuple[Array, float]:
    """Newton's method on the primal. The error is infinite if it cannot be told."""
    for _ in range(ROUNDS):
        inside = signed @ w < 1
        if not inside.any():
            break
        w, is_solved = _ridge_fit(signed[inside], ridge)
        gaps = 1 - signed @ w
        if np.array_equal(gaps > 0, inside):
            is_clear = (np.abs(gaps) > 100 * EPS * (abs(signed) @ np.abs(w))).all()
            return w, _sensitivity(signed, inside, w, ridge) if is_solved and is_clear else np.inf
    return w, np.inf


def _ridge_fit(rows: MatrixLike, ridge: Each) -> tuple[Array, bool]:
    data, problem = as_rows(rows, np.ones(rows.shape[0])), Separable(ridge=ridge)
    result = minimise(Objective(data, problem), TIGHT).result
    return result.x, result.status in (Status.CONVERGED, Status.STALLED)


def _sensitivity(signed: MatrixLike, inside: Array, w: Array, ridge: Each) -> float:
    """How far w moves when the data is shaken by a few times its rounding error."""
    shaken = signed[inside].astype(np.float64)
    values = shaken if isinstance(shaken, np.ndarray) else shaken.data
    values *= 1 + 8 * EPS * np.random.default_rng(0).uniform(-1, 1, values.shape)
    return max(TIGHT.tol, _change(lambda v: signed @ v, _ridge_fit(shaken, ridge)[0], w))
