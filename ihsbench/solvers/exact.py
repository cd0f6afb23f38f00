"""The exact method: the Gram matrix, the same subproblem solver, and refinement against A."""

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Point
from ihsbench.problems.hessian import Hessian
from ihsbench.solvers.curvature import Curvature
from ihsbench.solvers.run import Run, Steps
from ihsbench.solvers.stopping import Step


def try_gram(run: Run) -> tuple[Curvature, Hessian | None, Point]:
    """The Hessian from AᵀA, or None if A is too ill-conditioned for that, and the gradient at the start."""
    curvature = Curvature(run.A, run.problem.ridge)
    with run.timed("t_hessian"):
        G, point = run.A.gram(run.x)
        return curvature, curvature.of_gram(G), point


def exact_hessian(run: Run) -> tuple[Curvature, Hessian, Point]:
    curvature, H, point = try_gram(run)
    with run.timed("t_hessian"):
        return curvature, H or curvature.of_qr(), point


def exact(run: Run) -> Steps:
    curvature, H, point = run.kept or exact_hessian(run)
    while True:
        z = run.step(H, point)
        if H.root is None and H.pull(z - point.x).any():  # The proximal term's bias can be removed without a pass.
            z = run.step(H, _predict(H, point, z))
        # A step that is well within the tolerance is the last, and is not worth a pass.
        last = H.root is None and H.data_energy(z - point.x) < (run.tol / 2) ** 2 * point.fit
        end = _predict(H, point, z) if last else run.evaluate(z)
        run.kept = curvature, H, end
        yield (step := Step(point, end, end, H, curvature.trusted))
        with run.timed("t_hessian"):
            H = curvature.revise(step)
        point = run.evaluate(z) if last else end


def _predict(H: Hessian, point: Point, z: Array) -> Point:
    p = z - point.x
    Gp = H.times(p)[0] - H.ridge * p - H.pull(p)
    rss = point.rss + p @ (Gp - 2 * point.gradient)
    return Point(z, point.gradient - Gp, max(rss, 0.0), point.fit + Gp @ (z + point.x))
