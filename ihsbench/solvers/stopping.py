"""When a Newton method may stop, without knowing x*.

Let z = x + p solve the subproblem with Hessian H, and G = AᵀA. Monotonicity of ∂h gives
‖z − x*‖_G ≤ ‖(G − H)p‖_{G⁻¹}, and if H ≤ βG that is at most √β · max(‖p‖_G, ‖p‖_H). The larger
norm, over ‖Az‖, is the error estimate. The promise of 10 · tol leaves room for β = 100, where a
sketch with m ≥ d has β near 4 or less. Three things can make a step small although z is far off,
and each is added: the damping's bias, rounding, and a real direction that the Hessian cannot see.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Matrix, Point, out_of_range
from ihsbench.qp.hessian import Hessian, RootHessian
from ihsbench.solvers.drift import RUNNING, drift, runaway_columns, runaway_columns_so_far
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import normals
from ihsbench.solvers.result import Status
from ihsbench.solvers.solver import Iterate, WarmStart

RUNAWAY = 1e60  # Growth of the objective that ends a run. A lost direction can cause 1e18 and heal.
PATIENCE = 5  # iterations without progress before a stall is considered
PROGRESS = 0.8  # A step counts as progress if it is this much of the shortest so far.
NEAR_FLOOR = 100  # A stuck step within this many times its rounding error has stalled.
PURIFICATIONS = 30
STALE = 10  # the part of β that is set aside for a Hessian's age
BRISK = 0.3  # While steps shrink to this share or less, nothing is running away.
REVIEW = 12  # slow steps between two thorough looks for that
Verdict = tuple[float, Status | None]  # the relative error, and a status if the solve is over


@dataclass(frozen=True)
class Step:
    """One iteration: at `start`, the subproblem gave `end`, and the search moved to `next`."""

    start: Point
    end: Point
    model: HessianModel
    searched: Point | None = None  # where a line search stopped
    length: float = 1.0  # how far along p that was
    shortened: float = 1.0  # the share of the subproblem's step that p is, after backtracking
    is_predicted: bool = False  # whether `end` came from the Gram matrix, and not from a pass

    @property
    def next(self) -> Point:
        return self.searched or self.end

    @property
    def hessian(self) -> Hessian:
        return self.model.hessian

    @property
    def learned(self) -> WarmStart:
        """It starts from the last pass, since the errors of predictions would add up."""
        if self.is_predicted:
            return WarmStart(self.start.x, self.start, model=self.model, guess=self.end.x)
        return WarmStart(self.end.x, self.end, model=self.model)

    @cached_property
    def p(self) -> Array:
        return self.end.x - self.start.x

    @cached_property
    def Gp(self) -> Array:
        """AᵀAp, from the change in the gradient."""
        return self.start.descent - self.end.descent

    @cached_property
    def quad_form(self) -> float:
        """‖Ap‖²."""
        return float(self.p @ self.Gp)


def in_row_space(objective: Objective, model: HessianModel) -> Objective:
    """The objective whose steps to take. Only plain least squares on dependent columns changes."""
    null, h = model.rank.null, objective.h
    if null is None or not h.is_smooth or h.has_ridge or not model.rank.keeps_rank:
        return objective
    return replace(objective, h=null.shortest)


def with_stopping_rule(
    objective: Objective, steps: Iterator[Step], tol: float, sketch: str | None
) -> Iterator[Iterate]:
    """Give each of these endless steps an error estimate, and the last a status."""
    origin, used = None, None
    shortest, last_size, idle = np.inf, np.inf, 0
    for count, step in enumerate(steps, 1):
        origin = origin or _checked(objective.data, step.start)
        used = sketch if step.model.m else used
        size = _step_size(objective, step)
        idle += 1
        if size < PROGRESS * shortest or _is_on_its_way(objective, step):
            shortest, idle = size, 0
        verdict: Verdict = np.inf, Status.DIVERGED
        if not objective.has_grown(origin, step.next, RUNAWAY):
            verdict = _verdict(objective, step, size, tol, stuck=idle >= PATIENCE or size == 0)
        error, status = _after_drift(objective, step, verdict, tol)
        runaway, is_slow = None, size > BRISK * last_size or status == Status.STALLED
        if step.end.expansion and is_slow and status != Status.CONVERGED:
            runaway = runaway_columns(objective, step.start, step.end)
            if runaway is None and (status or count % REVIEW == 0):
                runaway = runaway_columns_so_far(objective, origin, step.end)
        if runaway is not None:
            error, status = np.inf, Status.UNBOUNDED
        last_size = size
        point = _final_point(objective, step) if status else step.next
        yield Iterate.at(point, objective, error, origin)._replace(
            status=status,
            learned=step.learned,
            m=step.model.m,
            sketch=used,
            runaway=runaway,
            look_ahead=partial(_error_of_end, objective, step, error),
        )
        if status:
            return


def _is_on_its_way(objective: Objective, step: Step) -> bool:
    """Where the curvature changes, steps can grow while the objective still falls."""
    if objective.loss.quadratic:
        return False
    fall = objective.value(step.start) - objective.value(step.next)
    return bool(fall > 1e4 * objective.value_noise(step.start))


def _checked(A: Matrix, point: Point) -> Point:
    """Raise if a column looks empty only because its squares underflowed."""
    if point.descent[A.norms() == 0].any():
        raise out_of_range("A")
    return point


def _step_size(objective: Objective, step: Step) -> float:
    """The larger of ‖p‖_G and ‖p‖_H, and the damping's bias."""
    H = step.hessian
    length = np.sqrt(max(step.quad_form, H.data_quad_form(step.p)))
    bias = H.damping_bias(step.p, objective.gradient_noise(step.start))
    whole = (step.model.step_error_bound(step.p, length) + bias) / step.shortened
    return float(whole + objective.intercept_error(step.end))


