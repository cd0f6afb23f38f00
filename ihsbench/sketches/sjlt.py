"""The sparse embeddings: s CountSketches stacked (Kane and Nelson, 2014). CountSketch is the case s = 1.

The m rows are cut into s bands whose sizes differ by at most one. Each row of A is added, with a random sign and
the weight 1/√s, to one random row of each band. The cost is O(s · nnz).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numba import uintp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, kernel
from ihsbench.kernels.vectors import LANES, add_scaled, after, padded, prefetch, splat, store
from ihsbench.matrices.base import Rows
from ihsbench.matrices.dense import Dense, GradientSums, sweep
from ihsbench.matrices.sparse import CSR, Sparse
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import below, bits

# While SA fits a cache, each thread streams its share of A's rows into a copy of its own. Above these many values,
# each thread takes a share of SA's rows instead, and fetches the rows of A that go there.
SPARSE_CACHED = 2**17
DENSE_CACHED = 2**20
BATCH = 2**15  # rows whose places are drawn together


@dataclass(frozen=True)
class SJLT(Sketch):
    s: int = 4

    @cached_property
    def edges(self) -> Array:
        s = min(self.s, self.m)
        return np.arange(s + 1) * self.m // s

    @property
    def weight(self) -> float:
        return min(self.s, self.m) ** -0.5

    def _places(self, first_row: int, rows: int, bands: range | None = None) -> Array:
        """For each band and row: twice the row of SA, plus one if the sign is minus."""
        bands = bands or range(len(self.edges) - 1)
        out = np.empty((len(bands), rows), np.int64 if self.m >= 2**30 else np.int32)
        _draw(self.key, first_row, self.edges, bands.start, out)
        return out

    def dense(self, A: Dense) -> Array:
        if self._by_bucket(A):
            return self._gather(A, A.n, lambda lo, *rest: _gather_dense(A.array, *rest))
        return self._stream(A, None)[0]

    def rows_with_gradient(self, x: Array, A: Rows) -> tuple[Array, Array]:
        if isinstance(A, Dense) and not self._by_bucket(A):
            return self._stream(A, x)
        return super().rows_with_gradient(x, A)

    def sparse(self, A: Sparse) -> Array:
        if self.m * A.d > SPARSE_CACHED and not A.streamed:
            return self._gather(A, max(BATCH, 8 * self.m), lambda *rest: _gather_sparse(A.csr, *rest))

        def share(lo: int, hi: int) -> Array:
            out = np.zeros((self.m, A.d))
            for i in range(lo, hi, BATCH):
                _stream_sparse(A.csr, i, self._places(A.start + i, min(BATCH, hi - i)), self.weight, out)
            return out

        return A.summed(share, self.s * A.nnz)

    def _by_bucket(self, A: Dense) -> bool:
        return self.m * A.d > DENSE_CACHED and A.d >= 128 and A.direct and not A.streamed

    def _stream(self, A: Dense, x: Array | None) -> tuple[Array, Array]:
        def share(lo: int, hi: int) -> tuple[Array, Array]:
            out, sums = padded(self.m, A.d), GradientSums(np.zeros(A.d) if x is None else x)
            for i, block in A.dense_blocks(lo, hi, BATCH if A.direct else A.block_rows()):
                places = self._places(A.start + i, len(block))
                sweep(block, A.target(i, len(block)), None if x is None else sums.work, places, out)
            return out[:, : A.d], sums.result()

        SA, sums = A.summed(share, A.nnz / 4 if A.n > 2 * self.m else 0)
        return SA * self.weight, sums

    def _gather(self, A: Rows, batch: int, fill: Callable[..., None]) -> Array:
        out, edges = np.empty((self.m, A.d)), self.edges.tolist()

        def share(low: int, high: int) -> None:
            for band, (top, bottom) in enumerate(pairwise(edges)):
                top, bottom = max(low, top), min(high, bottom)
                for i in range(0, A.n if top < bottom else 0, batch):
                    places = self._places(A.start + i, min(batch, A.n - i), range(band, band + 1))[0]
                    fill(i, *_sort(places, top, bottom), self.weight, out[top:bottom])

        threads.split(share, self.m, self.s * A.nnz + out.size / 4)
        return out


@dataclass(frozen=True)
class CountSketch(SJLT):
    s: int = 1


@kernel
def _draw(key: int, first_row: int, edges: Array, first_band: int, out: Array) -> None:
    s = len(edges) - 1
    for k in range(len(out)):
        band, places = first_band + k, out[k]
        top, size = edges[band], edges[band + 1] - edges[band]
        for i in range(len(places)):
            draw = bits(key, (first_row + i) * s + band)
            places[i] = 2 * (top + below(draw, size)) + (np.int64(draw) & 1)


@allocating
def _sort(places: Array, top: int, bottom: int) -> tuple[Array, Array]:
    """The rows that go to SA[top:bottom], by bucket: where each bucket starts, and twice each row plus its sign bit."""
    mine, count = np.empty(len(places) + 1, np.int64), 0
    for i in range(len(places)):  # without a branch, which would be mispredicted half the time
        mine[uintp(count)] = i
        count += uintp((places[i] >> 1) - top) < uintp(bottom - top)
    starts, rows = np.zeros(bottom - top + 2, np.int64), np.zeros(count + 32, np.int64)  # spare room to look ahead
    for c in range(count):
        starts[uintp((places[uintp(mine[c])] >> 1) - top + 2)] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for c in range(count):
        place = places[uintp(mine[c])]
        slot = uintp((place >> 1) - top + 1)
        rows[uintp(starts[slot])] = 2 * mine[c] + (place & 1)
        starts[slot] += 1
    return starts, rows


@allocating
def _gather_dense(A: Array, starts: Array, rows: Array, weight: float, out: Array) -> None:
    d, stride = A.shape[1], A.strides[0] // A.itemsize
    sums = np.empty(d + LANES)
    for bucket in range(len(out)):
        sums[:] = 0.0
        for c in range(starts[bucket], starts[bucket + 1]):
            for j in range(0, min(d, 256), LANES):
                prefetch(A, (rows[c + 2] >> 1) * stride + j)
            add_scaled(sums, 0, weight * (1 - 2 * (rows[c] & 1)), A, (rows[c] >> 1) * stride, d)
        for j in range(d):
            out[bucket, j] = sums[j]


@kernel
def _add_row(csr: CSR, i: int, weight: float, row: Array) -> None:
    indptr, indices, data = csr
    k, end = uintp(indptr[uintp(i)]), uintp(indptr[uintp(i + 1)])
    while k < end:
        row[uintp(indices[k])] += weight * data[k]
        k = after(k)


@kernel
def _gather_sparse(csr: CSR, lo: int, starts: Array, rows: Array, weight: float, out: Array) -> None:
    """Add one batch of rows, from row `lo`. The first batch clears SA as it goes."""
    (indptr, indices, data), d = csr, out.shape[1]
    for bucket in range(len(out)):
        row = out[bucket]
        if lo == 0:
            for j in range(0, d - LANES + 1, LANES):
                store(row, j, splat(0.0))
                prefetch(row, j + 2 * d)
            for j in range(d - d % LANES, d):
                row[j] = 0.0
        for c in range(uintp(starts[bucket]), uintp(starts[bucket + 1])):
            soon = indptr[uintp(lo + (rows[c + uintp(20)] >> 1))]
            prefetch(indices, soon)
            prefetch(indices, soon + 11)
            prefetch(data, soon)
            prefetch(data, soon + LANES)
            _add_row(csr, lo + (rows[c] >> 1), weight * (1 - 2 * (rows[c] & 1)), row)


@kernel
def _stream_sparse(csr: CSR, lo: int, places: Array, weight: float, out: Array) -> None:
    for i in range(places.shape[1]):
        for band in range(len(places)):
            _add_row(csr, lo + i, weight * (1 - 2 * (places[band, i] & 1)), out[uintp(places[band, i] >> 1)])
