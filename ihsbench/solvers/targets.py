"""Solve for several targets of one A, with one Gram matrix, one factorisation and shared passes."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, Each
from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Problem, Statement
from ihsbench.solvers import costs
from ihsbench.solvers.driver import Solution, bind, run, start_at
from ihsbench.solvers.newton import approach_together, diagnosed, with_gram
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Gram, Start

KEEPS_ITS_HESSIAN = ("auto", "exact", "ihs-fixed")


def solve_each(
    A: Matrix, statements: Sequence[Statement], starts: Sequence[Array | None], settings: Settings
) -> list[Solution]:
    """A has a target, and there is a problem and perhaps a warm start, for each k."""
    began, settings = time.perf_counter(), replace(settings, solves=len(statements))
    with threads.serial_blas():
        gram = _shared_gram(A, statements[0], settings)
        views = [A.target(k) for k in range(len(statements))]
        problems = list(map(bind, views, statements))
        cold = list(map(start_at, views, problems, starts))
        solutions = [run(views[0], problems[0], replace(cold[0], gram=gram), settings, began)]
        if settings.method in KEEPS_ITS_HESSIAN:
            cold = _informed(A, problems, cold, solutions[0].learned, settings.tol)
    for view, problem, start in list(zip(views, problems, cold, strict=True))[1:]:
        solutions.append(run(view, problem, start, settings, time.perf_counter()))
    return solutions


def _shared_gram(A: Matrix, statement: Statement, settings: Settings) -> Gram | None:
    """AᵀA, where that is sure to be wanted, so that the summary of every target shares its pass."""
    sketched = settings.sketching.name or settings.sketching.gamma
    if settings.method not in ("auto", "exact") or sketched or not costs.gram_is_cheap(A, settings):
        return None
    ridge = statement.bind(A.d, lambda: np.zeros(A.d)).ridge
    return with_gram(A, ridge, Start(np.zeros(A.d))).gram


def _informed(
    A: Matrix, problems: list[Problem], starts: list[Start], learned: Start, tol: float
) -> list[Start]:
    """The starts, with what the first target's solve learned."""
    curvature, ridge = learned.curvature, problems[0].ridge
    if any(np.any(problem.ridge != ridge) for problem in problems):
        grams = [_gram_for(A, learned, problem.ridge) for problem in problems]
        return [replace(start, gram=gram) for start, gram in zip(starts, grams, strict=True)]
    if curvature is None or curvature.m or curvature.needs_qr or A.sparse:
        shared = {"curvature": curvature, "row_system": learned.row_system}
        return [replace(start, **shared) for start in starts]  # type: ignore[arg-type]
    X = np.array([start.x for start in starts])
    points = A.evaluate_each(X) if X.any() else [A.target(k).evaluate(x) for k, x in enumerate(X)]
    points = approach_together(A, problems, points, curvature, tol)
    return [Start(point.x, point, curvature=curvature) for point in points]


def _gram_for(A: Matrix, learned: Start, ridge: Each) -> Gram | None:
    """The Gram matrix that was learned, if there is one, diagnosed for another ridge."""
    curvature = learned.curvature
    if curvature is None or curvature.m or curvature.gram is None:
        return None
    return diagnosed(A, curvature.gram, ridge, curvature.diagnosis.blur > 0)
