"""Weight, centre and scale a problem without copying dense data or densifying sparse data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.base import Rows
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse


class Centred(Rows):
    """base − ones · meanᵀ for sparse `base`, where `ones` holds the roots of the rows' weights.

    The columns and b are orthogonal to `ones`, so the residual is too, and the gradient needs no
    correction.
    """

    def __init__(self, base: Sparse, ones: Array, mean: Array) -> None:
        self.base, self.ones, self.mean = base, ones, mean
        self.n, self.d, self.b, self.start = base.n, base.d, base.b, 0
        self.nnz, self.nbytes, self.gram_pairs, self.streamed = (
            base.nnz,
            base.nbytes,
            base.gram_pairs,
            base.streamed,
        )
        self.weight = float(ones @ ones)

    def gradient_sums(self, x: Array, target: bool = True) -> Array:
        shift = self.ones * (self.mean @ x)
        sums = Sparse(
            self.base.csr, self.d, frozen(self.b + shift if target else shift)
        ).gradient_sums(x)
        sums[-1] = max(sums[-1] - shift @ shift, 0.0) if target else sums[-2]
        return sums

    def gram_sums(self, x: Array) -> tuple[Array, Array]:
        return self.base.gram_sums(x)[0] - self.weight * np.outer(
            self.mean, self.mean
        ), self.gradient_sums(x)

    def square_sums(self) -> Array:
        return self.base.square_sums() - self.weight * self.mean**2

    def dense(self, lo: int, hi: int) -> Array:
        return self.base.dense(lo, hi) - np.outer(self.ones[lo:hi], self.mean)


@dataclass(frozen=True)
class Standardised:
    """A problem whose solution y gives the coefficients y / scale of the original."""

    matrix: Rows
    mean: Array
    target_mean: float
    scale: Array

    def restore(self, y: Array) -> tuple[Array, float]:
        """Coefficients and intercept in the original units."""
        x = y / self.scale
        return x, float(self.target_mean - self.mean @ x)


def standardise(
    A: Dense | Sparse, *, centre: bool, scale: bool = False, weights: Array | None = None
) -> Standardised:
    """Weight the rows; remove the means, which fits an intercept; and scale to unit variance."""
    assert A.b is not None
    d = A.d
    if not (centre or scale or weights is not None):
        return Standardised(A, np.zeros(d), 0.0, np.ones(d))
    A.norms()  # refuses NaN while its place can still be named
    share = np.full(A.n, 1 / A.n) if weights is None else weights / weights.sum()
    ones = np.ones(A.n) if weights is None else np.sqrt(weights)
    mean, variance = moments(A, share)
    spread = np.sqrt(np.where(variance > 0, variance, 1.0)) if scale else np.ones(d)
    mean, target_mean = (mean, float(share @ A.b)) if centre else (np.zeros(d), 0.0)
    b = frozen((A.b - target_mean) * ones)
    if isinstance(A, Dense):
        matrix: Rows = Dense(
            A.array, b, transform=_affine(mean, spread, None if weights is None else ones)
        )
    else:
        matrix = _sparse(A, b, ones, mean, spread, variance)
    matrix.streamed = A.streamed
    return Standardised(matrix, mean, target_mean, spread)


def moments(A: Dense | Sparse, share: Array) -> tuple[Array, Array]:
    """The columns' means and variances, for row weights that sum to one. Exact for a constant."""
    heaviest = int(np.argmax(share))
    anchor = A.dense(heaviest, heaviest + 1)[0].astype(np.float64)
    if isinstance(A, Dense):
        sums = np.zeros((2, A.d))
        for i, block in A.dense_blocks(0, A.n, A.block_rows()):
            moved, part = block - anchor, share[i : i + len(block)]
            sums += part @ moved, part @ moved**2
        return anchor + sums[0], np.maximum(sums[1] - sums[0] ** 2, 0)
    X = canonical(A)
    part, moved = np.repeat(share, np.diff(X.indptr)), X.data - anchor[X.indices]
    full = np.bincount(X.indices[part > 0], minlength=A.d) == np.count_nonzero(share)
    absent = np.where(full, 0.0, 1 - np.bincount(X.indices, part, A.d))
    first, second = (
        np.bincount(X.indices, part * moved**k, A.d) + absent * (-anchor) ** k for k in (1, 2)
    )
    return anchor + first, np.maximum(second - first**2, 0)


def canonical(A: Sparse) -> sp.csr_array:
    """A float64 copy with repeated entries summed."""
    indptr, indices, data = A.csr
    require_memory(
        7.0 * A.nnz,
        "centring or scaling this sparse matrix",
        "Solve it without an intercept or scaling.",
    )
    X = sp.csr_array((data, indices, indptr), shape=(A.n, A.d), dtype=np.float64, copy=True)
    X.sum_duplicates()
    return X


def _affine(mean: Array, spread: Array, ones: Array | None) -> Callable[[Array, int, int], Array]:
    scaled = bool((spread != 1).any())

    def transform(block: Array, lo: int, hi: int) -> Array:
        block = np.subtract(block, mean, order="C", dtype=np.float64)
        if scaled:
            block /= spread
        if ones is not None:
            block *= ones[lo:hi, None]
        return block

    return transform


def _sparse(A: Sparse, b: Array, ones: Array, mean: Array, spread: Array, variance: Array) -> Rows:
    X = canonical(A)
    # Centring would cancel digits where the mean outweighs the spread. Such a column is over half
    # full already, so it is centred outright.
    heavy = mean**2 > variance
    if heavy.any():
        X = X - sp.csr_array((ones > 0).astype(float)[:, None]) @ sp.csr_array(
            np.where(heavy, mean, 0.0)[None]
        )
    X.data *= np.repeat(ones, np.diff(X.indptr)) / spread[X.indices]
    base, rest = Sparse((X.indptr, X.indices, X.data), A.d, b), np.where(heavy, 0.0, mean) / spread
    return Centred(base, ones, rest) if rest.any() else base
