"""The iterative Hessian sketch with a fresh sketch for every step (Pilanci and Wainwright, 2016)."""

from ihsbench.solvers.curvature import Curvature
from ihsbench.solvers.run import Run, Steps
from ihsbench.solvers.stopping import Step

POOR = 0.02  # A best step shorter than this means that the sketch all but lost a direction.
REDRAWS = 20


def plain(run: Run) -> Steps:
    """The paper's iteration: a fresh sketch, an exact subproblem and a unit step."""
    curvature = Curvature(run.A, run.problem.ridge, fresh=True)
    point, SA = run.visit(run.x)
    while True:
        SA = run.sketched() if SA is None else SA
        with run.timed("t_hessian"):
            H = curvature.of_sketch(SA)
        end, SA = run.visit(run.step(H, point))
        yield (step := Step(point, end, end, H, curvature.trusted))
        curvature.revise(step)
        point = end


def safe(run: Run) -> Steps:
    """The same with an exact line search, so that the objective never rises.

    A step along a lost direction is wasted. Each time that happens, Hessians are averaged over one more sketch.
    """
    curvature, depth = Curvature(run.A, run.problem.ridge, fresh=True), 1
    point, SA = run.visit(run.x)
    while True:
        for _ in range(REDRAWS):
            SA = run.sketched() if SA is None else SA
            with run.timed("t_hessian"):
                H, SA = curvature.of_sketch(SA, keep=1 - 1 / depth), None
            if curvature.trusted:
                break
            depth += 1
        end, SA = run.visit(run.step(H, point))
        t, step = run.line_search(point, end, H, curvature.trusted)
        yield step
        curvature.revise(step)
        point, depth = step.next, depth + (t < POOR)
