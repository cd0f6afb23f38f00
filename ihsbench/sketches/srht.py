"""The subsampled randomised Hadamard transform, S = PHD/√m (Ailon and Chazelle, 2006).

A is padded with zero rows up to a power of two, N. D holds random signs, H is the N × N Hadamard matrix of ±1, and
P picks m of its rows without replacement, starting over if m > N.

H is a Kronecker product, so row r of HDA is a signed sum, over blocks of B rows, of row r mod B of each block's own
transform. With B near m, only the sampled rows are formed, in O(nd log m) and within the cache.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined, kernel
from ihsbench.kernels.vectors import LANES, add_scaled, load, load_first, padded, prefetch, splat, store
from ihsbench.matrices.base import Rows
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import CSR, Sparse
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import bits, derive, draws, sign

SHARED = 3 * 2**18  # Above this many values of SA, threads share it by columns. Below, each fills a copy of its own.
PANEL = 2**16  # Values in the buffer that a block's columns are transformed in.


@dataclass(frozen=True)
class SRHT(Sketch):
    @cached_property
    def sampled(self) -> Array:
        """The rows of H that P picks."""
        N, key = 1 << (self.n - 1).bit_length(), derive(self.key, "rows")
        if 4 * self.m >= N:
            return np.argsort(draws(key, N))[np.arange(self.m) % N]
        stream = (draws(key, 2 * self.m + 64) % np.uint64(N)).astype(np.int64)  # holds m distinct values, and more
        return stream[np.sort(np.unique(stream, return_index=True)[1])[: self.m]]

    def dense(self, A: Dense) -> Array:
        return self._transform(A, lambda lo, hi, *rest: _dense_block(A.dense(lo, hi), A.start + lo, *rest))

    def sparse(self, A: Sparse) -> Array:
        return self._transform(A, lambda lo, hi, *rest: _sparse_block(A.csr, lo, hi, A.start + lo, *rest))

    def _transform(self, A: Rows, add_block: Any) -> Array:
        size = min(1 << (max(self.m // 2, 512) - 1).bit_length(), 1 << (self.n - 1).bit_length())
        blocks = range(A.start // size, (A.start + A.n - 1) // size + 1)
        width = min(-(-A.d // LANES) * LANES, max(2 * LANES, PANEL // size))
        sampled, panels = self.sampled, -(-A.d // width)

        def fill(out: Array, blocks: range, left: int, right: int) -> Array:
            buffer = padded(size, width)
            for block in blocks:
                begin = block * size - A.start
                add_block(max(begin, 0), min(begin + size, A.n), self.key, sampled, buffer, left, right, out)
            return out

        if self.m * A.d > SHARED and panels >= 2 * threads.count():
            out = np.zeros((self.m, A.d))
            threads.split(lambda lo, hi: fill(out, blocks, lo, hi), panels, A.n * A.d)
            return out
        parts = threads.split(
            lambda lo, hi: fill(np.zeros((self.m, A.d)), blocks[lo:hi], 0, panels), len(blocks), A.n * A.d
        )
        return reduce(iadd, parts)


@kernel
def _dense_block(
    A: Array, first: int, key: int, sampled: Array, buffer: Array, left: int, right: int, out: Array
) -> None:
    (n, d), (size, width) = A.shape, buffer.shape
    offset, stride = first % size, A.strides[0] // A.itemsize
    for column in range(left * width, right * width, width):
        if n < size:
            buffer[:] = 0.0
        for i in range(n):
            w, at = splat(sign(bits(key, first + i))), i * stride + column
            for j in range(0, min(width, d - column), LANES):
                prefetch(A, at + j + 10 * stride)
                store(buffer, (offset + i) * width + j, w * load_first(A, at + j, d - column - j))
        _finish(buffer, first // size, sampled, column, out)


@allocating
def _sparse_block(
    csr: CSR, lo: int, hi: int, first: int, key: int, sampled: Array, buffer: Array, left: int, right: int, out: Array
) -> None:
    indptr, indices, data = csr
    size, width = buffer.shape
    begin, end = indptr[lo], indptr[hi]
    # Sort the block's values by panel once, so that each panel visits only its own.
    starts = np.zeros(-(-out.shape[1] // width) + 2, np.int64)
    panel = np.arange(out.shape[1]) // width
    for k in range(begin, end):
        starts[panel[indices[k]] + 2] += 1
    for p in range(1, len(starts)):
        starts[p] += starts[p - 1]
    spots, values, flat = np.empty(end - begin, np.int32), np.empty(end - begin), buffer.reshape(-1)
    for i in range(hi - lo):
        w, row = sign(bits(key, first + i)), (first + i) & (size - 1)
        for k in range(indptr[lo + i], indptr[lo + i + 1]):
            p = panel[indices[k]]
            spots[starts[p + 1]], values[starts[p + 1]] = (row - p) * width + indices[k], w * data[k]
            starts[p + 1] += 1
    for p in range(left, right):
        flat[:] = 0.0
        for k in range(starts[p], starts[p + 1]):
            flat[spots[k]] += values[k]
        _finish(buffer, first // size, sampled, p * width, out)


@inlined
def _butterfly(buffer: Array, at: int, step: int) -> tuple[Any, Any, Any, Any]:
    """Two levels of the transform, on four vectors."""
    a, b, c, d = load(buffer, at), load(buffer, at + step), load(buffer, at + 2 * step), load(buffer, at + 3 * step)
    p, q, r, s = a + b, a - b, c + d, c - d
    return p + r, q + s, p - r, q - s


@kernel
def _finish(buffer: Array, block: int, sampled: Array, column: int, out: Array) -> None:
    """Transform the buffer's columns in place, three levels a sweep, and add the sampled rows to `out`."""
    size, width = buffer.shape
    step = width
    while 8 * step <= buffer.size:
        for base in range(0, buffer.size, 8 * step):
            for p in range(base, base + step, LANES):
                q = p + 4 * step
                low, high = _butterfly(buffer, p, step), _butterfly(buffer, q, step)
                for k in range(4):
                    store(buffer, p + k * step, low[k] + high[k])
                    store(buffer, q + k * step, low[k] - high[k])
        step *= 8
    if 4 * step == buffer.size:
        for p in range(0, step, LANES):
            low = _butterfly(buffer, p, step)
            for k in range(4):
                store(buffer, p + k * step, low[k])
    elif 2 * step == buffer.size:
        for p in range(0, step, LANES):
            a, b = load(buffer, p), load(buffer, p + step)
            store(buffer, p, a + b)
            store(buffer, p + step, a - b)
    count, weight = min(width, out.shape[1] - column), 1 / np.sqrt(len(sampled))
    whole = count - count % LANES
    for k in range(len(sampled)):
        parity = (sampled[k] // size) & block
        for shift in (32, 16, 8, 4, 2, 1):
            parity ^= parity >> shift
        row = sampled[k] & (size - 1)
        for j in range(0, count, LANES):
            prefetch(out, (k + 8) * out.shape[1] + column + j)
        signed = weight * (1 - 2 * (parity & 1))
        add_scaled(out, k * out.shape[1] + column, signed, buffer, row * width, whole)
        for j in range(whole, count):
            out[k, column + j] += signed * buffer[row, j]
