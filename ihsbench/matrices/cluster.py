"""A Dask array, chunked by rows. Blocks stay on the workers, and only small results travel."""

import uuid
from collections.abc import Callable
from functools import cached_property, reduce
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
from ihsbench.matrices.inputs import (
    MatrixLike,
    Targets,
    as_rows,
    check_shape,
    checked_target,
    row_weights,
)

T = TypeVar("T")
FAN_IN = 8
SAMPLE = 32  # rows to bring here, for a guess at the means


class Block(NamedTuple):
    """Some rows, not yet computed."""

    A: Delayed
    b: Delayed | None
    start: int
    weights: Delayed | None
    offsets: Delayed | None


class Distributed(Matrix):
    """Runs on Dask's current scheduler. Unless A is persisted, each pass computes it again."""

    streamed = remote = True

    def __init__(
        self,
        A: da.Array,
        b: ArrayLike | Targets | None,
        weights: ArrayLike | None,
        offsets: ArrayLike | None,
    ) -> None:
        check_shape(A.shape)
        if np.isnan(A.shape).any() or np.isnan(getattr(b, "shape", 0)).any():
            remedy = "Call compute_chunk_sizes() on the array first."
            raise InputError(f"the sizes of the chunks are unknown. {remedy}")
        self.n, self.d = A.shape
        A = A.rechunk({1: -1})
        chunks = A.chunks[0]
        target = None if b is None else _aligned_target(b, chunks)
        weight = None if weights is None else _aligned_weights(weights, chunks)
        offset = None if offsets is None else _aligned_target(offsets, chunks, "offset")
        self._arrays = (
            A,
            target,
            weight,
            offset,
        )  # Persisted blocks live only as long as their array.
        self._blocks = _blocks(*self._arrays)
        self.nnz, self.gram_pairs, self.sparse = self.n * self.d, np.inf, sp.issparse(A._meta)
        if self.sparse:  # Judge the whole by its first block.
            first = dask.delayed(_on_block)(_Opaque(_sparsity), *self._blocks[0])
            self.nnz, self.gram_pairs = self.n * first.compute()
        self.nbytes = self.nnz * A.dtype.itemsize

    @cached_property
    def _sample(self) -> Rows:
        parts = dask.delayed(_sampled)(self._blocks[0], SAMPLE)
        return as_rows(*parts.compute())

    def some_rows(self) -> Rows:
        """The top of the first block."""
        return self._sample

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        """The results are combined in a tree."""
        shared = dask.delayed(_Opaque(task), name=f"task-{uuid.uuid4().hex}", traverse=False)
        parts = [dask.delayed(_on_block)(shared, *block) for block in self._blocks]
        while len(parts) > 1:
            groups = [parts[k : k + FAN_IN] for k in range(0, len(parts), FAN_IN)]
            parts = [dask.delayed(reduce)(combine, group) for group in groups]
        return parts[0].compute()


def _aligned_target(b: ArrayLike | Targets, chunks: tuple[int, ...], name: str = "b") -> da.Array:
    """b in the same chunks as A's rows."""
    n, several = sum(chunks), isinstance(b, Targets)
    values = b.columns if isinstance(b, Targets) else b
    if not isinstance(values, da.Array):
        return _on_workers(checked_target(b, n, name), chunks)
    if len(values) != n or not (several or values.shape[1:] in ((), (1,))):
        wanted = f"one value for each row of A ({n})"
        raise InputError(f"{name} must have {wanted}, but its shape is {values.shape}")
    return values.rechunk((chunks, -1)) if several else values.reshape(n).rechunk((chunks,))


def _aligned_weights(weights: ArrayLike, chunks: tuple[int, ...]) -> da.Array:
    n = sum(chunks)
    if not isinstance(weights, da.Array):
        return _on_workers(row_weights("weights", weights, n), chunks)
    if weights.shape != (n,):
        wanted = f"one value for each row of A ({n})"
        raise InputError(f"weights must have {wanted}, but its shape is {weights.shape}")
    aligned = weights.astype(float).rechunk((chunks,)).persist()
    row_weights("weights", np.array(dask.compute(aligned.min(), aligned.max())), 2)
    return aligned


def _on_workers(values: Array, chunks: tuple[int, ...]) -> da.Array:
    """Send them once, or they would travel with every pass."""
    return da.from_array(values, (chunks, *values.shape[1:]), name=False).persist()


def _blocks(
    A: da.Array, b: da.Array | None, weights: da.Array | None, offsets: da.Array | None
) -> list[Block]:
    """The chunks that have rows."""
    sizes = A.chunks[0]

    def chunks_of(array: da.Array | None) -> list[Delayed | None]:
        return [None] * len(sizes) if array is None else list(array.to_delayed().ravel())

    starts = np.cumsum([0, *sizes[:-1]]).tolist()
    blocks = map(
        Block, A.to_delayed().ravel(), chunks_of(b), starts, chunks_of(weights), chunks_of(offsets)
    )
    return [block for block, size in zip(blocks, sizes, strict=True) if size]


class _Opaque:
    """Keeps Dask from looking inside a task, and lets every block share one copy of it."""

    def __init__(self, task: Callable[[Rows], object]) -> None:
        self.task = task


def _on_block(
    shared: _Opaque,
    A: MatrixLike,
    b: Array | None,
    start: int,
    weights: Array | None,
    offsets: Array | None,
) -> object:
    with threads.limit(1):  # Dask runs one task a core already.
        contiguous = None if weights is None else np.require(weights, float, ["C", "A"])
        return shared.task(as_rows(A, _as_target(b), start, contiguous, offsets))


def _sampled(block: tuple, rows: int) -> tuple:
    """The arguments of `as_rows` for the top of a computed block."""
    A, b, start, weights, offsets = block
    top = A.tocsr()[:rows] if sp.issparse(A) else A[:rows]
    wholes = b, weights, offsets
    b, weights, offsets = (None if part is None else np.array(part[:rows]) for part in wholes)
    return top, _as_target(b), start, weights, offsets


def _as_target(b: Array | None) -> Array | Targets | None:
    return Targets(b) if b is not None and b.ndim == 2 else b


def _sparsity(rows: Rows) -> Array:
    """The stored values and the Gram kernel's products in an average row."""
    return np.array([rows.nnz, rows.gram_pairs]) / rows.n
