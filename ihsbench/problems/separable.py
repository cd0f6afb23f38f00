"""Problems that treat each coefficient alone: least squares, the penalties and boxes."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import InputError, flag, number
from ihsbench.kernels.arrays import EPS, Array, Each
from ihsbench.matrices.inputs import is_pandas, real_array, vector
from ihsbench.matrices.labels import by_label
from ihsbench.matrices.point import Point
from ihsbench.problems.base import Regulariser
from ihsbench.qp import active_set
from ihsbench.qp.hessian import Hessian

LONGEST = 2.0  # A longer step would magnify the error of the gradient interpolated along it.


class Separable(Regulariser):
    """h(x) = Σ lam · |x| + ½ Σ ridge · x² on lower ≤ x ≤ upper. By default, least squares."""

    def __init__(
        self, lam: Each = 0.0, ridge: Each = 0.0, lower: Each = -np.inf, upper: Each = np.inf
    ) -> None:
        self.lam, self.ridge = lam, ridge
        self.lower, self.upper = lower, upper
        self.has_ridge, has_kink = _any(ridge), _any(lam)
        self.bounded = _any(lower > -np.inf) or _any(upper < np.inf)
        self.is_smooth = not (has_kink or self.bounded)
        allows_zero = not (_any(lower > 0) or _any(upper < 0))
        self.favours_zeros = allows_zero and (has_kink or _any(lower == 0) or _any(upper == 0))
        names = [["no penalty", "ridge"], ["LASSO", "elastic net"]]
        self.name = names[has_kink][self.has_ridge] + (", bounds" if self.bounded else "")

    def value(self, x: Array) -> float:
        squares = (self.ridge * x) @ x / 2 if self.has_ridge else 0.0  # x @ x may overflow
        return float(np.abs(self.lam * x).sum() + squares)

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    @np.errstate(all="ignore")
    def gap(self, point: Point) -> float:
        """The dual point is the residual, shrunk until no gradient outweighs the penalty."""
        g, x = point.descent, point.x
        unheld = (np.where(g > 0, self.upper, -self.lower) == np.inf) & (self.ridge == 0)
        g = np.where(unheld & (self.lam == 0), 0.0, g)  # as it is at the solution, but for rounding
        shrink = float(np.where(unheld & (g != 0), self.lam / np.abs(g), 1.0).min(initial=1))
        pull = shrink * g
        beyond = np.sign(pull) * np.maximum(np.abs(pull) - self.lam * (1 + 4 * EPS), 0)
        best = self.project(np.where(beyond != 0, beyond / self.ridge, 0.0))  # most pull less h
        conjugate = pull @ best - self.value(best)
        gap = (1 - shrink) ** 2 * point.deviance / 2 + self.value(x) + conjugate - pull @ x
        return max(float(gap), 0.0)

    def is_feasible(self, x: Array) -> bool:
        return not self.bounded or bool(((self.lower <= x) & (x <= self.upper)).all())

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        if self.is_smooth:
            return x + H.solve(g)
        return active_set.minimise(H, g, x, guess, self.terms())

    def rough_step(self, H: Hessian, g: Array, x: Array) -> Array:
        return active_set.approach(H, g, x, x, self.terms())

    def terms(self) -> active_set.Terms:
        return active_set.Terms(lam=self.lam, lower=self.lower, upper=self.upper)

    def restricted(self, chosen: Array) -> "Separable":
        parts = self.lam, self.ridge, self.lower, self.upper
        return type(self)(*(_part(values, chosen) for values in parts))

    def for_classes(self, d: int, classes: int, has_intercept: bool) -> "Separable":
        """For each class's d coefficients, and then perhaps its intercept, which is free."""

        def repeated(values: Each, free: float) -> Array:
            return np.tile(np.append(np.broadcast_to(values, d), [free] * has_intercept), classes)

        parts = self.lam, self.ridge, self.lower, self.upper
        return Separable(*map(repeated, parts, (0.0, 0.0, -np.inf, np.inf)))

    def recession_cone(self) -> "Separable | None":
        is_free = np.equal(self.lam, 0) & np.equal(self.ridge, 0)
        lower = np.where(is_free & (self.lower == -np.inf), -np.inf, 0.0)
        upper = np.where(is_free & (self.upper == np.inf), np.inf, 0.0)
        return Separable(lower=lower[()], upper=upper[()]) if lower.any() or upper.any() else None

    def holding_the_penalised(self, d: int) -> "Separable":
        """The problem under an infinite ℓ1 term: only the other coefficients can move."""
        rest, held = self.project(np.zeros(d)), np.broadcast_to(self.lam, d) > 0
        lower, upper = (np.where(held, rest, bound) for bound in (self.lower, self.upper))
        return Separable(0.0, self.ridge, lower, upper)

    def violation(self, g: Array, margin: Array | float, chosen: Array) -> Array:
        upward = np.where(self.upper > 0, g, -np.inf)
        downward = np.where(self.lower < 0, -g, -np.inf)
        return np.maximum(upward, downward) + margin - self.lam

    def least_subgradient(self, g: Array, x: Array) -> Array:
        """What is left of the descent g once the ℓ1 term and the bounds have held it back."""
        rising = np.where(
            x < self.upper, np.maximum(g - np.where(x < 0, -self.lam, self.lam), 0), 0
        )
        falling = np.where(
            x > self.lower, np.minimum(g - np.where(x > 0, self.lam, -self.lam), 0), 0
        )
        return rising + falling

    def holds(self, g: Array, x: Array, margin: Array) -> Array:
        cannot_rise = (x == self.upper) | (g + margin < np.where(x < 0, -self.lam, self.lam))
        cannot_fall = (x == self.lower) | (g - margin > np.where(x > 0, self.lam, -self.lam))
        return cannot_rise & cannot_fall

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
        slopes = first_slope - 2 * np.append(0.0, np.cumsum(np.abs(self.lam * p)[crossing]))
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


