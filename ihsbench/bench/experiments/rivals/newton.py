"""Newton's method in a few lines of NumPy. With no line search, it is quick but may diverge."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from ihsbench.bench.experiments.rivals.data import Data, Forms, dense_product
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

BLOCK = 4096  # rows that are weighted at a time, so that the copy stays in the cache
MOST_STEPS = 100
JITTER = 1e-13  # of the Hessian's diagonal, added where there is no ridge, since columns may repeat
STEEPEST_RISE = 10.0  # of any row's predictor in one step, under a log link


def newton_forms(data: Data, problem: Separable) -> Forms:
    data.require_room_for_hessian("newton")
    for precision in (np.float32, np.float64):
        solve = partial(_by_newton, data.by_rows(), float(problem.ridge), precision)
        yield f"Hessian in {precision.__name__}", solve


@np.errstate(all="ignore")
def _by_newton(data: Data, ridge: float, precision: type, tol: float) -> Array:
    A, eta = data.A, null_predictor(data)
    rough, x = A.astype(precision, copy=False), np.zeros(A.shape[1])
    for _ in range(MOST_STEPS):
        scores, curvatures = derivatives(data, eta)
        total, score = curvatures.sum(), scores.sum() * data.intercept
        means = curvatures @ A / total * data.intercept
        H = _weighted_gram(rough, curvatures.astype(precision))
        diagonal = np.full(len(x), ridge) if ridge else JITTER * H.diagonal()
        H = H - total * np.outer(means, means) + np.diag(diagonal)
        descent = scores @ A - score * means - ridge * x
        step = np.linalg.solve(H, descent)
        if not abs(step @ descent) > tol**2 * total:
            return x + step
        change = A @ step + (score / total - means @ step)
        length = safe_length(data, change)
        x, eta = x + length * step, eta + length * change
    return x


def _weighted_gram(A: Any, weights: Array) -> Array:
    if sp.issparse(A):
        return dense_product(A, sp.diags_array(weights) @ A)
    roots = np.sqrt(weights[:, None])
    blocks = (A[i : i + BLOCK] * roots[i : i + BLOCK] for i in range(0, len(A), BLOCK))
    return sum((B.T @ B for B in blocks), np.zeros((A.shape[1],) * 2))


def safe_length(data: Data, change: Array) -> float:
    """How much of a step to take, given its change in the predictor, lest exp overflow."""
    return 1.0 if data.loss.classifies else STEEPEST_RISE / max(STEEPEST_RISE, change.max())


def null_predictor(data: Data) -> Array:
    """The offset, and about the best intercept for x = 0."""
    b, offset = data.b, data.offsets
    if not data.intercept:
        return offset
    return offset + np.log(b.sum() / np.sum(1 - b if data.loss.classifies else np.exp(offset)))


def derivatives(data: Data, eta: Array) -> tuple[Array, Array]:
    """−ℓ′ and ℓ″."""
    if data.loss.classifies:
        mean = expit(eta)
        return data.b - mean, mean * (1 - mean)
    power, mean = data.power, np.exp(eta)
    if power == 1:
        return data.b - mean, mean
    factor = mean ** (1 - power)
    return (data.b - mean) * factor, ((2 - power) * mean + (power - 1) * data.b) * factor
