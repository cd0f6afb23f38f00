"""A Dask array, chunked by rows. Blocks stay on the workers, and only small results travel, summed in a tree."""

import uuid
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.matrices.base import Matrix, Rows, add
from ihsbench.matrices.inputs import as_rows, check_shape, vector

T = TypeVar("T")
FAN_IN = 8


class Distributed(Matrix):
    """Runs on Dask's current scheduler. Unless A is persisted, each pass computes its blocks again."""

    streamed = remote = True

    def __init__(self, A: da.Array, b: Any) -> None:
        check_shape(A.shape)
        if np.isnan(A.shape).any() or np.isnan(getattr(b, "shape", 0)).any():
            raise InputError("the sizes of the chunks are unknown. Call compute_chunk_sizes() on the array first.")
        self.n, self.d = A.shape
        A = A.rechunk({1: -1})
        edges = np.cumsum([0, *A.chunks[0]]).tolist()
        b = None if b is None else self._aligned(b, A.chunks[0])
        self._arrays = A, b  # Persisted blocks live only as long as their array.
        targets = [None] * len(A.chunks[0]) if b is None else b.to_delayed().ravel()
        blocks = zip(A.to_delayed().ravel(), targets, edges, A.chunks[0], strict=False)
        self._blocks = [(block, target, start) for block, target, start, rows in blocks if rows]
        self.nnz, self.gram_pairs = self.n * self.d, np.inf
        if sp.issparse(A._meta):  # Judge the whole by its first block.
            nnz, pairs, rows = dask.compute(dask.delayed(_on_block)(_sparsity, *self._blocks[0]))[0]
            self.nnz, self.gram_pairs = nnz * self.n / rows, pairs * self.n / rows
        self.nbytes = self.nnz * A.dtype.itemsize

    def _aligned(self, b: Any, chunks: tuple[int, ...]) -> Any:
        if not isinstance(b, da.Array):
            # Put b on the workers once, or it would travel with every pass.
            return da.from_array(vector("b", b, self.n, "row of A"), (chunks,), name=False).persist()
        if b.shape not in ((self.n,), (self.n, 1)):
            raise InputError(f"b must have one value for each row of A ({self.n}), but its shape is {b.shape}")
        return b.rechunk({0: chunks})

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        shared = dask.delayed(_Opaque(task), name=f"task-{uuid.uuid4().hex}", traverse=False)
        parts = [dask.delayed(_on_block)(shared, *block) for block in self._blocks]
        while len(parts) > 1:
            parts = [dask.delayed(reduce)(combine, parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
        return parts[0].compute()


class _Opaque:
    """Keeps Dask from looking inside a task, and lets every block share one copy of it."""

    def __init__(self, task: Callable[[Rows], Any]) -> None:
        self.task = task


def _on_block(task: Any, block: Any, b: Any, start: int) -> Any:
    with threads.limit(1):  # Dask runs one task a core already.
        return task.task(as_rows(block, b, start))


_sparsity = _Opaque(lambda rows: (rows.nnz, rows.gram_pairs, rows.n))
