"""Some columns of a matrix, for a solver that must also keep an eye on the others."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Derived, Matrix, Point, Precision, add
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.summary import Summary

T = TypeVar("T")


class Subset(Derived):
    """Like `base.columns(chosen)`, but a gradient pass is made over the whole of `base`.

    That costs little more, and tells about every column. `latest` is the last that it told.
    """

    def __init__(self, base: Matrix, chosen: Array, latest: Point) -> None:
        super().__init__(base, len(chosen))
        self.chosen = chosen
        self.latest = latest
        self._summary = base.summary().for_columns(chosen)

    @cached_property
    def _alone(self) -> Matrix:
        return self.base.columns(self.chosen)

    @property
    def gram_pairs(self) -> float:  # type: ignore[override]
        return self.base.gram_pairs * self.d / self.base.d  # about

    def lifted(self, x: Array) -> Array:
        """x with a zero for each of the other columns."""
        whole = np.zeros(self.base.d)
        whole[self.chosen] = x
        return whole

    def narrowed(self, point: Point) -> Point:
        """The part of a point of `base`, which must be zero in the other columns."""
        return Point(point.x[self.chosen], point.gradient[self.chosen], point.rss, point.fit)

    def widened(self, point: Point) -> Point:
        """A point of `base`. The other columns' gradient is that at `latest`."""
        gradient = self.latest.gradient.copy()
        gradient[self.chosen] = point.gradient
        return Point(self.lifted(point.x), gradient, point.rss, point.fit)

    def evaluate(self, x: Array) -> Point:
        self.latest = self.base.evaluate(self.lifted(x))
        return self.narrowed(self.latest)

    def times(self, v: Array) -> tuple[Array, float]:
        product, energy = self.base.times(self.lifted(v))
        return product[self.chosen], energy

    def summarise(self, precision: Precision | None) -> Summary:
        return self._alone.summarise(precision)

    def means(self) -> tuple[Array, Array]:
        columns, target = self.base.means()
        return columns[self.chosen], target

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T] = add) -> T:
        return self._alone.reduce(task, combine)

    def some_rows(self) -> Rows:
        return self._alone.some_rows()
