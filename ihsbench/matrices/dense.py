"""A dense matrix, in memory or mapped from a file. It is never copied whole."""

from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import inlined, kernel
from ihsbench.kernels.vectors import (
    LANES,
    Vector,
    add_scaled,
    load,
    load_first,
    padded,
    prefetch,
    splat,
    store,
    total,
)
from ihsbench.matrices.base import Rows
from ihsbench.matrices.gram import GramSum

GROUP = 32  # Rows summed plainly before their sum joins the compensated total.
AHEAD = 3072  # How many values ahead of a stream to prefetch.
NO_TARGET = frozen(np.empty(0))


class Dense(Rows):
    """Kernels read contiguous rows of float32 or float64 in place.

    Anything else is converted a block at a time. `transform(block, lo, hi)` is applied to each
    block as it is read.
    """

    def __init__(
        self,
        array: Array,
        b: Array | None = None,
        start: int = 0,
        transform: Callable[[Array, int, int], Array] | None = None,
    ) -> None:
        self.array, self.b, self.start, self.transform = frozen(array), b, start, transform
        self.n, self.d = array.shape
        self.nnz, self.nbytes, self.gram_pairs = array.size, array.nbytes, np.inf
        self.streamed = isinstance(array, np.memmap)
        floats = array.dtype in (np.float32, np.float64)
        by_rows = array.flags.c_contiguous or array.strides[0] > array.strides[1] == array.itemsize
        self.direct = floats and by_rows and array.flags.aligned and transform is None

    def dense(self, lo: int, hi: int) -> Array:
        block = self.array[lo:hi]
        if self.direct:
            return block
        if self.transform:
            block = self.transform(block, lo, hi)
        return frozen(np.require(block, np.float64, ["C", "A"]))

    def blocks(self, lo: int, hi: int) -> Iterator[tuple[int, Array]]:
        """Rows lo to hi in as few pieces as kernels can read."""
        return self.dense_blocks(lo, hi, max(1, hi - lo) if self.direct else self.block_rows())

    def target(self, lo: int, rows: int) -> Array:
        return NO_TARGET if self.b is None else self.b[lo : lo + rows]

    def gradient_sums(self, x: Array, target: bool = True) -> Array:
        def share(lo: int, hi: int) -> Array:
            sums = GradientSums(x)
            for i, block in self.blocks(lo, hi):
                sweep(
                    block,
                    self.target(i, len(block)) if target else NO_TARGET,
                    sums.work,
                    None,
                    None,
                )
            return sums.result()

        return self.summed(share, self.nnz / 4)

    def gram_sums(self, x: Array) -> tuple[Array, Array]:
        def share(lo: int, hi: int) -> tuple[Array, Array]:
            G, sums = GramSum(self.d), GradientSums(x)
            for i, block in self.dense_blocks(lo, hi, G.rows):
                sweep(block, self.target(i, len(block)), sums.work, None, None)
                if not np.isfinite(sums.work[4, 1]):  # The caller will say where.
                    return np.full((self.d, self.d), np.nan), sums.result()
                G.add(block)
            return G.result(), sums.result()

        with threads.serial_blas():
            return self.summed(share, self.nnz * self.d / 32)

    def first_sums(self, x: Array) -> tuple[Array, Array]:
        def share(lo: int, hi: int) -> tuple[Array, Array]:
            sums, squares = GradientSums(x), padded(1, self.d)
            for i, block in self.dense_blocks(lo, hi, 4 * self.block_rows()):
                _squares(block, squares)
                sweep(block, self.target(i, len(block)), sums.work, None, None)
            return sums.result(), squares[0, : self.d]

        return self.summed(share, self.nnz / 4)

    def square_sums(self) -> Array:
        def share(lo: int, hi: int) -> Array:
            out = padded(1, self.d)
            for _, block in self.blocks(lo, hi):
                _squares(block, out)
            return out[0, : self.d]

        return self.summed(share, self.nnz / 4)


class GradientSums:
    """One thread's running sums.

    The rows of `work` are x, the recent sum, the total, its lost digits, and ‖b − Ax‖² and ‖Ax‖².
    """

    def __init__(self, x: Array) -> None:
        self.d = len(x)
        self.work = padded(5, self.d)
        self.work[0, : self.d] = x

    def result(self) -> Array:
        return np.concatenate([self.work[2, : self.d] + self.work[3, : self.d], self.work[4, :2]])


