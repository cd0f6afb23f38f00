"""quadprog as a second subproblem solver. It is far slower than our own, and checks it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.budget import Simplex
from ihsbench.problems.polytope import Polytope
from ihsbench.problems.separable import Separable
from ihsbench.qp.hessian import Hessian, StepFailure


@dataclass(frozen=True)
class ViaQuadprog:
    """The same problem, with its steps taken by quadprog."""

    statement: Statement

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        problem = self.statement.bind(d, correlations)
        if isinstance(problem, Separable) and not _has_penalty_and_box(problem):
            return _QuadprogSeparable(problem.lam, problem.ridge, problem.lower, problem.upper)
        if isinstance(problem, Simplex):
            return Polytope(-np.eye(d), np.zeros(d), np.ones((1, d)), [1.0])
        if isinstance(problem, Polytope):
            return problem
        remedy = "Use the subproblem solver 'active-set'."
        raise InputError(f"quadprog cannot express this problem. {remedy}")


def _has_penalty_and_box(problem: Separable) -> bool:
    is_positive = np.all(problem.lower == 0) and np.all(problem.upper == np.inf)
    return bool(np.any(problem.lam) and problem.bounded and not is_positive)


class _QuadprogSeparable(Separable):
    """LASSO, boxes and least squares."""

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        # quadprog's tolerances are absolute, so give it unit columns and a problem of size one.
        B = H.square_root() / H.scale
        unit = max(np.abs(g / H.scale).max(), np.abs(x * H.scale).max()) or 1.0
        g = g / H.scale / unit
        x = x * H.scale / unit
        try:
            if np.any(self.lam):
                # The only bound that comes with λ is x ≥ 0.
                z = _lasso_step(B, g, x, self.lam / H.scale / unit, positive=self.bounded)
            else:
                z = _box_step(B, g, x, self.lower * H.scale / unit, self.upper * H.scale / unit)
        except ValueError as error:
            raise StepFailure(f"quadprog: {error}") from None
        return self.project(z * unit / H.scale)


def _solve_qp(*problem: Array) -> tuple:
    import quadprog  # It is under the GPL, so it is loaded only when it is asked for.

    return quadprog.solve_qp(*problem)


def _lasso_step(B: Array, g: Array, x: Array, lam: Array, positive: bool) -> Array:
    """The usual split z = u − v has a singular matrix, which quadprog refuses, so use the dual.

    With BᵀB = H, that is min ½‖Bx + w‖² subject to |g − Bᵀw| ≤ λ, and z is the constraints'
    multiplier. If z must be positive, only g − Bᵀw ≤ λ remains.
    """
    d = len(x)
    sides = np.array([1.0] if positive else [1.0, -1.0])
    normals = np.hstack([side * B for side in sides])
    limits = np.concatenate([side * g - lam for side in sides])
    *_, multipliers, _ = _solve_qp(np.eye(d), -B @ x, normals, limits)
    return sides @ multipliers.reshape(-1, d)


def _box_step(B: Array, g: Array, x: Array, lower: Array, upper: Array) -> Array:
    """The step for H = BᵀB within these bounds, which may be infinite."""
    eye = np.eye(len(x))
    normals = np.hstack([eye, -eye])
    limits = np.concatenate([lower - x, x - upper])
    finite = np.isfinite(limits)
    constraints = (normals[:, finite], limits[finite] - 1e-15) if finite.any() else ()
    p, *_ = _solve_qp(B.T @ B, g, *constraints)
    return x + p
