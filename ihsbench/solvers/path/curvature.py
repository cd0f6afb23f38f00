"""A batch's Hessians on a working set, and the steps that they give.

They are formed at one point and then serve many λ. A set of moderate size has a Cholesky factor for
each fit, which the active set updates. A large sparse one is swept by coordinate descent instead.
"""

from dataclasses import dataclass

import numpy as np

from ihsbench.kernels import memory, threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.summary import Precision
from ihsbench.qp import active_set
from ihsbench.qp.active_set import Terms
from ihsbench.qp.hessian import Hessian, StepFailure, plus_diagonal
from ihsbench.solvers.path import hessians
from ihsbench.solvers.path.batch import ByGrams, ByPasses
from ihsbench.solvers.path.coordinates import Coordinates
from ihsbench.solvers.path.working_set import Curvature, Problem, WorkingSet

MOST_FACTORED = 500  # Beyond so many variables of sparse data, coordinate descent is quicker.
MOST_WIDE = 1500  # So many are not factored if they are also twice the rows.
DAMPINGS = (1e-11, 1e-8, 1e-5)  # shares of the diagonal, of which the first that serves is added
WEAKEST_IN_FLOAT32 = 1e-4  # A pivot under this share of its diagonal needs float64.


def curvature_at(chosen: WorkingSet, x: Array, needs_float64: bool) -> Curvature:
    """Raises `StepFailure` if the set is too large for either kind."""
    batch, size = chosen.batch, len(chosen)
    if isinstance(batch, ByGrams):
        return Factors(chosen, hessians.cut_from(batch, chosen), is_whole_loss=True)
    assert isinstance(batch, ByPasses)
    data = batch.data
    may_sweep = batch.classes == 1 or chosen.penalties.lam.any()  # Or else it would crawl.
    if may_sweep and data.sparse and not data.streamed and size > MOST_FACTORED:
        return Coordinates(batch.on_columns(chosen.columns), chosen, x)
    is_wide = size > max(MOST_WIDE, 2 * data.n * batch.classes)
    if is_wide or not memory.fits(4.0 * batch.fits * size**2):
        raise StepFailure("the working set is too large to factor")
    in_float32 = hessians.float32_pays(batch, chosen) and not needs_float64
    precision: Precision = np.float32 if in_float32 else np.float64
    if batch.is_plain_least_squares:
        grams, is_exact = hessians.of_least_squares(batch, chosen, precision)
        return Factors(chosen, grams, np.inf, in_float32, is_exact, is_exact and not in_float32)
    part = batch.on_columns(chosen.columns)
    return Factors(
        chosen,
        hessians.formed(part, chosen, x, precision),
        price=np.inf if batch.loss.quadratic else hessians.price(batch, part, chosen, precision),
        in_float32=in_float32,
        is_exact=hessians.compression(part, chosen) == 1,
        is_whole_loss=batch.loss.quadratic and not in_float32 and batch.d == data.d,
    )


class NeedsFloat64(StepFailure):
    """Hessians in float32 have too few digits for this data."""


@dataclass
class Factors(Curvature):
    """A Gram matrix for each fit. Their factors are kept until the ridge changes."""

    chosen: WorkingSet
    grams: Array
    price: float = np.inf
    in_float32: bool = False
    is_exact: bool = True
    is_whole_loss: bool = False

    def __post_init__(self) -> None:
        is_intercept = self.chosen.rows == self.chosen.batch.d
        self.weights = self.grams[:, is_intercept, is_intercept].sum(axis=1)
        self._ridge, self._each = np.empty(0), list[Hessian]()

    def times(self, p: Array) -> Array:
        return (self.grams @ p[:, :, None])[:, :, 0]

    def step(self, h: Problem, descent: Array, x: Array, guess: Array, goals: Array) -> Array:
        g = descent - h.ridge * x
        if np.array_equal(h.ridge, self._ridge):
            return active_set.minimise_each(self._each, g, x, guess, h.terms)

        def of_fit(f: int) -> tuple[Hessian, Array]:
            terms = h.terms._replace(lam=np.asarray(h.terms.lam)[f])
            return self._factored(self.grams[f], h.ridge[f], g[f], x[f], guess[f], terms)

        found = threads.each(of_fit, len(x), in_parallel=x.shape[1] > active_set.PARALLEL)
        self._each, self._ridge = [H for H, _ in found], h.ridge
        guess = np.array([z for _, z in found])
        return active_set.minimise_each(self._each, g, x, guess, h.terms)

    def _factored(
        self, G: Array, ridge: Array, g: Array, x: Array, guess: Array, terms: Terms
    ) -> tuple[Hessian, Array]:
        """With the least damping that serves, and a guess whose free variables come first."""
        diagonal = G.diagonal() + ridge
        sizes = np.where(diagonal > 0, diagonal, 1.0)  # An empty column has no gradient either.
        for damping in DAMPINGS:
            H = Hessian(
                plus_diagonal(G, ridge + (sizes - diagonal) + damping * sizes), np.sqrt(sizes)
            )
            if (
                len(self.grams) == 1
            ):  # Along a path of many fits, the last solutions are near enough.
                guess = active_set.approach(H, g, x, guess, terms)
            H.prepare_for(active_set.free_at(active_set.in_steps(g, sizes, x, terms), guess - x))
            try:
                weakest = (H.R.diagonal() / H.scale[H.order]).min() ** 2
            except StepFailure:
                weakest = 0.0
            if self.in_float32 and weakest < WEAKEST_IN_FLOAT32:
                raise NeedsFloat64
            if weakest > damping / 2:
                return H, guess
        raise StepFailure("a Hessian is not positive definite")
