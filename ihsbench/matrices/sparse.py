"""A sparse matrix in compressed rows. Indices may be unsorted or repeated; repeats add up."""

from functools import cached_property

import numpy as np
from numba import float64, uintp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import allocating, inlined, kernel
from ihsbench.kernels.vectors import after
from ihsbench.matrices.base import Rows, not_finite
from ihsbench.matrices.dense import GROUP, NO_TARGET, GradientSums, carry
from ihsbench.matrices.gram import GramSum

CSR = tuple[Array, Array, Array]  # row pointers, column indices, values
DENSE_SPEEDUP = (
    25  # How much faster a dense Gram matrix forms one product than the sparse kernel does.
)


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
            _gradient(
                self.csr, self.b if target and self.b is not None else NO_TARGET, lo, hi, sums.work
            )
            return sums.result()

        return self.summed(share, self.nnz)

    def gram_sums(self, x: Array) -> tuple[Array, Array]:
        def by_pairs(lo: int, hi: int) -> Array:
            half = np.zeros((self.d, self.d))
            _half_gram(self.csr, lo, hi, half)
            _add_transpose(half)
            return half

        def as_dense(lo: int, hi: int) -> Array:
            G = GramSum(self.d)
            for _, block in self.dense_blocks(lo, hi, G.rows):
                G.add(block)
            return G.result()

        if self.gram_pairs * DENSE_SPEEDUP > self.n * self.d**2 / 2:
            with threads.serial_blas():
                return self.summed(as_dense, self.n * self.d**2 / 32), self.gradient_sums(x)
        # A thread is worth a d × d array of its own only if it has d² products to form.
        return self.summed(
            by_pairs, self.gram_pairs * min(1, threads.GRAIN / self.d**2)
        ), self.gradient_sums(x)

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
    moved = False  # Most solves start at zero, where Ax needs no work.
    for value in x:
        moved |= value != 0
    carried = indptr[lo]
    for i in range(lo, hi):
        first, last = uintp(indptr[i]), uintp(indptr[i + 1])
        fit, k = 0.0, first
        while k < last and moved:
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
    """Add each pair of a row's values to `half` once, so that half + halfᵀ is AᵀA in any order."""
    indptr, indices, data = csr
    for i in range(lo, hi):
        k, last = uintp(indptr[i]), uintp(indptr[i + 1])
        while k + uintp(4) <= last:
            _pair_four(indices, data, k, last, half)
            k += uintp(4)
        while k < last:
            j, value = uintp(indices[k]), float64(data[k])
            row = half[j]
            row[j] += value * value / 2
            k = other = after(k)
            while other < last:
                row[uintp(indices[other])] += value * data[other]
                other = after(other)


@inlined
def _pair_four(indices: Array, data: Array, k: int, last: int, half: Array) -> None:
    """Pair four values with each other and with the rest of the row, sharing each load."""
    k1, k2, k3 = k + uintp(1), k + uintp(2), k + uintp(3)
    j0, j1, j2, j3 = uintp(indices[k]), uintp(indices[k1]), uintp(indices[k2]), uintp(indices[k3])
    v0, v1, v2, v3 = float64(data[k]), float64(data[k1]), float64(data[k2]), float64(data[k3])
    r0, r1, r2, r3 = half[j0], half[j1], half[j2], half[j3]
    r0[j0] += v0 * v0 / 2
    r1[j1] += v1 * v1 / 2
    r2[j2] += v2 * v2 / 2
    r3[j3] += v3 * v3 / 2
    r0[j1] += v0 * v1
    r0[j2] += v0 * v2
    r0[j3] += v0 * v3
    r1[j2] += v1 * v2
    r1[j3] += v1 * v3
    r2[j3] += v2 * v3
    other = k + uintp(4)
    while other < last:
        j, value = uintp(indices[other]), data[other]
        r0[j] += v0 * value
        r1[j] += v1 * value
        r2[j] += v2 * value
        r3[j] += v3 * value
        other = after(other)


@kernel
def _add_transpose(half: Array) -> None:
    for i in range(len(half)):
        for j in range(i, len(half)):
            half[i, j] = half[j, i] = half[i, j] + half[j, i]


@allocating
def _squares(csr: CSR, lo: int, hi: int, d: int) -> Array:
    """Repeated entries are squared apart, which is near enough for a scale."""
    indptr, indices, data = csr
    out = np.zeros(d)
    for k in range(uintp(indptr[lo]), uintp(indptr[hi])):
        out[uintp(indices[k])] += np.float64(data[k]) ** 2
    return out
