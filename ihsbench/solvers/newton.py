"""Newton's method with the Gram matrix as its Hessian, refined against A."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ihsbench.kernels.arrays import Array, Each
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.solvers import costs
from ihsbench.solvers.clock import timed
from ihsbench.solvers.curvature import Curvature, from_gram, from_qr
from ihsbench.solvers.diagnosis import Case, diagnose, diagnose_rough
from ihsbench.solvers.glance import Outlook, glance
from ihsbench.solvers.null_space import confined
from ihsbench.solvers.routines import gradient_at, relieve_drag, solve_subproblem
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Gram, Start, Step
from ihsbench.solvers.stopping import judged

SHARED_PASSES = 4  # the most that several targets make together


@judged
def newton(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Step]:
    """The first step solves the problem, and the second checks it."""
    start = with_gram(A, problem.ridge, start)
    curvature = start.curvature or exact_curvature(A, problem.ridge, start)
    point = start.point or gradient_at(A, start.x)
    z, problem = start.guess, confined(problem, curvature)
    while True:
        z = _newton_step(problem, curvature, point, z)
        predicted = _is_negligible(curvature, point, z, settings.tol)
        end = _predict(curvature.hessian, point, z) if predicted else gradient_at(A, z)
        step = Step(point, end, curvature)
        yield step
        curvature = relieve_drag(A, curvature, step)
        point = gradient_at(A, z) if predicted else end


@timed("t_hessian")
def with_gram(A: Matrix, ridge: Each, start: Start, outlook: Outlook | None = None) -> Start:
    """`start` with AᵀA, unless a Hessian is at hand already.

    A Gram matrix in float32 takes half the time. It is kept if A is so well-conditioned that the
    second step makes up for its errors.
    """
    if start.gram or start.curvature:
        return start
    in_float32 = float32_should_serve(A, ridge, outlook)
    G = A.gram(np.float32 if in_float32 else np.float64)
    return replace(start, gram=diagnosed(A, G, ridge, in_float32))


def float32_should_serve(A: Matrix, ridge: Each, outlook: Outlook | None = None) -> bool:
    return costs.float32_pays(A) and (outlook or glance(A, ridge)) is Outlook.STRONG


def diagnosed(A: Matrix, G: Array, ridge: Each, in_float32: bool) -> Gram:
    """G = AᵀA with its diagnosis. If it is too rough to serve, it is formed again in float64."""
    if in_float32:
        if diagnosis := diagnose_rough(A, G, ridge):
            return Gram(G, diagnosis)
        G = A.gram()
    return Gram(G, diagnose(A, G, ridge))


def exact_curvature(A: Matrix, ridge: Each, start: Start) -> Curvature:
    """From AᵀA, or by QR if A is too ill-conditioned for that."""
    gram = with_gram(A, ridge, start).gram
    assert gram is not None
    if gram.diagnosis.case is Case.ILL_CONDITIONED:
        return from_qr(A, ridge)
    return from_gram(A, gram.matrix, gram.diagnosis, ridge)


def approach_together(
    A: Matrix, problems: list[Problem], points: list[Point], curvature: Curvature, tol: float
) -> list[Point]:
    """Take Newton steps for each of A's targets, with shared passes, until only a last is left."""
    problems = [confined(problem, curvature) for problem in problems]
    for _ in range(SHARED_PASSES):
        pairs = zip(problems, points, strict=True)
        Z = np.array([_newton_step(problem, curvature, point) for problem, point in pairs])
        steps = zip(points, Z, strict=True)
        if all(_is_negligible(curvature, point, z, tol) for point, z in steps):
            break
        points = A.evaluate_each(Z)
    return points


def _newton_step(
    problem: Problem, curvature: Curvature, point: Point, guess: Array | None = None
) -> Array:
    """The subproblem's solution. A second go removes the proximal term's bias, without a pass."""
    H = curvature.hessian
    z = solve_subproblem(problem, H, point, guess)
    if curvature.needs_qr or not H.proximal_part(z - point.x).any():
        return z
    return solve_subproblem(problem, H, _predict(H, point, z))


def _is_negligible(curvature: Curvature, point: Point, z: Array, tol: float) -> bool:
    """A step that ends well within the tolerance is not worth a pass, unless the solve goes on."""
    if curvature.needs_qr:
        return False
    p = z - point.x
    miss = curvature.miss(p, np.sqrt(curvature.hessian.data_energy(p)))
    return bool(miss <= tol / 2 * np.sqrt(point.fit))


def _predict(H: Hessian, point: Point, z: Array) -> Point:
    """What a pass would tell about z, from the Gram matrix alone."""
    p = z - point.x
    Gp = H.times(p)[0] - H.added_part(p)
    rss = point.rss + p @ (Gp - 2 * point.gradient)
    return Point(z, point.gradient - Gp, max(rss, 0.0), point.fit + Gp @ (z + point.x))
