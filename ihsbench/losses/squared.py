"""Least squares: ℓ = ½(η − b)². Its pass is the matrices' own fused kernel.

Its intercept is eliminated by centring A and b, so no solver ever sees it.
"""

from dataclasses import replace

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.losses.family import Family
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.passes import Formula
from ihsbench.matrices.point import Point

SHORT_STEP = 1e-3  # Under this share of a step, its far end's sums would cancel.


class Squared(Family):
    name = "squared"
    quadratic = has_dispersion = True
    formula = Formula(name)

    def null_intercepts(self, centred: Matrix) -> Array:
        return np.atleast_1d(centred.means()[1])

    def evaluate(self, data: Matrix, x: Array, intercept: float | None = None) -> Point:
        return data.evaluate(x)

    def local(self, data: Matrix, at: Point | None) -> Matrix:
        return data

    def intercept(self, data: Matrix, x: Array, at: Point | None) -> float:
        if not data.centred:  # The means might cost a pass.
            return 0.0
        means, target_mean = data.means()
        return float(target_mean - means @ x)

    def mean(self, eta: Array) -> Array:
        return eta

    def deviances(self, eta: Array, b: Array) -> Array:
        return (eta - b) ** 2

    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        rest = b - offsets
        return float(weights @ (rest - weights @ rest / weights.sum()) ** 2)


SQUARED = Squared()


def point_from(x: Array, fit: Array, residual: Array, descent: Array) -> Point:
    """For a solver that holds Ax and b − Ax themselves."""
    return Point(x, descent, float(residual @ residual), float(fit @ fit))


def interpolated(start: Point, end: Point, t: float, x: Array) -> Point:
    """What a pass would tell about x, which lies t of the way from `start` to `end`."""
    p = end.x - start.x
    quad_form = float(p @ (start.descent - end.descent))
    sag = t * (1 - t) * quad_form
    if t < SHORT_STEP:
        deviance = start.deviance - 2 * t * (start.descent @ p) + t * t * quad_form
    else:
        deviance = (1 - t) * start.deviance + t * end.deviance - sag
    fit_squares = (1 - t) * start.fit_squares + t * end.fit_squares - sag
    descent = (1 - t) * start.descent + t * end.descent
    if end.expansion:  # Its scale is the total curvature, which hardly changes.
        fit_squares = end.fit_squares
    return replace(
        end, x=x, descent=descent, deviance=max(deviance, 0.0), fit_squares=max(fit_squares, 0.0)
    )
