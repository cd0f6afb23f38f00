"""How far to go from x towards the minimiser z of the quadratic model."""

from dataclasses import replace

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.losses import squared
from ihsbench.matrices.point import Point
from ihsbench.qp.hessian import Hessian, StepFailure
from ihsbench.solvers.hessians import DEVIANCE_ERROR, HessianModel
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.sources import HessianSource
from ihsbench.solvers.step import History, Step, minimise_model

SUFFICIENT = 1e-4  # the share of a promised fall that a step must deliver (Armijo, 1966)
MOST_TRIALS = 60
LEAST_SHARE = 0.1  # of a step that has failed, for the next trial
NO_FALL = "no step lowers the objective"
WIDENING = 3.0  # of a trust region, after a step that succeeds
NEARLY_QUADRATIC = 2e-3  # the most that a cubic term may add to a step, for its quadratic term


def unit_step(source: HessianSource, model: HessianModel, point: Point, z: Array) -> Step:
    """Go to z. If AᵀA shows that this ends well within the tolerance, no pass is made there."""
    if model.predicts_gradients:
        step = Step(point, model.predicted(point, z), model, is_predicted=True)
        if _is_sure(source.objective, step, source.settings.tol):
            return step
    return Step(point, source.evaluate(z), model)


def _is_sure(objective: Objective, step: Step, tol: float) -> bool:
    """Whether rounding in the Gram matrix is too small to matter, to x or to the deviance."""
    model, allowed = step.model, tol * objective.fit_norm(step.end)
    error = model.step_error_bound(step.p, np.sqrt(max(step.quad_form, 0.0)))
    doubt = model.rank.entry_error * np.sum((model.hessian.scale * step.p) ** 2)
    has_digits = step.quad_form <= allowed**2 or doubt <= DEVIANCE_ERROR * step.end.deviance
    return bool(has_digits and error <= allowed / 2)


def exact_line_search(source: HessianSource, model: HessianModel, point: Point, z: Array) -> Step:
    return _best_on_line(source.objective, Step(point, source.evaluate(z), model))


@timed("t_solve")
def _best_on_line(objective: Objective, step: Step) -> Step:
    """The loss is quadratic along the step, so the passes at its two ends tell all of it."""
    start, z = step.start, step.end.x
    curvature = step.quad_form + float(objective.h.ridge * step.p @ step.p)
    t, x = objective.h.line_search(step.hessian, objective.descent(start), start.x, z, curvature)
    searched = squared.interpolated(start, step.end, t, x)
    # Rounding can pick a worse point than the end. And if the loss is only nearly quadratic, a very
    # short step would keep the start's interpolated gradient for ever, so a tie goes to the end.
    is_stuck = t < squared.SHORT_STEP and not objective.loss.quadratic
    if objective.value(step.end) < (1 + (1e-9 if is_stuck else -1e-9)) * objective.value(searched):
        t, searched = 1.0, step.end
    return replace(step, searched=searched, share=t)


def trust_region(
    source: HessianSource, model: HessianModel, point: Point, z: Array, history: History
) -> tuple[Step, History]:
    """For a loss that is not quadratic, whose full steps can diverge.

    Near the solution the loss is all but quadratic, and gets the exact line search. Further off,
    the step is shortened until the objective falls: along its line after a near miss, and else by
    damping, within a radius that later steps remember.
    """
    objective, H, x = source.objective, model.hessian, z
    for _ in range(MOST_TRIALS):
        x = _within(objective, H, point, x, history.radius)
        step = Step(point, source.evaluate(x, point), model)
        if x is z and _is_nearly_quadratic(objective, step):
            return _best_on_line(objective, step), history
        promised = H.times(step.p)[1]
        if _has_fallen(objective, point, step.end, promised):
            shortened = 1.0 if x is z else np.sqrt(promised / H.times(z - point.x)[1])
            wider = history._replace(radius=WIDENING * history.radius)
            return replace(step, shortened=shortened), wider
        if point.is_interpolated:  # The fault may lie in its gradient, so make a pass there.
            point = source.evaluate(point.x, point)
            x = z = minimise_model(objective, model, point, z)
            continue
        history = history.with_rejected_step()
        share = _shrinkage(objective, point, step.end, promised)
        if share > LEAST_SHARE:
            x = point.x + share * step.p
        else:
            history = history._replace(radius=share * _reach(objective, step.p))
    raise StepFailure(NO_FALL)


def backtrack(objective: Objective, start: Point, p: Array, promised: float) -> Point:
    """The end of the step p, or of a share of it, at which the objective has fallen enough.

    It falls from `start` at a rate of at least `promised`.
    """
    t = 1.0
    for _ in range(MOST_TRIALS):
        end = objective.evaluate(start.x + t * p, start)
        if _has_fallen(objective, start, end, t * promised):
            return end
        t *= _shrinkage(objective, start, end, t * promised)
    raise StepFailure(NO_FALL)


def _is_nearly_quadratic(objective: Objective, step: Step) -> bool:
    """Whether the trapezoid rule gives the loss's change along the step."""
    start, end = step.start, step.end
    cubic = (end.deviance - start.deviance + (start.descent + end.descent) @ step.p) / 2
    allowed = NEARLY_QUADRATIC * step.quad_form + objective.value_noise(start)
    return bool(abs(cubic) <= allowed < np.inf)


def _has_fallen(objective: Objective, start: Point, end: Point, promised: float) -> bool:
    rise = objective.value(end) - objective.value(start)
    is_enough = rise <= objective.value_noise(start) - SUFFICIENT * promised
    return bool(is_enough and np.isfinite(end.descent).all())


def _shrinkage(objective: Objective, start: Point, end: Point, promised: float) -> float:
    """For a step that has failed: where the parabola through both ends is lowest, within limits."""
    vertex = promised / (2 * (objective.value(end) - objective.value(start) + promised))
    return min(vertex, 0.5) if vertex > LEAST_SHARE else LEAST_SHARE


def _reach(objective: Objective, p: Array) -> float:
    """About how far a step moves η. Unlike the Hessian, it counts rows that have no curvature."""
    return float(np.linalg.norm(objective.data.norms() * p))


@timed("t_solve")
def _within(objective: Objective, H: Hessian, point: Point, z: Array, radius: float) -> Array:
    """z, or else the step with enough damping to keep its `_reach` (Levenberg and Marquardt).

    That holds back the directions whose curvature has faded, and leaves the others their full step.
    """
    damping = 0.0
    for _ in range(MOST_TRIALS):
        p = z - point.x
        length = _reach(objective, p)
        if length <= 1.5 * radius:
            break
        curvature = H.times(p)[1] / length**2 + damping
        damping += curvature * (length / radius - 1)
        z = objective.step(H.shifted(damping * objective.data.norms() ** 2), point, z)
    return z
