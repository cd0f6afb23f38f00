"""What can be learned from products with AᵀA + ridge · I alone, with no factor of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ihsbench.kernels.arrays import Array, Each
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.sparse import Sparse
from ihsbench.solvers import costs
from ihsbench.solvers.clock import timed
from ihsbench.solvers.diagnosis import column_scale

UNLUCKY = 1e-3  # A standard normal draw is smaller than this less than once in a thousand.


@dataclass(frozen=True)
class Operator:
    """H = AᵀA + ridge · I, which can only multiply a vector."""

    gram_times: Callable[[Array], Array]
    ridge: Each
    scale: Array  # the roots of its diagonal, or of whatever else preconditions it
    cost: float  # of one product

    @timed("t_solve")
    @np.errstate(all="ignore")  # Singular data gives NaN, which no caller accepts.
    def solve(self, g: Array, reduction: float, most: int) -> tuple[Array, int]:
        """H⁻¹g by conjugate gradients, until the residual has shrunk so much; and their steps."""
        unit, steps = LinearOperator((len(g), len(g)), self.unit_times, dtype=float), count()
        limits = {"rtol": max(reduction, 1e-15), "maxiter": max(most, 1)}
        y, _ = cg(unit, g / self.scale, callback=lambda _: next(steps), **limits)
        return y / self.scale, next(steps)

    def unit_times(self, y: Array) -> Array:
        """The product with H scaled to a unit diagonal."""
        v = y / self.scale
        return (self.gram_times(v) + self.ridge * v) / self.scale


def by_passes(A: Matrix, ridge: Each) -> Operator:
    """On wide data most eigenvalues equal the ridge, and scaling would spread them out."""
    scale = column_scale(A, ridge) if A.n >= A.d else np.ones(A.d)
    return Operator(lambda v: A.times(v)[0], ridge, scale, costs.of_product(A))


@timed("t_hessian")
def by_sparse_gram(A: Matrix, H: Operator) -> Operator:
    """H with its products made through a sparse Gram matrix, if those are the cheaper."""
    rows = A.some_rows()
    assert isinstance(rows, Sparse)
    plain, roots, mean = rows.split_mean()
    G, weight = plain.sparse_gram(), roots @ roots
    cost = costs.of_sparse_product(G.nnz, A.d)
    if cost > H.cost:
        return H
    return replace(H, gram_times=lambda v: G @ v - mean * (weight * (mean @ v)), cost=cost)


def gain_bound(A: Matrix, H: Operator, most: int) -> float:
    """The most that ‖Av‖ can be for ‖Hv / scale‖ = 1. It is infinite if `most` steps do not tell.

    It solves for a random right side. That has a share of the weakest direction, and the solution
    magnifies it by the inverse of the least eigenvalue. Singular data has no such solution.
    """
    probe = np.random.default_rng(0).standard_normal(A.d) * (A.norms() > 0)
    y = H.solve(probe * H.scale, UNLUCKY / 1000 / np.sqrt(A.d), most)[0] * H.scale
    if not np.linalg.norm(H.unit_times(y) - probe) < UNLUCKY / 100:
        return np.inf
    return float(np.sqrt(max(np.linalg.norm(y) / UNLUCKY, 1.0)))


def steps_needed(taken: int, before: float, after: float, goal: float) -> float:
    """To bring an error from `after` down to `goal`, at the rate of the steps just taken."""
    if not 0 < goal < after < before:
        return np.inf
    return float(taken * np.log(after / goal) / np.log(before / after))
