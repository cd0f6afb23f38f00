"""The sums over the rows that a first pass gives: of each column, its squares, and perhaps AᵀA."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ihsbench.kernels.arrays import EPS, Array

Precision = type[np.floating]  # np.float64, or np.float32 for a quicker and rougher Gram matrix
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
