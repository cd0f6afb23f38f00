"""What solvers and sketches see of the data: A and its target b, as a sum over blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.memory import require_square
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices.summary import Summary

if TYPE_CHECKING:
    from ihsbench.matrices.rows import Rows

T = TypeVar("T")
Precision = type[np.floating]  # np.float64, or np.float32 for a quicker and rougher Gram matrix
Change = Callable[["Rows"], "Rows"]


@dataclass(frozen=True)
class Point:
    """What one pass over the data tells about x."""

    x: Array
    gradient: Array  # Aᵀ(b − Ax). As in the paper, it points downhill: it is minus ∇½‖Ax − b‖².
    rss: float  # ‖b − Ax‖²
    fit: float  # ‖Ax‖²

    @classmethod
    def unpack(cls, x: Array, sums: Array) -> "Point":
        """From the d + 2 sums that `Rows.gradient_sums` returns."""
        return cls(x, sums[:-2], float(sums[-2]), float(sums[-1]))


def add(a: Any, b: Any) -> Any:
    """The sum of two values, or of two tuples of them."""
    return tuple(map(add, a, b)) if isinstance(a, tuple) else a + b


class Matrix(ABC):
    """An n × d matrix with an optional target. All access goes through `reduce`.

    The first pass checks A, and its `Summary` is remembered. Nothing else about a matrix changes.
    """

    n: int
    d: int
    nnz: float  # stored values; an estimate on a cluster
    gram_pairs: float  # products that a sparse Gram kernel would form; infinite if dense
    nbytes: float
    sparse = False
    centred = False
    streamed = False  # a pass may have to wait for a disk or a network
    remote = False
    _summary: Summary | None = None

    @abstractmethod
    def reduce(self, task: Callable[["Rows"], T], combine: Callable[[T, T], T] = add) -> T:
        """Apply `task` to each block of rows where it lives, and combine the results."""

    @abstractmethod
    def some_rows(self) -> "Rows":
        """The rows, or a block of them if they are not all in this process."""

    @property
    def description(self) -> str:
        return f"{'sparse' if self.sparse else 'dense'} {self.n:,} × {self.d:,}"

    # Passes over the data.

    def summarise(self, precision: Precision | None) -> Summary:
        """A new pass. It forms the Gram matrix too, if given a precision for it."""
        return self.checked(self.reduce(methodcaller("local_summary", precision)))

    def summary(self) -> Summary:
        if self._summary is None:
            self._summary = self.summarise(None)
        return self._summary

    def gram(self, precision: Precision = np.float64) -> Array:
        """AᵀA. The same pass gives the summary."""
        require_square(self.d)
        summary = self.summarise(precision)
        self._summary = self._summary or summary.without_gram()
        assert summary.gram is not None
        return summary.gram

    def evaluate(self, x: Array) -> Point:
        """The gradient at x, formed from the residual b − Ax and never through AᵀA."""
        summary = self.summary()
        if not x.any():
            return Point(x, summary.correlations, float(summary.target_squares), 0.0)
        return Point.unpack(x, self.reduce(methodcaller("gradient_sums", x)))

    def evaluate_each(self, X: Array) -> list[Point]:
        """For several targets: the gradient for target k at X[k], all from one pass."""
        sums = self.reduce(methodcaller("gradient_sums_each", X))
        return list(map(Point.unpack, X, sums))

    def times(self, v: Array) -> tuple[Array, float]:
        """AᵀAv and ‖Av‖², in one pass."""
        sums = self.reduce(methodcaller("gradient_sums", v, target=False))
        return -sums[:-2], float(sums[-1])

    def qr_factor(self) -> Array:
        """R of a QR factorisation of A. It keeps the digits that AᵀA loses."""
        return self.reduce(methodcaller("local_qr_factor"), triangular_factor)

    # What the summary tells.

    def correlations(self) -> Array:
        """Aᵀb."""
        return self.summary().correlations

    def norms(self) -> Array:
        """The columns' Euclidean norms. Raises if A holds NaN or infinity."""
        return self.summary().norms

    def means(self) -> tuple[Array, Array]:
        """What has been taken from each column, and from b, to centre them."""
        summary = self.summary()
        return np.zeros(self.d), np.zeros_like(summary.target_sum)

    def grain(self) -> Array:
        """How far rounding may have moved each column. Centring does not make that any smaller."""
        offsets = np.sqrt(self.summary().weight) * self.means()[0]
        return EPS * np.hypot(self.norms(), offsets) * (self.norms() > 0)

    # Views. None copies dense data.

    def mapped(self, change: Change, d: int | None = None) -> "Matrix":
        """The matrix of d columns that comes from changing each block of rows."""
        return Mapped(self, change, d or self.d)

    def columns(self, chosen: Array) -> "Matrix":
        """The columns with these numbers, which ascend."""
        return self.mapped(methodcaller("with_columns", chosen), len(chosen))

    def target(self, k: int) -> "Matrix":
        """The same A with one of its several targets. It shares the summary."""
        view = self._with_one_target(k)
        view._summary = self.summary().for_target(k)
        return view

    def _with_one_target(self, k: int) -> "Matrix":
        return Mapped(self, methodcaller("with_target", k), self.d)

    # Checks.

    def checked(self, summary: Summary) -> Summary:
        """Return the summary, unless it shows that A is not finite or is out of range."""
        check_range("A", np.sqrt(self.finite(summary.squares)))
        return summary

    def finite(self, result: Array) -> Array:
        """Return the result of a pass, or say which value of A spoilt it, by a second pass."""
        with np.errstate(all="ignore"):
            sound = np.isfinite(result.sum())
        if not sound:
            self.reduce(methodcaller("check_finite"), lambda a, b: None)
            raise out_of_range("A")
        return result


