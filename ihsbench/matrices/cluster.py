"""A Dask array, chunked by rows. Blocks stay on the workers, and only small results travel."""

import uuid
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Rows, add
from ihsbench.matrices.inputs import MatrixLike, as_rows, check_shape, vector

T = TypeVar("T")
FAN_IN = 8


class Block(NamedTuple):
    """Some rows, not yet computed."""

    A: Delayed
    b: Delayed | None
    start: int


class Distributed(Matrix):
    """Runs on Dask's current scheduler. Unless A is persisted, each pass computes it again."""

    streamed = remote = True

    def __init__(self, A: da.Array, b: ArrayLike | None) -> None:
        check_shape(A.shape)
        if np.isnan(A.shape).any() or np.isnan(getattr(b, "shape", 0)).any():
            remedy = "Call compute_chunk_sizes() on the array first."
            raise InputError(f"the sizes of the chunks are unknown. {remedy}")
        self.n, self.d = A.shape
        A = A.rechunk({1: -1})
        target = None if b is None else _aligned(b, A.chunks[0])
        self._arrays = A, target  # Persisted blocks live only as long as their array.
        self._blocks = _blocks(A, target)
        self.nnz, self.gram_pairs = self.n * self.d, np.inf
        if sp.issparse(A._meta):  # Judge the whole by its first block.
            first = dask.delayed(_on_block)(_Opaque(_sparsity), *self._blocks[0])
            self.nnz, self.gram_pairs = self.n * first.compute()
        self.nbytes = self.nnz * A.dtype.itemsize

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        """The results are combined in a tree."""
        shared = dask.delayed(_Opaque(task), name=f"task-{uuid.uuid4().hex}", traverse=False)
        parts = [dask.delayed(_on_block)(shared, *block) for block in self._blocks]
        while len(parts) > 1:
            groups = [parts[k : k + FAN_IN] for k in range(0, len(parts), FAN_IN)]
            parts = [dask.delayed(reduce)(combine, group) for group in groups]
        return parts[0].compute()


def _aligned(b: ArrayLike, chunks: tuple[int, ...]) -> da.Array:
    """b in the same chunks as A's rows."""
    n = sum(chunks)
    if not isinstance(b, da.Array):
        # Put b on the workers once, or it would travel with every pass.
        return da.from_array(vector("b", b, n, "row of A"), (chunks,), name=False).persist()
    if b.shape not in ((n,), (n, 1)):
        wanted = f"one value for each row of A ({n})"
        raise InputError(f"b must have {wanted}, but its shape is {b.shape}")
    return b.rechunk({0: chunks})


def _blocks(A: da.Array, b: da.Array | None) -> list[Block]:
    """The chunks that have rows."""
    sizes = A.chunks[0]
    starts = np.cumsum([0, *sizes[:-1]]).tolist()
    targets = [None] * len(sizes) if b is None else b.to_delayed().ravel()
    blocks = map(Block, A.to_delayed().ravel(), targets, starts)
    return [block for block, size in zip(blocks, sizes, strict=True) if size]


class _Opaque:
    """Keeps Dask from looking inside a task, and lets every block share one copy of it."""

    def __init__(self, task: Callable[[Rows], object]) -> None:
        self.task = task


def _on_block(shared: _Opaque, A: MatrixLike, b: Array | None, start: int) -> object:
    with threads.limit(1):  # Dask runs one task a core already.
        return shared.task(as_rows(A, b, start))


def _sparsity(rows: Rows) -> Array:
    """The stored values and the Gram kernel's products in an average row."""
    return np.array([rows.nnz, rows.gram_pairs]) / rows.n
