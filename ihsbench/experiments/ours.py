"""Our own methods as the harness sees them. No other module here reaches into the solvers."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem, Statement
from ihsbench.sketches.api import Family
from ihsbench.solvers import curvature, driver
from ihsbench.solvers.result import Status

PARTS = ("t_sketch", "t_gradient", "t_hessian", "t_solve")  # of an iteration's time


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to run a method. What is None is left to the method."""

    method: str
    tol: float
    max_iter: int
    seed: int = 0
    gamma: float | None = None
    sketch: str | None = None  # the name of `family`
    family: Family | None = None  # called once for each sketch that is drawn


@dataclass(frozen=True)
class Iterate:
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
) -> Iterator[Iterate]:
    """Start from the feasible point nearest 0. `b` is None if A is a `Matrix` that holds it.

    Nothing is done until the first iterate is asked for, so the input checks are on the clock.
    """
    run = driver.prepare(
        A,
        b,
        problem,
        method=settings.method,
        gamma=settings.gamma,
        tol=settings.tol,
        seed=settings.seed,
    )
    run.sketch, run.family = settings.sketch, settings.family
    for now in driver.iterate(run, settings.max_iter, out_of_time):
        times = dict.fromkeys(PARTS, 0.0) | now.times
        reason = f"chose {run.method}: {run.reason}" if run.reason else ""
        yield Iterate(now.x, run.m, times, now.status, reason, now.error)


def reference(matrix: Matrix, problem: Problem) -> Reference:
    """The exact method's answer, as accurate as it can make it."""
    *_, last = iterates(matrix, None, problem, Settings(method="exact", tol=1e-15, max_iter=50))
    point = matrix.evaluate(last.x)
    residual = problem.residual(point, column_scale(matrix, problem.ridge))
    return Reference(point, residual, last.error_estimate)


def column_scale(matrix: Matrix, ridge: float = 0.0) -> Array:
    """The roots of the Hessian's diagonal, none of them zero."""
    return curvature.column_scale(matrix, ridge)


def blas_threads(d: int) -> AbstractContextManager[None]:
    """Limit BLAS's threads as `ihsbench.solve` does for d columns."""
    return driver.blas_for(d)
