"""When Newton's method may stop, without knowing the solution x*.

The idea is that a short step means a small error. Let z = x + p minimise the model, whose Hessian H
stands in for the true one, G. Because h is convex, ‖z − x*‖_G ≤ ‖(G − H)p‖_{G⁻¹}, and if H ≤ βG
that is at most √β · max(‖p‖_G, ‖p‖_H). The larger of those norms, over ‖Az‖, is the error estimate.
`converged` promises 10 · tol, which leaves room for β = 100. A sketch has β near 4 or less.

A step can also be short while z is far off. So the estimate allows for each of these:

| cause                                          | allowed for by                          |
|------------------------------------------------|-----------------------------------------|
| damping holds the step back                    | `_step_size` adds its bias              |
| rounding in the gradient hides the rest        | `_rounding_floor`                       |
| a sketch has lost a direction                  | no verdict unless it `keeps_rank`       |
| a real direction is too faint for H to show    | `_hidden_error`                         |
| H is old, and the curvature has fallen since   | `_allowing_for_age`                     |
| there is no minimiser, and the curvature fades | `drift`, which ends in `unbounded`      |

A solve has stalled when its steps have stopped shrinking, and rounding explains why.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Matrix, out_of_range
from ihsbench.matrices.point import Point
from ihsbench.qp.hessian import Hessian, RootHessian
from ihsbench.solvers.drift import RUNNING, drift, runaway_columns, runaway_columns_so_far
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.result import Status
from ihsbench.solvers.solver import Iterate
from ihsbench.solvers.step import Step, in_row_space

DIVERGENCE = 1e60  # of the objective, as a factor. A lost direction can cause 1e18, and heal.
PATIENCE = 5  # iterations without progress before a stall is considered
PROGRESS = 0.8  # A step counts as progress if it is this much of the shortest so far.
NEAR_FLOOR = 100  # A stuck step within this many times its rounding error has stalled.
PURIFICATIONS = 30
BETA_FOR_AGE = 10  # the factor of β = 100 that is set aside for a Hessian's age
BRISK = 0.3  # While steps shrink to this share or less, there is a minimiser to close in on.
REVIEW = 12  # slow steps between two thorough looks for a proof that there is none


class Verdict(NamedTuple):
    error: float  # relative
    status: Status | None = None  # if the solve is over
    runaway: Array | None = None  # the columns to blame, if there is no minimiser


class Progress(NamedTuple):
    """How the sizes of the steps have gone."""

    steps: int = 0
    size: float = np.inf  # of the latest
    size_before: float = np.inf
    shortest: float = np.inf  # of those that counted as progress
    idle: int = 0  # steps since the last of those

    def after(self, size: float, objective_fell: bool) -> "Progress":
        gains = size < PROGRESS * self.shortest or objective_fell
        shortest, idle = (size, 0) if gains else (self.shortest, self.idle + 1)
        return Progress(self.steps + 1, size, self.size, shortest, idle)

    @property
    def is_stuck(self) -> bool:
        return self.idle >= PATIENCE or self.size == 0


def with_stopping_rule(
    objective: Objective, steps: Iterator[Step], tol: float, sketch: str | None
) -> Iterator[Iterate]:
    """Give each of these endless steps an error estimate, and the last a status."""
    origin, sketch_used, progress = None, None, Progress()
    for step in steps:
        origin = origin or _checked(objective.data, step.start)
        sketch_used = sketch if step.model.m else sketch_used
        progress = progress.after(_step_size(objective, step), _clearly_falls(objective, step))
        verdict = Verdict(np.inf, Status.DIVERGED)
        if not objective.has_grown(origin, step.next, DIVERGENCE):
            verdict = _by_size(objective, step, progress, tol)
        if not objective.loss.quadratic:
            verdict = _allowing_for_age(objective, step, verdict, tol)
            verdict = _unless_unbounded(objective, origin, step, progress, verdict)
        point = _final_point(objective, step) if verdict.status else step.next
        yield Iterate.at(point, objective, verdict.error, origin)._replace(
            status=verdict.status,
            learned=step.learned,
            m=step.model.m,
            sketch=sketch_used,
            runaway=verdict.runaway,
            look_ahead=partial(_error_of_end, objective, step, verdict.error),
        )
        if verdict.status:
            return


def _checked(A: Matrix, point: Point) -> Point:
    """Raise if a column looks empty only because its squares underflowed."""
    if point.descent[A.norms() == 0].any():
        raise out_of_range("A")
    return point


def _clearly_falls(objective: Objective, step: Step) -> bool:
    """Where the curvature changes, steps can grow and still be progress."""
    if objective.loss.quadratic:
        return False
    fall = objective.value(step.start) - objective.value(step.next)
    return bool(fall > 1e4 * objective.value_noise(step.start))


def _step_size(objective: Objective, step: Step) -> float:
    """The larger of ‖p‖_G and ‖p‖_H, plus what damping held back, before any backtracking.

    With AᵀA itself for H, only its rounding is left of the error, which may be far less.
    """
    H = step.hessian
    length = np.sqrt(max(step.quad_form, H.data_quad_form(step.p)))
    bias = H.damping_bias(step.p, objective.gradient_noise(step.start))
    whole = (step.model.step_error_bound(step.p, length) + bias) / step.shortened
    return float(whole + objective.intercept_error(step.end))


def _by_size(objective: Objective, step: Step, progress: Progress, tol: float) -> Verdict:
    """The verdict that the step's size allows, if H is as good now as when it was formed."""
    size, is_stuck, keeps_rank = progress.size, progress.is_stuck, step.model.rank.keeps_rank
    fit = objective.fit_norm(step.end)
    nothing_to_fit = max(size, fit) <= 8 * EPS * objective.residual_norm(step.end)
    if nothing_to_fit and (keeps_rank or size == 0):  # x* is zero, so no error is relatively small.
        return _unless_hidden(objective, step, 0.0, tol, is_stuck)
    allowed = tol * fit
    if not keeps_rank or (size > allowed and not is_stuck):
        return Verdict(objective.relative(size, step.end))
    floor = _rounding_floor(objective, step, allowed)
    # A line search starts its step from an interpolated gradient. The pass at the end checks that.
    next_size = _size_of_next_step(objective, step) if step.searched else 0.0
    error = max(size, floor, next_size / 2)
    cannot_improve = is_stuck or (size <= floor / 2 and not step.is_predicted)
    if error <= allowed and (cannot_improve or _x_has_settled(objective, step, tol)):
        return _unless_hidden(objective, step, error, tol, is_stuck)
    has_stalled = is_stuck and size <= NEAR_FLOOR * floor
    return Verdict(objective.relative(error, step.end), Status.STALLED if has_stalled else None)


