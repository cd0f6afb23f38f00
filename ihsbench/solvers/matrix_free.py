"""The solvers that factor nothing: conjugate gradients, and proximal gradient steps.

An exact gradient g certifies their answers. With a ridge μ, ‖A(x − x*)‖ ≤ ‖g‖ / (2√μ) however the
columns depend on each other. With none, `_gain_bound` takes the place of 1 / (2√μ).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ihsbench.kernels.arrays import EPS, Array, Each
from ihsbench.matrices.base import Point
from ihsbench.matrices.classes import Softmax
from ihsbench.matrices.sparse import Sparse
from ihsbench.solvers import by_class
from ihsbench.solvers.clock import timed
from ihsbench.solvers.costs import CostModel, Facts, Shape
from ihsbench.solvers.objective import Objective, TrueHessian, ratio
from ihsbench.solvers.rank import Conditioning
from ihsbench.solvers.result import Status
from ihsbench.solvers.search import backtrack
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import TOO_ILL_CONDITIONED, GaveUp, Iterate, Solver, WarmStart

UNLUCKY = 1e-3  # A standard normal draw is smaller than this less than once in a thousand.
TRIAL = 16  # steps of conjugate gradients on A itself, which show how hard the problem is
ROUND = 2000  # the most of them between two exact gradients
LOOSEST = 0.1  # the least that they reduce the residual for a step of Newton's method
MEMORY = 10  # A proximal step must end below the highest of so many objectives before it.
REVIEW = 50  # such steps between two looks at the rate
MOST_STEPS = 5000
UNCERTIFIED = "the columns are too near to dependent for it to bound its error"
TOO_SLOW = "slower than the next stage should be"


@dataclass(frozen=True)
class Operator:
    """The true Hessian, as something that can only multiply a vector."""

    times: Callable[[Array], Array]
    scale: Array  # the roots of its diagonal, or of whatever else preconditions it
    cost: float  # of one product
    inverse: Callable[[Array], Array] | None = None  # a better preconditioner than the scale

    @timed("t_solve")
    @np.errstate(all="ignore")  # Singular data gives NaN, which no caller accepts.
    def solve(self, g: Array, reduction: float, most: int) -> tuple[Array, int]:
        """H⁻¹g by conjugate gradients, until the residual has shrunk so much; and their steps."""
        unit, steps = LinearOperator((len(g), len(g)), self.unit_times, dtype=float), count()
        limits = {"rtol": max(reduction, 1e-15), "maxiter": max(most, 1)}
        M = self.inverse and LinearOperator(unit.shape, self._unit_inverse, dtype=float)
        y, _ = cg(unit, g / self.scale, M=M, callback=lambda _: next(steps), **limits)
        return y / self.scale, next(steps)

    def _unit_inverse(self, y: Array) -> Array:
        assert self.inverse is not None
        return self.inverse(y * self.scale) * self.scale

    def unit_times(self, y: Array) -> Array:
        """The product with H scaled to a unit diagonal."""
        return self.times(y / self.scale) / self.scale


def _gain_bound(true: TrueHessian, H: Operator, most: int) -> float:
    """The most that ‖Av‖ can be for ‖Hv / scale‖ = 1. It is infinite if `most` steps do not tell.

    It solves for a random right side. That has a share of the weakest direction, and the solution
    magnifies it by the inverse of the least eigenvalue. Singular data has no such solution.
    """
    A = true.A
    probe = np.random.default_rng(0).standard_normal(A.d) * (A.norms() > 0)
    y = H.solve(probe * H.scale, UNLUCKY / 1000 / np.sqrt(A.d), most)[0] * H.scale
    if not np.linalg.norm(H.unit_times(y) - probe) < UNLUCKY / 100:
        return np.inf
    return float(np.sqrt(max(np.linalg.norm(y) / UNLUCKY, 1.0)))


def _steps_needed(taken: int, before: float, after: float, goal: float) -> float:
    """To bring an error from `after` down to `goal`, at the rate of the steps just taken."""
    if not 0 < goal < after < before:
        return np.inf
    return float(taken * np.log(after / goal) / np.log(before / after))


def _handed_over(objective: Objective, warm: WarmStart, origin: Point, point: Point) -> WarmStart:
    """From the last point, unless rounding has made that worse than the first."""
    best = point if objective.value(point) <= objective.value(origin) else origin
    return warm._replace(x=best.x, point=best, guess=None)


class ConjugateGradients(Solver):
    """Least squares and ridge, in rounds between exact gradients, within `settings.budget`.

    For another loss, each round is a step of Newton's method, solved only as far as is useful.
    """

    quadratic_only = False

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        if not facts.smooth:
            return "it takes least squares and ridge only"
        if not (facts.full_ridge or facts.quadratic):
            return "with this loss it needs a ridge on every column"
        if not facts.full_ridge and facts.shape.n < facts.shape.d:
            return "on wide data it needs a ridge on every column"
        return TOO_ILL_CONDITIONED if facts.conditioning is Conditioning.ILL else None

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs = settings.costs
        products = costs.ridge_products if facts.full_ridge else costs.plain_products
        if facts.conditioning is Conditioning.FAIR:
            products *= costs.hard_products
        return (
            products
            * costs.of_product(facts.shape)
            * (1 if facts.quadratic else costs.curved_products)
        )

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        rounds = self._rounds if objective.loss.quadratic else _newton_steps
        return rounds(objective, warm, settings)

    def _rounds(
        self, objective: Objective, warm: WarmStart, settings: Settings
    ) -> Iterator[Iterate]:
        origin = point = warm.point or objective.evaluate(warm.x)
        true, budget, tol = objective.hessian(), settings.budget, settings.tol
        # On wide data most eigenvalues equal the ridge, and scaling would spread them out.
        scale = true.scale if true.A.n >= true.A.d else np.ones(true.A.d)
        H = Operator(true.times, scale, settings.costs.of_product(Shape.of(true.A)))
        gains = _gains(true, H, int(min(ROUND, budget / H.cost / 4)))
        if gains is None:
            raise GaveUp(UNCERTIFIED, warm._replace(point=origin))
        steps, bound = TRIAL, _error_bound(objective, point, gains)
        while True:
            reduction = ratio(tol * _likely_fit(objective, point), 8 * bound)
            p, taken = H.solve(objective.descent(point), min(reduction, 0.1), steps)
            point, before = objective.evaluate(point.x + p), bound
            bound, allowed = _error_bound(objective, point, gains), tol * objective.fit_norm(point)
            is_solved = bound <= allowed or not objective.magnitude(point)
            now = Iterate.at(point, objective, objective.relative(bound, point), origin)
            status = Status.CONVERGED if is_solved else None
            yield now._replace(status=status, learned=WarmStart(point.x, point))

            needed = _steps_needed(taken, before, bound, allowed)
            if steps == TRIAL and needed > 2 * TRIAL:
                H = _by_sparse_gram(true, H, settings.costs)
            budget -= taken * H.cost
            is_gaining = bound < before / 2 and needed * H.cost < budget
            may_speed_up = steps == TRIAL and budget > settings.costs.plain_products * H.cost
            steps = int(min(ROUND, budget / H.cost))
            if steps <= TRIAL or not (is_gaining or may_speed_up):
                raise GaveUp(TOO_SLOW, _handed_over(objective, warm, origin, point))


def _newton_steps(objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
    origin = point = warm.point or objective.evaluate(warm.x)
    cost = settings.costs.of_product(Shape.of(objective.data))
    first = bound = _ridge_bound(objective, point)
    budget, unpaid, inverse, m = settings.budget, 0.0, None, 0
    while True:
        true, g = objective.hessian(point), objective.descent(point)
        if isinstance(true.A, Softmax) and unpaid >= by_class.price(true.A, settings):
            (inverse, m), unpaid = by_class.preconditioner(true, settings), 0.0
        H = Operator(true.times, true.scale ** (1 if true.A.n >= true.A.d else 0.5), cost, inverse)
        enough = ratio(settings.tol * objective.fit_norm(point), 4 * bound)
        reduction = min(max(np.sqrt(ratio(bound, first)), enough), LOOSEST)
        p, taken = H.solve(g, reduction, int(min(ROUND, max(budget / cost, TRIAL))))
        end = objective.evaluate(point.x + p, point)
        point, _ = backtrack(objective, objective.evaluate, point, end, float(g @ p))
        before, bound = bound, _ridge_bound(objective, point)
        error = objective.relative(bound + objective.intercept_error(point), point)
        yield Iterate.at(point, objective, error, origin)._replace(
            status=Status.CONVERGED if error <= settings.tol else None,
            learned=WarmStart(point.x, point),
            m=m,
            sketch=settings.sketching.label if m else None,
        )
        budget, unpaid = budget - taken * cost, unpaid + taken * cost
        at_floor = bound > before / 2 and g @ p < 1e-6 * objective.value_noise(point)
        if budget < 0 or at_floor:
            raise GaveUp(TOO_SLOW, _handed_over(objective, warm, origin, point))


def _ridge_bound(objective: Objective, point: Point) -> float:
    true = objective.hessian(point)
    gains = by_class.gains(true) if isinstance(true.A, Softmax) else 1 / (2 * np.sqrt(true.ridge))
    return _error_bound(objective, point, gains)


def _gains(true: TrueHessian, H: Operator, most: int) -> Array | None:
    """Weights such that ‖A(x − x*)‖ ≤ ‖weights · g‖, or None if `most` steps give none."""
    if np.all(true.ridge):
        return np.full(true.A.d, 1 / (2 * np.sqrt(true.ridge)))
    gain = _gain_bound(true, H, most)
    return gain / H.scale if gain < np.inf else None


def _error_bound(objective: Objective, point: Point, gains: Each) -> float:
    slope = np.abs(objective.descent(point)) + objective.gradient_noise(point)
    return float(np.linalg.norm(gains * slope)) + objective.rounding_of(point)


def _likely_fit(objective: Objective, point: Point) -> float:
    """About ‖Ax*‖: the present fit, or what the best column alone would give."""
    alone = objective.descent(point) * objective.data.norms() / objective.hessian().scale ** 2
    return float(max(objective.fit_norm(point), np.abs(alone).max()))


@timed("t_hessian")
def _by_sparse_gram(true: TrueHessian, H: Operator, costs: CostModel) -> Operator:
    """H through a sparse AᵀA, if that is cheaper. Short rows, as in a one-hot table, make it so."""
    A = true.A
    if A.streamed or A.n <= A.d or not A.gram_pairs < costs.sparse_gram_pairs * A.nnz:
        return H
    rows = A.some_rows()
    assert isinstance(rows, Sparse)
    plain, roots, mean = rows.split_mean()
    G, weight = plain.sparse_gram(), roots @ roots
    cost = costs.of_sparse_product(G.nnz, A.d)

    def times(v: Array) -> Array:
        return G @ v - mean * (weight * (mean @ v)) + true.ridge * v

    return replace(H, times=times, cost=cost) if cost <= H.cost else H


class ProximalGradient(Solver):
    """For a solution with too many nonzeros to factor their Gram matrix."""

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        if not facts.favours_zeros or facts.conditioning is not Conditioning.GOOD:
            return "it takes only a working set that is seen to be well-conditioned"
        return None

    def cost(self, facts: Facts, settings: Settings) -> float:
        return settings.costs.proximal_products * settings.costs.of_product(facts.shape)

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        true, shape = objective.hessian(), Shape.of(objective.data)
        most = steps_worth_taking(shape, shape.d, settings.costs)
        H = Operator(true.times, true.scale, settings.costs.of_product(shape))
        warm = warm._replace(conditioning=Conditioning.UNKNOWN)  # for whoever comes next
        gain = _gain_bound(true, H, most // 2)
        if gain == np.inf:
            raise GaveUp(UNCERTIFIED, warm)
        origin = warm.point or objective.evaluate(warm.x)
        point, slope = proximal_steps(objective, origin, settings.tol / gain, most)
        error = objective.relative(gain * slope, point)
        status = Status.CONVERGED if error <= settings.tol else None
        yield Iterate.at(point, objective, error, origin)._replace(status=status)
        raise GaveUp(TOO_SLOW, _handed_over(objective, warm, origin, point))


def steps_worth_taking(A: Shape, columns: int, costs: CostModel) -> int:
    """As many as cost the same as a search and a solve with the Gram matrix of so many columns."""
    budget = costs.proximal_patience * costs.of_factor(columns)
    return int(min(MOST_STEPS, budget / costs.of_product(A)))


def proximal_steps(
    objective: Objective, start: Point, goal: float, most: int
) -> tuple[Point, float]:
    """Step until the slope is within `goal` times ‖Ax‖, unless that would take over `most` steps.

    Return the best point and its slope, which is the length of a subgradient for unit columns.
    """
    best, least, earlier = start, np.inf, np.inf
    for taken, (point, slope) in enumerate(islice(_sparsa(objective, start), most), 1):
        if slope < least:
            best, least = point, slope
        enough = goal * objective.fit_norm(best)
        if least <= enough:
            break
        if taken % REVIEW == 0:
            if _steps_needed(REVIEW, earlier, least, enough) > most - taken:
                break
            earlier = least
    return best, least


def _sparsa(objective: Objective, point: Point) -> Iterator[tuple[Point, float]]:
    """Each accepted point with its slope, until rounding leaves no step to take.

    A step takes one pass. Its length is Barzilai and Borwein's, and the objective may rise for a
    while, as in SpaRSA (Wright, Nowak and Figueiredo, 2009).
    """
    scale, lipschitz = objective.hessian(point).scale, 1.0
    heights = np.zeros(MEMORY)  # of the last objectives, above the present one
    while True:
        g = objective.descent(point)
        end = objective.evaluate(objective.h.diagonal_step(g, point.x, scale * np.sqrt(lipschitz)))
        move, change = scale * (end.x - point.x), (g - objective.descent(end)) / scale
        length, curvature = move @ move, move @ change
        noise = objective.gradient_noise(end) / scale + EPS * (1 + lipschitz) * scale * abs(end.x)
        rise = curvature / 2 - lipschitz * length  # The objective changes by no more than this.
        if rise <= heights.max():
            point, heights = end, np.append(heights[1:] - rise, 0.0)
            yield point, float(np.linalg.norm(lipschitz * move - change) + np.linalg.norm(noise))
        if not (curvature > 0 and lipschitz**2 * length > noise @ noise):
            return
        lipschitz = curvature / length


conjugate_gradients = ConjugateGradients()
proximal_gradient = ProximalGradient()
