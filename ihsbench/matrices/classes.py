"""The data as a model of K classes sees it.

Its variables are, class by class, a coefficient for each column and perhaps an intercept. Each
row a of A then stands for K rows fₖ ⊗ [a, 1], where fₖ mixes the classes. Those are formed only for
a sketch or a QR factor. Passes multiply blocks of A by K vectors at once.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise, starmap
from typing import Any, TypeVar

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Derived, Matrix, Rows, add
from ihsbench.matrices.dense import Dense, gram
from ihsbench.matrices.sparse import DENSE_SPEEDUP, Sparse
from ihsbench.matrices.summary import Precision, Summary

T = TypeVar("T")
FORMED = 2**21  # values of the K-fold rows that are formed at a time


class Block:
    """Some rows [a − shift, 1] / scale, with no 1 unless there is an intercept."""

    def __init__(self, rows: Rows, lo: int, hi: int, has_ones: bool) -> None:
        self.rows, self.span, self.has_ones = rows, slice(lo, hi), has_ones
        self.place = slice(rows.start + lo, rows.start + hi)  # in the whole matrix
        self.weights = rows.weights[lo:hi] if len(rows.weights) else np.ones(hi - lo)
        self.scale = np.ones(rows.d) if rows.view.scale is None else rows.view.scale
        part = rows.stored_rows(self.span) if isinstance(rows, Sparse) else None
        self.values: Any = (
            part.as_scipy() if isinstance(part, Sparse) else rows.shifted_block(lo, hi)
        )

    @property
    def targets(self) -> Array:
        assert self.rows.b is not None
        return self.rows.b[self.span]

    def times(self, X: Array) -> Array:
        """X has a row of variables for each class, and the result a row of fits."""
        fits = np.ascontiguousarray((self.values @ (X[:, : self.rows.d] / self.scale).T).T)
        return fits + X[:, -1:] if self.has_ones else fits

    def sums(self, weights: Array, power: int = 1) -> Array:
        """For each row of weights, the weighted sums of the columns to this power."""
        values = self.values if power == 1 else self.values * self.values
        sums = weights @ values / self.scale**power
        return np.column_stack([sums, weights.sum(axis=1)]) if self.has_ones else sums

    def dense(self) -> Array:
        values = (self.values.toarray() if self.rows.sparse else self.values) / self.scale
        return np.column_stack([values, np.ones(len(values))]) if self.has_ones else values


class ByClass(Derived):
    """`chosen` are the variables that it has columns for."""

    def __init__(self, base: Matrix, classes: int, chosen: Array | None = None) -> None:
        self.classes, self.width = classes, base.d + base.centred
        self.chosen = np.arange(classes * self.width) if chosen is None else chosen
        super().__init__(base, len(self.chosen))
        self.n, self.sparse, self.centred = base.n * classes, False, False
        self.nnz, self.is_formed = self.n * self.d, True
        self.nbytes = (
            base.nbytes * (2 + classes / 4) * (3 if base.sparse else 1)
        )  # in a pass's time
        self.intercepts = np.flatnonzero(self.chosen % self.width == base.d)

    @property
    def gram_pairs(self) -> float:  # type: ignore[override]
        return self.base.n * self.d**2 / DENSE_SPEEDUP  # as many as would take as long

    def by_class(self, x: Array) -> Array:
        """The variables with a row for each class, and zero for those that are not chosen."""
        whole = np.zeros(self.classes * self.width)
        whole[self.chosen] = x
        return whole.reshape(self.classes, self.width)

    def summed(self, task: Callable[[Block], T], height: int | None = None) -> T:
        """The sum of `task` over blocks of A, which may be given a height."""
        return self.base.reduce(partial(_summed, task, height, self.base.centred))

    @abstractmethod
    def mixing(self, block: Block) -> Array:
        """The fₖ, by row, k and class."""

    def _formed(self, rows: Rows) -> Iterator[Rows]:
        for lo, hi in threads.spans(0, rows.n, max(1, FORMED // (self.classes * self.d))):
            block = Block(rows, lo, hi, self.base.centred)
            classes, columns = np.divmod(self.chosen, self.width)
            values = self.mixing(block)[:, :, classes] * block.dense()[:, None, columns]
            values = np.ascontiguousarray(values.reshape(-1, self.d))
            yield Dense(values, frozen(np.zeros(len(values))), block.place.start * self.classes)

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        return self.base.reduce(
            lambda rows: reduce(combine, map(task, self._formed(rows))), combine
        )

    def some_rows(self) -> Rows:
        return next(self._formed(self.base.some_rows()))

    def means(self) -> tuple[Array, Array]:
        return np.zeros(self.d), np.zeros(())


def _summed(task: Callable[[Block], T], height: int | None, has_ones: bool, rows: Rows) -> T:
    def share(lo: int, hi: int) -> T:
        step = height or (2**15 if rows.sparse else min(rows.block_rows(512), 4096))
        spans = threads.spans(lo, hi, step)
        with threads.limit(1), np.errstate(all="ignore"):
            return reduce(add, (task(Block(rows, *span, has_ones)) for span in spans))

    with threads.serial_blas():
        return rows.summed(share, rows.nnz)


class Margins(ByClass):
    """The rows whose fits are the margins: the η of a row's own class less that of each class k.

    A solver takes this as its data. Its summary is only that of A, which serves as a scale.
    """

    def __init__(self, base: Matrix, labels: Array, chosen: Array | None = None) -> None:
        super().__init__(base, len(labels), chosen)
        self.labels = labels

    def codes(self, block: Block) -> Array:
        """A row of another class has no weight, so any code will do for it."""
        return np.searchsorted(self.labels, block.targets).clip(max=len(self.labels) - 1)

    def mixing(self, block: Block) -> Array:
        unit = np.eye(self.classes)
        return (unit[self.codes(block), None] - unit) * (block.weights > 0)[:, None, None]

    def summarise(self, precision: Precision | None) -> Summary:
        whole, zeros = self.base.summary(), np.zeros(self.d)
        squares = np.append(whole.squares, whole.weight)[self.chosen % self.width]
        return Summary(whole.weight, zeros, squares, zeros, 0.0, 0.0)

    def _with_columns(self, chosen: Array) -> Matrix:
        return Margins(self.base, self.labels, self.chosen[chosen])


class Softmax(ByClass):
    """Rows whose Gram matrix is Σ w (diag p − ppᵀ) ⊗ [a, 1][a, 1]ᵀ, the multinomial Hessian."""

    def __init__(self, like: ByClass, masses: Array, sums: Summary) -> None:
        super().__init__(like.base, like.classes, like.chosen)
        self.masses = masses  # wp, by row and class
        self._summary = sums

    def chances(self, block: Block) -> Array:
        """p, by class and row. It is zero for a row of no weight."""
        return self.masses[block.place].T / np.where(block.weights > 0, block.weights, 1.0)

    def mixing(self, block: Block) -> Array:
        p, roots = self.chances(block), np.sqrt(self.masses[block.place])
        own = np.eye(self.classes, dtype=bool)
        return roots[:, :, None] * np.where(own, others(p).T[:, None], -p.T[:, None])

    def times(self, v: Array) -> tuple[Array, float]:
        def product(block: Block) -> tuple[Array, float]:
            fits = block.times(V)
            fits -= (self.chances(block) * fits).sum(axis=0)
            weighted = self.masses[block.place].T * fits
            return block.sums(weighted), float((weighted * fits).sum())

        V = self.by_class(v)
        V -= V.mean(axis=0)  # That changes nothing but the rounding.
        sums, quad_form = self.summed(product)
        return sums.ravel()[self.chosen], quad_form

    def column_rounding(self) -> Array:
        return self.classes * super().column_rounding()

    def summarise(self, precision: Precision | None) -> Summary:
        return replace(self.summary(), gram=self.summed(self._gram, max(1024, FORMED // self.d)))

    def _gram(self, block: Block) -> Array:
        classes, columns = np.divmod(self.chosen, self.width)
        return softmax_gram(block.dense().take(columns, axis=1), self.masses[block.place], classes)


def softmax_gram(values: Array, masses: Array, classes: Array) -> Array:
    """Σ w (diag p − ppᵀ) ⊗ aaᵀ over some rows, for variables of these classes, which ascend.

    `values` has each variable's column of A, and `masses` is wp, by row and class.
    """
    weights = masses.sum(axis=1, keepdims=True)
    weights[weights == 0] = 1.0
    G = -gram(values * (masses / np.sqrt(weights)).take(classes, axis=1))
    scaled = values * np.sqrt(masses * others((masses / weights).T).T).take(classes, axis=1)
    for own in starmap(slice, pairwise(np.searchsorted(classes, np.arange(masses.shape[1] + 1)))):
        G[own, own] = scaled[:, own].T @ scaled[:, own]  # A subtraction would lose digits.
    return G


def others(p: Array) -> Array:
    """1 − p, by class and row, with all its digits."""
    return np.where(p > 0.5, (p * (p <= 0.5)).sum(axis=0), 1 - p)
