"""The facts that a plan rests on, and the one cost model that prices them.

Costs are fixed figures, in nanoseconds on two cores of a current server, so a problem gets the same
plan on every run. Only their ratios matter. The configs `cliffs*` check the choices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ihsbench.kernels import memory
from ihsbench.kernels.threads import LARGE_FACTOR
from ihsbench.matrices.base import Matrix
from ihsbench.solvers.rank import Conditioning


class Shape(NamedTuple):
    """The size of A, where it is stored, and the room that there is beside it."""

    n: int
    d: int
    nnz: float
    nbytes: float
    gram_pairs: float = math.inf  # the products that the sparse Gram kernel would form
    sparse: bool = False
    streamed: bool = False
    remote: bool = False
    room: float = math.inf  # bytes of memory
    is_formed: bool = False  # whether its rows must be worked out before they can be sketched

    @classmethod
    def of(cls, A: Matrix) -> "Shape":
        is_large = A.streamed or memory.SQUARES * A.d**2 > memory.ALWAYS_FITS
        room = memory.available() if is_large else math.inf
        place = A.sparse, A.streamed, A.remote, room, A.is_formed
        return cls(A.n, A.d, A.nnz, A.nbytes, A.gram_pairs, *place)

    def fits_square(self, size: int) -> bool:
        """Whether the square matrices of a solve fit in memory."""
        return 8.0 * memory.SQUARES * size**2 <= max(self.room, 8 * memory.ALWAYS_FITS)


class Factor(Enum):
    """What an earlier solve on the same data can leave for a later one."""

    GRAM = auto()
    QR = auto()
    SKETCH = auto()
    ROWS = auto()


class Facts(NamedTuple):
    """All that a plan may know of a problem. The defaults are those of plain least squares."""

    shape: Shape
    problem: str = ""  # in words, for the plan's heading
    stored: Shape | None = None  # for that too, if A stands for a larger matrix
    quadratic: bool = True  # of the loss
    smooth: bool = True  # whether h is at most a ridge
    favours_zeros: bool = False  # whether h can hold coefficients at zero
    full_ridge: bool = False  # whether every column has some ridge
    fully_penalised: bool = False  # whether every column has some ridge or ℓ1 term
    separable: bool = True  # whether h treats each coefficient alone
    has_ridge: bool = False  # on any column
    on_working_set: bool = False
    at_hand: Factor | None = None
    # These cost something to measure. Until they are, a solver is priced at its best.
    conditioning: Conditioning = Conditioning.UNKNOWN
    violators: float | None = None  # the share of the columns that would leave zero at first
    depth: float = 100.0  # the largest |gradient| / ℓ1 weight there, which at zero is λ_max / λ


@dataclass(frozen=True)
class CostModel:
    # Nanoseconds.
    gram_product: float = 0.026  # one multiply-add in a dense Gram matrix of float64
    factor_product: float = 0.05  # the same in a factorisation
    qr_product: float = 0.045  # the same in QR, which the threads share
    qr_value: float = 4.0  # one value of A, copied into QR's layout
    formed_value: float = 6.0  # one value of the rows that several classes stand for
    sparse_product: float = 0.6  # one multiply-add in the sparse Gram kernel
    scipy_product: float = 6.0  # the same in SciPy's sparse product
    sparse_value: float = 0.8  # one stored value in a gradient pass
    sparse_row: float = 4.0  # one row in it
    square_value: float = 12.0  # one value of the d × d arrays, for all their copies
    vector_value: float = 20.0  # one value of the vectors, in a step of an iterative method
    memory_byte: float = 0.04
    disk_byte: float = 0.7  # for a file that does not fit the page cache
    overhead: float = 2e5  # of an iteration, in Python
    sampling: float = 1e6  # a guess at the conditioning
    round_trip: float = 5e7  # to a cluster and back

    # The passes over the data, or the products, that a solver usually needs.
    direct_passes: float = 2  # one to solve, and one to check
    float32_passes: float = 2.5
    qr_passes: float = 4
    sketch_passes: float = 5  # besides those that the tolerance asks for
    direct_search_passes: float = 4.5  # if so few columns would move that they are the working set,
    search_passes: float = 16  # and otherwise along a path,
    sketched_search_passes: float = 13  # where one sketch may give all the Hessians
    usual_set: float = 0.075  # Of the columns that would move at first, this · depth^0.3 are used.
    ridge_products: float = 30  # of conjugate gradients, which a ridge certifies
    plain_products: float = 100  # with no ridge, when a second solve must bound the error
    hard_products: float = 4  # a factor on both, once A is seen not to be well-conditioned
    row_system_steps: float = 12  # if h has bounds or an ℓ1 term, each with a new factor
    proximal_products: float = 100
    proximal_patience: float = 2  # Such steps may cost this many factorisations before giving up.
    search_float32_passes: float = 4  # what a float32 search must save, as the set may need float64

    # For a loss that is not quadratic.
    hessians: float = 4  # that a solve usually forms, all but the last of them early
    curved_steps: float = 8  # with the early ones, and the least with the last
    curved_products: float = 8  # a factor on those of conjugate gradients
    loss_row: float = 4.0  # nanoseconds to put one row through the loss
    drift: float = 2.0  # A Hessian formed at an error e then shrinks the error by about drift · e.
    fastest: float = 0.01  # It is not counted on to do better than this.
    early: float = 0.1  # At a larger error, it will be stale once
    early_reach: float = 0.05  # that has shrunk by this factor.

    # Sizes.
    few_columns: int = 100  # With fewer, choosing among them takes longer than using them all.
    sparse_gram_pairs: float = 10  # for each stored value, under which a sparse AᵀA is quick
    tabular_pairs: float = 4  # and under which it is no larger than A, as for an encoded table
    page_cache: float = 0.8  # the share of memory that a file can stay in
    gammas: tuple[int, ...] = (4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
    usual_gamma: int = 16
    largest_sketch: float = 0.25  # as a share of A's rows
    streamed_sketch: float = 2**24  # values of SA: A is streamed to save memory, so SA is small too

    def of_pass(self, A: Shape) -> float:
        cost = A.nbytes * self.memory_byte
        if A.sparse:
            cost = A.nnz * self.sparse_value + A.n * self.sparse_row
        if A.remote:
            cost += self.round_trip
        elif A.streamed and A.nbytes > self.page_cache * A.room:
            cost = max(cost, A.nbytes * self.disk_byte)
        return cost + self.overhead

    def of_step(self, A: Shape) -> float:
        """Of Newton's method with an old Hessian, if the loss is not quadratic."""
        return (
            self.of_pass(A) + A.n * self.loss_row + A.d**2 * self.square_value / 2 + self.overhead
        )

    def reach(self, error: float, tol: float) -> float:
        """By how much a Hessian that is formed at this error should shrink it while it serves."""
        return self.early_reach if error > self.early else min(tol / max(error, 1e-300), 0.1)

    def refresh_pays(
        self, sizes: Sequence[float], tol: float, price: float, best_rate: float
    ) -> bool:
        """Whether a new Hessian should save more steps than its `price`, which is in steps too.

        The present one has proposed steps of these sizes, which give its rate of convergence. A new
        one would have `best_rate`, or worse while the curvature still changes. The two rates are
        compared over the digits that a new one would serve for. No Hessian is replaced before its
        own steps have cost that price.
        """
        if sum(size <= tol for size in sizes) > max(price, 2):  # It is too old to certify them.
            return True
        if len(sizes) - 1 < max(int(price), 1) or not min(sizes[-2:]) > 0:
            return False
        size, lately = sizes[-1], sizes[-3:]
        rate = min((size / (lately[0] or size)) ** (1 / (len(lately) - 1)), 0.99)
        new_rate = min(max(best_rate, self.drift * size, self.fastest), 0.4)
        gain = -math.log(self.reach(size, max(tol, 1e-16)))
        return gain / -math.log(rate) - gain / -math.log(new_rate) > price

    def of_product(self, A: Shape) -> float:
        """A pass, and an iterative method's work on its vectors."""
        return self.of_pass(A) + A.d * self.vector_value

    def is_tabular(self, A: Shape) -> bool:
        return (
            A.sparse and not A.streamed and A.n > A.d and A.gram_pairs < self.tabular_pairs * A.nnz
        )

    def of_sparse_product(self, nnz: int, d: int) -> float:
        """The same through a sparse Gram matrix, with SciPy on one core."""
        return nnz * self.sparse_value + d * self.vector_value + self.overhead / 4

    def of_gram(self, A: Shape) -> float:
        """The arithmetic of AᵀA, in float64."""
        return min(A.n * A.d**2 / 2 * self.gram_product, A.gram_pairs * self.sparse_product)

    def of_factor(self, d: int) -> float:
        """The test of rank, and Cholesky's factor. The threads share a large one."""
        product = self.factor_product / 2 if d >= LARGE_FACTOR else self.factor_product
        return d**3 / 3 * product + d**2 * self.square_value

    def float32_pays(self, A: Shape) -> bool:
        """It saves half of a dense Gram matrix, and costs a sample, a factor and perhaps a pass."""
        is_dense_kernel = self.of_gram(A) < A.gram_pairs * self.sparse_product
        extra = self.of_pass(A) + self.sampling + 2 * self.of_factor(A.d)
        return is_dense_kernel and not A.remote and self.of_gram(A) / 2 > extra

    def of_sketch(self, A: Shape, gamma: float, by_qr: bool) -> float:
        """The Hessian of one sketch."""
        product = self.qr_product if by_qr else self.gram_product / 2
        return gamma * A.d**2 * (A.d * product + 1) + self.of_factor(A.d)

    def of_weighted_sketch(self, A: Shape) -> float:
        """Forming SA, when that cannot share a gradient's pass."""
        return (
            self.of_pass(A) * (4 if A.sparse else 2) + A.is_formed * A.n * A.d * self.formed_value
        )

    def of_sketched_steps(self, A: Shape, gamma: float, tol: float) -> float:
        """Each pass shrinks the error by about √γ."""
        reduction = 1 / min(max(tol, 1e-14), 0.1)
        passes = self.sketch_passes + 2 * math.log(reduction) / math.log(max(gamma, 2))
        return passes * (self.of_pass(A) + A.d**2 * self.square_value)

    def best_gamma(self, A: Shape, tol: float, by_qr: bool) -> float:
        """The cheapest γ whose sketch is much smaller than A."""
        least, largest = self.gammas[0], self.largest_sketch * A.n / A.d
        if A.streamed:
            largest = min(largest, max(self.streamed_sketch / A.d**2, self.usual_gamma))
        if self.of_gram(A) < self.overhead:  # too small for it to matter
            return min(self.usual_gamma, max(least, int(largest)))
        return min(
            [gamma for gamma in self.gammas if gamma <= largest] or [least],
            key=lambda each: self.of_sketch(A, each, by_qr) + self.of_sketched_steps(A, each, tol),
        )