def _verdict(objective: Objective, step: Step, size: float, tol: float, stuck: bool) -> Verdict:
    keeps_rank, fit = step.model.rank.keeps_rank, objective.fit_norm(step.end)
    nothing_to_fit = max(size, fit) <= 8 * EPS * objective.residual_norm(step.end)
    if nothing_to_fit and (keeps_rank or size == 0):
        return _audited(objective, step, 0.0, tol, stuck)
    allowed = tol * fit
    if not keeps_rank or (size > allowed and not stuck):
        return objective.relative(size, step.end), None
    floor = noise_bound(objective, step)
    if floor > allowed:
        floor = _noise_measured(objective, step)
    # After a line search, steps come from interpolated gradients, so a fresh one checks them.
    next_size = _size_of_next_step(objective, step) if step.searched else 0.0
    error = max(size, floor, next_size / 2)  # A next step no longer than this one changes nothing.
    is_at_floor = stuck or (size <= floor / 2 and not step.is_predicted)
    if error <= allowed and (is_at_floor or _x_has_settled(objective, step, tol)):
        return _audited(objective, step, error, tol, stuck)
    at_rounding_floor = stuck and size <= NEAR_FLOOR * floor
    return objective.relative(error, step.end), Status.STALLED if at_rounding_floor else None


def _audited(objective: Objective, step: Step, error: float, tol: float, stuck: bool) -> Verdict:
    """For a solve whose steps are short enough. Look for a direction that they have missed.

    What is left of the steps can pass for one, so that is a stall only once they stop shrinking.
    """
    error = objective.relative(max(error, _hidden_error(objective, step)), step.end)
    if error <= tol:
        return error, Status.CONVERGED
    return error, Status.STALLED if stuck else None


def _after_drift(objective: Objective, step: Step, verdict: Verdict, tol: float) -> Verdict:
    """Only H as it was formed has a known β, which grows as much as any curvature falls.

    And each row's η must have come to rest, whatever it weighs.
    """
    (error, status), model = verdict, step.model
    if status != Status.CONVERGED or model.true.at is None:
        return verdict
    as_formed = replace(step, model=replace(model, hessian=model.as_formed or model.hessian))
    left = objective.relative(_size_of_next_step(objective, as_formed), step.end)
    beta = np.exp(drift(objective, model.true.at, step.end).fall)
    error = max(error, left * np.sqrt(beta / STALE)) if beta < np.inf else np.inf
    is_running = max(drift(objective, step.start, step.end)) > RUNNING
    return error, status if error <= tol and not is_running else None


