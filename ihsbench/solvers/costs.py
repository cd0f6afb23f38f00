"""What each way of solving should cost, so that `auto` and `exact` can choose among them.

The costs are fixed figures, in nanoseconds on two cores of a current server, so the choice is the
same on every run. Only their ratios matter. `make bench ONLY=choices` checks the choices.
"""

import math

import numpy as np

from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Each
from ihsbench.kernels.threads import LARGE_FACTOR
from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Problem
from ihsbench.solvers.settings import Settings

GRAM_PRODUCT = 0.026  # one multiply-add in a dense Gram matrix of float64
FACTOR_PRODUCT = 0.05  # the same in a factorisation
QR_PRODUCT = 0.045  # the same in QR, which the threads share
SPARSE_PRODUCT = 0.6  # the same in the sparse Gram kernel
SPARSE_VALUE = 0.8  # one stored value in a gradient pass
SPARSE_ROW = 4.0  # one row in it
SQUARE_VALUE = 12.0  # one value of the d × d arrays, for all their copies
VECTOR_VALUE = 20.0  # one value of the vectors, in a step of an iterative method
MEMORY_BYTE = 0.04
DISK_BYTE = 0.7  # for a file that does not fit the page cache
OVERHEAD = 2e5  # of an iteration, in Python
GLANCE = 1e6
ROUND_TRIP = 5e7  # to a cluster and back
FEW_COLUMNS = 100  # With fewer, choosing among them takes longer than using them all.
GAMMAS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
STREAMED_SKETCH = 2**24  # values of SA: data is streamed to save memory, so SA should be small too


def of_pass(A: Matrix) -> float:
    cost = A.nnz * SPARSE_VALUE + A.n * SPARSE_ROW if A.sparse else A.nbytes * MEMORY_BYTE
    if A.remote:
        cost += ROUND_TRIP
    elif A.streamed and A.nbytes > 0.8 * memory.available():
        cost = max(cost, A.nbytes * DISK_BYTE)
    return cost + OVERHEAD


def of_gram(A: Matrix) -> float:
    """The arithmetic of AᵀA, in float64."""
    return min(A.n * A.d**2 / 2 * GRAM_PRODUCT, A.gram_pairs * SPARSE_PRODUCT)


def of_hessian(d: int) -> float:
    """The diagnosis and the factor."""
    product = FACTOR_PRODUCT / 2 if d >= LARGE_FACTOR else FACTOR_PRODUCT
    return d**3 / 3 * product + d**2 * SQUARE_VALUE


def of_newton(A: Matrix, in_float32: bool = False) -> float:
    if in_float32 and float32_pays(A):
        return of_gram(A) / 2 + of_hessian(A.d) + 2.5 * of_pass(A)
    return of_gram(A) + of_hessian(A.d) + 2 * of_pass(A)


def of_sketching(A: Matrix, gamma: float, tol: float, by_qr: bool = False) -> float:
    """Each pass shrinks the error by about √γ."""
    reduction = 1 / min(max(tol, 1e-14), 0.1)
    passes = 5 + 2 * math.log(reduction) / math.log(gamma)
    product = QR_PRODUCT if by_qr else GRAM_PRODUCT / 2
    hessian = gamma * A.d**2 * (A.d * product + 1) + of_hessian(A.d)
    return hessian + passes * (of_pass(A) + A.d**2 * SQUARE_VALUE)


def of_factoring(A: Matrix) -> float:
    """The cheapest solve that factors a matrix, which is infinite if none fits in memory."""
    by_columns = of_newton(A, in_float32=True) if memory.fits_square(A.d) else math.inf
    return min(by_columns, _of_wide(A))


def _of_wide(A: Matrix) -> float:
    if A.streamed or A.n >= A.d or not memory.fits_square(A.n):
        return math.inf
    pairs = A.n**2 * A.d / 2 * GRAM_PRODUCT
    if A.sparse:
        pairs = 10 * A.nnz**2 / A.d * SPARSE_PRODUCT
    return pairs + of_hessian(A.n) / 2 + 4 * of_pass(A)


