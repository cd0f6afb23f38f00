"""A gradient pass: the running sums that every storage adds to, and the kernel for dense rows."""

from typing import Any, NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import inlined, kernel, specialised
from ihsbench.kernels.exact_sums import accumulate
from ihsbench.kernels.vectors import (
    LANES,
    Vector,
    add_scaled,
    load,
    load_first,
    padded,
    prefetch,
    splat,
    store,
    total,
)

NOTHING = frozen(np.empty(0))  # what a kernel is given for no target, or no weights

# The rows of `Gradient.work`. A sum is kept in three: its recent part, the total, and lost digits.
X, SHIFT, RECENT, TOTAL, LOST, SCALARS = range(6)
RSS, FIT, RESIDUAL_SUM = range(3)  # the places in the row SCALARS. The last has two.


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
        return float(self.work[SCALARS, RESIDUAL_SUM] + self.work[SCALARS, RESIDUAL_SUM + 1])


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
    accumulate(work[SCALARS], RESIDUAL_SUM, scalars[RESIDUAL_SUM])
    carry(work, RECENT)


@inlined
def carry(work: Array, row: int) -> None:
    """Move work[row] into the next row, and keep the rounding error in the one after that.

    It is `accumulate` for a whole row. A plain sum over n rows would be √n times less accurate than
    QR on ill-conditioned problems.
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


GROUP = 32  # Rows summed plainly before their sum joins the compensated total.
AHEAD = 3072  # How many values ahead of a stream to prefetch.


@kernel
def sweep(A: Array, gradient: Any, places: Any, out: Any) -> None:
    """Add the rows' gradient to `gradient.work`, and add ± each row to some rows of `out`.

    Either job is left out, at compile time, if its argument is None. `places[k, i]` is twice a row
    of `out`, plus one to subtract. A row's share of the gradient is added two rows later, so that
    no load waits for a sum.
    """
    n, d = A.shape
    stride = A.strides[0] // A.itemsize
    older = newer = 0.0  # the last two rows' weighted residuals
    scalars = (0.0, 0.0, 0.0)
    for i in range(n + (0 if gradient is None else 2)):
        row, earlier = min(i, n - 1) * stride, max(i - 2, 0) * stride
        sign, to = 0.0, 0
        if out is not None and i < n:
            sign, to = _sign_and_start(places[0, i], out)
        product = _visit_row(A, (row, earlier), older, gradient, (sign, to), out)
        if out is not None and i < n:
            for k in range(1, len(places)):
                sign, to = _sign_and_start(places[k, i], out)
                add_scaled(out, to, sign, A, row, d)
        if gradient is not None:
            older = newer
            if i < n:
                newer, scalars = weigh_row(gradient, i, product, scalars)
            if i % GROUP == GROUP - 1 or i == n + 1:
                bank(gradient.work, scalars)
                scalars = (0.0, 0.0, 0.0)


@inlined
def _sign_and_start(place: int, out: Array) -> tuple[float, int]:
    return 1.0 - 2 * (place & 1), (place >> 1) * out.shape[1]


@specialised
def _visit_row(
    A: Array, rows: tuple[int, int], residual: float, gradient: Any, place: tuple, out: Any
) -> float:
    """Return this row's product with x. Add it to `out`, and the earlier row to the gradient."""
    row, earlier = rows
    d = A.shape[1]
    last = (d - 1) // LANES * LANES
    dot, r, sign = splat(0.0), splat(residual), splat(place[0])
    for j in range(0, last, LANES):
        prefetch(A, row + j + AHEAD)
        a = load(A, row + j)
        _add_to_sketch(out, place[1] + j, sign, a)
        dot = _add_to_gradient(gradient, j, r, load(A, earlier + j), a, dot)
    prefetch(A, row + last + AHEAD)
    a, before = load_first(A, row + last, d - last), load_first(A, earlier + last, d - last)
    _add_to_sketch(out, place[1] + last, sign, a)
    return total(_add_to_gradient(gradient, last, r, before, a, dot))


@specialised
def _add_to_sketch(out: Any, at: int, sign: Vector, a: Vector) -> None:
    if out is not None:
        store(out, at, load(out, at) + sign * a)


@specialised
def _add_to_gradient(
    gradient: Any, j: int, r: Vector, earlier: Vector, a: Vector, dot: Vector
) -> Vector:
    if gradient is not None:
        work = gradient.work
        width = work.shape[1]
        shift, recent = load(work, SHIFT * width + j), RECENT * width + j
        store(work, recent, load(work, recent) + r * (earlier - shift))
        return dot + (a - shift) * load(work, X * width + j)
    return dot
