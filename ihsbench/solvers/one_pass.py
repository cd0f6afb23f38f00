"""Sketch-and-solve (Sarlós, 2006): one pass over the data, then the small problem on SA and Sb."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.inputs import as_rows
from ihsbench.problems.base import Problem
from ihsbench.solvers.newton import newton
from ihsbench.solvers.result import Status
from ihsbench.solvers.routines import sketch_with_target
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Start


def sketch_and_solve(
    A: Matrix, problem: Problem, start: Start, settings: Settings
) -> Iterator[Iterate]:
    """One pass can estimate its error but never certify it, so this never says `converged`."""
    S = settings.sketching.draw(A, 1)
    small = as_rows(*sketch_with_target(A, S))
    *_, last = islice(newton(small, problem, Start(start.x), Settings(tol=1e-12)), 50)
    assert last.point is not None
    error, sketch = _likely_error(last.point, S.m, A.d), settings.sketching.label
    yield Iterate(last.x, last.objective, error, Status.MAX_ITER, m=S.m, sketch=sketch)


def _likely_error(sketched: Point, m: int, d: int) -> float:
    """√(d / (m − d)) · ‖b − Ax*‖ / ‖Ax*‖, from the small problem's solution."""
    if m == d or not sketched.fit:
        return np.inf
    true_rss = sketched.rss * m / (m - d)  # Fitting d columns to m rows shrinks the residual.
    return float(np.sqrt(d / (m - d) * true_rss / sketched.fit))
