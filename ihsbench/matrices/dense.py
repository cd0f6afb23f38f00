"""A dense matrix, in memory or mapped from a file. It is never copied whole."""

from collections.abc import Callable, Iterator

import numpy as np

from ihsbench.matrices import threads
from ihsbench.matrices.base import Rows
from ihsbench.matrices.simd import (
    LANES,
    Array,
    frozen,
    inlined,
    kernel,
    load,
    load_first,
    padded,
    prefetch,
    splat,
    store,
    total,
)

GROUP = 32  # Rows summed plainly before their sum joins the compensated total.
AHEAD = 512  # How many values ahead of a stream to prefetch.
NO_TARGET = frozen(np.empty(0))


class Dense(Rows):
    """Kernels read C-ordered float32 and float64 in place. Anything else is converted one small block at a time.

    `transform(block, lo, hi)` is applied to each block as it is read.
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
        self.direct = floats and array.flags.c_contiguous and array.flags.aligned and transform is None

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
                _gradient(block, self.target(i, len(block)) if target else NO_TARGET, sums.work)
            return sums.result()

        return self.summed(share, self.nnz / 4)

    def gram_sums(self, x: Array) -> tuple[Array, Array]:
        def share(lo: int, hi: int) -> tuple[Array, Array]:
            G, sums = np.zeros((self.d, self.d)), GradientSums(x)
            for i, block in self.dense_blocks(lo, hi, self.block_rows(2048)):
                _gradient(block, self.target(i, len(block)), sums.work)
                block = block.astype(np.float64, copy=False)
                G += block.T @ block
            return G, sums.result()

        with threads.serial_blas(), np.errstate(all="ignore"):
            return self.summed(share, self.nnz * self.d / 32)

    def square_sums(self) -> Array:
        def share(lo: int, hi: int) -> Array:
            out = padded(1, self.d)
            for _, block in self.blocks(lo, hi):
                _squares(block, out)
            return out[0, : self.d]

        return self.summed(share, self.nnz / 4)


def gram(B: Array) -> Array:
    """BᵀB, split among the threads by rows."""
    with threads.serial_blas():
        first, *rest = threads.split(lambda lo, hi: B[lo:hi].T @ B[lo:hi], len(B), B.size * B.shape[1] / 32)
    for part in rest:
        first += part
    return first


class GradientSums:
    """One thread's running sums. The rows of `work` are x, the recent sum, the total, its lost digits, and norms."""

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
        store(work, 3 * width + j, load(work, 3 * width + j) + ((old - (new - kept)) + (recent - kept)))
        store(work, 2 * width + j, new)
        store(work, width + j, splat(0.0))


@inlined
def _residual(b: Array, i: int, end: int, fit: float, work: Array) -> float:
    if i >= end:
        return 0.0
    r = (b[i] if len(b) else 0.0) - fit
    work[4, 0] += r * r
    work[4, 1] += fit * fit
    return r


@kernel
def gradient_rows(A: Array, b: Array, lo: int, hi: int, work: Array) -> None:
    """Add the gradient of rows lo to hi to the recent sum, four rows at a time."""
    d, width = A.shape[1], work.shape[1]
    for i in range(lo, hi, 4):
        p0, p1, p2, p3 = i * d, min(i + 1, hi - 1) * d, min(i + 2, hi - 1) * d, min(i + 3, hi - 1) * d
        s0 = s1 = s2 = s3 = splat(0.0)
        ahead = p0 + max(AHEAD, 4 * d)
        for j in range(0, d, LANES):
            prefetch(A, ahead + 2 * j)
            prefetch(A, ahead + 2 * j + LANES)
            x = load(work, j)
            s0 = s0 + x * load_first(A, p0 + j, d - j)
            s1 = s1 + x * load_first(A, p1 + j, d - j)
            s2 = s2 + x * load_first(A, p2 + j, d - j)
            s3 = s3 + x * load_first(A, p3 + j, d - j)
        r0 = splat(_residual(b, i, hi, total(s0), work))
        r1 = splat(_residual(b, i + 1, hi, total(s1), work))
        r2 = splat(_residual(b, i + 2, hi, total(s2), work))
        r3 = splat(_residual(b, i + 3, hi, total(s3), work))
        for j in range(0, d, LANES):
            prefetch(A, ahead + 2 * (d + j))
            prefetch(A, ahead + 2 * (d + j) + LANES)
            first = r0 * load_first(A, p0 + j, d - j) + r1 * load_first(A, p1 + j, d - j)
            second = r2 * load_first(A, p2 + j, d - j) + r3 * load_first(A, p3 + j, d - j)
            store(work, width + j, load(work, width + j) + (first + second))


@kernel
def _gradient(A: Array, b: Array, work: Array) -> None:
    for i in range(0, len(A), GROUP):
        gradient_rows(A, b, i, min(i + GROUP, len(A)), work)
        carry(work)


@kernel
def _squares(A: Array, out: Array) -> None:
    n, d = A.shape
    for i in range(n):
        for j in range(0, d, LANES):
            prefetch(A, i * d + j + AHEAD)
            a = load_first(A, i * d + j, d - j)
            store(out, j, load(out, j) + a * a)
