"""quadprog as a second subproblem solver. It is far slower than our own, and serves as a check on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import quadprog

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.problems.base import Problem, Statement
from ihsbench.problems.budget import Simplex
from ihsbench.problems.hessian import Hessian, StepFailure
from ihsbench.problems.polytope import Polytope
from ihsbench.problems.separable import Separable


@dataclass(frozen=True)
class ViaQuadprog:
    """The same problem, with its steps taken by quadprog."""

    statement: Statement

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        problem, eye = self.statement.bind(d, correlations), np.eye(d)
        if isinstance(problem, Separable):
            return _Dual(problem.lam, problem.ridge, problem.lower, problem.upper)
        if isinstance(problem, Simplex):
            return Polytope(-eye, np.zeros(d), np.ones((1, d)), [1.0])
        if isinstance(problem, Polytope):
            return problem
        raise InputError(f"quadprog cannot express {problem}. Use the subproblem solver 'active-set'.")


class _Dual(Separable):
    """The usual split z = u − v has a singular matrix, which quadprog refuses, so LASSO goes through its dual.

    With BᵀB = H, that is min ½‖Bx + w‖² subject to |g − Bᵀw| ≤ λ, and z is the constraints' multiplier.
    """

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        B, d = H.square_root() / H.scale, len(x)
        unit = max(np.abs(g / H.scale).max(), np.abs(x * H.scale).max()) or 1.0
        g, x, weight = g / H.scale / unit, x * H.scale / unit, self.lam / H.scale / unit
        try:
            if self.lam:  # The only bound that comes with λ is x ≥ 0, which drops the second half of the constraints.
                sides = (1.0,) if self.bounded else (1.0, -1.0)
                rows, limits = np.hstack([s * B for s in sides]), np.concatenate([s * g - weight for s in sides])
                z = np.array(sides) @ quadprog.solve_qp(np.eye(d), -B @ x, rows, limits)[4].reshape(-1, d)
            else:
                limits = np.concatenate([self.lower * H.scale / unit - x, x - self.upper * H.scale / unit])
                finite = np.isfinite(limits)
                bounds = (np.hstack([np.eye(d), -np.eye(d)])[:, finite], limits[finite] - 1e-15) if self.bounded else ()
                z = x + quadprog.solve_qp(B.T @ B, g, *bounds)[0]
        except ValueError as error:
            raise StepFailure(f"quadprog: {error}") from None
        return self.project(z * unit / H.scale)
