"""Solve on the columns that matter, check optimality on all, and grow the set.

Under an ℓ1 term or a bound at zero, most coefficients may be zero. A rough search finds the others,
by passes over the data or in one whole Gram matrix. The set then gets a plan of its own, so the
rank and conditioning of the rest do not matter. If the search is by passes, nor does their number.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Point
from ihsbench.matrices.views import Subset
from ihsbench.problems.separable import Separable
from ihsbench.qp import coordinates
from ihsbench.solvers import GRAM, ONE_SKETCH, PROXIMAL, QR, driver, hessians
from ihsbench.solvers.clock import timed
from ihsbench.solvers.costs import CostModel, Facts, Shape
from ihsbench.solvers.matrix_free import proximal_steps, steps_worth_taking
from ihsbench.solvers.newton import GramMatrix
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.plan import plan_for
from ihsbench.solvers.rank import Case, Conditioning, RankInfo, fits_float32
from ihsbench.solvers.result import Status
from ihsbench.solvers.search import backtrack
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import TOO_ILL_CONDITIONED, Iterate, Solver, WarmStart

INNER = (PROXIMAL, GRAM, ONE_SKETCH, QR)  # the solvers for one set
FIRST = 256  # the fewest columns that are brought in at a time, if so many violate optimality
MOST = 0.7  # A search that wants more than this share of the columns takes them all.
SPARE = 0.125  # Columns that nearly violate it, for each one in use, that join a set too,
FEWEST_SPARES = 4  # and so many more.
NEAR = 1e-7  # a slope at which proximal gradient steps have surely found the columns in use
SETTLING = 0.3  # a step after which few columns will come or go
ROUGH_ROUNDS = 30  # After these, sets only grow and are solved exactly, so the search must end.
ROUGH = RankInfo(Case.SINGULAR, damping=1e-5)  # It makes any Gram matrix definite.
NO_COLUMNS = np.zeros(0, int)


class RoughGram(NamedTuple):
    matrix: Array
    in_float32: bool


class Search(NamedTuple):
    """What a rough solve on some columns found."""

    columns: Array
    x: Array  # near the solution
    descent: Array  # at x, for those columns, perhaps only predicted
    gram: RoughGram | None = None  # of those columns, unless the search did without


Searching = Generator[Iterate, None, tuple[Point, Search]]  # ends with the last pass's point


class WorkingSet(Solver):
    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        if not facts.favours_zeros:
            return "nothing holds coefficients at zero"
        return TOO_ILL_CONDITIONED if facts.conditioning is Conditioning.ILL else None

    @abstractmethod
    def search(self, objective: Objective, warm: WarmStart, costs: CostModel) -> Searching:
        """Find roughly which columns are in use."""

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        point, search = yield from self.search(objective, warm, settings.costs)
        chosen = np.union1d(_likely_set(objective, point, search), np.flatnonzero(point.x))
        origin, guess = point, search.x
        while True:
            inner, part = objective.on_columns(chosen, point)
            plan, start = plan_for(inner, _start(inner, part, search, guess), settings, INNER)
            for own in driver.follow(plan, inner, start, settings):
                now = _widened(objective, part, own, origin)
                outside = _violators_outside(objective, part, now)
                if len(outside):
                    error = max(now.error, _gradient_error(objective, part.latest))
                    now = now._replace(status=None, error=error)
                yield now
                if own.status or len(outside):
                    break
            point, guess = part.latest, now.x
            chosen = np.union1d(chosen, outside)


class InGram(WorkingSet):
    """If AᵀA is to be formed for one solve, a search in it is nearly free."""

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        if reason := super().unfit(facts, settings) or GramMatrix.unfit(facts):
            return reason
        if facts.shape.d < settings.costs.few_columns:
            return "there are too few columns to choose among"
        return "several solves can share one factor of AᵀA" if settings.solves > 1 else None

    def cost(self, facts: Facts, settings: Settings) -> float:
        """Float32 serves a search, whatever the conditioning."""
        at_best = facts._replace(conditioning=Conditioning.GOOD, at_hand=None)
        return GramMatrix.cost(at_best, settings)

    def search(self, objective: Objective, warm: WarmStart, costs: CostModel) -> Searching:
        gram = _gram_for_search(objective.hessian(warm.point), costs)
        point = warm.point or objective.evaluate(warm.x)
        yield from ()  # It has no iterate to show.
        return point, _solve_roughly(objective, point, np.arange(len(point.x)), gram, costs)


class ByPasses(WorkingSet):
    """Each round takes the columns in use, and as many again of the worst violators."""

    quadratic_only = False

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        has_few = facts.shape.d <= settings.costs.few_columns_for_passes
        too_few = "there are too few columns to spend passes on" if has_few else None
        return super().unfit(facts, settings) or too_few

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs = settings.costs
        is_crowded = (facts.violators or 0.0) >= costs.crowded
        passes = costs.crowded_search_passes if is_crowded else costs.search_passes
        return passes * costs.of_pass(facts.shape) * (1 if facts.quadratic else costs.hessians)

    def measure(
        self, facts: Facts, objective: Objective, warm: WarmStart, settings: Settings
    ) -> Facts:
        """The search's own first pass tells how crowded it would be."""
        if facts.violators is not None:
            return facts
        zero = np.zeros(facts.shape.d)
        descent = (
            objective.evaluate(zero) if facts.quadratic or not warm.point else warm.point
        ).descent
        violations = objective.h.violation(descent, 0.0, NO_COLUMNS)
        return facts._replace(violators=np.count_nonzero(violations > 0) / len(descent))

    def search(self, objective: Objective, warm: WarmStart, costs: CostModel) -> Searching:
        origin = point = _sparse_start(objective, warm)
        if not objective.loss.quadratic:
            return (yield from _search_with_new_hessians(objective, point, costs))
        shape, everything = Shape.of(objective.data), np.arange(len(point.x))
        search, may_do_without_gram = None, True
        for _ in range(ROUGH_ROUNDS):
            in_use = np.flatnonzero(point.x)
            scores = _scores(objective, point, 0.0, in_use)
            if search and not (np.delete(scores, search.columns) > 0).any():
                break
            columns = _next_columns(scores, in_use)
            steps_cost = costs.proximal_products * costs.of_product(shape)
            if may_do_without_gram and steps_cost < costs.of_factor(len(columns)):
                point, is_near = _without_gram(objective, point, len(columns), costs)
                if is_near:
                    return point, Search(everything, point.x, objective.descent(point))
                search, may_do_without_gram = None, False
                continue
            if len(columns) > MOST * shape.d and shape.fits_square(shape.d):
                gram = _gram_for_search(objective.hessian(point), costs)
                return point, _solve_roughly(objective, point, everything, gram, costs)
            gram = _gram_for_search(objective.on_columns(columns, point)[0].hessian(), costs)
            search = _solve_roughly(objective, point, columns, gram, costs)
            point = objective.evaluate(search.x)
            yield Iterate.at(point, objective, _gradient_error(objective, point), origin)
        assert search is not None
        return point, search


