"""Kernels on an upper-triangular factor R, stored by rows.

Each costs O(d²), where factoring again costs O(d³).
"""

import math

import numpy as np
from numba import uintp

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined, kernel, subroutine
from ihsbench.kernels.vectors import LANES, load, splat, total


@inlined
def axpy(y: Array, a: float, x: Array) -> None:
    """y += a · x."""
    for j in range(len(y)):
        y[j] += a * x[j]


@inlined
def dot(x: Array, y: Array) -> float:
    """xᵀy, for contiguous x and y."""
    whole = len(x) - len(x) % LANES
    lanes = splat(0.0)
    for j in range(0, whole, LANES):
        lanes = lanes + load(x, j) * load(y, j)
    result = total(lanes)
    for j in range(whole, len(x)):
        result += x[j] * y[j]
    return result


@kernel
def forward(R: Array, k: int, y: Array) -> None:
    """Solve R[:k, :k]ᵀ u = y[:k] in place, and subtract R[:k, k:]ᵀ u from y[k:]."""
    for i in range(k):
        y[i] /= R[i, i]
        axpy(y[i + 1 :], -y[i], R[i, i + 1 :])


@kernel
def backward(R: Array, k: int, y: Array) -> None:
    """Solve R[:k, :k] u = y[:k] in place."""
    for i in range(k - 1, -1, -1):
        y[i] = (y[i] - dot(R[i, i + 1 : k], y[i + 1 : k])) / R[i, i]


@allocating
def product(R: Array, p: Array) -> tuple[Array, Array]:
    """Rp and Hp, where H = RᵀR."""
    Rp = np.empty(len(p))
    Hp = np.zeros(len(p))
    for i in range(len(p)):
        Rp[i] = dot(R[i, i:], p[i:])
        axpy(Hp[i:], Rp[i], R[i, i:])
    return Rp, Hp


@allocating
def times(H: Array, p: Array) -> Array:
    """Hp for symmetric H, reading only the rows where p is not zero."""
    out = np.zeros(len(p))
    for i in range(len(p)):
        if p[i] != 0:
            axpy(out, p[i], H[i])
    return out


@allocating
def permuted(H: Array, order: Array) -> Array:
    """H[order][:, order], of which only the upper triangle is set."""
    out = np.empty_like(H)
    for i in range(len(order)):
        source = H[order[i]]
        target = out[i, i:]
        columns = order[i:]
        for j in range(len(columns)):
            target[j] = source[uintp(columns[j])]
    return out


@subroutine
def _rotate(R: Array, row: int, column: int, a: float, b: float) -> float:
    """Rotate R[row : row + 2, column:] in place, as takes (a, b) to (r, 0). Return r."""
    length = math.hypot(a, b)
    if length > 0:
        cos = a / length
        sin = b / length
        upper = R[row, column:]
        lower = R[row + 1, column:]
        for j in range(len(upper)):
            upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
    return length


@subroutine
def _clear_subdiagonal(R: Array, first: int, last: int) -> None:
    """Rotate R in place, so that R[i + 1, i] is zero for first ≤ i < last."""
    for i in range(first, last):
        _rotate(R, i, i, R[i, i], R[i + 1, i])
        R[i + 1, i] = 0.0


@inlined
def _shift(row: Array, source: int, target: int) -> None:
    """Move row[source] to row[target] in place, and slide the values between them along."""
    moved = row[source]
    if source < target:
        span = row[source : target + 1]
        for j in range(len(span) - 1):
            span[j] = span[j + 1]
    else:
        span = row[target : source + 1]
        for j in range(len(span) - 1, 0, -1):
            span[j] = span[j - 1]
    row[target] = moved


@kernel
def move(R: Array, order: Array, source: int, target: int) -> None:
    """Move one variable to another place in `order`, and rotate R back to a triangle, in place."""
    _shift(order, source, target)
    for i in range(max(source, target) + 1):
        _shift(R[i], source, target)
    # A move to the right leaves a subdiagonal. A move to the left leaves a spike in one column.
    _clear_subdiagonal(R, source, target)
    for i in range(source - 1, target - 1, -1):
        R[i, target] = _rotate(R, i, i + 1, R[i, target], R[i + 1, target])
        R[i + 1, target] = 0.0


@kernel
def add_outer(R: Array, u: Array, v: Array) -> None:
    """Overwrite R with the triangular factor of R + uvᵀ."""
    length = u[-1]
    for i in range(len(u) - 2, -1, -1):
        length = _rotate(R, i, i, u[i], length)
    axpy(R[0], length, v)
    _clear_subdiagonal(R, 0, len(u) - 1)
