"""A matrix with its columns centred, scaled or added to. The data is not copied."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import STRETCH, Derived, Matrix, Rows, add
from ihsbench.matrices.inputs import as_rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.matrices.summary import Precision, Summary

T = TypeVar("T")
SAMPLE = 9  # rows whose median is the first guess at the means
ATTEMPTS = 3  # A constant column that the sample missed takes three to be met exactly.


class Centred(Derived):
    """`base` with the weighted mean taken from each column and from b.

    The means come from the first pass, whatever else it is for. Sums over raw values would cancel
    if the means were large, so that pass works on values that are shifted by a guess at them. If
    it shows the guess to be far off, it is made again.
    """

    def __init__(self, base: Matrix, guess: tuple[Array, Array] | None = None) -> None:
        super().__init__(base, base.d)
        self.centred = True
        self._shift_by(*(guess or _medians(base.some_rows())))
        self._first: Summary | None = None  # of the shifted data, less the Gram matrix

    def _shift_by(self, shift: Array, target_shift: Array) -> None:
        self._shift, self._target_shift = shift, target_shift
        self._shifted = self.base.mapped(lambda rows: rows.shifted(shift, target_shift))

    def summarise(self, precision: Precision | None) -> Summary:
        (summary,) = self.first_pass(lambda shifted: [shifted.summarise(precision)])
        return self.centred_from(summary)

    def first_pass(self, measure: Callable[[Matrix], list[Summary]]) -> list[Summary]:
        """`measure` of the shifted data. Until the means are known it must cover each row once."""
        parts = measure(self._shifted)
        if self._first:
            return parts
        for _ in range(ATTEMPTS):
            whole = _total(parts)
            columns, targets = whole.far_off()
            if not (columns.any() or targets.any()):
                break
            shift = _corrected(self._shift, np.where(columns, whole.means, 0.0))
            self._shift_by(shift, _corrected(self._target_shift, whole.target_mean))
            parts = measure(self._shifted)
        self._first = _total(parts)
        self._summary = self.centred_from(self._first)
        return parts

    def centred_from(self, shifted: Summary) -> Summary:
        """The sums of some shifted rows, about their own means."""
        blanks = self._blanks
        return shifted.centred() if blanks is None else shifted.centred().scaled(blanks)

    def means_from(self, shifted: Summary) -> tuple[Array, Array]:
        return self._shift + shifted.means, self._target_shift + shifted.target_mean

    def _settled(self) -> Summary:
        if self._first is None:
            self.summary()
        assert self._first is not None
        return self._first

    def means(self) -> tuple[Array, Array]:
        return self.means_from(self._settled())

    @cached_property
    def _blanks(self) -> Array | None:
        """A scale that empties the columns which are constant but for rounding, if any are."""
        first = self._settled()
        spread = np.sqrt(np.maximum(first.squares / first.weight - first.means**2, 0))
        is_blank = (spread > 0) & (spread <= EPS / 2 * np.abs(self._shift + first.means))
        return np.where(is_blank, np.inf, 1.0) if is_blank.any() else None

    @cached_property
    def blocks(self) -> Matrix:
        rest, target_mean = self._settled().means, self.means()[1]
        view = {"rest": rest, "target_mean": target_mean, "scale": self._blanks}
        return self._shifted.mapped(lambda rows: rows.seen_with(**view))

    def some_rows(self) -> Rows:
        """Only shifted, if the means are not known yet: a sample should not cost a pass."""
        return (self.blocks if self._first else self._shifted).some_rows()

    def _with_columns(self, chosen: Array) -> Matrix:
        first = self._settled().for_columns(chosen)
        view = Centred(self.base.columns(chosen), (self._shift[chosen], self._target_shift))
        view._first = first
        return view

    def _with_one_target(self, k: int) -> Matrix:
        first = self._settled()
        view = Centred(self.base._with_one_target(k), (self._shift, self._target_shift[k]))
        view._first = first.for_target(k)
        return view


def _corrected(guess: Array, correction: Array) -> Array:
    """What is only the rounding of the guess counts as zero. Corrections would never reach that."""
    corrected = guess + correction
    return corrected * (np.abs(corrected) > 64 * EPS * np.abs(guess))


def _total(parts: list[Summary]) -> Summary:
    return reduce(add, (part.without_gram() for part in parts))


def _medians(rows: Rows) -> tuple[Array, Array]:
    """A value of each column, and of b, that should be near its mean.

    Sparse columns get zero: any other shift would fill them in.
    """
    assert rows.b is not None
    picked = (np.arange(SAMPLE) + 0.5) * rows.n // SAMPLE
    sample = picked.astype(int).tolist()
    target = np.sort(rows.b[sample], axis=0)[SAMPLE // 2]
    if rows.sparse:
        return np.zeros(rows.d), target
    values = np.concatenate([rows.stored(i, i + 1) for i in sample], dtype=np.float64)
    return np.nan_to_num(np.sort(values, axis=0)[SAMPLE // 2], posinf=0, neginf=0), target


class Scaled(Derived):
    """`base` with its columns divided by `scale`."""

    def __init__(self, base: Matrix, scale: Array) -> None:
        super().__init__(base, base.d)
        self.scale = scale

    @cached_property
    def blocks(self) -> Matrix:
        return self.base.mapped(partial(Rows.divided, scale=self.scale))

    def summarise(self, precision: Precision | None) -> Summary:
        return self.base.summarise(precision).scaled(self.scale)

    def means(self) -> tuple[Array, Array]:
        columns, target = self.base.means()
        return columns / self.scale, target

    def _with_columns(self, chosen: Array) -> Matrix:
        return Scaled(self.base.columns(chosen), self.scale[chosen])

    def _with_one_target(self, k: int) -> Matrix:
        return Scaled(self.base._with_one_target(k), self.scale)


def spreads(centred: Matrix) -> Array:
    return centred.summary().spreads


class Plus(Derived):
    """`base` plus a sparse matrix, as when a fold fills the gaps of a table in its own way.

    The sum is made a block at a time, so one that has several blocks counts as streamed.
    """

    def __init__(self, base: Matrix, added: sp.csr_array) -> None:
        super().__init__(base, base.d)
        self.added, self.height = added, max(1, int(STRETCH * base.n / max(base.nnz, 1)))
        self.streamed = base.streamed or self.n > self.height

    def _sums(self) -> Iterator[Rows]:
        for lo, hi in threads.spans(0, self.n, self.height):
            part = self.base.some_rows().with_rows(slice(lo, hi))
            part.start = lo
            values = part.as_scipy() if isinstance(part, Sparse) else part.stored(0, part.n)
            yield part.stored_as(as_rows(values + self.added[lo:hi]))

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        return reduce(combine, map(task, self._sums()))

    def some_rows(self) -> Rows:
        return next(self._sums())
