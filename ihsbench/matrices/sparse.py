"""A sparse matrix in compressed rows. Indices may be unsorted or repeated; repeats add up."""

from functools import cached_property, reduce

import numpy as np
from numba import uintp

from ihsbench.matrices import threads
from ihsbench.matrices.base import Rows, add, not_finite
from ihsbench.matrices.dense import GROUP, NO_TARGET, GradientSums, carry
from ihsbench.matrices.simd import Array, after, allocating, frozen, kernel

CSR = tuple[Array, Array, Array]  # row pointers, column indices, values
BLAS_SPEEDUP = 40  # How much faster BLAS forms one product than the sparse Gram kernel does.


class Sparse(Rows):
    def __init__(self, csr: CSR, d: int, b: Array | None = None, start: int = 0) -> None:
        indptr, indices, data = csr
        self.csr = (frozen(indptr), frozen(indices), frozen(data))
        self.n, self.d, self.b, self.start = len(indptr) - 1, d, b, start
        self.nnz = int(indptr[-1])
        self.nbytes = indices.nbytes + data.nbytes
        self.streamed = isinstance(data, np.memmap)

    @cached_property
    def gram_pairs(self) -> float:  # type: ignore[override]
        return _pairs(self.csr[0])

    def dense(self, lo: int, hi: int) -> Array:
        out = np.zeros((hi - lo, self.d))
        _expand(self.csr, lo, out)
        return out

    def gradient_sums(self, x: Array, target: bool = True) -> Array:
        def share(lo: int, hi: int) -> Array:
            sums = GradientSums(x)
            _gradient(self.csr, self.b if target and self.b is not None else NO_TARGET, lo, hi, sums.work)
            return sums.result()

        return self.summed(share, self.nnz)

    def gram_sums(self, x: Array) -> tuple[Array, Array]:
        def by_pairs(lo: int, hi: int) -> Array:
            half = np.zeros((self.d, self.d))
            _half_gram(self.csr, lo, hi, half)
            return half

        def by_blas(lo: int, hi: int) -> Array:
            return reduce(add, (block.T @ block for _, block in self.dense_blocks(lo, hi, self.block_rows(1024))))

        with threads.serial_blas(), np.errstate(all="ignore"):
            if self.gram_pairs * BLAS_SPEEDUP > self.n * self.d**2 / 2:
                return self.summed(by_blas, self.n * self.d**2 / 32), self.gradient_sums(x)
            # A thread is worth a d × d array of its own only if it has d² products to form.
            half = self.summed(by_pairs, self.gram_pairs * min(1, threads.GRAIN / self.d**2))
            return half + half.T, self.gradient_sums(x)

    def square_sums(self) -> Array:
        return self.summed(lambda lo, hi: _squares(self.csr, lo, hi, self.d), self.nnz / 2)

    def check_finite(self) -> None:
        indptr, indices, data = self.csr
        for k in np.flatnonzero(~np.isfinite(data[: indptr[-1]]))[:1]:
            row = self.start + np.searchsorted(indptr, k, side="right") - 1
            raise not_finite("A", data[k], f"row {row}, column {indices[k]}")


@kernel
def _pairs(indptr: Array) -> float:
    pairs = 0.0
    for i in range(len(indptr) - 1):
        count = float(indptr[i + 1] - indptr[i])
        pairs += count * (count + 1) / 2
    return pairs


@kernel
def _expand(csr: CSR, lo: int, out: Array) -> None:
    indptr, indices, data = csr
    for i in range(len(out)):
        for k in range(uintp(indptr[lo + i]), uintp(indptr[lo + i + 1])):
            out[i, uintp(indices[k])] += data[k]


@kernel
def _gradient(csr: CSR, b: Array, lo: int, hi: int, work: Array) -> None:
    indptr, indices, data = csr
    x, recent = work[0], work[1]
    rss = fitted = 0.0
    carried = indptr[lo]
    for i in range(lo, hi):
        first, last = uintp(indptr[i]), uintp(indptr[i + 1])
        fit, k = 0.0, first
        while k < last:
            fit += data[k] * x[uintp(indices[k])]
            k = after(k)
        r, k = (b[i] if len(b) else 0.0) - fit, first
        while k < last:
            recent[uintp(indices[k])] += r * data[k]
            k = after(k)
        rss += r * r
        fitted += fit * fit
        if indptr[i + 1] - carried >= GROUP // 4 * len(x) or i == hi - 1:
            carry(work)
            carried = indptr[i + 1]
    work[4, 0], work[4, 1] = rss, fitted


@kernel
def _half_gram(csr: CSR, lo: int, hi: int, half: Array) -> None:
    """Add each pair of a row's values once, so that half + halfᵀ is AᵀA in any order of indices."""
    indptr, indices, data = csr
    for i in range(lo, hi):
        last = uintp(indptr[i + 1])
        for k in range(uintp(indptr[i]), last):
            j, value = uintp(indices[k]), np.float64(data[k])
            row, other = half[j], after(k)
            row[j] += 0.5 * value * value
            while other < last:
                row[uintp(indices[other])] += value * data[other]
                other = after(other)


@allocating
def _squares(csr: CSR, lo: int, hi: int, d: int) -> Array:
    """Repeated entries are squared apart, which is near enough for a scale."""
    indptr, indices, data = csr
    out = np.zeros(d)
    for k in range(uintp(indptr[lo]), uintp(indptr[hi])):
        out[uintp(indices[k])] += np.float64(data[k]) ** 2
    return out
