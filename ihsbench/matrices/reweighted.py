"""The data with other weights on its rows, such as those of a loss's curvature."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Derived, Matrix, Rows, add
from ihsbench.matrices.summary import Precision, Summary

T = TypeVar("T")
Weigher = Callable[[Rows], Array]  # gives a block's weights


class Reweighted(Derived):
    """If `base` is centred, so is this, about its own means.

    `sums` are those of its rows as they are shifted and scaled, but not centred. If they are not
    given, they cost a pass.
    """

    def __init__(self, base: Matrix, weigher: Weigher, sums: Summary | None = None) -> None:
        super().__init__(base, base.d)
        self.weigher = weigher
        if sums is not None:
            self.sums = sums

    @cached_property
    def sums(self) -> Summary:
        return self.base.reduce(partial(_sums, self.weigher))

    def summary(self) -> Summary:
        self._summary = self._summary or self._about_means(self.sums)
        return self._summary

    def summarise(self, precision: Precision | None) -> Summary:
        if precision is None:
            return self.summary()
        G = self.base.reduce(partial(_gram, self.weigher, precision))
        return self._about_means(self.sums.with_gram(G))

    def _about_means(self, sums: Summary) -> Summary:
        return sums.centred_roughly() if self.centred else sums

    def means(self) -> tuple[Array, Array]:
        """Those of `base`, which say as well how large the values are."""
        return self.base.means()

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        seen = partial(_reweighted, self.weigher, self.sums.means if self.centred else None)
        return self.base.reduce(lambda rows: task(seen(rows)), combine)

    def some_rows(self) -> Rows:
        means = self.sums.means if self.centred else None
        return _reweighted(self.weigher, means, self.base.some_rows())


def _sums(weigher: Weigher, rows: Rows) -> Summary:
    sums = rows.seen_with(weights=weigher(rows)).local_summary(None)
    return sums if rows.view.scale is None else sums.scaled(rows.view.scale)


def _gram(weigher: Weigher, precision: Precision, rows: Rows) -> Array:
    G, scale = rows.seen_with(weights=weigher(rows)).local_gram(precision), rows.view.scale
    return G if scale is None else G / scale / scale[:, None]


def _reweighted(weigher: Weigher, means: Array | None, rows: Rows) -> Rows:
    scale = rows.view.scale
    if means is not None and scale is not None:
        means = means * np.where(scale < np.inf, scale, 0.0)
    return rows.seen_with(weights=weigher(rows), rest=means)
