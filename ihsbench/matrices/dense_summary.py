"""The summary of dense rows and their Gram matrix, from one read of the rows.

As a row is read it is shifted, weighted and summed, and copied into a buffer that stays in the
cache. The buffer is then multiplied by itself. BLAS would copy it again, and OpenBLAS reaches only
about half its peak on a few hundred columns.
"""

from typing import Any, NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import kernel, specialised, subroutine
from ihsbench.kernels.exact_sums import accumulate
from ihsbench.kernels.tiles import TILE_ROWS, add_tile, panel_width
from ihsbench.kernels.vectors import (
    LANES,
    ceil_div,
    load,
    load_within,
    padded,
    prefetch,
    splat,
    store,
)
from ihsbench.matrices.base import Precision, Summary
from ihsbench.matrices.gradient import NOTHING, carry

DEPTH = 128  # Rows that are multiplied at a time,
WIDE = 600  # or twice that with more columns than this, whose Gram matrix outgrows the cache.
GROUP = 16  # rows that are summed in registers

# The rows of `work`. Each of the three sums has three: recent, total and lost digits.
SUMS, SQUARES, CORRELATIONS, SHIFT, SCALARS = 0, 3, 6, 9, 10
WEIGHT, TARGET_SUM, TARGET_SQUARES = 0, 2, 4  # the places in the row SCALARS, for `accumulate`


class _Block(NamedTuple):
    A: Array
    b: Array
    weights: Array
    target_mean: float


def depth_for(d: int) -> int:
    return DEPTH if d <= WIDE else 2 * DEPTH


class SummarySums:
    """One thread's running sums, with the Gram matrix if it is given a precision for that."""

    def __init__(self, d: int, shift: Array | None, precision: Precision | None) -> None:
        self.d = d
        self.work = padded(SCALARS + 1, d)
        self.work[SHIFT, :d] = 0.0 if shift is None else shift
        self.factors = np.zeros((2, GROUP))  # each row's √w and √w · b
        self.panels: Array | None = None
        self.upper: Array | None = None  # the Gram matrix, on and above its diagonal
        if precision is None:
            return
        width, depth = panel_width(precision), depth_for(d)
        count = ceil_div(d + TILE_ROWS, width)
        self.panels = padded(count * depth, width, precision).reshape(count, depth, width)
        self.upper = padded(count * width, count * width)

    def add(
        self, A: Array, b: Array = NOTHING, weights: Array = NOTHING, target_mean: float = 0.0
    ) -> bool:
        """Return whether the sums are still finite."""
        block = _Block(A, b, weights, target_mean)
        return _add_rows(block, self.work, self.factors, self.panels, self.upper)

    def result(self) -> Summary:
        def total(row: int) -> Array:
            return self.work[row + 1, : self.d] + self.work[row + 2, : self.d]

        gram = None
        if self.upper is not None:
            gram = np.empty((self.d, self.d))
            _mirror(self.upper, gram)
        weight, target_sum, target_squares = self.work[SCALARS, :6].reshape(3, 2).sum(axis=1)
        columns = total(SUMS), total(SQUARES), total(CORRELATIONS)
        return Summary(weight, *columns, target_sum, target_squares, gram)


@kernel
def _add_rows(block: _Block, work: Array, factors: Array, panels: Any, upper: Any) -> bool:
    """Add to `work`. Unless they are None, overwrite `panels` and add to `upper` too."""
    n = len(block.A)
    depth = DEPTH if panels is None else panels.shape[1]
    for lo in range(0, n, depth):
        hi = min(lo + depth, n)
        for first in range(lo, hi, GROUP):
            count = min(GROUP, hi - first)
            _weigh_group(block, first, count, work, factors)
            _sum_group(block.A, (first, count, first - lo), work, factors, panels)
        for row in (SUMS, SQUARES, CORRELATIONS):
            carry(work, row)
        if upper is not None:
            _multiply(panels, hi - lo, block.A, hi if hi < n else lo, upper)
    return work[SQUARES + 1].sum() < np.inf


@subroutine
def _weigh_group(block: _Block, first: int, count: int, work: Array, factors: Array) -> None:
    """Write these rows' `factors`, and add their weights and targets to `work`."""
    weights = sums = squares = 0.0
    for k in range(count):
        weight = block.weights[first + k] if len(block.weights) else 1.0
        target = block.b[first + k] - block.target_mean if len(block.b) else 0.0
        root = np.sqrt(weight) if len(block.weights) else 1.0
        factors[0, k] = root
        factors[1, k] = root * target
        weights += weight
        sums += weight * target
        squares += weight * target * target
    scalars = work[SCALARS]
    accumulate(scalars, WEIGHT, weights)
    accumulate(scalars, TARGET_SUM, sums)
    scalars[TARGET_SQUARES] += squares


@specialised
def _sum_group(A: Array, rows: tuple, work: Array, factors: Array, panels: Any) -> None:
    """`rows` has the first row, their count, and the row of `panels` that the first goes to."""
    first, count, to_row = rows
    d, width = A.shape[1], work.shape[1]
    stride = A.strides[0] // A.itemsize
    ahead = GROUP * stride if first + GROUP < len(A) else 0
    for j in range(0, d, LANES):
        shift = load(work, SHIFT * width + j)
        sums = squares = correlations = splat(0.0)
        to = 0
        if panels is not None:
            to = _position(panels, j) + to_row * panels.shape[2]
        for k in range(count):
            at = (first + k) * stride + j
            prefetch(A, at + ahead)
            root = splat(factors[0, k])
            value = (load_within(A, at, d - j) - shift) * root
            sums = sums + value * root
            squares = squares + value * value
            correlations = correlations + value * splat(factors[1, k])
            if panels is not None:
                store(panels, to + k * panels.shape[2], value)
        for row, recent in ((SUMS, sums), (SQUARES, squares), (CORRELATIONS, correlations)):
            store(work, row * width + j, load(work, row * width + j) + recent)


@specialised
def _position(panels: Array, column: int) -> int:
    """Where this column begins."""
    _, depth, width = panels.shape
    panel, within = divmod(np.uint32(column), np.uint32(width))
    return np.int64(panel) * depth * width + np.int64(within)


@subroutine
def _multiply(panels: Array, depth: int, A: Array, next_row: int, upper: Array) -> None:
    """Add the panels' Gram matrix to `upper`, and meanwhile prefetch A from `next_row` on."""
    d, width = A.shape[1], panels.shape[2]
    tiles = (d + width) * (d + TILE_ROWS) // (2 * width * TILE_ROWS) + 1  # about
    step = min(A.strides[0] // tiles + 1, 64)
    address = np.int64(A.ctypes.data) + next_row * A.strides[0]
    for j in range(0, d, width):
        right = _position(panels, j)
        for i in range(0, min(j + width, d), TILE_ROWS):
            left = _position(panels, i), _position(panels, i + 2), _position(panels, i + 4)
            columns = left[0], left[0] + 1, left[1], left[1] + 1, left[2], left[2] + 1
            add_tile(
                panels, (*columns, right, i * upper.shape[1] + j), depth, upper, (address, step)
            )
            address += step * depth


@kernel
def _mirror(upper: Array, out: Array) -> None:
    """Write the symmetric matrix with this upper triangle to `out`, a cache's worth at a time."""
    d = len(out)
    for top in range(0, d, 16):
        for j in range(top, d):
            for i in range(top, min(top + 16, j + 1)):
                out[i, j] = out[j, i] = upper[i, j]
