"""What solvers and sketches see of the data: A and its target b, as a sum over blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.memory import require_square
from ihsbench.kernels.qr import triangular_factor

if TYPE_CHECKING:
    from ihsbench.matrices.rows import Rows


# Centring a column whose mean is more than this many times its spread would cancel too many digits.
FAR_OFF = 4.0


@dataclass(frozen=True)
class Summary:
    """Weighted sums over the rows of [A, 1, b]. With several targets, b's sums have a last axis."""

    weight: float  # of all the rows
    sums: Array  # of each column of A
    squares: Array
    correlations: Array  # Aᵀb
    target_sum: Any  # a number, or an array with one for each target
    target_squares: Any
    gram: Array | None = None  # AᵀA, if it was asked for

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.weight + other.weight,
            self.sums + other.sums,
            self.squares + other.squares,
            self.correlations + other.correlations,
            self.target_sum + other.target_sum,
            self.target_squares + other.target_squares,
            None if self.gram is None else self.gram + other.gram,
        )

    @property
    def means(self) -> Array:
        return self.sums / self.weight

    @property
    def target_mean(self) -> Array:
        return self.target_sum / self.weight

    def without_gram(self) -> "Summary":
        return replace(self, gram=None)

    def with_gram(self, gram: Array) -> "Summary":
        return replace(self, gram=gram)

    def far_off(self) -> tuple[Array, Array]:
        """Marks the columns, and the targets, that `centred` would lose digits on."""
        share = FAR_OFF**2 / (1 + FAR_OFF**2)  # of the mean in the sum of squares
        columns = self.sums * self.means > share * self.squares
        return columns, self.target_sum * self.target_mean > share * self.target_squares

    def centred(self) -> "Summary":
        """The same sums once every column, and b, has had its mean taken away."""
        unit = self.sums / np.sqrt(self.weight)
        return Summary(
            self.weight,
            np.zeros_like(self.sums),
            self.squares - unit**2,
            self.correlations - np.multiply.outer(self.sums, self.target_mean),
            np.zeros_like(self.target_sum),
            np.maximum(self.target_squares - self.target_sum * self.target_mean, 0),
            None if self.gram is None else self.gram - np.outer(unit, unit),
        )

    def centred_roughly(self) -> "Summary":
        """For sums whose squares may all but cancel. Such a column must not then look empty."""
        centred = self.centred()
        return replace(centred, squares=np.maximum(centred.squares, EPS * self.squares))

    def scaled(self, scale: Array) -> "Summary":
        """The same sums once the columns have been divided by `scale`."""
        return replace(
            self,
            sums=self.sums / scale,
            squares=self.squares / scale**2,
            correlations=(self.correlations.T / scale).T,
            gram=None if self.gram is None else self.gram / scale / scale[:, None],
        )

    def for_columns(self, chosen: Array) -> "Summary":
        """The sums for some of the columns, without a Gram matrix."""
        sums, squares, correlations = self.sums, self.squares, self.correlations
        return replace(
            self.without_gram(),
            sums=sums[chosen],
            squares=squares[chosen],
            correlations=correlations[chosen],
        )

    @cached_property
    def norms(self) -> Array:
        return np.sqrt(np.maximum(self.squares, 0))

    @property
    def spreads(self) -> Array:
        """Of centred sums: each column's standard deviation. A constant column gets 1."""
        deviations = self.norms / np.sqrt(self.weight)
        return np.where(deviations > 0, deviations, 1.0)

    def for_target(self, k: int) -> "Summary":
        """The sums for one of several targets."""
        return replace(
            self,
            correlations=self.correlations[:, k].copy(),
            target_sum=self.target_sum[k],
            target_squares=self.target_squares[k],
        )


T = TypeVar("T")
Precision = type[np.floating]  # np.float64, or np.float32 for a quicker and rougher Gram matrix
Change = Callable[["Rows"], "Rows"]


@dataclass(frozen=True)
class Expansion:
    """What a pass at x also tells of a loss that is not quadratic."""

    x: Array
    intercept: float  # the one that the pass used, for the columns as they are shifted
    fits_intercept: bool
    sums: Summary  # for rows that weigh wℓ″. Its `target_squares` sets the gradient's rounding.
    magnitude: float  # of the terms of the loss, which sets its own rounding
    curvatures: Array | None  # each row's wℓ″, unless the rows are on a cluster

    @cached_property
    def about_means(self) -> Summary:
        return self.sums.centred_roughly() if self.fits_intercept else self.sums

    @property
    def intercept_step(self) -> float:
        """Newton's step in the intercept alone. Up to 1, it is sure to lower the loss."""
        return min(1.0, max(-1.0, float(self.sums.target_mean))) if self.fits_intercept else 0.0

    def intercept_at(self, z: Array) -> float:
        """About the best one for a z near x."""
        if not self.fits_intercept:
            return 0.0
        return float(self.intercept + self.intercept_step - self.sums.means @ (z - self.x))


