"""The rough searches for a working set: in AᵀA, in a sketch, or by passes over the data."""

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.matrices import dense
from ihsbench.matrices.base import Point
from ihsbench.problems.separable import Separable
from ihsbench.qp import coordinates
from ihsbench.solvers import hessians
from ihsbench.solvers.costs import CostModel, Facts, Shape
from ihsbench.solvers.newton import GramMatrix
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.proximal import proximal_steps, steps_worth_taking
from ihsbench.solvers.rank import Case, Conditioning, RankInfo, fits_float32
from ihsbench.solvers.search import backtrack
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, WarmStart
from ihsbench.solvers.working_set import (
    MOST,
    NO_COLUMNS,
    SPARE,
    RoughGram,
    Search,
    Searching,
    WorkingSet,
    gradient_error,
    next_columns,
    scores_at,
    slopes_at,
    sparse_start,
)

NEAR = 1e-7  # a slope at which proximal gradient steps have surely found the columns in use
NEARLY_LEVEL = 1e-3  # a slope at which the columns in use can probably fit all that any can
SETTLING = 0.3  # a step after which few columns will come or go
SKETCHED_STEPS = 5  # the most in a search
ROUGH_ROUNDS = 30  # After these, sets only grow and are solved exactly, so the search must end.
ROUGH = RankInfo(Case.SINGULAR, damping=1e-5)  # It makes any Gram matrix definite.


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

    def search(self, objective: Objective, warm: WarmStart, settings: Settings) -> Searching:
        costs = settings.costs
        gram = _gram_for_search(objective.hessian(warm.point), costs)
        point = warm.point or objective.evaluate(warm.x)
        yield from ()  # It has no iterate to show.
        return point, _solve_roughly(objective, point, np.arange(len(point.x)), gram, costs)


class InSketch(InGram):
    """A few steps of IHS show the columns in use, and only their Gram matrix is formed."""

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        A, costs = facts.shape, settings.costs
        if reason := super().unfit(facts, settings):
            return reason
        is_small = costs.search_gamma * A.d <= costs.largest_sketch * A.n
        return (
            None if is_small and not (A.sparse or A.streamed) else "it takes tall dense data only"
        )

    def cost(self, facts: Facts, settings: Settings) -> float:
        A, costs = facts.shape, settings.costs
        sketch = costs.of_sketch(A, costs.search_gamma, by_qr=False) / 2  # in float32
        passes = costs.sketched_search_passes * costs.of_pass(A)
        return sketch + passes + costs.usual_set**2 * costs.of_gram(A)

    def search(self, objective: Objective, warm: WarmStart, settings: Settings) -> Searching:
        A, costs, every = objective.data, settings.costs, np.arange(objective.data.d)
        origin = point = warm.point or objective.evaluate(warm.x)
        with timed("t_sketch"):
            SA = settings.sketching.draw(A, 1, costs.search_gamma * A.d).apply(A)
        precision = np.float32 if fits_float32(A) else np.float64
        rough = RoughGram(timed("t_hessian")(dense.gram)(SA, precision), precision is np.float32)
        for _ in range(SKETCHED_STEPS):
            end = objective.evaluate(_solve_roughly(objective, point, every, rough, costs).x)
            in_use = np.flatnonzero(end.x)
            if objective.value(end) > objective.value(point) or len(in_use) > MOST * A.d:
                break
            point = end
            yield Iterate.at(point, objective, gradient_error(objective, point), origin)
            wanting = np.delete(scores_at(objective, point, 0.0, in_use), in_use) > 0
            if wanting.sum() <= SPARE / 4 * len(in_use):
                return point, Search(every, point.x, objective.descent(point), spare=3 * SPARE)
        raise GaveUp("the sketch does not settle on a small set", WarmStart(point.x, point))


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

    def search(self, objective: Objective, warm: WarmStart, settings: Settings) -> Searching:
        costs, origin = settings.costs, (point := sparse_start(objective, warm))
        if not objective.loss.quadratic:
            return (yield from _search_with_new_hessians(objective, point, costs))
        shape, everything = Shape.of(objective.data), np.arange(len(point.x))
        search, may_do_without_gram = None, True
        for _ in range(ROUGH_ROUNDS):
            in_use = np.flatnonzero(point.x)
            scores = scores_at(objective, point, 0.0, in_use)
            is_level = shape.n < shape.d and slopes_at(objective, point).max() < NEARLY_LEVEL
            if search and (is_level or not (np.delete(scores, search.columns) > 0).any()):
                break
            columns = next_columns(scores, in_use)
            steps_cost = costs.proximal_products * costs.of_product(shape)
            wanted = int(np.sum(scores > 0)) if search and costs.is_tabular(shape) else 0
            if may_do_without_gram and steps_cost < costs.of_factor(max(wanted, len(columns))):
                point, is_near = _without_gram(objective, point, len(columns), costs)
                if is_near:
                    return point, Search(
                        everything, point.x, objective.descent(point), is_tame=True
                    )
                search, may_do_without_gram = None, False
                continue
            if len(columns) > shape.n and costs.of_factor(len(columns)) > settings.budget:
                raise GaveUp(
                    "more columns are in use than there are rows", WarmStart(point.x, point)
                )
            if len(columns) > MOST * shape.d and shape.fits_square(shape.d):
                gram = _gram_for_search(objective.hessian(point), costs)
                return point, _solve_roughly(objective, point, everything, gram, costs)
            gram = _gram_for_search(objective.on_columns(columns, point)[0].hessian(), costs)
            search = _solve_roughly(objective, point, columns, gram, costs)
            point = objective.evaluate(search.x)
            yield Iterate.at(point, objective, gradient_error(objective, point), origin)
        assert search is not None
        return point, search


def _without_gram(
    objective: Objective, point: Point, columns: int, costs: CostModel
) -> tuple[Point, bool]:
    """Go near the solution by proximal steps, or else by coordinates. Say whether that worked.

    In a table's sparse Gram matrix a sweep costs far less than a pass, so there it comes first.
    """
    A, h = objective.data, objective.h
    if not (isinstance(h, Separable) and costs.is_tabular(Shape.of(A))):
        most = steps_worth_taking(Shape.of(A), columns, costs)
        point, slope = proximal_steps(objective, point, NEAR, most)
        is_near = slope <= NEAR * objective.fit_norm(point)
        if is_near or not coordinates.takes(A):
            return point, is_near
    if not isinstance(h, Separable):
        return point, False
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
        scores = scores_at(objective, point, 0.0, in_use)
        wanting = np.count_nonzero(np.delete(scores, columns) > 0)
        if not size or (size < SETTLING and wanting <= SPARE * len(in_use)):
            break
        columns = next_columns(scores, in_use)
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


by_passes = ByPasses()
in_gram = InGram()
in_sketch = InSketch()
