"""What solvers and sketches see of the data: A and its target b, as a sum over blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Point:
    """What one pass over the data tells about x."""

    x: Array
    gradient: Array  # Aᵀ(b − Ax), the direction of descent
    rss: float  # ‖b − Ax‖²
    fit: float  # ‖Ax‖²

    @classmethod
    def unpack(cls, x: Array, sums: Array) -> "Point":
        """From the d + 2 sums that `Rows.gradient_sums` returns."""
        return cls(x, sums[:-2], float(sums[-2]), float(sums[-1]))


def add(a: Any, b: Any) -> Any:
    """The sum of two arrays, or of two tuples of arrays."""
    return tuple(map(add, a, b)) if isinstance(a, tuple) else a + b


def triangular_factor(*blocks: Array) -> Array:
    """R of the blocks stacked, so that RᵀR is the sum of their Gram matrices."""
    stack = np.asfortranarray(np.vstack(blocks, dtype=np.float64))
    packed = lapack.dgeqrt(min(32, *stack.shape), stack, overwrite_a=True)[0]
    return np.triu(packed[: stack.shape[1]])


class Matrix(ABC):
    """An n × d matrix with an optional target. All access goes through `reduce`."""

    n: int
    d: int
    nnz: float  # stored values; an estimate on a cluster
    gram_pairs: float  # products that a sparse Gram kernel would form; infinite if dense
    nbytes: float
    streamed = False  # a pass may have to wait for a disk or a network
    remote = False
    _norms: Array | None = None  # remembered from the first pass

    @property
    def sparse(self) -> bool:
        return self.gram_pairs < np.inf

    @abstractmethod
    def reduce(self, task: Callable[["Rows"], T], combine: Callable[[T, T], T] = add) -> T:
        """Apply `task` to each block of rows where it lives, and combine the results."""

    def evaluate(self, x: Array) -> Point:
        """The gradient at x, formed from the residual b − Ax and never through AᵀA."""
        if self._norms is not None:
            return Point.unpack(x, self.reduce(methodcaller("gradient_sums", x)))
        # The first pass also checks A.
        sums, squares = self.reduce(methodcaller("first_sums", x))
        self._keep_norms(squares)
        return Point.unpack(x, sums)

    def correlations(self) -> Array:
        """Aᵀb."""
        return self.evaluate(np.zeros(self.d)).gradient

    def times(self, v: Array) -> tuple[Array, float]:
        """AᵀAv and ‖Av‖², in one pass."""
        sums = self.reduce(methodcaller("gradient_sums", v, target=False))
        return -sums[:-2], float(sums[-1])

    def gram(self, x: Array) -> tuple[Array, Point]:
        """AᵀA and the gradient at x, in one pass."""
        G, sums = self.reduce(methodcaller("gram_sums", x))
        if self._norms is None:
            self._keep_norms(np.diag(G))
        return G, Point.unpack(x, sums)

    def qr_factor(self) -> Array:
        """R of a QR factorisation of A. It keeps the digits that AᵀA loses."""
        return self.reduce(methodcaller("local_qr_factor"), triangular_factor)

    def norms(self) -> Array:
        """The columns' Euclidean norms. Raises if A holds NaN or infinity."""
        if self._norms is None:
            return self._keep_norms(self.reduce(methodcaller("square_sums")))
        return self._norms

    def _keep_norms(self, squares: Array) -> Array:
        self._norms = np.sqrt(np.maximum(self.finite(squares), 0))
        check_range("A", self._norms)
        return self._norms

    def finite(self, result: Array) -> Array:
        """Return the result of a pass, or say which value of A spoilt it, by a second pass."""
        with np.errstate(all="ignore"):
            sound = np.isfinite(result.sum())
        if not sound:
            self.reduce(methodcaller("check_finite"), lambda a, b: None)
            raise out_of_range("A")
        return result


class Rows(Matrix):
    """Consecutive rows that this process can read. `start` is the number of the first."""

    start: int
    b: Array | None

    def reduce(self, task: Callable[["Rows"], T], combine: Callable[[T, T], T] = add) -> T:
        return task(self)

    @abstractmethod
    def gradient_sums(self, x: Array, target: bool = True) -> Array:
        """Aᵀ(b − Ax), ‖b − Ax‖² and ‖Ax‖² in one vector. Without `target`, b counts as zero."""

    @abstractmethod
    def gram_sums(self, x: Array) -> tuple[Array, Array]:
        """AᵀA and `gradient_sums(x)`."""

    @abstractmethod
    def square_sums(self) -> Array:
        """The sum of squares of each column."""

    def first_sums(self, x: Array) -> tuple[Array, Array]:
        return self.gradient_sums(x), self.square_sums()

    @abstractmethod
    def dense(self, lo: int, hi: int) -> Array:
        """Rows lo to hi as a C-ordered float array."""

    def dense_blocks(self, lo: int, hi: int, rows: int) -> Iterator[tuple[int, Array]]:
        """Rows lo to hi in pieces, each with the number of its first row."""
        for i in range(lo, hi, rows):
            yield i, self.dense(i, min(i + rows, hi))

    def block_rows(self, least: int = 32) -> int:
        """How many dense rows fit a core's cache."""
        return max(least, 2**16 // self.d)

    def summed(self, task: Callable[[int, int], T], work: float) -> T:
        """The sum of `task(lo, hi)` over the threads' shares of the rows."""
        return reduce(add, threads.split(task, self.n, work))

    def local_qr_factor(self) -> Array:
        def factor(lo: int, hi: int) -> Array:
            blocks = self.dense_blocks(lo, hi, self.block_rows(4 * self.d))
            return _fold(block for _, block in blocks)

        with threads.serial_blas():
            return _fold(threads.split(factor, self.n, self.n * self.d**2 / 8))

    def check_finite(self) -> None:
        for i, block in self.dense_blocks(0, self.n, self.block_rows()):
            bad = np.argwhere(~np.isfinite(block))
            if len(bad):
                row, column = bad[0]
                where = f"row {self.start + i + row}, column {column}"
                raise not_finite("A", block[row, column], where)


def _fold(blocks: Iterable[Array]) -> Array:
    """R of the blocks stacked, holding one at a time."""
    rest = iter(blocks)
    return reduce(triangular_factor, rest, triangular_factor(next(rest)))


def check_range(name: str, sizes: Array) -> None:
    if ((sizes > 1e120) | ((sizes > 0) & (sizes < 1e-120))).any():
        raise out_of_range(name)


def out_of_range(name: str) -> InputError:
    return InputError(
        f"{name} is so large or small that its squares overflow or underflow. Rescale it."
    )


def not_finite(name: str, value: float, where: str) -> InputError:
    what = "NaN" if np.isnan(value) else "infinity"
    remedy = "Drop or fill such values first."
    return InputError(f"{name} holds {what} at {where} (counting from 0). {remedy}")
