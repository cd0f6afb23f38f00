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

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import LINE, Array, ceil_div, padded
from ihsbench.kernels.levels import native
from ihsbench.matrices.base import Rows
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import derive, draws

SHARED = 3 * 2**18  # Above this many values of SA, threads share it by columns rather than copy it.
PANEL = 2**16  # values in a panel
SHORTEST_BLOCK = 512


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

    def multiply_both(self, A: Rows, B: Array) -> tuple[Array, Array]:
        return self.multiply(A), self.multiply(Dense(B, start=A.start))

    def multiply(self, A: Rows) -> Array:
        """SA. The threads share out either the panels or the blocks."""
        size = self.block_rows
        sampled = self.sampled
        blocks = range(A.start // size, ceil_div(A.start + A.n, size))
        full_width = ceil_div(A.d, LINE) * LINE
        width = min(full_width, max(2 * LINE, PANEL // size))
        panel_count = ceil_div(A.d, width)
        sparse = A.storage if isinstance(A, Sparse) else None

        def add_blocks(blocks: range, first_panel: int, end_panel: int, out: Array) -> None:
            room = padded(size, width)
            for block in blocks:
                lo = max(block * size - A.start, 0)
                hi = min((block + 1) * size - A.start, A.n)
                rows = sparse.rows(lo, hi) if sparse else native.Storage.dense(A.dense(lo, hi))
                where = A.start + lo, sampled, first_panel, end_panel
                native.add_srht_block(rows, self.key, *where, room, out)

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
