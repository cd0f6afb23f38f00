"""The kernel that streams dense rows once, for a gradient, a sparse sketch or both."""

from typing import Any

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import inlined, kernel, specialised
from ihsbench.kernels.vectors import (
    LANES,
    Vector,
    add_scaled,
    load,
    load_first,
    prefetch,
    splat,
    store,
    total,
)
from ihsbench.matrices.gradient import RECENT, SHIFT, X, bank, weigh_row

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
