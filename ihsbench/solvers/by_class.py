"""What conjugate gradients need for several classes, whose whole Hessian is too large to factor."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Rows
from ihsbench.matrices.classes import Softmax
from ihsbench.matrices.dense import gram
from ihsbench.matrices.reweighted import Reweighted
from ihsbench.qp.hessian import Hessian
from ihsbench.solvers import hessians
from ihsbench.solvers.costs import Shape
from ihsbench.solvers.objective import TrueHessian
from ihsbench.solvers.rank import Case, RankInfo
from ihsbench.solvers.settings import Settings

GAMMA = 8  # of a block's sketch
DAMPED = RankInfo(Case.SINGULAR, damping=1e-7)  # A preconditioner needs no test of rank.


def gains(true: TrueHessian) -> Array:
    """Weights such that the error is at most ‖weights · g‖, though the intercepts have no ridge.

    A step in those alone would clear their gradient, and add a known amount to that of the others.
    """
    A = true.A
    assert isinstance(A, Softmax)
    ridge = np.broadcast_to(true.ridge, A.d)
    with np.errstate(divide="ignore"):
        weights = 1 / (2 * np.sqrt(ridge))
    if len(A.intercepts):
        totals = A.masses.sum(axis=1, keepdims=True)
        H = np.diag(A.masses.sum(axis=0)) - A.masses.T @ (A.masses / np.where(totals, totals, 1))
        weights[A.intercepts] = 0.0
        weakest = max(np.linalg.eigvalsh(H)[1], 1e-300)  # The first is that of their sum.
        weights[A.intercepts] = (1 + np.linalg.norm(weights * A.norms())) / np.sqrt(weakest)
    return np.sqrt(2) * weights


def price(A: Softmax, settings: Settings) -> float:
    """Of `preconditioner`. Infinite if its blocks would not fit in memory."""
    shape = Shape.of(A.base)
    fits = shape.fits_square(int(shape.d * np.sqrt(A.classes / 2)))
    return A.classes * min(_prices(shape, settings)) if fits else np.inf


def _prices(A: Shape, settings: Settings) -> tuple[float, float]:
    """Of one block, from the data and from a sketch."""
    costs = settings.costs
    sketched = costs.of_sketch(A, GAMMA, by_qr=False) + costs.of_weighted_sketch(A)
    exact = costs.of_gram(A) + costs.of_factor(A.d)
    return exact, sketched if settings.method == "auto" else np.inf


@timed("t_hessian")
def preconditioner(true: TrueHessian, settings: Settings) -> tuple[Callable[[Array], Array], int]:
    """By each class's own block of the Hessian. And the rows of their sketches, if they have any.

    Moving every class alike changes only the penalty, which the blocks do not know. So the mean
    over the classes is taken out, and solved for apart.
    """
    A = true.A
    assert isinstance(A, Softmax)
    d, (exact, sketched) = A.base.d, _prices(Shape.of(A.base), settings)
    ridge = A.by_class(np.broadcast_to(true.ridge, A.d))[0, :d]
    m = GAMMA * d if sketched < exact else 0
    blocks = [_block(A, k, ridge, m, settings) for k in range(A.classes)]

    def solve(g: Array) -> Array:
        G = A.by_class(g)
        mean, P = G.mean(axis=0), np.empty_like(G)
        for own, p, (H, local) in zip(G - mean, P, blocks, strict=True):
            means = local.sums.means if local.centred else np.zeros(d)
            p[:d] = H.solve(own[:d] - means * own[-1])
            p[d:] = own[-1] / local.sums.weight - means @ p[:d]
        P -= P.mean(axis=0)
        P[:, :d] += mean[:d] / ridge
        return P.ravel()

    return solve, m


def _block(
    A: Softmax, k: int, ridge: Array, m: int, settings: Settings
) -> tuple[Hessian, Reweighted]:
    own, totals = A.masses[:, k], A.masses.sum(axis=1)
    weights = frozen(own * np.maximum(1 - own / np.where(totals, totals, 1), 0))
    sums = A.summary().for_columns(k * A.width + np.arange(A.base.d))
    local = Reweighted(A.base, partial(_stretch, weights), replace(sums, weight=weights.sum()))
    true, gram_in = TrueHessian(local, ridge), local.gram
    if m:
        gram_in = partial(gram, settings.sketching.draw(local, 1 + k, m).apply(local))
    model = hessians.roughly(true, gram_in) or hessians.from_gram(true, gram_in(np.float64), DAMPED)
    return model.hessian, local


def _stretch(weights: Array, rows: Rows) -> Array:
    return weights[rows.start : rows.start + rows.n]
