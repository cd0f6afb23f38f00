"""The sparse embeddings: s CountSketches stacked (Kane and Nelson, 2014). CountSketch has s = 1.

The m rows are cut into s bands whose sizes differ by at most one. Each row of A is added, with a
random sign and the weight 1/√s, to one random row of each band: its bucket. That costs O(s · nnz).

A row's *place* in a band is twice its bucket, plus one if its sign is minus.

While SA fits a cache, each thread *streams* its share of A's rows into a copy of its own. Beyond
that, each takes a share of the buckets instead, and *gathers* the rows of A that go there.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import uintp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined, kernel, subroutine
from ihsbench.kernels.vectors import LANES, after, load, load_within, padded, prefetch, splat, store
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.gradient import GradientSums, sweep
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.matrices.sparse_kernels import CSR
from ihsbench.sketches.base import Sketch, no_columns
from ihsbench.sketches.stream import below, bits

SPARSE_CACHED = 2**17  # The most values of SA that a sparse A is streamed into,
DENSE_CACHED = 2**20  # and a dense A.
GATHERED_WIDTH = 128  # Dense rows shorter than this are not worth fetching one by one.
BATCH = 2**15  # rows whose places are drawn together
DENSE_AHEAD = 2  # How many rows ahead a gather prefetches, if they are dense,
SPARSE_AHEAD = 20  # and if they are sparse.
SPARE = 32  # Entries after the last of `_Buckets.rows`, so that looking ahead stays in bounds.


class _Buckets(NamedTuple):
    """Rows of A, sorted by bucket. Bucket k holds rows[starts[k] : starts[k + 1]]."""

    starts: Array
    rows: Array  # twice the row's number in its batch, plus one if its sign is minus


class _Seen(NamedTuple):
    """A dense matrix's `View`, as a kernel takes it."""

    weights: Array  # may be empty
    shift: Array  # with room for whole vectors
    rest: Array
    factors: Array  # the inverse of the scale


def _seen(A: Dense) -> _Seen:
    view, parts = A.view, padded(3, A.d)
    parts[0, : A.d] = 0.0 if view.shift is None else view.shift
    parts[1, : A.d] = 0.0 if view.rest is None else view.rest
    parts[2, : A.d] = 1.0 if view.scale is None else 1 / view.scale
    return _Seen(A.weights, *parts)


