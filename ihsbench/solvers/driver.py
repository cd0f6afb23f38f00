"""Run a plan's stages within the limits, and sum up. Nothing else moves to the next stage."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ihsbench.clock import stopwatch
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_square
from ihsbench.matrices.point import Point
from ihsbench.problems.base import Regulariser
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.plan import SOLVERS, plan_for
from ihsbench.solvers.result import Plan, Record, Result, Status, warning_for, warning_for_unbounded
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, WarmStart

OUTGROWN = "the sketch had to grow as large as A, so A itself was factored"
SKETCHED_EARLIER = "a sketch served on the way, but not in the last steps"
WORSE_OFF = 100  # A run that ends with this many times its first objective has diverged.


@dataclass(frozen=True)
class Solution:
    result: Result
    warning: str  # empty if it converged
    learned: WarmStart  # for a later solve on the same data
    point: Point | None = None  # at x
    h: Regulariser | None = None  # if the loss is quadratic

    def gap(self) -> float:
        """The duality gap at x, for a problem that has one."""
        return self.h.gap(self.point) if self.h and self.point else np.nan


def follow(
    plan: Plan, objective: Objective, warm: WarmStart, settings: Settings
) -> Iterator[Iterate]:
    """Yield each stage's iterates, with the plan as it then stands.

    When a stage gives up, those that are left are priced again with what it learned, and the
    cheapest starts from its x. If none is left, the solve has stalled.
    """
    origin, error = None, np.inf
    while stage := plan.running:
        within_budget = replace(settings, budget=plan.cost_of_next)
        try:
            for now in SOLVERS[stage.solver].run(objective, warm, within_budget):
                origin, error = origin or now.origin, now.error
                remark = OUTGROWN if SOLVERS[stage.solver].sketches and not now.m else ""
                yield now._replace(origin=origin, plan=plan._replace(inner=now.plan, remark=remark))
            return
        except GaveUp as ending:
            rest, warm = plan_for(objective, ending.warm, settings, among=plan.waiting)
            plan = plan.handed_over(ending.reason, rest)
    require_square(objective.data.d)  # If that is why no solver is left, the user must hear it.
    point = warm.point or objective.evaluate(warm.x)
    last = Iterate.at(point, objective, error, origin or point)
    yield last._replace(status=Status.STALLED, plan=plan)


def iterate(
    objective: Objective,
    warm: WarmStart,
    settings: Settings,
    out_of_time: Callable[[], bool],
    plan: Plan | None = None,
) -> Iterator[Iterate]:
    """Yield iterates, each with its times, up to the first that has a status or meets a limit."""
    if plan is None:
        plan, warm = plan_for(objective, warm, settings)
    iterates = follow(plan, objective, warm, settings)
    now, has_sketched = Iterate(warm.x, np.nan, np.inf, plan=plan), False
    for iteration in count(1):
        with stopwatch() as times, np.errstate(over="ignore", invalid="ignore"):
            try:
                now = next(iterates)
                limit = _limit_met(iteration, settings, out_of_time)
                if limit and not now.status:
                    now = _at_limit(objective, now, iterates, limit, settings.tol)
            except StepFailure:
                point = now.point or objective.evaluate(now.x)
                now = now._replace(point=point, objective=objective.value(point))
                now = _cut_short(objective, now, Status.STALLED)
        if now.status == Status.CONVERGED and not objective.h.is_feasible(now.x):
            now = now._replace(status=Status.STALLED, error=np.inf)
        has_sketched = has_sketched or "t_sketch" in times
        if has_sketched and not now.m and now.plan and now.plan.inner:
            now = now._replace(plan=now.plan._replace(remark=SKETCHED_EARLIER))
        yield now._replace(times=dict(times))
        if now.status:
            return


def _limit_met(
    iteration: int, settings: Settings, out_of_time: Callable[[], bool]
) -> Status | None:
    if iteration == settings.max_iter:
        return Status.MAX_ITER
    return Status.TIME_LIMIT if out_of_time() else None


def _at_limit(
    objective: Objective, now: Iterate, iterates: Iterator[Iterate], limit: Status, tol: float
) -> Iterate:
    """End at a limit. If an unsketched solve lacks only the step that checks it, take that too."""
    error = now.sharpest_error()
    if error <= tol < now.error and not now.m:
        now = next(iterates)
        if now.status:
            return now
    return _cut_short(objective, now._replace(error=error), limit)


def _cut_short(objective: Objective, now: Iterate, status: Status) -> Iterate:
    """End with `status`, or as diverged if the objective has grown `WORSE_OFF`-fold."""
    if now.origin and now.point and objective.has_grown(now.origin, now.point, WORSE_OFF):
        status = Status.DIVERGED
    return now._replace(status=status)


def run(
    objective: Objective,
    warm: WarmStart,
    settings: Settings,
    began: float | None = None,
    plan: Plan | None = None,
) -> Solution:
    """Solve to the end. `began` is the `time.perf_counter` from which the clock counts.

    After divergence, x is the point of lowest objective, and the error estimate is the last one.
    """
    began = time.perf_counter() if began is None else began
    deadline = began + (settings.time_limit or np.inf)
    trace: list[Record] = []
    best: Point | None = None
    with threads.serial_blas():
        for now in iterate(
            objective, warm, settings, lambda: time.perf_counter() >= deadline, plan
        ):
            seconds = time.perf_counter() - began
            trace.append(
                Record(len(trace) + 1, seconds, now.objective, now.error, now.m, **now.times)
            )
            if settings.watch:
                settings.watch(trace[-1])
            candidates = filter(None, (best, now.origin, now.point))
            best = min(candidates, key=objective.value, default=None)
        point = best if now.status == Status.DIVERGED else now.point
        if point is None and not objective.data.streamed:  # That is not read again just for this.
            point = objective.evaluate(now.x)
        residual = objective.optimality_residual(point) if point else np.nan
    first_objective = objective.value(now.origin) if now.origin else np.nan
    x = np.array(point.x if point else now.x) + 0.0  # Adding zero turns -0.0 into 0.0.
    if objective.h.is_smooth and not objective.loss.quadratic:
        x[objective.data.norms() == 0] = 0.0  # BFGS updates leave rounding errors there.
    assert now.status is not None and now.plan is not None
    method, reason = now.plan.choice(settings.method)
    result = Result(
        x=objective.loss.coefficients(objective.data, x),
        status=now.status,
        iterations=len(trace),
        objective=objective.value(point) if point else now.objective,
        error_estimate=now.error,
        residual=residual,
        method=method,
        sketch=now.sketch,
        m=now.m,
        reason=reason,
        seconds=time.perf_counter() - began,
        intercept=objective.intercept(x, point),
        trace=[Record(0, 0.0, first_objective, np.nan, 0), *trace],
        plan=now.plan._replace(status=now.status),
    )
    warning = warning_for(result, settings.tol, settings.method)
    if now.runaway is not None:
        warning = warning_for_unbounded(
            list(map(settings.name_of, _columns(objective, now.runaway)))
        )
    h = objective.h if objective.loss.quadratic else None
    return Solution(result, warning, now.learned or warm, point, h)


def _columns(objective: Objective, variables: Array) -> list[int]:
    """The columns of A that these variables belong to, in the same order."""
    ranks = np.zeros(objective.data.d)
    ranks[variables] = np.arange(len(variables), 0, -1)
    ranks = np.atleast_2d(objective.loss.coefficients(objective.data, ranks).T).max(axis=0)
    return np.argsort(-ranks)[: np.count_nonzero(ranks)].tolist()
