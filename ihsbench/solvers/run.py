"""The state of one solve, and the operations that methods are written in. Each is timed."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.sketches import api as sketches
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import derive
from ihsbench.solvers.curvature import Curvature
from ihsbench.solvers.stopping import Step


@dataclass(frozen=True)
class Guess:
    """An answer that comes without a look at the whole problem, and so cannot be certified."""

    x: Array
    error: float
    objective: float


@dataclass
class Run:
    A: Matrix
    problem: Problem
    x: Array  # a feasible start
    tol: float
    seed: int
    method: str
    sketch: str | None = None
    family: sketches.Family | None = None
    gamma: float | None = None
    reason: str = ""
    m: int = 0  # rows sketched for the present Hessian
    draws: int = 0
    # What a method that keeps its Hessian leaves for the next problem on the same data:
    kept: tuple[Curvature, Hessian, Point] | None = None
    times: dict[str, float] = field(default_factory=dict)
    _guess: Array | None = None

    @contextmanager
    def timed(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.times[part] = self.times.get(part, 0.0) + time.perf_counter() - began

    def draw(self, m: int | None = None) -> Sketch:
        """The next S, by default of γd rows."""
        self.sketch, self.gamma = self.sketch or "countsketch", self.gamma or 10.0
        self.m = m or sketches.size(self.gamma, self.A.d)
        sketches.require_room(self.m, self.A.d)
        self.draws += 1
        return (self.family or sketches.family(self.sketch))(self.m, self.A.n, derive(self.seed, self.draws))

    def sketched(self, m: int | None = None) -> Array:
        with self.timed("t_sketch"):
            return self.A.finite(self.draw(m).apply(self.A))

    def visit(self, x: Array) -> tuple[Point, Array | None]:
        """The gradient at x and, where a pass is dear, the next sketch from the same pass, timed as sketching."""
        if not self.A.streamed:
            return self.evaluate(x), None
        with self.timed("t_sketch"):
            SA, point = self.draw().apply_with_gradient(self.A, x)
        return point, self.A.finite(SA)

    def evaluate(self, x: Array) -> Point:
        with self.timed("t_gradient"):
            return self.A.evaluate(x)

    def step(self, H: Hessian, point: Point) -> Array:
        """Solve the subproblem at `point`, warm-started from the last solution."""
        with self.timed("t_solve"):
            guess = point.x if self._guess is None else self._guess
            self._guess = self.problem.step(H, self.problem.descent(point), point.x, guess)
        return self._guess

    def line_search(self, start: Point, end: Point, H: Hessian, trusted: bool) -> tuple[float, Step]:
        """Move to the best point on the line. The objective is quadratic, so that needs no further pass."""
        with self.timed("t_solve"):
            p = end.x - start.x
            curvature = float(p @ (start.gradient - end.gradient))
            whole = curvature + self.problem.ridge * (p @ p)
            t, x = self.problem.line_search(H, self.problem.descent(start), start.x, end.x, whole)
            if t < 1e-3:  # `end` is far out, and its sums would cancel
                rss = start.rss - 2 * t * (start.gradient @ p) + t * t * curvature
            else:
                rss = (1 - t) * start.rss + t * end.rss - t * (1 - t) * curvature
            fit = (1 - t) * start.fit + t * end.fit - t * (1 - t) * curvature
            moved = Point(x, (1 - t) * start.gradient + t * end.gradient, max(rss, 0.0), max(fit, 0.0))
            if self.problem.objective(end) < (1 - 1e-9) * self.problem.objective(moved):  # Rounding misled the search.
                t, moved = 1.0, replace(end)
        return t, Step(start, end, moved, H, trusted)


Steps = Iterator[Step | Guess]
