"""When to stop, without knowing x*.

Let z = x + p solve the subproblem with Hessian H, and G = AᵀA. Monotonicity of ∂h gives
‖z − x*‖_G ≤ ‖(G − H)p‖_{G⁻¹}, and if H ≤ βG that is at most √β · max(‖p‖_G, ‖p‖_H). The larger
norm, over ‖Az‖, is the error estimate. The promise of 10 · tol leaves room for β = 100, where a
sketch with m ≥ d has β near 4 or less. Two things can make a step small although z is far off, and
both are added: the proximal term's drag, and rounding.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, wraps

import numpy as np

from ihsbench.kernels.arrays import EPS
from ihsbench.matrices.base import Matrix, Point, out_of_range
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import RootHessian
from ihsbench.solvers.null_space import confined, hidden_error
from ihsbench.solvers.result import Status
from ihsbench.solvers.rounding import gradient_noise, noise_bound, noise_measured
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Method, Start, Step

RUNAWAY = 1e60  # Growth of the objective that ends a run. A lost direction can cause 1e18 and heal.
PATIENCE = 5  # iterations without progress before a stall is considered
PROGRESS = 0.8  # A step counts as progress if it is this much of the shortest so far.
NEAR_FLOOR = 100  # A stuck step within this many times its rounding error has stalled.
_RAN_AWAY: tuple[float, Status | None] = (np.inf, Status.DIVERGED)


def judged(steps_of: Callable[[Matrix, Problem, Start, Settings], Iterator[Step]]) -> Method:
    """A decorator that makes a method from endless steps, by applying the stopping rule."""

    @wraps(steps_of)
    def method(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
        return _follow(A, problem, steps_of(A, problem, start, settings), settings)

    return method


def has_grown(problem: Problem, origin: Point, point: Point, factor: float) -> bool:
    """Whether the objective at `point` is over `factor` times the problem's size at `origin`."""
    size = problem.objective(origin) + origin.fit + origin.rss
    return not problem.objective(point) <= factor * size + 1e-300


def _follow(
    A: Matrix, problem: Problem, steps: Iterator[Step], settings: Settings
) -> Iterator[Iterate]:
    """Give each step an error estimate, and the last a status."""
    origin, sketch = None, None
    shortest, idle = np.inf, 0
    for step in steps:
        origin = origin or _checked(A, step.start)
        sketch = settings.sketching.label if step.curvature.m else sketch
        size = _step_size(A, step)
        idle += 1
        if size < PROGRESS * shortest:
            shortest, idle = size, 0
        stuck = idle >= PATIENCE or size == 0
        if has_grown(problem, origin, step.next, RUNAWAY):
            error, status = _RAN_AWAY
        else:
            error, status = _error_and_status(A, problem, step, size, settings.tol, stuck)
        point = _final_point(problem, step) if status else step.next
        learned = Start(step.end.x, step.end, curvature=step.curvature)
        now = Iterate.at(point, problem, error, origin)
        now = replace(now, look_ahead=partial(_error_of_end, problem, step, error))
        yield replace(now, status=status, learned=learned, m=step.curvature.m, sketch=sketch)
        if status:
            return


def _checked(A: Matrix, point: Point) -> Point:
    """Raise if a column looks empty only because its squares underflowed."""
    if point.gradient[A.norms() == 0].any():
        raise out_of_range("A")
    return point


def _step_size(A: Matrix, step: Step) -> float:
    """The larger of ‖p‖_G and ‖p‖_H, and the proximal term's drag."""
    H = step.hessian
    length = np.sqrt(max(step.energy, H.data_energy(step.p)))
    drag = H.drag(step.p, gradient_noise(A, step.start))
    return float(step.curvature.miss(step.p, length) + drag)


def _error_and_status(
    A: Matrix, problem: Problem, step: Step, size: float, tol: float, stuck: bool
) -> tuple[float, Status | None]:
    """The relative error estimate, and a status if the solve is over."""
    trusted, fit = step.curvature.trusted, np.sqrt(step.end.fit)
    nothing_to_fit = max(size, fit) <= 8 * EPS * np.sqrt(step.end.rss)
    if nothing_to_fit and (trusted or size == 0):
        return _audited(A, problem, step, 0.0, tol)
    allowed = tol * fit
    if not trusted or (size > allowed and not stuck):
        return relative(size, fit), None
    floor = noise_bound(A, step.start, step.hessian)
    if floor > allowed:
        floor = noise_measured(A, problem, step.start, step.hessian, step.end.x)
    # After a line search, steps come from interpolated gradients, so a fresh one checks them.
    next_size = _size_of_next_step(problem, step) if step.searched else 0.0
    error = max(size, floor, next_size / 2)  # A next step no longer than this one changes nothing.
    if error <= allowed and (stuck or size <= floor / 2 or _x_has_settled(step, tol)):
        return _audited(A, problem, step, error, tol)
    at_rounding_floor = stuck and size <= NEAR_FLOOR * floor
    return relative(error, fit), Status.STALLED if at_rounding_floor else None


def _audited(
    A: Matrix, problem: Problem, step: Step, error: float, tol: float
) -> tuple[float, Status]:
    """The ending of a solve whose steps are over. It has stalled if they missed a direction."""
    error = relative(max(error, hidden_error(A, problem, step)), np.sqrt(step.end.fit))
    return error, Status.CONVERGED if error <= tol else Status.STALLED


def relative(error: float, fit: float) -> float:
    if not fit:
        return np.inf if error else 0.0
    return float(error / fit)


def _size_of_next_step(problem: Problem, step: Step) -> float:
    """From the gradient at the step's end, so with no pass."""
    H, z = step.hessian, step.end.x
    again = confined(problem, step.curvature).step(H, problem.descent(step.end), z, z) - z
    return float(np.sqrt(H.data_energy(again)))


def _error_of_end(problem: Problem, step: Step, error: float) -> float:
    """A step's size is the error before it. The size of the next is the error that it leaves."""
    if not step.curvature.trusted or not np.isfinite(step.end.fit):
        return error
    return relative(_size_of_next_step(problem, step), np.sqrt(step.end.fit))


def _x_has_settled(step: Step, tol: float) -> bool:
    """On ill-conditioned data a small error in Ax can hide a large one in x."""
    H = step.hessian
    if not isinstance(H, RootHessian):
        return True
    return bool(np.linalg.norm(H.scale * step.p) <= tol * np.linalg.norm(H.scale * step.end.x))


def _final_point(problem: Problem, step: Step) -> Point:
    """The subproblem's own solution, if it is as good: it has exact zeros, unlike a short step."""
    rounding = 8 * EPS * (step.next.rss + step.next.fit)
    as_good = problem.objective(step.end) <= problem.objective(step.next) + rounding
    return step.end if as_good else step.next
