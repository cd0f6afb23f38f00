"""What is minimised: a loss over the rows of the data, plus a regulariser h."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import EPS, Array, Each
from ihsbench.losses.base import Loss
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.point import Point
from ihsbench.problems.base import Regulariser
from ihsbench.qp.hessian import Hessian, StepFailure, plus_diagonal


@dataclass(frozen=True)
class TrueHessian:
    """AᵀA + diag(ridge), held as the rows A. It is what every solver forms, sketches or applies."""

    A: Matrix
    ridge: Each = 0.0
    at: Point | None = None  # where it was taken, if the loss is not quadratic

    @cached_property
    def diagonal(self) -> Array:
        return self.A.norms() ** 2 + self.ridge

    @cached_property
    def empty(self) -> Array:
        """Marks the zeros of the diagonal."""
        return self.diagonal == 0

    @cached_property
    def scale(self) -> Array:
        """The roots of the diagonal. An empty column borrows the smallest."""
        scale = np.sqrt(self.diagonal)
        if scale.all():
            return scale
        return np.where(self.empty, scale[scale > 0].min() if scale.any() else 1.0, scale)

    def from_gram(self, G: Array, shift: Each = 0.0) -> Array:
        """The matrix itself, with G standing for AᵀA and `shift` added to the diagonal."""
        return plus_diagonal(G, self.ridge + shift)

    def times(self, v: Array) -> Array:
        """It takes a pass."""
        return self.A.times(v)[0] + self.ridge * v


@dataclass(frozen=True)
class Objective:
    """`data` holds A, b and the rows' weights, and is a centred view if there is an intercept."""

    data: Matrix
    h: Regulariser
    loss: Loss = SQUARED

    @property
    def is_least_squares(self) -> bool:
        """With no penalty and no constraint."""
        return self.loss.quadratic and self.h.is_smooth and not self.h.has_ridge

    @timed("t_gradient")
    def evaluate(self, x: Array, near: Point | None = None) -> Point:
        """One pass. If the loss is not quadratic and there is no point `near` x, perhaps a few."""
        intercept = near.expansion.intercept_at(x) if near and near.expansion else None
        return self.loss.evaluate(self.data, x, intercept)

    def hessian(self, at: Point | None = None) -> TrueHessian:
        """Of the smooth part: the loss and h's ridge. A quadratic loss needs no point."""
        if self.loss.quadratic:
            return self._constant_hessian
        return TrueHessian(self.loss.local(self.data, at), self.h.ridge, at)

    @cached_property
    def _constant_hessian(self) -> TrueHessian:
        return TrueHessian(self.loss.local(self.data, None), self.h.ridge)

    def value(self, point: Point) -> float:
        return point.deviance / 2 + self.h.value(point.x)

    def descent(self, point: Point) -> Array:
        """Minus the gradient of the smooth part."""
        return point.descent - self.h.ridge * point.x

    def intercept(self, x: Array, at: Point | None) -> Any:
        return self.loss.intercept(self.data, x, at)

    def covers_coefficients(self, penalty: Each) -> bool:
        """Whether a penalty is above zero for every variable that is not an intercept."""
        if not isinstance(penalty, np.ndarray) or not penalty.ndim:
            return bool(penalty)
        return bool(np.delete(penalty, self.data.intercepts).all())

    def on_columns(self, chosen: Array) -> "Objective":
        """With every other coefficient held at zero."""
        return Objective(self.data.columns(chosen), self.h.restricted(chosen), self.loss)

    # The scales of errors, and of rounding.

    def fit_norm(self, point: Point) -> float:
        """What errors are relative to: ‖Ax‖ for least squares.

        For another loss it is √Σ wℓ″, which makes an error a weighted mean of those in η.
        """
        return np.sqrt(point.fit_squares)

    def residual_norm(self, point: Point) -> float:
        """‖b − Ax‖, or what takes its place in the gradient's rounding."""
        if seen := point.expansion:
            return np.sqrt(self.data.n * seen.sums.target_squares / (seen.sums.weight or 1.0))
        return np.sqrt(point.deviance)

    def norms(self, point: Point) -> Array:
        """Those of the columns, with the rows weighted as the Hessian has them."""
        return (point.expansion.about_means if point.expansion else self.data.summary()).norms

    def relative(self, error: float, point: Point) -> float:
        return ratio(error, self.fit_norm(point))

    def magnitude(self, point: Point) -> float:
        """The size of the sums behind the objective, which sets its rounding error."""
        return point.fit_squares + (
            point.expansion.magnitude if point.expansion else point.deviance
        )

    def value_noise(self, point: Point) -> float:
        """More than the rounding error in the objective."""
        from_fits = self.residual_norm(point) * self.rounding_of(point)
        return 32 * EPS * (self.magnitude(point) + self.h.value(point.x)) + from_fits

    def intercept_error(self, point: Point) -> float:
        """How far the pass's intercept was from the best, in the norm of errors."""
        return abs(point.expansion.intercept_step) * self.fit_norm(point) if point.expansion else 0

    def has_grown(self, origin: Point, point: Point, factor: float) -> bool:
        """Whether the value at `point` is over `factor` times the problem's size at `origin`."""
        size = self.value(origin) + self.magnitude(origin)
        return not self.value(point) <= factor * size + 1e-300

    def gradient_noise(self, point: Point) -> Array:
        """The likely rounding error in each entry of the gradient."""
        typical_residual = self.residual_norm(point) / np.sqrt(self.data.n)
        return EPS * (4 * self.norms(point) * typical_residual + np.abs(point.descent))

    def gradient_margin(self, point: Point, distance: float) -> Array:
        """How much each entry may differ at a point whose Ax is within this distance."""
        return self.norms(point) * distance + 8 * self.gradient_noise(point)

    def rounding_of(self, point: Point) -> float:
        """How far Ax moves when x is rounded to float64."""
        return EPS * float(np.linalg.norm(self.norms(point) * point.x))

    # Steps, and tests of optimality.

    def step(self, H: Hessian, point: Point, guess: Array | None = None) -> Array:
        """The z that minimises ½(z − x)ᵀH(z − x) − gᵀ(z − x) + h(z). A `guess` saves time."""
        return self.h.step(H, self.descent(point), point.x, point.x if guess is None else guess)

    def gradient_step(self, point: Point) -> Array:
        """How one proximal gradient step would change each column's share of Ax."""
        scale = self.hessian(point).scale
        return scale * (self.h.diagonal_step(self.descent(point), point.x, scale) - point.x)

    def optimality_residual(self, point: Point) -> float:
        """The largest such change, relative to the size of the data. It is zero at a solution."""
        try:
            change = np.abs(self.gradient_step(point)).max()
        except StepFailure:
            return np.nan
        return float(change / (np.sqrt(self.magnitude(point)) or 1.0))


def ratio(error: float, size: float) -> float:
    """error / size, where 0 / 0 is 0."""
    if not size:
        return np.inf if error else 0.0
    return float(error / size)
