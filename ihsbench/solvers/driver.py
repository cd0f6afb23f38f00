"""Check a request, and run its method under the stopping rule. To add a method, list it in `METHODS`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from ihsbench.errors import InputError, integer, number, unknown
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.memory import require_square
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.inputs import as_matrix, vector
from ihsbench.problems.base import Statement
from ihsbench.problems.hessian import StepFailure
from ihsbench.problems.separable import Separable
from ihsbench.sketches import api as sketches
from ihsbench.sketches.stream import resolve
from ihsbench.solvers import METHODS
from ihsbench.solvers.result import Status
from ihsbench.solvers.run import Guess, Run
from ihsbench.solvers.stopping import Judge


@dataclass(frozen=True)
class Iterate:
    """A method's state after one iteration. Only the last has a status."""

    x: Array
    objective: float
    error: float
    status: Status | None
    times: dict[str, float]
    point: Point | None = None
    start: Point | None = None


def prepare(
    A: Any,
    b: Any,
    problem: Statement | None,
    *,
    method: str = "auto",
    sketch: str | None = None,
    gamma: float | None = None,
    s: int | None = None,
    tol: float,
    seed: int | None = 0,
    x0: Any = None,
) -> Run:
    """Check everything that a solve is given. The arguments are those of `solve`."""
    name = str(method).lower()
    if name not in METHODS:
        raise unknown("method", method, METHODS)
    family = None if sketch is None and s is None else sketches.family(sketch or "countsketch", s)
    gamma = None if gamma is None else number("gamma", gamma, 1.0)
    if name == "exact" and (family or gamma):
        warnings.warn("method 'exact' draws no sketch, so sketch and gamma have no effect", stacklevel=4)
    if isinstance(problem, type) or not isinstance(problem, Statement | None):
        raise InputError(f"problem must be None or a problem such as ihsbench.L1(5.0), not {problem!r}")
    if b is None and not isinstance(A, Matrix):
        raise InputError("b must have one value for each row of A, but it is None")
    tol, seed, matrix = number("tol", tol), resolve(seed), as_matrix(A, b)
    d = matrix.d
    require_square(d)
    x = np.zeros(d) if x0 is None else vector("x0", x0, d, "column of A").copy()
    bound = (problem or Separable()).bind(d, lambda: matrix.evaluate(np.zeros(d)).gradient)
    return Run(matrix, bound, bound.project(x), tol, seed, name, sketch and sketch.lower(), family, gamma)


def blas_for(d: int) -> AbstractContextManager[None]:
    """BLAS's own threads pay only on large factorisations."""
    return threads.serial_blas() if d <= 2048 else nullcontext()


def iterate(run: Run, max_iter: int, out_of_time: Callable[[], bool]) -> Iterator[Iterate]:
    """Yield the iterates of `run.method` until one has a status."""
    max_iter, judge, problem = integer("max_iter", max_iter), Judge(run.A, run.problem, run.tol), run.problem
    steps = METHODS[run.method](run)
    last = Iterate(run.x, np.nan, np.inf, None, {})
    for count in range(1, max_iter + 1):
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                step = next(steps)
                if isinstance(step, Guess):
                    break
                error, status = judge(step)
        except StepFailure:
            point = last.point or run.evaluate(last.x)
            status = Status.DIVERGED if judge.ran_away(point) else Status.STALLED
            yield Iterate(last.x, problem.objective(point), last.error, status, _drain(run), point)
            return
        point = step.next
        if status is None and (count == max_iter or out_of_time()):
            limit = Status.MAX_ITER if count == max_iter else Status.TIME_LIMIT
            status = Status.DIVERGED if judge.ran_away(point) else limit
        elif status and problem.objective(step.end) <= problem.objective(point) + 8 * EPS * (point.rss + point.fit):
            point = step.end  # The subproblem's own solution has exact zeros, where a shortened step has not.
        last = Iterate(point.x, problem.objective(point), error, status, _drain(run), point, step.start)
        yield last
        if status:
            return
    assert isinstance(step, Guess)
    yield Iterate(step.x, step.objective, step.error, Status.MAX_ITER, _drain(run))


def _drain(run: Run) -> dict[str, float]:
    times = run.times.copy()
    run.times.clear()
    return times
