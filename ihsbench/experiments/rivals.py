"""Other libraries' solvers, each in every form that might be its fastest.

A form is a function from a tolerance to x. Its input is put in its favourite layout beforehand, off the clock.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import psutil
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_rows
from ihsbench.problems.base import Problem
from ihsbench.problems.separable import Separable

LADDER = tuple(10.0**-k for k in range(1, 17))
MANY = 10**5  # an iteration limit that the tolerance should meet first
Solver = Callable[[float], Array]
Forms = Iterator[tuple[str, Solver]]


class Skipped(Exception):
    """A rival is not installed, or cannot take the problem."""


def forms(name: str, A: Any, b: Array, problem: Problem) -> Forms:
    if name in ("celer", "skglm") and not find_spec(name):
        raise Skipped(f"{name} is not installed; the extra 'peers' brings it")
    if not isinstance(problem, Separable):
        raise Skipped(f"{name} does not solve this problem")
    used = np.flatnonzero(as_rows(A).norms())
    if len(used) == A.shape[1] or np.ndim(problem.lower) or np.ndim(problem.upper):
        return RIVALS[name](A, np.array(b), problem)
    # Empty columns only slow a rival down, and skglm's GramCD divides by their zero norm.
    trimmed = RIVALS[name](A[:, used], np.array(b), problem)
    return ((form, partial(_spread, solve, used, A.shape[1])) for form, solve in trimmed)


def _spread(solve: Solver, used: Array, d: int, tol: float) -> Array:
    x = np.zeros(d)
    x[used] = solve(tol)
    return x


def _penalty(name: str, A: Any, problem: Separable) -> dict[str, Any]:
    positive = bool(np.all(problem.lower == 0))
    if not problem.lam or np.isfinite(problem.upper).any() or (problem.bounded and not positive):
        raise Skipped(f"{name} is raced on LASSO and the elastic net only")
    whole = problem.lam + problem.ridge
    mixed = {"l1_ratio": problem.lam / whole} if problem.ridge else {}
    return {"alpha": whole / A.shape[0], "positive": positive, **mixed}


def _by_columns(A: Any) -> Any:
    return sp.csc_matrix(A, dtype=np.float64) if sp.issparse(A) else np.asfortranarray(A, np.float64)


def _dense(A: Any) -> Any:
    """Dense by columns, or None if that would crowd the memory."""
    if sp.issparse(A):
        return A.toarray(order="F") if 32 * A.shape[0] * A.shape[1] < psutil.virtual_memory().total else None
    return _by_columns(A)


def _fitting(make: Callable[[float], Any], X: Any, b: Array, **options: Any) -> Solver:
    def solve(tol: float) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The harness measures the true error, whatever the rival thinks of it.
            return np.ravel(make(tol).fit(X, b, **options).coef_)

    return solve


def _sklearn(A: Any, b: Array, problem: Separable) -> Forms:
    from sklearn.linear_model import ElasticNet, Ridge

    if problem.ridge and not (problem.lam or problem.bounded):
        yield "Ridge", _fitting(lambda tol: Ridge(problem.ridge, fit_intercept=False, tol=tol), A, b)
        if sp.issparse(A):
            yield (
                "Ridge, Cholesky",
                _fitting(lambda _: Ridge(problem.ridge, fit_intercept=False, solver="cholesky"), A, b),
            )
        return
    options = {"l1_ratio": 1.0, **_penalty("sklearn", A, problem), "fit_intercept": False, "copy_X": False}

    def model(precompute: Any) -> Callable[[float], Any]:
        return lambda tol: ElasticNet(precompute=precompute, tol=tol, max_iter=MANY, **options)

    X = _by_columns(A)
    if (dense := _dense(X)) is not None:  # It ignores precompute on sparse input.
        yield "precompute", _fitting(model(True), dense, b, check_input=False)
    yield "plain", _fitting(model(False), X, b, check_input=False)


def _celer(A: Any, b: Array, problem: Separable) -> Forms:
    import celer

    options, model = _penalty("celer", A, problem), celer.ElasticNet if problem.ridge else celer.Lasso
    yield model.__name__, _fitting(lambda tol: model(tol=tol, fit_intercept=False, **options), _by_columns(A), b)


def _skglm(A: Any, b: Array, problem: Separable) -> Forms:
    import skglm
    from skglm.penalties import L1, L1_plus_L2
    from skglm.solvers import GramCD

    options, X = _penalty("skglm", A, problem), _by_columns(A)
    model, penalty = (skglm.ElasticNet, L1_plus_L2) if problem.ridge else (skglm.Lasso, L1)

    def gram(**settings: bool) -> Solver:
        def solve(tol: float) -> Array:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                solver = GramCD(tol=tol, max_iter=MANY, fit_intercept=False, **settings)
                return solver.solve(X, b, None, penalty(**options))[0]

        return solve

    yield "GramCD", gram()
    yield "GramCD, accelerated", gram(greedy_cd=False, use_acc=True)
    yield model.__name__, _fitting(lambda tol: model(tol=tol, fit_intercept=False, **options), X, b)


def _lstsq(A: Any, b: Array, problem: Separable) -> Forms:
    from scipy.linalg import lstsq

    if problem.lam or problem.ridge or problem.bounded:
        raise Skipped("lstsq solves plain least squares only")
    if (X := _dense(A)) is None:
        raise Skipped("lstsq needs a dense copy of A, which would not fit in memory")
    for driver in ("gelsy", "gelsd"):
        yield driver, partial(lambda driver, _: lstsq(X, b, 1e-13, check_finite=False, lapack_driver=driver)[0], driver)


def _lsmr(A: Any, b: Array, problem: Separable) -> Forms:
    from scipy.sparse.linalg import lsmr

    if problem.lam or problem.bounded:
        raise Skipped("lsmr solves least squares and ridge only")
    yield "lsmr", lambda tol: lsmr(A, b, np.sqrt(problem.ridge), atol=tol, btol=tol, conlim=0, maxiter=MANY)[0]


RIVALS: dict[str, Callable[[Any, Array, Separable], Forms]] = {
    "sklearn": _sklearn,
    "celer": _celer,
    "skglm": _skglm,
    "lstsq": _lstsq,
    "lsmr": _lsmr,
}
