"""The iterative Hessian sketch, with a fresh sketch each step (Pilanci and Wainwright, 2016)."""

from collections.abc import Iterator

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.solvers.curvature import from_sketch
from ihsbench.solvers.routines import (
    WASTED,
    gradient_at,
    relieve_drag,
    search_line,
    sketch_of,
    sketch_with_gradient,
    solve_subproblem,
)
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.solvers.steps import Start, Step
from ihsbench.solvers.stopping import judged

REDRAWS = 20  # the most sketches that one step may wait for


@judged
def plain(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Step]:
    """The paper's iteration: x ← argmin ½‖SA(z − x)‖² − ⟨Aᵀ(b − Ax), z − x⟩ + h(z), S fresh."""
    data = _Reader(A, settings.sketching)
    point, curvature = data.gradient(start.x), None
    while True:
        SA = data.fresh_sketch()
        curvature = from_sketch(A, SA, problem.ridge, curvature, redrawn=True)
        z = solve_subproblem(problem, curvature.hessian, point)
        step = Step(point, data.gradient(z), curvature)
        yield step
        point, curvature = step.end, relieve_drag(A, curvature, step, redrawn=True)


@judged
def safe(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Step]:
    """The same with an exact line search, so that the objective never rises.

    Each time that a sketch loses a direction, Hessians are averaged over one more sketch.
    """
    data = _Reader(A, settings.sketching)
    point, curvature = data.gradient(start.x), None
    z, averaged = start.x, 1
    while True:
        for _ in range(REDRAWS):
            SA, keep = data.fresh_sketch(), 1 - 1 / averaged
            curvature = from_sketch(A, SA, problem.ridge, curvature, keep=keep, redrawn=True)
            if curvature.trusted:
                break
            averaged += 1
        assert curvature is not None
        z = solve_subproblem(problem, curvature.hessian, point, guess=z)
        step = search_line(problem, Step(point, data.gradient(z), curvature))
        yield step
        point, curvature = step.next, relieve_drag(A, curvature, step, redrawn=True)
        if step.length < WASTED:
            averaged += 1


class _Reader:
    """Gradients and fresh sketches. On streamed data, a gradient's pass makes the next sketch."""

    def __init__(self, A: Matrix, sketching: Sketching) -> None:
        self._A = A
        self._draws = sketching.draws(A)
        self._ready: list[Array] = []

    def gradient(self, x: Array) -> Point:
        if not self._A.streamed:
            return gradient_at(self._A, x)
        SA, point = sketch_with_gradient(self._A, next(self._draws), x)
        self._ready.append(SA)
        return point

    def fresh_sketch(self) -> Array:
        return self._ready.pop() if self._ready else sketch_of(self._A, next(self._draws))
