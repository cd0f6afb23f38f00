"""Our own methods as the harness sees them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.solvers import driver
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import objective_of, start_at

PARTS = ("t_sketch", "t_gradient", "t_hessian", "t_solve")  # of an iteration's time


@dataclass(frozen=True)
class Progress:
    """A method's state after one iteration. Someone else's method gives x alone."""

    x: Array
    m: int = 0  # rows of the sketch
    times: Mapping[str, float] = field(default_factory=dict)  # seconds for each of PARTS
    status: Status | None = None  # Only the last iterate has one.
    reason: str = ""  # what `auto` chose, and why
    error_estimate: float = float("inf")


@dataclass(frozen=True)
class Reference:
    """x*, and the evidence for it."""

    point: Point
    residual: float  # of the optimality conditions, from a fresh pass over the data
    error_estimate: float


def iterates(
    A: Any,
    b: Array | None,
    problem: Statement,
    settings: Settings,
    out_of_time: Callable[[], bool] = lambda: False,
    intercept: bool = False,
) -> Iterator[Progress]:
    """Start from the feasible point nearest 0. `b` is None if A is a `Matrix` that holds it.

    Nothing is done until the first iterate is asked for, so the input checks are on the clock.
    """
    objective = objective_of(as_problem_data(A, b, intercept=intercept), problem)
    for now in driver.iterate(objective, start_at(objective), settings, out_of_time):
        times, reason = dict.fromkeys(PARTS, 0.0) | dict(now.times), ""
        if now.plan and settings.method == "auto":
            reason = "chose {}: {}".format(*now.plan.choice(settings.method))
        yield Progress(now.x, now.m, times, now.status, reason, now.error)


def reference(matrix: Matrix, problem: Regulariser) -> Reference:
    """The exact method's answer, as accurate as it can make it."""
    *_, last = iterates(matrix, None, problem, Settings(method="exact", tol=1e-15, max_iter=50))
    point = matrix.evaluate(last.x)
    residual = Objective(matrix, problem).optimality_residual(point)
    return Reference(point, residual, last.error_estimate)
