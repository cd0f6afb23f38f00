"""The Euclidean ball."""

from dataclasses import dataclass

import numpy as np

from ihsbench.errors import number
from ihsbench.kernels.arrays import EPS, Array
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
        multiplier, inside = max(float(g @ x), 0.0) / self.radius**2, None
        low, high = -1.0, 2 * np.linalg.norm(g + H.times(x)[0]) / self.radius  # ν = 0 is tried once, if at all
        for count in range(80):
            shifted = H.shifted(multiplier) if multiplier else H
            z = x + shifted.solve(g - multiplier * x)
            length = np.linalg.norm(z)
            if length <= self.radius and (multiplier == 0 or length == 0):
                return z
            tangent = shifted.solve(z)
            rise = (length / self.radius - 1) * length**2 / (z @ tangent)
            if abs(rise) <= 1e-8 * multiplier:  # The last Newton step needs no new factor.
                return self.project(z - rise * tangent)
            if abs(length / self.radius - 1) <= 4 * EPS:
                return self.project(z)
            low, high, inside = (multiplier, high, inside) if length > self.radius else (low, multiplier, z)
            if high - low <= 1e-12 * high:
                break
            multiplier = max(multiplier + rise, 0.0)
            if count > 20 or not low < multiplier < high:
                multiplier = np.sqrt(low * high) if low > 0 else high / 1000
        if inside is None:
            raise StepFailure("the multiplier of the ℓ2 ball did not settle")
        return inside  # Rounding hides the root. The next, shorter step will find it.
