"""The two ways to find a fit's columns in use: along a path to its λ, or by one step in AᵀA."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.losses.family import Family
from ihsbench.matrices.classes import ByClass
from ihsbench.matrices.point import Point
from ihsbench.problems.separable import Separable, lambda_max
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers import hessians
from ihsbench.solvers.costs import CostModel, Facts, Shape
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.path.batch import ByPasses, Roles, Shortcuts
from ihsbench.solvers.path.hessians import is_tall_for_sketch
from ihsbench.solvers.path.lockstep import Solutions, Walk
from ihsbench.solvers.path.values import PenaltyPath
from ihsbench.solvers.rank import Case, Conditioning, RankInfo, fits_float32
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import Iterate, WarmStart
from ihsbench.solvers.sources import GramMatrix
from ihsbench.solvers.working_set import FACTORING, Search, Searching, WorkingSet, scores_at

ROUGH = RankInfo(Case.SINGULAR, damping=1e-5)  # It makes any Gram matrix definite.
FEW = 64  # If no more columns would move at the start, they are the first working set.
NEARLY_OPTIMAL = 1.1  # So are they if no gradient there is over this many times its ℓ1 weight.
MOST_STRIDES = 30


class Reached(NamedTuple):
    """A place on the path, in the objective's own variables."""

    x: Array
    scores: Array  # as `scores_at` gives them
    value: float = np.nan  # of the objective
    intercept: float | None = None


class ByPath(WorkingSet):
    """The path solver takes the fit as a batch of one, from a λ that few columns would move at.

    If few would move at this λ already, or there is no λ, the first set is the worst violators.
    """

    quadratic_only = False

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        wanting = (facts.violators or 0.0) * A.d
        share = min(1.0, costs.usual_set * facts.depth**0.3) * wanting / A.d
        share = share if facts.has_ridge else min(share, 1.5 * A.n / A.d)  # LASSO uses at most n.
        if wanting <= FEW or facts.depth < NEARLY_OPTIMAL:
            passes, share, grams = costs.direct_search_passes, min(1.0, (wanting + 4) / A.d), 1
        elif facts.quadratic and settings.method == "auto" and is_tall_for_sketch(A):
            passes, grams = costs.sketched_search_passes, 1
        else:
            passes, grams = costs.search_passes, 3
        search = passes * (costs.of_pass(A) + costs.overhead) + grams * share**2 * costs.of_gram(A)
        steps = 2 * costs.curved_steps * costs.of_step(A) * (0.3 + 2 * share)
        return search if facts.quadratic else 2 * search + steps

    def measure(
        self, facts: Facts, objective: Objective, warm: WarmStart, settings: Settings
    ) -> Facts:
        """The pass at the start, which the search needs anyway, tells how many would move."""
        if facts.violators is not None:
            return facts
        point = warm.point or objective.evaluate(np.zeros(facts.shape.d))
        scores = scores_at(objective, point, point.x, objective.descent(point))
        depth = lambda_max(point.descent, objective.h) if isinstance(objective.h, Separable) else 0
        violators = float(np.mean((point.x != 0) | (scores > 0)))
        return facts._replace(violators=violators, depth=depth or facts.depth)

    def search(self, objective: Objective, warm: WarmStart, settings: Settings) -> Searching:
        point, h = warm.point or objective.evaluate(warm.x), objective.h
        now = Reached(point.x, scores_at(objective, point, point.x, objective.descent(point)))
        has_lambda = isinstance(h, Separable) and np.any(h.lam)
        if has_lambda and (
            not _is_near(objective, now) or _needs_sweeps(objective, now.x, settings)
        ):
            try:
                for now in _along_path(objective, point, settings):
                    yield Iterate(now.x, now.value, np.inf, origin=point)
            except StepFailure:  # Where coordinate descent is slow, proximal steps would be too.
                return Search.near(point, now.x, now.scores)._replace(solvers=FACTORING)
        return Search.near(point, now.x, now.scores)._replace(intercept=now.intercept)


