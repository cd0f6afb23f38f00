"""The Euclidean ball."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ihsbench.errors import limit
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable
from ihsbench.qp.hessian import Hessian, StepFailure

MOST_TRIALS = 80
NEWTON_TRIALS = 20  # After this many, only bisection is used.


class _Trial(NamedTuple):
    """What one value of the multiplier gives."""

    z: Array
    solved: bool  # whether z is the step's answer
    newton_step: float = 0.0  # if not, the change to make in the multiplier


@dataclass(frozen=True)
class L2Ball(Regulariser):
    """The constraint ‖x‖₂ ≤ radius.

    Steps follow Moré and Sorensen, "Computing a trust region step" (1983).

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [3, 4], ib.L2Ball(1.0)).x.round(6)
    array([0.6, 0.8])
    """

    radius: float
    name = "ℓ2 ball"

    def __post_init__(self) -> None:
        limit("radius", self.radius)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        return self if self.radius < np.inf else Separable()

    def project(self, x: Array) -> Array:
        length = np.linalg.norm(x)
        return x if length <= self.radius else x * (self.radius / length)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        """Find the multiplier ν for which z = x + (H + νI)⁻¹(g − νx) has length `radius`.

        This is Newton's method, which falls back on bisection if it leaves the bracket or is slow.
        """
        if self.radius == 0:
            return np.zeros_like(x)
        multiplier = max(float(g @ x), 0.0) / self.radius**2  # exact if x is the solution
        low = -1.0  # below zero, so that ν = 0 can be tried once
        high = 2 * float(np.linalg.norm(g + H.times(x)[0])) / self.radius
        inside = None
        for count in range(MOST_TRIALS):
            trial = self._try(multiplier, H, g, x)
            if trial.solved:
                return trial.z
            if np.linalg.norm(trial.z) > self.radius:
                low = multiplier
            else:
                high = multiplier
                inside = trial.z
            if high - low <= 1e-12 * high:
                break
            multiplier = max(multiplier + trial.newton_step, 0.0)
            if count > NEWTON_TRIALS or not low < multiplier < high:
                multiplier = _bisect(low, high)
        if inside is None:
            raise StepFailure("the multiplier of the ℓ2 ball did not settle")
        return inside  # Rounding hides the root. The next, shorter step will find it.

    def _try(self, multiplier: float, H: Hessian, g: Array, x: Array) -> _Trial:
        """Solve for z at one multiplier, and take Newton's step on 1/‖z‖ = 1/radius."""
        shifted = H.shifted(multiplier) if multiplier else H
        z = x + shifted.solve(g - multiplier * x)
        length = np.linalg.norm(z)
        if length <= self.radius and (multiplier == 0 or length == 0):
            return _Trial(z, solved=True)
        tangent = shifted.solve(z)  # −dz/dν
        excess = length / self.radius - 1
        newton_step = excess * length**2 / (z @ tangent)
        if abs(newton_step) <= 1e-8 * multiplier:  # The last step needs no new factor.
            return _Trial(self.project(z - newton_step * tangent), solved=True)
        if abs(excess) <= 4 * EPS:
            return _Trial(self.project(z), solved=True)
        return _Trial(z, solved=False, newton_step=newton_step)


def _bisect(low: float, high: float) -> float:
    """The middle of the bracket in the logarithm, or a long way down if it has no lower end."""
    return np.sqrt(low * high) if low > 0 else high / 1000
