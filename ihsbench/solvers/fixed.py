"""One sketch for the whole solve, and one pass over A an iteration.

Each pass measures AᵀAp for the step p. That gives an exact line search and a BFGS update of the
sketched Hessian; without constraints the two amount to preconditioned conjugate gradients.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ihsbench.kernels.arrays import frozen
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.dense import Dense
from ihsbench.problems.base import Problem
from ihsbench.solvers.clock import timed
from ihsbench.solvers.curvature import Curvature, from_qr, from_sketch
from ihsbench.solvers.newton import exact_curvature
from ihsbench.solvers.null_space import confined
from ihsbench.solvers.rounding import noise_bound
from ihsbench.solvers.routines import (
    WASTED,
    gradient_at,
    relieve_drag,
    search_line,
    sketch_of,
    sketch_with_target,
    solve_subproblem,
)
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.solvers.steps import Start, Step
from ihsbench.solvers.stopping import judged

WINDOW = 8  # Progress is poor if this many steps together
GAIN = 4.0  # shrink the step by less than this factor.
ABOVE_NOISE = 30  # A step under this many times its rounding error tells nothing of the curvature.
EXPLAINED = 0.75  # Of the sketched residual: a first guess that removes less is not worth a pass.


@judged
def fixed(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Step]:
    """A quasi-Newton method that starts from one sketched Hessian."""
    point = start.point or gradient_at(A, start.x)
    if start.curvature:
        curvature = start.curvature
    else:
        curvature, point = _first_sketch(A, problem, point, settings.sketching, start.needs_qr)
    z, poor, stepping = point.x, False, confined(problem, curvature)
    sizes: list[float] = []
    while True:
        while curvature.m and (poor or not curvature.trusted):
            curvature = _doubled(A, curvature, settings.sketching)
            sizes, poor, stepping = [], False, confined(problem, curvature)
        z = solve_subproblem(stepping, curvature.hessian, point, guess=z)
        step = search_line(problem, Step(point, gradient_at(A, z), curvature))
        yield step
        sizes.append(np.sqrt(step.hessian.times(step.p)[1]))
        if sizes[-1] > ABOVE_NOISE * noise_bound(A, point, step.hessian):
            curvature = _with_bfgs_update(step)
            poor = step.length < WASTED or _is_slow(sizes)
        point, curvature = step.next, relieve_drag(A, curvature, step)


def _first_sketch(
    A: Matrix, problem: Problem, point: Point, sketching: Sketching, by_qr: bool
) -> tuple[Curvature, Point]:
    """Sketch b too, and start from the sketch-and-solve point if that looks much the better."""
    SA, Sb = sketch_with_target(A, sketching.draw(A, 1))
    if by_qr:
        curvature = replace(from_qr(A, problem.ridge, SA), m=len(SA))
    else:
        curvature = from_sketch(A, SA, problem.ridge)
    sketched = Point.unpack(point.x, Dense(SA, frozen(Sb)).gradient_sums(point.x))
    explained = np.sum(curvature.hessian.whiten(sketched.gradient) ** 2)
    if not (curvature.trusted and explained > EXPLAINED * sketched.rss):
        return curvature, point
    z = solve_subproblem(confined(problem, curvature), curvature.hessian, sketched)
    guess = gradient_at(A, z)
    return curvature, min(point, guess, key=problem.objective)


def _doubled(A: Matrix, curvature: Curvature, sketching: Sketching) -> Curvature:
    """Stack a second sketch of the same size on the first. Once that would outgrow A, use A."""
    m, ridge = curvature.m, curvature.hessian.ridge
    if 2 * m >= A.n:
        return exact_curvature(A, ridge, Start(np.zeros(A.d)))
    doublings = (m // sketching.rows(A.d)).bit_length()
    SA = sketch_of(A, sketching.draw(A, 1 + doublings, m))
    return replace(from_sketch(A, SA, ridge, curvature, keep=0.5), m=2 * m)


@timed("t_hessian")
def _with_bfgs_update(step: Step) -> Curvature:
    return replace(step.curvature, hessian=step.hessian.updated(step.p, step.Gp))


def _is_slow(sizes: list[float]) -> bool:
    return len(sizes) > WINDOW and min(sizes[-2:]) * GAIN > sizes[-1 - WINDOW]
