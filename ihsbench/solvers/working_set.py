"""Solve on the columns that matter, check optimality on all, and grow the set.

Under an ℓ1 term or a bound at zero, most coefficients may be zero. A rough search finds the others;
`set_searches` has three. The set then gets a plan of its own, so the rank and conditioning of the
rest do not matter.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Point
from ihsbench.matrices.views import Subset
from ihsbench.solvers import GRAM, ONE_SKETCH, PROXIMAL, QR, driver, hessians
from ihsbench.solvers.costs import Facts
from ihsbench.solvers.matrix_free import Operator, probe
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.plan import plan_for
from ihsbench.solvers.rank import Conditioning
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import TOO_ILL_CONDITIONED, Iterate, Solver, WarmStart

INNER = (PROXIMAL, GRAM, ONE_SKETCH, QR)  # the solvers for one set
FIRST = 256  # the fewest columns that are brought in at a time, if so many violate optimality
MOST = 0.7  # A search that wants more than this share of the columns takes them all.
SPARE = 0.125  # Columns that nearly violate it, for each one in use, that join a set too,
FEWEST_SPARES = 4  # and so many more.
LEVEL_STEPS = 500  # the most in a probe of whether any constraint matters
NO_COLUMNS = np.zeros(0, int)


class RoughGram(NamedTuple):
    matrix: Array
    in_float32: bool


class Search(NamedTuple):
    """What a rough solve on some columns found."""

    columns: Array
    x: Array  # near the solution
    descent: Array  # at x, for those columns, perhaps only predicted
    gram: RoughGram | None = None  # of those columns, if the search formed it
    spare: float = SPARE
    is_tame: bool = False  # whether steps with no factor got this far, so that they may finish too


Searching = Generator[Iterate, None, tuple[Point, Search]]  # ends with the last pass's point


class WorkingSet(Solver):
    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        if not facts.favours_zeros:
            return "nothing holds coefficients at zero"
        return TOO_ILL_CONDITIONED if facts.conditioning is Conditioning.ILL else None

    @abstractmethod
    def search(self, objective: Objective, warm: WarmStart, settings: Settings) -> Searching:
        """Find roughly which columns are in use."""

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        point, search = yield from self.search(objective, warm, settings)
        chosen = np.union1d(_likely_set(objective, point, search), np.flatnonzero(point.x))
        origin, guess = point, search.x
        while True:
            inner, part = objective.on_columns(chosen, point)
            plan, start = plan_for(inner, _start(inner, part, search, guess), settings, INNER)
            for own in driver.follow(plan, inner, start, settings):
                now, outside = _checked(objective, part, own, origin, settings)
                if len(outside):
                    error = max(now.error, gradient_error(objective, part.latest))
                    now = now._replace(status=None, error=error)
                yield now
                if own.status or len(outside):
                    break
            point, guess = part.latest, now.x
            chosen = np.union1d(chosen, outside)


def violators(scores: Array, chosen: Array, fewest: int) -> Array:
    """The worst of the columns outside a set whose score is above zero: enough to double it.

    A score is by how much a column at zero violates optimality, for its length. This is the rule
    by which every working set grows, along a path too.
    """
    outside = scores.copy()
    outside[chosen] = -np.inf
    return _top(outside, min(int(np.count_nonzero(outside > 0)), max(fewest, len(chosen))))


def scores_at(objective: Objective, point: Point, margin: Array | float, chosen: Array) -> Array:
    violations = objective.h.violation(objective.descent(point), margin, chosen)
    return violations / objective.hessian(point).scale


def _checked(
    objective: Objective, part: Subset, own: Iterate, origin: Point, settings: Settings
) -> tuple[Iterate, Array]:
    """A set's iterate as the whole problem's, and the columns that must join the set."""
    now = _widened(objective, part, own, origin)
    outside = _violators_outside(objective, part, now)
    if not (len(outside) and own.status and objective.loss.quadratic):
        return now, outside
    if not np.array_equal(part.latest.x, now.x):  # Its end was predicted, and a pass tells more.
        part.point_by(objective.loss.evaluate, own.x)
        return _checked(objective, part, own, origin, settings)
    return now, NO_COLUMNS if _is_level(objective, part.latest, settings.tol) else outside


def slopes_at(objective: Objective, point: Point) -> Array:
    """Of the smooth part, for unit columns and as a share of the fit. Infinite under a penalty."""
    if not objective.loss.quadratic or objective.h.value(point.x) or not point.fit_squares:
        return np.full(len(point.x), np.inf)
    slopes = np.abs(point.descent) + objective.gradient_noise(point)
    return slopes / objective.hessian().scale / objective.fit_norm(point)


def _is_level(objective: Objective, point: Point, tol: float) -> bool:
    """Whether the fit is as good as it could be with no constraint, as is usual on wide data.

    No gradient then holds a column at zero, and the test of each would take them all in.
    """
    slope, true = float(np.linalg.norm(slopes_at(objective, point))), objective.hessian()
    if not slope <= tol:
        return False
    if objective.relative(np.sqrt(point.deviance), point) <= tol:
        return True
    spectrum = probe(true, Operator(true.times, true.scale, 0.0), LEVEL_STEPS)
    return spectrum is not None and spectrum.gain * slope <= tol


def _violators_outside(objective: Objective, part: Subset, last: Iterate) -> Array:
    """The columns that may not be optimal at zero, once the set is solved.

    The last pass was at a known distance from the set's own solution, so a column's gradient is
    within its norm times that. When no column is listed, that solution is the whole problem's. A
    solve of many steps is cut short for any column that is sure to be listed.
    """
    is_solved = last.status == Status.CONVERGED or (last.status and last.error < 1e-3)
    point = part.latest
    may_cut_short = point.expansion and not last.status and last.error < 1e-3
    if not (is_solved or may_cut_short):  # More columns would not help, or it is too soon to tell.
        return NO_COLUMNS
    distance = 11 * last.error + (_moved(objective, point, last) if objective.loss.quadratic else 0)
    margin = objective.gradient_margin(point, distance * objective.fit_norm(last.point or point))
    margin = margin if is_solved else -margin
    return violators(scores_at(objective, point, margin, part.chosen), part.chosen, FIRST)


def _moved(objective: Objective, point: Point, last: Iterate) -> float:
    """At most how far the iterate is from a pass, as a share of its fit."""
    distance = float(objective.norms(point) @ np.abs(last.x - point.x))
    return objective.relative(distance, last.point or point)


def next_columns(scores: Array, in_use: Array) -> Array:
    """Those in use, as many violators again, and if those are few, some that nearly are."""
    scores[in_use] = np.inf
    return _top(scores, min(_count_with_spares(scores), len(in_use) + max(FIRST, len(in_use))))


def _likely_set(objective: Objective, point: Point, search: Search) -> Array:
    """The columns that the search has in use, and those of its others that come nearest."""
    columns, x = search.columns, search.x[search.columns]
    violations = objective.h.restricted(columns).violation(search.descent, 0.0, np.flatnonzero(x))
    scores = np.where(x == 0, violations / objective.hessian(point).scale[columns], np.inf)
    return columns[_top(scores, _count_with_spares(scores, search.spare))]


def _count_with_spares(scores: Array, spare: float = SPARE) -> int:
    count = int(np.count_nonzero(scores > 0))
    return max(1, count + int(spare * count) + FEWEST_SPARES)


def _top(values: Array, count: int) -> Array:
    """The places of the largest values, in ascending order."""
    return np.sort(np.argpartition(-values, min(count, len(values)) - 1)[:count])


def sparse_start(objective: Objective, warm: WarmStart) -> Point:
    """The start, unless it is as dense as the middle of a simplex: then its best few columns."""
    point = warm.point or objective.evaluate(warm.x)
    if np.count_nonzero(point.x) <= max(FIRST, MOST * len(point.x)):
        return point
    best = np.sort(np.lexsort((-point.descent, -np.abs(point.x)))[:FIRST])
    x = np.zeros(len(point.x))
    x[best] = objective.h.restricted(best).project(point.x[best])
    return objective.evaluate(x)


@timed("t_hessian")
def _start(inner: Objective, part: Subset, search: Search, guess: Array) -> WarmStart:
    """For the set's own problem. Its Gram matrix is cut from the search's, if that has it all."""
    point = part.latest.for_columns(part.chosen)
    start = WarmStart(point.x, point, guess=guess[part.chosen])
    if point.expansion:
        return start
    if search.is_tame:
        return start._replace(conditioning=Conditioning.GOOD)
    if search.gram is None or not np.isin(part.chosen, search.columns, assume_unique=True).all():
        return start
    places = np.searchsorted(search.columns, part.chosen)
    G = search.gram.matrix.take(places, axis=0).take(places, axis=1)
    return start._replace(gram=hessians.with_rank(inner.hessian(), G, search.gram.in_float32))


def _widened(objective: Objective, part: Subset, own: Iterate, origin: Point) -> Iterate:
    assert own.point is not None
    point = part.widened(own.point)
    return own._replace(
        x=point.x,
        point=point,
        origin=origin,
        runaway=None if own.runaway is None else part.chosen[own.runaway],
        learned=WarmStart(point.x, part.latest if np.array_equal(part.latest.x, point.x) else None),
        look_ahead=lambda: max(own.sharpest_error(), gradient_error(objective, point)),
    )


def gradient_error(objective: Objective, point: Point) -> float:
    """The relative error that would be left if the columns were orthogonal."""
    return objective.relative(float(np.linalg.norm(objective.gradient_step(point))), point)