@dataclass(frozen=True)
class SJLT(Sketch):
    s: int = 4

    @property
    def bands(self) -> int:
        return min(self.s, self.m)

    @cached_property
    def edges(self) -> Array:
        """Band k is rows edges[k] to edges[k + 1] of S."""
        return np.arange(self.bands + 1) * self.m // self.bands

    @property
    def weight(self) -> float:
        return self.bands**-0.5

    def multiply(self, A: Rows) -> Array:
        return self.multiply_both(A, no_columns(A))[0]

    def multiply_both(self, A: Rows, B: Array) -> tuple[Array, Array]:
        assert isinstance(A, Dense | Sparse)
        if self._should_gather(A):
            return self._gather(A, B)
        if isinstance(A, Sparse):
            return self._stream_sparse(A, B)
        SA, SB, _ = self._stream_dense(A, B, x=None)
        return SA, SB

    def multiply_with_gradient(self, A: Rows, x: Array) -> tuple[Array, Array]:
        if not isinstance(A, Dense) or self._should_gather(A):
            return super().multiply_with_gradient(A, x)
        SA, _, sums = self._stream_dense(A, no_columns(A), x)
        return SA, sums

    def _should_gather(self, A: Dense | Sparse) -> bool:
        if A.streamed:
            return False
        if isinstance(A, Sparse):
            return self.m * A.d > SPARSE_CACHED
        return self.m * A.d > DENSE_CACHED and A.d >= GATHERED_WIDTH and A.in_place

    def _places(self, first_row: int, rows: int, bands: range) -> Array:
        """The places of consecutive rows, with a row of the result for each band."""
        dtype = np.int64 if self.m >= 2**30 else np.int32
        places = np.empty((len(bands), rows), dtype)
        _draw_places(self.key, first_row, self.edges, bands.start, places)
        return places

    def _stream_dense(self, A: Dense, B: Array, x: Array | None) -> tuple[Array, Array, Array]:
        """SA, SB and, if x is given, `A.gradient_sums(x)`, from one read of A."""
        batch = BATCH if A.direct else A.block_rows()

        def share(lo: int, hi: int) -> tuple[Array, Array, Array]:
            SA = padded(self.m, A.d)
            SB = np.zeros((self.m, B.shape[1]))
            gradient = GradientSums(np.zeros(A.d) if x is None else x)
            for i, block in A.dense_blocks(lo, hi, batch):
                places = self._places(A.start + i, len(block), range(self.bands))
                wanted = None if x is None else gradient.for_targets(A.targets(i, i + len(block)))
                sweep(block, wanted, places, SA)
                if B.size:
                    _add_columns(B[i:], places, self.weight, SB)
            return SA[:, : A.d], SB, gradient.result()

        worth_copies = A.n > 2 * self.m  # Otherwise adding the copies up costs more than it saves.
        SA, SB, sums = A.summed(share, A.nnz / 4 if worth_copies else 0, self.m * A.d)
        return SA * self.weight, SB, sums

    def _stream_sparse(self, A: Sparse, B: Array) -> tuple[Array, Array]:
        def share(lo: int, hi: int) -> tuple[Array, Array]:
            SA = np.zeros((self.m, A.d))
            SB = np.zeros((self.m, B.shape[1]))
            for i in range(lo, hi, BATCH):
                places = self._places(A.start + i, min(BATCH, hi - i), range(self.bands))
                _add_sparse_rows(A.csr, i, places, self.weight, SA)
                if B.size:
                    _add_columns(B[i:], places, self.weight, SB)
            return SA, SB

        return A.summed(share, self.s * A.nnz, self.m * A.d)

    def _gather(self, A: Dense | Sparse, B: Array) -> tuple[Array, Array]:
        SA = np.empty((self.m, A.d))
        SB = np.zeros((self.m, B.shape[1]))
        edges = self.edges.tolist()
        batch = max(BATCH, 8 * self.m) if isinstance(A, Sparse) else A.n

        def fill(band: int, top: int, bottom: int) -> None:
            """Write SA[top:bottom], which lies within one band."""
            for i in range(0, A.n, batch):
                places = self._places(A.start + i, min(batch, A.n - i), range(band, band + 1))
                buckets = _Buckets(*_sort_by_bucket(places[0], top, bottom))
                if isinstance(A, Sparse):
                    _gather_sparse(A.csr, i, buckets, self.weight, SA[top:bottom])
                else:
                    _gather_dense(A.array, _seen(A), buckets, self.weight, SA[top:bottom])
                # A band's part of SB is small, so the thread that has its first bucket does it all.
                if B.size and top == edges[band]:
                    _add_columns(B[i:], places, self.weight, SB)

        def share(lo: int, hi: int) -> None:
            for band, (band_top, band_bottom) in enumerate(pairwise(edges)):
                top = max(lo, band_top)
                bottom = min(hi, band_bottom)
                if top < bottom:
                    fill(band, top, bottom)

        threads.split(share, self.m, self.s * A.nnz + SA.size / 4)
        return SA, SB


@dataclass(frozen=True)
class CountSketch(SJLT):
    s: int = 1


@inlined
def _sign(place: int) -> int:
    return 1 - 2 * (place & 1)


@kernel
def _draw_places(key: int, first_row: int, edges: Array, first_band: int, out: Array) -> None:
    """Write the place of row first_row + i in band first_band + k to out[k, i]."""
    bands = len(edges) - 1
    for k in range(len(out)):
        band = first_band + k
        places = out[k]
        top = edges[band]
        size = edges[band + 1] - top
        for i in range(len(places)):
            draw = bits(key, (first_row + i) * bands + band)
            bucket = top + below(draw, size)
            places[i] = 2 * bucket + (np.int64(draw) & 1)