def _without_gram(
    objective: Objective, point: Point, columns: int, costs: CostModel
) -> tuple[Point, bool]:
    """Go near the solution by proximal steps, or else by coordinates. Say whether that worked."""
    A, h = objective.data, objective.h
    most = steps_worth_taking(Shape.of(A), columns, costs)
    point, slope = proximal_steps(objective, point, NEAR, most)
    is_near = slope <= NEAR * objective.fit_norm(point)
    if is_near or not (coordinates.takes(A) and isinstance(h, Separable)):
        return point, is_near
    with timed("t_solve"):
        x, is_near = coordinates.minimise(
            coordinates.Columns.of(A), h.terms(), h.ridge, point.x, NEAR
        )
    return objective.evaluate(x), is_near


def _search_with_new_hessians(objective: Objective, origin: Point, costs: CostModel) -> Searching:
    """Each round is a step of Newton's method. They go on until the steps are short, too."""
    point, columns, size = origin, NO_COLUMNS, np.inf
    for _ in range(ROUGH_ROUNDS):
        in_use = np.flatnonzero(point.x)
        scores = _scores(objective, point, 0.0, in_use)
        wanting = np.count_nonzero(np.delete(scores, columns) > 0)
        if not size or (size < SETTLING and wanting <= SPARE * len(in_use)):
            break
        columns = _next_columns(scores, in_use)
        inner = objective.on_columns(columns, point)[0]
        gram = _gram_for_search(inner.hessian(point.for_columns(columns)), costs)
        z = _solve_roughly(objective, point, columns, gram, costs).x
        p = (z - point.x)[columns]
        promised = float(p @ gram.matrix @ p)
        point, _ = backtrack(
            objective, objective.evaluate, point, objective.evaluate(z, point), promised
        )
        size = objective.relative(np.sqrt(max(promised, 0.0)), point)
        yield Iterate.at(point, objective, size, origin)
    return point, Search(np.arange(len(point.x)), point.x, objective.descent(point))


def violators(scores: Array, chosen: Array, fewest: int) -> Array:
    """The worst of the columns outside a set whose score is above zero: enough to double it.

    A score is by how much a column at zero violates optimality, for its length. This is the rule
    by which every working set grows, along a path too.
    """
    outside = scores.copy()
    outside[chosen] = -np.inf
    return _top(outside, min(int(np.count_nonzero(outside > 0)), max(fewest, len(chosen))))


def _scores(objective: Objective, point: Point, margin: Array | float, chosen: Array) -> Array:
    violations = objective.h.violation(objective.descent(point), margin, chosen)
    return violations / objective.hessian(point).scale