def _rounding_floor(objective: Objective, step: Step, allowed: float) -> float:
    """How far rounding errors in the gradient can move Az.

    If the cheap bound is more than is allowed, the model is minimised again with such errors added.
    """
    if (bound := step.rounding_bound(objective)) <= allowed or np.isnan(bound):
        return bound
    H, g, x, z = step.hessian, objective.descent(step.start), step.start.x, step.end.x
    moves = [objective.h.step(H, g + error, x, z) - z for error in step.gradient_errors(objective)]
    return float(np.sqrt(max(map(H.data_quad_form, moves)))) + objective.rounding_of(step.end)


def _x_has_settled(objective: Objective, step: Step, tol: float) -> bool:
    """On ill-conditioned data a small error in Ax can hide a large one in x.

    That is checked where QR was needed, and in least squares, whose coefficients people read.
    """
    if isinstance(step.hessian, RootHessian) or objective.is_least_squares:
        return bool(step.model.settles(step.p, step.end.x, tol))
    return True


def _unless_hidden(
    objective: Objective, step: Step, error: float, tol: float, is_stuck: bool
) -> Verdict:
    """Converged, unless there is more to fit along a direction that H cannot see.

    The last of the ordinary error can pass for that, so it is a stall only once steps are stuck.
    """
    error = objective.relative(max(error, _hidden_error(objective, step)), step.end)
    if error <= tol:
        return Verdict(error, Status.CONVERGED)
    return Verdict(error, Status.STALLED if is_stuck else None)


