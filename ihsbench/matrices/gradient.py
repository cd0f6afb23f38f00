"""The running sums of a gradient pass, which every kind of storage adds to."""

from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import inlined
from ihsbench.kernels.vectors import LANES, load, padded, splat, store

NOTHING = frozen(np.empty(0))  # what a kernel is given for no target, or no weights

# The rows of `Gradient.work`. A sum is kept in three: its recent part, the total, and lost digits.
X, SHIFT, RECENT, TOTAL, LOST, SCALARS = range(6)
RSS, FIT, RESIDUAL_SUM = range(3)  # the places in the row SCALARS


class Gradient(NamedTuple):
    """What a kernel needs for some rows. Row a is fitted by (a − shift)ᵀx − offset."""

    work: Array
    b: Array
    weights: Array
    offset: float
    target_mean: float


class GradientSums:
    """One thread's sums. `offsets` are taken from each row's fit and from its target."""

    def __init__(
        self,
        x: Array,
        shift: Array | None = None,
        offsets: tuple[float, float] = (0.0, 0.0),
        b: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self.d, self.offsets = len(x), offsets
        self.b = NOTHING if b is None else b
        self.weights = NOTHING if weights is None else weights
        self.work = padded(SCALARS + 1, self.d)
        self.work[X, : self.d] = x
        if shift is not None:
            self.work[SHIFT, : self.d] = shift

    def for_rows(self, lo: int, hi: int) -> Gradient:
        return Gradient(self.work, self.b[lo:hi], self.weights[lo:hi], *self.offsets)

    def for_targets(self, b: Array) -> Gradient:
        """For rows that have been weighted and centred already, as has their b."""
        return Gradient(self.work, b, NOTHING, 0.0, 0.0)

    def result(self) -> Array:
        """The gradient, ‖b − Ax‖² and ‖Ax‖²."""
        gradient = self.work[TOTAL, : self.d] + self.work[LOST, : self.d]
        return np.concatenate([gradient, self.work[SCALARS, RSS : FIT + 1]])

    @property
    def residual_sum(self) -> float:
        return float(self.work[SCALARS, RESIDUAL_SUM])


@inlined
def weigh_row(gradient: Gradient, i: int, product: float, scalars: tuple) -> tuple:
    """Row i's weighted residual, given its (a − shift)ᵀx, and `scalars` with its share added."""
    fit = product - gradient.offset
    target = gradient.b[i] - gradient.target_mean if len(gradient.b) else 0.0
    weight = gradient.weights[i] if len(gradient.weights) else 1.0
    residual = target - fit
    weighted = weight * residual
    rss, fitted, residual_sum = scalars
    return weighted, (
        rss + weighted * residual,
        fitted + weight * fit * fit,
        residual_sum + weighted,
    )


@inlined
def bank(work: Array, scalars: tuple) -> None:
    """Add the recent gradient, and these scalars, to the totals in `work`."""
    work[SCALARS, RSS] += scalars[RSS]
    work[SCALARS, FIT] += scalars[FIT]
    work[SCALARS, RESIDUAL_SUM] += scalars[RESIDUAL_SUM]
    carry(work, RECENT)


@inlined
def carry(work: Array, row: int) -> None:
    """Move work[row] into the next row, and keep the rounding error in the one after that.

    This is Knuth's two-sum. A plain sum over n rows would be √n times less accurate than QR on
    ill-conditioned problems.
    """
    width = work.shape[1]
    for at in range(row * width, (row + 1) * width, LANES):
        recent, old = load(work, at), load(work, at + width)
        new = old + recent
        kept = new - old
        error = (old - (new - kept)) + (recent - kept)
        store(work, at + 2 * width, load(work, at + 2 * width) + error)
        store(work, at + width, new)
        store(work, at, splat(0.0))
