"""Least squares for several targets of one A, or for several λ.

They share its Gram matrix or its factor. Under one smooth h they also take their steps together,
as matrix products, and only a target that those leave uncertified gets a solve of its own.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.losses import squared
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import Separable
from ihsbench.solvers import GRAM, driver, hessians, wide
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.hessians import Gram, HessianModel
from ihsbench.solvers.newton import DEVIANCE_ERROR
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.plan import facts_of, plan
from ihsbench.solvers.rank import Case, Conditioning, normals
from ihsbench.solvers.result import Record, Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import KEEP_THEIR_HESSIAN, Model, in_turn, objective_of, start_at
from ihsbench.solvers.solver import WarmStart
from ihsbench.solvers.stopping import in_row_space, is_only_rounding, purified

MOST = 0.97  # Once this share of the targets is done, a pass for all would cost more than it saves.
SHARED_STEPS = 5  # the most that targets take together


class Points(NamedTuple):
    """The fields of a `Point`, with a row for each target; and bounds on their errors."""

    x: Array
    descent: Array
    deviance: Array
    fit_squares: Array
    bounds: Array

    def or_better(self, other: "Points") -> "Points":
        is_own, pairs = self.bounds <= other.bounds, zip(self, other, strict=True)
        return Points(*(np.where(is_own, own.T, theirs.T).T for own, theirs in pairs))


def for_each_target(
    A: Matrix, statements: Sequence[Statement], starts: Sequence[Array | None], settings: Settings
) -> list[Solution]:
    """A has a target for each statement. Only the last solve's factor is kept at any time."""
    began, settings = time.perf_counter(), replace(settings, solves=len(statements))
    solutions: dict[int, Solution] = {}
    with threads.serial_blas():
        gram, learned = _shared_gram(A, statements[0], settings), WarmStart(np.zeros(A.d))
        for k, statement in enumerate(statements):
            if k in solutions:
                continue
            objective = objective_of(A.target(k), statement)
            warm = start_at(objective, starts[k])
            if settings.method in KEEP_THEIR_HESSIAN:
                warm = _informed(objective, warm, learned, gram)
            solution = driver.run(objective, warm, settings, None if k else began)
            solutions[k], learned = replace(solution, learned=WarmStart(warm.x)), solution.learned
            if not k and all(each is statement for each in statements):
                solutions = _together(A, objective, solution, settings, began) | solutions
    return [solutions[k] for k in range(len(statements))]


def from_gram(
    objectives: Sequence[Objective],
    G: Array,
    starts: Sequence[Model | None],
    settings: Settings,
    began: float,
) -> Iterator[Solution]:
    """LASSO at several λ, from solutions that G = AᵀA gave. If G is definite, most need no pass."""
    gram = hessians.with_rank(objectives[0].hessian(), G, in_float32=False)
    last = next(in_turn(objectives[-1:], settings, starts[-1:], began, gram))
    solutions, model = {len(objectives) - 1: last}, last.learned.model
    if model and model.gram is G and not last.warning and gram.rank.case is Case.DEFINITE:
        for k, (objective, start) in enumerate(zip(objectives[:-1], starts, strict=False)):
            if start and (sure := _if_sure(objective, model, start[0], last, settings.tol)):
                solutions[k] = sure
    left = [k for k in range(len(objectives)) if k not in solutions]
    if left:
        found = in_turn(
            [objectives[k] for k in left], settings, [starts[k] for k in left], None, gram
        )
        solutions |= zip(left, found, strict=True)
    return (solutions[k] for k in range(len(objectives)))


def _if_sure(
    objective: Objective, model: HessianModel, x: Array, like: Solution, tol: float
) -> Solution | None:
    """The error is at most the slope at x, plus G's rounding, over A's least singular value."""
    H, h, origin = model.hessian, objective.h, objective.data.evaluate(np.zeros(len(x)))
    assert model.gram is not None and isinstance(h, Separable)
    point, length = squared.predicted(origin, x, model.gram @ x), norm(H.scale * x)
    slopes = np.abs(h.least_subgradient(point.descent, x)) / H.scale
    gain = model.gram_error / (model.rank.entry_error * np.sqrt(len(x)))
    error = objective.relative(model.gram_error * length + gain * norm(slopes), point)
    if not (
        gain
        and error <= tol
        and model.rank.entry_error * length**2 <= DEVIANCE_ERROR * point.deviance
    ):
        return None
    value, residual = (
        objective.value(point),
        slopes.max() / (np.sqrt(objective.magnitude(point)) or 1.0),
    )
    trace = [Record(0, 0.0, objective.value(origin), np.nan, 0), Record(1, 0.0, value, error, 0)]
    found: dict[str, Any] = {
        "x": x + 0.0,
        "objective": value,
        "error_estimate": error,
        "residual": float(residual),
    }
    intercept = objective.intercept(x, point)
    result = replace(
        like.result, **found, iterations=1, seconds=0.0, intercept=intercept, trace=trace
    )
    return Solution(result, "", WarmStart(x), point, h)


def _shared_gram(A: Matrix, statement: Statement, settings: Settings) -> Gram | None:
    """AᵀA, if the plan begins with it, so that the summary of every target shares its pass."""
    objective = Objective(A, statement.bind(A.d, lambda: np.zeros(A.d)))
    facts = facts_of(objective, WarmStart(np.zeros(A.d)))._replace(conditioning=Conditioning.FAIR)
    leader = plan(facts, settings).running
    if not leader or leader.solver != GRAM:
        return None
    # In float64, as that can spare every target its passes.
    return hessians.form_gram(objective.hessian(), Conditioning.FAIR, settings.costs)


