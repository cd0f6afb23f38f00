"""What solvers and sketches see of the data: A and its target b, as a sum over blocks of rows.

A `Matrix` applies a task to each block where it lives. A block is `Rows`, which is itself a matrix
of one block. It is weighted, centred and scaled by its `View` as it is read, and so never copied.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, Self, TypeVar

import numpy as np

from ihsbench.errors import ColumnError, InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, NOTHING, Array, frozen, or_nothing
from ihsbench.kernels.levels import native
from ihsbench.kernels.memory import require_square
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices import passes
from ihsbench.matrices.passes import Formula, LossSums
from ihsbench.matrices.point import Point
from ihsbench.matrices.summary import Precision, Summary

T = TypeVar("T")
CACHED = 2**16  # values that fit a core's cache
STRETCH = 2**22  # Values that a kernel reads in one call. Ctrl-C is noticed between calls.
Stretch = tuple[slice, native.Storage]  # which rows, and those rows as kernels read them
Change = Callable[["Rows"], "Rows"]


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

    @property
    def blocks(self) -> Matrix:
        """What a pass reads: a matrix whose rows are seen as this one's should be."""
        return self.base

    def reduce(self, task: Callable[["Rows"], T], combine: Callable[[T, T], T] = add) -> T:
        return self.blocks.reduce(task, combine)

    def some_rows(self) -> "Rows":
        return self.blocks.some_rows()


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


@dataclass(frozen=True)
class View:
    """Stored rows a and targets b are seen as √w · (a − shift − rest) / scale and √w · (b − mean).

    `shift` is taken from each value, which cancels no digits. `rest` is the small part of the mean
    that is left, and is taken from the sums instead. None means that there is nothing to do.
    """

    weights: Array | None = None
    shift: Array | None = None
    rest: Array | None = None
    scale: Array | None = None
    target_mean: Array | float = 0.0
    offsets: Array | None = None  # are added to η by a loss that is not quadratic

    @property
    def changes_rows(self) -> bool:
        return any(part is not None for part in (self.weights, self.shift, self.rest, self.scale))


