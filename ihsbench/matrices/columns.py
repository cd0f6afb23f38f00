"""A dense matrix stored by columns, as in Fortran order or a data frame. It is not copied."""

from collections.abc import Iterator

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.levels import native
from ihsbench.matrices.base import STRETCH, Rows, Stretch
from ihsbench.matrices.dense import Dense


class ByColumns(Dense):
    """Columns of float32, or of float64, each contiguous but anywhere in memory."""

    def __init__(
        self, columns: list[Array] | Array, b: Array | None = None, start: int = 0
    ) -> None:
        self.b, self.start = b, start
        self._columns, self._storage = columns, native.Storage.columns(columns)
        self.n, self.d = len(columns[0]), len(columns)
        self.nnz = self.n * self.d
        self.nbytes = self.nnz * columns[0].itemsize
        self.streamed = isinstance(columns[0], np.memmap)
        self.in_place = False

    def stored(self, lo: int, hi: int) -> Array:
        block = np.empty((hi - lo, self.d))
        native.write_rows(self._storage.rows(lo, hi), block)
        return block

    def stretches(self, lo: int, hi: int) -> Iterator[Stretch]:
        for first, last in threads.spans(lo, hi, max(512, STRETCH // max(self.d, 1))):
            yield slice(first, last), self._storage.rows(first, last)

    def with_columns(self, chosen: Array) -> Rows:
        columns = [self._columns[j] for j in chosen.tolist()]
        if not columns:
            return self.stored_as(Dense(np.empty((self.n, 0))))
        return self.stored_as(ByColumns(columns))

    def stored_rows(self, chosen: slice | Array) -> Rows:
        return ByColumns([np.ascontiguousarray(column[chosen]) for column in self._columns])
