"""Other libraries' solvers, each in every form that might be its fastest.

A form is a function from a tolerance to x. Its input is put in its favourite layout beforehand,
off the clock. To add a rival, write a generator of its forms and list it in `RIVALS`.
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

LADDER = tuple(10.0**-k for k in range(1, 17))  # the tolerances at which a rival is run
MANY = 10**5  # an iteration limit that the tolerance should meet first
Solver = Callable[[float], Array]
Forms = Iterator[tuple[str, Solver]]


class Skipped(Exception):
    """A rival is not installed, or cannot take the problem."""


def forms(name: str, A: Any, b: Array, problem: Problem) -> Forms:
    """The named forms of a rival, ready to run on this problem."""
    if name in ("celer", "skglm") and not find_spec(name):
        raise Skipped(f"{name} is not installed; the extra 'peers' brings it")
    if not isinstance(problem, Separable):
        raise Skipped(f"{name} does not solve this problem")
    d = A.shape[1]
    used = np.flatnonzero(as_rows(A).norms())
    bounds_by_column = np.ndim(problem.lower) or np.ndim(problem.upper)
    if len(used) == d or bounds_by_column:
        return RIVALS[name](A, np.array(b), problem)
    # Empty columns only slow a rival down, and skglm's GramCD divides by their zero norm.
    trimmed = RIVALS[name](A[:, used], np.array(b), problem)
    return ((form, partial(_padded, solve, used, d)) for form, solve in trimmed)


def _padded(solve: Solver, used: Array, d: int, tol: float) -> Array:
    """Solve for the used columns, and give the others zero."""
    x = np.zeros(d)
    x[used] = solve(tol)
    return x


def _penalty(name: str, A: Any, problem: Separable) -> dict[str, Any]:
    """The problem in the keywords of scikit-learn, which celer and skglm share."""
    positive = bool(np.all(problem.lower == 0))
    other_bounds = np.isfinite(problem.upper).any() or (problem.bounded and not positive)
    if not problem.lam or other_bounds:
        raise Skipped(f"{name} is raced on LASSO and the elastic net only")
    whole = problem.lam + problem.ridge
    keywords = {"alpha": whole / A.shape[0], "positive": positive}
    if problem.ridge:
        keywords["l1_ratio"] = problem.lam / whole
    return keywords


def _by_columns(A: Any) -> Any:
    if sp.issparse(A):
        return sp.csc_matrix(A, dtype=np.float64)
    return np.asfortranarray(A, np.float64)


def _dense(A: Any) -> Array | None:
    """Dense by columns, or None if that would take over a quarter of the memory."""
    if not sp.issparse(A):
        return _by_columns(A)
    nbytes = 8 * A.shape[0] * A.shape[1]
    return A.toarray(order="F") if 4 * nbytes < psutil.virtual_memory().total else None


def _fitting(estimator: Callable[..., Any], X: Any, b: Array, **fit_options: Any) -> Solver:
    """The form that fits `estimator(tol=...)`, with no intercept."""

    def solve(tol: float) -> Array:
        # The harness measures the true error, whatever the rival thinks of it.
        with warnings.catch_warnings(action="ignore"):
            model = estimator(tol=tol, fit_intercept=False)
            return np.ravel(model.fit(X, b, **fit_options).coef_)

    return solve


def _sklearn(A: Any, b: Array, problem: Separable) -> Forms:
    from sklearn.linear_model import ElasticNet, Ridge

    if problem.ridge and not (problem.lam or problem.bounded):
        ridge = partial(Ridge, problem.ridge)
        yield "Ridge", _fitting(ridge, A, b)
        if sp.issparse(A):
            yield "Ridge, Cholesky", _fitting(partial(ridge, solver="cholesky"), A, b)
        return
    penalty = {"l1_ratio": 1.0} | _penalty("sklearn", A, problem)
    plain = partial(ElasticNet, max_iter=MANY, copy_X=False, **penalty)
    X = _by_columns(A)
    dense = _dense(X)  # It ignores precompute on sparse input.
    if dense is not None:
        yield "precompute", _fitting(partial(plain, precompute=True), dense, b, check_input=False)
    yield "plain", _fitting(plain, X, b, check_input=False)


def _celer(A: Any, b: Array, problem: Separable) -> Forms:
    import celer

    penalty = _penalty("celer", A, problem)
    model = celer.ElasticNet if problem.ridge else celer.Lasso
    yield model.__name__, _fitting(partial(model, **penalty), _by_columns(A), b)


def _skglm(A: Any, b: Array, problem: Separable) -> Forms:
    import skglm
    from skglm.penalties import L1, L1_plus_L2
    from skglm.solvers import GramCD

    penalty = _penalty("skglm", A, problem)
    X = _by_columns(A)
    model, penalty_class = (skglm.ElasticNet, L1_plus_L2) if problem.ridge else (skglm.Lasso, L1)

    def gram_cd(tol: float, **settings: bool) -> Array:
        with warnings.catch_warnings(action="ignore"):
            solver = GramCD(tol=tol, max_iter=MANY, fit_intercept=False, **settings)
            return solver.solve(X, b, None, penalty_class(**penalty))[0]

    yield "GramCD", gram_cd
    yield "GramCD, accelerated", partial(gram_cd, greedy_cd=False, use_acc=True)
    yield model.__name__, _fitting(partial(model, **penalty), X, b)


def _lstsq(A: Any, b: Array, problem: Separable) -> Forms:
    from scipy.linalg import lstsq

    if problem.lam or problem.ridge or problem.bounded:
        raise Skipped("lstsq solves plain least squares only")
    X = _dense(A)
    if X is None:
        raise Skipped("lstsq needs a dense copy of A, which would not fit in memory")

    def solve(driver: str, _tol: float) -> Array:
        return lstsq(X, b, 1e-13, check_finite=False, lapack_driver=driver)[0]

    for driver in ("gelsy", "gelsd"):
        yield driver, partial(solve, driver)


def _lsmr(A: Any, b: Array, problem: Separable) -> Forms:
    from scipy.sparse.linalg import lsmr

    if problem.lam or problem.bounded:
        raise Skipped("lsmr solves least squares and ridge only")

    def solve(tol: float) -> Array:
        return lsmr(A, b, np.sqrt(problem.ridge), atol=tol, btol=tol, conlim=0, maxiter=MANY)[0]

    yield "lsmr", solve


RIVALS: dict[str, Callable[[Any, Array, Separable], Forms]] = {
    "sklearn": _sklearn,
    "celer": _celer,
    "skglm": _skglm,
    "lstsq": _lstsq,
    "lsmr": _lsmr,
}
