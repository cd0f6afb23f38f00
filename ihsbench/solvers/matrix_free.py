"""The Hessian as something that can only multiply a vector, and what that tells of its spectrum.

An exact gradient g certifies the solvers that factor nothing. With a ridge μ, ‖A(x − x*)‖ is at
most ‖g‖ / (2√μ) however the columns depend on each other. With none, `probe` finds a factor.

A probe misses a direction whose share of its random vector was under 1e-5, so about once in 100,000
draws. Among k null directions, one of singular value σ passes for null with a chance near
1e-15 · √k / σ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.sparse import Sparse
from ihsbench.solvers.costs import CostModel
from ihsbench.solvers.objective import TrueHessian
from ihsbench.solvers.rank import DAMPING

UNLUCKY = 1e-5  # A standard normal draw is smaller than this less than once in 100,000.
DEEPEST = 1e-9  # the most that one round of a probe reduces its residual
UNCERTIFIED = "the columns are too near to dependent for it to bound its error"
TOO_SLOW = "slower than the next stage should be"


class Solved(NamedTuple):
    x: Array
    steps: int
    # Σ 1/θ over the Ritz values θ. Along an eigenvector of eigenvalue λ, the steps have removed at
    # most λ times this of the residual.
    ritz_sum: float


@dataclass(frozen=True)
class Operator:
    times: Callable[[Array], Array]
    scale: Array  # the roots of its diagonal, or of whatever else preconditions it
    cost: float  # of one product
    inverse: Callable[[Array], Array] | None = None  # a better preconditioner than the scale

    @timed("t_solve")
    @np.errstate(all="ignore")
    def solve(self, g: Array, reduction: float, most: int) -> Solved:
        """H⁻¹g by conjugate gradients, until the residual has shrunk so much."""
        weights, x, direction = self.scale**-2.0, np.zeros(len(g)), np.zeros(len(g))
        goal, residual = max(reduction, 1e-15) ** 2 * (g @ (weights * g)), g.copy()
        steps, before, share, ritz_sum = 0, np.inf, 0.0, 0.0
        while steps < max(most, 1) and residual @ (z := weights * residual) > goal:
            z = self.inverse(residual) if self.inverse else z
            size = float(residual @ z)
            direction, share = z + size / before * direction, 1 + size / before * share
            product = self.times(direction)
            length = float(size / (direction @ product))
            if not 0 < length < np.inf:
                break
            x += length * direction
            residual -= length * product
            steps, before, ritz_sum = steps + 1, size, ritz_sum + length * share
        return Solved(x, steps, ritz_sum)


class Spectrum(NamedTuple):
    gain: float  # the most that ‖Av‖ can be for ‖Hv / scale‖ = 1
    null: Array | None = None  # a random direction that H sends to zero, if there is any
    steps: int = 0  # that it took to find these


def probe(true: TrueHessian, H: Operator, most: int) -> Spectrum | None:
    """None if `most` steps do not tell, as when a direction is faint but real.

    Conjugate gradients take from a random v all that H can see. Along an eigenvalue under
    1 / (2 · ritz_sum) they leave half of it. So if nothing is left of v, or only what A sends to
    zero, there is no such eigenvalue.
    """
    A, ritz_sum, steps, before = true.A, 0.0, 0, np.inf
    v = np.random.default_rng(0).standard_normal(A.d) * (A.norms() > 0) / H.scale
    rounding = (2 + np.sqrt(A.nnz / A.n) / 4) * A.column_rounding()  # A row's own sum adds to it.
    while np.linalg.norm(H.scale * v) > UNLUCKY / 2:
        Gv, quad_form = A.times(v)
        size = float(np.sqrt(quad_form + true.ridge * v @ v))
        floor = np.linalg.norm(rounding * v)
        if size <= floor:
            return Spectrum(np.sqrt(2 * ritz_sum), v, steps)
        if steps >= most or not size < before / 2:
            return None
        seen = H.solve(Gv + true.ridge * v, np.clip(floor / size / 4, DEEPEST, 0.1), most - steps)
        v, ritz_sum, steps, before = v - seen.x, ritz_sum + seen.ritz_sum, steps + seen.steps, size
        if ritz_sum > 1 / DAMPING:
            return None
    return Spectrum(np.sqrt(2 * ritz_sum), None, steps)


def steps_needed(taken: int, before: float, after: float, goal: float) -> float:
    """To bring an error from `after` down to `goal`, at the rate of the steps just taken."""
    if not 0 < goal < after < before:
        return np.inf
    return float(taken * np.log(after / goal) / np.log(before / after))


@timed("t_hessian")
def by_sparse_gram(true: TrueHessian, H: Operator, costs: CostModel) -> Operator:
    """H through a sparse AᵀA, if that is cheaper. Short rows, as in a one-hot table, make it so."""
    A = true.A
    if A.streamed or A.n <= A.d or not A.gram_pairs < costs.sparse_gram_pairs * A.nnz:
        return H
    rows = A.some_rows()
    assert isinstance(rows, Sparse)
    plain, roots, mean = rows.split_mean()
    G, weight = plain.sparse_gram(), roots @ roots
    cost = costs.of_sparse_product(G.nnz, A.d)

    def times(v: Array) -> Array:
        return G @ v - mean * (weight * (mean @ v)) + true.ridge * v

    return replace(H, times=times, cost=cost) if cost <= H.cost else H
