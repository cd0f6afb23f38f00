"""The timed routines that methods are written in."""

from dataclasses import replace

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.sketches.base import Sketch
from ihsbench.solvers.clock import timed
from ihsbench.solvers.curvature import Curvature, softened
from ihsbench.solvers.rounding import gradient_noise
from ihsbench.solvers.steps import Step

SOFTEST = 1e-8  # A proximal term is weakened no further than this.
WASTED = 0.02  # A best step shorter than this means that the sketch all but lost a direction.


@timed("t_gradient")
def gradient_at(A: Matrix, x: Array) -> Point:
    return A.evaluate(x)


@timed("t_sketch")
def sketch_of(A: Matrix, S: Sketch) -> Array:
    return A.finite(S.apply(A))


@timed("t_sketch")
def sketch_with_target(A: Matrix, S: Sketch) -> tuple[Array, Array]:
    SA, Sb = S.apply_with_target(A)
    return A.finite(SA), Sb


@timed("t_sketch")
def sketch_with_gradient(A: Matrix, S: Sketch, x: Array) -> tuple[Array, Point]:
    SA, point = S.apply_with_gradient(A, x)
    return A.finite(SA), point


@timed("t_solve")
def solve_subproblem(
    problem: Problem, H: Hessian, point: Point, guess: Array | None = None
) -> Array:
    """The z that minimises ½(z − x)ᵀH(z − x) − gᵀ(z − x) + h(z). A `guess` at it saves time."""
    return problem.step(H, problem.descent(point), point.x, point.x if guess is None else guess)


@timed("t_solve")
def search_line(problem: Problem, step: Step) -> Step:
    """Move to the best point on the step's line. The objective is quadratic, so no pass is made."""
    start, end = step.start, step.end
    bend = step.energy + float(problem.ridge * step.p @ step.p)
    t, x = problem.line_search(step.hessian, problem.descent(start), start.x, end.x, bend)
    searched = _interpolate(step, t, x)
    if problem.objective(end) < (1 - 1e-9) * problem.objective(searched):  # Rounding misled it.
        t, searched = 1.0, end
    return replace(step, searched=searched, length=t)


def _interpolate(step: Step, t: float, x: Array) -> Point:
    """What a pass would tell about x, which lies t of the way along the step."""
    start, end = step.start, step.end
    sag = t * (1 - t) * step.energy
    if t < 1e-3:  # `end` is far out, and its sums would cancel.
        rss = start.rss - 2 * t * (start.gradient @ step.p) + t * t * step.energy
    else:
        rss = (1 - t) * start.rss + t * end.rss - sag
    fit = (1 - t) * start.fit + t * end.fit - sag
    gradient = (1 - t) * start.gradient + t * end.gradient
    return Point(x, gradient, max(rss, 0.0), max(fit, 0.0))


@timed("t_hessian")
def relieve_drag(
    A: Matrix, curvature: Curvature, step: Step, *, redrawn: bool = False
) -> Curvature:
    """Weaken the proximal term once it has held back two steps in a row.

    That happens when x must travel far in directions that A sends to zero, as under a tiny penalty.
    """
    H = step.hessian
    drag = H.drag(step.p, gradient_noise(A, step.start)) if curvature.trusted else 0.0
    held_back = bool(drag) and drag**2 > H.data_energy(step.p)
    if held_back and curvature.held_back and curvature.softening >= SOFTEST:
        return replace(softened(A, curvature, redrawn=redrawn), held_back=False)
    return replace(curvature, held_back=held_back)
