"""The sums that the compiled passes add to, and what they mean."""

from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import NOTHING, Array, padded
from ihsbench.kernels.levels import native
from ihsbench.matrices.summary import Precision, Summary


class Formula(NamedTuple):
    """Names a loss's compiled value, slope and curvature, in cpp/losses.h."""

    name: str
    power: float = 0.0


class LossSums(NamedTuple):
    """Over some rows. In the summary the rows weigh wℓ″, and their target is −ℓ′ / ℓ″."""

    summary: Summary
    loss: float
    magnitude: float  # at least Σ w|ℓ|


def gradient_sums(d: int) -> Array:
    """Zeros for `native.add_gradient`."""
    return np.zeros((2, d + 3))


def summary_sums(d: int) -> Array:
    """Zeros for `native.add_summary`, `add_gram` and `add_loss`."""
    return np.zeros((2, 3 * d + 5))


def unpacked(sums: Array) -> LossSums:
    totals = sums[0] + sums[1]
    correlations, column_sums, squares = totals[:-5].reshape(3, -1)
    target_sum, weight, target_squares, loss, magnitude = totals[-5:]
    summary = Summary(weight, column_sums, squares, correlations, target_sum, target_squares)
    return LossSums(summary, loss, magnitude)


class DenseSummary:
    """One thread's sums over dense rows, with their Gram matrix if it is given a precision."""

    def __init__(self, d: int, shift: Array, precision: Precision | None) -> None:
        self.d, self.shift, self.in_float32 = d, shift, precision is np.float32
        self.sums, side = summary_sums(d), native.gram_side(d)
        self.upper = padded(side, side) if precision else None
        self.room = padded(1, side * native.gram_depth(d))[0] if precision else NOTHING

    def add(
        self, A: native.Storage, b: Array = NOTHING, weights: Array = NOTHING, mean: float = 0.0
    ) -> None:
        given = A, self.shift, b, weights, mean, self.sums
        if self.upper is None:
            native.add_summary(*given)
        else:
            native.add_gram(*given, self.in_float32, self.room, self.upper)

    @property
    def is_finite(self) -> bool:
        return bool(self.sums[0, 2 * self.d : 3 * self.d].max(initial=0.0) < np.inf)

    def result(self) -> Summary:
        summary = unpacked(self.sums).summary
        if self.upper is None:
            return summary
        gram = np.empty((self.d, self.d))
        native.mirror(self.upper, gram)
        return summary.with_gram(gram)
