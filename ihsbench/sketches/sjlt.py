"""The sparse embeddings: s CountSketches stacked (Kane and Nelson, 2014). CountSketch has s = 1.

The m rows are cut into s bands whose sizes differ by at most one. Each row of A is added, with a
random sign and the weight 1/√s, to one random row of each band: its bucket. That costs O(s · nnz).

While SA fits a cache, each thread *streams* its share of A's rows into a copy of its own. Beyond
that, each takes a share of the buckets instead, and *gathers* the rows of A that go there.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, or_nothing, padded
from ihsbench.kernels.levels import native
from ihsbench.matrices import passes
from ihsbench.matrices.base import STRETCH, Rows
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse
from ihsbench.sketches.base import Sketch, no_columns

SPARSE_CACHED = 2**17  # The most values of SA that a sparse A is streamed into,
DENSE_CACHED = 2**20  # and a dense A.
GATHERED_WIDTH = 128  # Dense rows shorter than this are not worth fetching one by one.
BATCH = 2**15  # Sparse rows are sorted in batches, of at least so many and one for each line of SA.


@dataclass(frozen=True)
class SJLT(Sketch):
    s: int = 4

    @property
    def bands(self) -> int:
        return min(self.s, self.m)

    def multiply(self, A: Rows) -> Array:
        return self.multiply_both(A, no_columns(A))[0]

    def multiply_both(self, A: Rows, B: Array) -> tuple[Array, Array]:
        assert isinstance(A, Dense | Sparse)
        if self._should_gather(A):
            SA = self._gather(A)
        else:
            SA = self._stream_sparse(A) if isinstance(A, Sparse) else self._stream_dense(A)[0]
        SB = np.zeros((self.m, B.shape[1]))
        if B.size:
            native.stream_sjlt(native.Storage.dense(B), self.key, A.start, self.bands, SB)
        return SA, SB

    def multiply_with_gradient(self, A: Rows, x: Array) -> tuple[Array, Array]:
        if not isinstance(A, Dense) or self._should_gather(A):
            return super().multiply_with_gradient(A, x)
        return self._stream_dense(A, x)

    def _should_gather(self, A: Dense | Sparse) -> bool:
        if A.streamed:
            return False
        if isinstance(A, Sparse):
            return self.m * A.d > SPARSE_CACHED
        return self.m * A.d > DENSE_CACHED and A.d >= GATHERED_WIDTH and A.in_place

    def _stream_dense(self, A: Dense, x: Array | None = None) -> tuple[Array, Array]:
        """SA and, if x is given, `A.gradient_sums(x)`, from one read of A."""
        height = max(1, STRETCH // A.d) if A.direct else A.block_rows()

        def share(lo: int, hi: int) -> tuple[Array, Array]:
            SA, sums = padded(self.m, A.d), passes.gradient_sums(A.d)
            for i, block in A.dense_blocks(lo, hi, height):
                given = native.Storage.dense(block), self.key, A.start + i, self.bands, SA
                if x is None:
                    native.stream_sjlt(*given)
                else:
                    native.stream_sjlt_with_gradient(*given, x, A.targets(i, i + len(block)), sums)
            return SA[:, : A.d], sums.sum(axis=0)[:-1]

        worth_copies = A.n > 2 * self.m  # Otherwise adding the copies up costs more than it saves.
        SA, sums = A.summed(share, A.nnz / 4 if worth_copies else 0, self.m * A.d)
        return np.ascontiguousarray(SA), sums

    def _stream_sparse(self, A: Sparse) -> Array:
        def share(lo: int, hi: int) -> Array:
            SA = np.zeros((self.m, A.d))
            for rows, stretch in A.stretches(lo, hi):
                native.stream_sjlt(stretch, self.key, A.start + rows.start, self.bands, SA)
            return SA

        return A.summed(share, self.s * A.nnz, self.m * A.d)

    def _gather(self, A: Dense | Sparse) -> Array:
        SA, view = np.empty((self.m, A.d)), A.view
        seen = or_nothing(view.shift), or_nothing(view.rest), or_nothing(view.scale)
        storage = A.storage if isinstance(A, Sparse) else native.Storage.dense(A.array)
        batch = max(BATCH, self.m * A.d // 8) if A.sparse else A.n
        edges = [k * self.m // self.bands for k in range(self.bands + 1)]

        def share(lo: int, hi: int) -> None:
            for band, (band_top, band_bottom) in enumerate(pairwise(edges)):
                top, bottom = max(lo, band_top), min(hi, band_bottom)
                for i, end in threads.spans(0, A.n if top < bottom else 0, batch):
                    S = self.key, A.start + i, self.bands, self.m, band, top
                    rows, weights = storage.rows(i, end), A.weights[i:end]
                    native.gather_sjlt(rows, *S, *seen, weights, i > 0, SA[top:bottom])

        threads.split(share, self.m, self.s * A.nnz + SA.size / 4)
        return SA


@dataclass(frozen=True)
class CountSketch(SJLT):
    s: int = 1