class Derived(Matrix):
    """A matrix made from another, whose passes cost about the same."""

    def __init__(self, base: Matrix, d: int) -> None:
        self.base = base
        self.n, self.d = base.n, d
        self.sparse, self.streamed, self.remote = base.sparse, base.streamed, base.remote
        self.nnz, self.nbytes, self.centred = base.nnz, base.nbytes, base.centred

    @property
    def gram_pairs(self) -> float:  # type: ignore[override]
        return self.base.gram_pairs


class Mapped(Derived):
    """Each block is changed as it is read. Data in memory is changed once, when first needed."""

    def __init__(self, base: Matrix, change: Change, d: int) -> None:
        super().__init__(base, d)
        self.change = change

    @cached_property
    def _in_memory(self) -> "Rows":
        return self.change(self.base.some_rows())

    def some_rows(self) -> "Rows":
        if not self.streamed:
            return self._in_memory
        return self.change(next(self.base.some_rows().pieces()))

    def reduce(self, task: Callable[["Rows"], T], combine: Callable[[T, T], T] = add) -> T:
        if not self.streamed:
            return task(self._in_memory)
        return self.base.reduce(partial(_on_changed, self.change, task, combine), combine)


def _on_changed(
    change: Change, task: Callable[["Rows"], T], combine: Callable[[T, T], T], rows: "Rows"
) -> T:
    return reduce(combine, (task(change(piece)) for piece in rows.pieces()))


def check_range(name: str, sizes: Array) -> None:
    if ((sizes > 1e120) | ((sizes > 0) & (sizes < 1e-120))).any():
        raise out_of_range(name)


def out_of_range(name: str) -> InputError:
    fault = "is so large or small that its squares overflow or underflow"
    return InputError(f"{name} {fault}. Rescale it.")


def not_finite(name: str, value: float, where: str) -> InputError:
    what = "NaN" if np.isnan(value) else "infinity"
    remedy = "Drop or fill such values first."
    return InputError(f"{name} holds {what} at {where} (counting from 0). {remedy}")
