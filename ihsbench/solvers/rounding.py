"""How far rounding errors in the gradient can move a solution."""

from functools import lru_cache

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian


def gradient_noise(A: Matrix, point: Point) -> Array:
    """The likely rounding error in each entry of the gradient."""
    typical_residual = np.sqrt(point.rss / A.n)
    return EPS * (4 * A.norms() * typical_residual + np.abs(point.gradient))


def noise_bound(A: Matrix, point: Point, H: Hessian) -> float:
    """A cheap bound on how far rounding alone moves Az. It ignores any constraint."""
    moves = [np.linalg.norm(H.whiten(noise)) for noise in _noise_samples(A, point)]
    return float(max(moves)) + rounding_of_x(A, point.x)


def noise_measured(A: Matrix, problem: Problem, point: Point, H: Hessian, z: Array) -> float:
    """The same, found by solving the subproblem again from gradients with such errors added."""
    g = problem.descent(point)
    moves = [problem.step(H, g + noise, point.x, z) - z for noise in _noise_samples(A, point)]
    return float(np.sqrt(max(map(H.data_energy, moves)))) + rounding_of_x(A, z)


def rounding_of_x(A: Matrix, x: Array) -> float:
    """How far Ax moves when x is rounded to float64."""
    return EPS * float(np.linalg.norm(A.norms() * x))


def _noise_samples(A: Matrix, point: Point) -> Array:
    return _normals(A.d) * gradient_noise(A, point)


@lru_cache(8)
def _normals(d: int) -> Array:
    return np.random.default_rng(1).standard_normal((3, d))