def of_product(A: Matrix) -> float:
    """A pass, and an iterative method's work on its vectors."""
    return of_pass(A) + A.d * VECTOR_VALUE


def of_sparse_product(nnz: int, d: int) -> float:
    """The same through a sparse Gram matrix, with SciPy on one core."""
    return nnz * SPARSE_VALUE + d * VECTOR_VALUE + OVERHEAD / 4


def best_gamma(A: Matrix, tol: float, by_qr: bool = False) -> float:
    """The cheapest γ whose sketch is much smaller than A."""
    largest = A.n / (4 * A.d)
    if A.streamed:
        largest = min(largest, max(STREAMED_SKETCH / A.d**2, 16))
    if of_gram(A) < OVERHEAD:  # too small for it to matter
        return min(16, max(GAMMAS[0], int(largest)))
    allowed = [gamma for gamma in GAMMAS if gamma <= largest] or [GAMMAS[0]]
    return min(allowed, key=lambda gamma: of_sketching(A, gamma, tol, by_qr))


def sketch_beats_qr(A: Matrix) -> bool:
    """QR would make sparse rows dense, so they are sketched if that leaves any fewer."""
    return A.n >= (8 if A.sparse else 100) * A.d or (A.n >= 32 * A.d and A.d >= 200)


def float32_pays(A: Matrix) -> bool:
    """It saves half of the Gram matrix, and costs a glance at the data and perhaps a pass."""
    by_kernel = of_gram(A) < A.gram_pairs * SPARSE_PRODUCT
    saving = of_gram(A) / 2 - of_pass(A) - GLANCE - 2 * of_hessian(A.d)
    return by_kernel and not A.remote and saving > 0


def float32_pays_for_search(A: Matrix) -> bool:
    """Even if the columns that it finds then need their own Gram matrix in float64."""
    return float32_pays(A) and of_gram(A) / 2 > 4 * of_pass(A)


def gram_is_cheap(A: Matrix, settings: Settings) -> bool:
    """Whether AᵀA costs less than any way round it, for so many solves."""
    return (
        A.n >= A.d and of_newton(A) < 12 * settings.solves * of_pass(A) and memory.fits_square(A.d)
    )


def working_set_pays(A: Matrix, problem: Problem, settings: Settings) -> bool:
    """If AᵀA is to be formed for one solve, the search in it is nearly free."""
    if search_by_passes_pays(A, problem, settings):
        return True
    sketching = of_sketching(A, best_gamma(A, settings.tol), settings.tol)
    return settings.solves == 1 and A.d >= FEW_COLUMNS and of_newton(A, True) < sketching


def search_by_passes_pays(A: Matrix, problem: Problem, settings: Settings) -> bool:
    """Each of its few rounds takes two passes. If that may pay, one pass tells whether it does."""
    if A.d <= 400:
        return False
    if not memory.fits_square(A.d):
        return True
    passes = of_newton(A, in_float32=True) / settings.solves / of_pass(A)
    if not 12 < passes < 30:
        return passes >= 30
    excess = problem.excess(A.correlations(), 0.0, np.zeros(0, int))
    return bool(np.count_nonzero(excess > 0) < A.d / 2)


def conjugate_pays(A: Matrix, ridge: Each, settings: Settings) -> bool:
    """With no ridge it takes twice the steps, and cannot succeed on wide data."""
    products = of_factoring(A) / settings.solves / of_product(A)
    return products > 30 if np.all(ridge) else products > 100 and A.n >= A.d


def proximal_pays(A: Matrix, columns: int) -> bool:
    return of_hessian(columns) > 100 * of_product(A)


def sparse_gram_pays(A: Matrix) -> bool:
    """Rows of few values, as a one-hot table has, make a Gram matrix that is quick to form."""
    return A.sparse and not A.streamed and A.n > A.d and A.gram_pairs < 10 * A.nnz


def wide_pays(A: Matrix) -> bool:
    return _of_wide(A) < math.inf
