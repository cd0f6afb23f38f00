"""How far to go along a step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.losses import squared
from ihsbench.matrices.base import Point
from ihsbench.qp.hessian import Hessian, StepFailure
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.stopping import Step

SUFFICIENT = 1e-4  # the share of a promised fall that a step must deliver (Armijo, 1966)
MOST_TRIALS = 60
LEAST_SHARE = 0.1  # of a step that has failed, for the next trial
NO_FALL = "no step lowers the objective"
WIDENING = 3.0  # of a trust region, after a step that succeeds
NEARLY_QUADRATIC = 2e-3  # the most that a cubic term may add to a step, for its quadratic term
Evaluate = Callable[[Array, Point], Point]  # the pass at x, which is near a point


@timed("t_solve")
def best_on_line(objective: Objective, step: Step) -> Step:
    """The loss is quadratic along the step, so the passes at its two ends tell all of it."""
    start, z = step.start, step.end.x
    curvature = step.quad_form + float(objective.h.ridge * step.p @ step.p)
    t, x = objective.h.line_search(step.hessian, objective.descent(start), start.x, z, curvature)
    searched = squared.interpolated(start, step.end, t, x)
    # Rounding can mislead. So can a gradient that was itself interpolated, and would be kept.
    is_stuck = t < squared.SHORT_STEP and not objective.loss.quadratic
    if objective.value(step.end) < (1 + (1e-9 if is_stuck else -1e-9)) * objective.value(searched):
        t, searched = 1.0, step.end
    return replace(step, searched=searched, length=t)


def is_nearly_quadratic(objective: Objective, step: Step) -> bool:
    """Whether the trapezoid rule gives the loss's change along the step."""
    start, end = step.start, step.end
    cubic = (end.deviance - start.deviance + (start.descent + end.descent) @ step.p) / 2
    allowed = NEARLY_QUADRATIC * step.quad_form + objective.value_noise(start)
    return bool(abs(cubic) <= allowed < np.inf)


def has_fallen(objective: Objective, start: Point, end: Point, promised: float) -> bool:
    rise = objective.value(end) - objective.value(start)
    is_enough = rise <= objective.value_noise(start) - SUFFICIENT * promised
    return bool(is_enough and np.isfinite(end.descent).all())


def backtrack(
    objective: Objective, evaluate: Evaluate, start: Point, end: Point, promised: float
) -> tuple[Point, float]:
    """`end`, or a point nearer `start` at which the objective has fallen enough; and its share.

    The objective falls from `start` at a rate of at least `promised`.
    """
    p, t = end.x - start.x, 1.0
    for _ in range(MOST_TRIALS):
        if has_fallen(objective, start, end, t * promised):
            return end, t
        t *= shrinkage(objective, start, end, t * promised)
        end = evaluate(start.x + t * p, start)
    raise StepFailure(NO_FALL)


def shrinkage(objective: Objective, start: Point, end: Point, promised: float) -> float:
    """For a step that has failed: where the parabola through both ends is lowest, within limits."""
    vertex = promised / (2 * (objective.value(end) - objective.value(start) + promised))
    return min(vertex, 0.5) if vertex > LEAST_SHARE else LEAST_SHARE


def reach(objective: Objective, p: Array) -> float:
    """About how far a step moves η. Unlike the Hessian, it counts rows that have no curvature."""
    return float(np.linalg.norm(objective.data.norms() * p))


@timed("t_solve")
def within(objective: Objective, H: Hessian, point: Point, z: Array, radius: float) -> Array:
    """z, or else the step with enough damping to keep its `reach` (Levenberg and Marquardt).

    That holds back the directions whose curvature has faded, and leaves the others their full step.
    """
    damping = 0.0
    for _ in range(MOST_TRIALS):
        p = z - point.x
        length = reach(objective, p)
        if length <= 1.5 * radius:
            break
        curvature = H.times(p)[1] / length**2 + damping
        damping += curvature * (length / radius - 1)
        z = objective.step(H.shifted(damping * objective.data.norms() ** 2), point, z)
    return z