@inlined
def carry(work: Array) -> None:
    """Move the recent sum into the total, keeping the rounding error (Knuth's two-sum).

    A plain sum over n rows would be √n times less accurate than QR on ill-conditioned problems.
    """
    width = work.shape[1]
    for j in range(0, width, LANES):
        recent, old = load(work, width + j), load(work, 2 * width + j)
        new = old + recent
        kept = new - old
        store(
            work,
            3 * width + j,
            load(work, 3 * width + j) + ((old - (new - kept)) + (recent - kept)),
        )
        store(work, 2 * width + j, new)
        store(work, width + j, splat(0.0))


@kernel
def sweep(A: Array, b: Array, work: Any, places: Any, out: Any) -> None:
    """Read the rows once. Add their gradient to `work`, and add ± each row to some rows of `out`.

    Either job is left out, at compile time, if its array is None. `places[k, i]` is twice a row of
    `out`, plus one to subtract. A row's share of the gradient is added two rows later, so that no
    load waits for a sum.
    """
    n, d = A.shape
    stride = A.strides[0] // A.itemsize
    older = newer = rss = fitted = 0.0
    for i in range(n + (0 if work is None else 2)):
        row, earlier = min(i, n - 1) * stride, max(i - 2, 0) * stride
        sign, to = 0.0, 0
        if out is not None and i < n:
            sign, to = _sign_and_start(places[0, i], out)
        fit = _visit_row(A, (row, earlier), older, work, (sign, to), out)
        if out is not None and i < n:
            for k in range(1, len(places)):
                sign, to = _sign_and_start(places[k, i], out)
                add_scaled(out, to, sign, A, row, d)
        if work is not None:
            fit = fit if i < n else 0.0
            older, newer = newer, (b[i] if i < len(b) else 0.0) - fit
            rss += newer * newer
            fitted += fit * fit
            if i % GROUP == GROUP - 1 or i == n + 1:
                work[4, 0] += rss
                work[4, 1] += fitted
                rss = fitted = 0.0
                carry(work)


@inlined
def _sign_and_start(place: int, out: Array) -> tuple[float, int]:
    return 1.0 - 2 * (place & 1), (place >> 1) * out.shape[1]


@numba.njit(forceinline=True, _nrt=False)
def _visit_row(
    A: Array, rows: tuple[int, int], residual: float, work: Any, place: tuple[float, int], out: Any
) -> float:
    """Return this row's aᵀx, and add it to `out` and the earlier row's gradient to `work`."""
    row, earlier = rows
    d = A.shape[1]
    last = (d - 1) // LANES * LANES
    dot, r, sign = splat(0.0), splat(residual), splat(place[0])
    for j in range(0, last, LANES):
        prefetch(A, row + j + AHEAD)
        a = load(A, row + j)
        _add_to_sketch(out, place[1] + j, sign, a)
        dot = _add_to_gradient(work, j, r, load(A, earlier + j), a, dot)
    prefetch(A, row + last + AHEAD)
    a = load_first(A, row + last, d - last)
    _add_to_sketch(out, place[1] + last, sign, a)
    return total(_add_to_gradient(work, last, r, load_first(A, earlier + last, d - last), a, dot))


@numba.njit(forceinline=True, _nrt=False)
def _add_to_sketch(out: Any, at: int, sign: Vector, a: Vector) -> None:
    if out is not None:
        store(out, at, load(out, at) + sign * a)


@numba.njit(forceinline=True, _nrt=False)
def _add_to_gradient(work: Any, j: int, r: Vector, earlier: Vector, a: Vector, dot: Vector) -> Any:
    if work is not None:
        recent = work.shape[1] + j
        store(work, recent, load(work, recent) + r * earlier)
        return dot + a * load(work, j)
    return dot


@kernel
def _squares(A: Array, out: Array) -> None:
    (n, d), stride = A.shape, A.strides[0] // A.itemsize
    for i in range(n):
        for j in range(0, d, LANES):
            prefetch(A, i * stride + j + AHEAD)
            a = load_first(A, i * stride + j, d - j)
            store(out, j, load(out, j) + a * a)
