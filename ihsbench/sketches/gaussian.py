"""The Gaussian sketch: independent N(0, 1/m) entries, made in tiles and never held whole."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numba import uint64

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import inlined, kernel
from ihsbench.kernels.vectors import add_scaled, padded
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import CSR, Sparse
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.stream import bits, sign

TILE = 128  # Entries of one column of S that are drawn together. Changing it changes S.
_HALF = TILE // 2
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(8)))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(7)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(8)))


@dataclass(frozen=True)
class Gaussian(Sketch):
    def dense(self, A: Dense) -> Array:
        rows, tall = 256, min(self.m, 8 * TILE)

        def share(lo: int, hi: int) -> Array:
            out, S = np.zeros((self.m, A.d)), padded(rows, -(-tall // TILE) * TILE)
            for i, block in A.dense_blocks(lo, hi, rows):
                for top in range(0, self.m, tall):
                    _fill(self.key, A.start + i, top // TILE, S[: len(block)])
                    with np.errstate(all="ignore"):
                        out[top : top + tall] += S[: len(block), : min(tall, self.m - top)].T @ block
            return out

        with threads.serial_blas():
            return A.summed(share, A.n * self.m) / np.sqrt(self.m)

    def sparse(self, A: Sparse) -> Array:
        out, tiles = np.zeros((self.m, A.d)), -(-self.m // TILE)
        (indptr, indices, data), rows = A.csr, max(1, int(A.n * 2**22 // max(A.nnz, 1)))

        def share(lo: int, hi: int) -> None:
            for i, tile in product(range(0, A.n, rows), range(lo, hi)):  # by blocks of rows, so a file is read once
                sums, part = padded(A.d, TILE), out[tile * TILE : (tile + 1) * TILE]
                block = indptr[i : i + rows + 1], indices, data
                _sparse_tile(block, self.key, A.start + i, tile, padded(1, TILE)[0], sums)
                part += sums.T[: len(part)] / np.sqrt(self.m)

        threads.split(share, tiles, A.n * self.m)
        return out


@inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@kernel
def _normals(key: int, row: int, tile: int, out: Array) -> None:
    """One tile of standard normals by Box and Muller's method, 64 random bits a pair.

    The logarithm, sine and cosine are series good to 1e-13, because calls to the C library do not vectorise.
    The radius has 32 bits, so the tails end at 6.8 standard deviations.
    """
    column = bits(key, row)
    for k in range(_HALF):
        draw = bits(column, tile * _HALF + k)
        u = np.float64((np.int64(draw >> uint64(32)) + 0.5) * 2.0**-32)
        exponent = (u.view(np.int64) - 0x3FE6A09E667F3BCD) >> 52  # u = 2^exponent · f, with f between √½ and √2
        f = np.int64(u.view(np.int64) - (exponent << 52)).view(np.float64)
        t = (f - 1) / (f + 1)
        radius = np.sqrt(-2 * (exponent * math.log(2) + t * _horner(_ATANH, t * t)))
        angle = (np.int64((draw >> uint64(2)) & uint64(2**30 - 1)) + 0.5) * (math.pi / 2**31) - math.pi / 4
        cosine, sine = _horner(_COSINE, angle * angle), angle * _horner(_SINE, angle * angle)
        radius *= sign(draw)  # The two lowest bits carry the quarter circle round to all four.
        swap = draw & uint64(2) != 0
        out[k] = radius * (sine if swap else cosine)
        out[_HALF + k] = radius * (cosine if swap else sine)


@kernel
def _fill(key: int, first: int, first_tile: int, out: Array) -> None:
    for i in range(len(out)):
        for t in range(out.shape[1] // TILE):
            _normals(key, first + i, first_tile + t, out[i, t * TILE : (t + 1) * TILE])


@kernel
def _sparse_tile(csr: CSR, key: int, first: int, tile: int, column: Array, sums: Array) -> None:
    indptr, indices, data = csr
    for i in range(len(indptr) - 1):
        if indptr[i] < indptr[i + 1]:
            _normals(key, first + i, tile, column)
            for k in range(indptr[i], indptr[i + 1]):
                add_scaled(sums, indices[k] * TILE, np.float64(data[k]), column, 0, TILE)