def _informed(
    objective: Objective, warm: WarmStart, last: WarmStart, gram: Gram | None
) -> WarmStart:
    """With the last solve's factor if it has the same ridge, or else with the Gram matrix."""
    true, model = objective.hessian(), last.model
    if model and np.array_equal(model.true.ridge, true.ridge):
        return warm._replace(model=model)
    if gram and model:
        gram = hessians.with_rank(true, gram.matrix, in_float32=False)
    return warm._replace(gram=gram, rows=last.rows)


def _together(
    A: Matrix, objective: Objective, first: Solution, settings: Settings, began: float
) -> dict[int, Solution]:
    """The targets that the factor of the first one's solve can certify."""
    h, learned, tol = objective.h, first.learned, settings.tol
    if not (h.is_smooth and first.result.status == Status.CONVERGED):
        return {}
    with np.errstate(all="ignore"):
        if learned.rows:
            points = _by_rows(A, objective, learned, tol)
        elif learned.model and not learned.model.m and _sees_all(learned.model):
            points = _by_columns(A, objective, learned.model, tol)
        else:
            return {}
        return _as_solutions(A, objective, first, points, tol, began)


def _sees_all(model: HessianModel) -> bool:
    """Whether A sends to zero the directions that the factor takes for null."""
    null, A = model.rank.null, model.true.A
    if null is None:
        return True
    v, quad_form = purified(A, model.hessian, null.basis @ normals(null.basis.shape[1])[0])
    return is_only_rounding(A, v, quad_form)


def _by_columns(A: Matrix, objective: Objective, model: HessianModel, tol: float) -> Points:
    """Newton's steps from zero, under the rule that `stopping` has for an exact Hessian."""
    H, summary, h = model.hessian, A.summary(), in_row_space(objective, model).h
    x, descent = np.zeros(summary.correlations.T.shape), summary.correlations.T
    deviance, fit_squares = summary.target_squares, np.zeros(len(x))
    noise = 4 * EPS * norm(H.whiten(normals(A.d) * A.norms()), axis=1).max() / np.sqrt(A.n)
    best = None
    for steps in range(1, SHARED_STEPS + 1):
        z = h.step(H, descent - h.ridge * x, x, x)
        p, floor = z - x, noise * np.sqrt(deviance) + EPS * norm(A.norms() * z, axis=1)
        Gp, lengths = H.data_times(p), norm(H.scale * p, axis=1)
        sizes = np.sqrt(np.maximum(_dots(p, Gp), 0))
        x, deviance = z, np.maximum(deviance + _dots(p, Gp - 2 * descent), 0)
        descent, fit_squares = descent - Gp, fit_squares + _dots(Gp, 2 * z - p)
        has_digits = model.rank.entry_error * lengths**2 <= DEVIANCE_ERROR * deviance
        sure = np.where(has_digits & (model.gram_error > 0), model.gram_error * lengths, np.inf)
        bounds = np.maximum(np.minimum(sizes, sure), floor)
        if objective.is_least_squares:
            bounds[~model.settles(p, z, tol) & (sizes > floor)] = np.inf
        now = Points(x, descent, deviance, fit_squares, bounds)
        best = now.or_better(best or now)
        is_done = best.bounds <= np.maximum(tol * np.sqrt(best.fit_squares), floor)
        if np.mean(is_done) > MOST or steps == SHARED_STEPS:
            break
        descent, deviance, fit_squares = A.evaluate_each(x)
    assert best is not None
    return best


def _by_rows(A: Matrix, objective: Objective, learned: WarmStart, tol: float) -> Points:
    rows, h, b = learned.rows, objective.h, A.some_rows().targets(0, A.n).T
    assert rows is not None and isinstance(h, Separable)

    def share(lo: int, hi: int) -> Points:
        for dual in islice(
            wide.dual_steps(rows, float(np.max(h.ridge)), h, b[lo:hi]), SHARED_STEPS
        ):
            if (dual.bound <= tol * norm(dual.fit, axis=1)).all():
                break
        left = b[lo:hi] - dual.fit
        sums = rows.pull(left), _dots(left, left), _dots(dual.fit, dual.fit)
        return Points(dual.x, *sums, dual.bound)

    shares = threads.split(share, len(b), A.nnz * len(b))
    return Points(*map(np.concatenate, zip(*shares, strict=True)))


def _as_solutions(
    A: Matrix,
    objective: Objective,
    first: Solution,
    points: Points,
    tol: float,
    began: float,
) -> dict[int, Solution]:
    h, (means, target_means), x = objective.h, A.means(), points.x + 0.0
    pulled, errors = h.ridge * x, points.bounds / np.sqrt(points.fit_squares)
    values = (points.deviance + _dots(pulled, x)) / 2
    slopes = np.abs((points.descent - pulled) / objective.hessian().scale).max(axis=1)
    residuals = slopes / np.sqrt(np.maximum(points.deviance + points.fit_squares, 1e-300))
    intercepts, seconds = target_means - x @ means, time.perf_counter() - began
    at_zero, solutions = A.summary().target_squares / 2, {}
    for k in np.flatnonzero(errors <= tol).tolist():
        value, error = float(values[k]), float(errors[k])
        start = Record(0, 0.0, float(at_zero[k]), np.nan, 0)
        result = replace(
            first.result,
            x=x[k],
            iterations=1,
            objective=value,
            error_estimate=error,
            residual=float(residuals[k]),
            seconds=seconds,
            intercept=float(intercepts[k]),
            trace=[start, Record(1, seconds, value, error, 0)],
        )
        point = Point(x[k], points.descent[k], points.deviance[k], points.fit_squares[k])
        solutions[k] = Solution(result, "", WarmStart(x[k]), point, h)
    return solutions


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