def _size_of_next_step(objective: Objective, step: Step) -> float:
    """From the gradient at the step's end, so with no pass."""
    again = in_row_space(objective, step.model).step(step.hessian, step.end) - step.end.x
    return float(np.sqrt(step.hessian.data_quad_form(again)))


def _error_of_end(objective: Objective, step: Step, error: float) -> float:
    """A step's size is the error before it. The size of the next is the error that it leaves."""
    if not step.model.rank.keeps_rank or not np.isfinite(objective.fit_norm(step.end)):
        return error
    return objective.relative(_size_of_next_step(objective, step), step.end)


def _x_has_settled(objective: Objective, step: Step, tol: float) -> bool:
    """On ill-conditioned data a small error in Ax can hide a large one in x.

    That is checked where QR was needed, and in least squares, whose coefficients people read.
    """
    if isinstance(step.hessian, RootHessian) or objective.is_least_squares:
        return bool(step.model.settles(step.p, step.end.x, tol))
    return True


def _final_point(objective: Objective, step: Step) -> Point:
    """The subproblem's own solution, if it is as good: it has exact zeros, unlike a short step."""
    rounding = 8 * EPS * objective.magnitude(step.next)
    as_good = objective.value(step.end) <= objective.value(step.next) + rounding
    return step.end if as_good else step.next


# How far rounding errors in the gradient can move a solution.


def noise_bound(objective: Objective, step: Step) -> float:
    """A cheap bound on how far rounding alone moves Az. It ignores any constraint."""
    moves = np.square(step.hessian.whiten(_noise(objective, step))).sum(axis=1)
    return float(np.sqrt(moves.max())) + objective.rounding_of(step.end)


def _noise_measured(objective: Objective, step: Step) -> float:
    """The same, found by solving the subproblem again from gradients with such errors added."""
    H, g, x, z = step.hessian, objective.descent(step.start), step.start.x, step.end.x
    moves = [objective.h.step(H, g + noise, x, z) - z for noise in _noise(objective, step)]
    return float(np.sqrt(max(map(H.data_quad_form, moves)))) + objective.rounding_of(step.end)


def _noise(objective: Objective, step: Step) -> Array:
    return normals(len(step.p)) * objective.gradient_noise(step.start)


# A direction that is real, but too faint for the Hessian to show.


def _hidden_error(objective: Objective, step: Step) -> float:
    """What is left to fit along it. Only damping resists a step there, and so reveals it."""
    A, H, point = step.model.true.A, step.hessian, step.end
    if not H.damping_part(np.ones(A.d)).any():
        return 0.0
    pull = H.damping_part(objective.step(H, point) - point.x) * (A.norms() > 0)
    if not (np.abs(pull) > objective.gradient_noise(point) / 2).any():
        return 0.0
    v = H.solve(H.damping_part(H.solve(pull)))
    v /= np.linalg.norm(H.scale * v) or 1.0
    if not v @ H.damping_part(v) > H.data_quad_form(v) + H.ridge * v @ v:
        return 0.0
    v, quad_form = purified(A, H, v)
    if is_only_rounding(A, v, quad_form):
        return 0.0
    return float(np.sqrt(quad_form) * abs(pull @ v) / (quad_form + H.ridge * v @ v))


def is_only_rounding(A: Matrix, v: Array, quad_form: float) -> bool:
    """Whether rounding would explain this ‖Av‖²: that of A's values, and as much in the pass."""
    return bool(quad_form <= (2 * A.column_rounding() @ np.abs(v)) ** 2)


def purified(A: Matrix, H: Hessian, v: Array) -> tuple[Array, float]:
    """v less what the Hessian can see of it, and ‖Av‖²."""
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
