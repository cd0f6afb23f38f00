"""The Tweedie family with a log link: the mean is exp(η), and the variance a power of it.

The power is 1 for Poisson's counts and 2 for Gamma. Between them a target is zero or positive.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import Array
from ihsbench.losses.curved import LARGEST, Curved
from ihsbench.losses.family import Family
from ihsbench.matrices.passes import Formula


@dataclass(frozen=True)
class Tweedie(Curved, Family):
    """The loss of a target whose mean is exp(η), and whose variance grows as that to this power.

    The power lies from 1, which is "poisson", to 2, which is "gamma". Only there is it convex.

    >>> import ihsbench as ib, numpy as np
    >>> np.exp(ib.solve([[1.0], [1.0]], [0.0, 6.0], loss=ib.Tweedie(1.5)).x).round(6)
    array([3.])
    """

    power: float

    def __post_init__(self) -> None:
        if not 1 <= number("Tweedie's power", self.power, -np.inf) <= 2:
            remedy = "For a power of 0, use the squared loss."
            raise InputError(f"Tweedie's power must lie from 1 to 2, not {self.power}. {remedy}")

    @property
    def name(self) -> str:  # type: ignore[override]
        return {1.0: "poisson", 2.0: "gamma"}.get(self.power, f"tweedie:{float(self.power)!r}")

    @property
    def has_dispersion(self) -> bool:  # type: ignore[override]
        return self.power != 1

    @property
    def formula(self) -> Formula:  # type: ignore[override]
        return Formula(self.name.partition(":")[0], float(self.power))

    def invalid_targets(self, b: Array) -> tuple[Array, str]:
        if self.power == 2:
            return b <= 0, "targets above zero"
        return b < 0, "targets that are not negative"

    def _saturated(self, b: Array) -> Array:
        """The formula's value where the mean is b."""
        if self.power == 1:
            return b - xlogy(b, b)
        if self.power == 2:
            return 1 + np.log(b)
        return b ** (2 - self.power) / ((2 - self.power) * (self.power - 1))

    def deviance_constant(self, b: Array, weights: Array) -> float:
        positive = np.flatnonzero(b)
        return -float(weights[positive] @ self._saturated(b[positive]))

    def score_parts(self, b: Array, offsets: Array | float) -> tuple[Array, Array]:
        up = b if self.power == 1 else b * np.exp((1 - self.power) * offsets)
        return up, np.exp((2 - self.power) * offsets)

    def recession_direction(self, b: Array) -> Array:
        return -1.0 * (b == 0)

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, LARGEST))

    def deviances(self, eta: Array, b: Array) -> Array:
        up, down = self.score_parts(b, np.clip(eta, -LARGEST, LARGEST))
        rising = down / (2 - self.power) if self.power < 2 else eta
        falling = up / (self.power - 1) if self.power > 1 else -b * eta
        return 2 * (rising + falling - self._saturated(b))

    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        return float(weights @ self.deviances(self.null_eta(b, weights, offsets), b))

    def derivatives(self, eta: Array, b: Array) -> tuple[Array, Array]:
        up, down = self.score_parts(b, eta)
        return up - down, (self.power - 1) * up + (2 - self.power) * down

    def information(self, eta: Array) -> Array:
        return self.mean((2 - self.power) * eta)


POISSON, GAMMA = Tweedie(1.0), Tweedie(2.0)