class Rows(Matrix):
    """Consecutive rows. `start` is the number of the first in the whole matrix."""

    start: int
    b: Array | None  # as stored: a vector, or a column for each of several targets
    view = View()
    names: Sequence[object] | None = None  # of a frame's columns, for `not_finite`

    def reduce(self, task: Callable[["Rows"], T], combine: Callable[[T, T], T] = add) -> T:
        return task(self)

    def some_rows(self) -> "Rows":
        return self

    def pieces(self) -> Iterator["Rows"]:
        """The rows in parts that are small enough to be changed in memory."""
        yield self

    # What each kind of storage provides.

    @abstractmethod
    def stored(self, lo: int, hi: int) -> Array:
        """Rows lo to hi, without the view, as floats that kernels can read row by row."""

    @abstractmethod
    def local_summary(self, precision: Precision | None) -> Summary:
        """The sums of these rows, weighted and shifted. The rest of the view is left out."""

    @abstractmethod
    def stretches(self, lo: int, hi: int) -> Iterator[Stretch]:
        """Rows lo to hi without the view, in parts for one call of a kernel each."""

    @abstractmethod
    def with_columns(self, chosen: Array) -> "Rows":
        """Some of the columns, of rows that are not yet centred or scaled."""

    @abstractmethod
    def stored_rows(self, chosen: slice | Array) -> "Rows":
        """Some of the stored rows, with no target and no view. A slice is not copied."""

    def local_gram(self, precision: Precision) -> Array:
        """That of `local_summary` alone."""
        G = self.local_summary(precision).gram
        assert G is not None
        return G

    # Views.

    def with_rows(self, chosen: slice | Array) -> "Rows":
        """Some of the rows, with their targets, weights and offsets."""
        rows, wholes = self.stored_rows(chosen), (self.b, self.view.weights, self.view.offsets)
        rows.b, weights, offsets = (None if v is None else frozen(v[chosen]) for v in wholes)
        rows.view = replace(self.view, weights=weights, offsets=offsets)
        return rows

    def mapped(self, change: Change, d: int | None = None) -> Matrix:
        return super().mapped(change, d) if self.streamed else change(self)

    def seen_with(self, **changes: Any) -> Self:
        """The same rows, with these fields of the view changed."""
        return self._but(view=replace(self.view, **changes))

    def shifted(self, shift: Array, target_shift: Array) -> "Rows":
        """The rows with `shift` taken from each, and `target_shift` from b."""
        return self.seen_with(shift=shift if shift.any() else None, target_mean=target_shift)

    def divided(self, scale: Array) -> "Rows":
        return self.seen_with(scale=scale if self.view.scale is None else scale * self.view.scale)

    def with_target(self, k: int) -> "Rows":
        assert self.b is not None
        mean = np.broadcast_to(self.view.target_mean, self.b.shape[1:])[k]
        return self.seen_with(target_mean=mean)._but(b=frozen(self.b[:, k].copy()))

    def less_offsets(self) -> "Rows":
        """With the offsets taken from b, which is all that they mean in least squares."""
        assert self.b is not None and self.view.offsets is not None
        return self.seen_with(offsets=None)._but(b=frozen(self.b - self.view.offsets))

    def stored_as(self, other: "Rows") -> "Rows":
        """New storage for the same rows, given their place, target and view."""
        return other._but(b=self.b, start=self.start, view=self.view)

    def _but(self, **attributes: Any) -> Self:
        """A copy with other attributes. The data is shared."""
        new = copy.copy(self)
        vars(new).update(attributes, _summary=None)
        return new

    # The rows as the view shows them.

    def dense(self, lo: int, hi: int) -> Array:
        """Rows lo to hi, as floats that kernels can read row by row."""
        block, view = self.stored(lo, hi), self.view
        if not view.changes_rows:
            return block
        return transformed(block, view.shift, view.rest, view.scale, self.weights[lo:hi])

    def shifted_block(self, lo: int, hi: int) -> Array:
        """The same with only the view's shift."""
        block, shift = self.stored(lo, hi), self.view.shift
        return block if shift is None else transformed(block, shift, None, None, NOTHING)

    def targets(self, lo: int, hi: int) -> Array:
        """b for rows lo to hi."""
        if self.b is None:
            return NOTHING
        b, mean = self.b[lo:hi], self.view.target_mean
        if b.ndim == 2:
            return transformed(b, np.full(b.shape[1], mean), None, None, self.weights[lo:hi])
        b = b - mean if mean else b
        return frozen(b * np.sqrt(self.weights[lo:hi]) if len(self.weights) else b)

    @property
    def weights(self) -> Array:
        """Empty if the rows have none."""
        return or_nothing(self.view.weights)

    def dense_blocks(self, lo: int, hi: int, rows: int) -> Iterator[tuple[int, Array]]:
        """Rows lo to hi in pieces, each with the number of its first row."""
        for first, last in threads.spans(lo, hi, rows):
            yield first, self.dense(first, last)

    def block_rows(self, least: int = 32) -> int:
        """How many dense rows fit a core's cache, with their targets if there are several."""
        targets = self.b.shape[1] if self.b is not None and self.b.ndim == 2 else 0
        return max(least, CACHED // (self.d + targets))

    # Passes.

    def summed(self, task: Callable[[int, int], T], work: float, holds: float = 0.0) -> T:
        """The sum of `task(lo, hi)` over the threads' shares of the rows. See `threads.split`."""
        return reduce(add, threads.split(task, self.n, work, holds))

    @property
    def pass_work(self) -> float:
        """The operations in a gradient pass, for `summed`."""
        return self.nnz if self.sparse else self.nnz / 4

    def gradient_sums(self, x: Array, target: bool = True) -> Array:
        """Aᵀ(b − Ax), ‖b − Ax‖² and ‖Ax‖² in one vector. Without `target`, b counts as zero."""
        view = self.view
        x = x if view.scale is None else x / view.scale
        offset = 0.0 if view.rest is None else float(view.rest @ x)
        b, mean = (or_nothing(self.b), float(view.target_mean)) if target else (NOTHING, 0.0)
        shift, weights = or_nothing(view.shift), self.weights

        def share(lo: int, hi: int) -> Array:
            sums = passes.gradient_sums(self.d)
            for rows, A in self.stretches(lo, hi):
                native.add_gradient(A, x, shift, offset, b[rows], weights[rows], mean, sums)
            return sums[0] + sums[1]

        totals = self.summed(share, self.pass_work, holds=8 * self.d)
        sums, residual_sum = totals[:-1], totals[-1]
        if view.rest is not None:
            sums[:-2] -= view.rest * residual_sum
        if view.scale is not None:
            sums[:-2] /= view.scale
        return sums

    def loss_sums(self, formula: Formula, x: Array, intercept: float) -> tuple[LossSums, Array]:
        """At η = (a − shift)ᵀx / scale + intercept + offset; and each row's wℓ″."""
        assert self.b is not None
        view, curvatures = self.view, np.empty(self.n)
        x = x if view.scale is None else x / view.scale
        shift, b, weights, offsets = (
            or_nothing(view.shift),
            self.b,
            self.weights,
            or_nothing(view.offsets),
        )

        def share(lo: int, hi: int) -> LossSums:
            sums = passes.summary_sums(self.d)
            for rows, A in self.stretches(lo, hi):
                by_row = b[rows], weights[rows], offsets[rows], curvatures[rows]
                native.add_loss(A, x, shift, intercept, *formula, *by_row, sums)
            return passes.unpacked(sums)

        sums = LossSums(*self.summed(share, self.pass_work + 4 * self.n, holds=16 * self.d))
        if view.scale is not None:
            sums = sums._replace(summary=sums.summary.scaled(view.scale))
        return sums, frozen(curvatures)

    def fits(self, x: Array) -> Array:
        """Each row's (a − shift)ᵀx / scale. x may have a column for each of several fits."""
        x = x if self.view.scale is None else (x.T / self.view.scale).T
        return self._times(x)

    def _times(self, x: Array) -> Array:
        def share(lo: int, hi: int) -> Array:
            spans = threads.spans(lo, hi, self.block_rows())
            return np.concatenate([self.shifted_block(*span) @ x for span in spans])

        with threads.serial_blas():
            return np.concatenate(threads.split(share, self.n, self.pass_work))

    def gradient_sums_each(self, X: Array) -> Array:
        """A row of `gradient_sums` for each target k, at X[k]."""
        return np.array([self.with_target(k).gradient_sums(x) for k, x in enumerate(X)])

    def local_qr_factor(self) -> Array:
        def factor(lo: int, hi: int) -> Array:
            blocks = self.dense_blocks(lo, hi, self.block_rows(8 * self.d))
            return _fold(block for _, block in blocks)

        with threads.serial_blas():
            return _fold(threads.split(factor, self.n, self.n * self.d**2 / 8, 10 * self.d**2))

    def check_finite(self) -> None:
        for lo, hi in threads.spans(0, self.n, self.block_rows()):
            block = self.stored(lo, hi)
            bad = np.argwhere(~np.isfinite(block))
            if len(bad):
                row, column = bad[0]
                raise self.not_finite(block[row, column], lo + row, column)

    def not_finite(self, value: float, row: int, column: int) -> InputError:
        if self.names is None or len(self.names) != self.d:
            return not_finite("A", value, f"row {self.start + row}, column {column}")
        named = not_finite(f"column {self.names[column]!r}", value, f"row {self.start + row}")
        return ColumnError(*named.args)


def _fold(blocks: Iterable[Array]) -> Array:
    """R of the blocks stacked, holding one at a time."""
    rest = iter(blocks)
    return reduce(triangular_factor, rest, triangular_factor(next(rest)))


def transformed(
    block: Array, shift: Array | None, rest: Array | None, scale: Array | None, weights: Array
) -> Array:
    """√weights · (block − shift − rest) / scale. `weights` is empty if the rows have none."""
    out, view = np.empty(block.shape), (or_nothing(shift), or_nothing(rest), or_nothing(scale))
    native.write_seen(native.Storage.dense(block), *view, weights, out)
    return out


def column_squares(B: Array) -> Array:
    return np.einsum("ij,ij->j", B, B)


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
