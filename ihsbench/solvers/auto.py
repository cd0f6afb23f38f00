"""Choose a method and a sketch size from the data's shape, sparsity and conditioning.

The costs are fixed figures, in nanoseconds on two cores of a current server, so the choice is the same on every
run. Only their ratios matter.
"""

import math

import psutil

from ihsbench.matrices.base import Matrix
from ihsbench.solvers.exact import exact, try_gram
from ihsbench.solvers.fixed import fixed
from ihsbench.solvers.run import Run, Steps

BLAS_PRODUCT = 0.022  # one multiply-add in a dense Gram matrix
SPARSE_PRODUCT = 0.6  # the same in the sparse kernel
SPARSE_VALUE = 1.2  # one stored value in a gradient pass
MEMORY_BYTE = 0.025
DISK_BYTE = 0.7  # for a file that does not fit the page cache
OVERHEAD = 2e5  # of an iteration, in Python
ROUND_TRIP = 5e7  # to a cluster and back
GAMMAS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
STREAMED_SKETCH = 2**24  # values of SA: data is streamed to save memory, so its sketch should be small too
VERY_TALL = 100  # From this n/d on, sketching and then factoring beats a QR factorisation of A.


def auto(run: Run) -> Steps:
    A = run.A
    exact_cost = _gram_cost(A) + 2 * (_pass_cost(A) + OVERHEAD)
    room = STREAMED_SKETCH if A.streamed else math.inf
    sizes = [gamma for gamma in GAMMAS if 4 * gamma * A.d <= A.n and gamma * A.d**2 <= max(room, 16 * A.d**2)] or [
        GAMMAS[0]
    ]
    sketch_cost, gamma = min((_sketch_cost(A, gamma, run.tol), gamma) for gamma in sizes)
    shape = f"{'dense' if A.gram_pairs == math.inf else 'sparse'} {A.n:,} × {A.d:,}"
    if run.sketch or run.gamma:
        run.reason = "a sketch or its size was asked for"
    elif sketch_cost < exact_cost:
        run.reason = f"on {shape} data, AᵀA should cost {exact_cost / sketch_cost:.1f}× as much as sketching"
    else:
        curvature, H, point = try_gram(run)
        if H is not None or A.n < VERY_TALL * A.d:
            run.method = "exact"
            run.reason = f"on {shape} data, sketching should cost {sketch_cost / exact_cost:.1f}× as much as AᵀA"
            if H is None:
                run.reason = "A is too ill-conditioned for AᵀA, and short enough for QR"
                with run.timed("t_hessian"):
                    H = curvature.of_qr()
            run.kept = curvature, H, point
            yield from exact(run)
        run.reason = "A is too ill-conditioned for AᵀA, and tall enough that sketching beats QR"
    run.method, run.gamma = "ihs-fixed", run.gamma or gamma
    run.sketch = run.sketch or ("countsketch" if A.gram_pairs == math.inf else "sjlt")
    yield from fixed(run)


def _pass_cost(A: Matrix) -> float:
    cost = A.nbytes * MEMORY_BYTE if A.gram_pairs == math.inf else A.nnz * SPARSE_VALUE
    if A.remote:
        return cost + ROUND_TRIP
    on_disk = A.streamed and A.nbytes > 0.8 * psutil.virtual_memory().total
    return max(cost, A.nbytes * DISK_BYTE * on_disk)


def _gram_cost(A: Matrix) -> float:
    return min(A.n * A.d**2 / 2 * BLAS_PRODUCT, A.gram_pairs * SPARSE_PRODUCT)


def _sketch_cost(A: Matrix, gamma: int, tol: float) -> float:
    """Each pass shrinks the error by about √γ."""
    passes = 4 + 2 * math.log(1 / min(max(tol, 1e-14), 0.1)) / math.log(gamma)
    return gamma * A.d**2 * (A.d / 2 * BLAS_PRODUCT + 1) + passes * (_pass_cost(A) + 5 * A.d**2 + OVERHEAD)
