"""Solve on the columns in use, and check that every other column is optimal at zero.

Under an ℓ1 term or a bound at zero, most coefficients may be zero. `set_search` shows roughly which
are not. Those columns get a plan of their own, so the rank and conditioning of the rest do not
matter. If the check finds a column that should move, it joins and the solve is repeated.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array, spread_out
from ihsbench.matrices.point import Point
from ihsbench.solvers import GRAM, ONE_SKETCH, PROXIMAL, QR, driver, hessians
from ihsbench.solvers.costs import Facts
from ihsbench.solvers.matrix_free import Operator, probe
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.path.working_set import MOST_ADDED, intake
from ihsbench.solvers.plan import plan_for
from ihsbench.solvers.rank import FLOAT32_ERROR, float64_error
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, Solver, WarmStart

FACTORING = (GRAM, ONE_SKETCH, QR)
INNER = (PROXIMAL, *FACTORING)  # the solvers for one set
SPARE, FEWEST_SPARES = 0.125, 4  # Columns that nearly move join too: so many for each one in use.
NEARLY_SOLVED = 1e-3  # A set that stalls at a larger error would not be helped by more columns.
LEVEL_STEPS = 500  # the most in a probe of whether any constraint matters


class Search(NamedTuple):
    """The columns to solve on, and what is known to start from."""

    columns: Array
    start: Point  # It is zero in every other column,
    guess: Array  # and so is this, which is nearer the solution.
    intercept: float | None = None  # about the best for the guess, if the loss is not quadratic
    solvers: tuple[str, ...] = INNER  # that are worth trying
    gram: Array | None = None  # of all the columns, if the search formed it
    in_float32: bool = False

    @classmethod
    def near(cls, start: Point, guess: Array, scores: Array) -> "Search":
        return cls(
            np.union1d(grown(np.flatnonzero(guess), scores), start.x.nonzero()), start, guess
        )


Searching = Generator[Iterate, None, Search]


class WorkingSet(Solver):
    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        return None if facts.favours_zeros else "nothing holds coefficients at zero"

    @abstractmethod
    def search(self, objective: Objective, warm: WarmStart, settings: Settings) -> Searching:
        """Find roughly which columns are in use."""

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        search = yield from self.search(objective, _without_dense_start(objective, warm), settings)
        origin = search.start
        while True:
            size, point = len(search.columns), search.start
            if size > objective.data.n and settings.costs.of_factor(size) > settings.budget:
                raise GaveUp(
                    "more columns are in use than there are rows", WarmStart(point.x, point)
                )
            last = yield from _solve_on(objective, search, origin, settings)
            assert last.point is not None
            scores = _scores_outside(objective, last, search.columns, settings.tol)
            if not (scores > 0).any():
                yield last
                return
            error = max(last.error, gradient_error(objective, last.point))
            yield last._replace(status=None, error=error)
            # Unused columns leave if they are many, and while the objective falls: no set recurs.
            in_use, fall = np.flatnonzero(last.x), objective.value(point) - last.objective
            has_fallen = fall > 1e4 * objective.value_noise(point)
            kept = in_use if has_fallen and size > (1 + SPARE) * len(in_use) else search.columns
            search = Search(grown(kept, scores), last.point, last.x, solvers=search.solvers)


def grown(kept: Array, scores: Array) -> Array:
    """The kept columns, the worst violators of optimality, and a few that nearly violate it."""
    scores = scores.copy()
    scores[kept] = np.inf
    violators = int(np.sum(scores > 0)) - len(kept)
    with_spares = 2 * violators + int(SPARE * len(kept)) + FEWEST_SPARES
    return _top(scores, len(kept) + min(intake(len(kept), violators), with_spares))


def scores_at(objective: Objective, near: Point, x: Array, descent: Array) -> Array:
    """By how much each column that is zero in x violates optimality, for its length."""
    violations = objective.h.violation(descent, 0.0, np.flatnonzero(x))
    return np.where(x == 0, violations / objective.hessian(near).scale, 0.0)


def _top(values: Array, count: int) -> Array:
    """The places of the largest values, in ascending order."""
    return np.sort(np.argpartition(-values, min(count, len(values)) - 1)[:count])


def _without_dense_start(objective: Objective, warm: WarmStart) -> WarmStart:
    """A start that uses most columns, like the middle of a simplex, keeps only its best few."""
    if np.count_nonzero(warm.x) <= max(MOST_ADDED, 0.7 * len(warm.x)):
        return warm
    point = warm.point or objective.evaluate(warm.x)
    best = np.sort(np.lexsort((-point.descent, -np.abs(point.x)))[:MOST_ADDED])
    x = spread_out(objective.h.restricted(best).project(point.x[best]), best, len(point.x))
    return WarmStart(x, objective.evaluate(x))


def _solve_on(
    objective: Objective, search: Search, origin: Point, settings: Settings
) -> Generator[Iterate, None, Iterate]:
    """Yield the iterates of the set's own solve, and return the last, with every column's slope."""
    columns, inner = search.columns, objective.on_columns(search.columns)
    start = _start(inner, search)._replace(on_working_set=True)
    plan, start = plan_for(inner, start, settings, search.solvers)
    for own in driver.follow(plan, inner, start, settings):
        runaway = None if own.runaway is None else columns[own.runaway]
        x, whole = (
            spread_out(own.x, columns, len(origin.x)),
            partial(_whole, objective, columns, own),
        )
        now = own._replace(x=x, point=None, origin=origin, runaway=runaway, learned=None)
        now = now._replace(look_ahead=partial(_error_if_cut_short, objective, own, whole))
        if own.status:
            break
        yield now
    if predicted := _cleared_by_gram(objective, search, own):
        return now._replace(point=predicted, learned=WarmStart(x))
    point = whole()
    return now._replace(point=point, objective=objective.value(point), learned=WarmStart(x, point))


def _cleared_by_gram(objective: Objective, search: Search, own: Iterate) -> Point | None:
    """The whole problem's point, with no pass, if AᵀA shows that no other column could move."""
    if search.gram is None or own.status != Status.CONVERGED or own.point is None:
        return None
    A, columns, start = objective.data, search.columns, search.start
    x = spread_out(own.x, columns, A.d)
    descent = start.descent - search.gram @ (x - start.x)
    descent[columns] = own.point.descent
    point = replace(own.point, x=x, descent=descent)
    entry_error = FLOAT32_ERROR if search.in_float32 else float64_error(A)
    from_rounding = entry_error * float(A.norms() @ np.abs(x - start.x))
    distance = 11 * own.error * objective.fit_norm(point) + from_rounding
    margin = objective.gradient_margin(point, distance) + objective.gradient_margin(start, 0.0)
    violations = objective.h.violation(objective.descent(point), margin, columns)
    return None if (np.delete(violations, columns) > 0).any() else point


