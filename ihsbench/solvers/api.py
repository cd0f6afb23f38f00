"""The public solvers."""

import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ihsbench.errors import ConvergenceWarning, InputError, integer, number
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import real_array
from ihsbench.problems.base import Statement
from ihsbench.problems.budget import Simplex
from ihsbench.problems.hessian import StepFailure
from ihsbench.problems.separable import L1, lambda_max
from ihsbench.problems.svm import dual_data, primal_weights
from ihsbench.solvers.curvature import column_scale
from ihsbench.solvers.driver import blas_for, iterate, prepare
from ihsbench.solvers.result import Record, Result, Status
from ihsbench.solvers.run import Run

ADVICE = {
    Status.MAX_ITER: "Raise max_iter or gamma, or use method 'auto'.",
    Status.TIME_LIMIT: "Raise time_limit, or use method 'auto'.",
    Status.STALLED: "Rounding allows no more on this problem. Ask for a larger tol, or add a penalty.",
    Status.DIVERGED: "Raise gamma, or use method 'ihs-safe' or 'auto'.",
}


def solve(
    A: Any,
    b: Any,
    problem: Statement | None = None,
    *,
    method: str = "auto",
    sketch: str | None = None,
    gamma: float | None = None,
    s: int | None = None,
    tol: float = 1e-10,
    max_iter: int = 200,
    time_limit: float | None = None,
    seed: int | None = 0,
    x0: Any = None,
) -> Result:
    """Minimise ½‖Ax − b‖² + h(x).

    Parameters
    ----------
    A : (n, d) array, memory map, SciPy sparse matrix, pandas frame or Dask array
    b : (n,) or (n, 1) array
    problem : h. None for least squares, or an `L1`, `L2`, `ElasticNet`, `L1Ball`, `L2Ball`, `Box`, `Simplex`
        or `Polytope`
    method : "auto", "exact", "ihs" (the paper's), "ihs-safe", "ihs-fixed" or "sketch-and-solve"
    sketch, s : as in `ihsbench.sketch`; "countsketch" by default
    gamma : the sketch has gamma · d rows; 10 by default. Giving `sketch` or `gamma` makes "auto" sketch.
    tol : the relative prediction error ‖A(x − x*)‖ / ‖Ax*‖ to reach
    max_iter, time_limit : limits on iterations and seconds. An iteration that has begun is finished.
    seed : fixes the sketches; None draws fresh ones
    x0 : (d,) warm start, moved to the nearest feasible point

    Returns
    -------
    Result. Any status but "converged" comes with a `ConvergenceWarning`.

    References
    ----------
    Cormode and Dickens, "Iterative Hessian Sketch in Input Sparsity Time" (2019).

    Examples
    --------
    >>> import numpy as np, ihsbench as ib
    >>> A = np.random.default_rng(0).standard_normal((5000, 3))
    >>> r = ib.solve(A, A @ [2.0, 0.0, -1.0], ib.L1(5.0), method="ihs", gamma=20)
    >>> print(r.status, r.x.round(2))
    converged [ 2.  0. -1.]
    """
    options = {"method": method, "sketch": sketch, "gamma": gamma, "s": s, "tol": tol, "seed": seed, "x0": x0}
    return _warned(*quiet_solve(A, b, problem, max_iter=max_iter, time_limit=time_limit, **options))


def quiet_solve(
    A: Any, b: Any, problem: Statement | None, *, max_iter: int, time_limit: float | None = None, **options: Any
) -> tuple[Result, str]:
    """`solve`, with the text of its warning returned instead."""
    began = time.perf_counter()
    integer("max_iter", max_iter)
    deadline = np.inf if time_limit is None else began + number("time_limit", time_limit, strict=True)
    return _finish(prepare(A, b, problem, **options), max_iter, began, deadline)


def _warned(result: Result, complaint: str) -> Result:
    if complaint:
        warnings.warn(complaint, ConvergenceWarning, stacklevel=3)
    return result


class Path(NamedTuple):
    """`coefs[k]` solves LASSO for `lambdas[k]`, and `results[k]` tells how."""

    lambdas: Array
    coefs: Array
    results: list[Result]


