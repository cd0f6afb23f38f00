"""Rows that this process can read, and how they are weighted, centred and scaled as it does."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self, TypeVar

import numpy as np

from ihsbench.errors import ColumnError, InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import NOTHING, Array, frozen, or_nothing
from ihsbench.kernels.levels import native
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices import passes
from ihsbench.matrices.base import Change, Matrix, Precision, Summary, add, not_finite
from ihsbench.matrices.passes import Formula, LossSums


def transformed(
    block: Array, shift: Array | None, rest: Array | None, scale: Array | None, weights: Array
) -> Array:
    """√weights · (block − shift − rest) / scale. `weights` is empty if the rows have none."""
    out, view = np.empty(block.shape), (or_nothing(shift), or_nothing(rest), or_nothing(scale))
    native.write_seen(native.Storage.dense(block), *view, weights, out)
    return out


def column_squares(B: Array) -> Array:
    return np.einsum("ij,ij->j", B, B)


T = TypeVar("T")
CACHED = 2**16  # values that fit a core's cache
STRETCH = 2**22  # Values that a kernel reads in one call. Ctrl-C is noticed between calls.
Stretch = tuple[slice, native.Storage]  # which rows, and those rows as kernels read them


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
    offsets: Array | None = None  # Only `loss_sums` reads these. It adds them to each row's fit.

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
