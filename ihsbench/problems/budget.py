"""Constraints on the sum of magnitudes: the ℓ1 ball and the simplex."""

from dataclasses import dataclass

import numpy as np

from ihsbench.errors import number
from ihsbench.kernels.arrays import Array
from ihsbench.problems import active_set
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian


@dataclass(frozen=True)
class L1Ball(Problem):
    """The constraint ‖x‖₁ ≤ radius, which is LASSO as Tibshirani (1996) first stated it.

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [3, -2], ib.L1Ball(2.0)).x.round(6)
    array([ 1.5, -0.5])
    """

    radius: float

    def __post_init__(self) -> None:
        number("radius", self.radius)

    def project(self, x: Array) -> Array:
        if np.abs(x).sum() <= self.radius:
            return x
        return np.sign(x) * _onto_simplex(np.abs(x), self.radius)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        if self.radius == 0:
            return np.zeros_like(x)
        z = active_set.minimise(H, g, x, guess, active_set.Terms(budget=self.radius))
        spent = np.abs(z).sum()  # Rounding may leave it just over the radius.
        return z * (self.radius / max(self.radius, spent))


@dataclass(frozen=True)
class Simplex(Problem):
    """The constraint x ≥ 0 with Σx = 1.

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [0.7, 0.5], ib.Simplex()).x.round(6)
    array([0.6, 0.4])
    """

    def project(self, x: Array) -> Array:
        return _onto_simplex(x, 1.0)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        terms = active_set.Terms(lower=0.0, budget=1.0, spend_all=True)
        return active_set.minimise(H, g, x, guess, terms)


def _onto_simplex(x: Array, total: float) -> Array:
    """The nearest point that is not negative and sums to `total`: x less a shift, cut at zero."""
    if x.min() >= 0 and abs(x.sum() - total) <= 1e-14 * total:
        return x  # A shift by a rounding error would fill in the zeros.
    x = x - x.max()
    descending = np.sort(x)[::-1]
    # The shift that would be right if only the largest 1, 2, … values stayed positive.
    shifts = (np.cumsum(descending) - total) / np.arange(1, len(x) + 1)
    return np.maximum(x - shifts.max(), 0)