@allocating
def _sort_by_bucket(places: Array, top: int, bottom: int) -> tuple[Array, Array]:
    """The fields of `_Buckets` for buckets top to bottom, by a counting sort.

    Indices are unsigned, here and below, so that Numba does not test them for being negative.
    """
    chosen = np.empty(len(places) + 1, np.int64)
    count = 0
    for i in range(len(places)):  # without a branch, which would be mispredicted half the time
        chosen[uintp(count)] = i
        count += uintp((places[i] >> 1) - top) < uintp(bottom - top)

    # Bucket k is counted in starts[k + 2]. After the running sum, starts[k + 1] is its next free
    # slot, and once it is full that is where bucket k + 1 starts.
    starts = np.zeros(bottom - top + 2, np.int64)
    for c in range(count):
        bucket = (places[uintp(chosen[c])] >> 1) - top
        starts[uintp(bucket + 2)] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]

    rows = np.zeros(count + SPARE, np.int64)
    for c in range(count):
        place = places[uintp(chosen[c])]
        cursor = uintp((place >> 1) - top + 1)
        rows[uintp(starts[cursor])] = 2 * chosen[c] + (place & 1)
        starts[cursor] += 1
    return starts, rows


@allocating
def _gather_dense(A: Array, seen: _Seen, buckets: _Buckets, weight: float, out: Array) -> None:
    """Write each bucket's signed sum of rows to its row of `out`."""
    starts, rows = buckets
    d = A.shape[1]
    stride = A.strides[0] // A.itemsize
    sums = np.empty(d + LANES)
    for bucket in range(len(out)):
        sums[:], factors = 0.0, 0.0
        for c in range(starts[bucket], starts[bucket + 1]):
            i, upcoming = rows[c] >> 1, rows[c + DENSE_AHEAD] >> 1
            for j in range(0, min(d, 256), LANES):
                prefetch(A, upcoming * stride + j)
            root = np.sqrt(seen.weights[i]) if len(seen.weights) else 1.0
            factor = weight * _sign(rows[c]) * root
            factors += factor
            for j in range(0, d, LANES):
                a = load_within(A, i * stride + j, d - j) - load(seen.shift, j)
                store(sums, j, load(sums, j) + splat(factor) * a)
        for j in range(d):
            out[bucket, j] = (sums[j] - factors * seen.rest[j]) * seen.factors[j]


@kernel
def _gather_sparse(csr: CSR, lo: int, buckets: _Buckets, weight: float, out: Array) -> None:
    """Add the batch of rows that begins at `lo` to `out`. The first batch clears it as it goes."""
    indptr, indices, data = csr
    starts, rows = buckets
    d = out.shape[1]
    for bucket in range(len(out)):
        sums = out[bucket]
        if lo == 0:
            for j in range(0, d - LANES + 1, LANES):
                store(sums, j, splat(0.0))
                prefetch(sums, j + 2 * d)
            for j in range(d - d % LANES, d):
                sums[j] = 0.0
        for c in range(uintp(starts[bucket]), uintp(starts[bucket + 1])):
            upcoming = lo + (rows[c + uintp(SPARSE_AHEAD)] >> 1)
            at = indptr[uintp(upcoming)]
            prefetch(indices, at)
            prefetch(indices, at + 11)
            prefetch(data, at)
            prefetch(data, at + LANES)
            _add_row(csr, lo + (rows[c] >> 1), weight * _sign(rows[c]), sums)


@kernel
def _add_sparse_rows(csr: CSR, lo: int, places: Array, weight: float, out: Array) -> None:
    """Add the batch of rows that begins at `lo` to their buckets in `out`."""
    for i in range(places.shape[1]):
        for band in range(len(places)):
            place = places[band, i]
            _add_row(csr, lo + i, weight * _sign(place), out[uintp(place >> 1)])


@subroutine
def _add_row(csr: CSR, i: int, weight: float, out: Array) -> None:
    """out += weight · A[i]."""
    indptr, indices, data = csr
    k = uintp(indptr[uintp(i)])
    end = uintp(indptr[uintp(i + 1)])
    while k < end:
        out[uintp(indices[k])] += weight * data[k]
        k = after(k)


@kernel
def _add_columns(B: Array, places: Array, weight: float, out: Array) -> None:
    """Add the first rows of B, as many as have places, to their buckets in `out`."""
    for j in range(B.shape[1]):
        for band in range(len(places)):
            for i in range(places.shape[1]):
                place = places[band, i]
                out[uintp(place >> 1), j] += weight * _sign(place) * B[i, j]