def _any(values: Each) -> bool:
    return bool(values.any() if isinstance(values, np.ndarray) else values)


def _part(values: Each, chosen: Array) -> Each:
    return values[chosen] if isinstance(values, np.ndarray) and values.ndim else values


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Penalty:
    """The keywords that the three penalties share.

    `weights` multiply each column's penalty, and a weight of 0 leaves it unpenalised. `lower` and
    `upper` bound x as in `Box`, and `positive` is short for a lower bound of 0.
    """

    positive: bool = False
    weights: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None

    def strengths(self) -> tuple[float, float]:
        """l1 and l2. Raises unless they are numbers."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        self.strengths()
        flag("positive", self.positive)
        flag("relative", getattr(self, "relative", False))
        _checked_bounds(self.lower, self.upper)

    def __repr__(self) -> str:
        """The strengths, and each keyword that is not at its default."""
        given = sorted(fields(self), key=lambda each: each.kw_only is True)
        values = [(each, getattr(self, each.name)) for each in given]
        shown = [f"{each.name}={value!r}" for each, value in values if value is not each.default]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Penalty) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple:
        values = (np.ravel(getattr(self, each.name)).tolist() for each in fields(self))
        return type(self), *map(tuple, values)

    def with_weights(self, d: int) -> Separable:
        """The problem for d columns, taking l1 as it stands."""
        (l1, l2), box = self.strengths(), Box(self.lower, self.upper).for_columns(d)
        lower, upper = box.lower, box.upper
        if self.positive:
            lower, upper = _checked_bounds(np.maximum(lower, 0.0), upper)
        if self.weights is None:
            return Separable(l1, l2, lower, upper)
        weights = vector("the penalty's weights", self.weights, d, "column of A")
        if weights.min() < 0:
            raise InputError("the penalty's weights must not be negative")
        return Separable(l1 and l1 * weights, l2 and l2 * weights, lower, upper)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        """With `relative`, `correlations()` is the gradient where the penalty holds x still."""
        problem = self.with_weights(d)
        if not getattr(self, "relative", False) or not np.any(problem.lam):
            return problem
        lam = problem.lam * (self.strengths()[0] * lambda_max(correlations(), problem))
        return Separable(lam, problem.ridge, problem.lower, problem.upper)


@dataclass(frozen=True, repr=False, eq=False)
class ElasticNet(Penalty):
    """The penalty l1 · ‖x‖₁ + ½ · l2 · ‖x‖² (Zou and Hastie, 2005), with no factor of 1/n.

    With `relative`, l1 is a fraction of λ_max, the smallest value that gives x = 0. `weights`
    multiply each column's share of the penalty, and may be 0. `lower` and `upper` bound x as in
    `Box`. With `positive`, x ≥ 0 as well.

    >>> import ihsbench as ib
    >>> ib.solve([[1.0]], [5.0], ib.ElasticNet(1.0, 1.0)).x.round(6)
    array([2.])
    """

    l1: float
    l2: float
    relative: bool = field(default=False, kw_only=True)

    def strengths(self) -> tuple[float, float]:
        return number("l1", self.l1), number("l2", self.l2)


@dataclass(frozen=True, repr=False, eq=False)
class L1(Penalty):
    """The LASSO penalty lam · ‖x‖₁ (Tibshirani, 1996). scikit-learn's alpha is lam / n.

    The keywords are those of `ElasticNet`.

    >>> import ihsbench as ib
    >>> ib.solve([[1.0]], [5.0], ib.L1(0.4, relative=True)).x.round(6)
    array([3.])
    >>> ib.solve([[1, 0], [0, 1]], [5, 5], ib.L1(3.0, weights=[1, 0], upper=4)).x.round(6)
    array([2., 4.])
    """

    lam: float
    relative: bool = field(default=False, kw_only=True)

    def strengths(self) -> tuple[float, float]:
        return number("lambda", self.lam), 0.0


@dataclass(frozen=True, repr=False, eq=False)
class L2(Penalty):
    """The ridge penalty ½ · lam · ‖x‖² (Hoerl and Kennard, 1970).

    The keywords are those of `ElasticNet`, less `relative`.

    >>> import ihsbench as ib
    >>> ib.solve([[1.0]], [5.0], ib.L2(4.0)).x.round(6)
    array([1.])
    """

    lam: float

    def strengths(self) -> tuple[float, float]:
        return 0.0, number("lambda", self.lam)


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

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        return self.for_columns(d)

    def for_columns(self, d: int) -> Separable:
        lower, upper = _checked_bounds(self.lower, self.upper)
        for bound in (lower, upper):
            if bound.ndim and len(bound) != d:
                raise InputError(
                    f"a bound needs one value for each column of A ({d}), but it has {len(bound)}"
                )
        return Separable(lower=lower[()], upper=upper[()])


def for_labels(statement: Any, labels: Any) -> Any:
    """The problem with its bounds and weights in the order of a frame's columns."""
    if labels is None or not isinstance(statement, Penalty | Box):
        return statement
    keys = [
        key for key in ("weights", "lower", "upper") if is_pandas(getattr(statement, key, None))
    ]
    changes = {key: by_label(labels, "column", key, getattr(statement, key)) for key in keys}
    return replace(statement, **changes) if changes else statement


def non_negative() -> Box:
    return Box(0.0)


def _checked_bounds(low: ArrayLike | None, high: ArrayLike | None) -> tuple[Array, Array]:
    if low is None and high is None:
        return np.array(-np.inf), np.array(np.inf)
    high = by_label(cast(Any, low).index if is_pandas(low) else None, "column", "upper", high)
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


def lambda_max(gradient: Array, unit: Separable) -> float:
    """The least multiple of `unit`'s ℓ1 term that holds each penalised coefficient nearest zero.

    `gradient` is the one there, with the other coefficients fitted. It may have a column a class.
    """
    if gradient.ndim == 2:
        return max(lambda_max(each, unit) for each in gradient.T)
    rest = unit.project(np.zeros(len(gradient)))
    upward = np.where((unit.upper > rest) & (rest >= 0), gradient, 0.0)
    downward = np.where((unit.lower < rest) & (rest <= 0), -gradient, 0.0)
    lam = np.broadcast_to(unit.lam, len(gradient))
    return float((np.maximum(upward, downward)[lam > 0] / lam[lam > 0]).max(initial=0.0))
