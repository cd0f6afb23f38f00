"""Certify a batch of least-squares fits to one A: several targets, or several λ for one target.

One of them gets an ordinary solve. If the others have its ridge, they take their Newton steps
together with its factor, as matrix products. Only a fit that this leaves uncertified gets a solve
of its own, which still shares the factor or the Gram matrix.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.point import Point
from ihsbench.problems.separable import Separable
from ihsbench.solvers import GRAM, wide
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.hessians import DEVIANCE_ERROR, HessianModel
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.plan import facts_of, plan
from ihsbench.solvers.rank import Case, Conditioning, normals
from ihsbench.solvers.result import Record, Status
from ihsbench.solvers.row_system import RowGram
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import Model, have_one_ridge, in_turn
from ihsbench.solvers.solver import WarmStart
from ihsbench.solvers.step import in_row_space
from ihsbench.solvers.stopping import is_only_rounding, purified

MOST = 0.97  # Once this share of the fits is done, a pass for all would cost more than it saves.
SHARED_STEPS = 5  # the most that they take together


class Points(NamedTuple):
    """The fields of a `Point`, with a row for each fit; and bounds on their errors."""

    x: Array
    descent: Array
    deviance: Array
    fit_squares: Array
    bounds: Array

    def or_better(self, other: "Points") -> "Points":
        is_own, pairs = self.bounds <= other.bounds, zip(self, other, strict=True)
        return Points(*(np.where(is_own, own.T, theirs.T).T for own, theirs in pairs))


def solve_together(
    A: Matrix,
    penalties: Sequence[Separable],
    starts: Sequence[Model | None],
    settings: Settings,
    began: float,
    G: Array | None = None,
) -> list[Solution]:
    """A has a target for each penalty, or one for them all. G is AᵀA, if that is at hand."""
    settings, last = replace(settings, solves=len(penalties)), len(penalties) - 1

    def objective(k: int) -> Objective:
        return Objective(A.target(k) if _has_targets(A) else A, penalties[k])

    with threads.serial_blas():
        G = _shared_gram(Objective(A, penalties[last]), settings) if G is None else G
        (first,) = in_turn([own := objective(last)], settings, starts[last:], began, G)
        with np.errstate(all="ignore"):
            points = _shared_steps(A, own, penalties, starts, first, settings.tol)
            found = _certified(A, penalties, points, first, settings.tol, began) if points else {}
        found[last] = first
        left = [k for k in range(last) if k not in found]
        objectives, starts = [objective(k) for k in left], [starts[k] for k in left]
        for k, solution in zip(
            left, in_turn(objectives, settings, starts, None, G, first), strict=True
        ):
            found[k] = replace(solution, learned=WarmStart(solution.result.x))  # Its factor may go.
    return [found[k] for k in range(len(penalties))]


def _has_targets(A: Matrix) -> bool:
    return A.correlations().ndim == 2


def _shared_gram(objective: Objective, settings: Settings) -> Array | None:
    """AᵀA, if the plan begins with it. It is in float64, which can spare every fit its passes."""
    facts = facts_of(
        objective, WarmStart(np.zeros(objective.data.d), conditioning=Conditioning.FAIR)
    )
    leader = plan(facts, settings).running
    return objective.data.gram() if leader and leader.solver == GRAM else None


def _shared_steps(
    A: Matrix,
    objective: Objective,
    penalties: Sequence[Separable],
    starts: Sequence[Model | None],
    first: Solution,
    tol: float,
) -> Points | None:
    """None unless the factor that the first solve left can serve every fit."""
    rows, model = first.learned.rows, first.learned.model
    if first.result.status != Status.CONVERGED or not have_one_ridge(penalties):
        return None
    is_smooth = all(h.is_smooth for h in penalties)
    if rows and is_smooth and _has_targets(A):
        return _by_rows(A, penalties[0], rows, tol)
    if not model or model.m:
        return None
    if model.rank.case is Case.DEFINITE or (is_smooth and _sees_every_real_direction(model)):
        guesses = np.array([start[0] if start else np.zeros(A.d) for start in starts])
        return _by_columns(A, objective, penalties, guesses, model, tol)
    return None


def _sees_every_real_direction(model: HessianModel) -> bool:
    """Whether A sends to zero the directions that the factor takes for null."""
    null, A = model.rank.null, model.true.A
    if null is None:
        return True
    v, quad_form = purified(A, model.hessian, null.basis @ normals(null.basis.shape[1])[0])
    return is_only_rounding(A, v, quad_form)


def _by_columns(
    A: Matrix,
    objective: Objective,
    penalties: Sequence[Separable],
    guesses: Array,
    model: HessianModel,
    tol: float,
) -> Points:
    """Newton's steps from zero, where the gradient is known, under the rule of `stopping`.

    The Gram matrix predicts where each ends. Unless that is sure, one pass serves all the targets.
    """
    H, summary, x, best = model.hessian, A.summary(), np.zeros(guesses.shape), None
    descent, deviance, fit_squares = x + summary.correlations.T, summary.target_squares, x[:, 0]
    noise = 4 * EPS * norm(H.whiten(normals(A.d) * A.norms()), axis=1).max() / np.sqrt(A.n)
    for steps in range(1, SHARED_STEPS + 1):
        g = descent - H.ridge * x
        if all(h.is_smooth for h in penalties):
            z = in_row_space(objective, model).h.step(H, g, x, x)
        else:
            each = zip(penalties, g, x, guesses, strict=True)
            z = guesses = np.array([h.step(H, own, at, h.project(z)) for h, own, at, z in each])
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
        if np.mean(is_done) > MOST or steps == SHARED_STEPS or not _has_targets(A):
            break
        descent, deviance, fit_squares = A.evaluate_each(x)
    assert best is not None
    return best


def _by_rows(A: Matrix, h: Separable, rows: RowGram, tol: float) -> Points:
    """The same for wide data, by the n × n system."""
    b = A.some_rows().targets(0, A.n).T

    def share(lo: int, hi: int) -> Points:
        steps = wide.dual_steps(rows, float(np.max(h.ridge)), h, b[lo:hi])
        for dual in islice(steps, SHARED_STEPS):
            if (dual.bound <= tol * norm(dual.fit, axis=1)).all():
                break
        left = b[lo:hi] - dual.fit
        sums = rows.correlations(left), _dots(left, left), _dots(dual.fit, dual.fit)
        return Points(dual.x, *sums, dual.bound)

    shares = threads.split(share, len(b), A.nnz * len(b))
    return Points(*map(np.concatenate, zip(*shares, strict=True)))


def _certified(
    A: Matrix,
    penalties: Sequence[Separable],
    points: Points,
    first: Solution,
    tol: float,
    began: float,
) -> dict[int, Solution]:
    """The fits whose bounds are within the tolerance, with results like the first's."""
    h, (means, target_means), x = penalties[0], A.means(), points.x + 0.0
    each = Separable(
        np.array([np.broadcast_to(own.lam, A.d) for own in penalties]), 0.0, h.lower, h.upper
    )
    pulled, errors = h.ridge * x, points.bounds / np.sqrt(points.fit_squares)
    values = (points.deviance + _dots(pulled, x)) / 2 + np.abs(each.lam * x).sum(axis=1)
    slopes = each.least_subgradient(points.descent - pulled, x) / Objective(A, h).hessian().scale
    sizes = np.sqrt(np.maximum(points.deviance + points.fit_squares, 1e-300))
    residuals, intercepts = np.abs(slopes).max(axis=1) / sizes, target_means - x @ means
    at_zero, seconds = (
        np.resize(A.summary().target_squares / 2, len(x)),
        time.perf_counter() - began,
    )
    solutions = {}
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
        solutions[k] = Solution(result, "", WarmStart(x[k]), point, penalties[k])
    return solutions


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
