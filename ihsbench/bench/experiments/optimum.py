"""The reference solution x*, and how far any other x is from it. Nothing here is on the clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ihsbench.errors import Failure
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.classes import ByClass
from ihsbench.matrices.point import Point
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import minimise

TRUSTED_RESIDUAL = 1e-12
TRUSTED_ERROR = 1e-10
NEAR = 1e-3  # Within this error, the search for x's best intercept may start from x*'s.


@dataclass(frozen=True)
class Errors:
    """How good an x is. With a loss that is not quadratic, the rows of A are weighted by √ℓ″."""

    error: float  # ‖A(x − x*)‖ over ‖Ax*‖, or else over √Σℓ″: what `tol` is about
    sq_error: float  # the paper's ‖A(x − x*)‖² / n
    objective: float


@dataclass(frozen=True)
class Optimum:
    objective: Objective
    point: Point  # from a pass at x*

    @classmethod
    def of(cls, objective: Objective, names: list[str] | None = None) -> "Optimum":
        """Find x* by the exact method, and confirm its optimality conditions by a fresh pass."""
        steps = 50 if objective.loss.quadratic else 200
        found = minimise(
            objective, Settings(method="exact", tol=1e-15, max_iter=steps, names=names)
        )
        if found.result.status == Status.UNBOUNDED:
            raise Failure(f"the race has no x* to aim for, since {found.warning}")
        assert found.point is not None
        point = objective.evaluate(found.point.x, found.point)
        residual, error = objective.optimality_residual(point), found.result.error_estimate
        if not (point.fit_squares and objective.loss.coefficients(objective.data, point.x).any()):
            raise Failure("Ax* is zero, so a relative error means nothing. Use a smaller penalty.")
        if not (residual <= TRUSTED_RESIDUAL and error <= TRUSTED_ERROR):
            raise Failure(
                f"x* cannot be trusted: its optimality residual is {residual:.1e} and its "
                f"estimated error {error:.1e}. Scale the data, or add a penalty."
            )
        return cls(objective, point)

    @np.errstate(all="ignore")
    def errors_of(self, x: Array) -> Errors:
        """How far x is from x*, by a product with A. One with AᵀA would lose half of the digits.

        No method's intercept is scored: each x is given the intercept that suits it best.
        """
        if not np.isfinite(x).all():
            return Errors(np.inf, np.inf, np.inf)
        objective, best, miss = self.objective, self.point, self._miss(x)
        squares = self._rows.times(miss)[1]
        error = float(np.sqrt(squares / best.fit_squares))
        if objective.loss.quadratic:
            value = (best.deviance + squares) / 2 - best.descent @ miss + objective.h.value(x)
        else:
            near = None if NEAR < error < 1 / NEAR else best
            value = objective.value(objective.evaluate(best.x + miss, near))
        return Errors(error, squares / self._n, float(value))

    @property
    def _n(self) -> int:
        data = self.objective.data
        return data.base.n if isinstance(data, ByClass) else data.n

    @cached_property
    def _rows(self) -> Matrix:
        """A with its rows weighted, so that its Gram matrix is the loss's Hessian at x*."""
        return self.objective.hessian(self.point).A

    def _miss(self, x: Array) -> Array:
        """x − x* in the solver's variables.

        With many classes those include the intercepts, which are set to minimise the error.
        """
        data = self.objective.data
        miss, free = self.objective.loss.variables(data, x) - self.point.x, data.intercepts
        if len(free):
            miss[free] = 0.0
            miss[free] = -self._intercepts_inverse @ self._rows.times(miss)[0][free]
        return miss

    @cached_property
    def _intercepts_inverse(self) -> Array:
        """The pseudo-inverse of the intercepts' block of the Hessian."""
        free, d = self.objective.data.intercepts, self.objective.data.d
        block = [self._rows.times(np.eye(1, d, j)[0])[0][free] for j in free]
        return np.linalg.pinv(block, 1e-12, hermitian=True)
