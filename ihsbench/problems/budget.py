"""Constraints on the sum of magnitudes: the ℓ1 ball and the simplex."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ihsbench.errors import limit
from ihsbench.kernels.arrays import Array
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable
from ihsbench.qp import active_set
from ihsbench.qp.hessian import Hessian

MANY = 400  # With more variables, pivots that free them one at a time need a good guess.
BISECTIONS = 10


@dataclass(frozen=True)
class L1Ball(Regulariser):
    """The constraint ‖x‖₁ ≤ radius, which is LASSO as Tibshirani (1996) first stated it.

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [3, -2], ib.L1Ball(2.0)).x.round(6)
    array([ 1.5, -0.5])
    """

    radius: float
    name = "ℓ1 ball"
    favours_zeros = True

    def __post_init__(self) -> None:
        limit("radius", self.radius)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        return self if self.radius < np.inf else Separable()

    def project(self, x: Array) -> Array:
        return self.diagonal_step(np.zeros(len(x)), x, np.ones(len(x)))

    def diagonal_step(self, g: Array, x: Array, scale: Array) -> Array:
        z = x + g / scale**2
        if np.abs(z).sum() <= self.radius:
            return z
        return np.sign(z) * _onto_simplex(np.abs(z), self.radius, scale**2)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        if self.radius == 0:
            return np.zeros_like(x)
        guess = self._nearer(H, g, x, guess) if len(x) > MANY else guess
        z = active_set.minimise(H, g, x, guess, active_set.Terms(budget=self.radius))
        spent = np.abs(z).sum()  # Rounding may leave it just over the radius.
        return z * (self.radius / max(self.radius, spent))

    def _nearer(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        """A better guess if many variables must join: a rough LASSO, at about the right λ."""
        slopes = np.abs(g - H.times(guess - x)[0])
        if np.count_nonzero(slopes > slopes[guess != 0].max(initial=0.0)) <= MANY / 4:
            return guess
        low, high = 0.0, slopes.max()
        for _ in range(BISECTIONS):
            lam = (low + high) / 2
            guess = active_set.approach(H, g, x, guess, active_set.Terms(lam))
            low, high = (lam, high) if np.abs(guess).sum() > self.radius else (low, lam)
        return self.project(guess)

    def violation(self, g: Array, margin: Array | float, chosen: Array) -> Array:
        least_multiplier = (np.abs(g) - margin)[chosen].max(initial=0.0)
        return np.abs(g) + margin - least_multiplier


@dataclass(frozen=True)
class Simplex(Regulariser):
    """The constraint x ≥ 0 with Σx = 1.

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [0.7, 0.5], ib.Simplex()).x.round(6)
    array([0.6, 0.4])
    """

    name = "simplex"
    favours_zeros = True

    def project(self, x: Array) -> Array:
        return _onto_simplex(x, 1.0, np.ones(len(x)))

    def diagonal_step(self, g: Array, x: Array, scale: Array) -> Array:
        pull = g - g[np.argmax(x)]  # The same pull on all moves none.
        return _onto_simplex(x + pull / scale**2, 1.0, scale**2)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        terms = active_set.Terms(lower=0.0, budget=1.0, spend_all=True)
        return active_set.minimise(H, g, x, guess, terms)

    def violation(self, g: Array, margin: Array | float, chosen: Array) -> Array:
        least_multiplier = (g - margin)[chosen].max() if len(chosen) else g.min()
        return g + margin - least_multiplier


def _onto_simplex(x: Array, total: float, weights: Array) -> Array:
    """The z ≥ 0 that sums to `total` and has the least Σ weights · (z − x)².

    That is x − multiplier / weights, cut at zero.
    """
    if x.min() >= 0 and abs(x.sum() - total) <= 1e-14 * total:
        return x  # A shift by a rounding error would fill in the zeros.
    worth = weights * x
    order = np.argsort(-worth)
    worth, give = worth - worth.max(), 1 / weights
    # The multiplier that would be right if only the first 1, 2, … values stayed positive.
    multipliers = (np.cumsum((worth * give)[order]) - total) / np.cumsum(give[order])
    return np.maximum(worth - multipliers.max(), 0) * give
