"""A dense matrix, in memory or mapped from a file. It is never copied whole."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import NOTHING, Array, frozen, or_nothing
from ihsbench.kernels.levels import native
from ihsbench.matrices.base import STRETCH, Rows, Stretch, add, column_squares
from ihsbench.matrices.passes import DenseSummary
from ihsbench.matrices.summary import Precision, Summary

MOST_COPIED = 2**21  # A few columns with no more values than this are copied, for quicker passes.


class Dense(Rows):
    """Kernels read contiguous rows of float32 or float64 in place.

    Anything else is converted a block at a time, and so is a choice of columns.
    """

    gram_pairs = np.inf

    def __init__(self, array: Array, b: Array | None = None, start: int = 0) -> None:
        self.array, self.b, self.start = frozen(array), b, start
        self.n, self.d = array.shape
        self.nnz, self.nbytes = array.size, array.nbytes
        self.streamed = isinstance(array, np.memmap)
        self.chosen: Array | None = None
        by_rows = array.flags.c_contiguous or array.strides[0] > array.strides[1] == array.itemsize
        is_float = array.dtype in (np.float32, np.float64)
        self.in_place = self._readable = by_rows and is_float and array.flags.aligned

    @property
    def direct(self) -> bool:
        """Whether `array` is the matrix as the view shows it, in a form that kernels read."""
        return self.in_place and not self.view.changes_rows

    def stored(self, lo: int, hi: int) -> Array:
        block = self.array[lo:hi]
        if self.in_place:
            return block
        if not self._readable:
            block = np.require(block, np.float64, ["C", "A"])
        if self.chosen is None:
            return block
        out = np.empty((len(block), self.d))  # NumPy's `take` is four times slower.
        native.write_columns(native.Storage.dense(block), self.chosen, out)
        return out

    def with_columns(self, chosen: Array) -> Rows:
        in_array = chosen if self.chosen is None else self.chosen[chosen]
        view = self._but(d=len(chosen), nnz=self.n * len(chosen), chosen=in_array, in_place=False)
        is_small = 0 < 3 * view.d <= self.d and view.nnz <= MOST_COPIED and not self.streamed
        return view.stored_as(Dense(view.stored(0, self.n))) if is_small and self.in_place else view

    def stored_rows(self, chosen: slice | Array) -> Rows:
        rows = Dense(self.array[chosen])
        return rows if self.chosen is None else rows.with_columns(self.chosen)

    def stretches(self, lo: int, hi: int) -> Iterator[Stretch]:
        height = max(1, STRETCH // self.d) if self.in_place else self.block_rows()
        for first, last in threads.spans(lo, hi, height):
            yield slice(first, last), native.Storage.dense(self.stored(first, last))

    def gradient_sums_each(self, X: Array) -> Array:
        def share(lo: int, hi: int) -> Array:
            sums = np.zeros((len(X), self.d + 2))
            for i, block in self.dense_blocks(lo, hi, self.block_rows(128)):
                fits = block @ X.T
                residuals = self.targets(i, i + len(block)) - fits
                sums[:, :-2] += residuals.T @ block
                sums[:, -2] += column_squares(residuals)
                sums[:, -1] += column_squares(fits)
            return sums

        with threads.serial_blas():
            return self.summed(share, self.pass_work * len(X), holds=2 * X.size)

    def local_summary(self, precision: Precision | None) -> Summary:
        return summarise_densely(self, precision, self.in_place)


def summarise_densely(rows: Rows, precision: Precision | None, in_place: bool = False) -> Summary:
    """`local_summary` from `rows.stored`, which makes a copy unless `in_place`."""
    several = rows.b is not None and rows.b.ndim == 2
    view, d = rows.view, rows.d
    b, mean = (NOTHING, 0.0) if rows.b is None or several else (rows.b, float(view.target_mean))
    height = _block_height(rows, in_place and not several)

    def share(lo: int, hi: int) -> Summary:
        sums, targets = (
            DenseSummary(d, or_nothing(view.shift), precision),
            _TargetSums(0.0, 0.0, 0.0),
        )
        for first, last in threads.spans(lo, hi, height):
            block = native.Storage.dense(rows.stored(first, last))
            sums.add(block, b[first:last], rows.weights[first:last], mean)
            if not sums.is_finite:
                break  # The caller will say where A is at fault.
            if several:
                targets = _TargetSums(*add(targets, _target_sums(rows, first, last)))
        return replace(sums.result(), **targets._asdict()) if several else sums.result()

    work = rows.n * d * (1 / 4 if precision is None else max(d / 32, 1 / 4))
    with threads.serial_blas(), np.errstate(all="ignore"):
        return rows.summed(share, work, holds=0 if precision is None else 3 * d * d)


def _block_height(rows: Rows, in_place: bool) -> int:
    """The rows to hand to the kernel at a time: a whole number of those that it multiplies."""
    wanted = STRETCH // rows.d if in_place else rows.block_rows()
    depth = native.gram_depth(rows.d)
    return max(1, wanted // depth) * depth


class _TargetSums(NamedTuple):
    """These fields of a `Summary`, for several targets."""

    correlations: Any
    target_sum: Any
    target_squares: Any


@np.errstate(all="ignore")
def _target_sums(rows: Rows, lo: int, hi: int) -> _TargetSums:
    """Rows lo to hi have just been read, so they are in the cache."""
    B, weights = rows.targets(lo, hi), rows.weights[lo:hi]
    roots = np.sqrt(weights) if len(weights) else np.ones(hi - lo)
    return _TargetSums((B.T @ rows.dense(lo, hi)).T, roots @ B, column_squares(B))


def gram(B: Array, precision: Precision = np.float64) -> Array:
    """BᵀB, split among the threads by rows."""
    return Dense(B).local_gram(precision)
