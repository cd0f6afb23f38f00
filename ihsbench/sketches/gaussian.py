"""The Gaussian sketch: independent N(0, 1/m) entries, made in tiles and never held whole."""

from dataclasses import dataclass

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, ceil_div, padded
from ihsbench.kernels.levels import native
from ihsbench.matrices.base import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.sketches.base import Sketch, no_columns

TILE = native.GAUSSIAN_TILE  # entries of one column of S that are drawn together
DENSE_ROWS = 256  # Rows of a dense A in one matrix product,
DENSE_TILES = 8  # and the tiles of S that each of them meets there.
SPARSE_VALUES = 2**22  # Values of a sparse A that meet every tile in turn, so a file is read once.


@dataclass(frozen=True)
class Gaussian(Sketch):
    def multiply(self, A: Rows) -> Array:
        return self.multiply_both(A, no_columns(A))[0]

    def multiply_both(self, A: Rows, B: Array) -> tuple[Array, Array]:
        if isinstance(A, Sparse):
            return self._sparse(A, B)
        return self._dense(A, B)

    def _dense(self, A: Rows, B: Array) -> tuple[Array, Array]:
        """Each thread takes a share of A's rows. It draws S piece by piece, and BLAS multiplies."""
        height = min(self.m, DENSE_TILES * TILE)

        def share(lo: int, hi: int) -> tuple[Array, Array]:
            SA, SB = self._zeros(A, B)
            buffer = padded(DENSE_ROWS, ceil_div(height, TILE) * TILE)
            for i, block in A.dense_blocks(lo, hi, DENSE_ROWS):
                drawn = buffer[: len(block)]
                for top in range(0, self.m, height):
                    bottom = min(top + height, self.m)
                    native.write_gaussian(self.key, A.start + i, top // TILE, drawn)
                    piece = drawn[:, : bottom - top].T
                    with np.errstate(all="ignore"):
                        SA[top:bottom] += piece @ block
                        if B.size:
                            SB[top:bottom] += piece @ B[i : i + len(block)]
            return SA, SB

        with threads.serial_blas():
            SA, SB = A.summed(share, A.n * self.m, self.m * A.d)
        return SA / np.sqrt(self.m), SB / np.sqrt(self.m)

    def _sparse(self, A: Sparse, B: Array) -> tuple[Array, Array]:
        """Each thread takes a share of the tiles, and so of the rows of SA."""
        SA, SB = self._zeros(A, B)
        block_rows = max(1, int(A.n * SPARSE_VALUES // max(A.nnz, 1)))

        def share(first_tile: int, end_tile: int) -> None:
            for lo in range(0, A.n, block_rows):
                hi = min(lo + block_rows, A.n)
                rows = A.storage.rows(lo, hi)
                for number, _ in threads.spans(first_tile, end_tile, 1):
                    sums = padded(A.d + B.shape[1], TILE)
                    native.add_gaussian_tile(rows, B[lo:hi], self.key, A.start + lo, number, sums)
                    top = number * TILE
                    product = sums.T[: self.m - top] / np.sqrt(self.m)
                    SA[top : top + TILE] += product[:, : A.d]
                    SB[top : top + TILE] += product[:, A.d :]

        threads.split(share, ceil_div(self.m, TILE), A.n * self.m)
        return SA, SB

    def _zeros(self, A: Rows, B: Array) -> tuple[Array, Array]:
        return np.zeros((self.m, A.d)), np.zeros((self.m, B.shape[1]))