@dataclass(frozen=True)
class Point:
    """What one pass over the data tells about x."""

    x: Array
    descent: Array  # minus the loss's gradient: for least squares, Aᵀ(b − Ax)
    deviance: float  # twice the loss: for least squares, ‖b − Ax‖²
    fit_squares: float  # the square of what errors are relative to: ‖Ax‖², or else Σ wℓ″
    expansion: Expansion | None = None

    @property
    def curved(self) -> Expansion:
        """For code that only a loss which is not quadratic reaches."""
        assert self.expansion is not None
        return self.expansion

    @property
    def is_interpolated(self) -> bool:
        """Whether its values come from passes on either side, and so are only nearly right."""
        return not np.array_equal(self.x, self.curved.x)

    def for_columns(self, chosen: Array) -> "Point":
        """x must be zero in the other columns."""
        seen = self.expansion
        seen = seen and replace(seen, x=seen.x[chosen], sums=seen.sums.for_columns(chosen))
        return replace(self, x=self.x[chosen], descent=self.descent[chosen], expansion=seen)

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
    is_formed = False  # Its rows are worked out from others, as with several classes.
    intercepts: Array = np.zeros(0, int)  # the columns that stand for one, as with several classes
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
        return self.checked(self.reduce(lambda rows: rows.local_summary(precision)))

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
        return Point.unpack(x, self.reduce(lambda rows: rows.gradient_sums(x)))

    def evaluate_each(self, X: Array) -> tuple[Array, Array, Array]:
        """For each target k at X[k], all from one pass: the descent, ‖b − Ax‖² and ‖Ax‖²."""
        sums = self.reduce(lambda rows: rows.gradient_sums_each(X))
        return sums[:, :-2], sums[:, -2], sums[:, -1]

    def times(self, v: Array) -> tuple[Array, float]:
        """AᵀAv and ‖Av‖², in one pass."""
        sums = self.reduce(lambda rows: rows.gradient_sums(v, target=False))
        return -sums[:-2], float(sums[-1])

    def qr_factor(self) -> Array:
        """R of a QR factorisation of A. It keeps the digits that AᵀA loses."""
        return self.reduce(lambda rows: rows.local_qr_factor(), triangular_factor)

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

    def column_rounding(self) -> Array:
        """How far rounding may have moved each column. Centring does not make that any smaller."""
        offsets = np.sqrt(self.summary().weight) * self.means()[0]
        return EPS * np.hypot(self.norms(), offsets) * (self.norms() > 0)

    # Views. None copies dense data.

    def mapped(self, change: Change, d: int | None = None) -> "Matrix":
        """The matrix of d columns that comes from changing each block of rows."""
        return Mapped(self, change, d or self.d)

    def columns(self, chosen: Array) -> "Matrix":
        """The columns with these numbers, which ascend. They share the summary."""
        view = self._with_columns(chosen)
        view._summary = self._summary and self._summary.for_columns(chosen)
        return view

    def _with_columns(self, chosen: Array) -> "Matrix":
        return self.mapped(lambda rows: rows.with_columns(chosen), len(chosen))

    def target(self, k: int) -> "Matrix":
        """The same A with one of its several targets. It shares the summary."""
        view = self._with_one_target(k)
        view._summary = self.summary().for_target(k)
        return view

    def _with_one_target(self, k: int) -> "Matrix":
        return Mapped(self, lambda rows: rows.with_target(k), self.d)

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
            self.reduce(lambda rows: rows.check_finite(), lambda a, b: None)
            raise out_of_range("A")
        return result


class Derived(Matrix):
    """A matrix made from another, whose passes cost about the same."""

    def __init__(self, base: Matrix, d: int) -> None:
        self.base = base
        self.n, self.d = base.n, d
        self.sparse, self.streamed, self.remote = base.sparse, base.streamed, base.remote
        self.nnz, self.nbytes, self.centred = base.nnz, base.nbytes, base.centred
        self.is_formed = base.is_formed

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
