"""Conjugate gradients on the normal equations, for least squares, ridge, and Newton's steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ihsbench.kernels.arrays import EPS, Array, Each
from ihsbench.matrices.classes import Softmax
from ihsbench.matrices.point import Point
from ihsbench.solvers import by_class
from ihsbench.solvers.costs import Facts, Shape
from ihsbench.solvers.line_search import backtrack
from ihsbench.solvers.matrix_free import (
    TOO_SLOW,
    UNCERTIFIED,
    Operator,
    Spectrum,
    by_sparse_gram,
    probe,
    steps_needed,
)
from ihsbench.solvers.objective import Objective, TrueHessian, ratio
from ihsbench.solvers.rank import CLEAR_OF_DAMPING, TAME, Conditioning
from ihsbench.solvers.result import Status
from ihsbench.solvers.row_system import RidgeSplit
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import TOO_ILL_CONDITIONED, GaveUp, Iterate, Solver, WarmStart

TRIAL = 16  # steps on A itself, which show how hard a problem with a ridge is
ROUND = 2000  # the most between two exact gradients
PROBE_ROUNDS = 5  # the most of those that a probe may cost
LOOSEST = 0.1  # the least that a round reduces the residual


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
        rounds = _rounds if objective.loss.quadratic else _newton_steps
        return rounds(objective, warm, settings)


def _rounds(objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
    origin = point = warm.point or objective.evaluate(warm.x)
    true, budget, tol = objective.hessian(), settings.budget, settings.tol
    H, gains, spectrum = _certified(true, settings)
    if gains is None:
        raise GaveUp(UNCERTIFIED, warm._replace(point=origin))
    if spectrum and spectrum.null is not None and not objective.h.has_ridge:
        H, point = _for_shortest(H, spectrum.null), objective.evaluate(np.zeros(true.A.d))
    budget -= spectrum.steps * H.cost if spectrum else 0.0
    steps, is_trial = int(min(ROUND, budget / H.cost)), not spectrum
    bound = _error_bound(objective, point, gains)
    while True:
        reduction = _reduction(objective, point, H, tol / 8, bound)
        p, taken, _ = H.solve(objective.descent(point), reduction, TRIAL if is_trial else steps)
        point, before = objective.evaluate(point.x + p), bound
        bound, allowed = _error_bound(objective, point, gains), tol * objective.fit_norm(point)
        is_solved = bound <= allowed or not objective.magnitude(point)
        now = Iterate.at(point, objective, objective.relative(bound, point), origin)
        status = Status.CONVERGED if is_solved else None
        yield now._replace(status=status, learned=WarmStart(point.x, point))

        needed = steps_needed(taken, before, bound, allowed)
        if is_trial and needed > 2 * TRIAL:
            H = by_sparse_gram(true, H, settings.costs)
        budget -= taken * H.cost
        is_gaining = bound < before / 2 and needed * H.cost < budget
        may_speed_up = is_trial and budget > settings.costs.plain_products * H.cost
        steps, is_trial = int(min(ROUND, budget / H.cost)), False
        if steps <= TRIAL or not (is_gaining or may_speed_up):
            raise GaveUp(TOO_SLOW, warm.at_best_of(objective, point, origin))


def _certified(
    true: TrueHessian, settings: Settings
) -> tuple[Operator, Each | None, Spectrum | None]:
    """The Hessian as an operator, a way to bound the error, and the probe that this took, if any.

    The bound is ‖A(x − x*)‖ ≤ ‖gains · g‖ for the gradient g, and the gains are None if there is
    none. A ridge gives them for nothing, unless it is so weak that they magnify g's rounding.
    """
    A, costs = true.A, settings.costs
    scale = true.scale if A.n >= A.d else RidgeSplit.of(true).scale()
    H = Operator(true.times, scale, costs.of_product(Shape.of(A)))
    by_ridge = 1 / (2 * np.sqrt(true.ridge)) if np.all(true.ridge) else None
    if by_ridge is not None and 8 * EPS * np.max(by_ridge * A.norms()) < max(settings.tol, 1e-12):
        return H, by_ridge, None
    H = by_sparse_gram(true, H, costs)
    spectrum = probe(true, H, int(min(PROBE_ROUNDS * ROUND, settings.budget / H.cost / 3)))
    return H, spectrum.gain / scale if spectrum else by_ridge, spectrum


def _for_shortest(H: Operator, null: Array) -> Operator:
    """From zero, x stays the shortest if the columns that depend on each other share one scale."""
    shares = np.abs(H.scale * null)
    dependent = shares > CLEAR_OF_DAMPING * shares.max()
    theirs = H.scale[dependent]
    if theirs.max() > TAME * theirs.min():
        return H
    return replace(H, scale=np.where(dependent, np.sqrt(np.mean(theirs**2)), H.scale))


def _reduction(objective: Objective, point: Point, H: Operator, goal: float, bound: float) -> float:
    """By how much a round should shrink the residual: enough to bring the error to the goal.

    It stops short of the gradient's rounding, which on singular data no step could fit.
    """
    g, noise = objective.descent(point), objective.gradient_noise(point)
    alone = g * objective.data.norms() / objective.hessian().scale ** 2
    likely_fit = max(objective.fit_norm(point), np.abs(alone).max())  # about ‖Ax*‖
    floor = ratio(*(float(np.linalg.norm(each / H.scale)) for each in (noise, g)))
    return max(min(ratio(goal * likely_fit, bound), LOOSEST), floor)


def _newton_steps(objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
    origin = point = warm.point or objective.evaluate(warm.x)
    cost = settings.costs.of_product(Shape.of(objective.data))
    first = bound = _ridge_bound(objective, point)
    # A preconditioner is formed once the steps without a new one have cost as much as it would.
    budget, unpaid, inverse, m = settings.budget, 0.0, None, 0
    while True:
        true, g = objective.hessian(point), objective.descent(point)
        if isinstance(true.A, Softmax) and unpaid >= by_class.price(true.A, settings):
            (inverse, m), unpaid = by_class.preconditioner(true, settings), 0.0
        H = Operator(true.times, true.scale ** (1 if true.A.n >= true.A.d else 0.5), cost, inverse)
        enough = ratio(settings.tol * objective.fit_norm(point), 4 * bound)
        reduction = min(max(np.sqrt(ratio(bound, first)), enough), LOOSEST)
        p, taken, _ = H.solve(g, reduction, int(min(ROUND, max(budget / cost, TRIAL))))
        point = backtrack(objective, point, p, float(g @ p))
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
            raise GaveUp(TOO_SLOW, warm.at_best_of(objective, point, origin))


def _ridge_bound(objective: Objective, point: Point) -> float:
    """A bound on the error, if every column has some ridge."""
    true = objective.hessian(point)
    gains = by_class.gains(true) if isinstance(true.A, Softmax) else 1 / (2 * np.sqrt(true.ridge))
    return _error_bound(objective, point, gains)


def _error_bound(objective: Objective, point: Point, gains: Each) -> float:
    slope = np.abs(objective.descent(point)) + objective.gradient_noise(point)
    return float(np.linalg.norm(gains * slope)) + objective.rounding_of(point)


conjugate_gradients = ConjugateGradients()
