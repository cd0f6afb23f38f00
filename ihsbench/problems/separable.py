"""Problems that treat each coefficient alone: least squares, LASSO, ridge, elastic net and boxes."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import real_array
from ihsbench.problems import active_set
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian

LONGEST = 2.0  # A longer step would magnify the error of the gradient, which is interpolated along it.


class Separable(Problem):
    """h(x) = lam · ‖x‖₁ + ½ · ridge · ‖x‖² on lower ≤ x ≤ upper. With no arguments it is least squares."""

    def __init__(self, lam: float = 0.0, ridge: float = 0.0, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self.lam, self.ridge, self.lower, self.upper = lam, ridge, lower, upper
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    def value(self, x: Array) -> float:
        return float(self.lam * np.abs(x).sum() + (self.ridge and self.ridge * (x @ x) / 2))

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        if not (self.lam or self.bounded):
            return x + H.solve(g)
        terms = active_set.Terms(lam=self.lam, lower=self.lower, upper=self.upper)
        return active_set.minimise(H, g, x, guess, terms)

    def diagonal_step(self, g: Array, x: Array, scale: Array) -> Array:
        moved = x + g / scale**2
        return self.project(np.sign(moved) * np.maximum(np.abs(moved) - self.lam / scale**2, 0))

    def line_search(self, H: Hessian, g: Array, x: Array, z: Array, curvature: float) -> tuple[float, Array]:
        """Along the ray the objective is piecewise quadratic, with a kink wherever a coefficient changes sign."""
        p = z - x
        with np.errstate(all="ignore"):
            room = np.where(p > 0, self.upper - x, self.lower - x)[p != 0] / p[p != 0]
            longest = min(LONGEST, room.min(initial=np.inf))
            crossing = np.flatnonzero((np.sign(x) * p < 0) & (-x / p < longest) & (self.lam > 0))
            crossing = crossing[np.argsort(-x[crossing] / p[crossing])]
            edges = np.concatenate([[0.0], -x[crossing] / p[crossing], [longest]])
            falls = p @ (g - self.lam * np.sign(np.where(x == 0, p, x)))
            falls = falls - 2 * self.lam * np.concatenate([[0.0], np.cumsum(np.abs(p[crossing]))])
            # The objective is convex, so the way to its minimum is the part of each piece where it still falls.
            reach = np.where(falls > 0, np.minimum(falls / max(curvature, 0.0), edges[1:]), 0.0)
        t = float(reach[reach > edges[:-1]].max(initial=0.0))
        if t == 1:
            return t, z
        moved = self.project(x + t * p)
        moved[crossing[edges[1:-1] == t]] = 0.0
        return t, moved


@dataclass(frozen=True)
class ElasticNet:
    """The penalty l1 · ‖x‖₁ + ½ · l2 · ‖x‖² (Zou and Hastie, 2005), with no factor of 1/n.

    With `relative`, l1 is a fraction of λ_max = ‖Aᵀb‖∞, the smallest value that gives x = 0.
    With `positive`, x ≥ 0 as well.

    >>> import ihsbench as ib
    >>> ib.solve([[1.0]], [5.0], ib.ElasticNet(1.0, 1.0)).x.round(6)
    array([2.])
    """

    l1: float
    l2: float
    _: KW_ONLY
    relative: bool = False
    positive: bool = False

    def __post_init__(self) -> None:
        number("l1", self.l1)
        number("l2", self.l2)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        unit = lambda_max(correlations(), self.positive) if self.relative else 1.0
        return Separable(float(self.l1) * unit, float(self.l2), 0.0 if self.positive else -np.inf)


@dataclass(frozen=True)
class L1:
    """The LASSO penalty lam · ‖x‖₁ (Tibshirani, 1996). scikit-learn's alpha is lam / n.

    `relative` and `positive` are as in `ElasticNet`.

    >>> import ihsbench as ib
    >>> ib.solve([[1.0]], [5.0], ib.L1(0.4, relative=True)).x.round(6)
    array([3.])
    """

    lam: float
    _: KW_ONLY
    relative: bool = False
    positive: bool = False

    def __post_init__(self) -> None:
        number("lambda", self.lam)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        return ElasticNet(self.lam, 0.0, relative=self.relative, positive=self.positive).bind(d, correlations)


@dataclass(frozen=True)
class L2:
    """The ridge penalty ½ · lam · ‖x‖² (Hoerl and Kennard, 1970). With `positive`, x ≥ 0 as well.

    >>> import ihsbench as ib
    >>> ib.solve([[1.0]], [5.0], ib.L2(4.0)).x.round(6)
    array([1.])
    """

    lam: float
    _: KW_ONLY
    positive: bool = False

    def __post_init__(self) -> None:
        number("lambda", self.lam)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        return ElasticNet(0.0, self.lam, positive=self.positive).bind(d, correlations)


@dataclass(frozen=True, eq=False)
class Box:
    """The constraint lower ≤ x ≤ upper. Each bound is a number, d numbers, or None for no bound.

    `Box(0)` is non-negative least squares (Lawson and Hanson, 1974).

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [-1, 3], ib.Box(0, 2)).x
    array([0., 2.])
    """

    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        self._bounds()

    def _bounds(self) -> tuple[Array, Array]:
        lower = real_array("lower", -np.inf if self.lower is None else self.lower).astype(float)
        upper = real_array("upper", np.inf if self.upper is None else self.upper).astype(float)
        if max(lower.ndim, upper.ndim) > 1 or (lower.ndim == upper.ndim and lower.shape != upper.shape):
            raise InputError(f"bounds must be numbers or vectors of one length, not {lower.shape} and {upper.shape}")
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise InputError("a bound is NaN. Use -inf or inf where there is no bound.")
        for j in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            raise InputError(f"the box is infeasible: no number lies between lower and upper for coefficient {j}")
        return lower, upper

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        lower, upper = self._bounds()
        for bound in (lower, upper):
            if bound.ndim and len(bound) != d:
                raise InputError(f"a bound needs one value for each column of A ({d}), but it has {len(bound)}")
        return Separable(lower=lower, upper=upper)


def lambda_max(correlations: Array, positive: bool = False) -> float:
    """The smallest λ at which the LASSO solution is zero, from Aᵀb."""
    return float((correlations if positive else np.abs(correlations)).max(initial=0.0))
