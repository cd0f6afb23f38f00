"""LASSO and the elastic net on a working set, in NumPy around scikit-learn's coordinate descent.

The Gram matrix, or the Hessian, is formed only for the columns that may be in use. On tall data
that can be ten times as fast as any library's own estimator.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.bench.experiments.rivals.libraries import descend
from ihsbench.bench.experiments.rivals.newton import derivatives, null_predictor, safe_length
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

BATCHES = (100, 1000)  # columns that may join in a round, unless the set is larger
NEARLY = 0.95  # A column whose gradient is this share of λ stays in the set, lest it come and go.
MOST_ROUNDS = 100
MOST_SWEEPS = 10**5  # in one of Newton's steps, since the next carries on


def squared_forms(data: Data, problem: Separable) -> Forms:
    data = data.by_columns()
    for batch in BATCHES:
        yield f"{batch} at a time", partial(_by_grams, data, problem, batch)


def _by_grams(data: Data, problem: Separable, batch: int, tol: float) -> Array:
    x, chosen = np.zeros(data.A.shape[1]), np.array([], int)
    descent = linear = data.correlations(data.b)
    squares = data.sum_of_squares()
    for _ in range(MOST_ROUNDS):
        chosen, has_grown = _next_set(chosen, x, descent, problem, batch)
        if not has_grown:
            break
        part = data._replace(A=data.A[:, chosen])
        x[chosen] = descend((part.gram(), linear[chosen], squares), problem, tol, x[chosen])
        descent = data.correlations(data.b - part.A @ x[chosen])
    return x


def curved_forms(data: Data, problem: Separable) -> Forms:
    data = data.by_columns()
    for precision in [np.float64] if sp.issparse(data.A) else [np.float32, np.float64]:
        for batch in BATCHES:
            name = f"{batch} at a time, Hessian in {precision.__name__}"
            yield name, partial(_by_proximal_newton, data, problem, batch, precision)


@np.errstate(all="ignore")  # Full steps may diverge.
def _by_proximal_newton(
    data: Data, problem: Separable, batch: int, precision: type, tol: float
) -> Array:
    x, chosen, is_settled = np.zeros(data.A.shape[1]), np.array([], int), False
    eta = null_predictor(data)
    for _ in range(MOST_ROUNDS):
        scores, curvatures = derivatives(data, eta)
        total = curvatures.sum()
        shift = scores.sum() / total * data.intercept
        descent = (scores - shift * curvatures) @ data.A
        chosen, has_grown = _next_set(chosen, x, descent, problem, batch)
        if not (len(chosen) and np.isfinite(shift)) or (is_settled and not has_grown):
            break
        B, before = data.A[:, chosen], x[chosen]
        means = curvatures @ B / total * data.intercept
        H = _weighted_gram(B, curvatures, precision) - total * np.outer(means, means)
        quadratic = H, descent[chosen] + H @ before, total + before @ H @ before
        step = descend(quadratic, problem, tol, x[chosen], MOST_SWEEPS) - before
        change = B @ step + (shift - means @ step)
        length = safe_length(data, change)
        x[chosen], eta = before + length * step, eta + length * change
        is_settled = step @ H @ step + total * shift**2 <= tol * total
    return x


def _weighted_gram(B: Any, weights: Array, precision: type) -> Array:
    if not sp.issparse(B):
        rooted = np.multiply(B, np.sqrt(weights)[:, None], dtype=precision)
        return rooted.T @ rooted
    weighted = B.copy()
    weighted.data *= weights[B.indices]
    return (weighted.T @ B).toarray()


def _next_set(
    chosen: Array, x: Array, descent: Array, problem: Separable, batch: int
) -> tuple[Array, bool]:
    """The next working set, and whether any column outside this one broke its KKT condition."""
    slope = descent.copy() if problem.lower == 0 else np.abs(descent)
    kept = chosen[(x[chosen] != 0) | (slope[chosen] > NEARLY * problem.lam)]
    slope[chosen] = 0
    violators = np.flatnonzero(slope > problem.lam)
    worst = violators[np.argsort(-slope[violators])[: max(batch, len(kept))]]
    return np.union1d(kept, worst), len(worst) > 0
