"""The Gaussian sketch: independent N(0, 1/m) entries, made in tiles and never held whole."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import uint64

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import inlined, kernel, subroutine
from ihsbench.kernels.vectors import add_scaled, ceil_div, padded
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.matrices.sparse_kernels import CSR
from ihsbench.sketches.base import Sketch, no_columns
from ihsbench.sketches.stream import bits, sign

TILE = 128  # Entries of one column of S that are drawn together. Changing it changes S.
DENSE_ROWS = 256  # Rows of a dense A in one matrix product,
DENSE_TILES = 8  # and the tiles of S that each of them meets there.
SPARSE_VALUES = 2**22  # Values of a sparse A that meet every tile in turn, so a file is read once.

_PAIRS = TILE // 2
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # √½ as a float64
# Taylor coefficients in x², highest first, of 2 atanh(x) / x, sin(x) / x and cos(x).
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(8)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(7)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(8)))


class _Tile(NamedTuple):
    """TILE consecutive rows of S, and their product with some rows of a sparse [A, B]."""

    key: int
    number: int
    normals: Array  # room for one of its columns
    sums: Array  # the product, transposed and not yet scaled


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
                    _draw_columns(self.key, A.start + i, top // TILE, drawn)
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
            normals = padded(1, TILE)[0]
            for lo in range(0, A.n, block_rows):
                hi = min(lo + block_rows, A.n)
                for number in range(first_tile, end_tile):
                    tile = _Tile(self.key, number, normals, padded(A.d + B.shape[1], TILE))
                    _add_sparse_rows(A.csr, B, lo, hi, A.start, tile)
                    top = number * TILE
                    product = tile.sums.T[: self.m - top] / np.sqrt(self.m)
                    SA[top : top + TILE] += product[:, : A.d]
                    SB[top : top + TILE] += product[:, A.d :]

        threads.split(share, ceil_div(self.m, TILE), A.n * self.m)
        return SA, SB

    def _zeros(self, A: Rows, B: Array) -> tuple[Array, Array]:
        return np.zeros((self.m, A.d)), np.zeros((self.m, B.shape[1]))


@inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@inlined
def _log(u: np.float64) -> float:
    """Write u as 2^exponent · f, with f between √½ and √2. Then log f = 2 atanh((f−1) / (f+1))."""
    exponent = (u.view(np.int64) - _ROOT_HALF_BITS) >> 52
    f = np.int64(u.view(np.int64) - (exponent << 52)).view(np.float64)
    t = (f - 1) / (f + 1)
    return exponent * math.log(2) + t * _horner(_ATANH, t * t)


@subroutine
def _draw_tile(key: int, column: int, tile: int, out: Array) -> None:
    """Write one tile of a column's standard normals to `out`, by Box and Muller's method.

    A pair takes 64 random bits. The highest 32 give the radius, so the tails end at 6.8 standard
    deviations. The next 30 give an angle within ±π/4, and the last two carry that quarter circle
    round to all four. The logarithm, sine and cosine are series good to 1e-13, because calls to
    the C library do not vectorise.
    """
    column_key = bits(key, column)
    for k in range(_PAIRS):
        draw = bits(column_key, tile * _PAIRS + k)
        radius_bits = np.int64(draw >> uint64(32))
        angle_bits = np.int64((draw >> uint64(2)) & uint64(2**30 - 1))
        swap = (draw & uint64(2)) != 0
        uniform = np.float64((radius_bits + 0.5) * 2.0**-32)
        radius = np.sqrt(-2 * _log(uniform)) * sign(draw)
        angle = (angle_bits + 0.5) * (math.pi / 2**31) - math.pi / 4
        cosine = _horner(_COSINE, angle * angle)
        sine = angle * _horner(_SINE, angle * angle)
        out[k] = radius * (sine if swap else cosine)
        out[_PAIRS + k] = radius * (cosine if swap else sine)


@kernel
def _draw_columns(key: int, first_column: int, first_tile: int, out: Array) -> None:
    """Write consecutive tiles of consecutive columns of √m · S to the rows of `out`."""
    for i in range(len(out)):
        for t in range(out.shape[1] // TILE):
            _draw_tile(key, first_column + i, first_tile + t, out[i, t * TILE : (t + 1) * TILE])


@kernel
def _add_sparse_rows(csr: CSR, B: Array, lo: int, hi: int, start: int, tile: _Tile) -> None:
    """Add rows lo to hi of [A, B] to `tile.sums`, overwriting `tile.normals`."""
    indptr, indices, data = csr
    extra = B.shape[1]
    d = len(tile.sums) - extra
    for i in range(lo, hi):
        if indptr[i] == indptr[i + 1] and extra == 0:
            continue
        _draw_tile(tile.key, start + i, tile.number, tile.normals)
        for k in range(indptr[i], indptr[i + 1]):
            add_scaled(tile.sums, indices[k] * TILE, np.float64(data[k]), tile.normals, 0, TILE)
        for j in range(extra):
            for k in range(TILE):
                tile.sums[d + j, k] += B[i, j] * tile.normals[k]
