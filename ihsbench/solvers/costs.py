"""What each method should cost, for `auto`.

The costs are fixed figures, in nanoseconds on two cores of a current server, so the choice is the
same on every run. Only their ratios matter.
"""

import math

import psutil

from ihsbench.matrices.base import Matrix

BLAS_PRODUCT = 0.022  # one multiply-add in a dense Gram matrix
SPARSE_PRODUCT = 0.6  # the same in the sparse kernel
SPARSE_VALUE = 1.2  # one stored value in a gradient pass
MEMORY_BYTE = 0.025
DISK_BYTE = 0.7  # for a file that does not fit the page cache
OVERHEAD = 2e5  # of an iteration, in Python
ROUND_TRIP = 5e7  # to a cluster and back
GAMMAS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
STREAMED_SKETCH = 2**24  # values of SA: data is streamed to save memory, so SA should be small too


def of_pass(A: Matrix) -> float:
    cost = A.nnz * SPARSE_VALUE if A.sparse else A.nbytes * MEMORY_BYTE
    if A.remote:
        return cost + ROUND_TRIP
    if A.streamed and A.nbytes > 0.8 * psutil.virtual_memory().total:
        return max(cost, A.nbytes * DISK_BYTE)
    return cost


def of_exact(A: Matrix) -> float:
    gram = min(A.n * A.d**2 / 2 * BLAS_PRODUCT, A.gram_pairs * SPARSE_PRODUCT)
    return gram + 2 * (of_pass(A) + OVERHEAD)


def of_sketching(A: Matrix, gamma: float, tol: float) -> float:
    """Each pass shrinks the error by about √γ."""
    reduction = 1 / min(max(tol, 1e-14), 0.1)
    passes = 4 + 2 * math.log(reduction) / math.log(gamma)
    hessian = gamma * A.d**2 * (A.d / 2 * BLAS_PRODUCT + 1)
    return hessian + passes * (of_pass(A) + 5 * A.d**2 + OVERHEAD)


def best_gamma(A: Matrix, tol: float) -> float:
    """The cheapest γ whose sketch is much smaller than A."""
    largest = A.n / (4 * A.d)
    if A.streamed:
        largest = min(largest, max(STREAMED_SKETCH / A.d**2, 16))
    allowed = [gamma for gamma in GAMMAS if gamma <= largest] or [GAMMAS[0]]
    return min(allowed, key=lambda gamma: of_sketching(A, gamma, tol))
