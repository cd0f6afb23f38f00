"""One sketch for the whole solve, and one pass over A an iteration.

Each pass measures AᵀAp for the step p. That gives an exact line search and a BFGS update of the sketched Hessian;
without constraints the two amount to preconditioned conjugate gradients.
"""

import numpy as np

from ihsbench.kernels.arrays import frozen
from ihsbench.matrices.base import Point
from ihsbench.matrices.dense import Dense
from ihsbench.problems.hessian import Hessian
from ihsbench.solvers.curvature import Curvature
from ihsbench.solvers.exact import exact_hessian
from ihsbench.solvers.ihs import POOR
from ihsbench.solvers.run import Run, Steps
from ihsbench.solvers.stopping import noise_level

WINDOW = 8  # Progress is poor if this many steps together
GAIN = 4.0  # shrink the step by less than this factor.


def fixed(run: Run) -> Steps:
    if run.kept is None:
        run.kept = _begin(run)
    curvature, H, point = run.kept
    sizes: list[float] = []
    poor = False
    while True:
        while (poor or not curvature.trusted) and run.m:
            curvature, H = _grow(run, curvature)
            sizes, poor = [], False
        t, step = run.line_search(point, run.evaluate(run.step(H, point)), H, curvature.trusted)
        run.kept = curvature, H, step.end
        yield step
        with run.timed("t_hessian"):
            sizes.append(np.sqrt(H.times(step.p)[1]))
            if sizes[-1] > 30 * noise_level(run.A, point, H):  # else the measurement is mostly rounding
                H.learn(step.p, point.gradient - step.end.gradient)
                poor = t < POOR or (len(sizes) > WINDOW and min(sizes[-2:]) * GAIN > sizes[-1 - WINDOW])
            H = curvature.revise(step)
        point = step.next


def _begin(run: Run) -> tuple[Curvature, Hessian, Point]:
    """Sketch b too, and start from the sketch-and-solve point if that looks much the better."""
    curvature, point = Curvature(run.A, run.problem.ridge), run.evaluate(run.x)
    with run.timed("t_sketch"):
        SA, Sb = run.draw().apply_with_target(run.A)
    with run.timed("t_hessian"):
        H, small = curvature.of_sketch(SA), Dense(SA, frozen(Sb))
        sketched = Point.unpack(run.x, small.gradient_sums(run.x))
    if curvature.trusted and 4 * np.sum(H.whiten(sketched.gradient) ** 2) > 3 * sketched.rss:
        point = min(point, run.evaluate(run.step(H, sketched)), key=run.problem.objective)
    return curvature, H, point


def _grow(run: Run, curvature: Curvature) -> tuple[Curvature, Hessian]:
    """Double the sketch by stacking a second one on it. Once it would outgrow A, use A."""
    if 2 * run.m >= run.A.n:
        run.m = 0
        return exact_hessian(run)[:2]
    SA = run.sketched(run.m)
    run.m *= 2
    with run.timed("t_hessian"):
        return curvature, curvature.of_sketch(SA, keep=0.5)
