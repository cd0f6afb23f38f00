"""What a solver asks of a penalty or constraint h, in min ½‖Ax − b‖² + h(x)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Point
from ihsbench.problems.hessian import Hessian

LEEWAY = 1e-11  # A constraint is met if it is missed by no more than this share of its own terms.


@runtime_checkable
class Statement(Protocol):
    """A problem as users state it, before the data is known."""

    def bind(self, d: int, correlations: Callable[[], Array]) -> "Problem":
        """The problem, checked and made concrete for d columns. `correlations()` is Aᵀb."""


class Problem(ABC):
    """h is ½ Σ ridge · x² plus the rest.

    Solvers fold the first part into H and g, so `step` sees only the rest. The defaults here suit
    a convex constraint set.
    """

    ridge: Array | float = 0.0  # for all the coefficients, or for each
    has_ridge = False
    is_smooth = False  # whether h is nothing but the ridge
    favours_zeros = False  # whether a working set suits it. If so, it has the last three methods.

    @abstractmethod
    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        """The exact minimiser z of ½(z − x)ᵀH(z − x) − gᵀ(z − x) + h(z).

        Both x and `guess` are feasible.
        """

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest feasible point."""

    def is_feasible(self, x: Array) -> bool:
        """Whether x meets the constraints, to within `LEEWAY`."""
        return bool(np.abs(self.project(x) - x).sum() <= LEEWAY * np.abs(x).sum())

    def bind(self, d: int, correlations: Callable[[], Array]) -> "Problem":
        return self

    def value(self, x: Array) -> float:
        """h(x) at a feasible x."""
        return 0.0

    def objective(self, point: Point) -> float:
        return point.rss / 2 + self.value(point.x)

    def gap(self, point: Point) -> float:
        """A duality gap, which the objective exceeds its minimum by at most. NaN if unknown."""
        return np.nan

    def descent(self, point: Point) -> Array:
        """Aᵀ(b − Ax) − ridge · x: the steepest way down the smooth part."""
        return point.gradient - self.ridge * point.x

    def line_search(
        self, H: Hessian, g: Array, x: Array, z: Array, curvature: float
    ) -> tuple[float, Array]:
        """The best t, and x + t(z − x). z came from `step`, and `curvature` is the true one.

        The slope gᵀp is split as pᵀHp + wᵀp, where w is normal to the set at z. The second part is
        zero along a face, and its rounding error would swamp the first near the solution.
        """
        p = z - x
        Hp, energy = H.times(p)
        normal = g - Hp
        rounding = 8 * EPS * np.abs(normal) @ (np.abs(x) + np.abs(z))
        slope = energy + max(normal @ p - rounding, 0.0)
        if slope >= curvature:
            return 1.0, z
        t = slope / curvature
        return t, x + t * p

    def residual(self, point: Point, scale: Array) -> float:
        """The optimality residual, which is zero exactly at a solution.

        It is the largest change that one proximal gradient step makes to a column's share of Ax,
        relative to the size of the data. `scale` holds the columns' norms.
        """
        moved = self.diagonal_step(self.descent(point), point.x, scale)
        change = np.abs(scale * (moved - point.x)).max()
        return float(change / (np.sqrt(point.rss + point.fit) or 1.0))

    def diagonal_step(self, g: Array, x: Array, scale: Array) -> Array:
        """`step` for H = diag(scale²)."""
        return self.step(Hessian.diagonal(scale), g, x, self.project(x))

    def restricted(self, chosen: Array) -> "Problem":
        """The problem in these coefficients alone, with the others at zero."""
        return self

    def excess(self, g: Array, doubt: Array | float, chosen: Array) -> Array:
        """For each coefficient at zero, by how much the descent g may exceed what holds it there.

        g is known to within `doubt`, at the solution of the problem restricted to `chosen`.
        """
        raise NotImplementedError

    def rough_step(self, H: Hessian, g: Array, x: Array) -> Array:
        """A feasible point near `step`'s, if that is quicker to find."""
        return self.step(H, g, x, x)