def _violators_outside(objective: Objective, part: Subset, last: Iterate) -> Array:
    """The columns that may not be optimal at zero, once the set is solved.

    The last pass was within the promise of the set's own solution, so a column's gradient is within
    its norm times that. When no column is listed, that solution is the whole problem's. A solve of
    many steps is cut short for any column that is sure to be listed.
    """
    is_solved = last.status == Status.CONVERGED or (last.status and last.error < 1e-3)
    point = part.latest
    may_cut_short = point.expansion and not last.status and last.error < 1e-3
    if not (is_solved or may_cut_short):  # More columns would not help, or it is too soon to tell.
        return NO_COLUMNS
    distance = 11 * last.error * objective.fit_norm(point)
    margin = objective.norms(point) * distance + 8 * objective.gradient_noise(point)
    margin = margin if is_solved else -margin
    return violators(_scores(objective, point, margin, part.chosen), part.chosen, FIRST)


def _next_columns(scores: Array, in_use: Array) -> Array:
    """Those in use, as many violators again, and if those are few, some that nearly are."""
    scores[in_use] = np.inf
    return _top(scores, min(_count_with_spares(scores), len(in_use) + max(FIRST, len(in_use))))


def _likely_set(objective: Objective, point: Point, search: Search) -> Array:
    """The columns that the search has in use, and those of its others that come nearest."""
    columns, x = search.columns, search.x[search.columns]
    violations = objective.h.restricted(columns).violation(search.descent, 0.0, np.flatnonzero(x))
    scores = np.where(x == 0, violations / objective.hessian(point).scale[columns], np.inf)
    return columns[_top(scores, _count_with_spares(scores))]


def _count_with_spares(scores: Array) -> int:
    count = int(np.count_nonzero(scores > 0))
    return max(1, count + int(SPARE * count) + FEWEST_SPARES)


def _top(values: Array, count: int) -> Array:
    """The places of the largest values, in ascending order."""
    return np.sort(np.argpartition(-values, min(count, len(values)) - 1)[:count])


def _sparse_start(objective: Objective, warm: WarmStart) -> Point:
    """The start, unless it is as dense as the middle of a simplex: then its best few columns."""
    point = warm.point or objective.evaluate(warm.x)
    if np.count_nonzero(point.x) <= max(FIRST, MOST * len(point.x)):
        return point
    best = np.sort(np.lexsort((-point.descent, -np.abs(point.x)))[:FIRST])
    x = np.zeros(len(point.x))
    x[best] = objective.h.restricted(best).project(point.x[best])
    return objective.evaluate(x)


@timed("t_hessian")
def _gram_for_search(true: TrueHessian, costs: CostModel) -> RoughGram:
    """Float32 is good enough for a search, even if the set that it finds then needs float64."""
    A = Shape.of(true.A)
    saves_much = costs.of_gram(A) / 2 > costs.search_float32_passes * costs.of_pass(A)
    conditioning = Conditioning.GOOD if saves_much else Conditioning.UNKNOWN
    if hessians.float32_should_serve(true, conditioning, costs):
        G = true.A.gram(np.float32)
        if fits_float32(true.A):
            return RoughGram(G, True)
    return RoughGram(true.A.gram(), False)


def _solve_roughly(
    objective: Objective, point: Point, columns: Array, gram: RoughGram, costs: CostModel
) -> Search:
    """A quick step on these columns, which only has to show which of them are in use."""
    inner, part = objective.on_columns(columns, point)
    H = hessians.from_gram(inner.hessian(point.for_columns(columns)), gram.matrix, ROUGH).hessian
    x, descent = point.x[columns], objective.descent(point)[columns]
    is_cheap = costs.of_factor(part.d) < costs.of_pass(Shape.of(objective.data))
    with timed("t_solve"):
        z = inner.h.step(H, descent, x, x) if is_cheap else inner.h.rough_step(H, descent, x)
    return Search(columns, part.lifted(z), descent - H.times(z - x)[0], gram)


@timed("t_hessian")
def _start(inner: Objective, part: Subset, search: Search, guess: Array) -> WarmStart:
    """For the set's own problem. Its Gram matrix is cut from the search's, if that has it all."""
    point = part.latest.for_columns(part.chosen)
    start = WarmStart(point.x, point, guess=guess[part.chosen])
    if point.expansion:
        return start
    if search.gram is None:  # Steps with no factor got this far, so they may finish too.
        return start._replace(conditioning=Conditioning.GOOD)
    if not np.isin(part.chosen, search.columns, assume_unique=True).all():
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
        look_ahead=lambda: max(own.sharpest_error(), _gradient_error(objective, point)),
    )


def _gradient_error(objective: Objective, point: Point) -> float:
    """The relative error that would be left if the columns were orthogonal."""
    return objective.relative(float(np.linalg.norm(objective.gradient_step(point))), point)


by_passes = ByPasses()
in_gram = InGram()
