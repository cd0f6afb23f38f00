"""Proximal gradient steps, for a solution with too many free coefficients to factor for."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.point import Point
from ihsbench.solvers.costs import CostModel, Facts, Shape
from ihsbench.solvers.matrix_free import (
    TOO_SLOW,
    UNCERTIFIED,
    Operator,
    by_sparse_gram,
    probe,
    steps_needed,
)
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, Solver, WarmStart

MEMORY = 10  # A step must end below the highest of so many objectives before it.
REVIEW = 50  # steps between two looks at the rate
MOST_STEPS = 5000
USUAL_GAIN = 30.0  # the error for each unit of slope, until that is measured
RIDGE_GAIN = 1e3  # If a ridge assures one under this, it is not measured.


class ProximalGradient(Solver):
    """Its error is bounded on the coefficients that are not firmly held, whatever the rest are."""

    quadratic_only = False

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        if facts.favours_zeros and not facts.on_working_set:
            return "it is slow to find the columns in use"
        if not (facts.quadratic or facts.fully_penalised):
            return "with this loss it needs a penalty on every column"
        if facts.smooth or not (facts.favours_zeros or facts.separable):
            return "it needs an ℓ1 term or bounds"
        is_needed = facts.full_ridge or not facts.shape.fits_square(facts.shape.d)
        return None if facts.favours_zeros or is_needed else "with no ridge, a factor is surer"

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        return costs.proximal_products * costs.of_product(A) * (1 if facts.quadratic else 3)

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        shape, tol = Shape.of(objective.data), settings.tol
        most = steps_worth_taking(shape, shape.d, settings.costs)
        origin = warm.point or objective.evaluate(warm.x)
        start = origin if warm.guess is None else objective.evaluate(warm.guess, origin)
        point, slope = proximal_steps(objective, start, tol / USUAL_GAIN, most)
        if not objective.relative(slope, point) <= tol:
            raise GaveUp(TOO_SLOW, warm.at_best_of(objective, point, origin))
        held = _held(objective, point, 4 * tol)
        gain = _gain(objective, point, np.flatnonzero(~held), settings.costs, most // 2)
        if gain == np.inf:
            raise GaveUp(UNCERTIFIED, warm.at_best_of(objective, point, origin))
        if objective.relative(gain * slope, point) > tol:
            point, slope = proximal_steps(objective, point, tol / gain, most)
        error = objective.relative(gain * slope + objective.intercept_error(point), point)
        is_solved = error <= tol and _held(objective, point, error)[held].all()
        status = Status.CONVERGED if is_solved else None
        yield Iterate.at(point, objective, error, origin)._replace(status=status)
        raise GaveUp(TOO_SLOW, warm.at_best_of(objective, point, origin))


def _held(objective: Objective, point: Point, error: float) -> Array:
    """Marks the coefficients that stay put at any point within the promise of this error."""
    margin = objective.gradient_margin(point, 11 * error * objective.fit_norm(point))
    return objective.h.holds(objective.descent(point), point.x, margin)


def _gain(objective: Objective, point: Point, loose: Array, costs: CostModel, most: int) -> float:
    """The most error for each unit of slope, while only the `loose` coefficients move."""
    if not len(loose):
        return 0.0
    true = objective.on_columns(loose).hessian(point.for_columns(loose))
    by_ridge = np.max(true.scale / (2 * np.sqrt(true.ridge))) if np.all(true.ridge) else np.inf
    if by_ridge < RIDGE_GAIN:
        return float(by_ridge)
    H = Operator(true.times, true.scale, costs.of_product(shape := Shape.of(true.A)))
    spectrum = probe(true, by_sparse_gram(true, H, costs) if costs.is_tabular(shape) else H, most)
    return float(min(by_ridge, max(spectrum.gain, 1.0) if spectrum else np.inf))


def steps_worth_taking(A: Shape, columns: int, costs: CostModel) -> int:
    """As many as cost the same as a few factorisations of so many columns."""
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
            if steps_needed(REVIEW, earlier, least, enough) > most - taken:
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
        z = objective.h.diagonal_step(g, point.x, scale * np.sqrt(lipschitz))
        end = objective.evaluate(z, point)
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


proximal_gradient = ProximalGradient()
