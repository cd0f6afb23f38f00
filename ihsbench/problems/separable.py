"""Problems that treat each coefficient alone: least squares, the penalties and boxes."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Point
from ihsbench.matrices.inputs import real_array
from ihsbench.problems import active_set
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian

LONGEST = 2.0  # A longer step would magnify the error of the gradient interpolated along it.
Bound = Array | float


class Separable(Problem):
    """h(x) = lam · ‖x‖₁ + ½ · ridge · ‖x‖² on lower ≤ x ≤ upper. By default, least squares."""

    def __init__(
        self, lam: float = 0.0, ridge: float = 0.0, lower: Bound = -np.inf, upper: Bound = np.inf
    ) -> None:
        self.lam, self.ridge = lam, ridge
        self.lower, self.upper = lower, upper
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        self.is_smooth = not (lam or self.bounded)
        allows_zero = np.all(lower <= 0) and np.all(upper >= 0)
        self.favours_zeros = bool(allows_zero and (lam or np.any((lower == 0) | (upper == 0))))

    def value(self, x: Array) -> float:
        squares = self.ridge * (x @ x) / 2 if self.ridge else 0.0  # x @ x may overflow
        return float(self.lam * np.abs(x).sum() + squares)

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    @np.errstate(all="ignore")
    def gap(self, point: Point) -> float:
        """The dual point is the residual, shrunk until no gradient outweighs the penalty."""
        g, x = point.gradient, point.x
        shrink = 1.0
        if not self.ridge:
            unbounded = np.where(g > 0, self.upper, -self.lower) == np.inf
            shrink = float(np.where(unbounded & (g != 0), self.lam / np.abs(g), 1.0).min(initial=1))
        pull = shrink * g
        beyond = np.sign(pull) * np.maximum(np.abs(pull) - self.lam * (1 + 4 * EPS), 0)
        best = self.project(np.where(beyond != 0, beyond / self.ridge, 0.0))  # most pull less h
        conjugate = pull @ best - self.value(best)
        gap = (1 - shrink) ** 2 * point.rss / 2 + self.value(x) + conjugate - pull @ x
        return max(float(gap), 0.0)

    def is_feasible(self, x: Array) -> bool:
        return not self.bounded or bool(((self.lower <= x) & (x <= self.upper)).all())

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        if self.is_smooth:
            return x + H.solve(g)
        return active_set.minimise(H, g, x, guess, self._terms())

    def rough_step(self, H: Hessian, g: Array, x: Array) -> Array:
        return active_set.approach(H, g, x, self._terms())

    def _terms(self) -> active_set.Terms:
        return active_set.Terms(lam=self.lam, lower=self.lower, upper=self.upper)

    def restricted(self, chosen: Array) -> Problem:
        lower, upper = (_part(bound, chosen) for bound in (self.lower, self.upper))
        return type(self)(self.lam, self.ridge, lower, upper)

    def excess(self, g: Array, doubt: Array | float, chosen: Array) -> Array:
        upward = np.where(self.upper > 0, g, -np.inf)
        downward = np.where(self.lower < 0, -g, -np.inf)
        return np.maximum(upward, downward) + doubt - self.lam

    def diagonal_step(self, g: Array, x: Array, scale: Array) -> Array:
        moved = x + g / scale**2
        return self.project(np.sign(moved) * np.maximum(np.abs(moved) - self.lam / scale**2, 0))

    @np.errstate(all="ignore")
    def line_search(
        self, H: Hessian, g: Array, x: Array, z: Array, curvature: float
    ) -> tuple[float, Array]:
        """Along the ray the objective is piecewise quadratic, with a kink at each sign change."""
        p = z - x
        longest = self._longest_step(x, p)
        crossing, kinks = self._sign_changes(x, p, longest)
        starts, ends = np.append(0.0, kinks), np.append(kinks, longest)
        # On each piece the objective falls at the rate `slopes` − curvature · t.
        first_slope = p @ (g - self.lam * np.sign(np.where(x == 0, p, x)))
        slopes = first_slope - 2 * self.lam * np.append(0.0, np.cumsum(np.abs(p[crossing])))
        falls_until = np.where(slopes > 0, np.minimum(slopes / max(curvature, 0.0), ends), 0.0)
        t = float(falls_until[falls_until > starts].max(initial=0.0))
        if t == 1:
            return t, z
        moved = self.project(x + t * p)
        moved[crossing[kinks == t]] = 0.0
        return t, moved

    def _longest_step(self, x: Array, p: Array) -> float:
        room = np.where(p > 0, self.upper - x, self.lower - x)
        return min(LONGEST, (room / p)[p != 0].min(initial=np.inf))

    def _sign_changes(self, x: Array, p: Array, longest: float) -> tuple[Array, Array]:
        """The penalised coefficients that pass zero along p, in order, and where they do."""
        at = -x / p
        crossing = np.flatnonzero((np.sign(x) * p < 0) & (at < longest) & (self.lam > 0))
        crossing = crossing[np.argsort(at[crossing])]
        return crossing, at[crossing]


def _part(values: Bound, chosen: Array) -> Bound:
    return values[chosen] if isinstance(values, np.ndarray) and values.ndim else values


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
        lower = 0.0 if self.positive else -np.inf
        return Separable(float(self.l1) * unit, float(self.l2), lower)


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
        same = ElasticNet(self.lam, 0.0, relative=self.relative, positive=self.positive)
        return same.bind(d, correlations)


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

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None

    def __post_init__(self) -> None:
        _checked_bounds(self.lower, self.upper)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        lower, upper = _checked_bounds(self.lower, self.upper)
        for bound in (lower, upper):
            if bound.ndim and len(bound) != d:
                raise InputError(
                    f"a bound needs one value for each column of A ({d}), but it has {len(bound)}"
                )
        return Separable(lower=lower, upper=upper)


def non_negative() -> Box:
    return Box(0.0)


def _checked_bounds(low: ArrayLike | None, high: ArrayLike | None) -> tuple[Array, Array]:
    lower = real_array("lower", -np.inf if low is None else low).astype(float)
    upper = real_array("upper", np.inf if high is None else high).astype(float)
    unequal = lower.ndim == upper.ndim and lower.shape != upper.shape
    if unequal or max(lower.ndim, upper.ndim) > 1:
        raise InputError(
            f"bounds must be numbers or vectors of one length, not {lower.shape} and {upper.shape}"
        )
    if np.isnan(lower).any() or np.isnan(upper).any():
        raise InputError("a bound is NaN. Use -inf or inf where there is no bound.")
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(empty):
        where = f"between lower and upper for coefficient {empty[0]}"
        raise InputError(f"the box is infeasible: no number lies {where}")
    return lower, upper


def lambda_max(correlations: Array, positive: bool = False) -> float:
    """The smallest λ at which the LASSO solution is zero, from Aᵀb."""
    return float((correlations if positive else np.abs(correlations)).max(initial=0.0))
