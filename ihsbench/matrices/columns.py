"""A dense matrix stored by columns, as in Fortran order or a data frame. It is not copied."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import inlined, kernel, specialised, subroutine
from ihsbench.kernels.vectors import (
    LANES,
    Vector,
    array_at,
    load,
    load_within,
    prefetch,
    splat,
    store,
    total,
    transposed,
)
from ihsbench.matrices.dense import STRETCH, Dense
from ihsbench.matrices.gradient import (
    RECENT,
    SHIFT,
    Gradient,
    GradientSums,
    X,
    bank,
    carry,
    weigh_row,
)
from ihsbench.matrices.loss_pass import CURVATURES, ETA, HEIGHT, PULLS, Formula, Terms, weigh
from ihsbench.matrices.rows import Rows


class _Table(NamedTuple):
    """The columns, as kernels read them."""

    addresses: Array
    first: Array  # the first column, which tells the type and length of all


class ByColumns(Dense):
    """Columns of float32, or of float64, each contiguous but anywhere in memory."""

    def __init__(
        self, columns: Sequence[Array] | Array, b: Array | None = None, start: int = 0
    ) -> None:
        self.b, self.start = b, start
        self._columns = columns  # Their addresses are good only as long as they live.
        self._places = np.arange(len(columns))  # of those in use
        self._table = _Table(frozen(_addresses(columns)), frozen(columns[0]))
        self.n, self.d = len(columns[0]), len(columns)
        self.nnz = self.n * self.d
        self.nbytes = self.nnz * columns[0].itemsize
        self.streamed = isinstance(columns, np.memmap)
        self.in_place = False

    def stored(self, lo: int, hi: int) -> Array:
        block = np.empty((hi - lo, self.d))
        _copy_rows(self._table, lo, block)
        return frozen(block)

    def with_columns(self, chosen: Array) -> Rows:
        table = self._table._replace(addresses=frozen(self._table.addresses[chosen]))
        nnz = self.n * len(chosen)
        sizes = {"d": len(chosen), "nnz": nnz, "nbytes": nnz * table.first.itemsize}
        return self._but(_table=table, _places=self._places[chosen], **sizes)

    def stored_rows(self, chosen: slice | Array) -> Rows:
        places = self._places.tolist()
        return ByColumns([np.ascontiguousarray(self._columns[j][chosen]) for j in places])

    def add_gradient(self, sums: GradientSums, lo: int, hi: int) -> None:
        scratch = np.empty(HEIGHT)
        for first, last in threads.spans(lo, hi, max(HEIGHT, STRETCH // self.d)):
            _add_gradient(self._table, first, last, sums.for_rows(first, last), scratch)

    def add_loss(self, formula: Formula, terms: Terms, lo: int, hi: int) -> None:
        for first, last in threads.spans(lo, hi, max(HEIGHT, STRETCH // self.d)):
            _add_loss(self._table, first, last, formula, terms)


def _addresses(columns: Sequence[Array] | Array) -> Array:
    if isinstance(columns, np.ndarray):
        return columns.ctypes.data + columns.strides[0] * np.arange(len(columns))
    return np.array([column.ctypes.data for column in columns])


@inlined
def _column(table: _Table, j: int) -> Array:
    return array_at(table.addresses[j], table.first)


@kernel
def _copy_rows(table: _Table, lo: int, out: Array) -> None:
    """Write the rows from `lo` on to `out`, in squares of eight. Those at the edges overlap."""
    n, d = out.shape
    if min(n, d) < LANES:
        for j in range(d):
            for i in range(n):
                out[i, j] = _column(table, j)[lo + i]
        return
    for left in range(0, d, LANES):
        j = min(left, d - LANES)
        for top in range(0, n, LANES):
            i = min(top, n - LANES)
            first, last = _four(table, j, lo + i), _four(table, j + 4, lo + i)
            rows = transposed((*first, *last))
            for k in range(LANES):
                store(out, (i + k) * d + j, rows[k])


@specialised
def _four(table: _Table, j: int, i: int) -> tuple:
    """A vector from each of four columns, from row i on."""
    a, b = _fetch(table, j, i), _fetch(table, j + 1, i)
    return a, b, _fetch(table, j + 2, i), _fetch(table, j + 3, i)


@specialised
def _fetch(table: _Table, j: int, i: int) -> Vector:
    prefetch(_column(table, min(j + LANES, len(table.addresses) - 1)), i)
    return load(_column(table, j), i)


@kernel
def _add_gradient(table: _Table, lo: int, hi: int, gradient: Gradient, scratch: Array) -> None:
    """Add the share of rows lo to hi to `gradient.work`. Overwrites `scratch`."""
    for first in range(lo, hi, HEIGHT):
        count = min(HEIGHT, hi - first)
        _write_products(table, first, count, gradient.work, scratch)
        scalars = (0.0, 0.0, 0.0)
        for i in range(count):
            scratch[i], scalars = weigh_row(gradient, first - lo + i, scratch[i], scalars)
        for i in range(count, HEIGHT):
            scratch[i] = 0.0
        _add_correlations(table, first, count, scratch, gradient.work)
        bank(gradient.work, scalars)


@subroutine
def _write_products(table: _Table, first: int, count: int, work: Array, out: Array) -> None:
    """Write each row's (a − shift)ᵀx to `out`."""
    for i in range(HEIGHT):
        out[i] = 0.0
    for j in range(len(table.addresses)):
        if work[X, j] != 0:
            column, x, shift = _column(table, j), splat(work[X, j]), splat(work[SHIFT, j])
            for i in range(0, count, LANES):
                store(
                    out, i, load(out, i) + x * (load_within(column, first + i, count - i) - shift)
                )


@subroutine
def _add_correlations(table: _Table, first: int, count: int, residuals: Array, work: Array) -> None:
    """Add each column's product with the residuals to `work`, and prefetch its next rows."""
    for j in range(len(table.addresses)):
        column, shift, lanes = _column(table, j), splat(work[SHIFT, j]), splat(0.0)
        for i in range(0, count, LANES):
            prefetch(column, first + HEIGHT + i)
            lanes = lanes + load(residuals, i) * (load_within(column, first + i, count - i) - shift)
        work[RECENT, j] += total(lanes)


@kernel
def _add_loss(table: _Table, lo: int, hi: int, formula: Formula, terms: Terms) -> None:
    """For rows lo to hi. Writes to all of `terms` but what is given."""
    for first in range(lo, hi, HEIGHT):
        count = min(HEIGHT, hi - first)
        _write_products(table, first, count, terms.given, terms.scratch[ETA])
        weigh(formula, terms, first, count)
        _add_loss_sums(table, first, count, terms)
        carry(terms.sums, 0)


@subroutine
def _add_loss_sums(table: _Table, first: int, count: int, terms: Terms) -> None:
    scratch, width = terms.scratch, terms.given.shape[1]
    scratch[PULLS:, count:] = 0.0
    for j in range(len(table.addresses)):
        column, shift = _column(table, j), splat(terms.given[SHIFT, j])
        descent = sums = squares = splat(0.0)
        for i in range(0, count, LANES):
            prefetch(column, first + HEIGHT + i)
            a = load_within(column, first + i, count - i) - shift
            weighted = load(scratch, CURVATURES * HEIGHT + i) * a
            descent = descent + load(scratch, PULLS * HEIGHT + i) * a
            sums, squares = sums + weighted, squares + weighted * a
        for k, lanes in enumerate((descent, sums, squares)):
            terms.sums[0, k * width + j] = total(lanes)
