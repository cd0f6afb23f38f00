"""Check a problem against its data, run a method on it within limits, and sum up."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.inputs import vector
from ihsbench.problems.base import Problem, Statement
from ihsbench.problems.hessian import StepFailure
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.solvers import METHODS
from ihsbench.solvers.clock import stopwatch
from ihsbench.solvers.diagnosis import column_scale
from ihsbench.solvers.result import Record, Result, Status, warning_for
from ihsbench.solvers.routines import gradient_at
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Start
from ihsbench.solvers.stopping import has_grown

WORSE_OFF = 100  # A run that ends with this many times its first objective has diverged.


@dataclass(frozen=True)
class Solution:
    result: Result
    warning: str  # empty if it converged
    learned: Start  # for a later solve on the same data
    gap: float = np.nan  # the problem's duality gap at x
    rss: float = np.nan  # ‖b − Ax‖²


def bind(A: Matrix, statement: Statement | None) -> Problem:
    """The user's problem, checked against A, with any relative weight made absolute."""
    if isinstance(statement, type) or not isinstance(statement, Statement | None):
        raise InputError(
            f"problem must be None or a problem such as ihsbench.L1(5.0), not {statement!r}"
        )
    if isinstance(statement, Penalty):
        return statement.bind(A.d, lambda: null_gradient(A, statement.with_weights(A.d)))
    return (statement or Separable()).bind(A.d, A.correlations)


def null_gradient(A: Matrix, problem: Separable) -> Array:
    """The descent where an ℓ1 term would hold the penalised coefficients nearest zero."""
    if np.all(problem.lam) and problem.favours_zeros:
        return A.correlations()
    held = problem.holding_the_penalised(A.d)
    return held.descent(A.evaluate(inner_solve(A, held, Settings()).x))


def start_at(A: Matrix, problem: Problem, x0: ArrayLike | None = None) -> Start:
    """The feasible point nearest to x0, or to zero."""
    x = np.zeros(A.d) if x0 is None else vector("x0", x0, A.d, "column of A").copy()
    if x0 is not None and problem.is_smooth:  # No step would ever move these.
        x[A.norms() == 0] = 0.0
    return Start(problem.project(x))


def iterate(
    A: Matrix, problem: Problem, start: Start, settings: Settings, out_of_time: Callable[[], bool]
) -> Iterator[Iterate]:
    """Yield the method's iterates, each with its times, up to the first that has a status."""
    iterates = METHODS[settings.method](A, problem, start, settings)
    now = Iterate(start.x, np.nan, np.inf)
    for iteration in count(1):
        with stopwatch() as times, np.errstate(over="ignore", invalid="ignore"):
            try:
                now = next(iterates)
                limit = _limit_met(iteration, settings, out_of_time)
                if limit and not now.status:
                    now = _at_limit(problem, now, iterates, limit, settings.tol)
            except StepFailure:
                point = now.point or gradient_at(A, now.x)
                now = replace(now, point=point, objective=problem.objective(point))
                now = _cut_short(problem, now, Status.STALLED)
        if now.status == Status.CONVERGED and not problem.is_feasible(now.x):
            now = replace(now, status=Status.STALLED, error=np.inf)
        yield replace(now, times=dict(times), method=now.method or settings.method)
        if now.status:
            return


def _limit_met(
    iteration: int, settings: Settings, out_of_time: Callable[[], bool]
) -> Status | None:
    if iteration == settings.max_iter:
        return Status.MAX_ITER
    return Status.TIME_LIMIT if out_of_time() else None


def _at_limit(
    problem: Problem, now: Iterate, iterates: Iterator[Iterate], limit: Status, tol: float
) -> Iterate:
    """An exact answer that only lacks its check gets that, as part of the last iteration."""
    error = now.sharpest_error()
    if error <= tol < now.error and not now.m:
        now = next(iterates)
        if now.status:
            return now
    return _cut_short(problem, replace(now, error=error), limit)


def _cut_short(problem: Problem, now: Iterate, status: Status) -> Iterate:
    """End with `status`, or as diverged if the objective has grown `WORSE_OFF`-fold."""
    if now.origin and now.point and has_grown(problem, now.origin, now.point, WORSE_OFF):
        status = Status.DIVERGED
    return replace(now, status=status)


def run(A: Matrix, problem: Problem, start: Start, settings: Settings, began: float) -> Solution:
    """Solve to the end. `began` is the `time.perf_counter` from which the clock counts.

    After divergence, x is the point of lowest objective, and the error estimate is the last one.
    """
    deadline = began + (settings.time_limit or np.inf)
    trace: list[Record] = []
    best: Point | None = None
    with threads.serial_blas():
        for now in iterate(A, problem, start, settings, lambda: time.perf_counter() >= deadline):
            seconds = time.perf_counter() - began
            trace.append(
                Record(len(trace) + 1, seconds, now.objective, now.error, now.m, **now.times)
            )
            if settings.watch:
                settings.watch(trace[-1])
            candidates = filter(None, (best, now.origin, now.point))
            best = min(candidates, key=problem.objective, default=None)
        point = best if now.status == Status.DIVERGED else now.point
        if point is None and not A.streamed:  # Streamed data is not read again just for this.
            point = A.evaluate(now.x)
        residual = _residual(A, problem, point)
    first_objective = problem.objective(now.origin) if now.origin else np.nan
    x = np.array(point.x if point else now.x) + 0.0  # Adding zero turns -0.0 into 0.0.
    assert now.status is not None
    result = Result(
        x=x,
        status=now.status,
        iterations=len(trace),
        objective=problem.objective(point) if point else now.objective,
        error_estimate=now.error,
        residual=residual,
        method=now.method,
        sketch=now.sketch,
        m=now.m,
        reason=now.reason,
        seconds=time.perf_counter() - began,
        intercept=_intercept(A, x),
        trace=[Record(0, 0.0, first_objective, np.nan, 0), *trace],
    )
    warning = warning_for(result, settings.tol, settings.method)
    at_x = (problem.gap(point), point.rss) if point else ()
    return Solution(result, warning, now.learned or start, *at_x)


def inner_solve(A: Matrix, problem: Problem, settings: Settings, x0: Array | None = None) -> Result:
    """`run`, for a solve that is one step of some larger work."""
    return run(A, problem, start_at(A, problem, x0), settings, time.perf_counter()).result


def _intercept(A: Matrix, x: Array) -> float:
    if not A.centred:
        return 0.0
    means, target_mean = A.means()
    return float(target_mean - means @ x)


def _residual(A: Matrix, problem: Problem, point: Point | None) -> float:
    try:
        return problem.residual(point, column_scale(A, problem.ridge)) if point else np.nan
    except StepFailure:
        return np.nan
