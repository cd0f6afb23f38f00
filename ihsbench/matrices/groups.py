"""Groups of a matrix's rows, such as the folds of a cross-validation."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from operator import add as plus

import numpy as np

from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Derived, Matrix, Rows
from ihsbench.matrices.summary import Precision, Summary

Group = range | Array  # the numbers of some rows. They ascend, and may repeat.
COPIED = 2**22  # values of scattered rows that are gathered at a time


def as_group(numbers: Array) -> Group:
    """A run of consecutive rows becomes a range, and is then read in place."""
    numbers = np.asarray(numbers)
    if len(numbers) and (np.diff(numbers) == 1).all():
        return range(numbers[0], numbers[-1] + 1)
    return np.sort(numbers)


def parts_in(rows: Rows, group: Group) -> Iterator[Rows]:
    """Those of the block's rows that are in the group."""
    if isinstance(group, range):
        lo, hi = max(group.start - rows.start, 0), min(group.stop - rows.start, rows.n)
        if lo < hi:
            yield rows.with_rows(slice(lo, hi))
        return
    lo, hi = np.searchsorted(group, [rows.start, rows.start + rows.n])
    step = max(1, int(COPIED * rows.n / max(rows.nnz, 1)))
    for first in range(lo, hi, step):
        yield rows.with_rows(group[first : min(first + step, hi)] - rows.start)


def summaries(A: Matrix, groups: Sequence[Group]) -> list[Summary]:
    """Each group's sums and Gram matrix, from one pass. A must be neither centred nor scaled."""
    found = A.reduce(partial(_summaries_in, groups), _merged)
    return [A.checked(found[k]) for k in range(len(groups))]


def _summaries_in(groups: Sequence[Group], rows: Rows) -> dict[int, Summary]:
    found = {}
    for k, group in enumerate(groups):
        parts = (part.local_summary(np.float64) for part in parts_in(rows, group))
        if first := next(parts, None):
            found[k] = reduce(plus, parts, first)
    return found


def _merged(a: dict[int, Summary], b: dict[int, Summary]) -> dict[int, Summary]:
    return a | b | {k: a[k] + b[k] for k in a.keys() & b.keys()}


def within(A: Matrix, group: Group) -> Matrix:
    """A with a weight of zero on every other row. Nothing is copied."""
    numbers = np.arange(group.start, group.stop) if isinstance(group, range) else group
    counts = np.bincount(numbers, minlength=A.n).astype(np.float32)
    return A.mapped(partial(_reweighted, counts))


def _reweighted(counts: Array, rows: Rows) -> Rows:
    weights = counts[rows.start : rows.start + rows.n].astype(np.float64)
    return rows.seen_with(weights=frozen(weights * rows.weights if len(rows.weights) else weights))


class Summarised(Derived):
    """`base`, whose Gram matrix is known already and costs no pass."""

    def __init__(self, base: Matrix, summary: Summary) -> None:
        super().__init__(base, base.d)
        self._known = summary

    def summarise(self, precision: Precision | None) -> Summary:
        return self._known

    def means(self) -> tuple[Array, Array]:
        return self.base.means()

    def _with_columns(self, chosen: Array) -> Matrix:
        assert self._known.gram is not None
        part = self._known.for_columns(chosen).with_gram(self._known.gram[np.ix_(chosen, chosen)])
        return Summarised(self.base.columns(chosen), part)