def _allowing_for_age(objective: Objective, step: Step, verdict: Verdict, tol: float) -> Verdict:
    """Check a verdict of `converged` for a loss whose curvature changes.

    The bound needs H ≤ βG. BFGS updates void that, so check again with the last Hessian that was
    formed, and inflate β by the largest fall in a row's curvature since then. A row whose curvature
    has faded weighs nothing in the error, so also require that no row's η is still on the move.
    """
    model = step.model
    if verdict.status != Status.CONVERGED or model.true.at is None:
        return verdict
    as_formed = replace(step, model=replace(model, hessian=model.as_formed or model.hessian))
    left = objective.relative(_size_of_next_step(objective, as_formed), step.end)
    beta = np.exp(drift(objective, model.true.at, step.end).fall)
    error = max(verdict.error, left * np.sqrt(beta / BETA_FOR_AGE)) if beta < np.inf else np.inf
    is_moving = max(drift(objective, step.start, step.end)) > RUNNING
    return Verdict(error, Status.CONVERGED if error <= tol and not is_moving else None)


def _unless_unbounded(
    objective: Objective, origin: Point, step: Step, progress: Progress, verdict: Verdict
) -> Verdict:
    """While the steps shrink slowly, look for a proof that there is no minimiser."""
    is_slow = progress.size > BRISK * progress.size_before or verdict.status == Status.STALLED
    if not is_slow or verdict.status == Status.CONVERGED:
        return verdict
    runaway = runaway_columns(objective, step.start, step.end)
    if runaway is None and (verdict.status or progress.steps % REVIEW == 0):
        runaway = runaway_columns_so_far(objective, origin, step.end)
    return verdict if runaway is None else Verdict(np.inf, Status.UNBOUNDED, runaway)


def _size_of_next_step(objective: Objective, step: Step) -> float:
    """From the gradient at the step's end, so with no pass."""
    again = in_row_space(objective, step.model).step(step.hessian, step.end) - step.end.x
    return float(np.sqrt(step.hessian.data_quad_form(again)))


def _error_of_end(objective: Objective, step: Step, error: float) -> float:
    """A step's size is the error before it. The size of the next is the error that it leaves."""
    if not step.model.rank.keeps_rank or not np.isfinite(objective.fit_norm(step.end)):
        return error
    return objective.relative(_size_of_next_step(objective, step), step.end)


def _final_point(objective: Objective, step: Step) -> Point:
    """The model's own minimiser, if it is as good: it has exact zeros, unlike a short step."""
    rounding = 8 * EPS * objective.magnitude(step.next)
    as_good = objective.value(step.end) <= objective.value(step.next) + rounding
    return step.end if as_good else step.next


# A direction that is real, but too faint for the Hessian to show.


def _hidden_error(objective: Objective, step: Step) -> float:
    """What is left to fit along such a direction.

    H takes it for null, so only the damping resists a step there. If the damping bears more of the
    gradient than rounding would explain, inverse iteration finds the direction v in which it does.
    Passes over A then measure the true curvature along v, and so the length of the exact step.
    """
    A, H, point = step.model.true.A, step.hessian, step.end
    if not H.damping_part(np.ones(A.d)).any():
        return 0.0
    resisted = H.damping_part(objective.step(H, point) - point.x) * (A.norms() > 0)
    if not (np.abs(resisted) > objective.gradient_noise(point) / 2).any():
        return 0.0
    v = H.solve(H.damping_part(H.solve(resisted)))
    v /= np.linalg.norm(H.scale * v) or 1.0
    if not v @ H.damping_part(v) > H.data_quad_form(v) + H.ridge * v @ v:
        return 0.0
    v, quad_form = purified(A, H, v)
    if is_only_rounding(A, v, quad_form):
        return 0.0
    return float(np.sqrt(quad_form) * abs(resisted @ v) / (quad_form + H.ridge * v @ v))


def is_only_rounding(A: Matrix, v: Array, quad_form: float) -> bool:
    """Whether rounding would explain this ‖Av‖²: that of A's values, and as much in the pass."""
    return bool(quad_form <= (2 * A.column_rounding() @ np.abs(v)) ** 2)


def purified(A: Matrix, H: Hessian, v: Array) -> tuple[Array, float]:
    """v less its part in the directions that H can see, by steepest descent on ‖Av‖²; and that."""
    Gv, quad_form = A.times(v)
    for _ in range(PURIFICATIONS):
        if is_only_rounding(A, v, quad_form):
            break
        seen = H.solve(Gv)
        seen -= H.solve(H.damping_part(seen))
        length = (seen @ Gv) / (A.times(seen)[1] or np.inf)
        trial = v - min(length, 100.0) * seen
        trial_Gv, trial_quad_form = A.times(trial)
        if not trial_quad_form < 0.95 * quad_form:
            break
        v, Gv, quad_form = trial, trial_Gv, trial_quad_form
    return v, quad_form
