"""The exact method: the Gram matrix, the same subproblem solver, and refinement against A."""

from collections.abc import Iterator
from dataclasses import replace

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.solvers.clock import timed
from ihsbench.solvers.curvature import Curvature, from_gram, from_qr
from ihsbench.solvers.diagnosis import Case, diagnose
from ihsbench.solvers.routines import gradient_at, relieve_drag, solve_subproblem
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Gram, Start, Step
from ihsbench.solvers.stopping import judged


@judged
def exact(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Step]:
    """Newton's method with H = AᵀA. The first step solves the problem, and the second checks it."""
    start = with_gram(A, problem.ridge, start)
    curvature = start.curvature or exact_curvature(A, problem.ridge, start)
    point = start.point or gradient_at(A, start.x)
    while True:
        z = _newton_step(problem, curvature, point)
        last = _is_last(curvature, point, z, settings.tol)
        end = _predict(curvature.hessian, point, z) if last else gradient_at(A, z)
        step = Step(point, end, curvature)
        yield step
        curvature = relieve_drag(A, curvature, step)
        point = gradient_at(A, z) if last else end


@timed("t_hessian")
def with_gram(A: Matrix, ridge: float, start: Start) -> Start:
    """`start` with AᵀA and the gradient from one pass, unless a Hessian is at hand already."""
    if start.gram or start.curvature:
        return start
    G, point = A.gram(start.x)
    return replace(start, point=point, gram=Gram(G, diagnose(A, G, ridge)))


def exact_curvature(A: Matrix, ridge: float, start: Start) -> Curvature:
    """From AᵀA, or by QR if A is too ill-conditioned for that."""
    gram = with_gram(A, ridge, start).gram
    assert gram is not None
    if gram.diagnosis.case is Case.ILL_CONDITIONED:
        return from_qr(A, ridge)
    return from_gram(A, gram.matrix, gram.diagnosis, ridge)


def _newton_step(problem: Problem, curvature: Curvature, point: Point) -> Array:
    """The subproblem's solution. A second go removes the proximal term's bias, without a pass."""
    H = curvature.hessian
    z = solve_subproblem(problem, H, point)
    if curvature.needs_qr or not H.proximal_part(z - point.x).any():
        return z
    return solve_subproblem(problem, H, _predict(H, point, z))


def _is_last(curvature: Curvature, point: Point, z: Array, tol: float) -> bool:
    """A step that is well within the tolerance is the last, and is not worth a pass."""
    if curvature.needs_qr:
        return False
    return curvature.hessian.data_energy(z - point.x) < (tol / 2) ** 2 * point.fit


def _predict(H: Hessian, point: Point, z: Array) -> Point:
    """What a pass would tell about z, from the Gram matrix alone."""
    p = z - point.x
    Gp = H.times(p)[0] - H.added_part(p)
    rss = point.rss + p @ (Gp - 2 * point.gradient)
    return Point(z, point.gradient - Gp, max(rss, 0.0), point.fit + Gp @ (z + point.x))
