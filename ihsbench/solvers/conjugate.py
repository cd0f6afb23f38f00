"""Least squares and ridge by conjugate gradients, with a Hessian that is never factored.

An exact gradient g certifies the answer, so how that was found does not matter. With a ridge μ,
‖A(x − x*)‖ ≤ ‖g‖ / (2√μ) however the columns depend on each other. With none, see `gain_bound`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.solvers import costs
from ihsbench.solvers.diagnosis import column_scale
from ihsbench.solvers.products import Operator, by_passes, by_sparse_gram, gain_bound, steps_needed
from ihsbench.solvers.result import Status
from ihsbench.solvers.rounding import gradient_noise, rounding_of_x
from ihsbench.solvers.routines import gradient_at
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Start
from ihsbench.solvers.stopping import relative

TRIAL = 16  # Steps on A itself, which show how hard the problem is.
ROUND = 2000  # the most steps between two exact gradients
REASON = "conjugate gradients spared it a factorisation"


def conjugate(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
    """End with no status if rounding gets in the way, or a factorisation would be quicker."""
    origin = point = start.point or gradient_at(A, start.x)
    H, budget = by_passes(A, problem.ridge), costs.of_factoring(A)
    gains = _gains(A, H, budget)
    if gains is None:
        return
    steps, bound = TRIAL, _error_bound(A, problem, point, gains)
    while True:
        reduction = relative(settings.tol * _likely_fit(A, problem, point), 8 * bound)
        p, taken = H.solve(problem.descent(point), min(reduction, 0.1), steps)
        point, before = gradient_at(A, point.x + p), bound
        bound, fit = _error_bound(A, problem, point, gains), np.sqrt(point.fit)
        solved = bound <= settings.tol * fit or not point.rss + fit
        status = Status.CONVERGED if solved else None
        now = Iterate.at(point, problem, relative(bound, fit), origin)
        yield replace(now, status=status, learned=Start(point.x, point), reason=REASON)

        needed = steps_needed(taken, before, bound, settings.tol * fit)
        if steps == TRIAL and needed > 2 * TRIAL and costs.sparse_gram_pays(A):
            H = by_sparse_gram(A, H)
        budget -= taken * H.cost
        gaining = bound < before / 2 and needed * H.cost < budget
        may_speed_up = steps == TRIAL and budget > 100 * H.cost  # as conjugate gradients often do
        steps = int(min(ROUND, budget / H.cost))
        if steps <= TRIAL or not (gaining or may_speed_up):
            return


def _gains(A: Matrix, H: Operator, budget: float) -> Array | None:
    """Weights such that ‖A(x − x*)‖ ≤ ‖weights · g‖, or None if none can be had."""
    if np.all(H.ridge):
        return np.full(A.d, 1 / (2 * np.sqrt(H.ridge)))
    gain = gain_bound(A, H, int(min(ROUND, budget / H.cost / 4)))
    return gain / H.scale if gain < np.inf else None


def _error_bound(A: Matrix, problem: Problem, point: Point, gains: Array) -> float:
    slope = np.abs(problem.descent(point)) + gradient_noise(A, point)
    return float(np.linalg.norm(gains * slope)) + rounding_of_x(A, point.x)


def _likely_fit(A: Matrix, problem: Problem, point: Point) -> float:
    """About ‖Ax*‖: the present fit, or what the best column alone would give."""
    alone = problem.descent(point) * A.norms() / column_scale(A, problem.ridge) ** 2
    return float(max(np.sqrt(point.fit), np.abs(alone).max()))
