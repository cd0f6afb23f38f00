"""The subsampled randomised Hadamard transform, S = PHD/√m (Ailon and Chazelle, 2006).

A is padded with zero rows up to a power of two, N. D holds random signs, H is the N × N Hadamard
matrix of ±1, and P picks m of its rows without replacement, starting over if m > N.

H is a Kronecker product. So if A is cut into *blocks* of L rows, row r of HDA is a signed sum of
row r mod L of each block's own transform. With L near m, only the sampled rows are formed, in
O(nd log m). A block is transformed one *panel* of columns at a time, to stay within the cache.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ihsbench.kernels import threads, vectors
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined, kernel, subroutine
from ihsbench.kernels.vectors import LANES, Vector, add_scaled, ceil_div, load, prefetch, store
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.matrices.sparse_kernels import CSR
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import bits, derive, draws, sign

SHARED = 3 * 2**18  # Above this many values of SA, threads share it by columns rather than copy it.
PANEL = 2**16  # values in a panel
SHORTEST_BLOCK = 512

# The first and the end of one thread's panels, and the buffer that it transforms them in. Passing a
# named tuple would add 2 µs to every block, which is a quarter of a narrow block's time.
_Panels = tuple[int, int, Array]


@dataclass(frozen=True)
class SRHT(Sketch):
    @property
    def padded_rows(self) -> int:
        """N."""
        return _next_power_of_two(self.n)

    @property
    def block_rows(self) -> int:
        """L."""
        wanted = max(self.m // 2, SHORTEST_BLOCK)
        return min(_next_power_of_two(wanted), self.padded_rows)

    @cached_property
    def sampled(self) -> Array:
        """The rows of H that P picks."""
        N = self.padded_rows
        key = derive(self.key, "rows")
        if 4 * self.m >= N:
            shuffled = np.argsort(draws(key, N))
            return shuffled[np.arange(self.m) % N]
        # So many draws hold m distinct values, and more.
        candidates = (draws(key, 2 * self.m + 64) % np.uint64(N)).astype(np.int64)
        _, first_seen = np.unique(candidates, return_index=True)
        return candidates[np.sort(first_seen)[: self.m]]

    def multiply(self, A: Rows) -> Array:
        return self._transform(A, self._signs(A))

    def multiply_both(self, A: Rows, B: Array) -> tuple[Array, Array]:
        signs = self._signs(A)
        return self._transform(A, signs), self._transform(Dense(B, start=A.start), signs)

    def _signs(self, A: Rows) -> Array:
        """The part of D's diagonal that these rows meet."""
        signs = np.empty(A.n, np.int8)
        _draw_signs(self.key, A.start, signs)
        return signs

    def _transform(self, A: Rows, signs: Array) -> Array:
        """SA. The threads share out either the panels or the blocks."""
        size = self.block_rows
        sampled = self.sampled
        blocks = range(A.start // size, ceil_div(A.start + A.n, size))
        full_width = ceil_div(A.d, LANES) * LANES
        width = min(full_width, max(2 * LANES, PANEL // size))
        panel_count = ceil_div(A.d, width)

        def add_blocks(blocks: range, first_panel: int, end_panel: int, out: Array) -> None:
            panels = (first_panel, end_panel, vectors.padded(size, width))
            for block in blocks:
                lo = max(block * size - A.start, 0)
                hi = min((block + 1) * size - A.start, A.n)
                first_row = A.start + lo
                if isinstance(A, Sparse):
                    indptr, indices, data = A.csr
                    rows = (indptr[lo : hi + 1], indices, data)
                    _add_sparse_block(rows, first_row, signs[lo:hi], sampled, panels, out)
                else:
                    _add_dense_block(A.dense(lo, hi), first_row, signs[lo:hi], sampled, panels, out)

        def share_of_blocks(lo: int, hi: int) -> Array:
            part = np.zeros((self.m, A.d))
            add_blocks(blocks[lo:hi], 0, panel_count, part)
            return part

        if self.m * A.d > SHARED and panel_count >= 2 * threads.count():
            SA = np.zeros((self.m, A.d))
            threads.split(lambda lo, hi: add_blocks(blocks, lo, hi, SA), panel_count, A.n * A.d)
            return SA
        SA, *other_parts = threads.split(share_of_blocks, len(blocks), A.n * A.d, self.m * A.d)
        for part in other_parts:
            SA += part
        return SA


def _next_power_of_two(k: int) -> int:
    return 1 << (k - 1).bit_length()


@kernel
def _draw_signs(key: int, first_row: int, out: Array) -> None:
    """Write the signs of consecutive rows to `out`."""
    for i in range(len(out)):
        out[i] = sign(bits(key, first_row + i))


@kernel
def _add_dense_block(
    A: Array, first_row: int, signs: Array, sampled: Array, panels: _Panels, out: Array
) -> None:
    """Add the sketch of rows that lie within one block to `out`. Overwrites the buffer."""
    n, d = A.shape
    stride = A.strides[0] // A.itemsize
    first_panel, end_panel, buffer = panels
    size, width = buffer.shape
    offset = first_row % size
    for column in range(first_panel * width, end_panel * width, width):
        if n < size:
            buffer[:] = 0.0
        for i in range(n):
            row_sign = vectors.splat(np.float64(signs[i]))
            at = i * stride + column
            for j in range(0, min(width, d - column), LANES):
                prefetch(A, at + j + 10 * stride)
                values = vectors.load_first(A, at + j, d - column - j)
                store(buffer, (offset + i) * width + j, row_sign * values)
        _hadamard(buffer)
        _add_sampled_rows(buffer, first_row // size, sampled, column, out)


@allocating
def _add_sparse_block(
    csr: CSR, first_row: int, signs: Array, sampled: Array, panels: _Panels, out: Array
) -> None:
    """The same for sparse rows. Their values are sorted by panel, so each visits only its own."""
    indptr, indices, data = csr
    first_panel, end_panel, buffer = panels
    size, width = buffer.shape
    offset = first_row % size
    panel_of = np.arange(out.shape[1]) // width

    # Panel p is counted in starts[p + 2]. After the running sum, starts[p + 1] is its next free
    # slot, and once it is full that is where panel p + 1 starts.
    starts = np.zeros(panel_of[-1] + 3, np.int64)
    for k in range(indptr[0], indptr[-1]):
        starts[panel_of[indices[k]] + 2] += 1
    for p in range(1, len(starts)):
        starts[p] += starts[p - 1]

    positions = np.empty(starts[-1], np.int32)  # in the flattened buffer
    values = np.empty(starts[-1])
    for i in range(len(signs)):
        row_sign = np.float64(signs[i])
        for k in range(indptr[i], indptr[i + 1]):
            p = panel_of[indices[k]]
            slot = starts[p + 1]
            column_in_panel = indices[k] - p * width
            positions[slot] = (offset + i) * width + column_in_panel
            values[slot] = row_sign * data[k]
            starts[p + 1] = slot + 1

    flat = buffer.reshape(-1)
    for p in range(first_panel, end_panel):
        flat[:] = 0.0
        for k in range(starts[p], starts[p + 1]):
            flat[positions[k]] += values[k]
        _hadamard(buffer)
        _add_sampled_rows(buffer, first_row // size, sampled, p * width, out)


@kernel
def _hadamard(buffer: Array) -> None:
    """Transform the buffer's columns in place: three levels a sweep, and then those left over."""
    step = buffer.shape[1]
    while 8 * step <= buffer.size:
        for base in range(0, buffer.size, 8 * step):
            for top in range(base, base + step, LANES):
                bottom = top + 4 * step
                upper = _two_levels(buffer, top, step)
                lower = _two_levels(buffer, bottom, step)
                for k in range(4):
                    store(buffer, top + k * step, upper[k] + lower[k])
                    store(buffer, bottom + k * step, upper[k] - lower[k])
        step *= 8
    _last_levels(buffer, step)


@subroutine
def _last_levels(buffer: Array, step: int) -> None:
    """Finish the transform in place, where at most two levels remain."""
    if 4 * step == buffer.size:
        for at in range(0, step, LANES):
            results = _two_levels(buffer, at, step)
            for k in range(4):
                store(buffer, at + k * step, results[k])
    elif 2 * step == buffer.size:
        for at in range(0, step, LANES):
            a = load(buffer, at)
            b = load(buffer, at + step)
            store(buffer, at, a + b)
            store(buffer, at + step, a - b)


@inlined
def _two_levels(buffer: Array, at: int, step: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The Hadamard transform of four vectors that lie `step` apart."""
    a = load(buffer, at)
    b = load(buffer, at + step)
    c = load(buffer, at + 2 * step)
    d = load(buffer, at + 3 * step)
    a, b = a + b, a - b
    c, d = c + d, c - d
    return a + c, b + d, a - c, b - d


@kernel
def _add_sampled_rows(buffer: Array, block: int, sampled: Array, column: int, out: Array) -> None:
    """Add one transformed panel's share of each sampled row to `out`, from `column` on."""
    size, width = buffer.shape
    d = out.shape[1]
    count = min(width, d - column)
    whole = count - count % LANES
    scale = 1 / np.sqrt(len(sampled))
    for k in range(len(sampled)):
        weight = scale * _hadamard_entry(sampled[k] // size, block)
        row = sampled[k] & (size - 1)
        for j in range(0, count, LANES):
            prefetch(out, (k + 8) * d + column + j)
        add_scaled(out, k * d + column, weight, buffer, row * width, whole)
        for j in range(whole, count):
            out[k, column + j] += weight * buffer[row, j]


@inlined
def _hadamard_entry(i: int, j: int) -> int:
    """H[i, j], which is −1 if i and j have an odd number of bits in common."""
    parity = i & j
    for shift in (32, 16, 8, 4, 2, 1):
        parity ^= parity >> shift
    return 1 - 2 * (parity & 1)
