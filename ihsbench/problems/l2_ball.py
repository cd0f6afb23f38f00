"""The Euclidean ball."""

from dataclasses import dataclass

import numpy as np

from ihsbench.errors import number
from ihsbench.matrices import EPS, Array
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian, StepFailure


@dataclass(frozen=True)
class L2Ball(Problem):
    """The constraint ‖x‖₂ ≤ radius. Steps follow Moré and Sorensen, "Computing a trust region step" (1983).

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [3, 4], ib.L2Ball(1.0)).x.round(6)
    array([0.6, 0.8])
    """

    radius: float

    def __post_init__(self) -> None:
        number("radius", self.radius)

    def project(self, x: Array) -> Array:
        length = np.linalg.norm(x)
        return x if length <= self.radius else x * (self.radius / length)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        """Newton's method on the multiplier ν, for which z = x + (H + νI)⁻¹(g − νx) has length `radius`."""
        if self.radius == 0:
            return np.zeros_like(x)
        multiplier, miss = max(float(g @ x), 0.0) / self.radius**2, np.inf
        for _ in range(100):
            shifted = H.shifted(multiplier) if multiplier else H
            z = x + shifted.solve(g - multiplier * x)
            length = np.linalg.norm(z)
            if length <= self.radius and (multiplier == 0 or length == 0):
                return z
            tangent = shifted.solve(z)
            previous, miss = miss, abs(length / self.radius - 1)
            if miss <= 4 * EPS or previous <= miss < 1e-3:
                # What is left is rounding. Remove it along dz/dν, which disturbs optimality least.
                return self.project(z - tangent * ((length - self.radius) * length / (z @ tangent)))
            multiplier = max(multiplier + (length / self.radius - 1) * length**2 / (z @ tangent), 0.0)
        raise StepFailure("the multiplier of the ℓ2 ball did not settle")
