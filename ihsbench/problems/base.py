"""What a solver asks of a penalty or constraint h, in min loss(Ax + c, b) + h(x)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.point import Point
from ihsbench.qp.hessian import Hessian

LEEWAY = 1e-11  # A constraint is met if it is missed by no more than this share of its own terms.


@runtime_checkable
class Statement(Protocol):
    """A problem as users state it, before the data is known."""

    def bind(self, d: int, correlations: Callable[[], Array]) -> "Regulariser":
        """The problem, checked and made concrete for d columns. `correlations()` is Aᵀb."""


class Regulariser(ABC):
    """h is ½ Σ ridge · x² plus the rest.

    Solvers fold the first part into H and g, so `step` sees only the rest. The defaults here suit
    a convex constraint set.
    """

    name: str  # for a plan's heading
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

    def bind(self, d: int, correlations: Callable[[], Array]) -> "Regulariser":
        return self

    def value(self, x: Array) -> float:
        """h(x) at a feasible x."""
        return 0.0

    def gap(self, point: Point) -> float:
        """For least squares, a bound on the objective less its minimum. NaN if unknown."""
        return np.nan

    def line_search(
        self, H: Hessian, g: Array, x: Array, z: Array, curvature: float
    ) -> tuple[float, Array]:
        """The best t, and x + t(z − x). z came from `step`, and `curvature` is the true one.

        The slope gᵀp is split as pᵀHp + wᵀp, where w is normal to the set at z. The second part is
        zero along a face, and its rounding error would swamp the first near the solution.
        """
        p = z - x
        Hp, quad_form = H.times(p)
        normal = g - Hp
        rounding = 8 * EPS * np.abs(normal) @ (np.abs(x) + np.abs(z))
        slope = quad_form + max(normal @ p - rounding, 0.0)
        if slope >= curvature:
            return 1.0, z
        t = slope / curvature
        return t, x + t * p

    def diagonal_step(self, g: Array, x: Array, scale: Array) -> Array:
        """`step` for H = diag(scale²)."""
        return self.step(Hessian.diagonal(scale), g, x, self.project(x))

    def holds(self, g: Array, x: Array, margin: Array) -> Array:
        """Marks the coefficients that a kink or a bound holds still, for any descent so near g."""
        return np.zeros(len(x), bool)

    def recession_cone(self) -> "Regulariser | None":
        """The directions in which x can go for ever at no cost, or None if there is none."""
        return None

    def restricted(self, chosen: Array) -> "Regulariser":
        """The problem in these coefficients alone, with the others at zero."""
        return self

    def violation(self, g: Array, margin: Array | float, chosen: Array) -> Array:
        """For each coefficient at zero, by how much the descent g may exceed what holds it there.

        g is known to within `margin`, at the solution of the problem restricted to `chosen`.
        """
        raise NotImplementedError

    def rough_step(self, H: Hessian, g: Array, x: Array) -> Array:
        """A feasible point near `step`'s, if that is quicker to find."""
        return self.step(H, g, x, x)