def lasso_path(
    A: Any,
    b: Any,
    lambdas: Any = None,
    *,
    positive: bool = False,
    method: str = "auto",
    sketch: str | None = None,
    gamma: float | None = None,
    tol: float = 1e-10,
    max_iter: int = 200,
    seed: int | None = 0,
) -> Path:
    """Minimise ½‖Ax − b‖² + λ‖x‖₁ for many λ, forming the Gram matrix or the sketch once.

    `lambdas` defaults to 50 values from λ_max down to λ_max / 1000. They are solved from the largest down, each from
    the last solution (Friedman, Hastie and Tibshirani, 2010), and returned in the order given. `method` is "auto",
    "exact" or "ihs-fixed". The other arguments are those of `solve`.

    >>> import ihsbench as ib
    >>> ib.lasso_path([[1.0]], [5.0], [4.0, 1.0]).coefs.round(6)
    array([[1.],
           [4.]])
    """
    began = time.perf_counter()
    run = prepare(A, b, None, method=method, sketch=sketch, gamma=gamma, tol=tol, seed=seed)
    if run.method not in ("auto", "exact", "ihs-fixed"):
        raise InputError(f"a path keeps one Hessian, so its method is 'auto', 'exact' or 'ihs-fixed', not {method!r}")
    if lambdas is None:
        lambdas = lambda_max(run.A.evaluate(run.x).gradient, positive) * np.geomspace(1, 1e-3, 50)
    values = np.atleast_1d(real_array("lambdas", lambdas)).astype(float)
    if values.ndim != 1 or not values.size:
        raise InputError(f"lambdas must be a list of at least one number, but its shape is {values.shape}")
    problems, results = [L1(value, positive=positive) for value in values.tolist()], {}
    for k in np.argsort(-values):
        run.problem = problems[k].bind(run.A.d, lambda: values[:0])
        results[k] = _warned(*_finish(run, max_iter, began, np.inf))
        began = time.perf_counter()
    ordered = [results[k] for k in sorted(results)]
    return Path(values, np.array([result.x for result in ordered]), ordered)


def svm(X: Any, y: Any, C: float = 1.0, **options: Any) -> Result:
    """Minimise ½‖w‖² + C Σ max(0, 1 − yᵢ wᵀxᵢ)², through its dual, which is least squares over the simplex.

    X is (samples, features) and y has two distinct values, of which the larger is the positive class. The dual has
    one column a sample, so this suits data with more features than samples. `options` go to `solve`. In the result
    `x` is w, as in scikit-learn's ``LinearSVC(fit_intercept=False)``; the rest describes the dual.

    >>> import ihsbench as ib
    >>> ib.svm([[1.0, 0.0], [-1.0, 0.0]], [1, 0], C=1.0).x.round(6)
    array([0.8, 0. ])
    """
    A, b = dual_data(X, y, C)
    result = solve(A, b, Simplex(), **options)
    return replace(result, x=primal_weights(A, result.x))


def _finish(run: Run, max_iter: int, began: float, deadline: float) -> tuple[Result, str]:
    trace: list[Record] = []
    with blas_for(run.A.d):
        best = None
        for now in iterate(run, max_iter, lambda: time.perf_counter() >= deadline):
            if not trace:
                best = now.start
                trace.append(Record(0, 0.0, run.problem.objective(now.start) if now.start else np.nan, np.nan, 0))
            trace.append(Record(len(trace), time.perf_counter() - began, now.objective, now.error, run.m, **now.times))
            if best is None or now.objective < run.problem.objective(best):
                best = now.point
        assert now.status is not None
        point = best if now.status == Status.DIVERGED else now.point
        if point is None and not run.A.streamed:  # Data that streams is read once, and its residual is not known.
            point = run.A.evaluate(now.x)
        try:
            residual = run.problem.residual(point, column_scale(run.A, run.problem.ridge)) if point else np.nan
        except StepFailure:
            residual = np.nan
    result = Result(
        x=np.array(point.x if point else now.x) + 0.0,  # adding zero turns -0.0 into 0.0
        status=now.status,
        iterations=len(trace) - 1,
        objective=run.problem.objective(point) if point else now.objective,
        error_estimate=now.error,
        residual=residual,
        method=run.method,
        sketch=run.sketch if run.draws else None,
        m=run.m,
        reason=run.reason,
        seconds=time.perf_counter() - began,
        trace=trace,
    )
    if now.status == Status.CONVERGED:
        return result, ""
    one_pass = run.method == "sketch-and-solve"
    advice = "One pass cannot certify its answer; use method 'auto'." if one_pass else ADVICE[now.status]
    return result, (
        f"{run.method} ended as '{now.status}' after iteration {result.iterations}, with an estimated error of "
        f"{now.error:.1e} where tol={run.tol:g} was asked for. {advice}"
    )
