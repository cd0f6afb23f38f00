"""Proximal gradient steps, for a solution with too many nonzeros to factor their Gram matrix.

Each step takes one pass. Its length is Barzilai and Borwein's, and the objective may rise for a
while, as in SpaRSA (Wright, Nowak and Figueiredo, 2009).
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ihsbench.kernels.arrays import EPS
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.solvers import costs
from ihsbench.solvers.diagnosis import column_scale
from ihsbench.solvers.products import by_passes, gain_bound, steps_needed
from ihsbench.solvers.result import Status
from ihsbench.solvers.rounding import gradient_noise
from ihsbench.solvers.routines import gradient_at
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Start
from ihsbench.solvers.stopping import relative

MEMORY = 10  # A step must end below the highest of so many objectives before it.
REVIEW = 50  # steps between two looks at the rate
MOST_STEPS = 5000
REASON = "proximal gradient steps spared it a factorisation"


def approach(
    A: Matrix, problem: Problem, start: Point, goal: float, most: int
) -> tuple[Point, float]:
    """Step until the slope is within `goal` times ‖Ax‖, unless that would take over `most` steps.

    Return the best point and its slope, which is the length of a subgradient for unit columns.
    """
    best, least, earlier = start, np.inf, np.inf
    for count, (point, slope) in enumerate(islice(_steps(A, problem, start), most), 1):
        if slope < least:
            best, least = point, slope
        enough = goal * np.sqrt(best.fit)
        if least <= enough:
            break
        if count % REVIEW == 0:
            if steps_needed(REVIEW, earlier, least, enough) > most - count:
                break
            earlier = least
    return best, least


def steps_worth_taking(A: Matrix, columns: int) -> int:
    """As many as cost the same as a search and a solve with the Gram matrix of so many columns."""
    return int(min(MOST_STEPS, 3 * costs.of_hessian(columns) / costs.of_product(A)))


def proximal(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
    """Yield nothing if the columns are too near to dependent for the answer to be certified."""
    most = steps_worth_taking(A, A.d)
    H = replace(by_passes(A, problem.ridge), scale=column_scale(A, problem.ridge))
    gain = gain_bound(A, H, most // 2)
    if gain == np.inf:
        return
    origin = start.point or gradient_at(A, start.x)
    point, slope = approach(A, problem, origin, settings.tol / gain, most)
    error = relative(gain * slope, np.sqrt(point.fit))
    status = Status.CONVERGED if error <= settings.tol else None
    yield replace(Iterate.at(point, problem, error, origin), status=status, reason=REASON)


def _steps(A: Matrix, problem: Problem, point: Point) -> Iterator[tuple[Point, float]]:
    """Each accepted point with its slope, until rounding leaves no step to take."""
    scale, stiffness = column_scale(A, problem.ridge), 1.0
    heights = np.zeros(MEMORY)  # of the last objectives, above the present one
    while True:
        g = problem.descent(point)
        end = gradient_at(A, problem.diagonal_step(g, point.x, scale * np.sqrt(stiffness)))
        move, pull = scale * (end.x - point.x), (g - problem.descent(end)) / scale
        length, bend = move @ move, move @ pull
        noise = gradient_noise(A, end) / scale + EPS * (1 + stiffness) * scale * np.abs(end.x)
        rise = bend / 2 - stiffness * length  # The objective changes by no more than this.
        if rise <= heights.max():
            point, heights = end, np.append(heights[1:] - rise, 0.0)
            yield point, float(np.linalg.norm(stiffness * move - pull) + np.linalg.norm(noise))
        if not (bend > 0 and stiffness**2 * length > noise @ noise):
            return
        stiffness = bend / length