@timed("t_hessian")
def _start(inner: Objective, search: Search) -> WarmStart:
    point, guess = search.start.for_columns(search.columns), search.guess[search.columns]
    if not inner.loss.quadratic:
        is_new = not np.array_equal(guess, point.x)
        nearer = inner.loss.evaluate(inner.data, guess, search.intercept) if is_new else point
        return WarmStart(guess).at_best_of(inner, nearer, point)
    start = WarmStart(point.x, point, guess=guess)
    if search.gram is None:
        return start
    G = search.gram.take(search.columns, axis=0).take(search.columns, axis=1)
    return start._replace(gram=hessians.with_rank(inner.hessian(), G, search.in_float32))


@timed("t_gradient")
def _whole(objective: Objective, columns: Array, own: Iterate) -> Point:
    """The pass over all the columns at an iterate of the set's."""
    seen = own.point and own.point.expansion
    x = spread_out(own.x, columns, objective.data.d)
    return objective.loss.evaluate(objective.data, x, seen.intercept_at(own.x) if seen else None)


def _error_if_cut_short(objective: Objective, own: Iterate, whole: partial[Point]) -> float:
    return max(own.sharpest_error(), gradient_error(objective, whole()))


def _scores_outside(objective: Objective, last: Iterate, columns: Array, tol: float) -> Array:
    """Above zero for each column outside the set that may not be optimal at zero.

    The iterate is within a known distance of the set's exact solution, so a column's gradient there
    is known to within its norm times that. If no score is above zero, that solution is the whole
    problem's.
    """
    assert last.point is not None
    point, is_solved = last.point, last.status == Status.CONVERGED or last.error < NEARLY_SOLVED
    if not is_solved:
        return np.zeros(0)
    margin = objective.gradient_margin(point, 11 * last.error * objective.fit_norm(point))
    scores = objective.h.violation(objective.descent(point), margin, columns)
    scores /= objective.hessian(point).scale
    scores[columns] = np.minimum(scores[columns], 0.0)
    return np.zeros(0) if scores.max() > 0 and _is_level(objective, point, tol) else scores


def _is_level(objective: Objective, point: Point, tol: float) -> bool:
    """Whether least squares fits as well as it could with no constraint, as is usual on wide data.

    Every gradient is then zero but for rounding, so the test of each column would take all in.
    """
    if not objective.loss.quadratic or objective.h.value(point.x) or not point.fit_squares:
        return False
    true, slopes = objective.hessian(), np.abs(point.descent) + objective.gradient_noise(point)
    slope = objective.relative(float(np.linalg.norm(slopes / true.scale)), point)
    if not slope <= tol:
        return False
    if objective.relative(np.sqrt(point.deviance), point) <= tol:
        return True
    spectrum = probe(true, Operator(true.times, true.scale, 0.0), LEVEL_STEPS)
    return spectrum is not None and spectrum.gain * slope <= tol


def gradient_error(objective: Objective, point: Point) -> float:
    """The relative error that would be left if the columns were orthogonal."""
    return objective.relative(float(np.linalg.norm(objective.gradient_step(point))), point)
