"""The sparse embeddings: s CountSketches stacked (Kane and Nelson, 2014). CountSketch is the case s = 1.

The m rows are cut into s bands whose sizes differ by at most one. Each row of A is added, with a random sign and
the weight 1/√s, to one random row of each band. The cost is O(s · nnz).
"""

from dataclasses import dataclass

import numpy as np
from numba import uintp

from ihsbench.matrices import Array, Dense, Rows, Sparse, threads
from ihsbench.matrices.dense import AHEAD, GROUP, GradientSums, carry, gradient_rows
from ihsbench.matrices.simd import LANES, add_scaled, inlined, kernel, load, load_first, padded, prefetch, splat, store
from ihsbench.matrices.sparse import CSR
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import below, bits, sign

PRIVATE = 2**18  # Up to this many values of SA, each thread fills a copy of its own from its share of the rows.
CACHED = 2**20  # Above this many, dense rows are visited bucket by bucket, so that SA is written once.
Hash = tuple[int, int, Array]  # key, number of the block's first row, edges of the bands


@dataclass(frozen=True)
class SJLT(Sketch):
    s: int = 4

    def _hash(self, first_row: int) -> Hash:
        s = min(self.s, self.m)
        return self.key, first_row, np.arange(s + 1) * self.m // s

    def dense(self, A: Dense) -> Array:
        if self._by_bucket(A):
            out = np.empty((self.m, A.d))
            hashed = self._hash(A.start)
            threads.split(lambda lo, hi: _gather(A.array, hashed, lo, hi, out), self.m, A.nnz)
            return out
        return self._stream(A, None)[0]

    def rows_with_gradient(self, x: Array, A: Rows) -> tuple[Array, Array]:
        if isinstance(A, Dense) and not self._by_bucket(A):
            return self._stream(A, x)
        return super().rows_with_gradient(x, A)

    def _by_bucket(self, A: Dense) -> bool:
        return self.m * A.d > CACHED and A.d >= 64 and A.direct and not A.streamed

    def _stream(self, A: Dense, x: Array | None) -> tuple[Array, Array]:
        def share(lo: int, hi: int) -> tuple[Array, Array]:
            out, sums = padded(self.m, A.d), GradientSums(np.zeros(A.d) if x is None else x)
            for i, block in A.blocks(lo, hi):
                _scatter(block, self._hash(A.start + i), out, x is not None, A.target(i, len(block)), sums.work)
            return out[:, : A.d], sums.result()

        SA, sums = A.summed(share, A.nnz / 4 if A.n > 2 * self.m else 0)
        return np.ascontiguousarray(SA), sums

    def sparse(self, A: Sparse) -> Array:
        hashed = self._hash(A.start)

        def fill(out: Array, rows: tuple[int, int], buckets: tuple[int, int]) -> Array:
            _scatter_sparse(A.csr, hashed, *rows, *buckets, out)
            return out

        if self.m * A.d <= PRIVATE:
            return A.summed(lambda *rows: fill(np.empty((self.m, A.d)), rows, (0, self.m)), self.s * A.nnz)
        out = np.empty((self.m, A.d))
        threads.split(lambda *buckets: fill(out, (0, A.n), buckets), self.m, self.s * A.nnz + out.size / 4)
        return out


@dataclass(frozen=True)
class CountSketch(SJLT):
    s: int = 1


@inlined
def _place(key: int, row: int, edges: Array, band: int) -> tuple[int, float]:
    """The row of SA and the sign that a row of A gets in one band."""
    draw = bits(key, row * (len(edges) - 1) + band)
    return edges[band] + below(draw, edges[band + 1] - edges[band]), sign(draw)


@kernel
def _scatter(A: Array, hashed: Hash, out: Array, with_gradient: bool, b: Array, work: Array) -> None:
    key, first, edges = hashed
    (n, d), width, s = A.shape, out.shape[1], len(edges) - 1
    weight = 1 / np.sqrt(s)
    for lo in range(0, n, 4):
        hi = min(lo + 4, n)
        if with_gradient:
            gradient_rows(A, b, lo, hi, work)
            if hi % GROUP == 0 or hi == n:
                carry(work)
        for i in range(lo, hi):
            for band in range(s):
                bucket, signed = _place(key, first + i, edges, band)
                w, to = splat(weight * signed), bucket * width
                for j in range(0, d, LANES):
                    prefetch(A, i * d + j + AHEAD)
                    store(out, to + j, load(out, to + j) + w * load_first(A, i * d + j, d - j))


@kernel
def _gather(A: Array, hashed: Hash, lo: int, hi: int, out: Array) -> None:
    """Fill rows lo to hi of SA one at a time, from linked lists of the rows of A that go there."""
    key, first, edges = hashed
    (n, d), s = A.shape, len(edges) - 1
    weight = 1 / np.sqrt(s)
    head, following, row = np.full(hi - lo, -1), np.empty(n, np.int64), np.empty(d + LANES)
    for band in range(s):
        if edges[band + 1] <= lo or edges[band] >= hi:
            continue
        for i in range(n - 1, -1, -1):
            bucket = _place(key, first + i, edges, band)[0]
            if lo <= bucket < hi:
                following[i], head[bucket - lo] = head[bucket - lo], i
        for bucket in range(max(lo, edges[band]), min(hi, edges[band + 1])):
            row[:] = 0.0
            i = head[bucket - lo]
            while i >= 0:
                for j in range(0, min(d, 128), LANES):
                    prefetch(A, following[i] * d + j)
                add_scaled(row, 0, weight * _place(key, first + i, edges, band)[1], A, i * d, d)
                i = following[i]
            for j in range(d):
                out[bucket, j] = row[j]


@kernel
def _scatter_sparse(csr: CSR, hashed: Hash, lo: int, hi: int, low: int, high: int, out: Array) -> None:
    """Set rows low to high of SA from rows lo to hi of A."""
    indptr, indices, data = csr
    key, first, edges = hashed
    s, batch = len(edges) - 1, 2**16
    weight = 1 / np.sqrt(s)
    rows, buckets = np.empty(min(batch, hi - lo) + 1, np.int64), np.empty(min(batch, hi - lo) + 1, np.int64)
    for band in range(s):
        if edges[band + 1] <= low or edges[band] >= high:
            continue
        out[max(low, edges[band]) : min(high, edges[band + 1])] = 0.0
        for begin in range(lo, hi, batch):
            count = 0
            for i in range(begin, min(begin + batch, hi)):  # Choose this thread's rows without a branch.
                bucket, signed = _place(key, first + i, edges, band)
                rows[count], buckets[count] = i, 2 * bucket + (signed < 0)
                count += (low <= bucket) & (bucket < high) & (indptr[i] < indptr[i + 1])
            for c in range(count):
                i, to, w = uintp(rows[c]), uintp(buckets[c] >> 1), weight * (1 - 2 * (buckets[c] & 1))
                for k in range(uintp(indptr[i]), uintp(indptr[i + uintp(1)])):
                    out[to, uintp(indices[k])] += w * data[k]