def _along_path(objective: Objective, start: Point, settings: Settings) -> Iterator[Reached]:
    """Rough steps until the columns in use are clear. If those need sweeps, they go on to `tol`."""
    data, h, loss = objective.data, objective.h, objective.loss
    assert isinstance(h, Separable) and isinstance(loss, Family)
    base = data.base if isinstance(data, ByClass) else data
    own = h.restricted(np.arange(base.d))  # Its ℓ1 term is the one at λ = 1.
    path = PenaltyPath(Separable(0.0, own.ridge, own.lower, own.upper), Separable(own.lam))
    batch = ByPasses(base, loss, Roles.alike(1), shortcuts=Shortcuts.of(settings.method))
    walk = Walk(batch, [path], loss.coefficients(data, start.x).reshape(base.d, -1))
    for _ in range(MOST_STRIDES):
        yield (now := _reached(objective, start, walk.stride(1.0)))
        if _is_near(objective, now) and (loss.quadratic or walk.now.lam == 1):
            break
    for tol in (1e-3, 1e-6, max(settings.tol / 30, 1e-13)):
        if _needs_sweeps(objective, now.x, settings):
            yield (now := _reached(objective, start, walk.solve(1.0, tol)))


def _is_near(objective: Objective, now: Reached) -> bool:
    """Whether so few more columns would move that the next set is probably the last."""
    violators, in_use = np.count_nonzero(now.scores > 0), np.count_nonzero(now.x)
    A = objective.data  # On tall sparse data, least squares on a wrong set costs only a stride.
    share = 1 / 2 if objective.loss.quadratic and A.sparse and 2 * in_use < A.n else 1 / 8
    return bool(violators <= max(FEW - in_use / 2, FEW / 4, share * in_use))


def _needs_sweeps(objective: Objective, x: Array, settings: Settings) -> bool:
    """Whether so many sparse columns are in use that coordinate descent should beat a factor."""
    A, costs = Shape.of(objective.data), settings.costs
    sweeps = costs.proximal_products * costs.of_pass(A)
    return A.sparse and not A.streamed and costs.of_factor(len(np.flatnonzero(x))) > sweeps


def _reached(objective: Objective, start: Point, found: Solutions) -> Reached:
    batch, h, X = found.chosen.batch, objective.h, found.chosen.spread(found.x)
    width = objective.data.d // batch.classes  # Only those of several classes include an intercept.
    x, descent = (each[:width, : batch.classes].T.flatten() for each in (X, found.near.descent))
    scores = scores_at(objective, start, x, descent - h.ridge * x)
    return Reached(x, scores, batch.deviances(found.near)[0] / 2 + h.value(x), X[-1, 0])


class InGram(WorkingSet):
    """If AᵀA is to be formed for one solve, a rough step on all its columns is nearly free."""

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
        true, costs = objective.hessian(), settings.costs
        G, in_float32 = _gram_for_search(true, costs)
        point = warm.point or objective.evaluate(warm.x)
        H, g = hessians.from_gram(true, G, ROUGH).hessian, objective.descent(point)
        is_cheap = costs.of_factor(len(G)) < costs.of_pass(Shape.of(true.A))
        with timed("t_solve"):
            z = objective.step(H, point) if is_cheap else objective.h.rough_step(H, g, point.x)
        search = Search.near(point, z, scores_at(objective, point, z, g - H.times(z - point.x)[0]))
        yield from ()  # It has no iterate to show.
        return search._replace(gram=G, in_float32=in_float32)


@timed("t_hessian")
def _gram_for_search(true: TrueHessian, costs: CostModel) -> tuple[Array, bool]:
    """And whether it is in float32, which serves a search even if its set then needs float64."""
    A = Shape.of(true.A)
    saves_much = costs.of_gram(A) / 2 > costs.search_float32_passes * costs.of_pass(A)
    conditioning = Conditioning.GOOD if saves_much else Conditioning.UNKNOWN
    if hessians.float32_should_serve(true, conditioning, costs):
        G = true.A.gram(np.float32)
        if fits_float32(true.A):
            return G, True
    return true.A.gram(), False


by_path = ByPath()
in_gram = InGram()
